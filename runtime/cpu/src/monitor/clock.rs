//! Vector clocks over millions of threads.
//!
//! A clock is a persistent Patricia tree (Okasaki and Gill) with a leaf for each warp. Clocks that
//! descend from each other share their nodes, so a join costs only what differs.

use std::sync::Arc;

use crate::exec::grid::ThreadId;
use crate::exec::lanes::{LANES, Mask};

/// The exact pass runs on one core, so one counter times all threads. 0 is before everything.
pub(super) type Time = u64;

/// For each thread, the time up to which its accesses are known.
#[derive(Clone, Default)]
pub(super) struct Clock(Option<Arc<Node>>);

struct Node {
    /// A leaf's warp; for a fork, the bits above `bit` that its warps share.
    prefix: u64,
    /// The bit on which a fork divides its warps; 0 in a leaf.
    bit: u64,
    content: Content,
}

enum Content {
    Leaf(Box<[Time; LANES]>),
    Fork([Arc<Node>; 2]),
}

fn above(warp: u64, bit: u64) -> u64 {
    warp & !(bit | bit.wrapping_sub(1))
}

fn leaf(warp: u64, times: [Time; LANES]) -> Arc<Node> {
    Arc::new(Node { prefix: warp, bit: 0, content: Content::Leaf(Box::new(times)) })
}

/// Where both inputs would do, it returns `b`, so that repeating a join finds the same pointer.
fn join(a: &Arc<Node>, b: &Arc<Node>) -> Arc<Node> {
    if Arc::ptr_eq(a, b) {
        return b.clone();
    }
    let aligned = (a.prefix, a.bit) == (b.prefix, b.bit);
    let holds = |outer: &Node, inner: &Node| {
        outer.bit > inner.bit && above(inner.prefix, outer.bit) == outer.prefix
    };
    let side = |outer: &Node, inner: &Node| usize::from(inner.prefix & outer.bit != 0);
    let (like, children) = match (&a.content, &b.content) {
        (Content::Leaf(left), Content::Leaf(right)) if aligned => {
            let times = std::array::from_fn(|lane| left[lane].max(right[lane]));
            return if times == **right {
                b.clone()
            } else if times == **left {
                a.clone()
            } else {
                leaf(a.prefix, times)
            };
        }
        (Content::Fork(left), Content::Fork(right)) if aligned => {
            (b, [0, 1].map(|side| join(&left[side], &right[side])))
        }
        (Content::Fork(own), _) if holds(a, b) => (
            a,
            [0, 1].map(
                |index| if index == side(a, b) { join(&own[index], b) } else { own[index].clone() },
            ),
        ),
        (_, Content::Fork(own)) if holds(b, a) => (
            b,
            [0, 1].map(
                |index| if index == side(b, a) { join(a, &own[index]) } else { own[index].clone() },
            ),
        ),
        _ => {
            let bit = 1 << (a.prefix ^ b.prefix).ilog2();
            let children =
                if a.prefix & bit == 0 { [a.clone(), b.clone()] } else { [b.clone(), a.clone()] };
            return Arc::new(Node {
                prefix: above(a.prefix, bit),
                bit,
                content: Content::Fork(children),
            });
        }
    };
    let has_children = |node: &&Arc<Node>| matches!(&node.content, Content::Fork(own) if Arc::ptr_eq(&own[0], &children[0]) && Arc::ptr_eq(&own[1], &children[1]));
    match [b, a].into_iter().find(has_children) {
        Some(same) => same.clone(),
        None => {
            Arc::new(Node { prefix: like.prefix, bit: like.bit, content: Content::Fork(children) })
        }
    }
}

impl Clock {
    /// Knows these lanes of a thread's warp up to `time`, and nothing else.
    pub fn of_lanes(thread: ThreadId, mask: Mask, time: Time) -> Self {
        Clock(Some(leaf(
            thread.warp(),
            std::array::from_fn(|lane| if mask >> lane & 1 != 0 { time } else { 0 }),
        )))
    }

    pub fn of_thread(thread: ThreadId, time: Time) -> Self {
        Clock::of_lanes(thread, 1 << thread.lane(), time)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn is(&self, other: &Clock) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }

    pub fn join(&mut self, other: &Clock) {
        if let Some(other_root) = other.0.as_ref().filter(|_| !self.is(other)) {
            self.0 = Some(
                self.0.as_ref().map_or_else(|| other_root.clone(), |own| join(own, other_root)),
            );
        }
    }

    fn get(&self, thread: ThreadId) -> Time {
        let Some(mut node) = self.0.as_deref() else { return 0 };
        loop {
            match &node.content {
                Content::Fork(children) => {
                    node = &children[usize::from(thread.warp() & node.bit != 0)]
                }
                Content::Leaf(times) => {
                    return if node.prefix == thread.warp() { times[thread.lane()] } else { 0 };
                }
            }
        }
    }

    /// Whether it knows what a thread did at `time`, of that thread itself or of its whole block.
    pub fn covers(&self, thread: ThreadId, time: Time) -> bool {
        !thread.is_agent() && self.get(ThreadId::whole_block(thread.block())) >= time
            || self.get(thread) >= time
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn joins_keep_the_latest_time_of_every_thread() {
        let mut seed = 7u64;
        let mut random = |bound: u64| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
            (seed >> 33) % bound
        };
        let mut clocks = vec![(Clock::default(), HashMap::<ThreadId, Time>::new()); 6];
        for _ in 0..1500 {
            let thread =
                ThreadId::new(random(40).pow(3) as u32, random(3) as u32, random(4) as usize);
            let time = 1 + random(1000);
            let other = match random(3) {
                0 => clocks[random(6) as usize].clone(),
                _ => (Clock::of_thread(thread, time), HashMap::from([(thread, time)])),
            };
            let (clock, model) = &mut clocks[random(6) as usize];
            clock.join(&other.0);
            for (thread, time) in other.1 {
                model.entry(thread).and_modify(|known| *known = time.max(*known)).or_insert(time);
            }
            assert!(model.iter().all(|(&thread, &time)| clock.get(thread) == time));
            assert_eq!(clock.get(thread), model.get(&thread).copied().unwrap_or(0));
        }
    }
}
