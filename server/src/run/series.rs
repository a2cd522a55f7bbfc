//! What the runs of one launch say about a finding, with further runs made as the finding needs.

use std::cell::OnceCell;

use ldls_analysis::Collision;
use ldls_analysis::runs::{Chance, chance, hangs_on_a_length, mentioned_names};
use ldls_evidence::{Claim, Judgement, Status, corroborate, judge};

use super::attempts::{Attempt, Subject};
use super::claims::{pair, pairs};

/// For all the findings of a launch.
const MAX_AIMED_RUNS: usize = 6;
const MOST_VALUES_NAMED: usize = 6;

pub(super) struct Series<'a> {
    /// An index into the region's launches.
    pub launch: usize,
    subject: Subject<'a>,
    /// The one that stands for the launch is last.
    pub first: Vec<Attempt>,
    /// With other guesses, once they are needed. Empty if none could be made.
    others: OnceCell<Vec<Attempt>>,
    /// With the smallest guesses, once it is needed.
    tiny: OnceCell<Option<Attempt>>,
    aimed: Vec<Attempt>,
    aims_left: usize,
}

impl<'a> Series<'a> {
    pub fn start(launch: usize, subject: Subject<'a>) -> Result<Self, String> {
        let first = subject.first()?;
        let aims_left = if subject.saved.is_some() { 0 } else { MAX_AIMED_RUNS };
        let (others, tiny, aimed) = Default::default();
        Ok(Self { launch, subject, first, others, tiny, aimed, aims_left })
    }

    pub fn main(&self) -> &Attempt {
        &self.first[self.first.len() - 1]
    }

    /// `None` unless the first runs saw the race. `collisions` are the finding's in this launch.
    pub fn judge_sighting(&self, claim: &Claim, collisions: &[&Collision]) -> Option<Judgement> {
        let (attempt, judgement) = self.first.iter().find_map(|it| Some((it, seen(claim, it)?)))?;
        if judgement.status == Status::InputDependent
            && !attempt.is_shrunk
            && let Some(confirmed) = self.corroborate(claim, collisions, attempt)
        {
            return Some(confirmed);
        }
        Some(self.with_advice(judgement, collisions, attempt))
    }

    /// Whether a race that the static check ruled out is more than an accident of one set of guesses.
    pub fn recurs(&self, claim: &Claim) -> bool {
        let is_free_of_guesses = self.first[0].runs.guessed.is_empty();
        seen(claim, &self.first[0]).is_some()
            && (is_free_of_guesses || self.others().iter().any(|it| seen(claim, it).is_some()))
    }

    fn others(&self) -> &[Attempt] {
        self.others.get_or_init(|| self.subject.others(&self.first[0]).unwrap_or_default())
    }

    fn corroborate(
        &self,
        claim: &Claim,
        collisions: &[&Collision],
        attempt: &Attempt,
    ) -> Option<Judgement> {
        let trials = &attempt.runs.trials[..];
        // No further run is made for a race that its buffers alone keep from being confirmed.
        corroborate(claim, [trials; 2]).filter(|_| !trials[0].guesses.is_empty())?;
        if self.needs_large_guesses(claim, collisions, attempt) {
            return None;
        }
        let confirms = |other: &Attempt| {
            corroborate(claim, [trials, &other.runs.trials]).or_else(|| {
                // What was proved may need larger sizes than the usual ones.
                let may_grow = claim.is_proved && !other.has_guessed_block();
                let aimed = self.subject.aimed(collisions.first().filter(|_| may_grow)?, other)?;
                corroborate(claim, [trials, &aimed.runs.trials])
                    .filter(|_| aimed.only_enlarges(other))
            })
        };
        self.others().iter().map(confirms).collect::<Option<Vec<_>>>()?.pop()
    }

    /// Two sets of guesses may both overrun a constant, such as the pitch of a row.
    fn needs_large_guesses(
        &self,
        claim: &Claim,
        collisions: &[&Collision],
        attempt: &Attempt,
    ) -> bool {
        let is_exact = |it: &&Collision| !it.is_undecided && !it.has_unknown_address();
        if let Some(choice) = attempt.choice.as_ref().filter(|_| collisions.iter().any(is_exact)) {
            // What was proved may need a loop to go round.
            let short = if claim.is_proved { 2 } else { 1 };
            // If the values allow none, the run saw some other race than the finding's.
            let open = collisions.iter().filter(|it| chance(it, choice).is_some());
            let hanging: Vec<bool> = open.map(|it| hangs_on_a_length(it, choice, short)).collect();
            // Which of a warning's collisions the run saw is not known.
            return !hanging.contains(&false) || !claim.is_proved && hanging.contains(&true);
        }
        let tiny = self.tiny.get_or_init(|| self.subject.tiny(&self.first[0]));
        match tiny.as_ref().and_then(|it| judge(claim, &it.runs.trials)).map(|it| it.status) {
            Some(Status::Confirmed | Status::InputDependent) => false,
            Some(Status::Dismissed) => !claim.is_proved,
            _ => collisions.is_empty() && !claim.is_proved,
        }
    }

    /// For a finding that the first runs did not see. It is dismissed only if each of its
    /// collisions had its chance in some run.
    pub fn judge_silence(&mut self, claim: &Claim, collisions: &[&Collision]) -> Option<Judgement> {
        let mut gravest = None;
        if collisions.is_empty() || self.subject.saved.is_some() {
            let pairs = pairs(collisions.iter().copied());
            return judge(&Claim { pairs, ..claim.clone() }, &self.main().runs.trials);
        }
        for (number, collision) in collisions.iter().enumerate() {
            let mut judgement = self.judge_collision(claim, collision);
            let is_settled = judgement.as_ref().is_some_and(|it| it.status == Status::Dismissed);
            if (!is_settled || claim.is_proved && number == 0) && self.aim_at(collision) {
                if let Some(sighted) = self.judge_aimed_sighting(claim, collisions) {
                    return Some(sighted);
                }
                judgement = self.judge_collision(claim, collision);
            }
            let judgement = judgement.unwrap_or_else(|| self.out_of_reach(claim, collisions));
            if gravest.as_ref().is_none_or(|known: &Judgement| known.status < judgement.status) {
                gravest = Some(judgement);
            }
            if self.aims_left == 0
                && gravest.as_ref().is_some_and(|it| it.status > Status::Dismissed)
            {
                break;
            }
        }
        self.judge_aimed_sighting(claim, collisions).or(gravest)
    }

    /// Gives whether some aimed run has the collision's threads.
    fn aim_at(&mut self, collision: &Collision) -> bool {
        if self.aimed.iter().any(|attempt| attempt.chance(collision).is_some()) {
            return true;
        }
        let Some(left) = self.aims_left.checked_sub(1).filter(|_| !self.main().is_shrunk) else {
            return false;
        };
        self.aims_left = left;
        let aimed = self.subject.aimed(collision, self.main());
        aimed.map(|attempt| self.aimed.push(attempt)).is_some()
    }

    fn judge_aimed_sighting(&self, claim: &Claim, collisions: &[&Collision]) -> Option<Judgement> {
        let (aimed, mut judgement) =
            self.aimed.iter().find_map(|it| Some((it, seen(claim, it)?)))?;
        if claim.is_proved
            && aimed.only_enlarges(self.main())
            && let Some(confirmed) = self.corroborate(claim, collisions, aimed)
        {
            return Some(confirmed);
        }
        let usual = self.main().runs.trials.first().map(|trial| &trial.launch);
        if let Some(usual) = usual.filter(|usual| **usual != aimed.runs.trials[0].launch) {
            judgement.detail += &format!("; it did not with {usual}");
        }
        Some(self.with_advice(judgement, collisions, aimed))
    }

    /// The best that a run in which its threads existed says. `None` if there was no such run.
    fn judge_collision(&self, claim: &Claim, collision: &Collision) -> Option<Judgement> {
        let judgements = [self.main()].into_iter().chain(&self.aimed).filter_map(|attempt| {
            let Chance { gates, .. } = attempt.chance(collision)?;
            // Exact addresses meet for the full sizes, which says nothing of the shrunk ones.
            let applies = !(attempt.is_shrunk && gates.is_some());
            let mut pair = pair(collision, gates);
            pair.sources
                .extend(self.unmodelled(attempt).filter(|_| collision.has_unknown_address()));
            let pairs = vec![pair];
            applies.then(|| judge(&Claim { pairs, ..claim.clone() }, &attempt.runs.trials))?
        });
        judgements.min_by_key(|judgement| judgement.status)
    }

    /// Guessed values that the static check knows nothing of, so any address may come from them.
    fn unmodelled(&self, attempt: &Attempt) -> impl Iterator<Item = String> {
        let is_known = |name: &str| {
            matches!(name, "block" | "grid")
                || self.subject.unknowns.named.iter().any(|it| it.0 == name)
        };
        attempt
            .runs
            .guessed
            .iter()
            .filter(move |name| !is_known(name))
            .take(MOST_VALUES_NAMED)
            .cloned()
    }

    fn out_of_reach(&self, claim: &Claim, collisions: &[&Collision]) -> Judgement {
        let main = self.main();
        let judgement = judge(claim, &main.runs.trials).filter(|it| it.status == Status::Failed);
        judgement.unwrap_or_else(|| {
            let launch = main.runs.trials.first().map_or("", |trial| &trial.launch);
            let detail = format!("the threads that could collide are not among those of {launch}");
            let judgement =
                Judgement { status: Status::NotExercised, detectors: Default::default(), detail };
            self.with_advice(judgement, collisions, main)
        })
    }

    /// Names the guesses that the result may hang on, and the annotation that would settle it.
    fn with_advice(
        &self,
        mut judgement: Judgement,
        collisions: &[&Collision],
        attempt: &Attempt,
    ) -> Judgement {
        let mentioned = collisions.iter().flat_map(|it| mentioned_names(it, self.subject.unknowns));
        let as_annotated = |name: ldls_analysis::Name| match name.split_once("Dim.") {
            Some((size @ ("block" | "grid"), _)) => size.to_owned(),
            _ => name.to_string(),
        };
        let mentioned: Vec<String> = mentioned.map(as_annotated).collect();
        let guessed = attempt.runs.guessed.iter().map(String::as_str);
        let (mut names, others): (Vec<&str>, Vec<&str>) =
            guessed.partition(|name| mentioned.iter().any(|it| it == name));
        if names.is_empty() {
            names = others;
        }
        names.truncate(MOST_VALUES_NAMED);
        if !names.is_empty() && judgement.status != Status::Confirmed {
            let settings: Vec<String> = names.iter().map(|name| format!("{name}=...")).collect();
            judgement.detail += &format!(
                "; ldls made up `{}`, so give the caller's with `// ldls: {}`",
                names.join("`, `"),
                settings.join(" ")
            );
        }
        judgement
    }
}

fn seen(claim: &Claim, attempt: &Attempt) -> Option<Judgement> {
    judge(claim, &attempt.runs.trials).filter(|it| it.status >= Status::InputDependent)
}
