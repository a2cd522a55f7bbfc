//! Executes one function as a root: with arguments about which nothing is known.

use super::leading::Definition;
use super::state::{Host, Met, Orphans};
use super::trace::Event;
use crate::eval::{Evaluator, Note, Sink};
use crate::region::fork;
use crate::sema::{Candidate, Context, Kind, Operand, Place, RecordId, last_name};
use ldls_model::{Assumption, Cond, ForkKind, Gap, GapKind, Header, Model, RegionKind};
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Function};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

pub fn evaluator_for<'a>(program: &'a dyn Program, host: &Rc<Host<'a>>) -> Evaluator<'a> {
    let mut ev = Evaluator::new(program, host.trace.clone(), host.clone());
    ev.loops.timeline_steps = host.resources.as_ref().map(|_| 0);
    ev
}

pub fn is_main(function: &Function) -> bool {
    matches!(&function.name.segments[..], [only] if only.name == "main")
}

/// Each explicit instance of it, and in a team if its directives need one.
pub fn execute_root<'a>(program: &'a dyn Program, host: &Rc<Host<'a>>, root: &Definition) {
    let mut ev = evaluator_for(program, host);
    let count =
        ev.sema().instantiations(&root.function).len() * classes_of(&mut ev, root).len().max(1);
    for instance in 0..count {
        let start = host.trace.borrow().position();
        execute_guarded(&mut evaluator_for(program, host), host, root, instance, Orphans::None);
        let Met { orphans, has_team } = host.met.take();
        // A function that starts a team of its own is not called from one.
        if orphans == Orphans::None || has_team || is_main(&root.function) {
            continue;
        }
        let is_construct = |event: &mut Event| matches!(event, Event::Region(model) if model.header.kind == RegionKind::OmpRegion);
        host.trace.borrow_mut().events.extract_if(start.., is_construct).for_each(drop);
        execute_guarded(&mut evaluator_for(program, host), host, root, instance, orphans);
    }
}

/// A panic, or the end of the budget, leaves open the sites of one root, not those of the file.
fn execute_guarded(
    ev: &mut Evaluator,
    host: &Host,
    root: &Definition,
    instance: usize,
    orphans: Orphans,
) {
    host.trace.borrow_mut().assumptions.clear();
    // Each instance numbers its objects anew.
    host.trace.borrow_mut().note(Note::UnseenCall(root.function.name_span));
    let kind = match catch_unwind(AssertUnwindSafe(|| {
        execute_instance(ev, host, root, instance, orphans)
    })) {
        Ok(()) if !ev.budget.is_exhausted() => return,
        Ok(()) => GapKind::TooLarge,
        Err(panic) if panic.is::<String>() || panic.is::<&str>() => GapKind::Failure,
        // The database cancels stale work by unwinding.
        Err(cancellation) => resume_unwind(cancellation),
    };
    let mut trace = host.trace.borrow_mut();
    trace.gap(Gap { span: root.function.span, kind: kind.clone() });
    if orphans > Orphans::None {
        trace.push(Event::Region(Box::new(Model::unknown(whole_function(&root.function), kind))));
    }
}

fn whole_function(function: &Function) -> Header {
    let name = last_name(&function.name).to_string();
    Header {
        name,
        kind: RegionKind::OmpRegion,
        span: function.span,
        name_span: function.name_span,
        launch: None,
    }
}

fn execute_instance(
    ev: &mut Evaluator,
    host: &Host,
    root: &Definition,
    instance: usize,
    orphans: Orphans,
) {
    let (function, span) = (&root.function, root.function.name_span);
    ev.globals.is_program_start = is_main(function);
    let mut instances = ev.sema().instantiations(function);
    let class = classes_of(ev, root).get(instance / instances.len()).copied();
    let template_args = instances.swap_remove(instance % instances.len());
    let (candidate, this) = as_member(ev, root, class);
    let callee = ev.sema().with_template_args(&candidate, &template_args);
    let args = ev.unknown_arguments(&callee);
    let call = |ev: &mut Evaluator| {
        if let Operand::Value(result) = ev.invoke(&callee, this.clone(), args.clone(), span) {
            ev.let_functions_escape(&result.term);
        }
        ev.call_stored_closures();
    };
    match orphans {
        Orphans::None => call(ev),
        Orphans::Tasks => host.lower_region(ev, whole_function(function), &|ev, _| {
            ev.rely_on(Assumption::OneThreadCalls);
            ev.spmd.is_orphaned = true;
            call(ev);
        }),
        Orphans::Worksharing => host.lower_region(ev, whole_function(function), &|ev, _| {
            ev.rely_on(Assumption::EveryThreadCalls);
            fork(ev, ForkKind::Team, None, &Cond::always(), span, &call);
        }),
    }
}

/// The class of a member function: each instance that the unit names, if it is a template.
fn classes_of(ev: &mut Evaluator, root: &Definition) -> Vec<RecordId> {
    let class = match &root.item.decl {
        Decl::Record(record) => Some(record.name.clone()),
        _ => ev.names.owner_name(&root.function),
    };
    let (context, span) = (Context::of(&root.item, false), root.function.name_span);
    class
        .and_then(|class| ev.within(&context, |ev| ev.sema().class_instances(&class, span)))
        .unwrap_or_default()
}

/// For a member function, its class's context and some object of the class.
fn as_member(
    ev: &mut Evaluator,
    root: &Definition,
    class: Option<RecordId>,
) -> (Candidate, Option<Place>) {
    let function = root.function.clone();
    let Some(id) = class else {
        return (Candidate { function, context: Context::of(&root.item, false) }, None);
    };
    let own = ev
        .sema()
        .own_methods(id, &last_name(&function.name))
        .into_iter()
        .find(|c| c.function.span == function.span);
    let this = ev
        .unknown_operand(&"this".into(), &Kind::Record(id).into(), true, function.name_span)
        .place()
        .cloned();
    (own.unwrap_or(Candidate { function, context: ev.names.records[id].context.clone() }), this)
}
