//! Inserts `#pragma omp barrier` or `#pragma omp taskwait`.

use super::gaps::Gaps;
use super::subject::{LOOPS, Subject, has_word};
use crate::report::Fix;
use ldls_model::Cause;
use ldls_syntax::ast::Stmt;
use ldls_syntax::omp::Directive;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let mut gaps = Gaps::new(subject);
    // The directive of the construct that a gap after `stmt` lies directly in.
    let enclosing = |stmt: &Stmt| -> Option<&Directive> {
        let ancestors = subject.ancestors(stmt.span);
        ancestors
            .constructs()
            .find(|(_, outer)| outer.span != stmt.span)
            .map(|(directive, _)| directive)
    };
    match subject.finding.cause {
        Cause::Task { .. } => {
            // Waiting as late as possible lets the most run meanwhile.
            gaps.between.sort_by_key(|gap| std::cmp::Reverse(gap.stmt.span));
            gaps.fill(subject, "#pragma omp taskwait", |stmt| {
                enclosing(stmt).is_none_or(|outer| !has_word(outer, &["simd", "atomic"]))
            })
        }
        Cause::SameGroup { .. } | Cause::Nowait { .. } | Cause::SharedVariable { .. } => {
            // A barrier may not stand in a construct that only some of the team's threads run.
            let is_whole_team = |outer: &Directive| {
                outer.words.last().is_some_and(|word| word == "parallel")
                    && !has_word(outer, &LOOPS)
            };
            gaps.fill(subject, "#pragma omp barrier", |stmt| {
                enclosing(stmt).is_none_or(is_whole_team)
            })
        }
        _ => Vec::new(),
    }
}
