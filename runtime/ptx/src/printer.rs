//! Prints the tree as PTX.

use std::fmt::{Display, Formatter, Result};

use crate::*;

/// An inlined `.loc` must name a function through `.debug_str`; all of them share this entry.
const INLINED_NAME: &str = "$L__ldls_inlined";

struct Commas<'a, T>(&'a [T]);

impl<T: Display> Display for Commas<'_, T> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        self.0
            .iter()
            .enumerate()
            .try_for_each(|(index, item)| write!(f, "{}{item}", if index > 0 { ", " } else { "" }))
    }
}

struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str("\"")?;
        for byte in self.0.bytes() {
            match byte {
                b' '..=b'~' if !matches!(byte, b'"' | b'\\') => write!(f, "{}", byte as char)?,
                _ => write!(f, "\\{byte:03o}")?,
            }
        }
        f.write_str("\"")
    }
}

impl Display for Module {
    fn fmt(&self, f: &mut Formatter) -> Result {
        writeln!(f, ".version {}", self.version)?;
        if !self.targets.is_empty() {
            writeln!(f, ".target {}", Commas(&self.targets))?;
        }
        writeln!(f, ".address_size 64\n")?;
        // Every function is declared first, so that the order of definitions never matters.
        for function in &self.functions {
            write_head(f, function, !function.is_kernel)?;
            writeln!(f, ";")?;
        }
        for variable in &self.variables {
            writeln!(f, "{variable};")?;
        }
        for function in self.functions.iter().filter(|function| function.body.is_some()) {
            write!(f, "\n{function}")?;
        }
        for (index, path) in &self.files {
            writeln!(f, ".file {index} {}", Quoted(path))?;
        }
        let mut locs =
            self.functions.iter().flat_map(Function::instructions).filter_map(|i| i.loc.as_ref());
        if locs.any(|loc| loc.inlined_at.is_some()) {
            writeln!(f, ".section .debug_str\n{{\n{INLINED_NAME}:\n.b8 95,0\n}}")?;
        }
        Ok(())
    }
}

impl Display for Linkage {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(match self {
            Linkage::Internal => "",
            Linkage::Visible => ".visible ",
            Linkage::Extern => ".extern ",
            Linkage::Weak => ".weak ",
            Linkage::Common => ".common ",
        })
    }
}

impl Display for Variable {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{}.{}", self.linkage, self.space.name())?;
        if self.managed {
            write!(f, " .attribute(.managed)")?;
        }
        if let Some(align) = self.align {
            write!(f, " .align {align}")?;
        }
        if self.vector > 1 {
            write!(f, " .v{}", self.vector)?;
        }
        write!(f, " .{} {}", self.ty.name(), self.name)?;
        if let Some(range) = self.range {
            write!(f, "<{range}>")?;
        }
        for &length in &self.dimensions {
            if length == 0 { write!(f, "[]") } else { write!(f, "[{length}]") }?;
        }
        match self.initializer.as_slice() {
            [] => Ok(()),
            [scalar] if self.dimensions.is_empty() && self.vector == 1 => write!(f, " = {scalar}"),
            elements => write!(f, " = {{{}}}", Commas(elements)),
        }
    }
}

impl Display for Initial {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Initial::Number(number) => number.fmt(f),
            Initial::Address { name, offset, generic, byte } => {
                let base = if *generic { format!("generic({name})") } else { name.to_string() };
                let address = if *offset == 0 { base } else { format!("{base}+{offset}") };
                match byte {
                    Some(byte) => write!(f, "0xFF{}({address})", "00".repeat(usize::from(*byte))),
                    None => f.write_str(&address),
                }
            }
        }
    }
}

fn write_signature(
    f: &mut Formatter,
    function: &Function,
    name: &str,
    with_directives: bool,
) -> Result {
    if !function.returns.is_empty() {
        write!(f, "({}) ", Commas(&function.returns))?;
    }
    write!(f, "{name} ({})", Commas(&function.params))?;
    let mut directives = function.directives.iter().filter(|_| with_directives);
    directives
        .try_for_each(|directive| write!(f, " .{} {}", directive.name, Commas(&directive.values)))
}

fn write_head(f: &mut Formatter, function: &Function, with_directives: bool) -> Result {
    write!(f, "{}.{} ", function.linkage, if function.is_kernel { "entry" } else { "func" })?;
    write_signature(f, function, &function.name, with_directives)
}

impl Display for Function {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write_head(f, self, true)?;
        let Some(body) = &self.body else { return writeln!(f, ";") };
        writeln!(f)?;
        write_block(f, body, &mut None)
    }
}

fn write_block<'a>(
    f: &mut Formatter,
    block: &'a [Statement],
    current: &mut Option<&'a Loc>,
) -> Result {
    writeln!(f, "{{")?;
    for statement in block {
        match statement {
            Statement::Instruction(instruction) => {
                if let Some(loc) = instruction.loc.as_ref().filter(|&loc| Some(loc) != *current) {
                    write_loc(f, loc)?;
                    *current = Some(loc);
                }
                writeln!(f, "\t{instruction}")?;
            }
            Statement::Label(name) => writeln!(f, "{name}:")?,
            Statement::Variable(variable) => writeln!(f, "\t{variable};")?,
            Statement::Block(inner) => write_block(f, inner, current)?,
            Statement::Prototype(prototype) => {
                write!(f, "\t{}: .callprototype ", prototype.name)?;
                write_signature(f, prototype, "_", true)?;
                writeln!(f, ";")?;
            }
            Statement::Targets { name, calls, targets } => {
                writeln!(
                    f,
                    "\t{name}: .{}targets {};",
                    if *calls { "call" } else { "branch" },
                    Commas(targets)
                )?;
            }
            Statement::Pragma(text) => writeln!(f, "\t.pragma {};", Quoted(text))?,
        }
    }
    writeln!(f, "}}")
}

/// `inlined_at` may only name a place that an earlier `.loc` gave, so the chain goes outermost first.
fn write_loc(f: &mut Formatter, loc: &Loc) -> Result {
    if let Some(call) = &loc.inlined_at {
        write_loc(f, call)?;
    }
    write!(f, "\t.loc {} {} {}", loc.file, loc.line, loc.column)?;
    if let Some(call) = &loc.inlined_at {
        write!(
            f,
            ", function_name {INLINED_NAME}, inlined_at {} {} {}",
            call.file, call.line, call.column
        )?;
    }
    writeln!(f)
}

impl Display for Instruction {
    fn fmt(&self, f: &mut Formatter) -> Result {
        if let Some(guard) = &self.guard {
            write!(f, "@{}{} ", if guard.negated { "!" } else { "" }, guard.predicate)?;
        }
        let blank = if self.operands.is_empty() { "" } else { " " };
        write!(f, "{}{blank}{};", self.mnemonic(), Commas(&self.operands))
    }
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Operand::Name(name) => f.write_str(name),
            Operand::Offset(name, offset) => write!(f, "{name}+{offset}"),
            Operand::Not(name) => write!(f, "!{name}"),
            Operand::Pair(first, second) => write!(f, "{first}|{second}"),
            Operand::Int(value) => write!(f, "{value}"),
            Operand::F32(bits) => write!(f, "0f{bits:08X}"),
            Operand::F64(bits) => write!(f, "0d{bits:016X}"),
            Operand::Address { base: Some(base), offset: 0 } => write!(f, "[{base}]"),
            Operand::Address { base: Some(base), offset } => write!(f, "[{base}+{offset}]"),
            Operand::Address { base: None, offset } => write!(f, "[{offset}]"),
            Operand::Coordinates(parts) => write!(f, "[{}]", Commas(parts)),
            Operand::Vector(parts) => write!(f, "{{{}}}", Commas(parts)),
            Operand::List(parts) => write!(f, "({})", Commas(parts)),
        }
    }
}
