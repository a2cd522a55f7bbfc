//! Which instances of a template are run, and under which of their launches.

use std::collections::{BTreeMap, BTreeSet};

use ldls_analysis::{AmdGpu, Collision};

use super::scenario;
use crate::report::Report;
use crate::unit::Unit;

const MAX_LAUNCHES: usize = 8;
/// The instances of a template share this many launches, though each has one.
const LAUNCHES_OF_A_TEMPLATE: usize = 32;

/// One instance, by its index in the regions.
pub(super) struct Planned {
    pub region: usize,
    /// Indices into its launches, those with findings first; 0 for a kernel that has none.
    pub launches: Vec<usize>,
}

/// What to run of `regions`, with at most `most` instances of each template, and what is spared.
pub(super) fn plan(unit: &Unit, regions: &[usize], most: usize) -> (Vec<Planned>, Vec<usize>) {
    let mut templates = BTreeMap::<_, Vec<usize>>::new();
    for &index in regions {
        let region = &unit.report.regions[index].analysis;
        templates.entry((&region.name_location, &region.path)).or_default().push(index);
    }
    let mut chosen = BTreeMap::new();
    for instances in templates.values() {
        let own = chosen_instances(&unit.report, instances, most);
        let share = (LAUNCHES_OF_A_TEMPLATE / own.len()).clamp(1, MAX_LAUNCHES);
        chosen.extend(own.into_iter().map(|region| (region, chosen_launches(unit, region, share))));
    }
    let spared = regions.iter().copied().filter(|index| !chosen.contains_key(index)).collect();
    (chosen.into_iter().map(|(region, launches)| Planned { region, launches }).collect(), spared)
}

/// Those that are the first to show a finding, and then others from all over the list.
fn chosen_instances(report: &Report, instances: &[usize], most: usize) -> BTreeSet<usize> {
    let (mut seen, mut chosen) = (BTreeSet::new(), BTreeSet::new());
    let telling = report.diagnostics.iter().filter_map(|diagnostic| {
        let finding = &diagnostic.finding;
        let region = diagnostic.region.filter(|it| instances.binary_search(it).is_ok())?;
        seen.insert((&finding.place, finding.code, finding.severity)).then_some(region)
    });
    let most = most.min(instances.len());
    let spread = (0..most).map(|step| instances[step * instances.len() / most]);
    for index in telling.chain(spread) {
        chosen.extend((chosen.len() < most).then_some(index));
    }
    chosen
}

fn chosen_launches(unit: &Unit, index: usize, most: usize) -> Vec<usize> {
    let region = &unit.report.regions[index].analysis;
    let mut launches = Vec::new();
    for at in 0..region.launches.len().max(1) {
        let launch = region.launches.get(at);
        // A run has 32 lanes, and another GPU's launch says nothing new of those.
        if at > 0
            && launch
                .and_then(|it| AmdGpu::of_architecture(it.architecture?))
                .is_some_and(|it| it.lanes() > 32)
        {
            continue;
        }
        let is_clean = collisions(&unit.report, index, at).is_empty();
        let key = (
            scenario::of_launch(unit, region, launch),
            launch.map(|it| (ldls_analysis::runs::sample(&it.unknowns), &it.launch.template_args)),
        );
        if !is_clean || launches.iter().all(|(_, _, known)| *known != key) {
            launches.push((is_clean, at, key));
        }
    }
    launches.sort_by_key(|launch| launch.0);
    launches.into_iter().map(|launch| launch.1).take(most).collect()
}

/// Of all the findings of a region, under one of its launches.
pub(super) fn collisions(report: &Report, region: usize, launch: usize) -> Vec<&Collision> {
    let own = report.diagnostics.iter().filter(|it| it.region == Some(region));
    own.flat_map(|it| &it.finding.collisions).filter(|it| it.launch == launch).collect()
}
