//! A fixed program computes what was meant: its serial result, or that of the kernel before a line
//! was removed.

use std::process::Command;

use crate::support::{Output, Project};

const KERNELS: &str = include_str!("kernels.cu");
/// Marks a line that a kernel cannot do without.
const NEEDED: &str = "// needed";

fn results(text: &str) -> Vec<String> {
    text.lines().filter(|line| line.starts_with("result ")).map(String::from).collect()
}

fn run_kernels(project: &Project) -> Vec<String> {
    let output = project.check("--run-main --fail-on error a.cu");
    assert_eq!(output.status, 0, "{output:#?}\n{}", project.read("a.cu"));
    results(&output.stderr)
}

#[test]
fn a_kernel_that_lost_a_line_gets_one_back_and_its_result() {
    let project = Project::new(&[("a.cu", KERNELS)]);
    let intended = run_kernels(&project);
    assert_eq!(intended.len(), KERNELS.matches("__global__").count());
    let barriers = |text: &str| text.matches("__sync").count();
    for round in 0..3 {
        let without_one = |kernel: &str| {
            let mut needed = 0..;
            kernel
                .split_inclusive('\n')
                .filter(|it| !it.contains(NEEDED) || needed.next() != Some(round))
                .collect::<String>()
        };
        let broken =
            KERNELS.split("__global__").map(without_one).collect::<Vec<_>>().join("__global__");
        project.write("a.cu", &broken);
        project.check("--fix a.cu");
        assert_eq!(barriers(&project.read("a.cu")), barriers(KERNELS), "{}", project.read("a.cu"));
        assert_eq!(run_kernels(&project), intended, "{}", project.read("a.cu"));
    }
}

#[test]
fn the_daily_kernels_compute_what_their_host_code_expects() {
    let kernels = [
        include_str!("../../cases/daily/fixes_cuda.cu"),
        include_str!("../../cases/daily/two_tiles.cu"),
    ];
    let project =
        Project::new(&[("kernels.cu", &kernels.concat()), ("a.cu", include_str!("expected.cu"))]);
    assert_eq!(project.check("--fix kernels.cu").each("diagnostics", "region"), ["amax"]);
    let output = project.check("--run-main a.cu");
    let results = results(&output.stderr);
    assert!(results.len() == 8 && results.iter().all(|it| it.ends_with(" 0 wrong")), "{output:#?}");
}

/// What `a.cpp` prints, with OpenMP or without.
fn run_loops(project: &Project, flags: &[&str]) -> Vec<String> {
    let built = Output::of(
        Command::new("c++")
            .args(["-std=c++17", "-w", "-Drestrict=", "a.cpp"])
            .args(flags)
            .current_dir(project.root()),
    );
    assert_eq!(built.status, 0, "{}", built.stderr);
    results(&Output::of(Command::new(project.path("a.out")).env("OMP_NUM_THREADS", "4")).stdout)
}

#[test]
fn the_daily_loops_keep_their_serial_results() {
    let calls: String =
        (1..=11).map(|it| format!("show(\"f{it}\", f{it}, {});", it == 5)).collect();
    let main = format!("#include \"loops.c\"\n#include \"show.h\"\nint main() {{ {calls} }}");
    let loops = include_str!("../../cases/daily/fixes_omp.c");
    let project =
        Project::new(&[("loops.c", loops), ("show.h", include_str!("show.h")), ("a.cpp", &main)]);
    let serial = run_loops(&project, &[]);
    assert_eq!((project.check("--fix loops.c").status, serial.len()), (0, 11));
    assert_eq!(run_loops(&project, &["-fopenmp"]), serial);
}

#[test]
fn each_openmp_fix_of_the_analysis_keeps_the_serial_result() {
    let cases = [
        include_str!("../../../analysis/db/tests/analysis/fixes/data_sharing.diff"),
        include_str!("../../../analysis/db/tests/analysis/fixes/synchronisation.diff"),
    ]
    .concat();
    // A result that counts the threads has no serial form, and C++ has no `a[n][n]`.
    let is_comparable = |case: &&str| {
        case.contains("\n+")
            && !["omp_get_", "updated_by_tasks", "[n][n]"].iter().any(|it| case.contains(it))
    };
    let cases: Vec<_> = cases.split("=== ").filter(is_comparable).collect();
    let run = |other_side: char, flags: &[&str]| {
        let (mut source, mut calls) = (String::from("#include \"show.h\"\n"), String::new());
        for (number, case) in cases.iter().enumerate() {
            let (head, diff) = case.split_once('\n').unwrap();
            let lines =
                diff.lines().filter(|it| !it.starts_with(other_side) && !it.contains("#include"));
            let code =
                lines.map(|it| it.get(1..).unwrap_or_default()).collect::<Vec<_>>().join("\n");
            source += &format!("namespace case{number} {{\n{code}\n}}\n");
            let is_list = head.contains("capture") || code.contains("push_back");
            calls += &format!(
                "show(\"{}\", case{number}::f, {is_list});",
                head.split(':').next().unwrap()
            );
        }
        let source = format!("{source}int main() {{ {calls} }}");
        run_loops(&Project::new(&[("a.cpp", &source), ("show.h", include_str!("show.h"))]), flags)
    };
    let serial = run('+', &[]);
    assert!(serial.len() == cases.len() && serial.len() > 20, "{serial:?}");
    assert_eq!(run('-', &["-fopenmp"]), serial);
}
