//! What became of each site. One that the trace does not explain is open: that is the default.

use super::sites::{Enclosure, Site, Subject};
use super::trace::Event;
use indexmap::IndexSet;
use ldls_model::{Gap, GapKind};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Reached,
    /// Every execution that was followed passed it by, under a condition that is false.
    Dead,
    Open,
}

#[derive(Default)]
pub struct Account {
    reached: FxHashSet<Span>,
    pub completed: FxHashSet<Span>,
    pub escaped: FxHashSet<Span>,
    pub launched: FxHashSet<Span>,
    gaps: IndexSet<Gap>,
}

impl Account {
    pub fn add(&mut self, events: &[Event]) {
        for event in events {
            match event {
                Event::Reached(span) => drop(self.reached.insert(*span)),
                Event::Completed(span) => drop(self.completed.insert(*span)),
                Event::Escaped(span) => drop(self.escaped.insert(*span)),
                Event::Launch { kernel, .. } => drop(self.launched.insert(*kernel)),
                Event::Gap(gap) => drop(self.gaps.insert(gap.clone())),
                Event::Count { .. } | Event::Region(_) | Event::Step(..) => {}
            }
        }
    }

    pub fn fate(&self, site: &Site) -> Fate {
        let Some(statement) = site.statement else { return Fate::Open };
        if self.gaps.iter().any(|gap| gap.span.contains(site.span)) {
            return Fate::Open;
        } else if self.reached.contains(&statement) {
            return Fate::Reached;
        }
        for Enclosure { function, made_in } in site.enclosures.iter().rev() {
            let is_misread =
                |gap: &Gap| gap.kind.hides_control_flow() && function.contains(gap.span);
            if self.completed.contains(function) {
                return if self.gaps.iter().any(is_misread) { Fate::Open } else { Fate::Dead };
            } else if made_in.is_none_or(|statement| self.reached.contains(&statement)) {
                break;
            }
        }
        Fate::Open
    }

    /// Why an open site is.
    pub fn cause(&self, site: &Site) -> GapKind {
        self.gaps
            .iter()
            .find(|gap| gap.span.contains(site.span))
            .map_or(GapKind::Unreached, |gap| gap.kind.clone())
    }

    /// The kernels and functions that may be entered in a way that the trace lacks.
    pub fn open_names(&self, sites: &[Site], kernels: &BTreeSet<Name>) -> FxHashSet<Name> {
        let is_open = |site: &Site| self.fate(site) == Fate::Open;
        let has_unknown_launch =
            sites.iter().any(|site| matches!(site.subject, Subject::Indirect) && is_open(site));
        let open = sites.iter().filter_map(|site| {
            let Subject::Named { name, is_direct } = &site.subject else { return None };
            let may_be_launched = has_unknown_launch && !is_direct && kernels.contains(name);
            (may_be_launched || is_open(site)).then(|| name.clone())
        });
        open.collect()
    }
}
