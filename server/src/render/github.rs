//! Workflow commands, which GitHub Actions shows as annotations on the changed lines.

use std::path::Path;

use ldls_analysis::{Location, Severity};

use super::Extent;
use crate::report::Report;
use crate::source;

pub fn render(report: &Report) -> String {
    // GitHub resolves paths from the checkout, whichever folder the step ran in.
    let root = std::env::var_os("GITHUB_WORKSPACE").unwrap_or_else(|| ".".into());
    let root = Path::new(&root);
    let mut output = String::new();
    for problem in &report.problems {
        let (place, code) = (&problem.location, problem.kind.name());
        output += &command(problem.severity, code, place, &problem.message, root);
    }
    for (diagnostic, _) in report.findings_to_show() {
        let finding = &diagnostic.finding;
        let mut message = diagnostic.full_message();
        for site in &finding.accesses {
            let (file, line) =
                (source::path_from(root, site.place.path()), site.place.line_number());
            message += &format!("\n{file}:{line}: {}", site.label);
        }
        if let Some(fix) = diagnostic.fixes.first() {
            message += &format!("\nfix: {}", fix.title);
        }
        output += &command(finding.severity, diagnostic.code(), &finding.place, &message, root);
    }
    for failure in &report.failures {
        output += &format!("::error title=ldls::{}\n", escape_message(failure));
    }
    output
}

fn command(severity: Severity, code: &str, place: &Location, message: &str, root: &Path) -> String {
    let level = match severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
        Severity::Info | Severity::Hint => "notice",
    };
    let Extent { line, column, end_line, end_column } = place.into();
    let file = escape_property(&source::path_from(root, place.path()));
    // GitHub takes columns only within one line.
    let columns =
        if line == end_line { format!(",col={column},endColumn={end_column}") } else { "".into() };
    let place = format!("file={file},line={line},endLine={end_line}{columns}");
    format!("::{level} {place},title=ldls ({code})::{}\n", escape_message(message))
}

fn escape_message(text: &str) -> String {
    text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A")
}

fn escape_property(text: &str) -> String {
    escape_message(text).replace(':', "%3A").replace(',', "%2C")
}
