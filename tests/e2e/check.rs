//! `ldls --check`: its reports, statuses and settings.

use serde_json::json;

use crate::samples::{CONFIGURABLE, FIXED, OPENMP, POSSIBLE, RACY};
use crate::support::Project;

const UNKNOWN: &str = "\
// ldls: block=64 grid=1
__global__ void k(const int *p) { again: if (p[0]) goto again; }
";

#[test]
fn text_shows_both_accesses_and_counts_the_verdicts() {
    let output = Project::new(&[("a.cu", RACY), ("b.cu", FIXED)]).ldls("--check");
    for part in [
        "error[data-race]: ",
        " --> a.cu:6:12\n",
        "5 |   s[t] = t;\n  |   ---- thread ",
        "6 |   out[t] = s[t + 1];\n  |            ^^^^^^^^ thread ",
        "\nChecked 2 files: 2 regions (1 race-free, 1 race, 0 possible-race, 0 unknown), 1 error.\n",
    ] {
        assert!(output.stdout.contains(part), "no {part:?} in\n{}", output.stdout);
    }
}

#[test]
fn json_has_the_documented_keys() {
    let report = Project::new(&[("a.cu", RACY), ("b.c", OPENMP)]).check("a.cu b.c").json();
    for (pointer, value) in [
        ("/version", json!(1)),
        ("/regions/0/file", json!("a.cu")),
        ("/regions/0/name", json!("shift")),
        ("/regions/0/kind", json!("cuda-kernel")),
        ("/regions/0/line", json!(2)),
        ("/regions/0/end_line", json!(7)),
        ("/regions/0/verdict", json!("race")),
        ("/regions/0/reason", json!(null)),
        ("/regions/0/run", json!(null)),
        ("/regions/1/kind", json!("omp-region")),
        ("/diagnostics/0/code", json!("data-race")),
        ("/diagnostics/0/severity", json!("error")),
        ("/diagnostics/0/region", json!("shift")),
        ("/diagnostics/0/line", json!(6)),
        ("/diagnostics/0/column", json!(12)),
        ("/diagnostics/0/witness/block_dim", json!([64, 1, 1])),
        ("/diagnostics/0/run", json!(null)),
    ] {
        assert_eq!(report.pointer(pointer), Some(&value), "{pointer} of {report:#}");
    }
    let accesses = report["diagnostics"][0]["accesses"].as_array().unwrap();
    let mut accesses: Vec<_> = accesses
        .iter()
        .map(|at| format!("{} {}:{}", at["kind"], at["line"], at["column"]))
        .collect();
    accesses.sort();
    assert_eq!(accesses, ["\"read\" 6:12", "\"write\" 5:3"]);
}

#[test]
fn the_status_follows_fail_on() {
    for (text, statuses) in
        [(FIXED, [0, 0, 0]), (UNKNOWN, [0, 0, 1]), (POSSIBLE, [0, 1, 1]), (RACY, [1, 1, 1])]
    {
        let project = Project::new(&[("a.cu", text)]);
        let status = |level| project.check(&format!("--fail-on {level}")).status;
        assert_eq!(["error", "warning", "unknown"].map(status), statuses, "{text}");
        assert_eq!(project.check("").status, statuses[1]);
        project.write("ldls.toml", "fail-on = 'error'");
        assert_eq!(project.check("").status, statuses[0]);
    }
}

#[test]
fn a_syntax_error_and_a_missing_header_are_said() {
    let broken = format!("#include \"gone.h\"\n{}", FIXED.replace("s[t] = t;", "s[t] = (t;"));
    let project = Project::new(&[("a.cu", &broken)]);
    let output = project.check("");
    assert_eq!(output.each("problems", "code"), ["missing-header", "syntax-error"]);
    assert_eq!(output.each("problems", "line"), ["1", "6"]);
    assert_ne!(output.each("regions", "verdict"), ["race-free"]);
    assert!(project.ldls("--check").stdout.contains("gone.h"));
}

#[test]
fn folders_honour_ignore_files_and_list_a_header_once() {
    let include = "#include \"../shift.cuh\"\n";
    let project = Project::new(&[
        ("shift.cuh", RACY),
        ("alone.cuh", RACY),
        ("src/a.cu", include),
        ("src/b.cu", include),
        ("build/c.cu", RACY),
        ("vendor/d.cu", RACY),
        (".gitignore", "build/\n"),
        ("ldls.toml", "exclude = ['vendor']\n"),
    ]);
    let files = project.check("").each("diagnostics", "file");
    assert!(
        files.len() == 2 && files[0].ends_with("shift.cuh") && files[1] == "alone.cuh",
        "{files:?}"
    );
    assert_eq!(project.check("vendor/d.cu").status, 1);
    assert_eq!(project.check("--force-exclude vendor/d.cu").status, 0);
}

#[test]
fn flags_win_over_ldls_toml_which_wins_over_compile_commands() {
    let project = Project::new(&[("src/a.cu", CONFIGURABLE)]);
    assert_eq!(project.check("").status, 1);
    // The compiler is a program that would leave a trace.
    let command = "touch ran -DSTEP=0 $(touch ran) -c src/a.cu";
    let database = json!([{ "directory": project.root(), "file": "src/a.cu", "command": command }]);
    project.write("out/compile_commands.json", database.to_string());
    assert_eq!(project.check("-p out").status, 0);
    assert!(!project.path("ran").exists());
    project.write("ldls.toml", "defines = ['STEP=2']\ncompile-commands = 'out'");
    assert_eq!(project.check("").status, 1);
    assert_eq!(project.check("-DSTEP=0").status, 0);
    assert_eq!(project.check("-D 'STEP=f(1)' '-Df(x)=(x-1)'").status, 0);
    assert_eq!(project.check("--block-dim 2").status, 0);
}

#[test]
fn include_folders_come_from_flags_and_ldls_toml() {
    let source = format!("#include <step.h>\n{CONFIGURABLE}");
    let project = Project::new(&[("a.cu", &source), ("my inc/step.h", "#define STEP 0\n")]);
    assert_eq!(
        ["", "-I 'my inc'", "'-Imy inc'"].map(|flags| project.check(flags).status),
        [1, 0, 0]
    );
    project.write("ldls.toml", "include-dirs = ['my inc']");
    assert_eq!(project.check("").status, 0);
}

#[test]
fn a_baseline_passes_old_findings_that_move_and_fails_new_ones() {
    let project = Project::new(&[("src/a.cu", RACY), ("src/dot.c", OPENMP)]);
    assert_eq!(project.check("--write-baseline known.json").status, 0);
    project.write("src/a.cu", format!("\n\n{}", RACY.replace("t + 1", "t+1")));
    project.write("src/dot.c", format!("\n\n{OPENMP}"));
    let moved =
        project.check(&format!("--baseline known.json '{}'", project.path("src").display()));
    assert_eq!((moved.status, &moved.json()["baselined"]), (0, &json!(2)));

    project.write("ldls.toml", "baseline = 'known.json'");
    project.write("src/a.cu", format!("{RACY}{}", RACY.replace("shift", "again")));
    assert_eq!(project.check("").each("diagnostics", "region"), ["again"]);

    project.check("--write-baseline src/a.cu").assert_fails_with("is no baseline");
    assert!(project.read("src/a.cu").starts_with(RACY));
    project.write("known.json", r#"{"version": 3}"#);
    project.check("").assert_fails_with("baselines up to version 2, not 3");
}

#[test]
fn an_ignore_comment_silences_a_race_and_is_reported_when_it_does_not() {
    let ignored = |text: &str| text.replace("+ 1];", "+ 1]; // ldls: ignore[data-race] known");
    let project = Project::new(&[("a.cu", &ignored(RACY)), ("b.cu", &ignored(FIXED))]);
    assert_eq!(project.check("a.cu").status, 0);
    assert_eq!(project.check("b.cu").each("diagnostics", "code"), ["unused-ignore"]);
}

#[test]
fn github_annotations_are_escaped() {
    let output = Project::new(&[("a,b:100%\n.cu", RACY)]).ldls("--check --format github");
    let lines: Vec<_> = output.stdout.lines().collect();
    let start = "::error file=a%2Cb%3A100%25%0A.cu,line=6,endLine=6,col=12,endColumn=20,\
                 title=ldls (data-race)::";
    assert!(
        lines.len() == 3 && lines[0].starts_with(start) && lines[1].contains(",line=5,"),
        "{lines:#?}"
    );
    assert!(lines[0].contains("%0Aa,b:100%25%0A.cu:5: thread "), "{lines:#?}");
}

#[test]
fn sarif_fingerprints_outlast_a_move() {
    let result = |text: &str| {
        let log = Project::new(&[("my dir/a.cu", text)]).ldls("--check --format sarif").json();
        log["runs"][0]["results"][0].clone()
    };
    let (before, after) = (result(RACY), result(&format!("int x;\n{RACY}")));
    assert!(before["partialFingerprints"]["ldls/v1"].is_string());
    assert_eq!(before["partialFingerprints"], after["partialFingerprints"]);
    assert_ne!(before["partialFingerprints"], result(POSSIBLE)["partialFingerprints"]);
    let place = &after["locations"][0]["physicalLocation"];
    assert_eq!(place["artifactLocation"]["uri"], "my%20dir/a.cu");
    assert_eq!(place["region"]["startLine"], 7);
}

#[test]
fn the_examples_of_the_rules_give_their_rules() {
    let mut checked = 0;
    for section in include_str!("../../docs/rules.md").split("\n## ").skip(1) {
        let Some((_, example)) = section.split_once("```cuda\n") else { continue };
        let output = Project::new(&[("a.cu", example.split("```").next().unwrap())]).check("");
        assert_eq!(output.each("diagnostics", "code"), [section.lines().next().unwrap()]);
        checked += 1;
    }
    assert_eq!(checked, 5);
}

#[test]
fn the_instances_of_a_template_show_their_common_race_once() {
    let source = "template <class T> __global__ void k(T *a) { a[0] = threadIdx.x; }
void host(int *i, float *f, char *c) { k<<<1, 2>>>(i); k<<<1, 2>>>(f); k<<<1, 2>>>(c); }";
    let project = Project::new(&[("a.cu", source)]);
    let text = project.ldls("--check a.cu").stdout;
    assert_eq!(text.matches("error[data-race]").count(), 1, "{text}");
    assert!(text.contains("and 2 other instances") && text.contains("1 error."), "{text}");
    assert_eq!(project.check("a.cu").each("diagnostics", "region").len(), 3);
}

#[test]
fn input_that_may_hide_a_region_counts_as_unknown_until_a_baseline_accepts_it() {
    let project = Project::new(&[("a.cu", "#include \"kernels.cuh\"\n")]);
    assert_eq!(["", "--fail-on unknown"].map(|flags| project.check(flags).status), [0, 1]);
    project.check("--write-baseline known.json");
    assert_eq!(project.check("--baseline known.json --fail-on unknown").status, 0);
}

#[test]
fn a_baselined_warning_does_not_hide_the_error_that_it_becomes() {
    let source = "// ldls: block=64 grid=1\n__global__ void k(int *a, const int *b) {\n\
        if (b[threadIdx.x]) a[0] = threadIdx.x; }\n";
    let proved = &*source.replace("if (b[threadIdx.x])", "");
    for (old, new, status) in [(source, proved, 1), (source, source, 0), (proved, source, 0)] {
        let project = Project::new(&[("a.cu", old)]);
        project.check("--write-baseline known.json");
        project.write("a.cu", new);
        assert_eq!(project.check("--baseline known.json").status, status, "{old} to {new}");
    }
}

#[test]
fn a_gitignore_above_the_repository_hides_nothing() {
    let project = Project::new(&[(".gitignore", "*\n"), ("r/.git/HEAD", ""), ("r/a.cu", RACY)]);
    assert_eq!(project.check("r").status, 1);
}

#[test]
fn a_header_whose_kernels_are_marked_by_a_macro_is_checked_alone() {
    let header = format!("#include \"marks.h\"\n{}", RACY.replace("__global__", "KERNEL"));
    let project = Project::new(&[("k.cuh", &header), ("marks.h", "#define KERNEL __global__\n")]);
    assert_eq!(project.check("").each("diagnostics", "file"), ["k.cuh"]);
}

#[test]
fn a_source_that_another_includes_is_checked_through_it_unless_it_is_named() {
    let whole = "#define STEP 0\n#include \"part.cu\"\n";
    let project = Project::new(&[("part.cu", CONFIGURABLE), ("whole.cu", whole)]);
    assert_eq!(["", "whole.cu part.cu"].map(|paths| project.check(paths).status), [0, 1]);
    project.write("part.cu", format!("{CONFIGURABLE}#if STEP\nint main() {{}}\n#endif\n"));
    assert_eq!(project.check("").status, 1);
}

#[test]
fn a_loop_that_races_under_a_team_is_not_proved_for_its_serial_caller() {
    let source = "int sum;\nvoid add(void) {\n#pragma omp for\nfor (int i = 0; i < 9; i++) sum += i;\n}\n\
                  int main() {\nadd();\n#pragma omp parallel\nadd();\n}\n";
    let output = Project::new(&[("a.c", source)]).check("a.c");
    assert_eq!(output.each("regions", "verdict"), ["possible-race", "race"]);
}

#[test]
fn many_regions_are_fixed_as_they_would_be_one_by_one() {
    let function = |number: usize| {
        format!(
            "int f{number}(int *a, int n) {{\n  int sum = 0, t;\n#pragma omp parallel for\n  \
             for (int i = 0; i < n; i++) {{ t = a[i]; sum += t * {number}; }}\n  return sum;\n}}\n"
        )
    };
    let fixed = |text: String| {
        let project = Project::new(&[("a.c", &text)]);
        assert_eq!(project.check("--fix a.c").status, 0);
        project.read("a.c")
    };
    let alone: String = (0..10).map(function).map(fixed).collect();
    assert_eq!(fixed((0..10).map(function).collect()), alone);
}

#[test]
fn timings_name_each_stage_and_the_slowest_regions() {
    let project = Project::new(&[("a.cu", "__global__ void slow(int *p) { p[threadIdx.x] = 1; }")]);
    let output = crate::support::Output::of(
        project.command().env("LDLS_TIMINGS", "1").args(["--check", "a.cu"]),
    );
    for words in ["1x  preprocess", "1x  lower", "1x  solve", "1x    slow"] {
        assert!(output.stderr.contains(words), "{}", output.stderr);
    }
}
