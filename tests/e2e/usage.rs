//! Modes, flags and input that cannot be checked.

use crate::support::Project;

#[test]
fn a_missing_file_fails_and_the_rest_is_still_reported() {
    let output = Project::new(&[("a.c", "int x;\n")]).check("a.c gone.cu");
    output.assert_fails_with("cannot read gone.cu: No such file or directory");
    assert_eq!(output.json()["version"], 1);
    assert!(output.json()["failures"][0].as_str().unwrap().contains("gone.cu"));
    assert!(output.stderr.contains("Checked 1 file:"), "{}", output.stderr);
}

#[test]
fn what_is_not_a_text_file_is_refused() {
    let project = Project::new(&[("a.cu", "\x7fELF\0\0\0")]);
    project.check("a.cu").assert_fails_with("cannot read a.cu: it holds NUL bytes");
    project.check("/dev/zero").assert_fails_with("not a regular file");
}

#[test]
fn nothing_to_check_is_said() {
    let output = Project::new(&[]).ldls("--check");
    assert_eq!(output.stdout, "Checked 0 files: no CUDA kernels or OpenMP regions found.\n");
    assert_eq!(output.status, 0);
}

#[test]
fn bad_usage_names_the_cause() {
    let project = Project::new(&[("a.c", "int x;\n"), ("dot.c", crate::samples::OPENMP)]);
    for (arguments, cause) in [
        ("a.c", "--check"),
        ("--check --block-dim 16x16", "`16x16` is not a size"),
        ("--check --arg n", "`n` is not NAME=VALUE"),
        ("--check --format xml", "possible values: text, json, sarif, github, concise"),
        ("--check -j 0", "--jobs"),
        ("--check a.c -- 1", "--run-main"),
        ("--check --kernel nope a.c", "no kernel named `nope`"),
        ("--check --kernel nope dot.c", "no kernel named `nope`"),
        ("--check --replay a.launch a.c", "--replay needs --run"),
        ("--check --run --save-launch a.launch a.c", "--save-launch needs --run-main"),
        ("--check -p gone.json a.c", "cannot read gone.json"),
        ("--check --baseline gone.json a.c", "cannot read gone.json"),
        ("--explain race", "the rules are data-race, "),
    ] {
        project.ldls(arguments).assert_fails_with(cause);
    }
}

#[test]
fn a_mistake_in_a_settings_file_has_its_place_and_cause() {
    let project = Project::new(&[("a.c", "int x;\n"), ("ldls.toml", "\ninclude = []\n")]);
    project.check("a.c").assert_fails_with("ldls.toml:2:1: unknown field `include`");
    assert!(project.ldls("--doctor").stdout.contains("ldls.toml:2:1"));
    project.write("ldls.toml", "");
    project.write("build/compile_commands.json", "[\n  {]");
    project
        .check("a.c")
        .assert_fails_with("compile_commands.json:2:4: this is not JSON: key must be a string");
}

#[test]
fn every_code_is_explained() {
    let project = Project::new(&[]);
    let codes = "data-race scoped-race barrier-divergence benign-race not-analyzed out-of-bounds \
                 deadlock unused-ignore missing-header preprocessor error-directive syntax-error bad-annotation limit";
    for code in codes.split_whitespace() {
        let page = project.ldls(&format!("--explain {code}")).stdout;
        assert!(page.starts_with(&format!("# {code}\n")) && page.len() > 100, "{code}: {page}");
    }
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Project::new(&[]).ldls(&format!("--completions {shell}")).stdout;
        assert!(script.contains("block-dim"), "{shell}");
    }
}

#[test]
fn a_stderr_that_takes_nothing_leaves_the_status_as_it_is() {
    let project = Project::new(&[]);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = project.command().args(["--check", "gone.cu"]).stderr(writer).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
}
