//! The baseline file.

use std::fmt;
use std::path::Path;

use anyhow::Context;
use ldls_analysis::Severity;
use serde::{Deserialize, Serialize};

use crate::config::{ConfigError, read_settings_file};
use crate::replace;
use crate::report::Identity;
use crate::rules::severity_name;
use crate::selection::parse_severity;

pub const VERSION: u32 = 2;

#[derive(Deserialize)]
#[serde(expecting = "a baseline, as --write-baseline writes it")]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Baseline {
    pub version: u32,
    pub findings: Vec<Entry>,
}

/// An entry with no `races` is of version 1, and is matched by its text.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Entry {
    #[serde(flatten)]
    pub identity: Identity,
    /// In version 1: it was a warning.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub possible: bool,
    /// Only a run finds it, so a static check does not show it to be gone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub run: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub races: Vec<Race>,
    /// The finding's [`context`](ldls_analysis::Diagnostic::context), in the form of a race.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub context: Option<Race>,
}

/// One [`Conflict`](ldls_analysis::Conflict), stored as `warning 0123456789ab ba9876543210`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Race {
    pub digests: [u64; 2],
    /// Who accepted a warning has not accepted the error that it may become.
    pub severity: Severity,
}

impl Race {
    pub fn new(digests: [u64; 2], severity: Severity) -> Self {
        Self { digests: digests.map(|it| it >> 16), severity }
    }

    /// Whether `other` is no graver, and has at least `equal` of its digests.
    pub fn covers(&self, other: &Self, equal: usize) -> bool {
        self.severity >= other.severity
            && (0..2).filter(|&at| self.digests[at] == other.digests[at]).count() >= equal
    }
}

impl From<Race> for String {
    fn from(Race { digests: [named, shaped], severity }: Race) -> Self {
        format!("{} {named:012x} {shaped:012x}", severity_name(severity))
    }
}

impl TryFrom<String> for Race {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let wrong = || format!("`{text}` is not a severity and two hexadecimal numbers");
        let [severity, named, shaped] = text.split(' ').collect::<Vec<_>>()[..] else {
            return Err(wrong());
        };
        let number = |digits| u64::from_str_radix(digits, 16).map_err(|_| wrong());
        Ok(Self { digests: [number(named)?, number(shaped)?], severity: parse_severity(severity)? })
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {} on `{}`", self.file, self.code, self.accesses.join("` and `"))?;
        self.region.iter().try_for_each(|region| write!(formatter, " in `{region}`"))
    }
}

pub fn read(path: &Path) -> Result<Baseline, ConfigError> {
    let file = read_settings_file(path)?;
    let mistake = |error| ConfigError::json(&file, &error);
    let Versioned { version } = serde_json::from_str(file.text()).map_err(mistake)?;
    if !(1..=VERSION).contains(&version) {
        let cause = format!("this ldls reads baselines up to version {VERSION}, not {version}");
        return Err(ConfigError::at(&file, 0, cause));
    }
    serde_json::from_str(file.text()).map_err(mistake)
}

pub fn write(path: &Path, mut findings: Vec<Entry>) -> anyhow::Result<()> {
    // Guards against `--write-baseline kernel.cu`.
    if path.metadata().is_ok_and(|metadata| metadata.len() > 0) {
        read(path)
            .with_context(|| format!("{} is no baseline, and is left as it is", path.display()))?;
    }
    findings.iter_mut().for_each(|entry| entry.races.sort());
    findings.sort();
    let text = serde_json::to_string_pretty(&Baseline { version: VERSION, findings })? + "\n";
    replace::write(path, text.as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))
}
