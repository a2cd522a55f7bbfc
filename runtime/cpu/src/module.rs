//! A loaded module: its variables in memory, and its kernels, compiled when first launched.

use std::sync::{Arc, OnceLock};

use ldls_device::{Buffer, DeviceError};
use ldls_ptx::{Initial, Module, Name, Operand, Space, Statement, Type, Variable};
use rustc_hash::FxHashMap;

use crate::compile::compile;
use crate::kernel::Kernel;
use crate::memory::{GlobalMemory, address};

pub(crate) struct LoadedModule {
    pub ptx: Module,
    /// Some function has a `wgmma`.
    pub has_descriptors: bool,
    globals: FxHashMap<Name, Buffer>,
    shared: FxHashMap<Name, usize>,
    functions: FxHashMap<Name, usize>,
    address_taken: OnceLock<Vec<usize>>,
    kernels: Vec<OnceLock<Arc<Kernel>>>,
}

/// The bits of a literal that is used as `ty`.
pub(crate) fn number_bits(number: &Operand, ty: Type) -> Option<u64> {
    Some(match (number, ty) {
        (&Operand::Int(value), Type::Pred) => (value != 0).into(),
        (&Operand::Int(value), Type::F32) => (value as f32).to_bits().into(),
        (&Operand::Int(value), Type::F64) => (value as f64).to_bits(),
        (&Operand::Int(value), _) if ty.size() < 8 => (value as u32).into(),
        (&Operand::Int(value), _) => value as u64,
        (&Operand::F32(bits), Type::F64) => f64::from(f32::from_bits(bits)).to_bits(),
        (&Operand::F32(bits), _) => bits.into(),
        (&Operand::F64(bits), Type::F32) => (f64::from_bits(bits) as f32).to_bits().into(),
        (&Operand::F64(bits), _) => bits,
        _ => return None,
    })
}

/// The `.global` and `.const` variables, those declared inside functions included.
fn global_variables(ptx: &Module) -> impl Iterator<Item = &Variable> {
    let nested =
        ptx.functions.iter().flat_map(|function| function.statements()).filter_map(|statement| {
            match statement {
                Statement::Variable(variable) => Some(variable),
                _ => None,
            }
        });
    ptx.variables
        .iter()
        .chain(nested)
        .filter(|variable| matches!(variable.space, Space::Global | Space::Const))
}

impl LoadedModule {
    /// `placed` gives the buffer of a variable that already has one.
    pub fn load(
        ptx: &Module,
        memory: &mut GlobalMemory,
        placed: &dyn Fn(&str) -> Option<Buffer>,
    ) -> Result<Self, DeviceError> {
        let shared = ptx
            .variables
            .iter()
            .enumerate()
            .filter(|(_, variable)| variable.space == Space::Shared);
        let mut module = LoadedModule {
            ptx: Module {
                sections: Default::default(),
                version: ptx.version.clone(),
                targets: Vec::new(),
                files: ptx.files.clone(),
                variables: ptx.variables.clone(),
                functions: ptx.functions.clone(),
            },
            has_descriptors: ptx
                .functions
                .iter()
                .flat_map(|it| it.instructions())
                .any(|it| it.opcode == "wgmma"),
            globals: FxHashMap::default(),
            shared: shared.map(|(index, variable)| (variable.name.clone(), index)).collect(),
            functions: ptx
                .functions
                .iter()
                .enumerate()
                .map(|(index, function)| (function.name.clone(), index))
                .collect(),
            address_taken: OnceLock::new(),
            kernels: ptx.functions.iter().map(|_| OnceLock::new()).collect(),
        };
        module.place_variables(memory, placed)?;
        Ok(module)
    }

    /// Allocates and initialises the variables. Compiled kernels are kept if none of them moves.
    pub fn place_variables(
        &mut self,
        memory: &mut GlobalMemory,
        placed: &dyn Fn(&str) -> Option<Buffer>,
    ) -> Result<(), DeviceError> {
        for variable in global_variables(&self.ptx) {
            let buffer =
                placed(&variable.name).map_or_else(|| memory.allocate(variable.size()), Ok)?;
            memory.name(buffer.address, &variable.name);
            if self.globals.insert(variable.name.clone(), buffer).is_some_and(|old| old != buffer) {
                self.kernels.fill_with(OnceLock::new);
            }
        }
        for variable in global_variables(&self.ptx).filter(|it| !it.initializer.is_empty()) {
            memory.write(self.globals[&variable.name].address, &self.initial_bytes(variable)?)?;
        }
        Ok(())
    }

    fn initial_bytes(&self, variable: &Variable) -> Result<Vec<u8>, DeviceError> {
        let mut bytes = Vec::new();
        for element in &variable.initializer {
            let bits = match element {
                Initial::Number(number) => number_bits(number, variable.ty),
                Initial::Address { name, offset, byte, .. } => {
                    self.address_of(name).map(|address| {
                        address
                            .wrapping_add_signed(*offset)
                            .unbounded_shr(8 * u32::from(byte.unwrap_or(0)))
                    })
                }
            };
            let bits = bits.ok_or_else(|| {
                DeviceError::Invalid(format!(
                    "`{}` is initialised with `{element}`, which is not defined",
                    variable.name
                ))
            })?;
            bytes.extend_from_slice(&u128::from(bits).to_le_bytes()[..variable.ty.size() as usize]);
        }
        Ok(bytes)
    }

    pub fn global(&self, name: &str) -> Option<Buffer> {
        self.globals.get(name).copied()
    }

    pub fn shared_variable(&self, name: &str) -> Option<&Variable> {
        self.shared.get(name).map(|&index| &self.ptx.variables[index])
    }

    pub fn function_index(&self, name: &str) -> Option<usize> {
        self.functions.get(name).copied()
    }

    /// The address of a global variable or a function.
    pub fn address_of(&self, name: &str) -> Option<u64> {
        let function = || self.function_index(name).map(address::of_function);
        self.global(name).map(|buffer| buffer.address).or_else(function)
    }

    /// The functions that a call through a pointer may reach.
    pub fn address_taken(&self) -> &[usize] {
        self.address_taken.get_or_init(|| {
            let in_data = global_variables(&self.ptx)
                .flat_map(|variable| &variable.initializer)
                .filter_map(|element| match element {
                    Initial::Address { name, .. } => Some(name),
                    Initial::Number(_) => None,
                });
            let instructions =
                self.ptx.functions.iter().flat_map(|function| function.instructions());
            let in_code = instructions
                .filter(|instruction| instruction.opcode != "call")
                .flat_map(|instruction| &instruction.operands);
            let named = in_data
                .chain(in_code.filter_map(Operand::name))
                .filter_map(|name| self.function_index(name));
            let callable = |&index: &usize| {
                self.ptx.functions[index].body.is_some() && !self.ptx.functions[index].is_kernel
            };
            let mut functions: Vec<usize> = named.filter(callable).collect();
            functions.sort_unstable();
            functions.dedup();
            functions
        })
    }

    pub fn kernel(&self, name: &str) -> Result<(&ldls_ptx::Function, Arc<Kernel>), DeviceError> {
        let found = self.function_index(name).map(|index| (index, &self.ptx.functions[index]));
        let (index, function) = found
            .filter(|(_, function)| function.is_kernel && function.body.is_some())
            .ok_or_else(|| DeviceError::Invalid(format!("the module has no kernel `{name}`")))?;
        Ok((function, self.kernels[index].get_or_init(|| Arc::new(compile(self, index))).clone()))
    }
}
