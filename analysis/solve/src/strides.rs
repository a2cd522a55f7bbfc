//! Indices of strided tensors and of vectors, and what is assumed about their sizes.

use crate::Analysis;
use crate::sides::Side;
use indexmap::IndexMap;
use ldls_model::{
    Access, Assumption, Atom, AtomKind, Atoms, Cond, CondKind, Range, Role, Symbol, Term, gcd,
};

/// Wider groups of elements are tiles, whose edges a kernel must guard.
const MAX_VECTOR_WIDTH: i128 = 32;

/// `Σ stride * coordinate + column`.
struct Strided {
    coordinates: IndexMap<Vec<Atom>, Term>,
    column: Term,
}

impl Analysis<'_> {
    /// What bounds or splits a coordinate is an extent, and no stride.
    fn extents_of(&self, accesses: [&Access; 2]) -> Atoms {
        let mut extents = Atoms::default();
        for access in accesses {
            let bounds =
                |it: &&Cond| it.varies() || it.has(Role::GroupSize) || it.has(Role::GroupCount);
            let known = access.point.guard.conjuncts().iter().chain(access.point.facts.conjuncts());
            known.filter(bounds).for_each(|it| extents.add_cond(it));
            let factors = access.offset.parts().iter().flat_map(|part| part.0.iter());
            for atom in factors.filter(|it| self.sides.varies(it) && it.symbol().is_none()) {
                extents.add_term(&atom.term());
            }
        }
        extents
    }

    fn is_size(&self, atom: &Atom) -> bool {
        !self.sides.varies(atom) && !atom.has(Role::GroupSize) && !atom.has(Role::GroupCount)
    }

    fn strided(&self, access: &Access, extents: &Atoms, strides: &[Vec<Atom>]) -> Strided {
        let (mut coordinates, mut column) = (IndexMap::new(), Term::int(access.offset.constant()));
        for (monomial, c) in access.offset.parts() {
            let (stride, rest): (Vec<_>, Vec<_>) =
                monomial.iter().cloned().partition(|it| self.is_size(it) && !extents.contains(it));
            if !stride.is_empty()
                && (strides.contains(&stride) || rest.iter().any(|it| self.sides.varies(it)))
            {
                let sum = coordinates.entry(stride).or_insert_with(Term::zero);
                *sum = &*sum + Term::product(&rest) * *c;
            } else {
                column = column + Term::product(monomial) * *c;
            }
        }
        Strided { coordinates, column }
    }

    /// For an index with several unrelated strides: the two accesses without them, and the condition
    /// that all their coordinates agree. Only those can meet in a tensor that does not overlap itself.
    pub fn without_strides(
        &self,
        [a, b]: [&Access; 2],
        other: &Side,
    ) -> Option<([Access; 2], Cond)> {
        if a.offset.parts().iter().filter(|part| part.0.len() > 1).count() < 2 {
            return None;
        }
        let extents = self.extents_of([a, b]);
        let strides: Vec<_> = self.strided(a, &extents, &[]).coordinates.into_keys().collect();
        let [x, y] = [a, b].map(|it| self.strided(it, &extents, &strides));
        // Strides with a common factor are a dense array's, whose rows have bounds to check.
        let are_unrelated = strides.iter().enumerate().all(|(index, stride)| {
            strides[..index].iter().flatten().all(|atom| !stride.contains(atom))
        });
        if strides.len() < 2
            || !are_unrelated
            || y.coordinates.keys().any(|it| !strides.contains(it))
        {
            return None;
        }
        let agree = x.coordinates.iter().map(|(stride, own)| {
            Cond::equal(
                own,
                &y.coordinates.get(stride).map_or_else(Term::zero, |it| other.term(it)),
            )
        });
        let agree = Cond::all(agree);
        Some((
            [(a, x), (b, y)].map(|(it, parts)| Access { offset: parts.column, ..it.clone() }),
            agree,
        ))
    }

    /// A size that threads walk in steps, and the step: `step * i % size`, or `size / step` where
    /// `step * i < size` is tested.
    fn stepped_size<'t>(&self, atom: &'t Atom, accesses: [&Access; 2]) -> Option<(&'t Atom, i128)> {
        let (AtomKind::Div(a, b) | AtomKind::Mod(a, b)) = atom.kind() else { return None };
        let step_of = |term: &Term| {
            let moving =
                term.parts().iter().filter(|part| part.0.iter().any(|it| self.sides.varies(it)));
            moving.fold(0, |step, part| gcd(step, part.1))
        };
        let (size, step) = match b.as_int() {
            None => (b.as_atom()?, gcd(step_of(a), a.constant())),
            Some(step) => {
                let size = a.as_atom()?;
                let is_test = |it: &Cond| matches!(it.kind(), CondKind::NonNegative(term) if term.mentions(size) && step_of(term) == step);
                accesses
                    .iter()
                    .flat_map(|it| it.point.guard.conjuncts())
                    .any(is_test)
                    .then_some((size, step))?
            }
        };
        (self.is_size(size) && is_vector_width(step)).then_some((size, step))
    }

    /// That each row starts on a whole vector, where an access is one: a misaligned vector would
    /// fault, or begin in the row before.
    pub fn whole_vectors(&self, accesses: [&Access; 2]) -> Vec<(Cond, Assumption)> {
        let mut widths: IndexMap<&Atom, i128> = IndexMap::new();
        for access in accesses {
            let factors = access.offset.parts().iter().flat_map(|part| part.0.iter());
            let divided = factors.filter_map(|atom| match atom.kind() {
                AtomKind::Div(index, by) => Some((index, by.as_int()?)),
                _ => None,
            });
            let size = access.size.as_int().filter(|it| it.count_ones() == 1);
            for (index, unit) in divided.chain(size.map(|it| (&access.offset, it))) {
                for (monomial, c) in index
                    .parts()
                    .iter()
                    .filter(|part| part.0.iter().any(|it| self.sides.varies(it)))
                {
                    let width = unit / gcd(unit, *c);
                    if let [size] =
                        monomial.iter().filter(|it| self.is_size(it)).collect::<Vec<_>>()[..]
                        && is_vector_width(width)
                    {
                        widths.entry(size).and_modify(|it| *it = width.max(*it)).or_insert(width);
                    }
                }
            }
        }
        let inner: Vec<Atoms> = accesses.iter().map(|it| Atoms::of_term(&it.offset)).collect();
        for (size, width) in
            inner.iter().flat_map(Atoms::iter).filter_map(|it| self.stepped_size(it, accesses))
        {
            widths.entry(size).or_insert(width);
        }
        let premise = |(size, width): (&Atom, i128)| {
            (
                Cond::zero(&size.term().floor_mod(&Term::int(width))),
                Assumption::MultipleOf(size.term().to_string(), width),
            )
        };
        widths.into_iter().map(premise).collect()
    }
}

/// The condition that two accesses touch a common byte, with one equality in place of two bounds.
pub fn common_byte(a: &Access, b: &Access, other: &Side) -> Cond {
    let (distance, sizes) =
        (other.term(&b.offset) - &a.offset, [a.size.clone(), other.term(&b.size)]);
    let unit = sizes
        .iter()
        .chain([&distance])
        .fold(0, |unit, it| gcd(unit, gcd(it.content(), it.constant())))
        .max(1);
    let [(own, is_own), (theirs, is_theirs)] = [0, 1].map(|side| {
        let count = sizes[side].shrunk(unit);
        let range = Range::new(0, (count.range().hi - 1).max(0));
        let part =
            Symbol { id: u64::MAX - side as u64, name: "part".into(), role: Role::Counter, range };
        let part = if range.hi == 0 { Term::zero() } else { Atom::variable(part).term() };
        (&part * unit, Cond::lt(&part, &count))
    });
    Cond::all([
        Cond::zero(&(distance + theirs - own)),
        is_own,
        is_theirs,
        Cond::all_equal(&a.rows, &other.terms(&b.rows)),
    ])
}

fn is_vector_width(count: i128) -> bool {
    (2..=MAX_VECTOR_WIDTH).contains(&count) && count.count_ones() == 1
}
