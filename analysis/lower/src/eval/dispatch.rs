//! Calls whose target depends on an object: virtual functions, closures and `std::function`.

use super::addresses::{Pointee, Target};
use super::evaluator::Evaluator;
use crate::digest::digest;
use crate::sema::{
    Binding, Callee, Candidate, DESTRUCTOR, Field, Kind, Operand, Overloads, Place, Type, Value,
    keys, last_name,
};
use ldls_model::{Assumption, Cond, GapKind, Range, Term};
use ldls_syntax::ast::{self, Name, Span};

/// More would exhaust the budget, and leave the region with nothing to say.
const MAX_OVERRIDERS: usize = 8;
const STEPS_PER_CLASS: u32 = 200;

/// Whether later accesses can depend on a result: a floating value is unknown anyway.
fn may_steer(result: &Operand) -> bool {
    let ty = result.ty();
    matches!(result, Operand::Place(_))
        || !(ty.kind == Kind::Void || ty.is_float() || ty.is_unresolved())
}

impl Evaluator<'_> {
    /// The whole objects that the pointer may lead to, each with its condition. `None` where the
    /// class is not known.
    fn whole_objects(&self, place: &Place) -> Vec<(Cond, Option<Place>)> {
        let whole = |pointee| match pointee {
            Pointee::Object(Target { when, slot, base, .. }) => {
                let class = self.store[slot].class.clone();
                (when, class.map(|ty| Place::new(base.term(), ty, place.span, place.name.clone())))
            }
            Pointee::Elsewhere(when) => (when, None),
        };
        self.pointees(&place.address).into_iter().map(whole).collect()
    }

    /// Does `call` under each condition, and merges the results.
    pub(super) fn call_each<T>(
        &mut self,
        cases: Vec<(Cond, T)>,
        span: Span,
        call: &dyn Fn(&mut Self, T) -> Operand,
    ) -> Option<Operand> {
        let mut result: Option<Operand> = None;
        for (when, case) in cases {
            let Some(returned) = self.when(&when, |ev| call(ev, case)) else { continue };
            result = Some(match result {
                Some(other) if returned.ty().kind != Kind::Void => {
                    self.merge(&when, returned, other, span)
                }
                _ => returned,
            });
        }
        result
    }

    /// Calls the callee or one of its rivals: the same one in every thread, but which is not known.
    pub(super) fn call_any(
        &mut self,
        callee: &Callee,
        this: Option<Place>,
        args: &[Operand],
        span: Span,
    ) -> Operand {
        let first = Callee { rivals: Vec::new(), ..callee.clone() };
        let all = Vec::from_iter([first].into_iter().chain(callee.rivals.iter().cloned()));
        let site = Term::int(digest((span, keys(&callee.template_args))));
        let tag = Term::uninterpreted("overload", vec![site], Range::new(0, all.len() as i128 - 1));
        let cases = (0..).zip(all).map(|(number, it)| (Cond::equal(&tag, &Term::int(number)), it));
        let mut result: Option<Operand> = None;
        for (when, it) in cases {
            let call = |ev: &mut Self| ev.invoke(&it, this.clone(), args.to_vec(), span);
            let Some(returned) = self.when(&when, call) else { continue };
            result = Some(match result {
                None => returned,
                Some(other) if other.ty().kind != returned.ty().kind => {
                    // What follows is read for one type of result.
                    if may_steer(&other) || may_steer(&returned) {
                        self.gap(span, GapKind::Overload(last_name(&callee.function.name)));
                    }
                    other
                }
                Some(other) if other.ty().kind == Kind::Void => other,
                Some(other) => self.merge(&when, returned, other, span),
            });
        }
        result.unwrap_or_else(Operand::void)
    }

    /// Calls the overriders that may run. `None` if they are not known.
    pub(super) fn call_virtual(
        &mut self,
        this: &Place,
        callee: &Callee,
        args: &[Operand],
        span: Span,
    ) -> Option<Operand> {
        let classes = self.classes_of(this, &last_name(&callee.function.name))?;
        let declared =
            Candidate { function: callee.function.clone(), context: callee.context.clone() };
        let mut cases: Vec<(Cond, (Place, Candidate))> = Vec::new();
        for (when, object) in classes {
            let (part, overrider) = self.sema().overrider(&object, &declared)?;
            match cases.iter_mut().find(|it| it.1.1 == overrider && it.1.0.address == part.address)
            {
                Some(same) => same.0 = same.0.or(&when),
                None if overrider.function.specifiers.is_pure => {}
                None => cases.push((when, (part, overrider))),
            }
        }
        if cases.len() > MAX_OVERRIDERS {
            return None;
        }
        if let [only] = &mut cases[..] {
            only.0 = Cond::always();
        }
        let was_guessing =
            std::mem::replace(&mut self.activation_mut().is_guessing, cases.len() > 1);
        let result = self.call_each(cases, span, &|ev, (part, Candidate { function, context })| {
            ev.invoke(
                &Callee { function, context, ..callee.clone() },
                Some(part),
                args.to_vec(),
                span,
            )
        });
        self.activation_mut().is_guessing = was_guessing;
        result
    }

    /// The object as each class that it may have.
    fn classes_of(&mut self, this: &Place, method: &Name) -> Option<Vec<(Cond, Place)>> {
        let class = this.ty.record()?;
        // While an object is made or destroyed, it has the class of the function that does so.
        let is_in_flux = self.stack.iter().filter_map(|it| it.function.as_ref()).any(|it| {
            it.returns == ast::Type::Void && {
                let name = last_name(&it.name);
                name == DESTRUCTOR || name == self.names.records[class].name
            }
        });
        let exact = self.whole_objects(this).into_iter().map(|(when, whole)| {
            whole
                .filter(|it| {
                    self.sema()
                        .as_base(it, class)
                        .is_some_and(|part| part.address == this.address.under(&when))
                })
                .map(|it| (when, it))
        });
        if let Some(known) =
            exact.collect::<Option<Vec<_>>>().filter(|it| !is_in_flux && !it.is_empty())
        {
            return Some(known);
        }
        // Guesses inside guesses multiply, and one after a gap can prove nothing.
        let is_futile = self.stack.iter().any(|it| it.is_guessing) || self.spmd.thread.is_uncertain;
        if is_futile || !self.needs().accesses || self.budget.is_low() {
            return None;
        }
        let subclasses = self.sema().subclasses(class);
        self.budget.spend(STEPS_PER_CLASS * subclasses.len() as u32);
        if subclasses.is_empty() {
            return None;
        }
        self.rely_on(Assumption::OverridesInSight(method.clone()));
        let tag = Term::uninterpreted(
            "class",
            vec![this.address.clone()],
            Range::new(0, subclasses.len() as i128),
        );
        let mut classes = Vec::new();
        for (index, id) in [class].into_iter().chain(subclasses).enumerate() {
            let mut whole =
                Place { ty: Type::from(Kind::Record(id)).inside(&this.ty), ..this.clone() };
            whole.address = &this.address * 2 - self.sema().as_base(&whole, class)?.address;
            classes.push((Cond::equal(&tag, &Term::int(index as u64)), whole));
        }
        Some(classes)
    }

    /// A closure's body, as a function to call. What it may change is kept in the object.
    pub fn closure_call(&mut self, object: &Place) -> Option<Overloads> {
        let mut set = self.names.closure_body(&object.ty)?;
        let fields = self.sema().layout(object.ty.record()?).fields.clone();
        let bind = |field: Field| {
            let place = Place {
                name: field.name.clone(),
                field: Some(field.offset),
                ..object.part(field.offset, field.ty)
            };
            (field.name, Binding::Variable { place, depth: 0 })
        };
        set.candidates[0].context =
            set.candidates[0].context.with(fields.into_iter().map(bind).collect());
        Some(set)
    }

    /// Calls what a `std::function` holds.
    pub fn call_erased(&mut self, held: &Place, args: &[Operand], span: Span) -> Operand {
        let unknown = |ev: &mut Self| ev.opaque_call(&held.name, None, None, args.to_vec(), span);
        let result =
            self.call_each(self.whole_objects(held), span, &|ev, callable| match callable {
                Some(callable) => {
                    ev.globals.stored_closures.retain(|it| it.ty != callable.ty);
                    ev.as_user(|ev| ev.call_operand(Operand::Place(callable), args.to_vec(), span))
                }
                None => unknown(ev),
            });
        result.unwrap_or_else(|| unknown(self))
    }

    /// A copy of what a `std::function` holds, and its address.
    pub fn copy_erased(&mut self, held: &Place) -> Operand {
        let untyped = |address| Operand::from(Value::new(address, Type::void().pointer()));
        let copy =
            self.call_each(self.whole_objects(held), held.span, &|ev, original| match original {
                Some(original) => untyped(ev.erase(Operand::Place(original), held.span)),
                None => untyped(held.address.clone()),
            });
        copy.unwrap_or_else(|| untyped(held.address.clone()))
    }

    /// Copies a callable to new memory, which remembers its type.
    pub fn erase(&mut self, callable: Operand, span: Span) -> Term {
        let ty = callable.ty().decayed();
        let copy = Place::new(self.allocate_object(&ty, span), ty, span, Name::default());
        self.initialise(&copy, Some(callable));
        if !self.needs().accesses && !self.is_trial() {
            self.globals.stored_closures.push(copy.clone());
        }
        copy.address
    }

    /// What was put in a `std::function` and never seen to be called, unseen code may call.
    pub fn call_stored_closures(&mut self) {
        let mut stored = std::mem::take(&mut self.globals.stored_closures);
        stored.dedup_by(|next, kept| next.ty == kept.ty);
        for callable in stored {
            self.let_closure_escape(&callable);
            let pointer = self.peek(&callable);
            self.let_functions_escape(&pointer);
        }
    }

    /// The prelude's frame is no part of the way to an access.
    fn as_user<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let blamed = self.activation().blamed;
        let calls = self.activation().calls.iter().copied().chain(blamed).collect();
        let outer = std::mem::replace(&mut self.activation_mut().calls, calls);
        let result = body(self);
        self.activation_mut().calls = outer;
        result
    }
}
