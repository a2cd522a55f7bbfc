//! What is known of the variables with static storage.

use super::store::Slot;
use crate::digest::Identities;
use crate::sema::{Binding, Place};
use ldls_model::Term;
use ldls_syntax::Stated;
use ldls_syntax::ast::Name;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Globals {
    /// By declaration and instantiation.
    pub bindings: FxHashMap<u64, Binding>,
    pub identities: Identities,
    pub mutable: Vec<Slot>,
    /// Those that kernels see, and whether a kernel can write each.
    pub on_device: Vec<(Slot, bool)>,
    /// Whether they still hold their initial values.
    pub is_program_start: bool,
    /// Undeclared names that were used where they cannot differ between threads.
    pub uniform: BTreeSet<Name>,
    /// The sizes in a `dim3` that comes from outside, which its maker may well have left at 1.
    pub open_sizes: FxHashSet<Term>,
    /// What was put in a `std::function` on the host, and has not been called.
    pub stored_closures: Vec<Place>,
    /// By the settings, and by annotations so far.
    pub stated: Stated,
    /// The host's accesses to these go to the sink, although no other thread runs.
    pub watched: FxHashSet<Slot>,
    pub latest_undeclared: Option<Name>,
}
