//! Hashes that are the same in every run.

use ldls_syntax::ast::Name;
use rustc_hash::FxHashMap;
use std::hash::Hash as Digestible;
use std::hash::{DefaultHasher, Hasher};

pub fn digest(value: impl Digestible) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Gives out identities that depend on a name alone, and not on where it stands. Terms are ordered
/// by identity, so one that changed with a comment could change what fits the solver's budget.
#[derive(Default)]
pub struct Identities(FxHashMap<Name, u64>);

impl Identities {
    pub fn next(&mut self, kind: &str, name: &Name, is_taken: impl Fn(u64) -> bool) -> u64 {
        let count = self.0.entry(name.clone()).or_default();
        loop {
            *count += 1;
            let identity = digest((kind, name, *count));
            if !is_taken(identity) {
                return identity;
            }
        }
    }
}
