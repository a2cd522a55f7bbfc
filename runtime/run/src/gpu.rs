//! The GPU that a helper drives: finding it, testing it, and remembering how it failed.

use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use ldls_device::{Cancel, Device, DeviceError, Launch};
use ldls_remote::RemoteDevice;

const HELPER: &str = "ldls-cuda";
/// With the version and the target that nvcc 13 gives a kernel.
const SELF_TEST: &str = "
.version 9.0
.target sm_80
.address_size 64
.visible .entry self_test(.param .u64 out) {
  .reg .b32 %r<1>; .reg .b64 %rd<2>;
  ld.param.u64 %rd0, [out];
  cvta.to.global.u64 %rd1, %rd0;
  atom.global.add.u32 %r0, [%rd1], 1;
  ret;
}";
const SELF_TEST_THREADS: u32 = 64;
/// A helper keeps every module that it has loaded, so it does not serve for ever.
const MOST_ATTEMPTS: u32 = 100;

/// Helpers that are free, with the attempts that each has served. A context takes about a second
/// to make, which is far more than most launches take.
#[derive(Default)]
struct Idle(Mutex<Vec<(RemoteDevice, u32)>>);

impl Idle {
    fn take(&self) -> Option<(RemoteDevice, u32)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).pop()
    }

    fn keep(&self, mut device: RemoteDevice, attempts: u32) {
        if attempts < MOST_ATTEMPTS && device.clear().is_ok() {
            self.0.lock().unwrap_or_else(PoisonError::into_inner).push((device, attempts));
        }
    }
}

impl std::fmt::Debug for Idle {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Idle")
    }
}

#[derive(Debug)]
pub struct Gpu {
    helper: PathBuf,
    timeout: Duration,
    idle: Idle,
    /// Each further launch would wait out the time again.
    timed_out: OnceLock<DeviceError>,
    first_failure: OnceLock<String>,
}

impl Gpu {
    /// Through the helper beside this program, or else on `PATH`. `timeout` is for each kernel.
    pub fn find(timeout: Duration) -> Result<Self, String> {
        let beside = std::env::current_exe().ok().map(|own| own.with_file_name(HELPER));
        let found =
            beside.filter(|path| path.is_file()).or_else(|| ldls_toolchain::find_on_path(HELPER));
        let helper = found.ok_or(format!(
            "{HELPER} is not installed; ldls's released wheel has it, or with the CUDA toolkit, \
             run `CUDA_LIBRARY_PATH=/path/to/cuda cargo install --path runtime/cuda --features gpu` \
             in ldls's source folder"
        ))?;
        let (idle, timed_out, first_failure) = Default::default();
        let gpu = Self { helper, timeout, idle, timed_out, first_failure };
        let (device, attempts) = gpu.take(&Cancel::default()).map_err(|error| error.to_string())?;
        gpu.idle.keep(device, attempts);
        Ok(gpu)
    }

    /// Loads and runs a small module. Gives the GPU's name.
    pub fn test(&self) -> Result<String, DeviceError> {
        let (mut device, _) = self.take(&Cancel::default())?;
        let module = ldls_ptx::parse(SELF_TEST);
        let module = device.load(&module.map_err(|it| DeviceError::Invalid(it.to_string()))?)?;
        let (counter, mut count) = (device.allocate(4)?.address, [0; 4]);
        let args = vec![counter.to_le_bytes().to_vec()];
        device.launch(&Launch::new(
            module,
            "self_test",
            [1; 3],
            [SELF_TEST_THREADS, 1, 1],
            args,
        ))?;
        device.read(counter, &mut count)?;
        match u32::from_le_bytes(count) {
            SELF_TEST_THREADS => Ok(device.description().into()),
            _ => Err(DeviceError::Unavailable("the GPU gave a wrong result in a test".into())),
        }
    }

    /// Why the CPU device first had to take over.
    pub fn failure(&self) -> Option<&str> {
        self.first_failure.get().map(String::as_str)
    }

    fn take(&self, cancel: &Cancel) -> Result<(RemoteDevice, u32), DeviceError> {
        let Some((mut device, attempts)) = self.idle.take() else {
            return Ok((RemoteDevice::start(&self.helper, self.timeout, cancel.clone())?, 0));
        };
        device.set_cancel(cancel.clone());
        Ok((device, attempts))
    }

    /// Does `work` in a context that nothing else is using, as a fault ends one.
    pub(crate) fn attempt<T>(
        &self,
        cancel: &Cancel,
        work: impl FnOnce(&mut dyn Device) -> Result<T, ldls_ld::Error>,
    ) -> Result<T, ldls_ld::Error> {
        if let Some(error) = self.timed_out.get() {
            return Err(error.clone().into());
        }
        let start = Instant::now();
        let result = self.take(cancel).map_err(Into::into).and_then(|(mut device, attempts)| {
            let result = work(&mut device);
            self.idle.keep(device, attempts + 1);
            result
        });
        if let Err(ldls_ld::Error::Device(error)) = &result {
            self.first_failure.get_or_init(|| error.to_string());
            if matches!(error, DeviceError::Unavailable(_)) && start.elapsed() >= self.timeout {
                self.timed_out.get_or_init(|| error.clone());
            }
        }
        result
    }
}
