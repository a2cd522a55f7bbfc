//! In a file that is slow to check, a race that was just typed shows before the check ends.

use std::path::Path;
use std::sync::Arc;

use ldls_analysis::{Columns, Location, Severity, Snapshot, SourceFile};
use tower_lsp::lsp_types as lsp;

use super::convert;
use super::session::Session;
use crate::report::Report;

const NOTE: &str = "its launches and callers are still being checked";

/// The lines that differ between two versions of a file.
#[derive(Clone)]
pub struct Change {
    /// In the new text, without the blanks around them.
    lines: Location,
    first_line: u32,
    /// The last line of the change in the old text, and in the new.
    last_lines: [u32; 2],
}

impl Change {
    pub fn between(old: &SourceFile, new: &Arc<SourceFile>) -> Self {
        let [before, after] = [old.text(), new.text()].map(str::as_bytes);
        let same = |pair: &(&u8, &u8)| pair.0 == pair.1;
        let head = before.iter().zip(after).take_while(same).count();
        let tail =
            before[head..].iter().rev().zip(after[head..].iter().rev()).take_while(same).count();
        let line = |file: &SourceFile, at: usize| {
            file.position(file.text().floor_char_boundary(at), Columns::Utf8).line
        };
        let (first_line, last_lines) =
            (line(new, head), [line(old, before.len() - tail), line(new, after.len() - tail)]);
        let (start, end) = (new.line_range(first_line).start, new.line_range(last_lines[1]).end);
        let text = &new.text()[start..end];
        let start = end - text.trim_start().len();
        Self {
            lines: Location { file: Arc::clone(new), start, end: start + text.trim().len() },
            first_line,
            last_lines,
        }
    }

    /// Gives whether the range lies outside the change, and so could be moved with its text.
    fn carry(&self, range: &mut lsp::Range) -> bool {
        let [old, new] = self.last_lines;
        if range.start.line > old {
            (range.start.line, range.end.line) =
                (range.start.line + new - old, range.end.line + new - old);
            return true;
        }
        range.end.line < self.first_line
    }

    /// The races on the changed lines that are certain but for the launch, as warnings.
    pub fn races(&self, snapshot: &Snapshot, unit: &Path) -> Option<Report> {
        let mut report = Report::from(snapshot.first_look(unit, self.lines.clone()).ok()?);
        report.diagnostics.retain_mut(|found| {
            let finding = &mut found.finding;
            let is_new = finding.severity == Severity::Error
                && finding.accesses.iter().take(2).any(|site| self.lines.contains(&site.place));
            finding.severity = Severity::Warning;
            finding.notes.push(NOTE.into());
            is_new
        });
        Some(report).filter(|it| !it.diagnostics.is_empty())
    }
}

impl Session {
    /// Publishes `races` beside what the last report says of the other lines.
    pub fn publish_first_look(&mut self, path: &Path, change: &Change, mut races: Report) {
        self.resolver.config(path).selection.apply(&mut races);
        let Some(document) = self.documents.get(path).filter(|_| !races.diagnostics.is_empty())
        else {
            return;
        };
        let in_file = |report: &Report| -> Vec<lsp::Diagnostic> {
            let all =
                report.findings_to_show().into_iter().flat_map(|it| self.diagnostics(report, it.0));
            all.filter(|it| convert::is_in(it.0, path)).map(|it| it.1).collect()
        };
        let mut diagnostics = in_file(&document.report);
        diagnostics.retain_mut(|it| change.carry(&mut it.range));
        diagnostics.splice(..0, in_file(&races));
        let (uri, version) = (document.uri.clone(), Some(document.version));
        self.runtime.block_on(self.client.publish_diagnostics(uri, diagnostics, version));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ldls_analysis::Host;

    #[test]
    fn only_the_typed_race_is_shown_and_later_lines_move() {
        let text = |line: &str| {
            format!(
                "void f(int *a, int n) {{\n#pragma omp parallel for\nfor (int i = 0; i < n; i++) {{\n{line}\na[n] = i;\n}}\n}}\nint main() {{ f(0, 1); }}"
            )
        };
        let (path, mut host) = (Path::new("a.c"), Host::new(|_: &Path| None));
        let mut races = |line| {
            host.set_file(path, text(line));
            let change = Change::between(
                &SourceFile::new(path, text("")),
                &Arc::new(SourceFile::new(path, text(line))),
            );
            (change.races(&host.snapshot(), path), change)
        };
        assert!(races("int own = i;").0.is_none());
        let (report, change) = races("static int sum;\nsum += i;");
        let found = report.unwrap().diagnostics;
        assert_eq!(
            Vec::from_iter(
                found.iter().map(|it| (it.finding.place.line_number(), it.finding.severity))
            ),
            [(5, Severity::Warning)]
        );
        let carried = [2, 3, 4].map(|line| {
            let mut range =
                lsp::Range::new(lsp::Position::new(line, 0), lsp::Position::new(line, 1));
            change.carry(&mut range).then_some(range.start.line)
        });
        assert_eq!(carried, [Some(2), None, Some(5)]);
    }
}
