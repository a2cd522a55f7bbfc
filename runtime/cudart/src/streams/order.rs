//! Streams and events: what each has been made to wait for.

use std::collections::VecDeque;
use std::sync::Arc;

use ldls_evidence::{Location, StreamName};
use rustc_hash::FxHashMap;

use super::clock::{Chains, Clock, Moment, Tenure};

/// The program's name for a stream, an event, a graph or a node.
pub(crate) type Handle = usize;

pub(crate) const LEGACY: Handle = 1;
pub(crate) const PER_THREAD: Handle = 2;
const MOST_NEWS: usize = 256;

/// A point in a stream or a graph.
#[derive(Clone, Default)]
pub(crate) struct Mark {
    /// What is complete there.
    pub done: Clock,
    /// What is complete when a dependent launch may start there.
    pub lead: Clock,
}

impl Mark {
    pub fn wait_for(&mut self, clock: &Clock) {
        self.done.join(clock);
        self.lead.join(clock);
    }

    /// No launch overlaps what came before.
    pub fn settle(&mut self) {
        self.lead.clone_from(&self.done);
    }
}

#[derive(Clone)]
pub(crate) struct Stream {
    pub name: Arc<StreamName>,
    pub mark: Mark,
    pub tenure: Tenure,
}

impl Stream {
    pub fn new(name: StreamName) -> Self {
        Self { name: Arc::new(name), mark: Mark::default(), tenure: Tenure::default() }
    }

    fn meets_legacy(&self) -> bool {
        matches!(
            *self.name,
            StreamName::PerThread(_) | StreamName::Created { is_blocking: true, .. }
        )
    }
}

pub(crate) struct Order {
    pub chains: Chains,
    streams: FxHashMap<Handle, Stream>,
    /// As they were last recorded.
    pub events: FxHashMap<Handle, Clock>,
    /// Of all streams that the legacy one waits for, destroyed ones too.
    blocking: Clock,
    pub all: Clock,
    /// The copies from pageable memory that have returned early.
    pub staged: Clock,
    /// What the latest kernels that polled have learnt, which all that follows them knows too.
    news: VecDeque<(Moment, Clock)>,
    created: u32,
}

impl Default for Order {
    fn default() -> Self {
        let (chains, events, blocking, all, staged, news) = Default::default();
        let streams = FxHashMap::from_iter([(LEGACY, Stream::new(StreamName::Legacy))]);
        Self { chains, streams, events, blocking, all, staged, news, created: 0 }
    }
}

impl Order {
    pub fn create(&mut self, handle: Handle, is_blocking: bool, made_at: Location) {
        self.created += 1;
        let name = StreamName::Created { number: self.created, is_blocking, made_at };
        self.streams.insert(handle, Stream::new(name));
    }

    /// Its handle is odd, unlike any of the program's.
    pub fn stream_of_thread(&mut self, thread: u32) -> Handle {
        let handle = 2 * thread as Handle + 3;
        self.streams.entry(handle).or_insert_with(|| Stream::new(StreamName::PerThread(thread)));
        handle
    }

    pub fn meets_legacy(&self, handle: Handle) -> bool {
        self.streams.get(&handle).is_some_and(Stream::meets_legacy)
    }

    pub fn forget(&mut self, handle: Handle) {
        self.events.remove(&handle);
        self.streams.remove(&handle).into_iter().for_each(|it| self.chains.release(it.tenure));
    }

    pub fn note_news(&mut self, moment: Moment, news: Clock) {
        if self.news.len() == MOST_NEWS {
            self.news.pop_front();
        }
        self.news.push_back((moment, news));
    }

    pub fn add_news(&self, clock: &mut Clock) {
        for (moment, news) in &self.news {
            if clock.has(*moment) {
                clock.join(news);
            }
        }
    }

    /// The stream as the next operation finds it, which a thread that knows `host` submits.
    pub fn enter(&self, handle: Handle, host: &Clock) -> Option<Stream> {
        let mut stream = self.streams.get(&handle)?.clone();
        stream.mark.wait_for(host);
        if handle == LEGACY {
            stream.mark.wait_for(&self.blocking);
        } else if stream.meets_legacy() {
            stream.mark.wait_for(&self.streams[&LEGACY].mark.done);
        }
        self.add_news(&mut stream.mark.done);
        Some(stream)
    }

    pub fn leave(&mut self, handle: Handle, stream: Stream) {
        self.all.join(&stream.mark.done);
        if stream.meets_legacy() {
            self.blocking.join(&stream.mark.done);
        }
        self.streams.insert(handle, stream);
    }
}
