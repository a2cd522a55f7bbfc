//! Inline PTX. An instruction that is not listed here is a gap.

use super::atomics::{Ordering, atomic, ordered_fence};
use super::device::sync_warp;
use crate::eval::{Evaluator, WARP_SIZE};
use crate::sema::{Level, Place, Type, plain};
use ldls_model::{AccessKind, Atomic, Cond, GapKind, Range, Scope, Term};
use ldls_ptx::Operand as Argument;
use ldls_ptx::{Instruction, Statement};
use ldls_syntax::ast::{Asm, Name, Path, Span};
use rustc_hash::FxHashMap;

/// They touch no memory that a kernel can write, and order nothing. Each sets its first operand.
const COMPUTING: &str = "add addc sub subc mul mad madc mul24 mad24 sad div rem abs neg min max popc clz bfind fns \
    brev bfe bfi bmsk szext dp4a dp2a testp copysign fma rcp sqrt rsqrt sin cos lg2 ex2 tanh set setp selp slct \
    and or xor not cnot lop3 shf shl shr mov prmt cvt cvta isspacep shfl vote match activemask redux elect mma \
    movmatrix createpolicy tex tld4 txq vadd vsub vabsdiff vmin vmax vshl vshr vmad vset vadd2 vsub2 vavrg2 \
    vabsdiff2 vmin2 vmax2 vset2 vadd4 vsub4 vavrg4 vabsdiff4 vmin4 vmax4 vset4";
/// The same, but they set nothing.
const HINTS: &str =
    "nanosleep prefetch prefetchu applypriority pmevent brkpt setmaxnreg griddepcontrol";

fn is_in(list: &str, opcode: &str) -> bool {
    list.split_ascii_whitespace().any(|it| it == opcode)
}

fn register_name(index: usize) -> Name {
    format!("%${index}").into()
}

/// The template as PTX: a constant input is written out, and any other operand is a register.
fn filled_in(asm: &Asm, values: &[Term]) -> Option<String> {
    let (mut text, mut rest) = (String::new(), asm.text.as_str());
    while let Some((before, after)) = rest.split_once('%') {
        let digits = after.bytes().take_while(u8::is_ascii_digit).count();
        text += before;
        rest = after.strip_prefix('%').unwrap_or(&after[digits..]);
        match after[..digits].parse::<usize>() {
            Ok(index) => match values.get(index)?.as_int().filter(|_| index >= asm.outputs.len()) {
                Some(number) => text += &number.to_string(),
                None => text += &register_name(index),
            },
            Err(_) => text.push('%'),
        }
    }
    Some(text + rest + "\n;")
}

/// Leaves the outputs in `values`. `None` if the text is no PTX.
pub fn exec_ptx(ev: &mut Evaluator, asm: &Asm, values: &mut [Term], span: Span) -> Option<()> {
    let statements = ldls_ptx::parse_statements(&filled_in(asm, values)?).ok()?;
    let registers =
        values.iter().enumerate().map(|(index, value)| (register_name(index), value.clone()));
    let mut snippet = Snippet { registers: registers.collect(), span };
    snippet.run(ev, &statements);
    for (index, value) in values.iter_mut().enumerate() {
        *value = snippet.registers.remove(&register_name(index))?;
    }
    Some(())
}

struct Snippet {
    registers: FxHashMap<Name, Term>,
    span: Span,
}

/// What an instruction leaves in its first operand.
enum Yield {
    Nothing,
    Unknown,
    Known(Term),
}

impl Snippet {
    fn run(&mut self, ev: &mut Evaluator, statements: &[Statement]) {
        for statement in statements {
            match statement {
                Statement::Instruction(instruction) => self.step(ev, instruction),
                Statement::Block(inner) => self.run(ev, inner),
                // They declare, and only an instruction that is a gap can jump or call.
                Statement::Label(_)
                | Statement::Variable(_)
                | Statement::Prototype(_)
                | Statement::Targets { .. }
                | Statement::Pragma(_) => {}
            }
        }
    }

    fn step(&mut self, ev: &mut Evaluator, instruction: &Instruction) {
        let runs = instruction.guard.as_ref().map_or_else(Cond::always, |guard| {
            let is_set = Cond::non_zero(&self.register(ev, &guard.predicate));
            if guard.negated { is_set.not() } else { is_set }
        });
        let known = match ev.when(&runs, |ev| self.effect(ev, instruction)) {
            None | Some(Some(Yield::Nothing)) => return,
            Some(Some(Yield::Known(value))) => Some(value),
            Some(Some(Yield::Unknown)) => None,
            Some(None) => {
                ev.gap(self.span, GapKind::Instruction(instruction.mnemonic()));
                None
            }
        };
        let names = match instruction.operands.first() {
            Some(Argument::Pair(one, other)) => vec![one, other],
            first => first.iter().flat_map(|it| it.parts()).filter_map(Argument::name).collect(),
        };
        let known = known.filter(|_| names.len() == 1);
        for name in names {
            let new = known.clone().unwrap_or_else(|| ev.unknown("asm", Range::ALL));
            let old = self.register(ev, name);
            self.registers.insert(name.clone(), Term::select(&runs, &new, &old));
        }
    }

    fn register(&self, ev: &mut Evaluator, name: &str) -> Term {
        let known = self.registers.get(name).cloned().or_else(|| special_register(ev, name));
        known.unwrap_or_else(|| ev.unknown("asm", Range::ALL))
    }

    fn value(&self, ev: &mut Evaluator, instruction: &Instruction, index: usize) -> Option<Term> {
        match instruction.operands.get(index)? {
            Argument::Int(number) => Some(Term::int(*number)),
            Argument::Name(name) => Some(self.register(ev, name)),
            _ => None,
        }
    }

    /// What the `[base + offset]` operands name, as `bytes` wide.
    fn places(&self, instruction: &Instruction, bytes: u8) -> Option<Vec<Place>> {
        let addresses = instruction.operands.iter().filter_map(|operand| match operand {
            Argument::Address { base, offset } => Some((base, *offset)),
            _ => None,
        });
        let place = |(base, offset): (&Option<Name>, i64)| {
            let address = self.registers.get(base.as_ref()?)? + i128::from(offset);
            Some(Place::new(
                address,
                Type::integer(bytes.min(8), false),
                self.span,
                Name::default(),
            ))
        };
        addresses.map(place).collect()
    }

    /// `None` if it is not known.
    fn effect(&self, ev: &mut Evaluator, instruction: &Instruction) -> Option<Yield> {
        let (has, span) = (|word| instruction.has(word), self.span);
        match instruction.opcode.as_str() {
            _ if has("bulk") || has("mbarrier") => return None,
            "bar" | "barrier" if has("warp") => {
                let mask = self.value(ev, instruction, 0);
                sync_warp(ev, mask, span);
            }
            // With a thread count, it is not known who takes part.
            "bar" | "barrier" if has("sync") && instruction.operands.len() == 1 => {
                let is_first = self.value(ev, instruction, 0)?.as_int()? == 0;
                ev.barrier(1, instruction.opcode == "bar" || has("aligned") || !is_first, span);
            }
            // These order one thread's own accesses of two kinds, or are about barriers alone.
            "membar" | "fence" if has("proxy") || has("mbarrier_init") => {}
            "membar" | "fence" if !instruction.modifiers.iter().any(|it| it.contains("::")) => {
                let ordering = Ordering { releases: !has("acquire"), acquires: !has("release") };
                let scope = scope_of(ev, instruction);
                ordered_fence(ev, scope, ordering, span);
            }
            "ld" | "ldu" if has("param") || has("const") => return Some(Yield::Unknown),
            "ld" | "ldu" | "st" | "atom" | "red" if !has("async") => {
                return self.access(ev, instruction);
            }
            "ldmatrix" => {
                ev.touch_range(
                    &self.places(instruction, 1)?.pop()?,
                    &Term::int(16),
                    AccessKind::Read,
                    true,
                );
                return Some(Yield::Unknown);
            }
            "cp" if has("async") && (has("ca") || has("cg")) => {
                let [to, from] = <[Place; 2]>::try_from(self.places(instruction, 1)?).ok()?;
                let size = self.value(ev, instruction, 2)?;
                ev.copy_async(to, &from, size, false);
            }
            "cp" if has("commit_group") => ev.commit_copies(),
            "cp" if has("wait_group") || has("wait_all") => {
                let newest = self.value(ev, instruction, 0).and_then(|it| it.as_int());
                ev.await_copies(newest);
            }
            "trap" => drop(ev.stop_program()),
            opcode if is_in(HINTS, opcode) => {}
            opcode if is_in(COMPUTING, opcode) => {
                return Some(self.computed(ev, instruction).map_or(Yield::Unknown, Yield::Known));
            }
            _ => return None,
        }
        Some(Yield::Nothing)
    }

    /// The results that addresses and predicates are usually made with.
    fn computed(&self, ev: &mut Evaluator, instruction: &Instruction) -> Option<Term> {
        let is_word =
            |it: &Name| matches!(it.as_str(), "u32" | "s32" | "b32" | "u64" | "s64" | "b64");
        let others: Vec<&str> =
            instruction.modifiers.iter().filter(|it| !is_word(it)).map(Name::as_str).collect();
        let mut value = |index| self.value(ev, instruction, index);
        match (instruction.opcode.as_str(), &others[..]) {
            ("cvta", _) | ("mov" | "cvt", []) => value(1),
            ("setp", ["eq"]) => Some(Term::from_cond(&Cond::equal(&value(1)?, &value(2)?))),
            ("setp", ["ne"]) => Some(Term::from_cond(&Cond::equal(&value(1)?, &value(2)?).not())),
            _ => None,
        }
    }

    fn access(&self, ev: &mut Evaluator, instruction: &Instruction) -> Option<Yield> {
        let has = |word| instruction.has(word);
        let size = u8::try_from(instruction.types().last()?.size() * instruction.vector()).ok()?;
        let mut place = self.places(instruction, size)?.pop()?;
        place.ty.is_volatile = has("volatile");
        let mut value = |index| self.value(ev, instruction, index);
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
                let kind =
                    if operation == Atomic::Load { AccessKind::Read } else { AccessKind::Write };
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
}

/// A cluster is taken to be one block. As it may be more, a race that follows is not certain.
fn scope_of(ev: &mut Evaluator, instruction: &Instruction) -> Scope {
    ev.doubt(instruction.has("cluster"));
    if instruction.has("cta") || instruction.has("cluster") { Scope::Block } else { Scope::Device }
}

fn special_register(ev: &mut Evaluator, name: &str) -> Option<Term> {
    if name == "%laneid" {
        return Some(ev.read_rank(Level::Block)?.floor_mod(&Term::int(WARP_SIZE)));
    }
    let (register, axis) = name.split_once('.')?;
    let variable = match register {
        "%tid" => "threadIdx",
        "%ntid" => "blockDim",
        "%ctaid" => "blockIdx",
        "%nctaid" => "gridDim",
        _ => return None,
    };
    Some(ev.grid_variable(&Path { segments: vec![plain(variable)] }, axis)?.term)
}
