//! Stands in for the compiler and for the system and CUDA headers, which are never read.

use super::Preprocessor;
use super::macros::{Macro, Slot};
use crate::Language;
use crate::ast::Name;
use rustc_hash::FxHashMap;
use std::sync::{Arc, LazyLock};

/// Sections of `NAME BODY` lines, each headed by `[language or header ...]`.
const MACROS: &str = include_str!("system_macros.txt");
/// Names of headers, and prefixes of such names with a `*` at their end.
const SYSTEM_HEADERS: &str = include_str!("system_headers.txt");
const TOOLKIT_HEADERS: &str = include_str!("toolkit_headers.txt");

struct Section {
    owners: Vec<&'static str>,
    macros: Vec<(Name, Arc<Macro>)>,
}

static SECTIONS: LazyLock<Vec<Section>> = LazyLock::new(|| {
    let section = |text: &'static str| {
        let (owners, lines) = text.trim_start_matches('[').split_once(']')?;
        let macros = lines.lines().filter_map(|line| Macro::from_text(line).ok());
        let macros = macros.map(|(name, definition)| (name, Arc::new(definition))).collect();
        Some(Section { owners: owners.split(' ').collect(), macros })
    };
    MACROS.split("\n[").filter_map(section).collect()
});

pub(super) fn macros_of(owner: &str) -> impl Iterator<Item = (Name, Arc<Macro>)> {
    let sections = SECTIONS.iter().filter(move |section| section.owners.contains(&owner));
    sections.flat_map(|section| section.macros.iter().cloned())
}

pub(super) fn predefined(language: Language) -> FxHashMap<Name, Slot> {
    let owner = match language {
        Language::C => "C",
        Language::Cpp => "C++",
        Language::Cuda => "CUDA",
    };
    macros_of(owner)
        .map(|(name, definition)| (name, Slot { definition, is_active: false }))
        .collect()
}

impl Preprocessor<'_> {
    /// Defines the macros of a C header whose names are too common to be predefined, and those
    /// of a framework that is not installed.
    pub(super) fn define_header_macros(&mut self, header: &str) {
        if self.options.language == Language::C {
            macros_of(header).for_each(|(name, definition)| self.define(name, definition));
        } else if let Some((folder, _)) = header.split_once('/') {
            for (name, definition) in macros_of(&format!("{folder}/*")) {
                if !self.is_defined(&name) {
                    self.define(name, definition);
                }
            }
        }
    }
}

/// Whether `name` is a header of the C or C++ library, of the system, of the CUDA toolkit or of ROCm.
pub(super) fn is_header(name: &str) -> bool {
    // Only the C++ library has lower-case names with no extension.
    name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
        || is_listed(SYSTEM_HEADERS, name)
        || is_toolkit_header(name)
}

pub(super) fn is_toolkit_header(name: &str) -> bool {
    is_listed(TOOLKIT_HEADERS, name)
}

fn is_listed(list: &str, name: &str) -> bool {
    list.split_ascii_whitespace().any(|entry| {
        entry.strip_suffix('*').map_or(entry == name, |prefix| name.starts_with(prefix))
    })
}
