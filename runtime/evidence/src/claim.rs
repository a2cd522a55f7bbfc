//! A finding as a run can recognise it.

use std::ops::RangeInclusive;

use crate::{Executed, Kind, Location, Operation, Sighting, Trial};

/// Lines of a file, named as the trials name it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lines {
    pub file: String,
    pub lines: RangeInclusive<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClaimedAccess {
    /// Where the compiler may have placed it: it knows statements, and macros only by their use.
    pub statements: Vec<Lines>,
    pub operation: Operation,
}

/// A finding, as far as a run can recognise it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub kind: Kind,
    /// What its memory may be called. Buffers that swap have either parameter's name.
    pub object: Vec<String>,
    /// The racing pair first, then further accesses with the same cause.
    pub accesses: Vec<ClaimedAccess>,
    /// It was proved statically, so a run that sees it cannot have caused it.
    pub is_proved: bool,
    /// Its own message may name no threads, so a confirmation should.
    pub wants_example: bool,
    /// Only a race between two blocks confirms it.
    pub is_across_blocks: bool,
    /// Its addresses may come from the buffers, so an input on which the kernel failed before it
    /// raced may be the one that keeps them apart.
    pub may_index_by_data: bool,
    /// It is about threads that return before a barrier. Since Volta a barrier waits for no such
    /// thread, so a run judges it by whether the others meet.
    pub is_about_returns: bool,
    /// What must have had the chance to race before it is dismissed. If empty, that is the first
    /// two accesses, and the rest must have run.
    pub pairs: Vec<Pair>,
}

/// Two of a claim's accesses, and what the static check knows of how they could collide.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pair {
    pub accesses: [usize; 2],
    pub is_across_blocks: bool,
    /// They cannot collide in the first iteration of the loops around them.
    pub needs_second_trip: bool,
    /// Certain threads share an address, and these buffers and calls decide whether they get to it.
    pub gates: Vec<String>,
    /// The buffers and scalars that decide whether the addresses meet.
    pub sources: Vec<String>,
}

impl ClaimedAccess {
    fn is_at(&self, location: &Location, operation: Operation) -> bool {
        // `x += 1` is one write to the static check, and two accesses to a run.
        let is_part = (self.operation, operation) == (Operation::Write, Operation::Read);
        let within = |it: &Lines| {
            location.0.iter().any(|place| it.lines.contains(&place.line) && place.file == it.file)
        };
        (self.operation == operation || is_part) && self.statements.iter().any(within)
    }
}

pub(crate) fn is_race(kind: Kind) -> bool {
    matches!(kind, Kind::Race | Kind::ScopedRace | Kind::BenignRace)
}

impl Claim {
    /// Whether the finding already tells the user of `sighting`.
    pub fn covers(&self, sighting: &Sighting, trials: &[Trial]) -> bool {
        let understates = self.kind == Kind::BenignRace && sighting.kind != Kind::BenignRace;
        !understates && self.matches(sighting, trials)
    }

    /// Whether `sighting` races with one of the finding's writes, and so has the same cause.
    pub fn shares_a_write(&self, sighting: &Sighting, trials: &[Trial]) -> bool {
        let mut writes = sighting.accesses.iter().filter(|it| it.operation == Operation::Write);
        self.kind == sighting.kind
            && self.is_about(&sighting.object, trials)
            && writes.any(|write| self.has(write))
    }

    fn has(&self, seen: &crate::Access) -> bool {
        // An atomic update reads too, which may be all that the static check saw of it.
        let is_as =
            |operation| self.accesses.iter().any(|own| own.is_at(&seen.location, operation));
        is_as(seen.operation) || seen.is_atomic && is_as(Operation::Read)
    }

    pub(crate) fn matches(&self, sighting: &Sighting, trials: &[Trial]) -> bool {
        let is_claimed = |seen| self.has(seen);
        if !is_race(self.kind) {
            let is_excused =
                self.is_about_returns && sighting.strength == crate::Strength::Supporting;
            return self.kind == sighting.kind
                && !is_excused
                && sighting.accesses.iter().any(is_claimed);
        }
        is_race(sighting.kind)
            && !(self.is_across_blocks && sighting.is_within_block)
            && self.is_about(&sighting.object, trials)
            && sighting.accesses.iter().all(is_claimed)
            && (self.is_proved
                || [self.kind, sighting.kind] == [Kind::BenignRace; 2]
                || !self.is_one_side(sighting))
    }

    /// Whether a statement races with itself, where the finding is about it and another.
    fn is_one_side(&self, sighting: &Sighting) -> bool {
        let is_seen = |own: &&ClaimedAccess| {
            sighting.accesses.iter().any(|it| own.is_at(&it.location, it.operation))
        };
        let seen: Vec<&ClaimedAccess> = self.accesses.iter().filter(is_seen).collect();
        let at_same_statement = |own: &ClaimedAccess| {
            self.accesses.iter().filter(|it| it.statements == own.statements).count()
        };
        self.accesses.len() == 2 && matches!(seen[..], [only] if at_same_statement(only) == 1)
    }

    /// The static check may know an object by a name that no run has; then the lines decide.
    /// It calls the rows of a table by the table's name.
    fn is_about(&self, names: &[String], trials: &[Trial]) -> bool {
        let is_own = |names: &[String]| {
            names
                .iter()
                .any(|name| self.object.iter().any(|own| own == name.trim_end_matches("[]")))
        };
        let mut executed = trials.iter().flat_map(|trial| &trial.executed);
        names.is_empty() || is_own(names) || !executed.any(|it| is_own(&it.object))
    }

    pub(crate) fn executions<'t>(
        &self,
        own: &ClaimedAccess,
        trial: &'t Trial,
    ) -> Vec<&'t Executed> {
        let is_own = |it: &&Executed| {
            own.operation == it.operation
                && own.is_at(&it.location, it.operation)
                && self.is_about(&it.object, std::slice::from_ref(trial))
        };
        trial.executed.iter().filter(is_own).collect()
    }
}
