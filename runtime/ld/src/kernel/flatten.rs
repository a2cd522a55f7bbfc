//! Inlines every call, so that a barrier in a callee can jump back to the barrier before it.

use ldls_ptx::{
    Function, Guard, Instruction, Module, Name, Operand, Space, Statement, Type, Variable,
};
use rustc_hash::FxHashMap;

use super::frame::{self, Slot};
use super::{Kernel, Step, address_of, make, rename};
use crate::{Error, decline};

/// Separates a register's name from the number of the inlined call that it belongs to.
pub(super) const CALL_SUFFIX: char = '@';
const MAX_STEPS: usize = 400_000;
const MAX_CALL_DEPTH: usize = 64;
const EXIT: &str = "$ld_exit";

/// Special registers that read the same in both passes.
const STEADY: [&str; 10] = [
    "%tid",
    "%ntid",
    "%ctaid",
    "%nctaid",
    "%laneid",
    "%lanemask",
    "%envreg",
    "%reserved_smem",
    "%dynamic_smem_size",
    "WARP_SZ",
];

#[derive(Clone)]
enum Binding<'a> {
    Name(Name),
    /// The registers declared as `%r<count>`.
    Registers {
        stem: String,
        count: u32,
        ty: Type,
    },
    Variable(&'a Variable),
    Targets(&'a [Name]),
}

/// One inlined call.
struct Call<'a> {
    number: usize,
    function: usize,
    declarations: usize,
    scopes: Vec<FxHashMap<Name, Binding<'a>>>,
    end: Name,
}

struct Flattener<'a> {
    kernel: Kernel<'a>,
    functions: FxHashMap<&'a str, usize>,
    module_variables: FxHashMap<&'a str, &'a Variable>,
    slots: Vec<Slot>,
    top_slot: Option<usize>,
    open_calls: Vec<usize>,
    fresh: usize,
}

pub(super) fn flatten<'a>(module: &'a Module, entry: &'a Function) -> Result<Kernel<'a>, Error> {
    let functions = module.functions.iter().enumerate();
    let mut flattener = Flattener {
        kernel: Kernel {
            module,
            entry,
            steps: Vec::new(),
            registers: FxHashMap::default(),
            variables: Vec::new(),
            frame_bytes: 0,
            frame_align: 8,
        },
        functions: functions.map(|(index, function)| (function.name.as_str(), index)).collect(),
        module_variables: module.variables.iter().map(|it| (it.name.as_str(), it)).collect(),
        slots: Vec::new(),
        top_slot: None,
        open_calls: Vec::new(),
        fresh: 0,
    };
    let params = entry.params.iter().map(|param| param.name.clone());
    flattener.inline(&entry.name, params.collect())?;
    let mut kernel = flattener.kernel;
    kernel.steps.extend([Step::Label(EXIT.into()), Step::Exit]);
    frame::lay_out(&mut kernel, &flattener.slots);
    Ok(kernel)
}

impl<'a> Flattener<'a> {
    fn number(&mut self) -> usize {
        self.fresh += 1;
        self.fresh
    }

    fn label(&mut self) -> Name {
        format!("$L{}", self.number()).into()
    }

    fn emit(&mut self, mnemonic: &str, operands: Vec<Operand>) {
        self.kernel.steps.push(Step::Do(make(mnemonic, operands)));
    }

    fn jump(&mut self, guard: Option<Guard>, label: &Name) {
        let jump = make("bra", vec![Operand::Name(label.clone())]);
        self.kernel.steps.push(Step::Do(Instruction { guard, ..jump }));
    }

    /// A register that lives only until the next instruction.
    fn temporary(&mut self, ty: Type) -> Name {
        let name = Name::from(format!("%t{}{CALL_SUFFIX}{}", ty.name(), self.number()));
        self.kernel.registers.insert(name.clone(), ty);
        name
    }

    /// `actuals` stand for the function's results, then its parameters.
    fn inline(&mut self, name: &str, actuals: Vec<Name>) -> Result<(), Error> {
        let Some(&index) = self.functions.get(name) else {
            return decline("the kernel calls through a pointer");
        };
        let function = &self.kernel.module.functions[index];
        let Some(body) = &function.body else {
            match name {
                // Output would be printed once for each pass, and has no part in a race.
                "vprintf" => {}
                "__assertfail" => self.emit("trap", Vec::new()),
                _ => return decline(format!("the kernel calls `{name}`")),
            }
            return Ok(());
        };
        if self.open_calls.contains(&index) || self.open_calls.len() > MAX_CALL_DEPTH {
            return decline("the kernel is recursive");
        }
        let formals = function.returns.iter().chain(&function.params);
        if formals.clone().any(|formal| formal.space != Space::Param) {
            return decline(format!("`{name}` takes its arguments in registers"));
        }
        let bindings = formals.map(|formal| formal.name.clone());
        let mut call = Call {
            number: self.number(),
            function: index,
            declarations: 0,
            scopes: vec![bindings.zip(actuals.into_iter().map(Binding::Name)).collect()],
            end: self.label(),
        };
        self.open_calls.push(index);
        self.block(&mut call, body)?;
        self.open_calls.pop();
        let returns_at_end =
            self.kernel.steps.last().and_then(Step::instruction).is_some_and(|it| {
                it.opcode == "bra" && it.operands == [Operand::Name(call.end.clone())]
            });
        if returns_at_end {
            self.kernel.steps.pop();
        }
        self.kernel.steps.push(Step::Label(call.end));
        Ok(())
    }

    fn block(&mut self, call: &mut Call<'a>, statements: &'a [Statement]) -> Result<(), Error> {
        let outer_slot = self.top_slot;
        let mut scope = FxHashMap::default();
        for statement in statements {
            match statement {
                Statement::Label(name) => scope.insert(name.clone(), Binding::Name(self.label())),
                Statement::Targets { name, targets, .. } => {
                    scope.insert(name.clone(), Binding::Targets(targets))
                }
                Statement::Variable(it) => scope.insert(it.name.clone(), self.declare(call, it)?),
                _ => None,
            };
        }
        call.scopes.push(scope);
        for statement in statements {
            match statement {
                Statement::Label(name) => {
                    let label = self.resolve(call, name)?;
                    self.kernel.steps.push(Step::Label(label));
                }
                Statement::Block(inner) => self.block(call, inner)?,
                Statement::Instruction(instruction) => self.instruction(call, instruction)?,
                _ => {}
            }
        }
        call.scopes.pop();
        self.top_slot = outer_slot;
        if self.kernel.steps.len() > MAX_STEPS {
            return decline(format!("the kernel has over {MAX_STEPS} instructions once inlined"));
        }
        Ok(())
    }

    fn declare(&mut self, call: &mut Call, variable: &'a Variable) -> Result<Binding<'a>, Error> {
        call.declarations += 1;
        let stem = format!("%v{}_{}", call.function, call.declarations);
        let name = Name::from(format!("{stem}{CALL_SUFFIX}{}", call.number));
        Ok(match (variable.space, variable.range) {
            (Space::Reg, _) if variable.vector > 1 || variable.ty.size() > 8 => {
                return decline("the kernel has vector registers");
            }
            (Space::Reg, Some(count)) => Binding::Registers { stem, count, ty: variable.ty },
            (Space::Reg, None) => {
                self.kernel.registers.insert(name.clone(), variable.ty);
                Binding::Name(name)
            }
            (Space::Local | Space::Param, _) => {
                let (bytes, align) = (variable.size(), variable.alignment());
                let below = self.top_slot.replace(self.slots.len());
                self.slots.push(Slot { name: name.clone(), bytes, align, below });
                Binding::Name(name)
            }
            _ => Binding::Variable(variable),
        })
    }

    fn resolve(&mut self, call: &Call<'a>, name: &Name) -> Result<Name, Error> {
        let prefix = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let index = name[prefix.len()..].parse::<u32>().ok();
        for scope in call.scopes.iter().rev() {
            match (scope.get(name), scope.get(prefix), index) {
                (Some(Binding::Name(bound)), ..) => return Ok(bound.clone()),
                (Some(Binding::Variable(variable)), ..) => return Ok(self.mention(variable)),
                (_, Some(Binding::Registers { stem, count, ty }), Some(at)) if at < *count => {
                    let name = Name::from(format!("{stem}_{at}{CALL_SUFFIX}{}", call.number));
                    self.kernel.registers.insert(name.clone(), *ty);
                    return Ok(name);
                }
                _ => {}
            }
        }
        if let Some(variable) = self.module_variables.get(name.as_str()) {
            return Ok(self.mention(variable));
        }
        if name == "_" || STEADY.iter().any(|steady| name.starts_with(steady)) {
            return Ok(name.clone());
        }
        if self.functions.contains_key(name.as_str()) {
            return decline("the kernel takes the address of a function");
        }
        decline(format!("the kernel uses `{name}`"))
    }

    fn mention(&mut self, variable: &'a Variable) -> Name {
        if !self.kernel.variables.iter().any(|known| known.name == variable.name) {
            self.kernel.variables.push(variable);
        }
        variable.name.clone()
    }

    fn resolved(&mut self, call: &Call<'a>, original: &Instruction) -> Result<Instruction, Error> {
        let mut instruction = original.clone();
        let mut failure = None;
        rename(&mut instruction, &mut |name| match self.resolve(call, name) {
            Ok(resolved) => *name = resolved,
            Err(error) => failure = Some(error),
        });
        failure.map_or(Ok(instruction), Err)
    }

    fn instruction(&mut self, call: &Call<'a>, original: &Instruction) -> Result<(), Error> {
        let is_rewritten = address_of(original).is_some()
            || ["call", "brx", "ret", "exit", "bar", "barrier"].contains(&original.opcode.as_str());
        let Some(guard) = original.guard.as_ref().filter(|_| is_rewritten) else {
            return self.unguarded(call, original);
        };
        // What becomes several instructions cannot keep a guard.
        let (predicate, skip) = (self.resolve(call, &guard.predicate)?, self.label());
        self.jump(Some(Guard { predicate, negated: !guard.negated }), &skip);
        self.unguarded(call, &Instruction { guard: None, ..original.clone() })?;
        self.kernel.steps.push(Step::Label(skip));
        Ok(())
    }

    fn unguarded(&mut self, call: &Call<'a>, original: &Instruction) -> Result<(), Error> {
        let unsupported = || decline(format!("the kernel uses `{}`", original.mnemonic()));
        let orders = ["acquire", "release", "acq_rel", "mmio"].iter().any(|it| original.has(it));
        match original.opcode.as_str() {
            "ret" => self.jump(None, &call.end),
            "exit" => self.jump(None, &EXIT.into()),
            "call" => self.call(call, original)?,
            "brx" => self.indexed_branch(call, original)?,
            "prefetch" | "prefetchu" => {}
            "membar" | "fence" => return decline("the kernel synchronises through fences"),
            _ if orders => return decline("the kernel synchronises through atomics"),
            "bar" | "barrier" if !original.has("warp") => {
                let operands = if original.has("red") { 3 } else { 1 };
                if original.has("arrive") || original.operands.len() != operands {
                    return decline("the kernel has a barrier for part of a block");
                }
                let barrier = self.resolved(call, original)?;
                self.kernel.steps.push(Step::Barrier(barrier));
            }
            "ld" | "ldu" | "st" | "atom" | "red" if !original.has("async") => {
                let mut access = self.resolved(call, original)?;
                let base = address_of(&access).and_then(|(base, _)| base);
                let in_kernel_params = self.open_calls.len() == 1
                    && !self.slots.iter().any(|slot| Some(&slot.name) == base);
                if access.space() == Some(Space::Param) && !in_kernel_params {
                    let space = access.modifiers.iter_mut().filter(|it| it.starts_with("param"));
                    space.for_each(|modifier| *modifier = "local".into());
                }
                self.push(access);
            }
            "isspacep" => {
                return decline("the kernel asks which memory a pointer is in, as libcu++ does");
            }
            "wmma" | "ldmatrix" | "stmatrix" if address_of(original).is_some() => {
                return decline("the kernel moves matrices for tensor cores");
            }
            "alloca" | "mapa" | "tex" | "tld4" | "suld" | "sust" => {
                return unsupported();
            }
            _ if address_of(original).is_some() => return unsupported(),
            _ => {
                let mut instruction = self.resolved(call, original)?;
                // The rewrite adds branches, after which no branch is known to be uniform.
                instruction.modifiers.retain(|modifier| modifier != "uni");
                self.push(instruction);
            }
        }
        Ok(())
    }

    /// Adds an instruction, so that only a `mov` names a shared or global variable.
    fn push(&mut self, mut instruction: Instruction) {
        if instruction.opcode != "mov" {
            for operand in &mut instruction.operands {
                let (name, offset) = match operand {
                    Operand::Name(name) | Operand::Address { base: Some(name), .. } => (name, 0),
                    Operand::Offset(name, offset) => (name, *offset),
                    _ => continue,
                };
                let moves = |it: &&Variable| it.name == *name && it.space != Space::Const;
                if self.kernel.variables.iter().any(moves) {
                    let register = self.temporary(Type::B64);
                    let variable = std::mem::replace(name, register.clone());
                    let result = Operand::Name(register);
                    self.emit("mov.u64", vec![result.clone(), Operand::Offset(variable, offset)]);
                    if matches!(operand, Operand::Offset(..)) {
                        *operand = result;
                    }
                }
            }
        }
        self.kernel.steps.push(Step::Do(instruction));
    }

    fn call(&mut self, call: &Call<'a>, original: &Instruction) -> Result<(), Error> {
        let lists = original.operands.iter().filter_map(|operand| match operand {
            Operand::List(parts) => Some(parts),
            _ => None,
        });
        let mut actuals = Vec::new();
        for actual in lists.flatten() {
            let name = actual.name().map(|name| self.resolve(call, name)).transpose()?;
            match name.filter(|name| !self.kernel.registers.contains_key(name)) {
                Some(name) => actuals.push(name),
                None => return decline("a call passes its arguments in registers"),
            }
        }
        self.inline(original.callee().map_or("", |name| name), actuals)
    }

    fn indexed_branch(&mut self, call: &Call<'a>, original: &Instruction) -> Result<(), Error> {
        let [Operand::Name(index), Operand::Name(list)] = original.operands.as_slice() else {
            return decline("the kernel has a malformed `brx`");
        };
        let Some(&Binding::Targets(targets)) = call.scopes.iter().rev().find_map(|it| it.get(list))
        else {
            return decline("the kernel has a `brx` with no targets");
        };
        let index = Operand::Name(self.resolve(call, index)?);
        for (case, target) in (0..).zip(targets) {
            let (predicate, target) = (self.temporary(Type::Pred), self.resolve(call, target)?);
            let operands =
                vec![Operand::Name(predicate.clone()), index.clone(), Operand::Int(case)];
            self.emit("setp.eq.u32", operands);
            self.jump(Some(Guard { predicate, negated: false }), &target);
        }
        self.emit("trap", Vec::new());
        Ok(())
    }
}
