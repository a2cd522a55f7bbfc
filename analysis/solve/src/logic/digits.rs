//! Rewrites an equality of two indices that were put together from coordinates, which were in turn
//! cut from one number by `/` and `%`, as tensor code does.

use ldls_model::{Atom, AtomKind, Cond, CondKind, Range, Term};

/// `number / low % (high / low)` is equal for the two numbers.
struct Digit {
    numbers: [Term; 2],
    low: Term,
    /// None for the top digit.
    high: Option<Term>,
    /// Which equality says so.
    source: usize,
}

/// An equivalent condition, if divisors are positive, and whether one is not known to be.
pub fn reassembled(condition: &Cond) -> (Cond, bool) {
    let (mut equalities, mut others) = (Vec::new(), Vec::new());
    for conjunct in condition.conjuncts() {
        match conjunct.kind() {
            CondKind::Zero(term) if has_division(term) => split(term, &mut equalities),
            _ => others.push(conjunct.clone()),
        }
    }
    if equalities.len() < 2 {
        return (condition.clone(), false);
    }
    let mut assumes_positive = false;
    while let Some(chain) = whole_number(&equalities) {
        assumes_positive |= chain.iter().any(|digit| digit.low.range().lo < 1);
        chain.iter().for_each(|digit| equalities[digit.source] = Term::zero());
        let [a, b] = &chain[0].numbers;
        split(&(a - b), &mut equalities);
    }
    (Cond::all(others.into_iter().chain(equalities.iter().map(Cond::zero))), assumes_positive)
}

fn has_division(term: &Term) -> bool {
    let mut atoms = term.parts().iter().flat_map(|part| part.0.iter());
    atoms.any(|atom| matches!(atom.kind(), AtomKind::Div(..) | AtomKind::Mod(..)))
}

/// `radix * high + low` is 0 only if both are, where `low` is too small to make up for `high`.
fn split(term: &Term, equalities: &mut Vec<Term>) {
    for radix in term.parts().iter().map(|part| part.1.abs()) {
        let rest = term.parts().iter().filter(|part| part.1 % radix != 0).cloned();
        let low = Term::from_parts(rest.collect(), term.constant() % radix);
        if low.as_int().is_none() && low.range().within(Range::new(1 - radix, radix - 1)) {
            split(&(term - &low), equalities);
            return split(&low, equalities);
        }
    }
    equalities.push(term.clone());
}

/// Digits of two numbers that follow one another from the lowest to the top.
fn whole_number(equalities: &[Term]) -> Option<Vec<Digit>> {
    let digits = || equalities.iter().enumerate().filter_map(|(source, term)| digit(term, source));
    digits().filter(|first| first.low.as_int() == Some(1)).find_map(|first| {
        let mut chain = vec![first];
        while let Some(low) = chain.last()?.high.clone().filter(|_| chain.len() <= equalities.len())
        {
            let [a, b] = &chain[0].numbers;
            let is_next =
                |it: &Digit| it.low == low && it.numbers.contains(a) && it.numbers.contains(b);
            chain.push(digits().find(is_next)?);
        }
        chain.last()?.high.is_none().then_some(chain)
    })
}

fn digit(equality: &Term, source: usize) -> Option<Digit> {
    let [(a, x), (b, y)] = equality.parts() else { return None };
    let ([a], [b], 0, 0) = (&a[..], &b[..], x + y, equality.constant()) else { return None };
    let ((a, place), (b, same)) = (place_of(a)?, place_of(b)?);
    (place == same).then(|| Digit { numbers: [a, b], low: place.0, high: place.1, source })
}

/// The number that `atom` is a digit of, and the digit's `low` and `high`.
fn place_of(atom: &Atom) -> Option<(Term, (Term, Option<Term>))> {
    Some(match atom.kind() {
        AtomKind::Div(number, low) => (number.clone(), (low.clone(), None)),
        AtomKind::Mod(quotient, radix) => match quotient.as_atom().map(Atom::kind) {
            Some(AtomKind::Div(number, low)) => (number.clone(), (low.clone(), Some(low * radix))),
            _ => (quotient.clone(), (Term::int(1), Some(radix.clone()))),
        },
        _ => return None,
    })
}
