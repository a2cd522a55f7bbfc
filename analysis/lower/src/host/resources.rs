//! The streams and the memory that the host has been seen to make.

use crate::eval::{Evaluator, Storage, Target};
use crate::sema::Operand;
use ldls_model::Assumption;
use ldls_model::timeline::Stream;
use ldls_syntax::ast::Name;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Residence {
    Device,
    /// Of `cudaMallocAsync`.
    Pool,
    Pinned,
    Managed,
    Pageable,
}

/// By identity.
#[derive(Default)]
pub struct Resources {
    pub memory: FxHashMap<u64, Residence>,
    /// Whether each waits for the legacy stream.
    pub streams: FxHashMap<u64, bool>,
    pub is_default_per_thread: bool,
    /// The launches in a row whose streams are not known.
    pub foreign_launches: u32,
}

fn built_in_stream(operand: &Operand) -> Option<Stream> {
    match operand.place()?.name.as_str() {
        "cudaStreamLegacy" => Some(Stream::Legacy),
        "cudaStreamPerThread" => Some(Stream::PerThread),
        _ => None,
    }
}

/// The one object that the code itself made, and that `operand` points to.
pub fn made_object(ev: &mut Evaluator, operand: &Operand) -> Option<Target> {
    let pointer = ev.rvalue(operand.clone()).term;
    ev.only_target(&pointer)
        .filter(|it| ev.store[it.slot].storage == Storage::Heap && it.rows.is_empty())
}

/// As it is written, unless it is no variable there; then as it was made.
pub fn spelling(ev: &mut Evaluator, stream: &Operand) -> Option<Name> {
    let written = stream.place().map(|it| ev.names.text(it.span).replace(' ', ""));
    let written = written.filter(|it| !it.is_empty() && !it.contains('('));
    let made = || made_object(ev, stream).map(|it| ev.store[it.slot].name.clone());
    written.map(Name::from).or_else(made).filter(|it| !it.is_empty())
}

/// What a launch relies on if its stream was made by code that is not seen.
pub fn outside_stream(ev: &mut Evaluator, stream: &Operand) -> Option<Assumption> {
    let pointer = ev.unevaluated(|ev| ev.rvalue(stream.clone()).term);
    let is_known = pointer.as_int().is_some()
        || built_in_stream(stream).is_some()
        || ev.points_only_to(&pointer, |it| ev.store[it.slot].storage == Storage::Heap);
    let name = || stream.place().map(|it| it.name.clone()).filter(|it| !it.is_empty());
    (!is_known).then(|| Assumption::StreamIsOrdered(name().unwrap_or("the stream".into())))
}

impl Resources {
    /// With no operand it is the default one.
    pub fn stream(&self, ev: &mut Evaluator, operand: Option<&Operand>) -> Option<Stream> {
        let default = if self.is_default_per_thread { Stream::PerThread } else { Stream::Legacy };
        let Some(operand) = operand else { return Some(default) };
        if let Some(stream) = built_in_stream(operand) {
            return Some(stream);
        } else if ev.rvalue(operand.clone()).term.as_int() == Some(0) {
            return Some(default);
        }
        let slot = made_object(ev, operand)?.slot;
        let identity = ev.store[slot].identity;
        Some(Stream::Created { identity, is_blocking: *self.streams.get(&identity)? })
    }

    pub fn residence(&self, ev: &Evaluator, target: &Target) -> Option<Residence> {
        let object = &ev.store[target.slot];
        let is_on_device = ev.globals.on_device.iter().any(|it| it.0 == target.slot);
        self.memory.get(&object.identity).copied().or(match object.storage {
            Storage::Pointee => None,
            _ if is_on_device => Some(Residence::Device),
            _ => (!object.is_undeclared).then_some(Residence::Pageable),
        })
    }
}
