//! Moves first wishes until all that the host computes from them is a plausible size. An output
//! height of `(height - kernel) / stride` needs a small kernel, and a product of six extents needs
//! small extents. The arithmetic is beyond the solver, so this is a descent on plain values.

use super::choose::{Pins, substitution};
use ldls_model::{Atom, Term};

/// Index arithmetic in 32 bits has room to spare below this.
const LARGEST: i128 = 1 << 22;
const MAX_MOVES: usize = 16;

/// How far a value is from plausible, in powers of two.
fn penalty(value: Option<i128>) -> u32 {
    match value {
        Some(value @ ..=0) => 16 + 2 * (1 - value).ilog2(),
        Some(value) if value > LARGEST => 1 + (value / LARGEST).ilog2(),
        _ => 0,
    }
}

/// `values` has a wish for every open atom, and `is_extent` says which may move.
pub(super) fn adjust(derived: &[&Term], values: &mut Pins, is_extent: &dyn Fn(&Atom) -> bool) {
    let total = |values: &Pins| -> u32 {
        let mut pinned = substitution(values);
        derived.iter().map(|term| penalty(pinned.term(term).as_int())).sum()
    };
    let is_used = |atom: &Atom| is_extent(atom) && derived.iter().any(|term| term.mentions(atom));
    let movable: Vec<usize> = (0..values.len()).filter(|&at| is_used(&values[at].0)).collect();
    let mut current = total(values);
    for _ in 0..MAX_MOVES {
        if current == 0 {
            return;
        }
        let moves = movable.iter().flat_map(|&at| {
            let value = values[at].1;
            [value / 4, value / 32, 4 * value, 1].map(|to| (at, to.max(1)))
        });
        let scored = moves.map(|(at, to)| {
            let mut moved = values.clone();
            moved[at].1 = to;
            (total(&moved), at, to)
        });
        let Some((score, at, to)) = scored.min_by_key(|it| it.0).filter(|it| it.0 < current) else {
            return;
        };
        (current, values[at].1) = (score, to);
    }
}
