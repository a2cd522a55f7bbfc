//! Operands, constant expressions and initialisers.

use super::{Parsed, Parser};
use crate::lexer::Token;
use crate::*;

fn literal(text: &str) -> Option<Operand> {
    let integer = |digits: &str, radix| {
        u64::from_str_radix(digits.trim_end_matches('U'), radix)
            .ok()
            .map(|value| Operand::Int(value as i64))
    };
    match text.split_at_checked(2) {
        Some(("0f" | "0F", bits)) => u32::from_str_radix(bits, 16).ok().map(Operand::F32),
        Some(("0d" | "0D", bits)) => u64::from_str_radix(bits, 16).ok().map(Operand::F64),
        Some(("0x" | "0X", digits)) => integer(digits, 16),
        Some(("0b" | "0B", digits)) => integer(digits, 2),
        _ if text.contains(['.', 'e', 'E']) => {
            text.parse().ok().map(|value: f64| Operand::F64(value.to_bits()))
        }
        _ => integer(text, if text.starts_with('0') { 8 } else { 10 }),
    }
}

/// How tightly an operator binds; `<` and `>` stand for the shifts.
fn precedence(operator: char) -> Option<usize> {
    ["|", "^", "&", "<>", "+-", "*/"].iter().position(|level| level.contains(operator))
}

impl Parser<'_> {
    pub(super) fn unsigned<T: TryFrom<i64>>(&mut self) -> Parsed<T> {
        if let Token::Number(text) = self.token
            && let Some(Operand::Int(value)) = literal(text)
            && let Ok(value) = T::try_from(value)
        {
            self.advance();
            return Ok(value);
        }
        self.expected("a whole number in range")
    }

    fn signed_term(&mut self) -> Parsed<Operand> {
        if self.eat('(') {
            let value = self.nested(|parser| parser.constant(0))?;
            self.expect(')')?;
            return Ok(value);
        }
        if let Token::Punct(sign @ ('+' | '-' | '~')) = self.token {
            self.advance();
            return match (sign, self.nested(Self::signed_term)?) {
                ('+', value) => Ok(value),
                ('-', Operand::Int(value)) => Ok(Operand::Int(value.wrapping_neg())),
                ('-', Operand::F32(bits)) => Ok(Operand::F32(bits ^ 1 << 31)),
                ('-', Operand::F64(bits)) => Ok(Operand::F64(bits ^ 1 << 63)),
                ('~', Operand::Int(value)) => Ok(Operand::Int(!value)),
                _ => self.fail("`~` needs an integer"),
            };
        }
        let Token::Number(text) = self.token else { return self.expected("an operand") };
        let Some(value) = literal(text) else { return self.expected("a number") };
        self.advance();
        Ok(value)
    }

    fn constant(&mut self, tightest: usize) -> Parsed<Operand> {
        let mut left = self.signed_term()?;
        while let Token::Punct(operator) = self.token
            && let Some(level) = precedence(operator).filter(|&level| level >= tightest)
        {
            self.advance();
            if matches!(operator, '<' | '>') {
                self.expect(operator)?;
            }
            let (Operand::Int(a), Operand::Int(b)) = (left, self.constant(level + 1)?) else {
                return self.fail("only integers can be combined in a constant");
            };
            left = Operand::Int(match operator {
                '|' => a | b,
                '^' => a ^ b,
                '&' => a & b,
                '<' => a.wrapping_shl(b as u32),
                '>' => a.wrapping_shr(b as u32),
                '+' => a.wrapping_add(b),
                '-' => a.wrapping_sub(b),
                '*' => a.wrapping_mul(b),
                _ if b == 0 => return self.fail("a constant divides by zero"),
                _ => a.wrapping_div(b),
            });
        }
        Ok(left)
    }

    fn integer(&mut self) -> Parsed<i64> {
        match self.constant(0)? {
            Operand::Int(value) => Ok(value),
            _ => self.fail("an offset must be an integer"),
        }
    }

    fn offset(&mut self) -> Parsed<i64> {
        if matches!(self.token, Token::Punct('+' | '-')) { self.integer() } else { Ok(0) }
    }

    pub(super) fn operand(&mut self) -> Parsed<Operand> {
        let opens_list = self.token == Token::Punct('(')
            && matches!(self.lexer.clone().next(), Token::Word(_) | Token::Punct(')'));
        if opens_list {
            self.advance();
            Ok(Operand::List(self.list(')', Self::operand)?))
        } else if self.eat('{') {
            Ok(Operand::Vector(self.list('}', Self::operand)?))
        } else if self.eat('[') {
            let parts = self.list(']', Self::operand)?;
            Ok(match parts.as_slice() {
                [Operand::Name(base)] => Operand::Address { base: Some(base.clone()), offset: 0 },
                [Operand::Offset(base, offset)] => {
                    Operand::Address { base: Some(base.clone()), offset: *offset }
                }
                [Operand::Int(offset)] => Operand::Address { base: None, offset: *offset },
                _ => Operand::Coordinates(parts),
            })
        } else if self.eat('!') {
            Ok(Operand::Not(self.name()?))
        } else if matches!(self.token, Token::Word(_)) {
            let name = self.name()?;
            if self.eat('|') {
                return Ok(Operand::Pair(name, self.name()?));
            }
            Ok(match self.offset()? {
                0 => Operand::Name(name),
                offset => Operand::Offset(name, offset),
            })
        } else {
            self.constant(0)
        }
    }

    pub(super) fn initializer(&mut self, elements: &mut Vec<Initial>) -> Parsed<()> {
        if self.eat('{') {
            return self.list('}', |parser| parser.initializer(elements)).map(drop);
        }
        if matches!(self.token, Token::Word(_)) {
            elements.push(self.initial_address(None)?);
            return Ok(());
        }
        match self.constant(0)? {
            Operand::Int(mask) if mask != 0 && self.eat('(') => {
                elements.push(self.initial_address(Some(mask.trailing_zeros() as u8 / 8))?);
                self.expect(')')?;
            }
            number => elements.push(Initial::Number(number)),
        }
        Ok(())
    }

    fn initial_address(&mut self, byte: Option<u8>) -> Parsed<Initial> {
        let mut name = self.name()?;
        let generic = name == "generic" && self.eat('(');
        if generic {
            name = self.name()?;
            self.expect(')')?;
        }
        Ok(Initial::Address { name, offset: self.offset()?, generic, byte })
    }
}
