//! The classes that have been instantiated.

use super::binding::{Binding, Candidate, Context};
use super::types::{Kind, RecordId, Type};
use crate::digest::Identities;
use indexmap::IndexSet;
use ldls_syntax::ast::{self, Expr, Name};
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub name: Name,
    pub decl: Option<Arc<ast::Record>>,
    /// The context of its members.
    pub context: Context,
    pub outer: Option<RecordId>,
    pub template_args: Vec<Binding>,
    /// The body of a lambda.
    pub closure: Option<Candidate>,
    /// It is a template's general form, taken for arguments that may well fit a specialisation.
    pub is_guessed: bool,
    pub layout: Option<Arc<Layout>>,
    /// Equal for the same instance. A closure has none.
    pub key: Option<u64>,
}

impl Record {
    /// Whether the source can spell it.
    pub fn has_name(&self) -> bool {
        !self.name.is_empty() && self.name.chars().all(|c| c.is_alphanumeric() || c == '_')
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Layout {
    pub size: u64,
    pub align: u64,
    pub fields: Vec<Field>,
    pub bases: Vec<(RecordId, u64)>,
    pub is_union: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: Name,
    pub offset: u64,
    pub ty: Type,
    pub init: Option<Expr>,
}

#[derive(Default)]
pub struct Records {
    all: FxHashMap<RecordId, Record>,
    by_key: FxHashMap<u64, RecordId>,
    identities: Identities,
    /// The members of types that are not known, each at the offset of its index.
    pub foreign_members: IndexSet<Name>,
    /// The records whose layout is being worked out.
    pub open: Vec<RecordId>,
}

impl std::ops::Index<RecordId> for Records {
    type Output = Record;
    fn index(&self, id: RecordId) -> &Record {
        &self.all[&id]
    }
}

impl Record {
    pub fn new(name: Name, context: Context) -> Record {
        let (outer, template_args) = (context.class, Vec::new());
        Record {
            name,
            decl: None,
            context,
            outer,
            template_args,
            closure: None,
            is_guessed: false,
            layout: None,
            key: None,
        }
    }
}

impl Records {
    pub fn add(&mut self, mut record: Record) -> Type {
        let is_taken = |id| self.all.contains_key(&RecordId(id));
        let id = RecordId(self.identities.next("record", &record.name, is_taken));
        (record.context.class, record.context.this) = (Some(id), None);
        self.insert(id, record);
        Kind::Record(id).into()
    }

    pub fn insert(&mut self, id: RecordId, record: Record) {
        self.by_key.extend(record.key.map(|key| (key, id)));
        self.all.insert(id, record);
    }

    pub fn find(&self, key: u64) -> Option<Type> {
        self.by_key.get(&key).map(|&id| Kind::Record(id).into())
    }

    pub fn set_layout(&mut self, id: RecordId, layout: Arc<Layout>) {
        self.all.entry(id).and_modify(|record| record.layout = Some(layout));
    }
}
