//! The functions of `tests/cases/streams`, as they are and without each line that they need.

use std::ops::Range;

use serde_json::Value;

use crate::support::{Output, Project};

const COMMON: &str = include_str!("../cases/streams/common.cuh");
const ORDERS: &str = include_str!("../cases/streams/orders.cu");
const RUNS: &str = include_str!("../cases/streams/runs.cu");

/// A copy of a function, and the line that it lacks.
struct Variant {
    name: String,
    lines: Range<u64>,
    lacks: Option<String>,
}

/// One file with every variant, so that it is compiled once.
fn variants(text: &str) -> (String, Vec<Variant>) {
    let (mut source, mut variants) = (String::new(), Vec::new());
    for part in text.split_inclusive("\n}\n") {
        let Some((before, function)) = part.split_once("\nvoid ") else {
            source += part;
            continue;
        };
        source += before;
        let needed = function.lines().enumerate().filter(|it| it.1.contains("// needed"));
        for lacks in [None].into_iter().chain(needed.map(Some)) {
            let name = format!("v{}_{}", variants.len(), function.split('(').next().unwrap());
            let kept = function.lines().enumerate().skip(1).filter(|it| Some(*it) != lacks);
            let first = source.lines().count() as u64 + 1;
            source += &format!("\nvoid {name}() {{");
            source.extend(kept.map(|it| format!("\n{}", it.1)));
            let lines = first..source.lines().count() as u64 + 1;
            variants.push(Variant { name, lines, lacks: lacks.map(|it| it.1.into()) });
        }
    }
    (source, variants)
}

fn project(source: &str) -> Project {
    let flags = r#"compiler-flags = ["-arch=sm_90"]"#;
    Project::new(&[("common.cuh", COMMON), ("a.cu", source), ("ldls.toml", flags)])
}

fn races(output: &Output) -> Vec<Value> {
    let all = output.json()["diagnostics"].as_array().unwrap().clone();
    all.into_iter().filter(|it| it["code"] == "stream-race").collect()
}

/// The variants that have a race if and only if they should not.
fn misjudged(variants: &[Variant], races: &[Value], is_racy: fn(&str) -> bool) -> Vec<String> {
    let wrong = variants.iter().filter(|variant| {
        let is_own = |it: &Value| variant.lines.contains(&it["line"].as_u64().unwrap());
        races.iter().any(is_own) != variant.lacks.as_deref().is_some_and(is_racy)
    });
    wrong.map(|it| format!("{} without {:?}", it.name, it.lacks)).collect()
}

#[test]
fn a_run_confirms_a_race_just_where_a_needed_line_is_missing() {
    for text in [ORDERS, RUNS] {
        let (source, variants) = variants(text);
        let calls = variants.iter().map(|it| format!("{}(); cudaDeviceSynchronize();\n", it.name));
        let main = format!("\nint main() {{\n{}puts(\"all ran\"); }}", String::from_iter(calls));
        let output = project(&format!("#include <cstdio> // {source}{main}"))
            .check("--run-main --no-fixes a.cu");
        assert!(output.stderr.contains("all ran"), "{}", output.stderr);
        let mut races = races(&output);
        races.retain(|it| it["run"]["status"] == "confirmed");
        assert_eq!(misjudged(&variants, &races, |_| true), [""; 0]);
    }
}

#[test]
fn the_static_check_warns_just_where_a_needed_line_is_missing() {
    let (source, variants) = variants(ORDERS);
    let races = races(&project(&source).check("--no-fixes a.cu"));
    assert_eq!(misjudged(&variants, &races, |line| line.ends_with("// needed")), [""; 0]);
    assert!(races.iter().all(|it| it["severity"] == "warning"));
    assert_eq!(self::races(&project(RUNS).check("a.cu")), [Value::Null; 0]);
}

#[test]
fn fixes_leave_programs_in_which_a_run_sees_no_race() {
    let cases = [
        (
            include_str!("../cases/tables/streams/hit_tally.racy.cu"),
            "Put line 13 in stream `stream`",
        ),
        (
            include_str!("../cases/tables/streams/band_mix.racy.cu"),
            "Make `desk` wait for an event of `voice[b]` after line 29",
        ),
        (
            include_str!("../cases/tables/streams/rain_gauge.racy.cu"),
            "Wait for `queue` before line 29",
        ),
        (
            include_str!("../cases/tables/streams/sm90/price_quote.racy.cu"),
            "Insert cudaGridDependencySynchronize() before line 22",
        ),
    ];
    for (source, title) in cases {
        let project = project(source);
        assert_eq!(races(&project.check("a.cu"))[0]["fixes"][0]["title"], title);
        project.ldls("--check --fix a.cu");
        let output = project.check("--run-main a.cu");
        assert_eq!((output.status, races(&output)), (0, vec![]), "{}", project.read("a.cu"));
    }
}

#[test]
fn a_stream_from_outside_is_an_assumption_and_no_warning() {
    let source = "#include \"common.cuh\"
void run(int *cells, cudaStream_t given) {
  cudaMemsetAsync(cells, 0, BYTES, new_stream(cudaStreamNonBlocking));
  fill<<<1, N, 0, given>>>(cells, 1);
}";
    let output = project(source).check("a.cu");
    assert_eq!(output.status, 0, "{output:#?}");
    assert!(
        output.stdout.contains("the work of `given` is ordered with other uses of its buffers")
    );
}

#[test]
fn a_run_dismisses_a_warning_and_sees_kernels_that_it_does_not_monitor() {
    let source = "#include \"common.cuh\"
int main(int count, char **) {
  int *cells = on_device(2 * BYTES);
  cudaStream_t one = new_stream(), two = new_stream();
  fill<<<1, N, 0, one>>>(cells, 1);
  fill<<<1, count > 1 ? N : 1, 0, two>>>(cells + (count > 1 ? N / 2 : N), 2);
}";
    let status = |arguments| races(&project(source).check(arguments))[0]["run"]["status"].clone();
    assert_eq!(status("--run-main a.cu"), "dismissed");
    assert_eq!(status("--run-main --kernel count a.cu -- overlap"), "confirmed");
}

#[test]
fn a_kernel_that_nothing_releases_is_no_clean_run() {
    let source = "#include \"common.cuh\"
__global__ void wait(volatile int *flag) { while (!*flag) {} }
int main(int count, char **) {
  wait<<<1, 1, 0, new_stream()>>>(on_device());
  if (count > 1) fill<<<1, N, 0, new_stream()>>>(on_device(), 1);
}";
    assert_eq!(project(source).check("--run-main a.cu").each("diagnostics", "code"), ["deadlock"]);
    project(source)
        .check("--run-main a.cu -- other")
        .assert_fails_with("waits for a change to memory");
}
