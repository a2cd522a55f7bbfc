//! Files as people save them: the same findings, and fixes that keep every other byte.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use crate::samples::{FIXED, OPENMP, RACY};
use crate::support::Project;

const NAME: &str = "my dir/größe.cu";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(unit).collect()
}

/// Each way to save a text, with the column that it gives the racing read.
fn savings(text: &str) -> [(&'static str, Vec<u8>, u32); 9] {
    let accented = text.replace("= s[t + 1]", "= /*é*/s[t + 1]");
    [
        ("UTF-8", accented.clone().into(), 17),
        ("byte-order mark", format!("\u{feff}{text}").into(), 12),
        ("UTF-16LE", utf16(&accented.replace('\n', "\r\n"), u16::to_le_bytes), 17),
        ("UTF-16BE", utf16(&accented, u16::to_be_bytes), 17),
        ("Latin-1", accented.chars().map(|character| character as u8).collect(), 17),
        ("CRLF", text.replace('\n', "\r\n").into(), 12),
        ("CR", text.replace('\n', "\r").into(), 12),
        ("tabs", text.replace("  ", "\t").into(), 11),
        ("no last line end", text.trim_end().into(), 12),
    ]
}

#[test]
fn each_saving_gives_the_same_finding_and_is_kept_by_a_fix() {
    for ((saving, racy, column), (_, fixed, _)) in savings(RACY).into_iter().zip(savings(FIXED)) {
        let project = Project::new(&[]);
        project.write(NAME, racy);
        let output = project.check("");
        let place = ["file", "line", "column"].map(|key| output.each("diagnostics", key).concat());
        assert_eq!(place, [NAME, "6", &column.to_string()], "{saving}");
        assert!(project.ldls("--check").stdout.contains(&format!("{NAME}:6:{column}")), "{saving}");
        for _ in 0..2 {
            assert_eq!(project.check("--fix").status, 0, "{saving}");
            assert_eq!(std::fs::read(project.path(NAME)).unwrap(), fixed, "{saving}");
        }
    }
}

#[test]
fn spliced_lines_and_names_that_are_not_ascii_keep_their_places() {
    let text = RACY.replace("s[", "größe[").replace("__shared__", "__sha\\\r\nred__");
    let output = Project::new(&[("a.cu", &text)]).check("");
    assert_eq!(["line", "column"].map(|key| output.each("diagnostics", key).concat()), ["7", "12"]);
    assert!(output.each("diagnostics", "message")[0].contains("größe["));
}

#[test]
fn settings_files_may_be_utf16() {
    let project = Project::new(&[("a.cu", RACY)]);
    project.write("ldls.toml", utf16("block-dim = [1]\r\n", u16::to_le_bytes));
    project.write("compile_commands.json", utf16("[]\r\n", u16::to_le_bytes));
    assert_eq!(project.check("").status, 0);
}

#[test]
fn a_diff_changes_nothing_and_patch_applies_it() {
    let patchable = |(saving, ..): &(&str, _, _)| !saving.starts_with("UTF-16") && *saving != "CR";
    let pairs = savings(RACY).into_iter().zip(savings(FIXED)).filter(|(racy, _)| patchable(racy));
    for ((saving, racy, _), (_, fixed, _)) in pairs {
        let project = Project::new(&[]);
        project.write(NAME, &racy);
        let diff = project.command().args(["--check", "--fix", "--diff"]).output().unwrap();
        assert_eq!(diff.status.code(), Some(1));
        assert_eq!(std::fs::read(project.path(NAME)).unwrap(), racy);
        project.write("fix.patch", diff.stdout);
        let mut patch = Command::new("patch");
        patch.args(["-p0", "--binary", "--quiet", "-i", "fix.patch"]).current_dir(project.root());
        assert!(patch.status().unwrap().success(), "{saving}");
        assert_eq!(std::fs::read(project.path(NAME)).unwrap(), fixed, "{saving}");
    }
}

#[test]
fn a_shared_header_is_fixed_once_through_its_link_and_keeps_its_mode() {
    let include = "#include \"link.cuh\"\n";
    let project =
        Project::new(&[("a.cu", include), ("b.cu", include), ("real", RACY), ("dot.c", OPENMP)]);
    symlink("real", project.path("link.cuh")).unwrap();
    std::fs::set_permissions(project.path("real"), PermissionsExt::from_mode(0o640)).unwrap();
    assert_eq!(project.check("--fix").status, 0);
    assert_eq!(project.read("real"), FIXED);
    assert_eq!(project.path("real").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert!(project.path("link.cuh").is_symlink());
    assert!(project.read("dot.c").contains("reduction(+"));
}

#[test]
fn a_read_only_file_is_left_as_it_is() {
    let project = Project::new(&[("a.cu", RACY)]);
    std::fs::set_permissions(project.path("a.cu"), PermissionsExt::from_mode(0o444)).unwrap();
    project.check("--fix").assert_fails_with("cannot fix a.cu: it is read-only");
    assert_eq!(project.read("a.cu"), RACY);
}

#[test]
fn a_header_is_not_fixed_at_the_cost_of_another_source() {
    let header = "__device__ int shift(int *s, int t) {\n  s[t] = t;\n  return s[63 - t];\n}\n";
    let caller = |statement: &str| {
        format!(
            "#include \"shift.cuh\"\n// ldls: block=64 grid=1\n__global__ void k(int *out) {{\n  \
             __shared__ int s[64];\n  int t = threadIdx.x;\n  {statement}\n}}\n"
        )
    };
    let all = caller("out[t] = shift(s, t);");
    let project = Project::new(&[("shift.cuh", header), ("a.cu", &all)]);
    project.write("b.cu", caller("if (t == 0) out[0] = shift(s, t);\n  out[t + 1] = 0;"));
    assert_eq!(project.check("--fix").status, 1);
    assert_eq!(project.read("shift.cuh"), header);
    project.write("b.cu", all);
    assert_eq!(project.check("--fix").status, 0);
}

#[test]
fn an_excluded_header_is_fixed_only_when_it_is_named() {
    let project = Project::new(&[
        ("src/a.cu", "#include \"../vendor/k.cuh\"\n"),
        ("vendor/k.cuh", RACY),
        ("ldls.toml", "exclude = ['vendor']\n"),
    ]);
    assert_eq!(project.check("--fix").status, 1);
    assert_eq!(project.read("vendor/k.cuh"), RACY);
    let diff = project.ldls("--check --diff src/a.cu vendor/k.cuh").stdout;
    assert!(diff.starts_with("--- vendor/k.cuh\n"), "{diff}");
}

#[test]
fn a_header_that_cannot_be_decoded_fails_the_check() {
    let project = Project::new(&[("a.cu", "#include \"wide.h\"\n")]);
    project.write("wide.h", b"\xff\xfe\0\0a\0\0\0");
    project.check("a.cu").assert_fails_with("wide.h: it is UTF-32");
}

#[test]
fn a_pasted_blank_is_reported_and_hides_no_region() {
    let source = "int x;\nvoid f(void) {\n\u{feff}#pragma omp\u{a0}parallel\n  x++;\n}";
    let output = Project::new(&[("a.c", source)]).check("a.c");
    assert_eq!(output.each("regions", "verdict"), ["race"]);
    assert!(output.each("problems", "message")[0].contains("U+FEFF"), "{output:#?}");
    let skipped = Project::new(&[("a.c", "#if 0\n\u{3000}prose\n#endif\n")]).check("a.c");
    assert!(skipped.each("problems", "message").is_empty(), "{skipped:#?}");
}

#[test]
fn an_argument_that_does_not_fit_is_named() {
    let kernel = "__global__ void k(int *out, unsigned n) { out[threadIdx.x] = n; }";
    let output = Project::new(&[("a.cu", kernel)]).check("--arg n=-1 a.cu");
    assert!(output.each("regions", "reason")[0].contains("--arg gives `n=-1`"), "{output:#?}");
}

#[test]
fn an_annotation_that_cannot_be_meant_is_named() {
    for (annotation, cause) in [
        ("n=4294967296", "its type cannot hold"),
        ("n=1.5", "its type cannot hold"),
        ("n=1O24", "`1O24` is not a number"),
        ("assume nn < 2", "`nn` in the assumption"),
        ("assume n = 1", "is not a condition"),
    ] {
        let kernel = "__global__ void k(int *out, int n) { if (n) *out = threadIdx.x; }";
        let output =
            Project::new(&[("a.cu", &format!("// ldls: {annotation}\n{kernel}"))]).check("a.cu");
        assert!(output.stdout.contains(cause) && output.status == 1, "{output:#?}");
    }
}
