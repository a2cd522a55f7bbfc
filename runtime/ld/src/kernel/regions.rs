//! The code between barriers, and the registers that its re-run must restore and compare.

use std::collections::BTreeSet;
use std::ops::Range;

use ldls_ptx::Name;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Kernel, Points, Step, defined_and_used};

/// What can run from one barrier (or the entry) until the next. The paper's "AP code region".
#[derive(Default)]
pub(crate) struct Region {
    pub steps: Vec<usize>,
    /// Live at its start and assigned in it.
    pub restored: BTreeSet<Name>,
    /// Live at its start and assigned in a region that ends there.
    pub compared: BTreeSet<Name>,
    pub writes_frame: bool,
}

#[derive(Default)]
struct Block<'a> {
    steps: Range<usize>,
    /// The region that starts with it.
    region: Option<usize>,
    next: Vec<usize>,
    previous: Vec<usize>,
    assigned: FxHashSet<&'a Name>,
    /// Assigned with no guard, so that the value from before the block is dead.
    killed: FxHashSet<&'a Name>,
}

pub(super) fn regions(kernel: &Kernel) -> Vec<Region> {
    let mut blocks = split(kernel);
    let live = live_at_region_starts(kernel, &mut blocks);
    let mut regions: Vec<Region> = live.iter().map(|_| Region::default()).collect();
    for (start, block) in blocks.iter().enumerate() {
        let Some(region) = block.region else { continue };
        let (mut inside, mut ends) = (BTreeSet::from([start]), BTreeSet::new());
        let mut pending = block.next.clone();
        while let Some(at) = pending.pop() {
            match blocks[at].region {
                Some(end) => drop(ends.insert(end)),
                None if inside.insert(at) => pending.extend(&blocks[at].next),
                None => {}
            }
        }
        let assigned: FxHashSet<&Name> =
            inside.iter().flat_map(|&at| blocks[at].assigned.iter().copied()).collect();
        let changed = |region: usize| {
            let live = live[region].iter().filter(|name| assigned.contains(*name));
            live.map(|&name| name.clone())
        };
        ends.into_iter().for_each(|end| regions[end].compared.extend(changed(end)));
        let region_steps = inside.iter().flat_map(|&at| blocks[at].steps.clone());
        let own = &mut regions[region];
        own.restored = changed(region).collect();
        own.steps = region_steps.collect();
        own.writes_frame = own.steps.iter().any(|&at| match &kernel.steps[at] {
            Step::Do(it) | Step::Access(it, Points::Anywhere) => it.opcode == "st",
            _ => false,
        });
    }
    regions
}

/// Basic blocks. The first is empty, so that no branch leads back into the entry's region start.
fn split<'a>(kernel: &'a Kernel) -> Vec<Block<'a>> {
    let mut blocks = vec![Block { region: Some(0), ..Block::default() }];
    let mut labels = FxHashMap::default();
    let (mut regions, mut after_branch) = (1.., true);
    for (at, step) in kernel.steps.iter().enumerate() {
        let starts_region = matches!(step, Step::Barrier(_) | Step::Exit);
        if after_branch || starts_region || matches!(step, Step::Label(_)) {
            let region = if starts_region { regions.next() } else { None };
            blocks.push(Block { steps: at..at, region, ..Block::default() });
        }
        let current = blocks.len() - 1;
        blocks[current].steps.end = at + 1;
        if let Step::Label(label) = step {
            labels.insert(label, current);
        }
        after_branch = step.instruction().is_some_and(|it| it.opcode == "bra");
    }
    for at in 0..blocks.len() - 1 {
        let last = kernel.steps[blocks[at].steps.clone()].last().and_then(Step::instruction);
        let branch = last.filter(|it| it.opcode == "bra");
        let target = branch.and_then(|it| labels.get(it.operands.first()?.name()?)).copied();
        let falls_through = branch.is_none_or(|it| it.guard.is_some()).then_some(at + 1);
        for next in target.into_iter().chain(falls_through) {
            blocks[at].next.push(next);
            blocks[next].previous.push(at);
        }
    }
    blocks
}

/// Walks back from each use of each register, so that the cost is the length of the live ranges.
fn live_at_region_starts<'a>(kernel: &'a Kernel, blocks: &mut [Block<'a>]) -> Vec<Vec<&'a Name>> {
    let mut exposed: FxHashMap<&Name, Vec<usize>> = FxHashMap::default();
    for (at, block) in blocks.iter_mut().enumerate() {
        for instruction in kernel.steps[block.steps.clone()].iter().filter_map(Step::instruction) {
            let (defined, used) = defined_and_used(instruction);
            for name in used {
                if kernel.registers.contains_key(name) && !block.killed.contains(name) {
                    exposed.entry(name).or_default().push(at);
                }
            }
            block.assigned.extend(&defined);
            if instruction.guard.is_none() {
                block.killed.extend(defined);
            }
        }
    }
    let mut live = vec![Vec::new(); blocks.iter().filter(|it| it.region.is_some()).count()];
    let mut visited_for = vec![None; blocks.len()];
    for (name, mut pending) in exposed {
        while let Some(at) = pending.pop() {
            if visited_for[at].replace(name) == Some(name) {
                continue;
            }
            if let Some(region) = blocks[at].region {
                live[region].push(name);
            }
            let previous = blocks[at].previous.iter();
            pending.extend(previous.filter(|&&before| !blocks[before].killed.contains(name)));
        }
    }
    live
}
