//! The boxes of tensor maps that no host code made. A first run moves nothing and counts no bytes; it
//! shows where the boxes start, and how many bytes each `mbarrier` expects of them.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::grid::Grid;
use crate::ir::MbarrierOp;
use crate::memory::address;
use crate::monitor::Gate;

/// The bytes of a box, by the address of its map.
pub(crate) type Boxes = FxHashMap<u64, u32>;

#[derive(Default)]
struct Account {
    expected: i64,
    /// How many boxes of each map.
    boxes: BTreeMap<u64, i64>,
}

#[derive(Default)]
pub(crate) struct Survey {
    starts: BTreeMap<u64, BTreeSet<u32>>,
    accounts: BTreeMap<Gate, Account>,
}

impl Survey {
    pub(super) fn note_copy(&mut self, map: u64, shared: u32, gate: Option<Gate>) {
        self.starts.entry(map).or_default().insert(shared % (1 << address::RANK_SHIFT));
        if let Some(gate) = gate {
            *self.accounts.entry(gate).or_default().boxes.entry(map).or_default() += 1;
        }
    }

    pub(super) fn note_bytes(&mut self, gate: Gate, op: MbarrierOp, bytes: u64) {
        self.accounts.entry(gate).or_default().expected += match op {
            MbarrierOp::ExpectBytes => bytes as i64,
            MbarrierOp::CompleteBytes => -(bytes as i64),
            _ => 0,
        };
    }

    /// A box reaches no further than the next box or `mbarrier`. Within that room, the boxes of one
    /// `mbarrier` share what it expects, the one with least room first.
    pub fn boxes(&self, grid: &Grid) -> Boxes {
        let gates = self.accounts.keys().filter_map(|gate| gate.address);
        let ends = grid
            .kernel
            .shared
            .iter()
            .zip(&grid.shared)
            .map(|(it, place)| it.address + place.size as u32);
        let marks =
            BTreeSet::from_iter(self.starts.values().flatten().copied().chain(gates).chain(ends));
        let room = |start: &u32| marks.range(start + 1..).next().map_or(0, |next| next - start);
        let rooms = self
            .starts
            .iter()
            .map(|(&map, starts)| (map, starts.iter().map(room).min().unwrap_or(0) / 16 * 16));
        let (mut boxes, mut settled) = (Boxes::from_iter(rooms), BTreeSet::new());
        for account in self.accounts.values() {
            let mut maps = Vec::from_iter(account.boxes.iter());
            maps.sort_by_key(|(map, _)| (!settled.contains(*map), boxes[*map]));
            let (mut bytes, mut count) = (account.expected, account.boxes.values().sum::<i64>());
            let mut spare =
                maps.iter().map(|(map, count)| i64::from(boxes[*map]) * **count).sum::<i64>()
                    - bytes;
            for (map, &own) in maps {
                let room = i64::from(boxes[map]);
                let size = if settled.insert(*map) && spare > 0 {
                    room.min(bytes / count).max(0) / 16 * 16
                } else {
                    room
                };
                (bytes, count, spare) =
                    (bytes - size * own, count - own, spare - (room - size) * own);
                boxes.insert(*map, size as u32);
            }
        }
        boxes
    }
}
