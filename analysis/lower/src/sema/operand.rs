//! What an expression evaluates to.

use super::binding::{Binding, Overloads};
use super::types::{Kind, Type};
use super::value::{Place, Value};
use ldls_model::Term;
use ldls_syntax::ast::{Brackets, Name, Span};
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operand {
    Value(Value),
    Place(Place),
    /// It has no type until it initialises something.
    List(Vec<(Option<Name>, Operand)>, Brackets),
    Function(Arc<Overloads>),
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

impl Binding {
    pub fn operand(self, span: Span) -> Option<Operand> {
        match self {
            Binding::Variable { place, .. } => Some(Operand::Place(Place { span, ..place })),
            Binding::Constant(value) => Some(value.into()),
            Binding::Function(set) => Some(Operand::Function(set)),
            Binding::Type(_) | Binding::Pack(_) | Binding::Namespace(_) => None,
        }
    }
}
