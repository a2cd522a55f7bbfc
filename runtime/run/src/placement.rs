//! Which device LD runs on. A GPU cannot be stopped, loses its report with a fault, and need not
//! keep a warp's lanes together; so the CPU device goes first where one of those can matter.

use ldls_cpu::{CpuDevice, Relation};
use ldls_device::{Device, DeviceError};
use ldls_ld::{Error, Level, Outcome};

use crate::probe::{Bench, Probe};
use crate::{Detectors, Runs};

/// LD keeps lanes that have returned waiting at a barrier. A GPU would wait for them in any shuffle
/// that names them, so such a kernel stays on a CPU device that does not.
fn cpu_for(probe: &Probe) -> CpuDevice {
    if probe.report.has_absent_lanes { CpuDevice::new() } else { CpuDevice::new().strict() }
}

impl Bench<'_> {
    /// `proved` names the objects that need no private copies.
    pub(crate) fn check_with_ld(
        &self,
        probe: &Probe,
        proved: &[String],
        runs: &mut Runs,
    ) -> Result<Outcome, Error> {
        let check = |device: &mut dyn Device| {
            let mut check = |proved: &[String]| {
                self.with_job(device, probe, proved, |device, job, _| ldls_ld::check(device, job))
            };
            let outcome = check(proved)?;
            let is_asked_for = self.options.detectors == Detectors::Ld || self.options.requires_gpu;
            // Where everything is proved, it then checks the proof.
            match (outcome.rounds == 0 && is_asked_for).then(|| check(&[])) {
                Some(Err(error @ Error::Device(_))) if device.is_remote() => Err(error),
                Some(Ok(unproved)) => Ok(unproved),
                _ => Ok(outcome),
            }
        };
        let goes_first = self.options.gpu.is_none() || self.may_go_astray(probe);
        let on_cpu = goes_first.then(|| check(&mut cpu_for(probe))).transpose()?;
        let on_gpu = match &on_cpu {
            Some(Outcome { stopped: Some(_), .. } | Outcome { rounds: 0, .. }) => None,
            _ => self.on_gpu(probe, runs, |device| match check(device)? {
                Outcome { stopped: Some(cause), .. } => Err(DeviceError::Invalid(cause).into()),
                outcome => Ok(outcome),
            })?,
        };
        let Some(mut outcome) = on_gpu else {
            return on_cpu.map_or_else(|| check(&mut cpu_for(probe)), Ok);
        };
        if outcome.rounds > 0 {
            runs.device = "cuda";
        }
        let rehearsed = on_cpu.into_iter().flat_map(|it| it.findings);
        outcome.findings.extend(rehearsed.filter(|it| it.level == Level::Lanes));
        Ok(outcome)
    }

    /// The buffers that the launch wrote, as `.npy` files.
    pub(crate) fn deterministic_outputs(
        &self,
        probe: &Probe,
        runs: &mut Runs,
    ) -> Result<Vec<(String, Vec<u8>)>, Error> {
        let run = |device: &mut dyn Device| {
            self.with_job(device, probe, &[], |device, job, buffers| {
                ldls_ld::run_deterministically(device, job)?;
                Ok(self.outputs(device, probe, buffers)?)
            })
        };
        let on_cpu = self.may_go_astray(probe).then(|| run(&mut cpu_for(probe))).transpose()?;
        let lanes_race = probe.report.races.iter().any(|it| it.relation == Relation::SameWarp);
        let on_gpu = if lanes_race { None } else { self.on_gpu(probe, runs, run)? };
        runs.device = if on_gpu.is_some() { "cuda" } else { "cpu" };
        on_gpu.or(on_cpu).map_or_else(|| run(&mut cpu_for(probe)), Ok)
    }

    /// On private copies, a racy read may fail an assertion, and a poll never ends.
    fn may_go_astray(&self, probe: &Probe) -> bool {
        let mut instructions =
            self.kernels.module.functions.iter().flat_map(|it| it.instructions());
        self.options.gpu.is_some()
            && (!probe.report.races.is_empty()
                || instructions.any(|it| {
                    it.opcode == "ld"
                        && ["volatile", "relaxed", "acquire", "cv"].iter().any(|word| it.has(word))
                }))
    }

    /// `None` if there is no GPU, or it fails.
    fn on_gpu<T>(
        &self,
        probe: &Probe,
        runs: &mut Runs,
        work: impl FnOnce(&mut dyn Device) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let Some(gpu) = &self.options.gpu else { return Ok(None) };
        if probe.report.has_absent_lanes {
            runs.note(
                "LD ran on the CPU device, as a shuffle or vote names lanes that do not come"
                    .into(),
            );
            return Ok(None);
        }
        match gpu.attempt(&self.options.cancel, work) {
            Err(Error::Device(error)) if error != DeviceError::Cancelled => {
                runs.note(format!("the CPU device took over from the GPU: {error}"));
                Ok(None)
            }
            result => result.map(Some),
        }
    }
}
