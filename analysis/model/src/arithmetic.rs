//! Division, shifts, bit operations and selection, reduced to quasi-affine terms where possible.

use crate::term::{cofactor, gcd};
use crate::{Atom, AtomKind, Cond, Range, Term};

impl Term {
    /// `(q, r)` with `self = q * divisor + r`, moving whole multiples into `q`.
    fn split_multiples(&self, divisor: &Term) -> (Term, Term) {
        let (factor, scale): (&[Atom], i128) = match (divisor.parts(), divisor.constant()) {
            ([], c) if c > 0 => (&[], c),
            ([(monomial, c)], 0) if *c > 0 => (monomial, *c),
            _ => return (Term::zero(), self.clone()),
        };
        let (multiples, _) = self.factor_out(factor);
        let whole = multiples.parts().iter().filter(|part| part.1 % scale == 0);
        let whole = whole.map(|(m, c)| (m.clone(), c / scale)).collect();
        let quotient = Term::from_parts(whole, multiples.constant().div_euclid(scale));
        let rest = self - &quotient * divisor;
        (quotient, rest)
    }

    /// The quotient rounded down, for a positive divisor.
    pub fn floor_div(&self, divisor: &Term) -> Term {
        let (quotient, rest) = self.split_multiples(divisor);
        let range = rest.range().over(divisor.range());
        if range.width() == 0 {
            return quotient + range.lo;
        }
        if let Some(by) = divisor.as_int().filter(|by| *by > 0) {
            let common = gcd(rest.content(), by);
            if common > 1 {
                return quotient + rest.shrunk(common).floor_div(&Term::int(by / common));
            }
        }
        if let common @ 2.. = rest.common_factor(divisor) {
            return quotient + rest.shrunk(common).floor_div(&divisor.shrunk(common));
        }
        match rest.as_atom().map(Atom::kind) {
            Some(AtomKind::Div(inner, first))
                if first.content().max(first.constant()) < 1 << 64
                    && first.parts().len() + divisor.parts().len() <= 2 =>
            {
                return quotient + inner.floor_div(&(first * divisor));
            }
            Some(AtomKind::Mod(inner, outer)) if divisor.as_int().is_none() => {
                if let Some(ratio) = outer.exact_quotient(divisor) {
                    return quotient + inner.floor_div(divisor).floor_mod(&ratio);
                }
            }
            _ => {}
        }
        quotient + Atom::new(AtomKind::Div(rest, divisor.clone())).term()
    }

    /// The non-negative remainder, for a positive divisor.
    pub fn floor_mod(&self, divisor: &Term) -> Term {
        let (_, rest) = self.split_multiples(divisor);
        let range = rest.range().over(divisor.range());
        if range.width() == 0 {
            return rest - divisor * range.lo;
        }
        if let Some(by) = divisor.as_int().filter(|by| *by > 0) {
            let common = gcd(rest.content(), by);
            if common > 1 {
                let low = rest.constant().rem_euclid(common);
                return rest.shrunk(common).floor_mod(&Term::int(by / common)) * common + low;
            }
        }
        if let common @ 2.. = rest.common_factor(divisor) {
            return rest.shrunk(common).floor_mod(&divisor.shrunk(common)) * common;
        }
        match rest.as_atom().map(Atom::kind) {
            Some(AtomKind::Mod(inner, outer)) if outer.exact_quotient(divisor).is_some() => {
                inner.floor_mod(divisor)
            }
            _ => Atom::new(AtomKind::Mod(rest, divisor.clone())).term(),
        }
    }

    fn common_factor(&self, other: &Term) -> i128 {
        [self, other].iter().fold(0, |common, it| gcd(common, gcd(it.content(), it.constant())))
    }

    /// `self - other`, as a remainder if `other` is `self / b * b`.
    pub fn minus_multiple(&self, other: &Term) -> Term {
        let remainder = |quotient: &Atom| {
            let (divisor, rest) = other.factor_out(std::slice::from_ref(quotient));
            let is_multiple = rest.as_int() == Some(0) && divisor.as_int().is_none();
            (is_multiple && self.floor_div(&divisor) == quotient.term())
                .then(|| self.floor_mod(&divisor))
        };
        let factors = other.parts().iter().take(1).flat_map(|part| part.0.iter());
        let mut quotients =
            factors.filter(|it| matches!(it.kind(), AtomKind::Div(..) | AtomKind::Mod(..)));
        quotients.find_map(remainder).unwrap_or_else(|| self - other)
    }

    pub fn exact_quotient(&self, divisor: &Term) -> Option<Term> {
        let (quotient, rest) = self.split_multiples(divisor);
        (rest.as_int() == Some(0)).then_some(quotient)
    }

    /// Puts `a / b * b + a % b` together again, as code does that splits an index into coordinates.
    pub fn recombined(&self) -> Term {
        for (monomial, coefficient) in self.parts() {
            for atom in monomial.iter() {
                let AtomKind::Mod(a, b) = atom.kind() else { continue };
                let scale = Term::product(
                    &cofactor(monomial, std::slice::from_ref(atom)).unwrap_or_default(),
                ) * *coefficient;
                let multiple = a.floor_div(b) * b * &scale;
                if !multiple.parts().is_empty()
                    && multiple.parts().iter().all(|part| self.parts().contains(part))
                {
                    return (self - multiple + (a - atom.term()) * scale).recombined();
                }
            }
        }
        self.clone()
    }

    /// C's `/`, which rounds towards zero.
    pub fn truncating_div(&self, divisor: &Term) -> Term {
        if divisor.range().hi < 0 {
            return -&self.truncating_div(&-divisor);
        }
        self.by_sign(|magnitude| magnitude.floor_div(divisor))
    }

    /// C's `%`, which has the sign of the dividend.
    pub fn truncating_rem(&self, divisor: &Term) -> Term {
        let divisor = if divisor.range().hi < 0 { -divisor } else { divisor.clone() };
        self.by_sign(|magnitude| magnitude.floor_mod(&divisor))
    }

    fn by_sign(&self, odd_function: impl Fn(&Term) -> Term) -> Term {
        if self.range().lo >= 0 {
            return odd_function(self);
        }
        Term::select(&Cond::non_negative(self), &odd_function(self), &-&odd_function(&-self))
    }

    pub fn pow2(exponent: &Term) -> Term {
        let constant = exponent.constant();
        match exponent.as_int() {
            Some(e) if e < 0 => Term::int(1),
            Some(e) if e <= 72 => Term::int(1i128 << e),
            Some(_) => {
                Term::uninterpreted("pow2", vec![exponent.clone()], Range::new(1 << 72, i128::MAX))
            }
            None if (1..32).contains(&constant) && exponent.range().lo >= constant => {
                Term::pow2(&(exponent - constant)) * (1 << constant)
            }
            None => Atom::new(AtomKind::Pow2(exponent.clone())).term(),
        }
    }

    /// Two's complement `&`.
    pub fn bit_and(&self, other: &Term) -> Term {
        match (self.as_int(), other.as_int()) {
            (Some(a), Some(b)) => return Term::int(a & b),
            (Some(mask), None) => return other.masked(mask),
            (None, Some(mask)) => return self.masked(mask),
            (None, None) if self == other => return self.clone(),
            (None, None) => {}
        }
        for (a, b) in [(self, other), (other, self)] {
            let alignment = gcd(a.content(), a.constant());
            if b.range().within(Range::new(0, (1 << alignment.trailing_zeros()) - 1)) {
                return Term::zero();
            }
            if (b + 1).is_power_of_two() {
                return a.floor_mod(&(b + 1));
            }
            if (-b).is_power_of_two() {
                return a - a.floor_mod(&-b);
            }
            if a.range().within(Range::new(0, 1)) && b.range().within(Range::new(0, 1)) {
                return Term::from_cond(&Cond::non_zero(a).and(&Cond::non_zero(b)));
            }
        }
        let (a, b) = if self < other { (self, other) } else { (other, self) };
        Atom::new(AtomKind::BitAnd(a.clone(), b.clone())).term()
    }

    pub fn bit_or(&self, other: &Term) -> Term {
        let flag = Range::new(0, 1);
        if self.range().within(flag) && other.range().within(flag) {
            return Term::from_cond(&Cond::non_zero(self).or(&Cond::non_zero(other)));
        }
        self + other - self.bit_and(other)
    }

    pub fn bit_xor(&self, other: &Term) -> Term {
        self + other - self.bit_and(other) * 2
    }

    fn is_power_of_two(&self) -> bool {
        matches!(self.parts(), [(monomial, c)] if self.constant() == 0
            && *c > 0 && c.count_ones() == 1
            && monomial.iter().all(|atom| matches!(atom.kind(), AtomKind::Pow2(_))))
    }

    /// Each run of ones in the mask is a difference of two remainders.
    fn masked(&self, mask: i128) -> Term {
        if mask < 0 {
            let high = 1i128 << (i128::BITS - mask.leading_ones());
            return self.floor_div(&Term::int(high)) * high + self.masked(mask & (high - 1));
        }
        let (mut result, mut rest) = (Term::zero(), mask);
        while rest != 0 {
            let low = rest.trailing_zeros();
            let length = (rest >> low).trailing_ones();
            let field =
                self.floor_div(&Term::int(1i128 << low)).floor_mod(&Term::int(1i128 << length));
            result = result + field * (1 << low);
            rest &= !(((1 << length) - 1) << low);
        }
        result
    }

    /// `condition ? a : b`
    pub fn select(condition: &Cond, a: &Term, b: &Term) -> Term {
        if let Some(holds) = condition.as_bool() {
            return if holds { a.clone() } else { b.clone() };
        }
        let (a, b) = (a.under(condition), b.under(&condition.not()));
        let is_remainder = matches!(b.as_atom().map(Atom::kind), Some(AtomKind::Mod(..)));
        if a == b || is_remainder && a.as_int().is_some() && condition.entails(&Cond::equal(&a, &b))
        {
            return b;
        }
        Atom::new(AtomKind::Select(condition.clone(), a, b)).term()
    }

    /// This term where `known` holds: the outermost selections that it decides are resolved.
    pub fn under(&self, known: &Cond) -> Term {
        let mut term = self;
        while let Some(AtomKind::Select(condition, a, b)) = term.as_atom().map(Atom::kind) {
            term = match known.decides(condition) {
                Some(true) => a,
                Some(false) => b,
                None => break,
            };
        }
        term.clone()
    }

    /// Like [`Term::under`], and an undecided selection no longer tests what is known.
    pub fn given(&self, known: &Cond) -> Term {
        self.given_within(known, 3)
    }

    fn given_within(&self, known: &Cond, levels: u32) -> Term {
        let term = self.under(known);
        match term.as_atom().map(Atom::kind) {
            Some(AtomKind::Select(condition, a, b)) if levels > 0 && !known.is_true() => {
                Term::select(
                    &condition.beyond(known),
                    &a.given_within(known, levels - 1),
                    &b.given_within(known, levels - 1),
                )
            }
            _ => term,
        }
    }

    pub fn from_cond(condition: &Cond) -> Term {
        Term::select(condition, &Term::int(1), &Term::zero())
    }

    pub fn minimum(&self, other: &Term) -> Term {
        Term::select(&Cond::le(self, other), self, other)
    }

    pub fn maximum(&self, other: &Term) -> Term {
        Term::select(&Cond::le(self, other), other, self)
    }
}
