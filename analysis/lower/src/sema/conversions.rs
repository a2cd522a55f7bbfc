//! How well an argument fits a parameter.

use super::binding::{Binding, Candidate, Overloads, plain};
use super::operand::Operand;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, RecordId, Type};
use super::value::Place;
use ldls_syntax::ast::Name;

/// The cost of an argument that no C++ conversion is known to fit.
pub const MISMATCH: u32 = 1000;

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub(super) fn conversion_cost(&mut self, arg: &Operand, param: &Type) -> Option<u32> {
        let to = param.referent().unwrap_or(param);
        let from = if to.is_aggregate() { arg.ty() } else { arg.ty().decayed() };
        let qualifiers = |from: &Type, to: &Type| match from.is_const && !to.is_const {
            true => 4,
            false => {
                u32::from(from.is_const != to.is_const)
                    + u32::from(from.is_volatile != to.is_volatile)
            }
        };
        let binding =
            if param.referent().is_some() && arg.ty().is_const && !to.is_const { 4 } else { 0 };
        if let Operand::List(items, _) = arg {
            return Some(match to.is_aggregate() {
                true => 2,
                false if to.is_pointer() && items.len() > 1 => MISMATCH,
                false => 16,
            });
        }
        Some(
            binding
                + match (&from.kind, &to.kind) {
                    (a, b) if a == b => 0,
                    (Kind::Foreign(_) | Kind::Parameter(_), _)
                    | (_, Kind::Foreign(_) | Kind::Parameter(_)) => 24,
                    (Kind::Pointer(a), Kind::Pointer(b)) if a.kind == b.kind => qualifiers(a, b),
                    (Kind::Pointer(a), Kind::Pointer(b))
                        if let (Some(derived), Some(base)) = (a.record(), b.record())
                            && let Some(steps) = self.steps_to_base(derived, base) =>
                    {
                        6 + steps.min(5) + qualifiers(a, b)
                    }
                    (Kind::Pointer(a), Kind::Pointer(b)) => {
                        let is_loose = |ty: &Type| {
                            ty.kind == Kind::Void || ty.is_unresolved() || ty.is_aggregate()
                        };
                        let is_unrelated = a.is_aggregate() && b.is_aggregate();
                        if is_loose(a) || is_loose(b) {
                            12 + u32::from(is_unrelated)
                        } else {
                            MISMATCH
                        }
                    }
                    (Kind::Array(..), Kind::Array(..)) => 1,
                    (_, Kind::Record(class)) => {
                        let constructors = self.constructors(*class);
                        let converts = |c: &Candidate| {
                            c.function.params.iter().skip(1).all(|p| p.init.is_some())
                                && !c.function.params.is_empty()
                        };
                        match arg.object() {
                            Some(object)
                                if let Some(steps) =
                                    self.steps_to_base(object.ty.record()?, *class) =>
                            {
                                5 + steps.min(2)
                            }
                            Some(object)
                                if self.conversion_operator(object, Some(to)).is_some() =>
                            {
                                32
                            }
                            _ if constructors.iter().any(converts) => 40,
                            _ => return None,
                        }
                    }
                    (Kind::Record(_), _) => {
                        self.conversion_operator(arg.object()?, Some(to)).map(|_| 32)?
                    }
                    (Kind::Pointer(_), Kind::Bool) | (Kind::Int { .. }, Kind::Pointer(_)) => 20,
                    (Kind::Pointer(_), _) | (_, Kind::Pointer(_) | Kind::Array(..)) => MISMATCH,
                    // A promotion.
                    (Kind::Bool | Kind::Int { bytes: ..4, .. }, int)
                        if *int == Type::int().kind =>
                    {
                        7
                    }
                    _ if from.is_float() == to.is_float() => {
                        8 + u32::from(to.scalar_size() < from.scalar_size())
                    }
                    _ => 14,
                },
        )
    }

    /// How far up from `derived` the class `base` is, if it is one of its bases.
    fn steps_to_base(&mut self, derived: RecordId, base: RecordId) -> Option<u32> {
        if derived == base {
            return Some(0);
        }
        let bases = self.layout(derived).bases.clone();
        bases.iter().filter_map(|it| Some(self.steps_to_base(it.0, base)? + 1)).min()
    }

    /// The conversion operator of `object` that suits `to`, or any one to a scalar.
    pub fn conversion_operator(&mut self, object: &Place, to: Option<&Type>) -> Option<Overloads> {
        let Some(Binding::Function(set)) =
            self.member(object.ty.record()?, Some(object), &plain("operator"), object.span)
        else {
            return None;
        };
        let mut ranked = Vec::new();
        for candidate in &set.candidates {
            let returns = self
                .within(&candidate.context, |sema| {
                    sema.resolve(&candidate.function.returns, object.span)
                })?
                .decayed();
            let wants_record = to.is_some_and(|to| to.record().is_some());
            let is_exact = to.is_some_and(|to| to.kind == returns.kind);
            if is_exact || (!wants_record && returns.record().is_none()) {
                let same_class =
                    to.map_or(returns.is_pointer(), |to| to.is_pointer() == returns.is_pointer());
                ranked.push((
                    (!is_exact, !same_class, candidate.function.body.is_none()),
                    candidate.clone(),
                ));
            }
        }
        let (_, best) = ranked.into_iter().min_by_key(|entry| entry.0)?;
        Some(Overloads {
            name: Name::from("operator"),
            candidates: vec![best],
            template_args: None,
            this: set.this.clone(),
        })
    }
}
