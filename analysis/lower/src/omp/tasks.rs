//! Tasks, their dependences and the waits for them. A task's body is executed where the task is
//! created, which gives the values of any race-free execution.

use super::Construct;
use crate::machine::Machine;
use ldls_model::{Cond, Dependence, DependenceKind, Frame, SyncKind, Task};
use ldls_syntax::ast::{Name, Span};
use ldls_syntax::omp::Directive;
use std::sync::Arc;

impl Machine<'_> {
    fn dependences(&mut self, directive: &Directive) -> Vec<Dependence> {
        let mut dependences = Vec::new();
        for clause in directive.clauses.iter().filter(|clause| clause.name == "depend") {
            let kind = match clause.modifiers.iter().map(Name::as_str).collect::<Vec<_>>()[..] {
                ["in"] => DependenceKind::In,
                ["out" | "inout"] => DependenceKind::Out,
                ["mutexinoutset"] => DependenceKind::MutexInOutSet,
                ["inoutset"] => DependenceKind::InOutSet,
                // Leaving out an order can only add reports, and those are then warnings.
                _ => {
                    self.region.iter_mut().for_each(|region| region.thread.is_uncertain = true);
                    continue;
                }
            };
            for arg in &clause.args {
                if self.text(arg.expr.span) == "omp_all_memory" {
                    dependences.push(Dependence { kind, location: None });
                } else if let Some((place, _)) = self.list_item(arg) {
                    dependences
                        .push(Dependence { kind, location: Some(self.location(&place.address)) });
                }
            }
        }
        dependences
    }

    /// A variable that the whole team does not share is copied into a task, unless a clause says
    /// otherwise.
    fn with_implicit_copies<'d>(&mut self, construct: &Construct<'d>) -> Construct<'d> {
        let mut sharing = construct.sharing.clone();
        let team = self.team().map(|(depth, _)| depth);
        for (name, place, depth) in self.visible_variables(&self.names_in(construct.body.span)) {
            let is_shared =
                team.is_some_and(|team| depth <= team) || self.has_static_storage(&place);
            if !is_shared && !sharing.decides(&name) {
                self.add_implicit(&mut sharing, name, place.at(construct.directive.span), true);
            }
        }
        Construct { sharing, ..*construct }
    }

    fn defer(
        &mut self,
        directive: &Directive,
        deferred: Cond,
        dependences: Vec<Dependence>,
        body: &dyn Fn(&mut Self),
    ) {
        if !dependences.is_empty() {
            let wait = SyncKind::TaskWait { dependences: Some(dependences.clone()) };
            self.when(&deferred.not(), |m| m.record_sync(wait, directive.span));
        }
        let task = Task {
            order: self.next_order(),
            directive: directive.span,
            guard: self.path.guard(),
            deferred,
            dependences,
        };
        let Some(region) = &mut self.region else { return };
        region.foresight.has_tasks = true;
        // Whether it ends before its parent unlocks, or is included in a final task, is not followed.
        let locks = std::mem::take(&mut region.thread.locks);
        region.thread.is_uncertain |=
            !locks.is_empty() || super::clause(directive, "final").is_some();
        let facts = self.facts.mark();
        self.in_frame(Frame::Task(Arc::new(task)), |m| {
            m.record_sync(SyncKind::TaskStart, directive.span);
            m.scoped(|m| body(m));
        });
        self.facts.truncate(facts);
        self.region.iter_mut().for_each(|region| region.thread.locks.clone_from(&locks));
    }

    /// With no team there is only one thread to run tasks.
    fn has_other_threads(&self) -> bool {
        self.team().is_some() || self.region.as_ref().is_some_and(|region| region.is_orphaned)
    }

    pub(super) fn task(&mut self, construct: &Construct, body: &dyn Fn(&mut Self)) {
        let deferred =
            self.if_clause(construct, "task").and(&Cond::from_bool(self.has_other_threads()));
        let dependences = self.dependences(construct.directive);
        if construct.clause("detach").is_some() {
            self.gap(construct.directive.span, "`detach` is not understood");
        }
        let sharing = self.with_implicit_copies(construct).sharing;
        // The parent makes the copies, and they then belong to the task.
        for copy in self.privatise(&sharing) {
            for target in self.targets(&copy.address).0 {
                self.store[target.slot].depth += 1;
            }
            let name = copy.name.clone();
            self.bind(
                &name,
                crate::scope::Binding::Variable { place: copy, depth: self.frames.len() + 1 },
            );
        }
        self.defer(construct.directive, deferred, dependences, body);
    }

    pub(super) fn task_wait(&mut self, directive: &Directive) {
        if super::clause(directive, "nowait").is_some() {
            let dependences = self.dependences(directive);
            return self.defer(directive, Cond::always(), dependences, &|_| {});
        }
        let dependences = super::clause(directive, "depend").map(|_| self.dependences(directive));
        self.record_sync(SyncKind::TaskWait { dependences }, directive.span);
    }

    pub(super) fn task_group(&mut self, span: Span, body: &dyn Fn(&mut Self)) {
        let start = self.next_order();
        body(self);
        self.record_sync(SyncKind::TaskGroupEnd { start }, span);
    }

    pub(super) fn task_loop(&mut self, construct: &Construct) {
        let mut construct = self.with_implicit_copies(construct);
        self.capture_values(&mut construct.sharing);
        let construct = &construct;
        // These clauses keep some iterations in one task.
        let is_chunked =
            ["grainsize", "num_tasks", "if"].iter().any(|name| construct.clause(name).is_some());
        self.region.iter_mut().for_each(|region| region.thread.is_uncertain |= is_chunked);
        match construct.clause("nogroup") {
            Some(_) => {
                let deferred = Cond::from_bool(self.has_other_threads());
                self.defer(construct.directive, deferred, Vec::new(), &|m| {
                    m.independent_loop(construct)
                });
            }
            None => self.task_group(construct.directive.span, &|m| m.independent_loop(construct)),
        }
    }

    /// Host and device are taken to share memory. Scalars that are not mapped are copied.
    pub(super) fn target(&mut self, construct: &Construct, body: &dyn Fn(&mut Self)) {
        let mut copies = super::Sharing::default();
        if !self.frames.is_empty() && construct.clause("defaultmap").is_none() {
            for (name, place, _) in self.visible_variables(&self.names_in(construct.body.span)) {
                if !place.ty.is_aggregate() && !construct.sharing.decides(&name) {
                    self.add_implicit(&mut copies, name, place.at(construct.directive.span), true);
                }
            }
        }
        self.privatise(&copies);
        if construct.clause("nowait").is_none() && construct.clause("depend").is_none() {
            return body(self);
        }
        let is_deferred = construct.clause("nowait").is_some();
        if is_deferred && !self.has_other_threads() {
            self.gap(
                construct.directive.span,
                "what runs beside a `target nowait` outside a team is not followed",
            );
        }
        let dependences = self.dependences(construct.directive);
        self.defer(construct.directive, Cond::from_bool(is_deferred), dependences, body);
    }
}
