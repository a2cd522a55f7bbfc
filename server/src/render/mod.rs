//! The output formats of `ldls --check`.

mod github;
pub mod json;
mod sarif;
mod text;

use ldls_analysis::{Columns, Location, Severity, Verdict};

use crate::report::{Report, counted, verdict_name};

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
}

/// Text has colour codes, which the stream that it is written to may strip.
pub fn render(report: &Report, format: Format, files: usize) -> String {
    let summary = || summary(report, files);
    match format {
        Format::Text => format!("{}{}\n", text::render(report), summary()),
        Format::Json => format!("{:#}\n", json::report(report)),
        Format::Sarif => format!("{:#}\n", sarif::log(report)),
        Format::Github => format!("{}{}\n", github::render(report), summary()),
    }
}

/// Counts regions by verdict, so that unchecked code is never mistaken for clean.
pub fn summary(report: &Report, files: usize) -> String {
    let mut line = format!("Checked {}: ", counted(files, "file"));
    if report.regions.is_empty() {
        line += "no CUDA kernels or OpenMP regions found";
    } else {
        let verdicts = [Verdict::RaceFree, Verdict::Race, Verdict::PossibleRace, Verdict::Unknown]
            .map(|verdict| format!("{} {}", report.count_verdict(verdict), verdict_name(verdict)));
        line += &format!("{} ({})", counted(report.regions.len(), "region"), verdicts.join(", "));
    }
    let ran = report.regions.iter().filter(|region| region.run.is_some()).count();
    if ran > 0 {
        line += &format!(", {ran} run");
    }
    for (count, noun) in [
        (report.count_severity(Severity::Error), "error"),
        (report.count_severity(Severity::Warning), "warning"),
        (report.problems.len(), "input problem"),
        (report.baselined, "baselined finding"),
        (report.failures.len(), "failure"),
    ] {
        if count > 0 {
            line += &format!(", {}", counted(count, noun));
        }
    }
    line + "."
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
