//! The values of literals.

use crate::ast::ExprKind;

/// An integer or floating literal, typed as on LP64.
pub(crate) fn number(text: &str) -> Option<ExprKind> {
    let text = text.replace('\'', "").to_ascii_lowercase();
    let (radix, body) = match text.as_bytes() {
        [b'0', b'x', ..] => (16, &text[2..]),
        [b'0', b'b', ..] => (2, &text[2..]),
        _ => (10, &text[..]),
    };
    if body.contains(['.', if radix == 16 { 'p' } else { 'e' }])
        || radix == 10 && body.ends_with('f')
    {
        return float(body, radix);
    }
    let digits = body.trim_end_matches(['u', 'l', 'z']);
    let suffix = &body[digits.len()..];
    let radix = if radix == 10 && digits.starts_with('0') { 8 } else { radix };
    let value = u64::from_str_radix(digits, radix).ok()?;
    let (is_unsigned, is_long) = (suffix.contains('u'), suffix.contains(['l', 'z']));
    let (bytes, signed) = match value {
        0..=0x7fff_ffff if !is_long => (4, !is_unsigned),
        0..=0xffff_ffff if !is_long && (is_unsigned || radix != 10) => (4, false),
        _ => (8, !is_unsigned && i64::try_from(value).is_ok()),
    };
    Some(ExprKind::Int { value, bytes, signed })
}

fn float(body: &str, radix: u32) -> Option<ExprKind> {
    let bytes = if body.ends_with('f') { 4 } else { 8 };
    let body = body.strip_suffix(['f', 'l', 'd']).unwrap_or(body);
    let value: f64 = if radix == 16 {
        let (mantissa, exponent) = body.split_once('p')?;
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let mut digits = whole.chars().chain(fraction.chars());
        let scaled =
            digits.try_fold(0.0, |sum, c| Some(sum * 16.0 + f64::from(c.to_digit(16)?)))?;
        scaled * (exponent.parse::<f64>().ok()? - 4.0 * fraction.len() as f64).exp2()
    } else {
        body.parse().ok()?
    };
    Some(ExprKind::Float { bits: value.to_bits(), bytes })
}

/// The value of a character literal. A plain `char` is signed.
pub(crate) fn character(text: &str) -> i64 {
    let value = unescape(text).chars().fold(0, |value: i64, c| value << 8 | c as i64);
    if text.starts_with('\'') && value < 256 { i64::from(value as i8) } else { value }
}

/// The content of a string or character literal.
pub(crate) fn unescape(literal: &str) -> String {
    let open = literal.find(['"', '\'']).unwrap_or(0);
    let body = literal.get(open + 1..literal.len().saturating_sub(1)).unwrap_or_default();
    if literal.get(..open).is_some_and(|prefix| prefix.ends_with('R')) {
        let inner = body.split_once('(').and_then(|(_, rest)| rest.rsplit_once(')'));
        return inner.map_or("", |(content, _)| content).to_owned();
    }
    let mut text = String::new();
    let mut rest = body.chars().peekable();
    while let Some(next) = rest.next() {
        let Some(escaped) = rest.next_if(|_| next == '\\') else {
            text.push(next);
            continue;
        };
        let mut code = |mut value: u32, radix: u32, most: usize| {
            for _ in 0..most {
                let Some(digit) = rest.next_if(|c| c.is_digit(radix)) else { break };
                value = value.wrapping_mul(radix) + digit.to_digit(radix).unwrap_or(0);
            }
            char::from_u32(value).unwrap_or(char::REPLACEMENT_CHARACTER)
        };
        text.push(match escaped {
            'n' => '\n',
            't' => '\t',
            'r' => '\r',
            'a' => '\x07',
            'b' => '\x08',
            'f' => '\x0c',
            'v' => '\x0b',
            'x' | 'U' => code(0, 16, 8),
            'u' => code(0, 16, 4),
            '0'..='7' => code(escaped as u32 - '0' as u32, 8, 2),
            _ => escaped,
        });
    }
    text
}
