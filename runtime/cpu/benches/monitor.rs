//! The monitor beside `oclgrind-kernel --data-races`, on the same kernels.
//!
//! `cargo bench -p ldls-cpu [-- NAME...]`. Each time for ldls starts from the PTX text and includes
//! parsing it, compiling the kernel and filling the buffers.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use ldls_cpu::{CpuDevice, MonitorOptions};
use ldls_device::{Device, Dim3, Launch};
use ldls_toolchain::{Flags, Nvcc, find_on_path};
use rustix::time::{ClockId, clock_gettime};

type Fallible<T> = Result<T, Box<dyn Error>>;

const KERNELS: &str = include_str!("kernels.h");
const REPEATS: usize = 9;

struct Case {
    kernel: &'static str,
    grid: Dim3,
    block: Dim3,
    n: i32,
    /// The length of each of the three buffers.
    elements: usize,
}

const CASES: [Case; 4] = [
    Case { kernel: "matmul", grid: [16, 16, 1], block: [16, 16, 1], n: 256, elements: 1 << 16 },
    Case {
        kernel: "reduction",
        grid: [4096, 1, 1],
        block: [256, 1, 1],
        n: 1 << 20,
        elements: 1 << 20,
    },
    Case { kernel: "stencil", grid: [64, 64, 1], block: [16, 16, 1], n: 1024, elements: 1 << 20 },
    Case {
        kernel: "histogram",
        grid: [64, 1, 1],
        block: [256, 1, 1],
        n: 1 << 20,
        elements: 1 << 20,
    },
];

/// Seconds of wall time and of CPU time, that of ended children included.
#[derive(Clone, Copy)]
struct Cost {
    wall: f64,
    cpu: f64,
}

fn cpu_seconds() -> f64 {
    let own = clock_gettime(ClockId::ProcessCPUTime);
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let children = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(13).take(2);
    let ticks: f64 = children.filter_map(|field| field.parse::<f64>().ok()).sum();
    own.tv_sec as f64
        + own.tv_nsec as f64 * 1e-9
        + ticks / rustix::param::clock_ticks_per_second() as f64
}

fn median(repeats: usize, run: impl Fn() -> Fallible<()>) -> Fallible<Cost> {
    let mut costs = Vec::new();
    for _ in 0..repeats {
        let (cpu, started) = (cpu_seconds(), Instant::now());
        run()?;
        costs.push(Cost { wall: started.elapsed().as_secs_f64(), cpu: cpu_seconds() - cpu });
    }
    costs.sort_by(|a, b| a.wall.total_cmp(&b.wall));
    Ok(costs[repeats / 2])
}

fn run_ldls(ptx: &str, case: &Case, monitored: bool) -> Fallible<()> {
    let mut device = CpuDevice::new();
    let module = device.load(&ldls_ptx::parse(ptx)?)?;
    let ramp: Vec<[u8; 4]> =
        (0..case.elements as i32).map(|index| (index as f32).to_le_bytes()).collect();
    let mut args = Vec::new();
    for content in [&[], ramp.as_flattened(), ramp.as_flattened()] {
        let buffer = device.allocate(4 * case.elements as u64)?;
        device.write(buffer.address, content)?;
        args.push(buffer.address.to_le_bytes().to_vec());
    }
    args.push(case.n.to_le_bytes().to_vec());
    let launch = Launch::new(module, case.kernel, case.grid, case.block, args);
    if !monitored {
        return Ok(device.launch(&launch).map(drop)?);
    }
    let report = device.monitor(&launch, &MonitorOptions::default())?;
    let all_ran = report.stats.blocks == u64::from(case.grid.iter().product::<u32>());
    if all_ran && report.races.is_empty() {
        Ok(())
    } else {
        Err(format!("{}: {report:?}", case.kernel).into())
    }
}

fn run_oclgrind(oclgrind: &Path, folder: &Path, case: &Case) -> Fallible<()> {
    let Case { kernel, grid, block: [x, y, _], n, elements } = case;
    let (width, height, bytes) = (grid[0] * x, grid[1] * y, 4 * elements);
    let ramp = format!("<size={bytes} range=0:1:{}>", elements - 1);
    let job = format!(
        "kernels.cl\n{kernel}\n{width} {height} 1\n{x} {y} 1\n<size={bytes} fill=0>\n{ramp}\n{ramp}\n<size=4>\n{n}\n"
    );
    std::fs::write(folder.join("job.sim"), job)?;
    let output =
        Command::new(oclgrind).args(["--data-races", "job.sim"]).current_dir(folder).output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    if output.status.success() && complaint.is_empty() {
        Ok(())
    } else {
        Err(format!("oclgrind: {complaint}").into())
    }
}

fn main() -> Fallible<()> {
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let folder = tempfile::tempdir()?;
    let cuda = folder.path().join("kernels.cu");
    std::fs::write(&cuda, KERNELS)?;
    std::fs::write(folder.path().join("kernels.cl"), KERNELS)?;
    let ptx = Nvcc::find(None)?.ptx(&cuda, &Flags::default(), &[], &[], &AtomicBool::new(false))?;
    let oclgrind =
        find_on_path("oclgrind-kernel").filter(|_| !std::env::args().any(|arg| arg == "--alone"));
    if oclgrind.is_none() {
        println!(
            "No peer: oclgrind-kernel (Debian's `oclgrind`) was not found, or --alone was given."
        );
    }
    println!(
        "Milliseconds of wall time / CPU time, with {}.",
        CpuDevice::instruction_sets().pop().unwrap_or_default()
    );
    println!(
        "{:<10} {:>16} {:>16} {:>20} {:>14}",
        "kernel", "plain run", "monitor", "oclgrind", "times faster"
    );
    let show = |cost: Cost| format!("{:.1} / {:.1}", cost.wall * 1e3, cost.cpu * 1e3);
    for case in CASES
        .iter()
        .filter(|case| chosen.is_empty() || chosen.iter().any(|name| name == case.kernel))
    {
        let plain = median(REPEATS, || run_ldls(&ptx, case, false))?;
        let monitor = median(REPEATS, || run_ldls(&ptx, case, true))?;
        print!("{:<10} {:>16} {:>16}", case.kernel, show(plain), show(monitor));
        if let Some(oclgrind) = &oclgrind {
            let peer = median(1, || run_oclgrind(oclgrind, folder.path(), case))?;
            print!(
                " {:>20} {:>14}",
                show(peer),
                format!("{:.0} / {:.0}", peer.wall / monitor.wall, peer.cpu / monitor.cpu)
            );
        }
        println!();
    }
    Ok(())
}
