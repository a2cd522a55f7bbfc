//! One launch on one input: under the monitor, which also finds how long the buffers must be,
//! and then under LD.

use ldls_cpu::{AccessKind, CpuDevice, Footprint, MonitorOptions, Report};
use ldls_device::{Buffer, Device, DeviceError, Dim3, FaultKind, Launch, ModuleId, Object};
use ldls_ld::{Job, Role};
use ldls_ptx::{Function, Space};

use crate::inputs::{Array, BufferPlan, Filling, Inputs, Uploaded};
use crate::shape::Shape;
use crate::signature::Scalar;
use crate::{Error, Kernels, Named, Options, names};

/// Each attempt fills what the last one looked at. Indirection through buffers needs several.
const MAX_ATTEMPTS: u32 = 11;
const ATTEMPTS_BEFORE_GREED: u32 = 3;
const ATTEMPTS_WHEN_SLOW: u32 = 2;
const MAX_FILLED_BYTES: u64 = 256 << 20;
pub(crate) const DEFAULT_MEMORY_LIMIT: u64 = 1 << 30;
/// A second pass that reads a racy loop bound may never end.
const LD_STEPS_PER_STEP: u64 = 200;
const LD_BASE_STEPS: u64 = 20_000_000;

pub(crate) struct Bench<'a> {
    pub kernels: &'a Kernels,
    pub kernel: &'a Function,
    pub options: &'a Options,
    pub shape: Shape,
    pub inputs: Inputs,
    /// `None` is the whole grid.
    pub blocks: Option<Vec<Dim3>>,
    /// For the monitor, with the kernel's module loaded.
    pub cpu: CpuDevice,
    pub module: ModuleId,
}

/// A monitored run.
pub(crate) struct Probe {
    pub filling: Filling,
    pub report: Report,
    /// The kernel read more than could be filled in, so the run shows nothing.
    pub is_unfilled: bool,
    /// Where each planned buffer was.
    buffers: Vec<Buffer>,
}

fn buffer_of(object: &Object) -> Option<&Buffer> {
    match object {
        Object::Allocation(buffer) | Object::Global { buffer, .. } => Some(buffer),
        _ => None,
    }
}

impl Probe {
    pub(crate) fn fault(&self) -> Option<&FaultKind> {
        self.report.fault.as_ref().map(|fault| &fault.kind)
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.fault().is_none() && !self.is_unfilled
    }

    pub(crate) fn index_of(&self, object: &Object) -> Option<usize> {
        let address = buffer_of(object)?.address;
        self.buffers.iter().position(|buffer| buffer.address == address)
    }

    pub(crate) fn footprint(&self, index: usize) -> Option<&Footprint> {
        self.report.footprints.iter().find(|it| self.index_of(&it.object) == Some(index))
    }

    /// Whether the buffer's content can have mattered.
    pub(crate) fn has_read(&self, index: usize) -> bool {
        let mut accesses = self.report.coverage.iter().filter(|it| it.kind != AccessKind::Write);
        self.footprint(index).is_some_and(|it| !it.written)
            || accesses.any(|access| self.index_of(&access.object) == Some(index))
    }

    pub(crate) fn has_updated(&self, index: usize) -> bool {
        let mut updates =
            self.report.coverage.iter().filter(|it| it.kind == AccessKind::AtomicWrite);
        updates.any(|access| self.index_of(&access.object) == Some(index))
    }

    fn extent(&self, index: usize) -> u64 {
        self.footprint(index).and_then(|it| it.touched.last()).map_or(0, |range| range.end)
    }
}

impl Bench<'_> {
    fn shared_variables(&self) -> impl Iterator<Item = &ldls_ptx::Variable> {
        let variables = names::variables_of(&self.kernels.module, self.kernel).into_iter();
        variables.filter(|it| it.space == Space::Shared)
    }

    pub(crate) fn has_dynamic_shared_memory(&self) -> bool {
        self.shared_variables().any(|it| it.size() == 0)
    }

    /// Where the launch leaves it open, a block gets as much shared memory as it touches.
    fn make_room_after(&mut self, probe: &Probe) -> bool {
        let Some(FaultKind::OutOfBounds { nearest, .. }) = probe.fault() else { return false };
        let static_bytes = self.shared_variables().map(|it| it.size().next_multiple_of(1024)).sum();
        matches!(nearest, None | Some((Object::Shared { .. }, 0..)))
            && self.has_dynamic_shared_memory()
            && self.shape.grow_shared_memory(static_bytes)
    }

    fn launch(&self, module: ModuleId, uploaded: &Uploaded, max_steps: u64) -> Launch {
        let Shape { grid, block, cluster, shared_bytes, cooperative, .. } = self.shape;
        Launch {
            shared_bytes: if self.has_dynamic_shared_memory() { shared_bytes } else { 0 },
            blocks: self.blocks.clone(),
            cluster,
            cooperative,
            max_steps,
            seed: self.options.seed,
            cancel: self.options.cancel.clone(),
            ..Launch::new(module, self.kernel.name.as_str(), grid, block, uploaded.args.clone())
        }
    }

    pub(crate) fn monitor(&mut self, filling: Filling, max_steps: u64) -> Result<Probe, Error> {
        let options = MonitorOptions {
            warp_lockstep: self.options.warp_lockstep,
            tries_other_schedules: true,
            makes_up_tensor_maps: true,
            ..MonitorOptions::default()
        };
        let room = self.inputs.room_for_each();
        let mut attempt = 0;
        loop {
            attempt += 1;
            let uploaded = self.inputs.upload(&mut self.cpu, self.module, filling, &|_| room);
            let report = uploaded.and_then(|uploaded| {
                let launch = self.launch(self.module, &uploaded, max_steps);
                Ok((self.cpu.monitor(&launch, &options)?, uploaded))
            });
            self.cpu.reset()?;
            let (report, uploaded) = report?;
            let mut probe =
                Probe { filling, report, buffers: uploaded.buffers, is_unfilled: false };
            let mut saw_unfilled = false;
            for (index, plan) in self.inputs.buffers.iter_mut().enumerate() {
                if let Some(footprint) = probe.footprint(index).filter(|_| probe.has_read(index)) {
                    saw_unfilled |= plan.cover(&footprint.touched, attempt > ATTEMPTS_BEFORE_GREED);
                }
            }
            if !saw_unfilled && !self.make_room_after(&probe) {
                return Ok(probe);
            }
            let is_slow = matches!(probe.fault(), Some(FaultKind::StepLimit(_)));
            let most = if is_slow { ATTEMPTS_WHEN_SLOW } else { MAX_ATTEMPTS };
            if attempt >= most || self.inputs.filled_bytes() > MAX_FILLED_BYTES {
                // It ran on zeros where it should have had other content.
                self.inputs.forget_coverage();
                (probe.report.races, probe.report.divergences) = Default::default();
                probe.is_unfilled = true;
                return Ok(probe);
            }
        }
    }

    pub(crate) fn name(&self, probe: &Probe, object: &Object) -> Named {
        if let Some(BufferPlan { names, element_bytes, .. }) = probe
            .index_of(object)
            .map(|index| &self.inputs.buffers[index])
            .filter(|it| !it.is_anonymous)
        {
            return Named { names: names.clone(), element_bytes: Some(*element_bytes) };
        }
        self.kernels.signatures.named_variable(object)
    }

    /// Sets up the probe's launch afresh on `device`, with buffers as long as it found them.
    pub(crate) fn with_job<T>(
        &self,
        device: &mut dyn Device,
        probe: &Probe,
        proved: &[String],
        work: impl FnOnce(&mut dyn Device, &Job, &[Buffer]) -> Result<T, ldls_ld::Error>,
    ) -> Result<T, ldls_ld::Error> {
        let module = &self.kernels.module;
        let id = device.load(module)?;
        let uploaded =
            self.inputs.upload(device, id, probe.filling, &|index| probe.extent(index))?;
        let mut objects = Vec::new();
        for footprint in &probe.report.footprints {
            let (address, names) = match (probe.index_of(&footprint.object), &footprint.object) {
                (Some(at), _) => {
                    (uploaded.buffers[at].address, self.inputs.buffers[at].names.as_slice())
                }
                (None, Object::Global { name, .. })
                    if module.variables.iter().any(|it| it.name == *name) =>
                {
                    (device.global(id, name)?.address, [].as_slice())
                }
                (None, Object::Global { name, .. }) => {
                    return Err(ldls_ld::Error::Declined(format!("the kernel uses {name}")));
                }
                _ => return Err(ldls_ld::Error::Declined("the kernel allocates memory".into())),
            };
            // A proof about one pointer assumed that no other is the same.
            let is_proved = matches!(names, [name] if proved.contains(name));
            let role = match (footprint.written, is_proved) {
                (false, _) => Role::ReadOnly,
                (true, true) => Role::Proved,
                (true, false) => Role::Target,
            };
            let size = footprint.touched.last().map_or(0, |range| range.end);
            let touched = footprint.touched.clone();
            objects.push(ldls_ld::Object { buffer: Buffer { address, size }, touched, role });
        }
        let (dynamic, fixed): (Vec<_>, Vec<_>) =
            self.shared_variables().partition(|it| it.size() == 0);
        let is_proved = |it: &&ldls_ptx::Variable| proved.contains(&names::source_name(&it.name));
        // All dynamic arrays are one memory.
        let all_dynamic = dynamic.iter().all(is_proved);
        let proved_shared =
            fixed.into_iter().filter(is_proved).chain(dynamic.into_iter().filter(|_| all_dynamic));
        let proved_shared: Vec<String> = proved_shared.map(|it| it.name.to_string()).collect();

        let steps =
            probe.report.stats.instructions.saturating_mul(LD_STEPS_PER_STEP) + LD_BASE_STEPS;
        let job = Job {
            module,
            launch: &self.launch(id, &uploaded, steps),
            objects: &objects,
            proved_shared: &proved_shared,
            memory_limit: self.options.memory_limit.unwrap_or(DEFAULT_MEMORY_LIMIT),
        };
        work(device, &job, &uploaded.buffers)
    }

    /// The buffers that the probe's launch wrote, as `.npy` files.
    pub(crate) fn outputs(
        &self,
        device: &mut dyn Device,
        probe: &Probe,
        buffers: &[Buffer],
    ) -> Result<Vec<(String, Vec<u8>)>, DeviceError> {
        let mut outputs = Vec::new();
        for (index, (plan, buffer)) in self.inputs.buffers.iter().zip(buffers).enumerate() {
            if !probe.footprint(index).is_some_and(|footprint| footprint.written) {
                continue;
            }
            let mut data = vec![0; buffer.size as usize];
            device.read(buffer.address, &mut data)?;
            let scalar = plan.uniform_scalar().unwrap_or(Scalar::BYTE);
            let length = buffer.size.div_ceil(scalar.bytes());
            data.resize((length * scalar.bytes()) as usize, 0);
            let given = plan.source.as_ref().map(|(_, shape)| shape.clone());
            let shape =
                given.filter(|shape| !shape.is_empty() && shape.iter().product::<u64>() == length);
            let array = Array { scalar, shape: shape.unwrap_or(vec![length]), data };
            outputs.push((plan.names[0].clone(), array.to_file()));
        }
        Ok(outputs)
    }
}
