//! The symbolic machine. It executes host code as one thread, and a region as one symbolic thread
//! whose accesses and barriers it records.

use crate::control::{Facts, Path};
use crate::host::Coverage;
use crate::loops::LoopMemo;
use crate::recorder::Recorder;
use crate::records::Records;
use crate::scope::{Activation, Binding, Overloads};
use crate::store::{Checkpoint, Slot, Store};
use crate::types::Type;
use ldls_model::effort::Meter;
use ldls_model::{
    Atom, Atoms, Cond, Frame, Model, Overrides, Range, Role, Substitution, Symbol, Term,
};
use ldls_syntax::Program;
use ldls_syntax::ast::{ChunkId, Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

/// Expressions and statements evaluated for one region, or for the host code under one root.
pub const MAX_STEPS: u32 = 400_000;
/// This much work on terms counts as one more step.
const EFFORT_PER_STEP: u64 = 50;
/// Nested calls, template instantiations and constant initialisers.
pub const MAX_DEPTH: usize = 96;
/// Nested expressions and statements, through all calls.
const MAX_NESTING: u32 = 2_500;

pub struct Machine<'a> {
    pub program: &'a dyn Program,
    pub overrides: &'a Overrides,
    pub store: Store,
    pub records: Records,
    pub stack: Vec<Activation>,
    pub path: Path,
    pub facts: Facts,
    /// Unknowns that an assumption has fixed.
    pub fixed: Vec<(Atom, Term)>,
    /// The loops, forks and tasks around the current statement, from the region's start.
    pub frames: Arc<[Frame]>,
    pub region: Option<Recorder>,
    /// How many trial runs are open. They record nothing.
    pub trials: u32,
    /// How many launches and regions the host has met, trial runs included.
    pub regions_met: u32,
    pub steps: u32,
    meter: Meter,
    nesting: u32,
    /// Variables with static storage, by declaration and instantiation.
    pub statics: FxHashMap<u64, Binding>,
    pub globals: Vec<Slot>,
    /// Those that kernels see, and whether a kernel can write each.
    pub device_globals: Vec<(Slot, bool)>,
    /// Whether globals still hold their initial values.
    pub is_program_start: bool,
    /// Execution began at `main`, so no team encloses it.
    pub is_main: bool,
    pub pointees: FxHashMap<(Slot, Option<u64>), Slot>,
    pub functions: FxHashMap<u64, Rc<Overloads>>,
    pub latest_declared: FxHashMap<Span, Slot>,
    pub loop_memos: FxHashMap<u64, LoopMemo>,
    /// Set when a shift's distance depends on a loop counter, which makes unrolling worthwhile.
    pub shifts_by_counter: bool,
    /// Whether the name being looked up stands where a type must.
    pub wants_type: bool,
    /// For naming an instance to the compiler: how the source wrote what unread headers declare.
    pub qualified_names: FxHashMap<Name, String>,
    pub foreign_constants: FxHashMap<Term, Name>,
    pub names_torch_half: bool,
    pub latest_undeclared: Option<Name>,
    /// `sizeof` was taken of a type whose layout only the compiler knows.
    pub has_guessed_a_size: bool,
    pub coverage: Coverage,
    pub models: Vec<Model>,
    host_symbols: FxHashMap<ChunkId, u64>,
}

/// The state to return to after a trial run.
pub struct Snapshot {
    pub checkpoint: Checkpoint,
    path: Path,
    facts: usize,
    fixed: usize,
    recorder: Option<crate::recorder::Mark>,
}

pub fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl<'a> Machine<'a> {
    pub fn new(program: &'a dyn Program, overrides: &'a Overrides) -> Machine<'a> {
        Machine {
            program,
            overrides,
            store: Store::default(),
            records: Records::default(),
            stack: vec![Activation::default()],
            path: Path::default(),
            facts: Facts::default(),
            fixed: Vec::new(),
            frames: Arc::new([]),
            region: None,
            trials: 0,
            regions_met: 0,
            steps: 0,
            meter: Meter::start(),
            nesting: 0,
            statics: FxHashMap::default(),
            globals: Vec::new(),
            device_globals: Vec::new(),
            is_program_start: false,
            is_main: false,
            pointees: FxHashMap::default(),
            functions: FxHashMap::default(),
            latest_declared: FxHashMap::default(),
            loop_memos: FxHashMap::default(),
            shifts_by_counter: false,
            wants_type: false,
            latest_undeclared: None,
            qualified_names: FxHashMap::default(),
            foreign_constants: FxHashMap::default(),
            names_torch_half: false,
            has_guessed_a_size: false,
            coverage: Coverage::default(),
            models: Vec::new(),
            host_symbols: FxHashMap::default(),
        }
    }

    /// Counts a step, and says whether the budget allows it.
    pub fn step(&mut self) -> bool {
        let extra = u32::try_from(self.meter.take(EFFORT_PER_STEP)).unwrap_or(u32::MAX);
        self.steps = self.steps.saturating_add(1).saturating_add(extra);
        !self.is_exhausted()
    }

    /// Takes a step that nests, unless the budget or the stack is used up.
    pub fn descend<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.nesting >= MAX_NESTING {
            self.steps = u32::MAX;
        }
        if !self.step() {
            return None;
        }
        self.nesting += 1;
        let result = body(self);
        self.nesting -= 1;
        Some(result)
    }

    pub fn is_exhausted(&self) -> bool {
        self.steps > MAX_STEPS
    }

    /// Identities are counted for each region and each host function, so that an edit elsewhere
    /// leaves a model equal.
    pub fn fresh_id(&mut self) -> u64 {
        if let Some(region) = &mut self.region {
            region.symbols += 1;
            return digest(region.symbols);
        }
        let chunk = self.activation().function.as_ref().map(|f| f.span.chunk).unwrap_or_default();
        let count = self.host_symbols.entry(chunk).or_default();
        *count += 1;
        digest((chunk, *count))
    }

    pub fn symbol(&mut self, name: &str, role: Role, range: Range) -> Arc<Symbol> {
        Arc::new(Symbol { id: self.fresh_id(), name: name.into(), role, range })
    }

    pub fn variable(&mut self, name: &str, role: Role, range: Range) -> Atom {
        Atom::variable(Symbol { id: self.fresh_id(), name: name.into(), role, range })
    }

    /// Which execution this is: the loop counters, and the coordinates of the first `forks` frames.
    pub fn instance(&self, forks: usize) -> Vec<Term> {
        let frames = self.frames.iter().enumerate().filter(|(i, f)| *i < forks || f.is_loop());
        frames.flat_map(|(_, frame)| frame.variables()).map(Atom::term).collect()
    }

    /// A value about which nothing is known. It may differ between threads and iterations.
    pub fn unknown(&mut self, name: &str, range: Range) -> Term {
        Term::apply(self.symbol(name, Role::Opaque, range), self.instance(usize::MAX))
    }

    /// An unknown that is the same for all threads that agree on the variables in `sources`.
    pub fn unknown_from(&mut self, name: &str, range: Range, sources: &Atoms) -> Term {
        let mut args = self.instance(0);
        let variables = sources.iter().filter(|atom| {
            matches!(atom.role(), Some(Role::Thread | Role::Counter)) && atom.depth() == 0
        });
        for variable in variables.map(Atom::term) {
            if !args.contains(&variable) {
                args.push(variable);
            }
        }
        Term::apply(self.symbol(name, Role::Opaque, range), args)
    }

    /// A scalar from outside the program. It fits an `int`, as arithmetic does not overflow.
    pub fn input(&mut self, name: &str, ty: &Type) -> Term {
        let role = if ty.is_float() { Role::Opaque } else { Role::Input };
        Term::apply(self.symbol(name, role, input_range(ty)), self.instance(usize::MAX))
    }

    /// The guard without what the host had tested before the region.
    pub fn own_guard(&self) -> Cond {
        let context = self.region.as_ref().and_then(|region| region.context.as_ref());
        context.map_or_else(|| self.path.guard(), |context| self.path.guard().beyond(context))
    }

    pub fn assume(&mut self, fact: &Cond) {
        self.facts.add(&self.own_guard().implies(fact));
    }

    pub fn fix(&mut self, unknown: &Atom, value: Term) {
        self.fixed.push((unknown.clone(), value));
    }

    /// Applies what assumptions have fixed.
    pub fn with_fixed(&self, term: Term) -> Term {
        let apply = |term: Term, (unknown, value): &(Atom, Term)| {
            if term.may_mention(unknown) {
                Substitution::one(unknown, value.clone()).term(&term)
            } else {
                term
            }
        };
        // A deep term was built from values that had been fixed already.
        if term.depth() > 12 { term } else { self.fixed.iter().fold(term, apply) }
    }

    /// Runs `body` where `condition` holds, unless it never does.
    pub fn when<T>(&mut self, condition: &Cond, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if condition.is_true() {
            return Some(body(self));
        }
        let mark = self.path.enter(condition.clone());
        let result = (!self.path.is_dead()).then(|| body(self));
        self.path.leave(mark);
        result
    }

    pub fn in_frame<T>(&mut self, frame: Frame, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.frames.clone();
        self.frames = outer.iter().cloned().chain([frame]).collect();
        let result = body(self);
        self.frames = outer;
        result
    }

    pub fn snapshot(&mut self) -> Snapshot {
        Snapshot {
            checkpoint: self.store.checkpoint(),
            path: self.path.clone(),
            facts: self.facts.mark(),
            fixed: self.fixed.len(),
            recorder: self.region.as_ref().map(Recorder::mark),
        }
    }

    pub fn restore(&mut self, snapshot: Snapshot) {
        self.store.roll_back(snapshot.checkpoint);
        self.path = snapshot.path;
        self.facts.truncate(snapshot.facts);
        self.fixed.truncate(snapshot.fixed);
        if let (Some(region), Some(mark)) = (&mut self.region, snapshot.recorder) {
            region.rewind(mark);
            region.foresight.written.retain(|&slot| self.store.predates(slot, snapshot.checkpoint));
        }
    }

    /// Evaluates `body` for its result alone, as `sizeof` does.
    pub fn unevaluated<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let snapshot = self.snapshot();
        self.trials += 1;
        let result = body(self);
        self.trials -= 1;
        self.restore(snapshot);
        result
    }

    /// Runs `body` as if before the program started: outside any branch, loop or region.
    pub fn at_startup<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let path = std::mem::take(&mut self.path);
        let frames = std::mem::replace(&mut self.frames, Arc::new([]));
        let region = self.region.take();
        self.trials += 1;
        let result = body(self);
        self.trials -= 1;
        (self.path, self.frames, self.region) = (path, frames, region);
        result
    }

    /// The identifiers in a piece of source.
    pub fn names_in(&self, span: Span) -> FxHashSet<Name> {
        let text = self.text(span);
        text.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == '$'))
            .map(Name::from)
            .collect()
    }
}

pub fn input_range(ty: &Type) -> Range {
    let (own, int) = (ty.range(), Type::int().range());
    if ty.is_float() { own } else { Range::new(own.lo.max(int.lo), own.hi.min(int.hi)) }
}
