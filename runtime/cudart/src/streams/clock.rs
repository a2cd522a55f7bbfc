//! Vector clocks over chains of operations. A chain outlives its stream, so clocks stay short in a
//! program that makes many streams.

use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Moment {
    chain: u32,
    count: u64,
}

impl Moment {
    /// Between the moment before and this one: a kernel has given a signal, and may go on.
    pub fn signal(self) -> Moment {
        Moment { count: self.count - 1, ..self }
    }
}

/// The moments that have passed.
#[derive(Clone, Default)]
pub(crate) struct Clock(BTreeMap<u32, u64>);

impl Clock {
    pub fn has(&self, moment: Moment) -> bool {
        self.0.get(&moment.chain).is_some_and(|&count| count >= moment.count)
    }

    pub fn includes(&self, other: &Clock) -> bool {
        other.0.iter().all(|(&chain, &count)| self.has(Moment { chain, count }))
    }

    pub fn add(&mut self, moment: Moment) {
        let count = self.0.entry(moment.chain).or_default();
        *count = moment.count.max(*count);
    }

    pub fn join(&mut self, other: &Clock) {
        other.0.iter().for_each(|(&chain, &count)| self.add(Moment { chain, count }));
    }
}

/// The chain that a stream or a thread has to itself, once it has done something.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tenure(Option<u32>);

struct Chain {
    length: u64,
    is_held: bool,
}

#[derive(Default)]
pub(crate) struct Chains(Vec<Chain>);

impl Chains {
    /// A new moment, after all of `before`.
    pub fn extend(&mut self, tenure: &mut Tenure, before: &Clock) -> Moment {
        let chains = &mut self.0;
        let chain = *tenure.0.get_or_insert_with(|| {
            let is_free = |&(&chain, &count): &(&u32, &u64)| {
                !chains[chain as usize].is_held && chains[chain as usize].length == count
            };
            before.0.iter().find(is_free).map(|it| *it.0).unwrap_or_else(|| {
                chains.push(Chain { length: 0, is_held: true });
                chains.len() as u32 - 1
            })
        });
        let own = &mut chains[chain as usize];
        *own = Chain { length: own.length + 2, is_held: true };
        Moment { chain, count: own.length }
    }

    pub fn release(&mut self, tenure: Tenure) {
        tenure.0.into_iter().for_each(|chain| self.0[chain as usize].is_held = false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_is_reused_only_by_what_comes_after_its_end() {
        let (mut chains, mut clock) = (Chains::default(), Clock::default());
        for _ in 0..100 {
            let mut tenures = [Tenure::default(); 2];
            let [a, b] = tenures.each_mut().map(|it| chains.extend(it, &clock));
            tenures.into_iter().for_each(|it| chains.release(it));
            clock.add(a);
            assert!(!clock.has(b));
            clock.add(b);
        }
        assert_eq!(chains.0.len(), 2);
    }
}
