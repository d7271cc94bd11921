//! Generators, and the numbers of transactions.

use std::collections::BTreeMap;

use super::Scan;
use crate::catalog::read;
use crate::client::{Error, quoted};
use crate::finding::Finding;
use crate::gauge;
use crate::log::Cause;
use crate::log::record::ColumnFacts;
use crate::log::render::column_facts;
use crate::number::Decimal;
use crate::rules::generator_behind::{self, Ahead};
use crate::rules::generator_overflow::{self, Draw};
use crate::rules::subject::Subject;
use crate::rules::transaction_overflow;
use crate::wire::Rows;

impl Scan<'_> {
    /// Read after the data, so that rows written meanwhile are not ahead of their generator.
    pub(super) async fn generators(&mut self, in_code: Vec<Draw>) -> Result<(), Error> {
        let schema = self.schema.clone();
        let mut by_name: BTreeMap<String, Vec<Draw>> = BTreeMap::new();
        for draw in Draw::all(&schema, self.engine.database_dialect)
            .into_iter()
            .chain(in_code)
        {
            let draws = by_name.entry(draw.generator.clone()).or_default();
            match draws.iter_mut().find(|known| known.feeds == draw.feeds) {
                // The code knows its step and its dialect better than the catalog does.
                Some(known) => {
                    *known = Draw {
                        wraps: known.wraps || draw.wraps,
                        ..draw
                    }
                }
                None => draws.push(draw),
            }
        }
        let names: Vec<&str> = by_name.keys().map(String::as_str).collect();
        let values = read::generator_values(&mut self.client, &names).await?;
        let mut hidden = Vec::new();
        for (name, mut draws) in by_name {
            let Some(&value) = values.get(&name) else {
                hidden.push(name);
                continue;
            };
            // A draw into no known column adds nothing, unless it alone wraps.
            let widest = draws
                .iter()
                .filter(|draw| draw.feeds.is_some())
                .map(|draw| draw.wraps)
                .max();
            draws.retain(|draw| draw.feeds.is_some() || Some(draw.wraps) > widest);
            for draw in &draws {
                let near = generator_overflow::judge(draw, value, &schema, self.engine);
                for finding in near.into_iter().chain(self.behind(draw, value).await?) {
                    self.notes.finding(finding, None);
                }
            }
            if let Some(draw) = draws.iter().min_by_key(|draw| draw.limit(&schema, false)) {
                let facts = ColumnFacts {
                    generator: Some(name),
                    ..self
                        .fed(draw)
                        .as_ref()
                        .map(column_facts)
                        .unwrap_or_default()
                };
                let limits = (draw.limit(&schema, true), draw.limit(&schema, false));
                self.notes
                    .peak(gauge::peak(facts, (value.into(), value.into()), limits, 0));
            }
        }
        let fix = "Grant it USAGE on them, or scan as the database's owner.";
        self.notes.gaps(
            Cause::NoPermission,
            "Generators that this user may not read",
            &hidden,
            fix,
        );
        Ok(())
    }

    fn fed(&self, draw: &Draw) -> Option<Subject> {
        Subject::of_column(&self.schema, draw.feeds.as_ref()?, self.engine)
    }

    /// Looks at the table again, but only if its extremes show that there is something to find.
    async fn behind(&mut self, draw: &Draw, value: i64) -> Result<Option<Finding>, Error> {
        let known = draw
            .feeds
            .as_ref()
            .and_then(|name| Some((name, self.extremes.get(name)?)));
        let (Some(subject), Some((name, (min, max)))) = (self.fed(draw), known) else {
            return Ok(None);
        };
        let stands = Decimal::scaled(value.into(), 0);
        let (field, table) = (quoted(&name.field), quoted(&name.relation));
        let (last, next, range) = match draw.descending {
            false if *max > stands => (
                max.clone(),
                "min",
                format!("> {value} and {field} <= {max}"),
            ),
            true if *min < stands => (
                min.clone(),
                "max",
                format!("< {value} and {field} >= {min}"),
            ),
            _ => return Ok(None),
        };
        let sql = format!("select count(*), {next}({field}) from {table} where {field} {range}");
        let mut found = None;
        let keep = |row: &Rows<'_>| {
            found = row
                .cell(0, 0)
                .integer()
                .zip(row.value(0, 1).and_then(|next| next.decimal()));
        };
        let (rows, next) = match self.client.query(&sql, keep).await {
            // The table's trouble has been noted, and the extreme alone still proves the point.
            Ok(()) | Err(Error::Refused(_)) => found.unwrap_or((1, last.clone())),
            Err(error) => return Err(error),
        };
        let ahead = Ahead { rows, next, last };
        Ok(generator_behind::judge(draw, stands, &ahead, &subject))
    }

    pub(super) async fn transactions(&mut self) -> Result<(), Error> {
        let mut current = None;
        let sql = "select current_transaction from rdb$database";
        self.client
            .query(sql, |row| current = row.cell(0, 0).integer())
            .await?;
        let Some(current) = current.map(i128::from) else {
            return Ok(());
        };
        if let Some(finding) = transaction_overflow::judge(current) {
            self.notes.finding(finding, None);
        }
        let name = transaction_overflow::counter();
        let facts = ColumnFacts {
            relation: Some(name.relation),
            field: Some(name.field),
            ..ColumnFacts::default()
        };
        let limit = transaction_overflow::LIMIT;
        self.notes
            .peak(gauge::peak(facts, (current, current), (-limit, limit), 0));
        Ok(())
    }
}
