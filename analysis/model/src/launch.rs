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
    /// The template arguments for a compiler, with their brackets. `None` if one of them, such as
    /// a lambda's type, has no name at global scope.
    pub template_args: Option<Vec<Spelling>>,
    /// The host code was seen to make it.
    pub has_site: bool,
    /// What flags and annotations gave: `block`, `grid`, and parameters.
    pub stated: Vec<Name>,
    pub block_dim: [Option<u32>; 3],
    pub grid_dim: [Option<u32>; 3],
    pub shared_bytes: Option<u64>,
    pub params: Vec<Param>,
    /// How the host computes some size or scalar was not followed, so it may not take every value.
    pub is_approximate: bool,
    /// The kernel uses clusters or the async proxy, which came with sm_90.
    pub needs_hopper: bool,
    /// It uses mbarriers, or numbered barriers with counts.
    pub has_gates: bool,
    /// It has an `s_barrier` of AMD's with no fence before it.
    pub has_bare_barrier: bool,
    pub has_amd_assembly: bool,
}

/// A piece of a list of template arguments.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Spelling {
    Text(String),
    /// Of an integer type or of an enum.
    Integer(i128),
    /// The toolkit and PyTorch each have their own types for these.
    Half {
        is_brain: bool,
        /// The host code names PyTorch's.
        may_be_torch: bool,
    },
    /// Named so in a header that was not read, or by a macro of one.
    UnreadType(Name),
    /// Nothing gives this parameter a value.
    OpenType(Name),
    OpenInteger(Name),
    OpenFlag(Name),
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
