//! A [`Program`] that needs no database.

use crate::ast::{Item, Name, Span};
use crate::{Files, Language, Lexed, Lookup, Options, Parsed, Program, Unit};
use std::path::Path;
use std::sync::Arc;

/// A translation unit that is read once and never edited.
pub struct TextProgram {
    unit: Unit,
}

impl TextProgram {
    /// One file with no headers. The extension of `name` chooses the language.
    pub fn new(name: &str, text: &str) -> Self {
        let path = Path::new(name);
        let language = Language::detect(path, text);
        let options = Options {
            language,
            include_dirs: &[],
            defines: &[],
            forced_includes: &[],
            compiler: &Default::default(),
        };
        Self::of_unit(Unit::new(
            path,
            &|asked: &Path| (asked == path).then(|| text.to_owned()),
            options,
        ))
    }

    pub fn of_unit(unit: Unit) -> Self {
        Self { unit }
    }

    pub fn unit(&self) -> &Unit {
        &self.unit
    }

    /// The parse of the chunk with this index.
    pub fn parsed(&self, index: usize) -> &Parsed {
        self.unit.chunks()[index].parsed()
    }

    fn lookup(&self, lookup: Lookup) -> Arc<[Arc<Item>]> {
        self.unit.lookup(&lookup)
    }
}

impl Program for TextProgram {
    fn declarations(&self, name: &str) -> Arc<[Arc<Item>]> {
        self.lookup(Lookup::Declarations(name.into()))
    }

    fn mentions(&self, name: &str) -> Arc<[Arc<Item>]> {
        self.lookup(Lookup::Mentions(name.into()))
    }

    fn dialect(&self) -> crate::Dialect {
        self.unit.record().dialect
    }

    fn kernels(&self) -> Arc<[Arc<Item>]> {
        self.lookup(Lookup::Kernels)
    }

    fn launchers(&self) -> Arc<[Arc<Item>]> {
        self.lookup(Lookup::Launchers)
    }

    fn openmp_items(&self) -> Arc<[Arc<Item>]> {
        self.lookup(Lookup::OpenMp)
    }

    fn text(&self, span: Span) -> Name {
        self.unit.text(span)
    }
}

impl<F: Fn(&Path) -> Option<String>> Files for F {
    fn open(&self, path: &Path) -> Option<Arc<Lexed>> {
        self(path).map(|text| Arc::new(Lexed::new(&text)))
    }
}
