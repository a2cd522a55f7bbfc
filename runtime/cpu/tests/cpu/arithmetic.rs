//! The same expressions, computed by the host's compiler and by the device.

use std::process::Command;

use ldls_cpu::CpuDevice;

use crate::support::{Run, compile, gpu, nvcc, source, stdout};

const INPUTS: usize = 256;

#[test]
fn the_device_computes_what_the_host_does() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("host");
    let flags = [
        "-x",
        "c++",
        "-w",
        "-cudart",
        "none",
        "-Xcompiler",
        "-frounding-math,-ffp-contract=off,-fwrapv",
    ];
    stdout(
        nvcc()
            .args(flags)
            .args(["-cudadevrt", "none", "--no-device-link"])
            .arg(source("arithmetic.cu"))
            .arg("-o")
            .arg(&program),
    );
    let expected = stdout(&mut Command::new(program));
    let cases: Vec<Vec<&str>> = expected.lines().map(|line| line.split('\t').collect()).collect();
    assert!(cases.len() > 100);
    let mut failures = Vec::new();
    for mode in ["-G", "-lineinfo"] {
        let module = compile("arithmetic.cu", mode);
        let (threads, count) = (INPUTS as u32 / 2, 2 * INPUTS * cases.len());
        let on_cpu = CpuDevice::instruction_sets().into_iter().map(|set| {
            let device = CpuDevice::new().with_instruction_set(set).unwrap();
            (set, Run::on(device, &module, "compute", 2, threads).output(count))
        });
        let on_gpu = gpu()
            .map(|gpu| ("the GPU", Run::on(gpu, &module, "compute", 2, threads).output(count)));
        for (set, words) in on_cpu.chain(on_gpu) {
            for (case, words) in cases.iter().zip(words.chunks(2 * INPUTS)) {
                let tolerance: u64 = case[1].parse().unwrap();
                let actual =
                    words.chunks(2).map(|halves| u64::from(halves[1]) << 32 | u64::from(halves[0]));
                let expected = case[2..].iter().map(|bits| u64::from_str_radix(bits, 16).unwrap());
                if let Some((input, (actual, expected))) =
                    actual.zip(expected).enumerate().find(|(_, (a, b))| a.abs_diff(*b) > tolerance)
                {
                    failures.push(format!(
                        "{} with {mode} on {set}, input {input}: {actual:x}, not {expected:x}",
                        case[0]
                    ));
                }
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
