//! A run that cannot be made, or does not end well, says why.

use crate::support::{Output, Project};

const RACY: &str =
    "// ldls: block=64 grid=1\n__global__ void k(int *out) { out[0] = threadIdx.x; }\n";

#[test]
fn without_nvcc_the_static_result_stands_and_the_message_says_how_to_get_it() {
    let project = Project::new(&[("a.cu", RACY)]);
    let mut command = project.command();
    command.env("PATH", "").env_remove("CUDA_HOME").env("XDG_DATA_HOME", project.root());
    let output = Output::of(command.args(["--check", "--run", "--format", "json", "a.cu"]));
    output.assert_fails_with("pip install");
    assert_eq!(output.statuses("k"), ["error failed"]);
}

#[test]
fn nvcc_errors_name_the_users_file_and_line() {
    let source =
        format!("#include \"gone.h\"\n{}", RACY.replace("threadIdx.x", "threadIdx.x * scale"));
    let output = Project::new(&[("a.cu", &source)]).check("--run a.cu");
    output.assert_fails_with("nvcc failed: a.cu(3)");
    output.assert_fails_with("`gone.h` was not found");
    assert!(output.statuses("k")[0].ends_with("failed"), "{output:#?}");
}

#[test]
fn faults_of_the_kernel_are_findings_or_failures() {
    let source = "// ldls: block=64 grid=1
__global__ void overruns(int *out) {
  __shared__ int s[32];
  s[threadIdx.x] = 1;
  out[threadIdx.x] = s[threadIdx.x];
}
// ldls: block=32 grid=1
__global__ void underruns(int *out) { out[(int)threadIdx.x - 1] = 1; }
// ldls: block=32 grid=1
__global__ void endless(int *out) { for (int i = 0;; i++) out[threadIdx.x] = i; }
";
    let output = Project::new(&[("a.cu", source)]).check("--run --max-steps 100000 a.cu");
    let overrun = &output.findings("overruns")[0];
    assert!(overrun["code"] == "out-of-bounds" && overrun["line"] == 4, "{overrun:#}");
    assert!(overrun["message"].as_str().unwrap().contains("thread 32 of block 0 writes `s[32]`"));
    assert_eq!(output.statuses("overruns"), ["error confirmed"]);
    // The caller may pass a pointer into the middle of a buffer.
    assert_eq!(output.statuses("underruns"), ["warning input-dependent"]);
    output.assert_fails_with(
        "the run of `endless` failed: the kernel did not end within 100000 steps",
    );
}

#[test]
fn bad_values_are_refused_by_name() {
    let project =
        Project::new(&[("a.cu", "__global__ void k(int *out, short n) { out[threadIdx.x] = n; }")]);
    project.write("bad.npy", "not an array");
    for (flags, cause) in [
        ("--arg out=ones", "out=ones: a buffer takes"),
        ("--arg out=bad.npy", "does not start as a .npy file does"),
        ("--arg n=70000", "does not fit"),
        ("--replay a.cu", "was not written by --save-launch"),
        ("--device cuda --detector monitor", "only on the CPU device"),
    ] {
        project.check(&format!("--run {flags} a.cu")).assert_fails_with(cause);
    }
}

#[test]
fn a_run_that_outgrows_the_address_space_names_the_limit() {
    let walk =
        "__global__ void walk(int *out) { for (size_t i = threadIdx.x;; i += 64) out[i] = 1; }";
    let project = Project::new(&[("a.cu", walk)]);
    let command = project.command();
    let capped = ["--as=4294967296", env!("CARGO_BIN_EXE_ldls"), "--check", "--run", "a.cu"];
    let mut prlimit = std::process::Command::new("prlimit");
    prlimit.args(capped).current_dir(project.root());
    prlimit.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    Output::of(&mut prlimit).assert_fails_with("and the limit is");
}
