//! Graphs, built node by node or by capturing streams. CUDA C++ Programming Guide, "CUDA Graphs".
//!
//! An executable graph is a copy. A node takes its work as a stream would, by its handle.

use std::io::Write;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::streams::order::Handle;
use crate::work::{Edge, Node, Task, Work, in_order};
use crate::{Answer, Status};

/// The nodes that the next one of a capturing stream depends on, or that an event stands for.
#[derive(Clone)]
struct Capture {
    graph: Handle,
    last: Vec<Edge>,
}

#[derive(Default)]
pub(crate) struct Graphs {
    graphs: FxHashMap<Handle, Arc<Vec<Node>>>,
    /// The graph of each node, and its index there.
    nodes: FxHashMap<Handle, (Handle, usize)>,
    /// By stream or event.
    captures: FxHashMap<Handle, Capture>,
    /// Graphs whose capture met a call that it does not allow.
    spoilt: FxHashSet<Handle>,
    handles: Handle,
}

impl Graphs {
    /// No stream's handle is so high.
    fn new_handle(&mut self) -> Handle {
        self.handles += 1;
        1 << 60 | self.handles
    }

    pub fn create(&mut self) -> Handle {
        let handle = self.new_handle();
        self.graphs.insert(handle, Arc::default());
        handle
    }

    pub fn nodes_of(&self, graph: Handle) -> Answer<&Arc<Vec<Node>>> {
        Ok(self.graphs.get(&graph).ok_or(Status::InvalidValue)?)
    }

    fn nodes_mut(&mut self, graph: Handle) -> Answer<&mut Vec<Node>> {
        Ok(Arc::make_mut(self.graphs.get_mut(&graph).ok_or(Status::InvalidValue)?))
    }

    pub fn node_mut(&mut self, node: Handle) -> Answer<&mut Node> {
        let (graph, index) = *self.nodes.get(&node).ok_or(Status::InvalidValue)?;
        Ok(&mut self.nodes_mut(graph)?[index])
    }

    pub fn forget(&mut self, handle: Handle) {
        self.captures.remove(&handle);
        for node in self.graphs.remove(&handle).unwrap_or_default().iter() {
            self.nodes.remove(&node.handle);
        }
    }

    fn push(&mut self, graph: Handle, node: Node) -> Answer<(Handle, usize)> {
        let handle = self.new_handle();
        let nodes = self.nodes_mut(graph)?;
        let index = nodes.len();
        nodes.push(Node { handle, ..node });
        self.nodes.insert(handle, (graph, index));
        Ok((handle, index))
    }

    pub fn add(&mut self, graph: Handle, edges: Vec<Edge>, task: Task) -> Answer<(Handle, usize)> {
        self.push(graph, Node { handle: 0, original: 0, edges, task, is_enabled: true })
    }

    pub fn connect(&mut self, from: Handle, to: Handle, is_programmatic: bool) -> Answer {
        let [from, target] = [from, to].map(|it| self.nodes.get(&it).copied());
        let (from, _) = from.zip(target).filter(|(a, b)| a.0 == b.0).ok_or(Status::InvalidValue)?;
        let edges = &mut self.node_mut(to)?.edges;
        if edges.iter().any(|it| (it.from, it.is_programmatic) == (from.1, is_programmatic)) {
            return Err(Status::InvalidValue.into());
        }
        edges.push(Edge { from: from.1, is_programmatic });
        Ok(())
    }

    pub fn copy(&mut self, graph: Handle) -> Answer<Handle> {
        let nodes = self.nodes_of(graph)?.clone();
        if in_order(&nodes).len() < nodes.len() {
            return Err(Status::InvalidValue.into());
        }
        let copy = self.create();
        for node in nodes.iter() {
            self.push(copy, Node { original: node.handle, ..node.clone() })?;
        }
        Ok(copy)
    }

    pub fn counterpart(&self, copy: Handle, original: Handle) -> Answer<Handle> {
        let found = self.nodes_of(copy)?.iter().find(|it| it.original == original);
        Ok(found.ok_or(Status::InvalidValue)?.handle)
    }

    /// Gives an executable graph the work of one that has the same shape.
    pub fn update(&mut self, executable: Handle, graph: Handle) -> Answer {
        let new = self.nodes_of(graph)?.clone();
        let old = self.nodes_mut(executable)?;
        if !old.iter().map(|it| &it.edges).eq(new.iter().map(|it| &it.edges)) {
            return Err(Status::GraphUpdateFailure.into());
        }
        old.iter_mut().zip(new.iter()).for_each(|(old, new)| old.task = new.task.clone());
        Ok(())
    }

    pub fn is_capturing(&self, stream: Handle) -> bool {
        self.captures.contains_key(&stream)
    }

    pub fn is_spoilt(&self, stream: Handle) -> bool {
        self.captures.get(&stream).is_some_and(|it| self.spoilt.contains(&it.graph))
    }

    /// Fails with `status` if a stream or event that `is_met` is in a capture, which then fails too.
    pub fn forbid_during(&mut self, is_met: impl Fn(Handle) -> bool, status: Status) -> Answer {
        let met = self.captures.iter().filter(|(handle, _)| is_met(**handle));
        let graphs = Vec::from_iter(met.map(|(_, capture)| capture.graph));
        if graphs.is_empty() {
            return Ok(());
        }
        if graphs.iter().any(|it| !self.spoilt.contains(it)) {
            // A program that ignores errors would otherwise skip the graph in silence.
            let cause = "it met a call that is not allowed during one";
            let _ =
                writeln!(std::io::stderr(), "note: a capture fails, as it would on a GPU: {cause}");
        }
        self.spoilt.extend(graphs);
        Err(status.into())
    }

    /// Whether work for this handle is only noted.
    pub fn takes(&self, handle: Handle) -> bool {
        self.is_capturing(handle) || self.nodes.contains_key(&handle)
    }

    pub fn begin_capture(&mut self, stream: Handle) {
        let graph = self.create();
        self.captures.insert(stream, Capture { graph, last: Vec::new() });
    }

    pub fn end_capture(&mut self, stream: Handle) -> Answer<Handle> {
        let Capture { graph, last } = self.captures.remove(&stream).ok_or(Status::IllegalState)?;
        self.captures.retain(|_, it| it.graph != graph);
        if self.spoilt.remove(&graph) {
            return Err(Status::CaptureInvalidated.into());
        }
        let nodes = self.nodes_of(graph)?;
        let mut is_joined = vec![false; nodes.len()];
        for edge in nodes.iter().flat_map(|it| &it.edges).chain(&last) {
            is_joined[edge.from] = true;
        }
        if is_joined.contains(&false) { Err(Status::CaptureUnjoined.into()) } else { Ok(graph) }
    }

    /// Gives whether it was a fork or a join of a capture, which is no work.
    pub fn pass_on(&mut self, stream: Handle, work: &Work) -> bool {
        let (from, to) = match *work {
            Work::Record(event) => {
                self.captures.remove(&event);
                (stream, event)
            }
            Work::Wait(event) => (event, stream),
            _ => return false,
        };
        let Some(Capture { graph, last }) = self.captures.get(&from).cloned() else { return false };
        let own = &mut self.captures.entry(to).or_insert(Capture { graph, last: Vec::new() }).last;
        own.retain(|it| last.iter().all(|new| new.from != it.from));
        own.extend(last.into_iter().map(|it| Edge { is_programmatic: false, ..it }));
        true
    }

    pub fn take(&mut self, handle: Handle, task: Task) -> Answer {
        let Some(Capture { graph, mut last }) = self.captures.get(&handle).cloned() else {
            return self.node_mut(handle).map(|node| node.task = task);
        };
        let is_dependent = matches!(task.work, Work::Launch { is_dependent: true, .. });
        last.iter_mut().for_each(|edge| edge.is_programmatic &= is_dependent);
        let (_, from) = self.add(graph, last, task)?;
        let last = vec![Edge { from, is_programmatic: true }];
        self.captures.insert(handle, Capture { graph, last });
        Ok(())
    }
}
