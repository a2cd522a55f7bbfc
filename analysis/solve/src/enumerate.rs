//! For an index that no symbolic rule fits: under a known launch, evaluate it for every thread and
//! iteration, and test only the pairs that share a byte.

use crate::Analysis;
use crate::logic::Assignment;
use crate::parallel::Meeting;
use ldls_model::{Access, Atom, Atoms, Cond, Frame, Role, Substitution, Term, gcd};
use rustc_hash::FxHashMap;

const MAX_INSTANCES: i128 = 1 << 16;
const MAX_ITERATIONS: i128 = 4096;
const MAX_COLLISIONS: usize = 1 << 13;
const MAX_SIZE: i128 = 64;

type Instance = Vec<i128>;

/// The part of an offset that can be evaluated. The rest is some multiple of `period`.
struct Known {
    offset: Term,
    period: i128,
    variables: Vec<Atom>,
}

fn known_part(access: &Access, shared: usize, other: &Access) -> Known {
    let frames = &access.point.frames;
    let is_in =
        |frames: &[Frame], atom: &Atom| frames.iter().any(|frame| frame.variables().contains(atom));
    let is_known = |atom: &Atom| {
        Atoms::of_term(&atom.term())
            .iter()
            .all(|inner| inner.symbol().is_none() || is_in(frames, inner))
    };
    // What both threads add alike does not move them apart.
    let cancels = |part: &&(ldls_model::Monomial, i128)| {
        let atoms = Atoms::of_term(&Term::product(&part.0));
        other.offset.parts().contains(part)
            && atoms.iter().all(|atom| !is_in(&frames[shared..], atom))
    };
    let parts = access.offset.parts().iter().filter(|part| !cancels(part)).cloned();
    let (known, unknown): (Vec<_>, Vec<_>) = parts.partition(|part| part.0.iter().all(is_known));
    let offset = Term::from_parts(known, access.offset.constant());
    let variables = frames
        .iter()
        .flat_map(Frame::variables)
        .filter(|variable| offset.mentions(variable))
        .cloned()
        .collect();
    Known { offset, period: unknown.iter().fold(0, |period, part| gcd(period, part.1)), variables }
}

impl Analysis<'_> {
    /// The largest value of each variable at the access, if there are few instances.
    fn extents(&mut self, access: &Access, variables: &[Atom]) -> Option<Vec<i128>> {
        let domain =
            access.point.guard.and(&self.sides.relevant(&access.point.facts, &access.point.guard));
        let extent = |variable: &Atom| {
            if variable.role() == Some(Role::Thread) {
                return Some(variable.range().hi);
            }
            let is_beyond = |limit: &i128| {
                self.solver
                    .check_briefly(&domain.and(&Cond::le(&Term::int(*limit), &variable.term())))
                    .is_unsat()
            };
            (0..)
                .map(|bits| 1i128 << bits)
                .take_while(|limit| *limit <= MAX_ITERATIONS)
                .find(is_beyond)
                .map(|limit| limit - 1)
        };
        let extents: Vec<i128> = variables.iter().map(extent).collect::<Option<_>>()?;
        let count =
            extents.iter().try_fold(1i128, |count, extent| count.checked_mul(extent + 1))?;
        (count <= MAX_INSTANCES).then_some(extents)
    }

    /// Each execution of the access, by the values of its variables, with its offset.
    fn footprint(&mut self, access: &Access, known: &Known) -> Option<Vec<(Instance, i128)>> {
        let variables = &known.variables;
        let is_known = |c: &&Cond| {
            Atoms::of_cond(c).iter().all(|atom| atom.symbol().is_none() || variables.contains(atom))
        };
        let guard = Cond::all(access.point.guard.conjuncts().iter().filter(is_known).cloned());
        let extents = self.extents(access, variables)?;
        let (mut instance, mut found) = (vec![0; variables.len()], Vec::new());
        let mut values = Assignment::default();
        loop {
            self.solver.charge(4);
            variables
                .iter()
                .zip(&instance)
                .for_each(|(variable, value)| values.set(variable, *value));
            if values.holds(&guard) {
                found.push((instance.clone(), values.term(&known.offset)?));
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

    /// The values of both threads' variables for which the accesses share a byte.
    fn collisions(
        &mut self,
        a: &Access,
        b: &Access,
        meeting: &Meeting,
    ) -> Option<Vec<Substitution>> {
        let (first, second) = (known_part(a, meeting.depth, b), known_part(b, meeting.depth, a));
        let size = |access: &Access| access.size.as_int().filter(|size| *size <= MAX_SIZE);
        let (a_size, b_size, period) = (size(a)?, size(b)?, gcd(first.period, second.period));
        let residue = |offset: i128| if period == 0 { offset } else { offset.rem_euclid(period) };
        let mut by_offset: FxHashMap<i128, Vec<Instance>> = FxHashMap::default();
        for (instance, offset) in self.footprint(a, &first)? {
            by_offset.entry(residue(offset)).or_default().push(instance);
        }
        let renamed = second
            .variables
            .iter()
            .map(|variable| meeting.other.term(&variable.term()).as_atom().cloned());
        let renamed: Vec<Atom> = renamed.collect::<Option<_>>()?;
        let coordinates = a
            .point
            .frames
            .get(meeting.depth)
            .filter(|_| meeting.fork_kind().is_some())
            .map_or(&[][..], Frame::variables);
        let mut collisions = Vec::new();
        for (theirs, offset) in self.footprint(b, &second)? {
            for mine in (offset - a_size + 1..offset + b_size)
                .filter_map(|at| by_offset.get(&residue(at)))
                .flatten()
            {
                let value = |variables: &[Atom], instance: &Instance, wanted: &Atom| {
                    Some(instance[variables.iter().position(|v| v == wanted)?])
                };
                let agrees = |variable: &Atom| {
                    value(&first.variables, mine, variable)
                        .zip(value(&second.variables, &theirs, variable))
                        .map(|(x, y)| x == y)
                };
                let is_one_thread = !coordinates.is_empty()
                    && coordinates.iter().all(|coordinate| agrees(coordinate) == Some(true));
                if is_one_thread || renamed.iter().any(|shared| agrees(shared) == Some(false)) {
                    continue;
                }
                let pairs = first.variables.iter().zip(mine).chain(renamed.iter().zip(&theirs));
                collisions.push(Substitution::new(
                    pairs.map(|(variable, value)| (variable.clone(), Term::int(*value))),
                ));
                if collisions.len() > MAX_COLLISIONS {
                    return None;
                }
            }
        }
        Some(collisions)
    }

    pub fn no_thread_pair_satisfies(
        &mut self,
        race: &Cond,
        a: &Access,
        b: &Access,
        meeting: &Meeting,
    ) -> bool {
        self.collisions(a, b, meeting).is_some_and(|collisions| {
            collisions.into_iter().all(|mut values| {
                self.solver.charge(150);
                !self.solver.is_exhausted()
                    && self.solver.check_briefly(&values.cond(race)).is_unsat()
            })
        })
    }
}
