//! Defining and initialising variables.

use super::addresses::Target;
use super::evaluator::Evaluator;
use super::memory::MAX_TABLE;
use super::spmd::Manner;
use crate::sema::{
    Binding, Context, Kind, MAX_COPIED_ELEMENTS, MISMATCH, Operand, Overloads, Place, Record,
    RecordId, Type, Value, is_in_prelude, last_name, plain,
};
use ldls_model::{AccessKind, Assumption, Range, Term};
use ldls_syntax::ast::{Brackets, Expr, Function, Name, Path, Span};
use std::collections::VecDeque;

type Items = VecDeque<(Option<Name>, Operand)>;

impl Evaluator<'_> {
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
                    .and_then(|(object, class)| self.sema().as_base(object, class));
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
        if let Kind::Foreign(name) = &place.ty.kind
            && !name.is_empty()
            && self.is_concurrent()
        {
            self.rely_on(Assumption::PlainData(name.clone()));
        }
        match (&place.ty.kind, init) {
            (Kind::Record(id), init) => {
                self.descend(|ev| ev.initialise_record(place, *id, init));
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
            (Kind::Foreign(name) | Kind::Parameter(name), Some(Operand::List(items, _)))
                if items.len() != 1 =>
            {
                let args: Vec<_> = items.into_iter().map(|item| item.1).collect();
                // Numbers make a value, such as a complex number.
                match args.iter().all(|arg| {
                    arg.ty().is_integer() || arg.ty().is_float() || arg.ty().is_unresolved()
                }) {
                    true => args.into_iter().for_each(|arg| drop(self.read_whole(arg))),
                    false => drop(self.opaque_call(name, None, None, args, place.span)),
                }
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
        if self.needs().accesses && element.ty.is_aggregate() {
            self.initialise(element, None);
            self.forget_place(element);
        }
    }

    pub fn zero(&mut self, place: &Place) {
        if place.ty.is_aggregate() {
            self.forget_place(place);
        }
        for (offset, ty) in self.sema().leaves(&place.ty) {
            let zero = self.convert(Value::int(0), &ty).term;
            self.poke(&place.part(offset, ty), &zero);
        }
    }

    fn initialise_record(&mut self, place: &Place, id: RecordId, init: Option<Operand>) {
        if let Some(Target { slot, .. }) = self.only_target(&place.address)
            && self.store[slot].ty.as_ref().and_then(Type::record) == Some(id)
        {
            self.store[slot].class = Some(place.ty.unqualified());
        }
        let is_listed = matches!(init, Some(Operand::List(..)));
        let is_braced = matches!(init, Some(Operand::List(_, Brackets::Braces)));
        let items = match init {
            Some(Operand::List(items, _)) => items,
            other => other.into_iter().map(|operand| (None, operand)).collect(),
        };
        let args: Vec<Operand> = items.iter().map(|item| item.1.clone()).collect();
        let source = match &args[..] {
            [only] => only.object().and_then(|object| self.sema().as_base(object, id)),
            _ => None,
        };
        let listed = plain("__ldls_holds");
        if is_braced
            && source.is_none()
            && self.sema().member(id, Some(place), &listed, place.span).is_some()
        {
            // A container of the prelude, and its elements.
            let count = Value::int(args.len() as i128).into();
            self.initialise_unknown(place, args.clone());
            self.initialise(place, None);
            self.call_method(place, &listed, vec![count], place.span);
            let put = plain("__ldls_put");
            if self.sema().member(id, Some(place), &put, place.span).is_some() {
                for (index, arg) in
                    (0..).zip(args).filter(|it| it.1.ty().decayed().is_data_pointer())
                {
                    self.call_method(place, &put, vec![Value::int(index).into(), arg], place.span);
                }
            }
            return;
        }
        let name = self.names.records[id].name.clone();
        let candidates = self.sema().constructors(id);
        let has_constructors = candidates.iter().any(|c| !c.function.specifiers.is_defaulted);
        let set = Overloads { name, candidates, template_args: None, this: Some(place.clone()) };
        let limit = if source.is_some() { 8 } else { MISMATCH };
        let constructor =
            self.sema().choose(&set, &args).filter(|c| c.cost < limit && c.is_written_out());
        // A temporary is moved, not copied.
        let is_moved = source.as_ref().is_some_and(|source| self.is_temporary(source));
        source.iter().filter(|_| is_moved).for_each(|source| self.spare_from_destruction(source));
        match (constructor.filter(|_| !is_moved), source, &args[..]) {
            (Some(constructor), _, _) => {
                // A parameter of the prelude is copied where the user passes it.
                let argument = args
                    .first()
                    .and_then(Operand::place)
                    .filter(|_| is_in_prelude(place.span.chunk));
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
                    .and_then(|object| self.sema().conversion_operator(object, Some(&place.ty)));
                match conversion.map(|set| self.call_set(&set, Vec::new(), place.span)) {
                    Some(Operand::Place(converted)) => self.copy(place, &converted),
                    _ => self.construct_unseen(place, id, args),
                }
            }
            _ if has_constructors => self.construct_unseen(place, id, args),
            _ => self.fill(place, &mut items.into()),
        }
    }

    pub fn is_temporary(&self, place: &Place) -> bool {
        self.points_only_to(&place.address, |it| {
            self.store[it.slot].name.is_empty() && self.store[it.slot].ty.is_some()
        })
    }

    fn initialise_unknown(&mut self, place: &Place, args: Vec<Operand>) {
        args.into_iter().for_each(|arg| drop(self.read_whole(arg)));
        self.forget_place(place);
    }

    /// No constructor in sight takes these arguments.
    fn construct_unseen(&mut self, place: &Place, id: RecordId, args: Vec<Operand>) {
        let Record { name, decl, context, .. } = &self.names.records[id];
        if decl.is_some() && !context.is_library && !args.iter().all(|arg| arg.ty().is_unresolved())
        {
            return drop(self.opaque_call(
                &name.clone(),
                None,
                Some(place.clone()),
                args,
                place.span,
            ));
        }
        // A library's class that has a destructor is a guard, and may well hold a lock now.
        let is_guard = self.sema().has_destructor(&place.ty);
        self.doubt(is_guard);
        self.initialise_unknown(place, args);
    }

    /// Aggregate initialisation, with braces elided as C allows.
    fn fill(&mut self, place: &Place, items: &mut Items) {
        let mut parts: Vec<(Name, Place, Option<Expr>)> = Vec::new();
        if let Kind::Array(element, extent) = &place.ty.kind {
            let count =
                extent.as_ref().and_then(Term::as_int).filter(|count| *count <= MAX_TABLE as i128);
            let (Some(count), Some(step)) = (count, self.sema().size_of(element).as_int()) else {
                return self
                    .initialise_unknown(place, items.drain(..).map(|item| item.1).collect());
            };
            let count = if items.is_empty() && count > MAX_COPIED_ELEMENTS { 0 } else { count };
            self.forget_place(place);
            parts.extend((0..count).map(|i| {
                (Name::default(), place.part((i * step) as u64, (**element).clone()), None)
            }));
        } else if let Some(id) = place.ty.record() {
            let layout = self.sema().layout(id);
            parts.extend(layout.bases.iter().map(|&(base, at)| {
                (Name::default(), place.part(at, Kind::Record(base).into()), None)
            }));
            for field in &layout.fields {
                parts.push((
                    field.name.clone(),
                    self.sema().field_place(place, field, place.span),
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
            let mut is_elided = |item: &Operand| {
                part.ty.is_aggregate()
                    && !matches!(item, Operand::List(..))
                    && !item.ty().is_aggregate()
                    && part.ty.record().is_none_or(|id| self.sema().constructors(id).is_empty())
            };
            match next {
                Some(0) if designated.is_none() && is_elided(&items[0].1) => {
                    self.fill(&part, items)
                }
                Some(index) => self.initialise(&part, items.remove(index).map(|item| item.1)),
                None => {
                    let context = place.ty.record().map(|id| Context {
                        this: Some(place.clone()),
                        ..self.names.records[id].context.clone()
                    });
                    let default = default
                        .zip(context)
                        .and_then(|(init, context)| self.within(&context, |ev| ev.eval(&init)));
                    self.initialise(&part, default.or(Some(Operand::arguments(Vec::new()))));
                }
            }
        }
    }

    pub fn run_member_initialisers(&mut self, function: &Function) {
        let Some(this) = self.names.locals().this.clone() else { return };
        let Some(id) =
            this.ty.record().filter(|&id| self.names.records[id].name == last_name(&function.name))
        else {
            return;
        };
        if let [(delegate, args)] = &function.initializers[..]
            && (last_name(delegate) == self.names.records[id].name
                || self.sema().layout(id).fields.iter().all(|it| it.name != last_name(delegate))
                    && self.names_class(delegate, id, this.span))
        {
            let args = Operand::arguments(self.eval_args(args));
            return self.initialise(&this, Some(args));
        }
        self.initialise_members(&this, id, &function.initializers);
    }

    fn names_class(&mut self, path: &Path, class: RecordId, span: Span) -> bool {
        let named = ldls_syntax::ast::Type::Named(path.clone());
        self.sema().resolve(&named, span).record() == Some(class)
    }

    fn initialise_members(&mut self, place: &Place, id: RecordId, given: &[(Path, Vec<Expr>)]) {
        let layout = self.sema().layout(id);
        let listed = |ev: &mut Self, name: &Name| {
            let (_, args) = given.iter().find(|(path, _)| last_name(path) == *name)?;
            Some(Operand::arguments(ev.eval_args(args)))
        };
        for &(base, offset) in &layout.bases {
            let alias = given.iter().map(|it| &it.0).find(|path| {
                let is_field = layout.fields.iter().any(|it| it.name == last_name(path));
                !is_field && self.names_class(path, base, place.span)
            });
            let name = alias.map_or_else(|| self.names.records[base].name.clone(), last_name);
            let init = listed(self, &name);
            self.initialise(&place.part(offset, Kind::Record(base).into()), init);
        }
        for field in &layout.fields {
            let context =
                Context { this: Some(place.clone()), ..self.names.records[id].context.clone() };
            let init = listed(self, &field.name).or_else(|| {
                self.within(&context, |ev| field.init.as_ref().map(|init| ev.eval(init)))?
            });
            let part = self.sema().field_place(place, field, place.span);
            if !(field.name.is_empty() && self.initialise_anonymous(&part, given)) {
                self.initialise(&part, init);
            }
        }
    }

    /// Gives whether the constructor names any member of this anonymous union or struct.
    fn initialise_anonymous(&mut self, whole: &Place, given: &[(Path, Vec<Expr>)]) -> bool {
        let Some(id) = whole.ty.record() else { return false };
        let mut is_named = false;
        for (path, args) in given {
            let member = self.sema().member(id, Some(whole), &plain(&last_name(path)), whole.span);
            if let Some(Binding::Variable { place, .. }) = member {
                let init = Operand::arguments(self.eval_args(args));
                self.initialise(&place, Some(init));
                is_named = true;
            }
        }
        is_named
    }

    /// Reads an operand for its effects, and returns what its value depends on.
    pub fn read_whole(&mut self, operand: Operand) -> Term {
        let parts = match operand {
            Operand::Place(place) if place.ty.record().is_some() => {
                let size = self.sema().size_of(&place.ty);
                self.touch(&place, &size, &Manner::plain(AccessKind::Read));
                self.read_contents(&place);
                self.let_closure_escape(&place);
                let leaves =
                    self.sema().leaves(&place.ty).into_iter().filter(|leaf| !leaf.1.is_pointer());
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
        Term::uninterpreted("parts", parts, Range::ALL)
    }
}
