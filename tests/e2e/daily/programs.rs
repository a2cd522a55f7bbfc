//! `--run-main` for a project.

use std::process::Command;

use serde_json::json;

use crate::support::{Output, Project};

const MAIN: &str = "#include <stdio.h>\nint total(int);\nint main(int count, char **words) {\n\
    printf(\"got %s %d\\n\", count > 1 ? words[1] : \"nothing\", total(1000) > 0);\n}\n";
const TOTAL: &str = "int stride(void);\nint total(int n) {\n  int sum = 0, by = stride();\n#pragma omp parallel for\n\
    for (int i = 0; i < n; i++) sum += by;\n  return sum;\n}\n";
const STRIDE: &str = "int stride(void) { return STRIDE; }\n";

#[track_caller]
fn assert_confirms(output: &Output, printed: &str) {
    assert!(output.status == 1 && output.stderr.contains(printed), "{output:#?}");
    assert_eq!(output.json()["diagnostics"][0]["run"]["status"], "confirmed");
}

#[test]
fn the_program_of_ldls_toml_runs_with_its_arguments_and_libraries() {
    let project = Project::new(&[
        ("src/main.c", MAIN),
        ("src/total.c", TOTAL),
        ("lib/stride.c", STRIDE),
        ("tool.c", MAIN),
    ]);
    let library = "-shared -fPIC -DSTRIDE=1 lib/stride.c -o lib/libstride.so".split(' ');
    assert!(
        Command::new("cc").args(library).current_dir(project.root()).status().unwrap().success()
    );
    project.write("ldls.toml", "[program]\nsources = ['src/*.c']\nargs = ['small']");
    let unlinked = project.check("--run-main");
    unlinked.assert_fails_with("undefined reference to `stride'");
    unlinked.assert_fails_with("src/total.c:3");
    assert_confirms(
        &project.check("--run-main -L lib -lstride src/total.c -- other"),
        "got other 1",
    );

    project.write("ldls.toml", "[program]\nsources = ['src']\nargs = ['small']\nlibraries = ['stride']\nlink-flags = ['-Llib']");
    assert_confirms(&project.check("--run-main"), "got small 1");
}

#[test]
fn a_database_or_a_folder_gives_the_sources() {
    let project = Project::new(&[
        ("main.c", MAIN),
        ("total.c", TOTAL),
        ("stride.c", STRIDE),
        ("tool.c", MAIN),
    ]);
    project.check("--run-main").assert_fails_with("2 sources have a `main` (main.c, tool.c)");
    assert_confirms(&project.check("--run-main -DSTRIDE=1 tool.c ."), "got nothing 1");
    project
        .check("--run-main -DSTRIDE=1 main.c tool.c")
        .assert_fails_with("multiple definition of `main'");

    let entry = |file: &str| json!({ "directory": project.root(), "file": file, "command": "cc -DSTRIDE=1 -c" });
    project.write(
        "build/compile_commands.json",
        json!(["main.c", "total.c", "stride.c"].map(entry)).to_string(),
    );
    assert_confirms(&project.check("--run-main"), "got nothing 1");
    Project::new(&[]).check("--run-main").assert_fails_with("found no source");
}
