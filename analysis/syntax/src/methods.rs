//! Takes the methods that hold regions out of their class, so that an edit in one changes no other.

use crate::chunk::Traits;
use crate::keywords::is_class_key;
use crate::token::{Kind, Token, Tokens};
use std::ops::Range;

/// A method's tokens within its class.
pub(crate) struct Method {
    /// From its first specifier.
    pub start: usize,
    pub name: usize,
    pub body: Range<usize>,
}

/// For `struct Name ... { ... };`, the index of `Name` and those methods that mean the same when
/// they are defined after it as `Name::method`. Device code stays, as compilers get it as it is.
pub(crate) fn movable(tokens: &[Token]) -> Option<(usize, Vec<Method>)> {
    let traits = Traits::of(tokens);
    let is_class =
        is_class_key(tokens.word(0)) && tokens.is_name(1) && matches!(tokens.word(2), "{" | ":");
    if !is_class
        || !(traits.has_directive || traits.has_launch)
        || traits.has_device_code
        || traits.has_kernel
    {
        return None;
    }
    let open = (2..tokens.len()).find(|&at| tokens.word(at) == "{")?;
    let (close, mut methods) = (tokens.after_group(open) - 1, Vec::new());
    let (mut start, mut at) = (open + 1, open + 1);
    while at < close {
        let next = match tokens.word(at) {
            "(" | "[" | "{" => tokens.after_group(at),
            _ if tokens.is(at, Kind::Pragma) => tokens.after_directive(at),
            _ => at + 1,
        };
        methods.extend((tokens.word(at) == "{").then(|| method(tokens, start, at..next)).flatten());
        let is_label = tokens.word(at) == ":"
            && matches!(tokens.word_before(at), "public" | "protected" | "private");
        if is_label || matches!(tokens.word(at), ";" | "{") {
            start = next;
        }
        at = next;
    }
    (methods.len() > 1).then_some((1, methods))
}

/// Only a plain head is taken: a type, a name, parameters, and perhaps `const`.
fn method(tokens: &[Token], start: usize, body: Range<usize>) -> Option<Method> {
    let open = (start..body.start).find(|&at| tokens.word(at) == "(")?;
    let name = open.checked_sub(1).filter(|&at| at > start && tokens.is_name(at))?;
    let is_plain = |at: usize| {
        matches!(tokens[at].kind, Kind::Identifier | Kind::Keyword | Kind::Punct)
            && !matches!(
                tokens.word(at),
                "template" | "friend" | "operator" | "explicit" | "virtual" | "~" | "=" | "," | ":"
            )
    };
    let traits = Traits::of(&tokens[body.clone()]);
    let is_movable = (traits.has_directive || traits.has_launch)
        && tokens[name].text != tokens[1].text
        && (start..name).all(is_plain)
        && (tokens.after_group(open)..body.start).all(|at| tokens.word(at) == "const");
    is_movable.then_some(Method { start, name, body })
}
