//! Races to findings: one for each cause, in the words of CUDA or OpenMP.

use crate::describe::{Viewpoint, circumstances, launch_note, site_of};
use crate::parallel::{Overlap, warp_of};
use crate::races::{Doubt, Race, own_call, site};
use crate::sides::Side;
use ldls_model::{
    Access, Atoms, Cause, Code, Collision, Finding, ForkKind, Frame, Gap, GapKind, Model, Pair,
    Role, Scope, Severity, SyncKind, Timing, Witness,
};
use ldls_syntax::ast::Span;
use std::cmp::Reverse;

fn shared_loop(race: &Race) -> Option<Span> {
    let [a, b] = race.accesses;
    a.point.frames[race.meeting.depth..a.point.common_depth(&b.point)].iter().find_map(|frame| {
        match frame {
            Frame::Loop(frame) => frame.worksharing,
            Frame::Fork(fork) => (fork.kind == ForkKind::Iterations).then_some(fork.directive),
            Frame::Task(_) => None,
        }
    })
}

fn nowait(model: &Model, race: &Race) -> Option<Span> {
    let [a, b] = race.accesses.map(|access| &access.point);
    let skipped =
        || model.syncs.iter().filter(|sync| sync.kind == SyncKind::Nowait).map(|sync| &sync.point);
    let between = skipped().find(|point| a.order < point.order && point.order < b.order);
    // Or it lets a thread start the next iteration of an enclosing loop.
    let around = || {
        skipped().find(|point| {
            point.order > b.order
                && point.frames[..point.common_depth(a)].iter().any(Frame::is_loop)
        })
    };
    between.or_else(around).map(|point| point.span)
}

fn cause(model: &Model, race: &Race) -> Cause<Span> {
    let [a, b] = race.accesses;
    let fork = match (&race.shortfall, &race.meeting.overlap) {
        (Some(shortfall), _) => return shortfall.clone(),
        (None, Overlap::Task(directive)) => return Cause::Task { directive: *directive },
        (None, Overlap::Fork(fork)) => fork,
    };
    match fork.kind {
        _ if race.meeting.is_own => Cause::Other,
        // No barrier of the block can stand between the roles of a pipeline.
        _ if race.doubt == Some(Doubt::Pipeline)
            && !model.pipelines.channels.is_empty()
            && a.point.guard.and(&b.point.guard).is_false() =>
        {
            Cause::Other
        }
        ForkKind::Blocks => Cause::AcrossGroups,
        ForkKind::Threads => {
            let warps = warp_of(model).zip(race.values.as_ref()).map(|(warp, values)| {
                [values.term(&warp), values.term(&race.meeting.other.term(&warp))]
            });
            Cause::SameGroup { within_warp: warps.is_some_and(|[a, b]| a == b) }
        }
        _ if model.object(a.object).is_scalar && a.point.order == b.point.order => {
            Cause::SharedVariable { directive: shared_loop(race).unwrap_or(fork.directive) }
        }
        _ if shared_loop(race).is_some() => Cause::LoopCarried,
        ForkKind::Teams => Cause::AcrossGroups,
        _ => nowait(model, race).map_or(Cause::SameGroup { within_warp: false }, |directive| {
            Cause::Nowait { directive }
        }),
    }
}

fn verb(access: &Access) -> &'static str {
    match (access.is_write(), access.atomic_scope()) {
        (false, _) => "reads",
        (true, Some(_)) => "updates",
        (true, None) => "writes",
    }
}

/// Whether the variable is only ever changed by a statement that also reads it, like a sum.
fn is_accumulated(model: &Model, write: &Access) -> bool {
    let accesses =
        model.accesses.iter().filter(|it| it.object == write.object && it.member == write.member);
    accesses
        .filter(|access| access.point.frames.len() > 1 || access.is_write())
        .take(1)
        .all(|first| !first.is_write())
}

/// For accesses that are not simply made by their threads.
fn about_timing(
    race: &Race,
    [first, second]: [&Access; 2],
    [who, whom]: [&str; 2],
    name: &str,
    element: &str,
) -> Option<String> {
    let work = |access: &Access| match access.timing {
        Timing::Queued(ldls_model::Queue::Products) => "matrix product",
        _ => "asynchronous copy",
    };
    let whose = if race.meeting.is_own { "its own".to_string() } else { format!("{whom}'s") };
    let base = |access: &Access| verb(access).trim_end_matches('s');
    Some(match (first.timing, second.timing) {
        (Timing::Immediate, Timing::Immediate) => return None,
        (_, Timing::BlockStart) => {
            format!("{who} may {} `{name}` of a block that has not started", base(first))
        }
        (Timing::Immediate, Timing::BlockExit) => {
            format!("{who} may {} `{name}` of a block that has exited", base(first))
        }
        (_, Timing::BlockExit) => {
            format!("the block may exit while {who}'s {} {} `{name}`", work(first), verb(first))
        }
        (Timing::Immediate, _) => {
            format!(
                "{who} may {} `{element}` while {whose} {} {} it",
                base(first),
                work(second),
                verb(second)
            )
        }
        _ => format!(
            "{who}'s {} may {} `{name}` while {whose} {} {} it",
            work(first),
            base(first),
            work(second),
            verb(second)
        ),
    })
}

fn message(
    model: &Model,
    race: &Race,
    cause: &Cause<Span>,
    [first, second]: [&Access; 2],
    witness: Option<&Witness>,
) -> String {
    let name = Some(model.name_of(first)).filter(|it| !it.is_empty()).unwrap_or(&first.text);
    let known = witness.filter(|_| !matches!(race.doubt, Some(Doubt::Data | Doubt::Budget)));
    let element = known
        .and_then(|witness| witness.element.clone())
        .unwrap_or(if first.text.len() > 48 { name.to_string() } else { first.text.to_string() });
    let unit = match (cause, race.meeting.fork_kind()) {
        (Cause::LoopCarried, _) => "iteration",
        (_, None) => "task",
        (_, Some(ForkKind::Blocks)) => "block",
        (_, Some(ForkKind::Teams)) => "team",
        _ => "thread",
    };
    let [who, whom] = known.map_or([format!("one {unit}"), "another".to_string()], |witness| {
        witness.threads.clone().map(|thread| thread.name)
    });
    let (who, whom) = match (who.as_str(), whom.as_str()) {
        ("a task", "a task") => (who, "another task".to_string()),
        (_, "a task") => ("a thread".to_string(), "a task that it created".to_string()),
        _ => (who, whom),
    };
    let is_sure = known.is_some() && race.doubt != Some(Doubt::Synchronisation);
    let does = if is_sure {
        verb(first).to_string()
    } else {
        format!("may {}", verb(first).trim_end_matches('s'))
    };
    let plain = format!("{who} {does} `{element}` while {whom} {} it", verb(second));
    if let Some(message) = about_timing(race, [first, second], [&who, &whom], name, &element) {
        return message;
    }
    match cause {
        _ if race.code == Code::BenignRace => format!(
            "several threads {}store the same value to `{element}`",
            if is_sure { "" } else { "may " }
        ),
        Cause::NarrowScope(_) if race.meeting.scope() == Scope::Block => {
            format!("{plain}; the scope of their synchronisation is narrower than the block")
        }
        Cause::NarrowScope(_) => {
            format!("{plain}; synchronisation of block scope does not reach another block")
        }
        Cause::MissingFence { before: true, .. } => {
            format!("{plain}; no fence comes before the atomic that hands it over")
        }
        Cause::MissingFence { before: false, .. } => {
            format!("{plain}; no fence follows the atomic that takes it over")
        }
        Cause::SharedVariable { .. } if !first.locks.is_empty() => {
            format!("{plain}; the lock does not keep them apart")
        }
        Cause::SharedVariable { .. } if is_accumulated(model, first) => {
            format!("`{name}` is shared; threads update it at the same time")
        }
        Cause::SharedVariable { .. } => format!("`{name}` is shared; each thread needs its own"),
        Cause::Nowait { .. } => {
            let (early, late) = (race.accesses[1], race.accesses[0]);
            let done = if late.is_write() { "written" } else { "read" };
            format!(
                "`nowait` {} a thread {} `{}` before it is {done}",
                if is_sure { "lets" } else { "may let" },
                verb(early).trim_end_matches('s'),
                early.text
            )
        }
        Cause::LoopCarried if !first.is_write() => {
            format!("{who} {does} what {whom} writes: `{element}`")
        }
        _ => plain,
    }
}

fn finding(
    model: &Model,
    gaps: &[Gap],
    Group { lead: race, cause, further, races }: Group,
) -> Finding<Span> {
    let own = Side::default();
    // The read comes first, or else the later write.
    let mut parties = [(race.accesses[1], &race.meeting.other), (race.accesses[0], &own)];
    if parties[0].0.point.order == parties[1].0.point.order
        || (parties[0].0.is_write() && !parties[1].0.is_write())
    {
        parties.reverse();
    }
    // Of a copy and an ordinary access, the second has the element to name.
    parties.sort_by_key(|(access, _)| (access.timing.is_lifetime(), access.timing.is_deferred()));
    let [(first, first_side), (second, _)] = parties;
    let witness = race.values.as_ref().map(|values| {
        let view = Viewpoint {
            model,
            values,
            depth: race.meeting.depth,
            is_task: race.meeting.fork_kind().is_none(),
        };
        view.witness(
            parties.map(|(access, side)| (&access.point, side)),
            Some(view.element(first, first_side)),
            &race.event,
        )
    });
    let mut message = message(model, race, &cause, [first, second], witness.as_ref());
    message.extend(
        witness
            .as_ref()
            .filter(|_| race.doubt == Some(Doubt::ParticularValues))
            .map(|witness| circumstances(model, witness)),
    );
    let is_named = !matches!(race.doubt, Some(Doubt::Data | Doubt::Budget));
    let label = |index: usize, access: &Access| {
        let who = witness.as_ref().filter(|_| is_named).map(|it| it.threads[index].name.as_str());
        let who = who
            .unwrap_or(["one thread", "another thread"][index * usize::from(!race.meeting.is_own)]);
        match access.timing {
            Timing::Immediate => format!("{who} {} here", verb(access)),
            Timing::BlockStart => "the block starts here".into(),
            Timing::BlockExit => "the block exits here".into(),
            _ => format!("{who} starts to {} here", verb(access).trim_end_matches('s')),
        }
    };
    let mut labels = [label(0, first), label(1, second)];
    // No barrier would do if blocks race too.
    let is_within = races.iter().all(|it| it.meeting.scope() != Scope::Device);
    if matches!(cause, Cause::SameGroup { .. })
        && is_within
        && second.timing == Timing::Immediate
        && first.point.order != second.point.order
    {
        labels[0].push_str(", with no barrier between");
    }
    let more = further.iter().map(|access| {
        (*access, format!("also {} here", if access.is_write() { "written" } else { "read" }))
    });
    let sites = [first, second].into_iter().zip(labels).chain(more);
    let doubt =
        race.doubt.filter(|_| race.code != Code::BenignRace).and_then(|doubt| match doubt {
            Doubt::Data => {
                Some("whether they meet depends on values that are only known at run time")
            }
            Doubt::Lockstep => Some(
                "the lanes of a wavefront run in lockstep, but the compiler may reorder accesses that are not volatile",
            ),
            Doubt::Synchronisation if model.header.launch.as_ref().is_some_and(|it| it.has_bare_barrier) => {
                Some("`__builtin_amdgcn_s_barrier` orders no memory without a fence before it; `__syncthreads` has both")
            }
            Doubt::Synchronisation => {
                Some("it rests on code or on a caller that is not seen, or on a wait that is not understood")
            }
            Doubt::Budget => Some("the indices were too hard to compare within the solver's budget"),
            Doubt::ParticularValues | Doubt::Pipeline => None,
        });
    let launch = witness.as_ref().filter(|_| is_named).and_then(launch_note);
    let misuses = gaps
        .iter()
        .filter(|it| {
            race.doubt == Some(Doubt::Pipeline) && matches!(it.kind, GapKind::MisusedGate(_))
        })
        .map(|it| it.kind.to_string());
    let listed: Vec<_> = [first, second].into_iter().chain(further.iter().copied()).collect();
    let number = |access: &Access| listed.iter().position(|own| site(own) == site(access));
    // Equal stores are not what a warning is about.
    let races = races.iter().filter(|it| it.code != Code::BenignRace || it.code == race.code);
    let numbered =
        races.filter_map(|it| Some((it, [number(it.accesses[0])?, number(it.accesses[1])?])));
    let collisions = numbered
        .clone()
        .filter_map(|(it, sites)| Some(Collision { sites, ..it.collision.clone()? }));
    let pairs = numbered.map(|(it, sites)| Pair {
        sites,
        severity: it.severity(),
        is_across_groups: it.meeting.scope() == Scope::Device,
    });
    Finding {
        collisions: collisions.collect(),
        pairs: pairs.collect(),
        code: race.code,
        severity: race.severity(),
        message,
        place: first.point.span,
        object: Some(model.name_of(first).clone()),
        accesses: sites
            .map(|(access, label)| {
                site_of(&access.point, access.kind, access.atomic_scope().is_some(), label)
            })
            .collect(),
        notes: (misuses.take(1).chain(race.explanation.clone()).take(1).chain(launch))
            .chain(doubt.map(String::from))
            .collect(),
        witness,
        cause,
    }
}

struct Group<'r, 'm> {
    lead: &'r Race<'m>,
    cause: Cause<Span>,
    further: Vec<&'m Access>,
    /// The lead, and those that it explains.
    races: Vec<&'r Race<'m>>,
}

impl Group<'_, '_> {
    fn has(&self, access: &Access) -> bool {
        self.lead.accesses.iter().chain(&self.further).any(|own| site(own) == site(access))
    }

    /// A call that races with itself is a cause of its own, whatever other calls of its helper do.
    fn is_about_another_call(&self, race: &Race) -> bool {
        let [call, other] = race.accesses.map(own_call);
        let is_twin = |own: &&Access| {
            own_call(own) != call && race.accesses.iter().any(|it| it.point.span == own.point.span)
        };
        call.is_some() && call == other && self.lead.accesses.iter().any(is_twin)
    }

    fn explains(&self, race: &Race, cause: &Cause<Span>) -> bool {
        if race.code != Code::BenignRace && self.is_about_another_call(race) {
            return false;
        }
        let is_same_kind = std::mem::discriminant(&self.cause) == std::mem::discriminant(cause)
            && self.lead.code == race.code;
        let known = race.accesses.iter().filter(|access| self.has(access)).count();
        let is_benign = race.code == Code::BenignRace;
        let [own, other] =
            [self.lead, race].map(|it| (it.accesses[0].object, &it.accesses[0].member));
        let is_same_object = own == other;
        let is_shared_variable = matches!(self.cause, Cause::SharedVariable { .. });
        (known == 2 && (is_same_object || is_same_kind))
            || (is_same_object
                && (is_shared_variable || (known == 1 && (is_same_kind || is_benign))))
    }
}

/// A possible race whose index or guard reads a variable that is raced on is that race again.
fn is_consequence(model: &Model, race: &Race, groups: &[Group]) -> bool {
    let mut atoms = Atoms::default();
    race.accesses.iter().for_each(|access| atoms.add_term(&access.offset));
    let shared = groups.iter().filter(|group| {
        matches!(group.cause, Cause::SharedVariable { .. })
            && group.lead.accesses[0].object != race.accesses[0].object
    });
    let names: Vec<_> = shared.map(|group| model.name_of(group.lead.accesses[0])).collect();
    race.severity() == Severity::Warning
        && atoms
            .iter()
            .filter_map(|atom| atom.symbol())
            .any(|s| s.role == Role::Opaque && names.contains(&&s.name))
}

pub fn findings(model: &Model, races: &[Race], gaps: &[Gap]) -> Vec<Finding<Span>> {
    let mut ranked: Vec<(&Race, Cause<Span>)> =
        races.iter().map(|race| (race, cause(model, race))).collect();
    ranked.sort_by_key(|(race, cause)| {
        let [a, b] = race.accesses;
        let is_shared = matches!(cause, Cause::SharedVariable { .. });
        (
            Reverse(race.severity()),
            !is_shared,
            race.shortfall.is_none(),
            Reverse(race.meeting.depth),
            a.point.span == b.point.span,
            b.point.order,
        )
    });
    let mut groups: Vec<Group> = Vec::new();
    for (race, cause) in ranked {
        if let Some(group) = groups.iter_mut().find(|group| group.explains(race, &cause)) {
            group.races.push(race);
            for access in race.accesses {
                if !group.has(access) {
                    group.further.push(access);
                }
            }
        } else if !is_consequence(model, race, &groups) {
            groups.push(Group { lead: race, cause, further: Vec::new(), races: vec![race] });
        }
    }
    groups.into_iter().map(|group| finding(model, gaps, group)).collect()
}
