//! What the monitor saw executed, and which accesses no barrier kept apart.

use std::collections::BTreeMap;

use ldls_cpu::Report;
use ldls_device::Object;
use ldls_evidence::{AccessId, Between, Executed, Operation, Phase};

use crate::sightings::{Named, is_atomic, operation};

pub(crate) fn of(report: &Report, name: &dyn Fn(&Object) -> Named) -> (Vec<Executed>, Vec<Phase>) {
    // For each access: how many phases had it, and its block if only one did.
    let mut uses = BTreeMap::new();
    for phase in &report.phases {
        for same in phase.accesses.chunk_by(|a, b| a.0 == b.0) {
            let (count, only) = uses.entry(same[0].0).or_insert((0, phase.only_block));
            *count += phase.count;
            only.take_if(|only| Some(*only) != phase.only_block);
        }
    }
    let accesses = report.coverage.iter().enumerate().map(|(index, access)| {
        let object = name(&access.object).names;
        Executed {
            id: AccessId::of((&access.location, access.kind, &object)),
            location: access.location.clone(),
            operation: operation(access.kind),
            object,
            only_thread: access.only_thread.map(|thread| thread.to_string()),
            is_atomic: is_atomic(access.kind),
            is_repeated: uses.get(&index).is_some_and(|it| it.0 > report.stats.blocks),
        }
    });
    let barriers = report.barriers.iter().map(|location| Executed {
        id: AccessId::of(location),
        location: location.clone(),
        operation: Operation::Wait,
        object: Vec::new(),
        only_thread: None,
        is_atomic: false,
        is_repeated: false,
    });
    let executed: Vec<Executed> = accesses.chain(barriers).collect();

    let phase = |between, accesses: &mut dyn Iterator<Item = (usize, Option<u32>)>| Phase {
        between,
        accesses: accesses.map(|(index, only)| (executed[index].id, only)).collect(),
    };
    let mut phases = vec![phase(Between::Blocks, &mut uses.iter().map(|(at, it)| (*at, it.1)))];
    for own in &report.phases {
        let mut accesses = own.accesses.iter().map(|&(at, only)| (at, only.map(u32::from)));
        phases.push(phase(Between::Threads, &mut accesses));
    }
    for pair in &report.handed_over {
        phases.push(phase(Between::Sharers, &mut pair.iter().map(|&at| (at, None))));
    }
    (executed, phases)
}
