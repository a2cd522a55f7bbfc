//! Adds hooks to clang's IR for the accesses that its `-fsanitize=thread` passes over: atomic
//! updates of floats, and loads and stores whose size is not 1, 2, 4, 8 or 16 bytes.

use ldls_omp::OTHER_ACCESS_HOOK;

/// As the flags in hooks.c.
const READ: u32 = 0;
const WRITE: u32 = 1;
const ATOMIC_WRITE: u32 = 3;

pub(crate) fn with_missed_accesses(ir: &str) -> String {
    let mut rewritten = String::with_capacity(ir.len());
    for line in ir.split_inclusive('\n') {
        rewritten.extend(hook_for(line));
        rewritten += line;
    }
    if rewritten.len() > ir.len() {
        rewritten += &format!("\ndeclare void @{OTHER_ACCESS_HOOK}(ptr, i64, i32)\n");
    }
    rewritten
}

fn hook_for(line: &str) -> Option<String> {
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
    let bytes = bits(value)?.div_ceil(8);
    let is_missed = flags == ATOMIC_WRITE || !matches!(bytes, 1 | 2 | 4 | 8 | 16);
    let place = operands().into_iter().find(|operand| operand.starts_with("!dbg"));
    let place = place.map_or(String::new(), |place| format!(", {place}"));
    (is_missed && pointer.starts_with("ptr ") && !pointer.starts_with("ptr addrspace")).then(|| {
        format!("  call void @{OTHER_ACCESS_HOOK}({pointer}, i64 {bytes}, i32 {flags}){place}\n")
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

/// Of the scalar or vector type that `operand` starts with.
fn bits(operand: &str) -> Option<u64> {
    if let Some(vector) = operand.strip_prefix('<') {
        let (length, element) = vector.split_once(" x ")?;
        return length.parse::<u64>().ok()?.checked_mul(bits(element)?);
    }
    match operand.split([' ', '>']).next()? {
        "half" | "bfloat" => Some(16),
        "float" => Some(32),
        "double" | "ptr" => Some(64),
        "x86_fp80" => Some(80),
        integer => integer.strip_prefix('i')?.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_clang_passes_over_gets_a_hook() {
        let arguments = |line: &str| {
            let hook = hook_for(&format!("  {line}\n"))?;
            Some(hook.split_once('(').unwrap().1.trim_end().to_owned())
        };
        let element = "ptr getelementptr inbounds (i8, ptr @s, i64 8)";
        let update =
            format!("%7 = atomicrmw fadd {element}, double 2.0 monotonic, align 8, !dbg !5");
        assert_eq!(arguments(&update).unwrap(), format!("{element}, i64 8, i32 3), !dbg !5"));
        let wide = "store volatile <4 x i64> <i64 1, i64 2, i64 3, i64 4>, ptr %1, align 1";
        assert_eq!(arguments(wide).unwrap(), "ptr %1, i64 32, i32 1)");
        assert_eq!(arguments("%2 = load x86_fp80, ptr %1").unwrap(), "ptr %1, i64 10, i32 0)");
        for seen in ["%2 = load <2 x double>, ptr %1", "%2 = load atomic i64, ptr %0 monotonic"] {
            assert_eq!(arguments(seen), None);
        }
    }
}
