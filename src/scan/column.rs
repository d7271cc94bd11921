//! One column while its rows stream past: the rules' survey of it, and its extremes.

use super::notes::Notes;
use crate::audit::gauge::{Extremes, Gauge};
use crate::log::record::Direction;
use crate::log::render::column_facts;
use crate::model::schema::ColumnName;
use crate::number::{Decimal, NumberType, Value};
use crate::rules::schema::{Facts, judge};
use crate::rules::subject::Subject;
use crate::rules::value::survey;

/// How many values go to the gauge at once.
const BATCH: usize = 256;

pub struct Survey {
    pub name: ColumnName,
    /// Rows whose value the server cannot convert to the column's present type.
    pub stranded: u64,
    rules: survey::Survey,
    /// Only an exact column has one.
    gauge: Option<Gauge>,
    pending: Vec<i128>,
}

impl Survey {
    /// Nothing for a column in whose values no rule could find fault.
    pub fn new(mut subject: Subject) -> Option<Self> {
        let (name, column) = subject.own_column()?;
        let (name, generated) = (name.clone(), column.generator.is_some());
        let gauge = match subject.number {
            NumberType::Exact { storage, scale } => Some(Gauge::new(
                column_facts(&subject),
                storage,
                scale,
                generated,
            )),
            _ => None,
        };
        subject.random = gauge.as_ref().map(|gauge| gauge.random.clone());
        Some(Self {
            name,
            stranded: 0,
            rules: survey::Survey::new(subject)?,
            gauge,
            pending: Vec::new(),
        })
    }

    pub fn add(&mut self, value: Value<'_>) {
        self.pending.extend(self.rules.add(value));
        if self.pending.len() == BATCH {
            self.flush();
        }
    }

    pub fn decimals_of_amounts(&self) -> Option<u8> {
        let floats = self.rules.floats.as_ref().filter(|it| it.are_amounts());
        floats.map(|it| it.decimals())
    }

    pub fn holds_measurements(&self) -> bool {
        (self.rules.floats.as_ref()).is_some_and(|floats| floats.are_measurements())
    }

    /// Notes the findings and the peak, and returns the extremes that may grow.
    pub fn finish(mut self, table_rows: u64, notes: &mut Notes<'_>) -> Option<(Decimal, Decimal)> {
        self.flush();
        let floats = self.rules.floats.as_ref().and_then(|it| it.extremes());
        if let Some(floats) = &self.rules.floats {
            let subject = &self.rules.subject;
            notes.findings(judge(&Facts::Floats { subject, floats }), None);
        }
        let random = self.rules.subject.is_random();
        for (finding, rows) in self.rules.findings(table_rows, self.stranded) {
            notes.in_rows(finding, rows);
        }
        let Some(gauge) = self.gauge else {
            return floats;
        };
        notes.peak(gauge.take_peak(true)?);
        gauge.extremes().filter(|_| !random)
    }

    /// Rows come roughly in the order of their writing, by which a full counter is told from
    /// random keys.
    fn flush(&mut self) {
        if let (Some(gauge), Extremes(Some(extremes))) =
            (&self.gauge, self.pending.iter().copied().collect())
        {
            gauge.measure(extremes, Direction::In, self.pending.drain(..));
        }
    }
}
