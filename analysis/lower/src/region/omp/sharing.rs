//! Data-sharing clauses: private copies, and the results that are written back.

use crate::eval::{Evaluator, Manner};
use crate::sema::{Operand, Place, Value, last_name, plain};
use ldls_model::{AccessKind, Atomic, Cond, GapKind, Mode, Scope, Term};
use ldls_syntax::ast::{ExprKind, Name, Stmt};
use ldls_syntax::omp::{Clause, ClauseArg, Directive};

#[derive(Clone, Default)]
struct Attributes {
    is_copied: bool,
    /// `lastprivate`, `linear`: the thread with the last iteration writes the original.
    is_last: bool,
    is_reduced: bool,
    /// The start and step of a `linear` variable.
    linear: Option<(Term, Term)>,
}

#[derive(Clone)]
struct Private {
    name: Name,
    original: Place,
    /// The bytes that a result is written to: an array section, or the whole variable.
    result: (Place, Term),
    is_section: bool,
    attributes: Attributes,
}

#[derive(Clone, Default)]
pub struct Sharing {
    privates: Vec<Private>,
    shared: Vec<Name>,
    is_default_shared: bool,
}

impl Sharing {
    /// In `for simd`, `firstprivate` gives a copy to each thread, which its lanes share.
    pub fn among_lanes(&self) -> Sharing {
        let mut sharing = self.clone();
        sharing.privates.retain(|it| !it.attributes.is_copied || it.attributes.is_last);
        sharing
    }

    /// Whether a clause decides how `name` is shared.
    pub fn decides(&self, name: &Name) -> bool {
        self.is_default_shared
            || self.shared.contains(name)
            || self.privates.iter().any(|private| private.name == *name)
    }
}

fn variable_name(arg: &ClauseArg) -> Option<Name> {
    let mut expr = &arg.expr;
    loop {
        match &expr.kind {
            ExprKind::Name(path) => return Some(last_name(path)),
            ExprKind::Index(base, _) => expr = base,
            _ => return None,
        }
    }
}

pub fn resolve_sharing(ev: &mut Evaluator, directive: &Directive, body: &Stmt) -> Sharing {
    let mut sharing = Sharing::default();
    for clause in &directive.clauses {
        match clause.name.as_str() {
            "private" | "firstprivate" | "lastprivate" | "linear" | "reduction"
            | "in_reduction" | "task_reduction" => {
                clause.args.iter().for_each(|arg| add_private(ev, &mut sharing, clause, arg));
            }
            "shared" | "map" | "has_device_addr" => {
                sharing.shared.extend(clause.args.iter().filter_map(variable_name))
            }
            _ => {}
        }
    }
    match directive.clause("default").and_then(|clause| clause.modifiers.first()).map(Name::as_str)
    {
        Some("shared") => sharing.is_default_shared = true,
        Some(default @ ("private" | "firstprivate")) => {
            for (name, place, _) in ev.names.visible_variables(&ev.names.names_in(body.span)) {
                if !sharing.decides(&name) {
                    add_implicit(
                        &mut sharing,
                        name,
                        place.at(directive.span),
                        default == "firstprivate",
                    );
                }
            }
        }
        _ => {}
    }
    sharing
}

pub fn add_implicit(sharing: &mut Sharing, name: Name, original: Place, is_copied: bool) {
    let attributes = Attributes { is_copied, ..Attributes::default() };
    let result = (original.clone(), Term::zero());
    sharing.privates.push(Private { name, original, result, is_section: false, attributes });
}

/// The first element of a list item, and its size in bytes.
pub fn list_item(ev: &mut Evaluator, arg: &ClauseArg) -> Option<(Place, Term)> {
    let mut operand = ev.eval(&arg.expr);
    let mut size = ev.sema().size_of(&operand.ty());
    for (position, section) in arg.sections.iter().enumerate() {
        let start = section.start.as_ref().map_or(Value::int(0), |start| ev.eval_value(start));
        operand = ev.index(operand, start.into(), arg.expr.span);
        if let Some(length) = section.length.as_ref().filter(|_| position == 0) {
            size = ev.eval_value(length).term * ev.sema().size_of(&operand.ty());
        }
    }
    Some((operand.place()?.clone(), size))
}

fn add_private(ev: &mut Evaluator, sharing: &mut Sharing, clause: &Clause, arg: &ClauseArg) {
    let Some(name) = variable_name(arg) else {
        return ev.gap(arg.expr.span, GapKind::ListItem);
    };
    let original = match ev
        .sema()
        .lookup_name(&plain(&name), arg.expr.span)
        .and_then(|b| b.operand(arg.expr.span))
    {
        Some(Operand::Place(place)) => place,
        Some(_) => return,
        None => ev.undeclared(&name, arg.expr.span),
    };
    let index =
        sharing.privates.iter().position(|private| private.name == name).unwrap_or_else(|| {
            add_implicit(sharing, name, original.clone(), false);
            sharing.privates.len() - 1
        });
    let private = &mut sharing.privates[index];
    private.result = list_item(ev, arg).unwrap_or((original.clone(), Term::int(1)));
    private.is_section = private.result.0.address != original.address && original.ty.is_pointer();
    match clause.name.as_str() {
        "firstprivate" => private.attributes.is_copied = true,
        "lastprivate" => private.attributes.is_last = true,
        "reduction" | "task_reduction" => private.attributes.is_reduced = true,
        "linear" => {
            let step = clause.tail.as_ref().map_or(Term::int(1), |step| ev.eval_value(step).term);
            let scale =
                original.ty.pointee().map_or(Term::int(1), |element| ev.sema().size_of(&element));
            private.attributes.linear = Some((ev.peek(&original), step * scale));
            private.attributes.is_last = true;
        }
        _ => {}
    }
}

/// Gives the current thread, lane or task its own copies, and returns them.
pub fn privatise(ev: &mut Evaluator, sharing: &Sharing) -> Vec<Place> {
    let mut copies = Vec::new();
    for Private { name, original, is_section, attributes, .. } in &sharing.privates {
        let init = match () {
            _ if *is_section => {
                Some(Value::new(ev.allocate(original.span), original.ty.clone()).into())
            }
            // The standard orders these copies before the write of the last value.
            _ if attributes.is_copied && attributes.is_last => {
                let unread = ev.declare(name, &original.ty, original.span);
                ev.forget_place(&unread);
                for (offset, ty) in ev.sema().leaves(&original.ty) {
                    let value = ev
                        .peek(&Place { field: Some(offset), ..original.part(offset, ty.clone()) });
                    ev.poke(&unread.part(offset, ty), &value);
                }
                Some(Operand::Place(unread))
            }
            _ => attributes.is_copied.then(|| Operand::Place(original.clone())),
        };

        ev.define(name, original.ty.unqualified(), init, original.span);
        copies.extend(
            ev.sema()
                .lookup_name(&plain(name), original.span)
                .and_then(|b| b.operand(original.span)?.place().cloned()),
        );
    }
    copies
}

/// Takes the values of `firstprivate` variables now, for tasks that copy them later.
pub fn capture_values(ev: &mut Evaluator, sharing: &mut Sharing) {
    for private in sharing.privates.iter_mut().filter(|private| private.attributes.is_copied) {
        let captured = ev.declare(&private.name, &private.original.ty, private.original.span);
        ev.initialise(&captured, Some(Operand::Place(private.original.clone())));
        private.original = captured;
    }
}

pub fn set_linear_variables(ev: &mut Evaluator, sharing: &Sharing, iteration: &Term) {
    for Private { name, original, attributes, .. } in &sharing.privates {
        if let Some((start, step)) = &attributes.linear {
            let value = Value::new(start + step * iteration, original.ty.unqualified());
            ev.define(name, value.ty.clone(), Some(value.into()), original.span);
        }
    }
}

/// Writes reductions and last values to the originals. Inside a team, `is_last` says whether
/// this thread ran the last iteration, and all threads combine their parts safely.
pub fn write_results(ev: &mut Evaluator, sharing: &Sharing, is_last: Option<&Cond>) {
    for Private { result: (place, size), attributes, .. } in &sharing.privates {
        let mut manner = Manner::plain(AccessKind::Write);
        let mut when = Cond::from_bool(attributes.is_last || attributes.is_reduced);
        match is_last {
            Some(_) if attributes.is_reduced => {
                manner.mode = Mode::Atomic { scope: Scope::Block, operation: Atomic::Other }
            }
            Some(is_last) => when = when.and(is_last),
            None => {}
        }
        ev.when(&when, |ev| {
            let targets = ev.touch(place, size, &manner);
            targets.iter().for_each(|target| ev.forget_bytes(target, size));
        });
    }
}
