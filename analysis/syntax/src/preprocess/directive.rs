//! Lines that start with `#`.

use super::hidden::{HiddenRegions, count_regions};
use super::macros::Macro;
use super::{Placed, Preprocessor};
use crate::ast::Name;
use crate::literal;
use crate::problem::ProblemKind;
use crate::source_map::{Origin, Place};
use crate::token::{Kind, Token};
use std::sync::Arc;

/// An `#if` whose `#endif` has not come yet.
pub(super) struct Conditional {
    pub origin: Origin,
    /// The directive of the branch that has been chosen.
    chosen: Option<Place>,
    /// Those that its conditions name. With none it is like `#if 0`, and the same in every build.
    macros: Vec<Name>,
}

impl Preprocessor<'_> {
    pub(super) fn directive(&mut self, hash: Placed) {
        let mut line = self.rest_of_line();
        if line.is_empty() {
            return;
        }
        let keyword = line.remove(0);
        let last = line.last().unwrap_or(&keyword).origin.place;
        let whole = Origin { place: Place { end: last.end, ..hash.origin.place }, step: None };
        match keyword.token.text.as_str() {
            "define" => match Macro::parse(line) {
                Ok((name, definition)) => self.define_for_user(name, definition),
                Err(cause) => self.report(ProblemKind::Preprocessor, whole, cause.to_owned()),
            },
            "undef" => line.iter().take(1).for_each(|name| self.undefine(&name.token.text)),
            name @ ("include" | "include_next" | "import") => {
                self.include_line(line, name == "include_next", whole)
            }
            name @ ("if" | "ifdef" | "ifndef") => {
                self.branch(
                    Conditional { origin: whole, chosen: None, macros: Vec::new() },
                    name,
                    line,
                    whole,
                );
            }
            name @ ("elif" | "elifdef" | "elifndef" | "else" | "endif") => {
                match self.frames.last_mut().and_then(|frame| frame.conditionals.pop()) {
                    None => self.report(
                        ProblemKind::Preprocessor,
                        whole,
                        format!("`#{name}` without `#if`"),
                    ),
                    Some(_) if name == "endif" => {}
                    Some(conditional) => self.branch(conditional, &name[2..], line, whole),
                }
            }
            "pragma" => self.pragma(hash.origin, line),
            "error" => {
                let words: Vec<&str> =
                    line.iter().map(|placed| placed.token.text.as_str()).collect();
                self.report(
                    ProblemKind::ErrorDirective,
                    whole,
                    format!("#error {}", words.join(" ")),
                );
            }
            "warning" | "line" | "ident" | "sccs" => {}
            _ if keyword.token.kind == Kind::Number => {}
            name => self.report(
                ProblemKind::Preprocessor,
                whole,
                format!("`#{name}` is not a directive"),
            ),
        }
    }

    fn rest_of_line(&mut self) -> Vec<Placed> {
        let mut line = Vec::new();
        while let Some(frame) = self.frames.last_mut()
            && let Some(lexeme) =
                frame.lexed.lexemes.get(frame.next).filter(|next| !next.starts_line)
        {
            let placed = Placed::read(lexeme, frame.file);
            frame.next += 1;
            self.spend(1, placed.origin);
            match placed.token.kind {
                Kind::Annotation => self.comment_in_directive(&placed),
                _ => line.push(placed),
            }
        }
        line
    }

    /// Enters a branch of `conditional` or skips it. `test` is `if`, `ifdef`, `ifndef`, or anything
    /// else for `#else`.
    fn branch(&mut self, mut conditional: Conditional, test: &str, line: Vec<Placed>, at: Origin) {
        let is_defined = line.first().is_some_and(|name| self.is_defined(&name.token.text));
        let names = line.iter().map(|it| &it.token).filter(|it| it.kind == Kind::Identifier);
        conditional.macros.extend(names.map(|it| it.text.clone()).filter(|it| it != "defined"));
        let (macros, chosen) = (conditional.macros.clone(), conditional.chosen);
        let is_taken = chosen.is_none()
            && match test {
                "if" => self.condition(line, at),
                "ifdef" => is_defined,
                "ifndef" => !is_defined,
                _ => true,
            };
        conditional.chosen = chosen.or(is_taken.then_some(at.place));
        let Some(frame) = self.frames.last_mut() else { return };
        frame.conditionals.push(conditional);
        if is_taken {
            self.entered.insert(at.place);
            return;
        }

        let lexemes = &frame.lexed.lexemes;
        let later = frame.lexed.directives.partition_point(|&hash| hash < frame.next);
        let (mut depth, mut skipped) = (0, 0);
        let ends_branch = |&hash: &usize| {
            skipped += 1;
            let keyword = lexemes.get(hash + 1).filter(|keyword| !keyword.starts_line);
            match keyword.map_or("", |keyword| keyword.token.text.as_str()) {
                "if" | "ifdef" | "ifndef" => depth += 1,
                "elif" | "elifdef" | "elifndef" | "else" | "endif" if depth == 0 => return true,
                "endif" => depth -= 1,
                _ => {}
            }
            false
        };
        let end = frame.lexed.directives[later..].iter().copied().find(ends_branch);
        let next = end.unwrap_or(lexemes.len());
        let text = lexemes[frame.next - 1].end..lexemes.get(next).map_or(u32::MAX, |it| it.start);
        frame.odd_blank.take_if(|(_, start)| text.contains(start));
        let branch = Place { end: lexemes[next - 1].end, ..at.place };
        self.record.skipped.extend((!macros.is_empty()).then_some(branch));
        if !macros.is_empty() && !self.entered.contains(&at.place) {
            let (kernels, directives) = count_regions(&lexemes[frame.next..next]);
            let hidden =
                HiddenRegions { directive: at.place, branch, chosen, macros, kernels, directives };
            self.record.hidden.extend((kernels + directives > 0).then_some(hidden));
        }
        frame.next = next;
        self.spend(skipped, at);
    }

    /// Queues an OpenMP directive, obeys the pragmas that steer the preprocessor, and drops the rest.
    pub(super) fn pragma(&mut self, start: Origin, mut line: Vec<Placed>) {
        let operand = || line.get(2).map(|name| literal::unescape(&name.token.text).into());
        match line.first().map_or("", |first| first.token.text.as_str()) {
            "omp" => {
                let mut end = Placed::new(Token::new(Kind::End, ""), line[line.len() - 1].origin);
                end.origin.place.start = end.origin.place.end;
                line[0] = Placed::new(Token::new(Kind::Pragma, "#pragma omp"), start);
                line.push(end);
                self.push_tokens(line);
            }
            "once" => {
                self.once.extend(self.frames.last().map(|it| self.identify(it.file, &it.lexed)))
            }
            "push_macro" => {
                let Some(name) = operand() else { return };
                let definition = self.macros.get(&name).map(|slot| Arc::clone(&slot.definition));
                self.shadowed.entry(name).or_default().push(definition);
            }
            "pop_macro" => {
                let Some(name) = operand() else { return };
                match self.shadowed.get_mut(&name).and_then(Vec::pop) {
                    Some(Some(definition)) => self.define(name, definition),
                    Some(None) => drop(self.remove(&name)),
                    None => {}
                }
            }
            _ => {}
        }
    }
}
