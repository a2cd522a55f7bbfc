//! Integer terms: polynomials over atoms.
//!
//! An index stays a polynomial until the solver needs it linear, so that `row * width + col` can
//! still be taken apart. Terms are immutable, shared and kept in a normal form, and are compared
//! by a 128-bit digest of their structure. Arithmetic is on unbounded integers.

use crate::{Cond, Range, effort};
use ldls_syntax::ast::Name;
use std::cmp::Ordering;
use std::ops::{Add, Mul, Neg, Sub};
use std::sync::Arc;

/// What an unknown stands for. It decides whether a witness may pick its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// A coordinate of the executing thread.
    Thread,
    /// How many iterations of a loop came before this one.
    Counter,
    /// A scalar that the caller chooses.
    Input,
    /// `blockDim`, or the size of an OpenMP team.
    GroupSize,
    /// `gridDim`, or the number of teams.
    GroupCount,
    /// Up to the scheduler, such as who runs an iteration.
    Choice,
    /// Where an object starts.
    Address,
    /// Computed or loaded in a way that is not modelled. A race that depends on one is not proved.
    Opaque,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub id: u64,
    pub name: Name,
    pub role: Role,
    pub range: Range,
}

#[derive(Clone, Debug)]
pub enum AtomKind {
    /// An unknown function of its arguments; a variable when it has none.
    Symbol(Arc<Symbol>, Vec<Term>),
    /// Rounds down. Unspecified for a divisor below 1, as is `Mod`.
    Div(Term, Term),
    Mod(Term, Term),
    Pow2(Term),
    BitAnd(Term, Term),
    Select(Cond, Term, Term),
}

/// What is cached about every node.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Summary {
    pub digest: u128,
    /// A Bloom filter of the symbols below.
    pub symbols: u64,
    pub roles: u8,
    pub depth: u32,
}

impl Summary {
    pub fn tagged(tag: u128) -> Summary {
        Summary::default().with(tag)
    }

    pub fn with(mut self, value: u128) -> Summary {
        const ODD: u128 = 0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645;
        let mixed = (self.digest.rotate_left(23) ^ value).wrapping_add(ODD).wrapping_mul(ODD);
        self.digest = (mixed ^ (mixed >> 61)).wrapping_mul(ODD);
        self.digest ^= self.digest >> 67;
        self
    }

    pub fn over(mut self, child: Summary) -> Summary {
        self.symbols |= child.symbols;
        self.roles |= child.roles;
        self.depth = self.depth.max(child.depth + 1);
        self.with(child.digest)
    }
}

/// Gives a node type equality, order and hashing by digest.
macro_rules! by_digest {
    ($node:ty) => {
        impl PartialEq for $node {
            fn eq(&self, other: &Self) -> bool {
                self.summary().digest == other.summary().digest
            }
        }
        impl Eq for $node {}
        impl PartialOrd for $node {
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                Some(self.cmp(other))
            }
        }
        impl Ord for $node {
            fn cmp(&self, other: &Self) -> std::cmp::Ordering {
                self.summary().digest.cmp(&other.summary().digest)
            }
        }
        impl std::hash::Hash for $node {
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                state.write_u64(self.summary().digest as u64);
            }
        }
        impl std::fmt::Debug for $node {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{self:#}")
            }
        }
        impl $node {
            /// Whether a symbol with this role occurs anywhere inside.
            pub fn has(&self, role: $crate::Role) -> bool {
                self.summary().roles & (1 << role as u8) != 0
            }

            /// Whether the value can differ between threads or iterations.
            pub fn varies(&self) -> bool {
                self.has($crate::Role::Thread) || self.has($crate::Role::Counter)
            }

            pub fn depth(&self) -> u32 {
                self.summary().depth
            }
        }
    };
}
pub(crate) use by_digest;

/// A factor of a monomial.
#[derive(Clone)]
pub struct Atom(Arc<(AtomKind, Summary, Range, bool)>);
by_digest!(Atom);

impl Atom {
    /// The atom as given, with no simplification.
    pub fn new(kind: AtomKind) -> Atom {
        let pair =
            |tag, a: &Term, b: &Term| Summary::tagged(tag).over(a.summary()).over(b.summary());
        let (summary, range) = match &kind {
            AtomKind::Symbol(symbol, args) => {
                let mut summary = Summary::tagged(1).with(symbol.id.into());
                summary.symbols = 1 << (summary.digest % 64);
                summary.roles = 1 << symbol.role as u8;
                (args.iter().fold(summary, |s, arg| s.over(arg.summary())), symbol.range)
            }
            AtomKind::Div(a, b) => (pair(2, a, b), a.range().over(b.range())),
            AtomKind::Mod(a, b) => {
                let most = if a.range().lo >= 0 { a.range().hi } else { Range::INFINITY };
                (pair(3, a, b), Range::new(0, most.min(b.range().hi - 1).max(0)))
            }
            AtomKind::Pow2(e) => {
                let power = |e: i128| if e > 80 { Range::INFINITY } else { 1 << e.max(0) };
                let range = Range::new(power(e.range().lo), power(e.range().hi));
                (Summary::tagged(4).over(e.summary()), range)
            }
            AtomKind::BitAnd(a, b) => {
                let natural = [a.range(), b.range()].into_iter().filter(|r| r.lo >= 0);
                let most = natural.map(|r| r.hi).min();
                (pair(5, a, b), most.map_or(Range::ALL, |hi| Range::new(0, hi)))
            }
            AtomKind::Select(c, a, b) => {
                (pair(6, a, b).over(c.summary()), a.range().hull(b.range()))
            }
        };
        let is_address = match &kind {
            AtomKind::Symbol(symbol, _) => symbol.role == Role::Address,
            AtomKind::Select(_, a, b) => {
                range.hi >= 1 << 59 && (a.address().is_some() || b.address().is_some())
            }
            _ => false,
        };
        Atom(Arc::new((kind, summary, range, is_address)))
    }

    /// Where an object starts, or a choice that may give a pointer into one.
    fn is_address(&self) -> bool {
        self.0.3
    }

    pub fn variable(symbol: Symbol) -> Atom {
        Atom::new(AtomKind::Symbol(Arc::new(symbol), Vec::new()))
    }

    pub fn kind(&self) -> &AtomKind {
        &self.0.0
    }

    pub(crate) fn summary(&self) -> Summary {
        self.0.1
    }

    pub fn range(&self) -> Range {
        self.0.2
    }

    pub fn symbol(&self) -> Option<&Arc<Symbol>> {
        match self.kind() {
            AtomKind::Symbol(symbol, _) => Some(symbol),
            _ => None,
        }
    }

    pub fn role(&self) -> Option<Role> {
        self.symbol().map(|symbol| symbol.role)
    }

    pub fn term(&self) -> Term {
        Term::normal(vec![(Monomial::from([self.clone()]), 1)], 0)
    }
}

/// A sorted, non-empty product of atoms.
pub type Monomial = Arc<[Atom]>;

struct Polynomial {
    parts: Vec<(Monomial, i128)>,
    constant: i128,
    summary: Summary,
    range: Range,
}

#[derive(Clone)]
pub struct Term(Arc<Polynomial>);
by_digest!(Term);

/// Products past these sizes are hashes or checksums, not indices, and become opaque.
const MAX_PARTS: usize = 96;
const MAX_DEGREE: usize = 8;
const MAX_COEFFICIENT: i128 = 1 << 80;

impl Term {
    /// The summand that makes it a pointer.
    pub fn address(&self) -> Option<&Atom> {
        let parts = if self.has(Role::Address) { self.parts() } else { &[] };
        let lone = parts.iter().filter(|(monomial, c)| *c == 1 && monomial.len() == 1);
        lone.map(|(monomial, _)| &monomial[0]).find(|atom| atom.is_address())
    }

    pub fn int(value: impl Into<i128>) -> Term {
        thread_local! {
            static SMALL: [Term; 1025] = effort::unmetered(|| std::array::from_fn(|n| Term::normal(Vec::new(), n as i128)));
        }
        let value = value.into();
        let known = SMALL.with(|small| small.get(usize::try_from(value).ok()?).cloned());
        known.unwrap_or_else(|| Term::normal(Vec::new(), value))
    }

    pub fn zero() -> Term {
        Term::int(0)
    }

    pub fn apply(symbol: Arc<Symbol>, args: Vec<Term>) -> Term {
        Atom::new(AtomKind::Symbol(symbol, args)).term()
    }

    /// A pure function that is not modelled: equal arguments give equal results.
    pub fn uninterpreted(name: &str, args: Vec<Term>, range: Range) -> Term {
        let seed = Summary::tagged(7).with(range.lo as u128).with(range.hi as u128);
        let id = name.bytes().fold(seed, |s, byte| s.with(byte.into())).digest as u64;
        Term::apply(Arc::new(Symbol { id, name: name.into(), role: Role::Opaque, range }), args)
    }

    /// Sums `parts`, in any order and with repeats, and `constant`.
    pub fn from_parts(mut parts: Vec<(Monomial, i128)>, constant: i128) -> Term {
        parts.sort_by(|a, b| a.0.cmp(&b.0));
        parts.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            if same {
                kept.1 += next.1;
            }
            same
        });
        parts.retain(|part| part.1 != 0);
        Term::from_sorted(parts, constant)
    }

    fn from_sorted(parts: Vec<(Monomial, i128)>, constant: i128) -> Term {
        if parts.is_empty() { Term::int(constant) } else { Term::normal(parts, constant) }
    }

    /// `parts` are sorted, distinct and not zero.
    fn normal(parts: Vec<(Monomial, i128)>, constant: i128) -> Term {
        effort::spend(1 + parts.len());
        let mut summary = Summary::tagged(8).with(constant as u128);
        let mut range = Range::point(constant);
        for (monomial, coefficient) in &parts {
            summary = summary.with(*coefficient as u128);
            let mut product = Range::point(*coefficient);
            for atom in monomial.iter() {
                summary = summary.over(atom.summary());
                product = product.times(atom.range());
            }
            range = range.plus(product);
        }
        Term(Arc::new(Polynomial { parts, constant, summary, range }))
    }

    pub fn product(atoms: &[Atom]) -> Term {
        if atoms.is_empty() { Term::int(1) } else { Term::from_parts(vec![(atoms.into(), 1)], 0) }
    }

    pub(crate) fn summary(&self) -> Summary {
        self.0.summary
    }

    pub fn parts(&self) -> &[(Monomial, i128)] {
        &self.0.parts
    }

    pub fn constant(&self) -> i128 {
        self.0.constant
    }

    pub fn range(&self) -> Range {
        self.0.range
    }

    pub fn as_int(&self) -> Option<i128> {
        self.parts().is_empty().then(|| self.constant())
    }

    pub fn as_atom(&self) -> Option<&Atom> {
        match self.parts() {
            [(monomial, 1)] if monomial.len() == 1 && self.constant() == 0 => Some(&monomial[0]),
            _ => None,
        }
    }

    /// The greatest common divisor of the coefficients, without the constant.
    pub fn content(&self) -> i128 {
        let common = |g, part: &(Monomial, i128)| if g == 1 { 1 } else { gcd(g, part.1) };
        self.parts().iter().fold(0, common)
    }

    /// Divides each coefficient and the constant, rounding down.
    pub fn shrunk(&self, by: i128) -> Term {
        if by == 1 {
            return self.clone();
        }
        let parts = self.parts().iter().map(|(m, c)| (m.clone(), c.div_euclid(by))).collect();
        Term::from_parts(parts, self.constant().div_euclid(by))
    }

    /// `(q, r)` with `self = q * factor + r`, where no monomial of `r` has the factor.
    pub fn factor_out(&self, factor: &[Atom]) -> (Term, Term) {
        let (mut quotient, mut constant, mut rest) = (Vec::new(), 0, Vec::new());
        for (monomial, coefficient) in self.parts() {
            match cofactor(monomial, factor) {
                Some(left) if left.is_empty() => constant = *coefficient,
                Some(left) => quotient.push((left.into(), *coefficient)),
                None => rest.push((monomial.clone(), *coefficient)),
            }
        }
        (Term::from_parts(quotient, constant), Term::from_parts(rest, self.constant()))
    }

    fn times(&self, other: &Term) -> Option<Term> {
        let scale = |a: i128, b: i128| a.checked_mul(b).filter(|c| c.abs() < MAX_COEFFICIENT);
        if self.parts().len() * other.parts().len() > MAX_PARTS {
            return None;
        }
        let mut parts =
            Vec::with_capacity((self.parts().len() + 1) * (other.parts().len() + 1) - 1);
        for (a, x) in self.parts() {
            parts.push((a.clone(), scale(*x, other.constant())?));
            for (b, y) in other.parts() {
                let mut atoms = [&a[..], &b[..]].concat();
                if atoms.len() > MAX_DEGREE {
                    return None;
                }
                atoms.sort();
                parts.push((atoms.into(), scale(*x, *y)?));
            }
        }
        for (b, y) in other.parts() {
            parts.push((b.clone(), scale(*y, self.constant())?));
        }
        Some(Term::from_parts(parts, scale(self.constant(), other.constant())?))
    }
}

/// What is left of `monomial` without the atoms of `factor`, if it has them all.
pub fn cofactor(monomial: &[Atom], factor: &[Atom]) -> Option<Vec<Atom>> {
    if !factor.iter().all(|atom| monomial.contains(atom)) {
        return None;
    }
    let mut left = monomial.to_vec();
    for atom in factor {
        left.remove(left.iter().position(|other| other == atom)?);
    }
    Some(left)
}

pub fn gcd(a: i128, b: i128) -> i128 {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b != 0 {
        (a, b) = match (u64::try_from(a), u64::try_from(b)) {
            (Ok(x), Ok(y)) => (b, (x % y).into()),
            _ => (b, a % b),
        };
    }
    a as i128
}

fn sum(a: &Term, b: &Term, sign: i128) -> Term {
    if b.as_int() == Some(0) {
        return a.clone();
    }
    if sign == 1 && a.as_int() == Some(0) {
        return b.clone();
    }
    let (mut left, mut right) = (a.parts(), b.parts());
    let mut parts = Vec::with_capacity(left.len() + right.len());
    while let ([(m, x), after_left @ ..], [(n, y), after_right @ ..]) = (left, right) {
        let (monomial, coefficient);
        (monomial, coefficient, left, right) = match m.cmp(n) {
            Ordering::Less => (m, *x, after_left, right),
            Ordering::Greater => (n, y * sign, left, after_right),
            Ordering::Equal => (m, x + y * sign, after_left, after_right),
        };
        if coefficient != 0 {
            parts.push((monomial.clone(), coefficient));
        }
    }
    parts.extend_from_slice(left);
    parts.extend(right.iter().map(|(m, c)| (m.clone(), c * sign)));
    Term::from_sorted(parts, a.constant() + sign * b.constant())
}

fn product(a: &Term, b: &Term) -> Term {
    if b.as_int() == Some(1) {
        return a.clone();
    }
    a.times(b).unwrap_or_else(|| {
        let range = a.range().times(b.range());
        Term::uninterpreted("product", vec![a.clone(), b.clone()], range)
    })
}

macro_rules! operator {
    ($trait:ident, $method:ident, $body:expr) => {
        impl $trait<&Term> for &Term {
            type Output = Term;
            fn $method(self, other: &Term) -> Term {
                $body(self, other)
            }
        }
        impl $trait<&Term> for Term {
            type Output = Term;
            fn $method(self, other: &Term) -> Term {
                $body(&self, other)
            }
        }
        impl $trait<Term> for &Term {
            type Output = Term;
            fn $method(self, other: Term) -> Term {
                $body(self, &other)
            }
        }
        impl $trait<Term> for Term {
            type Output = Term;
            fn $method(self, other: Term) -> Term {
                $body(&self, &other)
            }
        }
        impl $trait<i128> for &Term {
            type Output = Term;
            fn $method(self, other: i128) -> Term {
                $body(self, &Term::int(other))
            }
        }
        impl $trait<i128> for Term {
            type Output = Term;
            fn $method(self, other: i128) -> Term {
                $body(&self, &Term::int(other))
            }
        }
    };
}
operator!(Add, add, |a, b| sum(a, b, 1));
operator!(Sub, sub, |a, b| sum(a, b, -1));
operator!(Mul, mul, product);

impl Neg for &Term {
    type Output = Term;
    fn neg(self) -> Term {
        sum(&Term::zero(), self, -1)
    }
}
