//! The last resort for an index that no symbolic rule fits: under a known launch, evaluate it for
//! every thread and iteration, and test the pairs that share a byte.

use crate::Analysis;
use crate::logic::Assignment;
use crate::sides::Side;
use ldls_model::{Access, Atom, Atoms, Cond, Frame, Role, Substitution, Term};
use rustc_hash::FxHashMap;

const MAX_INSTANCES: usize = 1 << 17;
const MAX_ITERATIONS: i128 = 4096;
const MAX_COLLISIONS: usize = 1 << 18;

type Instance = Vec<i128>;

impl Analysis<'_> {
    /// The largest value of each variable at the access, if all are small.
    fn extents(&mut self, access: &Access, variables: &[Atom]) -> Option<Vec<i128>> {
        let domain =
            access.point.guard.and(&self.sides.relevant(&access.point.facts, &access.point.guard));
        let extent = |variable: &Atom| {
            if variable.role() == Some(Role::Thread) {
                return Some(variable.range().hi);
            }
            let mut limits =
                (0..).map(|bits| 1i128 << bits).take_while(|limit| *limit <= MAX_ITERATIONS);
            limits
                .find(|limit| {
                    self.solver
                        .check_briefly(&domain.and(&Cond::le(&Term::int(*limit), &variable.term())))
                        .is_unsat()
                })
                .map(|limit| limit - 1)
        };
        let extents: Vec<i128> = variables.iter().map(extent).collect::<Option<_>>()?;
        let count =
            extents.iter().try_fold(1i128, |count, extent| count.checked_mul(extent + 1))?;
        (count <= MAX_INSTANCES as i128).then_some(extents)
    }

    /// Each execution of the access, by the values of `variables`, with its offset.
    fn footprint(&mut self, access: &Access, variables: &[Atom]) -> Option<Vec<(Instance, i128)>> {
        let is_known = |atoms: Atoms| {
            atoms.iter().all(|atom| atom.symbol().is_none() || variables.contains(atom))
        };
        if !is_known(Atoms::of_term(&access.offset)) {
            return None;
        }
        let guard = Cond::all(
            access.point.guard.conjuncts().iter().filter(|c| is_known(Atoms::of_cond(c))).cloned(),
        );
        let extents = self.extents(access, variables)?;
        let (mut instance, mut found) = (vec![0; variables.len()], Vec::new());
        let mut values = Assignment::default();
        loop {
            variables
                .iter()
                .zip(&instance)
                .for_each(|(variable, value)| values.set(variable, *value));
            if values.holds(&guard) {
                found.push((instance.clone(), values.term(&access.offset)?));
            }
            let Some(digit) =
                instance.iter().zip(&extents).position(|(value, extent)| value < extent)
            else {
                return Some(found);
            };
            instance[..digit].fill(0);
            instance[digit] += 1;
        }
    }

    pub fn no_thread_pair_satisfies(
        &mut self,
        race: &Cond,
        a: &Access,
        b: &Access,
        other: &Side,
    ) -> bool {
        let is_affordable = !self.solver.is_exhausted();
        let mut check = || {
            let used = |access: &Access| -> Vec<Atom> {
                let variables = access.point.frames.iter().flat_map(Frame::variables);
                variables.filter(|variable| access.offset.mentions(variable)).cloned().collect()
            };
            let (first, second) = (used(a), used(b));
            let (a_size, b_size) = (a.size.as_int()?, b.size.as_int()?);
            let mut by_offset: FxHashMap<i128, Vec<Instance>> = FxHashMap::default();
            for (instance, offset) in self.footprint(a, &first)? {
                by_offset.entry(offset).or_default().push(instance);
            }
            let renamed: Vec<Atom> = second
                .iter()
                .map(|v| other.term(&v.term()).as_atom().cloned())
                .collect::<Option<_>>()?;
            let mut collisions = 0;
            for (theirs, offset) in self.footprint(b, &second)? {
                for mine in (offset - a_size.min(64) + 1..offset + b_size.min(64))
                    .filter_map(|at| by_offset.get(&at))
                    .flatten()
                {
                    collisions += 1;
                    let pairs: Vec<(&Atom, &i128)> =
                        first.iter().zip(mine).chain(renamed.iter().zip(&theirs)).collect();
                    if pairs.iter().any(|(variable, value)| {
                        pairs.iter().any(|(same, other)| same == variable && other != value)
                    }) {
                        continue;
                    }
                    let case = Substitution::new(
                        pairs
                            .into_iter()
                            .map(|(variable, value)| (variable.clone(), Term::int(*value))),
                    )
                    .cond(race);
                    if collisions > MAX_COLLISIONS || !self.solver.check_briefly(&case).is_unsat() {
                        return None;
                    }
                }
            }
            (a_size <= 64 && b_size <= 64).then_some(())
        };
        is_affordable && check().is_some()
    }
}
