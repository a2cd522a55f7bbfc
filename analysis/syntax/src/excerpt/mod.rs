//! The code that some kernels reach, as text for a compiler: no host code, and no header of the
//! project's.
//!
//! A declaration is reached if something reached names it. That takes in too much, so the caller
//! may leave out a part that its compiler rejects, and try again.

mod parts;
mod text;

use crate::ast::Name;
use crate::source_map::Place;
use crate::token::Tokens;
use crate::{Lexed, Unit};
use parts::{Part, Role};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Applied with no token that names them.
const IMPLICIT_FUNCTIONS: [&str; 5] = ["operator", "operator()", "operator[]", "operator>>", "~"];

/// A declaration at namespace scope, or a member of a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PartId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Whole,
    /// A function that still takes part in overload resolution, but cannot be called.
    Deleted,
    Absent,
}

pub struct Excerpts {
    unit: Arc<Unit>,
    parts: Vec<Part>,
    states: Vec<State>,
    /// The part that is each chunk.
    tops: Vec<usize>,
    declaring: FxHashMap<Name, Vec<usize>>,
}

impl Excerpts {
    pub fn new(unit: impl Into<Arc<Unit>>) -> Self {
        let unit: Arc<Unit> = unit.into();
        let mut parts = Vec::new();
        let chunks = unit.chunks().iter().enumerate();
        let tops: Vec<usize> =
            chunks.map(|(at, chunk)| parts::add(&mut parts, at, chunk)).collect();
        let mut declaring = FxHashMap::<Name, Vec<usize>>::default();
        for &top in &tops {
            for name in &parts[top].names {
                declaring.entry(name.clone()).or_default().push(top);
            }
        }
        let state = |part: &Part| match part.role {
            Role::HostOnly => State::Absent,
            _ => State::Whole,
        };
        Self { states: parts.iter().map(state).collect(), unit, parts, tops, declaring }
    }

    pub fn unit(&self) -> &Unit {
        &self.unit
    }

    /// Each definition of a kernel, with its namespaces and identifier, and where that stands.
    pub fn kernels(&self) -> impl Iterator<Item = (PartId, Vec<Name>, Place)> {
        let chunks = self.unit.chunks().iter().zip(&self.tops);
        chunks.filter(|(_, top)| self.parts[**top].role == Role::Kernel).flat_map(
            move |(chunk, &top)| {
                chunk.kernel_names().into_iter().filter_map(move |name| {
                    Some((
                        PartId(top),
                        chunk.qualified_name(name),
                        self.unit.locate(name)?.outermost(),
                    ))
                })
            },
        )
    }

    /// The names that a part may declare; none for a number that is no part's.
    pub fn names(&self, part: PartId) -> &[Name] {
        self.parts.get(part.0).map_or(&[], |part| &part.names)
    }

    /// Takes a function's body away; the second time, or from anything else, all of it. Gives
    /// `false` if nothing was left.
    pub fn leave_out(&mut self, PartId(part): PartId) -> bool {
        let Some(state) = self.states.get_mut(part) else { return false };
        let before = *state;
        *state = match before {
            State::Whole if self.parts[part].body.is_some() => State::Deleted,
            _ => State::Absent,
        };
        *state != before
    }

    /// What `kernels` reach, together with the C++ text `mentions`, which names their instances.
    pub fn text(
        &self,
        kernels: &[PartId],
        mentions: &str,
        file_name: &dyn Fn(PartId, Place) -> String,
        line: &dyn Fn(Place) -> u32,
    ) -> String {
        text::write(self, &self.reach(kernels, mentions), file_name, line)
    }

    fn reach(&self, kernels: &[PartId], mentions: &str) -> BTreeSet<usize> {
        let mut pending: Vec<usize> = kernels.iter().map(|kernel| kernel.0).collect();
        pending.extend(kernels.iter().flat_map(|kernel| self.primary_templates(kernel.0)));
        pending.extend(self.tops.iter().filter(|&&top| self.parts[top].role == Role::Directive));
        let mentioned = Lexed::new(mentions).lexemes.into_iter().map(|it| it.token.text);
        let mut names: Vec<Name> = mentioned.chain(IMPLICIT_FUNCTIONS.map(Name::from)).collect();
        let (mut reached, mut seen) = (BTreeSet::new(), FxHashSet::default());
        loop {
            for name in names.drain(..).filter(|name| seen.insert(name.clone())) {
                let declaring = self.declaring.get(&name).into_iter().flatten();
                pending.extend(declaring.filter(|&&top| self.parts[top].role != Role::Kernel));
            }
            let Some(top) = pending.pop() else { return reached };
            if self.states[top] != State::Absent && reached.insert(top) {
                let chunk = &self.unit.chunks()[self.parts[top].chunk];
                for piece in text::pieces(self, top) {
                    names.extend(chunk.names_used_in(piece.tokens));
                }
            }
        }
    }

    /// An explicit specialisation of a kernel needs the template before it.
    fn primary_templates(&self, kernel: usize) -> Vec<usize> {
        let header = |part: usize| {
            let tokens = &self.unit.chunks()[self.parts[part].chunk].tokens;
            let at = (0..tokens.len()).find(|&at| tokens.word(at) == "template")?;
            Some(tokens.word(at + 2) == ">")
        };
        let names = self.parts[kernel].names.iter().filter(|_| header(kernel) == Some(true));
        let peers = names.filter_map(|name| self.declaring.get(name)).flatten().copied();
        peers
            .filter(|&it| self.parts[it].role == Role::Kernel && header(it) == Some(false))
            .collect()
    }
}
