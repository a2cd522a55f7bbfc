//! What to do about a finding that has no fix.

use ldls_analysis::{AccessKind, Cause, Code, RegionKind, Remedies, Severity};

use crate::report::{Diagnostic, Report};

/// `None` if the message or a note says it already.
pub fn advice(report: &Report, diagnostic: &Diagnostic) -> Option<&'static str> {
    let finding = Some(&diagnostic.finding).filter(|it| it.severity >= Severity::Warning)?;
    if finding.code == Code::StreamRace {
        return Some(
            "put both in one stream, or make the later one wait: a stream for an event, the host for the stream",
        );
    }
    let kind = report.region_of(diagnostic)?.kind;
    let is_across = diagnostic.conflicts.iter().any(|it| it.is_across_groups);
    let with = |kind| finding.accesses.iter().filter(move |site| site.kind == kind);
    let only_writes = with(AccessKind::Read).next().is_none();
    let is_update = !only_writes
        && with(AccessKind::Read).all(|read| {
            with(AccessKind::Write)
                .any(|it| it.statement == read.statement && it.place.text() == read.place.text())
        });
    Some(match (finding.code, kind, &finding.cause) {
        (Code::BarrierDivergence, ..) => {
            "let every thread reach the barrier: guard the work on each side of it, and return only after the last one"
        }
        (Code::OutOfBounds | Code::Deadlock, ..) => return None,
        (Code::ScopedRace, ..) => "give the atomics and fences a scope that holds both threads",
        (.., Cause::MissingFence { .. }) => {
            "put a fence before the atomic that hands the data over, and after the one that takes it"
        }
        (_, RegionKind::CudaKernel, _) if is_update => {
            "make the update atomic, with a loop of atomicCAS if CUDA has none for its type; or reduce in each block first, and let one thread update"
        }
        (_, RegionKind::CudaKernel, Cause::Other) => return None,
        (_, RegionKind::CudaKernel, _) if only_writes && finding.severity == Severity::Warning => {
            "if your input rules this out, say so with `// ldls: assume`, or let a run check it; else give each thread its own element"
        }
        (_, RegionKind::CudaKernel, _) if only_writes => {
            "give each thread its own element, or let one thread write"
        }
        (_, RegionKind::CudaKernel, _) if is_across => {
            "blocks run in any order: write to a second buffer, or split the kernel in two launches"
        }
        (_, RegionKind::CudaKernel, _) => {
            "put a __syncthreads() between the two accesses, where every thread of the block reaches it"
        }
        (.., Cause::Task { .. }) => {
            "order the tasks with `depend` or `taskwait`, or give the task its own copy"
        }
        _ if is_update => {
            "if the order of the updates is of no account, use `reduction`, `atomic` or `critical`; if it is, run this part on one thread"
        }
        (.., Cause::SharedVariable { .. }) => {
            "declare it inside the region; if one iteration needs what another left in it, the loop is not parallel"
        }
        _ if only_writes => {
            "give each thread its own element or its own copy, and combine them afterwards"
        }
        (.., Cause::LoopCarried) => {
            "one iteration needs another: write to a second array, make the scratch data local to the loop, or use `ordered`"
        }
        _ if is_across => "teams run in any order: split the region in two",
        _ => {
            "order the two accesses with a barrier that the whole team reaches, or guard both with `critical`"
        }
    })
}

/// A line for each fix and each choice, or else the advice.
pub fn help(report: &Report, diagnostic: &Diagnostic) -> Vec<String> {
    let Remedies { fixes, choices } = &diagnostic.remedies;
    let choices = choices.iter().map(|it| format!("{}, if that is what is meant", it.title));
    let lines: Vec<_> = fixes.iter().map(|it| it.title.clone()).chain(choices).collect();
    if lines.is_empty() {
        advice(report, diagnostic).into_iter().map(String::from).collect()
    } else {
        lines
    }
}
