//! Reading a long report, and choosing what it holds.

use crate::samples::{FIXED, OPENMP, POSSIBLE, RACY};
use crate::support::Project;

const BENIGN: &str = "// ldls: block=64\n__global__ void mark(int *done) { *done = 1; }\n";

fn project() -> Project {
    Project::new(&[("a.cu", RACY), ("b.cu", POSSIBLE), ("c.cu", BENIGN), ("d.cu", FIXED)])
}

#[test]
fn errors_come_last_before_a_table_by_file() {
    let text = project().ldls("--check -j 1").stdout;
    assert!(text.find("warning[").unwrap() < text.find("error[").unwrap(), "{text}");
    let closing = "\
file           race-free  unknown  possible-race  race  warnings  errors
2 other files          2        -              -     -         -       -
b.cu                   -        -              1     -         1       -
a.cu                   -        -              -     1         -       1

Checked 4 files: 4 regions (2 race-free, 1 race, 1 possible-race, 0 unknown), 1 error, 1 warning, \
1 benign race not shown.
";
    assert!(text.ends_with(closing), "{text}");
}

#[test]
fn rules_and_severities_can_be_selected() {
    let project = project();
    let files = |flags: &str| {
        let output = project.ldls(&format!("--check --format concise {flags}"));
        let names =
            output.stdout.lines().filter(|it| !it.starts_with("Checked")).map(|it| &it[..1]);
        (names.collect::<String>(), output.status)
    };
    assert_eq!(files(""), ("ba".into(), 1));
    assert_eq!(files("--verbose"), ("cba".into(), 1));
    assert_eq!(files("--min-severity error"), ("a".into(), 1));
    assert_eq!(files("--select benign-race,deadlock"), ("c".into(), 0));
    assert_eq!(files("--ignore data-race"), (String::new(), 0));
    assert_eq!(project.check("").each("diagnostics", "code").len(), 3);
    project.check("--select data-rase").assert_fails_with("there is no rule `data-rase`");
    project.write("ldls.toml", "ignore = ['data-race']");
    assert_eq!([files(""), files("--select data-race")], [(String::new(), 0), ("ba".into(), 1)]);
}

#[test]
fn verbose_shows_flags_and_commands_and_the_summary_counts_what_runs_found() {
    let output =
        Project::new(&[("dot.c", OPENMP)]).ldls("--check --run-main --verbose -DN=1 dot.c");
    assert!(output.stderr.contains("checked dot.c -DN=1 ("), "{output:?}");
    assert!(
        output.stderr.lines().any(|it| it.starts_with("+ ") && it.contains("-fopenmp")),
        "{output:?}"
    );
    assert!(output.stdout.contains(", 1 run (1 confirmed), 1 error."), "{output:?}");
}

#[test]
fn a_finding_with_no_fix_gets_advice_that_is_no_barrier_between_blocks() {
    let shift = "__global__ void k(int *a) { int i = blockIdx.x * blockDim.x + threadIdx.x; a[i] = a[i + 1]; }";
    for block in [1, 64] {
        let text = Project::new(&[("a.cu", shift)])
            .ldls(&format!("--check --grid-dim 2 --block-dim {block}"))
            .stdout;
        assert!(
            text.contains("two launches") && !text.contains("__sync") && !text.contains("barrier"),
            "{text}"
        );
    }
}

#[test]
fn fix_leaves_baselined_unselected_and_dismissed_findings_alone() {
    let project = Project::new(&[("a.cu", RACY)]);
    project.check("--write-baseline known.json");
    let both = |second: &str| format!("{RACY}{}", second.replace("shift", "again"));
    project.write("a.cu", both(RACY));
    assert_eq!(project.check("--fix --select deadlock").status, 0);
    assert_eq!(project.read("a.cu"), both(RACY));
    assert_eq!(project.check("--fix --baseline known.json").status, 0);
    assert_eq!(project.read("a.cu"), both(FIXED));

    let count = "// ldls: block=64 grid=1 key=permutation\n__global__ void count(const int *key, int *bins) { bins[key[threadIdx.x]]++; }\n";
    project.write("a.cu", format!("{count}{RACY}"));
    assert_eq!(project.check("--fix --run").each("diagnostics", "severity"), ["hint"]);
    assert_eq!(project.read("a.cu"), format!("{count}{FIXED}"));
}
