//! Compiles code that the installed compiler rejects only for want of a flag, a header or an old name.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;

use crate::{Error, compile};

const LIBRARIES: [&str; 7] =
    ["cublas", "cudnn", "cufft", "curand", "cusolver", "cusparse", "nvToolsExt"];
const EXTENDED_LAMBDA: &str = "--extended-lambda";

/// Functions to use in place of the toolkit's, when a compiler prints `symptom`.
struct Shim {
    symptom: &'static str,
    renamed: &'static [(&'static str, &'static str)],
    definitions: &'static str,
}

const SHIMS: [Shim; 3] = [
    // CUDA 13 dropped these names.
    Shim {
        symptom: "cudaThreadSynchronize",
        renamed: &[("cudaThreadSynchronize", "cudaDeviceSynchronize")],
        definitions: "",
    },
    Shim {
        symptom: "cudaThreadExit",
        renamed: &[("cudaThreadExit", "cudaDeviceReset")],
        definitions: "",
    },
    // nvcc 13.5 cannot compile its own dot products with `-G`.
    Shim {
        symptom: "sm_61_intrinsics.hpp(",
        renamed: &[
            ("__nv_idp4a_s_s_impl", "ldls_dp4a_s32"),
            ("__nv_idp4a_u_u_impl", "ldls_dp4a_u32"),
            ("__nv_idp2a_lo_s_s_impl", "ldls_dp2a_lo_s32"),
            ("__nv_idp2a_lo_u_u_impl", "ldls_dp2a_lo_u32"),
            ("__nv_idp2a_hi_s_s_impl", "ldls_dp2a_hi_s32"),
            ("__nv_idp2a_hi_u_u_impl", "ldls_dp2a_hi_u32"),
        ],
        definitions: r#"
#define LDLS_DOT(name, opcode, T, ty) \
  extern "C" __device__ inline T ldls_##name##_##ty(T a, T b, T sum) { \
    asm(opcode "." #ty "." #ty " %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b)); \
    return sum; \
  }
#define LDLS_DOTS(name, opcode) LDLS_DOT(name, opcode, int, s32) LDLS_DOT(name, opcode, unsigned, u32)
LDLS_DOTS(dp4a, "dp4a") LDLS_DOTS(dp2a_lo, "dp2a.lo") LDLS_DOTS(dp2a_hi, "dp2a.hi")
"#,
    },
];

impl Shim {
    fn apply(&self, command: &mut Command, scratch: &Path) -> Result<(), Error> {
        command.args(self.renamed.iter().map(|(old, new)| format!("-D{old}={new}")));
        if !self.definitions.is_empty() {
            // Other sources of the program may be compiling with a header of their own.
            let mut header = tempfile::NamedTempFile::with_suffix_in(".h", scratch)
                .map_err(Error::io("cannot make a header"))?;
            header.disable_cleanup(true);
            std::fs::write(&header, self.definitions)
                .map_err(Error::io("cannot write a header"))?;
            command.arg("-include").arg(header.path());
        }
        Ok(())
    }
}

/// Runs a compiler, and once more if nvcc asks for the flag that allows device lambdas. That flag
/// is not given at once, as its standard headers double nvcc's time and clash with some names.
///
/// Many files include a library's header and use nothing of it, so an empty one is tried in its place.
pub fn compile_leniently(
    command: &mut Command,
    scratch: &Path,
    cancel: &AtomicBool,
) -> Result<(), Error> {
    let (mut allows_lambdas, mut applied, mut missing) = (false, Vec::new(), Vec::new());
    loop {
        let (tool, mut output) = match compile(command, scratch, cancel) {
            Err(Error::Failed { tool, output }) => (tool, output),
            result => return result.map(drop),
        };
        if output.contains(EXTENDED_LAMBDA) && !std::mem::replace(&mut allows_lambdas, true) {
            command.arg(EXTENDED_LAMBDA);
        } else if let Some(shim) =
            SHIMS.iter().find(|it| output.contains(it.symptom) && !applied.contains(&it.symptom))
        {
            shim.apply(command, scratch)?;
            applied.push(shim.symptom);
        } else if let Some(header) =
            missing_library_header(&output).filter(|it| !missing.contains(it))
        {
            std::fs::write(scratch.join(&header), "")
                .map_err(Error::io("cannot write a header"))?;
            missing.push(header);
        } else {
            if !missing.is_empty() {
                let headers = missing.join(", ");
                output = format!(
                    "this nvcc lacks {headers}; install the library, or give its folder with -I\n{output}"
                );
            }
            return Err(Error::Failed { tool, output });
        }
    }
}

/// The header of one of the toolkit's libraries that the compiler did not find.
fn missing_library_header(output: &str) -> Option<String> {
    let name = output.split_once(": No such file or directory")?.0.rsplit(' ').next()?;
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '.'));
    (is_plain && LIBRARIES.iter().any(|library| name.starts_with(library))).then(|| name.to_owned())
}
