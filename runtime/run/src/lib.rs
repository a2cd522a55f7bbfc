//! Runs a CUDA kernel in isolation, under LD and the monitor. The user gives no harness and no
//! buffer sizes.
//!
//! Invariants: no host code of the user's runs; the same request gives the same result.

mod executed;
mod gpu;
mod guesses;
mod images;
mod inputs;
mod names;
mod object_names;
mod placement;
mod probe;
mod saved;
mod shape;
mod sightings;
mod signature;
mod trials;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use gpu::Gpu;
pub use guesses::Guesses;
use ldls_device::{Cancel, DeviceError, Dim3};
use ldls_evidence::{Kind, Trial};
pub use ldls_evidence::{Origin, Value};
use ldls_ptx::{Function, Module};
pub use names::{qualified_name, source_name};
pub use object_names::ObjectNames;
pub use saved::{SavedBuffer, SavedLaunch};
pub use sightings::{Named, trial_of};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Something that the user gave is wrong.
    #[error("{0}")]
    Input(String),
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error(transparent)]
    Ld(#[from] ldls_ld::Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detectors {
    Both,
    /// Only LD confirms, where it applies. The monitor still sizes the buffers and names statements.
    Ld,
    Monitor,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub detectors: Detectors,
    /// Where LD runs. Without one, or when it fails, LD runs on the CPU device.
    pub gpu: Option<Arc<Gpu>>,
    /// The GPU was asked for, so LD runs even where everything is proved.
    pub requires_gpu: bool,
    pub all_blocks: bool,
    /// Also run so that the schedule cannot matter, and give the written buffers.
    pub deterministic: bool,
    pub warp_lockstep: bool,
    /// For LD's private copies. With none, LD is left out where they would be very large.
    pub memory_limit: Option<u64>,
    pub max_steps: u64,
    pub seed: u64,
    pub cancel: Cancel,
}

/// What is known about one launch of a kernel. `None` is not known.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scenario {
    pub block: [Option<u32>; 3],
    pub grid: [Option<u32>; 3],
    pub cluster: Option<Dim3>,
    pub shared_bytes: Option<u64>,
    /// Scalars and contents, as `--arg` spells them. Of two with one name, the first stands.
    pub given: Vec<(String, String)>,
    /// Values for unknown scalars and for sizes such as `blockDim.x`, from the static check.
    pub chosen: Vec<(String, i64)>,
    /// Where those came from, by the same names. What is not listed is a guess.
    pub origins: Vec<(String, Origin)>,
    pub guesses: Guesses,
    /// The static check leaves room for a race, so one that two sets of guesses show is real.
    pub is_understood: bool,
    /// Every race that the static check reports is proved, so none depends on the input.
    pub is_decided: bool,
    /// The guessed values may be ones that no caller would pass.
    pub is_made_up: bool,
    /// Pointers that get one buffer.
    pub aliases: Vec<(String, String)>,
    /// Parameters and variables that are proved free of races.
    pub proved: Vec<String>,
    pub witness_blocks: Vec<Dim3>,
    /// There is a finding to judge, or there may be one to make, so several inputs are tried.
    pub is_suspect: bool,
    /// Where a `.npy` file is looked for after the working folder.
    pub folder: PathBuf,
}

impl Scenario {
    fn origin(&self, name: &str) -> Origin {
        self.origins.iter().find(|known| known.0 == name).map_or(Origin::Guess, |known| known.1)
    }
}

/// What LD did for a launch.
#[derive(Clone, Debug, Default)]
pub struct LdSummary {
    pub rounds: u32,
    pub private_bytes: u64,
    pub instructions: u64,
}

/// All runs of one scenario.
#[derive(Clone, Debug, Default)]
pub struct Runs {
    pub trials: Vec<Trial>,
    /// Where LD ran: `cpu` or `cuda`.
    pub device: &'static str,
    /// Of the monitored run that got furthest.
    pub blocks: u64,
    pub instructions: u64,
    pub ld: Option<LdSummary>,
    pub notes: Vec<String>,
    /// The sizes and scalars that were made up: `block`, `grid`, `n`.
    pub guessed: Vec<String>,
    pub values: Vec<Value>,
    /// `None` is the whole grid.
    pub chosen_blocks: Option<Vec<Dim3>>,
    /// The first input used up its steps, or read more than could be filled in.
    pub is_too_large: bool,
    /// After a deterministic run: each written buffer's name, and its content as a `.npy` file.
    pub outputs: Vec<(String, Vec<u8>)>,
    /// Why the deterministic run that was asked for could not be made.
    pub not_deterministic: Option<String>,
}

impl Runs {
    fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn has_ended(&self) -> bool {
        self.trials.iter().any(|trial| trial.failure.is_none())
    }

    /// No trial ended, and none saw a fault of the kernel's that would say why.
    pub fn is_failure(&self) -> bool {
        let mut sightings = self.trials.iter().flat_map(|trial| &trial.sightings);
        !self.has_ended()
            && !sightings.any(|it| matches!(it.kind, Kind::OutOfBounds | Kind::Deadlock))
    }
}

/// The kernels of one source file.
pub struct Kernels {
    module: Module,
    signatures: Arc<signature::Signatures>,
}

impl Kernels {
    pub fn parse(ptx: &str) -> Result<Self, Error> {
        let module = ldls_ptx::parse(ptx);
        let module =
            module.map_err(|error| Error::Input(format!("cannot read nvcc's PTX: {error}")))?;
        Ok(Self { signatures: Arc::new(signature::Signatures::read(&module)), module })
    }

    /// Gives the source files for which `rename` has a name that name.
    pub fn rename_files(&mut self, rename: &mut dyn FnMut(&str) -> Option<String>) {
        for name in self.module.files.values_mut() {
            *name = rename(name).unwrap_or(std::mem::take(name));
        }
    }

    /// The PTX name of the kernel that nvcc gave for instance number `index`.
    pub fn instance(&self, index: usize) -> Option<&str> {
        names::instance(&self.module, index).map(|kernel| kernel.name.as_str())
    }

    /// The PTX names of the kernels called `name` that have code in these lines of `file`.
    pub fn defined_at(
        &self,
        name: &str,
        file: &Path,
        lines: std::ops::RangeInclusive<u32>,
    ) -> Vec<&str> {
        let is_file = |index: &u32| {
            let path = self.module.files.get(index).map(Path::new);
            path.is_some_and(|path| path.file_name() == file.file_name())
        };
        let is_there = |kernel: &Function| {
            let mut locs = kernel.instructions().filter_map(|instruction| instruction.loc.as_ref());
            locs.any(|loc| lines.contains(&loc.line) && is_file(&loc.file))
        };
        let kernels =
            self.module.kernels().filter(|it| source_name(&it.name) == name && is_there(it));
        kernels.map(|kernel| kernel.name.as_str()).collect()
    }

    /// Runs the kernel with this PTX name.
    pub fn run(&self, kernel: &str, scenario: &Scenario, options: &Options) -> Result<Runs, Error> {
        let kernel = self.kernel(kernel)?;
        trials::run(&self.narrowed_to(kernel), kernel, scenario, options)
    }

    /// Runs the kernel with this PTX name on the shape, arguments and memory of `saved`.
    pub fn replay(
        &self,
        kernel: &str,
        saved: &SavedLaunch,
        options: &Options,
    ) -> Result<Runs, Error> {
        let kernel = self.kernel(kernel)?;
        trials::replay(&self.narrowed_to(kernel), kernel, saved, options)
    }

    fn narrowed_to(&self, kernel: &Function) -> Self {
        let mut module = names::module_of(&self.module, kernel);
        images::lower(&mut module);
        Self { module, signatures: self.signatures.clone() }
    }

    fn kernel(&self, name: &str) -> Result<&Function, Error> {
        let kernel = self.module.kernels().find(|kernel| kernel.name == name);
        kernel.ok_or_else(|| Error::Input(format!("the PTX has no kernel `{name}`")))
    }
}
