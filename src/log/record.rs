//! One line of the audit log. The field names are a promise to users: add, never rename.

use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};

use crate::firebird::wire::info::DatabaseInfo;
use crate::model::engine::{Dialect, Version};
use crate::model::finding::{ColumnFacts, Finding};
use crate::number::Decimal;

pub const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub v: u32,
    #[serde(serialize_with = "to_the_millisecond")]
    pub time: Timestamp,
    #[serde(flatten)]
    pub body: Body,
    #[serde(flatten)]
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Body {
    Finding(Box<FindingRecord>),
    Peak(Box<Peak>),
    Outcome(Settlement),
    Value(Box<ValueRecord>),
    Gap(Gap),
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FindingRecord {
    /// With its rule as text, so that a log from a later release still opens.
    #[serde(flatten)]
    pub finding: Finding<String>,
    pub outcome: Option<Outcome>,
    /// On an `open` finding: the name by which an `outcome` record settles it.
    pub id: Option<String>,
    #[serde(default = "once")]
    pub count: u64,
    pub net: Option<Decimal>,
    pub absolute: Option<Decimal>,
}

/// The extremes of a column, or the values of a generator, over an interval that ends at `time`.
/// A generator's peak also names the column that it fills, and has that column's limits.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Peak {
    #[serde(flatten)]
    pub column: ColumnFacts,
    /// Left out under redaction, like `max`.
    pub min: Option<Decimal>,
    pub max: Option<Decimal>,
    pub min_limit: Option<Decimal>,
    pub max_limit: Option<Decimal>,
    /// The share of the range that is used, in whole percent.
    pub used_percent: Option<u32>,
    /// The values look like random keys, which fill the range without growing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub random: bool,
    /// The settings hide the findings about this range.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ignored: bool,
}

/// The end of a transaction whose findings were written as `open`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settlement {
    pub outcome: Outcome,
    /// The `id` of each finding that this settles.
    pub settles: Vec<String>,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ValueRecord {
    pub direction: Direction,
    /// Of the parameter or result column, from 1.
    pub position: u32,
    #[serde(flatten)]
    pub column: ColumnFacts,
    /// The integer on the wire, for a value that was sent as one.
    pub raw: Option<String>,
    pub scale: Option<i16>,
    pub value: Option<Decimal>,
}

/// Something short of a whole connection that was not audited or not logged.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    /// The name of a [`Cause`](crate::model::cause::Cause), or of one from a later release.
    pub cause: String,
    pub message: String,
    pub fix: Option<String>,
    #[serde(default = "once")]
    pub count: u64,
}

/// Who did it, where, and in which statement. In a folded record, that of the example.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// Counts the transactions of one connection; it is not Firebird's transaction number.
    pub transaction: Option<u64>,
    pub upstream: Option<String>,
    pub sql: Option<String>,
    pub fingerprint: Option<String>,
    /// As the client named it: an alias or a path.
    pub database: Option<String>,
    /// As the server names it. With `upstream`, it tells one database from another.
    pub database_file: Option<String>,
    pub user: Option<String>,
    pub client: Option<String>,
    pub application: Option<String>,
    pub connection: Option<u64>,
    pub client_dialect: Option<Dialect>,
    pub database_dialect: Option<Dialect>,
    pub server_version: Option<Version>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Committed,
    RolledBack,
    Failed,
    Unknown,
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
}

impl Origin {
    /// With what the server says of the database.
    pub fn with_database(&self, info: &DatabaseInfo) -> Self {
        Self {
            database_file: info.file.clone(),
            database_dialect: info.dialect,
            server_version: info.version,
            ..self.clone()
        }
    }
}

impl Record {
    pub fn new(time: Timestamp, body: Body, origin: Origin) -> Self {
        Self {
            v: FORMAT_VERSION,
            time,
            body,
            origin,
        }
    }
}

fn once() -> u64 {
    1
}

fn to_the_millisecond<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{time:.3}"))
}
