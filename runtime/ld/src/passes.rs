//! The host's part: sets up the copies, launches the rounds and reads the report.

use ldls_device::{Address, Device, DeviceError, Dim3, Launch, ModuleId};
use ldls_ptx::Space;

use crate::kernel::{Globals, Kernel, Points, Region, Step};
use crate::layout::{Layout, Mode, Shared};
use crate::rewrite::{self, CHECK_THREADS, KERNEL, KINDS, MERGE, Pass, Plan, REPORT_ENTRY, VERIFY};
use crate::{Error, Finding, Job, Kind, Level, Object, Outcome, Role, decline};

const MAX_BLOCKS: u64 = 1 << 24;
/// Enough blocks to keep a GPU's multiprocessors busy.
const GPU_SLOTS: u64 = 128;

/// What all levels share.
struct Prepared<'a> {
    job: &'a Job<'a>,
    kernel: Kernel<'a>,
    regions: Vec<Region>,
    globals: Globals,
    shared: Shared,
    blocks: Vec<Dim3>,
}

pub(crate) fn check(device: &mut dyn Device, job: &Job) -> Result<Outcome, Error> {
    let prepared = Prepared::new(device, job)?;
    let has_global_target = job.objects.iter().any(|object| object.role == Role::Target);
    let is_one_region = !prepared.kernel.has_barriers() && prepared.shared.bytes() == 0;
    let modes = [
        (Mode::GridWarps, has_global_target && is_one_region),
        (Mode::Blocks, has_global_target && !is_one_region && prepared.blocks.len() > 1),
        (Mode::Warps, !is_one_region && (has_global_target || prepared.shared.target_bytes > 0)),
    ];
    let mut outcome = Outcome::default();
    for (mode, _) in modes.into_iter().filter(|(_, applies)| *applies) {
        match prepared.with_level(device, mode, |level| level.check(&mut outcome)) {
            // A racy read can send the second pass anywhere.
            Err(Error::Device(DeviceError::Fault(fault))) => {
                outcome.stopped = Some(fault.kind.to_string());
                if device.is_remote() {
                    break;
                }
            }
            result => result?,
        }
    }
    Ok(outcome)
}

pub(crate) fn run_deterministically(device: &mut dyn Device, job: &Job) -> Result<u64, Error> {
    // With no second pass, a proof would save nothing, and a wrong one would cost the guarantee.
    let unproved = |object: &Object| {
        let role = if object.role == Role::Proved { Role::Target } else { object.role };
        Object { role, ..object.clone() }
    };
    let objects: Vec<Object> = job.objects.iter().map(unproved).collect();
    let job = Job { objects: &objects, proved_shared: &[], ..*job };
    Prepared::new(device, &job)?.with_level(device, Mode::Deterministic, |level| level.run_waves())
}

impl<'a> Prepared<'a> {
    fn new(device: &mut dyn Device, job: &'a Job) -> Result<Self, Error> {
        let mut kernel = Kernel::new(job)?;
        let mut globals = Globals::default();
        for variable in kernel.variables_in(Space::Global) {
            let address = device.global(job.launch.module, &variable.name)?.address;
            globals.insert(variable.name.clone(), address);
        }
        kernel.resolve(job, &globals)?;
        let [x, y, z] = job.launch.grid;
        let blocks = match &job.launch.blocks {
            Some(blocks) => blocks.clone(),
            None if (u64::from(x) * u64::from(y)).saturating_mul(z.into()) > MAX_BLOCKS => {
                return decline(format!("the grid has over {MAX_BLOCKS} blocks"));
            }
            None => (0..x * y * z).map(|at| [at % x, at / x % y, at / x / y]).collect(),
        };
        let (regions, shared) = (kernel.regions(), Shared::new(&kernel, job));
        Ok(Self { job, kernel, regions, globals, shared, blocks })
    }

    /// Allocates and loads what one level needs, for the time of `work`.
    fn with_level<T>(
        &self,
        device: &mut dyn Device,
        mode: Mode,
        work: impl FnOnce(&mut Rounds) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let Self { job, kernel, regions, globals, shared, blocks } = self;
        let parallel_blocks =
            if device.is_remote() { GPU_SLOTS } else { ldls_device::cores() as u64 };
        let layout = Layout::new(mode, job, shared, blocks.len() as u64, parallel_blocks)?;
        let table: Vec<u8> =
            blocks.iter().flat_map(|&[x, y, z]| [x, y, z, 0]).flat_map(u32::to_le_bytes).collect();
        let table_offset = layout.scratch_bytes().next_multiple_of(16);
        let report_offset = table_offset + table.len() as u64;
        let report_bytes = REPORT_ENTRY * (regions.len() + kernel.steps.len()) as u64;
        let scratch = device.allocate(report_offset + report_bytes)?.address;
        let (block_table, report) = (scratch + table_offset, scratch + report_offset);
        let plan =
            Plan { job, kernel, regions, globals, shared, layout, scratch, report, block_table };
        let result = (|| {
            device.write(block_table, &table)?;
            let module = device.load(&rewrite::module(&plan)?)?;
            for constant in kernel.variables_in(Space::Const) {
                let from = device.global(job.launch.module, &constant.name)?;
                let to = device.global(module, &constant.name)?;
                device.copy(to.address, from.address, from.size)?;
            }
            let blocks = blocks.len() as u64;
            work(&mut Rounds { device, plan: &plan, module, blocks, instructions: 0 })
        })();
        let freed = device.free(scratch);
        result.and_then(|value| Ok(freed.map(|()| value)?))
    }
}

/// One level, loaded on a device.
struct Rounds<'a> {
    device: &'a mut dyn Device,
    plan: &'a Plan<'a>,
    module: ModuleId,
    blocks: u64,
    instructions: u64,
}

impl Rounds<'_> {
    fn check(&mut self, outcome: &mut Outcome) -> Result<(), Error> {
        let layout = &self.plan.layout;
        outcome.private_bytes = outcome.private_bytes.max(layout.private_bytes());
        for round in 0..layout.rounds() {
            outcome.rounds += 1;
            let ended = self.round(round);
            outcome.instructions += std::mem::take(&mut self.instructions);
            let proved_differ = matches!(ended, Ok(true));
            let read = self.read_report(proved_differ, outcome);
            ended.and(read)?;
        }
        Ok(())
    }

    /// Gives whether the two passes left different values in the proved objects.
    fn round(&mut self, round: u32) -> Result<bool, Error> {
        let layout = &self.plan.layout;
        // The grid-level check kernels leave every image as it was; barriers commit to theirs.
        if round == 0 || layout.mode.rewrites_barriers() {
            self.fill_images()?;
        }
        let first_pass = layout.proved_offset();
        self.copy_in(Role::Proved, &[first_pass, first_pass + layout.proved_bytes])?;
        let pass = Pass {
            divisor: layout.copies.pow(layout.rounds() - 1 - round),
            is_second: false,
            checks_lanes: round == 0 && layout.mode != Mode::Blocks,
            blocks: 0..self.blocks,
        };
        self.launch_kernel(&pass)?;
        if !layout.mode.rewrites_barriers() {
            self.launch_check(MERGE)?;
        }
        if !self.plan.has_second_pass() {
            return Ok(false);
        }
        if !layout.mode.rewrites_barriers() {
            self.launch_kernel(&Pass { is_second: true, checks_lanes: false, ..pass })?;
            self.launch_check(VERIFY)?;
        }
        self.proved_objects_differ()
    }

    fn run_waves(&mut self) -> Result<u64, Error> {
        let layout = &self.plan.layout;
        self.fill_images()?;
        for first in (0..self.blocks).step_by(layout.slots as usize) {
            let blocks = first..self.blocks.min(first + layout.slots);
            self.launch_kernel(&Pass {
                divisor: 1,
                is_second: false,
                checks_lanes: false,
                blocks,
            })?;
            self.launch_check(MERGE)?;
        }
        for (_, original, in_image, bytes) in self.pieces(Role::Target) {
            self.device.copy(original, in_image + layout.result_offset(), bytes)?;
        }
        Ok(self.instructions)
    }

    /// The touched ranges of the objects in a role: (object, address, address in the first image, bytes).
    /// Where calls cost more than bytes, an object is one piece.
    fn pieces(&self, role: Role) -> Vec<(usize, Address, Address, u64)> {
        let Plan { job, layout, scratch, .. } = self.plan;
        let objects = job.objects.iter().enumerate().filter(|(_, object)| object.role == role);
        let pieces = objects.flat_map(|(index, object)| {
            let (original, in_image) = (object.buffer.address, scratch + layout.offsets[index]);
            let mut ranges = object.touched.clone();
            if let ([first, .., last], true) = (ranges.as_slice(), self.device.is_remote()) {
                ranges = Vec::from_iter(Some(first.start..last.end));
            }
            ranges
                .into_iter()
                .map(move |it| (index, original + it.start, in_image + it.start, it.end - it.start))
        });
        pieces.collect()
    }

    fn fill_images(&mut self) -> Result<(), Error> {
        let layout = &self.plan.layout;
        if !self.device.is_remote() {
            return self.copy_in(Role::Target, &layout.image_offsets());
        }
        self.copy_in(Role::Target, &[0])?;
        if layout.mode == Mode::Deterministic {
            self.copy_in(Role::Target, &[layout.result_offset()])?;
        }
        self.repeat(layout.image_bytes, layout.images_in_slot())?;
        self.repeat(layout.slot_bytes(), layout.slots)
    }

    /// Makes `count` of the first `bytes` of the scratch memory, by doubling.
    fn repeat(&mut self, bytes: u64, count: u64) -> Result<(), Error> {
        let (start, mut done) = (self.plan.scratch, 1);
        while done < count {
            let more = done.min(count - done);
            self.device.copy(start + done * bytes, start, more * bytes)?;
            done += more;
        }
        Ok(())
    }

    fn copy_in(&mut self, role: Role, images: &[u64]) -> Result<(), Error> {
        for (_, original, in_image, bytes) in self.pieces(role) {
            for image in images {
                self.device.copy(in_image + image, original, bytes)?;
            }
        }
        Ok(())
    }

    fn proved_objects_differ(&mut self) -> Result<bool, Error> {
        let Plan { kernel, layout, .. } = self.plan;
        // Atomics on floats may round differently in each pass.
        let has_atomics = |object| {
            kernel.steps.iter().any(|step| {
                matches!(step, Step::Access(it, Points::Object(at))
                    if *at == object && matches!(it.opcode.as_str(), "atom" | "red"))
            })
        };
        let mut pieces = self.pieces(Role::Proved);
        pieces.chunk_by_mut(|a, b| a.0 == b.0).for_each(|object| {
            if has_atomics(object[0].0) {
                object.iter_mut().for_each(|piece| piece.3 = 0);
            }
        });
        for (_, _, in_image, bytes) in pieces {
            let first = in_image + layout.proved_offset();
            if self.read(first, bytes)? != self.read(first + layout.proved_bytes, bytes)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn read(&mut self, address: Address, bytes: u64) -> Result<Vec<u8>, Error> {
        let mut content = vec![0; bytes as usize];
        self.device.read(address, &mut content)?;
        Ok(content)
    }

    fn launch_kernel(&mut self, pass: &Pass) -> Result<(), Error> {
        let Plan { job, layout, shared, .. } = self.plan;
        let (blocks, shared_bytes) = match layout.mode.rewrites_barriers() {
            true => (layout.slots, 16),
            false => (self.blocks, shared.bytes() as u32),
        };
        let args = job.launch.args.iter().cloned().chain(pass.args()).collect();
        let launch =
            Launch::new(self.module, KERNEL, [blocks as u32, 1, 1], job.launch.block, args);
        self.launch(Launch { shared_bytes, ..launch })
    }

    fn launch_check(&mut self, kernel: &str) -> Result<(), Error> {
        let blocks = self.plan.layout.map_words().div_ceil(CHECK_THREADS.into()).max(1) as u32;
        self.launch(Launch::new(
            self.module,
            kernel,
            [blocks, 1, 1],
            [CHECK_THREADS, 1, 1],
            Vec::new(),
        ))
    }

    fn launch(&mut self, launch: Launch) -> Result<(), Error> {
        let &Launch { seed, max_steps, ref cancel, .. } = self.plan.job.launch;
        // Blocks that share a copy may race, and then only a tracked run repeats for a seed.
        let layout = &self.plan.layout;
        let independent_blocks =
            launch.kernel != KERNEL || layout.mode.rewrites_barriers() || layout.rounds() == 1;
        let launch =
            Launch { seed, max_steps, cancel: cancel.clone(), independent_blocks, ..launch };
        self.instructions += self.device.launch(&launch)?.instructions;
        Ok(())
    }

    fn read_report(&mut self, proved_differ: bool, outcome: &mut Outcome) -> Result<(), Error> {
        let Plan { kernel, regions, layout, report, .. } = self.plan;
        let level = match layout.mode {
            Mode::Blocks => Level::Blocks,
            Mode::GridWarps => Level::GridWarps,
            _ => Level::Warps,
        };
        let bytes =
            self.read(*report, REPORT_ENTRY * (regions.len() + kernel.steps.len()) as u64)?;
        let words = bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        let whole_kernel = || kernel.places(0..kernel.steps.len());
        let mut found = Vec::new();
        for (index, word) in words.enumerate().filter(|(_, word)| *word != 0) {
            let (entry, kind) = (index / KINDS.len(), KINDS[index % KINDS.len()]);
            let (level, accesses) = match regions.get(entry) {
                None => (Level::Lanes, kernel.places([entry - regions.len()])),
                Some(region) if level == Level::Warps => {
                    (level, kernel.places(region.steps.clone()))
                }
                Some(_) => (level, whole_kernel()),
            };
            found.push((level, kind, self.original_address(word - 1), accesses));
        }
        if proved_differ && !found.iter().any(|(_, kind, ..)| *kind == Kind::ReadWrite) {
            found.push((level, Kind::ReadWrite, None, whole_kernel()));
        }
        for (level, kind, address, accesses) in found {
            let is_same =
                |it: &Finding| (it.level, it.kind, &it.accesses) == (level, kind, &accesses);
            if !outcome.findings.iter().any(is_same) {
                outcome.findings.push(Finding {
                    level,
                    kind,
                    round: outcome.rounds,
                    address,
                    accesses,
                });
            }
        }
        Ok(())
    }

    fn original_address(&self, offset: u64) -> Option<Address> {
        let Plan { job, layout, .. } = self.plan;
        let mut targets =
            job.objects.iter().zip(&layout.offsets).filter(|(it, _)| it.role == Role::Target);
        targets.find_map(|(object, &start)| {
            let inside = (start - start % 8..start + object.buffer.size).contains(&offset);
            inside.then(|| object.buffer.address + offset - start)
        })
    }
}
