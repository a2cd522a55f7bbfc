//! What the static check knows about a launch, in the terms of a run.

use ldls_analysis::{Param, ParamType, Region, RegionLaunch, Verdict, Witness};
use ldls_run::Scenario;

use crate::unit::Unit;

/// The launch, with sizes that satisfy the assumptions. `launch` is none if it was not analysed.
pub(super) fn of_launch(
    unit: &Unit,
    region: &Region,
    launch: Option<&RegionLaunch>,
    witnesses: &[&Witness],
) -> Scenario {
    let overrides = &unit.settings.overrides;
    let known = |lengths: Option<[u32; 3]>| lengths.map_or([None; 3], |lengths| lengths.map(Some));
    let mut scenario = Scenario {
        block: known(overrides.block_dim),
        grid: known(overrides.grid_dim),
        given: overrides
            .args
            .iter()
            .rev()
            .map(|(name, value)| (name.to_string(), value.clone()))
            .collect(),
        witness_blocks: witnesses
            .iter()
            .flat_map(|it| &it.threads)
            .map(|thread| thread.block)
            .collect(),
        is_suspect: region.verdict != Verdict::RaceFree,
        folder: region.location.path().parent().map(Into::into).unwrap_or_default(),
        ..Scenario::default()
    };
    if let Some(RegionLaunch { launch, verdict, proved_objects, sample }) = launch {
        (scenario.block, scenario.grid) = (launch.block_dim, launch.grid_dim);
        scenario.shared_bytes = launch.shared_bytes;
        scenario.chosen = sample.iter().map(|(name, value)| (name.to_string(), *value)).collect();
        // A race that contradicts a proof, on made-up values, more likely broke an assumption.
        scenario.is_understood = matches!(verdict, Verdict::PossibleRace | Verdict::Race);
        scenario.is_made_up = launch.is_approximate;
        scenario.proved = proved_objects.iter().map(ToString::to_string).collect();
        launch.params.iter().for_each(|param| add_param(&mut scenario, param));
    }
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

/// The sizes of a witness. A warning's may be absurd, so such a run confirms only what was proved.
pub(super) fn of_witness(base: &Scenario, witness: &Witness) -> Scenario {
    let or_witness = |known: [Option<u32>; 3], lengths: Option<[u32; 3]>| {
        [0, 1, 2].map(|axis| known[axis].or(lengths.map(|lengths| lengths[axis])))
    };
    let values = witness.values.iter().map(|(name, value)| (name.to_string(), *value));
    Scenario {
        block: or_witness(base.block, witness.block_dim),
        grid: or_witness(base.grid, witness.grid_dim),
        chosen: values.chain(base.chosen.iter().cloned()).collect(),
        witness_blocks: witness.threads.iter().map(|thread| thread.block).collect(),
        is_made_up: true,
        is_decided: false,
        ..base.clone()
    }
}
