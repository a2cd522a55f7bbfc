//! Walks the host code until every site is an entry, is proved dead, or is checked for the unknown.
//!
//! Execution starts at `main`, then at each leading function that was not reached, callers first.
//! A function that may also be entered in a way that was not seen is executed again as a root, and
//! such a kernel is given an unknown launch.

use super::account::{Account, Fate};
use super::leading::{Definition, holds_region, leading_functions};
use super::parts::{Part, Seeds};
use super::roots::{evaluator_for, execute_root, is_main};
use super::sites::{Site, Subject, find_sites};
use super::state::Host;
use super::trace::{Event, Trace};
use crate::eval::{Evaluator, Sink};
use crate::region::{Configuration, Entry, RegionDriver};
use crate::sema::{Candidate, Context, Names, last_name};
use ldls_model::{Model, Overrides};
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Expr, ExprKind, Item, Name, Span};
use ldls_syntax::walk::Node;
use rustc_hash::FxHashSet;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

/// One region under one launch or calling context.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Work {
    Kernel(Arc<Entry>),
    /// An OpenMP region is lowered where the host reaches it, as the host goes on from what it wrote.
    Lowered(Arc<Model>),
}

/// Why a function becomes a root.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reason {
    Main,
    Unreached,
    /// It is named by a function that is yet to be executed.
    Awaiting,
    /// It was reached, and other calls than those may exist.
    OtherCalls,
    /// Its callers here skip a site, which those in other files need not.
    DeadSite,
}

struct Walk<'a> {
    program: &'a dyn Program,
    host: Rc<Host<'a>>,
    /// No `main` leads to a region.
    is_library: bool,
    kernels: BTreeSet<Name>,
    sites: Vec<Site>,
    account: Account,
    roots: FxHashSet<Span>,
}

/// With a `part`, only the regions of its chunks. See [`super::parts`].
pub fn walk_host(program: &dyn Program, overrides: &Overrides, part: Option<&Part>) -> Vec<Work> {
    let seeds = Seeds::of(program, part);
    let names = Names::new(program);
    let mut leading = leading_functions(&names, &seeds.with_regions, &[]);
    if let Some(part) = part.filter(|it| it.is_alone) {
        leading.retain(|span, _| part.has(span.chunk));
    }
    let is_library =
        part.map_or(!leading.values().any(|it| is_main(&it.0.function)), |it| it.is_library);
    let definitions = kernel_definitions(program, &seeds);
    let kernels = definitions.iter().map(|it| last_name(&it.function.name)).collect();
    let functions = leading
        .values()
        .filter(|it| !is_main(&it.0.function))
        .map(|it| last_name(&it.0.function.name));
    let sites = find_sites(&names, &seeds.with_regions, &kernels, &functions.collect());

    let mut trace = Trace::default();
    trace.watched.extend(leading.keys());
    for site in &sites {
        let enclosures = site.enclosures.iter().flat_map(|it| [Some(it.function), it.made_in]);
        trace.watched.extend(enclosures.chain([site.statement]).flatten());
    }
    let host = Rc::new(Host::new(overrides, leading, trace));
    let mut walk = Walk {
        program,
        host,
        is_library,
        kernels,
        sites,
        account: Account::default(),
        roots: FxHashSet::default(),
    };
    while let Some((reason, root)) = walk.next_root() {
        walk.execute(&root, reason);
    }
    walk.finish(definitions)
}

/// The unit's own, and those of other files that it launches.
fn kernel_definitions(program: &dyn Program, seeds: &Seeds) -> Vec<Candidate> {
    let kernel = |item: &Arc<Item>| match &item.decl {
        Decl::Function(function) if function.specifiers.is_kernel => {
            Some(Candidate { function: function.clone(), context: Context::of(item, false) })
        }
        _ => None,
    };
    let mut kernels: Vec<_> = seeds.kernels.iter().filter_map(kernel).collect();
    let mut ev =
        Evaluator::new(program, Rc::new(RefCell::new(Trace::default())), Rc::new(RegionDriver));
    let nodes = seeds
        .with_regions
        .iter()
        .flat_map(|it| Node::of_decl(&it.decl))
        .flat_map(Node::descendants);
    let launched = nodes.filter_map(|node| match node {
        Node::Expr(Expr { kind: ExprKind::Launch { kernel, .. }, .. })
            if let ExprKind::Name(path) = &kernel.kind =>
        {
            Some(last_name(path))
        }
        _ => None,
    });
    for name in launched.collect::<BTreeSet<_>>() {
        let declared: Vec<_> = program.declarations(&name).iter().filter_map(kernel).collect();
        if declared.iter().all(|it| it.function.body.is_none()) {
            kernels
                .extend(declared.iter().filter_map(|it| ev.sema().definition_elsewhere(it, &[])));
        }
    }
    kernels
}

impl Walk<'_> {
    fn is_executed(&self, function: &Span) -> bool {
        self.roots.contains(function) || self.account.completed.contains(function)
    }

    fn next_root(&self) -> Option<(Reason, Definition)> {
        let unreached = self.host.leading.iter().filter(|it| !self.is_executed(it.0));
        let unreached = unreached.map(|(_, (definition, callers))| match () {
            _ if is_main(&definition.function) => (Reason::Main, definition),
            _ if callers.iter().all(|caller| self.is_executed(caller)) => {
                (Reason::Unreached, definition)
            }
            _ => (Reason::Awaiting, definition),
        });
        let (reason, root) = unreached.min_by_key(|it| it.0).or_else(|| self.root_to_revisit())?;
        Some((reason, root.clone()))
    }

    fn root_to_revisit(&self) -> Option<(Reason, &Definition)> {
        let open = self.account.open_names(&self.sites, &self.kernels);
        let dead = self.sites.iter().filter(|site| self.account.fate(site) == Fate::Dead);
        let with_dead_site: FxHashSet<Span> =
            dead.filter_map(|site| Some(site.enclosures.first()?.function)).collect();
        let mut reached = self.host.leading.iter().filter(|it| !self.roots.contains(it.0));
        reached.find_map(|(span, (definition, _))| {
            let function = &definition.function;
            let is_public = !function.specifiers.is_static && function.template.is_empty();
            let has_only_constants = self.host.has_general_call.borrow().get(span) == Some(&false);
            match () {
                _ if open.contains(&last_name(&function.name))
                    || self.account.escaped.contains(span) =>
                {
                    Some(Reason::OtherCalls)
                }
                _ if is_public
                    && self.is_library
                    && has_only_constants
                    && holds_region(function) =>
                {
                    Some(Reason::OtherCalls)
                }
                _ => (is_public && with_dead_site.contains(span)).then_some(Reason::DeadSite),
            }
            .map(|reason| (reason, definition))
        })
    }

    fn execute(&mut self, root: &Definition, reason: Reason) {
        let start = self.host.trace.borrow().position();
        execute_root(self.program, &self.host, root);
        self.roots.insert(root.function.span);
        let events = &mut self.host.trace.borrow_mut().events;
        let mut new = events.split_off(start);
        self.account.add(&new);
        if reason == Reason::DeadSite {
            let known: FxHashSet<Span> = events.iter().flat_map(code_of).collect();
            new.retain(|event| code_of(event).iter().any(|span| !known.contains(span)));
        }
        new.iter_mut().filter(|_| reason >= Reason::OtherCalls).for_each(suppose);
        events.append(&mut new);
    }

    fn finish(self, kernels: Vec<Candidate>) -> Vec<Work> {
        let mut work = Vec::new();
        for event in std::mem::take(&mut self.host.trace.borrow_mut().events) {
            match event {
                Event::Launch { entry, .. } => {
                    work.extend(entry.map(|entry| Work::Kernel(entry.into())))
                }
                Event::Region(model) => work.push(Work::Lowered(model.into())),
                Event::Count { .. }
                | Event::Step(..)
                | Event::Gap(_)
                | Event::Reached(_)
                | Event::Completed(_)
                | Event::Escaped(_) => {}
            }
        }
        for site in self.sites.iter().filter(|site| self.account.fate(site) == Fate::Open) {
            if let Subject::Construct(header) = &site.subject {
                work.push(Work::Lowered(
                    Model::unknown((**header).clone(), self.account.cause(site)).into(),
                ));
            }
        }
        let open = self.account.open_names(&self.sites, &self.kernels);
        for kernel in kernels {
            let (name, span) = (last_name(&kernel.function.name), kernel.function.span);
            let is_entered =
                |it: &Work| matches!(it, Work::Kernel(entry) if entry.header.span == span);
            // With `--kernel`, a launch that is not asked for has no entry.
            let is_launched = self.account.launched.contains(&span)
                && (self.host.overrides.kernel.is_some() || work.iter().any(is_entered));
            if !is_launched || open.contains(&name) || self.account.escaped.contains(&span) {
                work.extend(self.unknown_launches(&kernel, is_launched));
            }
        }
        work
    }

    /// One for each explicit instance.
    fn unknown_launches(&self, kernel: &Candidate, is_supposed: bool) -> Vec<Work> {
        let name = last_name(&kernel.function.name);
        let is_its_instance = |wanted: &String| {
            wanted.split('<').next().and_then(|it| it.rsplit("::").next()).map(str::trim)
                == Some(&name)
        };
        let is_asked_for =
            !is_supposed && self.host.overrides.kernel.as_ref().is_some_and(is_its_instance);
        let launch = |instance| {
            self.host.trace.borrow_mut().assumptions.clear();
            let mut ev = evaluator_for(self.program, &self.host);
            let template_args =
                ev.sema().instantiations(&kernel.function).into_iter().nth(instance)?;
            let callee = ev.sema().with_template_args(kernel, &template_args);
            let (args, configuration) = (
                ev.unknown_arguments(&callee),
                Configuration { is_supposed, ..Configuration::default() },
            );
            let entry = Entry {
                assumptions: self.host.assumptions(),
                ..Entry::new(&ev, &callee, configuration, args)
            };
            (is_asked_for || self.host.wants(&callee, &entry.header.name))
                .then(|| Work::Kernel(entry.into()))
        };
        (0..evaluator_for(self.program, &self.host).sema().instantiations(&kernel.function).len())
            .filter_map(launch)
            .collect()
    }
}

/// A launch's site, or a region and its accesses: another caller may give a region other code to run.
fn code_of(event: &Event) -> Vec<Span> {
    match event {
        Event::Launch { site, .. } => vec![*site],
        Event::Region(model) => {
            model.accesses.iter().map(|it| it.point.span).chain([model.header.span]).collect()
        }
        Event::Count { .. }
        | Event::Step(..)
        | Event::Gap(_)
        | Event::Reached(_)
        | Event::Completed(_)
        | Event::Escaped(_) => Vec::new(),
    }
}

/// No code in sight need make this call, so a race under it is not certain.
fn suppose(event: &mut Event) {
    match event {
        Event::Launch { entry: Some(entry), .. } => entry.configuration.is_supposed = true,
        Event::Region(model) => {
            model.accesses.iter_mut().for_each(|access| access.is_uncertain = true)
        }
        _ => {}
    }
}
