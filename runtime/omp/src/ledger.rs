//! What one task and its descendants did, and which of it is concurrent.
//!
//! A task writes entries as it runs. They are settled in order, each as soon as the child that it
//! names has ended, so a producer of many tasks keeps only those that are still running.

use std::collections::{BinaryHeap, VecDeque};
use std::mem::take;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::lock;
use crate::set::{AccessSet, Judge, MANY_TAGS, Tag, UNTAGGED, Who};

/// Where a child leaves its ledger when it ends.
pub(crate) type Mailbox = Arc<Mutex<Option<Ledger>>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dependence {
    /// `out` and `inout`.
    Exclusive(usize),
    /// `in`, `mutexinoutset` or `inoutset`: tasks of one class are not ordered among themselves.
    Shared { class: u32, address: usize },
    /// `omp_all_memory`.
    All,
}

pub(crate) enum Entry {
    Accesses(AccessSet),
    /// A child with no mailbox is not monitored, but its dependences still order others.
    Spawn {
        child: Option<Mailbox>,
        dependences: Vec<Dependence>,
        is_undeferred: bool,
    },
    Wait,
    GroupStart,
    GroupEnd,
}

/// Is told of concurrent accesses that conflict.
pub(crate) trait Sink: Judge {
    /// Whether the order of the next conflicts is unknown, rather than known to be none.
    fn set_doubtful(&mut self, is_doubtful: bool);
}

/// The accesses that are concurrent with the task's next one, from the children of one task group.
#[derive(Default)]
struct Group {
    plain: AccessSet,
    /// Of children with dependences.
    tagged: AccessSet,
    tags: Vec<Tag>,
    /// Of descendants that their parents did not wait for, which `taskwait` does not either.
    escaped: AccessSet,
}

#[derive(Default)]
struct Concurrent {
    outermost: Group,
    groups: Vec<Group>,
    graph: Graph,
}

#[derive(Default)]
pub(crate) struct Ledger {
    entries: VecDeque<Entry>,
    /// What happens before the task's next access.
    done: AccessSet,
    /// Most tasks have no children.
    concurrent: Option<Box<Concurrent>>,
    /// The stacks that the task ran on, which other tasks will reuse.
    pub stacks: Vec<Range<usize>>,
}

impl Ledger {
    /// Whether nothing that the task started can still be running.
    pub(crate) fn is_quiet(&self) -> bool {
        self.entries.is_empty() && self.concurrent.is_none()
    }

    pub(crate) fn push(&mut self, entry: Entry) {
        match entry {
            Entry::Accesses(set) if set.is_empty() => {}
            Entry::Accesses(set) if self.is_quiet() => self.done.merge(set),
            Entry::Wait if self.is_quiet() => {}
            entry => self.entries.push_back(entry),
        }
    }

    /// The dependences of the child that was pushed last.
    pub(crate) fn last_spawn(&mut self) -> Option<&mut Vec<Dependence>> {
        match self.entries.back_mut()? {
            Entry::Spawn { dependences, .. } => Some(dependences),
            _ => None,
        }
    }

    /// Settles entries until one names a child that has not ended; if `forced`, that child is
    /// left out instead. Gives whether all are settled.
    pub(crate) fn settle(&mut self, sink: &mut impl Sink, forced: bool) -> bool {
        while let Some(entry) = self.entries.front() {
            let mut ended = None;
            if let Entry::Spawn { child: Some(mailbox), .. } = entry {
                ended = lock(mailbox).take_if(|child| child.settle(sink, forced));
                if ended.is_none() && !forced {
                    return false;
                }
            }
            let Some(entry) = self.entries.pop_front() else { break };
            let concurrent = self.concurrent.get_or_insert_default();
            match entry {
                Entry::Accesses(set) => {
                    concurrent.check(&set, concurrent.graph.own, sink);
                    self.done.merge(set);
                }
                Entry::Spawn { dependences, is_undeferred, .. } => {
                    let (joined, escaped) = ended.map(Ledger::into_parts).unwrap_or_default();
                    let joined =
                        concurrent.spawn(joined, escaped, &dependences, is_undeferred, sink);
                    self.done.merge(joined);
                }
                Entry::Wait => concurrent.wait(&mut self.done),
                Entry::GroupStart => concurrent.groups.push(Group::default()),
                Entry::GroupEnd => concurrent.end_group(&mut self.done),
            }
            if concurrent.is_empty() {
                self.concurrent = None;
            }
        }
        true
    }

    /// Of a settled task that has ended: what happens before its end, and what does not.
    fn into_parts(mut self) -> (AccessSet, AccessSet) {
        let mut escaped = AccessSet::default();
        if let Some(concurrent) = self.concurrent {
            for mut group in concurrent.groups.into_iter().chain([concurrent.outermost]) {
                group.join_children(&mut escaped);
                escaped.merge(group.escaped);
            }
        }
        for stack in &self.stacks {
            self.done.erase(stack);
            escaped.erase(stack);
        }
        (self.done, escaped)
    }

    /// All accesses, at a barrier.
    pub(crate) fn into_set(mut self, sink: &mut impl Sink) -> AccessSet {
        self.settle(sink, true);
        let (mut joined, escaped) = self.into_parts();
        joined.merge(escaped);
        joined
    }
}

impl Group {
    fn join_children(&mut self, into: &mut AccessSet) {
        into.merge(take(&mut self.plain));
        into.merge(take(&mut self.tagged).relabelled(|who| who.tag = UNTAGGED));
    }
}

impl Concurrent {
    fn all_groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().chain([&self.outermost])
    }

    fn is_empty(&self) -> bool {
        let Group { plain, tags, escaped, .. } = &self.outermost;
        self.groups.is_empty() && plain.is_empty() && tags.is_empty() && escaped.is_empty()
    }

    /// Intersects `set`, which comes after `node` and all its predecessors, with all else.
    fn check(&self, set: &AccessSet, node: Tag, sink: &mut impl Sink) {
        let mut ancestors = Ancestors::of(&self.graph.predecessors, node);
        for group in self.all_groups() {
            set.intersect(&group.plain, sink);
            set.intersect(&group.escaped, sink);
            set.intersect(&group.tagged, &mut Unordered { ancestors: &mut ancestors, sink });
        }
    }

    /// Gives the child's accesses back if they precede whatever the parent does next.
    fn spawn(
        &mut self,
        joined: AccessSet,
        escaped: AccessSet,
        dependences: &[Dependence],
        is_undeferred: bool,
        sink: &mut impl Sink,
    ) -> AccessSet {
        let node =
            if dependences.is_empty() { self.graph.own } else { self.graph.add(dependences) };
        self.check(&joined, node, sink);
        self.check(&escaped, node, sink);
        let group = self.groups.last_mut().unwrap_or(&mut self.outermost);
        group.escaped.merge(escaped);
        if !dependences.is_empty() {
            group.tags.push(node);
        }
        if is_undeferred {
            self.graph.own = node;
            return joined;
        }
        if dependences.is_empty() {
            group.plain.merge(joined);
        } else {
            let mut ancestors = Ancestors::of(&self.graph.predecessors, node);
            group.tagged.merge_tagged(joined, node, |tag| tag != node && ancestors.contains(tag));
        }
        AccessSet::default()
    }

    fn wait(&mut self, done: &mut AccessSet) {
        for group in self.groups.iter_mut().chain([&mut self.outermost]) {
            group.join_children(done);
            group.tags.clear();
        }
        self.graph = Graph::default();
    }

    fn end_group(&mut self, done: &mut AccessSet) {
        let Some(mut group) = self.groups.pop() else { return };
        group.join_children(done);
        done.merge(group.escaped);
        if !group.tags.is_empty() {
            // The tasks outside the group that these depended on have ended too.
            self.graph.own = self.graph.node(group.tags);
        }
    }
}

/// The order that `depend` gives to the children. Nodes count from 1, each after its predecessors.
#[derive(Default)]
struct Graph {
    predecessors: Vec<Vec<Tag>>,
    /// What the parent has waited for.
    own: Tag,
    items: FxHashMap<usize, Item>,
    /// The last task that depended on all memory.
    fence: Tag,
}

/// The last two runs of tasks that named a list item.
#[derive(Default)]
struct Item {
    class: Option<u32>,
    last: Vec<Tag>,
    before: Vec<Tag>,
}

impl Graph {
    fn node(&mut self, mut predecessors: Vec<Tag>) -> Tag {
        predecessors.push(self.own);
        self.predecessors.push(predecessors);
        self.predecessors.len() as Tag
    }

    fn add(&mut self, dependences: &[Dependence]) -> Tag {
        let node = self.predecessors.len() as Tag + 1;
        let mut predecessors = vec![self.fence];
        for dependence in dependences {
            let (class, address) = match *dependence {
                Dependence::Exclusive(address) => (None, address),
                Dependence::Shared { class, address } => (Some(class), address),
                Dependence::All => {
                    predecessors.extend(self.items.drain().flat_map(|(_, item)| item.last));
                    self.fence = node;
                    continue;
                }
            };
            let item = self.items.entry(address).or_default();
            if class.is_none() || class != item.class {
                (item.before, item.class) = (take(&mut item.last), class);
            }
            item.last.push(node);
            predecessors.extend(&item.before);
        }
        self.node(predecessors)
    }
}

/// A node and its predecessors, explored only as far back as the questions go.
struct Ancestors<'a> {
    predecessors: &'a [Vec<Tag>],
    start: Option<Tag>,
    seen: FxHashSet<Tag>,
    frontier: BinaryHeap<Tag>,
}

impl<'a> Ancestors<'a> {
    fn of(predecessors: &'a [Vec<Tag>], node: Tag) -> Self {
        Self {
            predecessors,
            start: Some(node),
            seen: FxHashSet::default(),
            frontier: BinaryHeap::new(),
        }
    }

    fn contains(&mut self, tag: Tag) -> bool {
        if let Some(start) = self.start.take() {
            self.seen.insert(start);
            self.frontier.push(start);
        }
        while !self.seen.contains(&tag) && self.frontier.peek().is_some_and(|&node| node > tag) {
            let node = self.frontier.pop().unwrap_or(1);
            let earlier = self.predecessors[node as usize - 1].iter();
            self.frontier.extend(earlier.filter(|&&earlier| self.seen.insert(earlier)));
        }
        self.seen.contains(&tag)
    }
}

/// Passes on the conflicts with tasks that are not among the ancestors.
struct Unordered<'a, 'b, S> {
    ancestors: &'a mut Ancestors<'b>,
    sink: &'a mut S,
}

impl<S: Sink> Judge for Unordered<'_, '_, S> {
    fn is_of_interest(&mut self, later: &Who, earlier: &Who) -> bool {
        !self.ancestors.contains(earlier.tag) && self.sink.is_of_interest(later, earlier)
    }

    fn conflict(&mut self, later: &Who, earlier: &Who, born: u32, address: usize) -> bool {
        self.sink.set_doubtful(earlier.tag == MANY_TAGS);
        let is_settled = self.sink.conflict(later, earlier, born, address);
        self.sink.set_doubtful(false);
        is_settled
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::set::tests::set_of;

    #[derive(Default)]
    struct Races(Vec<(u32, u32)>);

    impl Judge for Races {
        fn is_of_interest(&mut self, _: &Who, _: &Who) -> bool {
            true
        }

        fn conflict(&mut self, later: &Who, earlier: &Who, _: u32, _: usize) -> bool {
            self.0.push((earlier.site, later.site));
            true
        }
    }

    impl Sink for Races {
        fn set_doubtful(&mut self, _: bool) {}
    }

    /// Every site writes the same word.
    fn write(site: u32) -> Entry {
        Entry::Accesses(set_of(&[(Who { site, is_write: true, ..Who::default() }, 64..68)]))
    }

    fn ledger(entries: Vec<Entry>) -> Ledger {
        let mut ledger = Ledger::default();
        entries.into_iter().for_each(|entry| ledger.push(entry));
        ledger
    }

    fn task(dependences: &[Dependence], entries: Vec<Entry>) -> Entry {
        let child = Some(Arc::new(Mutex::new(Some(ledger(entries)))));
        Entry::Spawn { child, dependences: dependences.to_vec(), is_undeferred: false }
    }

    fn races(entries: Vec<Entry>) -> Vec<(u32, u32)> {
        let mut races = Races::default();
        ledger(entries).into_set(&mut races);
        races.0.sort();
        races.0
    }

    #[test]
    fn taskwait_joins_children_and_a_group_joins_all_descendants() {
        let family = || task(&[], vec![write(2), task(&[], vec![write(3)])]);
        assert_eq!(races(vec![write(1), family(), write(4)]), [(2, 4), (3, 4)]);
        assert_eq!(races(vec![write(1), family(), Entry::Wait, write(4)]), [(3, 4)]);
        assert_eq!(races(vec![Entry::GroupStart, family(), Entry::GroupEnd, write(4)]), []);
        assert_eq!(
            races(vec![family(), Entry::GroupStart, Entry::GroupEnd, write(4)]),
            [(2, 4), (3, 4)]
        );
    }

    #[test]
    fn dependences_order_transitively_and_readers_not_at_all() {
        let (out, read) =
            (Dependence::Exclusive, |address| Dependence::Shared { class: 1, address });
        let entries = vec![
            task(&[out(8)], vec![write(1)]),
            task(&[read(8), out(16)], Vec::new()),
            task(&[read(16)], vec![write(2)]),
            task(&[read(16)], vec![write(3)]),
            Entry::Spawn { child: None, dependences: vec![out(16)], is_undeferred: true },
            write(4),
        ];
        assert_eq!(races(entries), [(2, 3)]);
    }
}
