//! Phases: whether no barrier instance lies between two points.
//!
//! PolyOMP maps each statement instance to the next barrier instance and compares those. This
//! states the same relation directly: in the schedule that all threads share, no barrier is
//! executed after the one point and before the other. So the tail of an iteration shares a phase
//! with the head of the next, and a loop that runs zero times separates nothing.
//!
//! "No instance" is checked at the iterations next to the two points and at a loop's first. That
//! can only leave too many pairs. Where a barrier is executed in some iterations and not in
//! others, the result is marked as not exact.

use crate::sides::Side;
use ldls_model::{Atom, Cond, Frame, Model, Point, Range, Substitution, Term};

/// A point, as executed by one of the threads of a query.
#[derive(Clone, Copy)]
pub struct Instance<'i> {
    pub point: &'i Point,
    pub side: &'i Side,
}

/// A barrier, or a wait for tasks.
pub struct Separator<'m> {
    pub point: &'m Point,
    pub reach: Reach<'m>,
}

pub enum Reach<'m> {
    /// Every thread that is still running executes it.
    All,
    /// It separates two threads only if both execute it with the same value of this term.
    Group(&'m Term),
    /// It separates only if this holds, given the side that the wait is executed on.
    When(Box<dyn Fn(&Side) -> Cond + 'm>),
}

/// A condition that the solver may take as true, and that no proved race may rest on.
pub fn unproved() -> Cond {
    Cond::non_zero(&Term::uninterpreted("unproved", Vec::new(), Range::new(0, 1)))
}

pub struct Phases<'p> {
    pub model: &'p Model,
    /// In program order.
    pub separators: &'p [Separator<'p>],
    /// The frames before this index are the same for both threads.
    pub start: usize,
}

fn counter(frame: &Frame) -> Option<&Atom> {
    frame.is_loop().then(|| &frame.variables()[0])
}

impl Phases<'_> {
    /// Neither point is separated from the other.
    pub fn same(&self, a: Instance, b: Instance) -> Cond {
        let common = a.point.common_depth(b.point);
        let enclosing =
            self.separators.iter().map(|separator| separator.point.common_depth(a.point)).max();
        let depth = common.min(enclosing.unwrap_or(0));
        let (first, second) = if a.point.order <= b.point.order { (a, b) } else { (b, a) };
        Cond::any([
            self.same_iteration(first, second, depth),
            self.later_iteration(a, b, depth),
            self.later_iteration(b, a, depth),
        ])
    }

    /// `a` comes before `b`, with no separator between.
    pub fn precedes(&self, a: Instance, b: Instance) -> Cond {
        let depth = a.point.common_depth(b.point);
        let directly = if a.point.order < b.point.order {
            self.same_iteration(a, b, depth)
        } else {
            Cond::never()
        };
        directly.or(&self.later_iteration(a, b, depth))
    }

    fn loops<'f>(
        &self,
        point: &'f Point,
        end: usize,
    ) -> impl Iterator<Item = (usize, &'f Atom)> + use<'f> {
        point
            .frames
            .iter()
            .enumerate()
            .take(end)
            .skip(self.start)
            .filter_map(|(index, frame)| Some((index, counter(frame)?)))
    }

    fn same_counters(&self, a: Instance, b: Instance, depth: usize) -> Cond {
        Cond::all(
            self.loops(a.point, depth)
                .map(|(_, k)| Cond::equal(&a.side.term(&k.term()), &b.side.term(&k.term()))),
        )
    }

    fn same_iteration(&self, a: Instance, b: Instance, depth: usize) -> Cond {
        let mut conditions = Vec::new();
        for separator in self.separators {
            let order = separator.point.order;
            let (with_a, with_b) =
                (separator.point.common_depth(a.point), separator.point.common_depth(b.point));
            let is_between = a.point.order < order && order < b.point.order;
            let passed = match () {
                _ if with_b > depth && with_b > with_a => self.before(separator, b, a, depth),
                _ if with_a > depth || is_between => self.after(separator, a, b, depth),
                _ => continue,
            };
            // Some guards follow from the later point's alone.
            if passed.is_true()
                || (is_between
                    && matches!(separator.reach, Reach::All)
                    && b.point.guard.entails(&separator.point.guard)
                    && separator.point.frames.len() <= with_b)
            {
                return Cond::never();
            }
            conditions.push(passed.not());
        }
        Cond::all(conditions).and(&self.same_counters(a, b, depth))
    }

    /// `b` is in a later iteration of some common loop.
    fn later_iteration(&self, a: Instance, b: Instance, depth: usize) -> Cond {
        let cases = self.loops(a.point, depth).map(|(index, k)| {
            let distance = b.side.term(&k.term()) - a.side.term(&k.term());
            let (mut at_ends, mut in_next) = (Vec::new(), Vec::new());
            for separator in self
                .separators
                .iter()
                .filter(|separator| separator.point.common_depth(a.point) > index)
            {
                let passed = self.after(separator, a, b, index + 1).or(&self.before(
                    separator,
                    b,
                    a,
                    index + 1,
                ));
                if passed.is_true() {
                    return Cond::never();
                }
                at_ends.push(passed.not());
                in_next.push(self.executed(separator, a, b, index, Some((1, true))).not());
                in_next.extend(self.is_irregular(separator, index).then(unproved));
            }
            let is_near = Cond::zero(&(&distance - 1)).or(&Cond::all(in_next));
            Cond::all([
                self.same_counters(a, b, index),
                Cond::non_negative(&(distance - 1)),
                is_near,
                Cond::all(at_ends),
            ])
        });
        Cond::any(cases.collect::<Vec<_>>())
    }

    /// The separator is executed after `own`, before the frame at `depth - 1` moves on.
    fn after(&self, separator: &Separator, own: Instance, other: Instance, depth: usize) -> Cond {
        let shared = separator.point.common_depth(own.point);
        let in_this = (separator.point.order > own.point.order)
            .then(|| self.executed(separator, own, other, shared, None));
        let inner = self.loops(own.point, shared).filter(|(index, _)| *index >= depth);
        let in_next =
            inner.map(|(index, _)| self.executed(separator, own, other, index, Some((1, false))));
        self.exactly(Cond::any(in_this.into_iter().chain(in_next)), separator, depth)
    }

    /// The separator is executed before `own`, since the frame at `depth - 1` last moved on.
    fn before(&self, separator: &Separator, own: Instance, other: Instance, depth: usize) -> Cond {
        let shared = separator.point.common_depth(own.point);
        let in_this = (separator.point.order < own.point.order)
            .then(|| self.executed(separator, own, other, shared, None));
        let in_previous =
            self.loops(own.point, shared).filter(|(index, _)| *index >= depth).map(|(index, k)| {
                Cond::non_zero(&own.side.term(&k.term())).and(&self.executed(
                    separator,
                    own,
                    other,
                    index,
                    Some((-1, true)),
                ))
            });
        self.exactly(Cond::any(in_this.into_iter().chain(in_previous)), separator, depth)
    }

    fn exactly(&self, passed: Cond, separator: &Separator, depth: usize) -> Cond {
        let mut unchecked =
            self.loops(separator.point, usize::MAX).filter(|(index, _)| *index >= depth);
        if !passed.is_true() && unchecked.any(|(index, _)| self.is_irregular(separator, index)) {
            passed.or(&unproved().not())
        } else {
            passed
        }
    }

    fn domain(&self, counter: &Atom) -> Cond {
        self.model
            .domains
            .iter()
            .find(|domain| domain.0 == *counter)
            .map_or_else(Cond::always, |domain| domain.1.clone())
    }

    /// Whether some iterations of the loop at `index` may skip the separator.
    fn is_irregular(&self, separator: &Separator, index: usize) -> bool {
        counter(&separator.point.frames[index])
            .is_some_and(|k| separator.point.guard.beyond(&self.domain(k)).mentions(k))
    }

    /// The separator's guard in one iteration: that of `own` for the frames before `index`, and the
    /// first for the rest. With `shift`, the loop at `index` is that far from `own`'s iteration, and
    /// it may be known that this iteration is run.
    fn executed(
        &self,
        separator: &Separator,
        own: Instance,
        other: Instance,
        index: usize,
        shift: Option<(i128, bool)>,
    ) -> Cond {
        let mut pairs: Vec<(Atom, Term)> = Vec::new();
        let mut guard = separator.point.guard.clone();
        for (at, k) in self.loops(separator.point, usize::MAX).filter(|(at, _)| *at >= index) {
            match shift.filter(|_| at == index) {
                Some((distance, is_run)) => {
                    guard = if is_run { guard.beyond(&self.domain(k)) } else { guard };
                    pairs.push((k.clone(), k.term() + distance));
                }
                None => pairs.push((k.clone(), Term::zero())),
            }
        }
        let is_moved = |conjunct: &Cond| pairs.iter().any(|pair| conjunct.mentions(&pair.0));
        let open = Cond::all(
            guard
                .conjuncts()
                .iter()
                .filter(|c| !own.point.guard.entails(c) || is_moved(c))
                .cloned(),
        );
        let mut moved = Substitution::new(pairs.iter().cloned());
        let by_own = own.side.cond(&moved.cond(&open));
        let frames = separator.point.frames.iter();
        let seen_by = |threads: &Side, moved: &mut Substitution| {
            let variables = frames.clone().flat_map(|frame| {
                frame.variables().iter().map(move |variable| (frame.is_loop(), variable))
            });
            let value = |(is_loop, variable): (bool, &Atom)| {
                (
                    variable.clone(),
                    if is_loop { own.side } else { threads }.term(&moved.atom(variable)),
                )
            };
            Side::new(variables.map(value).collect::<Vec<_>>())
        };
        match &separator.reach {
            Reach::All => by_own,
            Reach::When(applies) => by_own.and(&applies(&seen_by(own.side, &mut moved))),
            Reach::Group(group) => {
                let (mine, theirs) =
                    (seen_by(own.side, &mut moved), seen_by(other.side, &mut moved));
                // Calls on the two sides of a branch can meet too, which is not followed.
                let is_opposite =
                    |other: &Separator| other.point.guard.and(&separator.point.guard).is_false();
                let elsewhere = if self.separators.iter().any(is_opposite) {
                    unproved().not()
                } else {
                    Cond::never()
                };
                let by_other = theirs.cond(&separator.point.guard).or(&elsewhere);
                Cond::all([by_own, by_other, Cond::equal(&mine.term(group), &theirs.term(group))])
            }
        }
    }
}
