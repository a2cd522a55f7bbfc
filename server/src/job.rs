//! What the command line and the language server hand to a run check.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::run_args::RunArgs;
use crate::unit::Overlay;

pub struct RunJob<'a> {
    pub args: &'a RunArgs,
    /// Unsaved buffers, which the compiler must see in place of the files on disk.
    pub overlay: &'a Overlay,
    /// Set from another thread. The run must then end soon, and leave no process behind.
    pub cancelled: &'a Arc<AtomicBool>,
    /// Takes a few words on the present step: "compiling reduce.cu".
    pub progress: &'a (dyn Fn(&str) + Sync),
    /// In an editor, stdin and stdout carry the protocol, and no child may have them.
    pub in_editor: bool,
}

/// One line of `ldls --doctor`.
pub struct ToolStatus {
    /// "nvcc", "CUDA device"
    pub name: &'static str,
    /// Its path and version; or what is missing, what needs it and how to get it.
    pub found: Result<String, String>,
}
