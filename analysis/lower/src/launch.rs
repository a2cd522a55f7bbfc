//! A launch as the host makes it, and which launches are worth analysing.

use crate::kernel::LEVELS;
use crate::machine::{Machine, digest};
use crate::memory::holds_address;
use crate::operand::{Operand, Place};
use crate::overloads::Callee;
use crate::scope::{Binding, keys};
use crate::store::Slot;
use crate::summary::Summary;
use crate::types::{Kind, Type};
use indexmap::IndexSet;
use ldls_model::{Atom, AtomKind, Cond, Role, Substitution, Term};
use ldls_syntax::ast::{Name, Span};
use std::collections::BTreeSet;

/// Past this many launches, the grid and the scalars are left open. As many more are analysed so.
const MAX_LAUNCHES: usize = 12;
/// A block size that is one of at most this many constants is analysed for each.
const MAX_BLOCK_SIZES: usize = 8;

/// What the host says about a launch.
#[derive(Clone, Default, Hash)]
pub struct Configuration {
    pub sizes: [Option<[Term; 3]>; 2],
    pub shared_bytes: Option<u64>,
    pub is_approximate: bool,
    /// It stands for many launches, so a race in it may be in none of them.
    pub is_generalised: bool,
    /// It stands for launches that are not analysed.
    pub is_left_out: bool,
}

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

impl Machine<'_> {
    pub fn launch(
        &mut self,
        kernel: Operand,
        config: Vec<Operand>,
        args: Vec<Operand>,
        span: Span,
    ) {
        if self.region.is_some() {
            return self.gap(span, "a launch from inside a region is not followed");
        }
        let pointer = self.rvalue(kernel).term;
        for (when, set) in self.pointed_functions(&pointer) {
            if let Some(callee) = set.and_then(|set| self.choose(&set, &args)) {
                self.when(&when, |m| m.launch_callee(&callee, &config, args.clone(), span));
            }
        }
    }

    pub fn launch_callee(
        &mut self,
        callee: &Callee,
        config: &[Operand],
        args: Vec<Operand>,
        span: Span,
    ) {
        let by_value = |(index, arg): (usize, Operand)| {
            let param =
                callee.function.params.get(index).filter(|_| matches!(arg, Operand::List(..)));
            match param
                .and_then(|param| self.within(&callee.context, |m| m.resolve(&param.ty, span)))
            {
                Some(ty) => self.cast(arg, &ty.decayed(), span),
                None if arg.object().is_some() => arg,
                None => self.rvalue(arg).into(),
            }
        };
        let mut args: Vec<Operand> = args.into_iter().enumerate().map(by_value).collect();
        self.regions_met += 1;
        let [grid, block] =
            [0, 1].map(|index| config.get(index).map(|size| self.dim3(size.clone(), span)));
        let shared = config.get(2).map_or(Term::zero(), |bytes| self.rvalue(bytes.clone()).term);
        let mut configuration = Configuration { sizes: [block, grid], ..Configuration::default() };
        if self.trials == 0 && callee.function.body.is_some() && !self.facts.all().is_false() {
            let summary = self.summarise(callee, &mut configuration, &mut args);
            let sizes = configuration.sizes[0].iter().flatten();
            let mut factors = sizes.flat_map(|size| size.parts()).flat_map(|part| part.0.iter());
            let choice = factors.find_map(|atom| Some((atom, constants(atom)?)));
            let cases: Vec<_> = match choice {
                Some((atom, values)) => values
                    .into_iter()
                    .map(Term::int)
                    .map(|value| {
                        (Cond::equal(&atom.term(), &value), Substitution::one(atom, value))
                    })
                    .collect(),
                None => vec![(Cond::always(), Substitution::new([]))],
            };
            for (when, mut case) in cases {
                if case.cond(&self.path.guard().and(&self.facts.all())).is_false() {
                    continue;
                }
                let (mut configuration, mut args) = (configuration.clone(), args.clone());
                let shared = case.term(&shared).as_int().and_then(|it| it.try_into().ok());
                configuration.shared_bytes =
                    shared.filter(|&it| it == 0 || !self.has_guessed_a_size);
                let scalars = args.iter_mut().filter_map(|arg| match arg {
                    Operand::Value(value) => Some(&mut value.term),
                    _ => None,
                });
                let sizes = configuration.sizes.iter_mut().flatten().flatten();
                sizes.chain(scalars).for_each(|term| *term = case.term(term));
                self.when(&when, |m| m.analyse_if_new(callee, configuration, args, &summary));
            }
        }
        let values = self.scalars_of(&args);
        let constants: Vec<_> =
            self.device_globals.iter().filter(|it| !it.1).map(|it| it.0).collect();
        for slot in self.reachable(&values).into_iter().filter(|slot| !constants.contains(slot)) {
            if !self.store[slot].contents.cells.is_empty() {
                self.forget(slot);
            }
        }
    }

    fn scalars_of(&mut self, args: &[Operand]) -> Vec<Term> {
        let mut values = Vec::new();
        for arg in args {
            match arg {
                Operand::Place(place) => {
                    let leaves = self.leaves(&place.ty).into_iter();
                    values.extend(leaves.map(|(offset, ty)| self.peek(&place.part(offset, ty))));
                }
                other => values.push(self.rvalue(other.clone()).term),
            }
        }
        values
    }

    fn analyse_if_new(
        &mut self,
        callee: &Callee,
        configuration: Configuration,
        args: Vec<Operand>,
        summary: &Summary,
    ) {
        let values = self.scalars_of(&args);
        let instance = digest((callee.function.span, keys(&callee.template_args)));
        let is_concrete =
            values.iter().chain(configuration.sizes.iter().flatten().flatten()).all(|term| {
                summary.is_detached(term) || holds_address(term) && !term.has(Role::Counter)
            });
        let guard = (!is_concrete).then(|| self.path.guard());
        let launch = digest((&configuration, &values, guard, self.known_memory(&values)));
        match self.count_launch(instance, launch) {
            Some(..=MAX_LAUNCHES) => self.analyse_kernel(callee, &configuration, &args),
            Some(_) => self.analyse_generalised(callee, instance, configuration, args),
            None => {}
        }
    }

    /// Which of the kernel's launches this is, if it is a new one.
    fn count_launch(&mut self, instance: u64, launch: u64) -> Option<usize> {
        let launches = self.coverage.launches.entry(instance).or_default();
        launches.insert(launch).then_some(launches.len())
    }

    /// What the host has stored where a kernel with these arguments can read it.
    fn known_memory(&mut self, args: &[Term]) -> Vec<(i64, Term)> {
        let slots = self.reachable(args);
        let cells = slots.into_iter().flat_map(|slot| &self.store[slot].contents.cells);
        cells.map(|(at, cell)| (*at, cell.value.clone())).collect()
    }

    /// The objects that a kernel with these arguments can get at.
    fn reachable(&mut self, args: &[Term]) -> IndexSet<Slot> {
        let mut slots: IndexSet<Slot> = self.device_globals.iter().map(|it| it.0).collect();
        let (mut pointers, mut visited) = (args.to_vec(), 0);
        loop {
            for pointer in pointers {
                slots.extend(self.targets(&pointer).0.iter().map(|target| target.slot));
            }
            let Some(&slot) = slots.get_index(visited) else { return slots };
            let values = self.store[slot].contents.cells.values().map(|cell| cell.value.clone());
            (pointers, visited) = (values.filter(holds_address).collect(), visited + 1);
        }
    }

    /// Keeps of a launch only a constant block size, and the memory that it is given.
    fn analyse_generalised(
        &mut self,
        callee: &Callee,
        instance: u64,
        given: Configuration,
        mut args: Vec<Operand>,
    ) {
        let [block, _] = given.sizes;
        let block = block.filter(|sizes| sizes.iter().all(|size| size.as_int().is_some()));
        let configuration = Configuration {
            sizes: [block, None],
            is_generalised: true,
            ..Configuration::default()
        };
        let is_scalar =
            |arg: &Operand| matches!(arg, Operand::Value(value) if !value.ty.is_pointer());
        let kept: Vec<Operand> = args.iter().filter(|arg| !is_scalar(arg)).cloned().collect();
        let kept = self.scalars_of(&kept);
        let launch = digest((&configuration, &kept, self.known_memory(&kept)));
        for (arg, open) in args.iter_mut().zip(self.unknown_arguments(callee)) {
            if is_scalar(arg) {
                *arg = open;
            }
        }
        match self.count_launch(digest(("generalised", instance)), launch) {
            Some(..=MAX_LAUNCHES) => self.analyse_kernel(callee, &configuration, &args),
            Some(count) if count == MAX_LAUNCHES + 1 => self.analyse_kernel(
                callee,
                &Configuration { is_left_out: true, ..configuration },
                &args,
            ),
            _ => {}
        }
    }

    /// Simplifies a launch's sizes and integer arguments.
    fn summarise(
        &self,
        callee: &Callee,
        configuration: &mut Configuration,
        args: &mut [Operand],
    ) -> Summary {
        let sizes = configuration.sizes.iter_mut().zip(LEVELS).flat_map(|(sizes, level)| {
            sizes.iter_mut().flatten().map(move |size| (Name::from(level.0), size))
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
        let summary = Summary::new(self.path.guard(), likely.collect(), &values);
        terms.into_iter().for_each(|(_, term)| *term = summary.of(term));
        configuration.is_approximate = summary.is_approximate();
        summary
    }

    fn dim3(&mut self, size: Operand, span: Span) -> [Term; 3] {
        let parts: Vec<Term> = match size {
            Operand::List(items, _) => items
                .into_iter()
                .map(|item| self.convert_operand(item.1, &Type::unsigned()).term)
                .collect(),
            Operand::Place(place)
                if place.ty.record().is_some()
                    || matches!(&place.ty.kind, Kind::Foreign(name) if !name.is_empty()) =>
            {
                (0..3)
                    .map(|axis| {
                        self.peek(&Place {
                            field: Some(4 * axis),
                            ..place.at(span).part(4 * axis, Type::unsigned())
                        })
                    })
                    .collect()
            }
            scalar => vec![self.convert_operand(scalar, &Type::unsigned()).term],
        };
        std::array::from_fn(|axis| parts.get(axis).cloned().unwrap_or_else(|| Term::int(1)))
    }
}
