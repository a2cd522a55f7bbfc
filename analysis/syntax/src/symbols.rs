//! What a file seems to define, launch and include, told from its tokens with no preprocessing.

use crate::Lexed;
use crate::ast::Name;
use crate::lexer::Lexeme;
use crate::token::Kind;

const MOST_ANGLE_TOKENS: usize = 64;

/// It may list too much, and misses what macros write.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Symbols {
    /// Functions with a body outside any class, by their last name. See [`symbol_name`].
    pub defined: Vec<Name>,
    pub launched: Vec<Name>,
    /// The headers' names, without their folders.
    pub included: Vec<Name>,
}

/// `Class::name` or `name`. All operators of a class have one name.
pub fn symbol_name(class: Option<&str>, name: &str) -> Name {
    let name = name
        .strip_prefix("operator")
        .filter(|it| !it.starts_with(is_in_word))
        .map_or(name, |_| "operator");
    class.map_or(name.into(), |class| format!("{class}::{name}").into())
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl Symbols {
    pub fn of(text: &str) -> Symbols {
        let (lexed, mut symbols, mut words) = (Lexed::new(text), Symbols::default(), Vec::new());
        for line in lexed.lexemes.chunk_by(|_, next| !next.starts_line) {
            match line {
                [hash, keyword, first, ..]
                    if hash.token.text == "#" && keyword.token.text == "include" =>
                {
                    let name = &text[first.start as usize..line[line.len() - 1].end as usize];
                    symbols.included.extend(
                        name.trim_matches(['"', '<', '>']).rsplit('/').next().map(Name::from),
                    );
                }
                [hash, ..] if hash.token.text == "#" => {}
                code => words.extend(code),
            }
        }
        symbols.read_code(&words);
        symbols
    }

    fn read_code(&mut self, words: &[&Lexeme]) {
        let word = |at: usize| words.get(at).map_or("", |it| it.token.text.as_str());
        // The first word from `from` on, forwards or backwards, that is in no template arguments.
        let past_angles = |from: usize, step: isize| {
            let (mut at, mut open) = (from, 0);
            for _ in 0..MOST_ANGLE_TOKENS {
                let change = match word(at) {
                    "<" => step,
                    ">" => -step,
                    ">>" => -2 * step,
                    _ if open <= 0 => return at,
                    _ => 0,
                };
                (at, open) = (at.wrapping_add_signed(step), open + change);
            }
            from
        };
        let (mut depth, mut start, mut heads) = (0u32, 0, Vec::new());
        for (at, lexeme) in words.iter().enumerate() {
            match word(at) {
                "{" if depth == 0
                    && (word(start) == "extern" && at == start + 2
                        || (start..at).any(|it| word(it) == "namespace")) =>
                {
                    start = at + 1
                }
                "{" => {
                    self.defined.append(&mut heads);
                    depth += 1;
                }
                "}" => (depth, start) = (depth.saturating_sub(1), at + 1),
                "default" if depth == 0 => self.defined.append(&mut heads),
                ";" if depth == 0 => (start, heads) = (at + 1, Vec::new()),
                name if lexeme.token.kind != Kind::Identifier || name.is_empty() => {}
                name if word(at + 1) == "<<" && word(at + 2) == "<" => {
                    self.launched.push(name.into())
                }
                name if depth == 0
                    && (word(past_angles(at + 1, 1)) == "(" || name == "operator") =>
                {
                    let (name, at) =
                        if word(at.wrapping_sub(1)) == "~" { ("~", at - 1) } else { (name, at) };
                    heads.push(symbol_name(None, name));
                    if word(at.wrapping_sub(1)) == "::" {
                        heads.push(symbol_name(
                            Some(word(past_angles(at.wrapping_sub(2), -1))),
                            name,
                        ));
                    }
                }
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn definitions_are_told_from_prototypes_and_calls() {
        let symbols = Symbols::of(
            "#include <a/b.h>\n#define M(x) {\nint p(int);\nnamespace n { extern \"C\" {\n\
             void f() { g(); k<<<1, 2>>>(); } }\nS::~S() = default;\nint S::operator()(int) const { return 1; } }",
        );
        assert_eq!(symbols.defined, ["f", "~", "S::~", "operator", "S::operator"]);
        let templates =
            Symbols::of("template <> void S<V<int>>::put() {}\ntemplate <> int g<2>() {}");
        assert_eq!(templates.defined, ["put", "S::put", "g"]);
        assert_eq!((symbols.launched, symbols.included), (vec!["k".into()], vec!["b.h".into()]));
    }
}
