//! What is kept of one column while its rows stream past: a few numbers, however many rows.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::notes::{Notes, Rows};
use crate::audit::gauge::{Extremes, Gauge};
use crate::log::record::Direction;
use crate::log::render::column_facts;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::ColumnName;
use crate::number::{Decimal, NumberType, Value};
use crate::rules::subject::Subject;
use crate::rules::{beyond_declared_precision, hidden_digits, near_overflow, value};

pub struct Survey {
    pub name: ColumnName,
    subject: Subject,
    values: Values,
    /// Rows whose value the server cannot convert to the column's present type.
    pub stranded: u64,
}

enum Values {
    Exact(Box<Integers>),
    /// Of a dialect 1 NUMERIC, by severity.
    Doubles(BTreeMap<Severity, Hidden>),
}

struct Integers {
    gauge: Gauge,
    quiet: RangeInclusive<i128>,
    /// For each rule and severity: how many rows, and the one furthest from zero.
    flagged: BTreeMap<(Rule, Severity), (u64, i128)>,
    pending: Vec<i128>,
}

struct Hidden {
    rows: Rows,
    example: hidden_digits::Excess,
}

/// How many values go to the gauge at once.
const BATCH: usize = 256;

impl Survey {
    /// Nothing for a column in whose values no rule could find fault.
    pub fn new(mut subject: Subject) -> Option<Self> {
        let (name, column) = subject.own_column()?;
        let (name, generated) = (name.clone(), column.generator.is_some());
        let values = match subject.number {
            NumberType::Exact { storage, scale } => {
                let gauge = Gauge::new(column_facts(&subject), storage, scale, generated);
                subject.random = Some(gauge.random.clone());
                Values::Exact(Box::new(Integers {
                    gauge,
                    quiet: value::quiet_range(&subject),
                    flagged: BTreeMap::new(),
                    pending: Vec::new(),
                }))
            }
            NumberType::Double if column.declared.is_some() => Values::Doubles(BTreeMap::new()),
            _ => return None,
        };
        Some(Self {
            name,
            subject,
            values,
            stranded: 0,
        })
    }

    pub fn add(&mut self, value: Value<'_>) {
        match (&mut self.values, value) {
            // Another scale means that the column was altered since the catalog was read.
            (Values::Exact(integers), Value::Exact { raw, scale })
                if scale == integers.gauge.scale =>
            {
                integers.add(raw, &self.subject);
            }
            (Values::Doubles(found), Value::Double(double)) => {
                let Some(excess) = hidden_digits::excess(double, &self.subject) else {
                    return;
                };
                let moved = excess.moved();
                let hidden = found.entry(excess.severity).or_insert_with(|| Hidden {
                    rows: Rows::default(),
                    example: excess.clone(),
                });
                hidden.rows.count += 1;
                *hidden.rows.absolute.get_or_insert_default() += moved.abs();
                if moved.abs() > hidden.example.moved().abs() {
                    hidden.example = excess;
                }
                *hidden.rows.net.get_or_insert_default() += moved;
            }
            _ => {}
        }
    }

    /// Notes the findings and the peak, and returns the extremes that may grow.
    pub fn finish(self, table_rows: u64, notes: &mut Notes<'_>) -> Option<(Decimal, Decimal)> {
        let counted = |mut finding: Finding, count: u64| {
            finding.message = among(finding.message, count, table_rows);
            finding
        };
        let plain = |count| Rows {
            count,
            ..Rows::default()
        };
        if self.stranded > 0 {
            notes.in_rows(
                counted(self.stranded_finding(), self.stranded),
                plain(self.stranded),
            );
        }
        let mut integers = match self.values {
            Values::Exact(integers) => integers,
            Values::Doubles(found) => {
                for Hidden { rows, example } in found.into_values() {
                    let sums = rows.net.as_ref().filter(|_| rows.count > 1);
                    let finding = hidden_digits::explain(&self.subject, &example, sums);
                    notes.in_rows(counted(finding, rows.count), rows);
                }
                return None;
            }
        };
        integers.flush();
        for (&(rule, _), &(count, raw)) in &integers.flagged {
            for verdict in value::range(raw, &self.subject).filter(|verdict| verdict.rule == rule) {
                notes.in_rows(counted(self.subject.finding(&verdict), count), plain(count));
            }
        }
        notes.peak(integers.gauge.take_peak(true)?);
        integers
            .gauge
            .extremes()
            .filter(|_| !self.subject.is_random())
    }

    fn stranded_finding(&self) -> Finding {
        let limit = self.subject.number.limit(false);
        let beyond = limit
            .as_ref()
            .map_or(String::new(), |limit| format!(" beyond ±{limit}"));
        let mut finding = self.subject.start(Rule::OverflowError, Severity::Critical);
        finding.message = finding.message.words(format!(
            "its type was changed after it got values{beyond}, and every read of them fails"
        ));
        Finding {
            limit,
            ..finding.fix(self.subject.more_range())
        }
    }
}

fn among(message: Text, count: u64, all: u64) -> Text {
    match (count, all) {
        (_, ..=1) => message,
        (1, _) => message.words(format!(" (1 of {all} rows)")),
        _ => message.words(format!(" ({count} of {all} rows)")),
    }
}

impl Integers {
    fn add(&mut self, raw: i128, subject: &Subject) {
        if !self.quiet.contains(&raw) {
            for (rule, severity) in [
                (Rule::NearOverflow, near_overflow::severity(raw, subject)),
                (
                    Rule::BeyondDeclaredPrecision,
                    beyond_declared_precision::severity(raw, subject),
                ),
            ] {
                let Some(severity) = severity else { continue };
                let (count, worst) = self.flagged.entry((rule, severity)).or_default();
                *count += 1;
                *worst = std::cmp::max_by_key(*worst, raw, |raw| raw.unsigned_abs());
            }
            if near_overflow::is_deliberate(raw, subject) {
                return;
            }
        }
        self.pending.push(raw);
        if self.pending.len() == BATCH {
            self.flush();
        }
    }

    /// Rows come roughly in the order of their writing, by which a full counter is told from
    /// random keys.
    fn flush(&mut self) {
        if let Extremes(Some(extremes)) = self.pending.iter().copied().collect() {
            self.gauge
                .measure(extremes, Direction::In, self.pending.drain(..));
        }
    }
}
