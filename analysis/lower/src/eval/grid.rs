//! A kernel's launch shape, and which of its dimensions the code reads.

use super::control::Landing;
use crate::sema::Level;
use ldls_model::{Atom, Shape, Term};

pub const AXES: [&str; 3] = ["x", "y", "z"];

pub const LEVELS: [Level; 2] = [Level::Block, Level::Grid];

/// The built-in variables that hold a level's sizes and a member's coordinates.
pub fn variables_of(level: Level) -> [&'static str; 2] {
    match level {
        Level::Block => ["blockDim", "threadIdx"],
        Level::Grid => ["gridDim", "blockIdx"],
    }
}

/// Indexed by level (block, grid) and axis.
pub type PerAxis<T> = [[T; 3]; 2];

pub struct Grid {
    pub shape: Shape,
    /// Where a `return` from the kernel lands.
    pub exit: Option<Landing>,
    pub is_known: PerAxis<bool>,
    pub is_modelled: PerAxis<bool>,
    pub is_read: PerAxis<bool>,
    /// The blocks of a cluster, on each axis.
    pub cluster: [Term; 3],
    pub uses_cluster: bool,
}

impl Grid {
    pub fn sizes(&self, level: Level) -> &[Term; 3] {
        if level == Level::Block { &self.shape.block } else { &self.shape.grid }
    }

    pub fn coordinates(&self, level: Level) -> &[Term; 3] {
        if level == Level::Block { &self.shape.thread_index } else { &self.shape.block_index }
    }

    pub fn rank(&self, level: Level) -> Term {
        let ([x, y, z], [width, height, _]) = (self.coordinates(level), self.sizes(level));
        x + width * (y + height * z)
    }

    pub fn thread_rank(&self) -> Term {
        self.rank(Level::Block)
    }

    pub fn size(&self, level: Level) -> Term {
        self.sizes(level).iter().fold(Term::int(1), |product, size| product * size)
    }

    pub fn extent_of(&self, coordinate: &Atom) -> Option<Term> {
        let mut axes = LEVELS
            .into_iter()
            .flat_map(|level| self.coordinates(level).iter().zip(self.sizes(level)));
        axes.find(|(own, _)| own.as_atom() == Some(coordinate)).map(|(_, size)| size.clone())
    }

    /// The unknown dimensions that the next pass must model.
    pub fn dimensions_needed(&self, may_only_grow: bool) -> PerAxis<bool> {
        std::array::from_fn(|level| {
            std::array::from_fn(|axis| match self.is_known[level][axis] {
                true => self.is_modelled[level][axis],
                false => {
                    self.is_read[level][axis] || (may_only_grow && self.is_modelled[level][axis])
                }
            })
        })
    }
}
