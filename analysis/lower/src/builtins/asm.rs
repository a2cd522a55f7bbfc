//! Inline PTX: barriers, fences, loads, stores and atomics are understood, and instructions that
//! touch no memory are opaque.

use super::atomics::Ordering;
use super::device::WARP_SIZE;
use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::types::Type;
use ldls_model::{AccessKind, Atomic, Range, Scope, Term};
use ldls_syntax::ast::{Asm, Span};

struct Instruction<'t> {
    words: Vec<&'t str>,
    operands: &'t str,
}

impl Instruction<'_> {
    fn has(&self, word: &str) -> bool {
        self.words[1..].contains(&word)
    }

    fn scope(&self) -> Scope {
        if self.has("cta") { Scope::Block } else { Scope::Device }
    }

    fn ordering(&self) -> Ordering {
        Ordering {
            releases: self.has("release") || self.has("acq_rel"),
            acquires: self.has("acquire") || self.has("acq_rel"),
        }
    }

    fn size(&self) -> Option<u8> {
        let bits: u8 = self.words.last()?.get(1..)?.parse().ok()?;
        let lanes =
            self.words.iter().find_map(|word| word.strip_prefix('v')?.parse().ok()).unwrap_or(1);
        (bits / 8).checked_mul(lanes)
    }

    /// The `[%1 + 16]` operands.
    fn addresses(&self, values: &[Term]) -> Option<Vec<Term>> {
        let brackets = self.operands.split('[').skip(1).map(|rest| rest.split(']').next());
        let sum = |text: &str| {
            text.split('+').try_fold(Term::zero(), |sum, part| Some(sum + operand(part, values)?))
        };
        brackets.map(|text| sum(text?)).collect()
    }

    fn operand(&self, index: usize, values: &[Term]) -> Option<Term> {
        operand(self.operands.split(',').nth(index)?, values)
    }
}

fn operand(text: &str, values: &[Term]) -> Option<Term> {
    match text.trim().strip_prefix('%') {
        Some(number) => values.get(number.parse::<usize>().ok()?).cloned(),
        None => text.trim().parse::<i64>().ok().map(Term::int),
    }
}

fn instructions(text: &str) -> impl Iterator<Item = (Instruction<'_>, bool)> {
    text.split(';').filter_map(|statement| {
        let mut statement =
            statement.trim_start_matches(|c: char| c.is_whitespace() || c == '{' || c == '}');
        let is_predicated = statement.starts_with('@');
        if is_predicated {
            statement = statement.split_once(char::is_whitespace)?.1.trim_start();
        }
        let (opcode, operands) =
            statement.split_once(char::is_whitespace).unwrap_or((statement, ""));
        let is_instruction = !opcode.is_empty() && !opcode.starts_with('.');
        is_instruction
            .then(|| (Instruction { words: opcode.split('.').collect(), operands }, is_predicated))
    })
}

impl Machine<'_> {
    pub fn exec_asm(&mut self, asm: &Asm, span: Span) {
        let outputs: Vec<Operand> = asm.outputs.iter().map(|output| self.eval(&output.1)).collect();
        let inputs: Vec<Term> =
            asm.inputs.iter().map(|input| self.eval_value(&input.1).term).collect();
        let mut values: Vec<Term> =
            outputs.iter().map(|output| self.unknown("asm", output.ty().range())).collect();
        values.extend(inputs);
        for (instruction, is_predicated) in instructions(&asm.text) {
            let runs = if is_predicated {
                self.unknown("predicate", Range::new(0, 1))
            } else {
                Term::int(1)
            };
            let (runs, before) = (ldls_model::Cond::non_zero(&runs), values.clone());
            let understood =
                self.when(&runs, |m| m.exec_instruction(&instruction, &mut values, span));
            for (value, old) in values.iter_mut().zip(&before) {
                *value = Term::select(&runs, value, old);
            }
            if understood == Some(None) {
                self.gap(
                    span,
                    format!(
                        "the inline instruction `{}` is not understood",
                        instruction.words.join(".")
                    ),
                );
            }
        }
        for (output, value) in outputs.into_iter().zip(values) {
            let ty = output.ty().unqualified();
            self.assign(None, output, Value::new(value, ty).into(), span);
        }
    }

    fn exec_instruction(
        &mut self,
        instruction: &Instruction,
        values: &mut [Term],
        span: Span,
    ) -> Option<()> {
        let place = |address: Term, size: u8| {
            Place::new(address, Type::integer(size.min(8), false), span, Default::default())
        };
        let result = instruction
            .operands
            .trim()
            .strip_prefix('%')
            .and_then(|rest| rest.split(',').next()?.trim().parse::<usize>().ok());
        let mut outcome: Option<Term> = None;
        match instruction.words[0] {
            "bar" | "barrier" if instruction.has("warp") => {
                self.sync_warp(instruction.operand(0, values), span)
            }
            // With a thread count, it is not known who takes part.
            "bar" | "barrier"
                if instruction.has("sync")
                    && !instruction.operands.contains(',')
                    && self.grid().is_some() =>
            {
                self.barrier(1, span)
            }
            "bar" | "barrier" | "mbarrier" | "call" | "bra" | "exit" | "ret" => return None,
            "membar" | "fence" => self.fence(instruction.scope(), true, true, span),
            "ld" | "st" | "atom" | "red"
                if !instruction.has("param") && !instruction.has("const") =>
            {
                let (size, is_load) = (instruction.size()?, instruction.words[0] == "ld");
                let mut target = place(instruction.addresses(values)?.pop()?, size);
                let is_strong =
                    ["relaxed", "acquire", "release"].iter().any(|word| instruction.has(word));
                let (operation, stored) = match instruction.words[0] {
                    "ld" => (Atomic::Load, None),
                    "st" => (Atomic::Store, instruction.operand(1, values)),
                    _ if instruction.has("exch") => {
                        (Atomic::Exchange, instruction.operand(2, values))
                    }
                    _ if instruction.has("cas") => (
                        Atomic::CompareExchange { expected: instruction.operand(2, values)? },
                        instruction.operand(3, values),
                    ),
                    _ => (Atomic::Other, None),
                };
                target.ty.is_volatile = instruction.has("volatile");
                if is_strong || !matches!(operation, Atomic::Load | Atomic::Store) {
                    let found = self.atomic(
                        &target,
                        operation,
                        stored,
                        instruction.scope(),
                        instruction.ordering(),
                    );
                    outcome = Some(self.rvalue(found).term)
                        .filter(|_| instruction.words[0] != "st" && instruction.words[0] != "red");
                } else if is_load && size <= 8 {
                    outcome = Some(self.load(&target).term);
                } else {
                    self.touch_range(
                        &target,
                        &Term::int(size),
                        if is_load { AccessKind::Read } else { AccessKind::Write },
                        false,
                    );
                }
            }
            "cp" if instruction.has("async")
                && (instruction.has("ca") || instruction.has("cg")) =>
            {
                let ([to, from], size) = (
                    <[Term; 2]>::try_from(instruction.addresses(values)?).ok()?,
                    instruction.operand(2, values)?,
                );
                self.copy_async(place(to, 1), &place(from, 1), size, false);
            }
            "cp" if instruction.has("commit_group") => self.commit_copies(),
            "cp" if instruction.has("wait_group") || instruction.has("wait_all") => {
                self.await_copies(instruction.operand(0, values).and_then(|it| it.as_int()));
            }
            "ldmatrix" => self.touch_range(
                &place(instruction.addresses(values)?.pop()?, 1),
                &Term::int(16),
                AccessKind::Read,
                true,
            ),
            "prefetch" => {}
            _ if instruction.operands.contains('[') => return None,
            "cvta" | "mov" | "cvt"
                if !instruction.words.iter().any(|word| word.starts_with('f')) =>
            {
                let is_lane = instruction.operands.trim_end().ends_with("%laneid");
                let lane = if is_lane { self.read_rank(0) } else { None }
                    .map(|rank| rank.floor_mod(&Term::int(WARP_SIZE)));
                let is_copy = instruction.words[0] != "cvt"
                    || instruction
                        .words
                        .iter()
                        .skip(1)
                        .all(|w| w.ends_with("32") || w.ends_with("64"));
                outcome = lane.or_else(|| instruction.operand(1, values).filter(|_| is_copy));
            }
            _ => {}
        }
        if let Some(slot) = result
            .filter(|_| !matches!(instruction.words[0], "bar" | "barrier"))
            .and_then(|index| values.get_mut(index))
        {
            *slot = outcome
                .unwrap_or_else(|| self.unknown("asm", slot.range().hull(Type::int().range())));
        }
        Some(())
    }
}
