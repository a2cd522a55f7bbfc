//! Which threads of a block may execute a point, as far as their index alone decides it.

use crate::logic::Assignment;
use crate::parallel::WARP_SIZE;
use ldls_model::{Atom, Atoms, Cond, Model, Point, Shape, Term};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

/// Ranks in the block.
pub type Crew = Rc<BTreeSet<i128>>;

pub struct Roster<'m> {
    pub shape: &'m Shape,
    /// With an unknown block size, the most that there can be.
    pub count: i128,
    /// A rank tells the index. If not, every guard is taken to let all threads through.
    pub is_listed: bool,
    known: RefCell<FxHashMap<Cond, Crew>>,
}

impl<'m> Roster<'m> {
    pub fn new(model: &'m Model) -> Option<Self> {
        let shape = model.shape.as_ref()?;
        let [x, y, z] = shape.block.each_ref().map(Term::as_int);
        let is_listed = y.zip(z).is_some_and(|(y, z)| x.is_some() || y * z == 1);
        let count = shape.block.iter().map(|size| size.range().hi).product::<i128>().min(1024);
        Some(Roster { shape, count, is_listed, known: RefCell::default() })
    }

    pub fn size(&self) -> Term {
        self.shape.block.iter().fold(Term::int(1), |product, size| product * size)
    }

    fn axes(&self) -> impl Iterator<Item = &Atom> {
        self.shape.thread_index.iter().filter_map(Term::as_atom)
    }

    pub fn depends_on_thread(&self, condition: &Cond) -> bool {
        self.axes().any(|axis| condition.mentions(axis))
    }

    /// The part of the guard that the thread's index decides.
    pub fn role(&self, point: &Point) -> Cond {
        let is_decided = |conjunct: &&Cond| {
            let atoms = Atoms::of_cond(conjunct);
            atoms.iter().all(|atom| atom.symbol().is_none() || self.axes().any(|axis| axis == atom))
        };
        Cond::all(point.guard.conjuncts().iter().filter(is_decided).cloned())
    }

    pub fn rank(&self, [x, y, z]: &[Term; 3]) -> Term {
        x + &self.shape.block[0] * (y + &self.shape.block[1] * z)
    }

    pub fn warp(&self, index: &[Term; 3]) -> Term {
        self.rank(index).floor_div(&Term::int(WARP_SIZE))
    }

    pub fn index(&self, rank: &Term) -> [Term; 3] {
        let [width, height, depth] = &self.shape.block;
        if (height * depth).as_int() == Some(1) {
            return [rank.clone(), Term::zero(), Term::zero()];
        }
        let row = rank.floor_div(width);
        [rank.floor_mod(width), row.floor_mod(height), row.floor_div(height)]
    }

    pub fn values_at(&self, rank: i128) -> Assignment {
        let mut values = Assignment::default();
        for (own, value) in self.shape.thread_index.iter().zip(self.index(&Term::int(rank))) {
            own.as_atom().zip(value.as_int()).inspect(|(axis, value)| values.set(axis, *value));
        }
        values
    }

    pub fn crew(&self, role: &Cond) -> Crew {
        let list = || {
            let is_in = |rank: &i128| {
                role.is_true() || !self.is_listed || self.values_at(*rank).holds(role)
            };
            Rc::new((0..self.count).filter(is_in).collect())
        };
        self.known.borrow_mut().entry(role.clone()).or_insert_with(list).clone()
    }

    pub fn crew_at(&self, point: &Point) -> Crew {
        self.crew(&self.role(point))
    }
}
