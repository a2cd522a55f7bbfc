//! What a race in a pipeline lacks, in its author's words.

use super::knowledge::{At, Knowledge};
use super::queue_of;
use crate::logic::Assignment;
use crate::phase::{Instance, Phases};
use crate::sides::Side;
use ldls_model::{Access, AtomKind, Atoms, Audience, Queue, SyncKind, Tally, Timing};

fn noun(access: &Access) -> &'static str {
    if access.timing == Timing::Queued(Queue::Products) { "product" } else { "copy" }
}

/// `stage 1`, if the offset goes round a ring.
fn stage(access: &Access, at: &At, values: &Assignment) -> Option<String> {
    let atoms = Atoms::of_term(&access.offset);
    let mut remainders = atoms.iter().filter(|it| matches!(it.kind(), AtomKind::Mod(..)));
    let index = remainders
        .rfind(|it| it.has(ldls_model::Role::Counter) && !it.has(ldls_model::Role::Thread))?;
    Some(format!("stage {}", values.term(&at.side.term(&index.term()))?))
}

fn about_group(
    knowledge: &Knowledge,
    queue: Queue,
    [issue, at]: [&At; 2],
    values: &Assignment,
    noun: &str,
) -> String {
    let number = |at: &At, tally| values.term(&knowledge.own_tally(at, tally)).unwrap_or(0);
    let (group, committed) =
        (number(issue, Tally::Committed(queue)), number(at, Tally::Committed(queue)));
    let waits = knowledge.model.syncs.iter().filter_map(|sync| match &sync.kind {
        SyncKind::Await { queue: own, newest } if *own == queue => Some((sync.point.order, newest)),
        _ => None,
    });
    let latest = waits.clone().rfind(|it| it.0 < at.point.order).or(waits.clone().next_back());
    match latest.map(|it| it.1.as_int()) {
        None => format!("nothing waits for the {noun}"),
        Some(_) if committed <= group => {
            format!(
                "the {noun} has not been committed by then, and a wait is only for committed groups"
            )
        }
        Some(_) if committed - number(at, Tally::Open(queue, Audience::Own)) > group => {
            format!("each thread waits only for its own {noun}, and no barrier follows that wait")
        }
        Some(Some(1)) => {
            format!("the wait lets the newest group stay in flight, and that has the {noun}")
        }
        Some(Some(newest @ 2..)) => {
            format!(
                "the wait lets the newest {newest} groups stay in flight, and one of those has the {noun}"
            )
        }
        Some(_) => format!("no wait for the {noun} comes before the other access"),
    }
}

/// The second access is made by `other`.
pub fn explain<'m>(
    knowledge: &Knowledge<'m>,
    [a, b]: [&'m Access; 2],
    other: &Side,
    values: &Assignment,
) -> Option<String> {
    let mut parties =
        [(a, knowledge.at(&a.point, &Side::default())), (b, knowledge.at(&b.point, other))];
    let schedule = Phases { model: knowledge.model, separators: &[], start: 2 };
    let [first, second] =
        parties.each_ref().map(|(_, at)| Instance { point: at.point, side: &at.side });
    if values.holds(&schedule.precedes(second, first)) {
        parties.reverse();
    }
    let [(early, issue), (late, at)] = &parties;
    let relaxed = knowledge
        .channels
        .iter()
        .find(|it| it.is_of_cluster() && it.arrivals().any(|it| !it.releases(knowledge.model)));
    let lack = match (early.timing, queue_of(early, late, false)) {
        (Timing::BlockStart, _) => {
            "no barrier of the cluster shows that the other block has started".into()
        }
        _ if late.timing == Timing::BlockExit && early.is_remote => {
            "no barrier of the cluster keeps the block from exiting first".into()
        }
        (_, Some(queue @ (Queue::Stores | Queue::FencedCopies)))
            if values.term(
                &(knowledge.own_tally(at, Tally::Committed(queue))
                    - knowledge.own_tally(issue, Tally::Committed(queue))),
            ) == Some(0)
                || queue == Queue::FencedCopies
                    && !knowledge
                        .model
                        .syncs
                        .iter()
                        .any(|it| it.kind == SyncKind::Commit(Queue::Stores)) =>
        {
            format!(
                "the {} is in the async proxy, and no `fence.proxy.async` follows the store",
                noun(late)
            )
        }
        (Timing::Queued(queue), _) => {
            about_group(knowledge, queue, [issue, at], values, noun(early))
        }
        (Timing::Signalled(channel), _) => {
            format!(
                "no wait at {} for the copy's phase comes first",
                knowledge.channels.get(channel)?.name()
            )
        }
        _ if late.timing.is_deferred() => {
            format!("the {} can start before the other access is over", noun(late))
        }
        _ => format!("an arrival at {} is relaxed, so it orders no memory", relaxed?.name()),
    };
    let stage = parties.iter().find_map(|(access, at)| stage(access, at, values));
    Some(stage.map_or(lack.clone(), |stage| format!("in {stage}, {lack}")))
}
