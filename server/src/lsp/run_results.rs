//! Keeps the results of runs on show while the code that they ran is unchanged.

use std::path::Path;
use std::sync::Arc;

use ldls_analysis::{Cause, Code, Location, SourceFile};

use crate::report::{Diagnostic, Region, RegionRun, Report};

/// The present text of a file.
pub type Sources<'a> = &'a dyn Fn(&Path) -> Option<Arc<SourceFile>>;

#[derive(Default)]
pub struct RunResults {
    regions: Vec<RunResult>,
    streams: Option<StreamResult>,
}

/// The races between a program's streams, which belong to no region.
struct StreamResult {
    diagnostics: Vec<Diagnostic>,
    program: Vec<Arc<SourceFile>>,
}

fn is_unchanged(program: &[Arc<SourceFile>], sources: Sources) -> bool {
    program.iter().all(|old| sources(old.path()).is_some_and(|new| new.text() == old.text()))
}

struct RunResult {
    name: String,
    fingerprint: u64,
    location: Location,
    run: Option<RegionRun>,
    /// They take the place of the region's static ones.
    diagnostics: Vec<Diagnostic>,
    /// The `ignore` comments of the time, which kept some findings out of `diagnostics`.
    ignores: usize,
    /// The files of a program's run: any of their code may have shaped the result.
    program: Vec<Arc<SourceFile>>,
}

impl RunResults {
    /// Records what `ran` says of its region `index`. `shown` is that region as the editor had it
    /// when the run began, which may have been with other launch values.
    pub fn record(
        &mut self,
        shown: &Region,
        ran: &Report,
        index: usize,
        ignores: usize,
        program: &[Arc<SourceFile>],
    ) {
        let shown = &shown.analysis;
        self.regions.retain(|old| (&old.name, &old.location) != (&shown.name, &shown.location));
        let diagnostics = ran.diagnostics.iter().filter(|found| found.region == Some(index));
        self.regions.push(RunResult {
            name: shown.name.clone(),
            fingerprint: shown.fingerprint,
            location: shown.location.clone(),
            run: ran.regions[index].run.clone(),
            diagnostics: diagnostics.cloned().collect(),
            ignores,
            program: program.into(),
        });
    }

    pub fn record_streams(&mut self, ran: &Report, program: &[Arc<SourceFile>]) {
        let diagnostics = ran.diagnostics.iter().filter(|it| it.finding.code == Code::StreamRace);
        self.streams = Some(StreamResult {
            diagnostics: diagnostics.cloned().collect(),
            program: program.into(),
        });
    }

    /// Puts the results that still hold into a new static report, and forgets the others.
    pub fn apply(&mut self, report: &mut Report, sources: Sources) {
        self.regions.retain_mut(|result| result.apply(report, sources).is_some());
        self.streams.take_if(|it| !is_unchanged(&it.program, sources));
        if let Some(streams) = &self.streams {
            report.diagnostics.retain(|it| it.finding.code != Code::StreamRace);
            report.diagnostics.extend(streams.diagnostics.iter().cloned());
        }
        report.drop_ignored_run_findings();
    }
}

impl RunResult {
    fn apply(&mut self, report: &mut Report, sources: Sources) -> Option<()> {
        if report.ignores.len() < self.ignores || !is_unchanged(&self.program, sources) {
            return None;
        }
        let candidates =
            report.regions.iter().enumerate().filter(|(_, Region { analysis, .. })| {
                (&analysis.name, analysis.fingerprint, analysis.location.text())
                    == (&self.name, self.fingerprint, self.location.text())
            });
        let distance =
            |region: &Region| region.analysis.location.start.abs_diff(self.location.start);
        let (index, region) = candidates.min_by_key(|(_, region)| distance(region))?;
        let location = region.analysis.location.clone();
        for diagnostic in &mut self.diagnostics {
            diagnostic.region = Some(index);
            let finding = &mut diagnostic.finding;
            // Its places serve fixes alone, and those are made from the static finding.
            finding.cause = Cause::Other;
            let sites = finding.accesses.iter_mut();
            let places = sites.flat_map(|site| site.calls.iter_mut().chain([&mut site.place]));
            for place in places.chain([&mut finding.place]) {
                *place = match self.location.contains(place) {
                    true => {
                        shifted(place, location.file.clone(), self.location.start, location.start)
                    }
                    false => moved(place, sources(place.path())?)?,
                };
            }
        }
        self.location = location;
        report.regions[index].run = self.run.clone();
        report.diagnostics.retain(|found| found.region != Some(index));
        let kept = self
            .diagnostics
            .iter()
            .filter(|found| found.run.is_some() || !found.is_silenced_by(&report.ignores));
        report.diagnostics.extend(kept.cloned().collect::<Vec<_>>());
        Some(())
    }
}

/// `place` in `file`, where what stood at offset `from` stands at `to`.
fn shifted(place: &Location, file: Arc<SourceFile>, from: usize, to: usize) -> Location {
    Location { file, start: place.start + to - from, end: place.end + to - from }
}

/// `place` in a newer text of its file, if the edits were all before it or all after it.
fn moved(place: &Location, file: Arc<SourceFile>) -> Option<Location> {
    let (old, new) = (place.file.text(), file.text());
    let (from, to) = if new.starts_with(&old[..place.end]) {
        (0, 0)
    } else if new.ends_with(&old[place.start..]) {
        (old.len(), new.len())
    } else {
        return None;
    };
    Some(shifted(place, file, from, to))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_follows_edits_around_it_but_not_in_it() {
        let file = |text: &str| Arc::new(SourceFile::new("a.cu", text));
        let place = Location { file: file("one two three"), start: 4, end: 7 };
        let range = |text: &str| moved(&place, file(text)).map(|place| place.range());
        assert_eq!(range("one two 3"), Some(4..7));
        assert_eq!(range("1 two three"), Some(2..5));
        assert_eq!(range("one 2 three"), None);
    }
}
