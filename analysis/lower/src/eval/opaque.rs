//! The one path for a function, operator, constructor or destructor whose body is not executed.

use super::addresses::{Target, base_address, holds_address};
use super::evaluator::{Evaluator, Setting};
use super::grid::LEVELS;
use super::sink::Note;
use crate::sema::{
    Binding, Callee, Candidate, Kind, Operand, Overloads, Place, Type, Value, is_auto, last_name,
};
use indexmap::IndexSet;
use ldls_model::{AccessKind, Assumption, GapKind};
use ldls_syntax::ast::{ExprKind, Name, Span};
use ldls_syntax::walk::Node;

#[derive(Clone, Copy)]
struct Handing {
    span: Span,
    /// The callee may use the address again later.
    may_keep: bool,
    /// The call is a gap, so a guess at its accesses would add only noise.
    is_gap: bool,
}

impl Evaluator<'_> {
    /// It may touch whatever it is handed a pointer to. Beside other threads, it is a gap.
    pub fn opaque_call(
        &mut self,
        name: &Name,
        callee: Option<&Callee>,
        this: Option<Place>,
        args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        self.unseen_call(GapKind::NoBody(name.clone()), name, callee, this, args, span)
    }

    pub(super) fn unseen_call(
        &mut self,
        cause: GapKind,
        name: &Name,
        callee: Option<&Callee>,
        this: Option<Place>,
        args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        let is_unseen = callee.is_none_or(|it| it.function.body.is_none());
        if is_unseen {
            self.forget_escaped();
        }
        if !self.needs().accesses && may_use_runtime(name, callee, this.is_some(), &args) {
            self.note(Note::UnseenCall(span));
        }
        let operands = this.iter().cloned().map(Operand::Place).chain(args.iter().cloned());
        let is_computation =
            self.is_computation(&operands.collect::<Vec<_>>(), callee.is_some(), span);
        let is_gap =
            self.is_concurrent() && !is_computation && !self.globals.stated.pure.contains(name);
        let handing = Handing { span, may_keep: is_unseen, is_gap };
        if let Some(mut this) = this {
            this.ty.is_const |= callee.is_some_and(|callee| callee.function.is_const);
            self.hand_over_object(&this, true, handing);
        }
        let args = match callee {
            Some(callee) => self.as_declared(callee, args),
            None => self.as_undeclared(args, span),
        };
        args.into_iter().for_each(|arg| self.hand_over(arg, handing));
        // It may read the thread's index, so the launch is not taken to be of one thread.
        LEVELS.into_iter().for_each(|level| drop(self.read_rank(level)));
        if is_gap {
            self.gap(span, cause);
        } else if self.needs().accesses {
            self.rely_on(Assumption::TouchesOnlyArguments(name.clone()));
            self.doubt(true);
        }
        callee.into_iter().for_each(|callee| self.driver.clone().skip(self, callee));
        self.unknown_result(name, callee, span)
    }

    /// Whether a kernel makes a value of other values, and has nothing else that the callee could
    /// touch. Device code, unlike a host library, is taken to keep no state of its own.
    fn is_computation(&self, operands: &[Operand], is_declared: bool, span: Span) -> bool {
        let may_be_reference = |place: &Place| {
            !is_declared
                && place.ty.is_integer()
                && !place.ty.is_const
                && self.may_point_to(&place.address, |it| self.is_shared(it.slot))
        };
        self.grid().is_some()
            && !operands.is_empty()
            && self.activation().discarded != span
            && !operands.iter().filter_map(Operand::place).any(may_be_reference)
            && !self.names.has_device_variables()
    }

    /// With no prototype, any variable may be taken by reference. A call that gives no result is there
    /// to change something, and a constant is what a proof would rest on.
    fn as_undeclared(&mut self, args: Vec<Operand>, span: Span) -> Vec<Operand> {
        let variables = args
            .iter()
            .filter_map(Operand::place)
            .filter(|it| it.ty.is_integer() && !it.ty.is_const);
        for place in variables.filter(|_| !self.is_concurrent()).collect::<Vec<_>>() {
            if self.peek(place).as_int().is_none() {
                continue;
            }
            match self.activation().discarded == span {
                true => self.forget_place(place),
                false => self.rely_on(Assumption::UndeclaredTakeValues),
            }
        }
        args
    }

    /// The arguments as a prototype takes them: references as pointers, with its qualifiers.
    pub(super) fn as_declared(&mut self, callee: &Callee, args: Vec<Operand>) -> Vec<Operand> {
        let convert = |(index, arg): (usize, Operand)| {
            let param = callee.function.params.get(index);
            let ty = param.and_then(|p| {
                self.within(&callee.context, |ev| {
                    ev.unevaluated(|ev| ev.sema().resolve(&p.ty, p.span))
                })
            });
            match (ty, &arg) {
                (Some(Type { kind: Kind::Reference(to), .. }), Operand::Place(place)) => {
                    Value::new(place.address.clone(), place.ty.inside(&to).pointer()).into()
                }
                (Some(ty), _) if ty.decayed().is_pointer() && arg.object().is_none() => {
                    Value::new(self.rvalue(arg).term, ty.decayed()).into()
                }
                (Some(ty), Operand::Place(place)) if ty.record().is_some() => {
                    Operand::Place(Place {
                        ty: Type { is_const: true, ..place.ty.clone() },
                        ..place.clone()
                    })
                }
                _ => arg,
            }
        };
        args.into_iter().enumerate().map(convert).collect()
    }

    fn hand_over(&mut self, arg: Operand, handing: Handing) {
        let span = handing.span;
        let is_one_element = arg.object().is_some();
        let pointee = match arg {
            Operand::List(items, _) => {
                return items.into_iter().for_each(|item| self.hand_over(item.1, handing));
            }
            Operand::Function(set) => {
                if set.candidates.iter().filter(|it| it.function.body.is_some()).count() > 1
                    || set.candidates.iter().any(|it| it.function.specifiers.is_kernel)
                {
                    self.note(Note::Escaped(set.clone()));
                }
                return self.call_back(&set, span);
            }
            Operand::Place(object) if object.ty.record().is_some() => object,
            other => {
                let name = other.place().map(|place| place.name.clone()).unwrap_or_default();
                let value = self.rvalue(other);
                self.let_functions_escape(&value.term);
                if !holds_address(&value.term) && !value.ty.is_pointer() {
                    return;
                }
                Place::new(value.term, value.ty.pointee().unwrap_or_else(Type::foreign), span, name)
            }
        };
        self.hand_over_object(&pointee, is_one_element, handing);
    }

    fn hand_over_object(&mut self, pointee: &Place, is_one_element: bool, handing: Handing) {
        let span = handing.span;
        if let Some(set) = self.closure_call(pointee) {
            self.keep_captures(&set);
            return self.call_back(&set, span);
        }

        if !self.needs().accesses {
            let slots = self.reachable(IndexSet::new(), std::slice::from_ref(&pointee.address));
            self.let_held_functions_escape(&slots);
            let held = slots
                .iter()
                .filter_map(|&slot| self.store[slot].class.clone().map(|ty| (slot, ty)));
            for (slot, ty) in
                held.filter(|it| self.names.closure_body(&it.1).is_some()).collect::<Vec<_>>()
            {
                let address =
                    base_address(self.store[slot].identity, &pointee.name, Vec::new(), false);
                self.globals.stored_closures.push(Place::new(address, ty, span, Name::default()));
            }
            for slot in slots.into_iter().filter(|_| use_of(&pointee.ty) == AccessKind::Write) {
                if !self.is_immutable(slot) {
                    self.forget_as_input(slot);
                    let is_variable =
                        self.store[slot].ty.is_some() && !self.store[slot].name.is_empty();
                    self.store.escaped.extend((handing.may_keep && is_variable).then_some(slot));
                }
            }
            return;
        }
        // A variable that is passed by its address is nearly always written.
        let is_scalar = |it: &Target| {
            self.store[it.slot]
                .ty
                .as_ref()
                .is_some_and(|ty| !ty.is_aggregate() && !ty.is_unresolved())
        };
        let is_result =
            !pointee.ty.is_immutable() && self.points_only_to(&pointee.address, is_scalar);
        let trials = self.setting.trials + u32::from(handing.is_gap && !is_result);
        self.with_setting(Setting { trials, ..self.setting }, |ev| {
            ev.touch_handed(pointee, is_one_element, span)
        });
    }

    fn touch_handed(&mut self, pointee: &Place, is_one_element: bool, span: Span) {
        // A struct carries the pointers that it holds.
        if pointee.ty.record().is_some() {
            for (offset, ty) in
                self.sema().leaves(&pointee.ty).into_iter().filter(|leaf| leaf.1.is_pointer())
            {
                let inner = ty.pointee().unwrap_or_else(Type::foreign);
                let address = self.peek(&Place { field: Some(offset), ..pointee.part(offset, ty) });
                if holds_address(&address) {
                    self.touch_somewhere(
                        &Place::new(address, inner.clone(), span, pointee.name.clone()),
                        use_of(&inner),
                    );
                }
            }
        }
        if is_one_element {
            let size = self.sema().size_of(&pointee.ty);
            self.touch_range(&pointee.at(span), &size, use_of(&pointee.ty), true);
        } else {
            self.touch_somewhere(&pointee.at(span), use_of(&pointee.ty));
        }
    }

    /// A lambda that goes where it is not followed may be called from then on. In a region, the call
    /// is a gap. On the host, what it would launch is checked now.
    pub(super) fn let_closure_escape(&mut self, object: &Place) {
        if let Some(set) = self.closure_call(object).filter(|_| !self.needs().accesses) {
            self.keep_captures(&set);
            let setting = Setting { is_supposed: true, ..self.setting };
            self.with_setting(setting, |ev| ev.call_back(&set, object.span));
        }
    }

    /// Any later call of unseen code may change the variables that the lambda assigns.
    fn keep_captures(&mut self, closure: &Overloads) {
        for Candidate { function, context } in &closure.candidates {
            for node in Node::Function(function).descendants() {
                let Node::Expr(expr) = node else { continue };
                let (ExprKind::Assign(_, changed, _) | ExprKind::Unary(_, changed)) = &expr.kind
                else {
                    continue;
                };
                let ExprKind::Name(path) = &changed.kind else { continue };
                let named = context.bindings.iter().filter(|it| it.0 == last_name(path));
                for (_, binding) in named {
                    if let Binding::Variable { place, .. } = binding
                        && !place.ty.is_const
                    {
                        self.store
                            .escaped
                            .extend(self.only_target(&place.address).map(|it| it.slot));
                    }
                }
            }
        }
    }

    /// A function handed to unknown code may be called any number of times, with anything.
    fn call_back(&mut self, set: &Overloads, span: Span) {
        let Some(candidate) = set
            .candidates
            .iter()
            .find(|c| c.function.body.is_some() && !c.function.specifiers.is_kernel)
        else {
            return;
        };
        let callee = self.sema().with_template_args(candidate, &[]);
        self.repeat_any_number_of_times(span, &|ev| {
            let args = ev.unknown_arguments(&callee);
            ev.invoke(&callee, set.this.clone(), args, span);
        });
    }

    pub fn unknown_result(&mut self, name: &Name, callee: Option<&Callee>, span: Span) -> Operand {
        let declared = callee.filter(|callee| !is_auto(&callee.function.returns));
        let ty = declared.and_then(|c| {
            self.within(&c.context, |ev| ev.sema().resolve(&c.function.returns, span))
        });
        let ty = ty.unwrap_or_else(Type::foreign);
        // What the host gets from outside is free; what skipped code computes is not.
        let is_input =
            self.needs().inputs && callee.is_none_or(|callee| callee.function.body.is_none());
        self.unknown_operand(&Name::from(format!("{name}()")), &ty, is_input, span)
    }
}

fn use_of(ty: &Type) -> AccessKind {
    if ty.is_immutable() { AccessKind::Read } else { AccessKind::Write }
}

/// What is not declared, and is given only numbers and text, is taken to print or to compute.
fn may_use_runtime(name: &str, callee: Option<&Callee>, is_method: bool, args: &[Operand]) -> bool {
    let is_plain = |arg: &Operand| {
        let ty = arg.ty().decayed();
        let is_text = ty
            .pointee()
            .is_some_and(|it| matches!(it.kind, Kind::Int { bytes: 1, .. }) && it.is_const);
        is_text || ty.is_integer() || ty.is_float()
    };
    match callee {
        Some(callee) => !callee.context.is_library,
        None => {
            !name.starts_with("operator")
                && (is_method || args.is_empty() || !args.iter().all(is_plain))
        }
    }
}
