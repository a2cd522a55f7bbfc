//! Names for findings that outlast edits elsewhere, and the baseline file that lists them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Context;
use ldls_analysis::{Location, Problem, Severity};
use serde::{Deserialize, Serialize};

use crate::config::{ConfigError, folder_of, read_settings_file};
use crate::report::{Diagnostic, Report};
use crate::source;

const VERSION: u32 = 1;

/// A finding by what its code says, not by where it stands or which threads the solver picked.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Identity {
    file: String,
    region: Option<String>,
    code: String,
    /// The source text of the first two accesses, without white space, sorted.
    accesses: Vec<String>,
}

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

    fn of_problem(problem: &Problem, root: &Path) -> Self {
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

#[derive(Deserialize)]
#[serde(expecting = "a baseline, as --write-baseline writes it")]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct Baseline {
    version: u32,
    /// An identity stands once for each finding that has it.
    findings: Vec<Entry>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Entry {
    #[serde(flatten)]
    identity: Identity,
    /// It was a warning. Who accepted that has not accepted the error that it may become.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    possible: bool,
}

fn squeezed(place: &Location) -> String {
    place.text().split_whitespace().collect()
}

pub fn write(path: &Path, report: &Report) -> anyhow::Result<()> {
    // Guards against `--write-baseline kernel.cu`.
    if path.metadata().is_ok_and(|metadata| metadata.len() > 0) {
        read(path)
            .with_context(|| format!("{} is no baseline, and is left as it is", path.display()))?;
    }
    let root = folder_of(path);
    let diagnostics = report.diagnostics.iter().filter(|found| found.can_fail_a_check());
    let diagnostics = diagnostics.map(|found| Entry {
        identity: Identity::new(report, found, &root),
        possible: found.finding.severity == Severity::Warning,
    });
    let problems = (report.problems.iter())
        .map(|problem| Entry { identity: Identity::of_problem(problem, &root), possible: false });
    let mut findings: Vec<_> = diagnostics.chain(problems).collect();
    findings.sort();
    let text = serde_json::to_string_pretty(&Baseline { version: VERSION, findings })? + "\n";
    source::write_atomically(path, text.as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Takes out of `report` the findings that the baseline at `path` lists.
pub fn apply(path: &Path, report: &mut Report) -> Result<(), ConfigError> {
    let mut known = BTreeMap::<_, usize>::new();
    for entry in read(path)?.findings {
        *known.entry(entry).or_default() += 1;
    }
    let mut take = |identity: &Identity, possible| {
        let count = known.get_mut(&Entry { identity: identity.clone(), possible });
        count.filter(|count| **count > 0).map(|count| *count -= 1).is_some()
    };
    let root = folder_of(path);
    let before = report.diagnostics.len() + report.problems.len();
    let mut diagnostics = std::mem::take(&mut report.diagnostics);
    diagnostics.retain(|found| {
        let identity = Identity::new(report, found, &root);
        let is_error = found.finding.severity == Severity::Error;
        !(found.can_fail_a_check()
            && (!is_error && take(&identity, true) || take(&identity, false)))
    });
    report.diagnostics = diagnostics;
    report.problems.retain(|problem| !take(&Identity::of_problem(problem, &root), false));
    report.baselined += before - report.diagnostics.len() - report.problems.len();
    Ok(())
}

fn read(path: &Path) -> Result<Baseline, ConfigError> {
    let file = read_settings_file(path)?;
    let mistake = |error| ConfigError::json(&file, &error);
    let Versioned { version } = serde_json::from_str(file.text()).map_err(mistake)?;
    if version != VERSION {
        let cause = format!("this ldls reads baselines of version {VERSION}, not {version}");
        return Err(ConfigError::at(&file, 0, cause));
    }
    serde_json::from_str(file.text()).map_err(mistake)
}
