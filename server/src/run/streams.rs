//! The races that a program's run saw between its launches, copies and host accesses.

use ldls_analysis::{AccessKind, Cause, Code, Finding, Location, Severity, Site};
use ldls_evidence::{Actor, Hazard, Operation, Side, StreamName, StreamRace};
use ldls_program::Outcome;

use super::claims::{Files, contains, lines_of};
use crate::report::{Diagnostic, DiagnosticRun, RunStatus};
use crate::unit::Unit;

fn is_at(site: &Site<Location>, call: &ldls_evidence::Location) -> bool {
    let passes = |place: &Location| call.0.iter().any(|it| contains(&lines_of(place), it));
    // A macro's own text has no line in a run.
    passes(&site.statement) && site.calls.first().is_none_or(passes)
}

fn has_side(finding: &Finding<Location>, side: &Side) -> bool {
    finding.accesses.iter().any(|site| is_at(site, &side.call))
}

fn run(status: RunStatus, detail: &str) -> DiagnosticRun {
    let detectors = Vec::from_iter((status == RunStatus::Confirmed).then(|| "monitor".into()));
    DiagnosticRun { status, detectors, device: Some("cpu".into()), detail: detail.into() }
}

fn confirmation() -> DiagnosticRun {
    run(RunStatus::Confirmed, "nothing ordered them on the program's input")
}

fn judge(finding: &Finding<Location>, outcome: &Outcome) -> DiagnosticRun {
    let races = || outcome.stream_races.iter().map(|it| it.sides.iter());
    let is_reached = |site: &Site<Location>| {
        let lines = lines_of(&site.statement);
        outcome.reached.iter().flat_map(|it| &it.0).any(|it| contains(&lines, it))
    };
    if races().any(|mut sides| sides.all(|it| has_side(finding, it))) {
        confirmation()
    } else if races().flatten().any(|it| has_side(finding, it)) {
        run(RunStatus::NotExercised, "the run saw another race of one of the two")
    } else if let Some(failure) = &outcome.failure {
        run(RunStatus::Failed, failure.lines().next().unwrap_or_default())
    } else if outcome.exit_code.is_some_and(|it| it != 0) {
        run(RunStatus::NotExercised, "the program failed, perhaps before both had run")
    } else if finding.accesses.iter().take(2).all(is_reached) {
        run(RunStatus::Dismissed, "both ran on the program's input, and did not race")
    } else {
        run(RunStatus::NotExercised, "the program did not get to both")
    }
}

/// Judges the static findings, and adds those that only the run made.
pub(super) fn add(units: &mut [Unit], outcome: &Outcome, files: &Files, fallback: &Location) {
    let mut races = Vec::from_iter(&outcome.stream_races);
    for diagnostic in units.iter_mut().flat_map(|unit| &mut unit.report.diagnostics) {
        if diagnostic.finding.code == Code::StreamRace {
            diagnostic.set_run(judge(&diagnostic.finding, outcome));
        }
        if diagnostic.finding.code == Code::StreamRace
            && diagnostic.finding.severity == Severity::Error
        {
            let is_told = |race: &StreamRace| {
                race.sides.iter().filter(|it| has_side(&diagnostic.finding, it)).count()
                    > usize::from(race.name != diagnostic.finding.object.as_deref().map(Into::into))
            };
            races.retain(|race| !is_told(race));
        }
    }
    let mut found: Vec<(&StreamRace, Finding<Location>)> = Vec::new();
    for race in races {
        let new = Teller { race, files, fallback }.finding();
        let has_same_cause = |(first, known): &&mut (&StreamRace, Finding<Location>)| {
            let shared = race.sides.iter().filter(|it| has_side(known, it)).count();
            shared > usize::from(first.allocated_at != race.allocated_at)
        };
        let Some((_, known)) = found.iter_mut().find(has_same_cause) else {
            found.push((race, new));
            continue;
        };
        for site in new.accesses.into_iter().take(2) {
            if known.accesses.iter().all(|it| it.place != site.place) {
                known.accesses.push(site);
            }
        }
    }
    for (_, mut finding) in found {
        let home = units.iter().position(|unit| unit.path == finding.place.path()).unwrap_or(0);
        finding.message = units[home].report.dialect.spell(&finding.message);
        let mut diagnostic = Diagnostic::from(ldls_analysis::Diagnostic::new(finding, None));
        diagnostic.set_run(confirmation());
        units[home].report.diagnostics.push(diagnostic);
    }
}

/// Puts a race in the user's words.
struct Teller<'a> {
    race: &'a StreamRace,
    files: &'a Files<'a>,
    fallback: &'a Location,
}

/// The variable whose address a call such as `cudaMalloc((void **)&cells, size)` is given.
fn receiver(code: &str) -> Option<&str> {
    let rest = code
        .split_once("cuda")
        .or(code.split_once("hip"))?
        .1
        .split_once('(')?
        .1
        .split(',')
        .next()?
        .split_once('&')?
        .1;
    let name = rest.trim_start_matches(['(', ' ']).split(')').next()?.trim();
    Some(name).filter(|it| !it.is_empty() && !it.contains('('))
}

impl Teller<'_> {
    /// Outermost first.
    fn places(&self, location: &ldls_evidence::Location) -> Vec<Location> {
        let mut places =
            Vec::from_iter(location.0.iter().rev().filter_map(|it| self.files.locate(it)));
        places.dedup();
        places
    }

    fn made_at(&self, location: &ldls_evidence::Location) -> (Option<String>, String) {
        let place = self.places(location).pop();
        let name = place.as_ref().and_then(|it| receiver(it.text())).map(Into::into);
        (name, place.map_or(String::new(), |it| format!(" of line {}", it.line_number())))
    }

    fn stream(&self, side: &Side) -> String {
        match &side.stream {
            StreamName::Legacy => " in the default stream".into(),
            StreamName::PerThread(number) => format!(" in the default stream of thread {number}"),
            StreamName::Created { number, made_at, .. } => match self.made_at(made_at) {
                (Some(name), _) if !name.contains('[') && !self.are_made_together() => {
                    format!(" in stream `{name}`")
                }
                (Some(name), _) => format!(" in stream {number} (`{name}`)"),
                (None, line) => format!(" in stream {number}{line}"),
            },
            StreamName::Graph { launched_at } => {
                format!(" in the graph launch{}", self.made_at(launched_at).1)
            }
            StreamName::None => String::new(),
        }
    }

    fn are_made_together(&self) -> bool {
        matches!(self.race.sides.each_ref().map(|it| &it.stream), [
            StreamName::Created { made_at: a, number: first, .. },
            StreamName::Created { made_at: b, number: second, .. },
        ] if a.0.first() == b.0.first() && first != second)
    }

    fn who(&self, side: &Side) -> String {
        let actor = match &side.actor {
            Actor::Kernel(name) => &format!("`{name}`"),
            Actor::Copy | Actor::StagedCopy => "a copy",
            Actor::Memset => "a memset",
            Actor::Allocation => "`cudaMallocAsync`",
            Actor::Free if side.stream != StreamName::None => "`cudaFreeAsync`",
            Actor::Callback => "a callback",
            Actor::Free | Actor::Host => "the host",
        };
        format!("{actor}{}", self.stream(side))
    }

    fn site(
        &self,
        side: &Side,
        location: &ldls_evidence::Location,
        who: &str,
    ) -> Option<Site<Location>> {
        let mut calls = self.places(location);
        let place = calls.pop()?;
        let is_read = side.operation == Operation::Read;
        Some(Site {
            statement: place.clone(),
            place,
            kind: if is_read { AccessKind::Read } else { AccessKind::Write },
            is_atomic: side.is_atomic,
            label: format!("{who} {}s it here", verb(side)),
            calls,
        })
    }

    fn note(&self) -> Option<&'static str> {
        let [earlier, later] = &self.race.sides;
        let is_non_blocking =
            |it: &Side| matches!(it.stream, StreamName::Created { is_blocking: false, .. });
        let is_legacy = |it: &Side| it.stream == StreamName::Legacy;
        Some(match earlier.actor {
            _ if self.race.hazard != Hazard::Unordered => return None,
            Actor::StagedCopy => {
                "`cudaMemcpy` from pageable memory may return before the bytes have reached the device"
            }
            _ if is_legacy(earlier) && is_non_blocking(later)
                || is_legacy(later) && is_non_blocking(earlier) =>
            {
                "a non-blocking stream has no order with the default stream"
            }
            _ => return None,
        })
    }

    fn finding(&self) -> Finding<Location> {
        let StreamRace { sides: [earlier, later], hazard, name, allocated_at, offset } = self.race;
        let (own_name, line) = self.made_at(allocated_at);
        let object = own_name.or(name.clone());
        let buffer = object.as_ref().map_or(format!("the buffer{line}"), |it| format!("`{it}`"));
        let [first, second] = [earlier, later].map(|it| self.who(it));
        let (did, does) = (verb(earlier), verb(later));
        let message = match hazard {
            Hazard::Unordered => {
                format!("{second} {does}s {buffer} while {first} may still {did} it")
            }
            Hazard::AfterFree => format!("{second} {does}s {buffer} after {first} has freed it"),
            Hazard::BeforeDependencyWait => format!(
                "{second} {does}s {buffer} before `cudaGridDependencySynchronize`, while {first} may still {did} it"
            ),
        };
        let call = |(side, who): (&Side, &String)| self.site(side, &side.call, who);
        let mut accesses =
            Vec::from_iter([(later, &second), (earlier, &first)].into_iter().filter_map(call));
        accesses.extend(
            [later, earlier]
                .into_iter()
                .filter_map(|it| self.site(it, &it.statement, "the kernel")),
        );
        let is_about_bytes =
            [earlier, later].iter().all(|it| !matches!(it.actor, Actor::Free | Actor::Allocation));
        let byte = is_about_bytes.then(|| format!("both touch byte {offset} of the buffer{line}"));
        Finding {
            code: Code::StreamRace,
            severity: Severity::Warning,
            message,
            place: accesses.first().map_or(self.fallback, |site| &site.place).clone(),
            object: object.map(Into::into),
            accesses,
            witness: None,
            notes: byte.into_iter().chain(self.note().map(Into::into)).collect(),
            cause: Cause::Other,
            collisions: Vec::new(),
            pairs: Vec::new(),
        }
    }
}

fn verb(side: &Side) -> &'static str {
    match (&side.actor, side.operation) {
        (Actor::Free, _) => "free",
        (Actor::Allocation, _) => "allocate",
        (_, Operation::Read) => "read",
        _ => "write",
    }
}
