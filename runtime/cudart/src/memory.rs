//! The program's allocations. Those that the host can touch too are the host's own memory.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ptr::NonNull;

use ldls_device::{Address, Buffer, Device};

use crate::{Answer, DEVICE_BYTES, Runtime, Status};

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

#[derive(Default)]
pub(crate) struct Allocations {
    kinds: BTreeMap<Address, Kind>,
    device_bytes: u64,
}

/// A page beyond a mapping's end is kept free, so that an overrun does not land in the next one.
fn mapped_length(size: u64) -> usize {
    size as usize + 8192
}

impl Runtime {
    pub(crate) fn free_bytes(&self) -> u64 {
        DEVICE_BYTES - self.memory.device_bytes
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
        self.memory.kinds.insert(buffer.address, kind);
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
        self.memory.kinds.insert(buffer.address, kind);
        Ok(buffer)
    }

    /// `Kind::Device` frees managed memory too, as `cudaFree` does.
    pub(crate) fn free(&mut self, address: Address, expected: Kind) -> Answer {
        let fits =
            |kind: &Kind| *kind == expected || (*kind, expected) == (Kind::Managed, Kind::Device);
        let kind = self.memory.kinds.get(&address).copied().filter(fits);
        let (kind, buffer) =
            kind.zip(self.device.buffer_at(address)).ok_or(Status::InvalidValue)?;
        self.device.free(address).or(Err(Status::InvalidValue))?;
        self.memory.kinds.remove(&address);
        match kind {
            Kind::Device => self.memory.device_bytes -= buffer.size,
            Kind::Managed | Kind::Pinned => {
                // SAFETY: `allocate` mapped exactly this, and the device no longer has it.
                _ = unsafe { libc::munmap(address as *mut _, mapped_length(buffer.size)) }
            }
            Kind::Registered => {}
        }
        Ok(())
    }

    pub(crate) fn free_all_but(&mut self, kept: &[Buffer]) -> Answer {
        let mut all = self.memory.kinds.clone();
        all.retain(|address, _| kept.iter().all(|it| it.address != *address));
        all.into_iter().try_for_each(|(address, kind)| self.free(address, kind))
    }

    /// None for memory that only the host knows. Module variables are device memory.
    pub(crate) fn kind_at(&self, address: Address) -> Option<Kind> {
        let buffer = self.device.buffer_at(address)?;
        Some(self.memory.kinds.get(&buffer.address).copied().unwrap_or(Kind::Device))
    }

    /// # Safety
    /// A pointer that is not the device's must be valid for `size` bytes.
    pub(crate) unsafe fn copy(&mut self, to: *mut u8, from: *const u8, size: usize) -> Answer {
        let on_device =
            |pointer: *const u8| ldls_cpu::DEVICE_ADDRESSES.contains(&(pointer as Address));
        // Managed and pinned memory is the host's own, so nothing else checks its bounds.
        let overruns = |at: Address| {
            self.device.buffer_at(at).is_some_and(|it| size as u64 > it.address + it.size - at)
        };
        if to.is_null() || from.is_null() || overruns(to as Address) || overruns(from as Address) {
            return Err(Status::InvalidValue.into());
        }
        // SAFETY: each use of a pointer is of one that is not the device's.
        let copied = unsafe {
            match (on_device(to), on_device(from)) {
                (true, true) => self.device.copy(to as Address, from as Address, size as u64),
                (true, false) => {
                    self.device.write(to as Address, std::slice::from_raw_parts(from, size))
                }
                (false, true) => {
                    self.device.read(from as Address, std::slice::from_raw_parts_mut(to, size))
                }
                (false, false) => {
                    to.copy_from(from, size);
                    Ok(())
                }
            }
        };
        Ok(copied.or(Err(Status::InvalidValue))?)
    }
}
