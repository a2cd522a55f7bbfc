//! Puts the monitor's report in the user's words, and credits LD with the races that it saw.

use ldls_cpu::{AccessKind, Agent, Cause, Evidence, Race, Relation, Report};
use ldls_device::{Fault, FaultKind, Object};
use ldls_evidence::{Access, Detector, Kind, Operation, Sighting, Strength, Trial};
use ldls_ld::{Finding, Level};

use crate::names::source_name;

/// What the source calls some memory.
#[derive(Clone, Debug, Default)]
pub struct Named {
    pub names: Vec<String>,
    /// If known, so that a message can name an element.
    pub element_bytes: Option<u64>,
}

impl Named {
    /// What the PTX alone says about an object.
    pub fn from_ptx(object: &Object) -> Self {
        let names = match object {
            // What the device itself provides has a description, which is no name in the source.
            Object::Global { name, .. } | Object::Shared { name, .. } if !name.contains(' ') => {
                vec![source_name(name)]
            }
            _ => Vec::new(),
        };
        Self { names, element_bytes: None }
    }

    fn element(&self, object: &Object, offset: i64) -> String {
        match (self.names.first(), self.element_bytes) {
            (Some(name), Some(bytes)) if bytes == object.size() && offset == 0 => {
                format!("`{name}`")
            }
            (Some(name), Some(bytes)) => format!("`{name}[{}]`", offset.div_euclid(bytes as i64)),
            (Some(name), None) => format!("byte {offset} of `{name}`"),
            (None, _) => format!("byte {offset} of {object}"),
        }
    }
}

pub(crate) fn operation(kind: AccessKind) -> Operation {
    match kind {
        AccessKind::Read | AccessKind::AtomicRead => Operation::Read,
        AccessKind::Write | AccessKind::AtomicWrite => Operation::Write,
    }
}

pub(crate) fn is_atomic(kind: AccessKind) -> bool {
    matches!(kind, AccessKind::AtomicRead | AccessKind::AtomicWrite)
}

/// The monitor's races come first, in their order. The launch and the input are left to the caller.
pub fn trial_of(report: &Report, name: &dyn Fn(&Object) -> Named) -> Trial {
    let mut sightings: Vec<Sighting> = report.races.iter().map(|it| race(it, name)).collect();
    for divergence in &report.divergences {
        let (waiting, absent) = (divergence.waiting, divergence.absent);
        let (strength, elsewhere) = match divergence.other_barrier {
            Some(_) => (Strength::Seen, "waits at another"),
            None => (Strength::Supporting, "has exited"),
        };
        let message = format!("{waiting} waits at this barrier, but {absent} {elsewhere}");
        let barriers =
            [(Some(&divergence.barrier), waiting), (divergence.other_barrier.as_ref(), absent)];
        let accesses = barriers.into_iter().filter_map(|(location, thread)| {
            let (location, thread) = (location?.clone(), thread.to_string());
            Some(Access { location, operation: Operation::Wait, is_atomic: false, thread })
        });
        let offset =
            Some(absent.thread.iter().rev().fold(0, |rank, &at| rank << 16 | u64::from(at)));
        sightings.push(Sighting {
            strength,
            offset,
            ..seen(Kind::Divergence, message, accesses.collect())
        });
    }
    let fault = report.fault.as_ref().map(|it| (it, fault(it, name)));
    sightings.extend(fault.as_ref().and_then(|(_, sighting)| sighting.clone()));
    let (executed, phases) = crate::executed::of(report, name);
    Trial {
        sightings,
        executed,
        phases,
        watcher: Some(Detector::Monitor),
        failure: fault.map(|(fault, sighting)| match (sighting, &fault.kind) {
            (Some(sighting), _) => sighting.message,
            (None, FaultKind::StepLimit(_)) => {
                format!("{fault}; it may loop for ever, and if not, raise --max-steps")
            }
            (None, FaultKind::Unsupported(_)) => {
                format!("{fault}, so only the static check can judge this kernel")
            }
            (None, _) => fault.to_string(),
        }),
        ..Trial::default()
    }
}

fn seen(kind: Kind, message: String, accesses: Vec<Access>) -> Sighting {
    Sighting {
        kind,
        message,
        accesses,
        object: Vec::new(),
        offset: None,
        explanation: None,
        is_within_block: false,
        strength: Strength::Seen,
        detectors: [Detector::Monitor].into(),
    }
}

fn race(race: &Race, name: &dyn Fn(&Object) -> Named) -> Sighting {
    let accesses = race.accesses.each_ref().map(|access| Access {
        location: access.location.clone(),
        operation: operation(access.kind),
        is_atomic: is_atomic(access.kind),
        thread: match access.agent {
            Some(Agent::Copy) => format!("a copy by {}", access.thread),
            Some(Agent::Product) => format!("a wgmma of {}", access.thread),
            None => access.thread.to_string(),
        },
    });
    let when = match race.cause {
        Cause::BeforeStart(_) => Some("may not have started"),
        Cause::AfterExit(_) => Some("may have exited"),
        _ => None,
    };
    let mut accesses = Vec::from(accesses);
    accesses.truncate(if when.is_some() { 1 } else { 2 });
    accesses.sort_by_key(|access| access.operation);
    let named = name(&race.object);
    let element = named.element(&race.object, race.offset as i64);
    let [first, second] = [0, accesses.len() - 1].map(|at| &accesses[at].thread);
    let message = match accesses[0].operation {
        operation if when.is_some() => {
            let verb = if operation == Operation::Read { "reads" } else { "writes" };
            format!("{first} {verb} {element} of a block that {}", when.unwrap_or_default())
        }
        _ if matches!(race.cause, Cause::NoProxyFence(_)) => {
            format!("{first} reads {element}, which {second} wrote, with no proxy fence between")
        }
        Operation::Read => format!("{first} reads {element} while {second} writes it"),
        _ if race.same_value => format!("{first} and {second} store the same value in {element}"),
        _ => format!("{first} and {second} both write {element}"),
    };
    let kind = match race.same_value {
        true => Kind::BenignRace,
        false if race.cause.is_scoped() => Kind::ScopedRace,
        false => Kind::Race,
    };
    let predicted = race.evidence == Evidence::Predicted;
    Sighting {
        object: named.names,
        offset: Some(race.offset),
        is_within_block: race.relation != Relation::OtherBlock,
        explanation: race.cause.explanation().map(|(at, text)| (at.clone(), text.into())),
        strength: if predicted { Strength::Predicted } else { Strength::Seen },
        ..seen(kind, message, accesses)
    }
}

/// The faults that are findings about the kernel, rather than failures of the run.
fn fault(fault: &Fault, name: &dyn Fn(&Object) -> Named) -> Option<Sighting> {
    let thread = fault.thread.map_or("a thread".into(), |thread| thread.to_string());
    let (kind, operation, message) = match &fault.kind {
        FaultKind::OutOfBounds { address, write, nearest, .. } => {
            let (operation, verb) =
                if *write { (Operation::Write, "writes") } else { (Operation::Read, "reads") };
            let what = match nearest {
                Some((object, offset)) => {
                    let element = name(object).element(object, *offset);
                    match offset {
                        ..0 => format!("{element}, before its start"),
                        _ => format!("{element}, past the end of its {} bytes", object.size()),
                    }
                }
                None => format!("address {address:#x}, which is in no buffer"),
            };
            (Kind::OutOfBounds, operation, format!("out of bounds: {thread} {verb} {what}"))
        }
        FaultKind::Deadlock(cause) => {
            (Kind::Deadlock, Operation::Wait, format!("deadlock in {thread}: {cause}"))
        }
        _ => return None,
    };
    let access = Access { location: fault.location.clone(), operation, is_atomic: false, thread };
    Some(seen(kind, message, vec![access]))
}

/// LD says in which code and between whom values changed; the monitor names the statements.
/// Gives the number of LD's findings for which it has none.
pub(crate) fn credit_ld(findings: &[Finding], races: &[Race], sightings: &mut [Sighting]) -> usize {
    let mut unexplained = 0;
    for finding in findings {
        let has_level = |race: &Race| match finding.level {
            Level::Blocks => race.relation == Relation::OtherBlock,
            Level::Warps => race.relation == Relation::SameBlock,
            Level::GridWarps => race.relation != Relation::SameWarp,
            Level::Lanes => race.relation == Relation::SameWarp,
        };
        let is_inside = |race: &Race| {
            let mut places = race.accesses.iter().map(|access| access.location.0.first());
            places.all(|place| place.is_some_and(|place| finding.accesses.contains(place)))
        };
        let has_kind = |race: &Race| {
            let both_write = race.accesses.iter().all(|it| operation(it.kind) == Operation::Write);
            match finding.kind {
                ldls_ld::Kind::ReadWrite => !both_write,
                ldls_ld::Kind::WriteWrite => both_write && !race.same_value,
                ldls_ld::Kind::SameValue => both_write,
            }
        };
        // A write of an unchanged value shows only in the second pass; and a racy value that
        // goes through a proved object shows only in a later region.
        let is_changed = finding.kind == ldls_ld::Kind::ReadWrite;
        let tests: [&dyn Fn(&Race) -> bool; 3] = [
            &|race| is_inside(race) && has_kind(race),
            &|race| is_changed && is_inside(race) && !race.same_value,
            &|race| is_changed && has_kind(race),
        ];
        let explaining = |test: &&dyn Fn(&Race) -> bool| {
            let fits = |at: &usize| has_level(&races[*at]) && test(&races[*at]);
            Some((0..races.len()).filter(fits).collect::<Vec<_>>()).filter(|it| !it.is_empty())
        };
        match tests.iter().find_map(explaining) {
            Some(indices) => indices.iter().for_each(|&at| {
                sightings[at].detectors.insert(Detector::Ld);
            }),
            None => unexplained += usize::from(finding.kind != ldls_ld::Kind::SameValue),
        }
    }
    unexplained
}
