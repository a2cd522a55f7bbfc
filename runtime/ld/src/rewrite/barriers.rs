//! Warp level: a barrier becomes check, restore, re-run, check, commit.
//!
//! Every barrier, and the exit, jumps to one of two common tails. After the first pass, `merge`
//! does the write-write check and sends each thread back to the barrier that it came from. After
//! the second, `verify` does the read-write check and lets it go on. A thread that has exited
//! keeps coming to the tails until its block is done, since it has words to check.

use std::collections::BTreeSet;

use ldls_ptx::{Instruction, Name, Operand, Type};

use super::diff::Marks;
use super::{Plan, REPORT_ENTRY, SEEN_ELSEWHERE, Writer, report_word};
use crate::Kind;
use crate::kernel::{FRAME, Step};
use crate::layout::Mode;

/// What shared memory holds at a block's start. A store of any likely value changes every byte.
const UNSET: u64 = 0xa5a5_a5a5_a5a5_a5a5;
/// The stack at the last barrier, and at the end of the first pass.
const FRAME_BEFORE: &str = "ld_frame_before";
const FRAME_AFTER: &str = "ld_frame_after";

impl Writer<'_> {
    pub(super) fn body_with_checked_barriers(&mut self) {
        let Plan { kernel, regions, .. } = self.plan;
        self.declare_checkpoints();
        self.start_block();
        self.resume(0);
        let mut region = 0;
        for (index, step) in kernel.steps.iter().enumerate() {
            let barrier = match step {
                Step::Barrier(barrier) => Some(barrier),
                Step::Exit => None,
                _ => {
                    self.step(index, step);
                    continue;
                }
            };
            region += 1;
            let reduction = barrier.filter(|barrier| barrier.has("red"));
            if barrier.is_none() {
                ptx!(self, "$ld_resume_{region}: $ld_restore_{region}:");
            }
            self.arrive(region, reduction);
            if barrier.is_some() {
                self.resume(region);
            }
            reduction.into_iter().for_each(|barrier| self.reduce(barrier));
        }
        if self.has_second_pass {
            self.merge_tail();
        }
        self.verify_tail();
        self.dispatch("resume", 0..regions.len());
    }

    fn type_of(&self, register: &Name) -> String {
        match self.plan.kernel.registers[register] {
            Type::Pred => "pred".into(),
            ty => format!("b{}", ty.size() * 8),
        }
    }

    fn declare_checkpoints(&mut self) {
        let Plan { kernel, regions, .. } = self.plan;
        ptx!(
            self,
            ".reg .b32 %from, %arrived, %first_arrived, %votes, %alive;
            .reg .pred %second, %differs, %vote, %uses_frame, %lanes_wanted, %repeats;
            mov.pred %lanes_wanted, %check_lanes; mov.pred %second, 0; mov.pred %vote, 0;
            mov.pred %wrote_global, 0; mov.pred %wrote_shared, 0; mov.pred %stored, 0;"
        );
        let restored: BTreeSet<_> = regions.iter().flat_map(|it| &it.restored).collect();
        let compared: BTreeSet<_> = regions.iter().flat_map(|it| &it.compared).collect();
        for (registers, suffix) in [(restored, "before"), (compared, "after")] {
            for register in registers {
                ptx!(self, ".reg .{} {register}_{suffix};", self.type_of(register));
            }
        }
        if kernel.frame_bytes > 0 {
            for name in [FRAME_BEFORE, FRAME_AFTER] {
                ptx!(self, ".local .align 8 .b8 {name}[{}];", kernel.frame_bytes);
            }
        }
    }

    /// A block of the device runs one block of the launch after another, in its own slot.
    fn start_block(&mut self) {
        let Plan { layout, shared, .. } = self.plan;
        ptx!(self, "$ld_block: setp.ge.u32 %q0, %block, %block_end; @%q0 ret;");
        self.load_block_index();
        let unset = |writer: &mut Self, start: u64, bytes: u64, offsets: &[u64]| {
            writer.sweep_range(start, start + bytes, &|writer| {
                for offset in offsets {
                    ptx!(writer, "st.global.u64 [%word+{offset}], {UNSET:#x};");
                }
            });
        };
        let images = [&[0], layout.copy_offsets().as_slice()].concat();
        unset(self, layout.global_bytes, shared.target_bytes, &images);
        let passes = [0, layout.proved_shared_bytes];
        unset(self, layout.proved_shared_offset(), shared.proved_bytes, &passes);
        ptx!(self, "barrier.sync 0; mov.u32 %from, 0;");
    }

    /// The start of a region: a checkpoint for the first pass, its restoration for the second.
    fn resume(&mut self, index: usize) {
        let region = &self.plan.regions[index];
        ptx!(self, "$ld_resume_{index}:");
        if !self.has_second_pass {
            return;
        }
        // The second pass's copy of a proved object must keep up with the first's.
        let touches = self.plan.touches(region);
        ptx!(self, "mov.pred %repeats, {};", u8::from(touches.rereads() || touches.writes_proved));
        ptx!(self, "mov.pred %uses_frame, {};", u8::from(region.writes_frame));
        if region.writes_frame {
            self.for_each_frame_word(&format!(
                "ld.local.u64 %a0, [{FRAME}#]; st.local.u64 [{FRAME_BEFORE}#], %a0;"
            ));
        }
        for register in &region.restored {
            ptx!(self, "mov.{} {register}_before, {register};", self.type_of(register));
        }
        ptx!(self, "$ld_restore_{index}:");
        for register in &region.restored {
            ptx!(self, "mov.{} {register}, {register}_before;", self.type_of(register));
        }
    }

    /// The end of a pass, at the barrier that starts region `index`.
    fn arrive(&mut self, index: usize, reduction: Option<&Instruction>) {
        let compared = &self.plan.regions[index].compared;
        ptx!(self, "mov.u32 %arrived, {index};");
        match reduction.and_then(|barrier| barrier.operands.last()) {
            Some(Operand::Not(predicate)) => ptx!(self, "not.pred %vote, {predicate};"),
            Some(predicate) => ptx!(self, "mov.pred %vote, {predicate};"),
            None => {}
        }
        if self.has_second_pass {
            let second = self.label();
            ptx!(self, "@%second bra {second};");
            for register in compared {
                ptx!(self, "mov.{} {register}_after, {register};", self.type_of(register));
            }
            ptx!(self, "bra $ld_merge; {second}: setp.ne.u32 %differs, %arrived, %first_arrived;");
            for name in compared {
                match self.type_of(name).as_str() {
                    "pred" => ptx!(
                        self,
                        "xor.pred %q0, {name}, {name}_after; or.pred %differs, %differs, %q0;"
                    ),
                    ty => ptx!(self, "setp.ne.or.{ty} %differs, {name}, {name}_after, %differs;"),
                }
            }
        }
        ptx!(self, "bra $ld_verify;");
    }

    /// The result of `bar.red`, from the votes that the tail counted.
    fn reduce(&mut self, barrier: &Instruction) {
        let result = &barrier.operands[0];
        if barrier.has("popc") {
            ptx!(self, "mov.u32 {result}, %votes;");
        } else if barrier.has("and") {
            ptx!(self, "setp.eq.u32 {result}, %votes, %alive;");
        } else {
            ptx!(self, "setp.ne.u32 {result}, %votes, 0;");
        }
    }

    fn merge_tail(&mut self) {
        let Plan { report, regions, .. } = self.plan;
        // Where the block stored nothing, a second pass would only repeat the first.
        ptx!(
            self,
            "$ld_merge: barrier.red.or.pred %q2, 0, %stored; @!%q2 bra $ld_checked;
            mad.wide.u32 %entry, %from, {REPORT_ENTRY}, {report};
            barrier.red.or.pred %q2, 0, %repeats; @%q2 bra $ld_repeat;"
        );
        self.check_targets(Marks::Clear, &Self::settle_word);
        ptx!(self, "bra $ld_checked; $ld_repeat:");
        self.check_targets(Marks::Keep, &Self::merge_word);
        self.if_frame_was_used(&format!(
            "ld.local.u64 %a0, [{FRAME}#]; st.local.u64 [{FRAME_AFTER}#], %a0;
            ld.local.u64 %a0, [{FRAME_BEFORE}#]; st.local.u64 [{FRAME}#], %a0;"
        ));
        self.switch_proved("add");
        ptx!(
            self,
            "mov.u32 %first_arrived, %arrived; mov.pred %second, 1; mov.pred %check_lanes, 0;
            barrier.sync 0;"
        );
        self.dispatch("restore", 0..regions.len());
    }

    fn verify_tail(&mut self) {
        let Plan { kernel, layout, regions, .. } = self.plan;
        ptx!(self, "$ld_verify:");
        if self.has_second_pass {
            self.check_targets(Marks::Clear, &Self::verify_word);
            self.if_frame_was_used(&format!(
                "ld.local.u64 %a0, [{FRAME}#]; ld.local.u64 %a1, [{FRAME_AFTER}#];
                setp.ne.or.u64 %differs, %a0, %a1, %differs;"
            ));
            self.switch_proved("sub");
            let word = report_word(Kind::ReadWrite);
            ptx!(
                self,
                "@%differs st.global.u64 [%entry+{word}], {SEEN_ELSEWHERE};
                mov.pred %second, 0; mov.pred %check_lanes, %lanes_wanted;"
            );
        } else if layout.mode == Mode::Warps {
            ptx!(self, "mad.wide.u32 %entry, %from, {REPORT_ENTRY}, {};", self.plan.report);
            self.check_targets(Marks::Clear, &Self::settle_word);
        } else {
            let copies = layout.copy_offsets();
            let images = [&[0], copies.as_slice()].concat();
            self.check_targets(Marks::Clear, &|writer| writer.merge_in_order(0, &copies, &images));
        }
        ptx!(self, "$ld_checked:");
        let reduces = |step: &Step| matches!(step, Step::Barrier(barrier) if barrier.has("red"));
        if kernel.steps.iter().any(reduces) {
            ptx!(self, "barrier.red.popc.u32 %votes, 0, %vote; mov.pred %vote, 0;");
        }
        ptx!(
            self,
            "mov.pred %wrote_global, 0; mov.pred %wrote_shared, 0; mov.pred %stored, 0;
            mov.u32 %from, %arrived;
            setp.ne.u32 %q0, %arrived, {}; barrier.red.popc.u32 %alive, 0, %q0;
            setp.eq.u32 %q0, %alive, 0; @%q0 add.u32 %block, %block, %block_step;
            @%q0 bra $ld_block; mov.pred %uses_frame, 0; mov.pred %repeats, 0;",
            regions.len() - 1
        );
    }

    /// Waits for the whole block, then runs `visit` on the words that it may have written.
    fn check_targets(&mut self, marks: Marks, visit: &dyn Fn(&mut Self)) {
        let Plan { layout, shared, .. } = self.plan;
        if layout.global_bytes > 0 {
            let skip = self.label();
            ptx!(self, "barrier.red.or.pred %q2, 0, %wrote_global; @!%q2 bra {skip};");
            self.sweep_marked_pages(marks, visit);
            ptx!(self, "{skip}:");
        }
        if shared.target_bytes > 0 || layout.global_bytes == 0 {
            let skip = self.label();
            ptx!(self, "barrier.red.or.pred %q2, 0, %wrote_shared; @!%q2 bra {skip};");
            self.sweep_range(layout.global_bytes, layout.global_bytes + shared.target_bytes, visit);
            ptx!(self, "{skip}:");
        }
    }

    /// Moves the proved objects' redirection to the other pass's copy.
    fn switch_proved(&mut self, operation: &str) {
        for redirection in self.plan.redirections() {
            if let (offset, Some(distance)) = (&redirection.offset, redirection.second_pass) {
                ptx!(self, "{operation}.u64 {offset}, {offset}, {distance};");
            }
        }
    }

    fn if_frame_was_used(&mut self, code: &str) {
        if self.plan.kernel.frame_bytes > 0 {
            let skip = self.label();
            ptx!(self, "@!%uses_frame bra {skip};");
            self.for_each_frame_word(code);
            ptx!(self, "{skip}:");
        }
    }

    /// Repeats `code` for each word of the frame; `[frame#]` in it stands for that word.
    fn for_each_frame_word(&mut self, code: &str) {
        const UNROLLED_BYTES: u64 = 256;
        let bytes = self.plan.kernel.frame_bytes;
        if bytes <= UNROLLED_BYTES {
            for offset in (0..bytes).step_by(8) {
                ptx!(self, "{}", code.replace('#', &format!("+{offset}")));
            }
            return;
        }
        let (next, mut code) = (self.label(), code.to_owned());
        ptx!(self, "mov.u64 %delta, 0; {next}:");
        for (frame, register) in [(FRAME, "%a2"), (FRAME_BEFORE, "%a3"), (FRAME_AFTER, "%at")] {
            ptx!(self, "mov.u64 {register}, {frame}; add.u64 {register}, {register}, %delta;");
            code = code.replace(&format!("{frame}#"), register);
        }
        ptx!(self, "{code} add.u64 %delta, %delta, 8;");
        ptx!(self, "setp.lt.u64 %q0, %delta, {bytes}; @%q0 bra {next};");
    }

    /// Jumps to the label of the region that `%from` names, by binary search.
    fn dispatch(&mut self, label: &str, regions: std::ops::Range<usize>) {
        if regions.len() == 1 {
            return ptx!(self, "bra $ld_{label}_{};", regions.start);
        }
        let (middle, upper) = (regions.start + regions.len() / 2, self.label());
        ptx!(self, "setp.ge.u32 %q0, %from, {middle}; @%q0 bra {upper};");
        self.dispatch(label, regions.start..middle);
        ptx!(self, "{upper}:");
        self.dispatch(label, middle..regions.end);
    }
}
