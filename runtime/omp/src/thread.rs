//! What each thread keeps: the task that it runs, and a cache that makes most accesses one bit-or.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ops::Range;
use std::ptr::{NonNull, null_mut};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::set::{PAGE, UNTAGGED, Who};
use crate::sites::{self, Flags, Key};
use crate::task::{Role, Task};
use crate::{directed, freed, lock, patch, races, sampling, tool};

const LINES: usize = 16384;
/// A line of the cache serves this many accesses before they are charged to their site. It is
/// well under the elements of a page, or a sweep through an array would never be charged.
const HITS_PER_CHARGE: u32 = 127;
/// A miss costs about as much as this many hits.
const MISS_CHARGE: u64 = 16;
/// Under sampling, a site that stayed in its task's own frame this often is taken to be private.
const PRIVATE_STREAK: u32 = 64;
const MAX_LIBRARY_FRAMES: usize = 32;

/// Where the accesses of one site to one page go. hooks.c sets a bit in `words`, which is the
/// header's `ignored` or a bitmap in the current task's set. Whatever moves or drops that bitmap
/// first changes the generation: see [`Thread::task`].
#[derive(Clone, Copy)]
#[repr(C)]
struct Line {
    pc: usize,
    page_start: usize,
    words: *mut u64,
    /// The line is valid only while the thread's generation is this.
    generation: u32,
    hits_left: u32,
}

/// The part of a thread's state that signal handlers and the hooks' fast path use.
#[repr(C)]
struct Header {
    lines: [Cell<Line>; LINES],
    generation: Cell<u32>,
    /// Inside [`with`].
    is_busy: AtomicBool,
    is_frozen: AtomicBool,
    /// Where unrecorded accesses go.
    ignored: [Cell<u64>; PAGE / 64],
}

#[derive(Default)]
struct LocalSite {
    is_users: bool,
    is_target: bool,
    /// The site's number as a read and as a write, once this thread has recorded it.
    numbers: [Option<u32>; 2],
    window: u32,
    recorded: u64,
    unheard: u64,
    private_streak: u32,
}

pub(crate) struct Thread {
    header: &'static Header,
    pub id: u16,
    pub stack: Range<usize>,
    /// Null while it runs no monitored task.
    task: *mut Task,
    /// The implicit tasks that it is in, each with the task that it interrupted.
    implicit: Vec<(*mut Task, *mut Task)>,
    pub after_acquire: bool,
    /// The sampling window, and the tasks created in it.
    pub created: (u32, u64),
    pub ended: u32,
    /// The function of the region that gcc's code is about to start.
    pub next_region: Option<usize>,
    sites: FxHashMap<usize, LocalSite>,
    library_sites: FxHashMap<Key, u32>,
}

/// A thread's system id, its state, and its number in its first team.
struct Registered(libc::pid_t, &'static Header, NonNull<Thread>, Option<u32>);

// SAFETY: another thread touches only the header's atomics, until the owner is frozen for good.
unsafe impl Send for Registered {}

static THREADS: Mutex<Vec<Registered>> = Mutex::new(Vec::new());
static IS_FREEZING: AtomicBool = AtomicBool::new(false);

thread_local! {
    static HEADER: Cell<Option<&'static Header>> = const { Cell::new(None) };
    static THREAD: Cell<*mut Thread> = const { Cell::new(null_mut()) };
}

/// As in hooks.c.
fn line_index(pc: usize, address: usize) -> usize {
    (address / PAGE).wrapping_add(pc.wrapping_mul(0x9e5)) % LINES
}

/// The address of this thread's pointer to its cache, for hooks.c.
pub(crate) fn cache_variable() -> *const () {
    HEADER.with(|header| header.as_ptr().cast_const().cast())
}

/// Gives `work` this thread's state. It does nothing in a signal handler that interrupted it.
pub(crate) fn with<T>(work: impl FnOnce(&mut Thread) -> T) -> Option<T> {
    let header = HEADER.get().unwrap_or_else(register);
    if header.is_busy.load(Relaxed) {
        return None;
    }
    header.is_busy.store(true, Relaxed);
    compiler_fence(SeqCst);
    // SAFETY: the state is leaked and this thread's alone, and `is_busy` rules out a second borrow.
    let result = work(unsafe { &mut *THREAD.get() });
    compiler_fence(SeqCst);
    header.is_busy.store(false, Relaxed);
    if IS_FREEZING.load(Relaxed) {
        freeze_this_thread();
    }
    Some(result)
}

#[cold]
fn register() -> &'static Header {
    // SAFETY: all zeros is a valid `Header`: null pointers, zero counts and `false`.
    let header: &'static Header = Box::leak(unsafe { Box::<Header>::new_zeroed().assume_init() });
    header.generation.set(1);
    give_signals_a_stack();
    let mut threads = lock(&THREADS);
    let thread = NonNull::from(Box::leak(Box::new(Thread {
        header,
        id: threads.len() as u16,
        stack: own_stack(),
        task: null_mut(),
        implicit: Vec::new(),
        after_acquire: false,
        created: (0, 0),
        ended: 0,
        next_region: None,
        sites: FxHashMap::default(),
        library_sites: FxHashMap::default(),
    })));
    // SAFETY: `gettid` has no preconditions. glibc has a function for it only since 2.30.
    threads.push(Registered(
        unsafe { libc::syscall(libc::SYS_gettid) } as libc::pid_t,
        header,
        thread,
        None,
    ));
    THREAD.set(thread.as_ptr());
    HEADER.set(Some(header));
    header
}

/// Without one, a thread that overflows its stack ends the process before anything is checked.
fn give_signals_a_stack() {
    const BYTES: usize = 64 << 10;
    // SAFETY: all zeros is a valid `stack_t`, and the new stack is leaked, so it outlives the thread.
    unsafe {
        let mut stack: libc::stack_t = std::mem::zeroed();
        if libc::sigaltstack(null_mut(), &mut stack) == 0 && stack.ss_flags & libc::SS_DISABLE != 0
        {
            let ss_sp = vec![0u8; BYTES].leak().as_mut_ptr().cast();
            libc::sigaltstack(&libc::stack_t { ss_sp, ss_flags: 0, ss_size: BYTES }, null_mut());
        }
    }
}

fn own_stack() -> Range<usize> {
    let (mut start, mut size) = (null_mut(), 0);
    let mut attributes = std::mem::MaybeUninit::uninit();
    // SAFETY: the attributes are read and destroyed only after they were initialised.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    start as usize..start as usize + size
}

pub(crate) fn name(id: u16) -> String {
    let threads = lock(&THREADS);
    let number_of = |it: &Registered| it.3;
    let number = threads.get(usize::from(id)).and_then(number_of).unwrap_or(0);
    match threads.iter().position(|it| number_of(it) == Some(number)) {
        Some(first) if first != usize::from(id) => format!("thread {number} of team {id}"),
        _ => format!("thread {number}"),
    }
}

/// Stops the calling thread for good, so that [`crate::finish`] can read what it recorded. It
/// returns if the thread is in the middle of recording. A signal handler may call it.
pub fn freeze_this_thread() {
    let Some(header) = HEADER.get().filter(|header| !header.is_busy.load(Relaxed)) else { return };
    header.is_frozen.store(true, SeqCst);
    loop {
        std::thread::sleep(Duration::MAX);
    }
}

/// Freezes all other threads, and gives `visit` the state of each that complied, and the caller's.
pub(crate) fn freeze_all(visit: impl Fn(&mut Thread)) {
    extern "C" fn on_signal(_: libc::c_int) {
        freeze_this_thread();
    }
    with(&visit);
    HEADER.get().inspect(|header| header.is_busy.store(true, SeqCst));
    IS_FREEZING.store(true, SeqCst);
    let mut others = Vec::new();
    for &Registered(id, header, thread, _) in
        lock(&THREADS).iter().filter(|it| it.2.as_ptr() != THREAD.get())
    {
        // SAFETY: the handler is async-signal-safe, and an id that has ended only gives an error.
        let is_alive = unsafe {
            libc::signal(libc::SIGRTMAX(), on_signal as extern "C" fn(_) as libc::sighandler_t);
            libc::syscall(libc::SYS_tgkill, libc::getpid(), id, libc::SIGRTMAX()) == 0
        };
        others.extend(is_alive.then_some((header, thread)));
    }
    for _ in 0..100 {
        if others.iter().any(|(header, _)| !header.is_frozen.load(SeqCst)) {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
    for (_, mut thread) in others.into_iter().filter(|(header, _)| header.is_frozen.load(SeqCst)) {
        // SAFETY: its owner froze outside `with`, and never runs again.
        visit(unsafe { thread.as_mut() });
    }
}

impl Thread {
    /// The running task, if it is monitored. The cache is dropped, since the caller may change
    /// the task's set, its locks, or what its accesses are ordered after.
    pub(crate) fn task(&mut self) -> Option<&mut Task> {
        self.header.generation.set(self.header.generation.get().wrapping_add(1));
        self.after_acquire = races::was_acquired();
        // SAFETY: see `switch_to`.
        unsafe { self.task.as_mut() }
    }

    pub(crate) fn is_in_task(&self) -> bool {
        !self.task.is_null()
    }

    /// # Safety
    /// `task` is null, or stays alive and is used by no other thread until the next switch.
    pub(crate) unsafe fn switch_to(&mut self, task: *mut Task) -> Option<&mut Task> {
        self.task = task;
        self.task()
    }

    /// Gives the task's address, by which libomp will name it until [`Self::end_implicit`].
    pub(crate) fn begin_implicit(&mut self, task: Option<Box<Task>>, number: u32) -> *mut Task {
        if self.implicit.is_empty() {
            lock(&THREADS)[usize::from(self.id)].3.get_or_insert(number);
        }
        let task = task.map_or(null_mut(), Box::into_raw);
        self.implicit.push((task, self.task));
        // SAFETY: an implicit task never leaves its thread, which frees it in `end_implicit`.
        unsafe { self.switch_to(task) };
        task
    }

    pub(crate) fn end_implicit(&mut self) {
        let Some((task, interrupted)) = self.implicit.pop() else { return };
        // SAFETY: the interrupted task could neither end nor move while this one ran, and `task`
        // came from a box in `begin_implicit`.
        unsafe {
            self.switch_to(interrupted);
            if !task.is_null() {
                Box::from_raw(task).hand_over();
            }
        }
    }

    /// Hands over what the thread's unfinished tasks have recorded.
    pub(crate) fn abandon_tasks(&mut self) {
        if let Some(task) = self.task().filter(|task| matches!(task.role, Role::Explicit { .. })) {
            task.hand_over();
        }
        while !self.implicit.is_empty() {
            self.end_implicit();
        }
    }

    /// An access that the cache did not know. `unit` is the bytes of a bit, if the cache may serve it.
    pub(crate) fn record(
        &mut self,
        bytes: Range<usize>,
        unit: Option<usize>,
        pc: usize,
        frame: usize,
        flags: Flags,
    ) {
        let (header, start) = (self.header, bytes.start);
        let cell = &header.lines[line_index(pc, start)];
        let (page_start, generation) = (start - start % PAGE, header.generation.get());
        let line = cell.get();
        let is_spent = (line.pc, line.page_start, line.generation) == (pc, page_start, generation)
            && line.hits_left == 0;
        let charge = if is_spent { HITS_PER_CHARGE.into() } else { MISS_CHARGE };
        let unit = unit.filter(|unit| start.is_multiple_of(*unit));
        let cache = |words, hits_left| {
            if unit.is_some() {
                cell.set(Line { pc, page_start, words, generation, hits_left });
            }
        };

        let site = local_site(&mut self.sites, pc);
        if site.is_target {
            let offset = patch::offset_in_program(pc).unwrap_or(0);
            site.is_target =
                self.implicit.len() < 2 && self.id == 0 || directed::arrive(offset, bytes, self.id);
            return;
        }
        let window = sampling::window();
        if site.window != window {
            (site.window, site.recorded, site.unheard) = (window, 0, 0);
        }
        let is_heard = site.recorded < sampling::budget() && site.private_streak < PRIVATE_STREAK;
        // SAFETY: see `switch_to`. Only bits and bitmaps are added below, so the cache stays valid.
        let Some(task) = unsafe { self.task.as_mut() }.filter(|task| task.is_recorded && is_heard)
        else {
            site.unheard += charge;
            if flags.is_removable() && sampling::retire(pc, site.unheard) {
                site.unheard = 0;
            }
            return cache(header.ignored.as_ptr().cast_mut().cast(), HITS_PER_CHARGE);
        };
        site.recorded += charge;
        if tool().settings.sample {
            let is_private = self.stack.contains(&start)
                && start < task.frames_end(&self.stack)
                && task.ledger.is_quiet();
            site.private_streak = if is_private { site.private_streak + 1 } else { 0 };
        }

        let (is_write, thread) = (flags.is_write(), self.id);
        let mut key = Key { pc, user_pc: None, is_write };
        let site = if site.is_users {
            *site.numbers[usize::from(is_write)].get_or_insert_with(|| sites::register(key, thread))
        } else {
            key.user_pc = user_call(&mut self.sites, frame, &self.stack);
            *self.library_sites.entry(key).or_insert_with(|| sites::register(key, thread))
        };
        let (is_atomic, after_acquire) =
            (flags.is_atomic() || task.is_in_atomic, self.after_acquire);
        let who = Who {
            site,
            locks: task.locks,
            tag: UNTAGGED,
            thread,
            is_write,
            is_atomic,
            after_acquire,
        };
        let now = freed::now();
        if task.current.try_list(who, now, bytes.clone()) {
            return;
        }
        task.current.mark(who, now, bytes);
        if let Some(unit) = unit {
            let hits = if tool().settings.sample { HITS_PER_CHARGE } else { u32::MAX };
            cache(task.current.bitmap(who, now, start / PAGE, unit.ilog2()).as_mut_ptr(), hits);
        }
    }
}

fn local_site(sites: &mut FxHashMap<usize, LocalSite>, pc: usize) -> &mut LocalSite {
    sites.entry(pc).or_insert_with(|| LocalSite {
        is_users: sites::is_users(pc),
        is_target: patch::offset_in_program(pc).is_some_and(directed::is_target),
        ..LocalSite::default()
    })
}

/// Follows the frame pointers from library code up to the user's call.
fn user_call(
    sites: &mut FxHashMap<usize, LocalSite>,
    mut frame: usize,
    stack: &Range<usize>,
) -> Option<usize> {
    let mut below = &raw const frame as usize;
    for _ in 0..MAX_LIBRARY_FRAMES {
        if !stack.contains(&below)
            || frame <= below
            || frame > stack.end - 16
            || !frame.is_multiple_of(8)
        {
            return None;
        }
        // SAFETY: the two words are aligned, and in the used part of this thread's stack.
        let [caller, pc] = unsafe { (frame as *const [usize; 2]).read_volatile() };
        if local_site(sites, pc).is_users {
            return Some(pc);
        }
        (below, frame) = (frame, caller);
    }
    None
}
