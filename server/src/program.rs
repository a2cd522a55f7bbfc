//! Which sources make up the program of `--run-main`.

use std::path::{Path, PathBuf};

use ignore::gitignore::GitignoreBuilder;

use crate::config::{Config, Resolver};
use crate::discover::{discover, may_be_a_program};
use crate::source;

/// The sources for the files and folders that the user named, which may be none.
pub fn sources(
    named: &[PathBuf],
    config: &Config,
    resolver: &mut Resolver,
) -> Result<Vec<PathBuf>, String> {
    let configured = configured(config, resolver)?;
    let is_configured = |path: &PathBuf| {
        let path = source::absolute(path);
        configured.contains(&path) || path == config.folder
    };
    if !configured.is_empty() && named.iter().all(is_configured) {
        return Ok(configured.iter().map(|path| source::shown(path)).collect());
    }
    let here = [PathBuf::from(".")];
    let (folders, files): (Vec<_>, Vec<_>) = if named.is_empty() { &here } else { named }
        .iter()
        .cloned()
        .partition(|path| path.is_dir());
    let Some(first) = folders.first() else { return Ok(files) };
    let mut built = resolver.built_files(first);
    built.retain(|path| !config.excludes(path));
    let mut found = discover(&folders, resolver, false).sources;
    // A database knows better than a folder which files are built.
    if found.iter().any(|path| built.contains(&source::absolute(path))) {
        found.retain(|path| built.contains(&source::absolute(path)));
    }
    if named.is_empty() && !built.is_empty() && (resolver.has_named_database() || found.is_empty())
    {
        found = built.iter().map(|path| source::shown(path)).collect();
    }
    with_one_main(files, found)
}

/// What `[program]` lists, as absolute paths: files, the sources in folders, and those that patterns match.
pub fn configured(config: &Config, resolver: &mut Resolver) -> Result<Vec<PathBuf>, String> {
    let (mut files, mut found) = (Vec::new(), Vec::new());
    for path in &config.program.sources {
        let pattern = source::path_from(&config.folder, path);
        if path.is_dir() {
            found.extend(discover(std::slice::from_ref(path), resolver, false).sources);
        } else if !path.exists() && pattern.contains(['*', '?', '[']) {
            found.extend(matching(&config.folder, &pattern, resolver)?);
        } else {
            files.push(path.clone());
        }
    }
    if files.is_empty() && found.is_empty() && !config.program.sources.is_empty() {
        return Err("`sources` of [program] in ldls.toml matches no source file".into());
    }
    with_one_main(files, found)
}

fn matching(folder: &Path, pattern: &str, resolver: &mut Resolver) -> Result<Vec<PathBuf>, String> {
    let matcher = GitignoreBuilder::new(folder)
        .add_line(None, &format!("/{pattern}"))
        .and_then(|it| it.build());
    let matcher =
        matcher.map_err(|error| format!("`sources` of [program] in ldls.toml: {error}"))?;
    let mut sources = discover(&[folder.into()], resolver, false).sources;
    sources.retain(|path| matcher.matched(path, false).is_ignore());
    Ok(sources)
}

/// A file that was named chooses among the programs that were found.
fn with_one_main(mut named: Vec<PathBuf>, mut found: Vec<PathBuf>) -> Result<Vec<PathBuf>, String> {
    found.retain(|path| named.iter().all(|it| source::absolute(it) != source::absolute(path)));
    found.dedup();
    let mains: Vec<_> = found.iter().filter(|path| may_be_a_program(path)).cloned().collect();
    if named.iter().any(|path| may_be_a_program(path)) {
        found.retain(|path| !mains.contains(path));
    } else if mains.len() > 1 {
        let names: Vec<_> =
            mains.iter().take(8).map(|path| source::shown(path).display().to_string()).collect();
        return Err(format!(
            "{} sources have a `main` ({}); name the one to run beside its folder, or list the program's `sources` under [program] in ldls.toml",
            mains.len(),
            names.join(", ")
        ));
    }
    named.append(&mut found);
    Ok(named)
}
