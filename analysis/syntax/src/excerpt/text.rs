//! Writes parts out as preprocessed C++, with `#line` back to where the user wrote each token.

use super::{Excerpts, PartId, State};
use crate::ast::Name;
use crate::source_map::Place;
use crate::token::{Kind, Token, Tokens};
use std::collections::BTreeSet;
use std::ops::Range;

/// A longer way down the file takes a `#line`.
const MOST_BLANK_LINES: u32 = 8;

/// Tokens of one part that stay.
pub(super) struct Piece {
    part: usize,
    pub tokens: Range<usize>,
    ending: &'static str,
}

/// What is left of a part, in order.
pub(super) fn pieces(excerpts: &Excerpts, part: usize) -> Vec<Piece> {
    let own = &excerpts.parts[part];
    let Range { mut start, end } = own.tokens;
    let piece = |tokens| Piece { part, tokens, ending: "" };
    match (excerpts.states[part], own.body) {
        (State::Whole, _) => {}
        (State::Deleted, Some(body)) => {
            return vec![Piece { ending: " = delete;", ..piece(start..body) }];
        }
        _ => return Vec::new(),
    }
    let mut all = Vec::new();
    for &member in &own.members {
        let tokens = &excerpts.parts[member].tokens;
        all.push(piece(start..tokens.start));
        all.extend(pieces(excerpts, member));
        start = tokens.end;
    }
    all.push(piece(start..end));
    all
}

pub(super) fn write(
    excerpts: &Excerpts,
    reached: &BTreeSet<usize>,
    file_name: &dyn Fn(PartId, Place) -> String,
    line: &dyn Fn(Place) -> u32,
) -> String {
    let chunks = excerpts.unit.chunks();
    let mut writer = Writer::default();
    // A directive may name a namespace of which nothing else is reached.
    let namespaces: BTreeSet<&[Name]> = chunks.iter().map(|it| &it.namespace[..]).collect();
    namespaces.into_iter().for_each(|namespace| writer.in_namespace(namespace, |_| {}));
    for &top in reached {
        let chunk = &chunks[excerpts.parts[top].chunk];
        writer.in_namespace(&chunk.namespace, |writer| {
            for Piece { part, tokens, ending } in pieces(excerpts, top) {
                let mut at = tokens.start;
                while at < tokens.end {
                    let token = &chunk.tokens[at];
                    if matches!(token.kind, Kind::Pragma | Kind::Assume) {
                        at = chunk.tokens.after_directive(at);
                        continue;
                    }
                    let span = chunk.span(at..at + 1);
                    if let Some(written) = excerpts.unit.locate(span)
                        && token.kind != Kind::Annotation
                    {
                        let place = written.outermost();
                        writer.move_to(part, place.file, line(place), || {
                            file_name(PartId(part), place)
                        });
                        writer.push(token, excerpts.unit.spelling(span).unwrap_or(&token.text));
                    }
                    at += 1;
                }
                writer.text += ending;
            }
        });
    }
    writer.text + "\n"
}

#[derive(Default)]
struct Writer {
    text: String,
    /// The part, the file and the line that the compiler takes the end of `text` to be in.
    position: Option<(usize, u32, u32)>,
}

impl Writer {
    fn in_namespace(&mut self, namespace: &[Name], write: impl FnOnce(&mut Self)) {
        namespace.iter().for_each(|name| self.text += &format!(" namespace {name} {{"));
        write(self);
        self.text += &"}".repeat(namespace.len());
    }

    fn move_to(&mut self, part: usize, file: u32, line: u32, name: impl FnOnce() -> String) {
        let here = self.position.filter(|it| (it.0, it.1) == (part, file));
        match here.and_then(|(.., current)| line.checked_sub(current)) {
            Some(down @ ..=MOST_BLANK_LINES) => self.text += &"\n".repeat(down as usize),
            _ => self.text += &format!("\n#line {line} \"{}\"\n", name()),
        }
        self.position = Some((part, file, line));
    }

    fn push(&mut self, token: &Token, spelling: &str) {
        // `>>` and the brackets of a launch are kept as several tokens.
        let continues = |bracket| spelling.starts_with(bracket) && self.text.ends_with(bracket);
        if token.spaced || !(continues('<') || continues('>')) {
            self.text.push(' ');
        }
        self.text += match spelling {
            // What stands in for the macros of `math.h` is out of range for a compiler.
            "1e999F" => "__builtin_huge_valf()",
            "1e999" => "__builtin_huge_val()",
            _ => spelling,
        };
        self.position.take_if(|_| spelling.contains('\n'));
    }
}
