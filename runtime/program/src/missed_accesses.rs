//! Adds hooks to clang's IR for the accesses that its `-fsanitize=thread` passes over: atomic
//! updates of floats, and loads and stores whose size is not 1, 2, 4, 8 or 16 bytes.

use ldls_omp::OTHER_ACCESS_HOOK;

/// As the flags in hooks.c.
const READ: u32 = 0;
const WRITE: u32 = 1;
const ATOMIC_WRITE: u32 = 3;

pub(crate) fn with_missed_accesses(ir: &str) -> String {
    let mut rewritten = String::with_capacity(ir.len());
    let mut declaration = String::new();
    for (number, line) in ir.split_inclusive('\n').enumerate() {
        if let Some(Missed { pointer, bytes, flags, place }) = missed_access(line) {
            // Pointers have types up to clang 14.
            let any = if pointer.starts_with("ptr ") { "ptr" } else { "i8*" };
            let place = place.map_or(String::new(), |place| format!(", {place}"));
            let arguments = format!("{any} %ldls.{number}, i64 {bytes}, i32 {flags}");
            rewritten += &format!("  %ldls.{number} = bitcast {pointer} to {any}\n");
            rewritten += &format!("  call void @{OTHER_ACCESS_HOOK}({arguments}){place}\n");
            declaration = format!("\ndeclare void @{OTHER_ACCESS_HOOK}({any}, i64, i32)\n");
        }
        rewritten += line;
    }
    rewritten + &declaration
}

struct Missed<'a> {
    pointer: &'a str,
    bytes: u64,
    flags: u32,
    place: Option<&'a str>,
}

fn missed_access(line: &str) -> Option<Missed<'_>> {
    let instruction = line.strip_prefix("  ")?.trim_end();
    let instruction = match instruction.split_once(" = ") {
        Some((result, rest)) if result.starts_with('%') => rest,
        _ => instruction,
    };
    let (opcode, rest) = instruction.split_once(' ')?;
    let operands = || split_operands(rest.strip_prefix("volatile ").unwrap_or(rest));
    let (pointer, value, flags) = match opcode {
        "load" | "store" => {
            let operands = operands();
            (*operands.get(1)?, operands[0], if opcode == "load" { READ } else { WRITE })
        }
        "atomicrmw" => {
            let operands = operands();
            let (operation, pointer) = operands[0].split_once(' ')?;
            operation.starts_with('f').then_some((pointer, *operands.get(1)?, ATOMIC_WRITE))?
        }
        _ => return None,
    };
    let ty = if value.starts_with('<') {
        &value[..=value.find('>')?]
    } else {
        value.split(' ').next()?
    };
    let address =
        pointer.strip_prefix("ptr ").or_else(|| pointer.strip_prefix(ty)?.strip_prefix("* "))?;
    let bytes = bits(ty)?.div_ceil(8);
    let is_missed = flags == ATOMIC_WRITE || !matches!(bytes, 1 | 2 | 4 | 8 | 16);
    let place = operands().into_iter().find(|operand| operand.starts_with("!dbg"));
    (is_missed && !address.starts_with("addrspace")).then_some(Missed {
        pointer,
        bytes,
        flags,
        place,
    })
}

/// Splits at the commas outside brackets and quotes.
fn split_operands(text: &str) -> Vec<&str> {
    let (mut depth, mut is_quoted) = (0, false);
    let is_separator = |c| {
        match c {
            '"' => is_quoted = !is_quoted,
            '(' | '[' | '{' | '<' if !is_quoted => depth += 1,
            ')' | ']' | '}' | '>' if !is_quoted => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && !is_quoted
    };
    text.split(is_separator).map(str::trim).collect()
}

/// Of a scalar or vector type.
fn bits(ty: &str) -> Option<u64> {
    if let Some(vector) = ty.strip_prefix('<') {
        let (length, element) = vector.strip_suffix('>')?.split_once(" x ")?;
        return length.parse::<u64>().ok()?.checked_mul(bits(element)?);
    }
    match ty {
        "half" | "bfloat" => Some(16),
        "float" => Some(32),
        "double" | "ptr" => Some(64),
        "x86_fp80" => Some(80),
        pointer if pointer.ends_with('*') => Some(64),
        integer => integer.strip_prefix('i')?.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn missed(line: &str) -> Option<String> {
        let line = format!("  {line}\n");
        let Missed { pointer, bytes, flags, place } = missed_access(&line)?;
        Some(format!("{pointer} {bytes} {flags} {}", place.unwrap_or("-")))
    }

    #[test]
    fn only_what_clang_passes_over_gets_a_hook() {
        let element = "ptr getelementptr inbounds (i8, ptr @s, i64 8)";
        let update =
            format!("%7 = atomicrmw fadd {element}, double 2.0 monotonic, align 8, !dbg !5");
        assert_eq!(missed(&update).unwrap(), format!("{element} 8 3 !dbg !5"));
        let wide = "store volatile <4 x i64> <i64 1, i64 2, i64 3, i64 4>, ptr %1, align 1";
        assert_eq!(missed(wide).unwrap(), "ptr %1 32 1 -");
        assert_eq!(missed("%2 = load x86_fp80, ptr %1").unwrap(), "ptr %1 10 0 -");
        for seen in ["%2 = load <2 x double>, ptr %1", "%2 = load atomic i64, ptr %0 monotonic"] {
            assert_eq!(missed(seen), None);
        }
    }

    #[test]
    fn a_typed_pointer_is_not_taken_for_what_it_points_to() {
        assert_eq!(missed("%2 = load x86_fp80, x86_fp80* %1").unwrap(), "x86_fp80* %1 10 0 -");
        assert_eq!(missed("%2 = load <8 x float>*, <8 x float>** %1"), None);
        assert_eq!(missed("store x86_fp80 (i32)* @f, x86_fp80 (i32)** %1"), None);
    }
}
