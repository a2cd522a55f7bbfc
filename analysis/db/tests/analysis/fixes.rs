//! Each case in `fixes/` is a diff: the file with its `-` lines is racy, and applying the best fix
//! of each finding in turn must give the file with its `+` lines. A case with no such lines must be
//! offered no fix. Cases start with `=== name: titles`, the titles separated by ` | `.

use crate::{check, host};
use ldls_analysis::{Code, Fix, Severity};
use std::path::Path;

fn apply(text: &str, fix: &Fix) -> String {
    let mut text = text.to_owned();
    fix.edits.iter().rev().for_each(|edit| text.replace_range(edit.location.range(), &edit.text));
    text
}

/// The titles of the fixes that were applied, and the result.
fn fix_all(name: &str, text: &str) -> (Vec<String>, String) {
    let (mut titles, mut text) = (Vec::new(), text.to_owned());
    loop {
        let snapshot = host(&[(name, &text)]).snapshot();
        let report = snapshot.check(Path::new(name)).unwrap();
        let mut fixes = report
            .diagnostics
            .iter()
            .flat_map(|found| snapshot.fixes(Path::new(name), found).unwrap());
        let Some(fix) = fixes.next().filter(|_| titles.len() < 9) else { return (titles, text) };
        text = apply(&text, &fix);
        titles.push(fix.title);
    }
}

fn run(cases: &str) {
    let mut failures = String::new();
    for case in cases.split("=== ").skip(1) {
        let (head, diff) = case.split_once('\n').unwrap();
        let (name, titles) = head.split_once(':').unwrap();
        let side = |other| {
            diff.lines()
                .filter(|line| !line.starts_with(other))
                .map(|line| format!("{}\n", line.get(1..).unwrap_or_default()))
                .collect::<String>()
        };
        let (before, after) = (side('+'), side('-'));
        let is_racy = |text| {
            check(name, text)
                .diagnostics
                .iter()
                .any(|found| found.finding.severity >= Severity::Warning)
        };
        let (applied, result) = fix_all(name, &before);
        if !is_racy(&before) {
            failures += &format!("\n{name}: no race was found\n");
        } else if result != after
            || applied.join(" | ") != titles.trim()
            || before != after && is_racy(&after)
        {
            failures += &format!("\n{name}: {}\n{result}", applied.join(" | "));
        }
    }
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn barriers() {
    run(include_str!("fixes/barriers.diff"));
}

#[test]
fn atomics_and_fences() {
    run(include_str!("fixes/atomics.diff"));
}

#[test]
fn data_sharing() {
    run(include_str!("fixes/data_sharing.diff"));
}

#[test]
fn openmp_synchronisation() {
    run(include_str!("fixes/synchronisation.diff"));
}

const SHIFT: &str = "// ldls: block=64 grid=1\n__global__ void k(int *out) {\n\t__shared__ int größe[65];\n\tgröße[threadIdx.x] = 1; // é\n\tout[threadIdx.x] = größe[threadIdx.x + 1];\n}\n";

#[test]
fn line_ends_and_tabs_are_kept() {
    for newline in ["\r\n", "\r"] {
        let fixed = SHIFT.replace("// é\n", "// é\n\t__syncthreads();\n");
        assert_eq!(fix_all("a.cu", &SHIFT.replace('\n', newline)).1, fixed.replace('\n', newline));
    }
}

#[test]
fn a_fix_may_lie_in_a_header() {
    let snapshot = host(&[("a.cu", "#include \"k.cuh\""), ("k.cuh", SHIFT)]).snapshot();
    let report = snapshot.check(Path::new("a.cu")).unwrap();
    let fixes = snapshot.fixes(Path::new("a.cu"), &report.diagnostics[0]).unwrap();
    assert_eq!(fixes[0].edits[0].location.path(), Path::new("k.cuh"));
}

#[test]
fn an_ignore_comment_is_inserted_and_removed() {
    let in_macro = "#define SET(p) \\\n  p[0] = threadIdx.x\n// ldls: block=2\n__global__ void k(int *p) { SET(p); }\n";
    let first_ignore_fix = |text: &str| {
        let fix = host(&[]).snapshot().ignore_fix(&check("a.cu", text).diagnostics[0]);
        apply(text, &fix.unwrap())
    };
    for text in [SHIFT, in_macro] {
        let report = check("a.cu", &first_ignore_fix(text));
        assert!(report.diagnostics.is_empty() && report.problems.is_empty(), "{report:?}");
    }
    let unused = first_ignore_fix(SHIFT).replace("x + 1", "x");
    assert_eq!(check("a.cu", &unused).diagnostics[0].finding.code, Code::UnusedIgnore);
    assert_eq!(first_ignore_fix(&unused), SHIFT.replace("x + 1", "x"));
}

#[test]
fn a_report_has_the_cheap_fixes_of_errors_and_of_warnings() {
    let warned = SHIFT.replace("größe[threadIdx.x + 1]", "größe[out[threadIdx.x] & 63]");
    for text in [SHIFT, &warned] {
        let (snapshot, path) = (host(&[("a.cu", text)]).snapshot(), Path::new("a.cu"));
        let (report, fixes) = snapshot.check_with_fixes(path).unwrap();
        assert!(!fixes[0].is_empty());
        assert_eq!(fixes, [snapshot.fixes(path, &report.diagnostics[0]).unwrap()]);
    }
}

#[test]
fn an_indirect_write_is_offered_a_statement_that_settles_it() {
    let scatter = "void scatter(int n, const int *slot, float *out) {\n  #pragma omp parallel for\n  for (int i = 0; i < n; i++)\n    out[slot[i]] = i;\n}\n";
    let statements = |text: &str| {
        let (snapshot, path) = (host(&[("a.c", text)]).snapshot(), Path::new("a.c"));
        snapshot.statements(path, &snapshot.check(path).unwrap().diagnostics[0]).unwrap()
    };
    let [statement] = &statements(scatter)[..] else { panic!("one statement is expected") };
    assert_eq!(statement.title, "State that slot has no duplicates");
    assert!(check("a.c", &apply(scatter, statement)).diagnostics.is_empty());
    assert!(statements(&scatter.replace("slot[i]", "slot[i / 2]")).is_empty());
}

#[test]
fn pipelines() {
    run(include_str!("fixes/pipelines.diff"));
}
