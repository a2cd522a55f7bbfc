//! HIP's headers, written on top of CUDA's, so that nvcc compiles HIP where ROCm is not installed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::{Error, Overlay};

pub(crate) const MAPPING: &str = include_str!("../include/hip.h");
const FOLDER: &str = "rocm";
const RUNTIME: &str = "hip/hip_runtime.h";
/// The toolkit's headers whose names HIP mirrors.
const MIRRORED: [&str; 5] = [
    "cuda_runtime.h",
    "cuda_runtime_api.h",
    "driver_types.h",
    "texture_types.h",
    "channel_descriptor.h",
];
const BFLOAT: &str = "#include <cuda_bf16.h>
#define __hip_bfloat16 __nv_bfloat16
#define __hip_bfloat162 __nv_bfloat162
#define hip_bfloat16 __nv_bfloat16";
/// Each with what it adds to the runtime's.
const OTHERS: [(&str, &str); 12] = [
    ("hip/hip_runtime_api.h", ""),
    ("hip/hip_common.h", ""),
    ("hip/hip_ext.h", ""),
    ("hip/hip_version.h", ""),
    ("hip/hip_vector_types.h", ""),
    ("hip/device_functions.h", ""),
    ("hip/math_functions.h", ""),
    ("hip/hip_fp16.h", "#include <cuda_fp16.h>"),
    ("hip/hip_bf16.h", BFLOAT),
    ("hip/hip_bfloat16.h", BFLOAT),
    ("hip/hip_cooperative_groups.h", "#include <cooperative_groups.h>"),
    ("hipcub/hipcub.hpp", "#include <cub/cub.cuh>\nnamespace hipcub = cub;"),
];

/// Gives the folder that holds them, and the header that hipcc includes in every file.
pub(crate) fn write_headers(overlay: &Overlay, toolkit: &Path) -> Result<[PathBuf; 2], Error> {
    for (name, text) in OTHERS {
        overlay.write(
            &format!("{FOLDER}/{name}"),
            &format!("#pragma once\n#include <{RUNTIME}>\n{text}\n"),
        )?;
    }
    let folders = ["include", "targets/x86_64-linux/include"].map(|it| toolkit.join(it));
    let paths = folders.iter().flat_map(|folder| MIRRORED.map(|name| folder.join(name)));
    let declared: String = paths.filter_map(|path| std::fs::read_to_string(path).ok()).collect();
    let runtime = overlay
        .write(&format!("{FOLDER}/{RUNTIME}"), &(MAPPING.to_owned() + &renames(&declared)))?;
    Ok([overlay.scratch().join(FOLDER), runtime])
}

fn renames(declared: &str) -> String {
    let words = |text| str::split(text, |c: char| !c.is_ascii_alphanumeric() && c != '_');
    let own: BTreeSet<&str> = words(MAPPING).collect();
    let names: BTreeSet<&str> = words(declared).filter_map(|it| it.strip_prefix("cuda")).collect();
    let pairs = names.into_iter().filter(|it| it.starts_with(char::is_uppercase)).map(|name| {
        let hips = name
            .strip_prefix("DevAttr")
            .map_or(name.to_owned(), |it| format!("DeviceAttribute{it}"));
        (format!("hip{hips}"), name)
    });
    let new = pairs.filter(|it| !own.contains(&*it.0));
    new.map(|(hips, name)| format!("#define {hips} cuda{name}\n")).collect()
}
