//! What the runs of one launch say about a finding, with further runs made as the finding needs.

use ldls_analysis::Collision;
use ldls_analysis::runs::{Chance, mentioned_names};
use ldls_evidence::{Claim, Judgement, Pair, Status, Trial, corroborate, judge};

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
    others: Option<Vec<Attempt>>,
    aimed: Vec<Attempt>,
    aims_left: usize,
}

impl<'a> Series<'a> {
    pub fn start(launch: usize, subject: Subject<'a>) -> Result<Self, String> {
        let first = subject.first()?;
        let aims_left = if subject.saved.is_some() { 0 } else { MAX_AIMED_RUNS };
        Ok(Self { launch, subject, first, others: None, aimed: Vec::new(), aims_left })
    }

    pub fn main(&self) -> &Attempt {
        &self.first[self.first.len() - 1]
    }

    /// `None` unless the first runs saw the race. `collisions` are the finding's in this launch.
    pub fn judge_sighting(
        &mut self,
        claim: &Claim,
        collisions: &[&Collision],
    ) -> Option<Judgement> {
        let mut judged =
            self.first.iter().enumerate().filter_map(|(at, it)| Some((at, seen(claim, it)?)));
        let (at, judgement) = judged.next()?;
        let trials = self.first[at].runs.trials.clone();
        if judgement.status == Status::InputDependent
            && !self.first[at].is_shrunk
            && let Some(confirmed) = self.corroborate(claim, collisions, &trials)
        {
            return Some(confirmed);
        }
        Some(self.with_advice(judgement, collisions, &self.first[at]))
    }

    /// Whether a race that the static check ruled out is more than an accident of one set of guesses.
    pub fn recurs(&mut self, claim: &Claim) -> bool {
        let is_free_of_guesses = self.first[0].runs.guessed.is_empty();
        seen(claim, &self.first[0]).is_some()
            && (is_free_of_guesses || self.others().iter().any(|it| seen(claim, it).is_some()))
    }

    fn others(&mut self) -> &[Attempt] {
        self.others.get_or_insert_with(|| self.subject.others(&self.first[0]).unwrap_or_default())
    }

    fn corroborate(
        &mut self,
        claim: &Claim,
        collisions: &[&Collision],
        trials: &[Trial],
    ) -> Option<Judgement> {
        // No further run is made for a race that its buffers alone keep from being confirmed.
        corroborate(claim, [trials; 2]).filter(|_| !trials[0].guesses.is_empty())?;
        self.others();
        let confirms = |other: &Attempt| {
            corroborate(claim, [trials, &other.runs.trials]).or_else(|| {
                // What was proved may need larger sizes than the usual ones.
                let may_grow = claim.is_proved && !other.has_guessed_block();
                let aimed = self.subject.aimed(collisions.first().filter(|_| may_grow)?, other)?;
                corroborate(claim, [trials, &aimed.runs.trials])
                    .filter(|_| aimed.only_enlarges(other))
            })
        };
        self.others.iter().flatten().map(confirms).collect::<Option<Vec<_>>>()?.pop()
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

    fn judge_aimed_sighting(
        &mut self,
        claim: &Claim,
        collisions: &[&Collision],
    ) -> Option<Judgement> {
        let (at, mut judgement) =
            self.aimed.iter().enumerate().find_map(|(at, it)| Some((at, seen(claim, it)?)))?;
        let trials = self.aimed[at].runs.trials.clone();
        if claim.is_proved
            && self.aimed[at].only_enlarges(self.main())
            && let Some(confirmed) = self.corroborate(claim, collisions, &trials)
        {
            return Some(confirmed);
        }
        let usual = self.main().runs.trials.first().map(|trial| &trial.launch);
        if let Some(usual) = usual.filter(|usual| **usual != trials[0].launch) {
            judgement.detail += &format!("; it did not with {usual}");
        }
        Some(self.with_advice(judgement, collisions, &self.aimed[at]))
    }

    /// The best that a run in which its threads existed says. `None` if there was no such run.
    fn judge_collision(&self, claim: &Claim, collision: &Collision) -> Option<Judgement> {
        let judgements = [self.main()].into_iter().chain(&self.aimed).filter_map(|attempt| {
            let Chance { gates, .. } = attempt.chance(collision)?;
            // Exact addresses meet for the full sizes, which says nothing of the shrunk ones.
            let applies = !(attempt.is_shrunk && gates.is_some());
            let pairs: Vec<Pair> = vec![pair(collision, gates)];
            applies.then(|| judge(&Claim { pairs, ..claim.clone() }, &attempt.runs.trials))?
        });
        judgements.min_by_key(|judgement| judgement.status)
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
