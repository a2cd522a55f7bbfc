//! Does work as soon as it may be done, which is nearly always at once.
//!
//! A callback waits until the runtime is unlocked. A kernel that waits for the host or for a later
//! launch is undone, and tried again when memory has changed. What comes after either waits here too.

use std::collections::VecDeque;
use std::sync::Arc;

use ldls_evidence::{Actor, StreamName};
use ldls_run::source_name;

use crate::streams::clock::{Clock, Moment};
use crate::streams::uses::{Past, Use};
use crate::work::{Callback, Task, Work};
use crate::{Answer, Refusal, Runtime};

#[derive(Clone, Copy, PartialEq)]
enum State {
    New,
    Running,
    /// The counts of changes when it was first and last tried.
    Stuck {
        first: u64,
        last: u64,
    },
}

pub(crate) struct Job {
    task: Task,
    stream: Arc<StreamName>,
    moment: Moment,
    before: Clock,
    at_start: Option<Clock>,
    state: State,
}

impl Job {
    pub fn new(
        task: Task,
        stream: Arc<StreamName>,
        moment: Moment,
        before: Clock,
        at_start: Option<Clock>,
    ) -> Self {
        Self { task, stream, moment, before, at_start, state: State::New }
    }
}

#[derive(Default)]
pub(crate) struct Queue {
    jobs: VecDeque<Job>,
    /// Counts what may have changed memory.
    pub changes: u64,
    /// What the present call must not return before.
    pub awaited: Option<Clock>,
}

/// What the caller is to do, with the runtime unlocked.
pub(crate) enum Next {
    Return,
    Call(Callback, Moment),
    /// Another thread may yet help.
    Wait,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub fn holds_up(&self, clock: &Clock) -> bool {
        self.jobs.iter().any(|job| clock.has(job.moment))
    }

    fn first_ready(&self, may_call: bool) -> Option<usize> {
        let mut waiting = Vec::new();
        self.jobs.iter().position(|job| {
            if waiting.iter().any(|&it| job.before.has(it)) {
                return false;
            }
            waiting.push(job.moment);
            match job.state {
                State::New => may_call || !matches!(job.task.work, Work::Call(_)),
                State::Running => false,
                State::Stuck { last, .. } => last != self.changes,
            }
        })
    }
}

impl Runtime {
    /// Gives whether it was a launch that let its dependants start before it waited.
    pub(crate) fn start(&mut self, mut job: Job) -> Answer<bool> {
        let must_wait = self.queue.holds_up(&job.before) || matches!(job.task.work, Work::Call(_));
        let done = if must_wait { None } else { self.attempt(&mut job, true)? };
        self.queue.jobs.extend(done.is_none().then_some(job));
        Ok(done == Some(true))
    }

    /// None if it is stuck; otherwise as [`Self::start`].
    fn attempt(&mut self, job: &mut Job, may_be_postponed: bool) -> Answer<Option<bool>> {
        self.order.add_news(&mut job.before);
        let has_waited_for_memory = job.state != State::New;
        let past =
            Past { done: &job.before, at_start: job.at_start.as_ref(), has_waited_for_memory };
        let own = |actor| Use::new(job.moment, actor, job.stream.clone(), job.task.site.clone());
        let mut has_early_trigger = false;
        match &job.task.work {
            Work::Launch { module, launch, .. } => {
                let own = own(Actor::Kernel(source_name(&launch.kernel)));
                let Some(is_early) = self.launch(module, launch, &own, past, may_be_postponed)?
                else {
                    let last = self.queue.changes;
                    let first =
                        if let State::Stuck { first, .. } = job.state { first } else { last };
                    job.state = State::Stuck { first, last };
                    return Ok(None);
                };
                has_early_trigger = is_early;
            }
            Work::Transfer(transfer) => {
                self.transfer(transfer, &own(transfer.actor.clone()), past)?
            }
            Work::Allocate(buffer) => {
                self.memory.revive(*buffer);
                let allocation = Some(Arc::new(own(Actor::Allocation)));
                self.ledger.open(buffer.address, job.task.site.clone(), allocation);
            }
            Work::Free(buffer) => {
                self.ledger.free(*buffer, Arc::new(own(Actor::Free)), past);
                self.retire(*buffer)?;
            }
            _ => {}
        }
        self.queue.changes += 1;
        Ok(Some(has_early_trigger))
    }

    pub(crate) fn advance(&mut self, awaited: Option<&Clock>, has_patience: bool) -> Answer<Next> {
        while let Some(index) = self.queue.first_ready(!self.threads.is_in_callback()) {
            let job = &mut self.queue.jobs[index];
            if let Work::Call(callback) = job.task.work {
                job.state = State::Running;
                self.threads.enter_callback(job.stream.clone(), job.before.clone(), job.moment);
                return Ok(Next::Call(callback, job.moment));
            }
            self.retry(index, true)?;
        }
        let is_awaited = |job: &Job| awaited.is_some_and(|it| it.has(job.moment));
        let waits = self.queue.jobs.iter().position(is_awaited);
        let Some(index) = waits.filter(|_| !self.threads.is_in_callback()) else {
            self.order.add_news(&mut self.threads.current().clock);
            return Ok(Next::Return);
        };
        let Job { task, state, .. } = &self.queue.jobs[index];
        let (Work::Launch { launch, .. }, &State::Stuck { first, last }) = (&task.work, state)
        else {
            return Ok(Next::Wait);
        };
        if has_patience && self.threads.are_several {
            return Ok(Next::Wait);
        }
        // An undone kernel's own signals were never seen, so a GPU may well get further.
        if first != last || self.queue.jobs.iter().filter(|it| it.state != State::New).count() > 1 {
            let name = source_name(&launch.kernel);
            self.queue.jobs.clear();
            return Err(Refusal::Fatal(format!(
                "the program was stopped in `{name}`, which waits for a change to memory that nothing has \
                 made; kernels that exchange signals with one another or with the host cannot be run"
            )));
        }
        self.retry(index, false)?;
        self.advance(awaited, has_patience)
    }

    fn retry(&mut self, index: usize, may_be_postponed: bool) -> Answer {
        if let Some(mut job) = self.queue.jobs.remove(index)
            && self.attempt(&mut job, may_be_postponed)?.is_none()
        {
            self.queue.jobs.insert(index, job);
        }
        Ok(())
    }

    pub(crate) fn end_callback(&mut self, moment: Moment) {
        self.threads.leave_callback();
        self.queue.jobs.retain(|job| job.moment != moment);
        self.queue.changes += 1;
    }
}
