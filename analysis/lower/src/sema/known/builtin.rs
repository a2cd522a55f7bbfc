//! What each known function does.

use ldls_model::{AccessKind, ForkKind, Scope};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Amd(Amd),
    Assertion(Assertion),
    Atomic(AtomicCall),
    Fence(Order),
    Device(Device),
    Library(Library),
    Math(Math),
    OpenMp(OpenMp),
    Runtime(Runtime),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amd {
    Barrier,
    AwaitCounters,
    Fence,
    FirstLane,
}

/// A set of threads that CUDA numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Block,
    Grid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assertion {
    /// Its argument is not evaluated.
    Assumed,
    Checked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AtomicCall {
    pub operation: Operation,
    pub scope: Scope,
    pub order: Order,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Load,
    Store,
    Clear,
    Exchange,
    /// Takes the expected value, and returns the one found.
    Swap,
    /// Takes the expected value through a pointer, and leaves the one found there.
    CompareExchange,
    Add,
    Subtract,
    Increment,
    Other,
    /// GCC's generic forms, which pass values through pointers.
    LoadInto,
    ExchangeInto,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Relaxed,
    Acquire,
    Release,
    Sequential,
    LastArgument,
    /// A compare-and-exchange names the order of a failure after that of a success.
    LastButOne,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device {
    /// All threads must reach an aligned barrier through one instruction.
    Barrier {
        is_aligned: bool,
    },
    VotingBarrier {
        is_any: bool,
    },
    SyncWarp,
    SyncGrid,
    SyncTile,
    SyncSome,
    ThreadFence(Scope),
    Rank(Level),
    Size(Level),
    SameInTile,
    Broadcast {
        has_mask: bool,
    },
    Shuffle {
        has_mask: bool,
        is_xor: bool,
    },
    Vote {
        has_mask: bool,
    },
    Reduce,
    Varying,
    MatchAll,
    CachedLoad,
    CachedStore,
    Address,
    CopyAsync {
        is_uncertain: bool,
    },
    CommitCopies,
    AwaitCopies,
    Texture,
    Surface {
        is_write: bool,
        coordinates: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Library {
    Allocate,
    AllocateInto,
    Reallocate,
    Free,
    Copy,
    Fill,
    /// Thread-safe, and it only reads its arguments.
    Reader {
        is_real: bool,
    },
    /// It writes the buffer that is its first argument.
    BufferWriter,
    /// It parses a string, and says through its second argument where it stopped.
    Parser {
        is_real: bool,
    },
    /// It writes one element through each pointer from this argument on.
    ElementWriter {
        first: usize,
    },
    VectorMove {
        kind: AccessKind,
        bytes: u8,
    },
    /// It may make a thread wait for another, in a way that is not modelled.
    Waiter,
    /// Not thread-safe: it shares hidden state with its kin.
    Stateful(Hidden),
    Stop,
    Identity,
    Nothing,
    DependencyWait,
    /// The rest are what the prelude is written in.
    Touch {
        kind: AccessKind,
        is_uncertain: bool,
    },
    Atomic,
    Fence,
    Unknown,
    IsUsers,
    IsClass,
    Owns,
    Pass,
    MayCall,
    /// For `std::function`: keeps a callable, copies one that is kept, and calls it.
    Erase,
    CopyErased,
    CallErased,
    NotUnderstood,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hidden {
    Rand,
    Rand48 { is_real: bool },
    Strtok,
    Localtime,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Math {
    Real {
        bytes: u8,
    },
    Nan,
    Integer,
    Minimum {
        is_real: bool,
    },
    Maximum {
        is_real: bool,
    },
    Absolute,
    Ceiling,
    Floor,
    Product {
        is_signed: bool,
    },
    Count {
        of: Bits,
        width: u32,
    },
    /// The high word of a product of two unsigned words.
    HighProduct,
    MakeVector,
    /// It only computes, and its result has the type of its first vector.
    Vector,
    /// It only computes.
    Scalar,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bits {
    Ones,
    LeadingZeros,
    TrailingZeros,
    FirstSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMp {
    Number(ForkKind),
    Count(ForkKind),
    DefaultSize,
    SetDefaultSize,
    /// It touches none of the program's memory.
    Query {
        is_real: bool,
    },
    Lock,
    TestLock,
    Unlock,
    ManageLock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runtime {
    Allocate,
    AllocatePitched,
    DevicePointer,
    SymbolAddress,
    BestBlockSize,
    Attribute,
    CopyToSymbol,
    Copy,
    /// `(kernel, grid, block, void **args, shared)`
    Launch,
    /// `(configuration, kernel, args...)`
    LaunchConfigured,
    /// It is given a kernel, and neither launches nor keeps it.
    Inspect,
    Other,
}

impl Runtime {
    pub fn is_launch(self) -> bool {
        matches!(self, Self::Launch | Self::LaunchConfigured)
    }

    /// A kernel among its arguments is launched by nothing that follows from this call.
    pub fn only_inspects(self) -> bool {
        matches!(self, Self::Inspect | Self::BestBlockSize)
    }
}
