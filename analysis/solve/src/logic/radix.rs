//! Reads equal indices as equal mixed-radix numbers, whose radices need not be known.
//!
//! `radix * high + low = 0` with `|low| < radix` gives `high = 0` and `low = 0`. Equal quotients and
//! remainders give equal dividends. The two rules alternate until only coordinates are left, about
//! which linear arithmetic is enough.

use super::signs::Signs;
use indexmap::IndexSet;
use ldls_model::{
    Atom, AtomKind, Atoms, Cond, CondKind, Monomial, Range, Role, Substitution, Symbol, Term,
    cofactor,
};
use std::hash::{BuildHasher, Hash};

const MAX_EQUALITIES: usize = 64;
const MAX_RADICES: usize = 12;

/// What follows from a condition, if the factors of its divisors are positive.
pub struct Consequences {
    pub condition: Cond,
    pub assumes_positive: bool,
}

/// `None` if no equality could be taken apart.
pub fn consequences(condition: &Cond) -> Option<Consequences> {
    let condition = with_plain_sizes(&without_choices(condition));
    let (equalities, context): (Vec<_>, Vec<_>) =
        condition.conjuncts().iter().cloned().partition(|it| index_in(it).is_some());
    let (equalities, context) =
        (equalities.iter().filter_map(index_in).collect::<Vec<_>>(), Cond::all(context));
    let divisors = divisors(&equalities);
    let factors = divisors.iter().flat_map(|it| match (it.parts(), it.constant()) {
        ([(monomial, 1..)], 0) => monomial.iter().map(Atom::term).collect(),
        _ => vec![it.clone()],
    });
    let positive = Cond::all(factors.map(|it| Cond::lt(&Term::zero(), &it)));
    let mut digits = Digits::default();
    digits.signs.assume(&context.and(&positive));
    equalities.iter().for_each(|it| digits.signs.define(it));
    equalities.iter().for_each(|it| digits.split(it));
    while digits.put_together() || digits.rewrite() {}
    (digits.seen.len() > equalities.len() || condition.is_false()).then(|| Consequences {
        condition: Cond::all(digits.leaves.iter().map(Cond::zero)).and(&context),
        assumes_positive: !positive.is_true(),
    })
}

fn index_in(conjunct: &Cond) -> Option<&Term> {
    match conjunct.kind() {
        CondKind::Zero(term) if term.varies() => Some(term),
        _ => None,
    }
}

/// Those of the divisions that are made whichever way a selection goes, the shortest first.
fn divisors(terms: &[&Term]) -> Vec<Term> {
    let (mut pending, mut found): (Vec<&Term>, IndexSet<Term>) = (terms.to_vec(), IndexSet::new());
    while let Some(term) = pending.pop() {
        for atom in term.parts().iter().flat_map(|part| part.0.iter()).filter(|it| it.varies()) {
            if let AtomKind::Div(a, b) | AtomKind::Mod(a, b) = atom.kind() {
                found.extend(b.as_int().is_none().then(|| b.clone()));
                pending.push(a);
            }
        }
    }
    found.sort_by_key(|it| it.parts().len());
    found.into_iter().collect()
}

fn some_size(origin: impl Hash) -> Term {
    let id = rustc_hash::FxBuildHasher.hash_one(origin);
    Atom::variable(Symbol { id, name: "size".into(), role: Role::Opaque, range: Range::ALL }).term()
}

/// The condition for any share and any remainder, where work is dealt out as `n / parts` with
/// `n % parts` left over. How they came about is hard, and seldom matters. `None` if it has none.
pub fn with_any_shares(condition: &Cond) -> Option<Cond> {
    let atoms = Atoms::of_cond(condition);
    let shares = atoms.iter().filter(|it| !it.varies()).filter_map(|atom| {
        let AtomKind::Mod(a, b) = atom.kind() else { return None };
        let share = b.as_int().is_none().then(|| a.floor_div(b))?.as_atom()?.clone();
        atoms.contains(&share).then(|| [share, atom.clone()])
    });
    let free = Vec::from_iter(shares.flatten().map(|atom| (atom.clone(), some_size(&atom))));
    (!free.is_empty()).then(|| Substitution::new(free).cond(condition))
}

/// Resolves the selections in indices that the rest of the condition decides, such as `max(n, 0)`.
fn without_choices(condition: &Cond) -> Cond {
    let (indices, context): (Vec<_>, Vec<_>) =
        condition.conjuncts().iter().cloned().partition(|it| index_in(it).is_some());
    let (atoms, context) = (Atoms::of_cond(&Cond::all(indices.clone())), Cond::all(context));
    let mut signs = Signs::default();
    signs.assume(&context);
    let decided = atoms.iter().filter_map(|atom| {
        let AtomKind::Select(choice, a, b) = atom.kind() else { return None };
        let CondKind::NonNegative(margin) = choice.kind() else { return None };
        let arms = [(margin.clone(), a), (-margin - 1, b)];
        arms.into_iter()
            .find(|it| signs.is_non_negative(&it.0))
            .map(|it| (atom.clone(), it.1.clone()))
    });
    Substitution::new(decided).cond(&Cond::all(indices)).and(&context)
}

/// Spells sizes as products, in which a radix can be found.
fn with_plain_sizes(condition: &Cond) -> Cond {
    let (mut condition, mut replaced) = (condition.clone(), Vec::new());
    while let Some((atom, value)) =
        plainer(&condition, &replaced).filter(|_| replaced.len() < MAX_RADICES)
    {
        let bound = Cond::le(&Term::int(atom.range().lo.clamp(-1, 1)), &value);
        condition = Substitution::one(&atom, value).cond(&condition);
        if atom.range().lo >= 0 {
            condition = condition.and(&bound);
        }
        replaced.push(atom);
    }
    condition
}

/// An atom, and a form that it can take without losing any of its values.
fn plainer(condition: &Cond, replaced: &[Atom]) -> Option<(Atom, Term)> {
    let is_new = |found: &(Atom, Term)| !replaced.contains(&found.0) && !found.1.mentions(&found.0);
    let defined = |conjunct: &Cond| {
        let CondKind::Zero(term) = conjunct.kind() else { return None };
        if let Some(AtomKind::Mod(size, by)) = term.as_atom().map(Atom::kind)
            && by.as_int().is_some()
        {
            return Some((size.as_atom()?.clone(), some_size(size) * by));
        }
        let ([first, second], 0) = (term.parts(), term.constant()) else { return None };
        [(first, second), (second, first)].into_iter().find_map(|((own, sign), (product, _))| {
            let is_launch = matches!(own[0].role(), Some(Role::GroupSize | Role::GroupCount));
            let is_better = is_launch || product.len() > 1;
            (own.len() == 1 && sign.abs() == 1 && is_better)
                .then(|| (own[0].clone(), own[0].term() - term * *sign))
        })
    };
    let summed = |divisor: &Term| {
        let is_sum = divisor.parts().len() > 1 || divisor.constant() != 0;
        let lone = divisor.parts().iter().filter(|(own, c)| is_sum && own.len() == 1 && *c == 1);
        lone.map(|(own, _)| (own[0].clone(), some_size(divisor) - divisor + own[0].term()))
            .find(is_new)
    };
    let indices: Vec<&Term> = condition.conjuncts().iter().filter_map(index_in).collect();
    let facts = condition.conjuncts().iter().filter(|it| !it.varies());
    facts
        .filter_map(defined)
        .find(is_new)
        .or_else(|| divisors(&indices).iter().filter(|it| !it.varies()).find_map(summed))
}

fn normalised(term: &Term) -> Term {
    let content = ldls_model::gcd(term.content(), term.constant());
    term.parts().first().map_or(term.clone(), |first| term.shrunk(content * first.1.signum()))
}

/// The two atoms that `equality` says are equal.
fn pair(equality: &Term) -> Option<[&Atom; 2]> {
    let ([(a, 1), (b, -1)], 0) = (equality.parts(), equality.constant()) else { return None };
    (a.len() == 1 && b.len() == 1).then(|| [&a[0], &b[0]])
}

#[derive(Default)]
struct Digits {
    signs: Signs,
    /// Each is 0.
    seen: IndexSet<Term>,
    /// Those of them that were not taken apart.
    leaves: Vec<Term>,
}

impl Digits {
    /// Says whether the equality is new.
    fn learn(&mut self, term: &Term) -> bool {
        let known = self.seen.len();
        self.signs.define(term);
        self.split(term);
        self.seen.len() > known
    }

    fn split(&mut self, term: &Term) {
        let term = normalised(term);
        if term.as_int() == Some(0) || !self.seen.insert(term.clone()) {
            return;
        }
        if self.seen.len() < MAX_EQUALITIES
            && let Some((high, low)) = self.cut(&term)
        {
            self.split(&low);
            return self.split(&high);
        }
        self.signs.assume(&Cond::zero(&term));
        self.leaves.push(term);
    }

    fn cut(&mut self, term: &Term) -> Option<(Term, Term)> {
        let moving = term.parts().iter().filter(|part| part.0.iter().any(Atom::varies));
        let mut radices: IndexSet<(Vec<Atom>, i128)> = IndexSet::new();
        for (monomial, c) in moving {
            let sizes: Vec<Atom> = monomial.iter().filter(|it| !it.varies()).cloned().collect();
            radices.insert((sizes, c.abs()));
        }
        radices.retain(|(sizes, scale)| !sizes.is_empty() || *scale > 1);
        radices.sort_by_key(|(sizes, scale)| (sizes.len(), *scale));
        radices.iter().take(MAX_RADICES).find_map(|(sizes, scale)| {
            let radix = Term::product(sizes) * *scale;
            // A multiple of the radix that is the same for all threads may belong to either digit.
            let mut cuts =
                vec![quotient(term, sizes, *scale, true), quotient(term, sizes, *scale, false)];
            cuts.dedup();
            cuts.into_iter().map(|high| (term - &high * &radix, high)).find_map(|(low, high)| {
                let mut is_small = |low: &Term| self.signs.is_non_negative(&(&radix - low - 1));
                (is_small(&low) && is_small(&-&low)).then_some((high, low))
            })
        })
    }

    fn is_zero(&mut self, term: &Term) -> bool {
        self.seen.contains(&normalised(term))
            || self.signs.is_non_negative(term) && self.signs.is_non_negative(&-term)
    }

    fn put_together(&mut self) -> bool {
        self.leaves.clone().iter().filter_map(pair).any(|[x, y]| {
            let (AtomKind::Mod(a, by), AtomKind::Mod(b, same)) = (x.kind(), y.kind()) else {
                return false;
            };
            if by != same || self.seen.contains(&normalised(&(a - b))) {
                return false;
            }
            let quotients = a.floor_div(by) - b.floor_div(by);
            self.signs.define(&quotients);
            self.is_zero(&quotients) && self.learn(&(a - b))
        })
    }

    /// Equal atoms have equal multiples.
    fn rewrite(&mut self) -> bool {
        let leaves = self.leaves.clone();
        let products = || leaves.iter().filter(|it| it.parts().iter().any(|part| part.0.len() > 1));
        self.seen.len() < MAX_EQUALITIES
            && leaves.iter().filter_map(pair).any(|[kept, other]| {
                products().any(|term| {
                    let (multiple, rest) = term.factor_out(std::slice::from_ref(other));
                    self.learn(&(multiple * kept.term() + rest))
                })
            })
    }
}

/// The parts of `term` that are multiples of `scale * sizes`, divided by that.
fn quotient(term: &Term, sizes: &[Atom], scale: i128, takes_fixed_parts: bool) -> Term {
    let divided = |(monomial, c): &(Monomial, i128)| {
        let rest = cofactor(monomial, sizes).filter(|_| c % scale == 0)?;
        (takes_fixed_parts || rest.iter().any(Atom::varies))
            .then(|| Term::product(&rest) * (c / scale))
    };
    let constant = if sizes.is_empty() && takes_fixed_parts { term.constant() / scale } else { 0 };
    term.parts().iter().filter_map(divided).fold(Term::int(constant), |sum, part| sum + part)
}
