//! What an expression evaluates to.
//!
//! Every scalar is a [`Term`]. A pointer is the base address of an object plus a byte offset, and a
//! float is an uninterpreted function of its operands. Structs and arrays always live in memory.

use crate::scope::Overloads;
use crate::types::{Kind, Type};
use ldls_model::{Cond, Term};
use ldls_syntax::ast::{Brackets, Name, Span};
use std::rc::Rc;

#[derive(Clone, Debug)]
pub struct Value {
    pub term: Term,
    pub ty: Type,
}

/// An lvalue.
#[derive(Clone, Debug)]
pub struct Place {
    pub address: Term,
    pub ty: Type,
    /// The expression that names it.
    pub span: Span,
    /// The variable or member that it lies in.
    pub name: Name,
    /// Its offset in its struct, if it is a member.
    pub field: Option<u64>,
    /// `(index, extent)` of the array subscripts that lead to it.
    pub subscripts: Vec<(Term, Term)>,
    /// `std::move` gave it.
    pub is_expiring: bool,
}

#[derive(Clone, Debug)]
pub enum Operand {
    Value(Value),
    Place(Place),
    /// It has no type until it initialises something.
    List(Vec<(Option<Name>, Operand)>, Brackets),
    Function(Rc<Overloads>),
}

impl Value {
    pub fn new(term: Term, ty: Type) -> Value {
        Value { term, ty }
    }

    pub fn int(value: impl Into<i128>) -> Value {
        Value::new(Term::int(value), Type::int())
    }

    pub fn boolean(condition: &Cond) -> Value {
        Value::new(Term::from_cond(condition), Type::bool())
    }
}

impl Place {
    pub fn new(address: Term, ty: Type, span: Span, name: Name) -> Place {
        Place { address, ty, span, name, field: None, subscripts: Vec::new(), is_expiring: false }
    }

    /// The part of type `ty` that starts `offset` bytes in.
    pub fn part(&self, offset: u64, ty: Type) -> Place {
        Place { address: &self.address + i128::from(offset), ty, ..self.clone() }
    }

    pub fn at(&self, span: Span) -> Place {
        Place { span, ..self.clone() }
    }
}

impl From<Value> for Operand {
    fn from(value: Value) -> Operand {
        Operand::Value(value)
    }
}

impl Operand {
    /// The arguments of a constructor.
    pub fn arguments(args: Vec<Operand>) -> Operand {
        Operand::List(args.into_iter().map(|arg| (None, arg)).collect(), Brackets::Parentheses)
    }
    pub fn void() -> Operand {
        Value::new(Term::zero(), Type::void()).into()
    }

    pub fn ty(&self) -> Type {
        match self {
            Operand::Value(value) => value.ty.clone(),
            Operand::Place(place) => place.ty.clone(),
            Operand::List(..) => Type::void(),
            Operand::Function(_) => Kind::Function.into(),
        }
    }

    pub fn place(&self) -> Option<&Place> {
        match self {
            Operand::Place(place) => Some(place),
            _ => None,
        }
    }

    /// The place of a struct or class value.
    pub fn object(&self) -> Option<&Place> {
        self.place().filter(|place| place.ty.record().is_some())
    }
}
