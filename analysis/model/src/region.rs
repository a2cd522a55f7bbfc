//! One SPMD model for CUDA and OpenMP.
//!
//! A region is the program of one symbolic thread: a list of events in program order. Each event
//! has a domain (its guard) and a nest of [`Frame`]s. Fork frames give its *space*: a kernel is a
//! fork into blocks around a fork into threads, and `teams`, `parallel` and `simd` are forks too.
//! Barrier events give its *phase* within a fork.

use crate::{
    AccessKind, Assumption, Atom, Cond, Gap, Gate, Home, Induction, Launch, Pipelines, Queue,
    RegionKind, Term, Timing,
};
use ldls_syntax::ast::{Name, Span};
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Model {
    pub header: Header,
    pub objects: Vec<Object>,
    pub accesses: Vec<Access>,
    pub syncs: Vec<Sync>,
    pub gaps: Vec<Gap>,
    /// For each loop's counter, the guard at the start of its body.
    pub domains: Vec<(Atom, Cond)>,
    pub inductions: Vec<Induction>,
    /// What lowering relied on.
    pub assumptions: Vec<Assumption>,
    /// `blockDim` and `gridDim`, for a kernel.
    pub shape: Option<Shape>,
    /// The kernel's integer parameters.
    pub scalars: Vec<(Name, Term)>,
    /// What holds of those and of the shape when the kernel starts.
    pub launch_facts: Cond,
    pub warp_lockstep: bool,
    /// The lanes of a wavefront, for a kernel on an AMD GPU.
    pub wavefront: Option<u32>,
    pub pipelines: Pipelines,
    /// The arrays that are stated to hold no value twice.
    pub distinct: Vec<Name>,
    /// The other files whose code it has.
    pub linked: Vec<Arc<std::path::Path>>,
    /// Lanes swap values by XOR shuffles, which may leave all of them with the same one.
    pub has_butterfly: bool,
    /// The same region with each undeclared name as a value of each thread's own. Here each has one
    /// value, which is a gap.
    pub with_varying_names: Option<Arc<Model>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Header {
    pub name: String,
    pub kind: RegionKind,
    pub span: Span,
    /// The kernel's name, or the directive.
    pub name_span: Span,
    pub launch: Option<Launch>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub block: [Term; 3],
    pub grid: [Term; 3],
    pub thread_index: [Term; 3],
    pub block_index: [Term; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ObjectId(pub u32);

/// Memory that no other object overlaps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Object {
    pub name: Name,
    /// There is one instance for each execution of this many outer frames: 0 for global memory,
    /// 1 for `__shared__`.
    pub depth: usize,
    pub is_scalar: bool,
    /// The declared extents of an array's inner dimensions.
    pub extents: Vec<u64>,
    /// The constant that its declaration starts it with.
    pub initial: Option<i128>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Frame {
    Fork(Arc<Fork>),
    Loop(Arc<Loop>),
    Task(Arc<Task>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ForkKind {
    Blocks,
    Threads,
    Teams,
    Team,
    /// The lanes of a `simd` loop, or the tasks of a `taskloop`: one for each iteration.
    Iterations,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fork {
    pub id: u32,
    pub kind: ForkKind,
    pub coordinates: Vec<Atom>,
    pub size: Term,
    /// Only members closer than this run together (`safelen`).
    pub window: Option<i128>,
    /// What an earlier member does at an earlier statement comes first, as among `simd` lanes.
    pub keeps_lexical_order: bool,
    pub directive: Span,
    /// The loop variables of an `Iterations` fork.
    pub variables: Vec<(Name, Term)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Loop {
    pub counter: Atom,
    /// The user's loop variable, in terms of the counter.
    pub variable: Option<(Name, Term)>,
    /// The directive that shares the iterations among threads.
    pub worksharing: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Task {
    /// Its creation, in program order.
    pub order: u32,
    pub directive: Span,
    pub guard: Cond,
    pub deferred: Cond,
    pub dependences: Vec<Dependence>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Dependence {
    pub kind: DependenceKind,
    /// `None` is `omp_all_memory`.
    pub location: Option<Location>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DependenceKind {
    In,
    Out,
    MutexInOutSet,
    InOutSet,
}

/// A place in memory, for a lock or a dependence. `identity` numbers objects of any kind.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Location {
    pub identity: u64,
    pub coordinates: Vec<Term>,
}

/// When, and by whom, something is executed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Point {
    /// Program order within one iteration of the common loops.
    pub order: u32,
    pub frames: Arc<[Frame]>,
    pub guard: Cond,
    /// What is known to hold here: launch bounds, assertions, how earlier loops ended.
    pub facts: Cond,
    pub span: Span,
    pub calls: Arc<[Span]>,
    /// The values of the model's [`Pipelines::tallies`].
    pub tallies: Arc<[Term]>,
}

/// How far an atomic, a fence or a lock reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Thread,
    Wavefront,
    /// A block, or an OpenMP contention group.
    Block,
    Cluster,
    Device,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub point: Point,
    pub text: Name,
    pub object: ObjectId,
    /// Which data member it is in, where the object is one struct.
    pub member: Option<Name>,
    /// Which row, for an object that is reached through an array of pointers.
    pub rows: Vec<Term>,
    pub offset: Term,
    pub size: Term,
    /// `Read` or `Write`.
    pub kind: AccessKind,
    pub mode: Mode,
    pub timing: Timing,
    /// It is in the shared memory of the block whose index is `rows`.
    pub is_remote: bool,
    /// The scalar that is written; for a read, the one that this thread left there.
    pub stored: Option<Term>,
    /// The value read by an atomic, volatile or locked access.
    pub loaded: Option<Term>,
    /// `(index, extent)` for each subscript of an array with a declared extent.
    pub subscripts: Vec<(Term, Term)>,
    pub locks: Vec<HeldLock>,
    pub doacross: Option<Doacross>,
    /// The access may not happen, or the thread may have waited for another in a way that is not
    /// modelled. A race on it is at most a warning.
    pub is_uncertain: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    Plain,
    Volatile,
    Atomic { scope: Scope, operation: Atomic },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Atomic {
    Load,
    Store,
    Exchange,
    CompareExchange {
        expected: Term,
    },
    Add(Term),
    /// Adds 1, and wraps to 0 after `limit`.
    Increment {
        limit: Term,
    },
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HeldLock {
    pub location: Location,
    pub held: Cond,
    /// It excludes only threads that share this many outer frames.
    pub depth: usize,
    /// How many frames enclosed its acquisition. Threads forked after that all hold it together.
    pub acquired_in: usize,
}

/// Where an access stands in a loop with `ordered(n)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Doacross {
    /// Tells one execution of the loop from another, which it does not wait for.
    pub execution: Vec<Term>,
    pub counters: Vec<Atom>,
    /// How many iterations back each `sink` before the access looks.
    pub sinks: Vec<Vec<i128>>,
    pub is_before_source: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sync {
    pub point: Point,
    pub kind: SyncKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SyncKind {
    /// Of all threads that share the frames before the fork at index `depth`. `exits` is the part
    /// of the guard that says that the thread has not left the kernel.
    Barrier {
        depth: usize,
        exits: Cond,
        /// Threads must reach it through this one instruction.
        is_aligned: bool,
    },
    /// Of the threads of a block that execute it and agree on `group`: a warp or a tile.
    GroupBarrier {
        group: Term,
    },
    Gate(Box<Gate>),
    /// The mbarrier at `position` is set up. With no count, it takes all who use it.
    InitGate {
        home: Home,
        position: Term,
        count: Option<Term>,
    },
    Commit(Queue),
    /// Waits for all but the `newest` groups.
    Await {
        queue: Queue,
        newest: Term,
    },
    /// Where `nowait` removed a barrier.
    Nowait,
    Fence {
        scope: Scope,
        releases: bool,
        acquires: bool,
    },
    /// The start of the task that is the innermost frame.
    TaskStart,
    /// Waits for the current task's children: all, or those that `dependences` order before it.
    TaskWait {
        dependences: Option<Vec<Dependence>>,
    },
    /// Waits for the tasks created since `start`, and their descendants.
    TaskGroupEnd {
        start: u32,
    },
}

impl Model {
    pub fn new(header: Header) -> Model {
        Model {
            header,
            objects: Vec::new(),
            accesses: Vec::new(),
            syncs: Vec::new(),
            gaps: Vec::new(),
            domains: Vec::new(),
            inductions: Vec::new(),
            assumptions: Vec::new(),
            shape: None,
            scalars: Vec::new(),
            launch_facts: Cond::always(),
            warp_lockstep: false,
            wavefront: None,
            pipelines: Pipelines::default(),
            distinct: Vec::new(),
            linked: Vec::new(),
            has_butterfly: false,
            with_varying_names: None,
        }
    }

    /// A region of which nothing is known.
    pub fn unknown(header: Header, kind: crate::GapKind) -> Model {
        Model { gaps: vec![Gap { span: header.name_span, kind }], ..Model::new(header) }
    }

    pub fn has_lanes_or_teams(&self) -> bool {
        let mut frames = self.accesses.iter().flat_map(|access| access.point.frames.iter());
        frames.any(|frame| matches!(frame, Frame::Fork(fork) if fork.kind == ForkKind::Teams || fork.window.is_some()))
    }

    /// What a user calls the memory that `access` touches.
    pub fn name_of<'m>(&'m self, access: &'m Access) -> &'m Name {
        access.member.as_ref().unwrap_or(&self.object(access.object).name)
    }

    pub fn object(&self, id: ObjectId) -> &Object {
        &self.objects[id.0 as usize]
    }
}

impl Frame {
    /// The variables that say which execution of the frame this is.
    pub fn variables(&self) -> &[Atom] {
        match self {
            Frame::Fork(fork) => &fork.coordinates,
            Frame::Loop(frame) => std::slice::from_ref(&frame.counter),
            Frame::Task(_) => &[],
        }
    }

    pub fn is_loop(&self) -> bool {
        matches!(self, Frame::Loop(_))
    }

    /// Whether both stand for the same construct.
    pub fn is(&self, other: &Frame) -> bool {
        match (self, other) {
            (Frame::Fork(a), Frame::Fork(b)) => a.id == b.id,
            (Frame::Loop(a), Frame::Loop(b)) => a.counter == b.counter,
            (Frame::Task(a), Frame::Task(b)) => a.order == b.order,
            _ => false,
        }
    }
}

impl Point {
    /// How many outer frames both points lie in.
    pub fn common_depth(&self, other: &Point) -> usize {
        self.frames.iter().zip(other.frames.iter()).take_while(|(a, b)| a.is(b)).count()
    }
}

impl Access {
    /// Of a range of bytes, in no object yet.
    pub fn plain(point: Point, kind: AccessKind, offset: Term, size: Term) -> Access {
        Access {
            point,
            text: Name::default(),
            object: ObjectId(0),
            member: None,
            rows: Vec::new(),
            offset,
            size,
            kind,
            mode: Mode::Plain,
            timing: Timing::Immediate,
            is_remote: false,
            stored: None,
            loaded: None,
            subscripts: Vec::new(),
            locks: Vec::new(),
            doacross: None,
            is_uncertain: false,
        }
    }

    pub fn is_write(&self) -> bool {
        self.kind == AccessKind::Write
    }

    pub fn atomic_scope(&self) -> Option<Scope> {
        match self.mode {
            Mode::Atomic { scope, .. } => Some(scope),
            Mode::Plain | Mode::Volatile => None,
        }
    }
}
