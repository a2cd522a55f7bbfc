//! Translates barriers, fences and the instructions that a warp executes together.

use ldls_ptx::{Instruction, Operand, Type};

use super::arithmetic::combiner;
use super::transfer::scope;
use super::translate::Translator;
use super::unit::Value;
use crate::alu::{Alu, AluOp, Compare};
use crate::ir::*;

fn collective(instruction: &Instruction) -> Option<Collective> {
    let ty = instruction.types().next()?;
    instruction.modifiers.iter().find_map(|modifier| {
        Some(match (instruction.opcode.as_str(), modifier.as_str()) {
            ("shfl", "up") => Collective::Shuffle(Shuffle::Up),
            ("shfl", "down") => Collective::Shuffle(Shuffle::Down),
            ("shfl", "bfly") => Collective::Shuffle(Shuffle::Butterfly),
            ("shfl", "idx") => Collective::Shuffle(Shuffle::Index),
            ("vote", "ballot") => Collective::Ballot,
            ("vote", "all") => Collective::All,
            ("vote", "any") => Collective::Any,
            ("vote", "uni") => Collective::Uniform,
            ("match", "any") => Collective::MatchAny,
            ("match", "all") => Collective::MatchAll,
            ("redux", name) => Collective::Reduce(Alu::new(combiner(name)?, ty)),
            _ => return None,
        })
    })
}

impl Translator<'_, '_> {
    pub fn synchronization(&mut self, instruction: &Instruction) -> Option<()> {
        match (instruction.opcode.as_str(), instruction.operands.as_slice()) {
            ("bar", [members]) if instruction.has("warp") => {
                let members = self.source(members, Type::B32)?;
                self.emit(Op::Collective(Collective::Sync), &[], &[members, Value::Const(0)]);
            }
            ("bar" | "barrier", _) => self.barrier(instruction)?,
            ("fence", _) if instruction.modifiers.iter().any(|it| it.starts_with("async")) => {
                self.defer(Deferred::ProxyFence, &[], &[])
            }
            // The other proxies are for aliases and tensor maps, which are never out of date here.
            ("membar" | "fence", _) if instruction.has("proxy") => {}
            ("membar" | "fence", _) => self.emit(Op::Fence(scope(instruction)), &[], &[]),
            ("mbarrier", _) => self.mbarrier(instruction)?,
            ("nanosleep", _) => self.emit(Op::Sleep, &[], &[]),
            ("activemask", [result]) => {
                let to = self.result(result)?;
                self.emit(Op::Special(Special::ActiveMask), &[to], &[]);
            }
            ("elect", [Operand::Pair(leader, elected), members]) => {
                let (members, lane) =
                    (self.source(members, Type::B32)?, self.read_special(Special::Lane));
                let (leader, elected) = (self.named_result(leader)?, self.named_result(elected)?);
                self.emit(
                    Op::Collective(Collective::Reduce(Alu::new(AluOp::Min, Type::U32))),
                    &[leader],
                    &[members, lane],
                );
                self.assign(
                    elected,
                    AluOp::Compare(Compare::EQ),
                    Type::U32,
                    &[Value::Reg(leader), lane],
                );
            }
            (_, [result, operands @ ..]) => {
                let (collective, ty) = (collective(instruction)?, instruction.types().next()?);
                let mut sources: Vec<Value> = operands
                    .iter()
                    .map(|operand| self.source(operand, ty))
                    .collect::<Option<_>>()?;
                let members = if instruction.has("sync") {
                    sources.pop()?
                } else {
                    self.read_special(Special::ActiveMask)
                };
                (sources.len() == if instruction.opcode == "shfl" { 3 } else { 1 }).then_some(())?;
                if instruction.opcode == "match" {
                    sources[0] = self.compute(Alu::extend(ty).op, Type::U64, &[sources[0]]);
                }
                sources.insert(0, members);
                let results = self.results(result)?;
                self.emit(Op::Collective(collective), &results, &sources);
            }
            _ => return None,
        }
        Some(())
    }

    fn barrier(&mut self, instruction: &Instruction) -> Option<()> {
        let kinds = [
            ("sync", BarrierKind::Sync),
            ("arrive", BarrierKind::Arrive),
            ("popc", BarrierKind::Count),
            ("and", BarrierKind::All),
            ("or", BarrierKind::Any),
        ];
        let kind = kinds.iter().find(|(name, _)| instruction.has(name))?.1;
        let (result, operands, predicate) = match instruction.operands.as_slice() {
            [result, operands @ .., predicate] if instruction.has("red") => {
                (Some(self.result(result)?), operands, self.source(predicate, Type::Pred)?)
            }
            operands => (None, operands, Value::Const(0)),
        };
        let number = self.source(operands.first()?, Type::U32)?;
        let count =
            operands.get(1).map_or(Some(Value::Const(0)), |count| self.source(count, Type::U32))?;
        let aligned = instruction.opcode == "bar" || instruction.has("aligned");
        self.emit(Op::Barrier { kind, aligned }, result.as_slice(), &[number, count, predicate]);
        Some(())
    }
}
