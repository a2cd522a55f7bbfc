//! Whether two operations touch one byte, for sizes that a caller would give.

use crate::logic::{Answer, Solver};
use crate::sides::Side;
use ldls_model::{Access, Atom, AtomKind, Atoms, Cond, Role, Substitution, Symbol, Term};
use std::collections::BTreeSet;

/// Unknown sizes are tried near this value.
const USUAL_SIZE: i128 = 4096;

fn is_own(atom: &Atom) -> bool {
    use Role::*;
    matches!(atom.kind(), AtomKind::Symbol(_, args) if args.is_empty())
        && matches!(atom.role(), Some(Thread | Counter | GroupSize | GroupCount | Choice))
}

fn opaque(term: &Term) -> Vec<Atom> {
    Atoms::of_term(term).iter().filter(|it| it.role() == Some(Role::Opaque)).cloned().collect()
}

/// An address that the host computed in a way that was not followed may be anywhere.
fn is_placed(access: &Access) -> bool {
    let is_data = |atom: &Atom| atom.term().has(Role::Thread) || atom.term().has(Role::Counter);
    let mut terms = [&access.offset, &access.size].into_iter().chain(&access.rows);
    !access.is_uncertain && terms.all(|it| opaque(it).iter().all(is_data))
}

fn domain(access: &Access) -> Cond {
    let has_bytes = Cond::lt(&Term::zero(), &access.size).and(&Cond::non_negative(&access.offset));
    Cond::all([access.point.guard.clone(), access.point.facts.clone(), has_bytes])
}

/// The inputs that decide which bytes are touched.
fn sizes(access: &Access) -> Vec<Atom> {
    let mut atoms = Atoms::of_term(&access.offset);
    atoms.add_term(&access.size);
    let bounds = domain(access);
    let bounds = bounds.conjuncts().iter().filter(|it| Atoms::of_cond(it).iter().any(is_own));
    bounds.for_each(|it| atoms.add_cond(it));
    let is_size =
        |it: &&Atom| matches!(it.role(), Some(Role::Input | Role::Opaque)) && !it.term().varies();
    atoms.iter().filter(is_size).cloned().collect()
}

pub fn may_overlap(solver: &mut Solver, guards: &Cond, a: &Access, b: &Access) -> bool {
    if !is_placed(a) || !is_placed(b) || [a, b].iter().all(|it| it.offset.has(Role::Opaque)) {
        return false;
    }
    let mut atoms = Atoms::of_cond(&domain(b));
    b.rows.iter().for_each(|it| atoms.add_term(it));
    let other = Side::new(atoms.iter().filter(|it| is_own(it)).filter_map(|atom| {
        let symbol = Symbol::clone(atom.symbol()?);
        Some((atom.clone(), Atom::variable(Symbol { id: !symbol.id, ..symbol }).term()))
    }));
    let both = guards.and(&domain(a)).and(&other.cond(&domain(b)));
    let (start, size) = (other.term(&b.offset), other.term(&b.size));
    let meet = Cond::all([
        Cond::lt(&a.offset, &(&start + size)),
        Cond::lt(&start, &(&a.offset + &a.size)),
        Cond::all_equal(&a.rows, &other.terms(&b.rows)),
    ]);
    // Two sizes that nothing here relates may well be equal, or in either order.
    let inputs: BTreeSet<Atom> = sizes(a).into_iter().chain(sizes(b)).collect();
    let count = inputs.len();
    let scales: [&dyn Fn(usize) -> usize; 3] = [&|_| 0, &|at| at, &|at| count - 1 - at];
    let mut has_met = false;
    for scale in scales.into_iter().take(if count > 1 { 3 } else { 1 }) {
        let value = |(at, atom): (usize, &Atom)| {
            let size = (USUAL_SIZE << scale(at).min(6)).clamp(atom.range().lo, atom.range().hi);
            (atom.clone(), Term::int(size))
        };
        let mut values = Substitution::new(inputs.iter().enumerate().map(value));
        let both = values.cond(&both);
        match solver.check_briefly(&both.and(&values.cond(&meet))) {
            Answer::Sat(_) => has_met = true,
            Answer::Unsat if solver.check_briefly(&both).is_unsat() => {}
            _ => return false,
        }
    }
    has_met
}
