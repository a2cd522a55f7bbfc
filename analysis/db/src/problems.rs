//! Which mistakes in the input are reported, and how gravely.

use crate::checked::Checked;
use crate::report::Problem;
use ldls_model::Severity;
use ldls_syntax::{Place, ProblemKind};
use rustc_hash::FxHashSet;

pub(crate) fn collect(checked: &Checked<'_>) -> Vec<Problem> {
    let record = checked.unit().record();
    let mut problems: Vec<Problem> = Vec::new();
    let mut seen = FxHashSet::default();
    let mut add = |problem: Problem| {
        if seen.insert((problem.location.clone(), problem.kind)) {
            problems.push(problem);
        }
    };
    for found in &record.problems {
        let (kind, message) = (found.kind, found.message.clone());
        add(Problem {
            kind,
            severity: severity(kind),
            message,
            location: checked.location(found.place),
        });
    }

    // With a header missing, code that cannot be parsed is more likely to lack a macro than to be wrong.
    let lacks_header =
        record.problems.iter().any(|problem| problem.kind == ProblemKind::MissingHeader);
    let used: FxHashSet<_> =
        checked.solved.iter().flat_map(|solved| checked.reach(&solved.header)).collect();
    for chunk in checked.unit().chunks() {
        if !chunk.is_of_interest() && !used.contains(&chunk.id()) {
            continue;
        }
        let is_suspicion = lacks_header || !chunk.is_of_interest();
        let errors = &chunk.parsed().errors;
        // Later syntax errors mostly follow from the first.
        let first = errors.iter().find(|error| error.loses_code());
        for error in errors.iter().filter(|error| !error.loses_code()).chain(first) {
            let kind = error.kind;
            let severity = if kind == ProblemKind::Syntax && is_suspicion {
                Severity::Info
            } else {
                severity(kind)
            };
            add(Problem {
                kind,
                severity,
                message: error.message.clone(),
                location: checked.outermost(error.span),
            });
        }
    }
    for failure in &checked.failures {
        let location = checked.location(Place { file: 0, start: 0, end: 0 });
        add(Problem {
            kind: ProblemKind::Limit,
            severity: Severity::Error,
            message: failure.clone(),
            location,
        });
    }
    problems.sort_by(|one, other| one.location.cmp(&other.location));
    problems
}

fn severity(kind: ProblemKind) -> Severity {
    match kind {
        ProblemKind::MissingHeader | ProblemKind::ErrorDirective => Severity::Info,
        ProblemKind::Preprocessor | ProblemKind::Syntax | ProblemKind::Annotation => {
            Severity::Warning
        }
        ProblemKind::Limit => Severity::Error,
    }
}
