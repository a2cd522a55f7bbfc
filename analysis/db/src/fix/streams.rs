//! Fixes for a race between streams: use one stream, wait for an event, or make the host wait.
//!
//! A name that is out of scope where it is inserted is a stream that the analysis does not know, so
//! verifying rejects it.

use super::layout::Side;
use super::patch;
use super::subject::Syntax;
use super::trial::{Trial, patched};
use super::verify::is_same_place;
use crate::checked::Checked;
use crate::engine::{self};
use crate::report::{Edit, Fix};
use crate::source::Location;
use crate::text::Sources;
use ldls_model::effort::Meter;
use ldls_model::timeline::Actor;
use ldls_model::{Finding, Site};
use ldls_solve::streams::StreamRace;
use ldls_syntax::ast::{ExprKind, Span, Stmt, StmtKind};

struct Mender<'a> {
    syntax: Syntax<'a>,
    race: &'a StreamRace,
}

pub(super) fn fixes(
    checked: &Checked<'_>,
    open: &dyn Sources,
    target: &Finding<Location>,
    allowance: u64,
) -> Vec<Fix> {
    let is_wanted = |it: &&StreamRace| checked.locate(&it.finding).accesses == target.accesses;
    let Some(race) = checked.streams.races.iter().find(is_wanted) else { return Vec::new() };
    let (mender, meter) =
        (Mender { syntax: Syntax { checked, anchor: race.finding.place }, race }, Meter::start());
    let verified = |proposals: Vec<Fix>| {
        proposals.into_iter().take_while(|_| meter.spent() < allowance).find_map(|mut fix| {
            (patch::normalize(&mut fix.edits) && removes(checked, open, target, &fix.edits))
                .then_some(fix)
        })
    };
    if race.is_early {
        return Vec::from_iter(verified(Vec::from_iter(mender.dependency_wait())));
    }
    let kinds = [mender.moves(), mender.events(), mender.stream_waits()];
    let mut fixes = Vec::from_iter(kinds.into_iter().filter_map(verified));
    if fixes.is_empty() {
        fixes.extend(verified(
            mender.insertions("Wait for the device", &["cudaDeviceSynchronize();".into()]),
        ));
    }
    fixes
}

fn removes(
    before: &Checked<'_>,
    open: &dyn Sources,
    target: &Finding<Location>,
    edits: &[Edit],
) -> bool {
    let text = patched(before, open, edits);
    let trial = Trial::new(&text, before);
    let Ok(found) = engine::streams(&trial, before.settings) else { return false };
    let after = Checked::new(&text, before.settings, &trial, Vec::new());
    let has = |old: &Finding<Location>, new: &Site<Location>| {
        old.accesses.iter().any(|it| is_same_place(&it.place, &new.place, edits))
    };
    let known = Vec::from_iter(before.streams.races.iter().map(|it| before.locate(&it.finding)));
    let is_other_and_known = |new: Finding<Location>| {
        let lead = || new.accesses.iter().take(2);
        !(new.object == target.object && lead().all(|site| has(target, site)))
            && lead().all(|site| known.iter().any(|old| has(old, site)))
    };
    trial.is_well_formed()
        && found.unseen <= before.streams.unseen
        && found.races.iter().all(|it| is_other_and_known(after.locate(&it.finding)))
}

impl<'a> Mender<'a> {
    fn site(&self, at: usize) -> &'a Site<Span> {
        &self.race.finding.accesses[at]
    }

    fn stream(&self, at: usize) -> &'a str {
        self.race.parties[at].stream.as_deref().unwrap_or("0")
    }

    /// Puts a call that uses the default stream in the other's.
    fn moves(&self) -> Vec<Fix> {
        let fix = |at: usize| {
            let (party, stream) =
                (&self.race.parties[at], self.race.parties[1 - at].stream.as_ref()?);
            let place = self.site(at).place;
            let call = self.syntax.ancestors(place).exprs().find(|it| it.span == place)?;
            let (arguments, position, mut edits) = match (&call.kind, &party.actor) {
                _ if party.stream.is_some() => return None,
                (ExprKind::Launch { config, .. }, _) => (config, 3usize, Vec::new()),
                (ExprKind::Call(callee, arguments), Actor::Copy | Actor::Memset) => {
                    let name = self.text_of(callee.span)?;
                    let edits = match name.text() {
                        "cudaMemsetAsync" | "cudaMemcpyAsync" | "hipMemsetAsync"
                        | "hipMemcpyAsync" => Vec::new(),
                        "cudaMemset" | "hipMemset" => vec![name.insert(name.end, "Async")],
                        // The host may rely on it to be done, which no race would show.
                        _ => return None,
                    };
                    (arguments, if party.actor == Actor::Copy { 4 } else { 3 }, edits)
                }
                _ => return None,
            };
            let last = self.text_of(arguments.last()?.span)?;
            edits.push(match position.checked_sub(arguments.len()) {
                Some(missing) => {
                    last.insert(last.end, format!("{}, {stream}", ", 0".repeat(missing)))
                }
                None => last.replace(stream.as_str()),
            });
            let line = self.syntax.checked.outermost(place).line_number();
            Some(Fix { title: format!("Put line {line} in stream `{stream}`"), edits })
        };
        [1, 0].into_iter().filter_map(fix).collect()
    }

    /// Where the user wrote it, which may be as the argument of a macro that checks for errors.
    fn text_of(&self, span: Span) -> Option<Location> {
        let (written, outer) =
            (self.syntax.checked.written(span), self.syntax.checked.outermost(span));
        self.syntax
            .exact(span)
            .or((written != outer && outer.contains(&written)).then_some(written))
    }

    fn dependency_wait(&self) -> Option<Fix> {
        let trail = self.syntax.trail(self.site(2));
        let stmt = trail.into_iter().find(|it| !matches!(it.kind, StmtKind::Block(_)))?;
        let wait = self.syntax.line_beside(stmt, "cudaGridDependencySynchronize();");
        let lines = ["#if __CUDA_ARCH__ >= 900".into(), wait, "#endif".into()];
        let place = self.syntax.exact(stmt.span)?;
        let title =
            format!("Insert cudaGridDependencySynchronize() before line {}", place.line_number());
        Some(Fix { title, edits: vec![place.prepend(&lines.join(place.newline()))] })
    }

    fn events(&self) -> Vec<Fix> {
        if self.race.parties[0].actor == Actor::Host {
            return Vec::new();
        }
        let (event, [later, earlier]) =
            (self.syntax.fresh_name(self.site(0).place, "ready"), [0, 1].map(|at| self.stream(at)));
        let lines = [
            format!("cudaEvent_t {event};"),
            format!("cudaEventCreateWithFlags(&{event}, cudaEventDisableTiming);"),
            format!("cudaEventRecord({event}, {earlier});"),
            format!("cudaStreamWaitEvent({later}, {event}, 0);"),
            format!("cudaEventDestroy({event});"),
        ];
        self.insertions(
            &format!("Make {} wait for an event of {}", name(later), name(earlier)),
            &lines,
        )
    }

    fn stream_waits(&self) -> Vec<Fix> {
        let stream = self.stream(1);
        self.insertions(
            &format!("Wait for {}", name(stream)),
            &[format!("cudaStreamSynchronize({stream});")],
        )
    }

    /// Before the later operation, or else after the earlier one; each as far out as the other allows.
    fn insertions(&self, title: &str, code: &[String]) -> Vec<Fix> {
        let trails = [0, 1].map(|at| {
            let mut trail = self.syntax.trail(self.site(at));
            trail.retain(|it| !matches!(it.kind, StmtKind::Block(_)));
            trail
        });
        let mut places: Vec<(&Stmt, Side)> = Vec::new();
        for (at, side) in [(0, Side::Before), (1, Side::After)] {
            let own = trails[at]
                .iter()
                .find(|it| trails[1 - at].iter().all(|other| other.span != it.span));
            for &stmt in own.into_iter().chain(trails[at].last()) {
                let is_new = places.last().is_none_or(|it| (it.0.span, it.1) != (stmt.span, side));
                places.extend(is_new.then_some((stmt, side)));
            }
        }
        let fix = |(stmt, side): (&Stmt, Side)| {
            let dialect = self.syntax.checked.unit().record().dialect;
            let lines = Vec::from_iter(
                code.iter().map(|it| self.syntax.line_beside(stmt, &dialect.spell(it))),
            );
            let location = self.syntax.exact(stmt.span)?;
            let (place, edits) = match side {
                Side::Before => (
                    format!("before line {}", location.line_number()),
                    self.syntax.surround(stmt, &lines, &[])?,
                ),
                Side::After => (
                    format!("after line {}", location.last_line_number()),
                    self.syntax.surround(stmt, &[], &lines)?,
                ),
            };
            Some(Fix { title: format!("{title} {place}"), edits })
        };
        places.into_iter().filter_map(fix).collect()
    }
}

fn name(stream: &str) -> String {
    if stream == "0" { "the default stream".into() } else { format!("`{stream}`") }
}
