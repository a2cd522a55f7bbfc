//! Workflow commands, which GitHub Actions shows as annotations on the changed lines.

use std::path::Path;

use ldls_analysis::{Location, Severity};

use super::{Extent, Shown};
use crate::report::{Diagnostic, Report};
use crate::{advice, source};

/// GitHub shows few annotations for a step.
const MOST_ACCESSES_MARKED: usize = 3;

pub(super) fn render(report: &Report, shown: &[Shown<'_>]) -> String {
    // GitHub resolves paths from the checkout, whichever folder the step ran in.
    let root = std::env::var_os("GITHUB_WORKSPACE").unwrap_or_else(|| ".".into());
    let root = Path::new(&root);
    let failures =
        report.failures.iter().map(|it| format!("::error title=ldls::{}\n", escape_message(it)));
    // Only the first ten of a kind are shown, so each finding gets one before any gets a second.
    let alike =
        shown.chunk_by(|one, next| one.severity() == next.severity()).rev().flat_map(|alike| {
            let (mut first, mut further) = (String::new(), String::new());
            for shown in alike {
                let mut all = match *shown {
                    Shown::Problem(it) => {
                        vec![command(it.severity, it.kind.name(), &it.location, &it.message, root)]
                    }
                    Shown::Finding(found, _) => commands(report, found, root),
                }
                .into_iter();
                first.extend(all.next());
                further.extend(all);
            }
            [first, further]
        });
    failures.chain(alike).collect()
}

fn commands(report: &Report, diagnostic: &Diagnostic, root: &Path) -> Vec<String> {
    let finding = &diagnostic.finding;
    let mut message = report.full_message(diagnostic);
    for site in &finding.accesses {
        let (file, line) = (source::path_from(root, site.place.path()), site.place.line_number());
        message += &format!("\n{file}:{line}: {}", site.label);
    }
    if let Some(help) = advice::help(report, diagnostic).first() {
        message += &format!("\nfix: {help}");
    }
    let at =
        |place, message: &str| command(finding.severity, diagnostic.code(), place, message, root);
    let marks = diagnostic.marks(MOST_ACCESSES_MARKED);
    [at(&finding.place, &message)]
        .into_iter()
        .chain(marks.iter().map(|it| at(it.place, &it.message(&message))))
        .collect()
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
