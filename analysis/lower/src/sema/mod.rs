//! Names, overloads, templates, records and types. It knows nothing of threads or memory.

mod binding;
mod conversions;
mod deduction;
mod hierarchy;
mod known;
mod layout;
mod linking;
mod lookup;
mod members;
mod methods;
mod names;
mod namespaces;
mod operand;
mod overloads;
mod parts;
mod prelude;
mod records;
mod resolve;
mod resolver;
mod spelling;
mod templates;
mod types;
mod value;

pub use binding::*;
pub use conversions::MISMATCH;
pub use known::*;
pub use names::*;
pub use operand::*;
pub use parts::*;
pub use prelude::*;
pub use records::*;
pub use resolver::*;
pub use types::*;
pub use value::*;
