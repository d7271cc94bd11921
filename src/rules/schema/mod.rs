//! The rules about a database's columns and counters. Each has
//!
//! ```text
//! pub(super) fn check(facts: &Facts<'_>) -> Option<Finding>
//! ```

pub mod catalog;

use generator_behind::Ahead;
use generator_overflow::GeneratorTarget;

use super::family::{declare, each_rule};
use super::subject::Subject;
use crate::model::engine::{Engine, Version};
use crate::model::finding::Finding;
use crate::model::schema::Schema;
use crate::number::{Decimal, NumberType};

declare!(schema);

#[derive(Clone, Copy)]
pub enum Facts<'a> {
    /// A numeric column that `scan` lists, or a column or argument that a statement uses.
    Column(&'a Subject),
    /// A procedure's numeric argument that `scan` lists.
    Argument(&'a Subject),
    /// A foreign key or a variable, and the column whose values it takes.
    Copy {
        source: &'a Subject,
        copy: &'a Subject,
        /// How the two are related: "refers to".
        link: &'a str,
        /// Of the source.
        extremes: Option<&'a (Decimal, Decimal)>,
    },
    /// A computed column, or a view's.
    Derived {
        kept: &'a Subject,
        source: &'a str,
        /// The type that the server gives the same source today.
        now: NumberType,
    },
    Generator {
        target: &'a GeneratorTarget,
        value: i64,
        schema: &'a Schema,
        engine: Engine,
    },
    /// A column has values that its generator has yet to reach.
    Ahead {
        target: &'a GeneratorTarget,
        value: i64,
        ahead: &'a Ahead,
        subject: &'a Subject,
    },
    /// The values of a column that is declared FLOAT or DOUBLE PRECISION.
    Floats {
        subject: &'a Subject,
        floats: &'a super::value::floats::Floats,
    },
    /// An index on a column that once had more decimals.
    Index {
        subject: &'a Subject,
        searches: &'a stale_index::Searches,
    },
    /// The number of the newest transaction.
    Transaction(i128, Version),
}

pub fn judge(facts: &Facts<'_>) -> Vec<Finding> {
    let mut findings = Vec::new();
    each_rule!(schema, |_rule, file| {
        findings.extend(file::check(facts));
    });
    findings
}
