//! Times the cold static check: against `nvcc -ptx`, and with ten times the kernels, files, racy
//! regions and database entries.
//!
//! `cargo bench --bench cold -- [-IDIR]... FILE.cu...` compares with nvcc on those files instead.

mod cost;

use std::path::{Path, PathBuf};
use std::process::Command;

use cost::{Cost, compare, measure};
use ldls_toolchain::Nvcc;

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

fn racy_functions(mode: &str, count: usize) -> Cost {
    let racy = include_str!("function.c.in").replace(" reduction(+ : total)", "");
    let file = tempfile::Builder::new().suffix(".c").tempfile().unwrap();
    let text: String =
        (0..count).map(|number| racy.replace("NUMBER", &number.to_string())).collect();
    std::fs::write(&file, text).unwrap();
    check(&[mode.into()], file.path())
}

fn with_database(files: usize) -> Cost {
    let folder = generate(files, 1);
    let entry = |file| {
        let command = format!("nvcc -DFILE={file} -c {file}.cu");
        serde_json::json!({ "directory": folder.path(), "file": format!("{file}.cu"), "command": command })
    };
    let entries = serde_json::Value::from_iter((0..files).map(entry));
    std::fs::write(folder.path().join("compile_commands.json"), entries.to_string()).unwrap();
    check(&[], folder.path())
}

/// Each file gets a process of its own on both sides. Files that nvcc rejects count for neither.
fn against_nvcc(flags: &[String], files: &[PathBuf]) {
    let output = tempfile::NamedTempFile::new().unwrap();
    let (mut ours, mut theirs, mut compiled) = (Cost::default(), Cost::default(), 0);
    for file in files {
        let (cost, code) = measure(
            Command::new(Nvcc::find(None).unwrap().path())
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
    for mode in ["--check", "--fix"] {
        let [large, small] = [300, 30].map(|count| racy_functions(mode, count));
        compare(
            &format!("300 racy regions {mode}"),
            &format!("30 racy regions {mode}"),
            large,
            small,
        );
    }
    compare("500 database entries", "50 database entries", with_database(500), with_database(50));
}
