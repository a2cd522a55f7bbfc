//! Decides which runs a scenario gets: how many blocks, which inputs, and which detectors.

use ldls_cpu::CpuDevice;
use ldls_device::{Device, DeviceError, FaultKind, ModuleId};
use ldls_evidence::{Detector, Input, Kind, Strength, Trial};
use ldls_ptx::Function;

use crate::inputs::{self, Filling, Values};
use crate::probe::{Bench, Probe};
use crate::shape::Shape;
use crate::sightings::{credit_ld, trial_of};
use crate::{
    Detectors, Error, Kernels, LdSummary, Options, Origin, Runs, SavedLaunch, Scenario, Value,
    names,
};

/// A grid that costs no more than this is run whole before its silence is believed.
const CHEAP_STEPS: u64 = 500_000;
/// Further inputs get this many times the steps of the first, and no less than the base.
const STEPS_PER_FIRST_STEP: u64 = 20;
const BASE_STEPS: u64 = 5_000_000;

const SHARED_BYTES: &str = "shared bytes";

pub(crate) fn run(
    kernels: &Kernels,
    kernel: &Function,
    scenario: &Scenario,
    options: &Options,
) -> Result<Runs, Error> {
    let shape = Shape::new(scenario, kernel, &names::reach(&kernels.module, kernel).1)?;
    let (inputs, values) = inputs::build(&kernels.module, &kernels.signatures, kernel, scenario)?;
    let whole = options.all_blocks || options.deterministic;
    let blocks = shape.few_blocks(scenario).filter(|_| !whole);
    let (cpu, module) = loaded(kernels)?;
    let bench = Bench { kernels, kernel, options, shape, inputs, blocks, cpu, module };
    let mut session = Session { bench, scenario, values, probes: Vec::new() };
    session.monitor(options.max_steps)?;
    session.finish()
}

pub(crate) fn replay(
    kernels: &Kernels,
    kernel: &Function,
    saved: &SavedLaunch,
    options: &Options,
) -> Result<Runs, Error> {
    let scenario = Scenario {
        block: saved.block.map(Some),
        grid: saved.grid.map(Some),
        cluster: saved.cluster,
        shared_bytes: Some(saved.shared_bytes.into()),
        origins: ["block", "grid", SHARED_BYTES].map(|it| (it.into(), Origin::User)).into(),
        ..Scenario::default()
    };
    let shape = Shape::new(&scenario, kernel, &names::reach(&kernels.module, kernel).1)?;
    let inputs = saved.inputs(&kernels.module, &kernels.signatures, kernel)?;
    let (cpu, module) = loaded(kernels)?;
    let bench = Bench { kernels, kernel, options, shape, inputs, blocks: None, cpu, module };
    let values = Values { described: vec!["as saved".into()], all: Vec::new() };
    let mut session = Session { bench, scenario: &scenario, values, probes: Vec::new() };
    session.monitor(options.max_steps)?;
    session.finish()
}

fn loaded(kernels: &Kernels) -> Result<(CpuDevice, ModuleId), DeviceError> {
    let mut cpu = CpuDevice::new();
    cpu.load(&kernels.module).map(|module| (cpu, module))
}

struct Session<'a> {
    bench: Bench<'a>,
    scenario: &'a Scenario,
    values: Values,
    probes: Vec<Probe>,
}

impl Session<'_> {
    /// Whether some run read a buffer that `accept` takes and whose content nobody gave.
    fn read_generated(&self, accept: impl Fn(&inputs::BufferPlan) -> bool) -> bool {
        let plans = self.bench.inputs.buffers.iter().enumerate();
        let mut generated = plans.filter(|(_, plan)| plan.is_generated() && accept(plan));
        generated.any(|(index, _)| self.probes.iter().any(|probe| probe.has_read(index)))
    }

    fn monitor(&mut self, max_steps: u64) -> Result<(), Error> {
        let mut first = self.bench.monitor(Filling::DISTINCT, max_steps)?;
        if self.leave_out_far_blocks(&first) {
            first = self.bench.monitor(Filling::DISTINCT, max_steps)?;
        }
        if self.needs_whole_grid(&first) {
            self.bench.blocks = None;
            first = self.bench.monitor(Filling::DISTINCT, max_steps)?;
        }

        let steps = match first.fault() {
            Some(FaultKind::Unsupported(_)) => 0,
            Some(FaultKind::StepLimit(_)) => BASE_STEPS.min(max_steps / 4),
            _ => BASE_STEPS + first.report.stats.instructions * STEPS_PER_FIRST_STEP,
        };
        let is_clean = first.has_ended()
            && first.report.races.is_empty()
            && first.report.divergences.is_empty();
        let is_as_proved = match is_clean {
            true => !self.scenario.is_suspect,
            false => self.scenario.is_decided && first.has_ended(),
        };
        self.probes.push(first);
        if steps == 0 || is_as_proved || !self.read_generated(|_| true) {
            return Ok(());
        }
        self.try_filling(Filling::EQUAL, steps.min(max_steps))?;
        if let Some(filling) = self.with_empty_tables().filter(|_| !is_clean) {
            self.try_filling(filling, steps.min(max_steps))?;
        }
        if self.read_generated(inputs::BufferPlan::has_integers) {
            // Distinct integers may be too large as indices, or too close as offsets.
            if !self.probes[0].has_ended() {
                self.try_filling(Filling::SMALL, steps.min(max_steps))?;
            } else if !is_clean {
                self.try_filling(Filling::SPREAD, steps.min(max_steps))?;
                if self.probes.iter().all(|probe| !probe.report.races.is_empty()) {
                    self.try_filling(Filling::SPARSE, steps.min(max_steps))?;
                }
            }
        }
        Ok(())
    }

    /// What atomics update mostly starts as zeros, whatever the other buffers hold.
    fn with_empty_tables(&self) -> Option<Filling> {
        let (first, plans) =
            (&self.probes[0], self.bench.inputs.buffers.iter().take(64).enumerate());
        let (tables, others): (Vec<_>, Vec<_>) = plans
            .filter(|(index, plan)| plan.is_generated() && first.has_read(*index))
            .map(|(index, _)| index)
            .partition(|&index| first.has_updated(index));
        let zeroed = tables.iter().map(|index| 1 << index).sum();
        (zeroed != 0 && !others.is_empty()).then_some(Filling { zeroed, ..Filling::DISTINCT })
    }

    fn try_filling(&mut self, filling: Filling, max_steps: u64) -> Result<(), Error> {
        match self.bench.monitor(filling, max_steps) {
            // The first input fitted, so this one is just a bad guess.
            Err(Error::Input(_) | Error::Device(DeviceError::OutOfMemory { .. })) => {}
            probe => self.probes.push(probe?),
        }
        Ok(())
    }

    fn estimated_steps_of_grid(&self, probe: &Probe) -> u64 {
        let stats = &probe.report.stats;
        (stats.instructions / stats.blocks.max(1)).saturating_mul(self.bench.shape.blocks())
    }

    /// Real data may collide anywhere in the grid.
    fn has_file(&self) -> bool {
        let mut plans = self.bench.inputs.buffers.iter();
        plans.any(|plan| plan.source.is_some() && matches!(plan.content, inputs::Content::Bytes(_)))
    }

    /// The last blocks of a full-size launch may lie past the room that a generated buffer has.
    fn leave_out_far_blocks(&mut self, probe: &Probe) -> bool {
        let Some(FaultKind::OutOfBounds { nearest: Some((object, offset)), .. }) = probe.fault()
        else {
            return false;
        };
        let Bench { inputs, blocks, .. } = &mut self.bench;
        let is_open = probe.index_of(object).is_some_and(|at| inputs.buffers[at].bytes.is_none());
        let Some(blocks) = blocks.as_mut().filter(|_| is_open && *offset > 0) else { return false };
        let count = blocks.len();
        blocks.retain(|block| block.iter().all(|&index| index <= 1));
        blocks.len() < count
    }

    fn needs_whole_grid(&self, probe: &Probe) -> bool {
        let affordable =
            if self.has_file() { self.bench.options.max_steps / 2 } else { CHEAP_STEPS };
        self.bench.blocks.is_some()
            && match probe.fault() {
                // It may be waiting for a block that was left out.
                Some(FaultKind::Deadlock(_)) => true,
                Some(_) => false,
                None => {
                    let is_silent = probe.report.races.is_empty();
                    self.scenario.is_suspect
                        && is_silent
                        && self.estimated_steps_of_grid(probe) <= affordable
                }
            }
    }

    /// The amount of shared memory is left out, as no race can come of it.
    fn guessed(&self) -> Vec<String> {
        let values = self.bench.shape.values().into_iter().chain(self.values.all.iter().cloned());
        values.filter(|it| it.origin == Origin::Guess).map(|it| it.name).collect()
    }

    fn all_values(&self) -> Vec<Value> {
        let shape = &self.bench.shape;
        let shared = self.bench.has_dynamic_shared_memory().then(|| Value {
            name: SHARED_BYTES.into(),
            value: shape.shared_bytes.to_string(),
            origin: match shape.is_shared_open {
                true => Origin::Guess,
                false => self.scenario.origin(SHARED_BYTES).min(Origin::Host),
            },
        });
        shape.values().into_iter().chain(shared).chain(self.values.all.iter().cloned()).collect()
    }

    fn trial(&self, probe: &Probe) -> Trial {
        let Bench { shape, blocks, inputs, .. } = &self.bench;
        let sizes =
            Vec::from_iter(shape.values().iter().map(|it| format!("{}={}", it.name, it.value)));
        let mut launch = [&sizes, self.values.described.as_slice()].concat().join(" ");
        if let Some(blocks) = blocks {
            launch += &format!(" ({} of {} blocks run)", blocks.len(), shape.blocks());
        }
        let read = inputs.buffers.iter().enumerate().filter(|(index, _)| probe.has_read(*index));
        let content: Vec<String> = read
            .clone()
            .filter_map(|(index, plan)| plan.describe(probe.filling.of(index)))
            .collect();
        let generated = read.filter(|it| it.1.is_generated()).flat_map(|it| it.1.names.clone());
        let Scenario { is_understood, is_made_up, .. } = *self.scenario;
        let guesses = self.guessed();
        let input = if !guesses.is_empty() && (is_made_up || !is_understood) {
            Input::Guessed
        } else if self.read_generated(|_| true) {
            Input::Generated
        } else {
            Input::Given
        };
        let partial = (blocks.is_some() && self.has_file())
            .then(|| "only a few blocks ran on the data; add --all-blocks".into());
        let boxes =
            "the tensor maps were made up, so their tensors were not checked; try --run-main";
        let partial = partial.or(probe.report.has_made_up_boxes.then(|| boxes.into()));
        let mut seen = trial_of(&probe.report, &|object| self.bench.name(probe, object));
        // Past its first row, such a buffer may only show that the rows were made too short.
        for (race, sighting) in probe.report.races.iter().zip(&mut seen.sightings) {
            let is_in_rows = probe.index_of(&race.object).is_some_and(|at| inputs.holds_rows(at));
            if is_in_rows && race.offset >= inputs::ROW_BYTES && sighting.strength == Strength::Seen
            {
                sighting.strength = Strength::Doubtful;
            }
        }
        if probe.is_unfilled && probe.fault().is_none() {
            seen.failure =
                Some("the kernel reads ever further into its buffers; give them with --arg".into());
        }
        if let (Some(failure), Some(FaultKind::BadCall(_)), Input::Generated | Input::Guessed) =
            (&mut seen.failure, probe.fault(), input)
        {
            *failure += "; a made-up object has no virtual functions, so try --run-main";
        }
        let (content, generated) = (content.join(" "), generated.collect());
        Trial { launch, content, input, guesses, generated, partial, ..seen }
    }

    fn finish(self) -> Result<Runs, Error> {
        let mut runs = Runs {
            device: "cpu",
            guessed: self.guessed(),
            values: self.all_values(),
            chosen_blocks: self.bench.blocks.clone(),
            is_too_large: self.probes[0].is_unfilled
                || matches!(self.probes[0].fault(), Some(FaultKind::StepLimit(_))),
            ..Runs::default()
        };
        runs.trials = self.probes.iter().map(|probe| self.trial(probe)).collect();
        self.weigh_faults(&mut runs.trials);
        let main = self.probes.iter().find(|probe| probe.has_ended()).unwrap_or(&self.probes[0]);
        (runs.blocks, runs.instructions) =
            (main.report.stats.blocks, main.report.stats.instructions);
        if self.bench.options.detectors != Detectors::Monitor {
            self.run_ld(main, &mut runs)?;
        }
        if self.bench.options.deterministic && main.has_ended() {
            match self.bench.deterministic_outputs(main, &mut runs) {
                Err(ldls_ld::Error::Declined(cause)) => runs.not_deterministic = Some(cause),
                outputs => runs.outputs = outputs?,
            }
        }
        Ok(runs)
    }

    /// A fault says something about the kernel only if no input avoids it. Even then, the static
    /// check chose its values against races alone, and a pointer may be meant to point inside
    /// a buffer.
    fn weigh_faults(&self, trials: &mut [Trial]) {
        if self.probes.iter().any(Probe::has_ended) {
            for trial in trials {
                trial.sightings.retain(|it| !matches!(it.kind, Kind::OutOfBounds | Kind::Deadlock));
            }
            return;
        }
        let is_in_made_up_buffer = self.probes.iter().any(|probe| match probe.fault() {
            Some(FaultKind::OutOfBounds { nearest: Some((object, _)), .. }) => probe
                .index_of(object)
                .is_some_and(|at| self.bench.inputs.buffers[at].bytes.is_none()),
            // A generated list ends somewhere.
            Some(FaultKind::OutOfBounds { nearest: None, .. }) => {
                self.read_generated(inputs::BufferPlan::has_pointers)
            }
            _ => false,
        });
        let has_made_up_values = !self.guessed().is_empty();
        for sighting in trials.iter_mut().flat_map(|trial| &mut trial.sightings) {
            let is_fault = matches!(sighting.kind, Kind::OutOfBounds | Kind::Deadlock);
            if is_fault && (is_in_made_up_buffer || has_made_up_values) {
                sighting.strength = Strength::Doubtful;
            }
        }
    }

    /// LD runs on the main input, and on any other that showed the monitor a race.
    fn run_ld(&self, main: &Probe, runs: &mut Runs) -> Result<(), Error> {
        let options = self.bench.options;
        let mut applies = false;
        for (index, probe) in self.probes.iter().enumerate() {
            let diverges = probe.report.divergences.iter().any(|it| it.other_barrier.is_some());
            let is_wanted = std::ptr::eq(probe, main) || !probe.report.races.is_empty();
            if !is_wanted || !probe.has_ended() || diverges {
                continue;
            }
            let note = match self.bench.check_with_ld(probe, &self.still_proved(probe), runs) {
                Ok(outcome) => {
                    let sightings = &mut runs.trials[index].sightings;
                    let unexplained = credit_ld(&outcome.findings, &probe.report.races, sightings);
                    let ldls_ld::Outcome { rounds, private_bytes, instructions, stopped, .. } =
                        outcome;
                    runs.ld.get_or_insert(LdSummary { rounds, private_bytes, instructions });
                    applies |= stopped.is_none();
                    let is_odd = unexplained > 0 && probe.report.races.is_empty();
                    let odd = is_odd
                        .then(|| "LD's two passes differ, but the monitor saw no race".into());
                    stopped.map(|cause| format!("LD stopped early: {cause}")).or(odd)
                }
                Err(error @ ldls_ld::Error::Declined(_)) => {
                    Some(format!("{error}; the monitor ran alone"))
                }
                Err(error @ ldls_ld::Error::MemoryLimit { .. })
                    if options.memory_limit.is_none() =>
                {
                    Some(format!("{error}; the monitor ran alone"))
                }
                Err(error) => return Err(error.into()),
            };
            note.into_iter().for_each(|note| runs.note(note));
        }
        if applies && options.detectors == Detectors::Ld {
            runs.trials.iter_mut().for_each(|trial| trial.confirming = Some(Detector::Ld));
        }
        Ok(())
    }

    /// A proof that the monitor has just refuted must not blind LD.
    fn still_proved(&self, probe: &Probe) -> Vec<String> {
        let mut proved = self.scenario.proved.clone();
        for race in &probe.report.races {
            let names = self.bench.name(probe, &race.object).names;
            proved.retain(|name| !names.contains(name));
        }
        proved
    }
}
