//! New symbols.

use super::evaluator::Evaluator;
use crate::digest::digest;
use crate::sema::{Binding, Callee, Kind, Operand, Place, Type, Value, is_auto, last_name};
use ldls_model::{Atom, Atoms, Range, Role, Symbol, Term};
use ldls_syntax::ast::{Name, Span};
use std::sync::Arc;

impl Evaluator<'_> {
    pub fn fresh_id(&mut self) -> u64 {
        if let Some(count) = &mut self.numbering.in_region {
            *count += 1;
            return digest(*count);
        }
        let function = self.activation().function.as_ref().map(|it| last_name(&it.name));
        self.numbering.by_function.next(
            self.numbering.series,
            &function.unwrap_or_default(),
            |_| false,
        )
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

    /// Some value of type `ty`: the caller's choice if `is_input`, and otherwise opaque.
    pub fn unknown_operand(
        &mut self,
        name: &Name,
        ty: &Type,
        is_input: bool,
        span: Span,
    ) -> Operand {
        match &ty.kind {
            Kind::Void => Operand::void(),
            Kind::Reference(to) if to.record().is_some() && is_input => {
                self.unknown_operand(name, to, true, span)
            }
            Kind::Reference(to) => {
                let address = self.foreign_pointer(name, span);
                if let Some(target) = self.only_target(&address) {
                    self.store[target.slot].is_guessed = matches!(to.kind, Kind::Foreign(_));
                }
                Operand::Place(Place::new(address, (**to).clone(), span, name.clone()))
            }
            Kind::Pointer(to) if to.kind != Kind::Function => {
                Value::new(self.foreign_pointer(name, span), ty.unqualified()).into()
            }
            Kind::Record(_) | Kind::Array(..) => {
                let place = Place { name: name.clone(), ..self.temporary(ty, span) };
                // With a name it is no temporary, which would be moved from.
                self.name_pointees(&place.address, |ev, target| {
                    ev.store[target.slot].name = name.clone()
                });
                self.forget_place(&place);
                self.fill_unknown(&place, name, is_input);
                Operand::Place(place)
            }
            _ if is_input && !ty.is_pointer() => {
                Value::new(self.input(name, ty), ty.unqualified()).into()
            }
            _ => Value::new(self.unknown(name, ty.range()), ty.unqualified()).into(),
        }
    }

    fn fill_unknown(&mut self, place: &Place, name: &Name, is_input: bool) {
        self.budget.spend(8);
        if self.budget.is_exhausted() {
            return;
        }
        let Some(id) = place.ty.record() else {
            for (offset, ty) in self.sema().leaves(&place.ty) {
                let name = if place.ty.is_aggregate() {
                    format!("{name}[{}]", offset / ty.scalar_size()).into()
                } else {
                    name.clone()
                };
                let value = match self.unknown_operand(&name, &ty, is_input, place.span) {
                    Operand::Place(referent) => referent.address,
                    other => self.rvalue(other).term,
                };
                self.poke(&place.part(offset, ty), &value);
            }
            return;
        };
        let layout = self.sema().layout(id);
        for &(base, offset) in &layout.bases {
            self.fill_unknown(&place.part(offset, Kind::Record(base).into()), name, is_input);
        }
        for field in layout.fields.iter().filter(|field| field.ty.kind != place.ty.kind) {
            let is_hidden = field.name.is_empty()
                || self.names.records[id].context.namespace.contains(&"std".into());
            let name =
                if is_hidden { name.clone() } else { format!("{name}.{}", field.name).into() };
            let part = place.part(field.offset, field.ty.clone());
            self.fill_unknown(&part, &name, is_input);
            if self.names.records[id].context.is_library && self.names.records[id].name == "dim3" {
                let size = self.peek(&part);
                self.globals.open_sizes.insert(size);
            }
        }
    }

    pub fn unknown_arguments(&mut self, callee: &Callee) -> Vec<Operand> {
        let is_input = self.needs().inputs;
        let make = |ev: &mut Self| {
            let params = callee.function.params.iter().filter(|param| !param.is_pack);
            let args = params.map(|param| {
                let ty = if is_auto(&param.ty) {
                    Type::foreign()
                } else {
                    ev.sema().resolve(&param.ty, param.span)
                };
                let ty = if matches!(ty.kind, Kind::Array(..) | Kind::Function) {
                    ty.decayed()
                } else {
                    ty
                };
                let arg = ev.unknown_operand(&param.name, &ty, is_input, param.span);
                // Later parameters may use it as an array's extent.
                if let Operand::Value(value) = &arg {
                    ev.names.bind(&param.name, Binding::Constant(value.clone()));
                }
                arg
            });
            args.collect()
        };
        self.within(&callee.context, make).unwrap_or_default()
    }
}

pub fn input_range(ty: &Type) -> Range {
    let (own, int) = (ty.range(), Type::int().range());
    if ty.is_float() { own } else { Range::new(own.lo.max(int.lo), own.hi.min(int.hi)) }
}
