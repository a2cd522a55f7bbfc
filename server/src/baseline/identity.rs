//! A finding by its text: the key of version 1, and SARIF's fingerprint.

use std::path::Path;

use ldls_analysis::{Location, Problem};

use crate::report::{Diagnostic, Identity, Report};
use crate::source;

impl Identity {
    /// `root` is the folder that paths are stored from, so that a checkout can move.
    pub fn new(report: &Report, diagnostic: &Diagnostic, root: &Path) -> Self {
        let finding = &diagnostic.finding;
        let mut accesses: Vec<_> =
            finding.accesses.iter().take(2).map(|site| squeezed(&site.place)).collect();
        if accesses.is_empty() {
            accesses.push(squeezed(&finding.place));
        }
        accesses.sort();
        Self {
            file: source::path_from(root, finding.place.path()),
            region: report.region_of(diagnostic).map(|region| region.name.clone()),
            code: diagnostic.code().into(),
            accesses,
        }
    }

    pub(super) fn of_problem(problem: &Problem, root: &Path) -> Self {
        Self {
            file: source::path_from(root, problem.location.path()),
            region: None,
            code: problem.kind.name().into(),
            accesses: vec![squeezed(&problem.location)],
        }
    }

    /// FNV-1a, which unlike the standard library's hashers is the same in every release.
    pub fn fingerprint(&self) -> String {
        let fields = [&self.file, &self.code].into_iter().chain(&self.region).chain(&self.accesses);
        let bytes = fields.flat_map(|field| field.bytes().chain([0]));
        let hash = bytes.fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        format!("{hash:016x}")
    }
}

fn squeezed(place: &Location) -> String {
    place.text().split_whitespace().collect()
}
