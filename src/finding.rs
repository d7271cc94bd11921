//! What a rule says, before the log adds who did it and when.

use serde::{Deserialize, Serialize};

use crate::number::Decimal;
use crate::rules::Rule;
use crate::schema::{Column, ColumnName};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Info,
    Warning,
    Critical,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub rule: Rule,
    pub severity: Severity,
    pub message: Text,
    pub fix: Option<Text>,
    pub relation: Option<String>,
    pub field: Option<String>,
    pub generator: Option<String>,
    pub declared: Option<String>,
    pub storage: Option<&'static str>,
    pub domain: Option<String>,
    pub value: Option<Decimal>,
    pub result: Option<Decimal>,
    pub limit: Option<Decimal>,
    /// The part of the statement that the finding is about.
    pub expression: Option<String>,
}

impl Finding {
    pub fn new(rule: Rule, severity: Severity, message: impl Into<Text>) -> Self {
        Self {
            rule,
            severity,
            message: message.into(),
            fix: None,
            relation: None,
            field: None,
            generator: None,
            declared: None,
            storage: None,
            domain: None,
            value: None,
            result: None,
            limit: None,
            expression: None,
        }
    }

    /// Names the column, and its type if the catalog has it.
    pub fn on(mut self, name: &ColumnName, column: Option<&Column>) -> Self {
        self.relation = Some(name.relation.clone());
        self.field = Some(name.field.clone());
        if let Some(column) = column {
            self.declared = column.declaration();
            self.storage = column.number_type().map(|number| number.storage_name());
            self.domain = column.domain.clone();
        }
        self
    }

    pub fn fix(mut self, fix: impl Into<Text>) -> Self {
        self.fix = Some(fix.into());
        self
    }
}

/// A sentence that keeps the user's data apart from our words, so that redaction cannot miss any.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Text(pub Vec<Part>);

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    /// Our own words, names and limits.
    Words(String),
    /// A value from the database or the client, or a figure that gives one away.
    Value(String),
    /// A piece of the user's SQL, which may hold literals.
    Sql(String),
}

impl Text {
    pub fn words(mut self, words: impl Into<String>) -> Self {
        self.0.push(Part::Words(words.into()));
        self
    }

    pub fn value(mut self, value: impl ToString) -> Self {
        self.0.push(Part::Value(value.to_string()));
        self
    }

    pub fn sql(mut self, sql: impl Into<String>) -> Self {
        self.0.push(Part::Sql(sql.into()));
        self
    }
}

impl From<String> for Text {
    fn from(words: String) -> Self {
        Self::default().words(words)
    }
}

impl From<&str> for Text {
    fn from(words: &str) -> Self {
        Self::default().words(words)
    }
}
