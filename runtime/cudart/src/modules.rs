//! The PTX of the program's source files, and the host addresses that stand for its names.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ldls_device::{Buffer, Device, ModuleId};
use ldls_ptx::{Function, Module, Space, Statement};
use ldls_run::ObjectNames;

use crate::memory::Kind;
use crate::{Answer, Refusal, Runtime, Status};

/// What a block may have unless its kernel asks for more.
const DEFAULT_SHARED_BYTES: u64 = 48 << 10;

pub(crate) struct Loaded {
    pub id: ModuleId,
    pub ptx: Module,
    pub names: ObjectNames,
    /// The host keeps pointers to these, so they stay where they are at a reset.
    managed: HashMap<String, Buffer>,
}

enum Slot {
    /// Loading waits for the first use. None if the file was compiled without plain PTX.
    Registered(Option<String>),
    Loaded(Arc<Loaded>),
}

#[derive(Default)]
pub(crate) struct Modules {
    slots: Vec<Slot>,
    /// Kernels and variables, by the address of their stand-in on the host.
    symbols: HashMap<usize, (usize, String)>,
    shared_limits: HashMap<usize, u32>,
    /// The kernels that may have clusters of more than the portable size.
    pub with_large_clusters: HashSet<usize>,
    /// The newest that any file was built for: 90 for `sm_90`.
    pub architecture: u32,
}

impl Modules {
    pub fn add(&mut self, ptx: Option<String>) -> usize {
        let target = ptx.as_deref().and_then(|it| it.split_once(".target sm_")).map(|it| it.1);
        let digits = target.and_then(|it| it.split(|c: char| !c.is_ascii_digit()).next());
        self.architecture =
            self.architecture.max(digits.and_then(|it| it.parse().ok()).unwrap_or(0));
        self.slots.push(Slot::Registered(ptx));
        self.slots.len() - 1
    }

    pub fn add_symbol(&mut self, module: usize, host: usize, name: String) {
        self.symbols.insert(host, (module, name));
    }

    pub fn dynamic_shared_limit(&self, host: usize, kernel: &Function) -> u32 {
        let default = DEFAULT_SHARED_BYTES.saturating_sub(static_shared_bytes(kernel)) as u32;
        self.shared_limits.get(&host).copied().unwrap_or(default)
    }

    /// A program that is built for Hopper or later gets as much as those GPUs give.
    pub fn allow_shared(
        &mut self,
        host: usize,
        module: &Loaded,
        kernel: &Function,
        bytes: u32,
    ) -> Answer {
        let most: u64 = if module.architecture() < 90 { 163 << 10 } else { 227 << 10 };
        if u64::from(bytes) + static_shared_bytes(kernel) > most {
            return Err(Status::InvalidValue.into());
        }
        self.shared_limits.insert(host, bytes);
        Ok(())
    }
}

impl Loaded {
    pub fn kernel(&self, name: &str) -> Answer<&Function> {
        Ok(self
            .ptx
            .kernels()
            .find(|kernel| kernel.name == name)
            .ok_or(Status::InvalidDeviceFunction)?)
    }

    /// 80 for `sm_80`.
    pub fn architecture(&self) -> u32 {
        let numbers =
            self.ptx.targets.iter().filter_map(|target| {
                target.trim_matches(|c: char| !c.is_ascii_digit()).parse().ok()
            });
        numbers.max().unwrap_or(80)
    }
}

/// The most threads that a block of the kernel may have.
pub(crate) fn max_threads(kernel: &Function) -> u64 {
    let bounds = kernel
        .directives
        .iter()
        .filter(|directive| matches!(directive.name.as_str(), "maxntid" | "reqntid"));
    bounds.map(|directive| directive.values.iter().product()).fold(1024, u64::min)
}

/// The shared memory that is declared in the kernel itself.
pub(crate) fn static_shared_bytes(kernel: &Function) -> u64 {
    let sizes = kernel.statements().map(|statement| match statement {
        Statement::Variable(variable) if variable.space == Space::Shared => variable.size(),
        _ => 0,
    });
    sizes.sum()
}

fn fatal(cause: String) -> Refusal {
    Refusal::Fatal(format!("the program's kernels cannot be loaded: {cause}"))
}

impl Runtime {
    /// Frees every allocation, and gives the variables their first values.
    pub(crate) fn reset(&mut self) -> Answer {
        let slots = self.modules.slots.iter().enumerate();
        let loaded = Vec::from_iter(slots.filter_map(|(index, slot)| match slot {
            Slot::Loaded(loaded) => Some((index, loaded.clone())),
            Slot::Registered(_) => None,
        }));
        let managed = Vec::from_iter(loaded.iter().flat_map(|it| it.1.managed.values().copied()));
        self.free_all_but(&managed)?;
        for buffer in managed {
            self.device.fill(buffer.address, 0, buffer.size).or(Err(Status::InvalidValue))?;
        }
        self.modules.shared_limits.clear();
        self.modules.with_large_clusters.clear();
        loaded.into_iter().try_for_each(|(index, it)| {
            self.load(index, it.ptx.clone(), it.managed.clone()).map(drop)
        })
    }

    pub(crate) fn module(&mut self, index: usize) -> Answer<Arc<Loaded>> {
        let ptx = match self.modules.slots.get(index).ok_or(Status::InvalidValue)? {
            Slot::Loaded(loaded) => return Ok(loaded.clone()),
            Slot::Registered(Some(text)) => {
                ldls_ptx::parse(text).map_err(|error| fatal(error.to_string()))?
            }
            Slot::Registered(None) => {
                return Err(fatal(
                    "some were built without PTX; give their sources, and an -arch that keeps it"
                        .into(),
                ));
            }
        };
        let mut managed = HashMap::new();
        for variable in ptx.variables.iter().filter(|variable| variable.managed) {
            managed
                .insert(variable.name.to_string(), self.allocate(variable.size(), Kind::Managed)?);
        }
        self.load(index, ptx, managed)
    }

    fn load(
        &mut self,
        index: usize,
        ptx: Module,
        managed: HashMap<String, Buffer>,
    ) -> Answer<Arc<Loaded>> {
        let id = self
            .device
            .load_with(&ptx, &|name| managed.get(name).copied())
            .map_err(|error| fatal(error.to_string()))?;
        let loaded = Arc::new(Loaded { id, names: ObjectNames::new(&ptx), ptx, managed });
        self.modules.slots[index] = Slot::Loaded(loaded.clone());
        Ok(loaded)
    }

    /// The module and the PTX name that a host address stands for.
    pub(crate) fn symbol(
        &mut self,
        host: usize,
        otherwise: Status,
    ) -> Answer<(Arc<Loaded>, String)> {
        let (module, name) = self.modules.symbols.get(&host).cloned().ok_or(otherwise)?;
        Ok((self.module(module)?, name))
    }

    pub(crate) fn variable(&mut self, host: usize) -> Answer<Buffer> {
        if let Some(managed) =
            self.device.buffer_at(host as u64).filter(|_| !self.modules.symbols.contains_key(&host))
        {
            return Some(managed)
                .filter(|_| self.kind_at(managed.address) == Some(Kind::Managed))
                .ok_or(Status::InvalidSymbol.into());
        }
        let (module, name) = self.symbol(host, Status::InvalidSymbol)?;
        Ok(self.device.global(module.id, &name).or(Err(Status::InvalidSymbol))?)
    }
}
