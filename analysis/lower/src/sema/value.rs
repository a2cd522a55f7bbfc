//! Scalars and lvalues.
//!
//! Every scalar is a [`Term`]. A pointer is the base address of an object plus a byte offset, and a
//! float is an uninterpreted function of its operands. Structs and arrays always live in memory.

use super::types::Type;
use ldls_model::{Cond, Term};
use ldls_syntax::ast::{Name, Span};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Value {
    pub term: Term,
    pub ty: Type,
}

/// An lvalue.
#[derive(Clone, Debug, PartialEq, Eq)]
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
