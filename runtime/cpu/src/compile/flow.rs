//! Control flow: tidying of jumps and labels, and where each register is live.

use super::unit::{Reg, Unit};
use crate::ir::Op;

/// Removes unreachable code, jumps to the next instruction and unused labels.
///
/// Jumps are not threaded and blocks keep their order: lanes reconverge by running the lowest
/// address first, which relies on a loop's single latch coming last.
pub(super) fn tidy(unit: &mut Unit) {
    let positions = unit.label_positions();
    let mut reached = vec![false; unit.code.len()];
    let mut starts = vec![0];
    while let Some(mut at) = starts.pop() {
        while at < reached.len() && !std::mem::replace(&mut reached[at], true) {
            let op = &unit.code[at].op;
            starts.extend(op.target().map(|label| positions[label as usize]));
            if !op.falls_through() {
                break;
            }
            at += 1;
        }
    }
    let mut reached = reached.into_iter();
    unit.code.retain(|inst| reached.next() == Some(true) && inst.op != Op::Nop);
    for _ in 0..3 {
        drop_unused_labels(unit);
        shorten_branches(unit);
    }
    drop_unused_labels(unit);
}

fn drop_unused_labels(unit: &mut Unit) {
    let mut used = vec![false; unit.labels as usize];
    unit.code
        .iter()
        .filter_map(|inst| inst.op.target())
        .for_each(|label| used[label as usize] = true);
    unit.code.retain(|inst| match inst.op {
        Op::Label(label) => used[label as usize],
        Op::Nop => false,
        _ => true,
    });
}

fn shorten_branches(unit: &mut Unit) {
    let code = &mut unit.code;
    for at in 0..code.len() {
        let Some(target) = code[at].op.target() else { continue };
        let comes_at = |start: usize| {
            let following = code.get(start..).unwrap_or_default().iter();
            following
                .take_while(|inst| matches!(inst.op, Op::Label(_)))
                .any(|inst| inst.op == Op::Label(target))
        };
        if comes_at(at + 1) {
            code[at].erase();
        } else if let Op::Branch { negated, .. } = code[at].op
            && comes_at(at + 2)
            && let Op::Jump(other) = code[at + 1].op
        {
            code[at].op = Op::Branch { target: other, negated: !negated };
            code[at + 1].erase();
        }
    }
}

pub(super) struct Liveness {
    /// For each register, the first and last instruction at which it is live or written.
    pub spans: Vec<Option<(u32, u32)>>,
    /// For each register, whether some path reads it before any write.
    pub at_entry: Vec<bool>,
}

/// The first and last instruction of a basic block, and the blocks that lead to it.
struct Block {
    span: (u32, u32),
    predecessors: Vec<u32>,
}

fn blocks(unit: &Unit) -> Vec<Block> {
    let mut blocks: Vec<Block> = Vec::new();
    let mut block_of_label = vec![0; unit.labels as usize];
    let mut previous: Option<&Op> = None;
    for (at, inst) in (0..).zip(&unit.code) {
        if matches!(inst.op, Op::Label(_))
            || previous.is_none_or(|op| op.target().is_some() || !op.falls_through())
        {
            let fallen_into =
                previous.filter(|op| op.falls_through()).map(|_| blocks.len() as u32 - 1);
            blocks.push(Block { span: (at, at), predecessors: fallen_into.into_iter().collect() });
        }
        let last = blocks.len() - 1;
        blocks[last].span.1 = at;
        if let Op::Label(label) = inst.op {
            block_of_label[label as usize] = last;
        }
        previous = Some(&inst.op);
    }
    for index in 0..blocks.len() {
        if let Some(label) = unit.code[blocks[index].span.1 as usize].op.target() {
            blocks[block_of_label[label as usize]].predecessors.push(index as u32);
        }
    }
    blocks
}

/// Walks back from each read to the writes, one register at a time, as nearly all are short-lived.
pub(super) fn liveness(unit: &Unit) -> Liveness {
    let blocks = blocks(unit);
    let count = unit.wide.len();
    let mut liveness = Liveness { spans: vec![None; count], at_entry: vec![false; count] };
    let mut cover = |reg: Reg, at: u32| {
        let span = liveness.spans[reg as usize].get_or_insert((at, at));
        *span = (span.0.min(at), span.1.max(at));
    };
    let (mut written, mut exposed) = (Vec::new(), Vec::new());
    let mut last_written_in = vec![u32::MAX; count];
    for (index, block) in (0u32..).zip(&blocks) {
        for at in block.span.0..=block.span.1 {
            let inst = &unit.code[at as usize];
            for reg in inst.reads() {
                cover(reg, at);
                if last_written_in[reg as usize] != index {
                    exposed.push((reg, index));
                }
            }
            for &reg in &inst.results {
                cover(reg, at);
                last_written_in[reg as usize] = index;
                written.push((reg, index));
            }
        }
    }
    written.sort_unstable();
    exposed.sort_unstable();
    let mut visited_for = vec![Reg::MAX; blocks.len()];
    let mut pending = Vec::new();
    for (reg, start) in exposed {
        pending.push(start);
        let writes = &written[written.partition_point(|write| write.0 < reg)..];
        let writes = &writes[..writes.iter().take_while(|write| write.0 == reg).count()];
        while let Some(index) = pending.pop() {
            if std::mem::replace(&mut visited_for[index as usize], reg) == reg {
                continue;
            }
            liveness.at_entry[reg as usize] |= index == 0;
            cover(reg, blocks[index as usize].span.0);
            for &before in &blocks[index as usize].predecessors {
                cover(reg, blocks[before as usize].span.1);
                if writes.binary_search(&(reg, before)).is_err() {
                    pending.push(before);
                }
            }
        }
    }
    liveness
}
