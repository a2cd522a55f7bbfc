//! The runs that one launch of a kernel gets: values that let it end, a second set that differs
//! throughout, and values aimed at a collision.

use ldls_analysis::runs::{Chance, Choice, Shape, Style, chance, choose};
use ldls_analysis::{Collision, Unknowns};
use ldls_evidence::Kind;
use ldls_run::{Detectors, Kernels, Options, Runs, SavedLaunch, Scenario};

use super::claims::use_file_keys;
use super::scenario;

/// The smallest extent and the distance between extents, tried in turn until the kernel ends.
const SCALES: [(u32, u32); 5] = [(128, 32), (32, 8), (8, 4), (2, 1), (1, 0)];
const MANY_VALUES: usize = 12;
/// Tried after a fault, which may come of a size that is no multiple of a tile.
const ROUND: u32 = 512;
/// For values that were made up, since smaller ones do as well.
const TRIAL_STEPS: u64 = 2_000_000;
/// A launch that can be shrunk gets this share of the steps at its full size.
const FULL_SIZE_SHARE: u64 = 16;
/// The collisions whose blocks are run from the start.
const MOST_AIMS: usize = 24;

/// One kernel under one launch.
pub(super) struct Subject<'a> {
    pub module: &'a Kernels,
    pub entry: &'a str,
    pub options: &'a Options,
    pub saved: Option<&'a SavedLaunch>,
    pub base: Scenario,
    pub unknowns: &'a Unknowns,
    pub has_gates: bool,
    /// Of all the kernel's findings.
    pub collisions: Vec<&'a Collision>,
}

pub(super) struct Attempt {
    pub style: Style,
    /// `None` if no values were found that satisfy the assumptions.
    pub choice: Option<Choice>,
    pub runs: Runs,
    /// Values that the user or the host gave were made smaller.
    pub is_shrunk: bool,
}

impl Attempt {
    /// Two threads that were run and could make the collision happen.
    pub fn chance(&self, collision: &Collision) -> Option<Chance> {
        let has_run = |block| self.runs.chosen_blocks.as_ref().is_none_or(|it| it.contains(block));
        let chance = chance(collision, self.choice.as_ref()?)?;
        chance.blocks.iter().all(has_run).then_some(chance)
    }

    /// Whether no value is smaller than in `usual`, and a guessed block is the same.
    pub fn only_enlarges(&self, usual: &Attempt) -> bool {
        self.runs.values.iter().zip(&usual.runs.values).all(|(own, usual)| {
            match (own.value.parse::<i64>(), usual.value.parse::<i64>()) {
                _ if own.name == "block" => own.value == usual.value,
                (Ok(own), Ok(usual)) => own >= usual,
                _ => true,
            }
        })
    }

    pub fn has_guessed_block(&self) -> bool {
        self.runs.guessed.iter().any(|name| name == "block")
    }

    fn has_deadlock(&self) -> bool {
        self.runs.trials.iter().flat_map(|it| &it.sightings).any(|it| it.kind == Kind::Deadlock)
    }

    /// The kernel ended on the first input, which is the one most like real data.
    fn is_sound(&self) -> bool {
        self.runs.trials.first().is_some_and(|trial| trial.failure.is_none())
    }
}

impl Subject<'_> {
    /// The attempt that stands for the launch comes last. Before it is the full-size one, if that
    /// had to be cut short: what it saw until then is real.
    pub fn first(&self) -> Result<Vec<Attempt>, String> {
        let mut tried = self.guess()?;
        let ended = tried
            .iter()
            .position(Attempt::is_sound)
            .or(tried.iter().position(|it| it.runs.has_ended()));
        let slow = tried.iter().rposition(|it| it.runs.is_too_large);
        let mut full = tried.swap_remove(ended.or(slow).unwrap_or(0));
        let is_open = !full.runs.guessed.is_empty();
        if !full.runs.is_too_large || is_open && full.runs.has_ended() {
            return Ok(vec![full]);
        }
        let smaller = if self.saved.is_some() { Vec::new() } else { scenario::shrunk(&self.base) };
        let steps = self.options.max_steps / if smaller.is_empty() { 1 } else { FULL_SIZE_SHARE };
        // With nothing to confirm or dismiss, a smaller launch does as well.
        if steps > TRIAL_STEPS && (self.base.is_suspect || smaller.is_empty()) {
            full = self.run(&self.base, full.style, full.choice, steps, self.options)?;
        }
        for (at, base) in smaller.iter().enumerate().filter(|_| full.runs.is_too_large) {
            let steps = if at + 1 == smaller.len() { steps } else { TRIAL_STEPS };
            let attempt = self.run(base, full.style, full.choice.clone(), steps, self.options)?;
            if attempt.is_sound() {
                return Ok(vec![full, Attempt { is_shrunk: true, ..attempt }]);
            }
        }
        Ok(vec![full])
    }

    /// Tries ever smaller guesses, until one lets the kernel end.
    fn guess(&self) -> Result<Vec<Attempt>, String> {
        // Many extents mean deep loops, which the largest values would never get through.
        let (base, step) = SCALES[usize::from(self.unknowns.named.len() > MANY_VALUES)];
        let mut lawful = styles(Style { base, step, ..Style::ORDINARY })
            .filter_map(|it| Some((it, choose(self.unknowns, it, None)?)));
        let (style, choice) =
            lawful.next().map_or((Style::ORDINARY, None), |it| (it.0, Some(it.1)));
        let is_lawful = choice.is_some();
        let first = self.run(&self.base, style, choice, TRIAL_STEPS, self.options)?;
        let guessed = first.runs.guessed.clone();
        let other = match first.runs.is_too_large {
            true => guessed
                .iter()
                .any(|name| name == "grid")
                .then_some(Style { shape: Shape::Wide, ..style }),
            false => Some(Style { base: ROUND, step: ROUND, ..style }),
        };
        let mut tried = vec![first];
        for style in other.into_iter().chain(styles(style).skip(1)) {
            // If only some inputs end, it is mostly the data that is at fault.
            let partly = tried.iter().filter(|it| it.runs.has_ended()).count();
            // A pipeline that is stuck would only seem sound with fewer steps than stages.
            let is_stuck =
                self.has_gates && tried[0].has_deadlock() && !tried[0].has_guessed_block();
            if guessed.is_empty() || is_stuck || partly >= 2 || tried.iter().any(Attempt::is_sound)
            {
                break;
            }
            let choice = choose(self.unknowns, style, None);
            let has_own_guesses = guessed.iter().any(|name| !matches!(&**name, "block" | "grid"));
            let is_new = has_own_guesses && style.shape != Shape::Wide
                || tried.iter().all(|it| it.choice != choice);
            if is_new && choice.is_some() == is_lawful {
                tried.push(self.run(&self.base, style, choice, TRIAL_STEPS, self.options)?);
            }
        }
        Ok(tried)
    }

    /// Attempts in which every guess differs from those of `first`. A guessed block is made both
    /// smaller than anything, and larger than the extents, as a race may hang on either.
    pub fn others(&self, first: &Attempt) -> Option<Vec<Attempt>> {
        let second = Style { is_second: true, shape: Shape::Narrow, ..first.style };
        let long = Style {
            base: second.base.min(SCALES[1].0),
            step: second.step.min(SCALES[1].1),
            shape: Shape::Long,
            ..second
        };
        let styles = [second].into_iter().chain(first.has_guessed_block().then_some(long));
        styles.map(|style| self.other(first, style)).collect()
    }

    fn other(&self, first: &Attempt, style: Style) -> Option<Attempt> {
        let (options, steps) = (self.further_options(), further_steps(first));
        let is_costly = first.runs.instructions > TRIAL_STEPS / 8 && style.base > SCALES[2].0;
        let mut tried = styles(style).skip(is_costly.into()).take(3).filter_map(|style| {
            let choice = choose(self.unknowns, style, None);
            let is_comparable = choice.is_some() == first.choice.is_some();
            is_comparable.then(|| self.run(&self.base, style, choice, steps, &options).ok())?
        });
        let opening = tried.next()?;
        if opening.runs.has_ended() {
            return Some(opening);
        }
        Some(tried.find(|it| it.runs.has_ended()).unwrap_or(opening))
    }

    /// An attempt with next to no extent, in which nothing can outgrow a constant.
    pub fn tiny(&self, first: &Attempt) -> Option<Attempt> {
        let (base, step) = SCALES[3];
        self.other(first, Style { base, step, ..first.style })
    }

    /// Values like those of `like` that allow the collision, its blocks, and another schedule.
    pub fn aimed(&self, collision: &Collision, like: &Attempt) -> Option<Attempt> {
        let choice = choose(self.unknowns, like.style, Some(collision))?;
        let mut base = self.base.clone();
        base.witness_blocks.extend(chance(collision, &choice)?.blocks);
        base.is_decided = false;
        let options = Options { seed: self.options.seed ^ 1, ..self.further_options() };
        self.run(&base, like.style, Some(choice), further_steps(like), &options).ok()
    }

    fn further_options(&self) -> Options {
        let detectors = match self.options.detectors {
            Detectors::Both if !self.options.requires_gpu => Detectors::Monitor,
            chosen => chosen,
        };
        Options { detectors, deterministic: false, ..self.options.clone() }
    }

    fn run(
        &self,
        base: &Scenario,
        style: Style,
        choice: Option<Choice>,
        steps: u64,
        options: &Options,
    ) -> Result<Attempt, String> {
        let options = Options { max_steps: options.max_steps.min(steps), ..options.clone() };
        let mut scenario = scenario::completed(base, choice.as_ref(), style);
        let aims = self.collisions.iter().take(MOST_AIMS);
        let chances = aims.filter_map(|collision| chance(collision, choice.as_ref()?));
        scenario.witness_blocks.extend(chances.flat_map(|it| it.blocks));
        let runs = match self.saved {
            Some(saved) => self.module.replay(self.entry, saved, &options),
            None => self.module.run(self.entry, &scenario, &options),
        };
        let mut runs = runs.map_err(|error| error.to_string())?;
        use_file_keys(&mut runs.trials);
        Ok(Attempt { style, choice, runs, is_shrunk: false })
    }
}

/// `from`, then the same at each smaller scale.
fn styles(from: Style) -> impl Iterator<Item = Style> {
    let smaller = SCALES.into_iter().filter(move |scale| scale.0 < from.base);
    [from].into_iter().chain(smaller.map(move |(base, step)| Style { base, step, ..from }))
}

fn further_steps(like: &Attempt) -> u64 {
    // An input that kept the kernel going before will do so again, so it gets no long try.
    let spare = if like.runs.is_too_large { TRIAL_STEPS / 16 } else { TRIAL_STEPS };
    spare + 4 * like.runs.instructions
}
