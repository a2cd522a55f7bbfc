//! `// ldls: ignore[rule]` comments.

use crate::checked::Checked;
use crate::engine::plain_finding;
use crate::report::{Diagnostic, Ignore, Problem, Region, Report, Usage};
use ldls_model::{Code, Severity, Verdict};
use ldls_syntax::ProblemKind;

/// The rules that an `ignore` comment can name.
pub const RULE_NAMES: [(Code, &str); 9] = [
    (Code::DataRace, "data-race"),
    (Code::ScopedRace, "scoped-race"),
    (Code::BarrierDivergence, "barrier-divergence"),
    (Code::BenignRace, "benign-race"),
    (Code::NotAnalyzed, "not-analyzed"),
    (Code::OutOfBounds, "out-of-bounds"),
    (Code::Deadlock, "deadlock"),
    (Code::UnusedIgnore, "unused-ignore"),
    (Code::StreamRace, "stream-race"),
];

/// The name of a rule, as comments and reports spell it.
pub fn rule_name(code: Code) -> &'static str {
    RULE_NAMES.iter().find(|(own, _)| *own == code).map_or("", |(_, name)| name)
}

/// Drops the diagnostics that a comment silences, and reports the comments that silence none.
pub(crate) fn apply(checked: &Checked<'_>, report: &mut Report) {
    let comments = checked.unit().record().ignores.iter();
    report.ignores = comments
        .map(|comment| Ignore {
            location: checked.location(comment.place),
            codes: comment.codes.clone(),
            target: checked.location(comment.target),
            usage: Usage::Unknown,
        })
        .collect();
    report.diagnostics.retain(|Diagnostic { finding, .. }| {
        let silencing = report.ignores.iter_mut().filter(|it| it.silences_finding(finding));
        silencing.fold(true, |_, ignore| {
            ignore.usage = Usage::Used;
            false
        })
    });
    for ignore in report.ignores.iter_mut().filter(|it| it.usage != Usage::Used) {
        let location = ignore.location.clone();
        if let Some(code) =
            ignore.codes.iter().find(|code| RULE_NAMES.iter().all(|(_, name)| name != code))
        {
            let message = format!(
                "`{code}` is not a rule; the rules are {}",
                RULE_NAMES.map(|(_, name)| name).join(", ")
            );
            report.problems.push(Problem {
                kind: ProblemKind::Annotation,
                severity: Severity::Warning,
                message,
                location,
            });
        } else if was_checked(checked, &report.regions, ignore) {
            ignore.usage = Usage::Unused;
            if location.path() == checked.text.sources[0].path() {
                report.diagnostics.push(ignore.as_unused());
            }
        }
    }
}

impl Ignore {
    /// The diagnostic which says that it silences nothing.
    pub fn as_unused(&self) -> Diagnostic {
        let message = "this `ignore` comment silences nothing".to_owned();
        Diagnostic::new(plain_finding(Code::UnusedIgnore, self.location.clone(), message), None)
    }
}

/// Whether this check would have seen what the comment is for.
fn was_checked(checked: &Checked<'_>, regions: &[Region], ignore: &Ignore) -> bool {
    let is_unknown = regions
        .iter()
        .any(|it| it.verdict == Verdict::Unknown && it.location.contains(&ignore.location));
    !is_unknown && checked.settings.overrides.kernel.is_none()
}
