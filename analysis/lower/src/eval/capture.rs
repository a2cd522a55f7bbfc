//! The part of an execution's state that some values depend on, as a value of its own.

use super::evaluator::Evaluator;
use super::store::{Allocation, Slot};
use crate::sema::{Binding, Callee, Context, Kind, Operand, Overloads, Record, RecordId, Type};
use indexmap::IndexSet;
use ldls_model::{Atom, Atoms, Role, Term};
use ldls_syntax::ast::Name;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Another evaluator can go on from it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Captured {
    objects: Vec<Allocation>,
    /// By index in `objects`: the holder, the pointer's offset, and what it leads to.
    held: Vec<(usize, Option<u64>, usize)>,
    on_device: Vec<(usize, bool)>,
    statics: Vec<(u64, Binding)>,
    records: Vec<(RecordId, Record)>,
    functions: Vec<(u64, Arc<Overloads>)>,
    foreign_members: Vec<Name>,
    uniform: BTreeSet<Name>,
    fixed: Vec<(Atom, Term)>,
}

/// Follows values to the objects, classes and functions that they mention.
struct Tracer<'t, 'a> {
    ev: &'t Evaluator<'a>,
    slots: IndexSet<Slot>,
    records: IndexSet<RecordId>,
    functions: IndexSet<u64>,
}

impl Tracer<'_, '_> {
    fn term(&mut self, term: &Term) {
        if !term.has(Role::Address) {
            return;
        }
        for symbol in Atoms::of_term(term)
            .iter()
            .filter_map(Atom::symbol)
            .filter(|it| it.role == Role::Address)
        {
            self.slots.extend(self.ev.store.find(symbol.id));
            if let Some(set) = self.ev.names.functions.get(&symbol.id)
                && self.functions.insert(symbol.id)
            {
                self.overloads(set);
            }
        }
    }

    fn ty(&mut self, ty: &Type) {
        match &ty.kind {
            Kind::Pointer(inner) | Kind::Reference(inner) | Kind::Array(inner, _) => self.ty(inner),
            Kind::Record(id) => drop(self.records.insert(*id)),
            Kind::Void
            | Kind::Bool
            | Kind::Int { .. }
            | Kind::Float { .. }
            | Kind::Function
            | Kind::Parameter(_)
            | Kind::Foreign(_) => {}
        }
    }

    fn typed(&mut self, term: &Term, ty: &Type) {
        self.term(term);
        self.ty(ty);
    }

    fn binding(&mut self, binding: &Binding) {
        match binding {
            Binding::Variable { place, .. } => self.typed(&place.address, &place.ty),
            Binding::Constant(value) => self.typed(&value.term, &value.ty),
            Binding::Type(ty) => self.ty(ty),
            Binding::Function(set) => self.overloads(set),
            Binding::Pack(members) => members.iter().for_each(|it| self.binding(it)),
            Binding::Namespace(_) => {}
        }
    }

    fn overloads(&mut self, set: &Overloads) {
        set.candidates.iter().for_each(|it| self.context(&it.context));
        set.template_args.iter().flatten().for_each(|it| self.binding(it));
        set.this.iter().for_each(|it| self.typed(&it.address, &it.ty));
    }

    fn context(&mut self, context: &Context) {
        self.records.extend(context.class);
        context.bindings.iter().for_each(|it| self.binding(&it.1));
        context.this.iter().for_each(|it| self.typed(&it.address, &it.ty));
    }

    fn operand(&mut self, operand: &Operand) {
        match operand {
            Operand::Value(value) => self.typed(&value.term, &value.ty),
            Operand::Place(place) => self.typed(&place.address, &place.ty),
            Operand::List(items, _) => items.iter().for_each(|it| self.operand(&it.1)),
            Operand::Function(set) => self.overloads(set),
        }
    }

    fn close(&mut self) {
        let (ev, mut objects, mut records) = (self.ev, 0, 0);
        loop {
            if let Some(&slot) = self.slots.get_index(objects) {
                let Allocation { ty, class, contents, .. } = &ev.store[slot];
                ty.iter().chain(class).for_each(|ty| self.ty(ty));
                let recent = contents.recent.iter().map(|it| &it.2);
                contents
                    .cells
                    .values()
                    .chain(recent)
                    .for_each(|cell| self.typed(&cell.value, &cell.ty));
                contents.escaped.iter().for_each(|pointer| self.term(pointer));
                self.slots.extend(ev.store.held_by(slot).map(|it| it.1));
                objects += 1;
            } else if let Some(&id) = self.records.get_index(records) {
                let record = &ev.names.records[id];
                self.context(&record.context);
                self.records.extend(record.outer);
                record.template_args.iter().for_each(|it| self.binding(it));
                let own = record
                    .layout
                    .iter()
                    .filter(|_| record.decl.is_none())
                    .flat_map(|it| &it.fields);
                own.for_each(|it| self.ty(&it.ty));
                record.closure.iter().for_each(|it| self.context(&it.context));
                records += 1;
            } else {
                return;
            }
        }
    }
}

impl Captured {
    /// What a call of `callee` with `args` can get at, on a device.
    pub fn new(ev: &Evaluator, callee: &Callee, args: &[Operand]) -> Captured {
        let slots = ev.globals.on_device.iter().map(|it| it.0).collect();
        let mut tracer = Tracer { ev, slots, records: IndexSet::new(), functions: IndexSet::new() };
        tracer.context(&callee.context);
        callee.template_args.iter().for_each(|it| tracer.binding(it));
        args.iter().for_each(|arg| tracer.operand(arg));
        tracer.close();
        let Tracer { slots, records, functions, .. } = tracer;

        let index = |slot: Slot| slots.get_index_of(&slot);
        let held = slots.iter().enumerate().flat_map(|(holder, &slot)| {
            ev.store
                .held_by(slot)
                .filter_map(move |(field, held)| Some((holder, field, index(held)?)))
        });
        let is_kept = |binding: &Binding| matches!(binding, Binding::Variable { place, .. } if ev.only_target(&place.address).and_then(|it| index(it.slot)).is_some());
        let mut statics: Vec<_> = ev
            .globals
            .bindings
            .iter()
            .filter(|it| is_kept(it.1))
            .map(|(key, it)| (*key, it.clone()))
            .collect();
        statics.sort_by_key(|it| it.0);
        // A layout mentions other classes, and is soon worked out again.
        let record = |&id: &RecordId| {
            let record = &ev.names.records[id];
            (
                id,
                Record {
                    layout: record.layout.clone().filter(|_| record.decl.is_none()),
                    ..record.clone()
                },
            )
        };
        Captured {
            objects: slots.iter().map(|&slot| ev.store.detached(slot)).collect(),
            held: held.collect(),
            on_device: ev
                .globals
                .on_device
                .iter()
                .filter_map(|it| Some((index(it.0)?, it.1)))
                .collect(),
            statics,
            records: records.iter().map(record).collect(),
            functions: functions.iter().map(|id| (*id, ev.names.functions[id].clone())).collect(),
            foreign_members: ev.names.records.foreign_members.iter().cloned().collect(),
            uniform: ev.globals.uniform.clone(),
            fixed: ev.fixed.clone(),
        }
    }

    pub fn identities(&self) -> impl Iterator<Item = u64> {
        self.objects.iter().map(|it| it.identity)
    }

    /// Gives a new evaluator this state.
    pub fn restore(&self, ev: &mut Evaluator) {
        ev.numbering.series = "restored";
        let slots: Vec<Slot> =
            self.objects.iter().map(|object| ev.store.add(object.clone())).collect();
        self.held
            .iter()
            .for_each(|&(holder, field, held)| ev.store.hold(slots[holder], field, slots[held]));
        ev.globals.on_device =
            self.on_device.iter().map(|&(index, is_written)| (slots[index], is_written)).collect();
        ev.globals.mutable = ev.globals.on_device.iter().map(|it| it.0).collect();
        ev.globals.bindings = self.statics.iter().cloned().collect();
        ev.globals.uniform.clone_from(&self.uniform);
        self.records.iter().for_each(|(id, record)| ev.names.records.insert(*id, record.clone()));
        ev.names.records.foreign_members = self.foreign_members.iter().cloned().collect();
        ev.names.functions = self.functions.iter().cloned().collect();
        ev.fixed.clone_from(&self.fixed);
    }
}
