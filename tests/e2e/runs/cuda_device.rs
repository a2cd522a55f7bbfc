//! LD through ldls-cuda. `scripts/test-cuda` builds the helper and a driver for it, and runs these.

use super::kernels::CLASSICS;
use crate::support::{Output, Project};

fn run(misbehaviour: &str, flags: &str) -> Output {
    let project = Project::new(&[("a.cu", CLASSICS)]);
    let mut command = project.command();
    command
        .env("LDLS_MOCK_CUDA", misbehaviour)
        .args(["--check", "--run", "--format", "json", "a.cu"]);
    Output::of(command.args(flags.split_whitespace()))
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn on_any_driver_ld_confirms_races_and_passes_their_fixes() {
    let output = run("", "--detector ld");
    for racy in ["reduction", "tiles", "blocks"] {
        assert_eq!(output.statuses(racy), ["error confirmed"], "{output:#?}");
        assert_eq!(output.findings(racy)[0]["run"]["device"], "cuda");
        let fixed = format!("{racy}_fixed");
        assert!(
            output.findings(&fixed).is_empty() && output.region(&fixed)["run"]["device"] == "cuda"
        );
    }
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn a_failing_gpu_ends_the_helper_and_not_the_check() {
    for (misbehaviour, cause) in [
        ("no-device", "no GPU answers"),
        ("hang", "did not answer within 1 s"),
        ("fault", "faulted on the GPU"),
        ("crash", "SIGABRT"),
    ] {
        run(misbehaviour, "--kernel blocks --timeout 1 --device cuda").assert_fails_with(cause);
        let auto = run(misbehaviour, "--kernel blocks --timeout 1");
        assert_eq!(auto.statuses("blocks"), ["error confirmed"], "{auto:#?}");
        assert_eq!(auto.region("blocks")["run"]["device"], "cpu");
    }
}
