//! Makes clang's calls to the access hooks keep every register.
//!
//! Around an ordinary call, a loop's values are spilled and reloaded, even once the call has been
//! switched off. The convention can be set only in the IR.

const HOOK: &str = "void @__tsan_";

pub(crate) fn with_cheap_calls(ir: &str) -> String {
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
