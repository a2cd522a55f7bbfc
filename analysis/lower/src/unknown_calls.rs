//! Calls of functions with no body, which are modelled by what they are handed.

use crate::machine::Machine;
use crate::memory::holds_address;
use crate::operand::{Operand, Place};
use crate::overloads::Callee;
use crate::resolve::is_auto;
use crate::scope::Overloads;
use crate::types::Type;
use ldls_model::AccessKind;
use ldls_syntax::ast::{Name, Span};

impl Machine<'_> {
    /// A call with no body to execute. It may touch whatever it is handed a pointer to.
    pub fn unknown_call(
        &mut self,
        name: &Name,
        callee: Option<&Callee>,
        args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        if !name.is_empty() {
            self.rely_on(format!("{name} touches only what it is handed"));
        }
        for arg in args {
            self.hand_over_to_unknown(arg, span);
        }
        // It may read the thread's index, so the launch is not taken to be of one thread.
        self.read_rank(0);
        self.read_rank(1);
        match (&mut self.region, callee) {
            (Some(region), _) => region.thread.is_uncertain = true,
            (None, Some(callee)) => self.forget_what_may_change(callee),
            (None, None) => {}
        }
        self.unknown_result(name, callee, span)
    }

    fn hand_over_to_unknown(&mut self, arg: Operand, span: Span) {
        let is_one_element = arg.object().is_some();
        let pointee = match arg {
            Operand::List(items, _) => {
                return items.into_iter().for_each(|item| self.hand_over_to_unknown(item.1, span));
            }
            Operand::Function(set) => return self.call_back(&set, span),
            Operand::Place(object) if object.ty.record().is_some() => object,
            other => {
                let name = other.place().map(|place| place.name.clone()).unwrap_or_default();
                let value = self.rvalue(other);
                if !holds_address(&value.term) && !value.ty.is_pointer() {
                    return;
                }
                Place::new(value.term, value.ty.pointee().unwrap_or_else(Type::foreign), span, name)
            }
        };
        self.hand_over_object(&pointee, is_one_element, span);
    }

    pub fn hand_over_object(&mut self, pointee: &Place, is_one_element: bool, span: Span) {
        if let Some(set) = self.closure_body(&pointee.ty) {
            return self.call_back(&set, span);
        }
        let kind = |ty: &Type| if ty.is_immutable() { AccessKind::Read } else { AccessKind::Write };
        if self.region.is_none() {
            if kind(&pointee.ty) == AccessKind::Write {
                self.targets(&pointee.address)
                    .0
                    .iter()
                    .for_each(|target| self.forget_as_input(target.slot));
            }
            return;
        }
        // A struct carries the pointers that it holds.
        if pointee.ty.record().is_some() {
            for (offset, ty) in
                self.leaves(&pointee.ty).into_iter().filter(|leaf| leaf.1.is_pointer())
            {
                let inner = ty.pointee().unwrap_or_else(Type::foreign);
                let address = self.peek(&Place { field: Some(offset), ..pointee.part(offset, ty) });
                if holds_address(&address) {
                    self.touch_somewhere(
                        &Place::new(address, inner.clone(), span, pointee.name.clone()),
                        kind(&inner),
                    );
                }
            }
        }
        if is_one_element {
            let size = self.size_of(&pointee.ty);
            self.touch_range(&pointee.at(span), &size, kind(&pointee.ty), true);
        } else {
            self.touch_somewhere(&pointee.at(span), kind(&pointee.ty));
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
        let callee = self.with_template_args(candidate, &[]);
        self.repeat_any_number_of_times(span, &|m| {
            let args = m.unknown_arguments(&callee);
            m.invoke(&callee, set.this.clone(), args, span);
        });
    }

    pub fn unknown_result(&mut self, name: &Name, callee: Option<&Callee>, span: Span) -> Operand {
        let declared = callee.filter(|callee| !is_auto(&callee.function.returns));
        let ty = declared
            .and_then(|c| self.within(&c.context, |m| m.resolve(&c.function.returns, span)));
        let ty = ty.unwrap_or_else(Type::foreign);
        // What the host gets from outside is free; what skipped code computes is not.
        let is_input =
            self.region.is_none() && callee.is_none_or(|callee| callee.function.body.is_none());
        self.unknown_operand(&Name::from(format!("{name}()")), &ty, is_input, span)
    }
}
