//! Everything in a database that was compiled from SQL, with its source.

use std::fmt;
use std::sync::Arc;

use super::engine::Dialect;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CodeName {
    pub kind: CodeKind,
    /// The table of a check, computed column or default; the routine of an argument's default.
    pub relation: Option<String>,
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CodeKind {
    Procedure,
    Function,
    Package,
    Trigger,
    View,
    Check,
    Index,
    Computed,
    ColumnDefault,
    DomainCheck,
    DomainDefault,
    ArgumentDefault,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Code {
    /// The table of a trigger or an index.
    pub table: Option<String>,
    /// Of the client that created it. The BLR's version records that, and gfix leaves it alone.
    pub dialect: Dialect,
    /// Vendors often remove it.
    pub source: Option<Arc<str>>,
    /// Where `source` starts in the statement that created it, from which the server counts in
    /// its errors.
    pub start: Position,
}

/// Both count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

impl Position {
    pub const START: Self = Self { line: 1, column: 1 };

    /// Where the text that follows `passed` starts, if `passed` starts here. As the server does,
    /// it counts bytes, and only a line feed ends a line.
    pub fn after(self, passed: &str) -> Self {
        let count = |number: usize| u32::try_from(number).unwrap_or(u32::MAX);
        match passed.rsplit_once('\n') {
            Some((_, last)) => Self {
                line: self
                    .line
                    .saturating_add(count(passed.matches('\n').count())),
                column: count(last.len() + 1),
            },
            None => Self {
                column: self.column.saturating_add(count(passed.len())),
                ..self
            },
        }
    }
}

impl CodeName {
    pub fn new(kind: CodeKind, name: &str) -> Self {
        Self {
            kind,
            relation: None,
            name: name.to_owned(),
        }
    }

    pub fn computed(relation: &str, field: &str) -> Self {
        Self {
            relation: Some(relation.to_owned()),
            ..Self::new(CodeKind::Computed, field)
        }
    }
}

/// Ignores and baselines go by these words: never change them.
impl fmt::Display for CodeName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, relation) = (&self.name, self.relation.as_deref().unwrap_or_default());
        match self.kind {
            CodeKind::Procedure => write!(out, "procedure {name}"),
            CodeKind::Function => write!(out, "function {name}"),
            CodeKind::Package => write!(out, "package {name}"),
            CodeKind::Trigger => write!(out, "trigger {name}"),
            CodeKind::View => write!(out, "view {name}"),
            CodeKind::Check => write!(out, "check {name} of {relation}"),
            CodeKind::Index => write!(out, "index {name}"),
            CodeKind::Computed => write!(out, "computed column {relation}.{name}"),
            CodeKind::ColumnDefault | CodeKind::ArgumentDefault => {
                write!(out, "default of {relation}.{name}")
            }
            CodeKind::DomainCheck => write!(out, "check of domain {name}"),
            CodeKind::DomainDefault => write!(out, "default of domain {name}"),
        }
    }
}
