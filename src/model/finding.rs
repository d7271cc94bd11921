//! What a rule says, before the log adds who did it and when.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::rule::Rule;
use crate::model::schema::{Column, ColumnName};
use crate::number::Decimal;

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

/// The same from the rule to the log and the report. Its field names are those of the log.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding<Id = Rule> {
    pub rule: Id,
    pub severity: Severity,
    pub message: Text,
    #[serde(flatten)]
    pub column: ColumnFacts,
    /// What was meant.
    pub value: Option<Decimal>,
    /// What the server gives.
    pub result: Option<Decimal>,
    pub limit: Option<Decimal>,
    /// The part of the statement that the finding is about.
    pub expression: Option<String>,
    pub fix: Option<Text>,
    #[serde(flatten)]
    pub worked: Worked,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ColumnFacts {
    pub relation: Option<String>,
    pub field: Option<String>,
    pub generator: Option<String>,
    pub declared: Option<String>,
    pub storage: Option<String>,
    pub domain: Option<String>,
}

/// Where a formula goes wrong, on which inputs, and how to mend it.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Worked {
    /// Each source's name and value.
    pub inputs: Option<BTreeMap<String, String>>,
    pub basis: Option<Basis>,
    /// A statement that reads no user table and returns `result`.
    pub reproduce: Option<String>,
    /// From 1. In stored code, as the server counts in its own errors.
    pub line: Option<u32>,
    pub column: Option<u32>,
    pub excerpt: Option<Excerpt>,
    /// To be applied together.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edits: Vec<Edit>,
    /// From `scan`: the rows that the formula was evaluated on, and those that it gets wrong.
    pub tried_rows: Option<u64>,
    pub wrong_rows: Option<u64>,
    /// The sums of `result - value` and of its size over those rows. A record has them as its
    /// `net` and `absolute`.
    #[serde(skip)]
    pub sums: Option<(Decimal, Decimal)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Basis {
    /// Made-up everyday values.
    Example,
    /// One real row or execution.
    Seen,
}

/// The line of source that holds the step to blame, in three pieces.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Excerpt {
    pub before: String,
    pub step: String,
    pub after: String,
    /// What happens there: "100 / 60.0 is cut to 1.6".
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub note: String,
}

/// `old` occurs exactly once in the statement or the stored source.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Edit {
    pub old: String,
    pub new: String,
}

impl ColumnFacts {
    /// A column's name, and its type if the catalog has it.
    pub fn of(name: &ColumnName, column: Option<&Column>) -> Self {
        let number = column.and_then(Column::number_type);
        Self {
            relation: Some(name.relation.clone()),
            field: Some(name.field.clone()),
            generator: None,
            declared: column.and_then(Column::declaration),
            storage: number.map(|number| number.storage_name().to_owned()),
            domain: column.and_then(|column| column.domain.clone()),
        }
    }
}

impl Finding {
    pub fn new(rule: Rule, severity: Severity, message: impl Into<Text>) -> Self {
        Self {
            rule,
            severity,
            message: message.into(),
            column: ColumnFacts::default(),
            value: None,
            result: None,
            limit: None,
            expression: None,
            fix: None,
            worked: Worked::default(),
        }
    }

    /// Names the column, and its type if the catalog has it.
    pub fn on(mut self, name: &ColumnName, column: Option<&Column>) -> Self {
        self.column = ColumnFacts {
            generator: self.column.generator,
            ..ColumnFacts::of(name, column)
        };
        self
    }

    pub fn of_generator(mut self, name: &str) -> Self {
        self.column.generator = Some(name.to_owned());
        self
    }

    pub fn fix(mut self, fix: impl Into<Text>) -> Self {
        self.fix = Some(fix.into());
        self
    }
}

/// A sentence that keeps the user's data apart from our words, so that redaction cannot miss any.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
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

impl fmt::Display for Text {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| {
            let (Part::Words(text) | Part::Value(text) | Part::Sql(text)) = part;
            out.write_str(text)
        })
    }
}

impl From<Text> for String {
    fn from(mut text: Text) -> Self {
        match &mut text.0[..] {
            [Part::Words(words)] => std::mem::take(words),
            _ => text.to_string(),
        }
    }
}
