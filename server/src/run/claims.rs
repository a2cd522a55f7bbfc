//! Says where a run will see a static finding. The two sides name files and places differently.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{AccessKind, Cause, Code, Finding, Location, Severity, Site, SourceFile};
use ldls_evidence::{Claim, ClaimedAccess, Kind, Lines, Operation, Place, Trial};

use crate::source;
use crate::unit::{self, Overlay, Unit};

/// The one name by which claims and trials know a file.
pub(super) fn file_key(path: &Path) -> String {
    let path = source::absolute(path);
    let beside = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(beside).unwrap_or(path.clone()).display().to_string()
}

pub(super) fn use_file_keys(trials: &mut [Trial]) {
    let mut keys: HashMap<String, String> = HashMap::new();
    let mut rename =
        |file: &str| keys.entry(file.into()).or_insert_with(|| file_key(Path::new(file))).clone();
    trials.iter_mut().for_each(|trial| trial.rename_files(&mut rename));
}

pub(super) fn lines_of(location: &Location) -> Lines {
    let last = location.file.line_of(location.end) + 1;
    Lines { file: file_key(location.path()), lines: location.line_number()..=last }
}

/// `None` for a finding that no run can judge.
pub(super) fn claim(finding: &Finding<Location>, region: &Location) -> Option<Claim> {
    let kind = match finding.code {
        Code::DataRace => Kind::Race,
        Code::ScopedRace => Kind::ScopedRace,
        Code::BenignRace => Kind::BenignRace,
        Code::BarrierDivergence => Kind::Divergence,
        _ => return None,
    };
    let mut accesses: Vec<_> = finding.accesses.iter().map(|site| access(site, region)).collect();
    if kind == Kind::Divergence {
        accesses.push(ClaimedAccess {
            statements: vec![statement(&finding.place)],
            operation: Operation::Wait,
        });
    }
    let written =
        finding.accesses.first().and_then(|site| Some(site.place.text().split_once('[')?.0));
    let object = finding.object.as_deref().into_iter().chain(written).map(str::to_owned).collect();
    let is_proved = finding.severity == Severity::Error;
    let is_across_blocks = finding.cause == Cause::AcrossGroups;
    Some(Claim { kind, object, accesses, is_proved, wants_example: !is_proved, is_across_blocks })
}

fn access(site: &Site<Location>, region: &Location) -> ClaimedAccess {
    let operation = match site.kind {
        AccessKind::Read => Operation::Read,
        AccessKind::Write => Operation::Write,
        AccessKind::Barrier => Operation::Wait,
    };
    // A compiler places what a macro holds at the macro's use.
    let mut outwards = [&site.place].into_iter().chain(site.calls.iter().rev());
    let statement =
        outwards.find(|place| !is_in_macro(place)).map_or_else(|| lines_of(region), statement);
    ClaimedAccess { statements: vec![statement], operation }
}

fn line_text(file: &SourceFile, line: u32) -> &str {
    file.text()[file.line_range(line)].trim()
}

fn is_in_macro(place: &Location) -> bool {
    let own = place.file.line_of(place.start);
    let first =
        (0..own).rev().take_while(|&line| line_text(&place.file, line).ends_with('\\')).last();
    let text = line_text(&place.file, first.unwrap_or(own));
    text.strip_prefix('#').is_some_and(|directive| directive.trim_start().starts_with("define"))
}

/// The lines from the start of the statement, which is all that nvcc records, to the place's end.
fn statement(place: &Location) -> Lines {
    let continues = |line: u32| {
        let text = line_text(&place.file, line);
        let text = text.split("//").next().unwrap_or(text).trim_end();
        let first_word =
            text.trim_start_matches(['}', ' ']).split(|c: char| !c.is_alphanumeric()).next();
        let is_head = matches!(first_word, Some("if" | "for" | "while" | "else" | "do"))
            && text.matches('(').count() == text.matches(')').count();
        !(text.is_empty()
            || is_head
            || text.starts_with('#')
            || text.ends_with([';', '{', '}'])
            || text.ends_with("*/"))
    };
    let Lines { file, lines } = lines_of(place);
    let before = (0..lines.start() - 1).rev().take_while(|&line| continues(line)).count() as u32;
    let first = lines.start() - before;
    let has_directive = first > 1 && is_atomic_directive(line_text(&place.file, first - 2));
    Lines { file, lines: first - u32::from(has_directive)..=*lines.end() }
}

/// gcc places an atomic access at its directive.
fn is_atomic_directive(line: &str) -> bool {
    line.starts_with('#') && line.split_whitespace().any(|word| word == "atomic")
}

/// The user's files, for giving a run's places the form of the static check's.
pub(super) struct Files<'a> {
    overlay: &'a Overlay,
    /// By key: the path as it was given or included.
    paths: HashMap<String, PathBuf>,
    loaded: HashMap<String, Option<Arc<SourceFile>>>,
}

impl<'a> Files<'a> {
    pub(super) fn new<'u>(units: impl IntoIterator<Item = &'u Unit>, overlay: &'a Overlay) -> Self {
        let paths =
            units.into_iter().flat_map(|unit| unit.report.dependencies.iter().chain([&unit.path]));
        let paths = paths.map(|path| (file_key(path), path.clone())).collect();
        Self { overlay, paths, loaded: HashMap::new() }
    }

    pub(super) fn is_users(&self, place: &Place) -> bool {
        place.line > 0 && self.paths.contains_key(&place.file)
    }

    /// The line's code; `None` outside the user's files.
    pub(super) fn locate(&mut self, place: &Place) -> Option<Location> {
        let path = self.paths.get(&place.file)?;
        let file = self.loaded.entry(place.file.clone()).or_insert_with(|| {
            let unsaved = self.overlay.get(&source::absolute(path)).cloned();
            let text = unsaved.or_else(|| Some(unit::load(path)?.into()))?;
            Some(Arc::new(SourceFile::new(path.clone(), text)))
        });
        let file = file.clone()?;
        let line = place.line.checked_sub(1)?;
        let line = file.line_range(line + u32::from(is_atomic_directive(line_text(&file, line))));
        let text = &file.text()[line.clone()];
        let code = text.split("//").next().unwrap_or(text).trim_end();
        let (start, end) =
            (line.start + code.len() - code.trim_start().len(), line.start + code.len());
        Some(Location { file, start, end })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_reaches_back_over_its_own_lines_only() {
        let text = "x = 1;\nif (c)\n  y = a + // sum\n      b[i];\n#define M \\\n  c[i]\n";
        let file = Arc::new(SourceFile::new("a.cu", text));
        let at = |part: &str| {
            let start = text.find(part).unwrap();
            Location { file: file.clone(), start, end: start + part.len() }
        };
        assert_eq!(statement(&at("b[i]")).lines, 3..=4);
        assert!(is_in_macro(&at("c[i]")) && !is_in_macro(&at("b[i]")));
    }
}
