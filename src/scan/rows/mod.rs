//! Pricing formulas on the rows of their tables, with SELECTs of the scan's own making.

mod condition;
mod plain;
mod select;

use std::collections::BTreeMap;

use plain::Plain;
use select::{Feed, Select};

use super::Scan;
use crate::eval::calculation::Values;
use crate::eval::datum::Datum;
use crate::eval::trial::{Price, Workings};
use crate::firebird::client::Error;
use crate::firebird::wire::format::Kind;
use crate::firebird::wire::{Rows, error_code};
use crate::model::cause::Cause;

/// One SELECT has no more columns; further formulas get another pass.
const MAX_COLUMNS: usize = 200;

/// One pass over some tables, for all the formulas that read them.
#[derive(Default)]
struct Pass {
    tables: String,
    columns: Vec<String>,
    readers: Vec<Reader>,
}

/// A formula, and where its inputs are in a pass.
struct Reader {
    text: usize,
    trial: usize,
    /// Those that are the same in every row have their value, and the others a column.
    inputs: Vec<Datum>,
    columns: Vec<Option<usize>>,
    /// A column that is 1 in the rows that the formula runs on.
    applies: Option<usize>,
}

impl Scan<'_> {
    /// Gives each trial whose inputs are all columns its price.
    pub(super) async fn price(&mut self, texts: &mut [&mut Workings]) -> Result<(), Error> {
        let passes = self.passes(texts);
        self.progress.inc_length(passes.len() as u64);
        let (mut bounded, mut forbidden) = (Vec::new(), Vec::new());
        for (from, mut pass) in passes {
            let limit = self.options.rows;
            let sql = format!(
                "select {} from {from} rows {}",
                pass.columns.join(", "),
                limit + 1
            );
            let (mut rows, mut tried, mut values) = (0, 0, Values::default());
            pass.set_prices(texts, &Some(Price::default()));
            let tables = pass.tables.clone();
            let each = |row: &Rows<'_>| {
                tried += 1;
                if tried <= limit {
                    pass.try_row(row, texts, &mut values);
                }
            };
            let read = self.stream(&tables, &sql, &mut rows, each).await;
            if read.is_err() {
                pass.set_prices(texts, &None);
            }
            if matches!(&read, Err(Error::Refused(failure)) if failure.has(error_code::NO_PRIV)) {
                forbidden.push(tables.clone());
            }
            self.notes
                .unless_refused(read, &format!("The formulas over {tables}"))?;
            bounded.extend((rows > limit).then_some(tables));
            self.progress.inc(1);
        }
        self.client.commit().await?;
        let what = format!(
            "Formulas were priced on only the first {} rows of",
            self.options.rows
        );
        (self.notes).gaps(
            Cause::RowLimit,
            &what,
            &bounded,
            "Raise --rows to price them all.",
        );
        let what = "Formulas that were not priced, since this user may not read their tables";
        let fix = "Grant it SELECT on them, or scan as the database's owner.";
        self.notes.gaps(Cause::NoPermission, what, &forbidden, fix);
        Ok(())
    }

    /// With the FROM clause of each.
    fn passes(&self, texts: &[&mut Workings]) -> Vec<(String, Pass)> {
        let mut plain = Plain::new(&self.schema);
        let mut passes: BTreeMap<String, Vec<Pass>> = BTreeMap::new();
        for (text, workings) in texts.iter().enumerate() {
            for (trial, it) in workings.trials.iter().enumerate() {
                let Some(select) = Select::of(&workings.program, it, &mut plain) else {
                    continue;
                };
                let same = passes.entry(select.from.clone()).or_default();
                if same
                    .last()
                    .is_none_or(|it| it.columns.len() + select.inputs.len() >= MAX_COLUMNS)
                {
                    same.push(Pass::default());
                }
                if let Some(pass) = same.last_mut() {
                    pass.add(text, trial, select);
                }
            }
        }
        let each =
            |(from, same): (String, Vec<Pass>)| same.into_iter().map(move |it| (from.clone(), it));
        passes.into_iter().flat_map(each).collect()
    }
}

impl Pass {
    fn add(&mut self, text: usize, trial: usize, select: Select) {
        self.tables = select.tables.join(" with ");
        let mut reader = Reader {
            text,
            trial,
            inputs: Vec::new(),
            columns: Vec::new(),
            applies: select.applies.map(|it| self.column(it)),
        };
        for feed in select.inputs {
            let (input, column) = match feed {
                Feed::Constant(datum) => (datum, None),
                Feed::Column(sql) => (Datum::Null, Some(self.column(sql))),
                Feed::Condition(sql) => (Datum::Boolean(false), Some(self.column(sql))),
            };
            reader.inputs.push(input);
            reader.columns.push(column);
        }
        self.readers.push(reader);
    }

    fn column(&mut self, sql: String) -> usize {
        let known = self.columns.iter().position(|it| *it == sql);
        known.unwrap_or_else(|| {
            self.columns.push(sql);
            self.columns.len() - 1
        })
    }

    fn set_prices(&self, texts: &mut [&mut Workings], price: &Option<Price>) {
        for reader in &self.readers {
            texts[reader.text].trials[reader.trial]
                .price
                .clone_from(price);
        }
    }

    fn try_row(&mut self, row: &Rows<'_>, texts: &mut [&mut Workings], values: &mut Values) {
        let holds = |column: usize| row.cell(0, column).integer() == Some(1);
        for reader in self
            .readers
            .iter_mut()
            .filter(|it| it.applies.is_none_or(holds))
        {
            for (input, column) in reader.inputs.iter_mut().zip(&reader.columns) {
                match (&input, *column) {
                    (_, None) => {}
                    (Datum::Boolean(_), Some(column)) => *input = Datum::Boolean(holds(column)),
                    (_, Some(column)) => {
                        let number = match row.kind(column) {
                            Some(Kind::Number(number)) => Some(number),
                            _ => None,
                        };
                        let value = row
                            .value(0, column)
                            .and_then(|it| Datum::from_value(it, number));
                        *input = value.unwrap_or(Datum::Null);
                    }
                }
            }
            texts[reader.text].trials[reader.trial].try_row(&reader.inputs, values);
        }
    }
}
