//! Variables with static storage: globals, static members and locals, and `__shared__` memory.

use crate::machine::{Machine, digest};
use crate::memory::base_address;
use crate::operand::{Place, Value};
use crate::records::Record;
use crate::scope::{Binding, Context, keys};
use crate::store::{Object, Storage};
use crate::types::{Kind, Type};
use ldls_syntax::ast::{self, Decl, ExprKind, Item, Name, Span, Variable};
use ldls_syntax::walk::Node;

impl Machine<'_> {
    pub fn static_variable(&mut self, variable: &Variable, context: &Context) -> Binding {
        self.static_of(self.instantiation(context), variable, context)
    }

    fn static_of(&mut self, instance: u64, variable: &Variable, context: &Context) -> Binding {
        let key = digest((variable.span, instance));
        if variable.specifiers.is_shared && self.region.is_some() {
            let ty =
                self.within(context, |m| m.variable_type(variable)).unwrap_or_else(Type::foreign);
            return Binding::Variable { place: self.shared_variable(variable, ty, key), depth: 1 };
        }
        if let Some(known) = self.statics.get(&key) {
            return known.clone();
        }
        let created = self.at_startup(|m| m.within(context, |m| m.create_static(variable, key)));
        let binding = created.unwrap_or_else(|| Binding::Constant(Value::int(0)));
        self.statics.insert(key, binding.clone());
        binding
    }

    /// Each instance of a template has static variables of its own.
    fn instantiation(&self, context: &Context) -> u64 {
        let arguments = context.bindings.iter().filter_map(|(_, binding)| match binding {
            Binding::Variable { .. } => None,
            Binding::Pack(members)
                if members.iter().any(|it| matches!(it, Binding::Variable { .. })) =>
            {
                None
            }
            // A lambda or a local class gets a new type each time that it is met.
            Binding::Type(ty) => Some(match ty.record().map(|id| &self.records[id]) {
                Some(Record { closure: Some(body), .. }) => digest(body.function.span),
                Some(Record { decl: Some(decl), template_args, .. }) => {
                    digest((decl.span, keys(template_args)))
                }
                _ => binding.key(),
            }),
            _ => Some(binding.key()),
        });
        digest((context.class, arguments.collect::<Vec<_>>()))
    }

    /// `None` if every call may as well have a variable of its own.
    pub fn static_local(&mut self, variable: &Variable) -> Option<Binding> {
        let specifiers = variable.specifiers;
        let is_static = specifiers.is_static && !specifiers.is_constexpr;
        if !(is_static || specifiers.is_shared || specifiers.is_thread_local) {
            return None;
        }
        let instance = self.instantiation(&self.activation().context);
        let is_constant = is_static && matches!(variable.ty, ast::Type::Const(_));
        if let Some(init) = variable.init.as_ref().filter(|_| is_constant) {
            // Whichever call comes first gives the value.
            let locals = self.visible_variables(&self.names_in(init.span));
            let varies = |m: &mut Self, place: &Place| {
                !place.ty.is_aggregate() && (!place.ty.is_const || m.peek(place).as_int().is_none())
            };
            if locals.iter().any(|(_, place, _)| varies(self, place)) {
                let unset = Variable { init: None, ..variable.clone() };
                return Some(self.static_of(instance, &unset, &self.here()));
            }
            let may_allocate = Node::Expr(init).descendants().any(|node| {
                matches!(node, Node::Expr(it) if matches!(it.kind, ExprKind::Call { .. } | ExprKind::New { .. }))
            });
            if !may_allocate {
                return None;
            }
        }
        Some(self.static_of(instance, variable, &self.here()))
    }

    fn create_static(&mut self, variable: &Variable, key: u64) -> Binding {
        let mut ty = self.variable_type(variable);
        // An initialiser that names its own variable must not start this again.
        let unknown = Value::new(self.unknown(&variable.name, ty.range()), ty.unqualified());
        self.statics.insert(key, Binding::Constant(unknown));
        let is_constant = ty.is_immutable() || variable.specifiers.is_constexpr;
        let specifiers = variable.specifiers;
        let is_on_device = specifiers.is_device || specifiers.is_constant;
        let is_local = self.stack.iter().rev().nth(1).is_some_and(|outer| {
            outer.function.as_ref().is_some_and(|f| f.span.chunk == variable.span.chunk)
        });
        let is_initial =
            self.is_program_start && !is_on_device && !is_local && !specifiers.is_extern;
        let init =
            variable.init.as_ref().filter(|_| is_constant || is_initial || ty.kind == Kind::Void);
        let operand = init.map(|init| self.eval(init));
        if let Some(operand) = &operand {
            ty = self.deduced(&variable.ty, ty, operand);
            if is_constant && !ty.is_aggregate() {
                return Binding::Constant(self.convert_operand(operand.clone(), &ty));
            }
        }
        let is_thread_local =
            specifiers.is_thread_local || !is_local && self.is_threadprivate(&variable.name);
        let storage = if is_thread_local { Storage::ThreadLocal } else { Storage::Static };
        let place = self.static_object(&variable.name, key, &ty, variable.span, storage);
        let slot = self.store.find(key).inspect(|&slot| self.store.exempt(slot));
        if operand.is_some() || (is_initial && ty.record().is_some()) {
            self.initialise(&place, operand);
        } else if is_initial && !ty.is_aggregate() && !ty.is_pointer() && !ty.is_unresolved() {
            self.zero(&place);
        }
        if let Some(slot) = slot {
            self.store.backdate(slot);
            if !is_constant {
                self.globals.push(slot);
                self.device_globals.extend(is_on_device.then_some((slot, specifiers.is_device)));
            }
            self.store[slot].initial = variable.init.as_ref().and_then(|init| match init.kind {
                ExprKind::Int { value, .. } => Some(value.into()),
                _ => None,
            });
        }
        Binding::Variable { place, depth: 0 }
    }

    fn static_object(
        &mut self,
        name: &Name,
        identity: u64,
        ty: &Type,
        span: Span,
        storage: Storage,
    ) -> Place {
        let mut object = Object::new(name.clone(), identity, storage, span);
        object.ty = Some(ty.clone());
        self.add_lasting(object, true);
        Place::new(base_address(identity, name, Vec::new(), false), ty.clone(), span, name.clone())
    }

    /// A name that nothing declares: a constant or a global from a header that was not read.
    pub fn undeclared(&mut self, name: &Name, span: Span) -> Place {
        self.latest_undeclared = Some(name.clone());
        let key = digest(name);
        if let Some(Binding::Variable { place, .. }) = self.statics.get(&key) {
            return place.at(span);
        }
        let storage = if name == "errno" { Storage::ThreadLocal } else { Storage::Static };
        let place = self.static_object(name, key, &Type::foreign(), span, storage);
        self.statics.insert(key, Binding::Variable { place: place.clone(), depth: 0 });
        place
    }

    fn is_threadprivate(&self, name: &Name) -> bool {
        let lists = |decl: &Decl| match decl {
            Decl::Omp(directive) => {
                directive.words.first().is_some_and(|word| word == "threadprivate")
                    && self.names_in(directive.span).contains(name)
            }
            _ => false,
        };
        let is_qualified =
            |item: &Item| matches!(&item.decl, Decl::Omp(it) if self.text(it.span).contains("::"));
        self.program.openmp_items().iter().any(|item| match &item.decl {
            _ if item.namespace != *self.activation().context.namespace && !is_qualified(item) => {
                false
            }
            Decl::Record(record) => record.members.iter().any(lists),
            decl => lists(decl),
        })
    }

    /// All `extern __shared__` arrays of a kernel start at one address.
    fn shared_variable(&mut self, variable: &Variable, ty: Type, key: u64) -> Place {
        let key = if variable.specifiers.is_extern { 0 } else { key };
        let name = &variable.name;
        let known =
            self.region.as_ref().and_then(|region| region.shared_variables.get(&key)).cloned();
        let address = known.unwrap_or_else(|| {
            let mut object =
                Object::new(name.clone(), self.fresh_id(), Storage::Static, variable.span);
            (object.ty, object.depth) = (Some(ty.clone()), 1);
            let address = base_address(object.identity, name, Vec::new(), false);
            let slot = self.add_lasting(object, false);
            let block =
                self.frames.iter().take(1).flat_map(|f| f.variables()).map(|v| v.term()).collect();
            if let Some(version) =
                &mut std::rc::Rc::make_mut(&mut self.store[slot].contents).version
            {
                version.args = block;
            }
            if let Some(region) = &mut self.region {
                region.shared_variables.insert(key, address.clone());
            }
            address
        });
        Place::new(address, ty, variable.span, name.clone())
    }

    /// Code that was not executed may have changed the globals that `may_change` accepts.
    pub fn forget_globals(&mut self, may_change: impl Fn(&Self, &Name) -> bool) {
        self.is_program_start = false;
        for slot in self.globals.clone() {
            if may_change(self, &self.store[slot].name) {
                self.forget_as_input(slot);
            }
        }
    }
}
