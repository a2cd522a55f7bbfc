use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use ldls_cpu::{CpuDevice, MonitorOptions, Report};
use ldls_device::{Buffer, Cancel, Device, Launch, Location};
use ldls_ptx::Module;
use ldls_remote::RemoteDevice;
use ldls_toolchain::Nvcc;

pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cpu/kernels").join(name)
}

pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub fn nvcc() -> Command {
    Command::new(Nvcc::find(None).unwrap().path())
}

/// `mode` is `-G` or `-lineinfo`.
pub fn compile(name: &str, mode: &str) -> Module {
    let folder = tempfile::tempdir().unwrap();
    let ptx = folder.path().join("out.ptx");
    stdout(
        nvcc()
            .args(["-ptx", "-w", "-arch=sm_90", "-fmad=false", mode])
            .arg(source(name))
            .arg("-o")
            .arg(&ptx),
    );
    ldls_ptx::parse(&std::fs::read_to_string(ptx).unwrap()).unwrap()
}

/// A kernel whose only parameter is a zeroed buffer, ready to run.
pub struct Run<D = CpuDevice> {
    pub device: D,
    pub launch: Launch,
    pub buffer: Buffer,
}

impl Run {
    pub const BYTES: u64 = 1 << 20;

    pub fn new(module: &Module, kernel: &str, blocks: u32, threads: u32) -> Self {
        Self::on(CpuDevice::new().with_cores(3), module, kernel, blocks, threads)
    }

    pub fn monitor(&mut self) -> Report {
        self.device.monitor(&self.launch, &MonitorOptions::default()).unwrap()
    }
}

/// The GPU behind the helper that `LDLS_TEST_HELPER` names, which must give what the tests expect too.
pub fn gpu() -> Option<RemoteDevice> {
    let helper = PathBuf::from(std::env::var_os("LDLS_TEST_HELPER")?);
    Some(RemoteDevice::start(&helper, Duration::from_secs(20), Cancel::default()).unwrap())
}

impl<D: Device> Run<D> {
    pub fn on(mut device: D, module: &Module, kernel: &str, blocks: u32, threads: u32) -> Self {
        let module = device.load(module).unwrap();
        let buffer = device.allocate(Run::BYTES).unwrap();
        let args = vec![buffer.address.to_le_bytes().to_vec()];
        let launch = Launch {
            max_steps: 20_000_000,
            ..Launch::new(module, kernel, [blocks, 1, 1], [threads, 1, 1], args)
        };
        Run { device, launch, buffer }
    }

    pub fn words(&mut self, count: usize) -> Vec<u32> {
        let mut words = vec![[0; 4]; count];
        self.device.read(self.buffer.address, words.as_flattened_mut()).unwrap();
        words.into_iter().map(u32::from_le_bytes).collect()
    }

    /// Launches the kernel, and returns the start of its buffer.
    pub fn output(&mut self, count: usize) -> Vec<u32> {
        self.device
            .launch(&self.launch)
            .unwrap_or_else(|error| panic!("{}: {error}", self.launch.kernel));
        self.words(count)
    }
}

/// The label in the `// label` comment of the innermost line of a test's source that has one.
pub fn label(location: &Location) -> String {
    let labels =
        location.0.iter().filter(|place| place.file.ends_with(".cu")).filter_map(|place| {
            let text = std::fs::read_to_string(&place.file).unwrap();
            Some(text.lines().nth(place.line as usize - 1)?.split_once("// ")?.1.to_owned())
        });
    labels.into_iter().next().unwrap_or_else(|| format!("unlabelled {location:?}"))
}
