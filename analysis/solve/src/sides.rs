//! Two threads in one query. The model is the program of one symbolic thread; a [`Side`] renames
//! its variables to those of another.

use ldls_model::{
    Atom, AtomKind, Atoms, Cond, Frame, Model, Point, Role, Substitution, Symbol, Term,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::rc::Rc;

/// A renaming. Cloning shares what it has already computed.
#[derive(Clone, Default)]
pub struct Side(Rc<RefCell<Substitution>>);

impl Side {
    pub fn new(pairs: impl IntoIterator<Item = (Atom, Term)>) -> Side {
        Side(Rc::new(RefCell::new(Substitution::new(pairs))))
    }

    pub fn term(&self, term: &Term) -> Term {
        self.0.borrow_mut().term(term)
    }

    pub fn terms(&self, terms: &[Term]) -> Vec<Term> {
        self.0.borrow_mut().terms(terms)
    }

    pub fn cond(&self, condition: &Cond) -> Cond {
        self.0.borrow_mut().cond(condition)
    }

    /// The variables of `frames`, as this side has them.
    pub fn instance(&self, frames: &[Frame]) -> Vec<Term> {
        frames
            .iter()
            .flat_map(Frame::variables)
            .map(|variable| self.term(&variable.term()))
            .collect()
    }

    pub fn agrees_with(&self, other: &Side, frames: &[Frame]) -> Cond {
        Cond::all_equal(&self.instance(frames), &other.instance(frames))
    }
}

/// A fact, and the unknowns in it that can tie it to a query.
type Fact = (Cond, Vec<Atom>);

pub struct Sides {
    /// Each frame variable, with the index of its frame.
    depths: FxHashMap<Atom, usize>,
    /// Turns the counters of the host's loops into the plain unknowns that they are here.
    pub host_loops: Side,
    renamings: FxHashMap<(usize, u64), Side>,
    facts: FxHashMap<Cond, Rc<[Fact]>>,
}

impl Sides {
    pub fn new(model: &Model) -> Sides {
        let points = model
            .accesses
            .iter()
            .map(|access| &access.point)
            .chain(model.syncs.iter().map(|sync| &sync.point));
        let variables = points.flat_map(|point: &Point| {
            point.frames.iter().enumerate().flat_map(|(depth, frame)| {
                frame.variables().iter().map(move |v| (v.clone(), depth))
            })
        });
        let depths: FxHashMap<Atom, usize> = variables.collect();
        let mut atoms = Atoms::default();
        model.accesses.iter().take(1).for_each(|it| atoms.add_cond(&it.point.facts));
        model.accesses.iter().for_each(|it| atoms.add_term(&it.offset));
        let outer =
            atoms.iter().filter(|it| it.role() == Some(Role::Counter) && !depths.contains_key(*it));
        let fixed = outer.filter_map(|atom| {
            let symbol = atom.symbol()?;
            Some((
                atom.clone(),
                Atom::variable(Symbol {
                    id: !symbol.id,
                    role: Role::Opaque,
                    ..Symbol::clone(symbol)
                })
                .term(),
            ))
        });
        Sides {
            host_loops: Side::new(fixed),
            depths,
            renamings: FxHashMap::default(),
            facts: FxHashMap::default(),
        }
    }

    /// The `copy`-th other thread, which shares the frames before `depth` with the first.
    pub fn other(&mut self, depth: usize, copy: u64) -> Side {
        let renamed = |variable: &Atom| {
            let symbol = variable.symbol()?;
            let id = symbol.id.wrapping_add(copy.wrapping_mul(0x9e37_79b9_7f4a_7c15));
            Some((variable.clone(), Atom::variable(Symbol { id, ..Symbol::clone(symbol) }).term()))
        };
        let inner = self.depths.iter().filter(|entry| *entry.1 >= depth).map(|entry| entry.0);
        self.renamings
            .entry((depth, copy))
            .or_insert_with(|| Side::new(inner.filter_map(renamed)))
            .clone()
    }

    /// Whether the value can differ within the region. A loop on the host does not make it.
    pub fn varies(&self, atom: &Atom) -> bool {
        atom.varies()
            && Atoms::of_term(&atom.term()).iter().any(|inner| self.depths.contains_key(inner))
    }

    /// The facts that bear on `query`. A fact about an opaque value that the query does not use
    /// says nothing about it, and would only cost time.
    pub fn relevant(&mut self, facts: &Cond, query: &Cond) -> Cond {
        let depths = &self.depths;
        let describe = |fact: &Cond| {
            let atoms = Atoms::of_cond(fact);
            let is_opaque = |atom: &&Atom| atom.role() == Some(Role::Opaque);
            // What the host's values are functions of would link every one of them to the rest.
            let mut arguments = Atoms::default();
            for atom in atoms.iter() {
                if let AtomKind::Symbol(_, args) = atom.kind() {
                    args.iter().for_each(|arg| arguments.add_term(arg));
                }
            }
            let keys = atoms.iter().filter(|atom| {
                let is_key =
                    if fact.has(Role::Opaque) { is_opaque(atom) } else { atom.symbol().is_some() };
                is_key
                    && (!arguments.contains(atom)
                        || atom.has(Role::Thread)
                        || depths.contains_key(*atom))
            });
            let is_launch = atoms
                .iter()
                .any(|atom| matches!(atom.role(), Some(Role::GroupSize | Role::GroupCount)))
                && !fact.has(Role::Thread);
            (
                fact.clone(),
                if is_launch {
                    atoms.iter().filter(|atom| atom.symbol().is_some()).cloned().collect()
                } else {
                    keys.cloned().collect()
                },
            )
        };
        let described = self
            .facts
            .entry(facts.clone())
            .or_insert_with(|| facts.conjuncts().iter().map(describe).collect())
            .clone();
        let mut used = Atoms::of_cond(query);
        let mut taken: FxHashSet<usize> = FxHashSet::default();
        loop {
            let bears = |(index, (_, keys)): &(usize, &Fact)| {
                !taken.contains(index)
                    && (keys.is_empty() || keys.iter().any(|key| used.contains(key)))
            };
            let new: Vec<(usize, &Fact)> = described.iter().enumerate().filter(bears).collect();
            if new.is_empty() {
                return Cond::all(taken.into_iter().map(|index| described[index].0.clone()));
            }
            for (index, (fact, _)) in new {
                taken.insert(index);
                used.add_cond(fact);
            }
        }
    }
}
