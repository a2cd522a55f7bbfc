//! Closed forms for the variables that a loop carries: arithmetic, triangular, geometric and
//! periodic sequences. Any other becomes an unknown function of the counter.

use super::addresses::{alternatives, holds_address};
use super::evaluator::Evaluator;
use super::rings::{Recurrence, Ring, is_within};
use super::store::{Cell, Checkpoint, Slot, Storage};
use ldls_model::{Atom, AtomKind, Atoms, Cond, Drifting, Range, Role, Substitution, Term, gcd};
use ldls_syntax::ast::Name;

const MAX_PERIOD: usize = 4;
const MAX_STEP: i128 = 1 << 20;
const MAX_STRIDES: usize = 16;

/// A cell that the loop changes.
pub struct Carried {
    pub slot: Slot,
    pub offset: i64,
    pub cell: Cell,
    pub name: Name,
    /// The cell before the loop, on every path; `None` if it was never set.
    pub before: Option<Term>,
    /// Its value on entry.
    pub start: Term,
    pub placeholder: Atom,
}

impl Carried {
    fn is_pointer(&self) -> bool {
        self.cell.ty.is_pointer() || holds_address(&self.start)
    }

    /// The value in a trial run. A pointer keeps its object, so that stores through it are seen.
    pub fn head(&self) -> Term {
        self.origin() + self.placeholder.term()
    }

    fn origin(&self) -> Term {
        if self.is_pointer() { self.start.clone() } else { Term::zero() }
    }

    fn stands_for(&self, value: &Term) -> (Atom, Term) {
        (self.placeholder.clone(), value - self.origin())
    }
}

pub struct Solution {
    /// Each carried cell at the start of iteration `k`.
    pub values: Vec<Term>,
    /// What is known about those that have no closed form.
    pub bounds: Cond,
    pub is_geometric: bool,
    /// Some integer has no closed form, but depends on nothing that is loaded.
    pub is_computable: bool,
    /// A pointer reaches other objects than in the trial run.
    pub moves_pointers: bool,
    /// The integers with no closed form: each one's index, and its unknown.
    unknowns: Vec<(usize, Atom)>,
}

impl Solution {
    pub fn substitution(&self, carried: &[Carried]) -> Substitution {
        Substitution::new(carried.iter().zip(&self.values).map(|(c, value)| c.stands_for(value)))
    }

    /// The integers with no closed form, given the cells at the end of an iteration.
    pub fn drifting(&self, carried: &[Carried], ends: &[Term], completes: &Cond) -> Vec<Drifting> {
        let describe = |(index, unknown): &(usize, Atom)| Drifting {
            start: carried[*index].start.clone(),
            unknown: unknown.clone(),
            next: ends[*index].given(completes),
        };
        self.unknowns.iter().map(describe).collect()
    }

    /// The integer that the loop's condition tests.
    pub fn loop_variable(&self, carried: &[Carried], condition: &Cond) -> Option<(Name, Term)> {
        let tested = |(c, _): &(&Carried, &Term)| {
            c.cell.ty.is_integer() && condition.mentions(&c.placeholder)
        };
        carried
            .iter()
            .zip(&self.values)
            .find(tested)
            .map(|(c, value)| (c.name.clone(), value.clone()))
    }
}

pub fn bases(pointer: &Term) -> impl Iterator<Item = Atom> {
    alternatives(pointer, &Cond::always()).into_iter().filter_map(|alternative| alternative.1)
}

pub fn identity(base: &Atom) -> Option<u64> {
    base.symbol().map(|symbol| symbol.id)
}

/// How much one iteration adds to `head`, if that is bounded.
fn step_range(end: &Term, head: &Term, depth: u32) -> Option<Range> {
    let placeholder = head.as_atom()?;
    if !(end - head).mentions(placeholder) {
        return Some((end - head).range());
    }
    let (monomial, _) = end
        .parts()
        .iter()
        .find(|(m, c)| *c == 1 && m.len() == 1 && m[0].term().mentions(placeholder))?;
    let AtomKind::Select(_, a, b) = monomial[0].kind() else { return None };
    let rest = end - monomial[0].term();
    let arm = |value: &Term| step_range(&(value + &rest), head, depth.checked_sub(1)?);
    Some(arm(a)?.hull(arm(b)?))
}

/// That `k` steps, each within `step`, can have come as far as `distance`.
fn within_steps(distance: &Term, k: &Term, step: Range) -> Cond {
    let is_finite = |bound: i128| bound.abs() < MAX_STEP;
    let low = is_finite(step.lo).then(|| Cond::le(&(k * step.lo), distance));
    Cond::all(low.into_iter().chain(is_finite(step.hi).then(|| Cond::le(distance, &(k * step.hi)))))
}

/// For a pointer that only ever moves along its object: the range of its steps, and their common unit.
fn strides(variable: &Carried, end: &Term) -> Option<(Range, i128)> {
    let (head, mut pending, mut steps) = (variable.head(), vec![end.clone()], Vec::new());
    while let Some(value) = pending.pop().filter(|_| variable.cell.ty.is_pointer()) {
        let step = &value - &head;
        if step
            .parts()
            .iter()
            .flat_map(|part| part.0.iter())
            .all(|it| !holds_address(&it.term()) && *it != variable.placeholder)
        {
            steps.push(step);
            continue;
        }
        let (choice, arms) =
            value.parts().iter().find_map(|(monomial, scale)| match (&monomial[..], scale) {
                ([atom], 1) if atom.term().mentions(&variable.placeholder) => match atom.kind() {
                    AtomKind::Select(_, a, b) => Some((atom.term(), [a, b])),
                    _ => None,
                },
                _ => None,
            })?;
        pending.extend(arms.map(|arm| &value - &choice + arm));
        if pending.len() + steps.len() > MAX_STRIDES {
            return None;
        }
    }
    let unit = steps.iter().fold(0, |unit, step| gcd(unit, gcd(step.content(), step.constant())));
    (unit > 0).then_some((steps.iter().map(Term::range).reduce(Range::hull)?, unit))
}

fn geometric(variable: &Carried, end: &Term, k: &Term) -> Option<Term> {
    let head = variable.head();
    (1..=10).find_map(|bits: i128| {
        let (ratio, power) = (Term::int(1i128 << bits), Term::pow2(&(k * bits)));
        if *end == &head * &ratio {
            Some(&variable.start * power)
        } else if *end == head.floor_div(&ratio) {
            Some(variable.start.floor_div(&power))
        } else {
            (*end == head.truncating_div(&ratio)).then(|| variable.start.truncating_div(&power))
        }
    })
}

fn arithmetic(variable: &Carried, end: &Term, counter: &Atom) -> Option<Term> {
    let (step, k) = (end - variable.head(), counter.term());
    let (growth, constant) = step.factor_out(std::slice::from_ref(counter));
    if step.mentions(&variable.placeholder)
        || growth.mentions(counter)
        || constant.mentions(counter)
        || holds_address(&step)
    {
        return None;
    }
    let triangle = if growth.as_int() == Some(0) {
        Term::zero()
    } else {
        (&k * (&k - 1)).floor_div(&Term::int(2))
    };
    Some(&variable.start + k * constant + growth * triangle)
}

/// An arithmetic or geometric sequence, or a choice between two that does not change in the loop.
/// Says whether it is geometric.
fn progression(variable: &Carried, end: &Term, counter: &Atom) -> Option<(Term, bool)> {
    if let Some(value) = arithmetic(variable, end, counter) {
        return Some((value, false));
    }
    if let Some(value) =
        geometric(variable, end, &counter.term()).filter(|_| !variable.is_pointer())
    {
        return Some((value, true));
    }
    let AtomKind::Select(condition, a, b) = end.as_atom()?.kind() else { return None };
    if condition.mentions(counter) || condition.mentions(&variable.placeholder) {
        return None;
    }
    let (a, b) = (progression(variable, a, counter)?, progression(variable, b, counter)?);
    Some((Term::select(condition, &a.0, &b.0), a.1 || b.1))
}

/// Cells that step together while a condition on them holds, and then stay as they are. Once it
/// fails it fails for good, so wherever it holds they have taken every step.
fn while_stepping(carried: &[Carried], ends: &[Term], values: &[Term], counter: &Atom) -> Cond {
    let stepping = |(variable, end): (&Carried, &Term)| {
        let AtomKind::Select(condition, step, same) = end.as_atom()?.kind() else { return None };
        let is_alone = carried
            .iter()
            .all(|other| std::ptr::eq(other, variable) || !step.mentions(&other.placeholder));
        let value = progression(variable, step, counter)
            .filter(|_| *same == variable.head() && is_alone)?
            .0;
        (!condition.mentions(counter)).then(|| (condition.clone(), value))
    };
    let steps: Vec<Option<(Cond, Term)>> = carried.iter().zip(ends).map(stepping).collect();
    let mut now =
        Substitution::new(carried.iter().zip(values).map(|(c, value)| c.stands_for(value)));
    let facts = steps.iter().zip(values).filter_map(|(step, value)| {
        let (condition, stepped) = step.as_ref().filter(|_| value.has(Role::Opaque))?;
        let mut tested =
            carried.iter().zip(&steps).filter(|(c, _)| condition.mentions(&c.placeholder));
        let is_frozen =
            tested.all(|(_, step)| step.as_ref().is_some_and(|step| step.0 == *condition));
        is_frozen.then(|| now.cond(condition).implies(&Cond::equal(value, stepped)))
    });
    Cond::all(facts)
}

/// Buffers that are swapped, and flags that are toggled. `group` holds all that they depend on.
fn periodic(
    carried: &[Carried],
    ends: &[Term],
    group: &[usize],
    counter: &Atom,
) -> Option<Vec<Term>> {
    if group.iter().any(|&i| ends[i].mentions(counter) || ends[i].depth() > 16) {
        return None;
    }
    let mut states = vec![group.iter().map(|&i| carried[i].start.clone()).collect::<Vec<Term>>()];
    for period in 1..=MAX_PERIOD {
        let mut now = Substitution::new(
            group.iter().zip(&states[period - 1]).map(|(&i, value)| carried[i].stands_for(value)),
        );
        let next: Vec<Term> = group.iter().map(|&i| now.term(&ends[i])).collect();
        if next == states[0] {
            let phase = counter.term().floor_mod(&Term::int(period as u64));
            let value = |member: usize| {
                let later = states.iter().enumerate().skip(1);
                later.fold(states[0][member].clone(), |other, (at, state)| {
                    Term::select(
                        &Cond::equal(&phase, &Term::int(at as u64)),
                        &state[member],
                        &other,
                    )
                })
            };
            return Some((0..group.len()).map(value).collect());
        }
        states.push(next);
    }
    None
}

/// Two cells that an iteration either swaps or leaves as they are.
fn swapped_at_times(carried: &[Carried], ends: &[Term], group: &[usize]) -> Option<[usize; 2]> {
    let pair: [usize; 2] = group.try_into().ok()?;
    let [one, other] = pair.map(|i| carried[i].head());
    let condition = ends[pair[0]].parts().iter().flat_map(|part| &part.0[..]).find_map(|atom| {
        match atom.kind() {
            AtomKind::Select(condition, ..) => Some(condition.clone()),
            _ => None,
        }
    })?;
    let keeps_both = |case: &Cond| {
        let [first, second] = pair.map(|i| ends[i].under(case));
        [(&one, &other), (&other, &one)].contains(&(&first, &second))
    };
    [condition.not(), condition].iter().all(keeps_both).then_some(pair)
}

/// A form of [`super::rings`] for the first of `group`, and what it demands of the values at the start.
/// `steps` are the `ends` before any was solved. `rings` gathers the indices that go round one.
fn bookkeeping(
    carried: &[Carried],
    [steps, ends]: [&[Term]; 2],
    group: &[usize],
    counter: &Atom,
    rings: &mut Vec<(usize, Ring)>,
) -> Option<(Term, Cond)> {
    let &[index] = group else { return None };
    let of = |at: usize, end| Recurrence {
        start: &carried[at].start,
        head: &carried[at].placeholder,
        end,
    };
    let own = of(index, &ends[index]);
    if let Some(value) = own.steady().or_else(|| own.counted(counter)) {
        return Some((value, Cond::always()));
    }
    let as_phase = rings.iter().find_map(|(at, ring)| {
        let value = of(index, &steps[index]).phase_bit(of(*at, &steps[*at]), ring, counter)?;
        Some((
            value,
            is_within(own.start, Range::new(0, 1))
                .and(&is_within(&carried[*at].start, ring.range())),
        ))
    });
    let as_bit = || Some((own.toggled(counter)?, is_within(own.start, Range::new(0, 1))));
    as_phase.or_else(as_bit).or_else(|| {
        let (value, ring) = own.ring(counter)?;
        let holds = is_within(own.start, ring.range());
        rings.push((index, ring));
        Some((value, holds))
    })
}

/// `index` and every unsolved cell that it depends on.
fn dependencies(index: usize, carried: &[Carried], atoms: &[Atoms]) -> Vec<usize> {
    let mut group = vec![index];
    let mut next = 0;
    while let Some(&member) = group.get(next) {
        let used = (0..carried.len()).filter(|&i| atoms[member].contains(&carried[i].placeholder));
        let new: Vec<usize> = used.filter(|i| !group.contains(i)).collect();
        group.extend(new);
        next += 1;
    }
    group
}

impl Evaluator<'_> {
    /// `ends` are the cells after one iteration that began with their heads. `pointers` are further
    /// objects that a carried pointer may reach.
    pub fn solve_recurrences(
        &mut self,
        carried: &[Carried],
        ends: &[Term],
        counter: &Atom,
        pointers: &[Term],
        entry: Checkpoint,
    ) -> Solution {
        let k = counter.term();
        let (steps, mut ends) = (ends, ends.to_vec());
        let mut values: Vec<Option<Term>> = vec![None; carried.len()];
        let mut solution = Solution {
            values: Vec::new(),
            bounds: Cond::always(),
            is_geometric: false,
            is_computable: false,
            moves_pointers: false,
            unknowns: Vec::new(),
        };
        let mut rings = Vec::new();
        while values.iter().any(Option::is_none) {
            let atoms: Vec<Atoms> = ends.iter().map(Atoms::of_term).collect();
            let open: Vec<usize> = (0..carried.len()).filter(|&i| values[i].is_none()).collect();
            let groups: Vec<Vec<usize>> =
                open.iter().map(|&i| dependencies(i, carried, &atoms)).collect();
            let smallest = groups.iter().map(Vec::len).min().unwrap_or(0);
            let mut solved: Vec<(usize, Term)> = Vec::new();
            for group in groups.iter().filter(|group| group.len() == smallest) {
                let (index, variable) = (group[0], &carried[group[0]]);
                if solved.iter().any(|entry| entry.0 == index) {
                    continue;
                }
                let end = &ends[index];
                let is_number = !variable.cell.ty.is_float() || *end == variable.head();
                let is_alone = group.len() == 1;
                let is_lasting = |ev: &Self| {
                    !holds_address(end)
                        || ev.points_only_to(end, |target| ev.store.predates(target.slot, entry))
                };
                if let Some((value, is_geometric)) =
                    progression(variable, end, counter).filter(|_| is_alone && is_number)
                {
                    solution.is_geometric |= is_geometric;
                    solved.push((index, value));
                } else if is_alone
                    && !atoms[index].contains(&variable.placeholder)
                    && is_lasting(self)
                {
                    let previous = Substitution::one(counter, &k - 1).term(end);
                    solved.push((index, Term::select(&Cond::zero(&k), &variable.start, &previous)));
                } else if let Some((value, holds)) = (variable.cell.ty.is_integer()
                    && !variable.is_pointer())
                .then(|| bookkeeping(carried, [steps, &ends], group, counter, &mut rings))
                .flatten()
                {
                    let mut sources = Atoms::of_term(&value);
                    sources.add_term(end);
                    let otherwise = match holds.is_true() {
                        true => value.clone(),
                        false => self.unknown_with(carried, variable, &sources),
                    };
                    solved.push((index, Term::select(&holds, &value, &otherwise)));
                } else if let Some(cycle) = periodic(carried, &ends, group, counter) {
                    solved.extend(group.iter().copied().zip(cycle));
                } else if let Some([one, other]) = swapped_at_times(carried, &ends, group) {
                    let swaps = self.unknown_with(carried, variable, &atoms[index]);
                    let is_swapped = Cond::non_zero(&k).and(&Cond::non_zero(&swaps));
                    let value = |own: usize, twin: usize| {
                        (own, Term::select(&is_swapped, &carried[twin].start, &carried[own].start))
                    };
                    solved.extend([value(one, other), value(other, one)]);
                } else {
                    solved.push((
                        index,
                        self.open_form(carried, &ends, group, (&k, pointers), &mut solution),
                    ));
                }
            }
            let mut known =
                Substitution::new(solved.iter().map(|(i, value)| carried[*i].stands_for(value)));
            ends = known.terms(&ends);
            for (index, value) in solved {
                values[index] = Some(value);
            }
        }
        solution.values = values.into_iter().flatten().collect();
        let moves = |(c, value): (&Carried, &Term)| {
            holds_address(&c.start) && holds_address(&(value - &c.start))
        };
        solution.moves_pointers = carried.iter().zip(&solution.values).any(moves);
        solution.bounds =
            solution.bounds.and(&while_stepping(carried, steps, &solution.values, counter));
        solution
    }

    /// The first of `group` as an unknown function of the counter `k`, with what its steps say of it.
    fn open_form(
        &mut self,
        carried: &[Carried],
        ends: &[Term],
        group: &[usize],
        (k, pointers): (&Term, &[Term]),
        solution: &mut Solution,
    ) -> Term {
        let (variable, end, mut sources) = (&carried[group[0]], &ends[group[0]], Atoms::default());
        for &member in group {
            sources.add_term(&carried[member].start);
            sources.add_term(&ends[member]);
        }
        if let Some((steps, unit)) = strides(variable, end) {
            let moves = self.unknown_within(carried, &variable.name, Range::ALL, &sources);
            solution.bounds = solution.bounds.and(&within_steps(&(&moves * unit), k, steps));
            return &variable.start + Term::select(&Cond::zero(k), &Term::zero(), &moves) * unit;
        }
        let is_integer = variable.cell.ty.is_integer();
        solution.is_computable |=
            is_integer && sources.iter().all(|it| it.role() != Some(Role::Opaque));
        let reachable = group.iter().flat_map(|&i| [&carried[i].start, &ends[i]]).chain(pointers);
        let value = self.unknown_value(variable, &sources, reachable);
        let value =
            Substitution::new(carried.iter().map(|c| (c.placeholder.clone(), Term::zero())))
                .term(&value);
        if is_integer && !variable.is_pointer() {
            solution.unknowns.extend(value.as_atom().map(|it| (group[0], it.clone())));
        }
        if let Some(steps) = step_range(end, &variable.head(), 8).filter(|_| is_integer) {
            solution.bounds =
                solution.bounds.and(&within_steps(&(&value - &variable.start), k, steps));
        }
        Term::select(&Cond::zero(k), &variable.start, &value)
    }

    fn unknown_with(&mut self, carried: &[Carried], variable: &Carried, sources: &Atoms) -> Term {
        self.unknown_within(carried, &variable.name, variable.cell.ty.range(), sources)
    }

    fn unknown_within(
        &mut self,
        carried: &[Carried],
        name: &str,
        range: Range,
        sources: &Atoms,
    ) -> Term {
        let value = self.unknown_from(name, range, sources);
        Substitution::new(carried.iter().map(|c| (c.placeholder.clone(), Term::zero())))
            .term(&value)
    }

    fn unknown_value<'t>(
        &mut self,
        variable: &Carried,
        sources: &Atoms,
        reachable: impl Iterator<Item = &'t Term>,
    ) -> Term {
        if !variable.is_pointer() {
            return self.unknown_from(&variable.name, variable.cell.ty.range(), sources);
        }
        let mut objects: Vec<Atom> = Vec::new();
        let mut is_fixed: Vec<bool> = Vec::new();
        for base in reachable.flat_map(bases) {
            let moves = base.has(Role::Counter);
            match objects.iter().position(|other| identity(other) == identity(&base)) {
                Some(index) => is_fixed[index] &= objects[index] == base,
                None => {
                    objects.push(base);
                    is_fixed.push(!moves);
                }
            }
        }
        let which = self.unknown_from("which", Range::ALL, sources);
        let mut pointer = Term::zero();
        for (index, base) in objects.iter().enumerate() {
            let AtomKind::Symbol(symbol, rows) = base.kind() else { continue };
            let rows = rows.iter().map(|row| {
                if is_fixed[index] {
                    row.clone()
                } else {
                    self.unknown_from("row", Range::ALL, sources)
                }
            });
            let base = Term::apply(symbol.clone(), rows.collect());
            pointer = if index == 0 {
                base
            } else {
                Term::select(&Cond::equal(&which, &Term::int(index as u64)), &base, &pointer)
            };
        }
        let element =
            variable.cell.ty.pointee().map_or(Term::int(1), |ty| self.sema().size_of(&ty));
        // A list's last link is null.
        let is_null = Cond::lt(&which, &Term::zero());
        Term::select(
            &is_null,
            &Term::zero(),
            &(pointer + self.unknown_from(&variable.name, Range::ALL, sources) * element),
        )
    }

    /// The objects that a carried pointer reached in the real run and that its form leaves out.
    pub fn stray_pointers(
        &self,
        carried: &[Carried],
        solution: &Solution,
        ends: &[Term],
    ) -> Vec<Term> {
        let mut strays = Vec::new();
        for ((variable, value), end) in carried.iter().zip(&solution.values).zip(ends) {
            let is_fresh = |base: &Atom| {
                let slot = identity(base).and_then(|id| self.store.find(id));
                slot.is_none_or(|slot| self.store[slot].storage != Storage::Pointee)
            };
            if variable.is_pointer() && value.has(Role::Opaque) {
                let known: Vec<Option<u64>> = bases(value).map(|base| identity(&base)).collect();
                strays.extend(
                    bases(end)
                        .filter(|base| !known.contains(&identity(base)) && !is_fresh(base))
                        .map(|base| base.term()),
                );
            }
        }
        strays
    }
}
