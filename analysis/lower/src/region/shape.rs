//! The sizes of a launch, and the symbolic thread's place in it.

use super::entry::Configuration;
use crate::eval::{AXES, Evaluator, Grid, LEVELS, PerAxis, variables_of};
use crate::sema::{Callee, Level};
use ldls_model::{Assumption, Cond, Fork, ForkKind, Frame, Overrides, Range, Role, Shape, Term};
use ldls_syntax::ast::Annotation;
use std::sync::Arc;

/// The largest size on each axis, for the block and the grid.
const LIMITS: PerAxis<i128> = [[1024, 1024, 64], [(1 << 31) - 1, 65535, 65535]];
const MAX_CLUSTER: i128 = 16;

fn cluster_sizes(ev: &mut Evaluator, callee: &Callee, configuration: &Configuration) -> [Term; 3] {
    let declared = &callee.function.cluster_dims;
    let sizes = [0, 1, 2].map(|axis| match declared.get(axis) {
        Some(size) => ev.within(&callee.context, |ev| ev.eval_value(size).term)?.as_int(),
        None if declared.is_empty() => Some(configuration.cluster?[axis]),
        None => Some(1),
    });
    match sizes {
        [Some(x @ 1..), Some(y @ 1..), Some(z @ 1..)] => [x, y, z].map(Term::int),
        _ => {
            let width = Term::uninterpreted("clusterDim.x", Vec::new(), Range::new(1, MAX_CLUSTER));
            [width, Term::int(1), Term::int(1)]
        }
    }
}

pub fn set_up_grid(
    ev: &mut Evaluator,
    overrides: &Overrides,
    callee: &Callee,
    configuration: &Configuration,
) -> [Frame; 2] {
    let annotated = |level: usize| {
        callee.function.annotations.iter().rev().find_map(|annotation| match (annotation, level) {
            (Annotation::Block(sizes), 0) | (Annotation::Grid(sizes), 1) => Some(*sizes),
            _ => None,
        })
    };
    let stated = [overrides.block_dim.or(annotated(0)), overrides.grid_dim.or(annotated(1))];
    let given: [Option<[Term; 3]>; 2] = [0, 1].map(|level| {
        stated[level].map(|s| s.map(Term::int)).or(configuration.sizes[level].clone())
    });
    let cluster = cluster_sizes(ev, callee, configuration);
    let is_modelled = ev.spmd.foresight.dimensions;
    let mut is_known = [[true; 3]; 2];
    let mut unread = Vec::new();
    let mut axis_of = |ev: &mut Evaluator, level: usize, axis: usize| {
        let ([size_name, index_name], limits) = (variables_of(LEVELS[level]), LIMITS[level]);
        let role = [Role::GroupSize, Role::GroupCount][level];
        let size_name = format!("{size_name}.{}", AXES[axis]);
        let given = given[level].as_ref().map(|sizes| ev.with_fixed(sizes[axis].clone()));
        is_known[level][axis] = given.as_ref().is_some_and(|size| {
            size.as_int().is_some()
                || !size.has(Role::Opaque) && !configuration.is_open[level][axis]
        });
        let size = match &given {
            Some(size) if size.as_int().is_some() => size.clone(),
            _ if !is_known[level][axis] && !is_modelled[level][axis] => {
                // A grid holds whole clusters.
                let least = cluster[axis].as_int().filter(|_| level == 1).unwrap_or(1);
                unread.extend((least == 1).then_some(size_name));
                Term::int(least)
            }
            _ => {
                let most = given
                    .as_ref()
                    .map_or(limits[axis], |size| size.range().hi.clamp(1, limits[axis]));
                let size = ev.variable(&size_name, role, Range::new(1, most)).term();
                if let Some(given) = given {
                    ev.facts.add(&Cond::equal(&size, &given));
                    given.as_atom().inspect(|atom| ev.fix(atom, size.clone()));
                }
                size
            }
        };
        if size.range().hi <= 1 {
            return (size, Term::zero());
        }
        let index = ev
            .variable(
                &format!("{index_name}.{}", AXES[axis]),
                Role::Thread,
                Range::new(0, size.range().hi - 1),
            )
            .term();
        ev.facts.add(&Cond::lt(&index, &size));
        (size, index)
    };
    let axes: PerAxis<(Term, Term)> =
        std::array::from_fn(|level| std::array::from_fn(|axis| axis_of(ev, level, axis)));
    let [block, grid] = axes.clone().map(|level| level.map(|axis| axis.0));
    let [thread_index, block_index] = axes.map(|level| level.map(|axis| axis.1));
    let grid = Grid {
        shape: Shape { block, grid, thread_index, block_index },
        exit: None,
        is_known,
        is_modelled,
        is_read: Default::default(),
        cluster,
        uses_cluster: false,
    };
    if !unread.is_empty() {
        ev.rely_on(Assumption::UnreadDimensions(unread));
    }
    let bound = callee
        .function
        .launch_bounds
        .as_ref()
        .and_then(|bound| ev.within(&callee.context, |ev| ev.eval_value(bound).term));
    if grid.size(Level::Block).as_int().is_none() {
        let most = bound.and_then(|bound| bound.as_int()).filter(|most| *most > 0).unwrap_or(1024);
        for size in grid.shape.block.iter().chain(
            [&grid.size(Level::Block)].into_iter().filter(|size| size.parts()[0].0.len() == 1),
        ) {
            ev.facts.add(&Cond::le(size, &Term::int(most)));
        }
        if grid.shape.block.iter().filter(|it| it.as_int().is_none()).count() > 1 {
            ev.facts.add(&Cond::lt(&grid.thread_rank(), &Term::int(most)));
        }
    }
    let frame = |id, level, kind| {
        let coordinates =
            grid.coordinates(level).iter().filter_map(Term::as_atom).cloned().collect();
        let (size, directive) = (grid.size(level), callee.function.name_span);
        Frame::Fork(Arc::new(Fork {
            id,
            kind,
            coordinates,
            size,
            window: None,
            keeps_lexical_order: false,
            directive,
            variables: Vec::new(),
        }))
    };
    let frames =
        [frame(0, Level::Grid, ForkKind::Blocks), frame(1, Level::Block, ForkKind::Threads)];
    ev.spmd.grid = Some(grid);
    frames
}
