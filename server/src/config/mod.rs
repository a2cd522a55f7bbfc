//! Works out each file's settings from ldls.toml, compile_commands.json and the command line.
//! Nothing here runs anything.

mod compile_commands;
mod compiler_flags;
mod file;
mod launch;
mod lenient;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{ARCHITECTURE_LIST, Columns, Position, Settings, SourceFile};

use crate::project::Project;
use crate::report::Report;
use crate::source;
use crate::unit::Unit;
use compile_commands::CompileCommands;
pub use compiler_flags::{CompilerFlags, link_flags};
pub use file::{Config, FailOn};
pub use launch::{parse_argument, parse_dimensions, parse_launch};

pub const CONFIG_FILE: &str = "ldls.toml";
const DATABASE_FILE: &str = "compile_commands.json";

/// What a run needs beyond the static settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Toolchain {
    pub nvcc: Option<PathBuf>,
    pub cc: Option<PathBuf>,
    pub cxx: Option<PathBuf>,
    /// Further arguments for the compiler.
    pub flags: Vec<String>,
    /// For the linker of a program.
    pub link: Vec<String>,
}

/// A mistake in a file of settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    pub path: PathBuf,
    pub position: Option<Position>,
    pub cause: String,
}

impl ConfigError {
    pub fn at(file: &SourceFile, offset: usize, cause: impl Into<String>) -> Self {
        let position = Some(file.position(offset, Columns::Chars));
        let mut cause = cause.into().replace("expected u32", "expected a whole number");
        let found = file.text().get(offset..).and_then(|rest| rest.chars().next());
        if let Some(space) = found.filter(|found| found.is_whitespace() && !found.is_ascii()) {
            cause += &format!(" (the blank here is U+{:04X}, not a space)", u32::from(space));
        }
        Self { path: file.path().into(), position, cause }
    }

    pub fn json(file: &SourceFile, error: &serde_json::Error) -> Self {
        let line = file.line_range(error.line().saturating_sub(1) as u32);
        let offset = (line.start + error.column().saturating_sub(1)).min(line.end);
        let cause = error.to_string();
        let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
        let lead = if error.is_data() { "" } else { "this is not JSON: " };
        Self::at(file, offset, format!("{lead}{cause}"))
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Position { line, column }) = self.position {
            write!(formatter, "{}:{}:{}: ", self.path.display(), line + 1, column + 1)?;
        }
        formatter.write_str(&self.cause)
    }
}

impl std::error::Error for ConfigError {}

pub fn read_settings_file(path: &Path) -> Result<SourceFile, ConfigError> {
    match source::read(path) {
        Ok((text, _)) => Ok(SourceFile::new(path, text)),
        Err(error) => {
            let cause = source::unreadable(path, &error);
            Err(ConfigError { path: path.into(), position: None, cause })
        }
    }
}

/// What the command line or the editor says. It wins over the files.
#[derive(Clone, Debug, Default)]
pub struct Explicit {
    pub config: Option<PathBuf>,
    pub compile_commands: Option<PathBuf>,
    pub nvcc: Option<PathBuf>,
    pub settings: Settings,
    pub link: Vec<String>,
    pub project: Arc<Project>,
}

type Loaded<T> = HashMap<PathBuf, Result<Arc<T>, ConfigError>>;

/// Finds and caches the settings files. Make a new one to read them again.
#[derive(Default)]
pub struct Resolver {
    explicit: Explicit,
    /// Whether each path that was looked for is a file.
    probed: HashMap<PathBuf, bool>,
    configs: Loaded<Config>,
    databases: Loaded<CompileCommands>,
}

impl Resolver {
    pub fn new(explicit: Explicit) -> Self {
        Self { explicit, ..Self::default() }
    }

    /// The nearest ldls.toml at or above `path`. What is wrong in it keeps its default, and gives an error.
    pub fn config(&mut self, path: &Path) -> Arc<Config> {
        let found = self.explicit.config.clone().or_else(|| self.nearest(path, &[CONFIG_FILE]));
        found.and_then(|path| load(&mut self.configs, path, Config::parse)).unwrap_or_default()
    }

    /// The unit whose main file is `path`, not yet checked.
    pub fn unit(&mut self, path: &Path) -> Unit {
        let config = self.config(path);
        let database = self.database(path, &config);
        let recorded = database.map(|database| database.flags(path)).unwrap_or_default();
        let mut settings = self.explicit.settings.clone();
        settings.include_dirs.extend(config.include_dirs.iter().cloned());
        settings.include_dirs.extend(recorded.include_dirs);
        // The last definition of a macro holds.
        settings.defines = [recorded.defines, config.defines.clone(), settings.defines].concat();
        let own =
            CompilerFlags::parse(config.toolchain.flags.clone(), Path::new(".")).architectures;
        let mut architectures = if own.is_empty() { recorded.architectures } else { own };
        // The first is the one that runs are built for, and older ones may be past the toolkit.
        architectures.sort_by_key(|&value| (value < 750, value));
        if !architectures.is_empty() {
            let values: Vec<_> = architectures.iter().map(u32::to_string).collect();
            settings.defines.insert(0, format!("{ARCHITECTURE_LIST}={}", values.join(",")));
        }
        settings.forced_includes.extend(recorded.forced_includes);
        settings.language = settings.language.or(recorded.language);
        launch::fill_in(&mut settings.overrides, &config.overrides);

        let mut toolchain = config.toolchain.clone();
        toolchain.nvcc = self.explicit.nvcc.clone().or(toolchain.nvcc);
        toolchain.flags.splice(0..0, recorded.compiler_only);
        toolchain.link = [self.explicit.link.clone(), toolchain.link, recorded.link].concat();
        let report = Report { failures: recorded.failures, ..Report::default() };
        Unit {
            path: path.into(),
            settings,
            stated: config.stated.clone(),
            toolchain,
            project: Arc::clone(self.project()),
            report,
        }
    }

    pub fn project(&self) -> &Arc<Project> {
        &self.explicit.project
    }

    /// The sources that may include `header`, as absolute paths, without those that are excluded.
    pub fn includers(&mut self, header: &Path, workspace: &Path) -> Vec<PathBuf> {
        // Reading the database makes its files a part of the project.
        self.built_files(header);
        let mut found = self.project().includers(header, workspace);
        found.retain(|path| !self.config(path).excludes(path));
        found
    }

    /// The sources of the compilation database for `path`, as absolute paths.
    pub fn built_files(&mut self, path: &Path) -> Vec<PathBuf> {
        let config = self.config(path);
        let database = self.database(path, &config);
        database
            .iter()
            .flat_map(|it| it.files())
            .filter(|it| source::is_source(it))
            .cloned()
            .collect()
    }

    pub fn has_named_database(&self) -> bool {
        self.explicit.compile_commands.is_some()
    }

    /// The mistakes in the files that were read so far.
    pub fn errors(&self) -> Vec<&ConfigError> {
        let configs = self.configs.values().filter_map(|loaded| loaded.as_ref().err());
        let databases = self.databases.values().filter_map(|loaded| loaded.as_ref().err());
        let keys = self.configs.values().flatten().flat_map(|config| &config.errors);
        let mut errors: Vec<_> = configs.chain(databases).chain(keys).collect();
        errors.sort_by_key(|error| (&error.path, error.position));
        errors
    }

    /// The paths, present or not, whose change may change some settings.
    pub fn consulted(&self) -> impl Iterator<Item = &PathBuf> {
        self.probed.keys().chain(self.configs.keys()).chain(self.databases.keys())
    }

    fn database(&mut self, path: &Path, config: &Config) -> Option<Arc<CompileCommands>> {
        let named = self.explicit.compile_commands.as_ref().or(config.compile_commands.as_ref());
        let found = match named {
            Some(folder) if folder.is_dir() => folder.join(DATABASE_FILE),
            Some(file) => file.clone(),
            None => self.nearest(path, &[DATABASE_FILE, "build/compile_commands.json"])?,
        };
        let parse = |file: &SourceFile| {
            CompileCommands::parse(file).inspect(|it| self.explicit.project.add_sources(it.files()))
        };
        load(&mut self.databases, found, parse)
    }

    fn nearest(&mut self, path: &Path, names: &[&str]) -> Option<PathBuf> {
        let path = source::absolute(path);
        let folders = path.ancestors().skip(usize::from(!path.is_dir()));
        folders.flat_map(|folder| names.iter().map(|name| folder.join(name))).find(|candidate| {
            *self.probed.entry(candidate.clone()).or_insert_with(|| candidate.is_file())
        })
    }
}

fn load<T>(
    cache: &mut Loaded<T>,
    path: PathBuf,
    parse: impl FnOnce(&SourceFile) -> Result<T, ConfigError>,
) -> Option<Arc<T>> {
    let read = |path: &PathBuf| parse(&read_settings_file(path)?).map(Arc::new);
    cache.entry(path).or_insert_with_key(read).as_ref().ok().cloned()
}

/// The folder that the relative paths in a settings file start from.
pub fn folder_of(file: &Path) -> PathBuf {
    source::absolute(&file.join(".."))
}
