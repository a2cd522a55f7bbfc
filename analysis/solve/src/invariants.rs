//! Bounds on loop variables that have no closed form, such as the index of a search, a heap or a
//! running maximum.
//!
//! Bounds are guessed from what an iteration assigns and tests, and those that it does not keep are
//! dropped until the rest prove each other (Houdini: Flanagan and Leino, 2001). Each has the form
//! "at its start, or within the bound". So it holds on entry, and for iterations that never run.

use crate::Analysis;
use crate::data::Data;
use indexmap::IndexSet;
use ldls_model::{
    Atom, AtomKind, Atoms, Cond, CondKind, Drifting, Induction, Role, Substitution, Term,
};
use rustc_hash::FxHashSet;

const MAX_VALUES: usize = 12;
const MAX_MARGINS: usize = 96;
/// For each variable and direction.
const MAX_GUESSES: usize = 8;
/// A range past this comes from a type, which arithmetic is assumed not to overflow.
const USEFUL_BOUND: i128 = 1 << 17;

/// `sign * variable <= sign * limit`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Bound {
    variable: usize,
    sign: i128,
    limit: Term,
}

impl Bound {
    fn holds_of(&self, value: &Term, start: &Term) -> Cond {
        let is_within = |it: &Term| Cond::non_negative(&((&self.limit - it) * self.sign));
        match ((start - &self.limit) * self.sign).range() {
            excess if excess.hi <= 0 => is_within(value),
            excess if (excess.lo, excess.hi) == (1, 1) => is_within(&(value - self.sign)),
            _ => is_within(value).or(&Cond::equal(value, start)),
        }
    }

    fn implies(&self, other: &Bound) -> bool {
        (self.variable, self.sign) == (other.variable, other.sign)
            && ((&other.limit - &self.limit) * self.sign).as_int().is_some_and(|slack| slack >= 0)
    }
}

fn arguments(atom: &Atom) -> &[Term] {
    match atom.kind() {
        AtomKind::Symbol(_, args) => args,
        _ => &[],
    }
}

/// Turns the variable's own arguments into those that `atom` has.
fn applied(variable: &Drifting, atom: &Atom) -> Substitution {
    let pairs = arguments(&variable.unknown).iter().zip(arguments(atom));
    Substitution::new(
        pairs.filter_map(|(own, given)| Some((own.as_atom()?.clone(), given.clone()))),
    )
}

/// Threads that share the unknown must share its bound.
fn is_fixed(limit: &Term, variable: &Drifting, counter: &Atom) -> bool {
    let is_allowed = |atom: &Atom| {
        !matches!(atom.role(), Some(Role::Thread | Role::Counter))
            || atom != counter && arguments(&variable.unknown).contains(&atom.term())
    };
    Atoms::of_term(limit).iter().all(is_allowed)
}

/// Whether it has a value that the iteration loads or carries.
fn drifts(term: &Term, counter: &Atom) -> bool {
    let atoms = Atoms::of_term(term);
    atoms.iter().any(|it| it.role() == Some(Role::Opaque) && it.term().mentions(counter))
}

/// The values that `term` has, whichever way its selections in this iteration go.
fn add_cases(term: &Term, counter: &Atom, cases: &mut IndexSet<Term>, steps: &mut u32) {
    let choice = term.parts().iter().find_map(|(monomial, scale)| match &monomial[..] {
        [atom] => match atom.kind() {
            AtomKind::Select(_, a, b) if atom.term().mentions(counter) => {
                Some((term - atom.term() * *scale, [a * *scale, b * *scale]))
            }
            _ => None,
        },
        _ => None,
    });
    match choice {
        _ if *steps == 0 => {}
        Some((rest, arms)) => {
            *steps -= 1;
            arms.iter().for_each(|arm| add_cases(&(&rest + arm), counter, cases, steps))
        }
        None => _ = cases.insert(term.clone()),
    }
}

fn cases(term: &Term, counter: &Atom) -> IndexSet<Term> {
    let mut found = IndexSet::new();
    add_cases(term, counter, &mut found, &mut (4 * MAX_VALUES as u32));
    found
}

/// Terms that are not negative on one side of a comparison in `condition`.
fn add_margins(condition: &Cond, margins: &mut IndexSet<Term>, seen: &mut FxHashSet<Cond>) {
    match condition.kind() {
        _ if !seen.insert(condition.clone()) => {}
        CondKind::NonNegative(term) => margins.extend([term.clone(), -term - 1]),
        CondKind::Zero(term) | CondKind::NonZero(term) => margins.extend([term - 1, -term - 1]),
        CondKind::All(members) | CondKind::Any(members) => {
            members.iter().for_each(|it| add_margins(it, margins, seen))
        }
    }
}

/// Those of the iteration's own tests.
fn margins(Induction { counter, variables, completes, .. }: &Induction) -> IndexSet<Term> {
    let (mut atoms, mut seen) = (Atoms::default(), FxHashSet::default());
    variables.iter().for_each(|it| atoms.add_term(&it.next));
    let mut margins = IndexSet::new();
    add_margins(completes, &mut margins, &mut seen);
    for atom in atoms.iter() {
        if let AtomKind::Select(condition, ..) = atom.kind() {
            add_margins(condition, &mut margins, &mut seen);
        }
    }
    let own = margins.iter().filter(|it| it.mentions(counter)).take(MAX_MARGINS);
    own.flat_map(|it| cases(it, counter)).collect()
}

impl Analysis<'_> {
    /// The loop whose variable `atom` is, and which of its variables.
    pub fn drifting(&self, atom: &Atom) -> Option<(usize, usize)> {
        let id = atom.symbol().filter(|it| it.role == Role::Opaque)?.id;
        let is_it = |it: &Drifting| it.unknown.symbol().is_some_and(|it| it.id == id);
        let mut loops = self.model.inductions.iter().enumerate();
        loops.find_map(|(index, it)| Some((index, it.variables.iter().position(is_it)?)))
    }

    /// The proved bounds of `atom`, if it is a loop's variable, and its start.
    fn bounds_of(&mut self, atom: &Atom) -> Option<(Vec<Bound>, Term)> {
        let (index, own) = self.drifting(atom)?;
        let variable = &self.model.inductions[index].variables[own];
        let mut given = applied(variable, atom);
        let bounds = self.proved_bounds(index).into_iter().filter(|it| it.variable == own);
        let bounds = bounds.map(|it| Bound { limit: given.term(&it.limit), ..it }).collect();
        Some((bounds, given.term(&variable.start)))
    }

    /// What holds of the loop variables among `atoms`, and of those that bound them in turn.
    pub fn invariants(&mut self, mut atoms: Atoms) -> Cond {
        let (mut facts, mut done) = (Vec::new(), 0);
        while !self.model.inductions.is_empty()
            && let Some(atom) = { atoms.iter().nth(done).cloned() }
        {
            done += 1;
            let Some((bounds, start)) = self.bounds_of(&atom) else { continue };
            let holds = Cond::all(bounds.iter().map(|it| it.holds_of(&atom.term(), &start)));
            // Where the loop is not entered, its start may not fit the variable.
            let range = atom.range();
            let fits = [(range.lo, 1), (range.hi, -1)]
                .into_iter()
                .filter(|it| it.0.abs() < USEFUL_BOUND)
                .map(|(end, sign)| Cond::non_negative(&((&start - end) * sign)));
            let fact = Cond::all(fits).implies(&holds);
            atoms.add_cond(&fact);
            facts.push(fact);
        }
        Cond::all(facts)
    }

    /// The values that an iteration may give the variable. Another loop's variable stands for its bounds.
    fn assigned(&mut self, induction: &Induction, variable: &Drifting) -> IndexSet<Term> {
        let mut values = IndexSet::new();
        for value in cases(&variable.next, &induction.counter) {
            let foreign = value.parts().iter().find_map(|(monomial, scale)| {
                let [atom] = &monomial[..] else { return None };
                let (bounds, _) = self.bounds_of(atom).filter(|it| !it.0.is_empty())?;
                Some(bounds.into_iter().map(|it| &value + (it.limit - atom.term()) * *scale))
            });
            let limits = Vec::from_iter(foreign.into_iter().flatten());
            values.extend(limits.iter().flat_map(|it| cases(it, &induction.counter)));
            values.insert(value);
        }
        values.truncate(MAX_VALUES);
        values
    }

    fn guesses(&mut self, induction: &Induction) -> Vec<Bound> {
        let (counter, margins) = (&induction.counter, margins(induction));
        let mut guesses = Vec::new();
        for (index, variable) in induction.variables.iter().enumerate() {
            let values = self.assigned(induction, variable);
            let mut first = Substitution::one(counter, Term::zero());
            for sign in [1, -1] {
                let tested = values.iter().filter(|it| it.mentions(counter));
                // A test of `2 * i` is kept as one of `i`.
                let tested = tested.flat_map(|value| {
                    let scales = [sign, sign * value.content()];
                    margins.iter().flat_map(move |it| scales.map(|scale| value + it * scale))
                });
                let ranges =
                    values.iter().map(Term::range).map(|it| if sign > 0 { it.hi } else { it.lo });
                let limits = [variable.start.clone()]
                    .into_iter()
                    .chain(tested)
                    .chain(
                        induction
                            .variables
                            .iter()
                            .flat_map(|it| [it.start.clone(), &it.start + sign]),
                    )
                    .chain(ranges.filter(|it| it.abs() < USEFUL_BOUND).map(Term::int))
                    .chain(
                        values.iter().filter(|it| !drifts(it, counter)).map(|it| first.term(it)),
                    );
                let fixed: IndexSet<Term> = limits
                    .filter(|it| !it.mentions(counter) && is_fixed(it, variable, counter))
                    .collect();
                let bound = |limit| Bound { variable: index, sign, limit };
                guesses.extend(fixed.into_iter().take(MAX_GUESSES).map(bound));
            }
        }
        guesses
    }

    fn proved_bounds(&mut self, index: usize) -> Vec<Bound> {
        if let Some(known) = self.loop_bounds.get(&index) {
            return known.clone();
        }
        // Nested loops ask about each other. While this one is open, it says nothing.
        self.loop_bounds.insert(index, Vec::new());
        let induction = &self.model.inductions[index];
        let mut bounds = self.guesses(induction);
        let mut atoms = Atoms::default();
        for variable in &induction.variables {
            cases(&variable.next, &induction.counter).iter().for_each(|it| atoms.add_term(it));
            atoms.add_term(&variable.unknown.term());
            atoms.add_term(&variable.start);
        }
        bounds.iter().for_each(|it| atoms.add_term(&it.limit));
        let others = self.invariants(atoms.clone());
        atoms.add_cond(&others);
        let mut deciding = atoms.clone();
        induction.variables.iter().for_each(|it| deciding.add_term(&it.next));
        let data = Data { sides: &self.sides, except: &deciding };
        let (step, facts) =
            (data.untested(&induction.completes).and(&others), data.untested(&induction.facts));
        let holds = |bound: &Bound, value: fn(&Drifting) -> Term| {
            let variable = &induction.variables[bound.variable];
            bound.holds_of(&value(variable), &variable.start)
        };
        let is_kept = |bound: &Bound| holds(bound, |it| it.next.clone());
        let facts = self.sides.relevant(&facts, &Cond::all(bounds.iter().map(is_kept)).and(&step));
        let data = Data { sides: &self.sides, except: &atoms };
        loop {
            let tightest = strongest(&bounds);
            let before = tightest.iter().map(|it| holds(it, |it| it.unknown.term()));
            let given = Cond::all(before.chain([step.clone(), facts.clone()]));
            let broken = tightest.iter().find_map(|bound| {
                let answer =
                    self.solver.check_briefly(&data.unaddressed(&given.and(&is_kept(bound).not())));
                (!answer.is_unsat()).then(|| (bound, answer.values()))
            });
            let Some((broken, values)) = broken else {
                self.loop_bounds.insert(index, tightest.clone());
                return tightest;
            };
            bounds.retain(|it| {
                it != broken
                    && values
                        .as_ref()
                        .is_none_or(|values| values.holds(&data.unaddressed(&is_kept(it))))
            });
        }
    }
}

fn strongest(bounds: &[Bound]) -> Vec<Bound> {
    let is_weaker = |own: &Bound| bounds.iter().any(|other| other != own && other.implies(own));
    bounds.iter().filter(|it| !is_weaker(it)).cloned().collect()
}
