//! Structs, classes, unions and closures: instantiation, layout and members.

use crate::machine::{Machine, digest};
use crate::operand::Place;
use crate::resolve::FOREIGN_SIZE;
use crate::scope::{Binding, Bindings, Candidate, Context, Overloads, keys, last_name};
use crate::types::{Kind, RecordId, Type};
use indexmap::IndexSet;
use ldls_syntax::ast::{self, Decl, Expr, Name, Segment, Span};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use std::sync::Arc;

pub struct Record {
    pub name: Name,
    pub decl: Option<Arc<ast::Record>>,
    /// The context of its members.
    pub context: Context,
    pub outer: Option<RecordId>,
    pub template_args: Vec<Binding>,
    /// The body of a lambda.
    pub closure: Option<Candidate>,
    layout: Option<Rc<Layout>>,
}

impl Record {
    /// Whether the source can spell it.
    pub fn has_name(&self) -> bool {
        !self.name.is_empty() && self.name.chars().all(|c| c.is_alphanumeric() || c == '_')
    }
}

#[derive(Default)]
pub struct Layout {
    pub size: u64,
    pub align: u64,
    pub fields: Vec<Field>,
    pub bases: Vec<(RecordId, u64)>,
    pub is_union: bool,
}

#[derive(Clone)]
pub struct Field {
    pub name: Name,
    pub offset: u64,
    pub ty: Type,
    pub init: Option<Expr>,
}

#[derive(Default)]
pub struct Records {
    all: Vec<Record>,
    by_key: FxHashMap<u64, RecordId>,
    foreign_members: IndexSet<Name>,
    /// The records whose layout is being worked out.
    open: Vec<RecordId>,
}

impl std::ops::Index<RecordId> for Records {
    type Output = Record;
    fn index(&self, id: RecordId) -> &Record {
        &self.all[id.0 as usize]
    }
}

impl Records {
    fn add(
        &mut self,
        name: Name,
        decl: Option<Arc<ast::Record>>,
        context: &Context,
    ) -> &mut Record {
        let id = RecordId(self.all.len() as u32);
        let members = Context { class: Some(id), this: None, ..context.clone() };
        let (outer, template_args) = (context.class, Vec::new());
        self.all.push(Record {
            name,
            decl,
            context: members,
            outer,
            template_args,
            closure: None,
            layout: None,
        });
        &mut self.all[id.0 as usize]
    }
}

fn record_type(record: &Record) -> Type {
    record.context.class.map_or_else(Type::foreign, |id| Kind::Record(id).into())
}

fn declares(decl: &Decl, name: &Name) -> bool {
    match decl {
        Decl::Function(function) => last_name(&function.name) == *name,
        Decl::Variable(variable) => variable.name == *name && variable.specifiers.is_static,
        Decl::Record(record) => record.name == *name,
        Decl::Alias(alias) => alias.name == *name,
        Decl::Enum(decl) => {
            decl.name == *name || decl.variants.iter().any(|variant| variant.0 == *name)
        }
        _ => false,
    }
}

impl Machine<'_> {
    /// The class that `decls`, a primary template and its specialisations, give for `args`.
    pub fn instantiate(&mut self, decls: &[(Decl, Context)], args: Vec<Binding>) -> Option<Type> {
        let records: Vec<(&Arc<ast::Record>, &Context)> = decls
            .iter()
            .filter_map(|(decl, context)| match decl {
                Decl::Record(record) => Some((record, context)),
                _ => None,
            })
            .collect();
        let primaries = records.iter().filter(|(record, _)| record.specialization.is_none());
        let &(primary, context) = primaries
            .rev()
            .max_by_key(|(r, _)| r.members.len() + r.bases.len())
            .or(records.first())?;
        let mut bindings = self.bind_template(&primary.template, &args, context);
        let args: Vec<Binding> = match primary.specialization {
            None => bindings.iter().map(|binding| binding.1.clone()).collect(),
            Some(_) => args,
        };
        let scope: Vec<u64> = context.bindings.iter().map(|binding| binding.1.key()).collect();
        let key = digest((primary.span, context.class, keys(&args), scope));
        if let Some(&id) = self.records.by_key.get(&key) {
            return Some(Kind::Record(id).into());
        }
        let mut chosen = primary;
        let mut special: Vec<_> =
            records.iter().filter(|(record, _)| record.specialization.is_some()).collect();
        special.sort_by_key(|(record, _)| record.template.len());
        for (record, _) in special {
            let pattern = record.specialization.as_deref().unwrap_or_default();
            if let Some(bound) =
                self.match_specialisation(&record.template, pattern, &args, context)
            {
                (chosen, bindings) = (record, bound);
                break;
            }
        }
        let record =
            self.records.add(chosen.name.clone(), Some(chosen.clone()), &context.with(bindings));
        record.template_args = args;
        let ty = record_type(record);
        self.records.by_key.extend(ty.record().map(|id| (key, id)));
        Some(ty)
    }

    pub fn vector_type(&mut self, name: &Name) -> Option<Type> {
        let (element, length) = Type::vector_from_header(name)?;
        let key = digest((&element, length));
        if let Some(&id) = self.records.by_key.get(&key) {
            return Some(Kind::Record(id).into());
        }
        let step = self.scalar_size(&element);
        let field = |(index, name): (usize, &str)| Field {
            name: name.into(),
            offset: index as u64 * step,
            ty: element.clone(),
            init: None,
        };
        let fields =
            ["x", "y", "z", "w"].into_iter().take(length.into()).enumerate().map(field).collect();
        let size = step * u64::from(length);
        let align = if length == 3 { step } else { size.min(16) };
        let record = self.records.add(name.clone(), None, &Context::default());
        record.layout = Some(Rc::new(Layout { size, align, fields, ..Layout::default() }));
        let ty = record_type(record);
        self.records.by_key.extend(ty.record().map(|id| (key, id)));
        Some(ty)
    }

    /// A closure keeps its captures in its context, so its objects are empty.
    pub fn closure_type(&mut self, body: Candidate) -> Type {
        let record = self.records.add(Name::default(), None, &Context::default());
        record.closure = Some(body);
        record_type(record)
    }

    pub fn layout(&mut self, id: RecordId) -> Rc<Layout> {
        if let Some(layout) = &self.records[id].layout {
            return layout.clone();
        }
        // A member's type may ask for this layout again.
        let empty = Rc::new(Layout { size: 1, align: 1, ..Layout::default() });
        self.records.all[id.0 as usize].layout = Some(empty.clone());
        let (Some(decl), context) =
            (self.records[id].decl.clone(), self.records[id].context.clone())
        else {
            return empty;
        };
        self.records.open.push(id);
        let layout = self
            .at_startup(|m| m.within(&context, |m| m.lay_out(id, &decl)))
            .map_or(empty, Rc::new);
        self.records.open.pop();
        self.records.all[id.0 as usize].layout = Some(layout.clone());
        layout
    }

    fn lay_out(&mut self, id: RecordId, decl: &ast::Record) -> Layout {
        let mut layout = Layout { align: 1, is_union: decl.is_union, ..Layout::default() };
        let place = |m: &mut Self, layout: &mut Layout, ty: &Type| {
            let size = m.size_of(ty).as_int().and_then(|size| u32::try_from(size).ok());
            let align = m.align_of(ty).max(1);
            let offset = if decl.is_union { 0 } else { layout.size.next_multiple_of(align) };
            layout.size = layout.size.max(offset + size.map_or(1 << 24, u64::from));
            layout.align = layout.align.max(align);
            offset
        };
        for base in &decl.bases {
            let ty = self.resolve(base, decl.span);
            let is_empty = ty
                .record()
                .map(|base| self.layout(base))
                .is_some_and(|l| l.fields.is_empty() && l.bases.is_empty());
            let offset = if is_empty { 0 } else { place(self, &mut layout, &ty) };
            // A class that is still being laid out cannot be a base: the code is mid-edit.
            layout.bases.extend(
                ty.record()
                    .filter(|base| !self.records.open.contains(base))
                    .map(|base| (base, offset)),
            );
        }
        // Inherited types and constants are visible while the fields are resolved.
        let partial =
            Layout { size: 1, align: 1, bases: layout.bases.clone(), ..Layout::default() };
        self.records.all[id.0 as usize].layout = Some(Rc::new(partial));
        let mut bit_run: Option<u64> = None;
        for member in &decl.members {
            let Decl::Variable(variable) = member else { continue };
            if variable.specifiers.is_static {
                continue;
            }
            // Adjacent bit-fields are one memory location, and their values are not tracked.
            let is_bits = variable.bit_width.is_some();
            let ty = if is_bits {
                Kind::Parameter(variable.name.clone()).into()
            } else {
                self.variable_type(variable)
            };
            let asked = variable.align.as_ref().and_then(|a| self.eval_value(a).term.as_int());
            if let Some(align @ 1..) = asked.and_then(|a| u16::try_from(a).ok()).map(u64::from) {
                layout.size = layout.size.next_multiple_of(align);
                layout.align = layout.align.max(align);
            }
            let offset =
                bit_run.filter(|_| is_bits).unwrap_or_else(|| place(self, &mut layout, &ty));
            bit_run = Some(offset).filter(|_| is_bits && !variable.name.is_empty());
            layout.fields.push(Field {
                name: variable.name.clone(),
                offset,
                ty,
                init: variable.init.clone(),
            });
        }
        let asked = decl.align.as_ref().and_then(|align| self.eval_value(align).term.as_int());
        layout.align =
            layout.align.max(asked.and_then(|a| u16::try_from(a).ok()).map_or(1, u64::from));
        layout.size = layout.size.max(1).next_multiple_of(layout.align);
        layout
    }

    /// The part of `object` that is a `class`, if it is or derives from one.
    pub fn as_base(&mut self, object: &Place, class: RecordId) -> Option<Place> {
        let id = object.ty.record()?;
        if id == class {
            return Some(object.clone());
        }
        let bases = self.layout(id).bases.clone();
        bases.iter().find_map(|&(base, offset)| {
            self.as_base(
                &object.part(offset, Type::from(Kind::Record(base)).inside(&object.ty)),
                class,
            )
        })
    }

    pub fn field_place(&mut self, object: &Place, field: &Field, span: Span) -> Place {
        let name =
            if self.activation().is_library { object.name.clone() } else { field.name.clone() };
        let part = object.part(field.offset, field.ty.inside(&object.ty));
        Place { span, name, field: Some(field.offset), ..part }
    }

    /// A member of the class `id` or its bases. Fields are found only if there is an `object`.
    pub fn member(
        &mut self,
        id: RecordId,
        object: Option<&Place>,
        segment: &Segment,
        span: Span,
    ) -> Option<Binding> {
        // First, as it may need the constant whose initialiser would otherwise ask for it.
        let layout = self.layout(id);
        let name = &segment.name;
        let (decl, context) = (self.records[id].decl.clone(), self.records[id].context.clone());
        if *name == self.records[id].name && segment.args.is_none() {
            return Some(Binding::Type(Kind::Record(id).into()));
        }
        if *name != self.records[id].name {
            let members =
                decl.iter().flat_map(|decl| &decl.members).filter(|member| declares(member, name));
            let mut decls: Vec<(Decl, Context)> =
                members.map(|member| (member.clone(), context.clone())).collect();
            if !decls.is_empty() {
                decls.extend(self.defined_outside(id, name));
                return self.entity(&decls, segment, object, span);
            }
        }
        for field in object.map(|_| &layout.fields[..]).unwrap_or_default() {
            let place = self.field_place(object?, field, span);
            if field.name == *name {
                let place = match field.ty.referent() {
                    Some(ty) => Place::new(self.load(&place).term, ty.clone(), span, place.name),
                    None => place,
                };
                return Some(Binding::Variable { place, depth: 0 });
            }
            if let Some(inner) = field.ty.record().filter(|_| field.name.is_empty())
                && let Some(found) = self.member(inner, Some(&place), segment, span)
            {
                return Some(found);
            }
        }
        layout.bases.iter().find_map(|&(base, _)| {
            let part = object.and_then(|object| self.as_base(object, base));
            self.member(base, part.as_ref(), segment, span)
        })
    }

    /// The definitions of `Class::name` at namespace scope.
    pub fn defined_outside(&self, id: RecordId, name: &Name) -> Vec<(Decl, Context)> {
        let record = &self.records[id];
        let items = if record.context.is_library {
            Arc::default()
        } else {
            self.program.declarations(name)
        };
        let definitions = items.iter().filter_map(|item| {
            let Decl::Function(function) = &item.decl else { return None };
            self.owner_name(function).filter(|owner| *owner == record.name)?;
            // The definition may spell the class's template parameters differently.
            let mut function = (**function).clone();
            let of_class = record.template_args.len().min(function.template.len());
            let names = function.template.drain(..of_class).map(|param| param.name);
            let bindings: Bindings = names.zip(record.template_args.iter().cloned()).collect();
            Some((Decl::Function(Arc::new(function)), record.context.with(bindings)))
        });
        definitions.collect()
    }

    /// The member functions of this very class that have `name`: its constructors, for its own.
    pub fn own_methods(&self, id: RecordId, name: &Name) -> Vec<Candidate> {
        let record = &self.records[id];
        let members = record
            .decl
            .iter()
            .flat_map(|decl| &decl.members)
            .filter(|member| declares(member, name));
        let mut decls: Vec<_> =
            members.map(|member| (member.clone(), record.context.clone())).collect();
        if !decls.is_empty() {
            decls.extend(self.defined_outside(id, name));
        }
        let candidates = decls.into_iter().filter_map(|(decl, context)| match decl {
            Decl::Function(function) => Some(Candidate { function, context }),
            _ => None,
        });
        candidates.collect()
    }

    /// An override is virtual without saying so.
    pub fn is_virtual(&mut self, id: RecordId, name: &Name) -> bool {
        self.own_methods(id, name).iter().any(|method| method.function.specifiers.is_virtual)
            || self.layout(id).bases.iter().any(|&(base, _)| self.is_virtual(base, name))
    }

    /// A closure's body, as a function to call.
    pub fn closure_body(&self, ty: &Type) -> Option<Overloads> {
        let body = self.records[ty.record()?].closure.clone()?;
        let this = body.context.this.clone();
        Some(Overloads { name: "lambda".into(), candidates: vec![body], template_args: None, this })
    }

    /// A member of a type that is not known. Each name gets a slot of its own where there is room.
    pub fn unresolved_member(&mut self, object: &Place, name: &Name, span: Span) -> Place {
        if name == "warpSize" {
            return self.materialise(crate::operand::Value::int(32).into(), span);
        }
        let has_slots = matches!(&object.ty.kind, Kind::Foreign(name) if !name.is_empty());
        let (offset, ty) = match has_slots {
            true => (
                self.records.foreign_members.insert_full(name.clone()).0 as u64 * 8 % FOREIGN_SIZE,
                Type::foreign(),
            ),
            false => (0, Kind::Parameter(name.clone()).into()),
        };
        Place {
            span,
            name: name.clone(),
            field: Some(offset),
            ..object.part(offset, ty.inside(&object.ty))
        }
    }

    pub fn links_to_itself(&mut self, id: RecordId) -> bool {
        let links = |ty: &Type| {
            let element = ty.pointee().filter(|_| ty.is_aggregate()).unwrap_or_else(|| ty.clone());
            element.is_pointer()
                && element.pointee().and_then(|pointee| pointee.record()) == Some(id)
        };
        self.layout(id).fields.iter().any(|field| links(&field.ty))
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
