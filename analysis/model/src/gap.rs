//! Code that was not understood. Decisions read the kind; the wording is for people alone.

use ldls_syntax::ast::{Name, Span};
use std::fmt;

/// A region that has one is never race-free.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Gap {
    pub span: Span,
    pub kind: GapKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum GapKind {
    Code(Name),
    Syntax,
    /// All that the kernel does may be in the branch of this conditional, on this line.
    RuledOut(String, u32),

    /// The name may stand for a value that differs between threads.
    Undeclared(Name),
    UndeclaredInAssumption {
        name: Name,
        assumption: String,
    },
    /// `--arg` or an annotation gives a value that the parameter cannot hold.
    Misfit {
        name: Name,
        value: String,
        is_flag: bool,
    },

    /// It matters only if something is written.
    UnknownRead(Name),
    UnknownWrite(Name),
    PublishedLocal,

    Goto,
    NestedCase,
    Loop,
    LoopPointer,

    NoBody(Name),
    UnknownCallee(Name),
    Overload(Name),
    Override(Name),
    Variant(Name),
    Namespace(Name),
    Destructor,

    Instruction(String),
    Assembly,
    AmdAssembly,
    /// Which arrivals a wait at this barrier is for was not worked out.
    Gate(String),
    /// They were, and they are not those that the code seems to mean.
    MisusedGate(String),

    NestedLaunch,
    UnknownKernel,
    Unreached,

    MalformedDirective,
    Directive(String),
    AtomicStatement,
    ListItem,
    Detach,
    TargetNowait,
    LoopForm,

    Unsettled,
    TooLarge,
    TooManyLaunches,
    TooManyContexts,
    TooManyAccesses,
    Contradiction,
    Failure,
}

impl GapKind {
    /// Code may have run that was taken to be skipped.
    pub fn hides_control_flow(&self) -> bool {
        matches!(self, Self::Goto | Self::NestedCase | Self::Loop)
    }

    /// What the user can do about it.
    pub fn remedy(&self) -> Option<String> {
        Some(match self {
            Self::NoBody(name) => format!(
                "check the file that defines it too, or pass its header's folder with `-I`; if it touches only what it is handed, put `pure = [\"{name}\"]` under `[assume]` in ldls.toml"
            ),
            Self::Undeclared(name) | Self::UndeclaredInAssumption { name, .. } => {
                format!("pass its header's folder with `-I`, or define it with `-D{name}=...`")
            }
            Self::Override(_) => "include a header with the classes that override it".into(),
            Self::RuledOut(..) => {
                "pass the build's `-D` flags, or its compile_commands.json".into()
            }
            _ => return None,
        })
    }

    /// One of several meanings was picked, so values may be wrong, not just unknown.
    pub fn is_a_guess(&self) -> bool {
        matches!(
            self,
            Self::Overload(_) | Self::Override(_) | Self::Variant(_) | Self::Namespace(_)
        )
    }
}

impl fmt::Display for GapKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fixed = match self {
            Self::Code(text) => return write!(f, "`{text}` is not understood"),
            Self::RuledOut(text, line) => {
                return write!(
                    f,
                    "it writes nothing, as the branch of `{text}` on line {line} is not compiled"
                );
            }
            Self::Syntax => "there is a syntax error here",

            Self::Undeclared(name) => {
                return write!(f, "`{name}` is not declared, and may differ between threads");
            }
            Self::UndeclaredInAssumption { name, assumption } => {
                return write!(f, "`{name}` in the assumption `{assumption}` is not declared");
            }
            Self::Misfit { name, value, is_flag } => {
                let source = if *is_flag { "--arg" } else { "the annotation" };
                return write!(f, "{source} gives `{name}={value}`, which its type cannot hold");
            }
            Self::UnknownRead(text) | Self::UnknownWrite(text) => {
                return write!(f, "what `{text}` points to is not known");
            }
            Self::PublishedLocal => {
                "the address of a thread's own variable is given to other threads"
            }
            Self::Goto => "a `goto` that jumps backwards or into a block is not understood",
            Self::NestedCase => "a `case` inside another statement is not understood",
            Self::Loop => "what this loop changes could not be worked out",
            Self::LoopPointer => "a pointer that this loop changes could not be followed",
            Self::NoBody(name) => return write!(f, "the definition of `{name}` is not in sight"),
            Self::UnknownCallee(name) => {
                return write!(f, "the function that `{name}` calls is not known");
            }
            Self::Overload(name) => {
                return write!(f, "which overload of `{name}` is called is not known");
            }
            Self::Override(name) => {
                return write!(f, "which override of `{name}` is called is not known");
            }
            Self::Variant(name) => {
                return write!(f, "which variant of `{name}` is called is not known");
            }
            Self::Namespace(name) => {
                return write!(f, "which namespace's `{name}` is meant is not known");
            }
            Self::Destructor => "which destructor is called is not known",
            Self::Instruction(mnemonic) => {
                return write!(f, "the inline instruction `{mnemonic}` is not understood");
            }
            Self::Assembly => "this inline assembly is not understood",
            Self::AmdAssembly => "AMD assembly is not understood",
            Self::Gate(why) => return write!(f, "this barrier's phases are not followed: {why}"),
            Self::MisusedGate(why) => why,
            Self::NestedLaunch => "a launch from inside a region is not followed",
            Self::UnknownKernel => "which kernel is launched is not known",
            Self::Unreached => "no code that was followed reaches this region",
            Self::MalformedDirective => "this directive could not be parsed",
            Self::Directive(words) => return write!(f, "`omp {words}` is not understood"),
            Self::AtomicStatement => "the statement after this `atomic` is not understood",
            Self::ListItem => "this list item is not understood",
            Self::Detach => "`detach` is not understood",
            Self::TargetNowait => {
                "what runs beside a `target nowait` outside a team is not followed"
            }
            Self::LoopForm => "the loop after this directive is not in OpenMP's canonical form",
            Self::Unsettled => "what the region writes could not be settled",
            Self::TooLarge => "the code is too large once its calls and loops are expanded",
            Self::TooManyLaunches => {
                "the kernel has too many instances or launches to analyse them all"
            }
            Self::TooManyContexts => "it is reached in too many ways to analyse them all",
            Self::TooManyAccesses => "it has too many accesses to compare them all",
            Self::Failure => "the analysis failed with an internal error",
            Self::Contradiction => "its assertions and its launch contradict one another",
        };
        f.write_str(fixed)
    }
}
