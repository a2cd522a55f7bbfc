//! Random formulas over a small box, against plain integer arithmetic. That checks the terms'
//! simplifications, the elimination and the lemmas together.

use super::{Answer, Solver};
use ldls_model::{Atom, Cond, Range, Role, Symbol, Term};
use std::rc::Rc;

const RANGES: [(i128, i128); 4] = [(0, 7), (0, 5), (-3, 4), (1, 4)];

type Point = [i128; 4];
type Meaning<T> = Rc<dyn Fn(&Point) -> T>;

struct Generator {
    state: u64,
    variables: Vec<Atom>,
}

impl Generator {
    fn below(&mut self, limit: u64) -> i128 {
        self.state = self.state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        ((self.state >> 33) % limit).into()
    }

    fn divisor(&mut self) -> (Term, Meaning<i128>) {
        match self.below(8) {
            0..=3 => (self.variables[3].term(), Rc::new(|point| point[3])),
            constant => (Term::int(constant - 2), Rc::new(move |_| constant - 2)),
        }
    }

    fn term(&mut self, depth: u32) -> (Term, Meaning<i128>) {
        if depth == 0 {
            return match self.below(6) as usize {
                index @ 0..=3 => (self.variables[index].term(), Rc::new(move |point| point[index])),
                _ => {
                    let value = self.below(16) - 5;
                    (Term::int(value), Rc::new(move |_| value))
                }
            };
        }
        let operation = self.below(11);
        let (a, x) = self.term(depth - 1);
        let shallower = self.below(depth.into()) as u32;
        let (b, y) = if operation < 4 { self.divisor() } else { self.term(shallower) };
        let (term, apply): (Term, fn(i128, i128) -> i128) = match operation {
            0 => (a.truncating_div(&b), |x, y| x / y),
            1 => (a.truncating_rem(&b), |x, y| x % y),
            2 => (a.floor_div(&Term::pow2(&b)), |x, y| x >> y),
            3 => (a.floor_mod(&b) + a.floor_div(&b) * &b * 2, |x, y| x + x.div_euclid(y) * y),
            4 => ((a + b).recombined(), |x, y| x + y),
            5 => (a - b, |x, y| x - y),
            6 => (a * b, |x, y| x * y),
            7 => (a.bit_and(&b), |x, y| x & y),
            8 => (a.bit_xor(&b), |x, y| x ^ y),
            9 => (a.bit_or(&b), |x, y| x | y),
            _ => (a.minimum(&b), i128::min),
        };
        (term, Rc::new(move |point| apply(x(point), y(point))))
    }

    fn condition(&mut self, depth: u32) -> (Cond, Meaning<bool>) {
        if depth == 0 {
            let ((a, x), (b, y)) = (self.term(2), self.term(1));
            return match self.below(4) {
                0 => (Cond::lt(&a, &b), Rc::new(move |point| x(point) < y(point))),
                1 => (Cond::equal(&a, &b).not(), Rc::new(move |point| x(point) != y(point))),
                _ => (Cond::equal(&a, &b), Rc::new(move |point| x(point) == y(point))),
            };
        }
        let ((a, x), (b, y)) = (self.condition(depth - 1), self.condition(depth - 1));
        match self.below(4) {
            0 => (a.or(&b), Rc::new(move |point| x(point) || y(point))),
            _ => (a.and(&b), Rc::new(move |point| x(point) && y(point))),
        }
    }
}

fn points() -> impl Iterator<Item = Point> {
    let [a, b, c, d] = RANGES.map(|(lo, hi)| lo..=hi);
    let pairs = |x: std::ops::RangeInclusive<i128>, y: std::ops::RangeInclusive<i128>| {
        x.flat_map(move |x| y.clone().map(move |y| (x, y)))
    };
    pairs(a, b).flat_map(move |(a, b)| pairs(c.clone(), d.clone()).map(move |(c, d)| [a, b, c, d]))
}

#[test]
fn answers_agree_with_exhaustive_search() {
    let variable = |(id, (lo, hi))| {
        Atom::variable(Symbol {
            id,
            name: format!("v{id}").into(),
            role: Role::Input,
            range: Range::new(lo, hi),
        })
    };
    let variables: Vec<Atom> = (10..).zip(RANGES).map(variable).collect();
    let mut generator = Generator { state: 1, variables: variables.clone() };
    let (mut refuted, mut solved) = (0, 0);
    for _ in 0..1000 {
        let (condition, holds) = generator.condition(2);
        match Solver::default().check(&condition) {
            Answer::Unsat => {
                assert_eq!(points().find(|point| holds(point)), None, "{condition}");
                refuted += 1;
            }
            Answer::Sat(values) => {
                let point = [0, 1, 2, 3].map(|index| values.atom(&variables[index]).unwrap());
                assert!(
                    holds(&point) && points().any(|valid| valid == point),
                    "{condition} at {point:?}"
                );
                solved += 1;
            }
            Answer::Unknown => {}
        }
    }
    assert!(
        refuted > 200 && solved > 200 && refuted + solved > 950,
        "{refuted} refuted, {solved} solved"
    );
}

/// With its value, given the number and the radices of its two lowest digits.
type Index = (Term, Rc<dyn Fn(i128, i128, i128) -> i128>);

impl Generator {
    /// The digits of `number`, put together in some order with radices that may be the wrong ones.
    fn index(&mut self, number: &Term, [m, n]: [&Term; 2]) -> Index {
        let low = match self.below(2) {
            0 => number.floor_mod(m),
            _ => number.minus_multiple(&(number.floor_div(m) * m)),
        };
        let digits = [low, number.floor_div(m).floor_mod(n), number.floor_div(&(m * n))];
        let weights = [Term::int(1), m.clone(), n.clone(), m * n, m * n + m.clone(), Term::zero()];
        let mut chosen = [[0, 1, 3], [2, 0, 3], [0, 1, 4]][self.below(3) as usize];
        if self.below(2) == 0 {
            chosen[self.below(3) as usize] = self.below(6) as usize;
        }
        let term = (0..3).fold(Term::zero(), |sum, at| sum + &digits[at] * &weights[chosen[at]]);
        let meaning = move |x: i128, m: i128, n: i128| {
            let (digits, weights) =
                ([x % m, x / m % n, x / (m * n)], [1, m, n, m * n, m * n + m, 0]);
            (0..3).map(|at| digits[at] * weights[chosen[at]]).sum()
        };
        (term, Rc::new(meaning))
    }
}

#[test]
fn indices_that_digits_tell_apart_never_collide() {
    let variable = |id, role, lo| {
        let name = format!("v{id}").into();
        Atom::variable(Symbol { id, name, role, range: Range::new(lo, 1 << 20) }).term()
    };
    let [x, y] = [10, 11].map(|id| variable(id, Role::Thread, 0));
    let [m, n] = [12, 13].map(|id| variable(id, Role::Input, 1));
    let (mut refuted, mut colliding) = (0, 0);
    for state in 0..300 {
        let index =
            |number, state| Generator { state, variables: Vec::new() }.index(number, [&m, &n]);
        let ((a, first), (b, second)) = (index(&x, state), index(&y, state + state % 4 / 3));
        let collision = Cond::equal(&a, &b).and(&Cond::equal(&x, &y).not());
        let pairs = || (0..20).flat_map(|x| (0..20).map(move |y| (x, y)));
        let collides = pairs().filter(|&(m, n)| m < 4 && n < 4).any(|(m, n)| {
            pairs().any(|(x, y)| x != y && first(x, m + 1, n + 1) == second(y, m + 1, n + 1))
        });
        let is_refuted = Solver::default().refutes_by_digits(&collision);
        assert!(!(is_refuted && collides), "{collision}");
        refuted += usize::from(is_refuted);
        colliding += usize::from(collides);
    }
    assert!(refuted > 50 && colliding > 50, "{refuted} refuted, {colliding} colliding");
}
