//! Times the cold static check: against `nvcc -ptx`, and with ten times the kernels and the files.
//!
//! `cargo bench --bench cold -- [-IDIR]... FILE.cu...` compares with nvcc on those files instead.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const LDLS: &str = env!("CARGO_BIN_EXE_ldls");
/// Two kernels and their launches. `KERNEL` stands for a number.
const UNIT: &str = include_str!("kernels.cu.in");

#[derive(Clone, Copy, Default)]
struct Cost {
    wall_seconds: f64,
    cpu_seconds: f64,
    peak_mib: f64,
}

impl std::ops::AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.wall_seconds += other.wall_seconds;
        self.cpu_seconds += other.cpu_seconds;
        self.peak_mib = self.peak_mib.max(other.peak_mib);
    }
}

/// The CPU time of all children that have ended.
fn children_cpu_seconds() -> f64 {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
    stat.split(' ').skip(15).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum()
}

fn peak_mib(pid: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? / 1024.0)
}

/// Runs `command`, and returns its exit code too.
fn measure(command: &mut Command) -> (Cost, Option<i32>) {
    let (start, cpu_before) = (Instant::now(), children_cpu_seconds());
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let mut peak = 0.0;
    let status = loop {
        peak = peak_mib(child.id()).unwrap_or(peak);
        match child.try_wait().unwrap() {
            Some(status) => break status,
            None => std::thread::sleep(Duration::from_millis(1)),
        }
    };
    let (wall_seconds, cpu_seconds) =
        (start.elapsed().as_secs_f64(), children_cpu_seconds() - cpu_before);
    (Cost { wall_seconds, cpu_seconds, peak_mib: peak }, status.code())
}

fn check(flags: &[String], path: &Path) -> Cost {
    let (cost, code) = measure(Command::new(LDLS).arg("--check").args(flags).arg(path));
    assert!(matches!(code, Some(0 | 1)), "ldls failed on {}", path.display());
    cost
}

/// A folder of `files` files with `units` pairs of kernels each, no two alike.
fn generate(files: usize, units: usize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for file in 0..files {
        let text: String = (0..units)
            .map(|unit| UNIT.replace("KERNEL", &(file * units + unit).to_string()))
            .collect();
        std::fs::write(folder.path().join(format!("{file}.cu")), text).unwrap();
    }
    folder
}

fn row(name: &str, cost: Cost) {
    println!(
        "{name:<24} {:>9.3} {:>9.3} {:>9.1}",
        cost.wall_seconds, cost.cpu_seconds, cost.peak_mib
    );
}

fn compare(name: &str, base_name: &str, cost: Cost, base: Cost) {
    row(base_name, base);
    row(name, cost);
    let (wall_seconds, cpu_seconds) =
        (cost.wall_seconds / base.wall_seconds, cost.cpu_seconds / base.cpu_seconds);
    row("  ratio", Cost { wall_seconds, cpu_seconds, peak_mib: cost.peak_mib / base.peak_mib });
}

fn nvcc() -> PathBuf {
    let home = std::env::home_dir().unwrap_or_default().join(".local/share");
    let data = std::env::var_os("XDG_DATA_HOME").map_or(home, PathBuf::from);
    Some(data.join("ldls/cuda/nvidia/cu13/bin/nvcc"))
        .filter(|path| path.exists())
        .unwrap_or("nvcc".into())
}

/// Each file gets a process of its own on both sides. Files that nvcc rejects count for neither.
fn against_nvcc(flags: &[String], files: &[PathBuf]) {
    let output = tempfile::NamedTempFile::new().unwrap();
    let (mut ours, mut theirs, mut compiled) = (Cost::default(), Cost::default(), 0);
    for file in files {
        let (cost, code) = measure(
            Command::new(nvcc())
                .args(["-ptx", "-arch=sm_80", "-o"])
                .arg(output.path())
                .args(flags)
                .arg(file),
        );
        if code == Some(0) {
            theirs += cost;
            ours += check(flags, file);
            compiled += 1;
        }
    }
    // Only the driver's memory is seen, and not that of the compilers that it starts.
    theirs.peak_mib = f64::NAN;
    compare("ldls --check", &format!("nvcc -ptx, {compiled} files"), ours, theirs);
}

fn main() {
    let args = std::env::args().skip(1).filter(|arg| arg != "--bench");
    let (flags, files): (Vec<_>, Vec<_>) = args.partition(|arg| arg.starts_with('-'));
    println!("{:<24} {:>9} {:>9} {:>9}", "", "wall s", "CPU s", "peak MiB");
    if !files.is_empty() {
        return against_nvcc(&flags, &files.into_iter().map(PathBuf::from).collect::<Vec<_>>());
    }
    let small = generate(10, 2);
    against_nvcc(
        &[],
        &(0..10).map(|file| small.path().join(format!("{file}.cu"))).collect::<Vec<_>>(),
    );
    let cost = |files, units| check(&[], generate(files, units).path());
    compare("1,000 kernels in a file", "100 kernels in a file", cost(1, 500), cost(1, 50));
    compare("500 files", "50 files", cost(500, 1), cost(50, 1));
}
