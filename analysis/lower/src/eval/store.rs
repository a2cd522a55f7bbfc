//! Objects and their known contents, with a journal so that a trial run can be undone.

use crate::sema::{Kind, Type};
use ldls_model::{Assumption, Cond, Term};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Local,
    /// Static and global variables, and `__shared__` ones.
    Static,
    ThreadLocal,
    /// Allocated by the code that was executed.
    Heap,
    /// What a pointer of unknown origin points to.
    Pointee,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cell {
    pub size: u64,
    pub value: Term,
    pub ty: Type,
}

/// Contents that are not known: a function of the address, and of `args`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    pub id: u64,
    pub args: Vec<Term>,
    /// The contents come from outside the program, so any value can occur.
    pub is_input: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    pub cells: BTreeMap<i64, Cell>,
    /// The last store at an address that is not constant: its rows and offset, and its guard.
    pub recent: Option<(Vec<Term>, Cond, Cell)>,
    /// What is under the cells. `None` is uninitialised.
    pub version: Option<Version>,
    /// Pointers that were stored here and that no cell holds any more.
    pub escaped: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allocation {
    pub name: Name,
    /// The symbol of its base address.
    pub identity: u64,
    pub storage: Storage,
    pub ty: Option<Type>,
    /// The type that it was seen to be made with, and so no subclass.
    pub class: Option<Type>,
    pub declared: Span,
    /// How many frames of the region enclose it.
    pub depth: usize,
    /// The guard when it was created. Stores are predicated on the rest.
    pub guard: Cond,
    /// What must be assumed for it to be distinct from other objects.
    pub assumption: Option<Assumption>,
    /// The object whose pointer leads here.
    pub holder: Option<Slot>,
    /// Its type, or that of the value that leads to it, is not known: accesses may not be what they seem.
    pub is_guessed: bool,
    /// It stands for a name that nothing declares.
    pub is_undeclared: bool,
    /// It was created by a run that has been undone.
    pub is_discarded: bool,
    /// The literal that a static variable is initialised with.
    pub initial: Option<i128>,
    pub contents: Arc<Contents>,
    journaled_at: u32,
}

impl Allocation {
    pub fn typed(self, ty: &Type) -> Allocation {
        Allocation { ty: Some(ty.clone()), is_guessed: matches!(ty.kind, Kind::Foreign(_)), ..self }
    }

    pub fn new(name: Name, identity: u64, storage: Storage, declared: Span) -> Allocation {
        Allocation {
            name,
            identity,
            storage,
            ty: None,
            class: None,
            declared,
            depth: 0,
            guard: Cond::always(),
            assumption: None,
            holder: None,
            is_guessed: false,
            is_undeclared: false,
            is_discarded: false,
            initial: None,
            contents: Arc::default(),
            journaled_at: 0,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Checkpoint {
    entries: usize,
    objects: u32,
    outer: u32,
}

#[derive(Default)]
pub struct Store {
    objects: Vec<Allocation>,
    by_identity: FxHashMap<u64, Slot>,
    journal: Vec<(Slot, Arc<Contents>, u32)>,
    /// The innermost open checkpoint, or 0.
    serial: u32,
    serials: u32,
    /// What the unknown pointers in each object lead to, by their offset in its struct.
    held: BTreeMap<(Slot, Option<u64>), Slot>,
    /// The variables whose address was given to code that is not seen.
    pub escaped: BTreeSet<Slot>,
}

impl std::ops::Index<Slot> for Store {
    type Output = Allocation;
    fn index(&self, slot: Slot) -> &Allocation {
        &self.objects[slot.0 as usize]
    }
}

impl std::ops::IndexMut<Slot> for Store {
    fn index_mut(&mut self, slot: Slot) -> &mut Allocation {
        &mut self.objects[slot.0 as usize]
    }
}

impl Store {
    pub fn add(&mut self, mut object: Allocation) -> Slot {
        let slot = Slot(self.objects.len() as u32);
        object.journaled_at = self.serial;
        self.objects.push(object);
        self.register(slot);
        slot
    }

    /// Identities are reused between regions; the latest registration wins.
    pub fn register(&mut self, slot: Slot) {
        self.by_identity.insert(self[slot].identity, slot);
    }

    /// Makes the present contents those that the object had before every open checkpoint.
    pub fn backdate(&mut self, slot: Slot) {
        self[slot].journaled_at = 0;
    }

    /// Keeps edits to the object out of the innermost checkpoint, until it is backdated.
    pub fn exempt(&mut self, slot: Slot) {
        self[slot].journaled_at = self.serial;
    }

    pub fn find(&self, identity: u64) -> Option<Slot> {
        self.by_identity.get(&identity).copied()
    }

    pub fn edit(&mut self, slot: Slot) -> &mut Contents {
        let object = &mut self.objects[slot.0 as usize];
        if self.serial != 0 && object.journaled_at != self.serial {
            self.journal.push((slot, object.contents.clone(), object.journaled_at));
            object.journaled_at = self.serial;
        }
        Arc::make_mut(&mut object.contents)
    }

    pub fn checkpoint(&mut self) -> Checkpoint {
        let objects = self.objects.len() as u32;
        let checkpoint = Checkpoint { entries: self.journal.len(), objects, outer: self.serial };
        self.serials += 1;
        self.serial = self.serials;
        checkpoint
    }

    pub fn predates(&self, slot: Slot, checkpoint: Checkpoint) -> bool {
        slot.0 < checkpoint.objects
            || match self[slot].storage {
                Storage::Local | Storage::Heap => false,
                Storage::Static | Storage::ThreadLocal => true,
                Storage::Pointee => {
                    self[slot].holder.is_some_and(|holder| self.predates(holder, checkpoint))
                }
            }
    }

    /// The objects edited since `checkpoint` that outlive it, with the contents that they had.
    pub fn changes(&self, checkpoint: Checkpoint) -> BTreeMap<Slot, Arc<Contents>> {
        let entries = self.journal[checkpoint.entries..].iter().rev();
        let lasting = entries.filter(|entry| self.predates(entry.0, checkpoint));
        lasting.map(|entry| (entry.0, entry.1.clone())).collect()
    }

    pub fn roll_back(&mut self, checkpoint: Checkpoint) {
        for slot in (checkpoint.objects..self.objects.len() as u32).map(Slot) {
            self[slot].is_discarded = !self.predates(slot, checkpoint);
        }
        for (slot, contents, journaled_at) in self.journal.drain(checkpoint.entries..).rev() {
            let object = &mut self.objects[slot.0 as usize];
            object.contents = contents;
            object.journaled_at = journaled_at;
        }
        self.serial = checkpoint.outer;
    }

    pub fn commit(&mut self, checkpoint: Checkpoint) {
        self.serial = checkpoint.outer;
        if self.serial == 0 {
            self.journal.clear();
        }
    }

    pub fn hold(&mut self, holder: Slot, field: Option<u64>, held: Slot) {
        self[held].holder = Some(holder);
        self.held.insert((holder, field), held);
    }

    pub fn held_by(&self, holder: Slot) -> impl Iterator<Item = (Option<u64>, Slot)> {
        self.held.range((holder, None)..=(holder, Some(u64::MAX))).map(|(key, held)| (key.1, *held))
    }

    /// The object as another store can take it, with nothing that tells where it was made.
    pub fn detached(&self, slot: Slot) -> Allocation {
        Allocation {
            declared: Span::default(),
            holder: None,
            is_discarded: false,
            journaled_at: 0,
            ..self[slot].clone()
        }
    }
}
