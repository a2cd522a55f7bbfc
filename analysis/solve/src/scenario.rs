//! Concrete values for unknown sizes and scalars.

use crate::Analysis;
use crate::logic::{Answer, Assignment};
use crate::parallel::WARP_SIZE;
use ldls_model::{Access, Atom, AtomKind, Atoms, Cond, CondKind, Role, Substitution, Term};
use std::rc::Rc;

const FALLBACKS: [i128; 7] = [1024, 256, 64, 32, 16, 4, 1];
/// Values that are tried in vain before the search for ordinary ones ends.
const MAX_UNDECIDED: u32 = 8;
/// The powers of two that large and small inputs are spread over.
const LARGE: [usize; 2] = [16, 30];
const SMALL: [usize; 2] = [6, 9];

/// How sure a race is.
pub enum Certainty {
    /// It happens for ordinary values of everything unknown.
    Proved(Rc<Assignment>),
    /// It happens, but only for particular sizes or scalars.
    Particular(Rc<Assignment>),
    /// It depends on values that are not modelled.
    DataDependent,
}

fn is_modelled(atom: &Atom) -> bool {
    !atom.has(Role::Opaque) || atom.role() == Some(Role::Choice)
}

/// A condition that implies `condition` whatever the opaque values are.
pub fn certainly(condition: &Cond, splits: u32) -> Cond {
    if !condition.has(Role::Opaque) {
        return condition.clone();
    }
    let term = match condition.kind() {
        CondKind::All(all) => return Cond::all(all.iter().map(|member| certainly(member, splits))),
        CondKind::Any(any) => return Cond::any(any.iter().map(|member| certainly(member, splits))),
        CondKind::NonNegative(term) | CondKind::Zero(term) | CondKind::NonZero(term) => term,
    };
    let Some(atom) =
        term.parts().iter().flat_map(|part| part.0.iter()).find(|atom| !is_modelled(atom))
    else {
        return condition.clone();
    };
    let (AtomKind::Select(choice, a, b), Some(splits)) = (atom.kind(), splits.checked_sub(1))
    else {
        return Cond::never();
    };
    let arm = |choice: &Cond, value: &Term| {
        certainly(&choice.and(&Substitution::one(atom, value.clone()).cond(condition)), splits)
    };
    arm(choice, a).or(&arm(&choice.not(), b))
}

impl Analysis<'_> {
    /// Gives each atom in turn the first of its candidates that `context` allows. `None` if that
    /// is too hard to tell.
    pub fn pin(
        &mut self,
        context: &Cond,
        wishes: impl IntoIterator<Item = (Atom, Vec<i128>)>,
    ) -> Option<Cond> {
        let is_value = |atom: &Atom, value: i128| Cond::equal(&atom.term(), &Term::int(value));
        let wishes: Vec<(Atom, Vec<i128>)> = wishes.into_iter().collect();
        let first_choices = Cond::all(wishes.iter().filter_map(|(atom, values)| {
            Some(is_value(atom, *values.iter().find(|v| atom.range().contains(**v))?))
        }));
        if self.solver.check_briefly(&context.and(&first_choices)).values().is_some() {
            return Some(first_choices);
        }
        let (mut pinned, mut context, mut undecided) = (Cond::always(), context.clone(), 0);
        for (atom, candidates) in wishes {
            for value in candidates.into_iter().filter(|value| atom.range().contains(*value)) {
                if undecided == MAX_UNDECIDED || self.solver.is_exhausted() {
                    return None;
                }
                let is_pinned = is_value(&atom, value);
                let narrower = Substitution::one(&atom, Term::int(value)).cond(&context);
                // A function's value still has to agree with its others.
                let narrower = if atom.depth() == 0 { narrower } else { narrower.and(&is_pinned) };
                match self.solver.check_briefly(&narrower) {
                    Answer::Sat(_) => {
                        (pinned, context) = (pinned.and(&is_pinned), narrower);
                        break;
                    }
                    Answer::Unknown => undecided += 1,
                    Answer::Unsat => {}
                }
            }
        }
        Some(pinned)
    }

    /// Powers of two for the inputs, in one order or the other, and one of two launch shapes.
    fn ordinary_values(
        &mut self,
        unknowns: &[Atom],
        facts: &Cond,
        shifts: &Atoms,
        [low, high]: [usize; 2],
        is_second: bool,
    ) -> Option<Cond> {
        let inputs: Vec<&Atom> =
            unknowns.iter().filter(|atom| atom.role() == Some(Role::Input)).collect();
        let is_block =
            |atom: &&Atom| atom.role() == Some(Role::GroupSize) && self.model.shape.is_some();
        let blocks: Vec<&Atom> = unknowns.iter().filter(is_block).collect();
        let side = match (blocks.len(), is_second) {
            (1, false) => 64,
            (1, true) => 256,
            (_, false) => 8,
            (count, true) => {
                if count == 2 {
                    16
                } else {
                    4
                }
            }
        };
        let shapes = blocks
            .iter()
            .map(|&atom| (atom.clone(), [side].into_iter().chain(FALLBACKS).collect()));
        let scalars = inputs.iter().enumerate().map(|(index, &atom)| {
            let rank = if is_second { inputs.len() - 1 - index } else { index };
            let is_flag = atom.range().width() == 1;
            let power = 1 << (low + rank * (high - low) / inputs.len());
            let first = if is_second && (is_flag || shifts.contains(atom)) {
                0
            } else if is_flag {
                1
            } else {
                power
            };
            (atom.clone(), [first].into_iter().chain(FALLBACKS).collect())
        });
        let grids = unknowns
            .iter()
            .filter(|atom| {
                (is_second || [low, high] == LARGE) && atom.role() == Some(Role::GroupCount)
            })
            .map(|atom| (atom.clone(), vec![4]));
        self.pin(facts, shapes.chain(scalars).chain(grids).collect::<Vec<_>>())
    }

    /// Whether `event` really happens where `facts` hold. It must do so for two different choices
    /// of large values, so that it needs no particular size and no order between two unknowns, and
    /// also where the `shifts`, unknowns that only displace an index, are 0.
    pub fn certainty(&mut self, event: &Cond, facts: &Cond, shifts: &Atoms) -> Certainty {
        let query = certainly(event, 6).and(facts);
        let Some(some_values) = self.solver.check(&query).values() else {
            return Certainty::DataDependent;
        };
        let is_unknown = |atom: &&Atom| {
            matches!(atom.role(), Some(Role::Input | Role::GroupSize | Role::GroupCount))
                && !self.sides.varies(atom)
        };
        let unknowns: Vec<Atom> =
            Atoms::of_cond(&query).iter().filter(is_unknown).cloned().collect();
        if unknowns.is_empty() {
            return Certainty::Proved(some_values);
        }
        let mut witness = |scale: [usize; 2], is_second: bool, shifts: &Atoms| {
            let values = self.ordinary_values(&unknowns, facts, shifts, scale, is_second)?;
            self.solver.check(&query.and(&values)).values()
        };
        let is_shifted = shifts.iter().next().is_some();
        let is_ordinary = witness(LARGE, false, shifts).is_some()
            && witness(LARGE, true, shifts).is_some()
            && (!is_shifted || witness(LARGE, true, &Atoms::default()).is_some());
        if !is_ordinary {
            return Certainty::Particular(some_values);
        }
        let small = witness(SMALL, false, shifts).or_else(|| witness(SMALL, true, shifts));
        Certainty::Proved(small.unwrap_or(some_values))
    }

    /// Whether `event` goes away for values that a caller may well be passing:
    /// - 1 for an open second or third dimension that neither index has in it;
    /// - blocks of two threads, or two a side, since blocks that collide only when they are large were
    ///   written for some smaller shape;
    /// - a huge stride that nothing tests, or a huge pitch that is scaled down, as from bits to words.
    pub fn needs_odd_values(
        &mut self,
        event: &Cond,
        facts: &Cond,
        accesses: [&Access; 2],
        is_across_blocks: bool,
    ) -> bool {
        let query = certainly(event, 6).and(facts);
        let (atoms, mut indices) = (Atoms::of_cond(&query), Atoms::default());
        accesses
            .iter()
            .flat_map(|it| it.rows.iter().chain([&it.offset]))
            .for_each(|term| indices.add_term(term));
        let is_open = |atom: &&Atom| atoms.contains(atom);
        let axes = self.model.shape.iter().flat_map(|it| {
            let levels = [(&it.block, &it.thread_index), (&it.grid, &it.block_index)];
            levels
                .into_iter()
                .flat_map(|(sizes, coordinates)| sizes.iter().zip(coordinates).skip(1))
        });
        let unused = axes
            .filter(|(_, coordinate)| coordinate.as_atom().is_some_and(|it| !indices.contains(it)));
        let flat: Vec<_> = unused
            .filter_map(|(size, _)| size.as_atom().filter(is_open))
            .map(|it| (it.clone(), vec![1]))
            .collect();
        let (mut choices, mut slim) = (vec![flat.clone()], Vec::new());
        if is_across_blocks {
            let sides = atoms.iter().filter(|atom| {
                atom.role() == Some(Role::GroupSize) && flat.iter().all(|it| it.0 != **atom)
            });
            choices.push(sides.map(|atom| (atom.clone(), vec![2])).chain(flat.clone()).collect());
            let sizes = self.model.shape.iter().flat_map(|it| it.block.iter().zip([2, 1, 1]));
            slim.extend(sizes.filter_map(|(size, side)| {
                Some((size.as_atom().filter(is_open)?.clone(), vec![side]))
            }));
            choices.push(slim.clone());
        }
        // In a block of `n` by `threads / n`, the host's `n` is mostly the device's warp size.
        if let Some([width, height, _]) = self.model.shape.as_ref().map(|it| &it.block)
            && let Some((width, height)) = width.as_atom().filter(is_open).zip(height.as_atom())
            && self.model.launch_facts.conjuncts().iter().any(|fact| {
                matches!(fact.kind(), CondKind::Zero(_))
                    && fact.mentions(width)
                    && fact.mentions(height)
            })
        {
            choices.push(vec![(
                width.clone(),
                vec![self.model.wavefront.map_or(WARP_SIZE, i128::from)],
            )]);
        }
        let inputs = || {
            atoms.iter().filter(|atom| atom.role() == Some(Role::Input) && !self.sides.varies(atom))
        };
        let tested = Atoms::of_cond(&Cond::any(accesses.iter().map(|it| it.point.guard.clone())));
        let is_stride = |atom: &Atom| {
            let mut parts = accesses.iter().flat_map(|it| it.offset.parts());
            !tested.contains(atom)
                && parts.any(|(monomial, _)| {
                    monomial.contains(atom) && monomial.iter().any(Atom::varies)
                })
        };
        for pitch in inputs()
            .filter(|atom| is_stride(atom) || indices.iter().any(|it| is_scaled_pitch(it, atom)))
        {
            let others =
                inputs().filter(|it| *it != pitch).map(|it| (it.clone(), FALLBACKS.to_vec()));
            let huge = [(pitch.clone(), vec![1 << 30])];
            choices.push(huge.into_iter().chain(others).chain(slim.clone()).collect());
        }
        choices.into_iter().filter(|wishes| !wishes.is_empty()).any(|wishes| {
            self.pin(facts, wishes)
                .is_none_or(|pins| !pins.is_true() && self.solver.refutes(&query.and(&pins)))
        })
    }
}

/// Whether `quotient` is like `row * pitch / 32`.
fn is_scaled_pitch(quotient: &Atom, pitch: &Atom) -> bool {
    let AtomKind::Div(dividend, _) = quotient.kind() else { return false };
    dividend
        .parts()
        .iter()
        .any(|(monomial, _)| monomial.contains(pitch) && monomial.iter().any(Atom::varies))
}
