//! Stands in for hipcc and HIP's headers. Macros turn HIP's names into CUDA's, so one model serves both.

use super::{Preprocessor, system};
use crate::{AMD_GPU, AmdGpu, Dialect, Language};
use std::path::Path;

const HIP_SWITCHES: [&str; 6] = [
    AMD_GPU,
    "__HIPCC__",
    "__HIP_PLATFORM_AMD__",
    "__HIP_PLATFORM_HCC__",
    "__HIP_PLATFORM_NVIDIA__",
    "__HIP_PLATFORM_NVCC__",
];
const NVIDIA_SWITCHES: [&str; 3] =
    ["__CUDA_ARCH__", "__HIP_PLATFORM_NVIDIA__", "__HIP_PLATFORM_NVCC__"];

/// What follows `hip` and `cuda` in the names that the model tells apart.
const SHARED_NAMES: &str = "Success Error_t Stream_t Event_t TextureObject_t SurfaceObject_t \
    StreamDefault StreamNonBlocking StreamLegacy StreamPerThread \
    MemcpyKind MemcpyHostToHost MemcpyHostToDevice MemcpyDeviceToHost MemcpyDeviceToDevice MemcpyDefault \
    Malloc MallocPitch MallocManaged MallocHost MallocAsync HostAlloc HostRegister Free FreeHost FreeAsync \
    Memcpy MemcpyAsync MemcpyToSymbol MemcpyToSymbolAsync Memset MemsetAsync MemPrefetchAsync MemGetInfo MemAdvise \
    StreamCreate StreamCreateWithFlags StreamCreateWithPriority StreamDestroy StreamSynchronize StreamQuery \
    StreamWaitEvent StreamBeginCapture StreamEndCapture \
    EventCreate EventCreateWithFlags EventDestroy EventRecord EventRecordWithFlags EventSynchronize EventQuery \
    EventElapsedTime DeviceSynchronize DeviceGetStreamPriorityRange \
    GetLastError PeekAtLastError GetErrorString GetErrorName GetDevice SetDevice GetDeviceCount GetDeviceProperties \
    SetDeviceFlags ProfilerStart ProfilerStop \
    LaunchKernel LaunchCooperativeKernel LaunchKernelEx LaunchConfig_t LaunchAttribute";

impl Preprocessor<'_> {
    /// The value that the command line gives `name`.
    fn given(&self, name: &str) -> Option<&str> {
        let all = self.options.compiler.predefined.iter().chain(self.options.defines);
        let pairs = all.map(|it| it.split_once('=').unwrap_or((it, "1")));
        pairs.rev().find(|it| it.0 == name).map(|it| it.1)
    }

    pub(super) fn is_built_as_hip(&self, main: &Path) -> bool {
        self.options.language == Language::Cuda
            && (main.extension().is_some_and(|it| it == "hip")
                || HIP_SWITCHES.iter().any(|name| self.given(name).is_some()))
    }

    pub(super) fn become_hip(&mut self) {
        if self.record.dialect.is_hip || self.options.language == Language::C {
            return;
        }
        let named = self.given(AMD_GPU).and_then(|it| AmdGpu::of_architecture(it.parse().ok()?));
        let is_for_nvidia = NVIDIA_SWITCHES.iter().any(|name| self.given(name).is_some());
        let gpu = named.or((!is_for_nvidia).then_some(AmdGpu::NARROW));
        self.record.dialect = Dialect { is_hip: true, gpu };
        let mut defines =
            Vec::from_iter(SHARED_NAMES.split(' ').map(|it| format!("hip{it}=cuda{it}")));
        match gpu {
            Some(gpu) => {
                system::macros_of("nvcc").for_each(|(name, _)| _ = self.remove(&name));
                defines.extend(gpu.macros());
                defines.extend(["__HIP__", "__HIP_DEVICE_COMPILE__"].map(String::from));
                self.record.reads_architecture = true;
            }
            None => defines.push("__HIP_PLATFORM_NVIDIA__".into()),
        }
        // What the user has defined stays.
        let own = defines.iter().filter_map(|it| super::Macro::from_flag(it).ok());
        for (name, definition) in system::macros_of("HIP").chain(own.map(|it| (it.0, it.1.into())))
        {
            if !self.is_defined(&name) {
                self.define(name, definition);
            }
        }
    }
}
