//! What GitHub needs of a report.

use crate::samples::{POSSIBLE, RACY};
use crate::support::Project;

const TEMPLATE: &str = "template <class T> __global__ void k(T *o) {
  o[threadIdx.x] =
    o[threadIdx.x + 1];
}
void f(int *a, float *b) { k<<<1, 64>>>(a); k<<<1, 64>>>(b); }
";

#[test]
fn sarif_survives_an_unreadable_file_links_both_accesses_and_merges_instances() {
    let project = Project::new(&[("a.cu", TEMPLATE)]);
    project.write("b.cu", [0, 1, 0, 0, 0, 2, 3]);
    let output = project.ldls("--check --format sarif .");
    let run = &output.json()["runs"][0];
    assert_eq!((output.status, &run["invocations"][0]["executionSuccessful"]), (2, &true.into()));
    let [result] = run["results"].as_array().unwrap().as_slice() else { panic!("{run:#}") };
    let (text, related) =
        (result["message"]["text"].as_str().unwrap(), &result["relatedLocations"]);
    for at in 0..2 {
        assert!(text.contains(&format!("]({})", related[at]["id"])), "{result:#}");
    }
}

#[test]
fn workflow_commands_put_errors_first() {
    let output =
        Project::new(&[("a.cu", POSSIBLE), ("b.cu", RACY)]).ldls("--check --format github .");
    let mut kinds = Vec::from_iter(
        output.stdout.lines().filter_map(|it| it.strip_prefix("::")?.split(' ').next()),
    );
    kinds.dedup();
    assert_eq!(kinds, ["error", "warning"]);
}
