//! What has been learnt about the program's names, and which are in scope.

use super::binding::{Binding, Bindings, Candidate, Context, Overloads, last_name};
use super::prelude::{is_in_prelude, prelude};
use super::records::{Layout, Record, Records};
use super::types::{RecordId, Type};
use super::value::Place;
use indexmap::IndexSet;
use ldls_model::Term;
use ldls_syntax::Program;
use ldls_syntax::ast::{self, Alias, Decl, Expr, Function, Item, Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

/// The names of one call in progress.
#[derive(Default)]
pub struct Locals {
    pub context: Context,
    pub bindings: Bindings,
    pub this: Option<Place>,
}

/// For naming an instance to the compiler: how the source wrote what unread headers declare.
#[derive(Default)]
pub struct Spellings {
    pub qualified: FxHashMap<Name, String>,
    pub constants: FxHashMap<Term, Name>,
    pub has_torch_half: bool,
}

/// The unit that is checked, or another file of its project.
pub struct Source<'a> {
    root: &'a dyn Program,
    linked: Option<Rc<dyn Program + 'a>>,
}

impl<'a> Deref for Source<'a> {
    type Target = dyn Program + 'a;
    fn deref(&self) -> &Self::Target {
        self.linked.as_deref().unwrap_or(self.root)
    }
}

pub struct Names<'a> {
    root: &'a dyn Program,
    /// The other files whose code has been entered.
    pub linked: IndexSet<Arc<std::path::Path>>,
    pub records: Records,
    /// The functions whose address was taken, by its identity.
    pub functions: FxHashMap<u64, Arc<Overloads>>,
    pub spellings: Spellings,
    /// `sizeof` was taken of a type whose layout only the compiler knows.
    pub has_guessed_a_size: bool,
    /// The aliases that are being resolved, each with its class. None is in sight from its own type.
    pub(super) open_aliases: Vec<(Arc<Alias>, Option<RecordId>)>,
    pub(super) variants: FxHashMap<u64, Binding>,
    /// Whether the name being looked up stands where a type must.
    pub(super) wants_type: bool,
    outer: Vec<Locals>,
    locals: Locals,
}

pub fn declares(decl: &Decl, name: &Name) -> bool {
    match decl {
        Decl::Function(function) => last_name(&function.name) == *name,
        Decl::Variable(variable) => variable.name == *name && variable.specifiers.is_static,
        Decl::Record(record) => record.name == *name,
        Decl::Alias(alias) => alias.name == *name,
        Decl::Enum(decl) => {
            decl.name == *name || decl.variants.iter().any(|variant| variant.0 == *name)
        }
        _ => false,
    }
}

impl<'a> Names<'a> {
    pub fn new(program: &'a dyn Program) -> Self {
        let (records, functions, spellings, variants, outer, locals) = Default::default();
        Names {
            root: program,
            linked: IndexSet::new(),
            records,
            functions,
            spellings,
            variants,
            has_guessed_a_size: false,
            open_aliases: Vec::new(),
            wants_type: false,
            outer,
            locals,
        }
    }

    /// The unit in which names are looked up here.
    pub fn program(&self) -> Source<'a> {
        self.program_of(&self.locals.context.file)
    }

    pub fn program_of(&self, file: &Option<Arc<std::path::Path>>) -> Source<'a> {
        Source { root: self.root, linked: file.as_ref().and_then(|file| self.root.linked(file)) }
    }

    /// The lanes of a wavefront, if the unit is built for an AMD GPU.
    pub fn wavefront(&self) -> Option<u32> {
        self.root.dialect().gpu.map(|gpu| gpu.lanes())
    }

    pub fn warp_size(&self) -> i128 {
        self.wavefront().unwrap_or(32).into()
    }

    pub fn locals(&self) -> &Locals {
        &self.locals
    }

    pub fn locals_mut(&mut self) -> &mut Locals {
        &mut self.locals
    }

    pub fn is_in_library(&self) -> bool {
        self.locals.context.is_library
    }

    pub fn enter(&mut self, context: &Context) {
        self.linked.extend(context.file.clone());
        let inner =
            Locals { context: context.clone(), bindings: Vec::new(), this: context.this.clone() };
        self.outer.push(std::mem::replace(&mut self.locals, inner));
    }

    pub fn leave(&mut self) {
        self.locals = self.outer.pop().unwrap_or_default();
    }

    pub fn bind(&mut self, name: &Name, binding: Binding) {
        self.locals.bindings.push((name.clone(), binding));
    }

    /// The present context, with everything that is in scope.
    pub fn here(&self) -> Context {
        Context {
            this: self.locals.this.clone(),
            ..self.locals.context.with(self.locals.bindings.clone())
        }
    }

    pub fn text(&self, span: Span) -> Name {
        if is_in_prelude(span.chunk) {
            return prelude().text(span);
        }
        let others =
            self.linked.iter().filter_map(|file| self.root.linked(file)).map(|it| it.text(span));
        std::iter::once(self.root.text(span))
            .chain(others)
            .find(|it| !it.is_empty())
            .unwrap_or_default()
    }

    /// A closure keeps its captures in its context. Its objects hold only those that it may change.
    pub fn closure_type(&mut self, body: Candidate, layout: Layout) -> Type {
        let (closure, layout) = (Some(body), Some(Arc::new(layout)));
        self.records.add(Record {
            closure,
            layout,
            ..Record::new(Name::default(), Context::default())
        })
    }

    /// The class of a member function that is defined outside it.
    pub fn owner_name(&self, function: &Function) -> Option<Name> {
        let (_, owners) = function.name.segments.split_last()?;
        let is_class = |item: &Arc<Item>| matches!(item.decl, Decl::Record(_));
        let mut declared = owners.iter().map(|it| self.program().declarations(&it.name));
        declared.any(|it| it.iter().any(is_class)).then(|| owners[owners.len() - 1].name.clone())
    }

    /// A closure's body, as a function to call.
    pub fn closure_body(&self, ty: &Type) -> Option<Overloads> {
        let body = self.records[ty.record()?].closure.clone()?;
        let this = body.context.this.clone();
        Some(Overloads { name: "lambda".into(), candidates: vec![body], template_args: None, this })
    }

    /// The identifiers in a piece of source.
    pub fn names_in(&self, span: Span) -> FxHashSet<Name> {
        let text = self.text(span);
        text.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == '$'))
            .map(Name::from)
            .collect()
    }

    /// The local variables in scope that have one of `names`, with the depth of their declaration.
    pub fn visible_variables(&self, names: &FxHashSet<Name>) -> Vec<(Name, Place, usize)> {
        let locals = &self.locals;
        let mut seen = FxHashSet::default();
        let bindings = locals.context.bindings.iter().chain(&locals.bindings).rev();
        let visible =
            bindings.filter(|(name, _)| names.contains(name) && seen.insert(name.clone()));
        let variables = visible.filter_map(|(name, binding)| match binding {
            Binding::Variable { place, depth } => Some((name.clone(), place.clone(), *depth)),
            _ => None,
        });
        variables.collect()
    }

    /// For each position in the packs that `pattern` names, their members. `None` if it names none.
    pub fn expansions(&self, pattern: &Expr) -> Option<Vec<Bindings>> {
        let (names, visible) = (self.names_in(pattern.span), self.here().bindings);
        let packs = visible.iter().filter_map(|(name, binding)| match binding {
            Binding::Pack(members) if names.contains(name) => Some((name, members)),
            _ => None,
        });
        let at = |index: usize| {
            let member = |members: &[Binding]| {
                members.get(index).cloned().unwrap_or(Binding::Type(Type::foreign()))
            };
            packs.clone().map(|(name, members)| (name.clone(), member(members))).collect()
        };
        Some((0..packs.clone().map(|pack| pack.1.len()).max()?).map(at).collect())
    }

    /// Whether `declare variant` may put another function in the place of one of these.
    pub fn has_variants(&self, set: &Overloads) -> bool {
        let defined = set.candidates.iter().filter(|it| it.function.body.is_some()).count();
        self.program().mentions("variant").iter().any(|item| match &item.decl {
            Decl::Omp(directive) if directive.words == ["declare", "variant"] => {
                set.candidates.iter().any(|it| it.function.span.chunk == directive.span.chunk)
            }
            Decl::Omp(directive) => {
                directive.words == ["begin", "declare", "variant"] && defined > 1
            }
            _ => false,
        })
    }

    pub(super) fn is_open_alias(&self, decl: &Decl, class: Option<RecordId>) -> bool {
        let is_it =
            |alias| self.open_aliases.iter().any(|it| Arc::ptr_eq(&it.0, alias) && it.1 == class);
        matches!(decl, Decl::Alias(alias) if alias.template.is_empty() && is_it(alias))
    }

    /// Whether the unit has a variable that any device function could change.
    pub fn has_device_variables(&self) -> bool {
        let is_mutable = |item: &Arc<Item>| matches!(&item.decl, Decl::Variable(it) if (it.specifiers.is_device || it.specifiers.is_shared) && !it.specifiers.is_constant && !it.specifiers.is_constexpr && !is_const(&it.ty));
        ["__device__", "__shared__"]
            .iter()
            .any(|word| self.program().mentions(word).iter().any(is_mutable))
    }
}

pub fn is_const(ty: &ast::Type) -> bool {
    match ty {
        ast::Type::Array(element, _) => is_const(element),
        other => matches!(other, ast::Type::Const(_)),
    }
}
