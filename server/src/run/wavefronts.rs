//! What a run, which has NVIDIA's 32 lanes, scopes and barriers, cannot say of an AMD GPU.

use ldls_analysis::{AmdGpu, Cause, Code, Region, RegionKind, Severity, Verdict};
use serde_json::json;

use crate::report::{Diagnostic, DiagnosticRun, Report, RunStatus};

const LANES: u32 = 32;
const TOO_NARROW: &str = "the run had 32 lanes in a wavefront, and this may need 64";

/// Takes back what the run of a region has claimed beyond that.
pub(super) fn qualify(report: &mut Report, index: usize) {
    let gpu = report.dialect.gpu;
    let region = &mut report.regions[index];
    let is_for_amd = gpu.is_some() || region.analysis.varies_with_width;
    let Some(run) = region
        .run
        .as_mut()
        .filter(|_| is_for_amd && region.analysis.kind == RegionKind::CudaKernel)
    else {
        return;
    };
    run.extra.insert("lanes".into(), json!(LANES));
    let region = &region.analysis;
    let is_only_wide = gpu.is_some_and(|it| it.lanes() > LANES);
    for diagnostic in report.diagnostics.iter_mut().filter(|it| it.region == Some(index)) {
        let status = diagnostic.status();
        let doubt = match status {
            None | Some(RunStatus::Dismissed | RunStatus::NotExercised)
                if needs_wide(region, diagnostic) =>
            {
                Some(TOO_NARROW)
            }
            Some(RunStatus::Dismissed) => unseen(region, diagnostic),
            // Only the run has found it.
            Some(RunStatus::Confirmed | RunStatus::InputDependent)
                if is_only_wide && diagnostic.conflicts.is_empty() =>
            {
                let is_proved = region.verdict == Verdict::RaceFree
                    && diagnostic.finding.code != Code::OutOfBounds;
                let most = if is_proved { Severity::Info } else { Severity::Warning };
                diagnostic.finding.severity = diagnostic.finding.severity.min(most);
                Some("the run saw it with 32 lanes in a wavefront, but the GPU has 64")
            }
            _ => None,
        };
        match (doubt, &mut diagnostic.run) {
            (Some(detail), run) => {
                if status == Some(RunStatus::Dismissed) {
                    diagnostic.finding.severity =
                        diagnostic.finding.severity.max(Severity::Warning);
                }
                let (detectors, device) =
                    run.take().map(|it| (it.detectors, it.device)).unwrap_or_default();
                *run = Some(DiagnosticRun {
                    status: RunStatus::NotExercised,
                    detectors,
                    device,
                    detail: detail.into(),
                });
            }
            (None, Some(run)) => run.detail += ", with 32 lanes in a wavefront",
            (None, None) => {}
        }
    }
}

fn needs_wide(region: &Region, diagnostic: &Diagnostic) -> bool {
    let launch =
        diagnostic.finding.collisions.first().and_then(|it| region.launches.get(it.launch));
    launch
        .and_then(|it| AmdGpu::of_architecture(it.architecture?))
        .is_some_and(|it| it.lanes() > LANES)
}

/// Why the run would not have shown the race.
fn unseen(region: &Region, diagnostic: &Diagnostic) -> Option<&'static str> {
    let finding = &diagnostic.finding;
    let is_in_block = finding.collisions.iter().any(|it| !it.is_across_blocks);
    Some(match finding.cause {
        _ if region.varies_with_width => TOO_NARROW,
        _ if finding.collisions.iter().any(|it| it.is_in_step) => {
            "the run keeps a wavefront's accesses in order, which the compiler need not"
        }
        Cause::NarrowScope(_) if is_in_block => "a run has no scope that is narrower than a block",
        _ if is_in_block && region.launches.iter().any(|it| it.launch.has_bare_barrier) => {
            "in a run, `__builtin_amdgcn_s_barrier` orders memory too"
        }
        _ => return None,
    })
}
