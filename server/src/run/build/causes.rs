//! One line on why a kernel does not compile, and what would supply what it lacks.

use std::collections::HashMap;
use std::path::PathBuf;

use ldls_analysis::{Name, UnreadHeader};
use ldls_run::Value;
use ldls_toolchain::Rejection;

const MOST_HEADERS_NAMED: usize = 3;
/// A header is taken to declare a name that starts with this much of its own.
const TELLING_PREFIX: usize = 3;

/// An error of nvcc's, in the user's code if it has a place there.
#[derive(Clone)]
pub(super) struct Fault {
    pub message: String,
    pub place: Option<(PathBuf, u32)>,
}

impl Fault {
    /// The identifiers in quotation marks.
    fn names(&self) -> impl Iterator<Item = &str> {
        let quoted = self.message.split('"').skip(1).step_by(2);
        quoted
            .flat_map(|it| it.split(|c: char| !c.is_alphanumeric() && c != '_'))
            .filter(|it| !it.is_empty())
    }

    /// libcu++ declares what is new only for the GPUs that have it.
    fn needs_later_gpu(&self) -> bool {
        self.message.contains("GPU architecture")
            || self.message.starts_with("namespace \"cuda::") && self.lacks_a_name()
    }

    fn lacks_a_name(&self) -> bool {
        let symptoms = [
            "undefined",
            "not a template",
            "has no member",
            "must be a",
            "incomplete",
            "type is missing",
            "expected a",
        ];
        symptoms.iter().any(|words| self.message.contains(words))
    }

    /// The headers that are named like what the message quotes, or like a namespace in its line.
    fn likely_headers<'h>(&self, absent: &[&'h str]) -> Option<Vec<&'h str>> {
        let (path, line) = self.place.as_ref()?;
        let text = crate::unit::load(path)?;
        let line = text.lines().nth((*line as usize).checked_sub(1)?)?;
        let before_colons = line.match_indices("::").map(|(at, _)| &line[..at]);
        let qualifiers =
            before_colons.filter_map(|it| it.rsplit(|c: char| !c.is_alphanumeric()).next());
        let names: Vec<String> = self.names().chain(qualifiers).map(str::to_lowercase).collect();
        let likeness = |header: &str| {
            let header = header.to_lowercase();
            let common = |name: &String| {
                name.bytes().zip(header.bytes()).take_while(|it| it.0 == it.1).count()
            };
            names.iter().map(common).max().unwrap_or(0)
        };
        let best = absent.iter().map(|it| likeness(it)).max().filter(|&it| it >= TELLING_PREFIX)?;
        Some(absent.iter().copied().filter(|header| likeness(header) == best).collect())
    }
}

/// Why each declaration that was left out had to go.
#[derive(Default)]
pub(super) struct Causes(HashMap<String, Fault>);

impl Causes {
    pub fn note_left_out(&mut self, names: &[Name], fault: &Fault) {
        let root = self.root(fault).clone();
        for name in names {
            self.0.entry(name.to_string()).or_insert_with(|| root.clone());
        }
    }

    fn root<'a>(&'a self, fault: &'a Fault) -> &'a Fault {
        fault.names().find_map(|name| self.0.get(name)).unwrap_or(fault)
    }

    /// `faults` are those of one kernel. The first that points to an absent header is the cause,
    /// as the others may follow from it. Failing that, the template arguments in `guesses` are.
    pub fn explain(
        &self,
        faults: &[Fault],
        guesses: &[Value],
        unread: &[UnreadHeader],
        rejection: &Rejection,
    ) -> String {
        let names = unread.iter().map(|header| header.name.as_str());
        let absent: Vec<&str> =
            names.filter(|name| !rejection.headers.iter().any(|it| it.ends_with(name))).collect();
        let roots = || faults.iter().map(|fault| self.root(fault));
        let telling = roots().find_map(|fault| Some((fault, fault.likely_headers(&absent)?)));
        let first = || {
            let fault = roots().next()?;
            let needs_header = fault.lacks_a_name() && guesses.is_empty();
            Some((fault, if needs_header { absent.clone() } else { Vec::new() }))
        };
        let Some((fault @ Fault { message, place }, mut headers)) = telling.or_else(first) else {
            return rejection.cause.to_string().lines().take(2).collect::<Vec<_>>().join(" ");
        };
        let Some((path, line)) = place else {
            return format!(
                "nvcc failed: {message}; if it is a template, name an instance with --kernel 'NAME<...>'"
            );
        };
        let cause = format!("nvcc failed: {}({line}): {message}", path.display());
        headers.truncate(MOST_HEADERS_NAMED);
        match headers.join("` or `") {
            _ if fault.needs_later_gpu() => format!(
                "{cause}; name its GPU in ldls.toml, as in `compiler-flags = [\"-arch=sm_90a\"]`"
            ),
            headers if headers.is_empty() => cause + &made_up_arguments(guesses),
            headers => format!("{cause}; `{headers}` was not found, so pass its folder with -I"),
        }
    }
}

/// The end of a failure's line. Empty if nothing was guessed.
pub(in crate::run) fn made_up_arguments(guesses: &[Value]) -> String {
    let guesses: Vec<String> =
        guesses.iter().map(|it| format!("{}={}", it.name, it.value)).collect();
    match guesses.join("`, `") {
        guesses if guesses.is_empty() => guesses,
        guesses => {
            format!("; ldls made up `{guesses}`, so name an instance with --kernel 'NAME<...>'")
        }
    }
}

/// `output` is what nvcc said of the whole file.
pub(super) fn needs_host_code(output: &str) -> String {
    let error = output.lines().find(|line| line.contains("error")).unwrap_or(output).trim();
    format!(
        "only its host code can name its template arguments, and nvcc failed on that: {error}; \
         pass what is missing with -I or -D, or name an instance with --kernel 'NAME<...>'"
    )
}
