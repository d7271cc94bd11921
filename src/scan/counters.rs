//! Generators, and the numbers of transactions.

use std::collections::BTreeMap;

use super::Scan;
use crate::audit::gauge;
use crate::firebird::catalog::read;
use crate::firebird::client::Error;
use crate::firebird::wire::Rows;
use crate::model::cause::Cause;
use crate::model::finding::{ColumnFacts, Finding};
use crate::model::text::delimited;
use crate::number::Decimal;
use crate::rules::schema::generator_behind::Ahead;
use crate::rules::schema::generator_overflow::GeneratorTarget;
use crate::rules::schema::{Facts, judge, transaction_overflow};
use crate::rules::subject::Subject;

impl Scan<'_> {
    /// Read after the data, so that rows written meanwhile are not ahead of their generator.
    pub(super) async fn generators(&mut self, in_code: Vec<GeneratorTarget>) -> Result<(), Error> {
        let schema = self.schema.clone();
        let mut by_name: BTreeMap<String, Vec<GeneratorTarget>> = BTreeMap::new();
        for target in GeneratorTarget::all(&schema, self.engine.database_dialect)
            .into_iter()
            .chain(in_code)
        {
            let targets = by_name.entry(target.generator.clone()).or_default();
            match targets.iter_mut().find(|known| known.feeds == target.feeds) {
                // The code knows its step and its dialect better than the catalog does.
                Some(known) => {
                    *known = GeneratorTarget {
                        wraps: known.wraps || target.wraps,
                        ..target
                    }
                }
                None => targets.push(target),
            }
        }
        let names: Vec<&str> = by_name.keys().map(String::as_str).collect();
        let (values, _) = read::generator_values(&mut self.client, &names).await?;
        let mut hidden = Vec::new();
        for (name, mut targets) in by_name {
            let Some(&value) = values.get(&name) else {
                hidden.push(name);
                continue;
            };
            // A target with no known column adds nothing, unless it alone wraps.
            let widest = targets
                .iter()
                .filter(|target| target.feeds.is_some())
                .map(|target| target.wraps)
                .max();
            targets.retain(|target| target.feeds.is_some() || Some(target.wraps) > widest);
            for target in &mut targets {
                target.line.settle(|other| values.get(other).copied());
            }
            for target in &targets {
                let facts = Facts::Generator {
                    target,
                    value,
                    schema: &schema,
                    engine: self.engine,
                };
                let mut findings = judge(&facts);
                findings.extend(self.behind(target, value).await?);
                self.notes.findings(findings, None);
            }
            if let Some(target) = targets
                .iter()
                .min_by_key(|target| target.limit(&schema, false))
            {
                let (facts, limits) = (target.facts(&schema), target.limits(&schema));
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

    fn fed(&self, target: &GeneratorTarget) -> Option<Subject> {
        Subject::of_column(&self.schema, target.feeds.as_ref()?, self.engine)
    }

    /// Looks at the table again, but only if its extremes show that there is something to find.
    async fn behind(
        &mut self,
        target: &GeneratorTarget,
        value: i64,
    ) -> Result<Vec<Finding>, Error> {
        let known = target
            .feeds
            .as_ref()
            .filter(|_| target.line.is_plain())
            .and_then(|name| Some((name, self.extremes.get(name)?)));
        let (Some(subject), Some((name, (min, max)))) = (self.fed(target), known) else {
            return Ok(Vec::new());
        };
        let stands = Decimal::scaled(value.into(), 0);
        let (field, table) = (delimited(&name.field), delimited(&name.relation));
        let (last, next, range) = match target.descending {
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
            _ => return Ok(Vec::new()),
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
        Ok(judge(&Facts::Ahead {
            target,
            value,
            ahead: &ahead,
            subject: &subject,
        }))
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
        self.notes.findings(
            judge(&Facts::Transaction(current, self.engine.version)),
            None,
        );
        let facts = ColumnFacts::of(&transaction_overflow::counter(), None);
        let limit = transaction_overflow::last_number(self.engine.version);
        self.notes
            .peak(gauge::peak(facts, (current, current), (-limit, limit), 0));
        Ok(())
    }
}
