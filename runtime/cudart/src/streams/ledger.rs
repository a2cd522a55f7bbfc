//! The history of every buffer. Each use is checked against it, and a race is reported once.

use std::ops::Range;
use std::sync::Arc;

use ldls_cpu::{PageBits, Touch};
use ldls_device::{Address, Buffer};
use ldls_evidence::{Hazard, StreamRace};
use rustc_hash::{FxHashMap, FxHashSet};

use super::clock::Clock;
use super::history::{History, pages_of};
use super::sites::Site;
use super::uses::{Past, Use};

#[derive(Default)]
struct Account {
    name: Option<String>,
    made_at: Option<Arc<Site>>,
    /// In stream order.
    allocation: Option<Arc<Use>>,
    free: Option<Arc<Use>>,
    history: History,
}

#[derive(Default)]
pub(crate) struct Ledger {
    accounts: FxHashMap<Address, Account>,
    reported: FxHashSet<([u32; 2], Address, Hazard)>,
    /// Those that have yet to be passed on.
    pub races: Vec<StreamRace>,
}

/// A buffer that is allocated anew for each batch has the same race each time.
const MOST_RACES: usize = 4096;

pub(crate) fn pages_at(
    buffer: Buffer,
    addresses: Range<Address>,
) -> impl Iterator<Item = (u64, PageBits)> {
    let first = Touch::first_page_address(buffer);
    pages_of(addresses.start - first..addresses.end - first)
}

impl Ledger {
    pub fn open(&mut self, buffer: Address, made_at: Arc<Site>, allocation: Option<Arc<Use>>) {
        self.accounts
            .insert(buffer, Account { made_at: Some(made_at), allocation, ..Account::default() });
    }

    pub fn close(&mut self, buffer: Address) {
        self.accounts.remove(&buffer);
    }

    pub fn name(&mut self, buffer: Address, name: impl FnOnce() -> Option<String>) {
        let known = &mut self.accounts.entry(buffer).or_default().name;
        *known = known.take().or_else(name);
    }

    /// Gives what the use learns from the signals of kernels.
    pub fn touch(
        &mut self,
        buffer: Buffer,
        new: &Arc<Use>,
        past: Past,
        pages: impl Iterator<Item = (u64, PageBits)>,
        is_kept: bool,
    ) -> Clock {
        let Self { accounts, reported, races } = self;
        let Account { name, made_at, allocation, free, history } =
            accounts.entry(buffer.address).or_default();
        let mut report = |older: &Use, hazard, position: u64| {
            let owner = made_at.as_ref().map_or(buffer.address, |it| it.number.into());
            let key = ([older.site.number, new.site.number], owner, hazard);
            if reported.len() < MOST_RACES && reported.insert(key) {
                races.push(StreamRace {
                    sides: [older.side(), new.side()],
                    hazard,
                    name: name.clone(),
                    allocated_at: made_at
                        .iter()
                        .map(|it| it.location.clone())
                        .next()
                        .unwrap_or_default(),
                    offset: (Touch::first_page_address(buffer) + position)
                        .saturating_sub(buffer.address),
                });
            }
        };
        if let Some(free) = free {
            let is_after = past.done.has(free.moment);
            report(free, if is_after { Hazard::AfterFree } else { Hazard::Unordered }, 0);
            return Clock::default();
        }
        if let Some(allocation) = allocation.as_ref().filter(|it| !past.done.has(it.moment)) {
            report(allocation, Hazard::Unordered, 0);
        }
        let mut news = Clock::default();
        for (page, bits) in pages {
            for (older, position) in history.meeting(page, &bits) {
                older.news_for(new).into_iter().for_each(|it| news.join(it));
                if let Some(hazard) = new.hazard_with(older, past) {
                    report(older, hazard, position);
                }
            }
            if is_kept {
                history.add(new, past, page, &bits);
            }
        }
        news
    }

    pub fn free(&mut self, buffer: Buffer, free: Arc<Use>, past: Past) {
        let pages = self.accounts.entry(buffer.address).or_default().history.pages();
        self.touch(buffer, &free, past, pages.into_iter(), false);
        let account = self.accounts.entry(buffer.address).or_default();
        (account.history, account.free) = (History::default(), Some(free));
    }
}
