//! Defining and initialising variables.

use crate::copies::MAX_COPIED_ELEMENTS;
use crate::machine::Machine;
use crate::memory::MAX_TABLE;
use crate::operand::{Operand, Place, Value};
use crate::overloads::MISMATCH;
use crate::recorder::Manner;
use crate::scope::{Overloads, last_name, plain};
use crate::types::{Kind, RecordId, Type};
use ldls_model::{AccessKind, Term};
use ldls_syntax::ast::{Brackets, Function, Name, Span};
use std::collections::VecDeque;

type Items = VecDeque<(Option<Name>, Operand)>;

impl Machine<'_> {
    /// Declares and initialises a local variable or parameter.
    pub fn define(&mut self, name: &Name, ty: Type, init: Option<Operand>, span: Span) {
        let place = match (ty.referent(), init) {
            (Some(to), Some(init)) => {
                Place { name: name.clone(), is_expiring: false, ..self.referent(init, to, span) }
            }
            (to, init) => {
                let place = self.declare(name, to.unwrap_or(&ty), span);
                self.initialise(&place, init);
                self.destroy_later(&place);
                place
            }
        };
        self.bind_variable(name, place);
    }

    /// What a reference to `to` binds to: the operand's own place, or a converted copy.
    pub fn referent(&mut self, init: Operand, to: &Type, span: Span) -> Place {
        match init {
            Operand::List(mut items, _) if items.len() == 1 && items[0].1.place().is_some() => {
                self.referent(items.remove(0).1, to, span)
            }
            Operand::Place(place)
                if place.ty.kind == to.kind
                    || place.ty.is_unresolved()
                    || to.is_unresolved()
                    || to.pointee().is_some() && place.ty.is_pointer() == to.is_pointer() =>
            {
                let ty =
                    if to.is_unresolved() { place.ty.inside(to) } else { to.inside(&place.ty) };
                Place { ty, ..place }
            }
            other => {
                let base = other
                    .object()
                    .zip(to.record())
                    .and_then(|(object, class)| self.as_base(object, class));
                base.unwrap_or_else(|| {
                    let copy = self.temporary(to, span);
                    self.initialise(&copy, Some(other));
                    copy
                })
            }
        }
    }

    pub fn construct(&mut self, ty: &Type, mut args: Vec<Operand>, span: Span) -> Operand {
        if args.len() == 1 && !ty.is_aggregate() && !ty.is_unresolved() {
            return self.cast(args.remove(0), ty, span);
        }
        let place = self.temporary(ty, span);
        self.initialise(&place, Some(Operand::arguments(args)));
        self.destroy_temporary_later(&place);
        Operand::Place(place)
    }

    pub fn initialise(&mut self, place: &Place, init: Option<Operand>) {
        if place.ty.is_unresolved() && matches!(init, Some(Operand::List(..))) {
            self.may_take_a_lock(place);
        }
        match (&place.ty.kind, init) {
            (Kind::Record(id), init) => {
                self.descend(|m| m.initialise_record(place, *id, init));
            }
            (Kind::Array(..), Some(Operand::List(items, _))) => self.fill(place, &mut items.into()),
            (Kind::Array(..), Some(Operand::Place(source))) if source.ty.is_aggregate() => {
                self.copy_members(place, &source, false)
            }
            (Kind::Array(element, _), init) => {
                if init.is_none() {
                    self.construct_an_element(&place.part(0, (**element).clone()));
                }
                if init.is_some() || element.record().is_some() {
                    self.forget_place(place);
                }
            }
            (Kind::Reference(to), Some(init)) => {
                let address = self.referent(init, to, place.span).address;
                self.store_scalar(place, &address);
            }
            (Kind::Foreign(_) | Kind::Parameter(_), Some(Operand::List(items, _)))
                if items.len() != 1 =>
            {
                let args = items.into_iter().map(|item| item.1).collect();
                self.unknown_call(&Name::default(), None, args, place.span);
                self.forget_place(place);
            }
            (Kind::Foreign(_), None) => self.forget_place(place),
            (_, Some(Operand::List(items, _))) if items.is_empty() => self.zero(place),
            (_, Some(init)) => {
                let value = self.convert_operand(init, &place.ty);
                self.store_scalar(place, &value.term);
            }
            (_, None) => {}
        }
    }

    /// One element stands for an array's, in what their constructors do to other memory.
    pub fn construct_an_element(&mut self, element: &Place) {
        if self.region.is_some() && element.ty.is_aggregate() {
            self.initialise(element, None);
            self.forget_place(element);
        }
    }

    pub fn forget_place(&mut self, place: &Place) {
        let size = self.size_of(&place.ty);
        for target in self.targets(&place.address).0 {
            self.forget_bytes(&target, &size);
        }
    }

    pub fn zero(&mut self, place: &Place) {
        if place.ty.is_aggregate() {
            self.forget_place(place);
        }
        for (offset, ty) in self.leaves(&place.ty) {
            let zero = self.convert(Value::int(0), &ty).term;
            self.poke(&place.part(offset, ty), &zero);
        }
    }

    fn initialise_record(&mut self, place: &Place, id: RecordId, init: Option<Operand>) {
        let is_listed = matches!(init, Some(Operand::List(..)));
        let is_braced = matches!(init, Some(Operand::List(_, Brackets::Braces)));
        let items = match init {
            Some(Operand::List(items, _)) => items,
            other => other.into_iter().map(|operand| (None, operand)).collect(),
        };
        let args: Vec<Operand> = items.iter().map(|item| item.1.clone()).collect();
        let source = match &args[..] {
            [only] => only.object().and_then(|object| self.as_base(object, id)),
            _ => None,
        };
        let listed = plain("__ldls_holds");
        if is_braced
            && source.is_none()
            && self.member(id, Some(place), &listed, place.span).is_some()
        {
            // A container of the prelude, and its elements.
            let count = Value::int(args.len() as i128).into();
            self.initialise_unknown(place, args);
            self.initialise(place, None);
            return drop(self.call_method(place, &listed, vec![count], place.span));
        }
        let name = self.records[id].name.clone();
        let candidates = self.own_methods(id, &name);
        let has_constructors = candidates.iter().any(|c| c.function.body.is_some());
        let set = Overloads { name, candidates, template_args: None, this: Some(place.clone()) };
        let limit = if source.is_some() { 8 } else { MISMATCH };
        let constructor =
            self.choose(&set, &args).filter(|c| c.cost < limit && c.function.body.is_some());
        // A temporary is moved, not copied.
        let is_moved = source.as_ref().is_some_and(|source| self.is_temporary(source));
        source.iter().filter(|_| is_moved).for_each(|source| self.spare_from_destruction(source));
        match (constructor.filter(|_| !is_moved), source, &args[..]) {
            (Some(constructor), _, _) => {
                // A parameter of the prelude is copied where the user passes it.
                let argument = args
                    .first()
                    .and_then(Operand::place)
                    .filter(|_| crate::prelude::owns(place.span.chunk));
                let span = argument.map_or(place.span, |argument| argument.span);
                self.invoke(&constructor, Some(place.clone()), args, span);
            }
            (None, Some(source), _) if is_moved => self.copy(place, &source),
            (None, Some(source), _) => self.copy_members(place, &source, false),
            (None, None, []) => {
                if is_listed {
                    self.zero(place);
                }
                self.initialise_members(place, id, &[]);
            }
            (None, None, [only]) if !is_listed || has_constructors => {
                let conversion = only
                    .object()
                    .and_then(|object| self.conversion_operator(object, Some(&place.ty)));
                match conversion.map(|set| self.call_set(&set, Vec::new(), place.span)) {
                    Some(Operand::Place(converted)) => self.copy(place, &converted),
                    _ => self.initialise_unknown(place, args),
                }
            }
            _ if has_constructors => self.initialise_unknown(place, args),
            _ => self.fill(place, &mut items.into()),
        }
    }

    pub fn is_temporary(&self, place: &Place) -> bool {
        let targets = self.targets(&place.address).0;
        targets
            .iter()
            .all(|it| self.store[it.slot].name.is_empty() && self.store[it.slot].ty.is_some())
    }

    /// An object that is not understood, but is named like a guard, may well hold a lock.
    fn may_take_a_lock(&mut self, place: &Place) {
        let name = match &place.ty.kind {
            Kind::Foreign(name) => name.to_lowercase(),
            Kind::Record(id) if self.records[*id].context.is_library => {
                self.records[*id].name.to_lowercase()
            }
            _ => return,
        };
        let is_guard = name.replace("block", "").contains("lock") || name.contains("guard");
        self.region.iter_mut().for_each(|region| region.thread.is_uncertain |= is_guard);
    }

    fn initialise_unknown(&mut self, place: &Place, args: Vec<Operand>) {
        self.may_take_a_lock(place);
        for arg in args {
            self.read_whole(arg);
        }
        self.forget_place(place);
    }

    /// Aggregate initialisation, with braces elided as C allows.
    fn fill(&mut self, place: &Place, items: &mut Items) {
        let mut parts: Vec<(Name, Place, Option<ldls_syntax::ast::Expr>)> = Vec::new();
        if let Kind::Array(element, extent) = &place.ty.kind {
            let count =
                extent.as_ref().and_then(Term::as_int).filter(|count| *count <= MAX_TABLE as i128);
            let (Some(count), Some(step)) = (count, self.size_of(element).as_int()) else {
                return self
                    .initialise_unknown(place, items.drain(..).map(|item| item.1).collect());
            };
            let count = if items.is_empty() && count > MAX_COPIED_ELEMENTS { 0 } else { count };
            self.forget_place(place);
            parts.extend((0..count).map(|i| {
                (Name::default(), place.part((i * step) as u64, (**element).clone()), None)
            }));
        } else if let Some(id) = place.ty.record() {
            let layout = self.layout(id);
            parts.extend(layout.bases.iter().map(|&(base, at)| {
                (Name::default(), place.part(at, Kind::Record(base).into()), None)
            }));
            for field in &layout.fields {
                parts.push((
                    field.name.clone(),
                    self.field_place(place, field, place.span),
                    field.init.clone(),
                ));
            }
            if layout.is_union && items.front().is_none_or(|item| item.0.is_none()) {
                parts.truncate(1);
            }
        }
        for (name, part, default) in parts {
            let designated = items.iter().position(|item| item.0.as_ref() == Some(&name));
            let next =
                designated.or((items.front().is_some_and(|item| item.0.is_none())).then_some(0));
            let is_elided = |item: &Operand| {
                part.ty.is_aggregate()
                    && !matches!(item, Operand::List(..))
                    && !item.ty().is_aggregate()
                    && part
                        .ty
                        .record()
                        .is_none_or(|id| self.own_methods(id, &self.records[id].name).is_empty())
            };
            match next {
                Some(0) if designated.is_none() && is_elided(&items[0].1) => {
                    self.fill(&part, items)
                }
                Some(index) => self.initialise(&part, items.remove(index).map(|item| item.1)),
                None => {
                    let context = place.ty.record().map(|id| self.records[id].context.clone());
                    let default = default
                        .zip(context)
                        .and_then(|(init, context)| self.within(&context, |m| m.eval(&init)));
                    self.initialise(&part, default.or(Some(Operand::arguments(Vec::new()))));
                }
            }
        }
    }

    pub fn run_member_initialisers(&mut self, function: &Function) {
        let Some(this) = self.activation().this.clone() else { return };
        let Some(id) =
            this.ty.record().filter(|&id| self.records[id].name == last_name(&function.name))
        else {
            return;
        };
        if let [(delegate, args)] = &function.initializers[..]
            && last_name(delegate) == self.records[id].name
        {
            let args = Operand::arguments(self.eval_args(args));
            return self.initialise(&this, Some(args));
        }
        self.initialise_members(&this, id, &function.initializers);
    }

    fn initialise_members(
        &mut self,
        place: &Place,
        id: RecordId,
        given: &[(ldls_syntax::ast::Path, Vec<ldls_syntax::ast::Expr>)],
    ) {
        let layout = self.layout(id);
        let listed = |m: &mut Self, name: &Name| {
            let (_, args) = given.iter().find(|(path, _)| last_name(path) == *name)?;
            Some(Operand::arguments(m.eval_args(args)))
        };
        for &(base, offset) in &layout.bases {
            let init = listed(self, &self.records[base].name.clone());
            self.initialise(&place.part(offset, Kind::Record(base).into()), init);
        }
        for field in &layout.fields {
            let context = crate::scope::Context {
                this: Some(place.clone()),
                ..self.records[id].context.clone()
            };
            let init = listed(self, &field.name).or_else(|| {
                self.within(&context, |m| field.init.as_ref().map(|init| m.eval(init)))?
            });
            let part = self.field_place(place, field, place.span);
            self.initialise(&part, init);
        }
    }

    /// Reads an operand for its effects, and returns what its value depends on.
    pub fn read_whole(&mut self, operand: Operand) -> Term {
        let parts = match operand {
            Operand::Place(place) if place.ty.record().is_some() => {
                let size = self.size_of(&place.ty);
                self.touch(&place, &size, &Manner::plain(AccessKind::Read));
                self.read_contents(&place);
                let leaves = self.leaves(&place.ty).into_iter().filter(|leaf| !leaf.1.is_pointer());
                leaves
                    .collect::<Vec<_>>()
                    .into_iter()
                    .map(|(offset, ty)| self.peek(&place.part(offset, ty)))
                    .collect()
            }
            Operand::List(items, _) => {
                items.into_iter().map(|item| self.read_whole(item.1)).collect()
            }
            other => return self.rvalue(other).term,
        };
        Term::uninterpreted("parts", parts, ldls_model::Range::ALL)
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
            Kind::Reference(to) => Operand::Place(Place::new(
                self.foreign_pointer(name, span),
                (**to).clone(),
                span,
                name.clone(),
            )),
            Kind::Pointer(to) if to.kind != Kind::Function => {
                Value::new(self.foreign_pointer(name, span), ty.unqualified()).into()
            }
            Kind::Record(_) | Kind::Array(..) => {
                let place = Place { name: name.clone(), ..self.temporary(ty, span) };
                // With a name it is no temporary, which would be moved from.
                for target in self.targets(&place.address).0 {
                    self.store[target.slot].name = name.clone();
                }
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
        self.steps = self.steps.saturating_add(8);
        if self.is_exhausted() {
            return;
        }
        let Some(id) = place.ty.record() else {
            for (offset, ty) in self.leaves(&place.ty) {
                let name = if place.ty.is_aggregate() {
                    format!("{name}[{}]", offset / self.scalar_size(&ty)).into()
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
        let layout = self.layout(id);
        for &(base, offset) in &layout.bases {
            self.fill_unknown(&place.part(offset, Kind::Record(base).into()), name, is_input);
        }
        for field in layout.fields.iter().filter(|field| field.ty.kind != place.ty.kind) {
            let is_hidden =
                field.name.is_empty() || self.records[id].context.namespace.contains(&"std".into());
            let name =
                if is_hidden { name.clone() } else { format!("{name}.{}", field.name).into() };
            self.fill_unknown(&place.part(field.offset, field.ty.clone()), &name, is_input);
        }
    }
}
