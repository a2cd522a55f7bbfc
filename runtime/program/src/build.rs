//! Builds the sources as one shared object, whose CUDA calls and access hooks are left undefined.

use std::path::{Path, PathBuf};
use std::process::Command;

use ldls_toolchain::{Error, Nvcc, Overlay, compile, compile_leniently, find_on_path};

use crate::clang_ir::compile_through_ir;
use crate::link::Link;
use crate::{Compilers, Request, Source};

const INSTALL_LIBOMP: &str = "install LLVM's OpenMP runtime (`apt-get install libomp-dev`)";

/// Has `std::string` compiled with the program, as it is from C++20 on, so that its accesses are seen.
/// It stands before libstdc++'s header of that name, so that the program's macros still come first.
const OWN_STRINGS: &str = "#include_next <bits/c++config.h>
#undef _GLIBCXX_EXTERN_TEMPLATE
#define _GLIBCXX_EXTERN_TEMPLATE -1
";

impl Source {
    fn is_c(&self) -> bool {
        !self.is_cuda && self.path.extension().is_some_and(|extension| extension == "c")
    }
}

/// The C or C++ compiler: from the configuration, `CC` or `CXX`, then the usual names.
pub fn find_compiler(compilers: &Compilers, is_c: bool) -> Result<PathBuf, Error> {
    let (configured, variable, usual) = match is_c {
        true => (&compilers.cc, "CC", ["cc", "gcc", "clang"]),
        false => (&compilers.cxx, "CXX", ["c++", "g++", "clang++"]),
    };
    let named = configured
        .clone()
        .or(std::env::var_os(variable).filter(|it| !it.is_empty()).map(PathBuf::from));
    let found = match &named {
        Some(path) if path.iter().count() > 1 => Some(path.clone()).filter(|path| path.is_file()),
        Some(name) => find_on_path(&name.to_string_lossy()),
        None => usual.into_iter().find_map(find_on_path),
    };
    found.ok_or(Error::NotFound {
        tool: named.map_or(usual[0].into(), |path| path.display().to_string()),
        remedy: format!(
            "install gcc or clang (`apt-get install build-essential`), or set {variable}"
        ),
    })
}

/// LLVM's OpenMP runtime. It also implements gcc's interface, and gcc's own has no OMPT.
pub fn find_libomp() -> Result<PathBuf, Error> {
    let listed = ["LIBRARY_PATH", "LD_LIBRARY_PATH"].into_iter().filter_map(std::env::var_os);
    let mut folders: Vec<PathBuf> =
        listed.flat_map(|list| std::env::split_paths(&list).collect::<Vec<_>>()).collect();
    folders.push(format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH).into());
    folders.extend(["/usr/lib64", "/usr/lib", "/usr/local/lib"].map(PathBuf::from));
    let system = std::fs::read_dir("/usr/lib").into_iter().flatten().flatten();
    let mut llvms: Vec<_> = system
        .filter(|it| it.file_name().to_string_lossy().starts_with("llvm"))
        .map(|it| it.path().join("lib"))
        .collect();
    llvms.sort();
    folders.extend(llvms.into_iter().rev());
    let folders = folders.iter().filter(|folder| folder.is_absolute());
    let mut files =
        folders.flat_map(|folder| ["libomp.so.5", "libomp.so"].map(|name| folder.join(name)));
    files
        .find(|file| file.is_file())
        .ok_or(Error::NotFound { tool: "libomp".into(), remedy: INSTALL_LIBOMP.into() })
}

/// Of an OpenMP program's host code.
#[derive(Clone, Copy)]
pub(crate) enum Optimization {
    None,
    Full,
}

/// One file to compile to an object beside it.
struct Compilation<'a> {
    name: &'a Path,
    command: Command,
    unit: PathBuf,
    /// Instrumented by clang.
    is_through_ir: bool,
}

impl<'a> Compilation<'a> {
    fn new(name: &'a (impl AsRef<Path> + ?Sized), command: Command, unit: PathBuf) -> Self {
        Self { name: name.as_ref(), command, unit, is_through_ir: false }
    }
}

struct Builder<'a> {
    request: &'a Request<'a>,
    overlay: &'a mut Overlay,
    nvcc: Option<Nvcc>,
    optimization: Optimization,
}

/// Compiles the sources, and gives the link that is left to do.
pub(crate) fn build(
    request: &Request,
    overlay: &mut Overlay,
    optimization: Optimization,
) -> Result<Link, Error> {
    let needs_nvcc = request.sources.iter().any(|source| source.is_cuda);
    let nvcc = needs_nvcc.then(|| Nvcc::find(request.compilers.nvcc.as_deref())).transpose()?;
    let mut builder = Builder { request, overlay, nvcc, optimization };
    builder.build().map_err(|error| builder.overlay.restore_error(error))
}

impl Builder<'_> {
    fn build(&mut self) -> Result<Link, Error> {
        let request = self.request;
        let libomp = request.openmp.as_ref().map(|_| find_libomp()).transpose()?;
        let linker = find_compiler(&request.compilers, request.sources.iter().all(Source::is_c))?;
        let mut link = Command::new(&linker);
        link.args(["-shared", "-pthread", "-Wl,-Bsymbolic,-z,lazy"]);
        let mut commands = Vec::new();
        // Only clang can compile the hooks that such calls go to.
        let has_cheap_calls = cfg!(target_arch = "x86_64")
            && matches!(self.optimization, Optimization::Full)
            && self.is_clang(&linker)?;
        for (index, source) in request.sources.iter().enumerate() {
            let extension = if source.is_cuda {
                "cu"
            } else if source.is_c() {
                "c"
            } else {
                "cpp"
            };
            let unit = self.overlay.unit(&source.path, &source.flags)?;
            let unit = self.overlay.write(&format!("unit{index}.{extension}"), &unit)?;
            let mut command = self.compiler(source)?;
            if libomp.is_some() && extension == "cpp" {
                self.overlay.write("strings/bits/c++config.h", OWN_STRINGS)?;
                command.arg("-isystem").arg(self.overlay.scratch().join("strings"));
            }
            let is_through_ir = libomp.is_some()
                && self.nvcc.is_none()
                && self.is_clang(command.get_program().as_ref())?;
            commands.push(Compilation { name: &source.path, command, unit, is_through_ir });
        }
        if libomp.is_some() || self.nvcc.is_some() {
            let mut command = Command::new(&linker);
            command.args([
                "-x",
                "c",
                "-O2",
                "-fPIC",
                "-fno-plt",
                "-fno-builtin",
                "-fomit-frame-pointer",
                "-fcf-protection=none",
                "-w",
            ]);
            let (mut parts, mut wrapped) =
                (vec![ldls_omp::HOOKS_SOURCE], ldls_omp::WRAPPED.to_vec());
            if self.nvcc.is_some() {
                parts.insert(0, ldls_cudart::HOST_SOURCE);
                wrapped.extend(ldls_cudart::WRAPPED);
            }
            if let Some(libomp) = &libomp {
                parts.push(ldls_omp::CONSTRUCTS_SOURCE);
                link.args(["-Xlinker", "-rpath", "-Xlinker"]).args(libomp.parent());
            } else {
                command.arg("-DWITHOUT_OPENMP");
            }
            let source = self.overlay.write("hooks.c", &parts.concat())?;
            commands.push(Compilation::new("the hooks", command, source));
            link.args(wrapped.iter().map(|name| format!("-Wl,--wrap={name}")));
        }
        if let Some(nvcc) = &self.nvcc {
            let mut command = Command::new(nvcc.path());
            command.args(["-w", "-Xcompiler", "-fPIC"]);
            let source = ldls_cudart::api_source(nvcc.runtime_library().as_deref());
            let source = self.overlay.write("cudart.cpp", &source)?;
            commands.push(Compilation::new("the CUDA runtime", command, source));
        }
        let objects =
            commands.iter().map(|it| (it.unit.with_extension("o"), it.name.into())).collect();
        self.compile_all(commands, has_cheap_calls)?;
        let flags = request.sources.iter().flat_map(|source| &source.flags.extra);
        link.args(libomp)
            .args(flags.filter(|flag| is_for_linker(flag)))
            .args(&request.link)
            .arg("-lm");
        (request.progress)("linking");
        Ok(Link { arguments: link.get_args().map(Into::into).collect(), linker, objects })
    }

    fn compile_all(&self, commands: Vec<Compilation>, has_cheap_calls: bool) -> Result<(), Error> {
        let (Request { progress, cancel, .. }, scratch) = (self.request, self.overlay.scratch());
        let workers = ldls_device::cores().min(commands.len());
        let queue = std::sync::Mutex::new(commands.into_iter());
        let work = || {
            while let Some(Compilation { name, mut command, unit, is_through_ir }) =
                queue.lock().ok().and_then(|mut queue| queue.next())
            {
                progress(&format!("compiling {}", name.display()));
                if is_through_ir {
                    compile_through_ir(command, &unit, has_cheap_calls, scratch, cancel)?;
                    continue;
                }
                command.arg("-c").arg(&unit).arg("-o").arg(unit.with_extension("o"));
                compile_leniently(&mut command, scratch, cancel)?;
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..workers).map(|_| scope.spawn(work)).collect();
            workers.into_iter().try_for_each(|it| {
                it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    fn compiler(&mut self, source: &Source) -> Result<Command, Error> {
        let mut flags = source.flags.clone();
        flags.extra.retain(|flag| !is_for_linker(flag));
        let host = find_compiler(&self.request.compilers, source.is_c())?;
        // A CUDA program's other sources need the toolkit's headers too.
        let Some(nvcc) = &self.nvcc else {
            let mut command = Command::new(&host);
            command.args(self.host_flags(source, self.is_clang(&host)?));
            command.args(self.overlay.arguments(&flags)?);
            return Ok(command);
        };

        let mut command = nvcc.command(self.overlay, &flags)?;
        command.arg("--no-compress");
        for flag in self.host_flags(source, false) {
            command.args(["-Xcompiler", flag]);
        }
        Ok(command)
    }

    fn is_clang(&self, compiler: &Path) -> Result<bool, Error> {
        let version = compile(
            Command::new(compiler).arg("--version"),
            self.overlay.scratch(),
            self.request.cancel,
        )?;
        Ok(version.contains("clang"))
    }

    fn host_flags(&self, source: &Source, is_clang: bool) -> Vec<&'static str> {
        let mut flags = vec!["-fPIC", "-w", "-fno-semantic-interposition"];
        if self.request.openmp.is_none() {
            // The host's accesses can race with the device's.
            flags.extend(["-O1", "-g1", "-fsanitize=thread", "-U_FORTIFY_SOURCE"]);
            flags.push("--param=tsan-instrument-func-entry-exit=0");
            // gcc would expand them in place, with no hook.
            flags.extend(["-fno-builtin-memcpy", "-fno-builtin-memset", "-fno-builtin-memcmp"]);
            return flags;
        }
        flags.push(match self.optimization {
            Optimization::None => "-O0",
            Optimization::Full => "-O2",
        });
        flags.extend(["-g", "-fopenmp", "-fsanitize=thread", "-U_FORTIFY_SOURCE"]);
        // A region is known by the address that its call returns to.
        flags.push("-fno-optimize-sibling-calls");
        if !source.is_c() {
            // An access in a library's template is traced to the user's call by frame pointers.
            flags.push("-fno-omit-frame-pointer");
        }
        // Two accesses that are merged into one instruction lose their lines.
        if is_clang {
            let options = [
                "-tsan-instrument-func-entry-exit=0",
                "-tsan-instrument-read-before-write",
                "-enable-tail-merge=false",
                "-simplifycfg-sink-common=false",
                "-simplifycfg-hoist-common=false",
            ];
            flags.extend(options.into_iter().flat_map(|option| ["-mllvm", option]));
            // Each copy of an access is a site with bitmaps of its own.
            flags.push("-fno-unroll-loops");
            // Wider instruction sets have masked and gathered accesses, which get no hooks.
            if source.flags.extra.iter().any(|flag| flag.starts_with("-m")) {
                flags.push("-fno-vectorize");
            }
        } else {
            flags.push("--param=tsan-instrument-func-entry-exit=0");
            // In DWARF 5, a unit with a `target` gets the wrong folder for its source.
            flags.push("-gdwarf-4");
            // Otherwise the atomic update of a float ends in an instruction with no hook.
            flags.push("-fno-inline-atomics");
            flags.extend(["-fno-ipa-icf", "-fno-crossjumping", "-fno-tree-tail-merge"]);
        }
        flags
    }
}

fn is_for_linker(flag: &str) -> bool {
    let is_library = flag.starts_with("-l") && flag != "-lineinfo";
    is_library
        || flag.starts_with("-L")
        || flag.starts_with("-Wl,")
        || flag.ends_with(".a")
        || flag.ends_with(".so")
}
