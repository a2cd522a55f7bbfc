//! Edits that keep a file's indentation and line ends.

use super::subject::{LOOPS, Syntax, has_word};
use crate::report::Edit;
use crate::source::Location;
use ldls_syntax::ast::{Span, Stmt, StmtKind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Before,
    After,
}

impl Location {
    pub(super) fn at(&self, start: usize, end: usize) -> Self {
        Self { file: self.file.clone(), start, end }
    }

    pub(super) fn replace(self, text: impl Into<String>) -> Edit {
        Edit { location: self, text: text.into() }
    }

    pub(super) fn insert(&self, offset: usize, text: impl Into<String>) -> Edit {
        self.at(offset, offset).replace(text)
    }

    /// The text on its first line before it.
    pub(super) fn line_head(&self) -> &str {
        &self.file.text()[self.file.line_range(self.file.line_of(self.start)).start..self.start]
    }

    /// The text on its last line after it.
    pub(super) fn line_tail(&self) -> &str {
        &self.file.text()
            [self.end..self.file.line_range(self.file.line_of(self.end)).end.max(self.end)]
    }

    pub(super) fn indent(&self) -> &str {
        let head = self.line_head();
        &head[..head.len() - head.trim_start().len()]
    }

    /// One level of indentation, as its file has it.
    pub(super) fn indent_step(&self) -> &str {
        let lines =
            self.file.text().split(['\r', '\n']).filter(|it| !it.trim_start().starts_with('*'));
        let indents = lines
            .filter(|it| !it.trim().is_empty())
            .map(|it| &it[..it.len() - it.trim_start().len()]);
        let steps = indents.filter(|it| *it == "\t" || it.len() > 1 && !it.contains('\t'));
        steps.min_by_key(|it| it.len()).unwrap_or("  ")
    }

    /// What it would be indented by on a line of its own, beyond its present line.
    pub(super) fn nesting(&self) -> &str {
        let head = self.line_head().trim();
        let is_sibling = head.is_empty()
            || head.ends_with([';', '}']) && head.matches('{').count() <= head.matches('}').count();
        if is_sibling { "" } else { self.indent_step() }
    }

    pub(super) fn starts_line(&self) -> bool {
        self.line_head().trim().is_empty()
    }

    pub(super) fn last_line_number(&self) -> u32 {
        self.file.line_of(self.end) + 1
    }

    /// The line end that its line has, or else the line before.
    pub(super) fn newline(&self) -> &'static str {
        let text = self.file.text();
        let end = text[self.start..].find(['\r', '\n']).map(|at| self.start + at);
        match end.or(text.rfind('\r')).map_or(&[][..], |end| &text.as_bytes()[end..]) {
            [b'\r', b'\n', ..] => "\r\n",
            [b'\r', ..] => "\r",
            _ => "\n",
        }
    }

    /// The end of its line, if only a comment follows it there.
    fn free_line_end(&self) -> Option<usize> {
        let tail = self.line_tail().trim();
        let is_comment = tail.starts_with("//")
            || tail.starts_with("/*") && tail.find("*/") == Some(tail.len() - 2);
        (tail.is_empty() || is_comment && !tail.ends_with('\\'))
            .then(|| self.end + self.line_tail().len())
    }

    /// Puts `lines` after it: each on a line of its own, unless other code shares its line.
    pub(super) fn append(&self, lines: &[String]) -> Edit {
        let newline = self.newline();
        let own_lines: String = lines.iter().map(|line| format!("{newline}{line}")).collect();
        match self.free_line_end() {
            Some(end) => self.insert(end, own_lines),
            None if own_lines.contains('#') || self.last_line_number() > self.line_number() => {
                let tail = self.line_tail();
                let blanks = self.at(self.end, self.end + tail.len() - tail.trim_start().len());
                blanks.replace(format!("{own_lines}{newline}{}", self.indent()))
            }
            None => self.insert(
                self.end,
                lines.iter().map(|line| format!(" {}", line.trim_start())).collect::<String>(),
            ),
        }
    }

    /// Puts the directive or statement `line` right before it. `line` is indented as its line is.
    pub(super) fn prepend(&self, line: &str) -> Edit {
        let (newline, head) = (self.newline(), self.line_head());
        if self.starts_line() {
            self.insert(self.start - head.len(), format!("{line}{newline}"))
        } else if line.contains('#') {
            let blanks = self.at(self.start - (head.len() - head.trim_end().len()), self.start);
            let (indent, nesting) = (self.indent(), self.nesting());
            let deeper = if line.starts_with('#') { "" } else { nesting };
            blanks.replace(format!("{newline}{deeper}{line}{newline}{indent}{nesting}"))
        } else {
            self.insert(self.start, format!("{} ", line.trim_start()))
        }
    }

    /// Removes it with the blanks before it, and its line if nothing else is there.
    pub(super) fn remove(&self) -> Edit {
        let (head, tail) = (self.line_head(), self.line_tail());
        let (start, end) = match (self.starts_line(), tail.trim().is_empty()) {
            (true, true) => (
                self.start - head.len(),
                self.file.line_range(self.file.line_of(self.end) + 1).start,
            ),
            (true, false) => (self.start, self.end + tail.len() - tail.trim_start().len()),
            (false, _) => (self.start - (head.len() - head.trim_end().len()), self.end),
        };
        self.at(start, end).replace("")
    }
}

impl Syntax<'_> {
    /// The text that makes just the tokens of `span`, if there is such text outside all macros.
    pub fn exact(&self, span: Span) -> Option<Location> {
        let location = self.checked.outermost(span);
        let length = self.checked.chunk(span.chunk)?.0.whole().end;
        let overlaps = |token: u32| {
            let other = self.checked.outermost(Span { start: token, end: token + 1, ..span });
            other.path() == location.path()
                && other.start < location.end
                && location.start < other.end
        };
        let mut neighbours =
            span.start.checked_sub(1).into_iter().chain((span.end < length).then_some(span.end));
        (!neighbours.any(overlaps)).then_some(location)
    }

    /// What the user wrote for `span`.
    pub fn source(&self, span: Span) -> Option<String> {
        self.exact(span).map(|location| location.text().to_owned())
    }

    /// `code` as a line beside `stmt`. A directive stays in the first column if the region's does.
    pub fn line_beside(&self, stmt: &Stmt, code: &str) -> String {
        let region = self.checked.outermost(self.anchor);
        if code.starts_with('#') && region.indent().is_empty() {
            return code.to_owned();
        }
        // A directive's own indentation says nothing about the code's.
        let mut inner = stmt;
        while let StmtKind::Omp { body: Some(body), .. } = &inner.kind {
            inner = body;
        }
        format!("{}{code}", self.checked.outermost(inner.span).indent())
    }

    /// Puts `lines` before and after `stmt`, with braces where it is the sole body of another.
    pub fn surround(&self, stmt: &Stmt, before: &[String], after: &[String]) -> Option<Vec<Edit>> {
        let location = self.exact(stmt.span)?;
        let parent = self.ancestors(stmt.span).parent_of(stmt)?;
        let needs_braces = match &parent.kind {
            StmtKind::Block(_) | StmtKind::Switch { .. } => false,
            StmtKind::Omp { directive, .. }
                if has_word(directive, &LOOPS) || has_word(directive, &["atomic"]) =>
            {
                return None;
            }
            StmtKind::Loop { body, .. } if !std::ptr::eq(&**body, stmt) => return None,
            _ => true,
        };
        // What is put before goes after the previous token, so that comments and pragmas stay put.
        let previous = self.checked.outermost(Span {
            start: stmt.span.start - 1,
            end: stmt.span.start,
            ..stmt.span
        });
        let (mut before, mut after) = (before.to_vec(), after.to_vec());
        let mut edits = Vec::new();
        if needs_braces {
            let indent = self.line_beside(parent, "");
            if matches!(parent.kind, StmtKind::Omp { .. }) {
                before.insert(0, format!("{indent}{{"));
            } else {
                edits.push(previous.insert(previous.end, " {"));
            }
            after.push(format!("{indent}}}"));
        }
        if previous.path() != location.path() {
            return None;
        }
        edits.extend((!before.is_empty()).then(|| previous.append(&before)));
        if needs_braces && !location.starts_line() && !after.concat().contains('#') {
            edits.push(location.insert(
                location.end,
                after.iter().map(|line| format!(" {}", line.trim_start())).collect::<String>(),
            ));
        } else {
            edits.extend((!after.is_empty()).then(|| location.append(&after)));
        }
        Some(edits)
    }

    /// Puts the statement or stand-alone directive `code` beside `stmt`, and says where.
    pub fn insert_beside(
        &self,
        stmt: &Stmt,
        side: Side,
        code: &str,
    ) -> Option<(String, Vec<Edit>)> {
        let (location, line) = (self.exact(stmt.span)?, [self.line_beside(stmt, code)]);
        Some(match side {
            Side::Before => (
                format!("before line {}", location.line_number()),
                self.surround(stmt, &line, &[])?,
            ),
            Side::After => (
                format!("after line {}", location.last_line_number()),
                self.surround(stmt, &[], &line)?,
            ),
        })
    }
}
