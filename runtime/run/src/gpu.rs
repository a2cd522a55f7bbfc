//! Finding the helper that drives a GPU.

use std::path::{Path, PathBuf};
use std::time::Duration;

use ldls_device::Cancel;
use ldls_remote::RemoteDevice;

const HELPER: &str = "ldls-cuda";

/// The helper beside this program, or else on `PATH`.
pub fn find_gpu() -> Result<PathBuf, String> {
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name(HELPER));
    let found =
        beside.filter(|path| path.is_file()).or_else(|| ldls_toolchain::find_on_path(HELPER));
    found.ok_or(format!(
        "{HELPER} is not installed; on a machine with a GPU and the CUDA toolkit, \
         run `cargo install --path runtime/cuda --features gpu` in ldls's source folder"
    ))
}

/// The GPU that answers through `helper`, or why none does.
pub fn describe_gpu(helper: &Path) -> Result<String, String> {
    let device = RemoteDevice::start(helper, Duration::ZERO, Cancel::default());
    device.map(|device| device.description().into()).map_err(|error| error.to_string())
}
