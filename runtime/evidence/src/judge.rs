//! Turns trials into the status of one finding.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use crate::{Detector, Executed, Input, Kind, Location, Operation, Sighting, Strength, Trial};

/// Lines of a file, named as the trials name it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lines {
    pub file: String,
    pub lines: RangeInclusive<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClaimedAccess {
    /// Where the compiler may have placed it: it knows statements, and macros only by their use.
    pub statements: Vec<Lines>,
    pub operation: Operation,
}

/// A finding, as far as a run can recognise it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub kind: Kind,
    /// What its memory may be called. Buffers that swap have either parameter's name.
    pub object: Vec<String>,
    /// The racing pair first, then further accesses with the same cause.
    pub accesses: Vec<ClaimedAccess>,
    /// It was proved statically, so a run that sees it cannot have caused it.
    pub is_proved: bool,
    /// Its own message may name no threads, so a confirmation should.
    pub wants_example: bool,
    /// Only a race between two blocks confirms it.
    pub is_across_blocks: bool,
}

/// Ordered so that the gravest of several launches stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Dismissed,
    NotExercised,
    Failed,
    InputDependent,
    Confirmed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Judgement {
    pub status: Status,
    pub detectors: BTreeSet<Detector>,
    /// Names the launch and the inputs, or the cause of a failure.
    pub detail: String,
}

impl ClaimedAccess {
    fn is_at(&self, location: &Location, operation: Operation) -> bool {
        // `x += 1` is one write to the static check, and two accesses to a run.
        let is_part = (self.operation, operation) == (Operation::Write, Operation::Read);
        let within = |it: &Lines| {
            location.0.iter().any(|place| it.lines.contains(&place.line) && place.file == it.file)
        };
        (self.operation == operation || is_part) && self.statements.iter().any(within)
    }
}

fn is_race(kind: Kind) -> bool {
    matches!(kind, Kind::Race | Kind::ScopedRace | Kind::BenignRace)
}

impl Claim {
    /// Whether the finding already tells the user of `sighting`.
    pub fn covers(&self, sighting: &Sighting, trials: &[Trial]) -> bool {
        let understates = self.kind == Kind::BenignRace && sighting.kind != Kind::BenignRace;
        !understates && self.matches(sighting, trials)
    }

    /// Whether `sighting` races with one of the finding's writes, and so has the same cause.
    pub fn shares_a_write(&self, sighting: &Sighting, trials: &[Trial]) -> bool {
        let mut writes = sighting.accesses.iter().filter(|it| it.operation == Operation::Write);
        self.kind == sighting.kind
            && self.is_about(&sighting.object, trials)
            && writes.any(|write| self.has(write))
    }

    fn has(&self, seen: &crate::Access) -> bool {
        self.accesses.iter().any(|own| own.is_at(&seen.location, seen.operation))
    }

    fn matches(&self, sighting: &Sighting, trials: &[Trial]) -> bool {
        let is_claimed = |seen| self.has(seen);
        if !is_race(self.kind) {
            return self.kind == sighting.kind && sighting.accesses.iter().any(is_claimed);
        }
        is_race(sighting.kind)
            && !(self.is_across_blocks && sighting.is_within_block)
            && self.is_about(&sighting.object, trials)
            && sighting.accesses.iter().all(is_claimed)
            && (self.is_proved
                || [self.kind, sighting.kind] == [Kind::BenignRace; 2]
                || !self.is_one_side(sighting))
    }

    /// Whether a statement races with itself, where the finding is about it and another.
    fn is_one_side(&self, sighting: &Sighting) -> bool {
        let is_seen = |own: &&ClaimedAccess| {
            sighting.accesses.iter().any(|it| own.is_at(&it.location, it.operation))
        };
        let seen: Vec<&ClaimedAccess> = self.accesses.iter().filter(is_seen).collect();
        let at_same_statement = |own: &ClaimedAccess| {
            self.accesses.iter().filter(|it| it.statements == own.statements).count()
        };
        self.accesses.len() == 2 && matches!(seen[..], [only] if at_same_statement(only) == 1)
    }

    /// The static check may know an object by a name that no run has; then the lines decide.
    /// It calls the rows of a table by the table's name.
    fn is_about(&self, names: &[String], trials: &[Trial]) -> bool {
        let is_own = |names: &[String]| {
            names
                .iter()
                .any(|name| self.object.iter().any(|own| own == name.trim_end_matches("[]")))
        };
        let mut executed = trials.iter().flat_map(|trial| &trial.executed);
        names.is_empty() || is_own(names) || !executed.any(|it| is_own(&it.object))
    }

    /// Whether all the accesses ran, and the pair in different threads.
    fn was_exercised(&self, trial: &Trial) -> bool {
        let trials = std::slice::from_ref(trial);
        let runs_of = |own: &ClaimedAccess| -> Vec<&Executed> {
            let is_own = |it: &&Executed| {
                own.is_at(&it.location, it.operation)
                    && own.operation == it.operation
                    && self.is_about(&it.object, trials)
            };
            trial.executed.iter().filter(is_own).collect()
        };
        let runs: Vec<_> = self.accesses.iter().map(runs_of).collect();
        let (Some(first), Some(second)) = (runs.first(), runs.get(1).or(runs.first())) else {
            return false;
        };
        let differ =
            |a: &Executed, b: &Executed| a.only_thread.is_none() || a.only_thread != b.only_thread;
        runs.iter().all(|runs| !runs.is_empty())
            && first.iter().any(|a| second.iter().any(|b| differ(a, b)))
    }
}

/// The gravest status over the launches. `None` if there were no trials.
pub fn judge(claim: &Claim, trials: &[Trial]) -> Option<Judgement> {
    let launches = trials.chunk_by(|a, b| a.launch == b.launch);
    let judgements: Vec<Judgement> = launches.map(|it| judge_launch(claim, it)).collect();
    judgements.into_iter().rev().max_by_key(|judgement| judgement.status)
}

fn judge_launch(claim: &Claim, trials: &[Trial]) -> Judgement {
    let sightings = |trial| matching(claim, trial, trials);
    let happened = |trial| sightings(trial).any(|it| it.strength != Strength::Predicted);
    let (with, without): (Vec<&Trial>, Vec<&Trial>) = trials.iter().partition(|it| happened(it));
    let watcher = trials.iter().filter_map(|trial| trial.watcher).collect();
    if with.is_empty() {
        let predicted = trials.iter().any(|trial| sightings(trial).next().is_some());
        let (status, detail) = judge_silence(claim, trials, predicted);
        return Judgement { status, detectors: watcher, detail };
    }

    let seen: Vec<&Sighting> = with.iter().flat_map(|trial| sightings(trial)).collect();
    let mut detectors: BTreeSet<Detector> =
        seen.iter().flat_map(|it| it.detectors.iter().copied()).collect();
    let confirming = with.iter().map(|trial| trial.confirming).max().flatten();
    if let Some(only) = confirming.filter(|_| is_race(claim.kind)) {
        if !detectors.contains(&only) {
            let detail = format!(
                "{} saw no value change for {}; the default detector sees more",
                only.name().to_uppercase(),
                describe(&with)
            );
            return Judgement { status: Status::NotExercised, detectors: [only].into(), detail };
        }
        detectors = [only].into();
    }

    let against: Vec<&Trial> = without.iter().copied().filter(|it| it.failure.is_none()).collect();
    let only_same_values = claim.kind != Kind::BenignRace
        && seen.iter().all(|sighting| sighting.kind == Kind::BenignRace);
    let (status, detail) = if !against.is_empty() {
        let (yes, no) = (contents(&with), contents(&against));
        let launch = &with[0].launch;
        (Status::InputDependent, format!("it happened with {yes}, and not with {no} ({launch})"))
    } else if claim.is_proved {
        (Status::Confirmed, describe(&with))
    } else if with[0].input == Input::Guessed
        || seen.iter().all(|it| it.strength == Strength::Doubtful)
    {
        (Status::InputDependent, format!("it happened with made-up values: {}", describe(&with)))
    } else if only_same_values {
        (Status::InputDependent, format!("both stored the same value for {}", describe(&with)))
    } else if with[0].input == Input::Generated && with.len() == 1 {
        let others = match without[..] {
            [] => "no other input was tried".into(),
            _ => format!("the run with {} failed", contents(&without)),
        };
        let detail = format!("it happened for {}; {others}", describe(&with));
        (Status::InputDependent, detail)
    } else {
        // The finding could only say that it may happen.
        let what = seen
            .iter()
            .find(|it| it.strength != Strength::Predicted && it.kind != Kind::BenignRace);
        let what = what.filter(|_| claim.wants_example).map(|it| format!("{}, for ", it.message));
        (Status::Confirmed, what.unwrap_or_default() + &describe(&with))
    };
    Judgement { status, detectors, detail }
}

fn matching<'a>(
    claim: &'a Claim,
    trial: &'a Trial,
    trials: &'a [Trial],
) -> impl Iterator<Item = &'a Sighting> {
    trial.sightings.iter().filter(move |sighting| claim.matches(sighting, trials))
}

fn judge_silence(claim: &Claim, trials: &[Trial], predicted: bool) -> (Status, String) {
    let ended: Vec<&Trial> = trials.iter().filter(|trial| trial.failure.is_none()).collect();
    if ended.is_empty() {
        return (Status::Failed, trials[0].failure.clone().unwrap_or_default());
    }
    let exercised: Vec<&Trial> =
        ended.iter().copied().filter(|it| claim.was_exercised(it)).collect();
    let is_about_barrier = claim.kind == Kind::Divergence && !exercised.is_empty();
    let reason = if !is_race(claim.kind) && !is_about_barrier {
        "it did not happen"
    } else if predicted {
        "the accesses share no lock, but no schedule that was tried brought them together"
    } else if exercised.is_empty() {
        "the accesses did not both run, in different threads,"
    } else if let Some(partial) = exercised.iter().find_map(|trial| trial.partial.as_ref()) {
        return (Status::NotExercised, format!("no race was seen, but {partial}"));
    } else {
        let what = if is_about_barrier { "divergence" } else { "race" };
        return (Status::Dismissed, format!("no {what} for {}", describe(&exercised)));
    };
    (Status::NotExercised, format!("{reason} for {}", describe(&ended)))
}

fn contents(trials: &[&Trial]) -> String {
    let mut seen = BTreeSet::new();
    let contents = trials.iter().map(|trial| trial.content.as_str());
    let contents: Vec<&str> = contents.filter(|content| seen.insert(*content)).collect();
    contents.join("; ")
}

fn describe(trials: &[&Trial]) -> String {
    match trials {
        [first, ..] if trials.iter().all(|it| it.content.is_empty()) => first.launch.clone(),
        _ => format!("{}, with {}", trials[0].launch, contents(trials)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Access, Place};

    fn at(line: u32) -> Location {
        Location(vec![Place { file: "a.cu".into(), line, column: 1 }])
    }

    fn claim() -> Claim {
        let access = |line, operation| ClaimedAccess {
            statements: vec![Lines { file: "a.cu".into(), lines: line..=line }],
            operation,
        };
        let accesses = vec![access(1, Operation::Write), access(2, Operation::Read)];
        Claim {
            kind: Kind::Race,
            object: vec!["s".into()],
            accesses,
            is_proved: false,
            wants_example: false,
            is_across_blocks: false,
        }
    }

    fn trial(content: &str, race_on: Option<&str>) -> Trial {
        let pair = [(1, Operation::Write), (2, Operation::Read)];
        let executed = pair.map(|(line, operation)| Executed {
            location: at(line),
            operation,
            object: vec!["s".into()],
            only_thread: None,
        });
        let accesses = pair.map(|(line, operation)| Access {
            location: at(line),
            operation,
            is_atomic: false,
            thread: String::new(),
        });
        let sighting = |object: &str| Sighting {
            kind: Kind::Race,
            message: String::new(),
            accesses: accesses.to_vec(),
            object: vec![object.into()],
            explanation: None,
            is_within_block: true,
            strength: Strength::Seen,
            detectors: [Detector::Monitor].into(),
        };
        Trial {
            content: content.into(),
            input: Input::Generated,
            sightings: race_on.map(sighting).into_iter().collect(),
            executed: executed.to_vec(),
            ..Trial::default()
        }
    }

    fn status(trials: &[Trial]) -> Status {
        judge(&claim(), trials).unwrap().status
    }

    #[test]
    fn generated_inputs_confirm_only_when_they_agree() {
        let (racy, clean) = (trial("a", Some("s")), trial("b", None));
        let failed = Trial { failure: Some("trap".into()), ..clean.clone() };
        assert_eq!(status(&[racy.clone(), racy.clone()]), Status::Confirmed);
        assert_eq!(status(&[racy.clone(), clean]), Status::InputDependent);
        assert_eq!(status(&[racy, failed.clone()]), Status::InputDependent);
        assert_eq!(status(&[failed]), Status::Failed);
    }

    #[test]
    fn guessed_values_confirm_only_what_was_proved() {
        let trials = [Trial { input: Input::Guessed, ..trial("", Some("s")) }];
        assert_eq!(status(&trials), Status::InputDependent);
        let proved = Claim { is_proved: true, ..claim() };
        assert_eq!(judge(&proved, &trials).unwrap().status, Status::Confirmed);
    }

    #[test]
    fn a_race_inside_a_block_does_not_confirm_one_between_blocks() {
        let (across, trials) =
            (Claim { is_across_blocks: true, ..claim() }, [trial("", Some("s"))]);
        assert_ne!(judge(&across, &trials).unwrap().status, Status::Confirmed);
        assert!(!across.covers(&trials[0].sightings[0], &trials));
    }

    #[test]
    fn a_write_that_races_with_itself_does_not_confirm_a_race_with_a_read() {
        let mut writes = trial("", Some("s"));
        writes.sightings[0].accesses[1] = writes.sightings[0].accesses[0].clone();
        assert_eq!(status(&[writes]), Status::Dismissed);
    }

    #[test]
    fn a_note_about_equal_stores_covers_each_of_its_statements() {
        let mut stores = trial("", Some("s"));
        stores.sightings[0].accesses[1] = stores.sightings[0].accesses[0].clone();
        stores.sightings[0].kind = Kind::BenignRace;
        let note = Claim { kind: Kind::BenignRace, ..claim() };
        assert!(note.covers(&stores.sightings[0], std::slice::from_ref(&stores)));
    }

    #[test]
    fn a_dismissal_needs_both_accesses_in_different_threads_and_a_full_watch() {
        assert_eq!(status(&[trial("", Some("other"))]), Status::Dismissed);
        let mut one_thread = trial("", None);
        one_thread.executed.iter_mut().for_each(|it| it.only_thread = Some("0".into()));
        let mut one_access = trial("", None);
        one_access.executed.pop();
        let sampled = Trial { partial: Some("it was sampled".into()), ..trial("", None) };
        let mut predicted = trial("", Some("s"));
        predicted.sightings[0].strength = Strength::Predicted;
        for trial in [one_thread, one_access, sampled, predicted] {
            assert_eq!(status(&[trial]), Status::NotExercised);
        }
    }
}
