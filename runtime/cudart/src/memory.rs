//! The program's allocations. Those that the host can touch too are the host's own memory.
//!
//! Freed ones stay for a while, so that a later use is reported with its free.

#![allow(unsafe_code)]

use std::collections::{BTreeMap, VecDeque};
use std::ptr::NonNull;
use std::sync::Arc;

use ldls_cpu::Usage;
use ldls_device::{Address, Buffer, Device};
use ldls_evidence::Actor;

use crate::streams::uses::{Past, Use};
use crate::{Answer, DEVICE_BYTES, Runtime, Status, host};

const KEPT_BUFFERS: usize = 256;
const KEPT_BYTES: u64 = 256 << 20;

/// As `Kind` in `api/core.h`, where 0 is any other memory of the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Device = 1,
    Managed = 2,
    Pinned = 3,
    Registered = 4,
}

impl Kind {
    pub fn from_code(code: i32) -> Answer<Self> {
        let kinds = [Kind::Device, Kind::Managed, Kind::Pinned, Kind::Registered];
        Ok(kinds.into_iter().find(|&kind| kind as i32 == code).ok_or(Status::InvalidValue)?)
    }
}

#[derive(Clone, Copy)]
struct Allocation {
    kind: Kind,
    is_stream_ordered: bool,
    /// Each launch of a graph allocates it again.
    is_of_graph: bool,
    is_freed: bool,
}

#[derive(Default)]
pub(crate) struct Allocations {
    all: BTreeMap<Address, Allocation>,
    /// The oldest first.
    freed: VecDeque<(Buffer, Kind)>,
    device_bytes: u64,
}

impl Allocations {
    pub fn is_stream_ordered(&self, address: Address) -> bool {
        self.all.get(&address).is_some_and(|it| it.is_stream_ordered)
    }

    pub fn has_freed_host_memory(&self) -> bool {
        self.freed.iter().any(|it| it.1 != Kind::Device)
    }

    pub fn revive(&mut self, buffer: Buffer) {
        if let Some(allocation) = self.all.get_mut(&buffer.address).filter(|it| it.is_freed) {
            allocation.is_freed = false;
            self.device_bytes += buffer.size;
        }
    }
}

/// A page beyond a mapping's end is kept free, so that an overrun does not land in the next one.
fn mapped_length(size: u64) -> usize {
    size as usize + 8192
}

impl Runtime {
    pub(crate) fn free_bytes(&self) -> u64 {
        DEVICE_BYTES.saturating_sub(self.memory.device_bytes)
    }

    pub(crate) fn graph_bytes(&self) -> u64 {
        let live = self.memory.all.iter().filter(|it| it.1.is_of_graph && !it.1.is_freed);
        live.filter_map(|it| self.device.buffer_at(*it.0)).map(|it| it.size).sum()
    }

    pub(crate) fn allocate(&mut self, size: u64, kind: Kind) -> Answer<Buffer> {
        if size > if kind == Kind::Device { self.free_bytes() } else { DEVICE_BYTES } {
            return Err(Status::MemoryAllocation.into());
        }
        if kind != Kind::Device {
            let (access, flags) =
                (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
            // SAFETY: a new anonymous mapping disturbs nothing.
            let start = unsafe {
                libc::mmap(std::ptr::null_mut(), mapped_length(size), access, flags, -1, 0)
            };
            let start = NonNull::new(start.cast())
                .filter(|_| start != libc::MAP_FAILED)
                .ok_or(Status::MemoryAllocation)?;
            // SAFETY: `free` unmaps it only after the device has let go of it.
            return unsafe { self.map(start, size, kind) };
        }
        let buffer = self.device.allocate(size).or(Err(Status::MemoryAllocation))?;
        self.memory.device_bytes += size;
        self.adopt(buffer, kind);
        Ok(buffer)
    }

    fn adopt(&mut self, buffer: Buffer, kind: Kind) {
        let allocation =
            Allocation { kind, is_stream_ordered: false, is_of_graph: false, is_freed: false };
        self.memory.all.insert(buffer.address, allocation);
        self.ledger.open(buffer.address, self.sites.here(), None);
    }

    pub(crate) fn allocate_in_order(&mut self, size: u64, is_of_graph: bool) -> Answer<Buffer> {
        let buffer = self.allocate(size, Kind::Device)?;
        let entry = self.memory.all.entry(buffer.address);
        entry.and_modify(|it| (it.is_stream_ordered, it.is_of_graph) = (true, is_of_graph));
        Ok(buffer)
    }

    /// # Safety
    /// The memory must stay valid until it is freed here. A program that changes it while a kernel
    /// runs races with that kernel, as it would on a GPU.
    pub(crate) unsafe fn map(
        &mut self,
        start: NonNull<u8>,
        size: u64,
        kind: Kind,
    ) -> Answer<Buffer> {
        // SAFETY: passed on to the caller.
        let buffer = unsafe { self.device.map_host_memory(start, size) }
            .or(Err(Status::AlreadyRegistered))?;
        self.adopt(buffer, kind);
        host::watch(buffer);
        Ok(buffer)
    }

    /// `Kind::Device` stands for managed memory too, as it does to `cudaFree`.
    pub(crate) fn freeable(&self, address: Address, expected: Kind) -> Answer<Buffer> {
        let fits = |it: &Allocation| {
            (it.kind == expected || (it.kind, expected) == (Kind::Managed, Kind::Device))
                && (!it.is_freed || it.is_of_graph)
        };
        let is_known = self.memory.all.get(&address).is_some_and(fits);
        Ok(self.device.buffer_at(address).filter(|_| is_known).ok_or(Status::InvalidValue)?)
    }

    pub(crate) fn free(&mut self, address: Address, expected: Kind) -> Answer {
        let buffer = self.freeable(address, expected)?;
        let own = Use { actor: Actor::Free, ..self.host_use(None, Usage::Write) };
        self.ledger.free(buffer, Arc::new(own), Past::of(&self.threads.current().clock));
        self.retire(buffer)
    }

    pub(crate) fn retire(&mut self, buffer: Buffer) -> Answer {
        let Allocations { all, freed, device_bytes } = &mut self.memory;
        let Some(allocation) = all.get_mut(&buffer.address).filter(|it| !it.is_freed) else {
            return Ok(());
        };
        allocation.is_freed = true;
        match allocation.kind {
            Kind::Registered => return self.release(buffer, Kind::Registered),
            Kind::Device => *device_bytes -= buffer.size,
            Kind::Managed | Kind::Pinned => {}
        }
        freed.extend((!allocation.is_of_graph).then_some((buffer, allocation.kind)));
        while let Allocations { freed, .. } = &mut self.memory
            && (freed.len() > KEPT_BUFFERS
                || freed.iter().map(|it| it.0.size).sum::<u64>() > KEPT_BYTES)
            && let Some((oldest, kind)) = freed.pop_front()
        {
            self.release(oldest, kind)?;
        }
        Ok(())
    }

    fn release(&mut self, buffer: Buffer, kind: Kind) -> Answer {
        self.device.free(buffer.address).or(Err(Status::InvalidValue))?;
        self.memory.all.remove(&buffer.address);
        self.ledger.close(buffer.address);
        if matches!(kind, Kind::Managed | Kind::Pinned) {
            // SAFETY: `allocate` mapped exactly this, and the device no longer has it.
            unsafe { libc::munmap(buffer.address as *mut _, mapped_length(buffer.size)) };
        }
        Ok(())
    }

    pub(crate) fn free_all_but(&mut self, kept: &[Buffer]) -> Answer {
        self.memory.freed.clear();
        self.memory.device_bytes = 0;
        for (address, Allocation { kind, .. }) in self.memory.all.clone() {
            let buffer = self.device.buffer_at(address).filter(|it| !kept.contains(it));
            buffer.into_iter().try_for_each(|it| self.release(it, kind))?;
        }
        Ok(())
    }

    /// None for memory that only the host knows. Module variables are device memory.
    pub(crate) fn kind_at(&self, address: Address) -> Option<Kind> {
        let buffer = self.device.buffer_at(address)?;
        Some(self.memory.all.get(&buffer.address).map_or(Kind::Device, |it| it.kind))
    }
}
