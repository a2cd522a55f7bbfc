//! Host code: which functions to start from, and which calls are worth following.
//!
//! Execution starts at `main`, then at each function that leads to a region and was not reached,
//! callers first. A region is modelled in every context that reaches it.

use crate::builtins::LAUNCH_FUNCTIONS;
use crate::machine::Machine;
use crate::omp::Orphans;
use crate::operand::{Operand, Place};
use crate::overloads::Callee;
use crate::scope::{Binding, Candidate, Context, last_name};
use crate::types::{Kind, Type};
use indexmap::IndexMap;
use ldls_model::{Gap, Header, Model, Overrides, RegionKind};
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Function, Item, Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

/// Functions that lead to no region are followed only if they are this short, in tokens, and
/// this close to one that does.
const MAX_HELPER_TOKENS: u32 = 500;
const MAX_HELPER_DEPTH: usize = 4;

#[derive(Default)]
pub struct Coverage {
    /// Functions that hold a launch or directive, or call one that does.
    pub leading: FxHashSet<Span>,
    pub executed: FxHashSet<Span>,
    /// Kernels that were analysed under some launch.
    pub kernels: FxHashSet<Span>,
    /// The statements of the directives that were met.
    pub constructs: FxHashSet<Span>,
    /// The OpenMP regions that were met since the last root began, in trial runs too.
    pub regions: FxHashSet<Span>,
    /// What all the launches of each kernel have cost.
    pub effort: FxHashMap<Span, u64>,
    pub launches: FxHashMap<u64, FxHashSet<u64>>,
    /// Directives that were met outside any team.
    pub orphans: Orphans,
}

/// A function, and the item that defines it: itself or its class.
#[derive(Clone)]
struct Definition {
    item: Arc<Item>,
    function: Arc<Function>,
}

fn definitions(item: &Arc<Item>) -> Vec<Definition> {
    fn collect(decl: &Decl, found: &mut Vec<Arc<Function>>) {
        match decl {
            Decl::Function(function)
                if function.body.is_some() && !function.specifiers.is_kernel =>
            {
                found.push(function.clone())
            }
            Decl::Record(record) => record.members.iter().for_each(|member| collect(member, found)),
            _ => {}
        }
    }
    let mut found = Vec::new();
    collect(&item.decl, &mut found);
    found.into_iter().map(|function| Definition { item: item.clone(), function }).collect()
}

fn whole_function(function: &Function) -> Header {
    let name = last_name(&function.name).to_string();
    Header {
        name,
        kind: RegionKind::OmpRegion,
        span: function.span,
        name_span: function.name_span,
        launch: None,
    }
}

fn has_directive(machine: &Machine, function: &Function) -> bool {
    machine.names_in(function.span).contains("omp")
}

/// The functions that lead to a region, each with those of them that name it.
fn leading_functions(machine: &Machine) -> IndexMap<Span, (Definition, Vec<Span>)> {
    let program = machine.program;
    let mut leading: IndexMap<Span, (Definition, Vec<Span>)> = IndexMap::new();
    let indirect = LAUNCH_FUNCTIONS.iter().flat_map(|name| program.mentions(name).to_vec());
    for item in
        program.launchers().iter().chain(program.openmp_items().iter()).cloned().chain(indirect)
    {
        for definition in definitions(&item) {
            let holds_region = |function: &Function| {
                let text = machine.text(function.span).replace(' ', "");
                text.contains("<<<")
                    || text.contains("cudaLaunch")
                    || has_directive(machine, function)
            };
            if matches!(item.decl, Decl::Function(_)) || holds_region(&definition.function) {
                leading.insert(definition.function.span, (definition, Vec::new()));
            }
        }
    }
    let mut next = 0;
    while let Some((&span, (definition, _))) = leading.get_index(next) {
        let name = last_name(&definition.function.name);
        let callers = if name == "main" { Arc::default() } else { program.mentions(&name) };
        for caller in
            callers.iter().flat_map(definitions).filter(|caller| caller.function.span != span)
        {
            let body = caller.function.body.as_ref().map(|body| body.span).unwrap_or_default();
            if machine.names_in(body).contains(&name) {
                leading[next].1.push(caller.function.span);
                leading.entry(caller.function.span).or_insert((caller, Vec::new()));
            }
        }
        next += 1;
    }
    leading
}

/// Executes the host code. Returns the models of the regions reached, and which kernels were.
pub fn execute(program: &dyn Program, overrides: &Overrides) -> (Vec<Model>, FxHashSet<Span>) {
    let leading = leading_functions(&Machine::new(program, overrides));
    let mut coverage =
        Coverage { leading: leading.keys().copied().collect(), ..Coverage::default() };
    let (mut models, mut roots): (Vec<Model>, Vec<Span>) = Default::default();
    loop {
        let pending = leading.iter().filter(|(span, _)| !coverage.executed.contains(span));
        let priority = |(_, (definition, callers)): &(&Span, &(Definition, Vec<Span>))| {
            let has_pending_caller =
                callers.iter().any(|caller| !coverage.executed.contains(caller));
            (last_name(&definition.function.name) != "main", has_pending_caller)
        };
        let Some((&span, (root, _))) = pending.min_by_key(priority) else { break };
        for template_args in
            0..Machine::new(program, overrides).instantiations(&root.function).len()
        {
            let mut orphans = Orphans::None;
            loop {
                let mut machine = Machine::new(program, overrides);
                machine.coverage = std::mem::take(&mut coverage);
                machine.execute_root_guarded(root, template_args, orphans);
                coverage = std::mem::take(&mut machine.coverage);
                let met = std::mem::take(&mut coverage.orphans);
                if met > orphans && !machine.is_main {
                    orphans = met;
                    // Keep the kernels; the OpenMP regions are modelled again, inside a team.
                    machine.models.retain(|model| model.header.kind == RegionKind::CudaKernel);
                    models.append(&mut machine.models);
                    continue;
                }
                machine.models.retain(|model| !models.contains(model));
                models.append(&mut machine.models);
                break;
            }
        }
        roots.push(span);
        // A model is dropped with a run that is abandoned, and its function is then still to do.
        for region in std::mem::take(&mut coverage.regions) {
            if !models.iter().any(|model| model.header.span.contains(region)) {
                coverage.executed.retain(|function| !function.contains(region));
            }
        }
        coverage.executed.extend(&roots);
    }
    models.extend(crate::unreached::regions(program, &coverage.constructs));
    (models, coverage.kernels)
}

/// The models of a kernel that nothing is seen to launch.
pub fn unlaunched_kernel(
    program: &dyn Program,
    overrides: &Overrides,
    item: &Item,
    instantiation: usize,
) -> Option<Model> {
    let Decl::Function(function) = &item.decl else { return None };
    let mut machine = Machine::new(program, overrides);
    let candidate = Candidate { function: function.clone(), context: Context::of(item, false) };
    let template_args = machine.instantiations(function).into_iter().nth(instantiation)?;
    let callee = machine.with_template_args(&candidate, &template_args);
    machine.analyse_unlaunched(&callee);
    machine.models.pop()
}

impl Machine<'_> {
    /// The template arguments of the explicit instantiations; one empty list if there are none.
    pub fn instantiations(&mut self, function: &Function) -> Vec<Vec<Binding>> {
        let name = last_name(&function.name);
        let mentions = if function.template.is_empty() {
            Arc::default()
        } else {
            self.program.mentions(&name)
        };
        let mut found = Vec::new();
        for item in mentions.iter() {
            if let Decl::Instantiation(path) = &item.decl
                && let Some(args) = path
                    .segments
                    .last()
                    .filter(|last| last.name == name)
                    .and_then(|last| last.args.as_ref())
            {
                found.extend(self.within(&Context::of(item, false), |m| {
                    m.template_args(args, function.name_span)
                }));
            }
        }
        if found.is_empty() { vec![Vec::new()] } else { found }
    }

    /// A panic costs the launches and regions under one root, not the file.
    fn execute_root_guarded(&mut self, root: &Definition, instantiation: usize, orphans: Orphans) {
        let run = AssertUnwindSafe(|| self.execute_root(root, instantiation, orphans));
        match catch_unwind(run) {
            Ok(()) if !self.is_exhausted() => {}
            Ok(()) => self
                .give_up_on(&root.function, "the code around its regions is too large to follow"),
            Err(panic) if panic.is::<String>() || panic.is::<&str>() => {
                self.give_up_on(&root.function, "the analysis failed with an internal error")
            }
            // The database cancels stale work by unwinding.
            Err(cancellation) => resume_unwind(cancellation),
        }
    }

    /// The kernels that `function` names are analysed for any launch as well, and its OpenMP
    /// regions are not known.
    fn give_up_on(&mut self, function: &Function, reason: &str) {
        let names = self.names_in(function.span);
        for item in self.program.kernels().iter() {
            if let Decl::Function(kernel) = &item.decl
                && names.contains(&last_name(&kernel.name))
            {
                self.coverage.kernels.remove(&kernel.span);
            }
        }
        if has_directive(self, function) {
            let mut model = Model::new(whole_function(function));
            model.gaps.push(Gap { span: function.name_span, reason: reason.into() });
            self.models.push(model);
        }
    }

    fn execute_root(&mut self, root: &Definition, instantiation: usize, orphans: Orphans) {
        let function = &root.function;
        let name = last_name(&function.name);
        self.is_main = name == "main";
        self.is_program_start = self.is_main;
        let template_args =
            self.instantiations(function).into_iter().nth(instantiation).unwrap_or_default();
        let (candidate, this) = self.as_member(root);
        let callee = self.with_template_args(&candidate, &template_args);
        let args = self.unknown_arguments(&callee);
        let call =
            |m: &mut Self| drop(m.invoke(&callee, this.clone(), args.clone(), function.name_span));
        match orphans {
            Orphans::None => call(self),
            _ => self.record_region(whole_function(function), &|m, _| {
                m.call_from_team(orphans, function.name_span, &call)
            }),
        }
    }

    /// For a member function, its class's context and some object of the class.
    fn as_member(&mut self, root: &Definition) -> (Candidate, Option<Place>) {
        let (function, context) = (root.function.clone(), Context::of(&root.item, false));
        let class = match &root.item.decl {
            Decl::Record(record) => Some(record.name.clone()),
            _ => self.owner_name(&function),
        };
        let ty = class.and_then(|class| {
            self.within(&context, |m| {
                m.lookup_item(&[], &crate::scope::plain(&class), function.name_span)
            })?
        });
        let Some(Binding::Type(ty @ Type { kind: Kind::Record(id), .. })) = ty else {
            return (Candidate { function, context }, None);
        };
        let own = self
            .own_methods(id, &last_name(&function.name))
            .into_iter()
            .find(|c| c.function.span == function.span);
        let this =
            self.unknown_operand(&"this".into(), &ty, true, function.name_span).place().cloned();
        (own.unwrap_or(Candidate { function, context: self.records[id].context.clone() }), this)
    }

    pub fn with_template_args(&mut self, candidate: &Candidate, args: &[Binding]) -> Callee {
        let function = candidate.function.clone();
        let bindings = self.bind_template(&function.template, args, &candidate.context);
        let mut template_args: Vec<Binding> =
            bindings.iter().map(|binding| binding.1.clone()).collect();
        if let Some(written) =
            function.name.segments.last().and_then(|segment| segment.args.as_ref())
        {
            template_args = self.template_args(written, function.name_span);
        }
        Callee {
            defaults: function.clone(),
            function,
            context: candidate.context.with(bindings),
            template_args,
            cost: 0,
            is_ambiguous: false,
        }
    }

    pub fn unknown_arguments(&mut self, callee: &Callee) -> Vec<Operand> {
        let is_input = self.region.is_none();
        let make = |m: &mut Self| {
            let params = callee.function.params.iter().filter(|param| !param.is_pack);
            let args = params.map(|param| {
                let ty = if crate::resolve::is_auto(&param.ty) {
                    Type::foreign()
                } else {
                    m.resolve(&param.ty, param.span)
                };
                let ty = if matches!(ty.kind, Kind::Array(..) | Kind::Function) {
                    ty.decayed()
                } else {
                    ty
                };
                let arg = m.unknown_operand(&param.name, &ty, is_input, param.span);
                // Later parameters may use it as an array's extent.
                if let Operand::Value(value) = &arg {
                    m.bind(&param.name, Binding::Constant(value.clone()));
                }
                arg
            });
            args.collect()
        };
        self.within(&callee.context, make).unwrap_or_default()
    }

    pub fn is_worth_executing(&self, callee: &Callee) -> bool {
        let span = callee.function.span;
        let leads = |span: &Span| self.coverage.leading.contains(span);
        let is_lambda = last_name(&callee.function.name) == "operator()";
        let callers = self
            .stack
            .iter()
            .rev()
            .filter(|activation| !activation.is_library)
            .filter_map(|a| a.function.as_ref());
        let depth = callers.take_while(|function| !leads(&function.span)).count();
        leads(&span)
            || is_lambda
            || callee.context.is_library
            || callee.function.specifiers.is_constexpr
            || (span.end - span.start <= MAX_HELPER_TOKENS && depth < MAX_HELPER_DEPTH)
    }

    /// Undoes the regions of an abandoned run. Their launches must count as new when they recur.
    pub fn discard_models(&mut self, kept: usize) {
        if self.models.len() > kept {
            self.models.truncate(kept);
            self.coverage.launches.clear();
        }
    }

    pub fn note_executed(&mut self, function: &Function) {
        if self.trials == 0 && !self.is_exhausted() && !self.path.is_dead() {
            self.coverage.executed.insert(function.span);
        }
    }

    /// Code in another file may change any global; code that was skipped, those that it or another
    /// helper names.
    pub fn forget_what_may_change(&mut self, callee: &Callee) {
        if callee.context.is_library {
            return;
        }
        let is_external = callee.function.body.is_none();
        self.forget_globals(|m, name: &Name| {
            let is_private = |item: &Arc<Item>| matches!(&item.decl, Decl::Variable(v) if v.specifiers.is_static);
            let is_helper = |item: &Arc<Item>| definitions(item).iter().any(|d| !m.coverage.leading.contains(&d.function.span));
            match is_external {
                true => !m.program.declarations(name).iter().any(is_private),
                false => m.program.mentions(name).iter().any(is_helper),
            }
        });
    }
}
