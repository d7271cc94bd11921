//! A finding on its way to the log: the facts, shared and not yet in words.

use std::sync::Arc;

use super::record::{Direction, Origin};
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::Decimal;
use crate::rules::subject::{Detail, Subject, Verdict};

/// Repeats are the occurrences with one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub rule: Rule,
    pub severity: Severity,
    /// Stands for the database, the column and the statement.
    pub site: u64,
}

#[derive(Clone, Debug)]
pub struct Occurrence {
    pub key: Key,
    pub evidence: Evidence,
    pub context: Context,
    pub count: u64,
    /// The sums of `result - value` and of its size.
    pub moved: Option<(Decimal, Decimal)>,
}

#[derive(Clone, Debug)]
pub enum Evidence {
    Ready(Arc<Finding>),
    Value(Arc<Subject>, Verdict),
}

impl Evidence {
    pub fn rule(&self) -> Rule {
        match self {
            Self::Ready(finding) => finding.rule,
            Self::Value(_, verdict) => verdict.rule,
        }
    }
}

/// Who did it, and in what.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub origin: Arc<Origin>,
    pub statement: Option<Statement>,
    pub transaction: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    /// Its start, with any secrets still in it.
    pub sql: Arc<str>,
    /// The rest is missing, and may be what marks a literal in here as a secret.
    pub cut: bool,
    pub fingerprint: u32,
    pub dialect: Dialect,
}

/// A number that crossed the wire.
#[derive(Debug)]
pub struct Seen {
    pub direction: Direction,
    pub position: u32,
    pub subject: Arc<Subject>,
    /// The integer and its scale, if it was sent as one.
    pub exact: Option<(i128, i16)>,
    pub value: Option<Decimal>,
    pub context: Arc<Context>,
}

impl Occurrence {
    pub fn new(site: u64, evidence: Evidence, context: Context) -> Self {
        let (rule, severity, moved) = match &evidence {
            Evidence::Ready(finding) => (finding.rule, finding.severity, None),
            Evidence::Value(_, verdict) => (verdict.rule, verdict.severity, verdict.moved()),
        };
        let moved = moved
            .map(|moved| (moved.abs(), moved))
            .map(|(absolute, net)| (net, absolute));
        Self {
            key: Key {
                rule,
                severity,
                site,
            },
            evidence,
            context,
            count: 1,
            moved,
        }
    }

    /// Counts a repeat in. The example stays the first, unless it is about a limit: then it is the
    /// value that came closest.
    pub fn absorb(&mut self, repeat: Self) {
        self.count += repeat.count;
        match (&mut self.moved, repeat.moved) {
            (Some((net, absolute)), Some(more)) => {
                *net += more.0;
                *absolute += more.1;
            }
            (moved @ None, more) => *moved = more,
            (Some(_), None) => {}
        }
        if repeat.evidence.reach() > self.evidence.reach() {
            (self.evidence, self.context) = (repeat.evidence, repeat.context);
        }
    }
}

impl Evidence {
    pub fn finding(&self) -> Finding {
        match self {
            Self::Ready(finding) => Finding::clone(finding),
            Self::Value(subject, verdict) => subject.finding(verdict),
        }
    }

    fn reach(&self) -> Option<Decimal> {
        let value = match self {
            Self::Ready(finding) => finding.limit.as_ref().and(finding.value.as_ref()),
            Self::Value(_, verdict) => verdict
                .value
                .as_ref()
                .filter(|_| verdict.detail == Detail::Range),
        };
        value.map(Decimal::abs)
    }
}

impl Context {
    pub(super) fn weight(&self) -> usize {
        self.statement
            .as_ref()
            .map_or(0, |statement| statement.sql.len())
    }
}

impl From<Origin> for Context {
    fn from(origin: Origin) -> Self {
        Self {
            origin: Arc::new(origin),
            ..Self::default()
        }
    }
}

impl Statement {
    /// The most of a statement that is logged.
    pub const MAX_SQL: usize = 4096;

    pub fn new(sql: &Arc<str>, fingerprint: u32, dialect: Dialect) -> Self {
        let cut = sql.len() > Self::MAX_SQL;
        let sql = if !cut {
            Arc::clone(sql)
        } else {
            let end = (0..=Self::MAX_SQL)
                .rfind(|&end| sql.is_char_boundary(end))
                .unwrap_or(0);
            format!("{} ...", &sql[..end]).into()
        };
        Self {
            sql,
            cut,
            fingerprint,
            dialect,
        }
    }
}
