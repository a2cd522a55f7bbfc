//! OpenMP constructs, as forks, guards, barriers, locks and tasks of the SPMD model.

mod exclusion;
mod sharing;
mod tasks;
mod worksharing;

pub use exclusion::{AtomicStatement, OrderedLoop};

use crate::builtins::Call;
use crate::machine::Machine;
use crate::operand::{Operand, Value};
use crate::scope::last_name;
use crate::store::Storage;
use crate::types::Type;
use ldls_model::{
    Cond, Fork, ForkKind, Frame, Header, Range, RegionKind, Role, Scope, Symbol, Term,
};
use ldls_syntax::ast::{Name, Span, Stmt};
use ldls_syntax::omp::{Clause, Directive};
use sharing::Sharing;
use std::sync::Arc;

const MAX_TEAM_SIZE: i128 = 1 << 16;

/// What a function that is not called from a team needs of its caller.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Orphans {
    #[default]
    None,
    /// One thread of a team calls it.
    Tasks,
    /// Every thread of a team calls it.
    Worksharing,
}

/// A directive with its statement.
pub struct Construct<'d> {
    directive: &'d Directive,
    body: &'d Stmt,
    sharing: Sharing,
    /// The directive begins with a construct that creates threads or tasks.
    is_forked: bool,
}

impl Construct<'_> {
    fn clause(&self, name: &str) -> Option<&Clause> {
        clause(self.directive, name)
    }

    fn has_word(&self, word: &str) -> bool {
        self.directive.words.iter().any(|own| own == word)
    }
}

fn clause<'d>(directive: &'d Directive, name: &str) -> Option<&'d Clause> {
    directive.clauses.iter().find(|clause| clause.name == name)
}

impl Machine<'_> {
    pub fn exec_directive(&mut self, directive: &Directive, body: Option<&Stmt>, span: Span) {
        let words: Vec<&str> = directive.words.iter().map(Name::as_str).collect();
        if self.trials == 0 {
            self.coverage.constructs.insert(span);
        }
        match words[..] {
            ["threadprivate"] => return self.make_threadprivate(directive),
            ["target", "data" | "enter" | "exit" | "update", ..]
            | [
                "declare" | "begin" | "end" | "requires" | "assume" | "assumes" | "nothing"
                | "allocate" | "unroll" | "tile" | "taskyield" | "cancellation" | "cancel"
                | "error",
                ..,
            ] => {
                return body.into_iter().for_each(|body| self.exec(body));
            }
            _ if self.grid().is_some() => return body.into_iter().for_each(|body| self.exec(body)),
            _ if self.region.is_some() => return self.exec_construct(directive, &words, body),
            ["for" | "sections" | "single" | "barrier", ..] => {
                self.coverage.orphans = Orphans::Worksharing
            }
            ["task", ..] => self.coverage.orphans = self.coverage.orphans.max(Orphans::Tasks),
            _ => {}
        }
        if body.is_some() || directive.is_malformed {
            let function =
                self.activation().function.as_ref().map(|function| last_name(&function.name));
            let name = format!("{}: omp {}", function.unwrap_or_default(), words.join(" "));
            let header = Header {
                name,
                kind: RegionKind::OmpRegion,
                span,
                name_span: directive.span,
                launch: None,
            };
            self.coverage.regions.insert(span);
            self.record_region(header, &|m, _| m.exec_construct(directive, &words, body));
        }
    }

    fn make_threadprivate(&mut self, directive: &Directive) {
        for (_, place, _) in self.visible_variables(&self.names_in(directive.span)) {
            for target in self.targets(&place.address).0 {
                self.store[target.slot].storage = Storage::ThreadLocal;
            }
        }
    }

    fn exec_construct(&mut self, directive: &Directive, words: &[&str], body: Option<&Stmt>) {
        let span = directive.span;
        if directive.is_malformed {
            self.gap(span, "this directive could not be parsed");
        }
        match (words, body) {
            (["barrier"], _) => {
                self.team().into_iter().for_each(|(depth, _)| self.barrier(depth, span))
            }
            (["flush"], _) => {
                self.fence(
                    Scope::Device,
                    clause(directive, "acquire").is_none(),
                    clause(directive, "release").is_none(),
                    span,
                );
                self.acquire();
            }
            (["taskwait"], _) => self.task_wait(directive),
            (["ordered"], None) => self.doacross(directive),
            (["scan"], _) => {}
            (_, Some(body)) => {
                let is_forked = !matches!(
                    words.first(),
                    Some(&("for" | "sections" | "single" | "scope" | "distribute"))
                );
                let construct = Construct {
                    directive,
                    body,
                    sharing: self.resolve_sharing(directive, body),
                    is_forked,
                };
                self.scoped(|m| m.exec_leaves(&construct, words));
                if is_forked {
                    self.write_results(&construct.sharing, None);
                }
            }
            (_, None) => self.gap(span, format!("`omp {}` is not understood", words.join(" "))),
        }
    }

    /// Executes the leaves of a combined construct, outermost first.
    fn exec_leaves(&mut self, construct: &Construct, leaves: &[&str]) {
        match leaves {
            [] => {
                self.privatise(&construct.sharing);
                self.exec(construct.body);
            }
            ["target", rest @ ..] => self.target(construct, &|m| m.exec_leaves(construct, rest)),
            ["teams", "loop"] => {
                self.exec_leaves(construct, &["teams", "distribute", "parallel", "for"])
            }
            ["teams", rest @ ..] => {
                self.fork_team(construct, ForkKind::Teams, &|m| m.exec_leaves(construct, rest))
            }
            ["parallel", "loop"] => self.exec_leaves(construct, &["parallel", "for"]),
            ["parallel", rest @ ..] | ["distribute", "parallel", rest @ ..] => {
                self.fork_team(construct, ForkKind::Team, &|m| m.exec_leaves(construct, rest));
            }
            ["for" | "distribute", ..] => self.share_loop(construct, leaves[0] == "for"),
            ["loop"] => self.generic_loop(construct),
            ["simd"] => self.independent_loop(construct),
            ["taskloop", ..] => self.task_loop(construct),
            ["sections"] => self.sections(construct),
            ["single"] => self.single(construct),
            ["scope"] => {
                self.exec_leaves(construct, &[]);
                self.end_worksharing(construct, None);
            }
            ["master" | "masked", rest @ ..] => {
                let chosen = self.clause_value(construct, "filter").unwrap_or_else(Term::zero);
                let is_chosen = Cond::equal(&self.thread_number(ForkKind::Team), &chosen);
                self.when(&is_chosen, |m| m.exec_leaves(construct, rest));
            }
            ["task"] => self.task(construct, &|m| m.exec(construct.body)),
            ["taskgroup"] => self.task_group(construct.directive.span, &|m| m.exec(construct.body)),
            ["critical"] => self.critical(construct),
            ["atomic"] => self.atomic_statement(construct),
            ["ordered", ..] => self.ordered(construct),
            _ => {
                self.gap(
                    construct.directive.span,
                    format!("`omp {}` is not understood", leaves.join(" ")),
                );
                self.exec(construct.body);
            }
        }
    }

    fn clause_value(&mut self, construct: &Construct, name: &str) -> Option<Term> {
        Some(self.eval_value(&construct.clause(name)?.args.last()?.expr).term)
    }

    /// The condition of the `if` clause that applies to `leaf`.
    fn if_clause(&mut self, construct: &Construct, leaf: &str) -> Cond {
        let applies = |clause: &&Clause| {
            clause.name == "if" && clause.modifiers.iter().all(|modifier| modifier == leaf)
        };
        let conditions =
            construct.directive.clauses.iter().filter(applies).flat_map(|clause| &clause.args);
        let conditions: Vec<Cond> = conditions.map(|arg| self.eval_condition(&arg.expr)).collect();
        Cond::all(conditions)
    }

    fn innermost_fork(&self, kind: ForkKind) -> Option<(usize, Arc<Fork>)> {
        self.frames.iter().enumerate().rev().find_map(|(depth, frame)| match frame {
            Frame::Fork(fork) if fork.kind == kind => Some((depth, fork.clone())),
            _ => None,
        })
    }

    fn team(&self) -> Option<(usize, Arc<Fork>)> {
        self.innermost_fork(ForkKind::Team)
    }

    /// The number of this thread or team. Any thread may run a task.
    fn thread_number(&mut self, kind: ForkKind) -> Term {
        let Some((depth, fork)) = self.innermost_fork(kind) else { return Term::zero() };
        let is_in_task = self.frames[depth..].iter().any(|frame| match frame {
            Frame::Fork(inner) => inner.kind == ForkKind::Iterations && inner.window.is_none(),
            other => !other.is_loop(),
        });
        if is_in_task && kind == ForkKind::Team {
            return self.unknown("omp_get_thread_num()", Range::new(0, MAX_TEAM_SIZE));
        }
        fork.coordinates[0].term()
    }

    fn default_team_size(&mut self) -> Term {
        let place = self.undeclared(&"omp_set_num_threads".into(), Span::default());
        let is_set = self
            .targets(&place.address)
            .0
            .iter()
            .any(|t| !self.store[t.slot].contents.cells.is_empty());
        let symbol = Symbol {
            id: 1,
            name: "omp_get_max_threads()".into(),
            role: Role::GroupSize,
            range: Range::new(1, MAX_TEAM_SIZE),
        };
        if is_set { self.peek(&place) } else { Term::apply(Arc::new(symbol), Vec::new()) }
    }

    fn fork_team(&mut self, construct: &Construct, kind: ForkKind, body: &dyn Fn(&mut Self)) {
        let (size, is_parallel) = match kind {
            ForkKind::Teams => (self.clause_value(construct, "num_teams"), Cond::always()),
            _ => {
                (self.clause_value(construct, "num_threads"), self.if_clause(construct, "parallel"))
            }
        };
        self.fork(kind, size, &is_parallel, construct.directive.span, body);
    }

    fn fork(
        &mut self,
        kind: ForkKind,
        size: Option<Term>,
        is_parallel: &Cond,
        directive: Span,
        body: &dyn Fn(&mut Self),
    ) {
        let size = size.unwrap_or_else(|| match kind {
            ForkKind::Teams => self
                .variable("omp_get_num_teams()", Role::GroupCount, Range::new(1, MAX_TEAM_SIZE))
                .term(),
            _ => self.default_team_size(),
        });
        let name =
            if kind == ForkKind::Teams { "omp_get_team_num()" } else { "omp_get_thread_num()" };
        let number = self.variable(
            name,
            Role::Thread,
            Range::new(0, size.range().hi.clamp(2, MAX_TEAM_SIZE) - 1),
        );
        let (facts, checkpoint) = (self.facts.mark(), self.store.checkpoint());
        self.assume(&Cond::lt(&number.term(), &size));
        let exists = is_parallel.or(&Cond::zero(&number.term()));
        let size = Term::select(is_parallel, &size, &Term::int(1));
        let id = self.next_order();
        let fork = Fork {
            id,
            kind,
            coordinates: vec![number],
            size,
            window: None,
            directive,
            variables: Vec::new(),
        };
        self.in_frame(Frame::Fork(Arc::new(fork)), |m| {
            for slot in m
                .globals
                .clone()
                .into_iter()
                .filter(|&slot| m.store[slot].storage == Storage::ThreadLocal)
                .collect::<Vec<_>>()
            {
                m.forget(slot);
            }
            m.when(&exists, |m| m.scoped(|m| body(m)));
        });
        self.facts.truncate(facts);
        let changed = self.store.changes(checkpoint);
        self.store.commit(checkpoint);
        changed.into_keys().for_each(|slot| self.forget(slot));
    }

    /// Calls a function whose directives bind to a team that is not in sight.
    pub fn call_from_team(&mut self, orphans: Orphans, span: Span, call: &dyn Fn(&mut Self)) {
        if orphans == Orphans::Tasks {
            self.rely_on("one thread of a team calls the function".into());
            self.region.iter_mut().for_each(|region| region.is_orphaned = true);
            return call(self);
        }
        self.rely_on("every thread of a team calls the function, with the same arguments".into());
        self.fork(ForkKind::Team, None, &Cond::always(), span, call);
    }

    pub fn openmp_builtin(&mut self, call: &Call) -> Option<Operand> {
        let size = |m: &Self, kind| {
            m.innermost_fork(kind).map_or(Term::int(1), |(_, fork)| fork.size.clone())
        };
        let number = match call.name {
            "omp_get_thread_num" => self.thread_number(ForkKind::Team),
            "omp_get_team_num" => self.thread_number(ForkKind::Teams),
            "omp_get_num_threads" => size(self, ForkKind::Team),
            "omp_get_num_teams" => size(self, ForkKind::Teams),
            "omp_get_max_threads" => self.default_team_size(),
            "omp_set_num_threads" => {
                let (place, size) =
                    (self.undeclared(&call.name.into(), call.span), self.arg(call, 0)?.term);
                let old = self.default_team_size();
                let size = Term::select(&self.path.guard(), &size, &old);
                self.at_startup(|m| m.poke(&place, &size));
                Term::zero()
            }
            name if name.contains("lock") => return self.lock_builtin(call),
            name if name.starts_with("omp_")
                && call.args.iter().all(|arg| !arg.ty().is_pointer()) =>
            {
                self.read_args(call);
                let ty = if name == "omp_get_wtime" { Type::float(8) } else { Type::int() };
                return Some(self.unknown_operand(
                    &format!("{name}()").into(),
                    &ty,
                    self.region.is_none(),
                    call.span,
                ));
            }
            _ => return None,
        };
        Some(Value::new(number, Type::int()).into())
    }
}
