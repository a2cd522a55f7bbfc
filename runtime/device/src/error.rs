//! What can go wrong, and where.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Address, Buffer, Thread};

/// A statement of the source, with the file as the PTX names it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub file: String,
    pub line: u32,
    pub column: u32,
}

/// A statement and then the calls that led to it, innermost first. The first places may lie in
/// the toolkit's headers (`atomicAdd` is a call); it is empty for PTX without `.loc`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Location(pub Vec<Place>);

/// A piece of memory with bounds of its own.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Object {
    Allocation(Buffer),
    /// A `.global` or `.const` variable, by its PTX name.
    Global {
        name: String,
        buffer: Buffer,
    },
    /// A `.shared` variable, by its PTX name. All `extern` ones are one object.
    Shared {
        name: String,
        size: u64,
    },
    /// A thread's stack.
    Local {
        size: u64,
    },
    /// The kernel's parameters.
    Params {
        size: u64,
    },
}

impl Object {
    pub fn size(&self) -> u64 {
        match self {
            Object::Allocation(buffer) | Object::Global { buffer, .. } => buffer.size,
            Object::Shared { size, .. } | Object::Local { size } | Object::Params { size } => *size,
        }
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Object::Allocation(buffer) => write!(f, "the buffer at {:#x}", buffer.address),
            Object::Global { name, .. } | Object::Shared { name, .. } => match name.contains(' ') {
                true => f.write_str(name),
                false => write!(f, "`{name}`"),
            },
            Object::Local { .. } => write!(f, "the thread's stack"),
            Object::Params { .. } => write!(f, "the kernel's parameters"),
        }
    }
}

fn describe_bounds(address: Address, nearest: &Option<(Object, i64)>) -> String {
    match nearest {
        Some((object, offset)) => {
            format!("offset {offset} of {object}, which has {} bytes", object.size())
        }
        None => format!("{address:#x}, which is in no allocation"),
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum FaultKind {
    /// `nearest` is the object that the address is in or just outside, and the offset from its start.
    #[error("{} of {size} bytes at {}", if *write { "write" } else { "read" }, describe_bounds(*address, nearest))]
    OutOfBounds { address: Address, size: u32, write: bool, nearest: Option<(Object, i64)> },
    #[error("access of {size} bytes at the misaligned address {address:#x}")]
    Misaligned { address: Address, size: u32 },
    /// No thread can go on; the text says what this one waits for.
    #[error("deadlock: {0}")]
    Deadlock(String),
    #[error("the kernel did not end within {0} steps")]
    StepLimit(u64),
    /// The text names the instruction or function.
    #[error("{0} is not supported by the CPU device")]
    Unsupported(String),
    #[error("assertion failed: {0}")]
    Assertion(String),
    #[error("the kernel executed a trap")]
    Trap,
    #[error("call of {0:#x}, which is not a function")]
    BadCall(Address),
    /// Such as a stack overflow, or an error from a GPU's driver.
    #[error("{0}")]
    Other(String),
}

/// Why a kernel stopped before its end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub kind: FaultKind,
    pub location: Location,
    pub thread: Option<Thread>,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        if let Some(thread) = self.thread {
            write!(f, ", in {thread}")?;
        }
        let [innermost, callers @ ..] = self.location.0.as_slice() else { return Ok(()) };
        write!(f, ", at {}:{}", innermost.file, innermost.line)?;
        // The statement itself may be deep in a library.
        let outermost = callers.last().filter(|it| it.file != innermost.file);
        outermost.map_or(Ok(()), |place| write!(f, ", reached from {}:{}", place.file, place.line))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum DeviceError {
    #[error("{0}")]
    Fault(Box<Fault>),
    #[error("the run was cancelled")]
    Cancelled,
    #[error("out of device memory: {requested} more bytes are needed, and the limit is {limit}")]
    OutOfMemory { requested: u64, limit: u64 },
    /// A request that makes no sense: an unknown kernel, a bad launch shape, a copy out of bounds.
    #[error("{0}")]
    Invalid(String),
    /// The device itself failed, or went away.
    #[error("{0}")]
    Unavailable(String),
}
