//! The kernels of kernels.cu on a device that has ptxas check every module that it is given.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use ldls_cpu::CpuDevice;
use ldls_device::{Address, Buffer, Cancel, Device, DeviceError, Launch, ModuleId, RunStats};
use ldls_ld::{Error, Job, Kind, Level, Object, Outcome, Role};
use ldls_ptx::Module;
use ldls_remote::RemoteDevice;
use ldls_toolchain::{Flags, Nvcc};

pub const ELEMENTS: u64 = 1024;

static MODULE: LazyLock<Module> = LazyLock::new(|| {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ld/kernels.cu");
    let ptx =
        Nvcc::find(None).unwrap().ptx(&file, &Flags::default(), &[], &[], &AtomicBool::new(false));
    ldls_ptx::parse(&ptx.unwrap()).unwrap()
});

struct Assembling {
    inner: Box<dyn Device>,
    assembles: bool,
}

impl Device for Assembling {
    fn name(&self) -> &'static str {
        self.inner.name()
    }

    fn load(&mut self, module: &Module) -> Result<ModuleId, DeviceError> {
        if self.assembles {
            let folder = tempfile::tempdir().unwrap();
            std::fs::write(folder.path().join("ld.ptx"), module.to_string()).unwrap();
            let mut ptxas = Command::new(Nvcc::find(None).unwrap().ptxas());
            let output =
                ptxas.args(["-O3", "-arch=sm_80", "ld.ptx"]).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        self.inner.load(module)
    }

    fn global(&mut self, module: ModuleId, name: &str) -> Result<Buffer, DeviceError> {
        self.inner.global(module, name)
    }

    fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError> {
        self.inner.allocate(size)
    }

    fn free(&mut self, address: Address) -> Result<(), DeviceError> {
        self.inner.free(address)
    }

    fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError> {
        self.inner.write(address, bytes)
    }

    fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError> {
        self.inner.read(address, bytes)
    }

    fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError> {
        self.inner.copy(to, from, size)
    }

    fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError> {
        self.inner.fill(address, byte, size)
    }

    fn launch(&mut self, launch: &Launch) -> Result<RunStats, DeviceError> {
        self.inner.launch(launch)
    }
}

pub struct Setup {
    device: Assembling,
    pub launch: Launch,
    pub objects: Vec<Object>,
    pub proved_shared: Vec<String>,
    pub memory_limit: u64,
}

impl Setup {
    /// On the CPU device, or through the helper that `LDLS_TEST_HELPER` names.
    pub fn new(kernel: &str, blocks: u32, threads: u32, [a, b]: [i32; 2]) -> Self {
        let inner: Box<dyn Device> = match std::env::var_os("LDLS_TEST_HELPER") {
            Some(helper) => Box::new(
                RemoteDevice::start(Path::new(&helper), Duration::from_secs(60), Cancel::default())
                    .unwrap(),
            ),
            None => Box::new(CpuDevice::new()),
        };
        let mut device = Assembling { inner, assembles: false };
        let module = device.load(&MODULE).unwrap();
        device.assembles = true;
        let [output, input] = [(); 2].map(|()| device.allocate(4 * ELEMENTS).unwrap());
        let numbers: Vec<u8> =
            (0..ELEMENTS as u32).flat_map(|index| (index * index + 1).to_le_bytes()).collect();
        device.write(input.address, &numbers).unwrap();
        let mut buffers = vec![(output, Role::Target), (input, Role::ReadOnly)];
        if kernel == "everything" {
            buffers.push((device.global(module, "table").unwrap(), Role::Target));
        }
        let object = |(buffer, role): (Buffer, Role)| Object {
            buffer,
            touched: Vec::from_iter(Some(0..buffer.size)),
            role,
        };
        let pointers = [output, input].map(|buffer| buffer.address.to_le_bytes().to_vec());
        let args = [pointers, [a, b].map(|number| number.to_le_bytes().to_vec())].concat();
        let launch = Launch::new(module, kernel, [blocks, 1, 1], [threads, 1, 1], args);
        Self {
            device,
            launch: Launch {
                shared_bytes: if kernel == "reduce" { 4 * threads } else { 0 },
                ..launch
            },
            objects: buffers.into_iter().map(object).collect(),
            proved_shared: Vec::new(),
            memory_limit: u64::MAX,
        }
    }

    /// For a module that differs from one that was checked only in its constants.
    pub fn assembled_if(mut self, assembles: bool) -> Self {
        self.device.assembles = assembles;
        self
    }

    fn with_job<T>(&mut self, work: impl FnOnce(&mut dyn Device, &Job) -> T) -> T {
        let Self { device, launch, objects, proved_shared, memory_limit } = self;
        work(
            device,
            &Job { module: &MODULE, launch, objects, proved_shared, memory_limit: *memory_limit },
        )
    }

    pub fn check(&mut self) -> Result<Outcome, Error> {
        self.with_job(ldls_ld::check)
    }

    #[track_caller]
    pub fn findings(&mut self) -> Vec<(Level, Kind)> {
        let outcome = self.check().unwrap();
        assert!(outcome.stopped.is_none() && outcome.rounds > 0, "{outcome:?}");
        let mut findings: Vec<_> = outcome.findings.iter().map(|it| (it.level, it.kind)).collect();
        findings.dedup();
        findings
    }

    pub fn plain_output(&mut self) -> Vec<u8> {
        self.device.launch(&self.launch).unwrap();
        self.output()
    }

    pub fn deterministic_output(&mut self) -> Vec<u8> {
        self.with_job(ldls_ld::run_deterministically).unwrap();
        self.output()
    }

    pub fn output(&mut self) -> Vec<u8> {
        let mut bytes = vec![0; 4 * ELEMENTS as usize];
        self.device.read(self.objects[0].buffer.address, &mut bytes).unwrap();
        bytes
    }
}
