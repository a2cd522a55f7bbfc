//! The callbacks through which libomp tells of regions, tasks and synchronisation.
//! A tool's word of a task or a region holds a `Box<Task>` or an `Arc<Team>`, or null
//! if that is not monitored.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;
use std::sync::{Arc, OnceLock};

use crate::ledger::{Dependence, Entry, Mailbox};
use crate::task::{Role, Task};
use crate::team::Team;
use crate::thread::{self, Thread};
use crate::{TOOL, directed, freed, hooks, races, sampling};

type TaskWord = *mut *mut Task;
type TeamWord = *mut *const Team;
type Lookup = unsafe extern "C" fn(*const c_char) -> *const c_void;
type SetCallback = unsafe extern "C" fn(c_int, *const ()) -> c_int;
type GetTaskMemory = unsafe extern "C" fn(*mut usize, *mut usize, c_int) -> c_int;

const BEGIN: c_int = 1;
const END: c_int = 2;
const SYNC_TASKWAIT: c_int = 5;
const SYNC_TASKGROUP: c_int = 6;
const SYNC_REDUCTION: c_int = 7;
const SYNC_PARALLEL_END: c_int = 9;
const SYNC_TEAMS_END: c_int = 10;
const MUTEX_ATOMIC: c_int = 6;
const TASK_EXPLICIT: u32 = 0x4;
const TASK_TASKWAIT: u32 = 0x10;
const TASK_UNDEFERRED: u32 = 0x800_0000;
/// libomp keeps its own fields of a task just before the memory that it reports.
const TASK_HEADER_BYTES: usize = 64;
/// A task's frames begin no further than this above the frame of the callback that starts it.
const FRAME_SLACK: usize = 96;
const TASKS_PER_TICK: u32 = 16;

static GET_TASK_MEMORY: OnceLock<GetTaskMemory> = OnceLock::new();

#[repr(C)]
pub(crate) struct StartResult {
    initialize: unsafe extern "C" fn(Lookup, c_int, *mut c_void) -> c_int,
    finalize: extern "C" fn(*mut c_void),
    tool_data: u64,
}

#[repr(C)]
struct RawDependence {
    address: usize,
    kind: u32,
}

// SAFETY: OpenMP reserves this name for the tool, and the process has no other.
#[unsafe(no_mangle)]
pub(crate) extern "C" fn ompt_start_tool(_: u32, _: *const c_char) -> *mut StartResult {
    extern "C" fn finalize(_: *mut c_void) {}
    match TOOL.get() {
        Some(_) => Box::leak(Box::new(StartResult { initialize, finalize, tool_data: 0 })),
        None => null_mut(),
    }
}

unsafe extern "C" fn initialize(lookup: Lookup, _: c_int, _: *mut c_void) -> c_int {
    let callbacks: [(c_int, *const ()); 12] = [
        (3, parallel_begin as _),
        (4, parallel_end as _),
        (5, task_create as _),
        (6, task_schedule as _),
        (7, implicit_task as _),
        (16, sync_region_wait as _),
        (17, mutex_released as _),
        (18, dependences as _),
        (23, sync_region as _),
        (27, mutex_acquired as _),
        (29, flush as _),
        (31, reduction as _),
    ];
    // SAFETY: the entry points and the callbacks have the signatures that the standard gives.
    unsafe {
        let find = |name: &CStr| lookup(name.as_ptr());
        let set: Option<SetCallback> = std::mem::transmute(find(c"ompt_set_callback"));
        let get: Option<GetTaskMemory> = std::mem::transmute(find(c"ompt_get_task_memory"));
        let Some((set, get)) = set.zip(get) else { return 0 };
        GET_TASK_MEMORY.get_or_init(|| get);
        callbacks.into_iter().for_each(|(event, callback)| _ = set(event, callback));
    }
    1
}

unsafe extern "C" fn parallel_begin(
    _: TaskWord,
    _: usize,
    word: TeamWord,
    threads: u32,
    _: c_int,
    call: usize,
) {
    let team = thread::with(|thread| {
        let is_nested = thread.task().is_some_and(|task| task.is_recorded);
        // A region is known by a return address, which lies just after an instruction of it.
        let region = thread.next_region.take().map_or(call, |function| function + 1);
        Team::begin(region, threads, is_nested)
    });
    // SAFETY: the word is the new region's. `parallel_end` takes the reference back.
    unsafe { *word = team.flatten().map_or(std::ptr::null(), Arc::into_raw) };
}

unsafe extern "C" fn parallel_end(word: TeamWord, _: TaskWord, _: c_int, _: usize) {
    // SAFETY: the word is null or holds the reference that `parallel_begin` left.
    let team = unsafe { word.as_mut().map(|word| std::mem::replace(word, std::ptr::null())) };
    // SAFETY: as above.
    let Some(team) = team.filter(|it| !it.is_null()).map(|it| unsafe { Arc::from_raw(it) }) else {
        return;
    };
    thread::with(|thread| {
        let accesses = team.end();
        if let Some(task) = thread.task() {
            // A lock that the encountering task holds excludes others, but not the team's own threads.
            let held = task.locks;
            task.current.merge(match held {
                0 => accesses,
                _ => accesses.relabelled(|who| who.locks = races::union_of_locks(who.locks, held)),
            });
        }
    });
}

unsafe extern "C" fn implicit_task(
    endpoint: c_int,
    team: TeamWord,
    word: TaskWord,
    threads: u32,
    index: u32,
    flags: c_int,
) {
    const INITIAL: c_int = 1;
    thread::with(|thread| {
        if endpoint != BEGIN {
            return thread.end_implicit();
        }
        // SAFETY: a region's word keeps its reference until all its implicit tasks have begun.
        let team = unsafe {
            team.as_ref().filter(|team| !team.is_null()).map(|&team| {
                Arc::increment_strong_count(team);
                Arc::from_raw(team)
            })
        };
        let task = team.map(|team| {
            team.note_size(threads);
            let (is_recorded, stack) = (team.is_recorded(), thread.stack.clone());
            Task::new(
                Role::Implicit { team, index, stack, phase: 0, is_at_barrier: false },
                is_recorded,
            )
        });
        let task = thread.begin_implicit(task, if flags & INITIAL == 0 { index } else { 0 });
        // SAFETY: the word is this task's.
        unsafe { *word = task };
    });
}

extern "C" fn sync_region(kind: c_int, endpoint: c_int, team: TeamWord, _: TaskWord, call: usize) {
    with_task(|task| match (kind, endpoint) {
        (SYNC_TASKGROUP, BEGIN) => task.write(Entry::GroupStart),
        (SYNC_TASKWAIT | SYNC_TASKGROUP | SYNC_REDUCTION, _) => {}
        _ if task.is_in_hook => {}
        (_, BEGIN) => task.enter_barrier(),
        // A worker leaves a region's last barrier only when it is next needed.
        (SYNC_PARALLEL_END | SYNC_TEAMS_END, _) => {}
        _ if team.is_null() => {}
        _ => task.leave_barrier(call),
    });
    // In a new phase nothing has been acquired yet, which the thread learns on its next look.
    with_task(|_| {});
}

/// The wait of a task group ends before its reductions are combined; its region ends after.
extern "C" fn sync_region_wait(kind: c_int, endpoint: c_int, _: TeamWord, _: TaskWord, _: usize) {
    match (kind, endpoint) {
        (SYNC_TASKWAIT, END) => with_task(|task| task.write(Entry::Wait)),
        (SYNC_TASKGROUP, END) => with_task(|task| task.write(Entry::GroupEnd)),
        _ => {}
    }
}

fn with_task(work: impl FnOnce(&mut Task)) {
    thread::with(|thread| {
        if thread.is_in_task() {
            thread.task().map(work);
        }
    });
}

unsafe extern "C" fn task_create(
    _: TaskWord,
    _: usize,
    word: TaskWord,
    flags: u32,
    has_dependences: c_int,
    _: usize,
) {
    directed::let_tasks_spread();
    thread::with(|thread| {
        if !thread.is_in_task() || flags & (TASK_EXPLICIT | TASK_TASKWAIT) == 0 {
            return;
        }
        let window = sampling::window();
        thread.created =
            (window, if thread.created.0 == window { thread.created.1 + 1 } else { 0 });
        let is_recorded = flags & TASK_EXPLICIT != 0 && sampling::records_task(thread.created.1);
        let Some(parent) = thread.task().filter(|parent| parent.is_recorded) else { return };
        let child = is_recorded.then(Mailbox::default);
        let is_undeferred = flags & (TASK_UNDEFERRED | TASK_TASKWAIT) != 0;
        if let Some(mailbox) = child.clone() {
            let mut task = Task::new(Role::Explicit { mailbox, thread: None }, true);
            task.locks = if is_undeferred { parent.locks } else { 0 };
            // SAFETY: the word is the new task's. `task_schedule` frees the box when it ends.
            unsafe { *word = Box::into_raw(task) };
        }
        if is_recorded || has_dependences != 0 {
            parent.write(Entry::Spawn { child, dependences: Vec::new(), is_undeferred });
        }
    });
}

/// Follows `task_create` on the same thread, before the task can start. It also tells of
/// `ordered depend`.
unsafe extern "C" fn dependences(word: TaskWord, list: *const RawDependence, count: c_int) {
    const OUT: u32 = 2;
    const INOUT: u32 = 3;
    const MUTEXINOUTSET: u32 = 4;
    const SOURCE: u32 = 5;
    const SINK: u32 = 6;
    const ALL_MEMORY: u32 = 34;
    if count <= 0 {
        return;
    }
    // SAFETY: libomp passes `count` dependences.
    let list = unsafe { std::slice::from_raw_parts(list, count as usize) };
    if matches!(list[0].kind, SOURCE | SINK) {
        thread::with(hooks::acquire);
        return;
    }
    with_task(|parent| {
        let Some(dependences) = parent.ledger.last_spawn() else { return };
        dependences.extend(list.iter().map(|&RawDependence { address, kind }| match kind {
            OUT | INOUT => Dependence::Exclusive(address),
            ALL_MEMORY.. => Dependence::All,
            class => Dependence::Shared { class, address },
        }));
        let mutexes = list.iter().filter(|dependence| dependence.kind == MUTEXINOUTSET);
        // SAFETY: the word is null or the new task's, which has not started.
        match unsafe { (*word).as_mut() } {
            Some(child) => {
                mutexes.for_each(|it| child.locks = races::with_lock(child.locks, it.address))
            }
            // An undeferred task's dependences come on a stand-in, so its mutex cannot be given to it.
            None => mutexes.for_each(|_| races::set_acquired(true)),
        }
    });
}

/// Small, so that its frame is where the next task's frames will begin.
unsafe extern "C" fn task_schedule(prior: TaskWord, status: c_int, next: TaskWord) {
    let marker = 0u8;
    // SAFETY: the arguments are libomp's.
    unsafe { switch_tasks(prior, status, next, &raw const marker as usize + FRAME_SLACK) };
    std::hint::black_box(&marker);
}

#[inline(never)]
unsafe fn switch_tasks(prior: TaskWord, status: c_int, next: TaskWord, frames_end: usize) {
    const COMPLETE: c_int = 1;
    const CANCEL: c_int = 3;
    const DETACH: c_int = 4;
    const EARLY_FULFILL: c_int = 5;
    const LATE_FULFILL: c_int = 6;
    if matches!(status, DETACH | EARLY_FULFILL | LATE_FULFILL) {
        races::note_detached_task();
    }
    if next.is_null() || prior.is_null() {
        return;
    }
    thread::with(|thread| {
        let (id, stack_start) = (thread.id, thread.stack.start);
        // SAFETY: libomp gives a task to one thread at a time, and frees none that it will resume.
        let resumed = unsafe { thread.switch_to(*next) };
        if let Some(Task { role: Role::Explicit { thread, .. }, ledger, .. }) = resumed
            && thread.replace(id) != Some(id)
        {
            ledger.stacks.push(stack_start..frames_end);
        }
        if matches!(status, COMPLETE | CANCEL | DETACH) {
            // SAFETY: an ended task's word is null or the box from `task_create`; it is cleared.
            let ended = unsafe { prior.replace(null_mut()) };
            if sampling::is_watching() {
                free_task_memory(thread);
            }
            if !ended.is_null() {
                // SAFETY: as above.
                unsafe { Box::from_raw(ended) }.hand_over();
            }
        }
    });
}

/// libomp will give the memory of the ending task's private variables to another.
fn free_task_memory(thread: &mut Thread) {
    let (mut start, mut size) = (0, 0);
    if let Some(get_task_memory) = GET_TASK_MEMORY.get() {
        // SAFETY: both pointers are to locals; block 0 is the only one.
        unsafe { get_task_memory(&mut start, &mut size, 0) };
    }
    if start > TASK_HEADER_BYTES {
        freed::note(start - TASK_HEADER_BYTES..start + size);
    }
    thread.ended = thread.ended.wrapping_add(1);
    if thread.ended.is_multiple_of(TASKS_PER_TICK) {
        freed::tick();
    }
}

extern "C" fn mutex_acquired(kind: c_int, lock: usize, _: usize) {
    match kind {
        MUTEX_ATOMIC => with_task(|task| task.is_in_atomic = true),
        _ => drop(thread::with(|thread| hooks::acquire_lock(thread, lock))),
    }
}

extern "C" fn mutex_released(kind: c_int, lock: usize, _: usize) {
    match kind {
        MUTEX_ATOMIC => with_task(|task| task.is_in_atomic = false),
        _ => drop(thread::with(|thread| hooks::release_lock(thread, lock))),
    }
}

extern "C" fn reduction(_: c_int, endpoint: c_int, _: TeamWord, _: TaskWord, _: usize) {
    with_task(|task| task.is_in_atomic = endpoint == BEGIN);
}

extern "C" fn flush(_: usize, _: usize) {
    thread::with(hooks::acquire);
}
