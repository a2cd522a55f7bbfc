//! Walks a function's statements: scopes, names, operands and control flow.

use ldls_device::FaultKind;
use ldls_ptx::{Instruction, Operand, Space, Statement, Type, Variable};
use rustc_hash::FxHashMap;

use super::Compiler;
use super::packed::is_packed;
use super::unit::{Inst, Reg, StackVariable, Unit, Value};
use crate::Stage;
use crate::alu::{Alu, AluOp, Compare};
use crate::ir::{Deferred, Op, Special};
use crate::kernel::{RESERVED_SHARED, Site};
use crate::memory::address;

/// Registers that one declaration may name.
const MAX_DECLARED_REGISTERS: u32 = 1 << 20;

/// The shared memory that the driver sets aside in each block for the toolkit's headers.
const RESERVED_SHARED_BYTES: u64 = 1024;

#[derive(Clone, Copy)]
pub(super) enum Binding<'a> {
    Value(Value),
    /// `%r<count>`, bound under its prefix.
    Registers {
        first: Reg,
        count: u32,
    },
    Shared(&'a Variable),
    Label(u32),
    Targets(&'a [ldls_ptx::Name]),
}

/// One copy of a function: the unit's own, or an inlined one.
#[derive(Default)]
pub(super) struct Instance<'a> {
    pub function: usize,
    /// The flag tells a prefix of registers from a whole name.
    pub names: FxHashMap<(&'a str, bool), Binding<'a>>,
    /// The site of the call and the label after it, if inlined.
    pub call: Option<(u32, u32)>,
}

pub(super) struct Translator<'a, 'c> {
    pub compiler: &'c mut Compiler<'a>,
    pub unit: Unit,
    pub instance: Instance<'a>,
    /// The functions being inlined, outermost first.
    pub active: Vec<usize>,
    pub nesting: u32,
    pub site: u32,
    pub carry: Reg,
    /// The registers declared as `.pred`.
    pub predicates: Vec<std::ops::Range<Reg>>,
    stack_top: Option<u32>,
}

pub(super) fn translate(compiler: &mut Compiler, index: usize) -> Unit {
    let function = &compiler.module.ptx.functions[index];
    let mut unit = Unit::default();
    let carry = unit.new_reg(false);
    let instance = Instance { function: index, ..Instance::default() };
    let mut translator = Translator {
        compiler,
        unit,
        instance,
        active: vec![index],
        nesting: 0,
        site: 0,
        carry,
        predicates: Vec::new(),
        stack_top: None,
    };
    let (offsets, _) = function.param_layout();
    for (position, param) in function.returns.iter().chain(&function.params).enumerate() {
        let value = match offsets.get(position) {
            Some(&offset) if function.is_kernel => {
                Value::Const(address::in_window(address::PARAMS, offset as u32))
            }
            _ => translator.stack_variable(param),
        };
        translator.instance.names.insert((&param.name, false), Binding::Value(value));
    }
    translator.unit.interface = translator.unit.stack.len() as u32;
    translator.block(function.body.as_deref().unwrap_or_default());
    translator.leave();
    translator.unit
}

impl<'a> Translator<'a, '_> {
    pub fn emit(&mut self, op: Op, results: &[Reg], sources: &[Value]) {
        self.unit.code.push(Inst::new(op, results, sources, self.site));
    }

    pub fn defer(&mut self, op: Deferred, results: &[Reg], sources: &[Value]) {
        self.emit(Op::Deferred(Box::new(op)), results, sources);
    }

    pub fn assign(&mut self, to: Reg, op: AluOp, ty: Type, sources: &[Value]) {
        self.emit(Op::Alu(Alu::new(op, ty)), &[to], sources);
    }

    /// Computes a value into a new register.
    pub fn compute(&mut self, op: AluOp, ty: Type, sources: &[Value]) -> Value {
        let reg = self.unit.new_reg(ty.size() == 8 && !matches!(op, AluOp::Compare(_)));
        self.assign(reg, op, ty, sources);
        Value::Reg(reg)
    }

    /// Emits `body` for the lanes where the predicate holds, or with `negated`, where it does not.
    pub fn guarded<T>(
        &mut self,
        predicate: Value,
        negated: bool,
        body: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let skip = self.unit.new_label();
        self.emit(Op::Branch { target: skip, negated: !negated }, &[], &[predicate]);
        let result = body(self);
        self.emit(Op::Label(skip), &[], &[]);
        result
    }

    pub fn unsupported(&mut self, what: String) {
        self.emit(Op::Fail(Box::new(FaultKind::Unsupported(what))), &[], &[]);
    }

    fn stack_variable(&mut self, variable: &Variable) -> Value {
        let size = variable.size().min(u64::from(address::MAX_STACK) + 1) as u32;
        let align = variable.alignment().clamp(4, 1024);
        self.unit.stack.push(StackVariable {
            size: size.next_multiple_of(4),
            align,
            below: self.stack_top,
        });
        let index = self.unit.stack.len() as u32 - 1;
        self.stack_top = Some(index);
        Value::Stack { variable: index, offset: 0 }
    }

    fn declare(&mut self, variable: &'a Variable) -> Option<Binding<'a>> {
        Some(match variable.space {
            Space::Reg if variable.vector > 1 || variable.ty.size() > 8 => return None,
            Space::Reg => {
                let first = self.unit.wide.len() as Reg;
                let count = variable.range.unwrap_or(1).min(MAX_DECLARED_REGISTERS);
                if first > 16 * MAX_DECLARED_REGISTERS {
                    return None;
                }
                self.unit.wide.resize((first + count) as usize, variable.ty.size() == 8);
                if variable.ty == Type::Pred {
                    self.predicates.push(first..first + count);
                }
                if variable.range.is_some() {
                    Binding::Registers { first, count }
                } else {
                    Binding::Value(Value::Reg(first))
                }
            }
            Space::Param | Space::Local if variable.range.is_none() => {
                Binding::Value(self.stack_variable(variable))
            }
            Space::Shared => Binding::Shared(variable),
            _ => return None,
        })
    }

    pub fn block(&mut self, statements: &'a [Statement]) {
        let stack_top = self.stack_top;
        self.nesting += 1;
        let mut shadowed = Vec::new();
        for statement in statements {
            let (name, binding) = match statement {
                Statement::Label(name) => (name, Some(Binding::Label(self.unit.new_label()))),
                Statement::Variable(variable) => (&variable.name, self.declare(variable)),
                Statement::Targets { name, targets, .. } => (name, Some(Binding::Targets(targets))),
                _ => continue,
            };
            if let Some(binding) = binding {
                let key = (name.as_str(), matches!(binding, Binding::Registers { .. }));
                shadowed.push((key, self.instance.names.insert(key, binding)));
            }
        }
        for statement in statements {
            match statement {
                Statement::Instruction(instruction) => self.instruction(instruction),
                Statement::Block(inner) => self.block(inner),
                Statement::Label(name) => {
                    if let Some(label) = self.label(name) {
                        self.emit(Op::Label(label), &[], &[]);
                    }
                }
                _ => {}
            }
        }
        for (key, outer) in shadowed.into_iter().rev() {
            match outer {
                Some(binding) => self.instance.names.insert(key, binding),
                None => self.instance.names.remove(&key),
            };
        }
        self.nesting -= 1;
        self.stack_top = stack_top;
    }

    fn instruction(&mut self, instruction: &'a Instruction) {
        let caller = self.instance.call.map(|(site, _)| site);
        let sites = &mut self.compiler.kernel.sites;
        let current = &sites[self.site as usize];
        if current.loc != instruction.loc || current.caller != caller {
            self.site = sites.len() as u32;
            sites.push(Site { loc: instruction.loc.clone(), caller });
        }
        let unguarded = |this: &mut Self| {
            let start = this.unit.code.len();
            if this.operation(instruction).is_none() {
                this.unit.code.truncate(start);
                this.unsupported(format!("the instruction `{}`", instruction.mnemonic()));
            }
        };
        let Some(guard) = &instruction.guard else { return unguarded(self) };
        match self.named(&guard.predicate) {
            Some(predicate) => self.guarded(predicate, guard.negated, unguarded),
            None => self.unsupported(format!("the guard `{}`", guard.predicate)),
        }
    }

    fn operation(&mut self, instruction: &'a Instruction) -> Option<()> {
        let operands = instruction.operands.as_slice();
        match instruction.opcode.as_str() {
            "bra" => {
                let target = self.label(operands.first()?.name()?)?;
                self.emit(Op::Jump(target), &[], &[]);
            }
            "brx" => self.indexed_branch(operands)?,
            "call" => self.call(instruction)?,
            "ret" => self.leave(),
            "exit" => self.emit(Op::Exit, &[], &[]),
            "trap" => self.emit(Op::Fail(Box::new(FaultKind::Trap)), &[], &[]),
            "brkpt" | "pmevent" | "prefetch" | "prefetchu" | "applypriority" | "discard"
            | "setmaxnreg" => {}
            "griddepcontrol" => {
                let stage = if instruction.has("wait") { Stage::WAITED } else { Stage::TRIGGERED };
                self.defer(Deferred::Dependency(stage), &[], &[]);
            }
            "st" | "red" if instruction.has("async") => self.remote_store(instruction)?,
            "barrier" if instruction.has("cluster") => self.cluster_barrier(instruction)?,
            "mapa" | "getctarank" => self.cluster_address(instruction)?,
            "wgmma" => self.warpgroup(instruction)?,
            "ld" | "ldu" | "st" | "atom" | "red" | "cvta" | "isspacep" | "createpolicy" => {
                self.memory(instruction)?
            }
            "bar" | "barrier" | "membar" | "fence" | "mbarrier" | "nanosleep" | "activemask"
            | "shfl" | "vote" | "match" | "redux" | "elect" => self.synchronization(instruction)?,
            "cp" => self.copy(instruction)?,
            "wmma" | "mma" | "ldmatrix" | "stmatrix" | "movmatrix" => self.matrix(instruction)?,
            _ if is_packed(instruction) => self.packed(instruction)?,
            _ => self.arithmetic(instruction)?,
        }
        Some(())
    }

    fn leave(&mut self) {
        let op = match self.instance.call {
            Some((_, after)) => Op::Jump(after),
            None if self.compiler.module.ptx.functions[self.instance.function].is_kernel => {
                Op::Exit
            }
            None => Op::Return,
        };
        self.emit(op, &[], &[]);
    }

    fn indexed_branch(&mut self, operands: &[Operand]) -> Option<()> {
        let [index, Operand::Name(table)] = operands else { return None };
        let &Binding::Targets(targets) = self.instance.names.get(&(table.as_str(), false))? else {
            return None;
        };
        let index = self.source(index, Type::U32)?;
        for (position, name) in targets.iter().enumerate() {
            let chosen = self.compute(
                AluOp::Compare(Compare::EQ),
                Type::U32,
                &[index, Value::Const(position as u64)],
            );
            self.emit(Op::Branch { target: self.label(name)?, negated: false }, &[], &[chosen]);
        }
        self.emit(
            Op::Fail(Box::new(FaultKind::Other("a branch table was indexed past its end".into()))),
            &[],
            &[],
        );
        Some(())
    }

    fn label(&self, name: &str) -> Option<u32> {
        match self.instance.names.get(&(name, false))? {
            Binding::Label(label) => Some(*label),
            _ => None,
        }
    }

    /// The value of a register, or the address of a variable or function.
    pub fn named(&mut self, name: &str) -> Option<Value> {
        let prefix = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let names = &self.instance.names;
        let (owner, shared) =
            match names.get(&(name, false)).or_else(|| names.get(&(prefix, true))).copied() {
                Some(Binding::Value(value)) => return Some(value),
                Some(Binding::Registers { first, count }) => {
                    let index: u32 =
                        name[prefix.len()..].parse().ok().filter(|&index| index < count)?;
                    return Some(Value::Reg(first + index));
                }
                Some(Binding::Shared(variable)) => (Some(self.instance.function), variable),
                Some(_) => return None,
                None => match self.compiler.module.shared_variable(name) {
                    Some(variable) => (None, variable),
                    None => {
                        return self
                            .compiler
                            .module
                            .address_of(name)
                            .map(Value::Const)
                            .or_else(|| self.special(name));
                    }
                },
            };
        self.shared_address(owner, shared)
    }

    fn shared_address(&mut self, owner: Option<usize>, variable: &Variable) -> Option<Value> {
        self.compiler.shared_variable(owner, variable).map(|offset| Value::Const(offset.into()))
    }

    pub fn read_special(&mut self, special: Special) -> Value {
        let reg = self.unit.new_reg(matches!(
            special,
            Special::Clock | Special::GridWorkspace | Special::Parameter(_)
        ));
        self.emit(Op::Special(special), &[reg], &[]);
        Value::Reg(reg)
    }

    fn special(&mut self, name: &str) -> Option<Value> {
        let (base, axis) = match name.split_once('.') {
            Some((base, axis)) => {
                (base, ["x", "y", "z"].iter().position(|&known| known == axis)? as u8)
            }
            None => (name, 0),
        };
        let (special, shift) = match base {
            "%tid" => (Special::ThreadIndex(axis), 0),
            "%ntid" => (Special::BlockShape(axis), 0),
            "%ctaid" => (Special::BlockIndex(axis), 0),
            "%nctaid" => (Special::GridShape(axis), 0),
            _ if base.contains("cluster") => return self.cluster_register(base, axis),
            "%laneid" => (Special::Lane, 0),
            "%warpid" => (Special::Warp, 0),
            "%clock" | "%clock64" | "%globaltimer" | "%globaltimer_lo" => (Special::Clock, 0),
            "%clock_hi" | "%globaltimer_hi" => (Special::Clock, 32),
            "%dynamic_smem_size" => (Special::DynamicSharedSize, 0),
            "%total_smem_size" => (Special::TotalSharedSize, 0),
            "%reserved_smem_offset_0"
            | "%reserved_smem_offset_1"
            | "%reserved_smem_offset_begin" => {
                let mut scratch = Variable::new(Space::Shared, Type::B8, RESERVED_SHARED);
                scratch.dimensions.push(RESERVED_SHARED_BYTES);
                return self.shared_address(None, &scratch);
            }
            "%envreg1" => (Special::GridWorkspace, 32),
            "%envreg2" => (Special::GridWorkspace, 0),
            "WARP_SZ" | "%nwarpid" => return Some(Value::Const(32)),
            "%smid" | "%gridid" | "%envreg0" => return Some(Value::Const(0)),
            "%nsmid" => return Some(Value::Const(1)),
            _ => return self.lane_mask(base.strip_prefix("%lanemask_")?),
        };
        let value = self.read_special(special);
        Some(if shift == 0 {
            value
        } else {
            self.compute(AluOp::Shr, Type::U64, &[value, Value::Const(shift)])
        })
    }

    fn lane_mask(&mut self, relation: &str) -> Option<Value> {
        let (pattern, inverted) = match relation {
            "eq" => (1, false),
            "ge" | "lt" => (u32::MAX, relation == "lt"),
            "gt" | "le" => (u32::MAX - 1, relation == "le"),
            _ => return None,
        };
        let lane = self.read_special(Special::Lane);
        let mask = self.compute(AluOp::Shl, Type::B32, &[Value::Const(pattern.into()), lane]);
        Some(if inverted {
            self.compute(AluOp::Xor, Type::B32, &[mask, Value::Const(u64::MAX)])
        } else {
            mask
        })
    }

    /// An operand that is read as `ty`.
    pub fn source(&mut self, operand: &Operand, ty: Type) -> Option<Value> {
        match operand {
            Operand::Name(name) => self.named(name),
            Operand::Offset(name, offset) => {
                let base = self.named(name)?;
                Some(self.compute(AluOp::Add, Type::U64, &[base, Value::Const(*offset as u64)]))
            }
            Operand::Not(name) => {
                let predicate = self.named(name)?;
                Some(self.compute(AluOp::Xor, Type::Pred, &[predicate, Value::Const(1)]))
            }
            Operand::Vector(parts) if parts.len() == 1 => self.source(&parts[0], ty),
            number => crate::module::number_bits(number, ty).map(Value::Const),
        }
    }

    pub fn named_result(&mut self, name: &str) -> Option<Reg> {
        if name == "_" { Some(self.unit.new_reg(false)) } else { self.named(name)?.reg() }
    }

    /// The registers that an operand writes: one, a vector, or the two of `d|p`.
    pub fn results(&mut self, operand: &Operand) -> Option<Vec<Reg>> {
        match operand {
            Operand::Name(name) => Some(vec![self.named_result(name)?]),
            Operand::Pair(first, second) => {
                Some(vec![self.named_result(first)?, self.named_result(second)?])
            }
            Operand::Vector(parts) if !parts.is_empty() => {
                parts.iter().map(|part| self.result(part)).collect()
            }
            _ => None,
        }
    }

    pub fn result(&mut self, operand: &Operand) -> Option<Reg> {
        self.named_result(operand.name()?)
    }
}
