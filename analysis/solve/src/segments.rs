//! Loops over `start[i]..start[i + 1]`, as in a compressed sparse row. Such a table is assumed to
//! ascend, which makes the segments disjoint.

use ldls_model::{Access, Assumption, Atom, AtomKind, Atoms, Cond, CondKind, Role, Term};

/// The table that `atom` is loaded from, and the byte offset in it.
fn entry(atom: &Atom) -> Option<(u64, &[Term], &Term)> {
    let AtomKind::Symbol(symbol, args) = atom.kind() else { return None };
    let (offset, rest) = args.split_last().filter(|_| symbol.role == Role::Opaque)?;
    Some((symbol.id, rest, offset))
}

fn is_successor(start: &Atom, end: &Atom) -> bool {
    entry(start).zip(entry(end)).is_some_and(|(a, b)| {
        a.0 == b.0 && a.1 == b.1 && matches!((b.2 - a.2).as_int(), Some(4 | 8))
    })
}

/// An entry that the access's index starts from, and whose successor bounds its loop.
fn segment_start(access: &Access) -> Option<&Atom> {
    access.point.guard.conjuncts().iter().filter(|c| c.has(Role::Counter)).find_map(|conjunct| {
        let CondKind::NonNegative(slack) = conjunct.kind() else { return None };
        let entries = |sign: i128| {
            slack
                .parts()
                .iter()
                .filter(move |part| part.1 == sign && part.0.len() == 1)
                .map(|part| &part.0[0])
        };
        entries(-1).find(|start| {
            access.offset.mentions(start) && entries(1).any(|end| is_successor(start, end))
        })
    })
}

/// That the tables of the accesses' segments ascend, for the entries that `query` uses. An index
/// also lies in a segment if its loop's invariants, `bounded`, put it there.
pub fn ascending_offsets(
    accesses: [&Access; 2],
    query: &Cond,
    bounded: &Cond,
    assumptions: &mut Vec<Assumption>,
) -> Cond {
    let limits = Atoms::of_cond(bounded);
    let start = accesses
        .into_iter()
        .find_map(segment_start)
        .or_else(|| limits.iter().find(|start| limits.iter().any(|end| is_successor(start, end))));
    let Some(table) = start.and_then(Atom::symbol) else { return Cond::always() };
    assumptions.push(Assumption::AscendingOffsets(table.name.clone()));
    let atoms = Atoms::of_cond(&query.and(bounded));
    let entries: Vec<_> = atoms
        .iter()
        .filter_map(|atom| Some((atom, entry(atom).filter(|entry| entry.0 == table.id)?)))
        .collect();
    let pairs = entries.iter().flat_map(|low| entries.iter().map(move |high| (low, high)));
    Cond::all(pairs.map(|((low, (_, low_rest, low_at)), (high, (_, high_rest, high_at)))| {
        let is_before = Cond::all_equal(*low_rest, *high_rest).and(&Cond::lt(low_at, high_at));
        is_before.implies(&Cond::le(&low.term(), &high.term()))
    }))
}
