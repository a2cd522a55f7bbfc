//! The bytes of global memory that a whole launch touched, to compare with other launches and copies.

use ldls_device::{Buffer, Location};
use serde::{Deserialize, Serialize};

/// A bit for each byte of a page.
pub type PageBits = [u64; 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Usage {
    Read,
    Write,
    /// An atomic update that is good for the whole device.
    Atomic,
    /// A volatile or atomic load.
    Poll,
    /// A volatile store, or an atomic update after a fence.
    Signal,
}

impl Usage {
    pub(super) const ALL: [Self; 5] =
        [Self::Read, Self::Write, Self::Atomic, Self::Poll, Self::Signal];

    pub fn writes(self) -> bool {
        !matches!(self, Self::Read | Self::Poll)
    }

    pub fn is_plain(self) -> bool {
        matches!(self, Self::Read | Self::Write)
    }
}

/// What came before and after an access, of all that can order it with another launch's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stage(pub(super) u8);

impl Stage {
    /// After `griddepcontrol.wait`.
    pub const WAITED: Self = Self(1);
    /// After `griddepcontrol.launch_dependents`.
    pub const TRIGGERED: Self = Self(2);
    /// After a poll and a fence.
    pub const ACQUIRED: Self = Self(4);
    /// Before a fence.
    pub const FENCED: Self = Self(8);
    /// Before a fence and a signal.
    pub const PUBLISHED: Self = Self(16);

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Touch {
    pub buffer: Buffer,
    pub usage: Usage,
    pub stage: Stage,
    /// Empty if several statements could be meant.
    pub location: Location,
    /// By number, from [`Touch::first_page_address`].
    pub pages: Vec<(u64, PageBits)>,
}

impl Touch {
    pub const PAGE_BYTES: u64 = 64 * 8;

    pub fn first_page_address(buffer: Buffer) -> u64 {
        buffer.address - buffer.address % super::KEY_ALIGNMENT
    }
}
