//! The calls that were not inlined, as a tree. A node stands for a whole call stack, so lanes are
//! in the same function through the same calls exactly when their frames are equal.

use ldls_device::Location;
use rustc_hash::FxHashMap;

use crate::kernel::Kernel;
use crate::memory::address::MAX_STACK;

const MAX_DEPTH: u32 = 1024;
/// The most distinct call stacks in one launch.
const MAX_FRAMES: usize = 1 << 22;
/// A location lists the innermost calls only.
const MAX_PLACES: usize = 64;

/// An instruction, reached through particular calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Point {
    pub frame: u32,
    pub pc: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Frame {
    /// The call instruction; none for the kernel.
    pub call: Option<Point>,
    pub routine: u32,
    pub depth: u32,
    /// Where its registers start, and its words of the stack.
    pub first_plane: u32,
    pub first_word: u32,
    pub end_word: u32,
}

pub(crate) struct Frames {
    frames: Vec<Frame>,
    callees: FxHashMap<(Point, u32), u32>,
}

impl std::ops::Index<u32> for Frames {
    type Output = Frame;

    #[inline(always)]
    fn index(&self, frame: u32) -> &Frame {
        &self.frames[frame as usize]
    }
}

impl Frames {
    pub fn new(kernel: &Kernel) -> Self {
        Frames {
            frames: vec![Frame { end_word: kernel.routines[0].frame_words, ..Frame::default() }],
            callees: FxHashMap::default(),
        }
    }

    /// The frame of a call to `routine`; none if that passes a limit.
    pub fn enter(&mut self, kernel: &Kernel, call: Point, routine: u32) -> Option<u32> {
        if let Some(&frame) = self.callees.get(&(call, routine)) {
            return Some(frame);
        }
        let caller = self[call.frame];
        let first_word = caller.end_word.next_multiple_of(8);
        let frame = Frame {
            call: Some(call),
            routine,
            depth: caller.depth + 1,
            first_plane: caller.first_plane + kernel.routines[caller.routine as usize].planes,
            first_word,
            end_word: first_word + kernel.routines[routine as usize].frame_words,
        };
        let words = frame.end_word + frame.first_plane;
        if frame.depth > MAX_DEPTH || words > MAX_STACK / 4 || self.frames.len() == MAX_FRAMES {
            return None;
        }
        self.callees.insert((call, routine), self.frames.len() as u32);
        self.frames.push(frame);
        Some(self.frames.len() as u32 - 1)
    }

    pub fn location(&self, kernel: &Kernel, point: Point) -> Location {
        let points = std::iter::successors(Some(point), |point| self[point.frame].call);
        Location(points.flat_map(|point| kernel.places(point.pc)).take(MAX_PLACES).collect())
    }
}
