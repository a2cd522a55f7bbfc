//! `--fix` and `--diff`.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{Cancelled, Fix, Severity, Snapshot};

use crate::report::counted;
use crate::source;
use crate::unit::{Overlay, Unit, guarded};

/// Each verified fix removes a finding, so this many rounds are never needed.
const MAX_FIXES_PER_UNIT: usize = 1000;

/// The fixes of all units, held in memory.
#[derive(Default)]
pub struct Patch {
    changes: BTreeMap<PathBuf, Change>,
    pub failures: Vec<String>,
}

struct Change {
    /// As it was given or included.
    path: PathBuf,
    before: String,
    after: Arc<str>,
    titles: Vec<String>,
}

impl Patch {
    pub fn compute(units: &[Unit]) -> Self {
        let mut patch = Self::default();
        for unit in units {
            if unit
                .report
                .diagnostics
                .iter()
                .any(|found| found.finding.severity >= Severity::Warning)
            {
                let fixed = guarded(&unit.path, || patch.fix_unit(unit));
                patch.failures.extend(fixed.err());
            }
        }
        patch
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// One fix at a time: each was verified against the text that it is applied to, and may
    /// remove other findings too.
    fn fix_unit(&mut self, unit: &Unit) {
        let changed = self.changes.iter();
        let overlay: Overlay =
            changed.map(|(key, file)| (key.clone(), file.after.clone())).collect();
        let mut host = unit.host(&overlay);
        for _ in 0..MAX_FIXES_PER_UNIT {
            let Ok(Some(fix)) = first_fix(&host.snapshot(), &unit.path) else { return };
            let mut texts = BTreeMap::new();
            for edit in fix.edits.iter().rev() {
                let file = &edit.location.file;
                let (_, text) = texts.entry(file.path()).or_insert((file, file.text().to_owned()));
                text.replace_range(edit.location.range(), &edit.text);
            }
            for (path, (file, text)) in texts {
                let change = self.changes.entry(source::absolute(path)).or_insert_with(|| Change {
                    path: path.into(),
                    before: file.text().into(),
                    after: "".into(),
                    titles: Vec::new(),
                });
                change.after = text.into();
                change.titles.push(fix.title.clone());
                host.set_file(path, change.after.clone());
            }
        }
    }

    /// Writes the files, says so on stderr, and returns the failures.
    pub fn write(&self) -> Vec<String> {
        let mut failures = Vec::new();
        for change in self.changes.values() {
            let path = change.path.display();
            match change.write() {
                Ok(()) => change.titles.iter().for_each(|title| eprintln!("Fixed {path}: {title}")),
                Err(error) => failures.push(format!("cannot fix {path}: {error}")),
            }
        }
        failures
    }

    /// A unified diff that `patch -p0` takes, so in each file's own 8-bit encoding.
    pub fn diff(&self) -> Vec<u8> {
        let mut output = Vec::new();
        for change in self.changes.values() {
            let name = change.path.to_string_lossy();
            // The tab ends a name that holds spaces.
            let end = if name.contains(' ') { "\t" } else { "" };
            output.extend(format!("--- {name}{end}\n+++ {name}{end}\n").bytes());
            let encoding = source::read(&change.path).map(|(_, encoding)| encoding).ok();
            let mark = encoding.map_or("", source::Encoding::utf8_mark);
            let [before, after] =
                [&*change.before, &change.after].map(|text| [mark, text].concat());
            let hunks = similar::TextDiff::from_lines(&before, &after).unified_diff().to_string();
            let legacy = encoding.filter(|encoding| encoding.is_legacy());
            let bytes = legacy.and_then(|encoding| encoding.encode(&hunks).ok());
            output.extend(bytes.unwrap_or(hunks.into_bytes()));
        }
        output
    }

    pub fn summary(&self) -> String {
        let fixes: usize = self.changes.values().map(|change| change.titles.len()).sum();
        let plural = if fixes == 1 { "" } else { "es" };
        format!("Would apply {fixes} fix{plural} to {}.", counted(self.changes.len(), "file"))
    }
}

impl Change {
    fn write(&self) -> io::Result<()> {
        let (present, encoding) = source::read(&self.path)?;
        if present != self.before {
            return Err(io::Error::other("it changed while it was being checked"));
        }
        source::write_atomically(&self.path, &encoding.encode(&self.after)?)
    }
}

fn first_fix(snapshot: &Snapshot, path: &Path) -> Result<Option<Fix>, Cancelled> {
    for diagnostic in &snapshot.check(path)?.diagnostics {
        if diagnostic.finding.severity >= Severity::Warning
            && let Some(fix) = snapshot.fixes(path, diagnostic)?.into_iter().next()
        {
            return Ok(Some(fix));
        }
    }
    Ok(None)
}
