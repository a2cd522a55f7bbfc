//! What is assumed about an index: that a subscript is within its array, and a column within its
//! row. An assumption is dropped when the code shows it false, that is, when some thread breaks it
//! even though the extents are huge and every other unknown is small.

use crate::Analysis;
use crate::parallel::conflict;
use crate::sides::Side;
use ldls_model::{
    Access, Assumption, Atom, AtomKind, Atoms, Cond, Frame, Monomial, Role, Term, gcd,
};
use std::rc::Rc;

const HUGE: i128 = 1 << 16;
const MAX_PEERS: usize = 6;

#[derive(Clone)]
pub struct Premise {
    pub condition: Cond,
    pub stated: Assumption,
    /// Satisfied by a thread that breaks it; false if only data can.
    pub violation: Cond,
}

/// `0 <= index` and `index + size <= extent`.
struct Bound {
    index: Term,
    size: Term,
    extent: Term,
    stated: Assumption,
    /// For a column: the number of its row, and what was left out of it as the same for all threads.
    row: Option<(Term, Term)>,
}

/// An offset as `Σ stride * row + column`, where each row holds what follows it.
pub struct Digits {
    /// `(stride, row)`, the widest first.
    pub rows: Vec<(Term, Term)>,
    /// After each row: the column, and what was left out of it.
    pub columns: Vec<(Term, Term)>,
}

impl Digits {
    /// How many of the widest strides the two have in common.
    fn shared_with(&self, other: &Digits) -> usize {
        let levels = self.rows.iter().zip(&self.columns).zip(other.rows.iter().zip(&other.columns));
        levels
            .take_while(|((a, a_column), (b, b_column))| a.0 == b.0 && a_column.1 == b_column.1)
            .count()
    }
}

#[derive(Clone)]
pub struct About {
    pub assumptions: Rc<[Premise]>,
    pub digits: Rc<Digits>,
}

impl Analysis<'_> {
    fn is_stride(&self, atom: &Atom) -> bool {
        !self.sides.varies(atom) && !matches!(atom.role(), Some(Role::GroupSize | Role::GroupCount))
    }

    /// Peels `stride * row` off the offset, the widest stride first. What is left is a column.
    fn row_bounds(&self, access: &Access) -> Vec<Bound> {
        let bounding = Atoms::of_cond(&Cond::any(
            access.point.guard.conjuncts().iter().filter(|c| c.varies()).cloned(),
        ));
        // Outer loops and later axes usually have the wider strides.
        let variables: Vec<&Atom> =
            access.point.frames.iter().rev().flat_map(Frame::variables).collect();
        let rank =
            |atom: &Atom| variables.iter().rposition(|variable| atom.term().mentions(variable));
        let (mut rest, mut bounds) = (access.offset.clone(), Vec::new());
        loop {
            let split = rest.parts().iter().map(|(monomial, _)| {
                monomial.iter().cloned().partition::<Vec<Atom>, _>(|atom| self.is_stride(atom))
            });
            let strided = split.filter(|(stride, row)| {
                !stride.is_empty() && row.iter().any(|atom| self.sides.varies(atom))
            });
            let Some((lead, row)) =
                strided.max_by_key(|(stride, row)| (stride.len(), row.iter().map(rank).max()))
            else {
                return bounds;
            };
            // The stride may be a sum, as in `(n + 2) * row`.
            let coefficient = rest.factor_out(&row).0;
            let parts = coefficient
                .parts()
                .iter()
                .filter(|(monomial, _)| monomial.iter().all(|atom| self.is_stride(atom)));
            let stride = Term::from_parts(parts.cloned().collect(), coefficient.constant());
            let stride = stride.shrunk(gcd(stride.content(), stride.constant()));
            let scale = stride.factor_out(&lead).0.constant();
            let rows = rest.factor_out(&lead).0;
            // `16 - 2 * halo` is no stride that is large when its unknown is.
            let shrinks = scale < 0
                && (stride.constant() > 0 || stride.parts().iter().any(|part| part.1 > 0));
            if scale == 0 || shrinks || rows.content() % scale != 0 || bounds.len() == 4 {
                return bounds;
            }
            let mut rows = rows.shrunk(scale);
            // `row[n - 1 - j]` counts back from the start of the next row.
            let is_from_end =
                scale > 0 && rows.constant() > 0 && (&rest - &stride * &rows).range().hi < 0;
            if is_from_end {
                rows = &rows - gcd(rows.content(), rows.constant());
            }
            let column = &rest - &stride * &rows;
            let (moving, fixed): (Vec<_>, Vec<_>) = column
                .parts()
                .iter()
                .cloned()
                .partition(|part| part.0.iter().any(|atom| self.sides.varies(atom)));
            // An unknown that is added is part of the column if the column's own range depends on it.
            let inner = Atoms::of_term(&Term::from_parts(moving.clone(), 0));
            let is_tied = |part: &(Monomial, i128)| {
                part.0.iter().all(|atom| {
                    inner.contains(atom)
                        || is_from_end
                        || (bounding.contains(atom) && part.0.len() == 1)
                })
            };
            let (tied, base): (Vec<_>, Vec<_>) = fixed.into_iter().partition(is_tied);
            rest = Term::from_parts([moving, tied].concat(), column.constant());
            let unit = gcd(rows.content(), rows.constant());
            let row = Some((rows.shrunk(unit * scale.signum()), Term::from_parts(base, 0)));
            let stride = if scale < 0 { -&stride } else { stride };
            let stated = match rest.as_int() {
                Some(0) => Assumption::PositiveStride(stride.to_string()),
                _ => Assumption::InRow {
                    object: self.model.object(access.object).name.clone(),
                    stride: stride.to_string(),
                },
            };
            bounds.push(Bound {
                index: rest.clone(),
                size: access.size.clone(),
                extent: &stride * unit,
                stated,
                row,
            });
        }
    }

    fn is_shown_false(&mut self, access: &Access, violation: &Cond, extent: &Term) -> bool {
        let (large, atoms) = (Atoms::of_term(extent), Atoms::of_cond(violation));
        let is_free = |atom: &&Atom| {
            matches!(
                atom.role(),
                Some(Role::Input | Role::Opaque | Role::GroupSize | Role::GroupCount)
            ) && !self.sides.varies(atom)
        };
        let mut unknowns: Vec<&Atom> = atoms.iter().filter(is_free).collect();
        unknowns.sort_by_key(|atom| !large.contains(atom));
        // Code that deals out what a division leaves over expects something to be left.
        let dealt = atoms.iter().find_map(|atom| match atom.kind() {
            AtomKind::Mod(a, b) if b.as_int().is_none() && !self.sides.varies(atom) => {
                let none_left = Cond::equal(&atom.term(), &Term::int(0));
                if access.point.guard.and(&access.point.facts).entails(&none_left) {
                    return None;
                }
                let quotient = a.floor_div(b);
                large.contains(quotient.as_atom()?).then(|| Atoms::of_term(b))
            }
            _ => None,
        });
        let wishes = unknowns.into_iter().map(|atom| {
            let values = match &dealt {
                Some(divisor) if divisor.contains(atom) => vec![4, 2],
                Some(_) if large.contains(atom) => vec![HUGE + 3, 1027, 35],
                _ if large.contains(atom) => vec![HUGE, 1024, 256, 32],
                _ => vec![4, 2, 16, 64, 1024, 1],
            };
            (atom.clone(), values)
        });
        let wishes: Vec<_> = wishes.collect();
        let facts = self.sides.relevant(&access.point.facts, violation);
        let favourable = self.pin(&facts.and(&access.point.guard), wishes);
        favourable.is_none_or(|favourable| !self.solver.refutes(&violation.and(&favourable)))
    }

    /// The assumptions about an access that are neither facts nor shown false.
    pub fn about(&mut self, access: &Access) -> About {
        if let Some(known) = self.assumed_about.get(&(access.point.order)) {
            return known.clone();
        }
        let name = &self.model.object(access.object).name;
        let subscripts = access.subscripts.iter().map(|(index, extent)| Bound {
            index: index.clone(),
            size: Term::int(1),
            extent: extent.clone(),
            stated: Assumption::InBounds(name.clone()),
            row: None,
        });
        let mut assumptions = Vec::new();
        let (mut digits, mut is_regular) = (Digits { rows: Vec::new(), columns: Vec::new() }, true);
        for Bound { index, size, extent, stated, row } in
            subscripts.chain(self.row_bounds(access)).collect::<Vec<_>>()
        {
            let is_loaded = Atoms::of_term(&index)
                .iter()
                .any(|atom| atom.role() == Some(Role::Opaque) && self.sides.varies(atom));
            let conditions = [
                Cond::non_negative(&index),
                Cond::le(&(&index + &size), &extent),
                Cond::lt(&Term::zero(), &extent),
            ];
            // What data decides can seldom be proved, and all the rest that is known only costs time.
            let (mut guard, mut facts) = (access.point.guard.clone(), access.point.facts.clone());
            if is_loaded {
                let (moving, [slim, _]) = (Atoms::of_term(&index), self.without_data(access));
                let is_datum = |it: &&Atom| it.role() == Some(Role::Opaque);
                let bears =
                    |it: &&Cond| moving.iter().filter(is_datum).any(|atom| it.mentions(atom));
                (guard, facts) =
                    (Cond::all(slim.conjuncts().iter().filter(bears).cloned()), Cond::always());
            }
            for condition in conditions {
                let broken = guard.and(&condition.not());
                let violation = broken.and(&self.sides.relevant(&facts, &broken));
                if self.solver.check_briefly(&violation).is_unsat() {
                    continue;
                }
                if !is_loaded && self.is_shown_false(access, &violation, &extent) {
                    is_regular &= row.is_none();
                    continue;
                }
                let violation = if is_loaded { Cond::never() } else { violation };
                assumptions.push(Premise { condition, stated: stated.clone(), violation });
            }
            if let Some((row, base)) = row.filter(|_| is_regular) {
                digits.rows.push((extent, row));
                digits.columns.push((index, base));
            }
        }
        let about = About { assumptions: assumptions.into(), digits: Rc::new(digits) };
        self.assumed_about.insert(access.point.order, about.clone());
        about
    }

    fn stays_in_bounds(&mut self, access: &Access, index: &Term, extent: &Term) -> bool {
        let moving = Atoms::of_term(index);
        let bears = |it: &&Cond| moving.iter().any(|atom| it.mentions(atom));
        let key = (
            index.clone(),
            extent.clone(),
            Cond::all(access.point.guard.conjuncts().iter().filter(bears).cloned()),
        );
        if let Some(&strays) = self.strays.get(&key) {
            return !strays;
        }
        let is_loaded =
            moving.iter().any(|it| it.role() == Some(Role::Opaque) && self.sides.varies(it));
        let broken = key.2.and(&Cond::non_negative(index).and(&Cond::lt(index, extent)).not());
        let violation = broken.and(&self.sides.relevant(&access.point.facts, &broken));
        let is_open = !is_loaded && !self.solver.check_briefly(&violation).is_unsat();
        let strays = is_open && self.is_shown_false(access, &violation, extent);
        self.violations.extend((is_open && !strays).then_some(violation));
        self.strays.insert(key, strays);
        !strays
    }

    /// For elements of one array of declared extents: that all their subscripts agree. That is their
    /// conflict if those are within bounds, and it has no product.
    pub fn same_subscripts(&mut self, a: &Access, b: &Access, other: &Side) -> Option<Cond> {
        let extents =
            |it: &'_ Access| it.subscripts.iter().map(|it| it.1.clone()).collect::<Vec<_>>();
        if a.subscripts.is_empty() || a.size != b.size || extents(a) != extents(b) {
            return None;
        }
        let [own, theirs] = [a, b].map(|access| {
            let subscripts: Vec<Term> = outermost_index(access)
                .into_iter()
                .chain(access.subscripts.iter().map(|it| it.0.clone()))
                .collect();
            let is_regular = subscripts.len() > access.subscripts.len()
                && access
                    .subscripts
                    .iter()
                    .all(|(index, extent)| self.stays_in_bounds(access, index, extent));
            is_regular.then(|| [subscripts, access.rows.clone()].concat())
        });
        Some(Cond::all_equal(&own?, &other.terms(&theirs?)))
    }

    /// Under the assumptions, two accesses that conflict agree in the rows of their common strides.
    pub fn same_rows(&mut self, a: &Access, b: &Access, other: &Side) -> Option<Cond> {
        let (x, y) = (self.about(a).digits, self.about(b).digits);
        let shared = x.shared_with(&y);
        let rows = x.rows.iter().zip(&y.rows).take(shared);
        (shared > 0).then(|| Cond::all(rows.map(|(a, b)| Cond::equal(&a.1, &other.term(&b.1)))))
    }

    /// The conflict of two accesses with their common strides taken out: equal rows, and columns
    /// that overlap. It is equivalent under the assumptions, and has fewer products.
    pub fn delinearised_conflict(&mut self, a: &Access, b: &Access, other: &Side) -> Option<Cond> {
        let (x, y) = (self.about(a).digits, self.about(b).digits);
        let last = x.shared_with(&y).checked_sub(1)?;
        let column = |access: &Access, digits: &Digits| Access {
            offset: digits.columns[last].0.clone(),
            ..access.clone()
        };
        Some(self.same_rows(a, b, other)?.and(&conflict(&column(a, &x), &column(b, &y), other)))
    }

    /// Those about `access`, and those that the object's other accesses make about the thread
    /// itself: a column that is inside its row in the loop is inside it before the loop too.
    pub fn assumptions_for(&mut self, access: &Access) -> Vec<Premise> {
        let mut assumptions = self.about(access).assumptions.to_vec();
        let has_stride = |other: &&Access| other.offset.parts().iter().any(|part| part.0.len() > 1);
        let peers = self
            .model
            .accesses
            .iter()
            .filter(|other| other.object == access.object)
            .filter(has_stride);
        let is_about_thread =
            |condition: &Cond| !condition.has(Role::Counter) && !condition.has(Role::Opaque);
        for peer in peers.take(MAX_PEERS) {
            let premise = Cond::all(
                peer.point.guard.conjuncts().iter().filter(|c| !c.has(Role::Counter)).cloned(),
            );
            for assumption in
                self.about(peer).assumptions.iter().filter(|x| is_about_thread(&x.condition))
            {
                let condition = premise.beyond(&access.point.guard).implies(&assumption.condition);
                if assumptions.iter().all(|own| own.condition != condition) {
                    assumptions.push(Premise { condition, ..assumption.clone() });
                }
            }
        }
        assumptions
    }

    pub fn rely_on(&mut self, assumptions: &[Premise]) {
        for assumption in assumptions {
            self.assumptions.insert(assumption.stated.clone());
            self.violations.insert(assumption.violation.clone());
        }
    }
}

/// The subscript before those with extents, as of a pointer to arrays; 0 if there is none.
fn outermost_index(access: &Access) -> Option<Term> {
    let inner = access.subscripts.iter().rev();
    let (stride, rest) = inner
        .fold((access.size.clone(), access.offset.clone()), |(stride, rest), (index, extent)| {
            (&stride * extent, rest - stride * index)
        });
    let (widest, scale) = stride.parts().iter().max_by_key(|part| part.0.len())?;
    let index = rest.factor_out(widest).0.shrunk(scale.abs()) * scale.signum();
    (&index * &stride == rest).then_some(index)
}
