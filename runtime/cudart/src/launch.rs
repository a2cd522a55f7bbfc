//! Runs one launch under the monitor, and reports what is new in it.

use std::collections::{HashMap, HashSet};
use std::io::Write;
use std::sync::Arc;

use ldls_cpu::{Evidence, MonitorOptions, Report, Stage, Touch};
use ldls_device::{DeviceError, Dim3, Fault, FaultKind, Launch, Location, Object};
use ldls_evidence::{Executed, Kind, Phase, Strength, Trial};
use ldls_ptx::Function;
use ldls_run::{Named, qualified_name, source_name, trial_of};

use crate::modules::{Loaded, max_threads};
use crate::streams::uses::{Past, Use};
use crate::{Answer, Event, KernelRuns, Refusal, Runtime, Status};

/// The time limit of the whole program usually comes first.
const DEFAULT_MAX_STEPS: u64 = 4_000_000_000;
/// Of each kernel, this many may be repeated under other schedules.
const THOROUGH_LAUNCHES: u64 = 4;
const MAX_BLOCK_DEPTH: u32 = 64;
/// `cudaFuncAttributeNonPortableClusterSizeAllowed` doubles it.
const PORTABLE_CLUSTER: u64 = 8;

/// What has been said about one kernel.
#[derive(Default)]
struct Said {
    launches: u64,
    sightings: HashSet<(Kind, bool, Vec<Location>, Vec<String>)>,
    executed: HashSet<Executed>,
    phases: HashSet<Phase>,
}

/// Programs launch a kernel thousands of times, mostly with nothing new.
#[derive(Default)]
pub(crate) struct Reported(HashMap<String, Said>);

impl Reported {
    fn keep_new(&mut self, kernel: &str, trial: &mut Trial) {
        let said = self.0.entry(kernel.into()).or_default();
        said.launches += 1;
        trial.sightings.retain(|sighting| {
            let locations =
                sighting.accesses.iter().map(|access| access.location.clone()).collect();
            said.sightings.insert((
                sighting.kind,
                sighting.strength == Strength::Seen,
                locations,
                sighting.object.clone(),
            ))
        });
        trial.executed.retain(|access| said.executed.insert(access.clone()));
        trial.phases.retain(|phase| said.phases.insert(phase.clone()));
    }
}

/// A program that ignores errors would otherwise skip its kernel in silence.
fn refuse(kernel: &str, status: Status, cause: &str) -> Refusal {
    let _ = writeln!(
        std::io::stderr(),
        "note: the launch of `{}` fails, as it would on a GPU: {cause}",
        source_name(kernel)
    );
    status.into()
}

/// What the device and the kernel's attributes allow a launch.
pub(crate) struct Limits {
    /// Of dynamic shared memory.
    pub shared_bytes: u32,
    /// Of a cooperative launch, so many fit on the device at once.
    pub resident_blocks: u64,
    pub has_large_clusters: bool,
}

/// Refuses what a GPU would.
pub(crate) fn admit(launch: &Launch, kernel: &Function, limits: &Limits) -> Answer {
    let &Limits { shared_bytes: shared_limit, resident_blocks, has_large_clusters } = limits;
    let count = |sizes: Dim3| sizes.iter().fold(1u64, |all, &it| all.saturating_mul(it.into()));
    let (threads, most, blocks) = (count(launch.block), max_threads(kernel), count(launch.grid));
    let shared = launch.shared_bytes;
    let (grid, depth) = (launch.grid, launch.block[2]);
    let cluster = launch.cluster.or(kernel.cluster()).unwrap_or([1; 3]);
    let largest = PORTABLE_CLUSTER << u32::from(has_large_clusters);
    let (status, cause) = if threads > most {
        let cause = format!("its blocks have {threads} threads, and it takes at most {most}");
        (Status::InvalidConfiguration, cause)
    } else if depth > MAX_BLOCK_DEPTH {
        let cause = format!("its blocks are {depth} deep, and may be {MAX_BLOCK_DEPTH}");
        (Status::InvalidConfiguration, cause)
    } else if let Some(own) = kernel.cluster().filter(|it| *it != cluster) {
        (Status::InvalidClusterSize, format!("its clusters are {own:?}, and not {cluster:?}"))
    } else if !(1..=largest).contains(&count(cluster))
        || grid.iter().zip(cluster).any(|(all, own)| all % own != 0)
    {
        let cause = format!(
            "its cluster has 1 to {largest} blocks and divides the grid {grid:?}, so it cannot be {cluster:?}"
        );
        (Status::InvalidClusterSize, cause)
    } else if shared > shared_limit {
        let cause = format!(
            "it asks for {shared} bytes of dynamic shared memory, and may have {shared_limit} \
             (cudaFuncAttributeMaxDynamicSharedMemorySize)"
        );
        (Status::InvalidValue, cause)
    } else if launch.cooperative && threads > 0 && blocks > resident_blocks {
        let cause =
            format!("it has {blocks} cooperating blocks, and {resident_blocks} fit at once");
        (Status::CooperativeLaunchTooLarge, cause)
    } else {
        return Ok(());
    };
    Err(refuse(&launch.kernel, status, &cause))
}

fn print(text: &str) {
    // The program's own output is line-buffered, so this keeps its place among it.
    let mut stdout = std::io::stdout();
    let _ = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush());
}

impl Runtime {
    fn is_chosen(&self, kernel: &str) -> bool {
        let squeezed = |name: &str| name.replace(' ', "");
        let names = [kernel.into(), source_name(kernel), qualified_name(kernel)];
        self.settings
            .kernel
            .as_ref()
            .is_none_or(|chosen| names.iter().any(|name| squeezed(name) == squeezed(chosen)))
    }

    fn enter_touches(
        &mut self,
        report: &mut Report,
        named: &dyn Fn(&Object) -> Named,
        own: &Use,
        past: Past,
    ) {
        let mut touches = std::mem::take(&mut report.touches);
        // What its polls learn holds for the accesses after them.
        touches.sort_by_key(|it| it.stage.has(Stage::ACQUIRED));
        let mut informed = past.done.clone();
        for Touch { buffer, usage, stage, location, pages } in touches {
            self.ledger.name(buffer.address, || {
                let mut objects = report.footprints.iter().map(|it| &it.object);
                let object = objects.find(|object| {
                    matches!(object, Object::Allocation(it) | Object::Global { buffer: it, .. } if *it == buffer)
                });
                named(object?).names.into_iter().next()
            });
            let tells = (usage.writes() && !usage.is_plain()).then(|| {
                let mut clock = past.done.clone();
                clock.add(own.moment.signal());
                Arc::new(clock)
            });
            let own = Arc::new(Use { usage, stage, statement: location, tells, ..own.clone() });
            let past =
                if stage.has(Stage::ACQUIRED) { Past { done: &informed, ..past } } else { past };
            let news = self.ledger.touch(buffer, &own, past, pages.into_iter(), true);
            if report.listens {
                informed.join(&news);
            }
        }
        if !past.done.includes(&informed) {
            self.order.note_news(own.moment, informed);
        }
    }

    /// None if it was postponed; otherwise whether it lets its dependants start before it waits.
    /// `own` has all but what the kernel does.
    pub(crate) fn launch(
        &mut self,
        module: &Loaded,
        launch: &Launch,
        own: &Use,
        past: Past,
        may_be_postponed: bool,
    ) -> Answer<Option<bool>> {
        let kernel = module.kernel(&launch.kernel)?;
        let max_steps = self.settings.max_steps.unwrap_or(DEFAULT_MAX_STEPS);
        let launch = Launch { max_steps, seed: self.settings.seed, ..launch.clone() };
        let is_chosen = self.is_chosen(&launch.kernel);
        let snapshot = is_chosen.then(|| self.snapshot(module, &launch)).flatten();
        let earlier = self.reported.0.get(&launch.kernel).map_or(0, |said| said.launches);
        let options = MonitorOptions {
            warp_lockstep: self.settings.warp_lockstep,
            tries_other_schedules: earlier < THOROUGH_LAUNCHES,
            makes_up_tensor_maps: false,
            is_in_program: true,
            only_touches: !is_chosen,
            may_be_postponed,
        };
        let mut report = match self.device.monitor(&launch, &options) {
            Ok(report) if report.is_postponed => return Ok(None),
            Ok(report) => report,
            Err(DeviceError::Fault(fault)) => Report { fault: Some(*fault), ..Report::default() },
            Err(DeviceError::Invalid(cause)) => {
                return Err(refuse(&launch.kernel, Status::InvalidConfiguration, &cause));
            }
            Err(error) => {
                return Err(Refusal::Fatal(format!(
                    "`{}` could not be run: {error}",
                    source_name(&launch.kernel)
                )));
            }
        };
        print(&report.stats.output);
        let named = module.names.in_launch(kernel, &launch.args);
        self.enter_touches(&mut report, &named, own, past);
        let mut trial = trial_of(&report, &named);
        let failure = trial.failure.clone();
        if is_chosen {
            self.reported.keep_new(&launch.kernel, &mut trial);
            let (blocks, instructions) = (report.stats.blocks, report.stats.instructions);
            (self.emit)(Event::Launch(Box::new(KernelRuns {
                kernel: launch.kernel.clone(),
                launches: 1,
                blocks,
                instructions,
                trial,
            })));
        }
        if let Some(snapshot) = snapshot {
            self.save(
                &snapshot,
                report
                    .races
                    .iter()
                    .any(|race| race.evidence == Evidence::Observed && !race.same_value),
            )?;
        }
        report.fault.map_or(Ok(Some(report.has_early_trigger)), |fault| {
            Err(consequence(&fault, &launch.kernel, &failure.unwrap_or_default()))
        })
    }
}

/// A program may expect its own assertions and traps. After any other fault it is ended.
fn consequence(fault: &Fault, kernel: &str, description: &str) -> Refusal {
    match fault.kind {
        FaultKind::Assertion(_) => Status::Assert.into(),
        FaultKind::Trap => Status::LaunchFailure.into(),
        _ => Refusal::Fatal(format!(
            "the program was stopped in `{}`: {description}",
            source_name(kernel)
        )),
    }
}
