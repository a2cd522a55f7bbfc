//! ldls.toml.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use ldls_analysis::{Overrides, SourceFile, Stated, check_argument};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::{ConfigError, Toolchain, folder_of, launch};
use crate::cli::parse_run_args;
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
    pub include_dirs: Vec<PathBuf>,
    pub defines: Vec<String>,
    pub compile_commands: Option<PathBuf>,
    pub overrides: Overrides,
    pub stated: Stated,
    pub fail_on: FailOn,
    pub baseline: Option<PathBuf>,
    pub toolchain: Toolchain,
    /// The `[run]` table, as command-line flags.
    pub run_flags: Vec<String>,
    /// What the editor's "Run program" builds, and passes to `main`.
    pub program: Program,
    exclude: Option<Gitignore>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Program {
    pub sources: Vec<PathBuf>,
    pub args: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Assume {
    distinct: Vec<String>,
    pure: Vec<String>,
}

#[derive(Deserialize)]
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
    compile_commands: Option<PathBuf>,
    exclude: Vec<Spanned<String>>,
    fail_on: FailOn,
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
        if let Some(version) = deserialize::<Versioned>(file)?.version
            && *version.get_ref() != VERSION
        {
            let cause = format!("this ldls reads version {VERSION}, not {}", version.get_ref());
            return Err(ConfigError::at(file, version.span().start, cause));
        }
        let written: Written = deserialize(file)?;
        let folder = folder_of(file.path());
        let resolve = |path: PathBuf| source::absolute(&folder.join(path));
        let tool = |path: PathBuf| source::program_from(&folder, path);
        let dimensions = |sizes: Option<Spanned<Vec<u32>>>| {
            sizes.map(|sizes| located(file, &sizes, |sizes| launch::dimensions(sizes))).transpose()
        };
        let mut overrides = Overrides {
            block_dim: dimensions(written.block_dim)?,
            grid_dim: dimensions(written.grid_dim)?,
            warp_lockstep: written.warp_lockstep,

            ..Overrides::default()
        };
        for (name, value) in &written.args {
            let checked =
                |value: &Value| scalar(value).and_then(|text| check_argument(&text).map(|()| text));
            let mut value = located(file, value, checked)?;
            if value.ends_with(".npy") {
                value = resolve(value.into()).display().to_string();
            }
            overrides.args.push((name.into(), value));
        }
        let mut run_flags = Vec::new();
        for (key, value) in &written.run {
            run_flags.extend(located(file, value, |value| run_flag(key, value))?);
        }
        let mut stated = Stated::default();
        stated.distinct.extend(written.assume.distinct.into_iter().map(Into::into));
        stated.pure.extend(written.assume.pure.into_iter().map(Into::into));
        let Program { sources, args } = written.program;
        Ok(Self {
            include_dirs: written.include_dirs.into_iter().map(resolve).collect(),
            defines: written
                .defines
                .iter()
                .map(|it| located(file, it, |text| define(text)))
                .collect::<Result<_, _>>()?,
            compile_commands: written.compile_commands.map(resolve),
            overrides,
            stated,
            fail_on: written.fail_on,
            baseline: written.baseline.map(resolve),
            toolchain: Toolchain {
                nvcc: written.nvcc.map(tool),
                cc: written.cc.map(tool),
                cxx: written.cxx.map(tool),
                flags: written.compiler_flags,
            },
            run_flags,
            program: Program { sources: sources.into_iter().map(resolve).collect(), args },
            exclude: exclusions(file, &folder, &written.exclude)?,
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

fn deserialize<T: serde::de::DeserializeOwned>(file: &SourceFile) -> Result<T, ConfigError> {
    toml::from_str(file.text()).map_err(|error| {
        ConfigError::at(file, error.span().map_or(0, |span| span.start), error.message().trim())
    })
}

fn located<T, U>(
    file: &SourceFile,
    value: &Spanned<T>,
    convert: impl FnOnce(&T) -> Result<U, String>,
) -> Result<U, ConfigError> {
    convert(value.get_ref()).map_err(|cause| ConfigError::at(file, value.span().start, cause))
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

fn exclusions(
    file: &SourceFile,
    folder: &Path,
    patterns: &[Spanned<String>],
) -> Result<Option<Gitignore>, ConfigError> {
    let Some(first) = patterns.first() else { return Ok(None) };
    let mut builder = GitignoreBuilder::new(folder);
    for pattern in patterns {
        located(file, pattern, |pattern| {
            builder.add_line(None, pattern).map(drop).map_err(|error| error.to_string())
        })?;
    }
    located(file, first, |_| builder.build().map(Some).map_err(|error| error.to_string()))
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
            let message = parse(text).unwrap_err().to_string();
            assert!(message.starts_with(&format!("/project/ldls.toml:{place}: ")), "{message}");
            assert!(message.contains(cause), "{message}");
        }
    }
}
