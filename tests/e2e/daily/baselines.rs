//! What a baseline accepts, and what it does not.

use crate::support::Project;

const KERNELS: &str = "\
#define WIDTH 8
__device__ int flat(int row, int column) { return row * WIDTH + column; }
__device__ void put(float *p, float v) { *p = v; }
// ldls: block=64 grid=1
__global__ void scatter(float *out, float *log, const int *idx, const int *other, int n) {
  int t = threadIdx.x;
  int j = idx[t];
  out[j] = t;
  for (int k = t; k < n; k += 64) put(&log[flat(idx[k], 1)], k);
}
";
const LOOPS: &str = "\
double total(int n, const int *slot, double *a) {
  int i, j;
  double sum = 0;
#pragma omp parallel for private(j)
  for (i = 0; i < n; i++) {
    j = slot[i];
    a[j] = i;
    sum += 1;
  }
  return sum;
}
";

fn baselined() -> Project {
    let project = Project::new(&[
        ("a.cu", KERNELS),
        ("b.c", LOOPS),
        ("ldls.toml", "baseline = 'known.json'"),
    ]);
    assert_eq!(project.check("--write-baseline known.json").json()["baselined"], 4);
    project
}

fn status_after(project: &Project, edits: &[(&str, &str)]) -> i32 {
    let edited =
        |text: &str| edits.iter().fold(text.to_owned(), |text, (old, new)| text.replace(old, new));
    assert!(edits.iter().all(|(old, _)| KERNELS.contains(old) || LOOPS.contains(old)), "{edits:?}");
    project.write("a.cu", edited(KERNELS));
    project.write("b.c", edited(LOOPS));
    let output = project.check("");
    assert!(output.each("problems", "code").is_empty(), "{output:?}");
    output.status
}

#[test]
fn harmless_edits_pass() {
    let project = baselined();
    for edits in [
        &[("  int t =", "  // The lane.\n\n  int t =")][..],
        &[("int j =", "int place ="), ("out[j]", "out[ /* here */ place]")],
        &[("sum", "count"), ("slot", "where")],
        &[("idx", "index"), ("out", "result")],
        &[("(float *out,", "(int unused, float *out,")],
        &[("int j = idx[t];", "const int *mine = idx + t;\n  int j = *mine;")],
        &[("row * WIDTH + column", "column + WIDTH * row")],
        &[("out[j] = t;", "out[j] = 2 * t + 1;"), ("sum += 1", "sum += 2")],
        &[("  return sum;", "  for (j = 0; j < n; j++) a[j] /= 2;\n  return sum;")],
        &[("void scatter", "void spread"), ("double total", "double count")],
    ] {
        assert_eq!(status_after(&project, edits), 0, "{edits:?}");
    }
}

#[test]
fn a_finding_that_gets_worse_or_means_something_else_fails() {
    let project = baselined();
    for edit in [
        ("int j = idx[t];", "int j = t / 2;"),
        ("int j = idx[t];", "int j = other[t];"),
        ("int j = idx[t];", "int j = idx[t];\n  if (j > 9) j = 9;"),
        ("out[j] = t;", "out[j] = t;\n  out[j + 1] = t;"),
        ("out[j] = t;", "out[j] += t;"),
        ("row * WIDTH + column", "row / WIDTH + column"),
        ("k += 64", "k += 32"),
        ("grid=1", "grid=2"),
        ("j = slot[i];", "j = slot[i] % 4;"),
        ("sum += 1;", "sum += 1;\n    a[i] += sum;"),
        ("sum += 1;", "sum += 1;\n    sum += 1;"),
        (" private(j)", ""),
    ] {
        assert_eq!(status_after(&project, &[edit]), 1, "{edit:?}");
    }
}

#[test]
fn a_file_may_move_but_a_copy_is_new() {
    let project = baselined();
    project.write("src/moved.cu", KERNELS);
    assert_eq!(project.check("").each("diagnostics", "region"), ["scatter"; 2]);
    std::fs::remove_file(project.path("a.cu")).unwrap();
    assert_eq!(["", "src/moved.cu"].map(|paths| project.check(paths).status), [0, 0]);
    project.check("--prune-baseline");
    assert!(
        project.read("known.json").contains("src/moved.cu")
            && !project.read("known.json").contains("a.cu")
    );
}

#[test]
fn stale_entries_are_reported_and_pruned_only_where_the_check_looked() {
    let project = baselined();
    project.write("b.c", LOOPS.replace("private(j)", "private(j) reduction(+:sum)"));
    project.write("a.cu", KERNELS.replace("out[j]", "out[t]"));
    let output = project.check("b.c");
    assert_eq!((output.status, output.each("stale_baseline", "file")), (0, vec!["b.c".into()]));
    assert!(
        output.stderr.contains("--prune-baseline") && output.stderr.contains("1 stale finding")
    );

    project.write("new.cu", crate::samples::RACY);
    assert_eq!(project.check("--prune-baseline b.c new.cu").status, 1);
    assert_eq!(project.check("").each("stale_baseline", "file"), ["a.cu"]);
    assert_eq!(project.check("").each("diagnostics", "file"), ["new.cu"]);
    project.write("b.c", LOOPS);
    assert_eq!(project.check("b.c").status, 1);
    Project::new(&[]).check("--prune-baseline").assert_fails_with("needs --baseline");
}

#[test]
fn a_baseline_of_version_1_opens_and_is_converted() {
    let project = Project::new(&[
        ("a.cu", KERNELS),
        ("b.c", LOOPS),
        ("known.json", include_str!("version_1.json")),
    ]);
    let output = project.check("--baseline known.json");
    assert!(
        output.status == 0 && output.stderr.contains("--prune-baseline converts it"),
        "{output:?}"
    );
    project.check("--baseline known.json --prune-baseline a.cu");
    assert_eq!(project.check("--baseline known.json").json()["baselined"], 4);
    project.check("--baseline known.json --prune-baseline");
    assert_eq!(project.read("known.json"), include_str!("version_2.json"));
}

/// A change to a digest would turn every stored baseline stale.
#[test]
fn digests_stay_as_they_were_stored() {
    assert_eq!(baselined().read("known.json"), include_str!("version_2.json"));
}
