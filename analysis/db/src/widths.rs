//! What a HIP unit's builds for 32 and for 64 lanes say of each other.

use crate::checked::Checked;
use crate::engine::Solved;
use crate::report::{Region, Report, is_same_finding};
use ldls_model::{RegionKind, Severity};
use ldls_syntax::{AmdGpu, architecture_name};

/// Marks the kernels that depend on the width, and the findings that need 32 lanes.
pub(crate) fn compare(builds: &[Checked<'_>], report: &mut Report) {
    let gpu = |build: &Checked| build.unit().record().dialect.gpu;
    let is_wide = |build: &&Checked| gpu(build).map(AmdGpu::lanes) == Some(64);
    let (first, wide) = (&builds[0], Vec::from_iter(builds.iter().filter(is_wide)));
    for (index, region) in report.regions.iter_mut().enumerate() {
        if wide.is_empty() || region.kind != RegionKind::CudaKernel {
            continue;
        }
        let narrow = Vec::from_iter(launches(first, region).filter(|_| !is_wide(&first)));
        let others = Vec::from_iter(
            wide.iter().flat_map(|&it| launches(it, region).map(move |solved| (it, solved))),
        );
        let is_known = |new: &Solved| {
            narrow.iter().any(|old| {
                (&old.model.accesses, &old.model.syncs) == (&new.model.accesses, &new.model.syncs)
            })
        };
        region.varies_with_width = others.is_empty() || !others.iter().all(|it| is_known(it.1));
        let Some(gpu) = gpu(first).filter(|_| !others.is_empty()) else { continue };
        let findings = others
            .iter()
            .flat_map(|(build, it)| it.outcome.findings.iter().map(|it| build.locate(it)));
        let findings = Vec::from_iter(findings);
        for diagnostic in report.diagnostics.iter_mut().filter(|it| it.region == Some(index)) {
            let finding = &mut diagnostic.finding;
            let is_firsts =
                diagnostic.launch.is_none_or(|at| region.launches[at].architecture.is_none());
            if is_firsts
                && finding.severity >= Severity::Warning
                && !findings.iter().any(|it| is_same_finding(it, finding))
            {
                finding
                    .notes
                    .push(format!("when built for {}", architecture_name(gpu.architecture())));
            }
        }
    }
}

fn launches<'b>(build: &'b Checked<'_>, region: &Region) -> std::vec::IntoIter<&'b Solved> {
    let is_own = |it: &&Solved| {
        it.header.name == region.name
            && build.outermost(it.header.name_span) == region.name_location
    };
    Vec::from_iter(build.solved.iter().filter(is_own)).into_iter()
}
