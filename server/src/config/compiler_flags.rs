//! Picks from a command of nvcc, hipcc, clang or gcc the flags that change what the source means.
//!
//! Only known flags are kept, so none that loads a plug-in or names a program reaches a compiler.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use ldls_analysis::{AmdGpu, Compiler, Language};

use super::predefined::{self, Target};
use crate::source;

/// Ends a cycle of response files.
const MAX_RESPONSE_FILES: usize = 64;
const NVCC_SWITCHES: [&str; 6] = [
    "--expt-relaxed-constexpr",
    "-expt-relaxed-constexpr",
    "--expt-extended-lambda",
    "-expt-extended-lambda",
    "--extended-lambda",
    "-extended-lambda",
];

#[derive(Debug, Default)]
pub struct CompilerFlags {
    /// In the order in which they are searched.
    pub include_dirs: Vec<PathBuf>,
    system_dirs: Vec<PathBuf>,
    last_dirs: Vec<PathBuf>,
    pub compiler: Compiler,
    pub defines: Vec<String>,
    pub forced_includes: Vec<PathBuf>,
    pub language: Option<Language>,
    /// The values that `__CUDA_ARCH__` takes, and AMD GPUs.
    pub architectures: Vec<u32>,
    /// Flags that matter to a run alone.
    pub compiler_only: Vec<String>,
    /// Its `-l` and `-L`, if it links too.
    pub link: Vec<String>,
    pub failures: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flag {
    Include,
    QuoteInclude,
    SystemInclude,
    LastInclude,
    MacroFile,
    /// `-Wp,` with a list of the preprocessor's own flags.
    Preprocessor,
    Define,
    Undefine,
    ForcedInclude,
    Language,
    Standard,
    Architecture,
    ResponseFile,
    HostOptions,
    Library,
    LibraryFolder,
    /// Its value is of no use, and may look like a flag.
    Skipped,
}

/// The first spelling that fits is taken.
const SPELLINGS: [(&str, Flag); 40] = [
    ("-arch", Flag::Architecture),
    ("--gpu-architecture", Flag::Architecture),
    ("-gencode", Flag::Architecture),
    ("--generate-code", Flag::Architecture),
    ("--cuda-gpu-arch", Flag::Architecture),
    ("--offload-arch", Flag::Architecture),
    ("--amdgpu-target", Flag::Architecture),
    ("-I", Flag::Include),
    ("--include-path", Flag::Include),
    ("--include-directory", Flag::Include),
    ("--include-directory-after", Flag::LastInclude),
    ("-iquote", Flag::QuoteInclude),
    ("-isystem", Flag::SystemInclude),
    ("--system-include", Flag::SystemInclude),
    ("-idirafter", Flag::LastInclude),
    ("-imacros", Flag::MacroFile),
    ("--imacros", Flag::MacroFile),
    ("-Wp,", Flag::Preprocessor),
    ("--include", Flag::ForcedInclude),
    ("-Xassembler", Flag::Skipped),
    ("-D", Flag::Define),
    ("--define-macro", Flag::Define),
    ("-U", Flag::Undefine),
    ("--undefine-macro", Flag::Undefine),
    ("-include-pch", Flag::Skipped),
    ("-include", Flag::ForcedInclude),
    ("--pre-include", Flag::ForcedInclude),
    ("-x", Flag::Language),
    ("--x", Flag::Language),
    ("-std", Flag::Standard),
    ("--std", Flag::Standard),
    ("@", Flag::ResponseFile),
    ("--options-file", Flag::ResponseFile),
    ("-optf", Flag::ResponseFile),
    ("-Xcompiler", Flag::HostOptions),
    ("--compiler-options", Flag::HostOptions),
    ("-Xptxas", Flag::Skipped),
    ("-Xlinker", Flag::Skipped),
    ("-l", Flag::Library),
    ("-L", Flag::LibraryFolder),
];

impl CompilerFlags {
    pub fn parse(words: Vec<String>, directory: &Path) -> Self {
        // A launcher such as ccache may come first.
        let is_named = |part| {
            let programs = words.iter().take(2).filter(|word| !word.starts_with('-'));
            programs
                .filter_map(|word| Path::new(word).file_stem()?.to_str())
                .any(|it| it.split(['-', '+']).any(|it| it == part))
        };
        let (is_nvcc, mut flags, mut target) =
            (is_named("nvcc"), Self::default(), Target::default());
        if words.first().is_some_and(|word| !word.starts_with('-')) {
            flags.compiler.predefined = predefined::of_compiler(is_named("clang"));
        }
        if is_named("hipcc") && !words.iter().any(|it| it.ends_with(".c")) {
            flags.add(Flag::Language, "hip".into(), directory);
        }
        let is_wide = words
            .iter()
            .rfind(|it| it.ends_with("wavefrontsize64"))
            .is_some_and(|it| it == "-mwavefrontsize64");
        // What these hand on are flags like the rest: `-Xclang -include -Xclang pch.h`.
        let mut words: VecDeque<_> =
            words.into_iter().filter(|it| it != "-Xclang" && it != "-Xpreprocessor").collect();
        // How many of the next words are the host compiler's, whose commas nvcc has dealt with.
        let (mut response_files, mut host_words) = (0, 0_usize);
        while let Some(word) = words.pop_front() {
            let has_lists = is_nvcc && host_words == 0;
            host_words = host_words.saturating_sub(1);
            flags
                .compiler
                .predefined
                .extend(predefined::of_switch(&word).iter().map(|&it| it.into()));
            if NVCC_SWITCHES.contains(&word.as_str()) || target.take(&word) {
                flags.compiler_only.push(word);
                continue;
            }
            let waiting = words.len();
            let Some((flag, value)) = split_flag(&word, &mut words) else { continue };
            host_words = host_words.saturating_sub(waiting - words.len());
            let values = if has_lists && flag != Flag::Architecture {
                split_list(&value)
            } else {
                vec![value]
            };
            let mut more = Vec::new();
            for value in values {
                match flag {
                    Flag::ResponseFile if response_files < MAX_RESPONSE_FILES => {
                        response_files += 1;
                        more.extend(flags.read_response_file(&directory.join(value)));
                    }
                    Flag::HostOptions => more.extend(shlex::split(&value).unwrap_or_default()),
                    Flag::Preprocessor => more.extend(value.split(',').map(String::from)),
                    _ => flags.add(flag, value, directory),
                }
            }
            host_words += if flag == Flag::ResponseFile && has_lists { 0 } else { more.len() };
            more.into_iter().rev().for_each(|word| words.push_front(word));
        }
        flags.compiler.predefined.extend(target.macros());
        for value in flags.architectures.iter_mut().filter(|_| is_wide) {
            *value =
                AmdGpu::of_architecture(*value).map_or(*value, |it| it.widened().architecture());
        }
        // A folder that is also given as a system's is searched in that place.
        let later =
            [std::mem::take(&mut flags.system_dirs), std::mem::take(&mut flags.last_dirs)].concat();
        flags.include_dirs.retain(|folder| !later.contains(folder));
        flags.include_dirs.extend(later);
        flags
    }

    fn add(&mut self, flag: Flag, value: String, directory: &Path) {
        let path = || source::absolute(&directory.join(&value));
        match flag {
            Flag::Include | Flag::SystemInclude | Flag::LastInclude
                if is_system_folder(&path(), flag) =>
            {
                self.compiler_only.extend(["-isystem".into(), path().display().to_string()]);
            }
            Flag::Include => self.include_dirs.push(path()),
            Flag::QuoteInclude => self.compiler.quote_dirs.push(path()),
            Flag::SystemInclude => self.system_dirs.push(path()),
            Flag::LastInclude => self.last_dirs.push(path()),
            Flag::MacroFile if path().is_file() => self.compiler.macro_files.push(path()),
            Flag::MacroFile => self.compiler.macro_files.push(value.into()),
            // ldls brings its own CUDA and OpenMP runtimes, and nvcc's `-lineinfo` names no library.
            Flag::Library
                if [
                    "cuda",
                    "cudart",
                    "cudart_static",
                    "cudadevrt",
                    "gomp",
                    "omp",
                    "ineinfo",
                    "to",
                ]
                .contains(&&*value) => {}
            Flag::Library => self.link.push(format!("-l{value}")),
            Flag::LibraryFolder => self.link.extend(link_flags([format!("-L{value}")], directory)),
            Flag::Define => self.defines.push(value),
            Flag::Undefine => {
                self.defines.retain(|define| define.split(['=', '(']).next() != Some(&value));
                self.compiler.undefined.push(value);
            }
            // One that is not in the command's folder is searched for as a header is.
            Flag::ForcedInclude if path().is_file() => self.forced_includes.push(path()),
            Flag::ForcedInclude => self.forced_includes.push(value.into()),
            Flag::Language => {
                self.compiler.predefined.extend((value == "hip").then(|| "__HIPCC__".into()));
                self.language = match value.as_str() {
                    "cu" | "cuda" | "hip" => Some(Language::Cuda),
                    "c" => Some(Language::C),
                    "c++" => Some(Language::Cpp),
                    _ => self.language,
                };
            }
            // Of `arch=compute_80,code=sm_86`, the first is what the source is compiled for.
            Flag::Architecture => {
                let name = value.split_once("arch=").map_or(&*value, |(_, name)| name);
                for value in name.split(',').filter_map(|it| parse_architecture(it).ok()) {
                    self.architectures
                        .extend(Some(value).filter(|it| !self.architectures.contains(it)));
                }
            }
            Flag::Standard if value.chars().all(|c| c.is_ascii_alphanumeric() || c == '+') => {
                self.compiler.predefined.extend(predefined::of_standard(&value));
                self.compiler_only.push(format!("-std={value}"));
            }
            _ => {}
        }
    }

    fn read_response_file(&mut self, path: &Path) -> Vec<String> {
        if !path.exists() {
            // CMake's map of a source's modules has no flag that counts here.
            let warning = format!(
                "{} is yet to be written by the build, so its flags are not used",
                source::shown(path).display()
            );
            self.warnings
                .extend(path.extension().is_none_or(|it| it != "modmap").then_some(warning));
            return Vec::new();
        }
        let words = source::read_text(path).and_then(|text| {
            shlex::split(&text.replace('\r', "\n"))
                .ok_or_else(|| anyhow::anyhow!("{} has an unclosed quote", path.display()))
        });
        words.unwrap_or_else(|error| {
            self.failures.push(format!("compile_commands.json names a file of flags: {error}"));
            Vec::new()
        })
    }
}

/// `sm_90a`, `compute_80`, `gfx90a`, or just a wavefront's width.
pub fn parse_architecture(name: &str) -> Result<u32, String> {
    let number = name.strip_prefix("compute_").or(name.strip_prefix("sm_"));
    let digits = number.and_then(|it| it.split(|c: char| !c.is_ascii_digit()).next());
    let nvidias = digits.and_then(|it| it.parse::<u16>().ok()).map(|it| 10 * u32::from(it));
    let gpu = match name {
        "wave32" => Some(AmdGpu::NARROW),
        "wave64" => Some(AmdGpu::WIDE),
        _ => AmdGpu::parse(name),
    };
    nvidias.or(gpu.map(AmdGpu::architecture)).ok_or_else(|| {
        format!("`{name}` is no GPU; give one such as gfx90a, wave32, wave64 or sm_90")
    })
}

/// With paths that start from `folder`. The program finds a shared library where the linker did.
pub fn link_flags(flags: impl IntoIterator<Item = String>, folder: &Path) -> Vec<String> {
    let resolved = |path: &str| source::absolute(&folder.join(path)).display().to_string();
    let run_path =
        |path: &str| ["-Xlinker".into(), "-rpath".into(), "-Xlinker".into(), resolved(path)];
    let (mut flags, mut all) = (flags.into_iter(), Vec::new());
    while let Some(flag) = flags.next() {
        if let Some(attached) = flag.strip_prefix("-L") {
            let path = if attached.is_empty() {
                flags.next().unwrap_or_default()
            } else {
                attached.into()
            };
            all.push(format!("-L{}", resolved(&path)));
            all.extend(run_path(&path));
        } else if !flag.starts_with('-') && (flag.contains('/') || folder.join(&flag).is_file()) {
            all.push(resolved(&flag));
            all.extend(
                flag.contains(".so").then(|| run_path(&format!("{flag}/.."))).into_iter().flatten(),
            );
        } else {
            all.push(flag);
        }
    }
    all
}

/// The flag and its value, which is attached, follows `=`, or is the next word.
fn split_flag(word: &str, rest: &mut VecDeque<String>) -> Option<(Flag, String)> {
    let (flag, attached) = SPELLINGS.iter().find_map(|&(spelling, flag)| {
        let attached = word.strip_prefix(spelling)?;
        let needs_equals = spelling.starts_with("--") || flag == Flag::Standard;
        (!needs_equals || attached.is_empty() || attached.starts_with('='))
            .then_some((flag, attached))
    })?;
    let value = match attached {
        "" => rest.pop_front()?,
        _ => attached.strip_prefix('=').unwrap_or(attached).into(),
    };
    Some((flag, value))
}

/// nvcc takes lists with commas. One that is escaped, or in double quotes, is a comma itself.
fn split_list(value: &str) -> Vec<String> {
    let (mut is_quoted, mut previous) = (false, ' ');
    let separates = |character: char| {
        let is_escaped = std::mem::replace(&mut previous, character) == '\\';
        is_quoted ^= character == '"' && !is_escaped;
        character == ',' && !is_quoted && !is_escaped
    };
    value.split(separates).map(|item| item.replace("\\,", ",")).collect()
}

/// The static check knows these headers from its own table, and must not read them.
fn is_system_folder(folder: &Path, flag: Flag) -> bool {
    let is_installed = folder.starts_with("/usr") && !folder.starts_with("/usr/src");
    let holds = |name: &str| folder.join(name).is_file();
    // A project may keep an `omp.h`, CUB, or a stand-in for CUDA's runtime among its own headers.
    flag != Flag::Include && (is_installed || holds("omp.h"))
        || holds("cuda_runtime.h") && holds("driver_types.h")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(command: &str, directory: &Path) -> CompilerFlags {
        CompilerFlags::parse(shlex::split(command).unwrap(), directory)
    }

    #[test]
    fn gcc_and_clang_forms() {
        let flags = parse(
            "clang++ -I inc -I../x -isystem /usr/include/z -isystem/p/third -DA=1,2 -D B -UB \
             -x cuda -std=c++17 -stdlib=libc++ -include pre.h -c a.cpp",
            Path::new("/p/build"),
        );
        assert_eq!(flags.include_dirs, ["/p/build/inc", "/p/x", "/p/third"].map(PathBuf::from));
        assert_eq!(flags.defines, ["A=1,2"]);
        assert_eq!(flags.forced_includes, [Path::new("pre.h")]);
        assert_eq!(flags.language, Some(Language::Cuda));
        assert_eq!(flags.compiler_only, ["-isystem", "/usr/include/z", "-std=c++17"]);
    }

    #[test]
    fn nvcc_forms_and_response_files() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.rsp"), "-I\"/with space\"\r\n").unwrap();
        std::fs::write(folder.path().join("loop.rsp"), "@loop.rsp").unwrap();
        let flags = parse(
            "/cuda/bin/nvcc -I/a,/b --include-path=/c --options-file a.rsp @loop.rsp \
             --define-macro 'N=4,F(x\\,y)=x' -Xcompiler -DHOST,-fPIC --extended-lambda -x cu",
            folder.path(),
        );
        assert_eq!(flags.include_dirs, ["/a", "/b", "/c", "/with space"].map(PathBuf::from));
        assert_eq!(flags.defines, ["N=4", "F(x,y)=x", "HOST"]);
        assert_eq!(flags.compiler_only, ["--extended-lambda"]);
        assert!(parse("cc @gone.rsp", folder.path()).warnings[0].contains("gone.rsp"));
    }

    #[test]
    fn architectures_in_every_form() {
        let command = "nvcc -arch sm_90a -gencode code=sm_86,arch=compute_80 -arch=native \
        '--generate-code=arch=compute_75,code=[compute_75,sm_75]' --cuda-gpu-arch=sm_90";
        assert_eq!(parse(command, Path::new("/p")).architectures, [900, 800, 750]);
    }

    #[test]
    fn a_precompiled_header_is_read_as_source() {
        let command = "clang -Xclang -include-pch -Xclang a.pch -Xclang -include -Xclang a.h";
        assert_eq!(parse(command, Path::new("/p")).forced_includes, [Path::new("a.h")]);
    }

    #[test]
    fn flags_that_run_programs_are_dropped() {
        let command = "nvcc -ccbin /tmp/x -Xcompiler -fplugin=x.so -Xclang -load -B/tmp -wrapper x";
        assert!(parse(command, Path::new("/p")).compiler_only.is_empty());
    }
}
