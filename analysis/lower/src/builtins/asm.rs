//! `asm` statements: PTX in a kernel, and elsewhere only what does nothing.

use super::ptx::exec_ptx;
use crate::eval::Evaluator;
use crate::sema::{Operand, Value};
use ldls_model::GapKind;
use ldls_syntax::ast::{Asm, Span};

/// These touch no memory, on x86 or on Arm.
const IDLE: [&str; 5] = ["pause", "nop", "rep", "yield", "rdtsc"];

/// Every instruction of an AMD GPU starts with one of these, and none of PTX.
const AMD_UNITS: [&str; 9] =
    ["s_", "v_", "ds_", "buffer_", "tbuffer_", "global_", "flat_", "scratch_", "image_"];

pub fn exec_asm(ev: &mut Evaluator, asm: &Asm, span: Span) {
    let outputs: Vec<Operand> = asm.outputs.iter().map(|output| ev.eval(&output.1)).collect();
    let mut values = Vec::new();
    for ((constraint, _), output) in asm.outputs.iter().zip(&outputs) {
        values.push(match constraint.starts_with('+') {
            true => ev.rvalue(output.clone()).term,
            false => ev.unknown("asm", output.ty().range()),
        });
    }
    values.extend(asm.inputs.iter().map(|input| ev.eval_value(&input.1).term));
    let mut words =
        asm.text.split(|c: char| c == ';' || c.is_whitespace()).filter(|it| !it.is_empty());
    let is_amds = ev.grid().is_some()
        && ev.names.wavefront().is_some()
        && words.clone().any(|word| AMD_UNITS.iter().any(|it| word.starts_with(it)));
    let is_understood = match ev.grid() {
        Some(_) if is_amds => false,
        Some(_) => exec_ptx(ev, asm, &mut values, span).is_some(),
        None => words.all(|word| IDLE.contains(&word)),
    };
    if !is_understood {
        ev.spmd.has_amd_assembly |= is_amds;
        ev.gap(span, if is_amds { GapKind::AmdAssembly } else { GapKind::Assembly });
        ev.forget_named_in(span);
    }
    for (output, value) in outputs.into_iter().zip(values) {
        let ty = output.ty().unqualified();
        let value = if is_understood { value } else { ev.unknown("asm", ty.range()) };
        ev.assign(None, output, Value::new(value, ty).into(), span);
    }
}
