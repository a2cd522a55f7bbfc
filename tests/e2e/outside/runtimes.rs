//! Programs print under `--run-main` what they print under libgomp and CUDA.

use std::process::Command;

use crate::support::{Output, Project};

fn with_gcc(project: &Project, flags: &str) -> Output {
    let mut command = project.command();
    command.env("CC", "gcc").env("OMP_NUM_THREADS", "4").args(["--check", "--run-main"]);
    Output::of(command.args(flags.split(' ')))
}

#[test]
fn a_program_prints_what_it_prints_on_libgomp() {
    let project = Project::new(&[("a.c", include_str!("libgomp.c"))]);
    let mut shell = Command::new("sh");
    shell.current_dir(project.root()).env("OMP_NUM_THREADS", "4");
    let real = Output::of(shell.args(["-c", "gcc -fopenmp a.c && ./a.out 2>&1"]));
    assert!(real.status == 0 && real.stdout.ends_with("end\n"), "{real:#?}");
    let output = with_gcc(&project, "--monitor-all --single-run --fail-on error a.c");
    assert!(
        output.status == 0 && output.stderr.contains(&real.stdout),
        "{output:#?}\n{}",
        real.stdout
    );
}

#[test]
fn each_symbol_of_libgomp_is_provided_or_refused_by_name() {
    let names =
        "nm -D --defined-only -j $(gcc -print-file-name=libgomp.so) | cut -d@ -f1 | sort -u";
    let listed = Output::of(Command::new("sh").args(["-c", names])).stdout;
    // The others are versions, or are for Fortran, for libgomp's plug-ins, or for code that was built for a device.
    let is_needed = |name: &&str| {
        let is_other = name.contains('.')
            || name.ends_with('_')
            || name.contains("PLUGIN")
            || name.contains("offload");
        !is_other && (name.starts_with("GOMP_") || name.starts_with("omp_"))
    };
    let of_gcc_5 = ["GOMP_target", "GOMP_target_data", "GOMP_target_update", "GOMP_teams"];
    let needed =
        Vec::from_iter(listed.lines().filter(is_needed).filter(|it| !of_gcc_5.contains(it)));
    assert!(needed.len() > 150, "{listed}");
    let program = |declarations: String, body: &str| {
        let main = format!("int main() {{\n#pragma omp parallel\n;\n{body};\n}}\n");
        with_gcc(&Project::new(&[("a.c", &(declarations + &main))]), "a.c")
    };
    // Taking an address binds it when the program is loaded.
    let address = |name: &&str| {
        format!("extern char own_{name} __asm__(\"{name}\"); void *at_{name} = &own_{name};\n")
    };
    let output = program(needed.iter().map(address).collect(), "");
    assert_eq!(output.status, 0, "{output:#?}");
    for name in ["GOMP_target", "GOMP_offload_register_ver", "acc_init"] {
        let output = program(format!("void {name}();\n"), &format!("{name}()"));
        output.assert_fails_with(&format!("`{name}`, which ldls does not provide"));
    }
}

#[test]
fn cuda_calls_fail_as_they_do_on_a_gpu() {
    let output = Project::new(&[
        ("a.cu", include_str!("refusals.cu")),
        ("ldls.toml", r#"compiler-flags = ["-arch=sm_90"]"#),
    ])
    .check("--run-main a.cu");
    assert!(output.status == 0 && output.stderr.contains("all as on a GPU"), "{output:#?}");
}
