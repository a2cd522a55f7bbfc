//! Valid formulas that a point of the relaxation violates.

use super::assignment::Assignment;
use super::search::Goal;
use indexmap::IndexSet;
use ldls_model::{Atom, AtomKind, Monomial, Role, Term, cofactor, gcd};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::collections::hash_map::Entry;

/// The function that an atom applies, and its arguments.
fn application(atom: &Atom) -> Option<(u64, Vec<Term>)> {
    match atom.kind() {
        AtomKind::Symbol(symbol, args) if !args.is_empty() => Some((symbol.id, args.clone())),
        AtomKind::Pow2(exponent) => Some((0, vec![exponent.clone()])),
        AtomKind::BitAnd(a, b) => Some((1, vec![a.clone(), b.clone()])),
        AtomKind::Div(a, b) if b.as_int().is_none() => Some((2, vec![a.clone(), b.clone()])),
        _ => None,
    }
}

/// Equal arguments give equal results.
pub fn congruence<'a>(
    atoms: impl Iterator<Item = (&'a Atom, i128)>,
    values: &Assignment,
) -> Option<Goal> {
    let mut seen = FxHashMap::default();
    for (atom, value) in atoms {
        let Some((function, args)) = application(atom) else { continue };
        let key: Vec<Option<i128>> = args.iter().map(|arg| values.term(arg)).collect();
        match seen.entry((function, key)) {
            Entry::Vacant(entry) => drop(entry.insert((atom, value, args))),
            Entry::Occupied(entry) if entry.get().1 != value => {
                let (other, _, other_args) = entry.get();
                let differences = args
                    .iter()
                    .zip(other_args)
                    .map(|(a, b)| a - b)
                    .filter(|d| d.as_int().is_none());
                let differs = differences
                    .flat_map(|d| [Goal::NonNegative(&d - 1), Goal::NonNegative(-&d - 1)]);
                return Some(Goal::Any(
                    [Goal::Zero(atom.term() - other.term())].into_iter().chain(differs).collect(),
                ));
            }
            Entry::Occupied(_) => {}
        }
    }
    None
}

/// Equal quotients and remainders come from equal dividends.
pub fn reassembly<'a>(
    atoms: impl Iterator<Item = (&'a Atom, i128)>,
    values: &Assignment,
) -> Option<Goal> {
    let mut seen: FxHashMap<_, (Term, Term, &Term)> = FxHashMap::default();
    for (atom, value) in atoms {
        let AtomKind::Mod(a, b) = atom.kind() else { continue };
        let quotient = b.as_int().is_none().then(|| a.floor_div(b));
        let Some(quotient) = quotient else { continue };
        let key = (b, value, values.term(&quotient));
        let (remainder, other_quotient, other) =
            seen.entry(key).or_insert((atom.term(), quotient.clone(), a));
        if values.term(a) != values.term(other) {
            let differences = [atom.term() - &*remainder, quotient - &*other_quotient];
            let differs = differences
                .into_iter()
                .flat_map(|d| [Goal::NonNegative(&d - 1), Goal::NonNegative(-&d - 1)]);
            return Some(Goal::Any([Goal::Zero(a - *other)].into_iter().chain(differs).collect()));
        }
    }
    None
}

/// The larger dividend has the larger quotient.
pub fn monotony<'a>(
    atoms: impl Iterator<Item = (&'a Atom, i128)>,
    values: &Assignment,
) -> Option<Goal> {
    let quotients = atoms.filter_map(|(atom, value)| match atom.kind() {
        AtomKind::Div(a, b) if b.as_int().is_none() => Some((atom, value, a, b)),
        _ => None,
    });
    let quotients: Vec<_> = quotients.collect();
    let mut pairs = quotients.iter().flat_map(|low| quotients.iter().map(move |high| (low, high)));
    let (low, high) = pairs.find(|(low, high)| {
        low.3 == high.3 && low.1 > high.1 && values.term(low.2) <= values.term(high.2)
    })?;
    Some(Goal::Any(
        [Goal::NonNegative(high.0.term() - low.0.term()), Goal::NonNegative(low.2 - high.2 - 1)]
            .into(),
    ))
}

/// `x * x - y * y` is `(x - y) * (x + y)`, and with `n * x - n * y` beside it, `(x - y) * (x + y + n)`.
/// That keeps apart the rows of a packed triangle.
fn for_squares(constraints: &[(Term, bool)], values: &Assignment) -> Option<Goal> {
    let squares = |term: &Term| -> Vec<Term> {
        let pairs = term.parts().iter().filter_map(|(monomial, _)| match &monomial[..] {
            [a, b] if a == b && a.varies() => Some(a.term()),
            _ => None,
        });
        pairs.collect()
    };
    let roots = IndexSet::<Term>::from_iter(constraints.iter().flat_map(|it| squares(&it.0)));
    let roots = Vec::from_iter(roots);
    let [x, y] = &roots[..] else { return None };
    let (difference, sum) = (x - y, x + y);
    let multipliers = constraints.iter().flat_map(|(term, _)| term.parts()).filter_map(|part| {
        let rest = Term::product(&cofactor(&part.0, std::slice::from_ref(x.as_atom()?))?);
        (!rest.varies() && rest.as_int().is_none()).then_some(rest)
    });
    let mut factors = multipliers.map(|n| n * 2 - &sum).chain([sum.clone()]);
    factors.find_map(|factor| sign_lemma(&factor, &difference, values))
}

/// The sign of `(w - w0) * (q - q0)` follows from the signs of its factors.
///
/// With `w` a row's width and `q` the difference of two row numbers, this is what delinearises
/// `row * w + column`: the rows are equal, or the addresses are at least a row apart.
fn sign_lemma(w: &Term, q: &Term, values: &Assignment) -> Option<Goal> {
    let product = w * q;
    let (w_value, q_value, value) = (values.term(w)?, values.term(q)?, values.term(&product)?);
    if w_value.checked_mul(q_value) == Some(value) {
        return None;
    }
    let corners = [0, 1, 2].into_iter().flat_map(|w0| [0, 1, -1, 2, -2].map(|q0| (w0, q0)));
    for (w0, q0) in corners {
        let (dw, dq) = (w_value - w0, q_value - q0);
        let shifted = value - w0 * q_value - q0 * w_value + w0 * q0;
        let is_violated =
            if dw == 0 || dq == 0 { shifted != 0 } else { shifted * dw.signum() * dq.signum() < 0 };
        if !is_violated {
            continue;
        }
        let (x, y) = (w - w0, q - q0);
        let xy = &x * &y;
        let at_least = |term: Term| Goal::NonNegative(term);
        let both = |goals: [Goal; 2]| Goal::All(goals.into());
        let all = |goals: [Goal; 4]| Goal::All(goals.into());
        // Between integers of one sign the product is at least each factor.
        let quadrant = |sx: i128, sy: i128| {
            let (x, y, xy) = (&x * sx, &y * sy, &xy * (sx * sy));
            all([at_least(&x - 1), at_least(&y - 1), at_least(&xy - &x - &y + 1), at_least(xy)])
        };
        let cases = [
            both([Goal::Zero(y.clone()), Goal::Zero(xy.clone())]),
            quadrant(1, 1),
            quadrant(1, -1),
            both([Goal::Zero(x.clone()), Goal::Zero(xy.clone())]),
            quadrant(-1, 1),
            quadrant(-1, -1),
        ];
        let possible = if x.range().lo > 0 {
            3
        } else if x.range().lo == 0 {
            4
        } else {
            6
        };
        return Some(Goal::Any(cases[..possible].into()));
    }
    None
}

fn lemma(width: &[Atom], rows: &Term, values: &Assignment) -> Option<Goal> {
    let common = gcd(rows.content(), rows.constant());
    rows.as_int()
        .is_none()
        .then(|| sign_lemma(&Term::product(width), &rows.shrunk(common), values))?
}

/// The atom that most of the term's products have, preferring one that is the same for all threads.
fn main_width(term: &Term) -> Option<&Atom> {
    let products = || term.parts().iter().map(|part| &part.0).filter(|monomial| monomial.len() > 1);
    let rank = |atom: &&Atom| {
        let count = term.parts().iter().filter(|part| part.0.contains(atom)).count();
        (!atom.has(Role::Thread), !atom.varies(), atom.symbol().is_some(), count)
    };
    products().flat_map(|monomial| monomial.iter()).max_by_key(rank)
}

/// Reads `term` as a mixed-radix number, and goes through its digits from the top.
fn for_digits(term: &Term, values: &Assignment) -> Option<Goal> {
    let width = std::slice::from_ref(main_width(term)?);
    let (rows, rest) = term.factor_out(width);
    lemma(width, &rows, values)
        .or_else(|| for_digits(&rows, values))
        .or_else(|| for_digits(&rest, values))
}

/// Whether `term` is `b * (a / b) + a % b - a`, which defines a division.
fn is_division(term: &Term) -> bool {
    term.parts().iter().any(|(monomial, _)| match monomial[0].kind() {
        AtomKind::Mod(a, b) if monomial.len() == 1 => {
            let quotients = [Atom::new(AtomKind::Div(a.clone(), b.clone())).term(), a.floor_div(b)];
            quotients.iter().any(|quotient| *term == b * quotient + monomial[0].term() - a)
        }
        _ => false,
    })
}

/// Whether `term` sets one multiple of its main width against another.
fn compares_products(term: &Term) -> bool {
    let rows = main_width(term).map(|width| term.factor_out(std::slice::from_ref(width)).0);
    rows.is_some_and(|rows| {
        [-1, 1].iter().all(|sign| rows.parts().iter().any(|part| part.1.signum() == *sign))
    })
}

pub fn for_products(
    constraints: &[(Term, bool)],
    variables: &IndexSet<Monomial, FxBuildHasher>,
    culprits: &[Vec<Atom>],
    values: &Assignment,
) -> Option<Goal> {
    let factors = culprits
        .iter()
        .filter(|atoms| atoms.len() > 1)
        .flatten()
        .filter(|atom| !atom.has(Role::Thread));
    let mut widths: Vec<&Atom> = factors.collect::<IndexSet<_>>().into_iter().collect();
    widths.sort_by_key(|width| {
        (width.varies(), variables.iter().filter(|monomial| monomial.contains(width)).count())
    });
    let widths = || widths.iter().map(|width| std::slice::from_ref(*width));
    let digits = |wanted: &dyn Fn(&(Term, bool)) -> bool| {
        constraints.iter().filter(|c| wanted(c)).find_map(|(term, _)| for_digits(term, values))
    };
    // Two multiples of one width, as in two divisions by it.
    let differences = |only_equal: bool| {
        widths().find_map(|width| {
            let multiples = variables
                .iter()
                .filter_map(|monomial| cofactor(monomial, width))
                .filter(|rest| !rest.is_empty());
            let multiples: Vec<Term> = multiples.map(|rest| Term::product(&rest)).collect();
            let pairs = multiples
                .iter()
                .enumerate()
                .flat_map(|(i, a)| multiples[..i].iter().map(move |b| a - b));
            let mut pairs: Vec<Term> =
                pairs.filter(|pair| !only_equal || values.term(pair) == Some(0)).collect();
            // Two threads' copies of one thing have equal ranges, and are the likeliest to matter.
            pairs.sort_by_key(|pair| pair.range().lo != -pair.range().hi);
            pairs.iter().find_map(|difference| lemma(width, difference, values))
        })
    };
    // A constraint times a width, where that brings in no new product.
    let scaled = || {
        widths().find_map(|width| {
            let is_known = |term: &Term| {
                (term * Term::product(width)).parts().iter().all(|part| variables.contains(&part.0))
            };
            constraints
                .iter()
                .filter(|(term, _)| term.parts().len() > 1 && is_known(term))
                .find_map(|(term, _)| lemma(width, term, values))
        })
    };
    // A width that is itself a product, as in `z * (nx * ny) + i`.
    let compound = || {
        let strides = culprits.iter().map(|atoms| {
            atoms.iter().filter(|atom| !atom.varies()).cloned().collect::<Vec<Atom>>()
        });
        strides.filter(|width| width.len() > 1).find_map(|width| {
            constraints
                .iter()
                .find_map(|(term, _)| lemma(&width, &term.factor_out(&width).0, values))
        })
    };
    for_squares(constraints, values)
        .or_else(|| digits(&|(term, is_equality)| *is_equality && !is_division(term)))
        .or_else(|| digits(&|(term, _)| !is_division(term) && compares_products(term)))
        .or_else(|| differences(true))
        .or_else(compound)
        .or_else(scaled)
        .or_else(|| differences(false))
        .or_else(|| digits(&|_| true))
}
