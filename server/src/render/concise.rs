//! One line for each finding, in the form that compilers print.

use annotate_snippets::renderer::{DEFAULT_ERROR_STYLE, DEFAULT_INFO_STYLE, DEFAULT_WARNING_STYLE};
use ldls_analysis::{Location, Severity};

use super::{Extent, Shown};
use crate::report::{Report, RunStatus};
use crate::rules::severity_name;

pub(super) fn render(report: &Report, shown: &[Shown<'_>]) -> String {
    let render = |shown: &Shown<'_>| match *shown {
        Shown::Problem(it) => line(&it.location, it.severity, it.kind.name(), &it.message),
        Shown::Finding(found, _) => {
            let (finding, own) = (&found.finding, found.own_place());
            let mut parts: Vec<_> =
                report.region_of(found).iter().map(|it| format!("in `{}`", it.name)).collect();
            if *own != finding.place {
                parts.push(format!(
                    "at {}:{}",
                    finding.place.path().display(),
                    finding.place.line_number()
                ));
            }
            let outcome = RunStatus::OUTCOMES.iter().find(|it| Some(it.0) == found.status());
            parts.extend(outcome.map(|it| it.1.to_owned()));
            let rest =
                if parts.is_empty() { String::new() } else { format!(" ({})", parts.join(", ")) };
            line(own, finding.severity, found.code(), &format!("{}{rest}", finding.message))
        }
    };
    shown.iter().map(render).collect()
}

fn line(place: &Location, severity: Severity, code: &str, message: &str) -> String {
    let style = match severity {
        Severity::Error => DEFAULT_ERROR_STYLE,
        Severity::Warning => DEFAULT_WARNING_STYLE,
        Severity::Info | Severity::Hint => DEFAULT_INFO_STYLE,
    };
    let (Extent { line, column, .. }, path) = (place.into(), place.path().display());
    let text = format!(
        "{path}:{line}:{column}: {style}{}[{code}]{style:#}: {message}",
        severity_name(severity)
    );
    text.replace(['\r', '\n'], " ") + "\n"
}
