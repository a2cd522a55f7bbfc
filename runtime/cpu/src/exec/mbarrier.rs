//! An `mbarrier`: a word of shared memory that counts arrivals and bytes, phase after phase.
//! PTX ISA, "mbarrier": "Contents of the mbarrier object", "Phase Completion" and "test_wait/try_wait".

use ldls_device::FaultKind;

use super::access::{Addresses, next_span};
use super::block::Stall;
use super::lanes::{LaneAccess, Mask, Plane, lanes};
use super::simd::Portable;
use super::{Context, Flow};
use crate::ir::{MbarrierOp, Queue, Scope, Strength};
use crate::memory::address;
use crate::monitor::{AccessKind, Event, Gate, Passing};

const COUNT_BITS: u32 = 20;
pub(crate) const MAX_COUNT: u64 = (1 << COUNT_BITS) - 1;
/// A GPU keeps the parity alone. The further bits tell that a token is stale.
const PHASES: u64 = 8;

/// In this order in its word, from the lowest bits. A token is a copy of the word.
#[derive(Clone, Copy)]
struct State {
    pending: u64,
    expected: u64,
    /// Expected and not yet delivered; negative if they came first.
    bytes: i64,
    phase: u64,
}

impl State {
    fn of(word: u64) -> Self {
        let bytes = (word << 3) as i64 >> (2 * COUNT_BITS + 3);
        State {
            pending: word & MAX_COUNT,
            expected: word >> COUNT_BITS & MAX_COUNT,
            bytes,
            phase: word >> 61,
        }
    }

    fn word(self) -> u64 {
        let bytes = self.bytes as u64 & (2 * MAX_COUNT + 1);
        self.pending | self.expected << COUNT_BITS | bytes << (2 * COUNT_BITS) | self.phase << 61
    }

    /// Why a wait for this phase does not end, and how likely that is to be the first fault.
    fn obstacle(self, token: Option<u64>) -> (u8, String) {
        let State { pending, expected, bytes, phase } = self;
        let age = token.map_or(0, |token| (phase + PHASES - State::of(token).phase) % PHASES);
        match () {
            _ if expected == 0 => {
                (Stall::CAUSE, "it waits on an mbarrier that was never initialised".into())
            }
            _ if age > 0 => (
                Stall::CAUSE,
                format!(
                    "it waits with a token from {age} phases ago; a token is good for one more phase only"
                ),
            ),
            _ if pending == 0 && bytes > 0 => (
                Stall::CAUSE,
                format!(
                    "it waits on an mbarrier that expects {bytes} more bytes than its copies bring"
                ),
            ),
            _ if pending == 0 => (
                Stall::CAUSE,
                format!(
                    "it waits on an mbarrier whose copies bring {} more bytes than it expects",
                    -bytes
                ),
            ),
            _ => (
                if pending < expected { Stall::SUSPECT } else { Stall::CONSEQUENCE },
                format!(
                    "it waits for the phase of parity {} of an mbarrier that has had {} of its {expected} arrivals, \
                     and gets no more; check the count, and the parity that is waited for",
                    phase % 2,
                    expected.saturating_sub(pending)
                ),
            ),
        }
    }
}

impl Context<'_, '_> {
    pub(super) fn mbarrier(&mut self, op: MbarrierOp, registers: &mut [Plane]) -> Flow {
        let detail = self.detail();
        let mut remaining = self.path.mask;
        while remaining != 0 {
            let operands = |lane| [0, 1].map(|at| registers.read(detail.sources[at], lane));
            let [address, operand] = operands(remaining.trailing_zeros() as usize);
            // Those that test together get one answer. Those that count do so in turn.
            let mask = match op {
                MbarrierOp::Test { .. } => {
                    let alike =
                        lanes(remaining).filter(|&lane| operands(lane) == [address, operand]);
                    alike.fold(0, |mask, lane| mask | 1 << lane)
                }
                _ => remaining & remaining.wrapping_neg(),
            };
            let answer = self.on_mbarrier(op, address, operand, mask)?;
            for &result in &detail.results {
                lanes(mask).for_each(|lane| registers.write(result, lane, answer));
            }
            remaining &= !mask;
        }
        Ok(())
    }

    pub(super) fn gate_at(&self, address: u64) -> Gate {
        let own = address as u32 % (1 << address::RANK_SHIFT);
        Gate { block: self.owner_of(address), address: Some(own) }
    }

    /// Gives the answer of a test, or else the token.
    pub(super) fn on_mbarrier(
        &mut self,
        op: MbarrierOp,
        address: u64,
        operand: u64,
        mask: Mask,
    ) -> Flow<u64> {
        let (addresses, lane) = (Addresses::splat(address), mask.trailing_zeros() as usize);
        let cluster = self.block.cluster.clone();
        let found = next_span(Portable, self.memory(&cluster), &addresses, 8, mask);
        let Some((Some(object), span)) =
            found.filter(|_| (address >> 32) as u32 == address::SHARED)
        else {
            return Err(self.bad_access(&addresses, 8, mask, true));
        };
        let (gate, first) = (self.gate_at(address), self.thread(0));
        let word = span.update(lane, false, |word| word).0;
        let (mut state, count) = (State::of(word), operand & u64::from(u32::MAX));
        if let MbarrierOp::Test { by_parity, .. } = op
            && state.phase % 2 == if by_parity { operand } else { State::of(operand).phase } % 2
        {
            let (rank, _) = state.obstacle((!by_parity).then_some(operand));
            self.stall(lane, rank, || state.obstacle((!by_parity).then_some(operand)).1);
            return Ok(0);
        }
        let atomic = Strength::Atomic { scope: Scope::Device, acquire: false, release: false };
        let (kind, strength) = match op {
            MbarrierOp::Init => (AccessKind::Write, Strength::Weak),
            MbarrierOp::Test { .. } => (AccessKind::AtomicRead, atomic),
            _ => (AccessKind::AtomicWrite, atomic),
        };
        let event: Event = self.event(object, &span, kind, strength);
        if let Some(exact) = self.worker.observer.access(Portable, &mut self.block.sets, &event) {
            exact.touch(&event, &[Plane::splat(count as u32), Plane::ZERO]);
        }
        let point = self.path.point();
        let order =
            |is_ordered| if is_ordered { Passing::Ordered } else { Passing::Relaxed(point) };
        let mut arrivals = 0;
        match op {
            MbarrierOp::Test { acquires, .. } => {
                self.worker.observer.pass(gate, first, mask, order(acquires));
                return Ok(1);
            }
            MbarrierOp::Init if !(1..=MAX_COUNT).contains(&count) => {
                let cause =
                    format!("an mbarrier counts 1 to {MAX_COUNT} arrivals, and not {count}");
                return Err(self.fault(FaultKind::Other(cause), lane));
            }
            MbarrierOp::Init => {
                state = State { pending: count, expected: count, bytes: 0, phase: 0 }
            }
            MbarrierOp::Arrive { releases, drops } => {
                self.worker.observer.arrive(gate, first, mask, order(releases));
                state.expected = state.expected.saturating_sub(if drops { count } else { 0 });
                arrivals = count;
            }
            MbarrierOp::ArriveForCopies { counts } => {
                self.worker.observer.hand_over_copies(&mut self.block.sets, first, mask);
                self.worker.observer.arrive(gate, first, mask, Passing::Completed(Queue::Copies));
                arrivals = counts.into();
            }
            MbarrierOp::ExpectBytes => state.bytes += count as i64,
            MbarrierOp::CompleteBytes => {
                self.worker.observer.arrive(
                    gate,
                    first,
                    mask,
                    Passing::Completed(Queue::Signalled),
                );
                state.bytes -= count as i64;
            }
        }
        if let Some(survey) = &mut self.worker.survey {
            state.bytes = 0;
            survey.note_bytes(gate, op, count);
        }
        if arrivals > state.pending && State::of(word).expected != 0 {
            let cause = match state.pending {
                0 => state.obstacle(None).1.replace("it waits on", "it arrives once too often at"),
                pending => format!(
                    "it arrives {arrivals} times at an mbarrier that waits for only {pending} more"
                ),
            };
            return Err(self.fault(FaultKind::Deadlock(cause), lane));
        }
        state.pending = state.pending.saturating_sub(arrivals);
        if state.pending == 0 && state.bytes == 0 && State::of(word).expected != 0 {
            state = State { pending: state.expected, phase: (state.phase + 1) % PHASES, ..state };
            self.worker.observer.complete_phase(gate);
        }
        span.update(lane, false, |_| state.word());
        self.block.activity.progressed = true;
        Ok(word)
    }
}
