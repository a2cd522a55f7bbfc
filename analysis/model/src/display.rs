//! Terms and conditions in C notation. The alternate form (`{:#}`) tells symbols of one name apart.

use crate::{Atom, AtomKind, Cond, CondKind, Term};
use std::fmt::{Display, Formatter, Result};

/// Shared nodes would make deeper terms print exponentially long.
const MAX_DEPTH: u32 = 24;

fn separated<T: Display>(f: &mut Formatter<'_>, items: &[T], separator: &str) -> Result {
    f.write_str("(")?;
    for (index, item) in items.iter().enumerate() {
        f.write_str(if index > 0 { separator } else { "" })?;
        item.fmt(f)?;
    }
    f.write_str(")")
}

struct Operand<'a>(&'a Term);

impl Display for Operand<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let is_simple = self.0.as_int().is_some() || self.0.as_atom().is_some();
        if is_simple { self.0.fmt(f) } else { separated(f, &[self.0], "") }
    }
}

impl Display for Atom {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self.kind() {
            _ if self.depth() > MAX_DEPTH => f.write_str("…"),
            AtomKind::Symbol(symbol, args) if f.alternate() => {
                write!(f, "{}#{:03x}", symbol.name, symbol.id % 0xffd)?;
                if args.is_empty() { Ok(()) } else { separated(f, args, ", ") }
            }
            AtomKind::Symbol(symbol, _) => f.write_str(&symbol.name),
            AtomKind::Div(a, b) => separated(f, &[Operand(a), Operand(b)], " / "),
            AtomKind::Mod(a, b) => separated(f, &[Operand(a), Operand(b)], " % "),
            AtomKind::BitAnd(a, b) => separated(f, &[Operand(a), Operand(b)], " & "),
            AtomKind::Pow2(e) => separated(f, &[Operand(&Term::int(1)), Operand(e)], " << "),
            AtomKind::Select(c, a, b) => {
                f.write_str("(")?;
                c.fmt(f)?;
                f.write_str(" ? ")?;
                a.fmt(f)?;
                f.write_str(" : ")?;
                b.fmt(f)?;
                f.write_str(")")
            }
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let mut parts: Vec<_> = self.parts().iter().collect();
        parts
            .sort_by_key(|(monomial, coefficient)| (*coefficient < 0, usize::MAX - monomial.len()));
        for (index, (monomial, coefficient)) in parts.iter().enumerate() {
            f.write_str(match (index, *coefficient < 0) {
                (0, false) => "",
                (0, true) => "-",
                (_, false) => " + ",
                (_, true) => " - ",
            })?;
            if coefficient.abs() != 1 {
                write!(f, "{} * ", coefficient.abs())?;
            }
            for (index, atom) in monomial.iter().enumerate() {
                f.write_str(if index > 0 { " * " } else { "" })?;
                atom.fmt(f)?;
            }
        }
        match self.constant() {
            constant if parts.is_empty() => write!(f, "{constant}"),
            0 => Ok(()),
            constant => write!(f, " {} {}", if constant < 0 { '-' } else { '+' }, constant.abs()),
        }
    }
}

impl Display for Cond {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let (term, relation) = match self.kind() {
            _ if self.depth() > MAX_DEPTH => return f.write_str("…"),
            _ if self.as_bool().is_some() => return write!(f, "{}", self.is_true()),
            CondKind::All(all) => return separated(f, all, " && "),
            CondKind::Any(any) => return separated(f, any, " || "),
            CondKind::NonNegative(term) => (term, " >= "),
            CondKind::Zero(term) => (term, " == "),
            CondKind::NonZero(term) => (term, " != "),
        };
        let positive = term.parts().iter().filter(|part| part.1 > 0).cloned().collect();
        let left = Term::from_parts(positive, 0);
        left.fmt(f)?;
        f.write_str(relation)?;
        (&left - term).fmt(f)
    }
}
