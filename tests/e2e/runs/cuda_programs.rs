//! `--run-main` on CUDA programs.

use crate::support::Project;

#[test]
fn the_runtime_api_behaves_as_a_program_expects() {
    let project = Project::new(&[("a.cu", include_str!("runtime_api.cu"))]);
    let output = project.check("--run-main a.cu");
    for text in ["launch 21\n", "65 threads, and it takes at most 64", "all passed"] {
        assert!(output.stderr.contains(text), "{output:#?}");
    }
}
