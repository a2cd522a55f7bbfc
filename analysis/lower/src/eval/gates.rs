//! Arrivals and waits at mbarriers, numbered barriers and the cluster's barrier. Whether they add up
//! to phases is for the solver to check. PTX ISA, "mbarrier", "bar" and "barrier.cluster".

use super::evaluator::Evaluator;
use super::layout::{Extent, OTHERS};
use super::spmd::Manner;
use crate::digest::digest;
use crate::sema::{Level, Place};
use ldls_model::{AccessKind, GapKind, Gate, Home, Range, Role, Step, SyncKind, Tally, Term};
use ldls_syntax::ast::Span;

/// A token is a turn, plus this for each channel up to its own.
const TOKENS_PER_CHANNEL: i128 = 1 << 40;

/// A barrier, as one instruction names it.
pub struct Door {
    /// `None` in the pass that first meets the instruction.
    pub channel: Option<usize>,
    position: Term,
    group: Term,
    span: Span,
}

fn token_base(channel: usize) -> i128 {
    (channel as i128 + 1) * TOKENS_PER_CHANNEL
}

impl Evaluator<'_> {
    /// `index` tells apart the instructions of one statement.
    pub fn door(
        &mut self,
        home: Home,
        at: &Term,
        limit: Option<i128>,
        (span, index): (Span, usize),
    ) -> Door {
        let threads = self.grid().map(|grid| grid.coordinates(Level::Block).clone());
        let is_own = |part: &&(ldls_model::Monomial, i128)| {
            let factor = Term::product(&part.0);
            let mut axes = threads.iter().flatten().filter_map(Term::as_atom);
            !factor.has(Role::Counter) && axes.any(|axis| factor.mentions(axis))
        };
        let group = Term::from_parts(at.parts().iter().filter(is_own).cloned().collect(), 0);
        let (position, site) = (at - &group, digest((span, index, self.activation().route)));
        if !self.is_trial() && !self.path.is_dead() {
            let extent = Extent::new(home, &position, limit);
            let known = self.spmd.foresight.asynchrony.gates.entry(site);
            known.and_modify(|known| known.absorb(&extent)).or_insert(extent);
        }
        self.note_hand_over();
        Door { channel: self.spmd.layout.channel_at.get(&site).copied(), position, group, span }
    }

    /// Its home, its offset there and the size of that variable.
    fn locate_mbarrier(
        &mut self,
        place: &Place,
        kind: AccessKind,
    ) -> Option<(Home, Term, Option<i128>)> {
        self.touch(place, &Term::int(8), &Manner::plain(kind));
        let target = self.only_target(&place.address).filter(|it| self.store[it.slot].depth == 1);
        let why = match target {
            Some(target) if !self.is_remote(&target.offset) => {
                let object = self.store[target.slot].clone();
                let size = object.ty.and_then(|ty| self.sema().size_of(&ty).as_int());
                let home = Home::Memory(object.name, object.declared);
                return Some((home, target.offset, size.filter(|size| *size >= 8)));
            }
            Some(_) => "it is in another block",
            None => "it is not known to be one variable in shared memory",
        };
        self.gap(place.span, GapKind::Gate(why.into()));
        None
    }

    pub fn mbarrier(&mut self, place: &Place, index: usize) -> Door {
        match self.locate_mbarrier(place, AccessKind::Read) {
            Some((home, at, size)) => self.door(home, &at, size, (place.span, index)),
            None => Door {
                channel: None,
                position: Term::zero(),
                group: Term::zero(),
                span: place.span,
            },
        }
    }

    pub fn init_mbarrier(&mut self, place: &Place, count: Option<Term>) {
        if let Some((home, position, _)) = self.locate_mbarrier(place, AccessKind::Write) {
            self.record_sync(SyncKind::InitGate { home, position, count }, place.span);
        }
    }

    pub fn has_counted_barrier(&self, number: i128) -> bool {
        self.spmd.foresight.asynchrony.gates.values().any(|extent| extent.has_number(number))
    }

    fn pass(&mut self, door: &Door, step: Step) -> Option<usize> {
        let (position, group) = (door.position.clone(), door.group.clone());
        let gate = Gate { channel: door.channel?, position, group, step };
        self.record_sync(SyncKind::Gate(Box::new(gate)), door.span);
        door.channel
    }

    /// Gives the token to wait with.
    pub fn arrive(
        &mut self,
        door: &Door,
        weight: Term,
        releases: bool,
        quorum: Option<Term>,
    ) -> Term {
        let Some(channel) = self.pass(door, Step::Arrive { weight, releases, quorum }) else {
            return self.unknown("token", Range::ALL);
        };
        let turn = self.tally(Tally::Arrivals(channel));
        self.add_to_tally(Tally::Arrivals(channel), &Term::int(1));
        turn + token_base(channel)
    }

    pub fn await_parity(&mut self, door: &Door, parity: Term) {
        let channel = self.pass(door, Step::AwaitParity(parity));
        self.note_wait(channel);
    }

    /// With no token, for the thread's latest arrival.
    pub fn await_token(&mut self, door: &Door, token: Option<Term>) {
        if let Some(channel) = door.channel {
            let latest = self.tally(Tally::Arrivals(channel)) - 1;
            self.pass(door, Step::AwaitTurn(token.map_or(latest, |it| it - token_base(channel))));
        }
        self.note_wait(door.channel);
    }

    fn note_wait(&mut self, channel: Option<usize>) {
        if let Some(channel) = channel {
            let untold = OTHERS.map(|audience| Tally::Untold(channel, audience));
            for tally in untold.into_iter().chain([Tally::Waits(channel)]) {
                self.add_to_tally(tally, &Term::int(1));
            }
        }
        self.set_tally(Tally::Fenced, &Term::zero());
        self.acquire();
    }

    pub fn expect_bytes(&mut self, door: &Door, bytes: &Term) {
        if let Some(channel) = self.pass(door, Step::Expect) {
            self.add_to_tally(Tally::Owed(channel), bytes);
        }
    }

    pub fn promise_bytes(&mut self, door: &Door, bytes: Option<Term>) {
        if let Some((channel, bytes)) = self.pass(door, Step::Fill(bytes.clone())).zip(bytes) {
            self.add_to_tally(Tally::Owed(channel), &-&bytes);
        }
    }

    /// The phase of the thread's next arrival also waits for its `cp.async` so far.
    pub fn tie_copies(&mut self, door: &Door) {
        if let Some(channel) = self.pass(door, Step::Tie) {
            self.add_to_tally(Tally::Ties(channel), &Term::int(1));
        }
    }
}
