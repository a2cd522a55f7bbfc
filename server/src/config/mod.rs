//! Works out each file's settings from ldls.toml, compile_commands.json and the command line.
//! Nothing here runs anything.

mod compile_commands;
mod compiler_flags;
mod file;
mod launch;
mod lenient;
mod moved_database;
mod predefined;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{ARCHITECTURE_LIST, Columns, Language, Position, Settings, SourceFile};

use crate::project::Project;
use crate::report::Report;
use crate::source;
use crate::unit::Unit;
use compile_commands::CompileCommands;
pub use compiler_flags::{CompilerFlags, link_flags, parse_architecture};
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
    pub workspace: Workspace,
    pub settings: Settings,
    pub architectures: Vec<u32>,
    pub link: Vec<String>,
    pub project: Arc<Project>,
}

/// An editor's folders, and its settings. A file takes their paths from the folder that holds it.
#[derive(Clone, Debug, Default)]
pub struct Workspace {
    pub roots: Vec<PathBuf>,
    pub nvcc: Option<PathBuf>,
    pub compile_commands: Option<PathBuf>,
    pub include_dirs: Vec<PathBuf>,
}

impl Workspace {
    pub fn root_of(&self, path: &Path) -> &Path {
        let around = self
            .roots
            .iter()
            .filter(|root| path.starts_with(root))
            .max_by_key(|root| root.iter().count());
        around.or(self.roots.first()).map_or(Path::new(""), PathBuf::as_path)
    }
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
    /// By their subject; `None` once given.
    warnings: BTreeMap<String, Option<String>>,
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

    /// The first of [`Self::units`].
    pub fn unit(&mut self, path: &Path) -> Unit {
        self.units(path).swap_remove(0)
    }

    /// The units whose main file is `path`, not yet checked: one for each way that the build compiles it.
    pub fn units(&mut self, path: &Path) -> Vec<Unit> {
        let config = self.config(path);
        let database = self.database(path, &config);
        let mut recorded = database.iter().flat_map(|it| it.flags(path)).collect::<Vec<_>>();
        if let Some(database) = database.filter(|_| recorded.is_empty() && path.is_file()) {
            let (database, path) = (source::shown(database.path()), source::shown(path));
            let warning = format!(
                "{} has no entry in or near the folder of {}, so none of its flags are used",
                database.display(),
                path.display()
            );
            self.warnings.entry(database.display().to_string()).or_insert(Some(warning));
        }
        recorded.resize_with(recorded.len().max(1), CompilerFlags::default);
        let mut units = Vec::<Unit>::new();
        for mut flags in recorded {
            flags
                .warnings
                .drain(..)
                .for_each(|it| _ = self.warnings.entry(it.clone()).or_insert(Some(it)));
            let mut unit = self.unit_with(path, &config, flags);
            if !units.is_empty() {
                unit.name.as_mut_os_string().push(format!("\0{}", units.len()));
            }
            if !units
                .iter()
                .any(|it| (&it.settings, &it.compiler) == (&unit.settings, &unit.compiler))
            {
                units.push(unit);
            }
        }
        units
    }

    fn unit_with(&self, path: &Path, config: &Config, recorded: CompilerFlags) -> Unit {
        let own = CompilerFlags::parse(config.toolchain.flags.clone(), Path::new("."));
        let (mut settings, workspace) = (self.explicit.settings.clone(), &self.explicit.workspace);
        let root = workspace.root_of(path);
        settings.include_dirs.extend(workspace.include_dirs.iter().map(|it| root.join(it)));
        settings.include_dirs.extend(
            [config.include_dirs.clone(), own.include_dirs, recorded.include_dirs].concat(),
        );
        // The last definition of a macro holds.
        settings.defines = [recorded.defines, config.defines.clone(), settings.defines].concat();
        let lists = [
            &self.explicit.architectures,
            &config.architectures,
            &own.architectures,
            &recorded.architectures,
        ];
        let mut architectures =
            lists.into_iter().find(|it| !it.is_empty()).cloned().unwrap_or_default();
        // The first is the one that runs are built for, and older ones may be past the toolkit.
        architectures.sort_by_key(|&value| (value < 750, value));
        if !architectures.is_empty() {
            let values: Vec<_> = architectures.iter().map(u32::to_string).collect();
            settings.defines.insert(0, format!("{ARCHITECTURE_LIST}={}", values.join(",")));
        }
        settings.forced_includes.extend(recorded.forced_includes);
        settings.language = settings.language.or(recorded.language);
        launch::fill_in(&mut settings.overrides, &config.overrides);
        let mut compiler = recorded.compiler;
        compiler.predefined.extend(own.compiler.predefined);
        compiler.undefined.extend(own.compiler.undefined);
        // A header borrows the flags of a source that may be in the other language.
        let is_c = settings
            .language
            .map_or(path.extension().is_some_and(|it| it == "c"), |it| it == Language::C);
        compiler
            .predefined
            .retain(|it| !it.starts_with(if is_c { "__cplusplus" } else { "__STDC_VERSION__" }));

        let mut toolchain = config.toolchain.clone();
        toolchain.nvcc =
            workspace.nvcc.clone().map(|it| source::program_from(root, it)).or(toolchain.nvcc);
        toolchain.flags.splice(0..0, recorded.compiler_only);
        toolchain.link = [self.explicit.link.clone(), toolchain.link, recorded.link].concat();
        Unit {
            path: path.into(),
            name: path.into(),
            settings,
            compiler,
            stated: config.stated.clone(),
            toolchain,
            project: Arc::clone(self.project()),
            report: Report { failures: recorded.failures, ..Report::default() },
        }
    }

    /// What the user should know of the settings, though the check goes on. Each is given once.
    pub fn take_warnings(&mut self) -> Vec<String> {
        self.warnings.values_mut().filter_map(Option::take).collect()
    }

    pub fn project(&self) -> &Arc<Project> {
        &self.explicit.project
    }

    /// The sources that may include `header`, as absolute paths, without those that are excluded.
    pub fn includers(&mut self, header: &Path) -> Vec<PathBuf> {
        // Reading the database makes its files a part of the project.
        self.built_files(header);
        let mut found = self.project().includers(
            header,
            &source::absolute(&self.explicit.workspace.root_of(header).join(".")),
        );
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
        let workspace = &self.explicit.workspace;
        let in_workspace =
            workspace.compile_commands.as_ref().map(|it| workspace.root_of(path).join(it));
        let named = in_workspace
            .as_ref()
            .or(self.explicit.compile_commands.as_ref())
            .or(config.compile_commands.as_ref());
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
