//! Control flow, memory and cooperation, against values computed here.

use std::collections::HashSet;
use std::sync::LazyLock;

use ldls_cpu::CpuDevice;
use ldls_device::Device;
use ldls_ptx::Module;

use crate::support::{Run, compile, gpu};

static DEBUG: LazyLock<Module> = LazyLock::new(|| compile("execution.cu", "-G"));
static OPTIMIZED: LazyLock<Module> = LazyLock::new(|| compile("execution.cu", "-lineinfo"));

const BLOCKS: u32 = 6;
const THREADS: u32 = 64;
const COUNT: u32 = BLOCKS * THREADS;

/// `expected` gets a thread's index in the grid and in its block. None of the kernels races.
fn check(kernel: &str, expected: impl Fn(u32, u32) -> u32) {
    let expected: Vec<u32> = (0..COUNT).map(|id| expected(id, id % THREADS)).collect();
    for (mode, module) in [("debug", &*DEBUG), ("optimized", &*OPTIMIZED)] {
        for (seed, set) in (0..).zip(CpuDevice::instruction_sets()) {
            let mut run = Run::on(
                CpuDevice::new().with_instruction_set(set).unwrap(),
                module,
                kernel,
                BLOCKS,
                THREADS,
            );
            (run.launch.seed, run.launch.shared_bytes) = (seed, 1024);
            assert_eq!(run.output(COUNT as usize), expected, "{kernel}, {mode}, {set}");
        }
        let mut run = Run::new(module, kernel, BLOCKS, THREADS);
        run.launch.shared_bytes = 1024;
        let report = run.monitor();
        assert_eq!((report.races, report.fault), (vec![], None), "{kernel}, {mode}");
        assert_eq!(run.words(COUNT as usize), expected, "{kernel}, {mode}, under the monitor");
        // The helper makes no cooperative launches.
        if let Some(gpu) = gpu().filter(|_| kernel != "grid_barrier") {
            let mut run = Run::on(gpu, module, kernel, BLOCKS, THREADS);
            run.launch.shared_bytes = 1024;
            assert_eq!(run.output(COUNT as usize), expected, "{kernel}, {mode}, on the GPU");
        }
    }
}

fn lanes_where(holds: impl Fn(u32) -> bool) -> u32 {
    (0..32).filter(|&lane| holds(lane)).map(|lane| 1 << lane).sum()
}

#[test]
fn branches_and_loops() {
    check("divergent_loops", |id, _| {
        let sequence = std::iter::successors(Some(id + 1), |&n| {
            (n != 16).then_some(if n % 2 == 1 { 3 * n + 1 } else { n / 2 })
        });
        sequence.take_while(|&n| n != 1).count() as u32
    });
    check("switches", |_, t| [11, 10, 0, 3, 99, 5, 99][t as usize % 7]);
    check("reconvergence", |_, _| 0xaaaa_aaaa);
}

#[test]
fn calls() {
    check("recursion", |_, t| (0..t % 13).fold((0, 1), |(a, b), _| (b, a + b)).0);
    check(
        "function_pointers",
        |_, t| if t % 2 == 0 { 6000 + t % 50 * 2 } else { t % 50 * 1000 + 3 },
    );
    check("virtual_calls", |_, t| if t % 3 != 0 { t * t } else { t });
    check("heap", |id, _| 2 * id);
}

#[test]
fn memory() {
    check("stack_arrays", |_, t| {
        let byte = |at: u32| (240 + (at + 64 - t) % 16) as u8;
        let word = u32::from_le_bytes([0, 1, 2, 3].map(|index| byte(t % 4 * 4 + index)));
        word.wrapping_add(i16::from_le_bytes([0, 1].map(|index| byte(t % 8 * 2 + index))) as u32)
    });
    check("generic_pointers", |_, t| {
        [5, t + 100, 1007][t as usize % 3].wrapping_add_signed([-1, 2, -3, 0][t as usize % 4])
    });
    check("vectors", |_, t| (3 * (63 - t)).wrapping_add_signed(3 - 128 - 2 - 2));
    check("asynchronous_copies", |_, t| if t % 2 == 0 { 0x4444_4444 } else { 0x1111_4444 });
    check("atomics", |_, t| *[4, 6, 20, 64, 7, 32, 32].get(t as usize).unwrap_or(&128));
    check("vector_atomics", |_, t| if t == 0 { 128 } else { 0 });
}

#[test]
fn warp_operations() {
    check("shuffles", |_, t| {
        let (up, down) = (if t % 8 >= 3 { t - 3 } else { t }, if t % 16 < 11 { t + 5 } else { t });
        up | down << 8 | (t ^ 9) << 16 | (t / 4 * 4 + 2) << 24
    });
    check("shuffles_across_branches", |_, t| (t ^ 1) + if t % 2 == 1 { 200 } else { 100 });
    check("votes", |_, t| {
        let ballot = lanes_where(|lane| lane < 24 && (t / 32 * 32 + lane) % 3 == 0);
        if t % 32 >= 24 { 0 } else { ballot | 1 << (25 - t / 32) }
    });
    check("matches", |_, t| lanes_where(|lane| lane % 5 == t % 32 % 5) + 1);
    check("warp_reductions", |_, t| (t / 32 * 32..t / 32 * 32 + 32).sum::<u32>() - (t | 15));
}

#[test]
fn barriers() {
    check("barrier_votes", |_, _| 122);
    check("named_barriers", |_, t| if t < 32 { 0 } else { 3 * (63 - t) + 3 });
    check("memory_barriers", |_, t| 3 * (63 - t));
    check("grid_barrier", |id, _| (id + 300) % COUNT);
}

#[test]
fn waiting_lanes_and_blocks_all_make_progress() {
    check("spin_lock", |id, _| id);
    check("blocks_in_reverse", |id, t| t + BLOCKS - 1 - id / THREADS);
}

#[test]
fn a_wait_that_gives_up_is_no_deadlock() {
    assert_eq!(Run::new(&DEBUG, "gives_up_waiting", 1, 1).output(1), [20000]);
}

#[test]
fn cub_and_cooperative_groups() {
    check("libraries", |_, t| (0..t).sum::<u32>() + (t | 7) + 64);
}

#[test]
fn printf_keeps_the_order_of_blocks() {
    let mut run = Run::new(&DEBUG, "prints", 3, 32);
    let line = |block: i32, thread| {
        format!(
            "{}|    {thread}|ff  |2.50|text|z|-1099511627776|%|1.234500e+03|1e-05|006|4464|3.14|0x1p-1\n",
            -block
        )
    };
    let expected: String = (0..6).map(|index| line(index / 2, index % 2)).collect();
    assert_eq!(run.device.launch(&run.launch).unwrap().output, expected);
}

#[test]
fn only_the_chosen_blocks_of_a_three_dimensional_grid_run() {
    let mut run = Run::new(&DEBUG, "shapes", 1, 1);
    (run.launch.grid, run.launch.block) = ([2, 3, 2], [5, 3, 3]);
    run.launch.blocks = Some(vec![[1, 2, 1], [0, 1, 0]]);
    let expected = (0..12 * 45).map(|id| {
        if [11, 2].contains(&(id / 45)) { 1000 * (id / 45 + 1) + id % 45 % 32 } else { 0 }
    });
    assert_eq!(run.output(12 * 45), expected.collect::<Vec<u32>>());
}

#[test]
fn the_seed_alone_decides_what_an_order_dependent_kernel_computes() {
    for kernel in ["racy_sum", "tickets"] {
        let result = |seed, cores| {
            let mut run = Run::on(CpuDevice::new().with_cores(cores), &DEBUG, kernel, 40, 96);
            run.launch.seed = seed;
            run.output(4000)
        };
        let results: HashSet<Vec<u32>> = (0..6).map(|seed| result(seed, 1)).collect();
        assert!(results.len() > 3, "{kernel}");
        for (seed, cores) in [(0, 2), (0, 7), (3, 4)] {
            assert_eq!(result(seed, cores), result(seed, 1), "{kernel}");
        }
    }
}
