//! Times a default run check beside nvcc alone, and a run of all blocks at ten times the grid.

mod cost;

use std::path::Path;
use std::process::Command;

use cost::{Cost, compare, measure};
use ldls_toolchain::Nvcc;

const KERNELS: &str = include_str!("../runtime/ld/benches/kernels.cu");
const REPEATS: usize = 3;

fn best(mut run: impl FnMut() -> Cost) -> Cost {
    (0..REPEATS).map(|_| run()).min_by(|a, b| a.wall_seconds.total_cmp(&b.wall_seconds)).unwrap()
}

/// `cache` is where the PTX is kept.
fn run_check(file: &Path, cache: &Path, kernel: &str, grid: [u32; 2], flags: &str) -> Cost {
    let (n, [x, y]) = (16 * grid[0].max(grid[1]), grid);
    let launch =
        format!("--kernel {kernel} --block-dim 16,16 --grid-dim {x},{y} --arg n={n} {flags}");
    let mut command = cost::ldls();
    command.env("XDG_CACHE_HOME", cache).args(["--check", "--run", "--fail-on", "error"]);
    let (cost, code) = measure(command.args(launch.split_whitespace()).arg(file));
    assert!(matches!(code, Some(0 | 1)), "the run of {kernel} failed");
    cost
}

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let (file, racy) = (folder.path().join("kernels.cu"), folder.path().join("racy.cu"));
    std::fs::write(&file, KERNELS).unwrap();
    std::fs::write(&racy, KERNELS.replace("__syncthreads();", "")).unwrap();
    println!("{:<24} {:>9} {:>9} {:>9}", "", "wall s", "CPU s", "peak MiB");

    let nvcc = best(|| {
        let mut nvcc = Command::new(Nvcc::find(None).unwrap().path());
        let (cost, _) =
            measure(nvcc.args(["-ptx", "-G", "-arch=sm_80"]).arg(&file).current_dir(&folder));
        Cost { peak_mib: f64::NAN, ..cost }
    });
    for (name, file) in [("", &file), ("racy ", &racy)] {
        for kernel in ["matmul", "reduction", "transpose"] {
            let cold =
                || run_check(file, tempfile::tempdir().unwrap().path(), kernel, [64, 64], "");
            compare(&format!("--run, {name}{kernel}"), "nvcc -ptx -G", best(cold), nvcc);
        }
    }

    for kernel in ["reduction", "stencil"] {
        for flags in ["", "--all-blocks --detector monitor", "--all-blocks --detector ld"] {
            println!("{kernel}, PTX cached {flags}");
            let [small, large] = [[64, 6], [64, 60]]
                .map(|grid| best(|| run_check(&file, folder.path(), kernel, grid, flags)));
            compare("3840 blocks", "384 blocks", large, small);
        }
    }
}
