//! Definitions in the project's other files.

use super::binding::{Binding, Candidate, Context, last_name, named_only};
use super::methods::is_for_one_instance;
use super::namespaces::home;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, RecordId, Type};
use ldls_syntax::ast::{Decl, Function, Name, Stmt, StmtKind};
use ldls_syntax::symbol_name;
use std::sync::Arc;

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    /// The one function of another file that the prototype declares. The prototype of a template
    /// comes with its arguments, which its context binds.
    pub fn definition_elsewhere(
        &mut self,
        prototype: &Candidate,
        template_args: &[Binding],
    ) -> Option<Candidate> {
        let Candidate { function, context } = prototype;
        let is_private = function.specifiers.is_static && context.class.is_none();
        if context.is_library || is_private || function.template.len() != template_args.len() {
            return None;
        }
        let (name, signature) = (last_name(&function.name), self.signature(prototype));
        let class = context.class.map(|id| self.names().records[id].name.clone());
        let wanted: Vec<Name> = named_only(context.namespace.iter().chain(&class));
        let files = self
            .names()
            .program_of(&context.file)
            .definers(&symbol_name(class.as_deref(), &name), function.name_span);
        let mut found = Vec::new();
        for file in files.into_iter().take(MAX_DEFINERS).map(Some) {
            let items = self.names().program_of(&file).declarations(&name);
            for item in items.iter() {
                let Decl::Function(other) = &item.decl else { continue };
                // `using namespace` may stand for the outer namespaces of a member's class.
                let is_here = if class.is_some() {
                    wanted.ends_with(&home(item)) && !home(item).is_empty()
                } else {
                    home(item) == wanted
                };
                let is_public =
                    !other.specifiers.is_static && !item.namespace.iter().any(|it| it.is_empty());
                let is_new = found.iter().all(|it: &Candidate| it.function.span != other.span);
                let function = with_default_body(other);
                let context = Context { file: file.clone(), ..context.clone() };
                if is_here
                    && is_public
                    && is_new
                    && function.body.is_some()
                    && let Some(it) = self.instance(Candidate { function, context }, template_args)
                    && self.has_signature(&it, &signature)
                {
                    found.push(it);
                }
            }
        }
        if found.iter().any(|it| is_for_one_instance(&it.function)) {
            found.retain(|it| is_for_one_instance(&it.function));
        }
        found.pop().filter(|_| found.is_empty())
    }

    /// A definition for the context's class and these template arguments, if it can be one.
    fn instance(&mut self, mut definition: Candidate, args: &[Binding]) -> Option<Candidate> {
        let is_instance = |id: &RecordId| !self.names().records[*id].template_args.is_empty();
        if let Some(id) = definition.context.class.filter(is_instance) {
            let Candidate { function, context } = self.as_method_of(id, &definition.function)?;
            let context = Context { file: definition.context.file, ..context };
            definition = Candidate { function, context };
        }
        let Candidate { function, context } = definition;
        if is_for_one_instance(&function) {
            let pattern = function.name.segments.last()?.args.as_deref().unwrap_or_default();
            self.match_specialisation(&[], pattern, args, &context)?;
            return Some(Candidate { function, context });
        }
        let names = function.template.iter().map(|param| param.name.clone());
        let context = context.with(names.zip(args.iter().cloned()).collect());
        (function.template.len() == args.len()).then_some(Candidate { function, context })
    }

    /// Where a class is only declared, it is known by its name alone. The handles of a C interface
    /// stay opaque: their error paths lead through a whole library and use up a region's budget.
    fn has_signature(&mut self, definition: &Candidate, wanted: &(Vec<Type>, bool)) -> bool {
        let (params, is_const) = self.signature(definition);
        let is_c_like =
            definition.context.class.is_none() && definition.context.namespace.is_empty();
        let is_same = |(mut own, mut wanted): (Type, Type)| loop {
            match (&own.kind, &wanted.kind) {
                _ if own.is_const != wanted.is_const => return false,
                (Kind::Pointer(a), Kind::Pointer(b)) | (Kind::Reference(a), Kind::Reference(b)) => {
                    (own, wanted) = (Type::clone(a), Type::clone(b))
                }
                (Kind::Record(id), Kind::Foreign(name)) => {
                    return !is_c_like && self.names().records[*id].name == *name;
                }
                _ => return own == wanted,
            }
        };
        (params.len(), is_const) == (wanted.0.len(), wanted.1)
            && params.into_iter().zip(wanted.0.iter().cloned()).all(is_same)
    }

    /// What tells a function from its overloads.
    pub fn signature(&mut self, Candidate { function, context }: &Candidate) -> (Vec<Type>, bool) {
        let resolve = |sema: &mut Sema<E>| {
            let types = function
                .params
                .iter()
                .map(|it| sema.unevaluated(|sema| sema.resolve(&it.ty, it.span)).decayed());
            types.map(|it| it.unqualified()).collect()
        };
        (self.within(context, resolve).unwrap_or_default(), function.is_const)
    }
}

/// `= default` gives a constructor with no parameters, or a destructor, an empty body.
fn with_default_body(function: &Arc<Function>) -> Arc<Function> {
    if !function.specifiers.is_defaulted || !function.params.is_empty() {
        return function.clone();
    }
    let body = Some(Stmt { kind: StmtKind::Empty, span: function.span });
    Arc::new(Function { body, ..Function::clone(function) })
}

/// A name that more files define is one that each has for itself.
const MAX_DEFINERS: usize = 4;
