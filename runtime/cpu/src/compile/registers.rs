//! Gives each virtual register a place in the warp's register file, by linear scan.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::flow;
use super::unit::{Unit, Value};
use crate::kernel::Slot;

pub(super) struct Registers {
    slots: Vec<Slot>,
    constants: FxHashMap<(u64, bool), u32>,
    /// Planes in use.
    pub count: u32,
    /// The planes that must hold a value when the routine starts.
    pub presets: Vec<(u32, u32)>,
    /// The planes that may be read before they are written.
    pub uninitialized: Vec<u32>,
}

impl Registers {
    pub fn allocate(unit: &Unit) -> Self {
        let liveness = flow::liveness(unit);
        let mut order: Vec<(u32, u32, usize)> = liveness
            .spans
            .iter()
            .enumerate()
            .filter_map(|(reg, span)| span.map(|(start, end)| (start, end, reg)))
            .collect();
        order.sort_unstable();
        let mut registers = Registers {
            slots: vec![Slot::default(); unit.wide.len()],
            constants: FxHashMap::default(),
            count: 0,
            presets: Vec::new(),
            uninitialized: Vec::new(),
        };
        let mut free: [Vec<u32>; 2] = Default::default();
        let mut live = BinaryHeap::new();
        for (start, end, reg) in order {
            while let Some(&Reverse((ended, plane, wide))) = live.peek()
                && ended < start
            {
                free[usize::from(wide)].push(plane);
                live.pop();
            }
            let wide = unit.wide[reg];
            let plane = free[usize::from(wide)].pop().unwrap_or_else(|| registers.reserve(wide));
            live.push(Reverse((end, plane, wide)));
            registers.slots[reg] = Slot { plane, wide };
            if liveness.at_entry[reg] {
                registers.uninitialized.extend(plane..=plane + u32::from(wide));
            }
        }
        registers
    }

    fn reserve(&mut self, wide: bool) -> u32 {
        let plane = self.count;
        self.count += 1 + u32::from(wide);
        plane
    }

    /// Where a register or a constant is. A constant has both planes if it needs them or `wide` asks.
    pub fn slot(&mut self, value: Value, wide: bool) -> Slot {
        let constant = match value {
            Value::Reg(reg) => return self.slots[reg as usize],
            Value::Const(constant) => constant,
            Value::Stack { .. } => 0,
        };
        let wide = wide || constant >> 32 != 0;
        if let Some(&plane) = self.constants.get(&(constant, wide)) {
            return Slot { plane, wide };
        }
        let plane = self.reserve(wide);
        self.constants.insert((constant, wide), plane);
        self.presets.push((plane, constant as u32));
        if wide {
            self.presets.push((plane + 1, (constant >> 32) as u32));
        }
        Slot { plane, wide }
    }
}
