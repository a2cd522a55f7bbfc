//! Remembers what a launch overwrites, so that it can be undone and run again, and bounds how much.

use std::sync::{Mutex, PoisonError};

use ldls_device::DeviceError;
use rustc_hash::FxHashMap;

use super::{GlobalMemory, Span};
use crate::exec::lanes::Plane;
use crate::exec::simd::Simd;

const PAGE_BITS: u32 = 12;
const PAGE: u64 = 1 << PAGE_BITS;

/// An allocation's index and a page of it.
type Page = (u32, u32);

pub(crate) struct Journal<'a> {
    memory: &'a GlobalMemory,
    /// The first content of each written page; empty if it was all zero or is not kept.
    pages: Mutex<FxHashMap<Page, Vec<u8>>>,
    keeps_content: bool,
    limit: u64,
}

/// Some pages that one worker knows to be in the journal.
pub(crate) struct JournalCache(Box<[Page; 1024]>);

impl Default for JournalCache {
    fn default() -> Self {
        JournalCache(Box::new([(u32::MAX, 0); 1024]))
    }
}

impl<'a> Journal<'a> {
    pub fn new(memory: &'a GlobalMemory, keeps_content: bool, limit: u64) -> Self {
        Journal { memory, pages: Mutex::default(), keeps_content, limit }
    }

    /// Must come before the span, which is in the allocation `allocation`, is written.
    #[inline(always)]
    pub fn before_write<S: Simd>(
        &self,
        simd: S,
        cache: &mut JournalCache,
        allocation: u32,
        span: &Span,
    ) -> Result<(), DeviceError> {
        let offsets = span.offsets();
        let mut remaining = span.mask();
        while remaining != 0 {
            let page = offsets.0[remaining.trailing_zeros() as usize % 32] >> PAGE_BITS;
            let cached =
                &mut cache.0[(page ^ page >> 10 ^ allocation.wrapping_mul(331)) as usize % 1024];
            if *cached != (allocation, page) {
                self.save((allocation, page))?;
                *cached = (allocation, page);
            }
            remaining &= simd.nonzero(&Plane::from_fn(|lane| offsets.0[lane] >> PAGE_BITS ^ page));
        }
        Ok(())
    }

    #[inline(never)]
    fn save(&self, page: Page) -> Result<(), DeviceError> {
        let mut pages = self.pages.lock().unwrap_or_else(PoisonError::into_inner);
        if pages.len() as u64 * PAGE >= self.limit && !pages.contains_key(&page) {
            return Err(DeviceError::OutOfMemory { requested: PAGE, limit: self.limit });
        }
        pages.entry(page).or_insert_with(|| {
            let bytes = &self.memory.allocations[page.0 as usize].bytes;
            let content = self.keeps_content.then(|| bytes.to_vec(u64::from(page.1) * PAGE, PAGE));
            content.filter(|content| content[..] != ZEROS[..content.len()]).unwrap_or_default()
        });
        Ok(())
    }

    /// Puts memory back as it was when the journal was made.
    pub fn undo(&self) {
        debug_assert!(self.keeps_content);
        for (&(allocation, page), content) in
            self.pages.lock().unwrap_or_else(PoisonError::into_inner).iter()
        {
            let bytes = &self.memory.allocations[allocation as usize].bytes;
            bytes.overwrite(
                u64::from(page) * PAGE,
                if content.is_empty() { &ZEROS } else { content },
            );
        }
    }
}

static ZEROS: [u8; PAGE as usize] = [0; PAGE as usize];
