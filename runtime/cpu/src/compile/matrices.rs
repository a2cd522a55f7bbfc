//! Translates the tensor-core instructions.
//!
//! A matrix is moved by ordinary accesses, each lane to its own fragment. Which lane touches which
//! byte is the hardware's business, so a move is also a warp barrier on both sides.

use ldls_ptx::{Instruction, Operand, Space, Type};

use super::translate::Translator;
use super::unit::{Reg, Value};
use crate::alu::{AluOp, Element};
use crate::ir::{Collective, Op, Shuffle, Special, Transfer};
use crate::matrix::{Fragment, Product, Role};

const WHOLE_WARP: Value = Value::Const(u32::MAX as u64);

/// Reads `m16n8k32`.
fn shape(instruction: &Instruction) -> Option<[u8; 3]> {
    instruction.modifiers.iter().find_map(|modifier| {
        let sizes = modifier.strip_prefix('m')?.split(['n', 'k']).map(|size| size.parse().ok());
        sizes.collect::<Option<Vec<u8>>>()?.try_into().ok()
    })
}

pub(super) fn elements(instruction: &Instruction) -> Vec<Element> {
    instruction.modifiers.iter().filter_map(|modifier| Element::from_name(modifier)).collect()
}

fn raw_type(bits: u32) -> Type {
    match bits {
        8 => Type::B8,
        16 => Type::B16,
        64 => Type::B64,
        _ => Type::B32,
    }
}

fn constant(number: u32) -> Value {
    Value::Const(number.into())
}

/// Where the bits of one register are in memory: all together, or an element at each address.
struct Scattered {
    transfer: Transfer,
    addresses: Vec<Value>,
}

impl Translator<'_, '_> {
    pub fn matrix(&mut self, instruction: &Instruction) -> Option<()> {
        let is_store = instruction.opcode == "stmatrix" || instruction.has("store");
        let (registers, address, stride) = match instruction.operands.as_slice() {
            _ if instruction.opcode == "mma" || instruction.has("mma") => {
                return self.product(instruction);
            }
            [result, source] if instruction.opcode == "movmatrix" => {
                return self.transpose(result, source);
            }
            [address, registers, stride @ ..] if is_store => (registers, address, stride),
            [registers, address, stride @ ..] => (registers, address, stride),
            _ => return None,
        };
        self.sync_warp();
        let places = match instruction.opcode.as_str() {
            "wmma" => self.strided_places(instruction, address, stride.first())?,
            _ => self.row_places(instruction, address, registers.parts().len())?,
        };
        if is_store {
            for (place, operand) in places.iter().zip(registers.parts()) {
                let value = self.source(operand, place.transfer.ty)?;
                self.scatter(place, value);
            }
        } else {
            let loaded: Vec<Value> = places.iter().map(|place| self.gather(place)).collect();
            // A `wmma` fragment of halves holds its elements more than once.
            for (to, &value) in self.results(registers)?.into_iter().zip(loaded.iter().cycle()) {
                self.assign(to, AluOp::Mov, Type::B64, &[value]);
            }
        }
        self.sync_warp();
        Some(())
    }

    fn sync_warp(&mut self) {
        self.emit(Op::Collective(Collective::Sync), &[], &[WHOLE_WARP, constant(0)]);
    }

    fn product(&mut self, instruction: &Instruction) -> Option<()> {
        let [result, a, b, c] = instruction.operands.as_slice() else { return None };
        let halves = Element::Float(Type::F16);
        let (d_element, a_element, b_element, c_element) = match elements(instruction)[..] {
            [d, c] => (d, halves, halves, c),
            [d, a, b, c] => (d, a, b, c),
            _ => return None,
        };
        let shape = shape(instruction)?;
        let product = Product {
            operands: [
                Fragment::new(Role::Left, a_element, shape)?,
                Fragment::new(Role::Right, b_element, shape)?,
                Fragment::new(Role::Accumulator, c_element, shape)?,
            ],
            result: Fragment::new(Role::Accumulator, d_element, shape)?,
            saturate: instruction.has("satfinite"),
        };
        let mut sources = vec![WHOLE_WARP, constant(0)];
        for (fragment, operand) in product.operands.iter().zip([a, b, c]) {
            let ty = match fragment.element {
                Element::Float(ty @ (Type::F32 | Type::F64)) => ty,
                _ => Type::B32,
            };
            for part in operand.parts().get(..fragment.registers())? {
                sources.push(self.source(part, ty)?);
            }
        }
        let results = self.results(result).filter(|it| it.len() == product.result.registers())?;
        self.emit(Op::Collective(Collective::Multiply(product)), &results, &sources);
        Some(())
    }

    /// The number of the lane's group of four, and its place in that group.
    fn group_and_member(&mut self) -> (Value, Value) {
        let lane = self.read_special(Special::Lane);
        (
            self.compute(AluOp::Shr, Type::U32, &[lane, constant(2)]),
            self.compute(AluOp::And, Type::B32, &[lane, constant(3)]),
        )
    }

    fn multiply_add(&mut self, a: Value, b: Value, c: Value) -> Value {
        self.compute(AluOp::Mad, Type::U32, &[a, b, c])
    }

    fn value_of_lane(&mut self, value: Value, lane: Value) -> Value {
        let to = self.unit.new_reg(false);
        let sources = [WHOLE_WARP, value, lane, constant(31)];
        self.emit(Op::Collective(Collective::Shuffle(Shuffle::Index)), &[to], &sources);
        Value::Reg(to)
    }

    /// For `wmma`, whose lines lie `stride` elements apart.
    fn strided_places(
        &mut self,
        instruction: &Instruction,
        address: &Operand,
        stride: Option<&Operand>,
    ) -> Option<Vec<Scattered>> {
        let role = match instruction.modifiers.get(1)?.as_str() {
            "a" => Role::Left,
            "b" => Role::Right,
            _ => Role::Accumulator,
        };
        let fragment = Fragment::new(role, *elements(instruction).first()?, shape(instruction)?)?;
        let lines_are_contiguous = instruction.has("row") != (role == Role::Right);
        let packed = if lines_are_contiguous { fragment.length() } else { fragment.lines() };
        let stride = stride.map_or(Some(constant(packed)), |it| self.source(it, Type::U32))?;
        let (down, along) =
            if lines_are_contiguous { (stride, constant(1)) } else { (constant(1), stride) };
        let bits = fragment.element.bits();
        let pieces = if lines_are_contiguous { 1 } else { fragment.per_register() };
        let piece_bits = Some(bits.max(32) / pieces).filter(|&bits| bits >= 8)?;
        let (transfer, base) = self.address(address, instruction.space(), raw_type(piece_bits))?;

        let (group, member) = self.group_and_member();
        let run = self.multiply_add(member, constant(fragment.run()), constant(0));
        let own = self.multiply_add(run, along, constant(0));
        let own = self.multiply_add(group, down, own);
        let mut address_of = |index: u32| {
            let (line, place) = fragment.origin(index);
            let offset = self.multiply_add(constant(line), down, own);
            let offset = self.multiply_add(constant(place), along, offset);
            let offset =
                self.compute(AluOp::Shr, Type::U32, &[offset, constant((bits < 8).into())]);
            let address: Reg = self.unit.new_reg(true);
            let sources = [offset, constant(bits.div_ceil(8)), base];
            self.assign(address, AluOp::MadWide, Type::U32, &sources);
            Value::Reg(address)
        };
        let firsts = (0..fragment.registers() as u32).map(|it| it * fragment.per_register());
        let place = |first: u32| Scattered {
            transfer,
            addresses: (first..first + pieces).map(&mut address_of).collect(),
        };
        Some(firsts.map(place).collect())
    }

    /// For `ldmatrix` and `stmatrix`: lane `8 * m + r` has the address of row `r` of matrix `m`.
    fn row_places(
        &mut self,
        instruction: &Instruction,
        address: &Operand,
        matrices: usize,
    ) -> Option<Vec<Scattered>> {
        (instruction.has("m8n8") && instruction.has("b16")).then_some(())?;
        let (group, member) = self.group_and_member();
        let (ty, rows, column) = if instruction.has("trans") {
            let rows = [0, 1].map(|half| self.multiply_add(member, constant(2), constant(half)));
            (Type::B16, rows.to_vec(), group)
        } else {
            (Type::B32, vec![group], member)
        };
        let (transfer, base) = self.address(address, Some(Space::Shared), ty)?;
        let mut address_in = |matrix: u32, row: Value| {
            let lane = self.compute(AluOp::Add, Type::U32, &[row, constant(8 * matrix)]);
            let start = self.value_of_lane(base, lane);
            self.multiply_add(column, constant(ty.size()), start)
        };
        let place = |matrix: u32| Scattered {
            transfer,
            addresses: rows.iter().map(|&row| address_in(matrix, row)).collect(),
        };
        Some((0..matrices as u32).map(place).collect())
    }

    fn gather(&mut self, place: &Scattered) -> Value {
        let ty = place.transfer.ty;
        let load = |&address: &Value| {
            let piece = self.unit.new_reg(ty.size() == 8);
            self.emit(Op::Load(place.transfer), &[piece], &[address]);
            Value::Reg(piece)
        };
        match place.addresses.iter().map(load).collect::<Vec<_>>()[..] {
            [whole] => whole,
            ref pieces => self.compute(AluOp::Pack, ty, pieces),
        }
    }

    fn scatter(&mut self, place: &Scattered, value: Value) {
        for (index, &address) in (0..).zip(&place.addresses) {
            let shift = constant(index * place.transfer.size * 8);
            let piece = if index == 0 {
                value
            } else {
                self.compute(AluOp::Shr, Type::U32, &[value, shift])
            };
            self.emit(Op::Store(place.transfer), &[], &[address, piece]);
        }
    }

    /// `movmatrix`, of 8×8 halves.
    fn transpose(&mut self, result: &Operand, source: &Operand) -> Option<()> {
        let (to, value) = (self.result(result)?, self.source(source, Type::B32)?);
        let (group, member) = self.group_and_member();
        let holder = self.compute(AluOp::Shr, Type::U32, &[group, constant(1)]);
        let holder = self.multiply_add(member, constant(8), holder);
        let half = self.compute(AluOp::And, Type::B32, &[group, constant(1)]);
        let shift = self.multiply_add(half, constant(16), constant(0));
        let halves = [0, 4].map(|next_row| {
            let lane = self.compute(AluOp::Add, Type::U32, &[holder, constant(next_row)]);
            let pair = self.value_of_lane(value, lane);
            self.compute(AluOp::Shr, Type::U32, &[pair, shift])
        });
        self.assign(to, AluOp::Pack, Type::B16, &halves);
        Some(())
    }
}
