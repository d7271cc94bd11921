//! The rules about values, over all the rows of one column: a few numbers, however many rows.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::floats::Floats;
use super::{Facts, Tally, hidden_digits, judge, near_overflow, quiet_range};
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::{Decimal, NumberType, Value};
use crate::rules::subject::{Subject, Verdict};

pub struct Survey {
    pub subject: Subject,
    /// Of a column that is declared FLOAT or DOUBLE PRECISION.
    pub floats: Option<Floats>,
    quiet: RangeInclusive<i128>,
    integers: Tally<'static>,
    /// Of a dialect 1 NUMERIC. Each verdict is on the value that moves furthest.
    doubles: BTreeMap<(Rule, Severity), (Verdict, Rows)>,
}

/// How many rows a finding stands for, and the sums of `result - value` over them.
#[derive(Default)]
pub struct Rows {
    pub count: u64,
    pub net: Option<Decimal>,
    pub absolute: Option<Decimal>,
}

impl Rows {
    pub fn counted(count: u64) -> Self {
        Self {
            count,
            ..Self::default()
        }
    }
}

impl Survey {
    /// Nothing for a column in whose values no rule could find fault.
    pub fn new(subject: Subject) -> Option<Self> {
        let (_, column) = subject.own_column()?;
        let is_binary = subject.number.is_binary();
        (is_binary || matches!(subject.number, NumberType::Exact { .. }))
            .then_some(is_binary && column.declared.is_none())
            .map(|is_plain| Self {
                floats: is_plain.then(Floats::default),
                quiet: quiet_range(&subject),
                subject,
                integers: Tally::default(),
                doubles: BTreeMap::new(),
            })
    }

    /// Returns the value's integer, if it tells how far the column has grown.
    pub fn add(&mut self, value: Value<'_>) -> Option<i128> {
        if let Some(floats) = &mut self.floats {
            floats.add(value);
            return None;
        }
        match (self.subject.number, value) {
            // Another scale means that the column was altered since the catalog was read.
            (NumberType::Exact { scale: own, .. }, Value::Exact { raw, scale }) if scale == own => {
                if self.quiet.contains(&raw) {
                    return Some(raw);
                }
                self.integers.add(Facts::Integer(raw), &self.subject);
                (!near_overflow::is_deliberate(raw, &self.subject)).then_some(raw)
            }
            (NumberType::Double, Value::Double(double)) => {
                for verdict in judge(&Facts::Double(double), &self.subject) {
                    let moved = verdict.moved().unwrap_or_default();
                    let (example, rows) = self
                        .doubles
                        .entry((verdict.rule, verdict.severity))
                        .or_insert_with(|| (verdict.clone(), Rows::default()));
                    rows.count += 1;
                    *rows.absolute.get_or_insert_default() += moved.abs();
                    if moved.abs() > example.moved().unwrap_or_default().abs() {
                        *example = verdict;
                    }
                    *rows.net.get_or_insert_default() += moved;
                }
                None
            }
            _ => None,
        }
    }

    /// `stranded` counts the rows whose value the server cannot convert to the column's type.
    pub fn findings(self, table_rows: u64, stranded: u64) -> Vec<(Finding, Rows)> {
        let subject = &self.subject;
        let unread = judge(&Facts::Stranded, subject)
            .into_iter()
            .filter(|_| stranded > 0);
        let counted = unread
            .map(|verdict| (verdict, stranded))
            .chain(self.integers.verdicts(subject));
        let counted = counted.map(|(verdict, count)| (verdict, Rows::counted(count)));
        let worded = |(verdict, rows): (Verdict, Rows)| {
            let mut finding = subject.finding(&verdict);
            if let Some(net) = rows.net.as_ref().filter(|_| rows.count > 1) {
                finding = hidden_digits::with_total(finding, subject, net);
            }
            if table_rows > 1 {
                let share = format!(" ({} of {table_rows} rows)", rows.count);
                finding.message = finding.message.words(share);
            }
            (finding, rows)
        };
        counted
            .chain(self.doubles.into_values())
            .map(worded)
            .collect()
    }
}
