//! The finished report. It is also the shape of `--format json`: add fields, never rename them.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;

use super::groups::Group;
use crate::log::record::Outcome;
use crate::model::finding::{ColumnFacts, Severity, Worked};
use crate::number::Decimal;

#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct Report {
    pub v: u32,
    /// What "in 3 months" counts from.
    #[serde(skip)]
    pub now: Timestamp,
    pub records: u64,
    /// How many of `records` lie outside `--since` and `--until`.
    pub out_of_period: u64,
    pub first: Option<Timestamp>,
    pub last: Option<Timestamp>,
    pub databases: Vec<Database>,
    /// Unaudited connections, and gaps with their cause in place of a rule.
    pub not_audited: Vec<Problem>,
    pub skipped: Skipped,
    pub findings: Vec<Problem>,
    /// The findings once more, by their causes, in the order in which to fix them.
    pub groups: Vec<Group>,
    /// What the baseline accepts; it appears nowhere else.
    pub accepted: Vec<Problem>,
    pub roundings: Vec<Rounding>,
    pub headroom: Vec<Headroom>,
    pub worklist: Vec<Step>,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct Database {
    /// Unique in this report; every other `database` field holds one of these.
    pub name: String,
    pub upstream: Option<String>,
    pub file: String,
    pub aliases: BTreeSet<String>,
}

#[derive(Debug, Default, Serialize)]
pub struct Skipped {
    pub lines: u64,
    /// The first few.
    pub examples: Vec<SkippedLine>,
    /// Records of a kind that only a later release knows.
    pub unknown_kinds: u64,
}

#[derive(Debug, Serialize)]
pub struct SkippedLine {
    pub file: String,
    pub line: u64,
    pub reason: String,
}

/// One rule on one column; or, where there is no column, on one database.
#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct Problem {
    pub rule: String,
    pub severity: Severity,
    pub database: Option<String>,
    #[serde(flatten)]
    pub column: ColumnFacts,
    pub count: u64,
    /// Never empty, and worst first.
    pub statements: Vec<Case>,
    #[serde(skip)]
    pub fails: Fails,
}

/// Which gate a problem fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Fails {
    /// The baseline accepts it.
    Never,
    /// Only `--fail-on-gaps`.
    AsGap,
    /// `--fail-on`; and `--fail-on-gaps` too, if it is something that was not audited.
    BySeverity,
}

/// The occurrences of a problem in one statement.
#[derive(Clone, Debug, Serialize)]
pub struct Case {
    pub count: u64,
    pub outcomes: BTreeMap<Outcome, u64>,
    pub first: Timestamp,
    pub last: Timestamp,
    /// The most severe occurrence, and of those the latest.
    #[serde(flatten)]
    pub example: Example,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Example {
    pub severity: Severity,
    /// A scan has tried it on the rows, which a later finding on the wire does not outdate.
    #[serde(skip)]
    pub priced: bool,
    pub time: Timestamp,
    pub message: String,
    pub fix: Option<String>,
    pub value: Option<Decimal>,
    pub result: Option<Decimal>,
    pub limit: Option<Decimal>,
    pub expression: Option<String>,
    #[serde(flatten)]
    pub worked: Worked,
    /// Over the `wrong_rows`.
    pub net: Option<Decimal>,
    pub absolute: Option<Decimal>,
    pub sql: Option<String>,
    pub fingerprint: Option<String>,
    pub user: Option<String>,
    pub application: Option<String>,
    pub client: Option<String>,
}

/// What committed roundings have moved in one column.
#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct Rounding {
    pub database: Option<String>,
    #[serde(flatten)]
    pub column: ColumnFacts,
    #[serde(flatten)]
    pub committed: Moved,
    /// Roundings in transactions whose end the log does not have. They are in no sum.
    pub unsettled: u64,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct Moved {
    pub count: u64,
    /// How many of `count` came without an amount, as under redaction.
    pub unmeasured: u64,
    pub net: Option<Decimal>,
    pub absolute: Option<Decimal>,
}

#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct Headroom {
    pub database: Option<String>,
    #[serde(flatten)]
    pub column: ColumnFacts,
    pub severity: Severity,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ignored: bool,
    /// The extreme on the side of `limit`.
    pub value: Option<Decimal>,
    pub limit: Option<Decimal>,
    pub used_percent: f64,
    pub forecast: Forecast,
    /// Seconds since 1970, and the share of the way to `limit`.
    #[serde(skip)]
    pub plot: Vec<(i64, f64)>,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Forecast {
    pub trend: Trend,
    /// When the limit is reached, if that is within a century.
    pub date: Option<Date>,
    /// Of the value; under redaction, of the percentage.
    pub per_day: Option<f64>,
    /// The history before this was left out, because the value started over.
    pub reset: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trend {
    Growing,
    Static,
    /// Moving towards zero.
    Shrinking,
    TooLittleHistory,
    RandomKeys,
}

/// One step of the move from dialect 1 to 3. Its items are the findings of `rule`.
#[derive(Debug, Serialize)]
pub struct Step {
    pub rule: &'static str,
    pub task: &'static str,
    pub items: usize,
}

impl Report {
    /// How many problems are at least as bad as `severity`.
    pub fn failures(&self, severity: Severity) -> usize {
        let problems = self.not_audited.iter().chain(&self.findings);
        let gated = problems.filter(|problem| problem.fails == Fails::BySeverity);
        gated.filter(|problem| problem.severity >= severity).count()
    }

    /// Each reason why findings may be missing, but for those that the baseline accepts.
    pub fn gaps(&self) -> BTreeSet<&str> {
        let open = self.not_audited.iter().filter(|p| p.fails != Fails::Never);
        let of_the_log = [
            (self.skipped.lines > 0, "skipped lines"),
            (self.skipped.unknown_kinds > 0, "records of a later release"),
            (self.records == self.out_of_period, "no records"),
        ];
        let of_the_log = of_the_log.into_iter().filter(|&(holds, _)| holds);
        let causes = open.map(|problem| problem.rule.as_str());
        causes.chain(of_the_log.map(|(_, name)| name)).collect()
    }

    /// Whether findings may be missing for a reason that [`Report::failures`] does not count.
    pub fn has_uncounted_gaps(&self) -> bool {
        self.records == self.out_of_period
            || self.skipped.lines + self.skipped.unknown_kinds > 0
            || (self.not_audited.iter()).any(|problem| problem.fails != Fails::BySeverity)
    }

    pub(super) fn items<'a>(&'a self, step: &'a Step) -> impl Iterator<Item = &'a Problem> {
        let findings = self.findings.iter();
        findings.filter(|problem| problem.rule == step.rule)
    }

    /// How many rows of headroom deserve a look: the pressing ones, and a few that are not empty.
    pub(super) fn notable_rows(&self) -> usize {
        let pressing = |row: &&Headroom| row.severity > Severity::Info;
        let stirring = |row: &&Headroom| row.used_percent >= 1.0 || row.forecast.date.is_some();
        let quiet = self.headroom.iter().skip_while(pressing).take(4);
        let rows =
            self.headroom.iter().take_while(pressing).count() + quiet.take_while(stirring).count();
        rows.max(1).min(self.headroom.len())
    }

    /// A database's name, if the report has several to tell apart.
    pub(super) fn which<'a>(&self, database: &'a Option<String>) -> Option<&'a str> {
        database.as_deref().filter(|_| self.databases.len() > 1)
    }
}
