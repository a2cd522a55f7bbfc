//! Finding nvcc, and turning a source file into PTX with the kernels that are asked for.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::SystemTime;

use crate::{
    Error, Flags, Overlay, Rejection, cache, compile, compile_leniently, complaints, find_on_path,
    is_executable, user_folder,
};

/// In the PTX, the variable `{INSTANCE_PREFIX}{i}` is initialised with the entry of instance `i`.
pub const INSTANCE_PREFIX: &str = "ldls_instance_";

const INSTALL: &str = "install the CUDA toolkit, or ldls's wheel with its extra, `[cuda]`, \
    or nvcc alone (no GPU is needed) with\n  \
    pip install --target \"${XDG_DATA_HOME:-$HOME/.local/share}/ldls/cuda\" \
    nvidia-cuda-nvcc nvidia-cuda-runtime nvidia-cuda-cccl";

/// Where NVIDIA's wheels put it, in a folder of Python packages.
const IN_WHEEL: &str = "nvidia/cu13/bin/nvcc";

/// Host code often includes this header, and nvcc from PyPI comes without it.
const PROFILER_HEADER: &str = "#include <cuda_runtime_api.h>
#ifdef __cplusplus
extern \"C\" {
#endif
cudaError_t cudaProfilerStart(void), cudaProfilerStop(void);
#ifdef __cplusplus
}
#endif
";

/// The file name that errors in our own lines carry.
const INSTANCES_FILE: &str = "ldls-instance-";

/// The 80 of `compute_80`.
pub const DEFAULT_ARCHITECTURE: u32 = 80;

/// Where the first flag stands that chooses the GPU.
fn architecture_flag(flags: &[String]) -> Option<usize> {
    let options = ["-arch", "--gpu-architecture", "-gencode", "--generate-code"];
    flags.iter().position(|flag| options.iter().any(|option| flag.starts_with(option)))
}

/// The `90a` of `-arch=sm_90a` or of `-gencode arch=compute_90a,code=sm_90a`.
fn architecture_name(flags: &[String]) -> Option<&str> {
    let mut words = flags[architecture_flag(flags)?..].iter().take(2);
    let (_, rest) =
        words.find_map(|word| word.split_once("compute_").or(word.split_once("sm_")))?;
    rest.split(|c: char| !c.is_ascii_alphanumeric()).next()
}

/// Its number.
pub fn architecture(flags: &[String]) -> Option<u32> {
    architecture_name(flags)?.trim_end_matches(char::is_alphabetic).parse().ok()
}

/// Asks for the PTX of the first architecture alone. Machine code is of no use to a run, and nvcc
/// would make plain `compute_90` beside `sm_90a`, and fail on it.
fn only_ptx(mut arguments: Vec<String>) -> Vec<String> {
    let name = architecture_name(&arguments).map_or(DEFAULT_ARCHITECTURE.to_string(), String::from);
    while let Some(at) = architecture_flag(&arguments) {
        let words = if arguments[at].contains('=') { 1 } else { 2 };
        arguments.drain(at..arguments.len().min(at + words));
    }
    arguments.push(format!("-gencode=arch=compute_{name},code=compute_{name}"));
    arguments
}

/// The nearest of the standards that nvcc takes.
fn standard_year(written: &str) -> &str {
    match written {
        "98" | "03" | "0x" => "11",
        "1y" => "14",
        "1z" => "17",
        "2a" | "2b" | "2c" | "23" | "26" => "20",
        year => year,
    }
}

#[derive(Clone, Debug)]
pub struct Nvcc {
    path: PathBuf,
}

impl Nvcc {
    /// Takes nvcc from the configuration, `CUDA_HOME`, the wheels beside ldls, `PATH`, then the copy that set-up installed.
    pub fn find(configured: Option<&Path>) -> Result<Self, Error> {
        if let Some(path) = configured {
            let on_path = || find_on_path(path.to_str()?).filter(|_| path.iter().count() == 1);
            let found = std::path::absolute(path).ok().filter(|path| is_executable(path));
            let path = found.or_else(on_path).ok_or_else(|| Error::NotFound {
                tool: format!("the configured nvcc, {},", path.display()),
                remedy: format!("correct the setting, or remove it and {INSTALL}"),
            })?;
            return Ok(Self { path });
        }
        let in_home = std::env::var_os("CUDA_HOME").map(|home| Path::new(&home).join("bin/nvcc"));
        let installed = user_folder("XDG_DATA_HOME", ".local/share")
            .map(|folder| folder.join("cuda").join(IN_WHEEL));
        let candidates = [
            in_home,
            std::env::current_exe().ok().and_then(|it| installed_with(&it)),
            find_on_path("nvcc"),
            installed,
        ];
        let path = candidates.into_iter().flatten().find(|path| is_executable(path));
        path.map(|path| Self { path })
            .ok_or(Error::NotFound { tool: "nvcc".into(), remedy: INSTALL.into() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The assembler that came with this nvcc.
    pub fn ptxas(&self) -> PathBuf {
        let real = self.path.canonicalize();
        let beside = real.as_ref().unwrap_or(&self.path).with_file_name("ptxas");
        let found = Some(beside).filter(|path| is_executable(path));
        let found = found.or_else(|| find_on_path("ptxas"));
        found.unwrap_or_else(|| "ptxas".into())
    }

    fn toolkit(&self) -> Option<PathBuf> {
        Some(self.path.canonicalize().ok()?.parent()?.parent()?.into())
    }

    /// The CUDA runtime that came with this nvcc.
    pub fn runtime_library(&self) -> Option<PathBuf> {
        let toolkit = self.toolkit()?;
        let folders = ["lib64", "lib", "lib/x86_64-linux-gnu"].map(|name| toolkit.join(name));
        let mut files = folders.iter().flat_map(std::fs::read_dir).flatten().flatten();
        files
            .find(|it| it.file_name().to_string_lossy().starts_with("libcudart.so"))
            .map(|it| it.path())
    }

    /// The toolkit's major and minor version, if nvcc tells them.
    pub fn release(&self, cancel: &AtomicBool) -> Option<(u32, u32)> {
        let scratch = tempfile::tempdir().ok()?;
        let printed =
            compile(Command::new(&self.path).arg("--version"), scratch.path(), cancel).ok()?;
        let (major, rest) = printed.split_once("release ")?.1.split_once('.')?;
        Some((major.parse().ok()?, rest.split_once(',')?.0.parse().ok()?))
    }

    /// Such as `release 13.0, V13.0.88`.
    /// Fails if nvcc cannot preprocess, as when it finds no host compiler.
    pub fn version(&self) -> Result<String, Error> {
        let overlay = Overlay::new(&[])?;
        let mut command = Command::new(&self.path);
        command.arg("--version");
        let printed = compile(&mut command, overlay.scratch(), &AtomicBool::new(false))?;
        let mut preprocess = Command::new(&self.path);
        preprocess
            .arg("-E")
            .arg(overlay.write("empty.cu", "")?)
            .arg("-o")
            .arg(overlay.scratch().join("empty.ii"));
        compile(&mut preprocess, overlay.scratch(), &AtomicBool::new(false))?;
        let release = printed.lines().find_map(|line| Some(&line[line.find("release ")?..]));
        Ok(release.unwrap_or("unknown version").to_owned())
    }

    /// A command for a debug build, which keeps every access of the source. Give it an
    /// [`Overlay::unit`].
    pub fn command(&self, overlay: &mut Overlay, flags: &Flags) -> Result<Command, Error> {
        let mut command = Command::new(&self.path);
        command.args(["-G", "-w", "--expt-relaxed-constexpr"]);
        if flags.is_hip {
            let [folder, runtime] =
                crate::hip::write_headers(overlay, &self.toolkit().unwrap_or_default())?;
            command.arg("-I").arg(folder).arg("-include").arg(runtime);
        }
        let arguments = only_ptx(overlay.arguments(flags)?);
        for (index, argument) in arguments.iter().enumerate() {
            // An instruction set, such as `-mavx2`, is the host compiler's.
            let is_value = index > 0
                && matches!(arguments[index - 1].as_str(), "-Xcompiler" | "--compiler-options");
            let is_hosts = argument.starts_with("-m") && !argument.starts_with("-max")
                || argument.starts_with("-iquote");
            if is_hosts && !is_value {
                command.arg("-Xcompiler");
            }
            // nvcc knows no GNU dialect, and no standard of C.
            match argument.strip_prefix("-std=").filter(|_| !is_value).map(|it| it.split_once("++"))
            {
                Some(Some((_, year))) => command.arg(format!("-std=c++{}", standard_year(year))),
                Some(None) => command.args(["-Xcompiler", argument]),
                None => command.arg(argument),
            };
        }
        // A system folder is searched after the toolkit's, so a real header wins.
        overlay.write("cuda_profiler_api.h", PROFILER_HEADER)?;
        command.arg("-isystem").arg(overlay.scratch());
        Ok(command)
    }

    /// Compiles `file`, with each of `instances` (such as `ns::reduce<float, 256>`) instantiated
    /// and named as [`INSTANCE_PREFIX`] says. One that nvcc rejects is left out.
    pub fn ptx(
        &self,
        file: &Path,
        flags: &Flags,
        instances: &[String],
        unsaved: &[(PathBuf, String)],
        cancel: &AtomicBool,
    ) -> Result<String, Error> {
        let mut overlay = Overlay::new(unsaved)?;
        let entry = cache::Entry::for_command(&self.describe(file, flags, instances));
        if let Some(ptx) = entry.as_ref().and_then(|entry| entry.load(&overlay)) {
            return Ok(ptx);
        }
        let started = SystemTime::now();
        let mut wanted: Vec<_> = instances.iter().enumerate().collect();
        while let Err(error) = self.compile_once(&mut overlay, file, flags, &wanted, cancel) {
            let before = wanted.len();
            if let Error::Failed { output, .. } = &error {
                wanted.retain(|(index, _)| !output.contains(&format!("{INSTANCES_FILE}{index}.")));
                // The arguments may be spelled otherwise, so the template's name is the last resort.
                for by_arguments in [true, false] {
                    if wanted.len() == before {
                        wanted.retain(|(_, instance)| !is_blamed(output, instance, by_arguments));
                    }
                }
            }
            if wanted.len() == before {
                return Err(overlay.restore_error(error));
            }
        }
        finish(&overlay, entry, started)
    }

    /// Compiles `text`, which includes no file of the user's by its place.
    pub fn ptx_of_text(
        &self,
        text: &str,
        flags: &Flags,
        cancel: &AtomicBool,
    ) -> Result<Result<String, Rejection>, Error> {
        let mut overlay = Overlay::new(&[])?;
        let entry = cache::Entry::for_command(&(self.describe(Path::new(""), flags, &[]) + text));
        if let Some(ptx) = entry.as_ref().and_then(|entry| entry.load(&overlay)) {
            return Ok(Ok(ptx));
        }
        let started = SystemTime::now();
        match self.compile_text(&mut overlay, text, flags, cancel) {
            Ok(()) => finish(&overlay, entry, started).map(Ok),
            Err(Error::Failed { tool, output }) => {
                let complaints = complaints::parse(&overlay.restore_paths(&output));
                let cause = overlay.restore_error(Error::Failed { tool, output });
                Ok(Err(Rejection {
                    complaints,
                    headers: files_read(&overlay).unwrap_or_default(),
                    cause,
                }))
            }
            Err(error) => Err(error),
        }
    }

    fn compile_once(
        &self,
        overlay: &mut Overlay,
        file: &Path,
        flags: &Flags,
        instances: &[(usize, &String)],
        cancel: &AtomicBool,
    ) -> Result<(), Error> {
        let mut unit = overlay.unit(file, flags)?;
        for (index, instance) in instances {
            unit += &format!(
                "#line 1 \"{INSTANCES_FILE}{index}.cu\"\n\
                 __device__ void *{INSTANCE_PREFIX}{index} = (void *)({instance});\n"
            );
        }
        self.compile_text(overlay, &unit, flags, cancel)
    }

    fn compile_text(
        &self,
        overlay: &mut Overlay,
        text: &str,
        flags: &Flags,
        cancel: &AtomicBool,
    ) -> Result<(), Error> {
        let unit = overlay.write("unit.cu", text)?;
        let mut command = self.command(overlay, flags)?;
        command.args(["-ptx", "-MD", "-MF"]);
        command.arg(unit.with_extension("d"));
        command.arg("-o").arg(unit.with_extension("ptx")).arg(&unit);
        compile_leniently(&mut command, overlay.scratch(), cancel)
    }

    /// All that decides the PTX, but for the content of the files.
    fn describe(&self, file: &Path, flags: &Flags, instances: &[String]) -> String {
        let stamp = self.path.metadata().ok();
        let stamp = stamp.map(|meta| (meta.len(), meta.modified().ok()));
        let variables = ["NVCC_PREPEND_FLAGS", "NVCC_APPEND_FLAGS", "NVCC_CCBIN", "CPATH"];
        let environment = (variables.map(std::env::var_os), std::env::current_dir().ok());
        let compiler = (env!("CARGO_PKG_VERSION"), &self.path, stamp);
        let mapping = flags.is_hip.then_some(crate::hip::MAPPING);
        format!("{:?}", (compiler, environment, file, flags, instances, mapping))
    }
}

/// The nvcc in the Python environment whose `bin` holds `program`.
fn installed_with(program: &Path) -> Option<PathBuf> {
    let prefix = program.parent()?.parent()?;
    let versions = std::fs::read_dir(prefix.join("lib")).into_iter().flatten().flatten();
    let pythons = versions.filter(|it| it.file_name().to_string_lossy().starts_with("python"));
    let sites =
        pythons.flat_map(|it| ["site-packages", "dist-packages"].map(|name| it.path().join(name)));
    // `pip install --target` has no folder for each version.
    sites.chain([prefix.to_owned()]).map(|it| it.join(IN_WHEEL)).find(|it| is_executable(it))
}

fn read_output(overlay: &Overlay, name: &str) -> Result<String, Error> {
    let bytes = std::fs::read(overlay.scratch().join(name));
    let bytes = bytes.map_err(Error::io(format!("nvcc wrote no {name}")))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn files_read(overlay: &Overlay) -> Option<Vec<PathBuf>> {
    let names = cache::prerequisites(&read_output(overlay, "unit.d").ok()?);
    let paths = names.iter().map(|name| PathBuf::from(overlay.restore_paths(name)));
    // nvcc lists the names that `#line` gives, too.
    let is_input =
        |path: &PathBuf| !path.starts_with(overlay.scratch()) && overlay.current(path).exists();
    Some(paths.filter(is_input).collect())
}

/// Reads the PTX that nvcc has written, and keeps it in the cache.
fn finish(
    overlay: &Overlay,
    entry: Option<cache::Entry>,
    started: SystemTime,
) -> Result<String, Error> {
    let ptx = overlay
        .restore_paths_in_ptx(&without_variable_locations(&read_output(overlay, "unit.ptx")?));
    // A file saved while nvcc ran may not be the one that it read.
    let is_older = |path: &PathBuf| {
        let modified = path.metadata().and_then(|meta| meta.modified());
        modified.map_or(true, |time| time <= started)
    };
    if let Some((entry, inputs)) = entry.zip(files_read(overlay))
        && inputs.iter().all(is_older)
    {
        entry.store(overlay, inputs, &ptx);
    }
    Ok(ptx)
}

/// Whether nvcc's `output` has an error in the body of `instance`. For a kernel it gives no place,
/// but `instantiation of "void k(T *) [with T=float]"`.
fn is_blamed(output: &str, instance: &str, by_arguments: bool) -> bool {
    let Some((name, arguments)) = instance.split_once('<') else { return false };
    let name = name.rsplit("::").next().unwrap_or(name);
    let arguments = arguments.strip_suffix('>').unwrap_or(arguments);
    let mut blamed = output
        .lines()
        .filter_map(|line| line.split_once("instantiation of ")?.1.split_once(" [with "));
    blamed.any(|(function, bindings)| {
        let mut bound = bindings.split('=').skip(1).zip(arguments.split(','));
        function.split([' ', ':', '(', '<']).any(|word| word == name)
            && (!by_arguments || bound.all(|(value, argument)| value.starts_with(argument.trim())))
    })
}

/// Of the DWARF, a run needs only the types. The locations of variables are much of its size.
fn without_variable_locations(ptx: &str) -> String {
    let mut kept = String::new();
    let mut in_section = false;
    for line in ptx.lines() {
        in_section |= line.split_whitespace().eq([".section", ".debug_loc"]);
        if !in_section {
            kept += line;
            kept.push('\n');
        }
        in_section &= !line.trim_end().ends_with('}');
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn compiles_unsaved_headers_and_instantiates_templates() {
        let folder = tempfile::Builder::new().prefix("a $b ").tempdir().unwrap();
        let (file, header) = (folder.path().join("k $x.cu"), folder.path().join("k.h"));
        let source = "#include \"k.h\"\n#include <cuda_profiler_api.h>\n\
            template <class T> static __global__ void k(T *p) { *p = ADD(VALUE, 1); p[1] %= 2; }\n";
        std::fs::write(&file, source).unwrap();
        std::fs::write(&header, "#define VALUE 1110\n").unwrap();
        let flags = Flags { defines: vec!["ADD(a,b)=(a+b)".into()], ..Flags::default() };
        let instances = ["missing", "k<int>", "k<float>"].map(String::from);
        let ptx = |unsaved: &[(PathBuf, String)]| {
            let nvcc = Nvcc::find(None).unwrap();
            nvcc.ptx(&file, &flags, &instances, unsaved, &AtomicBool::new(false))
        };

        let saved = ptx(&[]).unwrap();
        assert!(saved.contains("ldls_instance_1 = _Z1kIiEvPT_") && saved.contains(" 1111;"));
        assert!(saved.contains(file.to_str().unwrap()));
        assert_eq!(ptx(&[]).unwrap(), saved);

        let edited = ptx(&[(header.clone(), "#define VALUE 2221\n".into())]).unwrap();
        assert!(edited.contains(" 2222;") && edited.contains(file.to_str().unwrap()));

        let error = ptx(&[(header, "#error no\n".into())]).unwrap_err().to_string();
        assert!(error.contains("a $b ") && error.contains("k.h:1"), "{error}");
    }

    #[test]
    fn device_lambdas_are_allowed_only_where_they_are_used() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("a.cu");
        let clash = "#include <iostream>\nusing namespace std;\nint array;\nint f() { return array; }\n__global__ void k() {}";
        let lambda = "template <class F> __global__ void k(F f) { f(); }\nvoid f() { k<<<1, 1>>>([] __device__ {}); }";
        for source in [clash, lambda] {
            std::fs::write(&file, source).unwrap();
            let flags = Flags { extra: vec!["-std=c++11".into()], ..Flags::default() };
            let ptx =
                Nvcc::find(None).unwrap().ptx(&file, &flags, &[], &[], &AtomicBool::new(false));
            assert!(ptx.unwrap().contains(".entry _Z1k"));
        }
    }

    #[test]
    fn a_library_that_is_not_installed_matters_only_if_it_is_used() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("a.cu");
        let ptx = |rest: &str| {
            std::fs::write(&file, format!("#include <cublas_unheard_of.h>\n{rest}")).unwrap();
            Nvcc::find(None).unwrap().ptx(
                &file,
                &Flags::default(),
                &[],
                &[],
                &AtomicBool::new(false),
            )
        };
        let error = ptx("Handle handle;").unwrap_err().to_string();
        assert!(error.contains("lacks cublas_unheard_of.h"), "{error}");
        assert!(ptx("__global__ void k() {}").unwrap().contains(".entry _Z1k"));
    }

    #[test]
    fn nvcc_is_found_in_the_environment_that_ldls_is_in() {
        for site in ["lib/python3.12/site-packages", "."] {
            let prefix = tempfile::tempdir().unwrap();
            let (ldls, nvcc) =
                (prefix.path().join("bin/ldls"), prefix.path().join(site).join(IN_WHEEL));
            assert_eq!(installed_with(&ldls), None);
            std::fs::create_dir_all(nvcc.parent().unwrap()).unwrap();
            std::os::unix::fs::symlink("/bin/sh", &nvcc).unwrap();
            assert_eq!(installed_with(&ldls), Some(nvcc));
        }
    }

    #[test]
    fn a_wrong_setting_says_how_to_get_nvcc() {
        let error = Nvcc::find(Some(Path::new("/no/such/nvcc"))).unwrap_err();
        assert!(error.to_string().contains("pip install"));
    }
}
