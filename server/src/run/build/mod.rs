//! Compiles the kernels that are to be run: apart from their file if that works, or else with it.

mod candidates;
mod causes;
mod excerpt;
mod headers;
mod target;
mod whole;

use std::sync::Arc;

use ldls_analysis::{Launch, Region};
use ldls_run::{Kernels, SavedLaunch, Value};
use ldls_toolchain::{Error, Nvcc};

use crate::job::RunJob;
use crate::unit::Unit;
pub(super) use causes::made_up_arguments;
pub(super) use excerpt::BATCH;
use excerpt::Excerpt;

/// An instance of a kernel. Launches of one region may differ in arguments that its name leaves out.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'r> {
    region: &'r Region,
    /// None if the kernel was not analysed.
    launch: Option<&'r Launch>,
    architecture: Option<u32>,
}

impl<'r> Wanted<'r> {
    pub fn new(region: &'r Region, launch: usize) -> Self {
        let launch = region.launches.get(launch);
        Self {
            region,
            launch: launch.map(|it| &it.launch),
            architecture: launch.and_then(|it| it.architecture),
        }
    }

    fn is(&self, other: &Self) -> bool {
        let arguments = |it: &Self| it.launch.map(|launch| &launch.template_args);
        std::ptr::eq(self.region, other.region)
            && arguments(self) == arguments(other)
            && self.architecture == other.architecture
    }
}

/// The code of one instance.
#[derive(Clone)]
pub(super) struct Built {
    pub module: Arc<Kernels>,
    /// PTX names. Several, if the static check could not tell the instances apart.
    pub entries: Vec<String>,
    /// The template arguments that were made up.
    pub guesses: Vec<Value>,
    /// One of those is a number or a flag, which may decide which threads meet.
    pub has_guessed_value: bool,
}

pub(super) struct Builder<'a> {
    nvcc: Nvcc,
    job: &'a RunJob<'a>,
    saved: Option<&'a SavedLaunch>,
    excerpt: Excerpt,
}

impl<'a> Builder<'a> {
    pub fn new(
        unit: &Unit,
        job: &'a RunJob,
        saved: Option<&'a SavedLaunch>,
    ) -> Result<Self, Error> {
        let nvcc = Nvcc::find(unit.toolchain.nvcc.as_deref())?;
        let target = target::as_compiled(unit, nvcc.release(job.cancelled));
        let code = target.host(job.overlay).snapshot().device_code(&unit.name);
        let excerpt = Excerpt::new(code.map_err(|_| Error::Cancelled)?, super::flags(&target));
        Ok(Self { nvcc, job, saved, excerpt })
    }

    /// For each instance its code, or one line on why it has none.
    pub fn build(
        &mut self,
        unit: &Unit,
        wanted: &[Wanted],
    ) -> Result<Vec<Result<Built, String>>, Error> {
        let mut distinct = wanted.to_vec();
        distinct.dedup_by(|one, other| one.is(other));
        distinct.sort_by_key(|it| it.architecture);
        let mut built = Vec::new();
        for group in distinct.chunk_by(|one, other| one.architecture == other.architecture) {
            built.extend(
                match group[0].architecture.map(|value| target::retargeted(unit, value)) {
                    Some(unit) => {
                        Self::new(&unit, self.job, self.saved)?.build_distinct(&unit, group)?
                    }
                    None => self.build_distinct(unit, group)?,
                },
            );
        }
        let find = |one: &Wanted| Some(built[distinct.iter().position(|it| it.is(one))?].clone());
        Ok(wanted.iter().filter_map(find).collect())
    }

    fn build_distinct(
        &mut self,
        unit: &Unit,
        wanted: &[Wanted],
    ) -> Result<Vec<Result<Built, String>>, Error> {
        // A saved launch names its kernel and its variables as the whole program had them.
        if self.saved.is_some() {
            return whole::build(&self.nvcc, unit, wanted, self.saved, self.job);
        }
        let mut built = self.excerpt.build(&self.nvcc, unit, wanted, self.job.cancelled)?;
        let left: Vec<usize> =
            (0..built.len()).filter(|&at| !matches!(built[at], Some(Ok(_)))).collect();
        let unbuilt: Vec<Wanted> = left.iter().map(|&at| wanted[at]).collect();
        let whole = match left.is_empty() {
            true => Ok(Vec::new()),
            false => whole::build(&self.nvcc, unit, &unbuilt, None, self.job),
        };
        for (number, at) in left.into_iter().enumerate() {
            let second = match &whole {
                Ok(results) => results[number].clone(),
                Err(Error::Failed { output, .. }) => Err(causes::needs_host_code(output)),
                Err(_) => return whole,
            };
            // The first cause is about the kernel, and the second may be about any line.
            built[at] = Some(
                second.map_err(|cause| built[at].take().and_then(Result::err).unwrap_or(cause)),
            );
        }
        Ok(built.into_iter().flatten().collect())
    }
}
