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
