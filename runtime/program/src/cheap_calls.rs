//! Makes clang's calls to the access hooks keep every register.
//!
//! Around an ordinary call, a loop's values are spilled and reloaded, even once the call has been
//! switched off. The convention can be set only in the IR, between instrumentation and code generation.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;

use ldls_toolchain::{Error, compile};

const HOOK: &str = "void @__tsan_";

/// Compiles `unit` to an object beside it, with `command`, which runs a clang.
pub(crate) fn compile_through_ir(
    mut command: Command,
    unit: &Path,
    scratch: &Path,
    cancel: &AtomicBool,
) -> Result<(), Error> {
    let (ir, object) = (unit.with_extension("ll"), unit.with_extension("o"));
    compile(command.args(["-S", "-emit-llvm"]).arg(unit).arg("-o").arg(&ir), scratch, cancel)?;
    std::fs::read_to_string(&ir)
        .and_then(|text| std::fs::write(&ir, with_cheap_calls(&text)))
        .map_err(Error::io("cannot rewrite clang's IR"))?;
    let mut backend = Command::new(command.get_program());
    backend.args(["-O2", "-fPIC", "-w", "-Xclang", "-disable-llvm-passes"]);
    backend.args(["-mllvm", "-enable-tail-merge=false", "-c"]).arg(ir).arg("-o").arg(object);
    compile(&mut backend, scratch, cancel).map(drop)
}

fn with_cheap_calls(ir: &str) -> String {
    // The hooks do not keep the upper halves of wider vectors.
    if ir.contains("+avx") {
        return ir.into();
    }
    let rewritten = |line: &str| {
        let (before, after) = line.split_once(HOOK).filter(|_| !line.starts_with(['@', '!']))?;
        let name = after.split_once('(')?.0.trim_start_matches("unaligned_");
        let size = name.strip_prefix("read").or(name.strip_prefix("write"))?;
        size.parse::<u8>().ok().map(|_| format!("{before}preserve_allcc void @ldls_cheap_{after}"))
    };
    ir.split_inclusive('\n').map(|line| rewritten(line).unwrap_or(line.into())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_calls_of_plain_accesses_change() {
        let kept = "@s = constant [21 x i8] c\"void @__tsan_read4()\\00\"\ncall void @__tsan_read_range(ptr %1)\n";
        let ir = format!("{kept}call void @__tsan_unaligned_write16(ptr %2)\n");
        let cheap =
            format!("{kept}call preserve_allcc void @ldls_cheap_unaligned_write16(ptr %2)\n");
        assert_eq!(with_cheap_calls(&ir), cheap);
        let wide = ir + "attributes #0 = { \"target-features\"=\"+avx,+sse\" }";
        assert_eq!(with_cheap_calls(&wide), wide);
    }
}
