//! Closed forms for the bookkeeping of pipelines: a value that every iteration restores, a count of
//! the iterations that meet a bound, and a ring's index with its phase bit.
//!
//! Each takes a variable's `start`, the placeholder for its `head` and its value at the `end` of one
//! iteration, and gives its value before iteration `counter`.

use super::trips::trip_count;
use ldls_model::{Atom, AtomKind, Atoms, Cond, CondKind, Range, Substitution, Term};

const MAX_RING: i128 = 16;
const MAX_BRANCHES: u32 = 6;

#[derive(Clone, Copy)]
pub struct Recurrence<'r> {
    pub start: &'r Term,
    pub head: &'r Atom,
    pub end: &'r Term,
}

impl Recurrence<'_> {
    fn after(&self, value: &Term) -> Term {
        Substitution::one(self.head, value.clone()).term(self.end)
    }

    pub fn steady(&self) -> Option<Term> {
        (self.after(self.start) == *self.start).then(|| self.start.clone())
    }

    /// It grows only in the iterations before or after some bound.
    pub fn counted(&self, counter: &Atom) -> Option<Term> {
        let step = increment(self.end, self.head, MAX_BRANCHES)?;
        Some(self.start + summed(&step, counter)?)
    }

    /// It goes round a ring, by the same number of places in each iteration.
    pub fn ring(&self, counter: &Atom) -> Option<(Term, Ring)> {
        let first = Some(self.after(&Term::zero()))
            .filter(|it| it.range().within(Range::new(0, MAX_RING)))?;
        let atoms = Atoms::of_term(&first);
        let steps = atoms.iter().filter_map(|atom| match atom.kind() {
            AtomKind::Mod(steps, _) => Some(steps - steps.constant()),
            _ => None,
        });
        let steps: Vec<Term> = [first].into_iter().chain(steps).collect();
        let mut rings = (2..=MAX_RING).flat_map(|length| {
            let steps = steps.iter().filter(|it| is_count(it) && !it.mentions(counter));
            steps.flat_map(move |step| {
                [false, true].map(|is_late| Ring { length, is_late, step: step.clone() })
            })
        });
        let ring = rings.find(|ring| {
            ring.places().all(|place| self.after(&place) == ring.index(&place, &ring.step))
        })?;
        let value = ring.index(self.start, &(counter.term() * &ring.step));
        Some((value, ring))
    }

    /// It is a bit, which some iterations flip.
    pub fn toggled(&self, counter: &Atom) -> Option<Term> {
        let [set, cleared] = [0, 1].map(|bit| self.after(&Term::int(bit)));
        let flips = Cond::non_zero(&set);
        let is_toggle = [&set, &cleared].iter().all(|it| it.range().within(Range::new(0, 1)))
            && Cond::zero(&cleared) == flips;
        let count = is_toggle.then(|| summed(&Term::from_cond(&flips), counter))??;
        Some((self.start + count).floor_mod(&Term::int(2)))
    }

    /// It flips whenever `index` wraps.
    pub fn phase_bit(&self, index: Recurrence, ring: &Ring, counter: &Atom) -> Option<Term> {
        let flips = ring.places().all(|place| {
            [0, 1].map(Term::int).iter().all(|bit| {
                let values =
                    [(self.head.clone(), bit.clone()), (index.head.clone(), place.clone())];
                Substitution::new(values).term(self.end) == ring.phase(bit, &place, &ring.step)
            })
        });
        flips.then(|| ring.phase(self.start, index.start, &(counter.term() * &ring.step)))
    }
}

pub struct Ring {
    length: i128,
    /// The index is wrapped before its next use, so it may rest at `length`.
    is_late: bool,
    step: Term,
}

impl Ring {
    pub fn range(&self) -> Range {
        Range::new(0, self.length - i128::from(!self.is_late))
    }

    fn places(&self) -> impl Iterator<Item = Term> + use<> {
        (0..=self.range().hi).map(Term::int)
    }

    /// The condition that the index has come round, and is not wrapped yet.
    fn rests(&self, total: &Term) -> Cond {
        let has_come_round =
            Cond::zero(&total.floor_mod(&Term::int(self.length))).and(&Cond::non_zero(total));
        Cond::from_bool(self.is_late).and(&has_come_round)
    }

    /// The dividend of the remainder that `value` is while the index does not rest.
    fn dividend(value: &Term) -> Option<Term> {
        let AtomKind::Select(_, _, running) = value.as_atom()?.kind() else { return None };
        let AtomKind::Mod(dividend, _) = running.as_atom()?.kind() else { return None };
        Some(dividend.clone())
    }

    /// The steps that an enclosing loop took to bring the index to `start`.
    fn steps_to(&self, start: &Term) -> Option<Term> {
        Ring::dividend(start).filter(|total| is_count(total) && self.index_after(total) == *start)
    }

    fn index_after(&self, total: &Term) -> Term {
        let length = Term::int(self.length);
        Term::select(&self.rests(total), &length, &total.floor_mod(&length))
    }

    fn index(&self, start: &Term, steps: &Term) -> Term {
        self.index_after(&(self.steps_to(start).as_ref().unwrap_or(start) + steps))
    }

    fn phase_after(&self, bit: &Term, total: &Term) -> Term {
        let flips = bit + total.floor_div(&Term::int(self.length));
        let [before, after] = [&flips - 1, flips].map(|it| it.floor_mod(&Term::int(2)));
        Term::select(&self.rests(total), &before, &after)
    }

    fn phase(&self, bit: &Term, start: &Term, steps: &Term) -> Term {
        let origin = self.steps_to(start).and_then(|total| {
            let first = [0, 1]
                .map(Term::int)
                .into_iter()
                .find(|it| self.phase_after(it, &total) == *bit)?;
            Some((first, total))
        });
        let (bit, start) = origin.unwrap_or_else(|| (bit.clone(), start.clone()));
        self.phase_after(&bit, &(start + steps))
    }
}

/// Whether it is never negative, as the trips of an inner loop are not.
fn is_count(term: &Term) -> bool {
    let is_clamped = |atom: &Atom| matches!(atom.kind(), AtomKind::Select(_, _, other) if other.maximum(&Term::zero()) == atom.term());
    let is_natural = |atom: &Atom| atom.range().lo >= 0 || is_clamped(atom);
    term.constant() >= 0
        && term.parts().iter().all(|part| part.1 > 0 && part.0.iter().all(is_natural))
}

/// The condition that `value` lies in `range`.
pub fn is_within(value: &Term, range: Range) -> Cond {
    Cond::le(&Term::int(range.lo), value).and(&Cond::le(value, &Term::int(range.hi)))
}

/// `end - head`, if that does not depend on `head`.
fn increment(end: &Term, head: &Atom, branches: u32) -> Option<Term> {
    let step = end - head.term();
    if !step.mentions(head) {
        return Some(step);
    }
    let is_choice = |part: &&(ldls_model::Monomial, i128)| {
        part.1 == 1 && part.0.len() == 1 && part.0[0].term().mentions(head)
    };
    let choice = &end.parts().iter().find(is_choice)?.0[0];
    let AtomKind::Select(condition, a, b) = choice.kind() else { return None };
    let rest = end - choice.term();
    let arm = |value: &Term| increment(&(value + &rest), head, branches.checked_sub(1)?);
    (!condition.mentions(head)).then_some(Term::select(condition, &arm(a)?, &arm(b)?))
}

/// The sum of `step` over the iterations before `counter`.
fn summed(step: &Term, counter: &Atom) -> Option<Term> {
    let k = counter.term();
    let Some(AtomKind::Select(condition, a, b)) = step.as_atom().map(Atom::kind) else {
        return (!step.mentions(counter)).then(|| k * step);
    };
    if !condition.mentions(counter) {
        return Some(Term::select(condition, &summed(a, counter)?, &summed(b, counter)?));
    }
    if a.mentions(counter) || b.mentions(counter) {
        return None;
    }
    let (moving, fixed): (Vec<_>, Vec<_>) =
        condition.conjuncts().iter().cloned().partition(|it| it.mentions(counter));
    let taken = match &moving[..] {
        [only] => recurring(only, counter),
        _ => None,
    };
    let taken = taken.or_else(|| consecutive(&moving, counter))?;
    Some(Term::select(&Cond::all(fixed), &(taken * (a - b) + &k * b), &(k * b)))
}

/// How many iterations before `counter` meet `(counter + offset) % period == remainder`.
fn recurring(condition: &Cond, counter: &Atom) -> Option<Term> {
    let CondKind::Zero(difference) = condition.kind() else { return None };
    let remainder = -difference.constant();
    let AtomKind::Mod(dividend, period) = (difference + remainder).as_atom()?.kind().clone() else {
        return None;
    };
    let offset = dividend - counter.term() + period.as_int()? - 1 - remainder;
    (!offset.mentions(counter))
        .then(|| (counter.term() + &offset).floor_div(&period) - offset.floor_div(&period))
}

/// How many iterations before `counter` meet all of some linear bounds.
fn consecutive(bounds: &[Cond], counter: &Atom) -> Option<Term> {
    let (mut from, mut to) = (Term::zero(), counter.term());
    for bound in bounds {
        match trip_count(bound, counter) {
            Some(trips) => to = to.minimum(&trips),
            None => from = from.maximum(&trip_count(&bound.not(), counter)?),
        }
    }
    Some(if from.as_int() == Some(0) { to } else { (to - from).maximum(&Term::zero()) })
}
