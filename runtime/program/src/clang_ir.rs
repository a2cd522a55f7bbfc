//! Compiles with clang in two steps, to edit the IR between instrumentation and code generation.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;

use ldls_toolchain::{Error, compile, compile_leniently};

use crate::cheap_calls::with_cheap_calls;
use crate::missed_accesses::with_missed_accesses;

/// Compiles `unit` to an object beside it, with `command`, which runs a clang.
pub(crate) fn compile_through_ir(
    mut command: Command,
    unit: &Path,
    has_cheap_calls: bool,
    scratch: &Path,
    cancel: &AtomicBool,
) -> Result<(), Error> {
    let (ir, object) = (unit.with_extension("ll"), unit.with_extension("o"));
    compile_leniently(
        command.args(["-S", "-emit-llvm"]).arg(unit).arg("-o").arg(&ir),
        scratch,
        cancel,
    )?;
    let edit = |text: String| match with_missed_accesses(&text) {
        text if has_cheap_calls => with_cheap_calls(&text),
        text => text,
    };
    std::fs::read_to_string(&ir)
        .and_then(|text| std::fs::write(&ir, edit(text)))
        .map_err(Error::io("cannot rewrite clang's IR"))?;
    let mut backend = Command::new(command.get_program());
    backend.args(["-O2", "-fPIC", "-w", "-Xclang", "-disable-llvm-passes"]);
    backend.args(["-mllvm", "-enable-tail-merge=false", "-c"]).arg(ir).arg("-o").arg(object);
    compile(&mut backend, scratch, cancel).map(drop)
}
