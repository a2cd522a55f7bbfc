//! Copies and memsets, and which of them the host waits for. CUDA Runtime API, "API synchronization
//! behavior".

#![allow(unsafe_code)]

use std::sync::Arc;

use ldls_cpu::{DEVICE_ADDRESSES, Usage};
use ldls_device::{Address, Device};
use ldls_evidence::{Actor, StreamName};

use crate::memory::Kind;
use crate::streams::ledger::pages_at;
use crate::streams::uses::{Past, Use};
use crate::{Answer, Runtime, Status};

/// As in `api/core.h`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Rows {
    start: Address,
    pitch: u64,
    slice_pitch: u64,
}

/// Bytes in a row, rows in a slice, and slices. None is zero.
pub(crate) type Extent = [u64; 3];

impl Rows {
    fn starts(self, [_, height, depth]: Extent) -> impl Iterator<Item = Address> {
        (0..depth).flat_map(move |slice| {
            (0..height).map(move |row| self.start + slice * self.slice_pitch + row * self.pitch)
        })
    }

    fn end(self, [width, height, depth]: Extent) -> Option<Address> {
        let slices = self.slice_pitch.checked_mul(depth - 1)?;
        let parts = [slices, self.pitch.checked_mul(height - 1)?, width];
        parts.into_iter().try_fold(self.start, u64::checked_add)
    }
}

#[derive(Clone)]
pub(crate) enum Source {
    Rows(Rows),
    /// What pageable memory held when the copy was asked for.
    Staged(Arc<[u8]>),
    Pattern([u8; 4]),
}

#[derive(Clone)]
pub(crate) struct Transfer {
    to: Rows,
    from: Source,
    extent: Extent,
    pub actor: Actor,
    /// The call returns only when it is done.
    pub is_awaited: bool,
}

impl Runtime {
    /// # Safety
    /// Rows that are not the device's must be valid whenever the transfer is made.
    pub(crate) unsafe fn transfer_of(
        &self,
        to: Rows,
        from: Source,
        extent: Extent,
        is_async: bool,
    ) -> Answer<Transfer> {
        let kind_of = |rows: Rows| {
            let end = rows.end(extent)?;
            match self.device.buffer_at(rows.start) {
                Some(buffer) => {
                    (end <= buffer.address + buffer.size).then(|| self.kind_at(rows.start))
                }
                None => {
                    (rows.start != 0 && !DEVICE_ADDRESSES.contains(&rows.start)).then_some(None)
                }
            }
        };
        let target = kind_of(to).ok_or(Status::InvalidValue)?;
        let is_host = |kind| !matches!(kind, Some(Kind::Device | Kind::Managed));
        let (actor, is_awaited) = match from {
            Source::Rows(rows) => match (kind_of(rows).ok_or(Status::InvalidValue)?, target) {
                (source, _) if target.is_none() || is_host(source) && is_host(target) => {
                    (Actor::Copy, true)
                }
                (None, Some(Kind::Device)) if !is_async => (Actor::StagedCopy, false),
                (Some(Kind::Device), Some(Kind::Device)) => (Actor::Copy, false),
                _ => (Actor::Copy, !is_async),
            },
            _ => (Actor::Memset, target.ok_or(Status::InvalidValue)? != Kind::Device && !is_async),
        };
        Ok(Transfer { to, from, extent, actor, is_awaited })
    }

    /// Lets the program reuse a pageable source although the copy has to wait.
    pub(crate) fn stage(&self, transfer: &mut Transfer) {
        if let Source::Rows(rows) = transfer.from
            && !transfer.is_awaited
            && self.kind_at(rows.start).is_none()
        {
            // SAFETY: `transfer_of` was promised this.
            let row = |at| unsafe {
                std::slice::from_raw_parts(at as *const u8, transfer.extent[0] as usize)
            };
            transfer.from =
                Source::Staged(rows.starts(transfer.extent).flat_map(row).copied().collect());
        }
    }

    /// `own` has all but the usage.
    pub(crate) fn transfer(&mut self, transfer: &Transfer, own: &Use, past: Past) -> Answer {
        let Transfer { to, ref from, extent, .. } = *transfer;
        let width = extent[0];
        let read = if let Source::Rows(rows) = from { Some((*rows, Usage::Read)) } else { None };
        for (rows, usage) in read.into_iter().chain([(to, Usage::Write)]) {
            // A copy in a stream is done with pageable memory when its call returns.
            let pageable =
                rows.end(extent).filter(|_| matches!(*own.stream, StreamName::Graph { .. }));
            let buffer = self.device.buffer_at(rows.start);
            if let Some(buffer) =
                buffer.or_else(|| Some(self.pageable.watch(rows.start..pageable?)))
            {
                let pages = rows.starts(extent).flat_map(|at| pages_at(buffer, at..at + width));
                self.ledger.touch(
                    buffer,
                    &Arc::new(Use { usage, ..own.clone() }),
                    past,
                    pages,
                    true,
                );
            }
        }
        let mut targets = to.starts(extent);
        let made = match from {
            &Source::Pattern([byte, ref rest @ ..]) if *rest == [byte; 3] => {
                targets.try_for_each(|at| self.device.fill(at, byte, width))
            }
            Source::Pattern(bytes) => {
                let row = Vec::from_iter(bytes.iter().copied().cycle().take(width as usize));
                targets.try_for_each(|at| self.device.write(at, &row))
            }
            Source::Staged(bytes) => targets
                .zip(bytes.chunks(width as usize))
                .try_for_each(|(at, row)| self.device.write(at, row)),
            Source::Rows(rows) => targets.zip(rows.starts(extent)).try_for_each(|(to, from)| {
                let size = width as usize;
                // SAFETY: each pointer is one that is not the device's, as `transfer_of` was promised.
                unsafe {
                    match [to, from].map(|it| DEVICE_ADDRESSES.contains(&it)) {
                        [true, true] => self.device.copy(to, from, width),
                        [true, false] => {
                            self.device.write(to, std::slice::from_raw_parts(from as _, size))
                        }
                        [false, true] => {
                            self.device.read(from, std::slice::from_raw_parts_mut(to as _, size))
                        }
                        [false, false] => {
                            (to as *mut u8).copy_from(from as _, size);
                            Ok(())
                        }
                    }
                }
            }),
        };
        Ok(made.or(Err(Status::InvalidValue))?)
    }
}
