//! `// ldls: ignore[rule]` comments.

use crate::checked::Checked;
use crate::engine::plain_finding;
use crate::report::{Diagnostic, Ignore, Problem, Report};
use ldls_model::{Code, Severity, Verdict};
use ldls_syntax::ProblemKind;

const NAMES: [(Code, &str); 8] = [
    (Code::DataRace, "data-race"),
    (Code::ScopedRace, "scoped-race"),
    (Code::BarrierDivergence, "barrier-divergence"),
    (Code::BenignRace, "benign-race"),
    (Code::NotAnalyzed, "not-analyzed"),
    (Code::OutOfBounds, "out-of-bounds"),
    (Code::Deadlock, "deadlock"),
    (Code::UnusedIgnore, "unused-ignore"),
];

/// The name of a rule, as comments and reports spell it.
pub fn rule_name(code: Code) -> &'static str {
    NAMES.iter().find(|(own, _)| *own == code).map_or("", |(_, name)| name)
}

/// Drops the diagnostics that a comment silences, and reports the comments that silence none.
pub(crate) fn apply(checked: &Checked<'_>, report: &mut Report) {
    let comments = checked.unit().record().ignores.iter();
    report.ignores = comments
        .map(|comment| Ignore {
            location: checked.location(comment.place),
            codes: comment.codes.clone(),
            target: checked.location(comment.target),
        })
        .collect();
    let mut is_used = vec![false; report.ignores.len()];
    report.diagnostics.retain(|Diagnostic { finding, .. }| {
        let sites = finding.accesses.iter().flat_map(|site| site.calls.iter().chain([&site.place]));
        let places = sites.chain([&finding.place]);
        let mut is_kept = true;
        for (ignore, is_used) in report.ignores.iter().zip(&mut is_used) {
            if places.clone().any(|place| ignore.silences(rule_name(finding.code), place)) {
                (*is_used, is_kept) = (true, false);
            }
        }
        is_kept
    });
    for (ignore, _) in report.ignores.iter().zip(is_used).filter(|(_, is_used)| !is_used) {
        let location = ignore.location.clone();
        if let Some(code) =
            ignore.codes.iter().find(|code| NAMES.iter().all(|(_, name)| name != code))
        {
            let message = format!(
                "`{code}` is not a rule; the rules are {}",
                NAMES.map(|(_, name)| name).join(", ")
            );
            report.problems.push(Problem {
                kind: ProblemKind::Annotation,
                severity: Severity::Warning,
                message,
                location,
            });
        } else if was_checked(checked, report, ignore) {
            let finding = plain_finding(
                Code::UnusedIgnore,
                location,
                "this `ignore` comment silences nothing".to_owned(),
            );
            report.diagnostics.push(Diagnostic { finding, region: None, launch: None });
        }
    }
}

/// Whether this check would have seen what the comment is for. One in a header may serve another unit.
fn was_checked(checked: &Checked<'_>, report: &Report, ignore: &Ignore) -> bool {
    let is_unknown = report.regions.iter().any(|region| {
        region.verdict == Verdict::Unknown && region.location.contains(&ignore.location)
    });
    !is_unknown
        && checked.settings.overrides.kernel.is_none()
        && ignore.location.path() == checked.text.sources[0].path()
}
