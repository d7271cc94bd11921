//! What the catalog says about a database, as plain data. Names are as Firebird stores them:
//! upper case unless they were quoted, without trailing spaces.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use super::code::{Code, CodeName};
use crate::number::{Declared, NumberType};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    /// The database's default.
    pub character_set: Option<String>,
    /// Tables and views, the system's included.
    pub relations: HashMap<String, Arc<Relation>>,
    /// A packaged routine is under `PACKAGE.NAME`.
    pub procedures: HashMap<String, Arc<Routine>>,
    pub functions: HashMap<String, Arc<Routine>>,
    pub domains: HashMap<String, Column>,
    pub generators: HashMap<String, Generator>,
    /// The keys of the user's tables, which hold their columns' types in place.
    pub keys: Vec<Key>,
    /// For those of the user's numeric columns that have any.
    pub ties: HashMap<ColumnName, Ties>,
    /// The user's stored code. Shared, since a schema is copied for each DDL statement.
    pub code: Arc<BTreeMap<CodeName, Code>>,
    /// The code whose source was left out, because the others had used up the room for it.
    pub unread_code: Arc<BTreeSet<CodeName>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Relation {
    pub system: bool,
    pub view: bool,
    /// In the order of `SELECT *`.
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Routine {
    pub inputs: Vec<Column>,
    /// A function has one, without a name.
    pub outputs: Vec<Column>,
}

/// A column, a routine's argument or a domain.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Column {
    pub name: String,
    pub data_type: DataType,
    pub declared: Option<Declared>,
    /// The user's domain that it is based on.
    pub domain: Option<String>,
    /// COMPUTED BY, or an expression in a view. An INSERT without a column list skips it.
    pub computed: bool,
    /// Computed with HASH, so that its size means nothing.
    pub hashed: bool,
    /// The column that a view's column shows.
    pub base: Option<ColumnName>,
    /// The generator that fills it, as an identity or from stored code.
    pub generator: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum DataType {
    Number(NumberType),
    Text,
    Date,
    Time,
    Timestamp,
    Boolean,
    /// Blobs, arrays and whatever else takes no part in arithmetic.
    #[default]
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Generator {
    /// Negative for a generator that counts down. Where stored code names a step in GEN_ID, that one.
    pub increment: i64,
    /// Its own INCREMENT BY.
    pub declared: i64,
}

/// A primary, unique or foreign key.
#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    pub name: String,
    pub relation: String,
    pub columns: Vec<String>,
    pub kind: KeyKind,
    pub index: String,
    pub descending: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum KeyKind {
    Primary,
    Unique,
    Foreign {
        /// The name of the key that it refers to.
        parent: String,
        /// As the catalog words them: `CASCADE`, `SET NULL`, `RESTRICT` ...
        on_update: String,
        on_delete: String,
    },
}

/// What a change of a column's type has to carry over or look after.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ties {
    pub not_null: bool,
    /// With its keyword: `DEFAULT 0`.
    pub default: Option<String>,
    pub dependents: Vec<Dependent>,
}

/// An object that uses a column.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dependent {
    pub kind: ObjectKind,
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ObjectKind {
    View,
    ComputedColumn,
    Procedure,
    Function,
    Package,
    Trigger,
    Check,
    Index,
}

impl ObjectKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::View => "view",
            Self::ComputedColumn => "computed column",
            Self::Procedure => "procedure",
            Self::Function => "function",
            Self::Package => "package",
            Self::Trigger => "trigger",
            Self::Check => "check",
            Self::Index => "index",
        }
    }
}

/// A relation and its column, or a routine and its argument.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ColumnName {
    pub relation: String,
    pub field: String,
}

impl Schema {
    /// Suggested DDL repeats a column's default, which redaction has to hide like any literal.
    pub fn redacted(mut self, redact: bool) -> Self {
        let defaults = self.ties.values_mut().flat_map(|ties| &mut ties.default);
        for default in
            defaults.filter(|default| redact && !default.eq_ignore_ascii_case("DEFAULT 0"))
        {
            *default = "DEFAULT [redacted]".to_owned();
        }
        self
    }

    /// A column, and those that it shows through views.
    pub fn shown_by<'a>(&'a self, name: &'a ColumnName) -> impl Iterator<Item = &'a ColumnName> {
        let base = |name: &&'a ColumnName| self.column_named(name)?.base.as_ref();
        std::iter::successors(Some(name), base).take(self.relations.len())
    }

    pub fn column_named(&self, name: &ColumnName) -> Option<&Column> {
        self.column(&name.relation, &name.field)
    }

    /// A relation's column or a procedure's argument: the two share one namespace.
    pub fn column(&self, relation: &str, field: &str) -> Option<&Column> {
        if let Some(found) = self.relations.get(relation) {
            return found.columns.iter().find(|column| column.name == field);
        }
        let procedure = self.procedures.get(relation)?;
        let mut arguments = procedure.outputs.iter().chain(&procedure.inputs);
        arguments.find(|column| column.name == field)
    }
}

impl Key {
    pub fn column_names(&self) -> impl Iterator<Item = ColumnName> {
        self.columns
            .iter()
            .map(|field| ColumnName::new(&self.relation, field))
    }

    /// The key that a foreign key refers to.
    pub fn parent<'a>(&self, schema: &'a Schema) -> Option<&'a Self> {
        let KeyKind::Foreign { parent, .. } = &self.kind else {
            return None;
        };
        schema.keys.iter().find(|key| key.name == *parent)
    }
}

impl DataType {
    pub fn number(self) -> Option<NumberType> {
        match self {
            Self::Number(number) => Some(number),
            _ => None,
        }
    }

    pub fn is_binary(self) -> bool {
        self.number().is_some_and(NumberType::is_binary)
    }

    pub fn is_wide(self) -> bool {
        self.number().is_some_and(NumberType::is_wide)
    }
}

impl Column {
    pub fn number_type(&self) -> Option<NumberType> {
        self.data_type.number()
    }

    /// `NUMERIC(9,2)` or `INTEGER`; nothing if it is not a number.
    pub fn declaration(&self) -> Option<String> {
        let number = self.number_type()?;
        Some(
            self.declared
                .map_or_else(|| number.to_string(), |declared| declared.to_string()),
        )
    }
}

impl ColumnName {
    pub fn new(relation: &str, field: &str) -> Self {
        Self {
            relation: relation.to_owned(),
            field: field.to_owned(),
        }
    }
}

impl fmt::Display for ColumnName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{}", self.relation, self.field)
    }
}

/// Whether a name is one of Firebird's own, for when there is no catalog to ask.
pub fn is_system_name(name: &str) -> bool {
    ["RDB$", "MON$", "SEC$"]
        .iter()
        .any(|prefix| name.starts_with(prefix))
}
