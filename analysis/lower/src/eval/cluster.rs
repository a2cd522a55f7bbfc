//! Clusters, and pointers into the shared memory of their other blocks.
//! CUDA C++ Programming Guide, "Thread Block Clusters" and "Distributed Shared Memory".

use super::evaluator::Evaluator;
use crate::sema::Level;
use ldls_model::{Assumption, Atom, AtomKind, Atoms, Range, Role, Substitution, Term};

/// Added to an address, it says in which block's memory that lies.
fn peer(rank: Term) -> Term {
    Term::uninterpreted("peer", vec![rank], Range::new(0, 1 << 24))
}

/// Each such mark in `address`, with its rank.
fn peers(address: &Term) -> Vec<(Atom, Term)> {
    let ranked = |atom: &Atom| match atom.kind() {
        AtomKind::Symbol(_, args) if args.len() == 1 && peer(args[0].clone()) == atom.term() => {
            Some((atom.clone(), args[0].clone()))
        }
        _ => None,
    };
    Atoms::of_term(address).iter().filter_map(ranked).collect()
}

fn without_peers(address: &Term) -> Term {
    Substitution::new(peers(address).into_iter().map(|it| (it.0, Term::zero()))).term(address)
}

impl Evaluator<'_> {
    pub fn cluster_sizes(&mut self) -> Option<[Term; 3]> {
        let grid = self.spmd.grid.as_mut()?;
        grid.uses_cluster = true;
        let sizes = grid.cluster.clone();
        if sizes[0].as_int().is_none() {
            self.rely_on(Assumption::FlatClusters);
        } else if sizes[1..].iter().any(|size| size.as_int() != Some(1)) {
            self.read_rank(Level::Grid);
        }
        Some(sizes)
    }

    /// The block's place in its cluster.
    pub fn cluster_coordinates(&mut self) -> Option<[Term; 3]> {
        let sizes = self.cluster_sizes()?;
        let block = self.grid()?.coordinates(Level::Grid);
        Some([0, 1, 2].map(|axis| block[axis].floor_mod(&sizes[axis])))
    }

    pub fn cluster_rank(&mut self) -> Option<Term> {
        let ([x, y, z], [width, height, _]) = (self.cluster_coordinates()?, self.cluster_sizes()?);
        Some(x + width * (y + height * z))
    }

    /// `mapa`
    pub fn in_peer(&mut self, address: &Term, rank: Term) -> Term {
        self.cluster_sizes();
        without_peers(address) + peer(rank)
    }

    pub(super) fn is_remote(&self, offset: &Term) -> bool {
        self.grid().is_some_and(|grid| grid.uses_cluster)
            && offset.has(Role::Opaque)
            && !peers(offset).is_empty()
    }

    /// The index of the block that a remote offset lies in, and the offset there.
    pub(super) fn owner_of(&mut self, offset: &Term) -> Option<(Vec<Term>, Term)> {
        let (own_rank, own_place) = (self.cluster_rank()?, self.cluster_coordinates()?);
        let [width, height, depth] = self.cluster_sizes()?;
        let (peers, local) = (peers(offset), without_peers(offset));
        let rank = match &peers[..] {
            [(mark, rank)] if offset - mark.term() == local => rank.clone(),
            // It is marked on some paths only.
            _ => {
                let counted = peers.into_iter().map(|(mark, rank)| (mark, rank + 1));
                let code = Substitution::new(counted).term(offset) - &local;
                Term::select(&ldls_model::Cond::zero(&code), &own_rank, &(code - 1))
            }
        };
        let place = match (&height * depth).as_int() {
            Some(1) => [rank, Term::zero(), Term::zero()],
            _ => {
                let row = rank.floor_div(&width);
                [rank.floor_mod(&width), row.floor_mod(&height), row.floor_div(&height)]
            }
        };
        let block = self.grid()?.coordinates(Level::Grid);
        Some(((0..3).map(|axis| &block[axis] - &own_place[axis] + &place[axis]).collect(), local))
    }
}
