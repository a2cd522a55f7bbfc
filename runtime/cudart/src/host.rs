//! The host's own accesses to memory that the device can use too, as `api/host.c` tells of them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ldls_cpu::Usage;
use ldls_device::{Address, Buffer};
use ldls_evidence::{Actor, StreamName};

use crate::Runtime;
use crate::streams::ledger::pages_at;
use crate::streams::uses::{Past, Use};

const GRANULE_SHIFT: u32 = 16;
const GRANULES: usize = 1 << 20;

/// Lets the hooks pass over nearly every access without a call. As in `api/host.c`.
#[repr(C)]
pub(crate) struct Watch {
    /// Some access could race.
    is_busy: AtomicBool,
    has_several_threads: AtomicBool,
    /// By a few bits of the address, whether such memory has been there.
    granules: [AtomicBool; GRANULES],
}

#[allow(unsafe_code)]
// SAFETY: the name has ldls's prefix, so no other symbol has it.
#[unsafe(export_name = "ldls_cuda_watch")]
static WATCH: Watch = Watch {
    is_busy: AtomicBool::new(false),
    has_several_threads: AtomicBool::new(false),
    granules: [const { AtomicBool::new(false) }; GRANULES],
};

pub(crate) fn watch(buffer: Buffer) {
    let granules =
        buffer.address >> GRANULE_SHIFT..=(buffer.address + buffer.size) >> GRANULE_SHIFT;
    granules.for_each(|it| WATCH.granules[it as usize % GRANULES].store(true, Relaxed));
}

/// The ranges of the host's ordinary memory that graphs have copied from or to. They are disjoint.
#[derive(Default)]
pub(crate) struct Pageable(BTreeMap<Address, Buffer>);

impl Pageable {
    fn at(&self, address: Address) -> Option<Buffer> {
        let (_, buffer) = self.0.range(..=address).next_back()?;
        (address < buffer.address + buffer.size).then_some(*buffer)
    }

    pub fn watch(&mut self, range: Range<Address>) -> Buffer {
        let address = self.at(range.start).map_or(range.start, |it| it.address);
        let met = Vec::from_iter(self.0.range(address..range.end).map(|it| *it.1));
        let end = met.iter().map(|it| it.address + it.size).fold(range.end, u64::max);
        met.iter().for_each(|it| _ = self.0.remove(&it.address));
        let buffer = Buffer { address, size: end - address };
        self.0.insert(address, buffer);
        watch(buffer);
        buffer
    }
}

impl Runtime {
    pub(crate) fn update_watch(&mut self) {
        let is_idle = !self.threads.are_several
            && !self.memory.has_freed_host_memory()
            && self.threads.current().clock.includes(&self.order.all);
        WATCH.is_busy.store(!is_idle, Relaxed);
        WATCH.has_several_threads.store(self.threads.are_several, Relaxed);
    }

    /// What the present thread does by itself, outside any stream.
    pub(crate) fn host_use(&mut self, instruction: Option<usize>, usage: Usage) -> Use {
        let site = match instruction {
            Some(address) => self.sites.of_instruction(address),
            None => self.sites.here(),
        };
        let thread = self.threads.current();
        let (actor, stream) = match &thread.callback_of {
            Some(stream) => (Actor::Callback, stream.clone()),
            None => (Actor::Host, Arc::new(StreamName::None)),
        };
        Use { usage, ..Use::new(thread.moment(&mut self.order.chains), actor, stream, site) }
    }

    pub(crate) fn host_access(
        &mut self,
        at: Address,
        size: u64,
        instruction: usize,
        writes: bool,
        is_atomic: bool,
    ) {
        let Some(buffer) = self.device.buffer_at(at).or_else(|| self.pageable.at(at)) else {
            return;
        };
        let key = (instruction, writes);
        let own = self.threads.current().uses.get(&key).cloned().unwrap_or_else(|| {
            let usage = match (is_atomic, writes) {
                (false, false) => Usage::Read,
                (false, true) => Usage::Write,
                (true, false) => Usage::Poll,
                (true, true) => Usage::Signal,
            };
            let own = Arc::new(self.host_use(Some(instruction), usage));
            self.threads.current().uses.entry(key).or_insert(own).clone()
        });
        self.queue.changes += u64::from(writes);
        // With one thread, all later work comes after the access.
        let is_kept = self.threads.are_several || !self.queue.is_empty();
        let pages = pages_at(buffer, at..at.saturating_add(size).min(buffer.address + buffer.size));
        let thread = self.threads.current();
        let news = self.ledger.touch(buffer, &own, Past::of(&thread.clock), pages, is_kept);
        thread.clock.join(&news);
        for race in &mut self.ledger.races {
            race.sides[1].call = self.sites.here().location.clone();
        }
    }
}
