//! Applies many fixes: `--fix`, `--diff` and an editor's "fix all".

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{
    Cancelled, Code, Conflict, Diagnostic, Fix, Location, Severity, Snapshot, SourceFile,
};

use crate::report::{Report, counted};
use crate::unit::{Fixes, Overlay, Unit, guarded};
use crate::{replace, source, stderr};

/// Each verified fix removes a finding, so this many rounds are never needed.
const MAX_FIXES_PER_UNIT: usize = 1000;

/// Fewer fixes than this are not worth checking together.
const LEAST_BATCH: usize = 8;

/// The fixes of all units, held in memory.
#[derive(Default)]
pub struct Patch {
    /// The texts that stand in for files before any fix.
    unsaved: Overlay,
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

/// Races by their region's name and their meaning, which outlast the fixes made around them.
type Races = HashSet<(String, [u64; 2])>;

fn races<'a>(
    region: &'a str,
    conflicts: &'a [Conflict],
) -> impl Iterator<Item = (String, [u64; 2])> + 'a {
    conflicts.iter().map(move |it| (region.to_owned(), it.digests))
}

fn grave_races(report: &Report) -> Races {
    let grave = report.diagnostics.iter().filter(|it| it.finding.severity >= Severity::Warning);
    grave
        .flat_map(|it| races(report.region_of(it).map_or("", |it| &it.name), &it.conflicts))
        .collect()
}

impl Patch {
    /// Fixes the warnings and errors of `wanted`, and what comes to light behind them.
    pub fn compute(
        units: &[Unit],
        wanted: &Report,
        unsaved: Overlay,
        may_edit: &mut dyn FnMut(&Path) -> bool,
    ) -> Self {
        let (mut patch, wanted) = (Self { unsaved, ..Self::default() }, grave_races(wanted));
        for unit in units.iter().filter(|unit| !grave_races(&unit.report).is_disjoint(&wanted)) {
            let fixed = guarded(&unit.path, || patch.fix_unit(unit, units, &wanted, may_edit));
            patch.failures.extend(fixed.err());
        }
        patch
    }

    /// The new text of the file at this absolute path, if a fix changes it.
    pub fn text_of(&self, path: &Path) -> Option<&str> {
        self.changes.get(path).map(|change| &*change.after)
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// One fix at a time: each was verified against the text that it is applied to, and may
    /// remove other findings too. While there are many, each region gets one in a round.
    fn fix_unit(
        &mut self,
        unit: &Unit,
        all: &[Unit],
        wanted: &Races,
        may_edit: &mut dyn FnMut(&Path) -> bool,
    ) {
        let mut host = unit.host(&self.overlay());
        let Ok(before) = host.snapshot().check(&unit.name) else { return };
        let spared = &grave_races(&before.into()) - wanted;
        let mut may_batch = true;
        for _ in 0..MAX_FIXES_PER_UNIT {
            let mut is_acceptable = |fix: &Fix| {
                let mut others = all.iter().filter(|other| other.name != unit.name);
                fix.edits.iter().all(|edit| may_edit(edit.location.path()))
                    && !others.any(|other| self.harms(fix, other))
            };
            let snapshot = host.snapshot();
            let mut fixes = Vec::new();
            if may_batch {
                fixes = separate_fixes(&snapshot, &unit.name, &spared, &mut is_acceptable)
                    .unwrap_or_default();
                may_batch = fixes.len() >= LEAST_BATCH && !self.harms(&joined(&fixes), unit);
            }
            if !may_batch {
                fixes = Vec::from_iter(
                    first_fix(&snapshot, &unit.name, &spared, is_acceptable).ok().flatten(),
                );
            }
            drop(snapshot);
            if fixes.is_empty() {
                return;
            }
            for (path, (file, text)) in patched_texts(&joined(&fixes)) {
                let is_here =
                    |fix: &&Fix| fix.edits.iter().any(|it| it.location.path() == file.path());
                let change = self.changes.entry(path).or_insert_with(|| Change {
                    path: file.path().into(),
                    before: file.text().into(),
                    after: "".into(),
                    titles: Vec::new(),
                });
                change.after = text.into();
                change.titles.extend(fixes.iter().filter(is_here).map(|it| it.title.clone()));
                host.set_file(file.path(), change.after.clone());
            }
        }
    }

    fn overlay(&self) -> Overlay {
        let changed =
            self.changes.iter().map(|(path, change)| (path.clone(), change.after.clone()));
        self.unsaved.clone().into_iter().chain(changed).collect()
    }

    /// A fix is verified in the unit that it is for. Another one may use the same header otherwise,
    /// such as by calling its function in a branch.
    fn harms(&self, fix: &Fix, other: &Unit) -> bool {
        let texts = patched_texts(fix);
        let mut read = other.report.dependencies.iter();
        if !read.any(|path| texts.contains_key(&source::absolute(path))) {
            return false;
        }
        let mut overlay = self.overlay();
        let before = tally(other, &overlay);
        overlay.extend(texts.into_iter().map(|(path, (_, text))| (path, text.into())));
        tally(other, &overlay).iter().any(|(kind, count)| count > before.get(kind).unwrap_or(&0))
    }

    /// Writes the files, says so on stderr, and returns the failures.
    pub fn write(&self) -> Vec<String> {
        let mut failures = Vec::new();
        for change in self.changes.values() {
            let path = change.path.display();
            match change.write() {
                Ok(()) => change
                    .titles
                    .iter()
                    .for_each(|title| stderr::say(format_args!("Fixed {path}: {title}"))),
                Err(error) => failures.push(format!("cannot fix {path}: {error}")),
            }
        }
        failures
    }

    /// A unified diff that `patch -p0` takes, so in each file's own 8-bit encoding.
    pub fn diff(&self) -> Vec<u8> {
        let mut output = Vec::new();
        for change in self.changes.values() {
            // `patch` refuses a name that is absolute or goes through `..`.
            let name = source::path_from(Path::new("."), &change.path);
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
        // Two links to one file each have a change.
        if *present == *self.after {
            return Ok(());
        }
        if present != self.before {
            return Err(io::Error::other("it changed while it was being checked"));
        }
        replace::write(&self.path, &encoding.encode(&self.after)?)
    }
}

fn is_wanted(report: &ldls_analysis::Report, diagnostic: &Diagnostic, spared: &Races) -> bool {
    let region = diagnostic.region.map_or("", |at| &report.regions[at].name);
    diagnostic.finding.severity >= Severity::Warning
        && races(region, &diagnostic.conflicts).any(|it| !spared.contains(&it))
}

/// The first fix of each region, where it edits only the region's own text. In source order.
fn separate_fixes(
    snapshot: &Snapshot,
    path: &Path,
    spared: &Races,
    mut is_acceptable: impl FnMut(&Fix) -> bool,
) -> Result<Vec<Fix>, Cancelled> {
    let report = snapshot.check(path)?;
    if report.diagnostics.iter().filter(|it| is_wanted(&report, it, spared)).count() < LEAST_BATCH {
        return Ok(Vec::new());
    }
    let (report, remedies) = snapshot.check_with_remedies(path)?;
    let mut firsts = BTreeMap::new();
    for (diagnostic, remedies) in report.diagnostics.iter().zip(remedies) {
        if let Some(region) = diagnostic.region.filter(|_| is_wanted(&report, diagnostic, spared))
            && let Entry::Vacant(first) = firsts.entry(&report.regions[region].location)
            && let Some(fix) = remedies.fixes.into_iter().find(&mut is_acceptable)
        {
            first.insert(fix);
        }
    }
    let mut last: Option<&Location> = None;
    firsts.retain(|&place, fix| {
        let is_separate = last.is_none_or(|it| it.path() != place.path() || it.end < place.start)
            && fix.edits.iter().all(|it| place.contains(&it.location));
        last = if is_separate { Some(place) } else { last };
        is_separate
    });
    Ok(firsts.into_values().collect())
}

fn joined(fixes: &[Fix]) -> Fix {
    Fix { title: String::new(), edits: fixes.iter().flat_map(|it| it.edits.clone()).collect() }
}

fn first_fix(
    snapshot: &Snapshot,
    path: &Path,
    spared: &Races,
    mut is_acceptable: impl FnMut(&Fix) -> bool,
) -> Result<Option<Fix>, Cancelled> {
    let report = snapshot.check(path)?;
    for diagnostic in &report.diagnostics {
        if is_wanted(&report, diagnostic, spared)
            && let Some(fix) =
                snapshot.fixes(path, diagnostic)?.into_iter().find(&mut is_acceptable)
        {
            return Ok(Some(fix));
        }
    }
    Ok(None)
}

/// Each file that `fix` edits, by absolute path, with its new text.
fn patched_texts(fix: &Fix) -> BTreeMap<PathBuf, (&SourceFile, String)> {
    let mut texts = BTreeMap::new();
    for edit in fix.edits.iter().rev() {
        let file = &*edit.location.file;
        let entry = texts.entry(source::absolute(file.path()));
        let (_, text) = entry.or_insert_with(|| (file, file.text().to_owned()));
        text.replace_range(edit.location.range(), &edit.text);
    }
    texts
}

/// How many findings of each rule each region has, at each severity or above.
fn tally(unit: &Unit, overlay: &Overlay) -> HashMap<(Option<String>, Code, Severity), usize> {
    let mut unit = unit.clone();
    unit.check(overlay, Fixes::Skip);
    let mut counts = HashMap::new();
    for found in unit.report.diagnostics.iter().filter(|found| found.can_fail_a_check()) {
        let region = unit.report.region_of(found).map(|region| &region.name);
        let levels = [Severity::Info, Severity::Warning, Severity::Error];
        for level in levels.into_iter().filter(|&level| level <= found.finding.severity) {
            *counts.entry((region.cloned(), found.finding.code, level)).or_default() += 1;
        }
    }
    counts
}
