//! Sends each access to the unit's private copy, by adding an offset to its address.

use ldls_ptx::{Instruction, Name, Operand, Space, Type};

use super::{Plan, REPORT_ENTRY, SEEN_ELSEWHERE, Writer, report_word};
use crate::kernel::{Points, address_of};
use crate::layout::{Mode, PAGE};
use crate::{Kind, Role};

/// A range of addresses that is moved.
pub(super) struct Redirection {
    points: Points,
    /// The register that holds what is added to them.
    pub offset: String,
    /// A number or a register, then a number to add to it.
    start: (String, u64),
    bytes: u64,
    /// Where they go: a number or a register, then a number to add to it.
    to: (String, u64),
    /// For what is proved, the distance from the first pass's copy to the second's.
    pub second_pass: Option<u64>,
}

impl Plan<'_> {
    pub(super) fn redirections(&self) -> Vec<Redirection> {
        let layout = &self.layout;
        let written =
            self.job.objects.iter().enumerate().filter(|(_, it)| it.role != Role::ReadOnly);
        let global = written.map(|(index, object)| {
            let proved = object.role == Role::Proved;
            let image = match proved {
                true => (self.scratch + layout.proved_offset()).to_string(),
                false => "%copy".into(),
            };
            Redirection {
                points: Points::Object(index),
                offset: format!("%to_object{index}"),
                start: (object.buffer.address.to_string(), 0),
                bytes: object.buffer.size,
                to: (image, layout.offsets[index]),
                second_pass: proved.then_some(layout.proved_bytes),
            }
        });
        let shared = [
            Redirection {
                points: Points::Shared { proved: false },
                offset: "%to_shared".into(),
                start: ("%shared".into(), 0),
                bytes: self.shared.target_bytes,
                to: ("%copy".into(), layout.global_bytes),
                second_pass: None,
            },
            Redirection {
                points: Points::Shared { proved: true },
                offset: "%to_proved_shared".into(),
                start: ("%shared".into(), self.shared.target_bytes),
                bytes: self.shared.proved_bytes,
                to: ("%slot".into(), layout.proved_shared_offset()),
                second_pass: Some(layout.proved_shared_bytes),
            },
        ];
        let moves_shared = |it: &Redirection| layout.mode.rewrites_barriers() && it.bytes > 0;
        global.chain(shared.into_iter().filter(moves_shared)).collect()
    }
}

impl Writer<'_> {
    pub(super) fn define_redirections(&mut self) {
        ptx!(self, "ld.param.u32 %n0, [ld_second]; setp.ne.u32 %q0, %n0, 0;");
        for Redirection { offset, start, to, second_pass, .. } in self.plan.redirections() {
            ptx!(
                self,
                ".reg .b64 {offset}; mov.u64 {offset}, {}; sub.u64 {offset}, {offset}, {};
                add.s64 {offset}, {offset}, {};",
                to.0,
                start.0,
                to.1 as i64 - start.1 as i64
            );
            if let Some(distance) = second_pass {
                ptx!(self, "@%q0 add.u64 {offset}, {offset}, {distance};");
            }
        }
    }

    /// An instruction of the kernel, with its variables and its block's index replaced.
    pub(super) fn instruction(&mut self, original: &Instruction) {
        let mut instruction = original.clone();
        for operand in &mut instruction.operands {
            let replaced = match &*operand {
                Operand::Name(name) => self.replacement(name, 0),
                Operand::Offset(name, offset) => self.replacement(name, *offset),
                _ => None,
            };
            if let Some(replaced) = replaced {
                *operand = replaced;
            }
        }
        ptx!(self, "{instruction}");
    }

    fn replacement(&self, name: &Name, offset: i64) -> Option<Operand> {
        let Plan { job, globals, shared, .. } = self.plan;
        let axis = |axis: &str| ["x", "y", "z"].iter().position(|known| *known == axis);
        match name.split_once('.') {
            Some(("%ctaid", axis)) => Some(Operand::Name(format!("%block_{axis}").into())),
            Some(("%nctaid", name)) => Some(Operand::Int(job.launch.grid[axis(name)?].into())),
            _ if name == "%dynamic_smem_size" => Some(Operand::Int(job.launch.shared_bytes.into())),
            _ => match shared.offsets.get(name) {
                Some(&start) => Some(Operand::Offset("ld_shared".into(), start as i64 + offset)),
                None => Some(Operand::Int(*globals.get(name)? as i64 + offset)),
            },
        }
    }

    /// `index` is the access's place among the kernel's steps.
    pub(super) fn access(&mut self, index: usize, original: &Instruction, points: Points) {
        let mut candidates = self.plan.redirections();
        candidates.retain(|it| points == Points::Anywhere || it.points == points);
        let is_store = original.opcode == "st";
        if candidates.is_empty() {
            return self.instruction(original);
        }
        let base = self.generic_address(original);
        let is_target = |it: &Redirection| it.second_pass.is_none();
        match points {
            Points::Anywhere => self.search(&base, &candidates, is_store),
            _ => ptx!(self, "add.u64 %at, {base}, {};", candidates[0].offset),
        }

        let mut access = original.clone();
        let is_atomic = matches!(access.opcode.as_str(), "atom" | "red");
        if is_atomic {
            access.modifiers.retain(|modifier| modifier != "global");
        } else {
            // The space has changed, and cache hints would let a GPU keep a stale copy.
            let is_kept = |it: &str| Type::from_name(it).is_some() || it.starts_with('v');
            access.modifiers.retain(|modifier| is_kept(modifier));
            access.operands.truncate(2);
            access.opcode = if is_store { "st" } else { "ld" }.into();
        }
        if points != Points::Anywhere && !is_atomic {
            let after_volatile = usize::from(access.has("volatile"));
            access.modifiers.insert(after_volatile, "global".into());
        }
        for operand in &mut access.operands {
            if matches!(operand, Operand::Address { .. }) {
                *operand = Operand::Address { base: Some("%at".into()), offset: 0 };
            }
        }
        if (is_store || is_atomic) && self.plan.layout.mode == Mode::Warps {
            ptx!(self, "mov.pred %stored, 1;");
        }
        if !is_store || !candidates.iter().any(is_target) {
            return self.instruction(&access);
        }

        let (store, done) = (self.label(), self.label());
        match points {
            Points::Object(_) => self.mark_page(""),
            Points::Shared { .. } => ptx!(self, "mov.pred %wrote_shared, 1;"),
            Points::Anywhere => {
                let global_bytes = self.plan.layout.global_bytes;
                ptx!(
                    self,
                    "@!%in_target bra {store};
                    sub.u64 %a0, %at, %copy; setp.lt.u64 %q0, %a0, {global_bytes};
                    @!%q0 mov.pred %wrote_shared, 1;"
                );
                self.mark_page("@%q0 ");
            }
        }
        self.check_lanes(index, &access, &store, &done);
        ptx!(self, "{store}:");
        self.instruction(&access);
        ptx!(self, "{done}:");
    }

    /// Gives the operand that holds the access's generic address.
    fn generic_address(&mut self, access: &Instruction) -> String {
        let (base, offset) = address_of(access).unwrap_or((None, 0));
        let is_narrow =
            |name: &Name| self.plan.kernel.registers.get(name).is_some_and(|it| it.size() < 8);
        match base {
            Some(base) if offset == 0 && access.space() != Some(Space::Shared) => {
                return base.to_string();
            }
            Some(base) if is_narrow(base) => {
                ptx!(self, "add.s32 %n0, {base}, {offset}; cvt.u64.u32 %at, %n0;");
            }
            Some(base) => ptx!(self, "add.s64 %at, {base}, {offset};"),
            None => ptx!(self, "mov.u64 %at, {offset};"),
        }
        if access.space() == Some(Space::Shared) {
            ptx!(self, "cvta.shared.u64 %at, %at;");
        }
        "%at".into()
    }

    /// Redirects an address that may be in any of `candidates`, or in none.
    fn search(&mut self, base: &str, candidates: &[Redirection], is_store: bool) {
        ptx!(self, "mov.u64 %delta, 0;");
        if is_store {
            ptx!(self, "mov.pred %in_target, 0;");
        }
        for Redirection { offset, start, bytes, second_pass, .. } in candidates {
            ptx!(self, "sub.u64 %a0, {base}, {};", start.0);
            if start.1 > 0 {
                ptx!(self, "sub.u64 %a0, %a0, {};", start.1);
            }
            ptx!(self, "setp.lt.u64 %q0, %a0, {bytes}; selp.b64 %delta, {offset}, %delta, %q0;");
            if is_store && second_pass.is_none() {
                ptx!(self, "or.pred %in_target, %in_target, %q0;");
            }
        }
        ptx!(self, "add.u64 %at, {base}, %delta;");
    }

    fn mark_page(&mut self, guard: &str) {
        ptx!(
            self,
            "shr.u64 %a0, %at, {}; add.u64 %a1, %a0, %marks; {guard}st.global.u8 [%a1], 1;
            {guard}mov.pred %wrote_global, 1;",
            PAGE.ilog2()
        );
        if self.plan.layout.mode == Mode::Deterministic {
            ptx!(self, "add.u64 %a1, %a0, %wave_marks; {guard}st.global.u8 [%a1], 1;");
        }
    }

    /// The lanes of a warp share a copy, so those that store to one address are compared here.
    /// In deterministic execution, the highest of them alone stores. A GPU need not bring those
    /// lanes here together, so only the CPU device settles what one warp does to an address.
    fn check_lanes(&mut self, index: usize, access: &Instruction, store: &str, done: &str) {
        let same_address = "activemask.b32 %n0; match.any.sync.b64 %n1, %at, %n0;";
        if self.plan.layout.mode == Mode::Deterministic {
            ptx!(self, "{same_address} bfind.u32 %n1, %n1; setp.ne.u32 %q0, %n1, %lane;");
            ptx!(self, "@%q0 bra {done};");
            return;
        }
        ptx!(
            self,
            "@!%check_lanes bra {store}; {same_address}
            popc.b32 %n0, %n1; setp.eq.u32 %q0, %n0, 1; @%q0 bra {store}; mov.pred %q1, 0;"
        );
        let bits = access.types().last().map_or(4, Type::size) * 8;
        for value in crate::kernel::names(&access.operands[1]) {
            let Some(ty) = self.plan.kernel.registers.get(value) else { continue };
            match ty.size() * 8 {
                64 => ptx!(self, "mov.b64 %a0, {value};"),
                32 => ptx!(self, "mov.b32 %n0, {value}; cvt.u64.u32 %a0, %n0;"),
                narrow => ptx!(self, "cvt.u64.u{narrow} %a0, {value};"),
            }
            ptx!(
                self,
                "shl.b64 %a0, %a0, {}; match.any.sync.b64 %n0, %a0, %n1;
                setp.ne.or.u32 %q1, %n0, %n1, %q1;",
                64 - bits.min(64)
            );
        }
        let entry = self.plan.report + REPORT_ENTRY * (self.plan.regions.len() + index) as u64;
        let [differ, same] = [Kind::WriteWrite, Kind::SameValue].map(report_word);
        ptx!(
            self,
            "mov.u64 %a0, {entry}; @%q1 st.global.u64 [%a0+{differ}], {SEEN_ELSEWHERE};
            @!%q1 st.global.u64 [%a0+{same}], {SEEN_ELSEWHERE};"
        );
    }
}
