//! Strides and pitches as a dense tensor has them: each is as long as all that lies inside it.

use super::choose::{Pins, Style, substitution};
use ldls_model::{
    Atom, AtomKind, Atoms, Cond, CondKind, Index, Monomial, Range, Role, Substitution, Symbol, Term,
};

const MAX_ELEMENT_BYTES: i128 = 1024;
const MAX_STRIDE: i128 = 1 << 24;
/// Rows stay aligned for vector accesses.
const ALIGNMENT: i128 = 16;

/// An open value that multiplies something which differs between threads or iterations.
struct Use {
    stride: Atom,
    /// The part of the offset that it stands in.
    part: Monomial,
    /// One step of the index is `stride * factors * scale / divisors` bytes.
    factors: Vec<Atom>,
    scale: i128,
    divisors: Term,
    is_loaded: bool,
}

/// Each stride with the least value that keeps its steps apart, innermost first. `values` holds a
/// first value for everything open, which an extent keeps. The second style leaves gaps.
pub(super) fn fit(
    indices: &[Index],
    values: &Pins,
    is_extent: &dyn Fn(&Atom) -> bool,
    style: Style,
) -> Pins {
    let is_open = |atom: &Atom| {
        !matches!(atom.role(), Some(Role::GroupSize | Role::GroupCount))
            && values.iter().any(|pin| pin.0 == *atom)
    };
    let uses: Vec<Vec<Use>> = indices.iter().map(|it| uses_in(it, &is_open)).collect();
    let bounds = bounds(indices);
    let mut order: Vec<&Atom> = Vec::new();
    let mut ranked: Vec<&Use> = uses.iter().flatten().collect();
    ranked.sort_by_key(|it| {
        (!bounds.contains(&it.stride) && !is_extent(&it.stride), it.is_loaded, it.factors.len())
    });
    for Use { stride, .. } in ranked {
        order.extend((!order.contains(&stride)).then_some(stride));
    }

    let (mut values, mut fitted) = (values.clone(), Pins::new());
    for (at, &stride) in order.iter().enumerate() {
        let is_free = !bounds.contains(stride) && !is_extent(stride);
        let mut pins = substitution(&values);
        let needed = is_free.then(|| needed(indices, &uses, &order[at..], &mut pins, style));
        let Some((_, value)) = values.iter_mut().find(|pin| pin.0 == *stride) else { continue };
        *value = needed
            .flatten()
            .map_or(*value, |needed| if style.is_second { with_gaps(needed) } else { needed });
        fitted.push((stride.clone(), *value));
    }
    fitted
}

/// An index may have inner parts that the model does not show, and so need far more.
fn with_gaps(needed: i128) -> i128 {
    (2 * needed).max(4 * ALIGNMENT)
}

/// What threads and iterations are compared with, or divided by.
fn bounds(indices: &[Index]) -> Atoms {
    let mut bounds = Atoms::default();
    for Index { domain, offset, .. } in indices {
        for conjunct in domain.conjuncts().iter().filter(|it| it.varies()) {
            let CondKind::NonNegative(margin) = conjunct.kind() else { continue };
            let fixed = margin.parts().iter().filter(|part| !part.0.iter().any(Atom::varies));
            fixed.for_each(|part| bounds.add_term(&Term::product(&part.0)));
        }
        for atom in Atoms::of_term(offset).iter() {
            if let AtomKind::Div(_, by) | AtomKind::Mod(_, by) = atom.kind() {
                bounds.add_term(by);
            }
        }
    }
    bounds
}

/// The least value of the first of `outer` under which its steps clear the inner parts of all the
/// indices that have it.
fn needed(
    indices: &[Index],
    uses: &[Vec<Use>],
    outer: &[&Atom],
    pins: &mut Substitution,
    style: Style,
) -> Option<i128> {
    let (mut units, mut inside, mut size) = (Vec::new(), None::<Range>, 1);
    for (index, uses) in indices.iter().zip(uses) {
        let own = uses.iter().filter(|it| it.stride == *outer[0]).filter_map(|it| {
            let bytes = pins.term(&Term::product(&it.factors)).as_int()?.checked_mul(it.scale)?;
            Some((bytes.abs(), pins.term(&it.divisors).as_int()?)).filter(|_| bytes != 0)
        });
        let own: Vec<_> = own.collect();
        if own.is_empty() {
            continue;
        }
        let is_outer = |part: &Monomial| {
            part.iter().any(|atom| outer.contains(&atom))
                || uses.iter().any(|it| it.part == *part && outer.contains(&&it.stride))
        };
        let inner = index.offset.parts().iter().filter(|part| !is_outer(&part.0)).cloned();
        let inner = pins.term(&Term::from_parts(inner.collect(), index.offset.constant()));
        let range = narrowed(&inner, &pins.cond(&index.domain), 2 * i128::from(style.base)).range();
        inside = Some(inside.map_or(range, |known| known.hull(range)));
        size = size.max(pins.term(&index.size).range().hi.min(MAX_ELEMENT_BYTES));
        units.extend(own);
    }
    let width = inside?.width();
    let steps =
        |(bytes, divisor): (i128, i128)| ((width + size).saturating_mul(divisor) - 1) / bytes + 1;
    let least = units.into_iter().map(steps).max()?.clamp(1, MAX_STRIDE);
    let is_padded = width > 0;
    Some(if is_padded { (least - 1) / ALIGNMENT * ALIGNMENT + ALIGNMENT } else { least })
}

fn uses_in(index: &Index, is_open: &dyn Fn(&Atom) -> bool) -> Vec<Use> {
    let varies = |atom: &Atom| index.variables.iter().any(|it| atom.term().mentions(it));
    let mut uses = Vec::new();
    for (part, scale) in index.offset.parts() {
        let mut pending = vec![(part.to_vec(), *scale, Term::int(1))];
        while let Some((atoms, scale, divisors)) = pending.pop() {
            let (moving, fixed): (Vec<Atom>, Vec<Atom>) = atoms.into_iter().partition(varies);
            for stride in fixed.iter().filter(|atom| is_open(atom) && !moving.is_empty()) {
                uses.push(Use {
                    stride: stride.clone(),
                    part: part.clone(),
                    factors: fixed.iter().filter(|atom| *atom != stride).cloned().collect(),
                    scale,
                    divisors: divisors.clone(),
                    is_loaded: moving.iter().any(|atom| atom.has(Role::Opaque)),
                });
            }
            let ([only], []) = (&moving[..], &fixed[..]) else { continue };
            let (inner, divisors) = match only.kind() {
                // A pitch in bits or bytes is divided after it has been multiplied.
                AtomKind::Div(inner, by) if by.as_int().is_some() => (vec![inner], &divisors * by),
                AtomKind::Select(_, a, b) if only.depth() < 16 => (vec![a, b], divisors),
                _ => continue,
            };
            let parts = inner.into_iter().flat_map(Term::parts);
            pending.extend(parts.map(|it| (it.0.to_vec(), scale * it.1, divisors.clone())));
        }
    }
    uses
}

/// `term` over unknowns whose ranges are as narrow as the bounds in `domain` make them. One that
/// only the data bounds is taken to end at `extent`.
fn narrowed(term: &Term, domain: &Cond, extent: i128) -> Term {
    let (mut term, mut domain) = (term.clone(), domain.clone());
    for round in 0..3 {
        let mut ranges: Vec<(Atom, Range)> = Vec::new();
        let mut limit = |atom: &Atom, most: i128| {
            match ranges.iter_mut().find(|known| known.0 == *atom) {
                Some((_, range)) => range.hi = range.hi.min(most),
                None => ranges.push((atom.clone(), Range::new(atom.range().lo, most))),
            };
        };
        for conjunct in domain.conjuncts() {
            let CondKind::NonNegative(margin) = conjunct.kind() else { continue };
            for (monomial, scale) in margin.parts().iter().filter(|part| part.1 < 0) {
                let [atom] = &monomial[..] else { continue };
                let most = (margin - atom.term() * *scale).range().hi / -scale;
                if (atom.range().lo..atom.range().hi).contains(&most) {
                    limit(atom, most);
                }
            }
        }
        if round == 2 {
            let atoms = Atoms::of_term(&term);
            let symbols = atoms.iter().filter(|atom| atom.symbol().is_some());
            let unbounded = symbols.filter(|atom| atom.range().width() > 1 << 20);
            ranges = unbounded.map(|atom| (atom.clone(), Range::new(0, extent))).collect();
        }
        let stand_in = |(number, (atom, range)): (u64, (Atom, Range))| {
            let (id, name) = (round << 32 | number, "".into());
            (atom, Atom::variable(Symbol { id, name, role: Role::Thread, range }).term())
        };
        let mut narrow = Substitution::new((0..).zip(ranges).map(stand_in));
        (term, domain) = (narrow.term(&term), narrow.cond(&domain));
    }
    term
}
