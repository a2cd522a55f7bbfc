//! The functions that the device itself provides: `printf`, `assert`, `malloc` and `free`.

use ldls_device::FaultKind;

use super::access::{Addresses, locate, next_span};
use super::lanes::{LaneAccess, Plane, lanes};
use super::simd::Portable;
use super::{Context, Flow, Halt, printf};
use crate::ir::Builtin;
use crate::memory::address;

/// The bytes that `malloc` can hand out over a device's life. `free` returns none, so that no two
/// threads are ever given the same memory.
pub(crate) const HEAP_BYTES: u64 = 256 << 20;
const HEAP_ALIGNMENT: u64 = 16;
/// What one core prints in a launch beyond this is dropped, as a GPU drops it.
const MAX_OUTPUT: usize = 1 << 20;

impl Context<'_, '_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, registers: &mut [Plane]) -> Flow {
        let detail = self.detail();
        for lane in lanes(self.path.mask) {
            let argument = |index: usize| registers.read(detail.sources[index], lane);
            let byte = |address: u64| self.byte_at(address, lane);
            let result = match builtin {
                Builtin::Printf if self.worker.printed_bytes < MAX_OUTPUT => {
                    let (text, conversions) = printf::format(&byte, argument(0), argument(1));
                    self.worker.printed_bytes += text.len();
                    self.block.output += &text;
                    conversions
                }
                Builtin::AssertFail => {
                    return Err(
                        self.fault(FaultKind::Assertion(printf::string(&byte, argument(0))), lane)
                    );
                }
                Builtin::Malloc => self.malloc(argument(0))?,
                Builtin::Printf | Builtin::Free => 0,
            };
            registers.write(detail.results[0], lane, result);
        }
        Ok(())
    }

    fn byte_at(&self, address: u64, lane: usize) -> Option<u8> {
        let (low, high) = (address as u32, (address >> 32) as u32);
        if high == address::LOCAL {
            return Some((self.warp.stack.get(low as usize / 4)?.0[lane] >> (low % 4 * 8)) as u8);
        }
        let (_, region) = locate(self.memory(&self.block.cluster), address)?;
        let span = region.span(Portable, &Plane::splat(low), &Plane::splat(high), 1, 1);
        (span.mask() != 0).then(|| span.load(Portable, 0).0[0] as u8)
    }

    /// The heap's first word counts the bytes handed out, so that undoing a launch undoes that too.
    fn malloc(&mut self, size: u64) -> Flow<u64> {
        if self.pass.parallel && !self.grid.launch.independent_blocks {
            return Err(Box::new(Halt::NeedsOneCore));
        }
        let heap = self.grid.facilities.heap;
        let counter =
            Addresses { low: Plane::splat(heap as u32), high: Plane::splat((heap >> 32) as u32) };
        let Some((Some(object), span)) =
            next_span(Portable, self.memory(&self.block.cluster), &counter, 8, 1)
        else {
            return Ok(0);
        };
        self.pass.before_write(Portable, self.worker, self.grid.allocation(object), &span)?;
        let size = size.clamp(1, HEAP_BYTES).next_multiple_of(HEAP_ALIGNMENT);
        let (before, after) = span.update(0, true, |used| {
            if used < (HEAP_BYTES - size).saturating_sub(HEAP_ALIGNMENT) {
                used + size
            } else {
                used
            }
        });
        Ok(if before == after { 0 } else { heap + HEAP_ALIGNMENT + before })
    }
}
