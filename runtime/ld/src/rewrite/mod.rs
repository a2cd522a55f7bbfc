//! Writes the module that a device runs: the kernel on private copies, and the check kernels.

/// Appends PTX to a `Writer`, as `format!` would make it.
macro_rules! ptx {
    ($writer:expr, $($format:tt)*) => {{
        let text = format!($($format)*);
        $writer.text += &text;
        $writer.text.push('\n');
    }};
}

mod barriers;
mod diff;
mod redirect;

use ldls_device::Address;
use ldls_ptx::{Linkage, Module, Space, Variable};

use crate::kernel::{FRAME, Globals, Kernel, Region, Step};
use crate::layout::{Layout, Mode, PAGE, Shared, threads};
use crate::rereads::Touches;
use crate::{Error, Job, Kind, decline};

pub(crate) const KERNEL: &str = "ld_kernel";
/// The write-write check, fused with the making of the union and of the second pass's copies.
pub(crate) const MERGE: &str = "ld_merge";
/// The read-write check, fused with the resetting of the copies.
pub(crate) const VERIFY: &str = "ld_verify";
pub(crate) const CHECK_THREADS: u32 = 128;

/// The report has a word for each kind, for each region and then for each step of the kernel. A
/// word is 0, or `SEEN_ELSEWHERE`, or else 1 more than the offset in the image.
pub(crate) const KINDS: [Kind; 3] = [Kind::WriteWrite, Kind::ReadWrite, Kind::SameValue];
pub(crate) const REPORT_ENTRY: u64 = 8 * KINDS.len() as u64;
const SEEN_ELSEWHERE: i64 = -1;

/// Everything that the rewritten module has built in.
pub(crate) struct Plan<'a> {
    pub job: &'a Job<'a>,
    pub kernel: &'a Kernel<'a>,
    pub regions: &'a [Region],
    pub globals: &'a Globals,
    pub shared: &'a Shared,
    pub layout: Layout,
    pub scratch: Address,
    pub report: Address,
    /// 16 bytes for each block to run: its x, y and z.
    pub block_table: Address,
}

impl Plan<'_> {
    fn touches(&self, region: &Region) -> Touches {
        Touches::of(self.job, region.steps.iter().map(|&at| &self.kernel.steps[at]))
    }

    pub fn has_second_pass(&self) -> bool {
        match self.layout.mode {
            Mode::Blocks | Mode::GridWarps => {
                Touches::of(self.job, &self.kernel.steps).rereads_global()
            }
            Mode::Warps => self.regions.iter().any(|it| self.touches(it).rereads()),
            Mode::Deterministic => false,
        }
    }
}

/// The parameters that follow the kernel's own.
pub(crate) struct Pass {
    /// Selects the digit of a unit's index that names its copy.
    pub divisor: u64,
    /// Where the host runs the passes: whether this is the second.
    pub is_second: bool,
    pub checks_lanes: bool,
    /// The entries of the block table to run.
    pub blocks: std::ops::Range<u64>,
}

impl Pass {
    pub(crate) fn args(&self) -> [Vec<u8>; 5] {
        let flags = [self.is_second, self.checks_lanes].map(u64::from);
        [self.divisor, flags[0], flags[1], self.blocks.start, self.blocks.end]
            .map(|value| (value as u32).to_le_bytes().to_vec())
    }
}

const PASS_PARAMS: [&str; 5] = ["ld_divisor", "ld_second", "ld_lanes", "ld_first", "ld_end"];

/// The registers of LD's own code. `%a`, `%n` and `%q` are scratch that no macro keeps.
const REGISTERS: &str = "
    .reg .b64 %a<4>, %slot, %copy, %map, %marks, %wave_marks, %entry, %shared, %at, %delta;
    .reg .b32 %n<4>, %thread, %threads, %lane, %lanes, %warp_mask, %block, %block_end, %block_step;
    .reg .b32 %block_x, %block_y, %block_z;
    .reg .pred %q<3>, %in_target, %check_lanes, %stored, %wrote_global, %wrote_shared;";

struct Writer<'a> {
    plan: &'a Plan<'a>,
    text: String,
    labels: usize,
    has_second_pass: bool,
}

pub(crate) fn module(plan: &Plan) -> Result<Module, Error> {
    let mut writer =
        Writer { plan, text: String::new(), labels: 0, has_second_pass: plan.has_second_pass() };
    writer.header();
    writer.kernel();
    match plan.layout.mode {
        Mode::Blocks | Mode::GridWarps if !writer.has_second_pass => {
            writer.check_kernel(MERGE, Writer::settle_grid)
        }
        Mode::Blocks | Mode::GridWarps => {
            writer.check_kernel(MERGE, Writer::merge_grid);
            writer.check_kernel(VERIFY, Writer::verify_grid);
        }
        Mode::Deterministic => writer.check_kernel(MERGE, Writer::merge_wave),
        Mode::Warps => {}
    }
    ldls_ptx::parse(&writer.text).or_else(|error| decline(format!("its rewrite failed: {error}")))
}

impl Writer<'_> {
    fn label(&mut self) -> String {
        self.labels += 1;
        format!("$ld_{}", self.labels)
    }

    fn header(&mut self) {
        let kernel = self.plan.kernel;
        let (version, targets) = (&kernel.module.version, kernel.module.targets.join(", "));
        ptx!(self, ".version {version}\n.target {targets}\n.address_size 64");
        ptx!(self, ".extern .shared .align 128 .b8 ld_shared[];");
        for constant in kernel.variables_in(Space::Const) {
            // The host copies the content from the original, which a program may have changed.
            let (align, bytes) = (Some(constant.alignment()), constant.size());
            let bare = Variable::new(Space::Const, ldls_ptx::Type::B8, constant.name.clone());
            let linkage = Linkage::Visible;
            ptx!(self, "{};", Variable { linkage, align, dimensions: vec![bytes], ..bare });
        }
    }

    fn kernel(&mut self) {
        let Plan { kernel, job, layout, .. } = self.plan;
        let own = kernel.entry.params.iter().map(Variable::to_string);
        let params: Vec<_> = own.chain(PASS_PARAMS.map(|it| format!(".param .u32 {it}"))).collect();
        let [x, y, z] = job.launch.block;
        ptx!(self, ".visible .entry {KERNEL}({}) .maxntid {x}, {y}, {z}\n{{", params.join(", "));
        ptx!(self, "{REGISTERS}");
        let mut registers: Vec<_> = kernel.registers.iter().collect();
        registers.sort_by_key(|(name, _)| *name);
        for (name, ty) in registers {
            ptx!(self, ".reg .{} {name};", ty.name());
        }
        let (align, bytes) = (kernel.frame_align, kernel.frame_bytes.max(8));
        ptx!(self, ".local .align {align} .b8 {FRAME}[{bytes}];");
        self.declare_diff_registers();
        self.prologue();
        if layout.mode.rewrites_barriers() {
            self.body_with_checked_barriers();
        } else {
            self.load_block_index();
            for (index, step) in kernel.steps.iter().enumerate() {
                self.step(index, step);
            }
        }
        ptx!(self, "}}");
    }

    fn step(&mut self, index: usize, step: &Step) {
        match step {
            Step::Label(label) => ptx!(self, "{label}:"),
            Step::Do(instruction) | Step::Barrier(instruction) => self.instruction(instruction),
            Step::Access(instruction, points) => self.access(index, instruction, *points),
            Step::Exit => ptx!(self, "ret;"),
        }
    }

    /// Finds this thread's slot and copy.
    fn prologue(&mut self) {
        let Plan { job, layout, scratch, .. } = self.plan;
        let ([x, y, _], threads) = (job.launch.block, threads(job));
        ptx!(
            self,
            "mov.u32 %n0, %tid.x; mov.u32 %n1, %tid.y; mov.u32 %n2, %tid.z;
            mad.lo.u32 %n1, %n2, {y}, %n1; mad.lo.u32 %thread, %n1, {x}, %n0;
            mov.u32 %threads, {threads};"
        );
        self.find_lanes();
        ptx!(
            self,
            "mov.u32 %n0, %ctaid.x; mov.u32 %block_step, %nctaid.x;
            ld.param.u32 %block, [ld_first]; add.u32 %block, %block, %n0;
            ld.param.u32 %block_end, [ld_end];
            ld.param.u32 %n1, [ld_lanes]; setp.ne.u32 %check_lanes, %n1, 0;
            mov.u64 %slot, {scratch}; shr.u32 %n1, %thread, 5;"
        );
        match layout.mode {
            Mode::Blocks => ptx!(self, "mov.u32 %n1, %block;"),
            Mode::GridWarps => ptx!(self, "mad.lo.u32 %n1, %block, {}, %n1;", threads.div_ceil(32)),
            _ => ptx!(self, "mad.wide.u32 %slot, %n0, {}, %slot;", layout.slot_bytes()),
        }
        let Layout { copies, image_bytes, .. } = layout;
        let (map, wave_map) = (layout.map_offset(), scratch + layout.wave_map_offset());
        let page_bits = PAGE.ilog2();
        ptx!(
            self,
            "ld.param.u32 %n2, [ld_divisor]; div.u32 %n1, %n1, %n2; rem.u32 %n1, %n1, {copies};
            add.u32 %n1, %n1, 1; mad.wide.u32 %copy, %n1, {image_bytes}, %slot;
            add.u64 %map, %slot, {map}; shr.u64 %a0, %copy, {page_bits};
            sub.u64 %marks, %map, %a0; sub.u64 %wave_marks, {wave_map}, %a0;
            mov.u64 %shared, ld_shared; cvta.shared.u64 %shared, %shared;"
        );
        self.define_redirections();
    }

    /// From `%thread` and `%threads`. A block's last warp may be short.
    fn find_lanes(&mut self) {
        ptx!(
            self,
            "and.b32 %lane, %thread, 31; sub.u32 %n0, %thread, %lane;
            sub.u32 %lanes, %threads, %n0; min.u32 %lanes, %lanes, 32;
            sub.u32 %n0, 32, %lanes; shr.u32 %warp_mask, 0xffffffff, %n0;"
        );
    }

    fn load_block_index(&mut self) {
        ptx!(
            self,
            "mad.wide.u32 %a0, %block, 16, {};
            ld.global.v4.u32 {{%block_x, %block_y, %block_z, %n0}}, [%a0];",
            self.plan.block_table
        );
    }

    /// A kernel whose threads divide the pages among them, so that it needs no atomics.
    fn check_kernel(&mut self, name: &str, body: fn(&mut Self)) {
        let Plan { scratch, report, .. } = self.plan;
        ptx!(self, ".visible .entry {name}() .maxntid {CHECK_THREADS}, 1, 1\n{{{REGISTERS}");
        self.declare_diff_registers();
        ptx!(
            self,
            "mov.u32 %n0, %ctaid.x; mov.u32 %n1, %tid.x; mov.u32 %n2, %nctaid.x;
            mad.lo.u32 %thread, %n0, {CHECK_THREADS}, %n1; mul.lo.u32 %threads, %n2, {CHECK_THREADS};
            mov.u64 %slot, {scratch}; mov.u64 %entry, {report};
            add.u64 %map, %slot, {};",
            self.plan.layout.map_offset()
        );
        self.find_lanes();
        body(self);
        ptx!(self, "ret;\n}}");
    }
}

/// The offset of a kind's word in an entry of the report.
fn report_word(kind: Kind) -> usize {
    8 * KINDS.iter().position(|&known| known == kind).unwrap_or(0)
}
