//! Barriers that need no alignment. Threads in the two arms of a branch meet at them in turn, so
//! the arms are interleaved, and each pair becomes one barrier.

use crate::eval::Slot;
use ldls_model::{Access, Cond, Point, Sync, SyncKind};

fn is_unaligned(sync: &Sync) -> bool {
    matches!(sync.kind, SyncKind::Barrier { is_aligned: false, .. })
}

/// Events of the two arms never happen in one thread, so any interleaving keeps program order.
pub fn pair_barriers(accesses: &mut [(Slot, Access)], syncs: &mut Vec<Sync>) {
    while let Some((first, second)) = arms(accesses, syncs) {
        let guards = [&first, &second].map(|arm| syncs[arm[0]].point.guard.clone());
        let orders = [&first, &second]
            .map(|arm| arm.iter().map(|&at| syncs[at].point.order).collect::<Vec<_>>());
        let between = orders[0][0]..=orders[1][second.len() - 1];
        let points = accesses
            .iter_mut()
            .map(|it| &mut it.1.point)
            .chain(syncs.iter_mut().map(|it| &mut it.point));
        let mut points: Vec<&mut Point> =
            points.filter(|point| between.contains(&point.order)).collect();
        let mut numbers: Vec<u32> = points.iter().map(|point| point.order).collect();
        numbers.sort_unstable();
        points.sort_by_cached_key(|point| {
            let own = &orders[usize::from(!point.guard.entails(&guards[0]))];
            (
                own.partition_point(|&order| order < point.order),
                own.contains(&point.order),
                point.order,
            )
        });
        points.into_iter().zip(numbers).for_each(|(point, order)| point.order = order);
        first.iter().for_each(|&at| syncs[at].point.guard = either(&guards[0], &guards[1]));
        second.iter().rev().for_each(|&at| drop(syncs.remove(at)));
        syncs.sort_by_key(|sync| sync.point.order);
        accesses.sort_by_key(|access| access.1.point.order);
    }
}

fn either(one: &Cond, other: &Cond) -> Cond {
    let common = Cond::all(one.conjuncts().iter().filter(|it| other.entails(it)).cloned());
    common.and(&one.beyond(&common).or(&other.beyond(&common)))
}

/// The indices of two equally long runs of barriers, under guards that exclude one another.
fn arms(accesses: &[(Slot, Access)], syncs: &[Sync]) -> Option<(Vec<usize>, Vec<usize>)> {
    let barriers: Vec<usize> =
        (0..syncs.len()).filter(|&at| matches!(syncs[at].kind, SyncKind::Barrier { .. })).collect();
    let point = |at: usize| &syncs[at].point;
    let runs: Vec<&[usize]> =
        barriers.chunk_by(|&a, &b| point(a).guard == point(b).guard).collect();
    let are_arms = |first: &[usize], second: &[usize]| {
        let (start, end) = (point(first[0]), point(second[second.len() - 1]));
        let is_alike = |&at: &usize| is_unaligned(&syncs[at]) && point(at).frames == start.frames;
        let points = accesses.iter().map(|it| &it.1.point).chain(syncs.iter().map(|it| &it.point));
        let mut between = points.filter(|it| (start.order..end.order).contains(&it.order));
        first.len() == second.len()
            && first.iter().chain(second).all(is_alike)
            && start.guard.and(&end.guard).is_false()
            && between.all(|it| it.guard.entails(&start.guard) || it.guard.entails(&end.guard))
    };
    let pair = runs.windows(2).rev().find(|pair| are_arms(pair[0], pair[1]))?;
    Some((pair[0].to_vec(), pair[1].to_vec()))
}
