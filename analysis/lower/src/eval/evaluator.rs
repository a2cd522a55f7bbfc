//! The state of a symbolic execution, and what it leaves to the code that drives it.

use super::addresses::Alternative;
use super::budget::Budget;
use super::control::{Branches, Facts, Landing};
use super::effects::Loops;
use super::globals::Globals;
use super::sink::{Needs, Sink};
use super::spmd::{Spmd, Thread};
use super::store::{Checkpoint, Store};
use crate::digest::Identities;
use crate::sema::{Binding, Builtin, Callee, Context, Names, Operand, Place, Sema, Type};
use ldls_model::{Atom, Cond, Frame, Term};
use ldls_syntax::Program;
use ldls_syntax::ast::{Asm, Function, Name, Span, Stmt};
use ldls_syntax::omp::Directive;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

/// Nested calls, template instantiations and constant initialisers.
const MAX_DEPTH: usize = 96;

/// One symbolic thread. What it finds goes to `sink`.
pub struct Evaluator<'a> {
    pub names: Names<'a>,
    pub store: Store,
    pub globals: Globals,
    pub stack: Vec<Activation>,
    pub path: Branches,
    pub facts: Facts,
    /// Unknowns that an assumption has fixed.
    pub fixed: Vec<(Atom, Term)>,
    /// The loops, forks and tasks around the current statement.
    pub frames: Arc<[Frame]>,
    pub spmd: Spmd,
    pub loops: Loops,
    /// Of each pointer under each guard. One access asks several times.
    pub alternatives: RefCell<FxHashMap<(Term, Cond), Vec<Alternative>>>,
    pub numbering: Numbering,
    pub budget: Budget,
    pub setting: Setting,
    pub sink: Rc<RefCell<dyn Sink + 'a>>,
    pub driver: Rc<dyn Driver + 'a>,
}

/// The constructs whose meaning depends on where they stand.
pub trait Driver {
    fn needs(&self) -> Needs;
    /// `None` if the function does not take these arguments, or means nothing here.
    fn builtin(&self, ev: &mut Evaluator, builtin: Builtin, call: &Call) -> Option<Operand>;
    fn assembly(&self, ev: &mut Evaluator, asm: &Asm, span: Span);
    /// `kernel<<<config>>>(args)`
    fn launch(
        &self,
        ev: &mut Evaluator,
        kernel: Operand,
        config: &[Operand],
        args: Vec<Operand>,
        span: Span,
    );
    fn directive(&self, ev: &mut Evaluator, directive: &Directive, body: Option<&Stmt>, span: Span);
    /// Whether to execute a call's body.
    fn follows(&self, ev: &Evaluator, callee: &Callee) -> bool;
    /// The parameters have just been bound.
    fn enter(&self, ev: &mut Evaluator, callee: &Callee);
    /// Whether what the function asserts is worth knowing after it has returned.
    fn keeps_facts_of(&self, callee: &Callee) -> bool;
    /// A function was called and not executed.
    fn skip(&self, ev: &mut Evaluator, callee: &Callee);
}

/// A call of a built-in function.
pub struct Call<'c> {
    pub name: &'c str,
    pub template_args: &'c [Binding],
    pub args: &'c [Operand],
    pub span: Span,
}

/// How the current expression is evaluated.
#[derive(Clone, Copy)]
pub struct Setting {
    pub needs: Needs,
    /// How many trial runs are open. What they find is rewound.
    pub trials: u32,
    /// It initialises a variable with static storage.
    pub is_startup: bool,
    /// C++ demands a constant here.
    pub is_constant: bool,
    /// It is a call that unseen code may make later. It accounts for no site, and proves no race.
    pub is_supposed: bool,
}

/// Symbols are counted for each region and each host function, so that an edit elsewhere leaves a
/// model equal.
#[derive(Default)]
pub struct Numbering {
    pub in_region: Option<u64>,
    pub by_function: Identities,
    /// Keeps apart the symbols of two evaluators, one of which goes on from the other.
    pub series: &'static str,
}

/// One call in progress.
#[derive(Default)]
pub struct Activation {
    pub function: Option<Arc<Function>>,
    /// Tells instantiations of one template apart.
    pub instance: u64,
    /// Tells the chains of calls that lead here apart.
    pub route: u64,
    /// Where `return` puts its value, and jumps to.
    pub result: Option<(Place, Landing)>,
    /// The return type; for `auto`, once a `return` has shown it.
    pub returns: Option<Type>,
    pub breaks: Vec<Landing>,
    pub continues: Vec<Landing>,
    pub labels: Vec<(Name, Landing)>,
    /// Variables whose destructors are yet to run.
    pub destructible: Vec<Place>,
    /// The expression of the current statement, whose value nothing uses.
    pub discarded: Span,
    /// For a function of the prelude, the user's call: its accesses are reported there.
    pub blamed: Option<Span>,
    pub calls: Arc<[Span]>,
    /// It is making a virtual call that may have several targets.
    pub is_guessing: bool,
}

/// The state to return to after a trial run.
pub struct Snapshot {
    pub checkpoint: Checkpoint,
    path: Branches,
    facts: usize,
    fixed: usize,
    thread: Thread,
    position: usize,
}

impl<'a> Evaluator<'a> {
    pub fn new(
        program: &'a dyn Program,
        sink: Rc<RefCell<dyn Sink + 'a>>,
        driver: Rc<dyn Driver + 'a>,
    ) -> Self {
        Evaluator {
            names: Names::new(program),
            store: Store::default(),
            globals: Globals { stated: program.stated(), ..Globals::default() },
            stack: vec![Activation::default()],
            path: Branches::default(),
            facts: Facts::default(),
            fixed: Vec::new(),
            frames: Arc::new([]),
            spmd: Spmd::default(),
            loops: Loops::default(),
            alternatives: RefCell::default(),
            numbering: Numbering::default(),
            budget: Budget::default(),
            setting: Setting {
                needs: driver.needs(),
                trials: 0,
                is_startup: false,
                is_constant: false,
                is_supposed: false,
            },
            sink,
            driver,
        }
    }

    pub fn sema(&mut self) -> Sema<'_, Self> {
        Sema(self)
    }

    pub fn needs(&self) -> Needs {
        self.setting.needs
    }

    pub fn is_trial(&self) -> bool {
        self.setting.trials > 0
    }

    pub fn activation(&self) -> &Activation {
        &self.stack[self.stack.len() - 1]
    }

    pub fn activation_mut(&mut self) -> &mut Activation {
        let top = self.stack.len() - 1;
        &mut self.stack[top]
    }

    pub fn user_span(&self, span: Span) -> Span {
        self.activation().blamed.unwrap_or(span)
    }

    /// How many frames enclose what is declared here. Only accesses need them.
    pub fn depth(&self) -> usize {
        if self.needs().accesses { self.frames.len() } else { 0 }
    }

    pub fn bind_variable(&mut self, name: &Name, place: Place) {
        let depth = self.depth();
        self.names.bind(name, Binding::Variable { place, depth });
    }

    pub fn descend<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.budget.descend().then(|| {
            let result = body(self);
            self.budget.ascend();
            result
        })
    }

    pub fn within<T>(&mut self, context: &Context, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.stack.len() > MAX_DEPTH {
            self.budget.exhaust();
            return None;
        }
        let outer = self.activation();
        self.stack.push(Activation {
            blamed: outer.blamed.filter(|_| context.is_library),
            calls: outer.calls.clone(),
            route: outer.route,
            ..Activation::default()
        });
        self.names.enter(context);
        let result = body(self);
        self.names.leave();
        self.stack.pop();
        Some(result)
    }

    pub fn with_setting<T>(&mut self, setting: Setting, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.setting, setting);
        let result = body(self);
        self.setting = outer;
        result
    }

    /// Runs `body` with no access recorded. The caller must restore a snapshot.
    pub fn on_trial<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        self.with_setting(Setting { trials: self.setting.trials + 1, ..self.setting }, body)
    }

    pub fn unevaluated<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let snapshot = self.snapshot();
        let result = self.on_trial(body);
        self.restore(snapshot);
        result
    }

    /// Runs `body` outside any branch, loop or team.
    pub fn at_startup<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        use std::mem::{replace, take};
        let outer = (
            take(&mut self.path),
            replace(&mut self.frames, Arc::new([])),
            take(&mut self.spmd),
            self.numbering.in_region.take(),
        );
        let setting = Setting { needs: Needs::VALUES, is_startup: true, ..self.setting };
        let result = self.with_setting(setting, |ev| ev.on_trial(body));
        (self.path, self.frames, self.spmd, self.numbering.in_region) = outer;
        result
    }

    pub fn snapshot(&mut self) -> Snapshot {
        Snapshot {
            checkpoint: self.store.checkpoint(),
            path: self.path.clone(),
            facts: self.facts.mark(),
            fixed: self.fixed.len(),
            thread: self.spmd.thread.clone(),
            position: self.sink.borrow().position(),
        }
    }

    pub fn restore(&mut self, snapshot: Snapshot) {
        self.store.roll_back(snapshot.checkpoint);
        self.path = snapshot.path;
        self.facts.truncate(snapshot.facts);
        self.fixed.truncate(snapshot.fixed);
        self.spmd.thread = snapshot.thread;
        self.spmd.foresight.written.retain(|&slot| self.store.predates(slot, snapshot.checkpoint));
        self.sink.borrow_mut().rewind(snapshot.position);
    }
}
