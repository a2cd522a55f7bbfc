//! A launch as the host makes it, and which launches are worth analysing.

use super::queueing::{queue_launch, queue_unseen};
use super::resources::outside_stream;
use super::state::Host;
use super::summary::Summary;
use super::trace::Event;
use crate::digest::digest;
use crate::eval::{Evaluator, LEVELS, holds_address, variables_of};
use crate::region::{Configuration, Entry, kernel_header};
use crate::sema::{Binding, Callee, Kind, Operand, Place, Type, keys, last_name};
use ldls_model::{
    Assumption, Atom, AtomKind, Cond, GapKind, Header, Model, Role, Substitution, Term,
};
use ldls_syntax::ast::{Name, Span};
use std::collections::BTreeSet;

/// Past this many launches, the grid and the scalars are left open. As many more are analysed so.
const MAX_LAUNCHES: usize = 12;
/// A block size that is one of at most this many constants is analysed for each.
const MAX_BLOCK_SIZES: usize = 8;

/// The values of a choice among constants, such as an entry of a table.
fn constants(choice: &Atom) -> Option<BTreeSet<i128>> {
    let (mut values, mut pending) = (BTreeSet::new(), vec![choice.term()]);
    for _ in 0..4 * MAX_BLOCK_SIZES {
        let Some(term) = pending.pop() else { break };
        match term.as_atom().map(Atom::kind) {
            Some(AtomKind::Select(_, a, b)) => pending.extend([a.clone(), b.clone()]),
            _ => drop(values.insert(term.as_int()?)),
        }
    }
    (pending.is_empty() && values.len() <= MAX_BLOCK_SIZES).then_some(values)
}

/// What stands between `<<<` and `>>>`, and the launch's attributes.
#[derive(Default)]
pub struct Setup {
    /// The grid, the block and the shared bytes.
    pub sizes: Vec<Operand>,
    pub stream: Option<Operand>,
    pub cluster: Option<Operand>,
    pub is_dependent: bool,
}

impl Setup {
    pub fn of(config: &[Operand]) -> Setup {
        let sizes = config.iter().take(3).cloned().collect();
        Setup { sizes, stream: config.get(3).cloned(), ..Setup::default() }
    }
}

struct Launching<'l> {
    host: &'l Host<'l>,
    callee: &'l Callee,
    site: Span,
    assumptions: &'l [Assumption],
}

impl Launching<'_> {
    fn enter(&self, ev: &Evaluator, configuration: Configuration, args: Vec<Operand>) {
        let entry = Entry {
            assumptions: self.assumptions.into(),
            ..Entry::new(ev, self.callee, configuration, args)
        };
        let launch = Event::Launch {
            kernel: self.callee.function.span,
            site: self.site,
            entry: Some(Box::new(entry)),
        };
        self.host.trace.borrow_mut().push(launch);
    }
}

pub fn launch(
    ev: &mut Evaluator,
    host: &Host,
    kernel: Operand,
    setup: &Setup,
    args: &[Operand],
    span: Span,
) {
    let pointer = ev.rvalue(kernel).term;
    for (when, set) in ev.pointed_functions(&pointer) {
        ev.when(&when, |ev| match set.and_then(|set| ev.sema().choose(&set, args)) {
            Some(callee) => launch_callee(ev, host, &callee, setup, args.to_vec(), span),
            None => launch_unknown(ev, host, args, span),
        });
    }
}

pub fn launch_unknown(ev: &mut Evaluator, host: &Host, args: &[Operand], span: Span) {
    queue_unseen(ev, host, span);
    ev.gap(span, GapKind::UnknownKernel);
    forget_what_it_writes(ev, args);
}

fn forget_what_it_writes(ev: &mut Evaluator, args: &[Operand]) {
    let values = scalars_of(ev, args);
    let written = ev.globals.on_device.iter().filter(|it| it.1).map(|it| it.0).collect();
    for slot in ev.reachable(written, &values) {
        let contents = &ev.store[slot].contents;
        match contents.version.as_ref().is_some_and(|it| it.is_input) && contents.cells.is_empty() {
            _ if ev.globals.on_device.contains(&(slot, false)) || ev.is_immutable(slot) => {}
            true => ev.forget_as_input(slot),
            false => ev.forget(slot),
        }
    }
}

pub fn launch_callee(
    ev: &mut Evaluator,
    host: &Host,
    callee: &Callee,
    setup: &Setup,
    args: Vec<Operand>,
    span: Span,
) {
    let linked = ev.linked(callee);
    let callee = linked.as_ref().unwrap_or(callee);
    let by_value = |(index, arg): (usize, Operand)| {
        let param = callee.function.params.get(index).filter(|_| matches!(arg, Operand::List(..)));
        match param
            .and_then(|param| ev.within(&callee.context, |ev| ev.sema().resolve(&param.ty, span)))
        {
            Some(ty) => ev.cast(arg, &ty.decayed(), span),
            None if arg.object().is_some() => arg,
            None => ev.rvalue(arg).into(),
        }
    };
    let mut args: Vec<Operand> = args.into_iter().enumerate().map(by_value).collect();
    if callee.is_ambiguous {
        ev.gap(span, GapKind::Overload(last_name(&callee.function.name)));
    }
    host.trace.borrow_mut().push(Event::Launch {
        kernel: callee.function.span,
        site: span,
        entry: None,
    });
    let [grid, block] =
        [0, 1].map(|index| setup.sizes.get(index).map(|size| dim3(ev, size.clone(), span)));
    let shared = setup.sizes.get(2).map_or(Term::zero(), |bytes| ev.rvalue(bytes.clone()).term);
    let is_open = [&block, &grid]
        .map(|sizes| sizes.as_ref().map_or([false; 3], |sizes| open_axes(ev, sizes)));
    let mut configuration = Configuration {
        sizes: [block, grid],
        is_open,
        cluster: setup.cluster.as_ref().and_then(|sizes| {
            let [x, y, z] = dim3(ev, sizes.clone(), span).map(|size| size.as_int());
            Some([x?, y?, z?])
        }),
        is_supposed: ev.setting.is_supposed,
        ..Configuration::default()
    };
    if host.resources.is_some() {
        let entry = Entry::new(ev, callee, configuration, args.clone());
        queue_launch(ev, host, entry, setup.stream.as_ref(), setup.is_dependent, span);
        return forget_what_it_writes(ev, &args);
    }
    let mut assumptions = host.assumptions();
    assumptions.extend(setup.stream.as_ref().and_then(|it| outside_stream(ev, it)));
    let is_wanted = host.wants(callee, &kernel_header(ev, callee).name);
    if is_wanted && !ev.is_trial() && callee.function.body.is_some() && !ev.facts.all().is_false() {
        let summary = summarise(ev, callee, &mut configuration, &mut args);
        let sizes = configuration.sizes[0].iter().flatten();
        let mut factors = sizes.flat_map(|size| size.parts()).flat_map(|part| part.0.iter());
        let choice = factors.find_map(|atom| Some((atom, constants(atom)?)));
        let cases: Vec<_> = match choice {
            Some((atom, values)) => values
                .into_iter()
                .map(Term::int)
                .map(|value| (Cond::equal(&atom.term(), &value), Substitution::one(atom, value)))
                .collect(),
            None => vec![(Cond::always(), Substitution::new([]))],
        };
        for (when, mut case) in cases {
            if case.cond(&ev.path.guard().and(&ev.facts.all())).is_false() {
                continue;
            }
            let (mut configuration, mut args) = (configuration.clone(), args.clone());
            let shared = case.term(&shared).as_int().and_then(|it| it.try_into().ok());
            configuration.shared_bytes =
                shared.filter(|&it| it == 0 || !ev.names.has_guessed_a_size);
            let scalars = args.iter_mut().filter_map(|arg| match arg {
                Operand::Value(value) => Some(&mut value.term),
                _ => None,
            });
            let sizes = configuration.sizes.iter_mut().flatten().flatten();
            sizes.chain(scalars).for_each(|term| *term = case.term(term));
            ev.when(&when, |ev| {
                enter_if_new(
                    ev,
                    &Launching { host, callee, site: span, assumptions: &assumptions },
                    configuration,
                    args,
                    &summary,
                )
            });
        }
    }
    forget_what_it_writes(ev, &args);
}

/// Which sizes came in a `dim3` from outside: as an argument, or read from memory.
fn open_axes(ev: &Evaluator, sizes: &[Term; 3]) -> [bool; 3] {
    let source =
        |size: &Term| size.as_atom()?.symbol().filter(|it| it.role == Role::Input).map(|it| it.id);
    let is_read = source(&sizes[0]).is_some()
        && sizes[0] != sizes[1]
        && sizes.iter().all(|it| source(it) == source(&sizes[0]));
    sizes.each_ref().map(|size| is_read || ev.globals.open_sizes.contains(size))
}

fn scalars_of(ev: &mut Evaluator, args: &[Operand]) -> Vec<Term> {
    let mut values = Vec::new();
    for arg in args {
        match arg {
            Operand::Place(place) => {
                let leaves = ev.sema().leaves(&place.ty).into_iter();
                values.extend(leaves.map(|(offset, ty)| ev.peek(&place.part(offset, ty))));
            }
            other => values.push(ev.rvalue(other.clone()).term),
        }
    }
    values
}

fn enter_if_new(
    ev: &mut Evaluator,
    launching: &Launching,
    configuration: Configuration,
    args: Vec<Operand>,
    summary: &Summary,
) {
    let (values, callee) = (scalars_of(ev, &args), launching.callee);
    let instance = digest((callee.function.span, keys(&callee.template_args)));
    let is_concrete = values
        .iter()
        .chain(configuration.sizes.iter().flatten().flatten())
        .all(|term| summary.is_detached(term) || holds_address(term) && !term.has(Role::Counter));
    let guard = (!is_concrete).then(|| ev.path.guard());
    let launch = digest((&configuration, &values, guard, known_memory(ev, &values)));
    let count = launching.host.trace.borrow_mut().count(instance, launch);
    match count {
        Some(..=MAX_LAUNCHES) => launching.enter(ev, configuration, args),
        Some(_) => enter_generalised(ev, launching, instance, configuration, args),
        None => {}
    }
}

/// What the host has stored where a kernel with these arguments can read it.
fn known_memory(ev: &mut Evaluator, args: &[Term]) -> Vec<(i64, Term)> {
    let slots = ev.reachable(ev.globals.on_device.iter().map(|it| it.0).collect(), args);
    let cells = slots.into_iter().flat_map(|slot| &ev.store[slot].contents.cells);
    cells.map(|(at, cell)| (*at, cell.value.clone())).collect()
}

/// Keeps of a launch only a constant block size, and the memory that it is given.
fn enter_generalised(
    ev: &mut Evaluator,
    launching: &Launching,
    instance: u64,
    given: Configuration,
    mut args: Vec<Operand>,
) {
    let [block, _] = given.sizes;
    let block = block.filter(|sizes| sizes.iter().all(|size| size.as_int().is_some()));
    let configuration = Configuration {
        sizes: [block, None],
        is_generalised: true,
        is_supposed: given.is_supposed,
        ..Configuration::default()
    };
    let is_scalar = |arg: &Operand| matches!(arg, Operand::Value(value) if !value.ty.is_pointer());
    let kept: Vec<Operand> = args.iter().filter(|arg| !is_scalar(arg)).cloned().collect();
    let kept = scalars_of(ev, &kept);
    let launch = digest((&configuration, &kept, known_memory(ev, &kept)));
    for (arg, open) in args.iter_mut().zip(ev.unknown_arguments(launching.callee)) {
        if is_scalar(arg) {
            *arg = open;
        }
    }
    let count = launching.host.trace.borrow_mut().count(digest(("generalised", instance)), launch);
    match count {
        Some(..=MAX_LAUNCHES) => launching.enter(ev, configuration, args),
        Some(count) if count == MAX_LAUNCHES + 1 => {
            let model = Model::unknown(
                Header { launch: None, ..kernel_header(ev, launching.callee) },
                GapKind::TooManyLaunches,
            );
            launching.host.trace.borrow_mut().push(Event::Region(Box::new(model)));
        }
        _ => {}
    }
}

/// Simplifies a launch's sizes and integer arguments.
fn summarise(
    ev: &Evaluator,
    callee: &Callee,
    configuration: &mut Configuration,
    args: &mut [Operand],
) -> Summary {
    let sizes = configuration.sizes.iter_mut().zip(LEVELS).flat_map(|(sizes, level)| {
        sizes.iter_mut().flatten().map(move |size| (Name::from(variables_of(level)[0]), size))
    });
    let scalars =
        args.iter_mut().zip(&callee.function.params).filter_map(|(arg, param)| match arg {
            Operand::Value(value) if value.ty.is_integer() => {
                Some((param.name.clone(), &mut value.term))
            }
            _ => None,
        });
    let terms: Vec<(Name, &mut Term)> = scalars.chain(sizes).collect();
    let values: Vec<_> =
        terms.iter().map(|(name, term)| (name.clone(), Term::clone(term))).collect();
    let likely = callee.template_args.iter().filter_map(|arg| match arg {
        Binding::Constant(value) => value.term.as_int(),
        _ => None,
    });
    let summary = Summary::new(ev.path.guard(), likely.collect(), &values);
    terms.into_iter().for_each(|(_, term)| *term = summary.of(term));
    configuration.is_approximate = summary.is_approximate();
    summary
}

fn dim3(ev: &mut Evaluator, size: Operand, span: Span) -> [Term; 3] {
    let parts: Vec<Term> = match size {
        Operand::List(items, _) => items
            .into_iter()
            .map(|item| ev.convert_operand(item.1, &Type::unsigned()).term)
            .collect(),
        Operand::Place(place)
            if place.ty.record().is_some()
                || matches!(&place.ty.kind, Kind::Foreign(name) if !name.is_empty()) =>
        {
            (0..3)
                .map(|axis| {
                    ev.peek(&Place {
                        field: Some(4 * axis),
                        ..place.at(span).part(4 * axis, Type::unsigned())
                    })
                })
                .collect()
        }
        scalar => vec![ev.convert_operand(scalar, &Type::unsigned()).term],
    };
    std::array::from_fn(|axis| parts.get(axis).cloned().unwrap_or_else(|| Term::int(1)))
}
