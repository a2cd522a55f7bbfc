//! A program that `--run-main` loads finds its hooks, and the CUDA runtime, in this executable.

fn main() {
    for pattern in ["ldls_omp_*", "ompt_start_tool", "ldls_cuda_*"] {
        println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol={pattern}");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
