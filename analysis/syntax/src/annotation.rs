//! The grammar of `// ldls:` comments.

use crate::ast::Annotation;

/// What an argument may say that a buffer holds.
pub const BUFFER_CONTENTS: [&str; 8] =
    ["zeros", "iota", "permutation", "random", "bits", "spread", "sparse", "null"];

pub(crate) enum Comment<'a> {
    /// The rules that it names.
    Ignore(Vec<String>),
    /// The condition.
    Assume(&'a str),
    Settings(Vec<Annotation>),
}

/// Parses what follows `ldls:`.
pub(crate) fn parse(text: &str) -> Result<Comment<'_>, String> {
    let word_end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    match text.split_at(word_end) {
        ("", "") => Err("the annotation is empty".to_owned()),
        ("assume", "") => Err("`assume` needs a condition".to_owned()),
        ("assume", rest) if !rest.starts_with('=') => Ok(Comment::Assume(rest.trim_start())),
        ("ignore", rest) if !rest.starts_with('=') => ignored_codes(rest).map(Comment::Ignore),
        _ => settings(text).map(Comment::Settings),
    }
}

fn ignored_codes(rest: &str) -> Result<Vec<String>, String> {
    let Some(list) = rest.trim_start().strip_prefix('[') else { return Ok(Vec::new()) };
    let (list, _reason) = list.split_once(']').ok_or("`ignore[` lacks its `]`")?;
    Ok(list.split(',').map(|code| code.trim().to_owned()).collect())
}

fn settings(text: &str) -> Result<Vec<Annotation>, String> {
    // Blanks around `=` and `,` do not end a setting.
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace().take_while(|word| !word.starts_with("//")) {
        match words.last_mut() {
            Some(last)
                if !word.contains('=') && last.ends_with(['=', ','])
                    || word.starts_with(['=', ',']) =>
            {
                last.push_str(word);
            }
            _ => words.push(word.to_owned()),
        }
    }
    words.iter().map(|word| setting(word.trim_end_matches(','))).collect()
}

fn setting(word: &str) -> Result<Annotation, String> {
    match word.split_once('=') {
        Some(("block", value)) => dimensions("block", value).map(Annotation::Block),
        Some(("grid", value)) => dimensions("grid", value).map(Annotation::Grid),
        Some((name, value)) if !name.is_empty() && !value.is_empty() => {
            check_argument(value)?;
            Ok(Annotation::Arg { name: name.into(), value: value.to_owned() })
        }
        _ => Err(format!("expected `NAME=VALUE`, `assume` or `ignore`, but found `{word}`")),
    }
}

/// The integer that the value of an argument spells, as in `1024`, `0x400u`, `1e3` or `true`.
pub fn integer_argument(value: &str) -> Option<i128> {
    let (sign, digits) = value.strip_prefix('-').map_or((1, value), |rest| (-1, rest));
    let magnitude = match digits.trim_end_matches(['u', 'U', 'l', 'L']) {
        _ if matches!(value, "true" | "false") => Some((value == "true").into()),
        hex if hex.starts_with("0x") => i128::from_str_radix(&hex[2..], 16).ok(),
        decimal => decimal.parse().ok().or_else(|| {
            decimal.parse::<f64>().ok().filter(|it| it.fract() == 0.0).map(|it| it as i128)
        }),
    };
    magnitude?.checked_mul(sign)
}

pub fn names_array_file(value: &str) -> bool {
    value.to_ascii_lowercase().ends_with(".npy")
}

/// Fails if no parameter of any type could take the value.
pub fn check_argument(value: &str) -> Result<(), String> {
    let is_float = [value, value.trim_end_matches('f')].iter().any(|it| it.parse::<f64>().is_ok());
    let is_content = BUFFER_CONTENTS.contains(&value)
        || matches!(value, "nullptr" | "NULL")
        || names_array_file(value);
    if is_float || is_content || integer_argument(value).is_some() {
        return Ok(());
    }
    Err(format!("`{value}` is not a number, a .npy file, or one of {}", BUFFER_CONTENTS.join(", ")))
}

fn dimensions(name: &str, value: &str) -> Result<[u32; 3], String> {
    let sizes: Option<Vec<u32>> =
        value.split(',').map(|size| size.parse().ok().filter(|&size| size > 0)).collect();
    match sizes.as_deref() {
        Some(&[x]) => Ok([x, 1, 1]),
        Some(&[x, y]) => Ok([x, y, 1]),
        Some(&[x, y, z]) => Ok([x, y, z]),
        _ => Err(format!(
            "`{name}` takes one to three positive numbers, as in `{name}=16,16`, not `{value}`"
        )),
    }
}
