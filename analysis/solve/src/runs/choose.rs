//! Values for a launch's open sizes and scalars, as a caller might pass them: distinct, in keeping
//! with the host code and the assumptions, and with strides that fit the extents.

use super::{reach, sensible, strides};
use crate::logic::{Answer, Solver};
use ldls_model::{Atom, AtomKind, Atoms, Collision, Cond, Role, Substitution, Term, Unknowns};
use ldls_syntax::ast::Name;

/// What the values should look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Style {
    /// The smallest extent, and the distance between extents.
    pub base: u32,
    pub step: u32,
    /// Every value differs from the first style's, and their order is reversed.
    pub is_second: bool,
    pub shape: Shape,
}

/// For the launch sizes that are open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Usual,
    /// A large grid, which leaves each block little to do.
    Wide,
    /// Blocks and a grid in one dimension, with the threads of a block far fewer than a warp.
    Narrow,
    /// The same, with many warps.
    Long,
}

impl Style {
    pub const ORDINARY: Self = Self { base: 128, step: 32, is_second: false, shape: Shape::Usual };

    /// The value for extent number `index` of `count`.
    pub fn extent(self, index: usize, count: usize) -> i64 {
        let (base, step) = (i64::from(self.base), i64::from(self.step));
        // Half a step keeps the two styles apart modulo the size of a block too.
        match self.is_second {
            true => base + step * (2 * count - index) as i64 + step / 2,
            false => base + step * index as i64,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    /// The launch gives it.
    Constant,
    /// Assertions and assumptions leave no other value.
    Forced,
    /// It was made up, or follows from a value that was.
    Guess,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chosen {
    pub name: Name,
    pub value: i64,
    pub basis: Basis,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Choice {
    pub values: Vec<Chosen>,
    pub(super) pins: Pins,
}

pub(super) type Pins = Vec<(Atom, i128)>;

pub(super) fn substitution(pins: &Pins) -> Substitution {
    Substitution::new(pins.iter().map(|(atom, value)| (atom.clone(), Term::int(*value))))
}

impl Choice {
    pub(super) fn substitution(&self) -> Substitution {
        substitution(&self.pins)
    }
}

/// With `aim`, the values let that collision happen, and are as ordinary as it allows.
pub fn choose(unknowns: &Unknowns, style: Style, aim: Option<&Collision>) -> Option<Choice> {
    within(Solver::for_run(), unknowns, style, aim)
}

pub(super) fn within(
    mut solver: Solver,
    unknowns: &Unknowns,
    style: Style,
    aim: Option<&Collision>,
) -> Option<Choice> {
    let mut wishes = wishes(unknowns, style);
    let terms = unknowns.named.iter().map(|(_, term)| term);
    let derived: Vec<&Term> = terms
        .filter(|it| it.as_atom().is_none_or(|it| wishes.iter().all(|wish| wish.0 != *it)))
        .collect();
    let mut first: Pins = wishes.iter().map(|(atom, values)| (atom.clone(), values[0])).collect();
    sensible::adjust(&derived, &mut first, &|atom| {
        atom.role() != Some(Role::Counter) && atom.range().width() > 1
    });
    wishes.iter_mut().zip(first).for_each(|(wish, (_, value))| wish.1[0] = value);
    let open: Vec<Atom> = wishes.iter().map(|wish| wish.0.clone()).collect();
    let mut context = unknowns.facts.and(&aim.map_or(unknowns.activity.clone(), reach::goal));
    if aim.is_none() && !matches!(solver.check_briefly(&context), Answer::Sat(_)) {
        context = unknowns.facts.clone();
    }
    let mut pinner = Pinner { solver, open: &open };
    let plain = pinner.pin_all(&context, &[], &wishes);
    let plain = plain.or_else(|| aim.and_then(|_| pinner.any(&context)))?;

    // What the host computes other values from is an extent, and may not grow.
    let is_extent =
        |atom: &Atom| unknowns.named.iter().filter(|it| it.1.mentions(atom)).count() > 1;
    let fitted = strides::fit(&unknowns.indices, &plain, &is_extent, style);
    for ((atom, candidates), (_, value)) in wishes.iter_mut().zip(&plain) {
        let fit = fitted.iter().find(|it| it.0 == *atom).map(|it| it.1);
        let strides = fit.into_iter().flat_map(|fit| [fit, 2 * fit, 4 * fit, 16 * fit]);
        candidates.splice(0..0, strides.chain([*value]));
    }
    // A stride comes after what it must hold.
    let order = |atom: &Atom| fitted.iter().position(|it| it.0 == *atom);
    wishes.sort_by_key(|(atom, _)| (atom.role() == Some(Role::GroupCount), order(atom)));
    let pins = match fitted.is_empty() && unknowns.violations.is_empty() {
        true => plain,
        false => pinner.pin_all(&context, &unknowns.violations, &wishes).or(aim.map(|_| plain))?,
    };

    let mut pinned = substitution(&pins);
    let mut describe = |(name, term): &(Name, Term)| {
        let value = pinned.term(term).as_int()?;
        let differs = Cond::equal(term, &Term::int(value)).not().and(&unknowns.facts);
        let basis = match term.as_int() {
            Some(_) => Basis::Constant,
            None if pinner.solver.check_briefly(&differs).is_unsat() => Basis::Forced,
            None => Basis::Guess,
        };
        Some(Chosen { name: name.clone(), value: value.try_into().ok()?, basis })
    };
    Some(Choice { values: unknowns.named.iter().filter_map(&mut describe).collect(), pins })
}

/// Scalars such as `bytes / size`, where nothing else has `bytes` in it. They are as open as it is.
fn free_quotients(unknowns: &Unknowns) -> Vec<Atom> {
    let is_private = |atom: &Atom| {
        atom.symbol().is_some()
            && unknowns.named.iter().filter(|it| it.1.mentions(atom)).count() == 1
    };
    let atoms = unknowns.named.iter().filter_map(|(_, term)| term.as_atom());
    let is_free = |atom: &&Atom| matches!(atom.kind(), AtomKind::Div(bytes, _) if bytes.as_atom().is_some_and(is_private));
    atoms.filter(is_free).cloned().collect()
}

/// Each open value with its candidates, in the order in which they are pinned.
fn wishes(unknowns: &Unknowns, style: Style) -> Vec<(Atom, Vec<i128>)> {
    let quotients = free_quotients(unknowns);
    let mut atoms = Atoms::default();
    let terms = unknowns.named.iter().map(|(_, term)| term);
    terms
        .filter(|it| it.as_atom().is_none_or(|it| !quotients.contains(it)))
        .for_each(|it| atoms.add_term(it));
    let is_open = |atom: &&Atom| atom.role().is_some_and(|role| role != Role::Address);
    let of_role = |role| atoms.iter().filter(move |atom| atom.role() == Some(role));
    let sides = match (style.shape, of_role(Role::GroupSize).count()) {
        (Shape::Narrow, _) => [8, 1, 1],
        (Shape::Long, _) => [256, 1, 1],
        (_, 1) => [64; 3],
        _ => [16, 16, 1],
    };
    let blocks = of_role(Role::GroupSize).zip(sides);
    let blocks =
        blocks.map(|(atom, side)| (atom, vec![side, 128, 32, 64, 256, 1024, 16, 8, 4, 2, 1]));
    let is_size = |atom: &&Atom| matches!(atom.role(), Some(Role::GroupSize | Role::GroupCount));
    let scalars: Vec<&Atom> =
        quotients.iter().chain(atoms.iter().filter(is_open).filter(|it| !is_size(it))).collect();
    let extents = scalars.iter().enumerate().map(|(index, &atom)| {
        let wish = i128::from(style.extent(index, scalars.len()));
        let first = match atom.role() {
            _ if atom.range().width() == 1 => atom.range().hi - i128::from(style.is_second),
            Some(Role::Counter) => i128::from(style.is_second),
            _ => wish,
        };
        let rank = index as i128 % 4;
        let larger = [4 * wish, 1024 + wish, 1024, 4096 + wish, 4096, 1 << 16];
        let smaller = [256, 128, 64 >> rank, 64, 32, 16, 8, 4, 2, 1, 0];
        let (near, far): (Vec<_>, Vec<_>) = smaller.into_iter().partition(|it| *it < wish);
        (atom, [vec![first], near, far, larger.into()].concat())
    });
    let grids = of_role(Role::GroupCount).enumerate().map(|(axis, atom)| {
        let wish = match (style.shape, axis) {
            (Shape::Wide, 0) => 2048,
            (Shape::Narrow | Shape::Long, 1..) => 1,
            _ => 2 + i128::from(style.is_second),
        };
        (atom, vec![wish, 2, 4, 1])
    });
    blocks.chain(extents).chain(grids).map(|(atom, values)| (atom.clone(), values)).collect()
}

struct Pinner<'a> {
    solver: Solver,
    open: &'a [Atom],
}

impl Pinner<'_> {
    /// Gives each atom the first of its candidates that `context` allows and that breaks no
    /// assumption, or else a value of the solver's.
    fn pin_all(
        &mut self,
        context: &Cond,
        violations: &[Cond],
        wishes: &[(Atom, Vec<i128>)],
    ) -> Option<Pins> {
        let (mut context, mut violations, mut pins) =
            (context.clone(), violations.to_vec(), Pins::new());
        for (atom, candidates) in wishes {
            let attempt = |own: &mut Self, value: i128| {
                let mut pinned = Substitution::one(atom, Term::int(value));
                let narrower = pinned.cond(&context);
                if !atom.range().contains(value) || own.solver.check_briefly(&narrower).is_unsat() {
                    return None;
                }
                let left: Vec<Cond> = violations.iter().map(|it| pinned.cond(it)).collect();
                let mut changed = left.iter().zip(&violations).filter(|(new, old)| new != old);
                (!changed.any(|(new, _)| own.is_broken(new))).then_some((value, narrower, left))
            };
            let found = candidates.iter().find_map(|&value| attempt(self, value));
            let value;
            (value, context, violations) = found.or_else(|| {
                let value = self.solver.check(&context).values()?.atom(atom)?;
                // Vector accesses need round sizes.
                let rounded =
                    [256, 32, 8, 1].map(|unit| (value + unit - 1).div_euclid(unit) * unit);
                rounded.into_iter().find_map(|value| attempt(self, value))
            })?;
            pins.push((atom.clone(), value));
        }
        Some(pins)
    }

    /// Whether some thread breaks an assumption, whatever is pinned later.
    fn is_broken(&mut self, violation: &Cond) -> bool {
        !self.open.iter().any(|atom| violation.mentions(atom))
            && matches!(self.solver.check_briefly(violation), Answer::Sat(_))
    }

    fn any(&mut self, context: &Cond) -> Option<Pins> {
        let values = self.solver.check(context).values()?;
        self.open.iter().map(|atom| Some((atom.clone(), values.atom(atom)?))).collect()
    }
}
