//! HIP: the width of a wavefront, where it comes from, runs with 32 lanes, and fixes.

use serde_json::{Value, json};

use crate::client::{Client, uri};
use crate::support::{Output, Project};

const KERNELS: &str = include_str!("../cases/hip/kernels.hip");

/// Only lanes 0 and 32 of one wavefront collide.
const NEEDS_64: &str = "#include <hip/hip_runtime.h>
__global__ void k(int *out) { if (threadIdx.x % 32 == 0) out[threadIdx.x / warpSize] = threadIdx.x; }
void launch(int *out) { hipLaunchKernelGGL(k, 1, 64, 0, 0, out); }
";

const TWO_STREAMS: &str = "#include <hip/hip_runtime.h>
__global__ void fill(int *cells) { cells[threadIdx.x] = 1; }
int main() {
  int *cells, *host;
  hipStream_t work, copies;
  hipStreamCreateWithFlags(&work, hipStreamNonBlocking);
  hipStreamCreate(&copies);
  hipMalloc(&cells, 256);
  hipHostMalloc(&host, 256);
  hipLaunchKernelGGL(fill, 1, 64, 0, work, cells);
  hipMemcpyAsync(host, cells, 256, hipMemcpyDeviceToHost, copies);
  hipDeviceSynchronize();
  return hipHostFree(host);
}
";

fn finding(output: &Output, kernel: &str) -> Value {
    let all = output.json()["diagnostics"].as_array().unwrap().clone();
    all.into_iter().find(|it| it["region"] == kernel).unwrap_or_default()
}

fn verdict(output: &Output, kernel: &str) -> Value {
    let all = output.json()["regions"].as_array().unwrap().clone();
    all.into_iter().find(|it| it["name"] == kernel).unwrap()["verdict"].clone()
}

#[test]
fn each_kernel_has_its_verdict_at_each_width() {
    let project = Project::new(&[("a.hip", KERNELS)]);
    let outputs =
        ["gfx1030", "gfx942"].map(|it| project.check(&format!("--no-fixes --offload-arch {it}")));
    let both = project.check("--no-fixes");
    let lines = Vec::from_iter(KERNELS.lines());
    let kernels = Vec::from_iter(lines.windows(2).filter(|it| it[1].starts_with("__global__")));
    assert_eq!(kernels.len(), 14);
    for pair in kernels {
        let name = pair[1].rsplit_once('(').unwrap().0.rsplit(' ').next().unwrap();
        let expected = Vec::from_iter(pair[0].split(' ').skip(1));
        assert_eq!(
            json!(outputs.each_ref().map(|it| verdict(it, name))),
            json!(expected),
            "{name}"
        );
        let notes = finding(&both, name)["notes"].to_string();
        let needs = [" 32 lanes", " 64 lanes"].map(|it| notes.contains(it));
        let is_only = |at: usize| expected[at] == "race" && expected[1 - at] == "race-free";
        assert_eq!(needs, [0, 1].map(is_only), "{name}: {notes}");
    }
}

#[test]
fn a_run_has_32_lanes_and_dismisses_nothing_that_it_cannot_see() {
    let project = Project::new(&[("a.hip", KERNELS)]);
    for mode in ["--run", "--run-main"] {
        let output = project.check(&format!("--no-fixes {mode} a.hip"));
        for (status, kernels) in [
            (&["error confirmed"][..], "last_steps far_neighbours workgroup_count"),
            (&["error not-exercised"], "leaders_by_constant by_macro wavefront_count"),
            (&["warning not-exercised"], "plain_neighbours bare_barrier"),
            (
                &[],
                "leaders_by_lane fenced_neighbours spelled_barrier agent_count handed_over ballots",
            ),
        ] {
            kernels
                .split(' ')
                .for_each(|it| assert_eq!(output.statuses(it), status, "{mode} {it}"));
        }
        assert!(finding(&output, "by_macro")["run"]["detail"].to_string().contains("may need 64"));
        assert_eq!(output.json()["regions"][0]["run"]["lanes"], 32);
        assert!(output.stderr.contains("16 run with 32 lanes"), "{}", output.stderr);
    }
    // It races with the run's 32 lanes, and not on its GPU.
    let output = project.check("--run --offload-arch gfx90a --kernel far_neighbours a.hip");
    assert_eq!(
        (output.status, output.statuses("far_neighbours")),
        (0, vec!["info not-exercised".into()])
    );
}

#[test]
fn the_target_comes_from_a_flag_the_settings_or_the_build() {
    let project = Project::new(&[("a.cpp", NEEDS_64)]);
    let status = |flags: &str| project.check(&format!("{flags} a.cpp")).status;
    assert_eq!(["", "--offload-arch wave32", "--offload-arch sm_80,gfx908"].map(status), [1, 0, 1]);
    for (flags, expected) in [
        ("hipcc --offload-arch=gfx1100", 0),
        ("clang++ -x hip --offload-arch=gfx1100 -mwavefrontsize64", 1),
        ("nvcc -x cu -D__HIP_PLATFORM_NVIDIA__", 0),
        ("hipcc --offload-arch=gfx1030 --offload-arch=gfx90a:xnack+", 1),
    ] {
        let entry = json!([{ "directory": project.root(), "file": "a.cpp", "command": format!("{flags} -c a.cpp") }]);
        project.write("compile_commands.json", entry.to_string());
        assert_eq!(status(""), expected, "{flags}");
    }
    project.write("ldls.toml", "offload-arch = ['gfx1201']");
    assert_eq!(["", "--offload-arch gfx942"].map(status), [0, 1]);
    project.write("ldls.toml", "offload-arch = ['mi300']");
    project.check("a.cpp").assert_fails_with("`mi300` is no GPU");
}

#[test]
fn a_cuda_file_with_branches_for_hip_is_checked_for_either() {
    let source = "#ifdef __HIP_PLATFORM_AMD__\n#define STEP 2\n#else\n#define STEP 1\n#endif
__global__ void k(int *out) { out[threadIdx.x / STEP] = threadIdx.x; }
void launch(int *out) { k<<<1, 64>>>(out); }";
    let project = Project::new(&[("a.cu", source)]);
    let status = |flags: &str| project.check(&format!("{flags} a.cu")).status;
    assert_eq!(["", "--offload-arch gfx1100", "-D__HIP_PLATFORM_AMD__"].map(status), [0, 1, 1]);
    assert_eq!(
        project.check("--run --offload-arch gfx1100 a.cu").statuses("k"),
        ["error confirmed"]
    );
}

#[test]
fn a_race_of_streams_is_confirmed_and_fixed_with_hips_names() {
    let project = Project::new(&[("a.hip", TWO_STREAMS)]);
    let race = &project.check("--run-main a.hip").json()["diagnostics"][0];
    assert_eq!(
        (&race["code"], &race["run"]["status"]),
        (&json!("stream-race"), &json!("confirmed"))
    );
    assert_eq!(project.check("--fix --run-main a.hip").status, 0);
    let fixed = project.read("a.hip");
    assert!(
        fixed.contains("hipStreamWaitEvent(copies, ready, 0);") && !fixed.contains("cuda"),
        "{fixed}"
    );
}

#[test]
fn amd_assembly_is_a_named_gap() {
    let source =
        r#"__global__ void k(int *out) { asm volatile("s_waitcnt lgkmcnt(0)\n s_barrier"); }"#;
    let project = Project::new(&[("a.hip", source)]);
    assert_eq!(
        project.check("a.hip").each("regions", "reason"),
        ["AMD assembly is not understood"]
    );
    project.check("--run a.hip").assert_fails_with("AMD assembly, which cannot be run");
}

#[test]
fn an_editor_gets_the_race_that_needs_64_lanes() {
    let project = Project::new(&[]);
    let (mut client, _) = Client::start(project.command(), json!({}));
    let uri = uri(&project.path("a.hip"));
    client.open(&uri, NEEDS_64);
    assert!(client.diagnostics(&uri)[0]["message"].to_string().contains("with 64 lanes"));
}

#[test]
fn a_folder_check_says_what_it_passed_over() {
    let names = [
        "a.hip",
        "old/b.cu",
        "old/c.hip",
        "build/d.cpp",
        ".cache/e.c",
        "f.F90",
        "g.cl",
        "notes.md",
    ];
    let project = Project::new(&names.map(|it| (it, "")));
    project.write("ldls.toml", "exclude = ['old']");
    project.write(".gitignore", "build/");
    let said = "passed over 6 source files: 2 excluded by ldls.toml, 1 hidden, 1 ignored by git, 1 in Fortran, 1 in OpenCL\nChecked 1 file";
    assert!(project.check("").stderr.contains(said));
    assert!(!project.check("a.hip").stderr.contains("passed over"));
}
