//! What is known about how a kernel is launched.

use ldls_syntax::ast::Name;

/// Settings that override what the source says.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Overrides {
    pub block_dim: Option<[u32; 3]>,
    pub grid_dim: Option<[u32; 3]>,
    /// Only this kernel, by its plain or its instantiated name.
    pub kernel: Option<String>,
    /// `--arg NAME=VALUE`
    pub args: Vec<(Name, String)>,
    pub warp_lockstep: bool,
}

/// One launch of a kernel, after overrides and annotations. `None` is not known.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Launch {
    /// A C++ expression that names the kernel from global scope: `ns::reduce<float, 256>`. `None`
    /// for a template whose arguments are not known.
    pub instance: Option<String>,
    pub block_dim: [Option<u32>; 3],
    pub grid_dim: [Option<u32>; 3],
    pub shared_bytes: Option<u64>,
    pub params: Vec<Param>,
    /// How the host computes some size or scalar was not followed, so it may not take every value.
    pub is_approximate: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Param {
    pub name: Name,
    pub ty: ParamType,
    /// From an override, an annotation or the launch site, as `--arg` would spell it.
    pub value: Option<String>,
    /// The launch site passes the same buffer as the pointer with this name (`src`, `view.data`).
    pub aliases: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ParamType {
    Bool,
    Int {
        bytes: u8,
        signed: bool,
    },
    Float {
        bytes: u8,
    },
    Pointer(Box<ParamType>),
    /// A struct or vector type, with each field's offset. Fields are named `view.data`.
    Record {
        bytes: u64,
        fields: Vec<(u64, Param)>,
    },
    Opaque,
}
