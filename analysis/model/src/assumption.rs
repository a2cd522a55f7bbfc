//! What a verdict rests on. Decisions read the variant; the wording is for people alone.

use ldls_syntax::ast::Name;
use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Assumption {
    /// The user's own, from an annotation.
    Stated(String),

    /// Two or more pointers.
    NoAlias(Vec<Name>),
    RowsApart(Name),

    /// A function with no body, called while no other thread of the region runs.
    TouchesOnlyArguments(Name),
    UndeclaredTakeValues,
    LibraryCallsOf(Name),
    DestructorOf(Name),
    AssertedCallee(Name),
    PlainData(Name),
    SizeOf(Name),
    Unspecialised(Name),

    UnreadDimensions(Vec<String>),
    BlockHasAtMost(usize),
    FlatClusters,
    StreamIsOrdered(Name),
    BoxFitsStage(Name),
    BoxesApart(Name),
    BoxBytesAreExpected(Name),
    FirstGuess(Name),
    /// The only architecture for which the region was checked.
    Architecture(u32),
    /// A conditional's line, and its number.
    BranchIsSkipped(String, u32),

    SerialCaller,
    OneThreadCalls,
    EveryThreadCalls,
    FeasibleEntries,

    NaturalDividends,
    PositiveDivisors,
    NoOverflow,
    InBounds(Name),
    PositiveStride(String),
    InRow {
        object: Name,
        stride: String,
    },
    NoSelfOverlap(Name),
    MultipleOf(String, i128),
    ExactDivision,
    Distinct(Name),
    OverridesInSight(Name),
    ReturnedThreadsArrive,
    StartsAt(Name, String),
    GrowingCounter(Name),
    AscendingOffsets(Name),
}

impl Assumption {
    /// A run of the program sees whether pointers differ, and what unseen code does.
    pub fn is_seen_by_a_run(&self) -> bool {
        matches!(
            self,
            Self::NoAlias(_)
                | Self::RowsApart(_)
                | Self::TouchesOnlyArguments(_)
                | Self::UndeclaredTakeValues
                | Self::LibraryCallsOf(_)
                | Self::DestructorOf(_)
                | Self::PlainData(_)
                | Self::SerialCaller
        )
    }

    /// It bears on the values that host code computes, and so on the regions that get them.
    pub fn is_about_values(&self) -> bool {
        matches!(
            self,
            Self::UndeclaredTakeValues | Self::AssertedCallee(_) | Self::Unspecialised(_)
        )
    }
}

impl fmt::Display for Assumption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stated(text) => f.write_str(text),
            Self::NoAlias(names) => write!(f, "{} do not alias", listed(names)),
            Self::RowsApart(name) => write!(f, "the rows of {name} do not overlap"),
            Self::TouchesOnlyArguments(name) => write!(f, "{name} touches only what it is handed"),
            Self::UndeclaredTakeValues => {
                f.write_str("functions that are not declared take the host's numbers by value")
            }
            Self::LibraryCallsOf(class) => {
                write!(f, "what the library calls of {class} touches only its operands")
            }
            Self::DestructorOf(class) => {
                write!(f, "the destructor of {class} touches only its own object")
            }
            Self::AssertedCallee(name) => {
                write!(f, "{name} is one of the functions that it is asserted to be")
            }
            Self::PlainData(name) => write!(f, "{name} is plain data"),
            Self::SizeOf(name) => write!(f, "the size of {name} does not matter"),
            Self::Unspecialised(name) => write!(f, "no specialisation of {name} is meant"),
            Self::UnreadDimensions(names) => {
                write!(
                    f,
                    "the launch dimensions that the kernel never reads are 1 ({})",
                    names.join(", ")
                )
            }
            Self::BlockHasAtMost(threads) => {
                write!(f, "a block has no more than the {threads} threads that its barriers count")
            }
            Self::StreamIsOrdered(name) => {
                write!(f, "the work of `{name}` is ordered with other uses of its buffers")
            }
            Self::FlatClusters => f.write_str("a cluster's blocks differ only in blockIdx.x"),
            Self::BoxFitsStage(name) => write!(f, "a tensor copy stays inside its stage of {name}"),
            Self::BoxesApart(name) => write!(
                f,
                "boxes of {name} at different coordinates overlap neither one another nor other accesses"
            ),
            Self::BoxBytesAreExpected(name) => {
                write!(f, "{name} expects the bytes that its tensor copies bring")
            }
            Self::FirstGuess(text) => {
                write!(f, "`{text}` is read only as a first guess for a compare-and-swap")
            }
            Self::Architecture(value) => {
                write!(f, "it is built for {}", ldls_syntax::architecture_name(*value))
            }
            Self::BranchIsSkipped(text, line) => {
                write!(f, "the branch of `{text}` on line {line} is not compiled")
            }
            Self::SerialCaller => f.write_str("the function is not called from a team"),
            Self::OneThreadCalls => f.write_str("one thread of a team calls the function"),
            Self::EveryThreadCalls => {
                f.write_str("every thread of a team calls the function, with the same arguments")
            }
            Self::FeasibleEntries => {
                f.write_str("it is never entered with values that break its assumptions")
            }
            Self::NaturalDividends => f.write_str("sizes that are divided are not negative"),
            Self::PositiveDivisors => f.write_str("divisors are positive"),
            Self::NoOverflow => f.write_str("index arithmetic does not overflow"),
            Self::InBounds(name) => write!(f, "{name} is indexed within its bounds"),
            Self::PositiveStride(stride) => write!(f, "{stride} is positive"),
            Self::InRow { object, stride } => {
                write!(f, "a column of {object} stays inside its row of {stride}")
            }
            Self::NoSelfOverlap(name) => write!(f, "{name} does not overlap itself"),
            Self::MultipleOf(size, width) => write!(f, "{size} is a multiple of {width}"),
            Self::Distinct(name) => write!(f, "{name} has no duplicates"),
            Self::OverridesInSight(name) => write!(f, "{name} has no overrides but those in sight"),
            Self::ExactDivision => f.write_str("a division by multiplying and shifting is exact"),
            Self::ReturnedThreadsArrive => f.write_str(
                "warps that have returned count as arrived at a barrier, as from sm_70 on",
            ),
            Self::StartsAt(name, value) => write!(f, "{name} is {value} when the region starts"),
            Self::GrowingCounter(name) => write!(f, "the counter {name} only grows"),
            Self::AscendingOffsets(name) => write!(f, "the offsets in {name} ascend"),
        }
    }
}

/// `a, b and c`
fn listed(names: &[Name]) -> String {
    match names {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}
