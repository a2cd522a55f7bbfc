//! What the walk of the host code knows besides the evaluator's state.

use super::leading::Leading;
use super::resources::Resources;
use super::trace::{Event, Trace};
use crate::eval::{Evaluator, Sink};
use crate::region::{Body, Recording, facts_on_entry, record};
use crate::sema::{Callee, last_name};
use ldls_model::effort::Meter;
use ldls_model::{Assumption, GapKind, Header, Model, Overrides};
use ldls_syntax::ast::{Function, Span};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;

/// About a second.
const CONSTRUCT_EFFORT: u64 = 10_000_000;
/// A trial run, and a construct that has a gap, can prove nothing and get less.
const HOPELESS_WEIGHT: u64 = 10;

/// What a function that is not called from a team needs of its caller.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Orphans {
    #[default]
    None,
    /// One thread of a team calls it.
    Tasks,
    /// Every thread of a team calls it.
    Worksharing,
}

/// What was met under the present root, outside any team.
#[derive(Default)]
pub struct Met {
    pub orphans: Orphans,
    pub has_team: bool,
}

pub struct Host<'h> {
    pub overrides: &'h Overrides,
    pub leading: Leading,
    pub trace: Rc<RefCell<Trace>>,
    pub met: RefCell<Met>,
    /// What lowering each OpenMP construct has cost so far, over all its calling contexts.
    /// Trial runs are counted apart.
    pub efforts: RefCell<FxHashMap<(Span, bool), u64>>,
    /// Whether each leading function has had a call in which no integer argument was a constant.
    pub has_general_call: RefCell<FxHashMap<Span, bool>>,
    /// Set when the walk makes a timeline, and lowers no region.
    pub resources: Option<RefCell<Resources>>,
}

impl<'h> Host<'h> {
    pub fn new(overrides: &'h Overrides, leading: Leading, trace: Trace) -> Self {
        let (met, efforts, has_general_call, resources) = Default::default();
        let trace = Rc::new(RefCell::new(trace));
        Host { overrides, leading, trace, met, efforts, has_general_call, resources }
    }

    pub fn leads(&self, function: &Function) -> bool {
        self.leading.contains_key(&function.span)
    }

    /// Whether `--kernel` leaves the instance in.
    pub fn wants(&self, callee: &Callee, instance: &str) -> bool {
        let plain = last_name(&callee.function.name);
        let scope: String =
            callee.context.namespace.iter().map(|name| format!("{name}::")).collect();
        let names = [plain.to_string(), instance.to_owned(), format!("{scope}{plain}")];
        let is_named = |wanted: &String| {
            names.iter().any(|own| own.replace(' ', "") == wanted.replace(' ', ""))
        };
        self.overrides.kernel.as_ref().is_none_or(is_named)
    }

    pub fn assumptions(&self) -> Vec<Assumption> {
        self.trace.borrow().assumptions.iter().filter(|it| it.is_about_values()).cloned().collect()
    }

    /// Lowers an OpenMP region where it stands. The host then forgets what it wrote.
    pub fn lower_region(&self, ev: &mut Evaluator, header: Header, body: Body) {
        let (span, meter) = (header.span, Meter::start());
        if self
            .efforts
            .borrow()
            .get(&(span, ev.is_trial()))
            .is_some_and(|&spent| spent > CONSTRUCT_EFFORT)
        {
            ev.forget_named_in(span);
            ev.forget_globals(|_, _| true);
            let model = Model::unknown(header, GapKind::TooManyContexts);
            return self.trace.borrow_mut().push(Event::Region(Box::new(model)));
        }
        let Recording { mut model, coverage, changed, .. } =
            record(ev, header, &facts_on_entry(ev), body);
        let weight = if model.gaps.is_empty() && !ev.is_trial() { 1 } else { HOPELESS_WEIGHT };
        *self.efforts.borrow_mut().entry((span, ev.is_trial())).or_default() +=
            weight * meter.spent();
        changed.into_iter().for_each(|slot| ev.forget(slot));
        model.assumptions.extend(self.assumptions());
        let mut trace = self.trace.borrow_mut();
        coverage.into_iter().for_each(|note| trace.note(note));
        if ev.is_trial() { trace.stir() } else { trace.push(Event::Region(Box::new(model))) }
    }
}
