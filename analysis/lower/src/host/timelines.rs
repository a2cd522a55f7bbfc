//! A second walk of the host code, for a unit that can have work in several orders at once.

use super::leading::{items_with_regions, leading_functions};
use super::queueing::{CONCURRENT_CALLS, ORDERING_CALLS};
use super::resources::Resources;
use super::roots::execute_root;
use super::state::Host;
use super::trace::{Event, Trace};
use crate::region::{Entry, kernel_footprint};
use crate::sema::Names;
use ldls_model::Overrides;
use ldls_model::timeline::{Footprint, Step};
use ldls_syntax::Program;
use std::cell::RefCell;
use std::rc::Rc;

/// The steps of a function that no other in sight calls.
pub struct Timeline {
    pub steps: Vec<Step>,
    entries: Vec<Option<Box<Entry>>>,
}

impl Timeline {
    /// Of the launch at this step. Recurses deeply.
    pub fn footprint(
        &self,
        program: &dyn Program,
        overrides: &Overrides,
        step: usize,
    ) -> Footprint {
        let entry = self.entries[step].as_ref();
        entry.map(|entry| kernel_footprint(program, overrides, entry)).unwrap_or_default()
    }
}

/// Recurses deeply.
pub fn timelines(
    program: &dyn Program,
    overrides: &Overrides,
    is_default_per_thread: bool,
) -> Vec<Timeline> {
    if CONCURRENT_CALLS.iter().all(|name| program.mentions(name).is_empty()) {
        return Vec::new();
    }
    let calls = [&CONCURRENT_CALLS[..], &ORDERING_CALLS].concat();
    let leading = leading_functions(&Names::new(program), &items_with_regions(program), &calls);
    let roots = leading.values().filter(|(_, callers)| callers.is_empty());
    let timeline = |root| {
        let mut trace = Trace::default();
        trace.shared = Some(Default::default());
        let resources = Resources { is_default_per_thread, ..Resources::default() };
        let host = Host::new(overrides, leading.clone(), trace);
        let host = Rc::new(Host { resources: Some(RefCell::new(resources)), ..host });
        execute_root(program, &host, root);
        let events = std::mem::take(&mut host.trace.borrow_mut().events).into_iter();
        let steps = events.filter_map(|event| match event {
            Event::Step(step, entry) => Some((*step, entry)),
            _ => None,
        });
        let (steps, entries) = steps.unzip();
        Timeline { steps, entries }
    };
    roots.map(|(root, _)| timeline(root)).collect()
}
