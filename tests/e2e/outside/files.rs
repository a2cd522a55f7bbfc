//! Files with more to them than their text, and folders with odd names.

use std::fs;
use std::os::unix::fs::{FileTypeExt, symlink};

use rustix::fs::{CWD, FileType, Mode, XattrFlags, getxattr, mknodat, setxattr};

use crate::samples::{FIXED, RACY};
use crate::support::{Output, Project};

fn is_confirmed(output: &Output) -> bool {
    output.json()["diagnostics"][0]["run"]["status"] == "confirmed"
}

#[test]
fn a_baseline_does_not_replace_a_pipe() {
    let project = Project::new(&[("a.cu", RACY)]);
    mknodat(CWD, project.path("pipe"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    project.ldls("--check --write-baseline pipe a.cu").assert_fails_with("not a regular file");
    assert!(fs::metadata(project.path("pipe")).unwrap().file_type().is_fifo());
}

#[test]
fn a_fix_keeps_hard_links_and_extended_attributes() {
    let project = Project::new(&[("a.cu", RACY), ("b.cu", RACY)]);
    fs::hard_link(project.path("a.cu"), project.path("link")).unwrap();
    let has_attributes =
        setxattr(project.path("b.cu"), "user.note", b"x", XattrFlags::empty()).is_ok();
    project.ldls("--check --fix a.cu b.cu");
    assert_eq!([project.read("link"), project.read("b.cu")], [FIXED; 2]);
    assert_eq!(
        getxattr(project.path("b.cu"), "user.note", &mut [0; 4][..]).is_ok(),
        has_attributes
    );
}

#[test]
fn pragma_once_knows_a_file_by_any_of_its_names() {
    let header = format!("#pragma once\n#ifdef SEEN\n#error twice\n#endif\n#define SEEN\n{FIXED}");
    let main = "#include \"k.cuh\"\n#include \"soft.cuh\"\n#include \"hard.cuh\"\n";
    let project = Project::new(&[("k.cuh", &header), ("a.cu", main)]);
    symlink("k.cuh", project.path("soft.cuh")).unwrap();
    fs::hard_link(project.path("k.cuh"), project.path("hard.cuh")).unwrap();
    let output = project.check("--fail-on unknown a.cu");
    assert_eq!((output.status, output.each("regions", "verdict").len()), (0, 1), "{output:#?}");
}

#[test]
fn odd_folder_names_and_a_damaged_cache_do_not_spoil_a_run() {
    let file = "ü \"q\" \\b/a.cu";
    let project = Project::new(&[(file, RACY), ("tëmp/keep", "")]);
    let run = || {
        let mut command = project.command();
        command.env("TMPDIR", project.path("tëmp")).env("XDG_CACHE_HOME", project.path("cache"));
        Output::of(command.args(["--check", "--run", "--format", "json", file]))
    };
    assert!(is_confirmed(&run()), "{:#?}", run());
    let entries = Vec::from_iter(fs::read_dir(project.path("cache/ldls/ptx")).unwrap().flatten());
    assert!(!entries.is_empty());
    for entry in entries {
        let bytes = fs::read(entry.path()).unwrap();
        fs::write(entry.path(), &bytes[..bytes.len() - 200]).unwrap();
    }
    assert!(is_confirmed(&run()));
}

#[test]
fn arrays_are_read_in_either_letter_case_and_byte_order() {
    let kernel = "// ldls: block=64 grid=1\n__global__ void k(int *o, const int *at) { o[at[threadIdx.x]] = threadIdx.x; }";
    let project = Project::new(&[("a.cu", kernel)]);
    let header = format!("{:117}\n", "{'descr': '>i4', 'fortran_order': False, 'shape': (64,), }");
    for (last, status) in [(63, 0), (5, 1)] {
        let data = Vec::from_iter((0..63).chain([last]).flat_map(i32::to_be_bytes));
        project.write("AT.NPY", [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &data].concat());
        let output = project.check("--run --fail-on error --arg at=AT.NPY a.cu");
        assert_eq!(output.status, status, "{output:#?}");
    }
}

#[test]
fn the_stated_limits_on_accesses_hold() {
    let verdict = |writes: usize, reads: usize| {
        let write = |at| format!("o[{writes} * t + {at}] = sum;\n");
        let read = |at| format!("sum += in[t + {at}];\n");
        let body: String = (0..reads).map(read).chain((0..writes).map(write)).collect();
        let head = "// ldls: block=64 grid=1\n__global__ void k(float *o, const float *in)";
        let source = format!("{head} {{\nint t = threadIdx.x; float sum = 0;\n{body}}}\n");
        Project::new(&[("a.cu", &source)])
            .check("--no-fixes a.cu")
            .each("regions", "verdict")
            .remove(0)
    };
    assert_eq!([verdict(600, 0), verdict(1, 29_000)], ["race-free"; 2]);
    assert_eq!(verdict(1, 31_000), "unknown");
}
