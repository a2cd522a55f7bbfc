//! Loops over `start[i]..start[i + 1]`, as in a compressed sparse row. Such a table is assumed to
//! ascend, which makes the segments disjoint. A table of pairs, in which no end is also a start,
//! may hold any intervals.

use crate::Analysis;
use ldls_model::{
    Access, Assumption, Atom, AtomKind, Atoms, Cond, CondKind, Model, ObjectId, Role, Symbol, Term,
};
use std::sync::Arc;

/// A value that is loaded from a table.
struct Entry<'a> {
    table: &'a Arc<Symbol>,
    /// What else the value depends on.
    version: &'a [Term],
    offset: &'a Term,
}

fn entry(atom: &Atom) -> Option<Entry<'_>> {
    let AtomKind::Symbol(table, args) = atom.kind() else { return None };
    let (offset, version) = args.split_last().filter(|_| table.role == Role::Opaque)?;
    Some(Entry { table, version, offset })
}

/// The tables that make `start..end` a segment: theirs, and those that their subscripts come from.
fn tables_of(start: &Atom, end: &Atom) -> Option<Vec<Arc<Symbol>>> {
    let (start, end) = (entry(start)?, entry(end)?);
    let distance = end.offset - start.offset;
    let mut tables = match distance.parts() {
        _ if (start.table.id, start.version) != (end.table.id, end.version) => return None,
        [] => {
            let step = start.offset.content();
            (distance.constant() > 0 && step > 0 && distance.constant() % step == 0)
                .then(Vec::new)?
        }
        [(a, x), (b, y)] if x + y == 0 && a.len() == 1 && b.len() == 1 => {
            if *x < 0 {
                tables_of(&a[0], &b[0])?
            } else {
                tables_of(&b[0], &a[0])?
            }
        }
        _ => return None,
    };
    tables.push(start.table.clone());
    Some(tables)
}

/// The atoms that `term` adds or subtracts, as `sign` says, with the arms of its selections.
fn summands(term: &Term, sign: i128) -> Vec<&Atom> {
    let lone = term.parts().iter().filter(|part| part.1 == sign && part.0.len() == 1);
    let arms = lone.map(|part| &part.0[0]).flat_map(|atom| match atom.kind() {
        AtomKind::Select(_, a, b) => [a.as_atom(), b.as_atom()],
        _ => [Some(atom), None],
    });
    arms.flatten().collect()
}

/// The tables of the segments that the object's indices go through.
fn segment_tables(model: &Model, object: ObjectId) -> Vec<Arc<Symbol>> {
    let mut tables = Vec::new();
    let is_loaded = |it: &&Access| it.object == object && it.offset.has(Role::Opaque);
    for access in model.accesses.iter().filter(is_loaded) {
        let used = Atoms::of_term(&access.offset);
        for conjunct in access.point.guard.conjuncts().iter().filter(|it| it.has(Role::Counter)) {
            let CondKind::NonNegative(slack) = conjunct.kind() else { continue };
            for start in summands(slack, -1) {
                let ends = summands(slack, 1).into_iter();
                let ends = ends.filter(|end| used.contains(start) || used.contains(end));
                tables.extend(ends.filter_map(|end| tables_of(start, end)).flatten());
            }
        }
    }
    without_repeats(tables)
}

fn without_repeats(mut tables: Vec<Arc<Symbol>>) -> Vec<Arc<Symbol>> {
    tables.sort_by_key(|it| it.id);
    tables.dedup_by_key(|it| it.id);
    tables
}

impl Analysis<'_> {
    /// That the tables of the object's segments ascend, for the entries that `query` uses. An index
    /// also lies in a segment if its loop's invariants, `bounded`, start it in one.
    pub fn ascending_offsets(
        &mut self,
        object: ObjectId,
        query: &Cond,
        bounded: &Cond,
        assumptions: &mut Vec<Assumption>,
    ) -> Cond {
        let model = self.model;
        let known =
            self.segment_tables.entry(object).or_insert_with(|| segment_tables(model, object));
        if known.is_empty() && bounded.is_true() {
            return Cond::always();
        }
        let (mut tables, atoms) = (known.clone(), Atoms::of_cond(&query.and(bounded)));
        for start in Atoms::of_cond(bounded).iter() {
            tables.extend(atoms.iter().filter_map(|end| tables_of(start, end)).flatten());
        }
        let mut facts = Vec::new();
        for table in without_repeats(tables) {
            let own = atoms.iter().filter_map(|atom| Some((atom, entry(atom)?)));
            let entries = Vec::from_iter(own.filter(|it| it.1.table.id == table.id));
            let pairs = entries.iter().flat_map(|low| entries.iter().map(move |high| (low, high)));
            facts.extend(pairs.map(|((low, a), (high, b))| {
                let is_before =
                    Cond::all_equal(a.version, b.version).and(&Cond::lt(a.offset, b.offset));
                is_before.implies(&Cond::le(&low.term(), &high.term()))
            }));
            assumptions.extend(
                (entries.len() > 1).then(|| Assumption::AscendingOffsets(table.name.clone())),
            );
        }
        Cond::all(facts)
    }
}
