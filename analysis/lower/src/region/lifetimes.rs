//! What a kernel's shared memory needs once all its accesses are known: how far a tensor copy may
//! reach, which block each access is in, and the times at which the memory comes and goes.
//! CUDA C++ Programming Guide, "Distributed Shared Memory" and "Tensor Memory Accelerator".

use crate::eval::{Slot, Spmd};
use crate::sema::Level;
use indexmap::{IndexMap, IndexSet};
use ldls_model::{Access, AccessKind, Mode, Point, Queue, Sync, SyncKind, Term, Timing};

/// More than any block has.
const ALL_SHARED_MEMORY: i128 = 1 << 24;

/// A box ends where that of another tensor copy starts, or an mbarrier.
pub fn trim_boxes(accesses: &mut [(Slot, Access)], syncs: &[Sync], spmd: &Spmd) {
    let inits = syncs.iter().filter(|sync| matches!(sync.kind, SyncKind::InitGate { .. }));
    let inits: IndexSet<_> = inits.map(|sync| sync.point.span).collect();
    let is_box = |access: &Access| spmd.boxes.contains(&access.point.order);
    let boxes = accesses.iter().filter(|it| is_box(&it.1) || inits.contains(&it.1.point.span));
    let starts: IndexSet<(Slot, i128)> = boxes.map(|it| (it.0, it.1.offset.constant())).collect();
    for (slot, access) in accesses.iter_mut().filter(|it| is_box(&it.1)) {
        let own = access.offset.constant();
        let later = starts.iter().filter(|it| it.0 == *slot && it.1 > own).map(|it| it.1 - own);
        access.size = later.fold(access.size.clone(), |size, room| size.minimum(&Term::int(room)));
    }
}

/// Gives the objects that other blocks reach. Each of those becomes one object with a row for each block.
pub fn distribute(
    accesses: &mut Vec<(Slot, Access)>,
    spmd: &Spmd,
    is_shared: impl Fn(Slot) -> bool,
) -> IndexSet<Slot> {
    let (Some(grid), [start, exit]) = (&spmd.grid, &spmd.lifetime[..]) else {
        return IndexSet::new();
    };
    let may_outlast = |it: &&(Slot, Access)| {
        is_shared(it.0) && (it.1.is_remote || it.1.timing == Timing::Queued(Queue::BulkReads))
    };
    let examples: IndexMap<Slot, Access> = accesses.iter().filter(may_outlast).cloned().collect();
    let reached: IndexSet<Slot> =
        accesses.iter().filter(|it| it.1.is_remote).map(|it| it.0).collect();
    for (slot, example) in examples {
        let whole = |point: &Point, timing| Access {
            point: point.clone(),
            rows: Vec::new(),
            offset: Term::zero(),
            size: Term::int(ALL_SHARED_MEMORY),
            kind: AccessKind::Write,
            mode: Mode::Plain,
            timing,
            is_remote: false,
            stored: None,
            loaded: None,
            subscripts: Vec::new(),
            ..example.clone()
        };
        accesses.insert(0, (slot, whole(start, Timing::BlockStart)));
        accesses.push((slot, whole(exit, Timing::BlockExit)));
    }
    for (_, access) in accesses.iter_mut().filter(|it| reached.contains(&it.0) && !it.1.is_remote) {
        access.rows = grid.coordinates(Level::Grid).to_vec();
    }
    reached
}
