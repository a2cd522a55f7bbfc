//! Where a second pass can differ from the first: only code that may read a target which it also writes.

use crate::kernel::{Points, Step};
use crate::{Job, Role};

/// What some steps may touch.
#[derive(Default)]
pub(crate) struct Touches {
    /// Targets in global memory, then in shared memory.
    reads: [bool; 2],
    writes: [bool; 2],
    pub writes_proved: bool,
}

impl Touches {
    pub fn of<'s>(job: &Job, steps: impl IntoIterator<Item = &'s Step>) -> Self {
        let mut touches = Self::default();
        for step in steps {
            let Step::Access(access, points) = step else { continue };
            let (targets, is_proved) = match *points {
                Points::Object(at) => {
                    let role = job.objects[at].role;
                    ([role == Role::Target, false], role == Role::Proved)
                }
                Points::Shared { proved } => ([false, !proved], proved),
                Points::Anywhere => ([true; 2], true),
            };
            let (reads, writes) = (access.opcode != "st", !access.opcode.starts_with("ld"));
            for (space, is_target) in targets.into_iter().enumerate() {
                touches.reads[space] |= is_target && reads;
                touches.writes[space] |= is_target && writes;
            }
            touches.writes_proved |= is_proved && writes;
        }
        touches
    }

    pub fn rereads_global(&self) -> bool {
        self.reads[0] && self.writes[0]
    }

    pub fn rereads(&self) -> bool {
        self.rereads_global() || self.reads[1] && self.writes[1]
    }
}
