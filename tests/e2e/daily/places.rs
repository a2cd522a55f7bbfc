//! Findings are shown where the user works.

use super::{HELPER, header_project};
use crate::samples::RACY;
use crate::support::Project;

#[test]
fn a_race_in_a_helper_is_shown_at_its_call_with_its_kernel_in_every_format() {
    let project = Project::new(&HELPER);
    let output = |format: &str| {
        project.ldls(&format!("--check --min-severity error --format {format}")).stdout
    };
    assert!(output("text").contains("k.cu:6:3") && output("text").contains("= in `buggy`"));
    assert!(output("concise").starts_with("k.cu:6:3: error[data-race]: "));
    assert!(output("concise").contains("(in `buggy`, at io.cuh:3)\n"));
    let github = output("github");
    for place in ["::error file=io.cuh,line=3,", "::error file=k.cu,line=6,"] {
        assert!(
            github.lines().any(|it| it.starts_with(place) && it.contains("in `buggy`")),
            "{github}"
        );
    }
    let sarif = project.ldls("--check --min-severity error --format sarif").json();
    let place = &sarif["runs"][0]["results"][0]["locations"][0];
    assert_eq!(place["physicalLocation"]["artifactLocation"]["uri"], "k.cu");
    assert_eq!(place["logicalLocations"][0]["name"], "buggy");
    let found = &project.check("--min-severity error").json()["diagnostics"][0];
    assert_eq!([&found["file"], &found["in_region"]["file"]], ["io.cuh", "k.cu"]);
}

#[test]
fn an_ignore_on_one_call_leaves_the_other_calls_of_the_same_kernel() {
    let source = |comments: [&str; 2]| {
        format!(
            "#include \"io.cuh\"\n// ldls: block=64 grid=1\n__global__ void k(float *out, const int *idx) {{\n\
             put(out + idx[threadIdx.x], threadIdx.x); {}\nput(out + threadIdx.x / 2, threadIdx.x); {}\n}}",
            comments[0], comments[1]
        )
    };
    const IGNORE: &str = "// ldls: ignore[data-race]";
    for (comments, left) in
        [([IGNORE, ""], &["error"][..]), (["", IGNORE], &["warning"]), ([IGNORE; 2], &[])]
    {
        let project = Project::new(&[HELPER[0], ("k.cu", &source(comments))]);
        assert_eq!(project.check("").each("diagnostics", "severity"), left, "{comments:?}");
    }
}

#[test]
fn an_ignore_in_a_header_is_unused_only_if_no_includer_needs_it() {
    let project = Project::new(&HELPER);
    project
        .write("io.cuh", HELPER[0].1.replace("*p = v;", "*p = v + threadIdx.y; // ldls: ignore"));
    project.write(
        "good.cu",
        "#include \"io.cuh\"\n// ldls: block=1 grid=1\n__global__ void g(float *p) { put(p, 1); }",
    );
    let codes = |paths| project.check(paths).each("diagnostics", "code");
    assert!(["", "io.cuh", "good.cu"].into_iter().all(|paths| codes(paths).is_empty()));
    project.write("k.cu", "");
    assert_eq!(["", "io.cuh"].map(codes), [["unused-ignore"]; 2]);
}

#[test]
fn a_named_header_is_checked_and_run_in_its_includers() {
    let project = header_project();
    let alone = project.check("include/tile.cuh");
    assert_eq!(alone.each("regions", "name"), ["stage<128>", "spread<64>"]);
    assert_eq!(alone.each("regions", "verdict"), ["race-free", "race"]);
    assert!(alone.stderr.contains("Checked 1 file: 2 regions"), "{alone:?}");
    assert_eq!(project.check("include").each("diagnostics", "region"), ["spread<64>"]);
    assert_eq!(project.check("").each("diagnostics", "region"), ["own", "spread<64>"]);
    let ran = project.check("--run include/tile.cuh");
    assert_eq!(ran.json()["diagnostics"][0]["run"]["status"], "confirmed", "{ran:?}");
    assert_eq!(ran.each("regions", "name").len(), 2);
}

#[test]
fn a_named_helper_shows_the_races_that_pass_through_it() {
    let project = Project::new(&HELPER);
    project.write("k.cu", format!("{}{RACY}", HELPER[1].1));
    assert_eq!(project.check("io.cuh").each("diagnostics", "region"), ["scatter", "buggy"]);
}

#[test]
fn regions_behind_an_inactive_if_are_said_with_their_macro() {
    let project = Project::new(&[("a.c", include_str!("../../cases/daily/ifdef.c"))]);
    let output = project.ldls("--check");
    assert!(
        output.stdout.contains(
            "1 OpenMP region in this branch is not checked, as `#ifdef USE_OMP` is false"
        )
    );
    assert!(
        output.status == 0 && output.stdout.ends_with(", 1 inactive #if with regions.\n"),
        "{output:?}"
    );
    assert_eq!(project.check("--fail-on unknown").status, 1);
    assert_eq!(project.check("-DUSE_OMP").each("diagnostics", "code"), ["data-race"]);

    let guarded = format!(
        "#ifndef K_H\n#define K_H\n#if LEVEL < 2\n#else\n{RACY}#endif\n#if 0\n{RACY}#endif\n#endif\n"
    );
    let project =
        Project::new(&[("k.h", &guarded), ("a.cu", "#include \"k.h\"\n#include \"k.h\"\n")]);
    let messages = || project.check("").each("diagnostics", "message");
    assert_eq!(messages(), ["1 kernel in this branch is not checked, as `#if LEVEL < 2` is true"]);
    project.write("b.cu", "#define LEVEL 2\n#include \"k.h\"\n");
    assert_eq!(project.check("").each("diagnostics", "code"), ["data-race"]);
}

#[test]
fn one_bad_key_leaves_the_others_in_force() {
    let settings = "defines = ['STEP=0']\nincldue-dirs = []\nfail-on = 3\n";
    let output =
        Project::new(&[("a.cu", crate::samples::CONFIGURABLE), ("ldls.toml", settings)]).check("");
    output.assert_fails_with("ldls.toml:2:1: unknown field `incldue-dirs`");
    output.assert_fails_with("ldls.toml:3:11: ");
    assert_eq!(output.each("regions", "verdict"), ["race-free"]);
}
