//! What each of the host's threads knows to be complete.
//!
//! Any use of a mutex, semaphore or atomic both releases and acquires. The hooks come before the use,
//! so the acquiring waits until the thread's clock is next needed. Once a thread turns up that was not
//! seen to start, as OpenMP's are not, all threads share one clock.

use std::cell::Cell;
use std::sync::Arc;

use ldls_evidence::StreamName;
use rustc_hash::FxHashMap;

use super::clock::{Chains, Clock, Moment, Tenure};
use super::uses::Use;

thread_local! {
    static NUMBER: Cell<Option<u32>> = const { Cell::new(None) };
    static IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

#[derive(Default)]
pub(crate) struct Timeline {
    pub clock: Clock,
    tenure: Tenure,
    /// Of its accesses since it last told anyone what it knows.
    moment: Option<Moment>,
    /// By instruction, and whether it writes.
    pub uses: FxHashMap<(usize, bool), Arc<Use>>,
    pub callback_of: Option<Arc<StreamName>>,
    unacquired: Option<usize>,
    /// By stream or event, what a query has called not ready.
    pub put_off: FxHashMap<usize, Clock>,
}

impl Timeline {
    pub fn moment(&mut self, chains: &mut Chains) -> Moment {
        let moment =
            *self.moment.get_or_insert_with(|| chains.extend(&mut self.tenure, &self.clock));
        self.clock.add(moment);
        moment
    }

    /// What it knows, for others to learn. Its later accesses are no part of that.
    pub fn release(&mut self) -> &Clock {
        if self.callback_of.is_none() {
            self.moment = None;
            self.uses.clear();
        }
        &self.clock
    }
}

#[derive(Default)]
pub(crate) struct Threads {
    /// By the thread's number, and whether it is in a callback.
    timelines: FxHashMap<(u32, bool), Timeline>,
    /// The numbers of the threads, by `pthread_t`, which is what a join meets.
    numbers: FxHashMap<usize, u32>,
    objects: FxHashMap<usize, Clock>,
    /// What any thread knew when it started another.
    started: Clock,
    unseen_threads: u32,
    count: u32,
    are_merged: bool,
    /// There have been other threads, or callbacks.
    pub are_several: bool,
}

impl Threads {
    pub fn number(&mut self) -> u32 {
        if let Some(number) = NUMBER.get() {
            return number;
        }
        let number = self.count;
        NUMBER.set(Some(number));
        self.count += 1;
        #[allow(unsafe_code)]
        // SAFETY: it has no precondition.
        let own = unsafe { libc::pthread_self() } as usize;
        if let Some(ended) = self.numbers.insert(own, number).filter(|_| !self.are_merged) {
            let ended = self.timelines.remove(&(ended, false)).unwrap_or_default();
            self.objects.entry(own).or_default().join(&ended.clock);
        }
        if number > 0 && self.unseen_threads == 0 {
            self.are_merged = true;
            let clocks = Vec::from_iter(self.timelines.values().map(|it| it.clock.clone()));
            let first = self.timelines.entry((0, false)).or_default();
            clocks.iter().for_each(|it| first.clock.join(it));
        } else if !self.are_merged {
            self.unseen_threads = self.unseen_threads.saturating_sub(1);
            let timeline = Timeline { clock: self.started.clone(), ..Timeline::default() };
            self.timelines.insert((number, false), timeline);
        }
        number
    }

    pub fn current(&mut self) -> &mut Timeline {
        let (number, is_callback) = (self.number(), IN_CALLBACK.get());
        let key = (if self.are_merged && !is_callback { 0 } else { number }, is_callback);
        if let Some(object) = self.timelines.entry(key).or_default().unacquired.take() {
            let mut learnt = self.objects.get(&object).cloned().unwrap_or_default();
            let joined = self.numbers.get(&object).and_then(|&it| self.timelines.get(&(it, false)));
            joined.into_iter().for_each(|it| learnt.join(&it.clock));
            self.timelines.entry(key).or_default().clock.join(&learnt);
        }
        self.timelines.entry(key).or_default()
    }

    pub fn meet(&mut self, object: usize) {
        let timeline = self.current();
        timeline.unacquired = Some(object);
        let clock = timeline.release().clone();
        self.objects.entry(object).or_default().join(&clock);
    }

    pub fn start_another(&mut self) {
        let clock = self.current().release().clone();
        self.started.join(&clock);
        self.unseen_threads += 1;
        self.are_several = true;
    }

    pub fn is_in_callback(&self) -> bool {
        IN_CALLBACK.get()
    }

    pub fn enter_callback(&mut self, stream: Arc<StreamName>, mut clock: Clock, moment: Moment) {
        clock.add(moment);
        let timeline = Timeline {
            clock,
            moment: Some(moment),
            callback_of: Some(stream),
            ..Default::default()
        };
        let number = self.number();
        self.timelines.insert((number, true), timeline);
        self.are_several = true;
        IN_CALLBACK.set(true);
    }

    pub fn leave_callback(&mut self) {
        IN_CALLBACK.set(false);
    }
}
