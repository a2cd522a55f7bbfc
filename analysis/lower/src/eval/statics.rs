//! Variables with static storage: globals, static members and locals, and `__shared__` memory.

use super::addresses::base_address;
use super::evaluator::Evaluator;
use super::store::{Allocation, Slot, Storage};
use crate::digest::digest;
use crate::sema::{Binding, Context, Kind, Place, Record, Type, Value, is_const, keys, last_name};
use ldls_model::Term;
use ldls_syntax::ast::{self, Decl, ExprKind, Item, Name, Span, Variable};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;
use std::sync::Arc;

impl Evaluator<'_> {
    pub fn static_variable(&mut self, variable: &Variable, context: &Context) -> Binding {
        let is_global = context.class.is_none()
            && !variable.specifiers.is_static
            && !variable.specifiers.is_shared
            && !is_const(&variable.ty)
            && !variable.specifiers.is_constexpr;
        // Two files may see different declarations of one variable.
        let key = match is_global && !context.namespace.iter().any(|it| it.is_empty()) {
            true => digest((&context.namespace, &variable.name, self.instantiation(context))),
            false => digest((variable.span, self.instantiation(context))),
        };
        self.static_of(key, variable, context)
    }

    fn static_of(&mut self, key: u64, variable: &Variable, context: &Context) -> Binding {
        if variable.specifiers.is_shared && self.grid().is_some() {
            let ty = self
                .within(context, |ev| ev.sema().variable_type(variable))
                .unwrap_or_else(Type::foreign);
            return Binding::Variable { place: self.shared_variable(variable, ty, key), depth: 1 };
        }
        if let Some(known) = self.globals.bindings.get(&key) {
            return known.clone();
        }
        let created =
            self.at_startup(|ev| ev.within(context, |ev| ev.create_static(variable, key)));
        let binding = created.unwrap_or_else(|| Binding::Constant(Value::int(0)));
        self.globals.bindings.insert(key, binding.clone());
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
            Binding::Type(ty) => Some(match ty.record().map(|id| &self.names.records[id]) {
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
        let key = digest((variable.span, self.instantiation(&self.names.locals().context)));
        let is_constant = is_static && matches!(variable.ty, ast::Type::Const(_));
        if let Some(init) = variable.init.as_ref().filter(|_| is_constant) {
            // Whichever call comes first gives the value.
            let locals = self.names.visible_variables(&self.names.names_in(init.span));
            let varies = |ev: &mut Self, place: &Place| {
                !place.ty.is_aggregate()
                    && (!place.ty.is_const || ev.peek(place).as_int().is_none())
            };
            if locals.iter().any(|(_, place, _)| varies(self, place)) {
                let unset = Variable { init: None, ..variable.clone() };
                return Some(self.static_of(key, &unset, &self.names.here()));
            }
            let may_allocate = Node::Expr(init).descendants().any(|node| {
                matches!(node, Node::Expr(it) if matches!(it.kind, ExprKind::Call { .. } | ExprKind::New { .. }))
            });
            if !may_allocate {
                return None;
            }
        }
        Some(self.static_of(key, variable, &self.names.here()))
    }

    fn create_static(&mut self, variable: &Variable, key: u64) -> Binding {
        let mut ty = self.sema().variable_type(variable);
        // An initialiser that names its own variable must not start this again.
        let unknown = Value::new(self.unknown(&variable.name, ty.range()), ty.unqualified());
        self.globals.bindings.insert(key, Binding::Constant(unknown));
        let is_constant = ty.is_immutable() || variable.specifiers.is_constexpr;
        let specifiers = variable.specifiers;
        let is_on_device = specifiers.is_device || specifiers.is_constant;
        let is_local = self.stack.iter().rev().nth(1).is_some_and(|outer| {
            outer.function.as_ref().is_some_and(|f| f.span.chunk == variable.span.chunk)
        });
        let is_initial =
            self.globals.is_program_start && !is_on_device && !is_local && !specifiers.is_extern;
        let init =
            variable.init.as_ref().filter(|_| is_constant || is_initial || ty.kind == Kind::Void);
        let operand = init.map(|init| self.eval(init));
        if let Some(operand) = &operand {
            ty = self.sema().deduced(&variable.ty, ty, operand);
            if is_constant && !ty.is_aggregate() {
                return Binding::Constant(self.convert_operand(operand.clone(), &ty));
            }
        }
        let is_thread_local =
            specifiers.is_thread_local || !is_local && self.is_threadprivate(&variable.name);
        let storage = if is_thread_local { Storage::ThreadLocal } else { Storage::Static };
        let identity = self
            .globals
            .identities
            .next("variable", &variable.name, |it| self.store.find(it).is_some());
        let place = self.static_object(&variable.name, identity, &ty, variable.span, storage);
        let slot = self.store.find(identity).inspect(|&slot| self.store.exempt(slot));
        if operand.is_some() || (is_initial && ty.record().is_some()) {
            self.initialise(&place, operand);
        } else if is_initial && !ty.is_aggregate() && !ty.is_pointer() && !ty.is_unresolved() {
            self.zero(&place);
        }
        if let Some(slot) = slot {
            self.store.backdate(slot);
            if !is_constant {
                self.globals.mutable.push(slot);
                self.globals.on_device.extend(is_on_device.then_some((slot, specifiers.is_device)));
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
        self.add_lasting(Allocation::new(name.clone(), identity, storage, span).typed(ty), true);
        Place::new(base_address(identity, name, Vec::new(), false), ty.clone(), span, name.clone())
    }

    /// A name that nothing declares: a macro, a constant or a global from a header that was not read.
    pub fn undeclared(&mut self, name: &Name, span: Span) -> Place {
        self.globals.latest_undeclared = Some(name.clone());
        self.external("undeclared", name, span, true)
    }

    /// Memory that a library keeps to itself.
    pub fn hidden_object(&mut self, name: &Name, span: Span) -> Place {
        self.external("hidden", name, span, false)
    }

    fn external(&mut self, kind: &str, name: &Name, span: Span, is_undeclared: bool) -> Place {
        let identity = digest((kind, name));
        if self.store.find(identity).is_none() {
            let storage = if name == "errno" { Storage::ThreadLocal } else { Storage::Static };
            let mut object =
                Allocation::new(name.clone(), identity, storage, span).typed(&Type::foreign());
            object.is_undeclared = is_undeclared;
            self.add_lasting(object, !is_undeclared);
        }
        Place::new(
            base_address(identity, name, Vec::new(), false),
            Type::foreign(),
            span,
            name.clone(),
        )
    }

    /// What the value of an undeclared name, with the symbol `id`, is a function of.
    pub(super) fn whose_value(&mut self, slot: Slot, id: u64, span: Span) -> Vec<Term> {
        let name = self.store[slot].name.clone();
        if self.setting.is_constant || !self.is_concurrent() {
            self.globals.uniform.insert(name);
            return Vec::new();
        } else if self.globals.uniform.contains(&name) {
            return Vec::new();
        }
        let span = self.user_span(span);
        self.spmd.varying_names.entry(id).or_insert((name, span));
        if self.spmd.do_names_vary { self.instance(usize::MAX) } else { Vec::new() }
    }

    fn is_threadprivate(&self, name: &Name) -> bool {
        let lists = |decl: &Decl| match decl {
            Decl::Omp(directive) => threadprivate_names(directive).any(|listed| listed == *name),
            _ => false,
        };
        let is_qualified = |item: &Item| matches!(&item.decl, Decl::Omp(it) if self.names.text(it.span).contains("::"));
        self.names.program().openmp_items().iter().any(|item| match &item.decl {
            _ if item.namespace != *self.names.locals().context.namespace
                && !is_qualified(item) =>
            {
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
        let known = self.spmd.shared_variables.get(&key).cloned();
        let address = known.unwrap_or_else(|| {
            let mut object =
                Allocation::new(name.clone(), self.fresh_id(), Storage::Static, variable.span);
            (object.ty, object.depth) = (Some(ty.clone()), 1);
            let address = base_address(object.identity, name, Vec::new(), false);
            let slot = self.add_lasting(object, false);
            let block =
                self.frames.iter().take(1).flat_map(|f| f.variables()).map(|v| v.term()).collect();
            if let Some(version) = &mut Arc::make_mut(&mut self.store[slot].contents).version {
                version.args = block;
            }
            self.spmd.shared_variables.insert(key, address.clone());
            address
        });
        Place::new(address, ty, variable.span, name.clone())
    }

    /// Code that was not executed may have changed the globals that `may_change` accepts.
    pub fn forget_globals(&mut self, may_change: impl Fn(&Self, &Name) -> bool) {
        self.globals.is_program_start = false;
        for slot in self.globals.mutable.clone() {
            if may_change(self, &self.store[slot].name) {
                self.forget_as_input(slot);
            }
        }
    }
}

pub fn threadprivate_names(directive: &Directive) -> impl Iterator<Item = Name> {
    let listed =
        directive.clauses.iter().filter(|it| it.name == "threadprivate").flat_map(|it| &it.args);
    listed.filter_map(|arg| match &arg.expr.kind {
        ExprKind::Name(path) => Some(last_name(path)),
        _ => None,
    })
}
