//! Instructions that compute, load, store or fence, and are over when the next one starts.

use super::registers::{Registers, Yield, lane};
use crate::builtins::atomics::{Ordering, atomic, ordered_fence};
use crate::eval::{Evaluator, Note};
use ldls_model::{AccessKind, Atomic, Cond, Scope, Term};
use ldls_ptx::Instruction;
use ldls_syntax::ast::Name;

/// They touch no memory that a kernel can write, and order nothing. Each sets its first operand.
const COMPUTING: &str = "add addc sub subc mul mad madc mul24 mad24 sad div rem abs neg min max popc clz bfind fns \
    brev bfe bfi bmsk szext dp4a dp2a testp copysign fma rcp sqrt rsqrt sin cos lg2 ex2 tanh set setp selp slct \
    and or xor not cnot lop3 shf shl shr mov prmt cvt cvta isspacep shfl vote match activemask redux elect mapa mma \
    movmatrix createpolicy tex tld4 txq vadd vsub vabsdiff vmin vmax vshl vshr vmad vset vadd2 vsub2 vavrg2 \
    vabsdiff2 vmin2 vmax2 vset2 vadd4 vsub4 vavrg4 vabsdiff4 vmin4 vmax4 vset4";
/// The same, but they set nothing.
const HINTS: &str = "nanosleep prefetch prefetchu applypriority pmevent brkpt setmaxnreg";

fn is_in(list: &str, opcode: &str) -> bool {
    list.split_ascii_whitespace().any(|it| it == opcode)
}

pub fn is_hint(instruction: &Instruction) -> bool {
    is_in(HINTS, &instruction.opcode)
}

/// `None` if it is not known.
pub fn effect(
    ev: &mut Evaluator,
    registers: &Registers,
    instruction: &Instruction,
) -> Option<Yield> {
    let (has, span) = (|word| instruction.has(word), registers.span);
    match instruction.opcode.as_str() {
        "fence"
            if has("proxy") && instruction.modifiers.iter().any(|it| it.starts_with("async")) =>
        {
            ev.fence_proxies(span)
        }
        "griddepcontrol" if has("wait") => ev.note(Note::DependencyWait(ev.spmd.order + 1)),
        "griddepcontrol" => {}
        // These are about aliases, tensor maps or barriers alone.
        "membar" | "fence" if has("proxy") || has("mbarrier_init") => {}
        "membar" | "fence" if !instruction.modifiers.iter().any(|it| it.contains("::")) => {
            let ordering = Ordering { releases: !has("acquire"), acquires: !has("release") };
            let scope = scope_of(ev, instruction);
            ordered_fence(ev, scope, ordering, span);
        }
        "ld" | "ldu" if has("param") || has("const") => return Some(Yield::Unknown),
        "ld" | "ldu" | "st" | "atom" | "red" if !has("async") && !has("bulk") => {
            return access(ev, registers, instruction);
        }
        "ldmatrix" => {
            return move_rows(ev, registers, instruction, AccessKind::Read)
                .map(|()| Yield::Unknown);
        }
        "stmatrix" => move_rows(ev, registers, instruction, AccessKind::Write)?,
        "trap" => drop(ev.stop_program()),
        _ if is_hint(instruction) => {}
        opcode if is_in(COMPUTING, opcode) => {
            return Some(computed(ev, registers, instruction).map_or(Yield::Unknown, Yield::Known));
        }
        _ => return None,
    }
    Some(Yield::Nothing)
}

/// Each of the first eight lanes for each matrix gives a row, and the warp moves them together.
fn move_rows(
    ev: &mut Evaluator,
    registers: &Registers,
    instruction: &Instruction,
    kind: AccessKind,
) -> Option<()> {
    let row = registers.places(instruction, 1)?.pop()?;
    let matrices = [("x1", 1), ("x2", 2)]
        .into_iter()
        .find(|it| instruction.has(it.0) && instruction.has("m8n8"));
    let gives_row = Cond::lt(&lane(ev)?, &Term::int(8 * matrices.map_or(4, |it| it.1)));
    ev.when(&gives_row, |ev| ev.touch_range(&row, &Term::int(16), kind, true));
    Some(())
}

/// The results that addresses and predicates are usually made with.
fn computed(ev: &mut Evaluator, registers: &Registers, instruction: &Instruction) -> Option<Term> {
    let is_word = |it: &Name| matches!(it.as_str(), "u32" | "s32" | "b32" | "u64" | "s64" | "b64");
    let others: Vec<&str> =
        instruction.modifiers.iter().filter(|it| !is_word(it)).map(Name::as_str).collect();
    let mut value = |index| registers.value(ev, instruction, index);
    match (instruction.opcode.as_str(), &others[..]) {
        ("cvta", _) | ("mov" | "cvt", []) => value(1),
        ("setp", ["eq"]) => Some(Term::from_cond(&Cond::equal(&value(1)?, &value(2)?))),
        ("setp", ["ne"]) => Some(Term::from_cond(&Cond::equal(&value(1)?, &value(2)?).not())),
        ("selp", []) => Some(Term::select(&Cond::non_zero(&value(3)?), &value(1)?, &value(2)?)),
        ("mapa", _) => {
            let (address, rank) = (value(1)?, value(2)?);
            Some(ev.in_peer(&address, rank))
        }
        // Which lane is elected is not specified, so the first stands for it.
        ("elect", _) if matches!(value(1)?.as_int(), Some(-1 | 0xffff_ffff)) => {
            Some(Term::from_cond(&Cond::zero(&lane(ev)?)))
        }
        _ => None,
    }
}

fn access(ev: &mut Evaluator, registers: &Registers, instruction: &Instruction) -> Option<Yield> {
    let has = |word| instruction.has(word);
    let size = u8::try_from(instruction.types().last()?.size() * instruction.vector()).ok()?;
    let mut place = registers.places(instruction, size)?.pop()?;
    place.ty.is_volatile = has("volatile");
    let mut value = |index| registers.value(ev, instruction, index);
    let (operation, stored) = match instruction.opcode.as_str() {
        "ld" | "ldu" => (Atomic::Load, None),
        "st" => (Atomic::Store, value(1)),
        _ if has("exch") => (Atomic::Exchange, value(2)),
        _ if has("cas") => (Atomic::CompareExchange { expected: value(2)? }, value(3)),
        _ => (Atomic::Other, None),
    };
    let ordering = Ordering {
        releases: has("release") || has("acq_rel"),
        acquires: has("acquire") || has("acq_rel"),
    };
    let is_strong = has("relaxed") || ordering.releases || ordering.acquires;
    let found = match operation {
        Atomic::Load if !is_strong && size <= 8 => Some(ev.load(&place).term),
        Atomic::Load | Atomic::Store if !is_strong => {
            let kind = if operation == Atomic::Load { AccessKind::Read } else { AccessKind::Write };
            ev.touch_range(&place, &Term::int(size), kind, place.ty.is_volatile);
            None
        }
        _ if size > 8 => return None,
        _ => {
            let scope = scope_of(ev, instruction);
            let found = atomic(ev, &place, operation, stored, scope, ordering);
            Some(ev.rvalue(found).term)
        }
    };
    Some(match found {
        _ if matches!(instruction.opcode.as_str(), "st" | "red") => Yield::Nothing,
        found => found.map_or(Yield::Unknown, Yield::Known),
    })
}

fn scope_of(ev: &mut Evaluator, instruction: &Instruction) -> Scope {
    if instruction.has("cluster") {
        // A hand-over inside a cluster is not followed.
        ev.doubt(true);
        ev.cluster_sizes();
        Scope::Cluster
    } else if instruction.has("cta") {
        Scope::Block
    } else {
        Scope::Device
    }
}
