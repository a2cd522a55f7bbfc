//! The program's link. It leaves symbols open, for ldls to provide or for the program never to call.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;

use ldls_toolchain::{Error, compile};

const MOST_LINES: usize = 10;

pub(crate) struct Linked {
    /// A shared object in the scratch folder.
    pub program: PathBuf,
    linker: OsString,
    arguments: Vec<OsString>,
}

impl Linked {
    pub fn new(mut command: Command, scratch: &Path, cancel: &AtomicBool) -> Result<Self, Error> {
        let (linker, arguments) =
            (command.get_program().into(), command.get_args().map(Into::into).collect());
        let program = scratch.join("program.so");
        compile(command.arg("-o").arg(&program), scratch, cancel)?;
        Ok(Self { program, linker, arguments })
    }

    /// What the linker says of `symbol` when it may leave none open.
    pub fn complaints(&self, symbol: &str, scratch: &Path, cancel: &AtomicBool) -> Vec<String> {
        let mut command = Command::new(&self.linker);
        command
            .args(&self.arguments)
            .args(["-Wl,-z,defs,--no-demangle", "-o"])
            .arg(scratch.join("strict.so"));
        let Err(Error::Failed { output, .. }) = compile(&mut command, scratch, cancel) else {
            return Vec::new();
        };
        let names_it = |line: &&str| {
            line.split(|it: char| !it.is_alphanumeric() && it != '_').any(|it| it == symbol)
        };
        output
            .lines()
            .filter(names_it)
            .take(MOST_LINES)
            .map(|line| line.replace(symbol, &readable(symbol)))
            .collect()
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
