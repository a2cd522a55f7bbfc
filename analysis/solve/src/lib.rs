//! Finds the races of an SPMD model.
//!
//! A region is race-free only if it has no gap and every pair of accesses is refuted. A race is an
//! error only if it has a witness that rests on nothing opaque. This crate sees no source text.

mod assumptions;
mod data;
mod describe;
mod distinct;
mod divergence;
mod enumerate;
mod findings;
mod handover;
mod invariants;
mod logic;
mod neighbours;
mod pairs;
mod parallel;
mod phase;
mod pipelines;
mod races;
pub mod runs;
mod scenario;
mod segments;
mod shortcuts;
mod sides;
pub mod streams;
mod strides;
mod tasks;
mod tickets;

use indexmap::IndexSet;
use ldls_model::effort::Meter;
use ldls_model::{
    Assumption, Cause, Code, Cond, Finding, Gap, GapKind, Model, ObjectId, Outcome, Severity,
    Symbol, Term, Verdict,
};
use ldls_syntax::ast::Span;
pub use neighbours::neighbours;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// More than this many gaps in one region say nothing new.
const MAX_REPORTED_GAPS: usize = 3;

struct Analysis<'m> {
    model: &'m Model,
    solver: logic::Solver,
    sides: sides::Sides,
    /// In a kernel with asynchronous operations or channels.
    knowledge: Option<pipelines::Knowledge<'m>>,
    are_blocks_unordered: bool,
    assumptions: IndexSet<Assumption>,
    assumed_about: FxHashMap<u32, assumptions::About>,
    needing_premises: FxHashSet<ObjectId>,
    /// For a subscript, its extent and its guard: whether the code shows it to be out of bounds.
    strays: FxHashMap<(Term, Term, Cond), bool>,
    /// What was proved of each of the model's inductions.
    loop_bounds: FxHashMap<usize, Vec<invariants::Bound>>,
    /// For a guard, its facts, an offset and its rows: the first two without tests of other data.
    slim_domains: FxHashMap<(Cond, Cond, Term, Vec<Term>), [Cond; 2]>,
    segment_tables: FxHashMap<ObjectId, Vec<Arc<Symbol>>>,
    /// The ways to break the assumptions that were relied on.
    violations: IndexSet<Cond>,
    /// The work spent on pairs since the budget ran out.
    overdraft: u64,
}

impl<'m> Analysis<'m> {
    fn new(model: &'m Model) -> Self {
        Analysis {
            model,
            solver: logic::Solver::default(),
            sides: sides::Sides::new(model),
            knowledge: pipelines::Knowledge::new(model),
            are_blocks_unordered: pairs::are_blocks_unordered(model),
            assumptions: model.assumptions.iter().cloned().collect(),
            assumed_about: FxHashMap::default(),
            needing_premises: FxHashSet::default(),
            strays: FxHashMap::default(),
            loop_bounds: FxHashMap::default(),
            slim_domains: FxHashMap::default(),
            segment_tables: FxHashMap::default(),
            violations: IndexSet::new(),
            overdraft: 0,
        }
    }

    /// Contradictory assumptions would prove anything.
    fn contradiction(&mut self) -> Option<Gap> {
        let last = self
            .model
            .accesses
            .iter()
            .rev()
            .find(|access| access.point.guard.is_true())
            .or(self.model.accesses.first())?;

        self.solver
            .check_briefly(&last.point.facts)
            .is_unsat()
            .then_some(Gap { span: self.model.header.name_span, kind: GapKind::Contradiction })
    }
}

fn not_analyzed(gap: &Gap) -> Finding<Span> {
    Finding {
        code: Code::NotAnalyzed,
        severity: Severity::Info,
        message: gap.kind.to_string(),
        place: gap.span,
        object: None,
        accesses: Vec::new(),
        witness: None,
        notes: gap.kind.remedy().into_iter().collect(),
        cause: Cause::Other,
        collisions: Vec::new(),
        pairs: Vec::new(),
    }
}

pub fn solve(model: &Model) -> Outcome<Span> {
    with_sample(decide(model, false))
}

/// With a small part of the budget, for a region whose siblings have used up theirs.
pub fn solve_briefly(model: &Model) -> Outcome<Span> {
    with_sample(decide(model, true))
}

/// [`solve`] or [`solve_briefly`], without the sample that only a run needs.
pub fn decide(model: &Model, is_brief: bool) -> Outcome<Span> {
    let solver = if is_brief { logic::Solver::brief } else { logic::Solver::default };
    strongest(model, &|model| run(Analysis { solver: solver(), ..Analysis::new(model) }))
}

fn with_sample(outcome: Outcome<Span>) -> Outcome<Span> {
    Outcome { sample: runs::sample(&outcome.unknowns), ..outcome }
}

/// Neither a proof nor an error may need an undeclared name to be the same for all threads.
fn strongest(model: &Model, solve: &dyn Fn(&Model) -> Outcome<Span>) -> Outcome<Span> {
    let Some(varying) = model.with_varying_names.as_deref() else { return solve(model) };
    let general = match varying.gaps.is_empty().then(|| solve(varying)) {
        Some(proof) if proof.verdict == Verdict::RaceFree => return proof,
        other => other,
    };
    let uniform = solve(model);
    if uniform.verdict != Verdict::Race {
        return uniform;
    }
    match general.unwrap_or_else(|| solve(varying)) {
        mut doubtful if doubtful.verdict == Verdict::PossibleRace => {
            let is_gap = |it: &Finding<Span>| it.code == Code::NotAnalyzed;
            doubtful.findings.retain(|it| !is_gap(it));
            doubtful.findings.extend(uniform.findings.into_iter().filter(is_gap));
            doubtful
        }
        _ => uniform,
    }
}

fn run(mut analysis: Analysis<'_>) -> Outcome<Span> {
    let (meter, model) = (Meter::start(), analysis.model);
    let contradiction = analysis.contradiction();
    let is_infeasible = contradiction.is_some();
    let mut gaps: Vec<Gap> = model.gaps.iter().cloned().chain(contradiction).collect();
    gaps.splice(..0, analysis.check_channels());
    let races = analysis.find_races();
    if analysis.is_incomplete() {
        // It hides races, so it must be among those that are shown.
        gaps.insert(0, Gap { span: model.header.name_span, kind: GapKind::TooManyAccesses });
    }
    let raced_on = races
        .iter()
        .filter(|race| race.severity() > Severity::Info)
        .map(|race| model.object(race.accesses[0].object));
    let raced_scalars: Vec<_> =
        raced_on.filter(|object| object.is_scalar).map(|object| &object.name).collect();
    let mut findings = analysis.find_divergence(&raced_scalars);
    findings.extend(findings::findings(model, &races, &gaps));
    let verdict = match findings.iter().map(|finding| finding.severity).max() {
        Some(Severity::Error) => Verdict::Race,
        Some(Severity::Warning) => Verdict::PossibleRace,
        _ if gaps.is_empty() => Verdict::RaceFree,
        _ => Verdict::Unknown,
    };
    let mut causes = IndexSet::new();
    findings.extend(
        gaps.iter()
            .filter(|gap| causes.insert(&gap.kind))
            .take(MAX_REPORTED_GAPS)
            .map(not_analyzed),
    );
    if analysis.solver.assumed_positive_divisor {
        analysis.assumptions.insert(Assumption::PositiveDivisors);
    }
    if model.accesses.iter().any(|access| access.offset.as_int().is_none()) {
        analysis.assumptions.insert(Assumption::NoOverflow);
    }
    let is_raced =
        |name| races.iter().any(|race| model.object(race.accesses[0].object).name == name);
    let proved = model
        .objects
        .iter()
        .map(|object| object.name.clone())
        .filter(|name| gaps.is_empty() && !is_raced(name.clone()));
    // What is spent from here on says nothing of how hard the region is.
    let (effort, unknowns) = (meter.spent(), analysis.unknowns());
    Outcome {
        verdict,
        is_infeasible,
        reason: gaps
            .first()
            .filter(|_| verdict == Verdict::Unknown)
            .map(|gap| gap.kind.to_string()),
        findings,
        proved_objects: proved.collect(),
        sample: Vec::new(),
        unknowns: unknowns.into(),
        assumptions: analysis.assumptions.iter().map(Assumption::to_string).collect(),
        relied_on: analysis.assumptions.into_iter().collect(),
        is_over_budget: races
            .iter()
            .any(|race| race.doubt == Some(races::Doubt::Budget) && race.code != Code::BenignRace),
        effort,
    }
}

/// Whether every `__syncwarp` and tile barrier is reached by its whole warp or tile. One that is
/// not may still be correct, so it is not reported, but no fix should add one.
pub fn groups_converge(model: &Model) -> bool {
    Analysis::new(model).groups_converge()
}

/// Whether some pair used up the solver's budget, which makes the region slow to analyse again.
pub fn is_over_budget(outcome: &Outcome<Span>) -> bool {
    outcome.is_over_budget
}
