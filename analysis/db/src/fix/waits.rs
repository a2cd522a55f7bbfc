//! Tightens or inserts the wait, the commit or the proxy fence that an asynchronous access lacks.

use super::layout::Side;
use super::subject::Subject;
use crate::report::{Edit, Fix};
use ldls_model::{Access, Point, Queue, Step, Sync, SyncKind, Timing};
use ldls_syntax::ast::Stmt;
use std::ops::Range;

fn assembly(instructions: &str) -> String {
    format!(r#"asm volatile("{instructions};" ::: "memory");"#)
}

/// The instructions that commit a group, and that wait for all groups.
fn instructions(queue: Queue) -> Option<[&'static str; 2]> {
    Some(match queue {
        Queue::Copies => ["cp.async.commit_group", "cp.async.wait_group 0"],
        Queue::BulkReads => ["cp.async.bulk.commit_group", "cp.async.bulk.wait_group.read 0"],
        Queue::BulkWrites => ["cp.async.bulk.commit_group", "cp.async.bulk.wait_group 0"],
        Queue::Products => ["wgmma.commit_group.sync.aligned", "wgmma.wait_group.sync.aligned 0"],
        Queue::Accesses | Queue::Stores | Queue::FencedCopies => return None,
    })
}

fn parties<'a>(subject: &'a Subject<'a>) -> Vec<&'a Access> {
    subject
        .finding
        .accesses
        .iter()
        .take(2)
        .filter_map(|site| subject.executions(site).next())
        .collect()
}

fn queue_in_flight(parties: &[&Access]) -> Option<Queue> {
    parties.iter().find_map(|access| match access.timing {
        Timing::Queued(queue) => Some(queue),
        _ => None,
    })
}

/// The statement of the kernel's own code that executes `point`.
fn statement<'a>(subject: &Subject<'a>, point: &Point) -> Option<&'a Stmt> {
    subject.ancestors(*point.calls.first().unwrap_or(&point.span)).stmts().next_back()
}

/// The statements of some synchronisation, from the last before `point` backwards and round.
fn nearest<'a>(
    subject: &Subject<'a>,
    point: &Point,
    is_wanted: impl Fn(&SyncKind) -> bool,
) -> Vec<&'a Stmt> {
    let mut syncs: Vec<&Sync> =
        subject.solved.model.syncs.iter().filter(|it| is_wanted(&it.kind)).collect();
    syncs.sort_by_key(|sync| point.order.wrapping_sub(sync.point.order));
    let mut stmts: Vec<&Stmt> =
        syncs.iter().filter_map(|sync| statement(subject, &sync.point)).collect();
    stmts.dedup_by_key(|stmt| stmt.span);
    stmts.truncate(2);
    stmts
}

fn tells_others(kind: &SyncKind) -> bool {
    match kind {
        SyncKind::Gate(gate) => matches!(gate.step, Step::Arrive { .. }),
        other => matches!(other, SyncKind::Barrier { .. } | SyncKind::GroupBarrier { .. }),
    }
}

fn insert(subject: &Subject<'_>, stmt: &Stmt, side: Side, what: &str, code: &str) -> Option<Fix> {
    let (place, edits) = subject.insert_beside(stmt, side, code)?;
    Some(Fix { title: format!("Insert {what} {place}"), edits })
}

/// Where `text`, a call or an `asm`, says how many groups may stay in flight.
fn allowance_in(text: &str) -> Option<Range<usize>> {
    let between = |open: usize, close: usize| Some(open + 1..close).filter(|it| !it.is_empty());
    if let Some(at) =
        text.find("wait_group").filter(|_| text.starts_with("asm") || text.starts_with("__asm"))
    {
        let start = at + text[at..].find(' ')? + 1;
        let digits = text[start..].bytes().take_while(u8::is_ascii_digit).count();
        return between(start - 1, start + digits);
    }
    match (text.find('<'), text.rfind('>')) {
        (Some(open), Some(close)) => between(open, close),
        _ => between(text.find('(')?, text.rfind(')')?),
    }
}

/// `count - 2` for `count - 1`.
fn lessened(allowance: &str, by: i128) -> String {
    let last = allowance
        .rsplit_once('-')
        .and_then(|(rest, last)| Some((rest, last, last.trim().parse::<i128>().ok()?)));
    match (allowance.trim().parse::<i128>(), last) {
        (Ok(number), _) => (number - by).to_string(),
        (_, Some((rest, last, number))) => {
            format!("{rest}-{}", last.replace(last.trim(), &(number + by).to_string()))
        }
        _ => format!("{allowance} - {by}"),
    }
}

pub(super) fn tighten(subject: &Subject<'_>) -> Vec<Fix> {
    let Some(wanted) = queue_in_flight(&parties(subject)) else { return Vec::new() };
    let lessen = |sync: &Sync, by: i128| {
        let SyncKind::Await { queue, newest } = &sync.kind else { return None };
        newest.as_int().filter(|newest| *queue == wanted && *newest >= by)?;
        [&sync.point.span].into_iter().chain(sync.point.calls.iter().rev()).find_map(|&span| {
            let place = subject.exact(span)?;
            let (within, start) = (allowance_in(place.text())?, place.range().start);
            let text = lessened(&place.text()[within.clone()], by);
            Some(place.at(start + within.start, start + within.end).replace(text))
        })
    };
    let mut fixes = Vec::new();
    for by in 1..=2 {
        let mut edits: Vec<Edit> =
            subject.solved.model.syncs.iter().filter_map(|it| lessen(it, by)).collect();
        edits.dedup();
        let each = edits.iter().rev().take(2).map(|edit| Fix {
            title: format!("Leave fewer groups in flight on line {}", edit.location.line_number()),
            edits: vec![edit.clone()],
        });
        fixes.extend(each);
        if edits.len() > 1 {
            fixes.push(Fix { title: "Leave fewer groups in flight at each wait".into(), edits });
        }
    }
    fixes
}

pub(super) fn fence(subject: &Subject<'_>) -> Vec<Fix> {
    let parties = parties(subject);
    let (copies, others): (Vec<&Access>, Vec<&Access>) =
        parties.iter().partition(|it| it.timing.is_in_async_proxy());
    let (&[copy], &[store]) = (&copies[..], &others[..]) else { return Vec::new() };
    let mut stmts = nearest(subject, &copy.point, tells_others);
    stmts.extend(statement(subject, &copy.point));
    stmts.retain(|_| store.is_write() && !store.timing.is_lifetime());
    let code = assembly("fence.proxy.async");
    stmts
        .into_iter()
        .filter_map(|stmt| insert(subject, stmt, Side::Before, "a proxy fence", &code))
        .collect()
}

pub(super) fn wait(subject: &Subject<'_>) -> Vec<Fix> {
    let parties = parties(subject);
    let Some((queue, [commit, wait])) =
        queue_in_flight(&parties).and_then(|it| Some((it, instructions(it)?)))
    else {
        return Vec::new();
    };
    let Some(late) = parties.iter().find(|it| !it.timing.is_deferred()).or(parties.first()) else {
        return Vec::new();
    };
    let waits = nearest(
        subject,
        &late.point,
        |it| matches!(it, SyncKind::Await { queue: own, .. } if *own == queue),
    );
    let commits = waits
        .into_iter()
        .take(1)
        .filter_map(|stmt| insert(subject, stmt, Side::Before, "a commit", &assembly(commit)));
    let mut places: Vec<(&Stmt, Side)> = Vec::new();
    if late.timing.is_lifetime() {
        let commits = nearest(subject, &late.point, |it| *it == SyncKind::Commit(queue));
        let issues = parties
            .iter()
            .filter(|it| it.timing.is_deferred())
            .filter_map(|it| statement(subject, &it.point));
        places.extend(commits.into_iter().chain(issues).map(|stmt| (stmt, Side::After)));
    } else {
        let stmts = nearest(subject, &late.point, tells_others)
            .into_iter()
            .chain(statement(subject, &late.point));
        places.extend(stmts.map(|stmt| (stmt, Side::Before)));
    }
    let code = assembly(&format!("{commit}; {wait}"));
    commits
        .chain(
            places
                .into_iter()
                .filter_map(|(stmt, side)| insert(subject, stmt, side, "a wait", &code)),
        )
        .collect()
}
