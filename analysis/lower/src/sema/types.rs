//! Resolved C++ types.

use ldls_model::{Range, Term};
use ldls_syntax::ast::Name;
use std::sync::Arc;

/// The size taken for a type from an unread header: room for 64 members of 8 bytes.
pub const FOREIGN_SIZE: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordId(pub u64);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Void,
    Bool,
    Int {
        bytes: u8,
        signed: bool,
    },
    Float {
        bytes: u8,
        /// `bfloat16`, which overloads tell from `half`.
        is_brain: bool,
    },
    Pointer(Arc<Type>),
    Reference(Arc<Type>),
    Array(Arc<Type>, Option<Term>),
    Record(RecordId),
    Function,
    /// A template parameter that no launch or call binds.
    Parameter(Name),
    /// Declared in a header that was not read.
    Foreign(Name),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    pub kind: Kind,
    pub is_const: bool,
    pub is_volatile: bool,
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Type {
        Type { kind, is_const: false, is_volatile: false }
    }
}

impl Type {
    pub fn void() -> Type {
        Kind::Void.into()
    }

    pub fn bool() -> Type {
        Kind::Bool.into()
    }

    pub fn integer(bytes: u8, signed: bool) -> Type {
        Kind::Int { bytes, signed }.into()
    }

    pub fn int() -> Type {
        Type::integer(4, true)
    }

    pub fn unsigned() -> Type {
        Type::integer(4, false)
    }

    pub fn size() -> Type {
        Type::integer(8, false)
    }

    pub fn float(bytes: u8) -> Type {
        Kind::Float { bytes, is_brain: false }.into()
    }

    pub fn foreign() -> Type {
        Kind::Foreign(Name::default()).into()
    }

    pub fn pointer(&self) -> Type {
        Kind::Pointer(Arc::new(self.clone())).into()
    }

    pub fn unqualified(&self) -> Type {
        self.kind.clone().into()
    }

    /// With the qualifiers of `outer` as well, as a member or element of it has.
    pub fn inside(&self, outer: &Type) -> Type {
        Type {
            kind: self.kind.clone(),
            is_const: self.is_const || outer.is_const,
            is_volatile: self.is_volatile || outer.is_volatile,
        }
    }

    pub fn pointee(&self) -> Option<Type> {
        match &self.kind {
            Kind::Pointer(inner) => Some((**inner).clone()),
            Kind::Array(inner, _) => Some(inner.inside(self)),
            _ => None,
        }
    }

    pub fn referent(&self) -> Option<&Type> {
        match &self.kind {
            Kind::Reference(inner) => Some(inner),
            _ => None,
        }
    }

    /// What passing by value makes of it.
    pub fn decayed(&self) -> Type {
        match &self.kind {
            Kind::Array(inner, _) => inner.inside(self).pointer(),
            Kind::Reference(inner) => inner.decayed(),
            Kind::Function => self.pointer(),
            _ => self.unqualified(),
        }
    }

    pub fn record(&self) -> Option<RecordId> {
        match self.kind {
            Kind::Record(id) => Some(id),
            _ => None,
        }
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.kind, Kind::Record(_) | Kind::Array(..))
    }

    pub fn is_pointer(&self) -> bool {
        matches!(self.kind, Kind::Pointer(_) | Kind::Reference(_))
    }

    pub fn is_data_pointer(&self) -> bool {
        matches!(&self.kind, Kind::Pointer(to) | Kind::Reference(to) if to.kind != Kind::Function)
    }

    pub fn is_integer(&self) -> bool {
        matches!(self.kind, Kind::Int { .. } | Kind::Bool)
    }

    pub fn is_float(&self) -> bool {
        matches!(self.kind, Kind::Float { .. })
    }

    pub fn is_unresolved(&self) -> bool {
        matches!(self.kind, Kind::Parameter(_) | Kind::Foreign(_))
    }

    /// Whether nothing in it can be written.
    pub fn is_immutable(&self) -> bool {
        self.is_const || matches!(&self.kind, Kind::Array(inner, _) if inner.is_immutable())
    }

    pub fn scalar_size(&self) -> u64 {
        match &self.kind {
            Kind::Int { bytes, .. } | Kind::Float { bytes, .. } => (*bytes).into(),
            Kind::Parameter(_) => 4,
            Kind::Foreign(name) if !name.is_empty() => FOREIGN_SIZE,
            Kind::Pointer(_) | Kind::Reference(_) | Kind::Foreign(_) => 8,
            Kind::Void | Kind::Bool | Kind::Function | Kind::Array(..) | Kind::Record(_) => 1,
        }
    }

    pub fn range(&self) -> Range {
        match self.kind {
            Kind::Bool => Range::new(0, 1),
            Kind::Int { bytes, signed } => Range::of_int(bytes, signed),
            _ => Range::ALL,
        }
    }

    /// The scalar types that the standard and CUDA headers name.
    pub fn from_header(name: &str) -> Option<Type> {
        let int = |bytes, signed| Some(Type::integer(bytes, signed));
        match name {
            "size_t"
            | "uintptr_t"
            | "ulong"
            | "uintmax_t"
            | "CUdeviceptr"
            | "cudaTextureObject_t"
            | "cudaSurfaceObject_t"
            | "ulonglong" => int(8, false),
            "ssize_t" | "ptrdiff_t" | "intptr_t" | "intmax_t" | "off_t" | "time_t" | "clock_t"
            | "longlong" => int(8, true),
            "uint" | "char32_t" => int(4, false),
            "wchar_t" | "cudaError_t" | "cudaError" | "omp_lock_t" | "omp_nest_lock_t" => {
                int(4, true)
            }
            "ushort" | "char16_t" => int(2, false),
            "uchar" | "byte" | "char8_t" | "__nv_fp8_e4m3" | "__nv_fp8_e5m2" => int(1, false),
            "_Bool" | "bool" => Some(Type::bool()),
            "half" | "__half" | "_Float16" | "Half" | "half_t" => Some(Type::float(2)),
            "__nv_bfloat16" | "nv_bfloat16" | "BFloat16" | "bfloat16_t" => {
                Some(Kind::Float { bytes: 2, is_brain: true }.into())
            }
            _ => {
                let (sized, signed) =
                    name.strip_prefix('u').map_or((name, true), |rest| (rest, false));
                let is_named = |bytes: &u8| {
                    ["", "_fast", "_least"]
                        .iter()
                        .any(|it| sized == format!("int{it}{}_t", 8 * bytes))
                };
                int(
                    sized.starts_with("int").then(|| [1, 2, 4, 8].into_iter().find(is_named))??,
                    signed,
                )
            }
        }
    }

    /// The element and length of a CUDA vector type such as `float4`.
    pub fn vector_from_header(name: &str) -> Option<(Type, u8)> {
        match name {
            "cuComplex" | "cuFloatComplex" | "cufftComplex" => return Some((Type::float(4), 2)),
            "cuDoubleComplex" | "cufftDoubleComplex" => return Some((Type::float(8), 2)),
            _ => {}
        }
        let name = name.trim_end_matches("_16a").trim_end_matches("_32a");
        let length = name.bytes().last().filter(|digit| (b'1'..=b'4').contains(digit))? - b'0';
        let element = match &name[..name.len() - 1] {
            "char" => Type::integer(1, true),
            "short" => Type::integer(2, true),
            "int" => Type::int(),
            "long" => Type::integer(8, true),
            "float" => Type::float(4),
            "double" => Type::float(8),
            other => Type::from_header(other)?,
        };
        Some((element, length))
    }
}
