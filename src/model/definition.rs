//! What it takes to define a database's objects again, beyond what the audit needs of them.

use std::collections::{BTreeMap, HashMap};

use super::code::{Code, CodeName};
use super::schema::ColumnName;

#[derive(Debug, Default)]
pub struct Definitions {
    /// What uses each thing. A user that cannot be defined again has only its description.
    pub dependents: HashMap<Used, Vec<Result<CodeName, String>>>,
    pub routines: BTreeMap<CodeName, Header>,
    /// The inactive ones too.
    pub triggers: BTreeMap<String, Trigger>,
    /// Those of keys too.
    pub indexes: BTreeMap<String, Index>,
    pub columns: HashMap<ColumnName, Field>,
    pub domains: HashMap<String, Field>,
    pub grants: HashMap<ColumnName, Vec<Grant>>,
    pub fingerprint_query: String,
    /// What that query gave.
    pub fingerprint: i64,
}

/// One number for the columns, indexes, constraints and code of a database. A backup keeps it.
pub fn fingerprint_query(has_packages: bool) -> String {
    let newer = "
  union all select hash(rdb$function_source) from rdb$functions
  union all select hash(rdb$package_body_source) from rdb$packages";
    format!(
        "{FINGERPRINT_START}{})",
        if has_packages { newer } else { "" }
    )
}

const FINGERPRINT_START: &str = "\
select cast(mod(sum(abs(mod(h, 1000003))), 1000000007) as integer) from (
  select hash(trim(c.rdb$relation_name) || '.' || trim(c.rdb$field_name) || f.rdb$field_type
      || coalesce(f.rdb$field_scale, 0) || coalesce(c.rdb$null_flag, 0))
    + mod(hash(coalesce(c.rdb$default_source, f.rdb$validation_source, f.rdb$computed_source, '')), 1009) h
  from rdb$relation_fields c join rdb$fields f on f.rdb$field_name = c.rdb$field_source
  where coalesce(c.rdb$system_flag, 0) = 0
  union all select hash(trim(rdb$relation_name) || rdb$segment_count || coalesce(rdb$index_inactive, 0))
  from rdb$indices where coalesce(rdb$system_flag, 0) = 0
  union all select hash(trim(rdb$field_name) || trim(rdb$privilege) || trim(rdb$user))
  from rdb$user_privileges where rdb$field_name is not null
  union all select hash(trim(rdb$procedure_name) || trim(rdb$parameter_name)) from rdb$procedure_parameters
  where coalesce(rdb$system_flag, 0) = 0
  union all select hash(rdb$view_source) from rdb$relations
  union all select hash(rdb$trigger_source) from rdb$triggers
  union all select hash(rdb$procedure_source) from rdb$procedures";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Used {
    Column(ColumnName),
    Domain(String),
}

/// A column, a domain or an argument. Each text is SQL as the catalog has it.
#[derive(Clone, Debug, Default)]
pub struct Field {
    /// With its character set. Nothing for an array.
    pub data_type: Option<String>,
    pub not_null: bool,
    /// With its keyword.
    pub default: Option<String>,
    pub check: Option<String>,
    pub comment: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Header {
    pub inputs: Vec<Argument>,
    /// That of a function has no name.
    pub outputs: Vec<Argument>,
    pub deterministic: bool,
    /// SQL SECURITY, if it is stated: true for DEFINER.
    pub definer: Option<bool>,
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: String,
    pub field: Field,
    pub collation: Option<String>,
    /// The domain or column that its type is declared by.
    pub like: Option<Used>,
    /// It has only the type of that domain, and none of its constraints.
    pub type_only: bool,
}

#[derive(Clone, Debug)]
pub struct Trigger {
    pub code: Code,
    pub active: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Index {
    pub table: String,
    /// None for an index on an expression.
    pub columns: Vec<String>,
    pub unique: bool,
    pub descending: bool,
    pub active: bool,
    /// The WHERE of a partial index.
    pub condition: Option<String>,
    pub comment: Option<String>,
}

/// A right on one column.
#[derive(Clone, Debug)]
pub struct Grant {
    pub privilege: &'static str,
    /// As GRANT writes it before the name, such as `ROLE`.
    pub kind: &'static str,
    pub grantee: String,
    pub grantor: String,
    pub grantable: bool,
}
