//! A race between two operations, in the author's words.

use ldls_model::timeline::{Actor, Operation, Step, Stream};
use ldls_model::{Access, Cause, Code, Finding, Pair, Severity, Site};
use ldls_syntax::ast::{Name, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hazard {
    Unordered,
    BeforeDependencyWait,
    AfterFree,
}

/// The later of each two comes first.
pub struct Clash<'c> {
    pub steps: [&'c Step; 2],
    pub operations: [&'c Operation; 2],
    pub accesses: [&'c Access; 2],
    pub buffer: &'c Name,
    pub hazard: Hazard,
}

fn who(operation: &Operation) -> String {
    let actor = match &operation.actor {
        Actor::Kernel { name, .. } => &format!("`{name}`"),
        Actor::Copy => "a copy",
        Actor::Memset => "a memset",
        Actor::Allocation => "`cudaMallocAsync`",
        Actor::Free => "`cudaFreeAsync`",
        Actor::Host => return "the host".into(),
    };
    match (&operation.stream_name, operation.stream) {
        (Some(name), _) => format!("{actor} in stream `{name}`"),
        (None, Some(Stream::Created { .. })) => format!("{actor} in a stream of its own"),
        (None, _) => format!("{actor} in the default stream"),
    }
}

fn verb(operation: &Operation, access: &Access) -> &'static str {
    match operation.actor {
        Actor::Free => "free",
        Actor::Allocation => "allocate",
        _ if access.is_write() => "write",
        _ => "read",
    }
}

fn note(clash: &Clash) -> Option<&'static str> {
    let streams = clash.operations.map(|it| it.stream);
    let is_non_blocking =
        |it: &Option<Stream>| matches!(it, Some(Stream::Created { is_blocking: false, .. }));
    if streams.contains(&Some(Stream::Legacy)) && streams.iter().any(is_non_blocking) {
        return Some("a non-blocking stream has no order with the default stream");
    }
    let [later, earlier] = clash.operations.map(|it| &it.stream_name);
    (later.is_some() && later == earlier && streams[0] != streams[1])
        .then_some("the name stands for another stream each time")
}

pub fn describe(clash: &Clash) -> Finding<Span> {
    let [second, first] = clash.operations.map(who);
    let [does, did] = [0, 1].map(|at| verb(clash.operations[at], clash.accesses[at]));
    let buffer =
        if clash.buffer.is_empty() { "a buffer".into() } else { format!("`{}`", clash.buffer) };
    let message = match clash.hazard {
        Hazard::Unordered => format!("{second} {does}s {buffer} while {first} may still {did} it"),
        Hazard::AfterFree => format!("{second} {does}s {buffer} after {first} has freed it"),
        Hazard::BeforeDependencyWait => format!(
            "{second} {does}s {buffer} before `cudaGridDependencySynchronize`, while {first} may still {did} it"
        ),
    };
    let site = |at: usize, place: Span, calls: &[Span], who: &str| Site {
        place,
        kind: clash.accesses[at].kind,
        is_atomic: clash.accesses[at].atomic_scope().is_some(),
        label: format!("{who} {}s it here", [does, did][at]),
        calls: calls.into(),
        statement: place,
    };
    let calls = [0, 1]
        .map(|at| site(at, clash.steps[at].span, &clash.steps[at].calls, [&second, &first][at]));
    let kernels = (0..2).filter(|&at| matches!(clash.operations[at].actor, Actor::Kernel { .. }));
    let statements = kernels.map(|at| {
        site(at, clash.accesses[at].point.span, &clash.accesses[at].point.calls, "the kernel")
    });
    let severity = Severity::Warning;
    Finding {
        code: Code::StreamRace,
        severity,
        message,
        place: clash.steps[0].span,
        object: Some(clash.buffer.clone()).filter(|it| !it.is_empty()),
        accesses: calls.into_iter().chain(statements).collect(),
        witness: None,
        notes: note(clash).into_iter().map(Into::into).collect(),
        cause: Cause::Other,
        collisions: Vec::new(),
        pairs: vec![Pair { sites: [0, 1], severity, is_across_groups: false }],
    }
}
