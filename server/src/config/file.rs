//! ldls.toml.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use ldls_analysis::{Overrides, SourceFile, Stated, check_argument, names_array_file};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::{ConfigError, Toolchain, folder_of, launch, lenient, link_flags, parse_architecture};
use crate::cli::parse_run_args;
use crate::selection::{Selection, parse_rule, parse_severity};
use crate::source;

const VERSION: u32 = 1;

/// What gives exit status 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum FailOn {
    /// Races that were proved or seen
    Error,
    /// Possible races too
    #[default]
    Warning,
    /// Code that could not be analysed too
    Unknown,
}

/// A checked ldls.toml, with absolute paths.
#[derive(Debug, Default)]
pub struct Config {
    pub folder: PathBuf,
    /// What is wrong with the keys that were left out.
    pub errors: Vec<ConfigError>,
    pub include_dirs: Vec<PathBuf>,
    pub defines: Vec<String>,
    pub architectures: Vec<u32>,
    pub compile_commands: Option<PathBuf>,
    pub overrides: Overrides,
    pub stated: Stated,
    pub fail_on: FailOn,
    pub selection: Selection,
    pub baseline: Option<PathBuf>,
    pub toolchain: Toolchain,
    /// The `[run]` table, as command-line flags.
    pub run_flags: Vec<String>,
    /// What `--run-main` builds, and passes to `main`.
    pub program: Program,
    exclude: Option<Gitignore>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Program {
    pub sources: Vec<PathBuf>,
    pub args: Vec<String>,
    libraries: Vec<String>,
    link_flags: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Assume {
    distinct: Vec<String>,
    pure: Vec<String>,
}

#[derive(Default, Deserialize)]
struct Versioned {
    version: Option<Spanned<u32>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Written {
    #[serde(rename = "version")]
    _version: u32,
    include_dirs: Vec<PathBuf>,
    defines: Vec<Spanned<String>>,
    offload_arch: Vec<Spanned<String>>,
    compile_commands: Option<PathBuf>,
    exclude: Vec<Spanned<String>>,
    fail_on: FailOn,
    select: Vec<Spanned<String>>,
    ignore: Vec<Spanned<String>>,
    min_severity: Option<Spanned<String>>,
    baseline: Option<PathBuf>,
    warp_lockstep: bool,
    block_dim: Option<Spanned<Vec<u32>>>,
    grid_dim: Option<Spanned<Vec<u32>>>,
    args: BTreeMap<String, Spanned<Value>>,
    nvcc: Option<PathBuf>,
    cc: Option<PathBuf>,
    cxx: Option<PathBuf>,
    compiler_flags: Vec<String>,
    run: BTreeMap<String, Spanned<Value>>,
    assume: Assume,
    program: Program,
}

impl Config {
    pub(super) fn parse(file: &SourceFile) -> Result<Self, ConfigError> {
        // A later version may have other keys, and its number is the better message.
        if let Some(version) = lenient::deserialize::<Versioned>(file).0.version
            && *version.get_ref() != VERSION
        {
            let cause = format!("this ldls reads version {VERSION}, not {}", version.get_ref());
            return Err(ConfigError::at(file, version.span().start, cause));
        }
        let (written, errors) = lenient::deserialize::<Written>(file);
        let mut values = Values { file, errors };
        let folder = folder_of(file.path());
        let resolve = |path: PathBuf| source::absolute(&folder.join(path));
        let tool = |path: PathBuf| source::program_from(&folder, path);
        let mut overrides = Overrides {
            block_dim: values.all(&written.block_dim, |sizes| launch::dimensions(sizes)).pop(),
            grid_dim: values.all(&written.grid_dim, |sizes| launch::dimensions(sizes)).pop(),
            warp_lockstep: written.warp_lockstep,
            ..Overrides::default()
        };
        for (name, value) in &written.args {
            overrides.args.extend(values.all([value], |value| {
                let text = scalar(value)?;
                check_argument(&text)?;
                Ok((
                    name.into(),
                    if names_array_file(&text) {
                        resolve(text.into()).display().to_string()
                    } else {
                        text
                    },
                ))
            }));
        }
        let run = written
            .run
            .iter()
            .flat_map(|(key, value)| values.all([value], |value| run_flag(key, value)));
        let run_flags = run.flatten().collect();
        let mut stated = Stated::default();
        stated.distinct.extend(written.assume.distinct.into_iter().map(Into::into));
        stated.pure.extend(written.assume.pure.into_iter().map(Into::into));
        let mut program = written.program;
        program.sources = program.sources.into_iter().map(resolve).collect();
        let library = |it: &String| {
            if it.contains('/') || it.ends_with(".a") || it.ends_with(".so") {
                it.clone()
            } else {
                format!("-l{it}")
            }
        };
        let link = link_flags(
            program.link_flags.iter().cloned().chain(program.libraries.iter().map(library)),
            &folder,
        );
        let mut exclude = GitignoreBuilder::new(&folder);
        values.all(&written.exclude, |it| {
            exclude.add_line(None, it).map(drop).map_err(|error| error.to_string())
        });
        Ok(Self {
            include_dirs: written.include_dirs.into_iter().map(resolve).collect(),
            defines: values.all(&written.defines, |text| define(text)),
            architectures: values.all(&written.offload_arch, |name| parse_architecture(name)),
            compile_commands: written.compile_commands.map(resolve),
            overrides,
            stated,
            fail_on: written.fail_on,
            selection: Selection {
                select: values.all(&written.select, |name| parse_rule(name)),
                ignore: values.all(&written.ignore, |name| parse_rule(name)),
                min_severity: values.all(&written.min_severity, |name| parse_severity(name)).pop(),
            },
            baseline: written.baseline.map(resolve),
            toolchain: Toolchain {
                nvcc: written.nvcc.map(tool),
                cc: written.cc.map(tool),
                cxx: written.cxx.map(tool),
                flags: written.compiler_flags,
                link,
            },
            run_flags,
            program,
            exclude: values
                .all(written.exclude.first(), |_| {
                    exclude.build().map_err(|error| error.to_string())
                })
                .pop(),
            errors: values.errors,
            folder,
        })
    }

    pub fn excludes(&self, file: &Path) -> bool {
        let file = source::absolute(file);
        self.exclude.as_ref().is_some_and(|exclude| {
            file.starts_with(exclude.path())
                && exclude.matched_path_or_any_parents(&file, false).is_ignore()
        })
    }
}

/// Converts values, and keeps the mistakes.
struct Values<'a> {
    file: &'a SourceFile,
    errors: Vec<ConfigError>,
}

impl Values<'_> {
    fn all<'v, T: 'v, U>(
        &mut self,
        values: impl IntoIterator<Item = &'v Spanned<T>>,
        mut convert: impl FnMut(&T) -> Result<U, String>,
    ) -> Vec<U> {
        let converted = values.into_iter().filter_map(|value| {
            let keep =
                |cause| self.errors.push(ConfigError::at(self.file, value.span().start, cause));
            convert(value.get_ref()).map_err(keep).ok()
        });
        converted.collect()
    }
}

fn scalar(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(_) | Value::Float(_) | Value::Boolean(_) => Ok(value.to_string()),
        _ => Err(format!("expected a number or a string, found {}", value.type_str())),
    }
}

fn define(text: &str) -> Result<String, String> {
    let head = text.split('=').next().unwrap_or_default().trim();
    let (name, params) = head.split_once('(').unwrap_or((head, ")"));
    let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '$'));
    match is_name && params.ends_with(')') {
        true => Ok(text.into()),
        false => Err(format!("`{text}` is not NAME, NAME=VALUE or NAME(PARAMETERS)=BODY")),
    }
}

/// The flag that `key = value` stands for, checked by the command line's own parser.
fn run_flag(key: &str, value: &Value) -> Result<Option<String>, String> {
    let flag = match value {
        Value::Boolean(_) => format!("--{key}"),
        _ => format!("--{key}={}", scalar(value)?),
    };
    parse_run_args([&flag]).map_err(|cause| format!("in [run], `{key}`: {cause}"))?;
    Ok((value.as_bool() != Some(false)).then_some(flag))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Config, ConfigError> {
        Config::parse(&SourceFile::new("/project/ldls.toml", text))
    }

    #[test]
    fn paths_start_from_the_file() {
        let config = parse(
            "version = 1\ninclude-dirs = ['../common']\nnvcc = 'tools/nvcc'\ncc = 'clang'\n\
             exclude = ['vendor/']\n[args]\nidx = 'data/idx.npy'\nn = 4\n[run]\nall-blocks = true",
        )
        .unwrap();
        assert_eq!(config.include_dirs, [Path::new("/common")]);
        assert_eq!(config.toolchain.nvcc.as_deref(), Some(Path::new("/project/tools/nvcc")));
        assert_eq!(config.toolchain.cc.as_deref(), Some(Path::new("clang")));
        assert_eq!(config.overrides.args[0].1, "/project/data/idx.npy");
        assert_eq!(config.overrides.args[1].1, "4");
        assert_eq!(config.run_flags, ["--all-blocks"]);
        assert!(config.excludes(Path::new("/project/src/vendor/a.cu")));
        assert!(!config.excludes(Path::new("/project/src/a.cu")));
        assert!(!config.excludes(Path::new("/elsewhere/vendor/a.cu")));
    }

    #[test]
    fn a_mistake_costs_only_its_own_key() {
        let config = parse(
            "includes = []\ndefines = ['N=1', '2x']\nfail-on = all\ncc = 'clang'\n\
             [program]\nsource = 1\nargs = ['-s']\n[other]\nkey = 1",
        )
        .unwrap();
        let mut lines: Vec<_> =
            config.errors.iter().map(|it| it.position.unwrap().line + 1).collect();
        lines.sort();
        assert_eq!(lines, [1, 2, 3, 6, 8], "{:?}", config.errors);
        assert_eq!((config.defines, config.program.args), (vec!["N=1".into()], vec!["-s".into()]));
        assert!(config.toolchain.cc.is_some());
    }

    #[test]
    fn a_mistake_is_given_its_place_and_cause() {
        for (text, place, cause) in [
            ("\nincludes = []", "2:1", "unknown field `includes`"),
            ("defines = 'N=1'", "1:11", "expected a sequence"),
            ("fail-on = 'all'", "1:11", "unknown variant `all`"),
            ("version = 2\nnew = 1", "1:11", "reads version 1, not 2"),
            ("block-dim = [0]", "1:13", "at least 1"),
            ("exclude = ['{a']", "1:12", "unclosed"),
            ("[args]\nn = [1]", "2:5", "found array"),
            ("[args]\nidx = 'permutaton'", "2:7", "one of zeros"),
            ("defines = ['N=1', 'f(x=1']", "1:19", "is not NAME"),
            ("[run]\ndevice = 'tpu'", "2:10", "invalid value 'tpu'"),
            ("[run]\nspeed = 1", "2:9", "`speed`"),
            ("version =\u{a0}1", "1:10", "U+00A0"),
            ("defines = [", "1:12", "unclosed array"),
        ] {
            let errors = parse(text).map_or_else(|error| vec![error], |config| config.errors);
            let [error] = &errors[..] else { panic!("{text}: {errors:?}") };
            let message = error.to_string();
            assert!(message.starts_with(&format!("/project/ldls.toml:{place}: ")), "{message}");
            assert!(message.contains(cause), "{message}");
        }
    }
}
