//! The places between statements where waiting could keep a finding's two accesses apart.

use super::layout::Side;
use super::subject::{Subject, contents, loop_body};
use crate::report::Fix;
use ldls_model::Site;
use ldls_syntax::ast::{Span, Stmt, StmtKind};
use std::ops::Range;

#[derive(Clone, Copy)]
pub(super) struct Gap<'a> {
    pub stmt: &'a Stmt,
    pub side: Side,
    /// How many loops it is in.
    pub depth: usize,
}

#[derive(Default)]
pub(super) struct Gaps<'a> {
    /// After the earlier access and before the later, in one pass through the code.
    pub between: Vec<Gap<'a>>,
    /// Between two iterations of a loop around both.
    pub around: Vec<Gap<'a>>,
}

impl<'a> Gaps<'a> {
    pub fn new(subject: &Subject<'a>) -> Self {
        let mut gaps = Self::default();
        let [one, other, ..] = &subject.finding.accesses[..] else { return gaps };
        let (one, other) = (subject.trail(one), subject.trail(other));
        let common =
            one.iter().zip(&other).take_while(|(one, other)| std::ptr::eq(**one, **other)).count();
        let mut depth = 0;
        for body in one[..common].iter().filter_map(|stmt| loop_body(stmt)) {
            depth += 1;
            gaps.around.extend(contents(body).last().map(|stmt| Gap {
                stmt,
                side: Side::After,
                depth,
            }));
            gaps.around.extend(contents(body).first().map(|stmt| Gap {
                stmt,
                side: Side::Before,
                depth,
            }));
        }
        let parent = one[..common].last().map(|stmt| &stmt.kind);
        if let (Some(&one), Some(&other)) = (one.get(common), other.get(common))
            && let Some(StmtKind::Block(stmts) | StmtKind::Switch { body: stmts, .. }) = parent
        {
            let (first, last) =
                (one.span.start.min(other.span.start), one.span.start.max(other.span.start));
            let passed: Vec<_> =
                stmts.iter().filter(|stmt| (first..last).contains(&stmt.span.start)).collect();
            // One barrier that serves several findings is what the author left out.
            let spans = racing_spans(subject, stmts);
            let served =
                |stmt: &Stmt| spans.iter().filter(|it| it.contains(&stmt.span.start)).count();
            let best = passed.iter().rev().max_by_key(|stmt| served(stmt));
            for &stmt in [best, passed.first(), passed.last()].into_iter().flatten() {
                if gaps.between.iter().all(|gap| gap.stmt.span != stmt.span) {
                    gaps.between.push(Gap { stmt, side: Side::After, depth });
                }
            }
        }
        gaps
    }

    /// Fixes that insert `code` at one gap, the least often passed first, and then at two.
    pub fn fill(
        &self,
        subject: &Subject<'_>,
        code: &str,
        is_allowed: impl Fn(&Stmt) -> bool,
    ) -> Vec<Fix> {
        let insert = |gap: &Gap<'_>| {
            subject.insert_beside(gap.stmt, gap.side, code).filter(|_| is_allowed(gap.stmt))
        };
        let name = code.trim_end_matches(';');
        let mut singles: Vec<_> = self.between.iter().chain(&self.around).collect();
        singles.sort_by_key(|gap| gap.depth);
        let mut fixes: Vec<_> = singles
            .into_iter()
            .filter_map(insert)
            .map(|(place, edits)| Fix { title: format!("Insert {name} {place}"), edits })
            .collect();
        for (first, between) in self.between.iter().filter_map(insert).take(1) {
            for (second, around) in
                self.around.iter().filter(|gap| gap.side == Side::After).filter_map(insert)
            {
                fixes.push(Fix {
                    title: format!("Insert {name} {first} and {second}"),
                    edits: [between.clone(), around].concat(),
                });
            }
        }
        fixes
    }
}

/// For each of the region's races between two of `stmts`: from the start of one to that of the other.
fn racing_spans(subject: &Subject<'_>, stmts: &[Stmt]) -> Vec<Range<u32>> {
    let start = |site: &Site<Span>| {
        let holds =
            |stmt: &&Stmt| site.calls.iter().chain([&site.place]).any(|&it| stmt.span.contains(it));
        stmts.iter().find(holds).map(|stmt| stmt.span.start)
    };
    let findings = subject.solved.outcome.findings.iter();
    let pairs = findings.flat_map(|finding| {
        let within = finding.pairs.iter().filter(|it| !it.is_across_groups);
        within.map(|pair| pair.sites.map(|at| start(&finding.accesses[at])))
    });
    pairs.filter_map(|[one, other]| Some(one?.min(other?)..one?.max(other?))).collect()
}
