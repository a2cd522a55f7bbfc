//! Messages beside the report.

use std::fmt::Display;
use std::io::Write;

/// Unlike `eprintln!`, it does not panic when stderr is closed or full: the exit status still counts.
pub fn say(line: impl Display) {
    let _ = writeln!(anstream::stderr(), "{line}");
}

pub fn error(message: impl Display) {
    let style = annotate_snippets::renderer::DEFAULT_ERROR_STYLE;
    say(format_args!("{style}error{style:#}: {message}"));
}
