//! Arrays of indices that the user states to hold no value twice.

use ldls_model::{Assumption, Atom, AtomKind, Atoms, Cond, Model, Role};

/// That equal values were loaded from equal places, for the loads in `query`.
pub fn no_duplicates(model: &Model, query: &Cond, assumptions: &mut Vec<Assumption>) -> Cond {
    if model.distinct.is_empty() {
        return Cond::always();
    }
    let atoms = Atoms::of_cond(query);
    let is_stated = |atom: &&Atom| {
        atom.symbol().is_some_and(|it| it.role == Role::Opaque && model.distinct.contains(&it.name))
    };
    let loads: Vec<&Atom> = atoms.iter().filter(is_stated).collect();
    let pairs =
        loads.iter().enumerate().flat_map(|(index, a)| loads[..index].iter().map(move |b| (a, b)));
    Cond::all(pairs.filter_map(|(a, b)| {
        let (AtomKind::Symbol(array, own), AtomKind::Symbol(same, theirs)) = (a.kind(), b.kind())
        else {
            return None;
        };
        (array.id == same.id).then(|| {
            assumptions.push(Assumption::Distinct(array.name.clone()));
            Cond::equal(&a.term(), &b.term()).implies(&Cond::all_equal(own, theirs))
        })
    }))
}
