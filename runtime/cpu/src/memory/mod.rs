//! Global memory: the allocations, by address.

pub(crate) mod address;
mod bytes;
mod journal;

pub(crate) use bytes::{Bytes, Region, Span};
pub(crate) use journal::{Journal, JournalCache};
use ldls_device::{Address, Buffer, DeviceError, Object};

/// An offset in an allocation must fit one 32-bit plane.
const MAX_ALLOCATION: u64 = 1 << 32;

/// Allocations get addresses in this range, where the host has none, the same ones in every run.
pub const DEVICE_ADDRESSES: std::ops::Range<Address> = 1 << 40..1 << 46;

/// The unmapped space around an allocation, so that an overrun faults rather than hit the next.
/// The first few hundred get more than a wrapped 32-bit index can cross.
fn gap(address: Address) -> u64 {
    if address < 1 << 44 { 1 << 36 } else { 1 << 30 }
}

pub(crate) struct Allocation {
    pub address: Address,
    pub bytes: Bytes,
    name: Option<String>,
}

impl Allocation {
    pub fn buffer(&self) -> Buffer {
        Buffer { address: self.address, size: self.bytes.len() }
    }

    fn end(&self) -> Address {
        self.address + self.bytes.len()
    }

    pub fn object(&self) -> Object {
        match &self.name {
            Some(name) => Object::Global { name: name.clone(), buffer: self.buffer() },
            None => Object::Allocation(self.buffer()),
        }
    }
}

#[derive(Default)]
pub(crate) struct GlobalMemory {
    /// Sorted by address, and disjoint.
    pub allocations: Vec<Allocation>,
    /// Addresses are not reused until all have been, so that a use after free faults.
    next: Address,
}

impl GlobalMemory {
    pub fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError> {
        let bytes = Bytes::zeroed(size)?;
        let after = |end: Address| end.next_multiple_of(1 << 30) + gap(end);
        let fitting = |from: Address| {
            let mut start = from.max(DEVICE_ADDRESSES.start);
            for allocation in &self.allocations[self.index_at(start).unwrap_or(0)..] {
                if start + size + gap(start) <= allocation.address {
                    break;
                }
                start = start.max(after(allocation.end()));
            }
            Some(start).filter(|start| start + size <= DEVICE_ADDRESSES.end)
        };
        let start = fitting(self.next).or_else(|| fitting(0));
        let start = start.ok_or_else(|| {
            DeviceError::Invalid("there are too many allocations on the device".into())
        })?;
        self.next = after(start + size);
        self.insert(start, bytes)
    }

    pub fn insert(&mut self, address: Address, bytes: Bytes) -> Result<Buffer, DeviceError> {
        let position = self.allocations.partition_point(|allocation| allocation.address <= address);
        let end = address.checked_add(bytes.len().max(1)).filter(|&end| end < 1 << 57);
        let after_previous = position == 0
            || self.allocations[position - 1].end().max(self.allocations[position - 1].address + 1)
                <= address;
        let before_next = end.is_some_and(|end| {
            self.allocations.get(position).is_none_or(|next| end <= next.address)
        });
        if !after_previous || !before_next || address >> 32 <= address::FUNCTIONS.into() {
            return Err(DeviceError::Invalid(format!(
                "the address {address:#x} is not free for an allocation"
            )));
        }
        self.allocations.insert(position, Allocation { address, bytes, name: None });
        Ok(self.allocations[position].buffer())
    }

    pub fn name(&mut self, address: Address, name: &str) {
        if let Some(index) = self.index_at(address) {
            self.allocations[index].name = Some(name.into());
        }
    }

    pub fn free(&mut self, address: Address) -> Result<(), DeviceError> {
        let index =
            self.index_at(address).filter(|&index| self.allocations[index].address == address);
        let index = index.ok_or_else(|| {
            DeviceError::Invalid(format!("{address:#x} is not the start of an allocation"))
        })?;
        self.allocations.remove(index);
        Ok(())
    }

    /// The last allocation that starts at or before `address`.
    #[inline]
    pub fn index_at(&self, address: Address) -> Option<usize> {
        self.allocations.partition_point(|allocation| allocation.address <= address).checked_sub(1)
    }

    /// The allocation that a stray address most likely belongs to.
    pub fn nearest(&self, address: Address) -> Option<&Allocation> {
        let distance = |allocation: &&Allocation| {
            allocation.address.saturating_sub(address).max(address.saturating_sub(allocation.end()))
        };
        self.allocations
            .iter()
            .min_by_key(distance)
            .filter(|allocation| distance(allocation) <= gap(allocation.address) / 2)
    }

    fn range(&mut self, address: Address, size: u64) -> Result<&mut [u8], DeviceError> {
        let allocation = self.index_at(address).map(|index| &mut self.allocations[index]);
        let range = allocation.and_then(|allocation| {
            let offset = (address - allocation.address) as usize;
            allocation.bytes.as_mut_slice().get_mut(offset..)?.get_mut(..size as usize)
        });
        range.ok_or_else(|| {
            DeviceError::Invalid(format!(
                "{size} bytes at {address:#x} are not inside one allocation"
            ))
        })
    }

    pub fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError> {
        self.range(address, bytes.len() as u64).map(|range| range.copy_from_slice(bytes))
    }

    pub fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError> {
        self.range(address, bytes.len() as u64).map(|range| bytes.copy_from_slice(range))
    }

    pub fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError> {
        self.range(address, size).map(|range| range.fill(byte))
    }

    pub fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError> {
        const PIECE: u64 = 1 << 16;
        self.range(to, size)?;
        self.range(from, size)?;
        let mut buffer = vec![0; size.min(PIECE) as usize];
        let pieces = size.div_ceil(PIECE);
        for piece in 0..pieces {
            // The order keeps an overlapping copy right.
            let offset = PIECE * if to > from { pieces - 1 - piece } else { piece };
            let buffer = &mut buffer[..(size - offset).min(PIECE) as usize];
            self.read(from + offset, buffer)?;
            self.write(to + offset, buffer)?;
        }
        Ok(())
    }
}
