//! The CPU device: its memory and modules, and the `Device` interface on them.

use std::ptr::NonNull;

use ldls_device::{Address, Buffer, Device, DeviceError, Launch, ModuleId, RunStats};
use ldls_ptx::Module;
use rustix::process::{Resource, getrlimit};

use crate::exec::builtin::HEAP_BYTES;
use crate::exec::grid::{Facilities, Grid};
use crate::exec::simd::InstructionSet;
use crate::ir::{Builtin, Op, Special};
use crate::memory::{Bytes, GlobalMemory};
use crate::module::LoadedModule;
use crate::monitor::Runner;
use crate::{MonitorOptions, Report};

const GRID_WORKSPACE_BYTES: u64 = 256;

pub struct CpuDevice {
    memory: GlobalMemory,
    modules: Vec<LoadedModule>,
    cores: usize,
    facilities: Facilities,
}

impl Default for CpuDevice {
    fn default() -> Self {
        Self::new()
    }
}

impl CpuDevice {
    pub const DEFAULT_MEMORY_LIMIT: u64 = 1 << 30;

    /// A device that uses every core, and the widest vectors that the processor has.
    pub fn new() -> Self {
        let instructions = InstructionSet::available().pop().unwrap_or(InstructionSet::Portable);
        CpuDevice {
            memory: GlobalMemory::default(),
            modules: Vec::new(),
            cores: ldls_device::cores(),
            facilities: Facilities {
                instructions,
                memory_limit: affordable(Self::DEFAULT_MEMORY_LIMIT),
                heap: 0,
                grid_workspace: 0,
                is_strict: false,
            },
        }
    }

    /// Results do not depend on the number of cores.
    pub fn with_cores(self, cores: usize) -> Self {
        CpuDevice { cores: cores.max(1), ..self }
    }

    /// Bounds, each on its own, the global memory that one launch writes, the state of its
    /// resident blocks, and the monitor's records. Memory that is only allocated costs nothing.
    pub fn with_memory_limit(mut self, bytes: u64) -> Self {
        self.facilities.memory_limit = affordable(bytes);
        self
    }

    /// The vector instructions that this processor offers, the one used by default last.
    pub fn instruction_sets() -> Vec<&'static str> {
        InstructionSet::available().into_iter().map(InstructionSet::name).collect()
    }

    /// None if `name` is not among [`Self::instruction_sets`].
    pub fn with_instruction_set(mut self, name: &str) -> Option<Self> {
        self.facilities.instructions =
            InstructionSet::available().into_iter().find(|set| set.name() == name)?;
        Some(self)
    }

    /// Lets kernels use the host's own memory, at its own address, until it is freed.
    ///
    /// # Safety
    /// `size` bytes at `start` must stay valid until then, and nothing else may use them during a
    /// call of this device.
    #[allow(unsafe_code)]
    pub unsafe fn map_host_memory(
        &mut self,
        start: NonNull<u8>,
        size: u64,
    ) -> Result<Buffer, DeviceError> {
        // SAFETY: the caller's promise is the one that `lent` asks for.
        self.memory.insert(start.as_ptr() as Address, unsafe { Bytes::lent(start, size) }?)
    }

    /// The allocation or variable that an address is in.
    pub fn buffer_at(&self, address: Address) -> Option<Buffer> {
        let buffer = self.memory.allocations[self.memory.index_at(address)?].buffer();
        (address - buffer.address < buffer.size.max(1)).then_some(buffer)
    }

    /// Loads a module, with each variable for which `placed` gives a buffer in that buffer.
    pub fn load_with(
        &mut self,
        module: &Module,
        placed: &dyn Fn(&str) -> Option<Buffer>,
    ) -> Result<ModuleId, DeviceError> {
        self.modules.push(LoadedModule::load(module, &mut self.memory, placed)?);
        Ok(ModuleId(self.modules.len() as u32 - 1))
    }

    /// Makes a shuffle or vote wait for every live lane that it names, as PTX says, even for ever.
    pub fn strict(mut self) -> Self {
        self.facilities.is_strict = true;
        self
    }

    /// Frees all memory, and starts the modules' variables afresh. This is cheaper than a new
    /// device, as kernels are not compiled again.
    pub fn reset(&mut self) -> Result<(), DeviceError> {
        self.memory = GlobalMemory::default();
        (self.facilities.heap, self.facilities.grid_workspace) = (0, 0);
        self.modules.iter_mut().try_for_each(|it| it.place_variables(&mut self.memory, &|_| None))
    }

    /// Runs a kernel under the monitor. Memory is left as after one run.
    pub fn monitor(
        &mut self,
        launch: &Launch,
        options: &MonitorOptions,
    ) -> Result<Report, DeviceError> {
        self.run(&Launch { independent_blocks: false, ..launch.clone() }, |runner| {
            runner.monitor(options)
        })
    }

    fn run<T>(
        &mut self,
        launch: &Launch,
        run: impl FnOnce(&Runner) -> Result<T, DeviceError>,
    ) -> Result<T, DeviceError> {
        let (function, kernel) = module(&self.modules, launch.module)?.kernel(&launch.kernel)?;
        if self.facilities.heap == 0 && kernel.has(&Op::Builtin(Builtin::Malloc)) {
            self.facilities.heap = self.memory.allocate(HEAP_BYTES)?.address;
            self.memory.name(self.facilities.heap, "the device heap");
        }
        if kernel.has(&Op::Special(Special::GridWorkspace)) {
            if self.facilities.grid_workspace == 0 {
                self.facilities.grid_workspace =
                    self.memory.allocate(GRID_WORKSPACE_BYTES)?.address;
                self.memory.name(self.facilities.grid_workspace, "the grid barrier");
            }
            self.memory.fill(self.facilities.grid_workspace, 0, GRID_WORKSPACE_BYTES)?;
        }
        let grid = Grid::new(launch, function, &kernel, &self.memory, self.facilities)?;
        run(&Runner::new(&grid, self.cores))
    }
}

/// Under `ulimit -v`, several such limits must fit beside the buffers, with room to grow.
fn affordable(bytes: u64) -> u64 {
    getrlimit(Resource::As).current.map_or(bytes, |address_space| bytes.min(address_space / 12))
}

fn module(modules: &[LoadedModule], id: ModuleId) -> Result<&LoadedModule, DeviceError> {
    modules
        .get(id.0 as usize)
        .ok_or_else(|| DeviceError::Invalid(format!("module {} is not loaded", id.0)))
}

impl Device for CpuDevice {
    fn name(&self) -> &'static str {
        "cpu"
    }

    fn load(&mut self, module: &Module) -> Result<ModuleId, DeviceError> {
        self.load_with(module, &|_| None)
    }

    fn global(&mut self, id: ModuleId, name: &str) -> Result<Buffer, DeviceError> {
        module(&self.modules, id)?
            .global(name)
            .ok_or_else(|| DeviceError::Invalid(format!("the module has no variable `{name}`")))
    }

    fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError> {
        self.memory.allocate(size)
    }

    fn free(&mut self, address: Address) -> Result<(), DeviceError> {
        self.memory.free(address)
    }

    fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError> {
        self.memory.write(address, bytes)
    }

    fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError> {
        self.memory.read(address, bytes)
    }

    fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError> {
        self.memory.copy(to, from, size)
    }

    fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError> {
        self.memory.fill(address, byte, size)
    }

    fn launch(&mut self, launch: &Launch) -> Result<RunStats, DeviceError> {
        self.run(launch, |runner| runner.launch())
    }
}
