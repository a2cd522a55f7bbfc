//! What a program can put in a stream, or in a node of a graph.

use std::sync::Arc;

use ldls_device::{Buffer, Launch};

use crate::modules::Loaded;
use crate::streams::order::Handle;
use crate::streams::sites::Site;
use crate::transfer::Transfer;

#[derive(Clone, Copy)]
pub(crate) struct Callback {
    pub function: unsafe extern "C" fn(usize),
    pub data: usize,
}

#[derive(Clone)]
pub(crate) enum Work {
    Launch {
        module: Arc<Loaded>,
        launch: Box<Launch>,
        is_dependent: bool,
    },
    Transfer(Transfer),
    Call(Callback),
    Allocate(Buffer),
    Free(Buffer),
    /// Of an event.
    Record(Handle),
    Wait(Handle),
    Graph(Arc<Vec<Node>>),
    Nothing,
}

#[derive(Clone)]
pub(crate) struct Task {
    pub work: Work,
    pub site: Arc<Site>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Edge {
    /// An index among the graph's nodes.
    pub from: usize,
    /// The node is a launch that may start before that one has ended.
    pub is_programmatic: bool,
}

#[derive(Clone)]
pub(crate) struct Node {
    pub handle: Handle,
    /// The node that it is a copy of.
    pub original: Handle,
    pub edges: Vec<Edge>,
    pub task: Task,
    pub is_enabled: bool,
}

/// The indices of the nodes, each after those that it depends on. A cycle's nodes are left out.
pub(crate) fn in_order(nodes: &[Node]) -> Vec<usize> {
    let mut dependants = vec![Vec::new(); nodes.len()];
    for (index, node) in nodes.iter().enumerate() {
        node.edges.iter().for_each(|edge| dependants[edge.from].push(index));
    }
    let mut waits = Vec::from_iter(nodes.iter().map(|it| it.edges.len()));
    let mut order = Vec::from_iter((0..nodes.len()).filter(|&it| waits[it] == 0));
    let mut next = 0;
    while let Some(&done) = order.get(next) {
        for &dependant in &dependants[done] {
            waits[dependant] -= 1;
            order.extend((waits[dependant] == 0).then_some(dependant));
        }
        next += 1;
    }
    order
}
