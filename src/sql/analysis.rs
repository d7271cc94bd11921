//! What the audit learns from a statement.

use super::edit::Edit;
use super::graph::Graph;
use crate::model::schema::{Column, ColumnName, Routine, Schema};
use crate::number::NumberType;

/// The `relation` of the arguments and variables of an EXECUTE BLOCK.
pub const BLOCK: &str = "EXECUTE BLOCK";

/// Texts in here come from the statement that was analyzed, so they may show other literals than a
/// later statement of the same shape. They are cut to a line's length, and still need `scrub`.
#[derive(Clone, Debug, Default)]
pub struct Analysis {
    /// Known from the leading keywords, even if the rest does not parse.
    pub kind: Kind,
    /// If not, the lists below are empty.
    pub parsed: bool,
    /// What kept it from being parsed, if that was its size.
    pub limit: Option<super::Limit>,
    /// See [`fingerprint`](super::fingerprint).
    pub fingerprint: u32,
    /// One for each `?`, in the order of the input message.
    pub parameters: Vec<Parameter>,
    /// In DDL these are defaults and stored code, which write nothing yet.
    pub literal_writes: Vec<LiteralWrite>,
    /// One for each result column; empty if a `*` cannot be expanded.
    pub outputs: Vec<Output>,
    pub generators: Vec<GeneratorUse>,
    /// The relations that the statement itself inserts into, updates or deletes from.
    pub written: Vec<String>,
    /// The columns whose extremes `expression-overflow` asks for.
    pub watched: Vec<ColumnName>,
    /// Columns that PSQL reads into a variable of a smaller range or fewer decimals.
    pub narrowings: Vec<Narrowing>,
    /// The typed expressions, for the rules.
    pub graph: Option<Graph>,
    pub(super) edits: Option<Vec<Edit>>,
}

impl Analysis {
    /// The schema that it was analyzed with, once this DDL is committed; `None` if only the catalog can tell.
    pub fn apply(&self, schema: &Schema) -> Option<Schema> {
        let edits = self.edits.as_ref()?;
        let mut changed = schema.clone();
        edits.iter().for_each(|edit| edit.apply(&mut changed));
        Some(changed)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Kind {
    Select,
    /// INSERT, UPDATE, DELETE, MERGE, EXECUTE PROCEDURE or EXECUTE BLOCK.
    Write,
    Ddl,
    Commit {
        retain: bool,
    },
    Rollback {
        retain: bool,
    },
    Savepoint(String),
    RollbackTo(String),
    Release {
        name: String,
        only: bool,
    },
    SetTransaction {
        auto_commit: bool,
    },
    /// Both sides in capitals with single spaces, as in `INT128`, `DECFLOAT(16)`, `NUMERIC(18,2)`,
    /// `DOUBLE PRECISION`, `LEGACY` or `NATIVE`.
    SetBind {
        from: String,
        to: String,
    },
    /// The mode in capitals, as in `HALF_EVEN`.
    SetDecFloatRound(String),
    SessionReset,
    CreateDatabase,
    #[default]
    Other,
}

/// A column, a routine's argument or a PSQL variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub name: ColumnName,
    /// From the schema, or from the statement if that declares it.
    pub column: Option<Column>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parameter {
    pub role: Role,
    /// What it is assigned to or compared with, or what its expression feeds.
    pub target: Option<Target>,
    /// Where its whole value is stored, if need be through a CAST, COALESCE or derived table.
    pub lands_in: Option<Target>,
    /// The type that Firebird infers for it.
    pub number: Option<NumberType>,
    /// The expression that it is an operand of, such as `price * ?`.
    pub expression: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// The whole value of a column or argument.
    Assigned,
    /// One side of a comparison, BETWEEN, IN or a simple CASE.
    Compared,
    /// FIRST, SKIP, ROWS, OFFSET or FETCH.
    RowLimit,
    Factor,
    Divisor,
    /// Any other operand of arithmetic, or a branch of COALESCE, CASE and their kin.
    Operand,
    /// The operand of a CAST; `narrower` if that has fewer decimals than the column it feeds.
    Cast {
        narrower: bool,
    },
    #[default]
    Unknown,
}

/// A literal that is the whole value of a target that is, or may be, numeric.
#[derive(Clone, Debug, PartialEq)]
pub struct LiteralWrite {
    /// Its index in [`Shape::literals`](super::Shape::literals).
    pub literal: usize,
    /// Whether a minus sign stands before it.
    pub negated: bool,
    /// The type of a CAST that it goes through first.
    pub cast: Option<NumberType>,
    pub target: Target,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Output {
    pub number: Option<NumberType>,
    /// The column that it shows unchanged, through any derived tables, CTEs, MIN or MAX.
    pub column: Option<ColumnName>,
    /// It has several sources. For a UNION the server names only the first of them.
    pub mixed: bool,
    pub expression: String,
    /// Range rules must leave it alone: a hash, a bit pattern, only literals, or from system tables.
    pub exempt: bool,
    /// The generator whose value it is.
    pub generator: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GeneratorUse {
    pub name: String,
    /// GEN_ID's second argument if that is a literal. NEXT VALUE FOR has the generator's own.
    pub step: Option<i64>,
    pub feeds: Option<Target>,
    pub line: Linear,
}

/// What is made of a generator's value on its way: `factor * value + offset`, plus other
/// generators, each with its factor.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Linear {
    pub factor: i64,
    pub offset: i64,
    pub others: Vec<(String, i64)>,
}

impl Default for Linear {
    fn default() -> Self {
        Self {
            factor: 1,
            offset: 0,
            others: Vec::new(),
        }
    }
}

impl Linear {
    /// The value arrives as it is.
    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }

    /// Takes the other generators at these values.
    pub fn settle(&mut self, value_of: impl Fn(&str) -> Option<i64>) {
        for (name, factor) in &self.others {
            let term = factor.saturating_mul(value_of(name).unwrap_or(0));
            self.offset = self.offset.saturating_add(term);
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Narrowing {
    pub from: Target,
    pub to: Target,
}

/// What a piece of source in the catalog belongs to.
#[derive(Clone, Copy, Debug)]
pub enum Stored<'a> {
    /// RDB$PROCEDURE_SOURCE or RDB$FUNCTION_SOURCE.
    Routine { name: &'a str, routine: &'a Routine },
    /// RDB$PACKAGE_BODY_SOURCE.
    Package { name: &'a str },
    /// RDB$TRIGGER_SOURCE; a database or DDL trigger has no relation.
    Trigger {
        name: &'a str,
        relation: Option<&'a str>,
    },
    /// RDB$VIEW_SOURCE.
    View { name: &'a str },
    /// The RDB$TRIGGER_SOURCE of a CHECK constraint, or an index's RDB$EXPRESSION_SOURCE.
    Check { relation: &'a str },
    /// RDB$VALIDATION_SOURCE.
    DomainCheck { domain: &'a str },
    /// RDB$COMPUTED_SOURCE.
    Computed { relation: &'a str, field: &'a str },
    /// RDB$DEFAULT_SOURCE.
    Default { relation: &'a str, field: &'a str },
}
