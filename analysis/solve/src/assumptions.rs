//! What is assumed about an index: that a subscript is within its array, and a column within its
//! row. An assumption is dropped when the code shows it false, that is, when some thread breaks it
//! even though the extents are huge and every other unknown is small.

use crate::Analysis;
use ldls_model::{Access, Atom, Atoms, Cond, Frame, Role, Term, gcd};
use std::rc::Rc;

const HUGE: i128 = 1 << 16;

#[derive(Clone)]
pub struct Assumption {
    pub condition: Cond,
    pub text: String,
    /// Satisfied by a thread that breaks it; false if only data can.
    pub violation: Cond,
    pub extent: Term,
}

/// `0 <= index` and `index + size <= extent`.
struct Bound {
    index: Term,
    size: Term,
    extent: Term,
    text: String,
}

impl Analysis<'_> {
    fn is_stride(&self, atom: &Atom) -> bool {
        !self.sides.varies(atom) && !matches!(atom.role(), Some(Role::GroupSize | Role::GroupCount))
    }

    /// Peels `stride * row` off the offset, the widest stride first. What is left is a column.
    fn row_bounds(&self, access: &Access) -> Vec<Bound> {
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
            if scale == 0 || rows.content() % scale != 0 || bounds.len() == 4 {
                return bounds;
            }
            let rows = rows.shrunk(scale);
            let column = &rest - &stride * &rows;
            let moving = column
                .parts()
                .iter()
                .filter(|(monomial, _)| monomial.iter().any(|atom| self.sides.varies(atom)));
            rest = Term::from_parts(moving.cloned().collect(), column.constant());
            let stride = if scale < 0 { -&stride } else { stride };
            let text = match rest.as_int() {
                Some(0) => format!("{stride} is positive"),
                _ => format!(
                    "a column of {} stays inside its row of {stride}",
                    self.model.object(access.object).name
                ),
            };
            bounds.push(Bound {
                index: rest.clone(),
                size: access.size.clone(),
                extent: &stride * gcd(rows.content(), rows.constant()),
                text,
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
        let wishes = unknowns.into_iter().map(|atom| {
            (
                atom.clone(),
                if large.contains(atom) {
                    vec![HUGE, 1024, 256, 32]
                } else {
                    vec![4, 2, 16, 64, 1024, 1]
                },
            )
        });
        let wishes: Vec<_> = wishes.collect();
        let facts = self.sides.relevant(&access.point.facts, violation);
        let favourable = self.pin(&facts.and(&access.point.guard), wishes);
        !self.solver.refutes(&violation.and(&favourable))
    }

    /// The assumptions about an access that are neither facts nor shown false.
    pub fn assumptions_about(&mut self, access: &Access) -> Rc<[Assumption]> {
        if let Some(known) = self.assumed_about.get(&(access.point.order)) {
            return known.clone();
        }
        let name = &self.model.object(access.object).name;
        let subscripts = access.subscripts.iter().map(|(index, extent)| Bound {
            index: index.clone(),
            size: Term::int(1),
            extent: extent.clone(),
            text: format!("{name} is indexed within its bounds"),
        });
        let mut assumptions = Vec::new();
        for Bound { index, size, extent, text } in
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
            for condition in conditions {
                let broken = access.point.guard.and(&condition.not());
                let violation = broken.and(&self.sides.relevant(&access.point.facts, &broken));
                if self.solver.check_briefly(&violation).is_unsat()
                    || (!is_loaded && self.is_shown_false(access, &violation, &extent))
                {
                    continue;
                }
                let violation = if is_loaded { Cond::never() } else { violation };
                assumptions.push(Assumption {
                    condition,
                    text: text.clone(),
                    violation,
                    extent: extent.clone(),
                });
            }
        }
        let assumptions: Rc<[Assumption]> = assumptions.into();
        self.assumed_about.insert(access.point.order, assumptions.clone());
        assumptions
    }

    pub fn rely_on(&mut self, assumptions: &[Assumption]) {
        for assumption in assumptions {
            self.assumptions.insert(assumption.text.clone());
            self.violations.insert(assumption.violation.clone());
            self.strides.extend(Atoms::of_term(&assumption.extent).iter().cloned());
        }
    }
}
