//! The program's link. It leaves symbols open, for ldls to provide or for the program never to call.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::AtomicBool;

use ldls_toolchain::{Error, Overlay, compile};

const MOST_LINES: usize = 10;

pub(crate) struct Link {
    pub linker: PathBuf,
    pub arguments: Vec<OsString>,
    /// Each object file, and the source that the user knows it by.
    pub objects: Vec<(PathBuf, PathBuf)>,
}

impl Link {
    /// Gives a shared object in the scratch folder.
    pub fn run(&self, overlay: &Overlay, cancel: &AtomicBool) -> Result<PathBuf, Error> {
        self.with(&[], "program.so", overlay, cancel)
    }

    /// What the linker says of `symbol` when it may leave none open.
    pub fn complaints(&self, symbol: &str, overlay: &Overlay, cancel: &AtomicBool) -> Vec<String> {
        let strict = self.with(&["-Wl,-z,defs,--no-demangle"], "strict.so", overlay, cancel);
        let Err(Error::Failed { output, .. }) = strict else { return Vec::new() };
        let names_it = |line: &&str| {
            let message = line.rsplit(": ").next().unwrap_or(line);
            message.split(|it: char| !it.is_alphanumeric() && it != '_').any(|it| it == symbol)
        };
        output
            .lines()
            .filter(names_it)
            .take(MOST_LINES)
            .map(|line| line.replace(symbol, &readable(symbol)))
            .collect()
    }

    fn with(
        &self,
        flags: &[&str],
        name: &str,
        overlay: &Overlay,
        cancel: &AtomicBool,
    ) -> Result<PathBuf, Error> {
        let (mut command, result) = (Command::new(&self.linker), overlay.scratch().join(name));
        command
            .args(self.objects.iter().map(|it| &it.0))
            .args(&self.arguments)
            .args(flags)
            .arg("-o")
            .arg(&result);
        match compile(&mut command, overlay.scratch(), cancel) {
            Err(Error::Failed { output, .. }) => {
                let named = |text: String, (object, source): &(PathBuf, PathBuf)| {
                    text.replace(&*object.to_string_lossy(), &source.to_string_lossy())
                };
                let output = overlay.restore_paths(&self.objects.iter().fold(output, named));
                Err(Error::Failed { tool: "the linker".into(), output })
            }
            linked => linked.map(|_| result),
        }
    }
}

/// The symbol that a message of the dynamic linker calls undefined.
pub(crate) fn undefined_symbol(message: &str) -> Option<&str> {
    message.rsplit_once("undefined symbol: ")?.1.split([',', '\n']).next()
}

pub(crate) fn readable(symbol: &str) -> String {
    let parsed = cpp_demangle::Symbol::new(symbol).ok().filter(|_| symbol.starts_with("_Z"));
    parsed.and_then(|it| it.demangle().ok()).unwrap_or_else(|| symbol.into())
}
