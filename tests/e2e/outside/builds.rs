//! The flags of compile_commands.json, beside the real compilers' preprocessors.

use std::path::Path;
use std::process::Command;

use ldls_toolchain::Nvcc;
use serde_json::json;

use crate::samples::RACY;
use crate::support::{Output, Project};

const CONDITIONS: &[&str] = &[
    "ANGLED == 1",
    "ANGLED == 2",
    "ANGLED == 3",
    "QUOTED == 1",
    "QUOTED == 2",
    "defined A",
    "A == 2",
    "defined B",
    "defined FORCED",
    "__cplusplus >= 202002L",
    "__cplusplus < 201703L",
    "defined __SSE4_2__",
    "defined __AVX__",
    "defined __AVX2__",
    "defined __FMA__",
    "defined __AVX512F__",
    "defined __AVX512VL__",
    "defined __OPTIMIZE__",
    "defined __CUDACC_EXTENDED_LAMBDA__",
];
const LOOP: &str = "(int *o) {\n#pragma omp parallel for\nfor (int i = 0; i < 9; i++) o[i] = i;\n}";

fn write_database(project: &Project, directory: &Path, file: &str, commands: &[&str]) {
    let entry = |command| json!({ "directory": directory, "file": file, "command": format!("{command} -c {file}") });
    project.write(
        "compile_commands.json",
        json!(Vec::from_iter(commands.iter().map(entry))).to_string(),
    );
}

/// Each condition guards a region, and ldls must find those that the compiler keeps.
fn assert_agrees(compiler: &Path, file: &str, [prefix, rest]: [&str; 2], all_flags: &[&str]) {
    let guarded =
        |(index, condition)| format!("#if {condition}\n{prefix} kept{index}_{rest}\n#endif\n");
    let regions: String = CONDITIONS.iter().enumerate().map(guarded).collect();
    let project = Project::new(&[
        (file, &format!("#include <angled.h>\n#include \"quoted.h\"\n{regions}")),
        ("forced.h", "#define FORCED\n"),
    ]);
    for number in 1..=3 {
        project.write(&format!("d{number}/angled.h"), format!("#define ANGLED {number}\n"));
        project.write(&format!("d{number}/quoted.h"), format!("#define QUOTED {number}\n"));
    }
    for flags in all_flags {
        let flags = format!("{flags} -isystem d3");
        let mut real = Command::new(compiler);
        let real = Output::of(
            real.current_dir(project.root()).args(shlex::split(&flags).unwrap()).args(["-E", file]),
        );
        assert_eq!(real.status, 0, "{flags}: {}", real.stderr);
        write_database(
            &project,
            project.root(),
            file,
            &[&format!("{} {flags}", compiler.display())],
        );
        let found = project.check(file).each("regions", "name").concat();
        for (index, condition) in CONDITIONS.iter().enumerate() {
            let name = format!("kept{index}_");
            assert_eq!(
                found.contains(&name),
                real.stdout.contains(&name),
                "{flags}: #if {condition}"
            );
        }
    }
}

#[test]
fn the_preprocessor_agrees_with_gcc() {
    let flags = [
        "",
        "-isystem d1 -I d2",
        "-iquote d1 -I d2",
        "-I d1 -I d2 -isystem d1",
        "-idirafter d1 -iquote d2",
        "-Wp,-DA=2,-DB",
        "-DA -UA -UB -DB",
        "-Xpreprocessor -DA",
        "-imacros forced.h -std=c++20",
        "--include=forced.h -std=gnu++14 -O2",
        "-mavx2",
        "-mavx512vl -mno-fma",
        "-march=haswell -mno-avx2",
        "-mno-avx -march=skylake-avx512",
        "-march=x86-64-v2 -mfma",
        "-march=native",
    ];
    assert_agrees(Path::new("g++"), "a.cpp", ["void", LOOP], &flags);
}

#[test]
fn the_preprocessor_agrees_with_nvcc() {
    let flags = [
        "-Id2,d1 -DA=2,B",
        r#"-DX=\"0,B\" -std=c++20"#,
        r"'-DX=0\,B' --extended-lambda",
        "-isystem d1 -I d2 --pre-include forced.h",
        "-Xcompiler -DA,-mavx2",
    ];
    let kernel = ["__global__ void", "(int *o) { o[threadIdx.x] = 1; }"];
    assert_agrees(Nvcc::find(None).unwrap().path(), "a.cu", kernel, &flags);
}

#[test]
fn a_folder_with_a_copy_of_cub_is_still_the_projects() {
    let files = [("a.cu", "#include <k.cuh>\n"), ("inc/k.cuh", RACY), ("inc/cub/cub.cuh", "")];
    let project = Project::new(&files);
    write_database(&project, project.root(), "a.cu", &["nvcc -Iinc"]);
    assert_eq!(project.check("a.cu").each("regions", "verdict"), ["race"]);
}

fn with_optional_race() -> Project {
    Project::new(&[("src/a.cu", &format!("#ifdef ON\n{RACY}#endif\n"))])
}

#[test]
fn each_entry_of_a_file_is_checked_and_a_missing_response_file_is_a_warning() {
    let project = with_optional_race();
    write_database(
        &project,
        project.root(),
        "src/a.cu",
        &["nvcc @later.rsp", "nvcc -DON", "nvcc -DON -g"],
    );
    let output = project.check("src/a.cu");
    assert_eq!((output.status, output.each("regions", "verdict")), (1, vec!["race".into()]));
    assert!(output.stderr.contains("later.rsp is yet to be written"), "{output:#?}");
}

#[test]
fn a_database_from_another_folder_is_remapped_or_reported() {
    let project = with_optional_race();
    project.write("inc/on.h", "#define ON\n");
    let command = "nvcc -include /ci/job/inc/on.h";
    write_database(&project, Path::new("/ci/job/build"), "/ci/job/src/a.cu", &[command]);
    assert_eq!(project.check("src/a.cu").each("regions", "verdict"), ["race"]);
    write_database(&project, Path::new("/ci/job/build"), "/ci/job/other.cu", &[command]);
    assert!(project.check("src/a.cu").stderr.contains("none of its flags are used"));
}

#[test]
fn instruction_sets_reach_a_run() {
    let source = format!(
        "#ifndef __SSE4_2__\n#error\n#endif\nvoid f{LOOP}\nint a[9];\nint main() {{ f(a); }}"
    );
    let project = Project::new(&[("a.c", &source)]);
    write_database(&project, project.root(), "a.c", &["gcc -march=nehalem"]);
    assert_eq!(project.check("--run-main a.c").status, 0);
}
