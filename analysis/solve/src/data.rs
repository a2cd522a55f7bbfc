//! Takes loaded data out of a condition. The result follows from the original, so refuting it is enough.

use crate::sides::Sides;
use ldls_model::{Atom, Atoms, Cond, CondKind, Role, Substitution, Symbol};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

const MAX_ROUNDS: usize = 3;

/// The opaque values that vary in the region, but for those that a question is about.
pub struct Data<'d> {
    pub sides: &'d Sides,
    pub except: &'d Atoms,
}

/// Without the alternatives that other conjuncts rule out. A `break` that was not taken reads "the
/// loop's condition failed, or the test did", and only its second half says anything.
fn resolved(condition: &Cond) -> Cond {
    let mut known = condition.clone();
    for _ in 0..MAX_ROUNDS {
        let shorter = Cond::all(known.conjuncts().iter().map(|conjunct| match conjunct.kind() {
            CondKind::Any(any) => {
                Cond::any(any.iter().filter(|it| !known.entails(&it.not())).cloned())
            }
            _ => conjunct.clone(),
        }));
        if std::mem::replace(&mut known, shorter) == known {
            break;
        }
    }
    known
}

impl Data<'_> {
    fn has(&self, atom: &Atom) -> bool {
        atom.role() == Some(Role::Opaque) && !self.except.contains(atom) && self.sides.varies(atom)
    }

    /// With each comparison of data taken as true.
    pub fn untested(&self, condition: &Cond) -> Cond {
        self.weakened(&resolved(condition), &mut FxHashMap::default())
    }

    fn weakened(&self, condition: &Cond, done: &mut FxHashMap<Cond, Cond>) -> Cond {
        if !condition.has(Role::Opaque) {
            return condition.clone();
        } else if let Some(known) = done.get(condition) {
            return known.clone();
        }
        let weaker = match condition.kind() {
            CondKind::All(all) => Cond::all(all.iter().map(|it| self.weakened(it, done))),
            CondKind::Any(any) => Cond::any(any.iter().map(|it| self.weakened(it, done))),
            CondKind::NonNegative(term) | CondKind::Zero(term) | CondKind::NonZero(term) => {
                let mut factors = term.parts().iter().flat_map(|part| part.0.iter());
                if factors.any(|it| self.has(it)) { Cond::always() } else { condition.clone() }
            }
        };
        done.insert(condition.clone(), weaker.clone());
        weaker
    }

    /// With a plain variable for each datum, so that nothing ties it to its address.
    pub fn unaddressed(&self, condition: &Cond) -> Cond {
        let atoms = Atoms::of_cond(condition);
        let plain = atoms.iter().filter(|it| self.has(it)).filter_map(|atom| {
            let symbol =
                Symbol { id: FxBuildHasher.hash_one(atom), ..Symbol::clone(atom.symbol()?) };
            Some((atom.clone(), Atom::variable(symbol).term()))
        });
        Substitution::new(plain).cond(condition)
    }
}
