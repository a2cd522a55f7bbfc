//! Recovers inlined calls from the DWARF of a debug build.
//!
//! nvcc inlines `__forceinline__` functions even with `-G`, but then writes no `inlined_at`: the
//! line of the call is only in `.debug_info`, as a range between two labels.

use std::collections::HashMap;
use std::sync::Arc;

use gimli::{AttributeValue, DebugAbbrev, DebugInfo, LittleEndian, constants as dw};

use crate::parser::MAX_NESTING;
use crate::{Loc, Module, Name, Statement};

/// The bytes of a section's `.b8` to `.b64` directives; `symbol` gives the value of each name.
fn assemble<'a>(text: &'a str, mut symbol: impl FnMut(&'a str) -> u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (directive, values) in text.lines().filter_map(|line| line.trim().split_once([' ', '\t'])) {
        let Some(index) =
            [".b8", ".b16", ".b32", ".b64"].iter().position(|&known| known == directive)
        else {
            continue;
        };
        for value in values.split("//").next().unwrap_or_default().split(',').map(str::trim) {
            let number =
                value.parse::<i128>().map_or_else(|_| symbol(value), |number| number as u64);
            bytes.extend_from_slice(&number.to_le_bytes()[..1 << index]);
        }
    }
    bytes
}

impl Module {
    /// The bytes of a DWARF section, with every address zero; none if there is no such section.
    pub fn section_bytes(&self, name: &str) -> Vec<u8> {
        self.sections.get(name).map_or(Vec::new(), |text| assemble(text, |_| 0))
    }
}

/// The label at which an inlined call ends, and the call.
type Inlined = (Name, Arc<Loc>);

/// The inlined calls that start at each label, outermost first.
fn inlined_calls(module: &Module) -> gimli::Result<HashMap<Name, Vec<Inlined>>> {
    // A label's address is its place in this list.
    let mut labels = vec![""];
    let info = assemble(module.sections.get(".debug_info").map_or("", String::as_str), |name| {
        if name.starts_with('.') {
            return 0;
        }
        labels.push(name);
        labels.len() as u64 - 1
    });
    let abbreviations = module.section_bytes(".debug_abbrev");
    let mut starts: HashMap<Name, Vec<Inlined>> = HashMap::new();
    let mut units = DebugInfo::new(&info, LittleEndian).units();
    while let Some(unit) = units.next()? {
        let abbreviations = unit.abbreviations(&DebugAbbrev::new(&abbreviations, LittleEndian))?;
        let mut entries = unit.entries(&abbreviations);
        let mut enclosing: Vec<(isize, Arc<Loc>)> = Vec::new();
        while let Some(entry) = entries.next_dfs()? {
            enclosing.truncate(enclosing.partition_point(|(depth, _)| *depth < entry.depth()));
            if entry.tag() != dw::DW_TAG_inlined_subroutine
                || enclosing.len() == MAX_NESTING as usize
            {
                continue;
            }
            let value = |name| match entry.attr_value(name) {
                Some(AttributeValue::Addr(value) | AttributeValue::FileIndex(value)) => value,
                other => other.and_then(|value| value.udata_value()).unwrap_or(0),
            };
            let [file, line, column] =
                [dw::DW_AT_call_file, dw::DW_AT_call_line, dw::DW_AT_call_column]
                    .map(|name| value(name) as u32);
            let call = Arc::new(Loc {
                file,
                line,
                column,
                inlined_at: enclosing.last().map(|(_, outer)| outer.clone()),
            });
            if let [Some(&start), Some(&end)] =
                [dw::DW_AT_low_pc, dw::DW_AT_high_pc].map(|name| labels.get(value(name) as usize))
            {
                starts.entry(start.into()).or_default().push((end.into(), call.clone()));
            }
            enclosing.push((entry.depth(), call));
        }
    }
    Ok(starts)
}

fn annotate(
    statements: &mut [Statement],
    starts: &mut HashMap<Name, Vec<Inlined>>,
    open: &mut Vec<Inlined>,
) {
    for statement in statements {
        match statement {
            Statement::Label(label) => {
                open.extend(starts.remove(label).unwrap_or_default());
                open.retain(|(end, _)| end != label);
            }
            Statement::Instruction(instruction) => {
                if let Some(loc) = instruction.loc.as_mut().filter(|loc| loc.inlined_at.is_none()) {
                    loc.inlined_at = open.last().map(|(_, call)| call.clone());
                }
            }
            Statement::Block(inner) => annotate(inner, starts, open),
            _ => {}
        }
    }
}

/// DWARF that cannot be read is ignored: the code runs the same without it.
pub(crate) fn restore_inlined_calls(module: &mut Module) {
    let mut starts = inlined_calls(module).unwrap_or_default();
    for body in module.functions.iter_mut().filter_map(|function| function.body.as_mut()) {
        annotate(body, &mut starts, &mut Vec::new());
    }
}
