//! Turns trials into the status of one finding.

use std::collections::BTreeSet;

use crate::claim::{Claim, is_race};
use crate::exercise::{Shortfall, shortfall};
use crate::{Detector, Input, Kind, Sighting, Strength, Trial};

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

/// The gravest status over the launches. `None` if there were no trials.
pub fn judge(claim: &Claim, trials: &[Trial]) -> Option<Judgement> {
    let launches = trials.chunk_by(|a, b| a.launch == b.launch);
    let judgements: Vec<Judgement> =
        launches.map(|it| judge_launch(claim, it, Guesses::Count)).collect();
    judgements.into_iter().rev().max_by_key(|judgement| judgement.status)
}

/// A confirmation from two runs of one launch in which every guessed value differs. The race must
/// have been proved for all ordinary values, or else have hit the same threads and byte in both.
pub fn corroborate(claim: &Claim, runs: [&[Trial]; 2]) -> Option<Judgement> {
    let judged = |trials: &[Trial]| {
        let judgement = (!trials.is_empty()).then(|| judge_launch(claim, trials, Guesses::Varied));
        judgement.filter(|it| it.status == Status::Confirmed)
    };
    let (mut first, second) = (judged(runs[0])?, judged(runs[1])?);
    let [spots, other_spots] = runs.map(|trials| {
        let seen = trials.iter().flat_map(|trial| matching(claim, trial, trials));
        let seen = seen.filter(|it| it.strength != Strength::Predicted);
        seen.map(|it| (threads(it), it.offset)).collect::<BTreeSet<_>>()
    });
    first.detectors.extend(second.detectors);
    first.detail += &format!("; and again for {}", runs[1][0].launch);
    (claim.is_proved || !spots.is_disjoint(&other_spots)).then_some(first)
}

fn threads(sighting: &Sighting) -> BTreeSet<&str> {
    sighting.accesses.iter().map(|access| access.thread.as_str()).collect()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Guesses {
    Count,
    /// The caller compares runs with other guesses.
    Varied,
}

fn judge_launch(claim: &Claim, trials: &[Trial], guesses: Guesses) -> Judgement {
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
    let is_doubtful =
        with[0].input == Input::Guessed || seen.iter().all(|it| it.strength == Strength::Doubtful);
    let is_made_up =
        guesses == Guesses::Count && !with[0].guesses.is_empty() || is_doubtful && !claim.is_proved;
    let has_same_threads = seen.iter().any(|one| {
        with.iter().all(|trial| sightings(trial).any(|other| threads(other) == threads(one)))
    });
    let (status, detail) = if !against.is_empty() {
        let (yes, no) = (contents(&with), contents(&against));
        let launch = &with[0].launch;
        (Status::InputDependent, format!("it happened with {yes}, and not with {no} ({launch})"))
    } else if is_made_up {
        (Status::InputDependent, format!("it happened with made-up values: {}", describe(&with)))
    } else if claim.is_proved {
        (Status::Confirmed, describe(&with))
    } else if only_same_values {
        (Status::InputDependent, format!("both stored the same value for {}", describe(&with)))
    } else if with[0].input == Input::Generated
        && (with.len() == 1 || claim.may_index_by_data && !without.is_empty())
    {
        let others = match without[..] {
            [] => "no other input was tried".into(),
            _ => format!("the run with {} failed", contents(&without)),
        };
        let detail = format!("it happened for {}; {others}", describe(&with));
        (Status::InputDependent, detail)
    } else if with[0].input == Input::Generated && claim.may_index_by_data && !has_same_threads {
        let detail = format!("made-up indices decided which threads collided: {}", describe(&with));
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
    let shortfalls: Vec<_> = ended.iter().map(|trial| shortfall(claim, trial)).collect();
    let exercised = ended.iter().zip(&shortfalls).filter(|it| it.1.is_none()).map(|it| *it.0);
    let exercised: Vec<&Trial> = exercised.collect();
    let is_about_barrier = claim.kind == Kind::Divergence;
    let reason = if !is_race(claim.kind) && !is_about_barrier {
        "it did not happen".into()
    } else if predicted {
        "the accesses share no lock, but no schedule that was tried brought them together".into()
    } else if let Some(closest) = shortfalls.iter().flatten().max().filter(|_| exercised.is_empty())
    {
        match closest {
            Shortfall::NotRun if is_about_barrier => "no whole block met at the barrier".into(),
            Shortfall::Branch(_) if is_about_barrier => {
                "made-up buffers decided who got to the barrier".into()
            }
            _ => closest.describe(),
        }
    } else if let Some(partial) = exercised.iter().find_map(|trial| trial.partial.as_ref()) {
        return (Status::NotExercised, format!("no race was seen, but {partial}"));
    } else {
        let what = if is_about_barrier { "divergence" } else { "race" };
        return (Status::Dismissed, format!("no {what} for {}", describe(&exercised)));
    };
    (Status::NotExercised, format!("{reason}, for {}", describe(&ended)))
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
    use crate::{
        Access, AccessId, Between, ClaimedAccess, Executed, Lines, Location, Operation, Pair,
        Phase, Place,
    };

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
            may_index_by_data: false,
            is_about_returns: false,
            pairs: Vec::new(),
        }
    }

    fn phase(between: Between, only: [Option<u32>; 2]) -> Phase {
        Phase { between, accesses: [1u32, 2].map(AccessId::of).into_iter().zip(only).collect() }
    }

    fn trial(content: &str, race_on: Option<&str>) -> Trial {
        let pair = [(1, Operation::Write), (2, Operation::Read)];
        let executed = pair.map(|(line, operation)| Executed {
            id: AccessId::of(line),
            is_atomic: false,
            is_repeated: false,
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
            offset: Some(0),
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
            phases: vec![phase(Between::Threads, [None, None])],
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
    fn guesses_confirm_a_race_only_if_other_guesses_show_it_at_the_same_spot() {
        let guessed =
            Trial { input: Input::Given, guesses: vec!["n".into()], ..trial("", Some("s")) };
        let mut moved = guessed.clone();
        moved.sightings[0].offset = Some(64);
        let clean = Trial { sightings: Vec::new(), ..guessed.clone() };
        let proved = Claim { is_proved: true, ..claim() };
        let is_confirmed = |claim: &Claim, second: &Trial| {
            corroborate(claim, [std::slice::from_ref(&guessed), std::slice::from_ref(second)])
                .is_some()
        };
        assert_eq!(
            judge(&proved, std::slice::from_ref(&guessed)).unwrap().status,
            Status::InputDependent
        );
        assert!(is_confirmed(&claim(), &guessed) && !is_confirmed(&claim(), &moved));
        assert!(is_confirmed(&proved, &moved) && !is_confirmed(&proved, &clean));
    }

    #[test]
    fn accesses_that_a_barrier_always_parted_are_dismissed_only_on_the_users_input() {
        let parted = Trial { phases: Vec::new(), ..trial("", None) };
        let given = [Trial { input: Input::Given, ..parted.clone() }];
        assert_eq!((status(&[parted]), status(&given)), (Status::NotExercised, Status::Dismissed));
        let pair = Pair { accesses: [0, 1], needs_second_trip: true, ..Pair::default() };
        let carried = Claim { pairs: vec![pair], ..claim() };
        assert_eq!(judge(&carried, &given).unwrap().status, Status::NotExercised);
    }

    #[test]
    fn a_race_between_blocks_is_dismissed_only_by_two_blocks() {
        let across = Claim { is_across_blocks: true, ..claim() };
        let status = |only| {
            let trials = [Trial { phases: vec![phase(Between::Blocks, only)], ..trial("", None) }];
            judge(&across, &trials).unwrap().status
        };
        assert_eq!(status([Some(3), Some(3)]), Status::NotExercised);
        assert_eq!(status([Some(3), Some(4)]), Status::Dismissed);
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
        let alone = vec![phase(Between::Threads, [Some(0); 2])];
        let one_thread = Trial { phases: alone, ..trial("", None) };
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
