//! What a command costs, and tables of that.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub peak_mib: f64,
}

impl std::ops::AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.wall_seconds += other.wall_seconds;
        self.cpu_seconds += other.cpu_seconds;
        self.peak_mib = self.peak_mib.max(other.peak_mib);
    }
}

/// `LDLS` names another build to measure.
pub fn ldls() -> Command {
    Command::new(std::env::var_os("LDLS").unwrap_or(env!("CARGO_BIN_EXE_ldls").into()))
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
pub fn measure(command: &mut Command) -> (Cost, Option<i32>) {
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

pub fn row(name: &str, cost: Cost) {
    println!(
        "{name:<24} {:>9.3} {:>9.3} {:>9.1}",
        cost.wall_seconds, cost.cpu_seconds, cost.peak_mib
    );
}

pub fn compare(name: &str, base_name: &str, cost: Cost, base: Cost) {
    row(base_name, base);
    row(name, cost);
    let (wall_seconds, cpu_seconds) =
        (cost.wall_seconds / base.wall_seconds, cost.cpu_seconds / base.cpu_seconds);
    row("  ratio", Cost { wall_seconds, cpu_seconds, peak_mib: cost.peak_mib / base.peak_mib });
}
