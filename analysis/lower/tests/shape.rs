//! The shape that `docs/architecture.md` gives this crate.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Each may import those before it.
const LAYERS: [&str; 7] = ["digest", "sema", "eval", "builtins", "region", "host", "lib"];

/// Each file's text, by its path from `src` without the extension.
fn sources() -> BTreeMap<PathBuf, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut pending, mut found) = (vec![root.clone()], BTreeMap::new());
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(std::fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") {
            let name = path.strip_prefix(&root).unwrap().with_extension("");
            found.insert(name, std::fs::read_to_string(path).unwrap());
        }
    }
    found
}

fn layer(file: &Path) -> usize {
    LAYERS.iter().position(|it| file.starts_with(it)).unwrap()
}

fn words_after<'t>(text: &'t str, prefix: &'t str) -> impl Iterator<Item = &'t str> {
    let is_end = |c: char| !c.is_alphanumeric() && c != '_';
    text.split(prefix).skip(1).filter_map(move |rest| rest.split(is_end).next())
}

#[test]
fn a_layer_imports_only_those_below_it() {
    for (file, text) in sources() {
        for imported in words_after(&text, "crate::") {
            assert!(layer(Path::new(imported)) <= layer(&file), "{file:?} imports {imported}");
        }
    }
}

#[test]
fn the_files_of_a_folder_do_not_import_one_another_in_a_circle() {
    let mut left = sources();
    loop {
        let imports_one_left = |file: &Path, text: &str| {
            words_after(text, "use super::").any(|it| left.contains_key(&file.with_file_name(it)))
        };
        let leaves = left.iter().filter(|(file, text)| !imports_one_left(file, text));
        let leaves: BTreeSet<_> = leaves.map(|it| it.0.clone()).collect();
        if leaves.is_empty() {
            break;
        }
        left.retain(|file, _| !leaves.contains(file));
    }
    assert!(left.is_empty(), "{:?}", left.keys());
}

#[test]
fn a_types_methods_stay_in_its_folder() {
    let mut folders = BTreeMap::<String, BTreeSet<PathBuf>>::new();
    for (file, text) in sources() {
        for line in text.lines().filter(|it| it.starts_with("impl") && !it.contains(" for ")) {
            let head = line.trim_start_matches("impl");
            let head = if head.starts_with('<') { head.split_once("> ").unwrap().1 } else { head };
            let name = head.trim().split(['<', ' ']).next().unwrap();
            folders.entry(name.to_owned()).or_default().insert(file.parent().unwrap().into());
        }
    }
    assert!(folders.contains_key("Evaluator"));
    folders.retain(|_, folders| folders.len() > 1);
    assert!(folders.is_empty(), "{folders:?}");
}
