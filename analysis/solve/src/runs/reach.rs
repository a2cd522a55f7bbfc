//! Whether the threads of a collision exist in a run, and in which blocks.

use super::choose::{Choice, substitution};
use crate::logic::{Answer, Assignment, Solver};
use crate::scenario::certainly;
use ldls_model::{Atom, Atoms, Collision, Cond, Role, Term, Unknowns};
use ldls_syntax::ast::Name;
use std::rc::Rc;

/// Two threads of a run that could collide.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chance {
    pub blocks: [[u32; 3]; 2],
    /// If they share an address whatever the data: the values that are not modelled and decide
    /// whether both get to it.
    pub gates: Option<Vec<Name>>,
}

/// What a run's values must allow. Where the addresses are too hard to compare, that is a meeting
/// in which the innermost loop has gone round.
pub(super) fn goal(collision: &Collision) -> Cond {
    let Collision { meeting, overlap, given, counters, .. } = collision;
    let goal = match counters.last() {
        _ if !collision.is_undecided => overlap.clone(),
        Some([a, b]) => Cond::lt(&Term::zero(), &(a + b)),
        None => Cond::always(),
    };
    Cond::all([goal, meeting.clone(), given.clone()])
}

/// `None` if no two threads can collide under these values, or none were found.
pub fn chance(collision: &Collision, choice: &Choice) -> Option<Chance> {
    let mut pinned = choice.substitution();
    let [meeting, overlap, given] =
        [&collision.meeting, &collision.overlap, &collision.given].map(|it| pinned.cond(it));
    let mut solver = Solver::for_run();
    let indices = collision.blocks.as_flattened();
    let near = Cond::all(indices.iter().map(|index| Cond::le(index, &Term::int(1))));
    let mut example = |event: &Cond| -> Option<Rc<Assignment>> {
        let query = event.and(&given);
        let anywhere = solver.check_briefly(&query).values()?;
        let is_near = anywhere.holds(&near);
        (!is_near)
            .then(|| solver.check_briefly(&query.and(&near)).values())
            .flatten()
            .or(Some(anywhere))
    };
    let event = meeting.and(&overlap);
    let (values, gates) = if let Some(values) = example(&certainly(&event, 6)) {
        (values, Some(Vec::new()))
    } else if let Some(values) = example(&event) {
        (values, (!overlap.has(Role::Opaque)).then(|| names_in(&meeting, Role::Opaque)))
    } else if collision.is_undecided {
        let repeated = example(&pinned.cond(&goal(collision)));
        let never_repeats =
            || !matches!(Solver::for_run().check_briefly(&goal(collision)), Answer::Sat(_));
        (repeated.or_else(|| never_repeats().then(|| example(&meeting))?)?, None)
    } else {
        return None;
    };
    let number = |index: &Term| values.term(index).and_then(|it| it.try_into().ok()).unwrap_or(0);
    Some(Chance { blocks: collision.blocks.each_ref().map(|it| it.each_ref().map(number)), gates })
}

/// What must be real before addresses that could not be compared are believed to be apart: the
/// buffers that they come from, and the scalars that lay out an exchange through shared memory.
pub fn address_sources(collision: &Collision) -> Vec<Name> {
    let Collision { overlap, sites, .. } = collision;
    let mut names = names_in(overlap, Role::Opaque);
    let is_exchange = collision.is_in_shared_memory && sites[0] != sites[1];
    if is_exchange && (collision.is_undecided || collision.has_unknown_address()) {
        names.extend(names_in(overlap, Role::Input));
    }
    names
}

fn names_in(condition: &Cond, role: Role) -> Vec<Name> {
    let atoms = Atoms::of_cond(condition);
    let symbols = atoms.iter().filter_map(Atom::symbol).filter(|it| it.role == role);
    let mut names: Vec<Name> = symbols.map(|symbol| symbol.name.clone()).collect();
    names.sort();
    names.dedup();
    names
}

/// Whether the two threads cannot collide in the first iteration of the loops around them.
pub fn needs_second_trip(collision: &Collision) -> bool {
    let Collision { meeting, overlap, given, counters, .. } = collision;
    let first_trip = counters.as_flattened().iter().map(Cond::zero);
    let query = Cond::all(first_trip.chain([meeting, overlap, given].map(Cond::clone)));
    !counters.is_empty() && Solver::for_run().check_briefly(&query).is_unsat()
}

/// Whether the threads would still meet, but at different addresses, if one chosen scalar were
/// `short`: as when a made-up row is longer than its constant pitch. A scalar that bounds the threads
/// themselves does not count, since any race goes away with its threads.
pub fn hangs_on_a_length(collision: &Collision, choice: &Choice, short: i128) -> bool {
    let Collision { meeting, overlap, given, .. } = collision;
    let bounds_threads = |atom: &Atom| {
        meeting
            .conjuncts()
            .iter()
            .any(|it| it.mentions(atom) && it.has(Role::Thread) && !it.has(Role::Opaque))
    };
    let is_length = |(atom, value): &(Atom, i128)| {
        let is_used = meeting.mentions(atom) || overlap.mentions(atom);
        atom.role() == Some(Role::Input) && *value > short && is_used && !bounds_threads(atom)
    };
    let mut solver = Solver::for_run();
    (0..choice.pins.len()).filter(|&at| is_length(&choice.pins[at])).any(|at| {
        let mut pins = choice.pins.clone();
        pins[at].1 = short;
        let mut pinned = substitution(&pins);
        let meets = pinned.cond(&meeting.and(given));
        solver.check_briefly(&meets.and(&pinned.cond(overlap))).is_unsat()
            && matches!(solver.check_briefly(&meets), Answer::Sat(_))
    })
}

/// The sizes and scalars that the collision's addresses have in them, or else its guards.
pub fn mentioned_names(collision: &Collision, unknowns: &Unknowns) -> Vec<Name> {
    let named_in = |condition: &Cond| -> Vec<Name> {
        let atoms = Atoms::of_cond(condition);
        let is_used = |term: &Term| {
            Atoms::of_term(term).iter().any(|atom| atom.symbol().is_some() && atoms.contains(atom))
        };
        unknowns.named.iter().filter(|it| is_used(&it.1)).map(|it| it.0.clone()).collect()
    };
    Some(named_in(&collision.overlap))
        .filter(|names| !names.is_empty())
        .unwrap_or_else(|| named_in(&collision.meeting))
}
