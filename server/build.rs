//! Says whether the target has run checks. A program that `--run-main` loads finds its hooks, and
//! the CUDA runtime, in this executable.

fn main() {
    let setting = |name| std::env::var(name).unwrap_or_default();
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(runs)");
    if setting("CARGO_CFG_TARGET_OS") != "linux" || setting("CARGO_CFG_TARGET_ARCH") != "x86_64" {
        return;
    }
    println!("cargo::rustc-cfg=runs");
    // zig's linker lacks this option, so scripts/release exports them in another way.
    if setting("RUSTC_LINKER").contains("zig") {
        return;
    }
    for pattern in ["ldls_omp_*", "ompt_start_tool", "ldls_cuda_*"] {
        println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol={pattern}");
    }
}
