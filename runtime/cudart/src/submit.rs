//! Gives work its place in the order of streams, and makes the host wait for it.

use ldls_evidence::{Actor, StreamName};

use crate::queue::Job;
use crate::streams::clock::{Clock, Tenure};
use crate::streams::order::{Handle, LEGACY, Mark, PER_THREAD, Stream};
use crate::work::{Node, Task, Work, in_order};
use crate::{Answer, Runtime, Status};

/// What the host can wait for, or ask about.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    Device,
    Stream(Handle),
    Event(Handle),
}

impl Runtime {
    pub(crate) fn own_handle(&mut self, stream: Handle) -> Handle {
        if stream == PER_THREAD {
            self.order.stream_of_thread(self.threads.number())
        } else {
            stream
        }
    }

    fn enter(&mut self, handle: Handle) -> Answer<Stream> {
        if handle == LEGACY {
            self.graphs.forbid_during(|it| self.order.meets_legacy(it), Status::CaptureImplicit)?;
        }
        let host = self.threads.current().release();
        Ok(self.order.enter(handle, host).ok_or(Status::InvalidHandle)?)
    }

    /// `handle` may be a graph's node. An event that `is_external` takes no part in a capture.
    pub(crate) fn submit(&mut self, handle: Handle, work: Work, is_external: bool) -> Answer {
        let handle = self.own_handle(handle);
        if !is_external && self.graphs.pass_on(handle, &work) {
            return Ok(());
        }
        if !is_external
            && matches!(work, Work::Wait(event) if self.order.events.contains_key(&event))
        {
            self.graphs.forbid_during(|it| it == handle, Status::CaptureIsolation)?;
        }
        let announced = self.launch_sites.remove(&self.threads.number());
        let announced = announced.filter(|_| matches!(work, Work::Launch { .. }));
        let mut task = Task { work, site: announced.unwrap_or_else(|| self.sites.here()) };
        if self.graphs.takes(handle) {
            return self.graphs.take(handle, task);
        }
        let mut stream = self.enter(handle)?;
        let mut awaited = None;
        if let Work::Transfer(transfer) = &mut task.work {
            awaited = (transfer.actor == Actor::StagedCopy).then(|| stream.mark.done.clone());
            if self.queue.holds_up(&stream.mark.done) {
                self.stage(transfer);
            }
        }
        let is_dependent = matches!(task.work, Work::Launch { is_dependent: true, .. });
        let placed = self.place(&task, &mut stream, is_dependent);
        match &task.work {
            Work::Transfer(it) if it.is_awaited => awaited = Some(stream.mark.done.clone()),
            Work::Transfer(it) if it.actor == Actor::StagedCopy => {
                self.order.staged.join(&stream.mark.done)
            }
            _ => {}
        }
        self.order.leave(handle, stream);
        awaited.into_iter().for_each(|clock| self.wait_for(clock));
        placed
    }

    fn place(&mut self, task: &Task, stream: &mut Stream, may_start_early: bool) -> Answer {
        let mark = &mut stream.mark;
        let mut placed = Ok(());
        match &task.work {
            Work::Record(event) => drop(self.order.events.insert(*event, mark.done.clone())),
            Work::Wait(event) => {
                self.order.events.get(event).into_iter().for_each(|it| mark.wait_for(it))
            }
            Work::Graph(nodes) => placed = self.place_graph(nodes, task, stream),
            Work::Nothing => {}
            _ => {
                let moment = self.order.chains.extend(&mut stream.tenure, &mark.done);
                let at_start = may_start_early.then(|| mark.lead.clone());
                let job = Job::new(
                    task.clone(),
                    stream.name.clone(),
                    moment,
                    mark.done.clone(),
                    at_start,
                );
                let has_early_trigger = self.start(job);
                if !(may_start_early && matches!(has_early_trigger, Ok(true))) {
                    mark.settle();
                }
                mark.done.add(moment);
                if matches!(task.work, Work::Launch { .. }) {
                    return has_early_trigger.map(drop);
                }
                placed = has_early_trigger.map(drop);
            }
        }
        stream.mark.settle();
        placed
    }

    fn place_graph(&mut self, nodes: &[Node], launch: &Task, stream: &mut Stream) -> Answer {
        let mut own = Stream::new(StreamName::Graph { launched_at: launch.site.location.clone() });
        let (start, mut marks) = (stream.mark.done.clone(), vec![Mark::default(); nodes.len()]);
        for index in in_order(nodes) {
            let Node { edges, task, is_enabled, .. } = &nodes[index];
            (own.mark, own.tenure) = (Mark::default(), Tenure::default());
            own.mark.wait_for(&start);
            for edge in edges {
                let Mark { done, lead } = &marks[edge.from];
                own.mark.done.join(done);
                own.mark.lead.join(if edge.is_programmatic { lead } else { done });
            }
            let may_start_early = edges.iter().any(|it| it.is_programmatic);
            let placed =
                if *is_enabled { self.place(task, &mut own, may_start_early) } else { Ok(()) };
            self.order.chains.release(own.tenure);
            stream.mark.done.join(&own.mark.done);
            marks[index] = std::mem::take(&mut own.mark);
            placed?;
        }
        Ok(())
    }

    /// Two launches of one executable graph never overlap.
    pub(crate) fn launch_graph(&mut self, graph: Handle, stream: Handle) -> Answer {
        let launch = Work::Graph(self.graphs.nodes_of(graph)?.clone());
        let steps = match self.graphs.takes(stream) {
            true => vec![launch],
            false => vec![Work::Wait(graph), launch, Work::Record(graph)],
        };
        steps.into_iter().try_for_each(|work| self.submit(stream, work, true))
    }

    fn clock_of(&mut self, target: Target) -> Answer<Clock> {
        let handle = match target {
            Target::Device => return Ok(self.order.all.clone()),
            Target::Stream(handle) | Target::Event(handle) => self.own_handle(handle),
        };
        let is_event = matches!(target, Target::Event(_));
        let status = if is_event { Status::CapturedEvent } else { Status::CaptureUnsupported };
        self.graphs.forbid_during(|it| it == handle, status)?;
        match target {
            Target::Stream(_) => Ok(self.enter(handle)?.mark.done),
            _ => Ok(self.order.events.get(&handle).cloned().unwrap_or_default()),
        }
    }

    fn wait_for(&mut self, clock: Clock) {
        self.threads.current().clock.join(&clock);
        self.queue.awaited = Some(clock);
    }

    /// The Programming Guide's "Implicit Synchronization" has had allocations separate streams. They
    /// no longer do, but NVIDIA's own samples rely on them to outlast a copy's last bytes.
    pub(crate) fn finish_staged_copies(&mut self) {
        let staged = std::mem::take(&mut self.order.staged);
        self.wait_for(staged);
    }

    pub(crate) fn synchronize(&mut self, target: Target) -> Answer {
        self.clock_of(target).map(|clock| self.wait_for(clock))
    }

    /// Work is first called not ready, so that a program that ignores the answer learns nothing.
    pub(crate) fn query(&mut self, target: Target) -> Answer {
        let clock = self.clock_of(target)?;
        let (is_held_up, thread) = (self.queue.holds_up(&clock), self.threads.current());
        let handle = match target {
            Target::Device => 0,
            Target::Stream(handle) | Target::Event(handle) => handle,
        };
        let was_put_off =
            thread.put_off.remove(&handle).is_some_and(|it| !thread.clock.includes(&it));
        if is_held_up || !was_put_off && !thread.clock.includes(&clock) {
            thread.put_off.insert(handle, clock);
            return Err(Status::NotReady.into());
        }
        self.wait_for(clock);
        Ok(())
    }
}
