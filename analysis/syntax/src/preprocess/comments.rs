//! `// ldls:` comments on their way through the preprocessor.

use super::{Placed, Preprocessor, lex_at};
use crate::annotation::{self, Comment};
use crate::lexer::Lexeme;
use crate::problem::ProblemKind;
use crate::source_map::Place;
use crate::token::{Kind, Token};

/// How far an `ignore` comment reaches into the code below it.
const MOST_TARGET_TOKENS: usize = 1000;

/// An `ldls: ignore` comment in code that is compiled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IgnoreComment {
    pub place: Place,
    pub codes: Vec<String>,
    /// The code before it on its line, or else the statement or header that follows it.
    pub target: Place,
}

impl Preprocessor<'_> {
    /// Handles the comment that was just read, and returns it if it holds settings for a function.
    pub(super) fn comment(&mut self, placed: Placed) -> Option<Placed> {
        match annotation::parse(&placed.token.text) {
            Ok(Comment::Settings(_)) => return Some(placed),
            Ok(Comment::Ignore(codes)) => self.ignore(placed.origin.place, codes),
            Ok(Comment::Assume(condition)) => {
                let mut tokens =
                    vec![Placed::new(Token::new(Kind::Assume, condition), placed.origin)];
                tokens.extend(lex_at(condition, placed.origin));
                tokens.push(Placed::new(Token::new(Kind::End, ""), placed.origin));
                self.push_tokens(tokens);
            }
            Err(message) => self.report(ProblemKind::Annotation, placed.origin, message),
        }
        None
    }

    pub(super) fn comment_in_directive(&mut self, placed: &Placed) {
        match annotation::parse(&placed.token.text) {
            Ok(Comment::Ignore(codes)) => self.ignore(placed.origin.place, codes),
            _ => self.report(
                ProblemKind::Annotation,
                placed.origin,
                "only `ignore` can stand on the line of a directive".to_owned(),
            ),
        }
    }

    fn ignore(&mut self, place: Place, codes: Vec<String>) {
        let Some(frame) = self.frames.last() else { return };
        let (before, after) = frame.lexed.lexemes.split_at(frame.next - 1);
        let is_code = |lexeme: &&Lexeme| lexeme.token.kind != Kind::Annotation;
        let on_line = |lexeme: &&Lexeme| lexeme.line == after[0].line;
        let earlier =
            before.iter().rev().take(MOST_TARGET_TOKENS).take_while(on_line).filter(is_code).last();
        let (start, end) = match earlier {
            Some(first) => (first.start, place.start),
            None => {
                let mut code = after.iter().take(MOST_TARGET_TOKENS).filter(is_code);
                let start = code.clone().next().map_or(place.end, |first| first.start);
                let last = code.find(|lexeme| matches!(lexeme.token.word(), ";" | "{" | "}"));
                let rest = last.map(|last| {
                    code.take_while(|next| next.line == last.line).last().unwrap_or(last)
                });
                (start, rest.map_or(start, |last| last.end))
            }
        };
        let comment = IgnoreComment { place, codes, target: Place { start, end, ..place } };
        self.record.ignores.push(comment);
    }
}
