//! Valid formulas that a point of the relaxation violates.

use super::assignment::Assignment;
use super::search::Goal;
use indexmap::IndexSet;
use ldls_model::{Atom, AtomKind, Monomial, Term, cofactor};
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

/// The ways to read a monomial as a width times something, the likeliest first.
fn widths(monomial: &[Atom]) -> Vec<Vec<Atom>> {
    let mut widths: Vec<Vec<Atom>> = monomial.iter().map(|atom| vec![atom.clone()]).collect();
    widths.sort_by_key(|width| (width[0].has(ldls_model::Role::Thread), width[0].varies()));
    if monomial.len() > 2 {
        widths.extend(
            monomial
                .iter()
                .filter(|atom| atom.varies())
                .filter_map(|atom| cofactor(monomial, std::slice::from_ref(atom))),
        );
    }
    widths
}

pub fn for_products(
    constraints: &[(Term, bool)],
    variables: &IndexSet<Monomial, FxBuildHasher>,
    culprits: &[Vec<Atom>],
    values: &Assignment,
) -> Option<Goal> {
    let products = || culprits.iter().filter(|atoms| atoms.len() > 1);
    let mut widths: Vec<Vec<Atom>> =
        products().flat_map(|atoms| widths(atoms)).collect::<IndexSet<_>>().into_iter().collect();
    widths.sort_by_key(|width| {
        (
            width.iter().any(|atom| atom.has(ldls_model::Role::Thread)),
            width.iter().any(Atom::varies),
        )
    });
    let (uniform, varying): (Vec<_>, Vec<_>) = widths
        .iter()
        .partition(|width| !width.iter().any(|atom| atom.has(ldls_model::Role::Thread)));
    let primitive = |q: Term| q.shrunk(ldls_model::gcd(q.content(), q.constant()).max(1));
    let lemma = |width: &[Atom], q: Term| {
        Some(q)
            .filter(|q| q.as_int().is_none())
            .and_then(|q| sign_lemma(&Term::product(width), &primitive(q), values))
    };
    let within_constraints = |widths: &[&Vec<Atom>], equalities: bool| {
        let chosen = constraints.iter().rev().filter(|constraint| constraint.1 == equalities);
        chosen
            .flat_map(|(term, _)| widths.iter().map(move |width| (term, width)))
            .find_map(|(term, width)| lemma(width, term.factor_out(width).0))
    };
    // A constraint times a width, where that brings in no new product.
    let scaled_constraints = || {
        uniform.iter().find_map(|width| {
            let is_known = |term: &Term| {
                (term * Term::product(width)).parts().iter().all(|part| variables.contains(&part.0))
            };
            constraints
                .iter()
                .filter(|(term, _)| term.parts().len() > 1 && is_known(term))
                .find_map(|(term, _)| lemma(width, term.clone()))
        })
    };
    // Two multiples of one width, as in two divisions by it.
    let differences = || {
        uniform.iter().find_map(|width| {
            let multiples = variables
                .iter()
                .filter_map(|monomial| cofactor(monomial, width))
                .filter(|rest| !rest.is_empty());
            let multiples: Vec<Term> = multiples.map(|rest| Term::product(&rest)).collect();
            let mut pairs = multiples
                .iter()
                .enumerate()
                .flat_map(|(i, a)| multiples[..i].iter().map(move |b| a - b));
            pairs
                .find_map(|difference| lemma(width, difference))
                .or_else(|| multiples.iter().find_map(|q| lemma(width, q.clone())))
        })
    };
    within_constraints(&uniform, true)
        .or_else(scaled_constraints)
        .or_else(|| within_constraints(&uniform, false))
        .or_else(differences)
        .or_else(|| within_constraints(&varying, true))
}
