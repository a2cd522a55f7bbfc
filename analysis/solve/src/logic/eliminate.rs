//! The cheap test for a conjunction of linear constraints: equalities are solved over the integers,
//! then variables are projected out (Fourier-Motzkin, with bounds rounded). Nearly all queries end
//! here, with a refutation or a point; the rest go to isl.

use ldls_model::gcd;

/// The decisions of the search that a constraint depends on, one bit each.
pub type Reasons = u128;

/// `Σ coefficient * variable + constant`, which is `== 0` or `>= 0`.
#[derive(Clone, Debug)]
pub struct Row {
    /// Sorted by variable.
    pub terms: Vec<(u32, i128)>,
    pub constant: i128,
    pub is_equality: bool,
    pub reasons: Reasons,
}

#[derive(Debug)]
pub enum Linear {
    Empty(Reasons),
    Point(Vec<i128>),
    Undecided,
}

const MAX_ROWS: usize = 300;
/// A variable with fewer values than this has them all tried; any other, a few.
const MAX_VALUES: i128 = 2048;
const FEW_VALUES: i128 = 32;
const MAX_LIFTING_WORK: u64 = 40_000;
const MAX_MAGNITUDE: i128 = 1 << 100;

enum Stop {
    Empty(Reasons),
    TooHard,
}

enum Step {
    /// The variable is `row` of the later variables, itself included if it was only shifted.
    Define(u32, Row),
    Bound(u32, Vec<Row>),
}

/// Nearly all numbers are small, and their product needs no check.
fn times(a: i128, b: i128) -> Option<i128> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    }
}

impl Row {
    fn coefficient(&self, variable: u32) -> i128 {
        self.terms.iter().find(|term| term.0 == variable).map_or(0, |term| term.1)
    }

    /// `self * own + other * scale`
    fn combined(&self, own: i128, other: &Row, scale: i128) -> Result<Row, Stop> {
        let mix = |a: i128, b: i128| {
            let sum = times(a, own).zip(times(b, scale)).and_then(|(a, b)| a.checked_add(b));
            sum.filter(|sum| sum.abs() < MAX_MAGNITUDE).ok_or(Stop::TooHard)
        };
        let mut terms = Vec::with_capacity(self.terms.len() + other.terms.len());
        let (mut left, mut right) = (0, 0);
        while left < self.terms.len() || right < other.terms.len() {
            let (x, a) = self.terms.get(left).copied().unwrap_or((u32::MAX, 0));
            let (y, b) = other.terms.get(right).copied().unwrap_or((u32::MAX, 0));
            (left, right) = (left + usize::from(x <= y), right + usize::from(y <= x));
            let sum = mix(if x <= y { a } else { 0 }, if y <= x { b } else { 0 })?;
            if sum != 0 {
                terms.push((x.min(y), sum));
            }
        }
        Ok(Row {
            terms,
            constant: mix(self.constant, other.constant)?,
            is_equality: self.is_equality,
            reasons: self.reasons | other.reasons,
        })
    }

    /// Divides by the coefficients' common factor. `None` if the row always holds.
    fn normalised(mut self) -> Result<Option<Row>, Stop> {
        if self.terms.iter().any(|term| term.1.abs() == 1) {
            return Ok(Some(self));
        }
        let common = self.terms.iter().fold(0, |g, term| gcd(g, term.1));
        let is_false = match (common, self.is_equality) {
            (0, true) => self.constant != 0,
            (0, false) => self.constant < 0,
            (_, is_equality) => is_equality && self.constant % common != 0,
        };
        if is_false {
            return Err(Stop::Empty(self.reasons));
        }
        if common > 1 {
            self.terms.iter_mut().for_each(|term| term.1 /= common);
            self.constant = self.constant.div_euclid(common);
        }
        Ok((common != 0).then_some(self))
    }

    fn value_without(&self, skipped: Option<u32>, point: &[i128]) -> Option<i128> {
        let mut terms = self.terms.iter().filter(|term| Some(term.0) != skipped);
        terms.try_fold(self.constant, |sum, term| {
            sum.checked_add(times(term.1, point[term.0 as usize])?)
        })
    }
}

struct System {
    rows: Vec<Row>,
    steps: Vec<Step>,
    work: u64,
    /// For each variable, its lower and its upper bounds: how many, and whether one is inexact.
    counts: Vec<[(usize, bool); 2]>,
    /// A row was added since parallel ones were last merged.
    has_new_rows: bool,
}

impl System {
    fn add(&mut self, row: Row) -> Result<(), Stop> {
        self.work += 1;
        if let Some(row) = row.normalised()? {
            self.rows.push(row);
            self.has_new_rows = true;
        }
        Ok(())
    }

    /// Adds `change` times its coefficient to every row that has `variable`.
    fn rewrite(&mut self, variable: u32, change: &Row) -> Result<(), Stop> {
        let affected: Vec<Row> =
            self.rows.extract_if(.., |row| row.coefficient(variable) != 0).collect();
        affected
            .into_iter()
            .try_for_each(|row| self.add(row.combined(1, change, row.coefficient(variable))?))
    }

    /// Removes a variable with a unit coefficient, or takes one step of Euclid's algorithm.
    fn solve_equality(&mut self, index: usize) -> Result<(), Stop> {
        let row = self.rows[index].clone();
        let Some(&(variable, pivot)) = row.terms.iter().rev().min_by_key(|term| term.1.abs())
        else {
            return Ok(());
        };
        let unit = Row { terms: vec![(variable, 1)], constant: 0, is_equality: true, reasons: 0 };
        let change = if pivot.abs() == 1 {
            Row { terms: Vec::new(), ..unit.clone() }.combined(1, &row, -pivot)?
        } else {
            let others = row.terms.iter().filter(|term| term.0 != variable);
            let quotients =
                others.map(|term| (term.0, -term.1.div_euclid(pivot))).filter(|term| term.1 != 0);
            Row { terms: quotients.collect(), ..unit.clone() }
        };
        self.steps.push(Step::Define(variable, unit.combined(1, &change, 1)?));
        self.rewrite(variable, &change)
    }

    /// Keeps the tightest of parallel rows. Says whether two opposite ones made an equality.
    fn merge_parallel(&mut self) -> Result<bool, Stop> {
        fn direction(row: &Row) -> impl Iterator<Item = (u32, i128)> {
            let sign = row.terms[0].1.signum();
            row.terms.iter().map(move |term| (term.0, term.1 * sign))
        }
        let rank = |row: &Row| (row.terms[0].1 > 0, row.constant, row.reasons);
        // All but the new rows are in order, which this sort makes use of.
        self.rows
            .sort_by(|a, b| direction(a).cmp(direction(b)).then_with(|| rank(a).cmp(&rank(b))));
        self.rows.dedup_by(|next, kept| next.terms == kept.terms);
        let mut has_equality = false;
        for index in 1..self.rows.len() {
            let (a, b) = (&self.rows[index - 1], &self.rows[index]);
            if a.constant + b.constant <= 0 && direction(a).eq(direction(b)) {
                let reasons = a.reasons | b.reasons;
                if a.constant + b.constant < 0 {
                    return Err(Stop::Empty(reasons));
                }
                (self.rows[index].is_equality, self.rows[index].reasons, has_equality) =
                    (true, reasons, true);
            }
        }
        Ok(has_equality)
    }

    /// Projects out the variable that is cheapest, preferring one whose projection is exact.
    fn project(&mut self) -> Result<(), Stop> {
        let counts = &mut self.counts;
        counts.fill(Default::default());
        for &(variable, coefficient) in self.rows.iter().flat_map(|row| &row.terms) {
            let side = &mut counts[variable as usize][usize::from(coefficient < 0)];
            *side = (side.0 + 1, side.1 || coefficient.abs() > 1);
        }
        let present =
            counts.iter().enumerate().rev().filter(|(_, [lower, upper])| lower.0 + upper.0 > 0);
        let cost = |(_, [lower, upper]): &(usize, &[(usize, bool); 2])| {
            (lower.1 && upper.1, (lower.0 * upper.0) as isize - (lower.0 + upper.0) as isize)
        };
        let Some((variable, [lower, upper])) = present.min_by_key(cost) else { return Ok(()) };
        if self.rows.len() + lower.0 * upper.0 > MAX_ROWS {
            return Err(Stop::TooHard);
        }
        let variable = variable as u32;
        let bounds: Vec<Row> =
            self.rows.extract_if(.., |row| row.coefficient(variable) != 0).collect();
        for lower in bounds.iter().filter(|row| row.coefficient(variable) > 0) {
            for upper in bounds.iter().filter(|row| row.coefficient(variable) < 0) {
                self.add(lower.combined(
                    -upper.coefficient(variable),
                    upper,
                    lower.coefficient(variable),
                )?)?;
            }
        }
        self.steps.push(Step::Bound(variable, bounds));
        Ok(())
    }

    fn eliminate_all(&mut self) -> Result<(), Stop> {
        while !self.rows.is_empty() {
            self.work += self.rows.len() as u64 / 4;
            if !std::mem::take(&mut self.has_new_rows) {
                self.project()?;
                continue;
            }
            let smallest = |row: &Row| row.terms.iter().map(|term| term.1.abs()).min();
            let equalities = self.rows.iter().enumerate().filter(|(_, row)| row.is_equality);
            let easiest =
                equalities.min_by_key(|(_, row)| (smallest(row), row.terms.len())).map(|e| e.0);
            match easiest {
                Some(index) => {
                    self.solve_equality(index)?;
                    self.has_new_rows = true;
                }
                None if self.merge_parallel()? => self.has_new_rows = true,
                None => self.project()?,
            }
        }
        Ok(())
    }

    /// Undoes the first `count` steps, trying the values nearest to 0 first. A projection may have
    /// integer points that lift to none, so this backtracks, to the latest step that is to blame.
    fn lift(&self, count: usize, search: &mut Lifting) -> Result<(), Steps> {
        let Some(index) = count.checked_sub(1) else { return Ok(()) };
        let own: Steps = 1 << index.min(Steps::BITS as usize - 1);
        let (variable, rows) = match &self.steps[index] {
            Step::Define(variable, row) => (*variable, std::slice::from_ref(row)),
            Step::Bound(variable, rows) => (*variable, &rows[..]),
        };
        let slot = variable as usize;
        let saved = (search.point[slot], search.origins[slot]);
        let inputs = rows
            .iter()
            .flat_map(|row| &row.terms)
            .fold(0, |all, term| all | search.origins[term.0 as usize]);
        search.work += rows.len() as u64;
        let bounds = match &self.steps[index] {
            Step::Define(_, row) => {
                row.value_without(None, &search.point).map(|value| (value, value))
            }
            Step::Bound(..) => {
                rows.iter().try_fold((-MAX_MAGNITUDE, MAX_MAGNITUDE), |(low, high), row| {
                    let (rest, coefficient) = (
                        row.value_without(Some(variable), &search.point)?,
                        row.coefficient(variable),
                    );
                    Some(match coefficient > 0 {
                        true => (low.max(-rest.div_euclid(coefficient)), high),
                        false => (low, high.min(rest.div_euclid(-coefficient))),
                    })
                })
            }
        };
        let (low, high) = bounds.unwrap_or((1, 0));
        search.is_complete &= bounds.is_some();
        let start = 0.max(low).min(high);
        let tries = if high - low < MAX_VALUES { 2 * MAX_VALUES } else { FEW_VALUES };
        let outwards =
            (0..tries).map(|n| if n % 2 == 0 { start - n / 2 } else { start + n / 2 + 1 });
        let mut blame = inputs;
        for value in outwards
            .filter(|value| (low..=high).contains(value))
            .take((high - low + 1).clamp(0, tries) as usize)
        {
            (search.point[slot], search.origins[slot]) = (value, own);
            let Err(culprits) = self.lift(index, search) else { return Ok(()) };
            (search.point[slot], search.origins[slot]) = saved;
            if culprits & own == 0 || search.work > MAX_LIFTING_WORK {
                search.is_complete &= search.work <= MAX_LIFTING_WORK;
                return Err(culprits);
            }
            blame |= if own == 1 << (Steps::BITS - 1) { culprits } else { culprits & !own };
        }
        search.is_complete &= high - low < MAX_VALUES;
        Err(blame)
    }
}

/// A set of steps, one bit each; the late ones share the last.
type Steps = u128;

struct Lifting {
    point: Vec<i128>,
    /// The step that gave each variable its value.
    origins: Vec<Steps>,
    work: u64,
    /// Every value was tried, so finding no point is a refutation.
    is_complete: bool,
}

/// Also returns the work done, in operations on rows.
pub fn solve(rows: &[Row], variables: usize) -> (Linear, u64) {
    let mut system = System {
        rows: Vec::with_capacity(2 * rows.len()),
        steps: Vec::with_capacity(variables),
        counts: vec![Default::default(); variables],
        has_new_rows: false,
        work: 0,
    };
    let result = rows
        .iter()
        .try_for_each(|row| system.add(row.clone()))
        .and_then(|()| system.eliminate_all());
    let mut search = Lifting {
        point: vec![0; variables],
        origins: vec![0; variables],
        work: 0,
        is_complete: true,
    };
    let outcome = match result {
        Err(Stop::Empty(reasons)) => Linear::Empty(reasons),
        Err(Stop::TooHard) => Linear::Undecided,
        Ok(()) => match system.lift(system.steps.len(), &mut search) {
            Ok(()) => Linear::Point(search.point),
            Err(_) if search.is_complete => {
                Linear::Empty(rows.iter().fold(0, |all, row| all | row.reasons))
            }
            Err(_) => Linear::Undecided,
        },
    };
    (outcome, system.work + search.work / 4)
}
