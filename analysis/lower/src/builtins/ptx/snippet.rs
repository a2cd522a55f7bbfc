//! The instructions of one `asm` statement, in order.

use super::asynchronous::{copy, product};
use super::barriers::{is_poll, mbarrier, numbered, wait};
use super::ordinary::{effect, is_hint};
use super::registers::{Registers, Yield};
use crate::eval::Evaluator;
use ldls_model::{Cond, GapKind, Range, Term};
use ldls_ptx::{Instruction, Operand as Argument, Statement};
use ldls_syntax::ast::{Asm, Name, Span};

fn register_name(index: usize) -> Name {
    format!("%${index}").into()
}

/// The template as PTX: a constant input is written out, and any other operand is a register.
fn filled_in(asm: &Asm, values: &[Term]) -> Option<String> {
    let (mut text, mut rest) = (String::new(), asm.text.as_str());
    while let Some((before, after)) = rest.split_once('%') {
        let digits = after.bytes().take_while(u8::is_ascii_digit).count();
        text += before;
        rest = after.strip_prefix('%').unwrap_or(&after[digits..]);
        match after[..digits].parse::<usize>() {
            Ok(index) => match values.get(index)?.as_int().filter(|_| index >= asm.outputs.len()) {
                Some(number) => text += &number.to_string(),
                None => text += &register_name(index),
            },
            Err(_) => text.push('%'),
        }
    }
    Some(text + rest + "\n;")
}

/// Leaves the outputs in `values`. `None` if the text is no PTX.
pub fn exec_ptx(ev: &mut Evaluator, asm: &Asm, values: &mut [Term], span: Span) -> Option<()> {
    let statements = ldls_ptx::parse_statements(&filled_in(asm, values)?).ok()?;
    let named =
        values.iter().enumerate().map(|(index, value)| (register_name(index), value.clone()));
    let mut registers = Registers { values: named.collect(), span, index: 0 };
    let code = flattened(&statements);
    while let Some(&statement) = code.get(registers.index) {
        let mut next = registers.index + 1;
        // The others declare.
        if let Statement::Instruction(instruction) = statement {
            let after = after_polling(&code, registers.index);
            step(ev, &mut registers, instruction, after.is_some());
            next = after.unwrap_or(next);
        }
        registers.index = next;
    }
    for (index, value) in values.iter_mut().enumerate() {
        *value = registers.values.remove(&register_name(index))?;
    }
    Some(())
}

fn flattened(statements: &[Statement]) -> Vec<&Statement> {
    fn inner(statement: &Statement) -> Vec<&Statement> {
        match statement {
            Statement::Block(block) => flattened(block),
            other => vec![other],
        }
    }
    statements.iter().flat_map(inner).collect()
}

/// If the instruction at `start` is a poll that is repeated until it succeeds, where the code goes on.
fn after_polling(code: &[&Statement], start: usize) -> Option<usize> {
    let Statement::Instruction(poll) = code[start] else { return None };
    let result = poll.operands.first()?.name().filter(|_| is_poll(poll) && poll.guard.is_none())?;
    let follow = |mut at: usize, has_succeeded: bool| {
        for _ in 0..=code.len() {
            at += 1;
            let Some(statement) = code.get(at) else { return Some(at) };
            let Statement::Instruction(next) = statement else { continue };
            let runs = match &next.guard {
                Some(guard) if guard.predicate == *result => guard.negated != has_succeeded,
                Some(_) => return Some(at),
                None => true,
            };
            if runs && next.opcode == "bra" {
                let label = next.operands.first()?.name()?;
                at = code
                    .iter()
                    .position(|it| matches!(it, Statement::Label(own) if own == label))?;
            } else if runs && !is_hint(next) {
                return Some(at);
            }
        }
        None
    };
    let (again, after) = (follow(start, false)?, follow(start, true)?);
    let Statement::Instruction(repeated) = code.get(again)? else { return None };
    let is_same = repeated.mnemonic() == poll.mnemonic()
        && repeated.operands.get(..3) == poll.operands.get(..3);
    let repeats = is_same && follow(again, false)? == again && follow(again, true)? == after;
    (repeats && after > start).then_some(after)
}

fn step(ev: &mut Evaluator, registers: &mut Registers, instruction: &Instruction, is_wait: bool) {
    let runs = instruction.guard.as_ref().map_or_else(Cond::always, |guard| {
        let is_set = Cond::non_zero(&registers.read(ev, &guard.predicate));
        if guard.negated { is_set.not() } else { is_set }
    });
    let execute = |ev: &mut Evaluator| match instruction.opcode.as_str() {
        _ if is_wait => wait(ev, registers, instruction).map(|()| Yield::Known(Term::int(1))),
        "bar" | "barrier" => numbered(ev, registers, instruction),
        "mbarrier" => mbarrier(ev, registers, instruction),
        "cp" => copy(ev, registers, instruction),
        "wgmma" => product(ev, registers, instruction),
        _ => effect(ev, registers, instruction),
    };
    let known = match ev.when(&runs, execute) {
        None | Some(Some(Yield::Nothing)) => return,
        Some(Some(Yield::Known(value))) => Some(value),
        Some(Some(Yield::Unknown)) => None,
        Some(None) => {
            ev.gap(registers.span, GapKind::Instruction(instruction.mnemonic()));
            None
        }
    };
    let names = match instruction.operands.first() {
        Some(Argument::Pair(one, other)) => vec![one, other],
        first => first.iter().flat_map(|it| it.parts()).filter_map(Argument::name).collect(),
    };
    for (index, &name) in names.iter().enumerate() {
        let is_result = names.len() == 1 || instruction.opcode == "elect" && index == 1;
        let new =
            known.clone().filter(|_| is_result).unwrap_or_else(|| ev.unknown("asm", Range::ALL));
        let old = registers.read(ev, name);
        registers.values.insert(name.clone(), Term::select(&runs, &new, &old));
    }
}
