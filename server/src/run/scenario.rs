//! What the static check knows about a launch, in the terms of a run.

use ldls_analysis::runs::{Basis, Choice, Shape, Style};
use ldls_analysis::{Param, ParamType, Region, RegionLaunch, Verdict, names_array_file};
use ldls_run::{Guesses, Origin, Scenario};

use crate::unit::Unit;

/// What the user and the host code give. `launch` is none if the kernel was not analysed.
pub(super) fn of_launch(unit: &Unit, region: &Region, launch: Option<&RegionLaunch>) -> Scenario {
    let overrides = &unit.settings.overrides;
    let known = |lengths: Option<[u32; 3]>| lengths.map_or([None; 3], |lengths| lengths.map(Some));
    let flags = overrides.args.iter().rev().map(|(name, value)| (name.to_string(), value.clone()));
    let mut scenario = Scenario {
        block: known(overrides.block_dim),
        grid: known(overrides.grid_dim),
        given: flags.collect(),
        is_suspect: region.verdict != Verdict::RaceFree,
        folder: region.location.path().parent().map(Into::into).unwrap_or_default(),
        ..Scenario::default()
    };
    let stated = scenario.given.len();
    if let Some(RegionLaunch { launch, verdict, proved_objects, .. }) = launch {
        (scenario.block, scenario.grid) = (launch.block_dim, launch.grid_dim);
        scenario.shared_bytes = launch.shared_bytes;
        // A race that contradicts a proof, on made-up values, more likely broke an assumption.
        scenario.is_understood = *verdict != Verdict::RaceFree;
        scenario.is_made_up = launch.is_approximate;
        scenario.proved = proved_objects.iter().map(ToString::to_string).collect();
        launch.params.iter().for_each(|param| add_param(&mut scenario, param));
    }
    let origin = |name: &str, is_flag: bool| match launch.map(|it| &it.launch) {
        Some(launch) if !is_flag && !launch.stated.iter().any(|it| it == name) => Origin::Host,
        _ => Origin::User,
    };
    // With no launch site, a size is known only as the 1 of an axis that the kernel never reads.
    let size = |name| match origin(name, false) {
        Origin::Host if launch.is_some_and(|it| !it.launch.has_site) => Origin::Assumption,
        origin => origin,
    };
    let values = scenario
        .given
        .iter()
        .enumerate()
        .map(|(at, it)| (it.0.clone(), origin(&it.0, at < stated)));
    scenario.origins =
        values.chain(["block", "grid"].map(|name| (name.into(), size(name)))).collect();
    scenario
}

fn add_param(scenario: &mut Scenario, param: &Param) {
    let name = || param.name.to_string();
    scenario.given.extend(param.value.clone().map(|value| (name(), value)));
    scenario.aliases.extend(param.aliases.as_ref().map(|other| (name(), other.to_string())));
    if let ParamType::Record { fields, .. } = &param.ty {
        fields.iter().for_each(|(_, field)| add_param(scenario, field));
    }
}

/// With values for what `base` leaves open. With no choice, they may break the assumptions.
pub(super) fn completed(base: &Scenario, choice: Option<&Choice>, style: Style) -> Scenario {
    let values = choice.map_or(&[][..], |choice| &choice.values);
    let mut scenario = base.clone();
    for value in values {
        scenario.chosen.push((value.name.to_string(), value.value));
        let origin = match value.basis {
            Basis::Constant => Origin::Host,
            Basis::Forced => Origin::Assumption,
            Basis::Guess => Origin::Guess,
        };
        scenario.origins.push((value.name.to_string(), origin));
    }
    let step = i64::from(style.step);
    let first = i64::from(style.base) + if style.is_second { step / 2 + step } else { 0 };
    let flat_block = match style.shape {
        Shape::Narrow => Some(8),
        Shape::Long => Some(256),
        Shape::Usual | Shape::Wide => None,
    };
    scenario.guesses = Guesses { first, step, is_second: style.is_second, flat_block };
    scenario.is_made_up |= choice.is_none();
    scenario
}

/// A given integer from this size on may be what makes a launch too long to run.
const LARGE: i64 = 512;
const SMALLEST_SHRUNK: i64 = 128;
/// So few blocks divide any size, which says nothing of tiles.
const SMALL_GRID: u32 = 4;
const MOST_SHRUNK_ALONE: usize = 4;

/// Smaller versions of the launch, the closest to it first. Equal values stay equal, so that a
/// row's length and its pitch shrink together, and a grid shrinks with the sizes that it tiles.
pub(super) fn shrunk(base: &Scenario) -> Vec<Scenario> {
    if base.given.iter().any(|(_, text)| names_array_file(text)) {
        return Vec::new();
    }
    let numbers = base.given.iter().filter_map(|(_, text)| text.parse::<i64>().ok());
    let mut large: Vec<i64> = numbers.filter(|&value| value >= LARGE).collect();
    large.sort_by_key(|value| -value);
    large.dedup();
    let alone = large.iter().take(MOST_SHRUNK_ALONE).map(|value| (std::slice::from_ref(value), 6));
    let together = [3, 6, 12, 24].map(|shift| (&large[..], shift));
    let shrink = |(values, shift): (&[i64], u32)| {
        let mut scenario = Scenario { is_made_up: true, ..base.clone() };
        let smaller = |value: i64| {
            ((value >> shift) / SMALLEST_SHRUNK * SMALLEST_SHRUNK).max(SMALLEST_SHRUNK)
        };
        for (name, text) in &mut scenario.given {
            if let Some(value) = text.parse().ok().filter(|value| values.contains(value)) {
                *text = smaller(value).to_string();
                scenario.origins.insert(0, (name.clone(), Origin::Guess));
            }
        }
        for blocks in scenario.grid.iter_mut().flatten().filter(|blocks| **blocks > SMALL_GRID) {
            let count = i64::from(*blocks);
            let tiled: Vec<i64> = large.iter().copied().filter(|it| it % count == 0).collect();
            if let Some(&size) = tiled.last().filter(|_| tiled.iter().all(|it| values.contains(it)))
            {
                *blocks = (smaller(size) / (size / count)).max(1) as u32;
                scenario.origins.insert(0, ("grid".into(), Origin::Guess));
            }
        }
        scenario
    };
    let mut smaller: Vec<Scenario> =
        alone.chain(together).filter(|it| !it.0.is_empty()).map(shrink).collect();
    smaller.dedup();
    smaller
}
