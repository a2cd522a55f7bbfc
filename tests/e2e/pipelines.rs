//! The kernels of `tests/cases/pipelines`, as they are and without each line that they need.

use crate::support::Project;

const WRAPPERS: &str = include_str!("../cases/pipelines/ptx.cuh");
const FILES: [&str; 2] =
    [include_str!("../cases/pipelines/groups.cu"), include_str!("../cases/pipelines/channels.cu")];

fn project(text: &str) -> Project {
    Project::new(&[("ptx.cuh", WRAPPERS), ("k.cu", text)])
}

#[test]
fn they_are_proved_and_run_without_a_report() {
    for text in FILES {
        let output = project(text).check("--run --fail-on unknown k.cu");
        assert_eq!(output.status, 0, "{output:#?}");
        let regions = output.json()["regions"].as_array().unwrap().clone();
        assert_eq!(regions.len(), text.matches("__global__").count());
        assert!(regions.iter().all(|it| it["verdict"] == "race-free" && it["run"].is_object()));
    }
}

#[test]
fn none_is_proved_without_a_line_that_it_needs() {
    for text in FILES {
        let (lines, mut kernel): (Vec<&str>, _) = (text.lines().collect(), "");
        for (at, line) in lines.iter().enumerate() {
            if line.starts_with("__global__") {
                kernel = line.rsplit_once('(').unwrap().0.rsplit(' ').next().unwrap();
            } else if line.ends_with("// needed") {
                let without = [&lines[..at], &lines[at + 1..]].concat().join("\n");
                let output = project(&without).check(&format!("--no-fixes --kernel {kernel} k.cu"));
                assert_ne!(output.each("regions", "verdict"), ["race-free"], "{kernel}: {line}");
            }
        }
    }
}
