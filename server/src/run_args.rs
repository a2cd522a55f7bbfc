//! The options of a run.

use std::path::PathBuf;
use std::time::Duration;

/// The options of a run. Each is a key of `[run]` in ldls.toml too.
#[derive(Clone, Debug, clap::Args)]
pub struct RunArgs {
    /// Where LD runs; `auto` takes a GPU if ldls-cuda is installed and one answers
    #[arg(long, value_enum, default_value_t = DeviceChoice::Auto)]
    pub device: DeviceChoice,
    /// How a kernel's run is checked; `auto` uses both
    #[arg(long, value_enum, default_value_t = DetectorChoice::Auto)]
    pub detector: DetectorChoice,
    /// Run the whole grid, not only the blocks chosen to show the race
    #[arg(long)]
    pub all_blocks: bool,
    /// The most memory for LD's private copies, such as 64M; less takes more rounds [default: 1G]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    pub memory_limit: Option<u64>,
    /// Also run each kernel so that no schedule can change its result, and write its output buffers as .npy files
    #[arg(long)]
    pub deterministic: bool,
    /// Where --deterministic writes
    #[arg(long, value_name = "DIR", default_value = "ldls-output")]
    pub output_dir: PathBuf,
    /// Chooses the CPU device's schedule
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The most warp instructions that one launch may execute [default: 200000000 for --run]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub max_steps: Option<u64>,
    /// With --run: the most instances of one template that are run
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..))]
    pub max_instances: u32,
    /// How long a program, or a kernel on a GPU, may run
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = parse_seconds)]
    pub timeout: Duration,
    /// With --run-main: save a launch with its memory; --kernel chooses whose
    #[arg(long, value_name = "FILE")]
    pub save_launch: Option<PathBuf>,
    /// With --run: run the launch that --save-launch saved
    #[arg(long, value_name = "FILE")]
    pub replay: Option<PathBuf>,
    /// With --run-main: record only a sample of an OpenMP program's accesses; this dismisses nothing
    #[arg(long)]
    pub sample: bool,
    /// With --run-main: also monitor the OpenMP regions that were proved race-free
    #[arg(long)]
    pub monitor_all: bool,
    /// With --run-main: never start the program a second time to confirm a predicted race
    #[arg(long)]
    pub single_run: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DeviceChoice {
    Auto,
    Cpu,
    Cuda,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DetectorChoice {
    Auto,
    Ld,
    Monitor,
}

fn parse_bytes(text: &str) -> Result<u64, String> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let shift = match unit.trim().to_uppercase().trim_end_matches('B').trim_end_matches('I') {
        "" => Some(0),
        "K" => Some(10),
        "M" => Some(20),
        "G" => Some(30),
        _ => None,
    };
    let count = text[..text.len() - unit.len()].parse::<u64>().ok();
    let bytes = count.zip(shift).and_then(|(count, shift)| count.checked_mul(1 << shift));
    bytes.ok_or("expected a whole number of bytes, with K, M or G for multiples of 1024".into())
}

fn parse_seconds(text: &str) -> Result<Duration, String> {
    const A_YEAR: f64 = 365.0 * 86400.0;
    let seconds = text.parse::<f64>().ok().filter(|&seconds| seconds > 0.0);
    let seconds = seconds.ok_or("expected a number of seconds above 0")?;
    Ok(Duration::from_secs_f64(seconds.min(A_YEAR)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(
            ["7", "2k", "3MiB", "1GB"].map(parse_bytes),
            [7, 2 << 10, 3 << 20, 1 << 30].map(Ok)
        );
        assert!(
            ["", "M", "1.5G", "-1", "99999999999G"].iter().all(|text| parse_bytes(text).is_err())
        );
    }
}
