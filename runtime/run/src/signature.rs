//! The names and types of a kernel's parameters and of the module's variables, from the DWARF
//! that nvcc writes. The compiler knows them where templates or missing headers defeat the
//! static check.

use std::collections::HashMap;

use gimli::constants as dw;
use gimli::{AttributeValue, DebugAbbrev, DebugInfo, DwTag, EndianSlice, LittleEndian};
use ldls_ptx::{Function, Module, Variable};

/// Deeper types are taken as bytes. It also ends the expansion of linked structures.
const MAX_POINTER_DEPTH: u32 = 3;
const MAX_NESTING: u32 = 32;
/// So are larger ones.
pub(crate) const MAX_ELEMENT_BYTES: u64 = 1 << 20;
const IMAGE_TYPES: [&str; 4] =
    ["cudaTextureObject_t", "cudaSurfaceObject_t", "CUtexObject", "CUsurfObject"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    Bool,
    Int { bytes: u8, signed: bool },
    Half,
    BFloat,
    Float,
    Double,
}

impl Scalar {
    pub(crate) const BYTE: Self = Scalar::Int { bytes: 1, signed: false };

    pub(crate) fn bytes(self) -> u64 {
        match self {
            Scalar::Bool => 1,
            Scalar::Int { bytes, .. } => bytes.into(),
            Scalar::Half | Scalar::BFloat => 2,
            Scalar::Float => 4,
            Scalar::Double => 8,
        }
    }

    pub(crate) fn is_float(self) -> bool {
        !matches!(self, Scalar::Bool | Scalar::Int { .. })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Scalar(Scalar),
    /// `None` points to what cannot be made up: a function, or something nested too deeply.
    Pointer(Option<Box<Type>>),
    /// The handle of a texture or a surface.
    Image,
    Array(Box<Type>, u64),
    /// A base class is a field with no name.
    Record {
        bytes: u64,
        fields: Vec<Field>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub name: String,
    pub offset: u64,
    pub ty: Type,
}

impl Type {
    pub(crate) fn bytes(&self) -> u64 {
        match self {
            Type::Scalar(scalar) => scalar.bytes(),
            Type::Pointer(_) | Type::Image => 8,
            Type::Array(element, length) => element.bytes().saturating_mul(*length),
            Type::Record { bytes, .. } => *bytes,
        }
    }

    /// The scalars and pointers in it, named as C would from `name`.
    pub(crate) fn leaves(&self, name: &str) -> Vec<Field> {
        let nested = |ty: &Type, name: String, start: u64| {
            let leaves = ty.leaves(&name).into_iter();
            leaves.map(move |leaf| Field { offset: start + leaf.offset, ..leaf })
        };
        match self {
            Type::Scalar(_) | Type::Pointer(_) | Type::Image => {
                vec![Field { name: name.into(), offset: 0, ty: self.clone() }]
            }
            Type::Array(element, length) => (0..*length)
                .flat_map(|at| nested(element, format!("{name}[{at}]"), at * element.bytes()))
                .collect(),
            Type::Record { fields, .. } => (fields.iter())
                .flat_map(|field| {
                    let dot = if field.name.is_empty() { "" } else { "." };
                    nested(&field.ty, format!("{name}{dot}{}", field.name), field.offset)
                })
                .collect(),
        }
    }

    /// The element of an array of any rank; otherwise the type itself.
    pub(crate) fn innermost(&self) -> &Type {
        match self {
            Type::Array(element, _) => element.innermost(),
            _ => self,
        }
    }
}

/// A debugging information entry, with the attributes that matter here.
#[derive(Default)]
struct Entry {
    tag: Option<DwTag>,
    name: String,
    ty: Option<usize>,
    /// The entry that holds the rest of its attributes.
    origin: Option<usize>,
    bytes: Option<u64>,
    encoding: Option<gimli::DwAte>,
    offset: Option<u64>,
    length: Option<u64>,
    children: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Signatures {
    entries: HashMap<usize, Entry>,
    by_linkage_name: HashMap<String, usize>,
}

impl Signatures {
    /// Takes what it can: PTX without DWARF still says how large each parameter is.
    pub(crate) fn read(module: &Module) -> Self {
        let mut signatures = Self::default();
        let _ = signatures.read_entries(
            &module.section_bytes(".debug_info"),
            &module.section_bytes(".debug_abbrev"),
        );
        signatures
    }

    fn read_entries(&mut self, info: &[u8], abbreviations: &[u8]) -> gimli::Result<()> {
        let Some(unit) = DebugInfo::new(info, LittleEndian).units().next()? else { return Ok(()) };
        let abbreviations = unit.abbreviations(&DebugAbbrev::new(abbreviations, LittleEndian))?;
        let mut cursor = unit.entries(&abbreviations);
        let mut parents: Vec<usize> = Vec::new();
        while let Some(raw) = cursor.next_dfs()? {
            let (id, mut entry) =
                (raw.offset().0, Entry { tag: Some(raw.tag()), ..Entry::default() });
            for attribute in raw.attrs() {
                let value = attribute.value();
                match attribute.name() {
                    dw::DW_AT_name => entry.name = text(value),
                    dw::DW_AT_linkage_name | dw::DW_AT_MIPS_linkage_name => {
                        self.by_linkage_name.insert(text(value), id);
                    }
                    dw::DW_AT_type => entry.ty = reference(value),
                    dw::DW_AT_abstract_origin | dw::DW_AT_specification => {
                        entry.origin = reference(value)
                    }
                    dw::DW_AT_byte_size => entry.bytes = value.udata_value(),
                    dw::DW_AT_count => entry.length = value.udata_value(),
                    dw::DW_AT_upper_bound => {
                        entry.length = value.udata_value().map(|it| it.wrapping_add(1))
                    }
                    dw::DW_AT_data_member_location => entry.offset = member_offset(value),
                    dw::DW_AT_encoding => {
                        if let AttributeValue::Encoding(encoding) = value {
                            entry.encoding = Some(encoding);
                        }
                    }
                    _ => {}
                }
            }
            parents.truncate(raw.depth().max(0) as usize);
            if let Some(parent) = parents.last().and_then(|parent| self.entries.get_mut(parent)) {
                parent.children.push(id);
            }
            if parents.len() == 1
                && matches!(raw.tag(), dw::DW_TAG_variable | dw::DW_TAG_subprogram)
            {
                self.by_linkage_name.entry(entry.name.clone()).or_insert(id);
            }
            parents.push(id);
            self.entries.insert(id, entry);
        }
        Ok(())
    }

    fn children(&self, id: usize, tags: &[DwTag]) -> Vec<&Entry> {
        let children = self.entries.get(&id).into_iter().flat_map(|entry| &entry.children);
        let children = children.filter_map(|child| self.entries.get(child));
        children.filter(|child| child.tag.is_some_and(|tag| tags.contains(&tag))).collect()
    }

    /// A name and a type for each of the kernel's PTX parameters.
    pub(crate) fn params(&self, kernel: &Function) -> Vec<(String, Type)> {
        let id = self.by_linkage_name.get(kernel.name.as_str());
        let described =
            id.map_or(Vec::new(), |&id| self.children(id, &[dw::DW_TAG_formal_parameter]));
        let mut described = described.into_iter().map(|it| self.named_type(it)).peekable();
        let params = kernel.params.iter().enumerate().map(|(index, param)| {
            // Parameters with no name may have no entry.
            let (name, ty) = described
                .next_if(|(_, ty)| ty.bytes() == param.size())
                .unwrap_or_else(|| (String::new(), from_ptx(param)));
            (if name.is_empty() { format!("param{index}") } else { name }, ty)
        });
        params.collect()
    }

    /// The source name and the type of a module variable.
    pub(crate) fn variable(&self, ptx_name: &str) -> Option<(String, Type)> {
        Some(self.named_type(self.entries.get(self.by_linkage_name.get(ptx_name)?)?))
    }

    fn named_type(&self, entry: &Entry) -> (String, Type) {
        let entry = entry.origin.and_then(|id| self.entries.get(&id)).unwrap_or(entry);
        (entry.name.clone(), self.ty(entry.ty, 0, 0).unwrap_or(Type::Scalar(Scalar::BYTE)))
    }

    fn ty(&self, id: Option<usize>, pointers: u32, nesting: u32) -> Option<Type> {
        let Some(id) = id else { return Some(Type::Scalar(Scalar::BYTE)) };
        let entry = self.entries.get(&id).filter(|_| nesting < MAX_NESTING)?;
        let inner = |id| self.ty(id, pointers, nesting + 1);
        let int =
            |signed| Scalar::Int { bytes: entry.bytes.unwrap_or(1).clamp(1, 8) as u8, signed };
        Some(match entry.tag? {
            dw::DW_TAG_base_type => Type::Scalar(match (entry.encoding, entry.bytes) {
                (Some(dw::DW_ATE_boolean), _) => Scalar::Bool,
                (Some(dw::DW_ATE_float), Some(2)) => Scalar::Half,
                (Some(dw::DW_ATE_float), Some(4)) => Scalar::Float,
                (Some(dw::DW_ATE_float), _) => Scalar::Double,
                (Some(dw::DW_ATE_signed | dw::DW_ATE_signed_char), _) => int(true),
                _ => int(false),
            }),
            dw::DW_TAG_enumeration_type => Type::Scalar(int(true)),
            dw::DW_TAG_unspecified_type => Type::Scalar(Scalar::BYTE),
            dw::DW_TAG_pointer_type
            | dw::DW_TAG_reference_type
            | dw::DW_TAG_rvalue_reference_type => {
                let pointee = || self.ty(entry.ty, pointers + 1, nesting + 1);
                Type::Pointer((pointers < MAX_POINTER_DEPTH).then(pointee).flatten().map(Box::new))
            }
            dw::DW_TAG_array_type => {
                let ranges = self.children(id, &[dw::DW_TAG_subrange_type]);
                let wrap =
                    |ty, range: &&Entry| Type::Array(Box::new(ty), range.length.unwrap_or(0));
                ranges.iter().rev().fold(inner(entry.ty)?, wrap)
            }
            dw::DW_TAG_structure_type | dw::DW_TAG_class_type | dw::DW_TAG_union_type => {
                self.record(id, entry, &inner)
            }
            dw::DW_TAG_typedef if IMAGE_TYPES.contains(&entry.name.as_str()) => Type::Image,
            dw::DW_TAG_subroutine_type => return None,
            _ => inner(entry.ty)?,
        })
    }

    fn record(
        &self,
        id: usize,
        entry: &Entry,
        inner: &dyn Fn(Option<usize>) -> Option<Type>,
    ) -> Type {
        // These hold their bits in an integer field.
        match entry.name.as_str() {
            "__half" => return Type::Scalar(Scalar::Half),
            "__nv_bfloat16" => return Type::Scalar(Scalar::BFloat),
            _ => {}
        }
        let bytes = entry.bytes.unwrap_or(1).max(1);
        let mut fields: Vec<Field> = Vec::new();
        let members = self.children(id, &[dw::DW_TAG_member, dw::DW_TAG_inheritance]);
        for member in members.into_iter().filter(|_| bytes <= MAX_ELEMENT_BYTES) {
            let Some((offset, ty)) = member.offset.zip(inner(member.ty)) else { continue };
            // Of a union or of bit fields, the first stands for all.
            let is_empty =
                |ty: &Type| matches!(ty, Type::Record { fields, .. } if fields.is_empty());
            let is_free = fields.last().is_none_or(|last| last.offset + last.ty.bytes() <= offset);
            if is_free && !is_empty(&ty) && offset.saturating_add(ty.bytes()) <= bytes {
                let is_base = member.name.starts_with("__b_");
                let name = if is_base { String::new() } else { member.name.clone() };
                fields.push(Field { name, offset, ty });
            }
        }
        Type::Record { bytes, fields }
    }
}

type Value<'a> = AttributeValue<EndianSlice<'a, LittleEndian>>;

fn text(value: Value) -> String {
    match value {
        AttributeValue::String(text) => text.to_string_lossy().into_owned(),
        _ => String::new(),
    }
}

/// With one unit, an offset in the section is an offset in the unit.
fn reference(value: Value) -> Option<usize> {
    match value {
        AttributeValue::UnitRef(offset) => Some(offset.0),
        AttributeValue::DebugInfoRef(offset) => Some(offset.0),
        _ => None,
    }
}

fn member_offset(value: Value) -> Option<u64> {
    let Some(expression) = value.exprloc_value() else { return value.udata_value() };
    let (&operation, operand) = expression.0.slice().split_first()?;
    let mut operand = EndianSlice::new(operand, LittleEndian);
    gimli::leb128::read::unsigned(&mut operand)
        .ok()
        .filter(|_| operation == dw::DW_OP_plus_uconst.0)
}

fn from_ptx(param: &Variable) -> Type {
    let int = Scalar::Int { bytes: param.ty.size().min(8) as u8, signed: true };
    match param.ty {
        _ if !param.dimensions.is_empty() => {
            Type::Record { bytes: param.size(), fields: Vec::new() }
        }
        ldls_ptx::Type::F32 => Type::Scalar(Scalar::Float),
        ldls_ptx::Type::F64 => Type::Scalar(Scalar::Double),
        ty if ty.size() == 8 => Type::Pointer(Some(Box::new(Type::Scalar(Scalar::BYTE)))),
        _ => Type::Scalar(int),
    }
}
