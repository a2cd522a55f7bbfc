//! The `// ldls:` comments of a chunk.

use super::Converter;
use crate::ProblemKind;
use crate::annotation::{self, Comment};
use crate::ast::{Annotation, Expr, ExprKind};
use crate::token::Kind;
use std::ops::Range;

impl Converter<'_> {
    /// The annotations of the function with the tokens `range`, whose body starts at `body`.
    /// Assumptions in the body are statements instead.
    pub(super) fn annotations(&mut self, range: Range<usize>, body: usize) -> Vec<Annotation> {
        let mut annotations = Vec::new();
        if !self.chunk.traits.has_annotation {
            return annotations;
        }
        for at in range.clone() {
            let token = &self.shape.tokens[at];
            if token.kind == Kind::Assume && at < body {
                let text = token.text.to_string();
                annotations.extend(
                    self.assumption(at).map(|condition| Annotation::Assume { condition, text }),
                );
            } else if token.kind == Kind::Annotation
                && let Ok(Comment::Settings(settings)) = annotation::parse(&token.text)
            {
                settings.iter().for_each(|setting| self.check_name(setting, at));
                annotations.extend(settings);
            }
        }
        self.annotated.push(range);
        annotations
    }

    /// The condition of the `assume` comment at `at`. A mistake in it costs only the assumption.
    pub(super) fn assumption(&mut self, at: usize) -> Option<Expr> {
        let known = self.errors.len();
        let condition = self.expression_in(self.shape.inside(at));
        if self.errors.len() == known
            && !matches!(condition.kind, ExprKind::Unknown | ExprKind::Assign(..))
        {
            return Some(condition);
        }
        self.errors.truncate(known);
        let message = format!("`{}` is not a condition", self.shape.tokens[at].text);
        self.error(ProblemKind::Annotation, at..at + 1, message);
        None
    }

    fn check_name(&mut self, setting: &Annotation, at: usize) {
        let Annotation::Arg { name, .. } = setting else { return };
        let root = name.split(['.', '[']).next().unwrap_or_default();
        if !self
            .shape
            .tokens
            .iter()
            .any(|token| token.kind == Kind::Identifier && token.text == root)
        {
            let message =
                format!("`{root}` is not `block`, `grid`, or a name that this function uses");
            self.error(ProblemKind::Annotation, at..at + 1, message);
        }
    }

    pub(super) fn report_stray_annotations(&mut self) {
        if !self.chunk.traits.has_annotation || self.errors.iter().any(|error| error.loses_code()) {
            return;
        }
        for (at, token) in self.shape.tokens.iter().enumerate() {
            if matches!(token.kind, Kind::Annotation | Kind::Assume)
                && !self.annotated.iter().any(|range| range.contains(&at))
            {
                self.error(
                    ProblemKind::Annotation,
                    at..at + 1,
                    "this annotation has no effect: it must stand above a function's definition"
                        .to_owned(),
                );
            }
        }
    }
}
