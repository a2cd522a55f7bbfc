//! Times the cold static check: against `nvcc -ptx`, and with ten times the kernels and the files.
//!
//! `cargo bench --bench cold -- [-IDIR]... FILE.cu...` compares with nvcc on those files instead.

mod cost;

use std::path::{Path, PathBuf};
use std::process::Command;

use cost::{Cost, compare, measure};

/// Two kernels and their launches. `KERNEL` stands for a number.
const UNIT: &str = include_str!("kernels.cu.in");

fn check(flags: &[String], path: &Path) -> Cost {
    let (cost, code) = measure(cost::ldls().arg("--check").args(flags).arg(path));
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
