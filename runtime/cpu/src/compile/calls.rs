//! Calls: inlined where that is affordable, real otherwise, or served by the device itself.

use ldls_ptx::{Instruction, Operand, Type};

use super::Compiler;
use super::translate::{Binding, Instance, Translator};
use super::unit::Value;
use crate::ir::{Builtin, Op, Strength, Transfer};

/// A callee up to this size, its own callees included, is inlined until the unit is full.
const SMALL_CALLEE: usize = 1500;
/// Any callee is inlined while the unit stays within this size.
const SMALL_UNIT: usize = 30_000;
const FULL_UNIT: usize = 300_000;
/// Bounds the translator's recursion, through blocks and inlined calls together.
const MAX_NESTING: u32 = 160;

impl Compiler<'_> {
    /// About how many instructions a function has once its small callees are inlined.
    fn inlined_size(&mut self, function: usize, depth: u32) -> usize {
        if let Some(&size) = self.inlined_sizes.get(&function) {
            return size;
        }
        // A recursive call meets this entry, and so counts as too large to inline.
        self.inlined_sizes.insert(function, FULL_UNIT);
        if depth > MAX_NESTING {
            return FULL_UNIT;
        }
        let module = self.module;
        let mut size = 0;
        for instruction in module.ptx.functions[function].instructions() {
            let callee = instruction.callee().and_then(|name| module.function_index(name));
            let inlined = callee.map(|callee| self.inlined_size(callee, depth + 1));
            size += 1 + inlined.filter(|&size| size <= SMALL_CALLEE).unwrap_or(0);
        }
        self.inlined_sizes.insert(function, size);
        size
    }
}

impl<'a> Translator<'a, '_> {
    pub fn call(&mut self, instruction: &'a Instruction) -> Option<()> {
        let name = instruction.callee()?;
        let lists = instruction.operands.iter().filter_map(|operand| match operand {
            Operand::List(list) => Some(list),
            _ => None,
        });
        // The result, if any, and then the arguments.
        let mut interface = Vec::new();
        for operand in lists.flatten() {
            interface.push(
                self.named(operand.name()?).filter(|value| matches!(value, Value::Stack { .. }))?,
            );
        }
        let module = self.compiler.module;
        let Some(index) = module.function_index(name) else {
            module.address_taken().iter().for_each(|&function| self.compiler.want(function));
            return self.real_call(name, &interface);
        };
        let callee = &module.ptx.functions[index];
        if callee.is_kernel || callee.returns.len() + callee.params.len() != interface.len() {
            return None;
        }
        let Some(body) = &callee.body else { return self.builtin(name, &interface) };
        let size = self.compiler.inlined_size(index, 0);
        let room = if size <= SMALL_CALLEE { FULL_UNIT } else { SMALL_UNIT };
        if self.unit.code.len() + size > room
            || self.active.contains(&index)
            || self.nesting > MAX_NESTING
        {
            self.compiler.want(index);
            return self.real_call(name, &interface);
        }
        let after = self.unit.new_label();
        let formals = callee.returns.iter().chain(&callee.params);
        let names = formals
            .zip(interface)
            .map(|(formal, value)| ((formal.name.as_str(), false), Binding::Value(value)));
        let inlined =
            Instance { function: index, names: names.collect(), call: Some((self.site, after)) };
        let caller = std::mem::replace(&mut self.instance, inlined);
        self.active.push(index);
        self.block(body);
        self.active.pop();
        self.instance = caller;
        self.emit(Op::Label(after), &[], &[]);
        Some(())
    }

    fn real_call(&mut self, callee: &str, interface: &[Value]) -> Option<()> {
        let sources = [&[self.named(callee)?], interface].concat();
        self.emit(Op::Call(Box::default()), &[], &sources);
        Some(())
    }

    fn builtin(&mut self, name: &str, interface: &[Value]) -> Option<()> {
        let (builtin, result, pointers) = match name {
            "vprintf" => (Builtin::Printf, Some(Type::B32), 2),
            "__assertfail" => (Builtin::AssertFail, None, 1),
            "malloc" => (Builtin::Malloc, Some(Type::B64), 1),
            "free" => (Builtin::Free, None, 1),
            _ => {
                self.unsupported(format!("the external function `{name}`"));
                return Some(());
            }
        };
        let plain = |ty: Type| Transfer {
            window: None,
            offset: 0,
            ty,
            size: ty.size(),
            strength: Strength::Weak,
        };
        let mut arguments = Vec::new();
        for &address in interface.get(usize::from(result.is_some())..)?.get(..pointers)? {
            let reg = self.unit.new_reg(true);
            self.emit(Op::Load(plain(Type::B64)), &[reg], &[address]);
            arguments.push(Value::Reg(reg));
        }
        let returned = self.unit.new_reg(true);
        self.emit(Op::Builtin(builtin), &[returned], &arguments);
        if let Some(ty) = result {
            self.emit(Op::Store(plain(ty)), &[], &[interface[0], Value::Reg(returned)]);
        }
        Some(())
    }
}
