//! A kernel's template arguments, spelled for a compiler.

use crate::machine::Machine;
use crate::scope::Binding;
use crate::types::{Kind, RecordId, Type};
use ldls_model::Spelling;

fn text(text: impl Into<String>) -> Spelling {
    Spelling::Text(text.into())
}

impl Machine<'_> {
    /// With their brackets; nothing for no arguments. `None` if one has no name at global scope.
    pub fn instance_arguments(&self, args: &[Binding]) -> Option<Vec<Spelling>> {
        let listed = self.argument_list(args)?;
        Some(if listed.is_empty() {
            listed
        } else {
            [vec![text("<")], listed, vec![text(" >")]].concat()
        })
    }

    fn argument_list(&self, args: &[Binding]) -> Option<Vec<Spelling>> {
        let mut spelled: Vec<_> = args.iter().map(|it| self.argument(it)).collect::<Option<_>>()?;
        spelled.retain(|it| !it.is_empty());
        Some(spelled.join(&text(", ")))
    }

    fn argument(&self, arg: &Binding) -> Option<Vec<Spelling>> {
        Some(match arg {
            Binding::Type(ty) => self.type_argument(ty)?,
            Binding::Constant(value) if self.foreign_constants.contains_key(&value.term) => {
                vec![text(self.spell_foreign(&self.foreign_constants[&value.term]))]
            }
            Binding::Constant(value) if value.ty.is_pointer() => {
                let [(_, Some(set))] = &self.pointed_functions(&value.term)[..] else {
                    return None;
                };
                self.argument(&Binding::Function(set.clone()))?
            }
            Binding::Constant(value) => {
                let name = || Some(value.term.as_atom()?.symbol()?.name.clone());
                vec![match (value.term.as_int(), &value.ty.kind) {
                    (Some(number), Kind::Bool) => text((number != 0).to_string()),
                    (Some(number), _) => Spelling::Integer(number),
                    (None, Kind::Bool) => Spelling::OpenFlag(name().unwrap_or_default()),
                    (None, Kind::Int { .. }) => Spelling::OpenInteger(name().unwrap_or_default()),
                    (None, _) => return None,
                }]
            }
            Binding::Function(set) => {
                let home = set.candidates.first().map(|candidate| &candidate.context);
                let scope = match home.and_then(|context| context.class) {
                    Some(class) => [self.record_argument(class)?, vec![text("::")]].concat(),
                    None => home.map_or(Vec::new(), |it| scope(&it.namespace)),
                };
                let args =
                    self.instance_arguments(set.template_args.as_deref().unwrap_or_default())?;
                [scope, vec![text(&*set.name)], args].concat()
            }
            Binding::Pack(members) => self.argument_list(members)?,
            // An object that converts to a constant, such as a `std::integral_constant`.
            Binding::Variable { place, .. } => vec![Spelling::OpenInteger(place.name.clone())],
            Binding::Namespace(_) => return None,
        })
    }

    fn type_argument(&self, ty: &Type) -> Option<Vec<Spelling>> {
        let plain = match &ty.kind {
            Kind::Pointer(inner) => [self.type_argument(inner)?, vec![text("*")]].concat(),
            Kind::Record(id) => self.record_argument(*id)?,
            Kind::Float { bytes: 2, is_brain } => {
                vec![Spelling::Half { is_brain: *is_brain, may_be_torch: self.names_torch_half }]
            }
            Kind::Parameter(name) => vec![Spelling::OpenType(name.clone())],
            Kind::Foreign(name) if name.is_empty() => vec![Spelling::OpenType(name.clone())],
            Kind::Foreign(name) => vec![Spelling::UnreadType(self.spell_foreign(name).into())],
            _ => vec![text(self.spell(&ty.unqualified())?)],
        };
        Some([plain, ty.is_const.then(|| text(" const")).into_iter().collect()].concat())
    }

    fn record_argument(&self, id: RecordId) -> Option<Vec<Spelling>> {
        let record = &self.records[id];
        let scope = match record.outer {
            Some(outer) => [self.record_argument(outer)?, vec![text("::")]].concat(),
            None => scope(&record.context.namespace),
        };
        let args = self.instance_arguments(&record.template_args)?;
        record.has_name().then(|| [scope, vec![text(&*record.name)], args].concat())
    }
}

fn scope(namespace: &[ldls_syntax::ast::Name]) -> Vec<Spelling> {
    namespace.iter().map(|name| text(format!("{name}::"))).collect()
}
