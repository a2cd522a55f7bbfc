//! The data-parallel checks. Each thread takes whole words of the targets and looks at that word
//! in every copy, so no two threads touch the same word and none needs an atomic.

use super::{Writer, report_word};
use crate::Kind;
use crate::kernel::{Step, width_of};
use crate::layout::PAGE;

/// Whether a sweep clears the marks of the pages that it visits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Marks {
    Keep,
    Clear,
}

impl Writer<'_> {
    pub(super) fn declare_diff_registers(&mut self) {
        ptx!(
            self,
            ".reg .b64 %word, %words_end, %page, %flags, %old, %union, %sum, %twice, %bad;
            .reg .b64 %change<{}>; .reg .b32 %map_index, %marked;",
            self.plan.layout.copies
        );
    }

    pub(super) fn merge_grid(&mut self) {
        self.sweep_marked_pages(Marks::Keep, &Self::merge_word);
    }

    pub(super) fn settle_grid(&mut self) {
        self.sweep_marked_pages(Marks::Clear, &Self::settle_word);
    }

    pub(super) fn verify_grid(&mut self) {
        self.sweep_marked_pages(Marks::Clear, &Self::verify_word);
    }

    /// Merges the blocks of a wave in order, and gives the result to every image.
    pub(super) fn merge_wave(&mut self) {
        let layout = &self.plan.layout;
        let blocks: Vec<u64> = (0..layout.slots).map(|slot| slot * layout.slot_bytes()).collect();
        ptx!(self, "add.u64 %map, %slot, {};", layout.wave_map_offset());
        self.sweep_marked_pages(Marks::Clear, &|writer| {
            writer.merge_in_order(layout.result_offset(), &blocks, &layout.image_offsets());
        });
    }

    /// Runs `visit` with `%word` at each word of the original image from `start` to `end`.
    pub(super) fn sweep_range(&mut self, start: u64, end: u64, visit: &dyn Fn(&mut Self)) {
        let (next, done) = (self.label(), self.label());
        let stride = 8 * crate::layout::threads(self.plan.job);
        let words = (end - start) / 8;
        ptx!(
            self,
            "setp.ge.u32 %q0, %thread, {words}; @%q0 bra {done};
            mad.wide.u32 %word, %thread, 8, %slot; add.u64 %word, %word, {start}; {next}:"
        );
        visit(self);
        if end - start > stride {
            ptx!(
                self,
                "add.u64 %word, %word, {stride}; sub.u64 %a0, %word, %slot;
                setp.lt.u64 %q0, %a0, {end}; @%q0 bra {next};"
            );
        }
        ptx!(self, "{done}:");
    }

    /// Runs `visit` with `%word` at each word of each marked page. The lanes of a warp scan the
    /// map side by side, then share each page that one of them found.
    pub(super) fn sweep_marked_pages(&mut self, marks: Marks, visit: &dyn Fn(&mut Self)) {
        let [scan, pick, page, word, next_page, next_scan, done] = [(); 7].map(|()| self.label());
        let words = self.plan.layout.map_words();
        ptx!(
            self,
            "sub.u32 %map_index, %thread, %lane;
            {scan}: setp.ge.u32 %q0, %map_index, {words}; @%q0 bra {done};
            add.u32 %n0, %map_index, %lane; setp.lt.u32 %q0, %n0, {words};
            mad.wide.u32 %a0, %n0, 8, %map; mov.u64 %flags, 0; @%q0 ld.global.u64 %flags, [%a0];
            setp.ne.u64 %q0, %flags, 0; vote.sync.ballot.b32 %marked, %q0, %warp_mask;
            {pick}: setp.eq.u32 %q0, %marked, 0; @%q0 bra {next_scan};
            bfind.u32 %n0, %marked; shl.b32 %n1, 1, %n0; xor.b32 %marked, %marked, %n1;
            add.u32 %n0, %n0, %map_index; mad.wide.u32 %page, %n0, {}, %slot;
            mad.wide.u32 %a0, %n0, 8, %map; ld.global.u64 %flags, [%a0];",
            8 * PAGE
        );
        if marks == Marks::Clear {
            ptx!(self, "bar.warp.sync %warp_mask; st.global.u64 [%a0], 0;");
        }
        ptx!(
            self,
            "{page}: add.u64 %words_end, %page, {PAGE};
            and.b64 %a0, %flags, 255; setp.eq.u64 %q0, %a0, 0; @%q0 bra {next_page};
            mad.wide.u32 %word, %lane, 8, %page; {word}:"
        );
        visit(self);
        ptx!(
            self,
            "mad.wide.u32 %word, %lanes, 8, %word; setp.lt.u64 %q0, %word, %words_end;
            @%q0 bra {word};
            {next_page}: mov.u64 %page, %words_end; shr.u64 %flags, %flags, 8;
            setp.ne.u64 %q0, %flags, 0; @%q0 bra {page}; bra {pick};
            {next_scan}: add.u32 %map_index, %map_index, %threads; bra {scan};
            {done}:"
        );
    }

    /// Checks one word, stores the union, and leaves in each copy the original with the changes
    /// of all the other copies.
    pub(super) fn merge_word(&mut self) {
        let (layout, done) = (&self.plan.layout, self.check_writes());
        ptx!(
            self,
            "xor.b64 %union, %union, %old; st.global.u64 [%word+{}], %union;",
            layout.union_offset()
        );
        for (copy, offset) in layout.copy_offsets().iter().enumerate() {
            ptx!(self, "xor.b64 %a0, %union, %change{copy}; st.global.u64 [%word+{offset}], %a0;");
        }
        ptx!(self, "{done}:");
    }

    /// Checks one word that no second pass follows. A barrier commits it, and the host resets it.
    pub(super) fn settle_word(&mut self) {
        let (layout, done) = (&self.plan.layout, self.check_writes());
        if layout.mode.rewrites_barriers() {
            ptx!(self, "xor.b64 %old, %union, %old; st.global.u64 [%word], %old;");
        }
        for offset in layout.copy_offsets() {
            ptx!(self, "st.global.u64 [%word+{offset}], %old;");
        }
        ptx!(self, "{done}:");
    }

    /// The write-write check of one word, which leaves all the changes in `%union`. Gives the label
    /// that it jumps to if there are none.
    fn check_writes(&mut self) -> String {
        let (seed, done) = (self.label(), self.label());
        let offsets = self.plan.layout.copy_offsets();
        ptx!(self, "ld.global.u64 %old, [%word]; mov.u64 %sum, 0; mov.u64 %union, 0;");
        for (copy, offset) in offsets.iter().enumerate() {
            ptx!(
                self,
                "ld.global.u64 %a0, [%word+{offset}]; xor.b64 %change{copy}, %a0, %old;
                add.u64 %sum, %sum, %change{copy}; max.u64 %union, %union, %change{copy};"
            );
        }
        // The greatest change is also their sum when only one copy changed the word.
        ptx!(
            self,
            "setp.eq.u64 %q0, %union, 0; @%q0 bra {done};
            setp.eq.u64 %q0, %union, %sum; @%q0 bra {seed};"
        );
        self.compare_bytes(offsets.len());
        ptx!(self, "{seed}:");
        done
    }

    /// For a word that several copies changed: different bytes of it are no race.
    fn compare_bytes(&mut self, copies: usize) {
        ptx!(self, "mov.u64 %union, 0; mov.u64 %twice, 0; mov.u64 %bad, 0;");
        for copy in 0..copies {
            ptx!(
                self,
                "and.b64 %a0, %union, %change{copy}; or.b64 %twice, %twice, %a0;
                or.b64 %union, %union, %change{copy};"
            );
        }
        ptx!(self, "not.b64 %sum, %twice;");
        for copy in 0..copies {
            self.changed_parts(&format!("%change{copy}"), 1);
            ptx!(
                self,
                "xor.b64 %a1, %union, %change{copy}; and.b64 %a1, %a1, %a0; or.b64 %bad, %bad, %a1;
                and.b64 %change{copy}, %change{copy}, %sum;"
            );
        }
        ptx!(self, "setp.ne.u64 %q0, %bad, 0; setp.ne.and.u64 %q1, %twice, 0, !%q0;");
        self.report("%q0", Kind::WriteWrite);
        self.report("%q1", Kind::SameValue);
    }

    /// Sets in `%a0` all bits of each part of `bytes` bytes in which `change` has any.
    fn changed_parts(&mut self, change: &str, bytes: u32) {
        let ones = u64::MAX >> (64 - 8 * bytes);
        let lowest = u64::MAX / ones;
        let (top, rest) = (8 * bytes - 1, lowest * (ones >> 1));
        ptx!(
            self,
            "and.b64 %a0, {change}, {rest:#x}; add.u64 %a0, %a0, {rest:#x}; or.b64 %a0, %a0, {change};
            shr.u64 %a0, %a0, {top}; and.b64 %a0, %a0, {lowest:#x}; mul.lo.u64 %a0, %a0, {ones:#x};"
        );
    }

    /// The read-write check of one word: every copy must now equal the union.
    pub(super) fn verify_word(&mut self) {
        let done = self.label();
        let layout = &self.plan.layout;
        let (offsets, union) = (layout.copy_offsets(), layout.union_offset());
        ptx!(self, "ld.global.u64 %union, [%word+{union}]; mov.pred %q1, 0;");
        for offset in &offsets {
            ptx!(
                self,
                "ld.global.u64 %a0, [%word+{offset}]; setp.ne.or.u64 %q1, %a0, %union, %q1;"
            );
        }
        if union == 0 {
            // The union is committed, and without a race the copies hold it already.
            ptx!(self, "@!%q1 bra {done};");
        } else {
            ptx!(self, "ld.global.u64 %union, [%word]; st.global.u64 [%word+{union}], %union;");
        }
        self.report("%q1", Kind::ReadWrite);
        for offset in &offsets {
            ptx!(self, "st.global.u64 [%word+{offset}], %union;");
        }
        ptx!(self, "{done}:");
    }

    /// Applies the changes of `sources` to the word at `original`, the last one winning, and
    /// stores the result in `destinations`.
    pub(super) fn merge_in_order(&mut self, original: u64, sources: &[u64], destinations: &[u64]) {
        // Merging no finer than the kernel stores keeps a value from being made of two.
        let widths = self.plan.kernel.steps.iter().filter_map(|step| match step {
            Step::Access(store, _) if store.opcode == "st" => Some(width_of(store)),
            _ => None,
        });
        let bytes = widths.min().unwrap_or(1).clamp(1, 8);
        ptx!(self, "ld.global.u64 %old, [%word+{original}]; mov.u64 %union, 0;");
        for offset in sources {
            ptx!(self, "ld.global.u64 %a1, [%word+{offset}]; xor.b64 %a1, %a1, %old;");
            self.changed_parts("%a1", bytes);
            ptx!(
                self,
                "not.b64 %a0, %a0; and.b64 %union, %union, %a0; or.b64 %union, %union, %a1;"
            );
        }
        ptx!(self, "xor.b64 %union, %union, %old;");
        for offset in destinations {
            ptx!(self, "st.global.u64 [%word+{offset}], %union;");
        }
    }

    fn report(&mut self, predicate: &str, kind: Kind) {
        ptx!(
            self,
            "sub.u64 %a0, %word, %slot; add.u64 %a0, %a0, 1;
            @{predicate} st.global.u64 [%entry+{}], %a0;",
            report_word(kind)
        );
    }
}
