//! A kernel's template arguments, spelled for a compiler.

use super::binding::Binding;
use super::names::Names;
use super::types::{Kind, RecordId, Type};
use ldls_model::Spelling;
use ldls_syntax::ast::Name;

fn text(text: impl Into<String>) -> Spelling {
    Spelling::Text(text.into())
}

impl Names<'_> {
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
            Binding::Constant(value) if self.spellings.constants.contains_key(&value.term) => {
                vec![text(self.spell_foreign(&self.spellings.constants[&value.term]))]
            }
            Binding::Constant(value) if value.ty.is_pointer() => {
                let set = self.functions.get(&value.term.as_atom()?.symbol()?.id)?;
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
                vec![Spelling::Half {
                    is_brain: *is_brain,
                    may_be_torch: self.spellings.has_torch_half,
                }]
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

    pub fn spell_foreign(&self, name: &Name) -> String {
        self.spellings.qualified.get(name).cloned().unwrap_or_else(|| name.to_string())
    }

    /// The type as C++ spells it from global scope, or `None` if it has no such name.
    pub fn spell(&self, ty: &Type) -> Option<String> {
        let plain = match &ty.kind {
            Kind::Void => "void".to_string(),
            Kind::Bool => "bool".into(),
            Kind::Int { bytes, signed } => {
                let name = match bytes {
                    1 => "char",
                    2 => "short",
                    4 => "int",
                    _ => "long",
                };
                format!("{}{name}", if *signed { "" } else { "unsigned " })
            }
            Kind::Float { is_brain: true, .. } => "__nv_bfloat16".into(),
            Kind::Float { bytes: 2, .. } => "__half".into(),
            Kind::Float { bytes: 4, .. } => "float".into(),
            Kind::Float { .. } => "double".into(),
            Kind::Pointer(inner) => return Some(format!("{}*", self.spell(inner)?)),
            Kind::Record(id) => self.spell_record(*id)?,
            Kind::Foreign(name) if !name.is_empty() => self.spell_foreign(name),
            _ => return None,
        };
        Some(if ty.is_const { format!("const {plain}") } else { plain })
    }

    /// `<float, 256>`, or nothing for no arguments.
    pub fn spell_args(&self, args: &[Binding]) -> Option<String> {
        let spelled = args.iter().map(|arg| match arg {
            Binding::Type(ty) => self.spell(ty),
            Binding::Constant(value) if self.spellings.constants.contains_key(&value.term) => {
                Some(self.spell_foreign(&self.spellings.constants[&value.term]))
            }
            Binding::Constant(value) if value.ty.kind == Kind::Bool => {
                Some((value.term.as_int()? != 0).to_string())
            }
            Binding::Constant(value) => Some(value.term.as_int()?.to_string()),
            Binding::Function(set) => Some(set.name.to_string()),
            Binding::Pack(members) => {
                Some(self.spell_args(members)?.trim_matches(['<', '>']).to_string())
            }
            Binding::Variable { .. } | Binding::Namespace(_) => None,
        });
        let spelled: Vec<String> = spelled.collect::<Option<_>>()?;
        Some(if spelled.is_empty() { String::new() } else { format!("<{}>", spelled.join(", ")) })
    }

    pub fn spell_record(&self, id: RecordId) -> Option<String> {
        let record = &self.records[id];
        if !record.has_name() {
            return None;
        }
        let scope = match record.outer {
            Some(outer) => self.spell_record(outer)? + "::",
            None => record.context.namespace.iter().map(|name| format!("{name}::")).collect(),
        };
        Some(format!("{scope}{}{}", record.name, self.spell_args(&record.template_args)?))
    }
}

fn scope(namespace: &[Name]) -> Vec<Spelling> {
    namespace.iter().map(|name| text(format!("{name}::"))).collect()
}
