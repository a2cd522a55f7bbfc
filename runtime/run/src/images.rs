//! Textures and surfaces, for a kernel in isolation.
//!
//! No host code has made them, so their content is made up like any buffer's, and a handle is that
//! buffer's address. A fetch reads some texel, with no filtering. A surface keeps its cells apart,
//! so that races on it are found.

use ldls_ptx::{Instruction, Module, Operand, Statement, Type};

/// The texels of a texture. Coordinates are hashed into them.
const TEXELS: u32 = 4096;
/// A surface has this many bytes in a row, and rows. An access outside of it is left out.
const SURFACE: [u32; 2] = [1 << 16, 1 << 14];

/// Turns each access to an image into plain ones. A form that is not known stays as it is.
pub(crate) fn lower(module: &mut Module) {
    for function in &mut module.functions {
        function.rewrite(|instruction| {
            let text = match instruction.opcode.as_str() {
                _ if instruction.guard.is_some() => None,
                "tex" | "tld4" => fetch(&instruction),
                "suld" | "sust" => surface_access(&instruction),
                _ => None,
            };
            let Some(Ok(mut plain)) = text.map(|text| ldls_ptx::parse_statements(&text)) else {
                return vec![Statement::Instruction(instruction)];
            };
            for statement in &mut plain {
                if let Statement::Instruction(part) = statement {
                    part.loc.clone_from(&instruction.loc);
                }
            }
            vec![Statement::Block(plain)]
        });
    }
}

fn parts(operand: &Operand) -> &[Operand] {
    match operand {
        Operand::Vector(parts) => parts,
        single => std::slice::from_ref(single),
    }
}

/// The handle and the coordinates in `[handle, {x, y}]`.
fn position(operand: &Operand) -> Option<(&Operand, &[Operand])> {
    let Operand::Coordinates(inside) = operand else { return None };
    let [handle, coordinates] = inside.as_slice() else { return None };
    Some((handle, parts(coordinates)))
}

fn fetch(instruction: &Instruction) -> Option<String> {
    let [results, at, ..] = instruction.operands.as_slice() else { return None };
    let (handle, coordinates) = position(at)?;
    let mut types = instruction.types();
    let (result, coordinate) = (types.next().filter(|ty| ty.size() == 4)?, types.next()?);
    let is_layered = ["a1d", "a2d", "acube"].iter().any(|geometry| instruction.has(geometry));
    let mut text = String::from(
        ".reg .b32 %texel, %texel_part; .reg .f32 %texel_value; .reg .b64 %texel_at;
        mov.u32 %texel, 0;",
    );
    for (axis, operand) in coordinates.iter().enumerate() {
        let is_float = coordinate == Type::F32 && !(is_layered && axis == 0);
        let conversion = if is_float { "cvt.rmi.s32.f32" } else { "mov.b32" };
        text += &format!(
            "{conversion} %texel_part, {operand}; mad.lo.u32 %texel, %texel, 67, %texel_part;"
        );
    }
    text +=
        &format!("rem.u32 %texel, %texel, {TEXELS}; mad.wide.u32 %texel_at, %texel, 16, {handle};");
    for (channel, register) in parts(results).iter().enumerate() {
        text += &format!("ld.global.f32 %texel_value, [%texel_at+{}];", 4 * channel);
        text += &match result {
            Type::F32 => format!("mov.b32 {register}, %texel_value;"),
            _ => format!(
                "mul.f32 %texel_value, %texel_value, 256.0; cvt.rzi.u32.f32 {register}, %texel_value;"
            ),
        };
    }
    Some(text)
}

fn surface_access(instruction: &Instruction) -> Option<String> {
    let is_store = instruction.opcode == "sust";
    let (at, data) = match instruction.operands.as_slice() {
        [at, data] if is_store => (at, data),
        [data, at] => (at, data),
        _ => return None,
    };
    // Only the form `.b` counts x in bytes.
    let (handle, coordinates) = position(at).filter(|_| instruction.has("b"))?;
    let (x, y, [width, height]) = match coordinates {
        [x] if instruction.has("1d") => (x, &Operand::Int(0), [SURFACE[0] * SURFACE[1], 1]),
        [x, y] if instruction.has("2d") => (x, y, SURFACE),
        _ => return None,
    };
    let ty = instruction.types().next()?.name();
    let (form, data) = match parts(data) {
        [single] => (ty.to_owned(), single),
        several => (format!("v{}.{ty}", several.len()), data),
    };
    let access = match is_store {
        true => format!("st.global.{form} [%cell_at], {data};"),
        false => format!("ld.global.{form} {data}, [%cell_at];"),
    };
    Some(format!(
        ".reg .b32 %cell; .reg .b64 %cell_at; .reg .pred %cell_inside;
        setp.lt.u32 %cell_inside, {x}, {width};
        setp.lt.and.u32 %cell_inside, {y}, {height}, %cell_inside;
        mad.lo.u32 %cell, {y}, {width}, {x}; mad.wide.u32 %cell_at, %cell, 1, {handle};
        @%cell_inside {access}"
    ))
}
