//! The syntax tree. Every field is public, so that a rewrite edits it in place.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{Space, Type};

pub type Name = smol_str::SmolStr;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Module {
    /// As in `.version 8.0`.
    pub version: Name,
    /// As in `.target sm_80`. `debug` is left out, as the printer writes no DWARF.
    pub targets: Vec<Name>,
    /// The paths that `Loc::file` refers to.
    pub files: BTreeMap<u32, String>,
    pub variables: Vec<Variable>,
    /// Each name once: a definition replaces its forward declaration.
    pub functions: Vec<Function>,
    /// The text of the DWARF sections, by name (`.debug_info`). Not printed: edits invalidate it.
    pub sections: BTreeMap<Name, String>,
}

impl Module {
    pub fn function(&self, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| function.name == name)
    }

    pub fn function_mut(&mut self, name: &str) -> Option<&mut Function> {
        self.functions.iter_mut().find(|function| function.name == name)
    }

    pub fn kernels(&self) -> impl Iterator<Item = &Function> {
        self.functions.iter().filter(|function| function.is_kernel && function.body.is_some())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Linkage {
    #[default]
    Internal,
    Visible,
    Extern,
    Weak,
    Common,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub linkage: Linkage,
    pub space: Space,
    pub managed: bool,
    pub align: Option<u32>,
    /// 2 for `.v2`; 1 for a scalar.
    pub vector: u32,
    pub ty: Type,
    pub name: Name,
    /// `%r<4>` declares `%r0` to `%r3`.
    pub range: Option<u32>,
    /// Array lengths, outermost first; 0 stands for `[]`.
    pub dimensions: Vec<u64>,
    /// The initial elements, flattened. Those left out are zero.
    pub initializer: Vec<Initial>,
}

impl Variable {
    pub fn new(space: Space, ty: Type, name: impl Into<Name>) -> Self {
        Variable {
            linkage: Linkage::Internal,
            space,
            managed: false,
            align: None,
            vector: 1,
            ty,
            name: name.into(),
            range: None,
            dimensions: Vec::new(),
            initializer: Vec::new(),
        }
    }

    /// The size in bytes; 0 for dynamic shared memory.
    pub fn size(&self) -> u64 {
        let elements = self
            .dimensions
            .iter()
            .fold(u64::from(self.vector), |n, &length| n.saturating_mul(length));
        elements.max(self.initializer.len() as u64).saturating_mul(self.ty.size().into())
    }

    pub fn alignment(&self) -> u32 {
        self.align.unwrap_or(self.ty.size() * self.vector).max(1)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Initial {
    /// `Operand::Int`, `F32` or `F64`.
    Number(Operand),
    /// `generic(name)+offset`; with `byte`, only that byte of the address, as in `0xFF00(name)`.
    Address { name: Name, offset: i64, generic: bool, byte: Option<u8> },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Function {
    pub linkage: Linkage,
    pub is_kernel: bool,
    pub name: Name,
    pub returns: Vec<Variable>,
    pub params: Vec<Variable>,
    /// Such as `.maxntid 256, 1, 1` and `.noreturn`.
    pub directives: Vec<Directive>,
    pub body: Option<Vec<Statement>>,
}

impl Function {
    /// What `__cluster_dims__` says.
    pub fn cluster(&self) -> Option<[u32; 3]> {
        let sizes = &self.directives.iter().find(|it| it.name == "reqnctapercluster")?.values;
        Some([0, 1, 2].map(|axis| sizes.get(axis).map_or(1, |&size| size as u32)))
    }

    /// The instructions in order, those of nested blocks included.
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.statements().filter_map(|statement| match statement {
            Statement::Instruction(instruction) => Some(instruction),
            _ => None,
        })
    }

    /// The statements in order, with each block replaced by its content.
    pub fn statements(&self) -> impl Iterator<Item = &Statement> {
        let mut open = vec![self.body.as_deref().unwrap_or_default().iter()];
        std::iter::from_fn(move || {
            loop {
                match open.last_mut()?.next() {
                    Some(Statement::Block(inner)) => open.push(inner.iter()),
                    Some(statement) => return Some(statement),
                    None => drop(open.pop()),
                }
            }
        })
    }

    /// Replaces each instruction, at any depth, with the statements that `replace` returns for it.
    pub fn rewrite(&mut self, mut replace: impl FnMut(Instruction) -> Vec<Statement>) {
        fn visit(
            block: &mut Vec<Statement>,
            replace: &mut dyn FnMut(Instruction) -> Vec<Statement>,
        ) {
            for mut statement in std::mem::take(block) {
                if let Statement::Block(inner) = &mut statement {
                    visit(inner, replace);
                }
                match statement {
                    Statement::Instruction(instruction) => block.extend(replace(instruction)),
                    other => block.push(other),
                }
            }
        }
        if let Some(body) = &mut self.body {
            visit(body, &mut replace);
        }
    }

    /// The offset of each parameter in a kernel's argument bytes, and their total size.
    pub fn param_layout(&self) -> (Vec<u64>, u64) {
        let mut end = 0u64;
        let offsets = self.params.iter().map(|param| {
            let offset = end.checked_next_multiple_of(param.alignment().into()).unwrap_or(u64::MAX);
            end = offset.saturating_add(param.size());
            offset
        });
        (offsets.collect(), end)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Directive {
    pub name: Name,
    pub values: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Instruction(Instruction),
    Label(Name),
    Variable(Variable),
    /// `{ ... }`: a scope for variables and labels.
    Block(Vec<Statement>),
    /// `name: .callprototype ...`, the signature of an indirect call.
    Prototype(Box<Function>),
    /// `name: .branchtargets ...` for `brx.idx`, or `.calltargets` for `call`.
    Targets {
        name: Name,
        calls: bool,
        targets: Vec<Name>,
    },
    Pragma(String),
}

/// A place in the source, from the `.loc` in force.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Loc {
    pub file: u32,
    pub line: u32,
    pub column: u32,
    /// The call that the compiler inlined to get here.
    pub inlined_at: Option<Arc<Loc>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Guard {
    pub predicate: Name,
    pub negated: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Instruction {
    pub guard: Option<Guard>,
    /// `ld` in `ld.global.v2.f32`.
    pub opcode: Name,
    /// `global`, `v2` and `f32` in `ld.global.v2.f32`.
    pub modifiers: Vec<Name>,
    pub operands: Vec<Operand>,
    pub loc: Option<Loc>,
}

impl Instruction {
    pub fn has(&self, modifier: &str) -> bool {
        self.modifiers.iter().any(|own| own == modifier)
    }

    pub fn types(&self) -> impl Iterator<Item = Type> {
        self.modifiers.iter().filter_map(|modifier| Type::from_name(modifier))
    }

    /// The first state space named (`shared::cta` is `Shared`); none for a generic address.
    pub fn space(&self) -> Option<Space> {
        self.modifiers.iter().find_map(|modifier| Space::from_name(modifier.split("::").next()?))
    }

    /// 4 for `.v4`; 1 for a scalar.
    pub fn vector(&self) -> u32 {
        [("v2", 2), ("v4", 4), ("v8", 8)]
            .iter()
            .find(|(name, _)| self.has(name))
            .map_or(1, |&(_, length)| length)
    }

    /// The opcode with its modifiers, as written.
    pub fn mnemonic(&self) -> String {
        self.modifiers.iter().fold(self.opcode.to_string(), |text, modifier| text + "." + modifier)
    }

    /// What a `call` calls: a function's name, or a register.
    pub fn callee(&self) -> Option<&Name> {
        self.operands.iter().find_map(Operand::name).filter(|_| self.opcode == "call")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operand {
    /// A register, special register (`%tid.x`), variable, function, label, or the sink `_`.
    Name(Name),
    /// `variable+8`.
    Offset(Name, i64),
    /// `!%p`.
    Not(Name),
    /// `%r|%p`.
    Pair(Name, Name),
    Int(i64),
    /// The bits of a float.
    F32(u32),
    F64(u64),
    /// `[base+offset]`.
    Address {
        base: Option<Name>,
        offset: i64,
    },
    /// `[texture, {x, y}]`.
    Coordinates(Vec<Operand>),
    /// `{a, b}`.
    Vector(Vec<Operand>),
    /// `(a, b)`, the results or arguments of a call.
    List(Vec<Operand>),
}

impl Operand {
    /// The elements of a vector; any other operand is its own.
    pub fn parts(&self) -> &[Operand] {
        if let Operand::Vector(parts) = self { parts } else { std::slice::from_ref(self) }
    }

    pub fn name(&self) -> Option<&Name> {
        match self {
            Operand::Name(name) => Some(name),
            _ => None,
        }
    }
}
