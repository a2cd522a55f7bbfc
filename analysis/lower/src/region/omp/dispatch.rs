//! Which construct a directive is.

use super::construct::{Construct, clause_value, exec_private};
use super::exclusion::{atomic_statement, critical, doacross, ordered};
use super::sharing::{resolve_sharing, write_results};
use super::tasks::{target, target_transfer, task, task_group, task_loop, task_wait};
use super::team::{fork_team, team, thread_number};
use super::worksharing::{
    end_worksharing, generic_loop, independent_loop, sections, share_loop, single,
};
use crate::eval::{Evaluator, Storage, threadprivate_names};
use ldls_model::{Cond, ForkKind, GapKind, Scope, Term};
use ldls_syntax::ast::{Name, Stmt};
use ldls_syntax::omp::Directive;

/// Executes a directive that neither makes threads nor orders them, and says whether it is one.
pub fn exec_passive(ev: &mut Evaluator, directive: &Directive, body: Option<&Stmt>) -> bool {
    match directive.words.iter().map(Name::as_str).collect::<Vec<_>>()[..] {
        ["threadprivate"] => make_threadprivate(ev, directive),
        ["target", "enter" | "exit" | "update", ..] if ev.needs().accesses => {
            target_transfer(ev, directive)
        }
        ["target", "data" | "enter" | "exit" | "update", ..]
        | [
            "declare" | "begin" | "end" | "requires" | "assume" | "assumes" | "nothing"
            | "allocate" | "unroll" | "tile" | "taskyield" | "cancellation" | "cancel" | "error",
            ..,
        ] => {}
        _ if ev.grid().is_some() => {}
        _ => return false,
    }
    body.into_iter().for_each(|body| ev.exec(body));
    true
}

fn make_threadprivate(ev: &mut Evaluator, directive: &Directive) {
    for (_, place, _) in ev.names.visible_variables(&threadprivate_names(directive).collect()) {
        if let Some(target) = ev.only_target(&place.address) {
            ev.store[target.slot].storage = Storage::ThreadLocal;
        }
    }
}

pub fn exec_construct(ev: &mut Evaluator, directive: &Directive, body: Option<&Stmt>) {
    let words: Vec<&str> = directive.words.iter().map(Name::as_str).collect();
    let (words, span) = (&words[..], directive.span);
    if directive.is_malformed {
        ev.gap(span, GapKind::MalformedDirective);
    }
    match (words, body) {
        (["barrier"], _) => {
            team(ev).into_iter().for_each(|(depth, _)| ev.barrier(depth, true, span))
        }
        (["flush"], _) => {
            ev.fence(
                Scope::Device,
                directive.clause("acquire").is_none(),
                directive.clause("release").is_none(),
                span,
            );
            ev.acquire();
        }
        (["taskwait"], _) => task_wait(ev, directive),
        (["ordered"], None) => doacross(ev, directive),
        (["scan"], _) => {}
        (_, Some(body)) => {
            let is_forked = !matches!(
                words.first(),
                Some(&("for" | "sections" | "single" | "scope" | "distribute"))
            );
            let construct = Construct {
                directive,
                body,
                sharing: resolve_sharing(ev, directive, body),
                is_forked,
            };
            ev.scoped(|ev| exec_leaves(ev, &construct, words));
            if is_forked {
                write_results(ev, &construct.sharing, None);
            }
        }
        (_, None) => ev.gap(span, GapKind::Directive(words.join(" "))),
    }
}

/// Executes the leaves of a combined construct, outermost first.
fn exec_leaves(ev: &mut Evaluator, construct: &Construct, leaves: &[&str]) {
    match leaves {
        [] => exec_private(ev, construct),
        ["target", rest @ ..] => target(ev, construct, &|ev| exec_leaves(ev, construct, rest)),
        ["teams", "loop"] => {
            exec_leaves(ev, construct, &["teams", "distribute", "parallel", "for"])
        }
        ["teams", rest @ ..] => {
            fork_team(ev, construct, ForkKind::Teams, &|ev| exec_leaves(ev, construct, rest))
        }
        ["parallel", "loop"] => exec_leaves(ev, construct, &["parallel", "for"]),
        ["parallel", rest @ ..] | ["distribute", "parallel", rest @ ..] => {
            fork_team(ev, construct, ForkKind::Team, &|ev| exec_leaves(ev, construct, rest));
        }
        ["for" | "distribute", ..] => share_loop(ev, construct, leaves[0] == "for"),
        ["loop"] => generic_loop(ev, construct),
        ["simd"] => independent_loop(ev, construct),
        ["taskloop", ..] => task_loop(ev, construct),
        ["sections"] => sections(ev, construct),
        ["single"] => single(ev, construct),
        ["scope"] => {
            exec_leaves(ev, construct, &[]);
            end_worksharing(ev, construct, None);
        }
        ["master" | "masked", rest @ ..] => {
            let chosen = clause_value(ev, construct, "filter").unwrap_or_else(Term::zero);
            let is_chosen = Cond::equal(&thread_number(ev, ForkKind::Team), &chosen);
            ev.when(&is_chosen, |ev| exec_leaves(ev, construct, rest));
        }
        ["task"] => task(ev, construct, &|ev| ev.exec(construct.body)),
        ["taskgroup"] => task_group(ev, construct.directive.span, &|ev| ev.exec(construct.body)),
        ["critical"] => critical(ev, construct),
        ["atomic"] => atomic_statement(ev, construct),
        ["ordered", ..] => ordered(ev, construct),
        _ => {
            ev.gap(construct.directive.span, GapKind::Directive(leaves.join(" ")));
            ev.exec(construct.body);
        }
    }
}
