//! `--run-main` beside Archer and a plain run, all built by one clang with -O2 and run on 4 threads.
//! Times are of the program's processes, without the build.

// Only the command is needed here.
#[allow(dead_code)]
mod cost;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Instant;

use serde_json::Value;

const CLANG: &str = "clang-19";
const ARCHER: &str = "/usr/lib/llvm-19/lib/libarcher.so";
const PROGRAMS: [&str; 4] = ["stencil", "spmv", "nbody", "tasks"];
const REPEATS: usize = 3;

/// Wall seconds, CPU seconds and peak MiB.
type Figures = [f64; 3];

fn output_of(command: &mut Command) -> Output {
    // Spinning threads would count as CPU time where there are fewer cores than threads.
    command.env("OMP_NUM_THREADS", "4").env("OMP_WAIT_POLICY", "passive").output().unwrap()
}

fn figures(wall_seconds: f64, output: &Output) -> Figures {
    let printed = String::from_utf8_lossy(&output.stderr);
    let value = |key: &str| -> f64 {
        let mut words = printed.split_whitespace();
        words
            .find_map(|word| word.strip_prefix(key)?.parse().ok())
            .unwrap_or_else(|| panic!("{printed}"))
    };
    [wall_seconds, value("cpu="), value("peak=") / 1024.0]
}

fn best(run: impl Fn() -> Figures) -> Figures {
    (0..REPEATS)
        .map(|_| run())
        .fold([f64::MAX; 3], |best, new| [0, 1, 2].map(|at| best[at].min(new[at])))
}

fn native(source: &Path, with_archer: bool) -> Figures {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("program");
    let mut build = Command::new(CLANG);
    build.args(["-O2", "-g", "-fopenmp"]).args(with_archer.then_some("-fsanitize=thread"));
    assert!(build.arg(source).args(["-lm", "-o"]).arg(&program).status().unwrap().success());
    best(|| {
        let (mut command, start) = (Command::new(&program), Instant::now());
        if with_archer {
            command
                .env("OMP_TOOL_LIBRARIES", ARCHER)
                .env("TSAN_OPTIONS", "ignore_noninstrumented_modules=1");
        }
        let output = output_of(&mut command);
        figures(start.elapsed().as_secs_f64(), &output)
    })
}

/// Also gives whether a race was confirmed.
fn under_ldls(source: &Path, flags: &[&str]) -> (Figures, bool) {
    let mut command = cost::ldls();
    command.env("CC", CLANG).args(["--check", "--run-main", "--monitor-all", "--format", "json"]);
    let output = output_of(command.args(flags).arg(source));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let seconds =
        report["regions"].as_array().unwrap().iter().find_map(|it| it["run"]["seconds"].as_f64());
    let mut diagnostics = report["diagnostics"].as_array().unwrap().iter();
    (figures(seconds.unwrap(), &output), diagnostics.any(|it| it["run"]["status"] == "confirmed"))
}

fn main() {
    println!("{:<22} {:>9} {:>9} {:>9}", "", "wall s", "CPU s", "peak MiB");
    let row = |name: &str, [wall, cpu, peak]: Figures| {
        println!("{name:<22} {wall:>9.3} {cpu:>9.3} {peak:>9.2}")
    };
    let mut products = [[1.0; 3]; 2];
    for name in PROGRAMS {
        let source =
            PathBuf::from(format!("{}/../benches/programs/{name}.c", env!("CARGO_MANIFEST_DIR")));
        let clean = |flags: &[&str]| {
            assert!(
                under_ldls(&source, &[flags, &["-DRACE"]].concat()).1,
                "{name}: the planted race was missed"
            );
            best(|| match under_ldls(&source, flags) {
                (figures, false) => figures,
                _ => panic!("{name}: a race was confirmed where there is none"),
            })
        };
        let (plain, archer, full, sampled) =
            (native(&source, false), native(&source, true), clean(&[]), clean(&["--sample"]));
        for (kind, figures) in
            [("plain", plain), ("Archer", archer), ("ldls", full), ("ldls --sample", sampled)]
        {
            row(&format!("{name}, {kind}"), figures);
        }
        for (product, (own, peer)) in products.iter_mut().zip([(full, archer), (sampled, plain)]) {
            *product = [0, 1, 2].map(|at| product[at] * own[at] / peer[at]);
        }
    }
    println!("geometric means; every planted race was found, with and without --sample");
    for (name, product) in ["ldls / Archer", "--sample / plain"].into_iter().zip(products) {
        row(name, product.map(|it| it.powf(1.0 / PROGRAMS.len() as f64)));
    }
}
