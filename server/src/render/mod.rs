//! The output formats of `ldls --check`.

mod concise;
mod github;
pub mod json;
mod sarif;
mod summary;
mod text;

use ldls_analysis::{Code, Columns, Location, Problem, Severity};
pub use summary::summary;

use crate::report::{Diagnostic, Report};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Annotated source
    Text,
    /// For scripts
    Json,
    /// SARIF 2.1.0, for code scanning
    Sarif,
    /// Annotations for GitHub Actions
    Github,
    /// One line for each finding
    Concise,
}

#[derive(Clone, Copy)]
pub struct Layout {
    /// How many were checked.
    pub files: usize,
    /// Otherwise the formats for people only count benign races.
    pub shows_benign: bool,
}

/// Text has colour codes, which the stream that it is written to may strip.
pub fn render(report: &Report, format: Format, layout: Layout) -> String {
    let (shown, closing) = (shown(report, layout), summary(report, layout));
    match format {
        Format::Text => {
            format!("{}{}{closing}\n", text::render(report, &shown), summary::table(report))
        }
        Format::Concise => format!("{}{closing}\n", concise::render(report, &shown)),
        Format::Json => format!("{:#}\n", json::report(report)),
        Format::Sarif => format!("{:#}\n", sarif::log(report, layout.files)),
        Format::Github => format!("{}{closing}\n", github::render(report, &shown)),
    }
}

enum Shown<'a> {
    Problem(&'a Problem),
    /// With the number of further instances of its template that have it too.
    Finding(&'a Diagnostic, usize),
}

/// The gravest come last, where they stay on the screen.
fn shown(report: &Report, layout: Layout) -> Vec<Shown<'_>> {
    let findings = report.findings_to_show().into_iter();
    let findings =
        findings.filter(|it| layout.shows_benign || it.0.finding.code != Code::BenignRace);
    let findings = findings.map(|(found, repeats)| Shown::Finding(found, repeats));
    let mut shown: Vec<_> = report.problems.iter().map(Shown::Problem).chain(findings).collect();
    shown.sort_by_key(Shown::severity);
    shown
}

impl Shown<'_> {
    fn severity(&self) -> Severity {
        match self {
            Self::Problem(problem) => problem.severity,
            Self::Finding(found, _) => found.finding.severity,
        }
    }
}

/// Lines and columns from 1, in characters. The end column is one past the last character.
struct Extent {
    line: u32,
    column: u32,
    end_line: u32,
    end_column: u32,
}

impl From<&Location> for Extent {
    fn from(location: &Location) -> Self {
        let start = location.start_position(Columns::Chars);
        let end = location.end_position(Columns::Chars);
        Self {
            line: start.line + 1,
            column: start.column + 1,
            end_line: end.line + 1,
            end_column: end.column + 1,
        }
    }
}
