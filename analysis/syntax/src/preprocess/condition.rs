//! The expressions of `#if`.

use super::{Placed, Preprocessor, system};
use crate::ast::ExprKind;
use crate::problem::ProblemKind;
use crate::source_map::Origin;
use crate::token::{Kind, Token, Tokens};
use crate::{keywords, limits, literal};

impl Preprocessor<'_> {
    pub(super) fn condition(&mut self, line: Vec<Placed>, at: Origin) -> bool {
        self.in_condition = true;
        let mut tokens: Vec<Token> =
            self.expand_alone(line).into_iter().map(|placed| placed.token).collect();
        self.in_condition = false;
        for token in &mut tokens {
            keywords::classify(token, self.options.language);
        }
        let mut parser = Parser { tokens: &tokens, at: 0, depth: 0 };
        let value = parser.conditional().filter(|_| parser.at == tokens.len());
        if value.is_none() {
            let message = "this condition is not an integer expression; it is taken as false";
            self.report(ProblemKind::Preprocessor, at, message.to_owned());
        }
        value.is_some_and(|value| value.bits != 0)
    }

    /// Reads the operand of `defined` or `__has_include`, and applies the test.
    pub(super) fn test_operand(&mut self, test: &Placed) -> bool {
        let operand = match self.eat_open() {
            true => self.arguments(test, 1, true).map(|(mut args, _)| args.remove(0)),
            false => self.next_raw().map(|name| vec![name]),
        };
        let operand = operand.unwrap_or_default();
        if test.token.text == "defined" {
            return operand.first().is_some_and(|name| self.is_defined(&name.token.text));
        }
        self.header_name(operand).is_some_and(|(name, search)| {
            system::is_header(&name) || self.find(&name, search).is_some()
        })
    }
}

#[derive(Clone, Copy)]
struct Value {
    bits: i64,
    is_unsigned: bool,
}

impl Value {
    fn signed(bits: impl Into<i64>) -> Self {
        Self { bits: bits.into(), is_unsigned: false }
    }
}

struct Parser<'a> {
    tokens: &'a [Token],
    at: usize,
    depth: usize,
}

impl Parser<'_> {
    fn eat(&mut self, word: &str) -> Option<()> {
        (self.tokens.word(self.at) == word).then(|| self.at += 1)
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Option<Value>) -> Option<Value> {
        self.depth += 1;
        let value = if self.depth > limits::MACRO_NESTING { None } else { parse(self) };
        self.depth -= 1;
        value
    }

    fn conditional(&mut self) -> Option<Value> {
        let condition = self.binary(0)?;
        if self.eat("?").is_none() {
            return Some(condition);
        }
        let then = self.nested(Self::conditional)?;
        self.eat(":")?;
        let otherwise = self.nested(Self::conditional)?;
        let bits = if condition.bits != 0 { then.bits } else { otherwise.bits };
        Some(Value { bits, is_unsigned: then.is_unsigned || otherwise.is_unsigned })
    }

    /// Parses operators that bind tighter than `level`.
    fn binary(&mut self, level: u8) -> Option<Value> {
        let mut left = self.unary()?;
        loop {
            let operator = self.tokens.word(self.at);
            let Some(tighter) = precedence(operator).filter(|&own| own > level) else {
                return Some(left);
            };
            self.at += 1;
            left = apply(operator, left, self.binary(tighter)?);
        }
    }

    fn unary(&mut self) -> Option<Value> {
        let token = self.tokens.get(self.at)?;
        self.at += 1;
        match (token.kind, token.word()) {
            (_, "(") => self.nested(Self::conditional).filter(|_| self.eat(")").is_some()),
            (_, "+") => self.nested(Self::unary),
            (_, "-") => self
                .nested(Self::unary)
                .map(|value| Value { bits: value.bits.wrapping_neg(), ..value }),
            (_, "~") => self.nested(Self::unary).map(|value| Value { bits: !value.bits, ..value }),
            (_, "!") => self.nested(Self::unary).map(|value| Value::signed(value.bits == 0)),
            (Kind::Char, _) => Some(Value::signed(literal::character(&token.text))),
            (Kind::Number, _) => match literal::number(&token.text)? {
                ExprKind::Int { value, .. } => {
                    let is_unsigned =
                        token.text.contains(['u', 'U']) || i64::try_from(value).is_err();
                    Some(Value { bits: value as i64, is_unsigned })
                }
                _ => None,
            },
            (Kind::Identifier | Kind::Keyword, word) => {
                // `__has_feature(x)`, or a macro of a header that is not read.
                if self.tokens.word(self.at) == "(" {
                    self.at = self.tokens.after_group(self.at);
                }
                Some(Value::signed(word == "true"))
            }
            _ => None,
        }
    }
}

fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "||" => 1,
        "&&" => 2,
        "|" => 3,
        "^" => 4,
        "&" => 5,
        "==" | "!=" => 6,
        "<" | "<=" | ">" | ">=" => 7,
        "<<" | ">>" => 8,
        "+" | "-" => 9,
        "*" | "/" | "%" => 10,
        _ => return None,
    })
}

/// Division by zero gives 0, since it may stand in an operand that is not evaluated.
fn apply(operator: &str, left: Value, right: Value) -> Value {
    let is_shift = matches!(operator, "<<" | ">>");
    let is_unsigned = left.is_unsigned || right.is_unsigned && !is_shift;
    let [a, b] = [left, right]
        .map(|value| if is_unsigned { i128::from(value.bits as u64) } else { value.bits.into() });
    let wide = match operator {
        "||" => return Value::signed(a != 0 || b != 0),
        "&&" => return Value::signed(a != 0 && b != 0),
        "==" => return Value::signed(a == b),
        "!=" => return Value::signed(a != b),
        "<" => return Value::signed(a < b),
        "<=" => return Value::signed(a <= b),
        ">" => return Value::signed(a > b),
        ">=" => return Value::signed(a >= b),
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "<<" => a << b.clamp(0, 64),
        ">>" => a >> b.clamp(0, 64),
        "+" => a + b,
        "-" => a - b,
        "*" => a.wrapping_mul(b),
        "/" => a.checked_div(b).unwrap_or(0),
        _ => a.checked_rem(b).unwrap_or(0),
    };
    Value { bits: wide as i64, is_unsigned }
}
