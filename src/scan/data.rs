//! The data at rest: one pass over each table.

use super::column::Survey;
use super::{Outcome, Scan};
use crate::firebird::client::Error;
use crate::firebird::wire::{Rows, error_code};
use crate::model::cause::Cause;
use crate::model::text::{delimited, printable};
use crate::rules::schema::catalog;

const ROWS_PER_TICK: u64 = 10_000;

impl Scan<'_> {
    pub(super) async fn data(&mut self, outcome: &mut Outcome) -> Result<(), Error> {
        // Temporary tables are empty to us, and an external table's file is not the database's.
        let sql = "select rdb$relation_name from rdb$relations \
                   where coalesce(rdb$relation_type, 0) = 0 and rdb$external_file is null order by 1";
        let mut names = Vec::new();
        self.client
            .query(sql, |row| names.extend(row.cell(0, 0).text()))
            .await?;
        names.retain(|name| !self.surveys(name).is_empty());
        self.progress.set_length(names.len() as u64);
        let mut forbidden = Vec::new();
        for name in names {
            match self.table(&name).await {
                Ok(rows) => {
                    (outcome.tables, outcome.rows) = (outcome.tables + 1, outcome.rows + rows)
                }
                Err(Error::Refused(failure)) if failure.has(error_code::NO_PRIV) => {
                    forbidden.push(name)
                }
                Err(Error::Refused(failure)) if !failure.has(error_code::SHUTDOWN) => {
                    let message = format!("Table {name} could not be read to its end: {failure}");
                    let fix = "Run the scan again. If the error stays, validate the database with gfix -v.";
                    self.notes.gap(Cause::Unreadable, message, fix);
                }
                Err(error) => return Err(error),
            }
            // No transaction outlives a table, and neither does its lock on it.
            self.client.commit().await?;
            self.progress.inc(1);
        }
        let fix = "Grant it SELECT on them, or scan as the database's owner.";
        self.notes.gaps(
            Cause::NoPermission,
            "Tables that this user may not read",
            &forbidden,
            fix,
        );
        Ok(())
    }

    fn surveys(&self, table: &str) -> Vec<Survey> {
        let columns = catalog::stored_columns(&self.schema, table, self.engine).into_iter();
        columns.filter_map(Survey::new).collect()
    }

    /// What was read before a failure is still noted.
    async fn table(&mut self, table: &str) -> Result<u64, Error> {
        let (mut surveys, mut rows) = (self.surveys(table), 0);
        let mut read = self.pass(table, &mut surveys, &mut rows).await;
        if is_out_of_range(&read) {
            surveys = self.surveys(table);
            read = self.column_by_column(table, &mut surveys, &mut rows).await;
        }
        for survey in surveys {
            let name = survey.name.clone();
            self.measurements
                .extend(survey.holds_measurements().then(|| name.clone()));
            self.amounts
                .extend(survey.decimals_of_amounts().map(|it| (name.clone(), it)));
            let extremes = survey.finish(rows, &mut self.notes);
            self.extremes
                .extend(extremes.map(|extremes| (name, extremes)));
        }
        read.map(|()| rows)
    }

    async fn pass(
        &mut self,
        table: &str,
        surveys: &mut [Survey],
        rows: &mut u64,
    ) -> Result<(), Error> {
        let fields: Vec<String> = surveys
            .iter()
            .map(|survey| delimited(&survey.name.field))
            .collect();
        let sql = format!("select {} from {}", fields.join(", "), delimited(table));
        self.stream(table, &sql, rows, |row| {
            for (field, survey) in surveys.iter_mut().enumerate() {
                if let Some(value) = row.value(0, field) {
                    survey.add(value);
                }
            }
        })
        .await
    }

    /// A raised scale can leave old rows out of range, and the first one ends a cursor. Only PSQL
    /// can step over them.
    async fn column_by_column(
        &mut self,
        table: &str,
        surveys: &mut [Survey],
        rows: &mut u64,
    ) -> Result<(), Error> {
        for survey in surveys {
            let read = self.pass(table, std::slice::from_mut(survey), rows).await;
            if !is_out_of_range(&read) {
                read?;
                continue;
            }
            let name = survey.name.clone();
            let Some(fresh) =
                catalog::subject(&self.schema, &name.relation, &name.field, self.engine)
                    .and_then(Survey::new)
            else {
                continue;
            };
            *survey = fresh;
            let (relation, field) = (delimited(table), delimited(&name.field));
            let sql = format!(
                "execute block returns (kept type of column {relation}.{field}, lost smallint) as \
                 declare place char(8) character set octets; \
                 begin \
                   for select rdb$db_key from {relation} into :place do begin \
                     kept = null; lost = 0; \
                     begin \
                       select {field} from {relation} where rdb$db_key = :place into :kept; \
                       when gdscode arith_except do lost = 1; \
                     end \
                     suspend; \
                   end \
                 end"
            );
            self.stream(table, &sql, rows, |row| match row.value(0, 0) {
                Some(value) => survey.add(value),
                None => survey.stranded += u64::from(row.cell(0, 1).integer() == Some(1)),
            })
            .await?;
        }
        Ok(())
    }

    pub(super) async fn stream(
        &mut self,
        table: &str,
        sql: &str,
        rows: &mut u64,
        mut each: impl FnMut(&Rows<'_>),
    ) -> Result<(), Error> {
        let (progress, table) = (&self.progress, printable(table));
        progress.set_message(table.to_string());
        *rows = 0;
        let counted = |row: &Rows<'_>| {
            each(row);
            *rows += 1;
            if rows.is_multiple_of(ROWS_PER_TICK) {
                progress.set_message(format!("{table}, {} rows", indicatif::HumanCount(*rows)));
            }
        };
        self.client.query(sql, counted).await
    }
}

fn is_out_of_range(read: &Result<(), Error>) -> bool {
    matches!(read, Err(Error::Refused(failure)) if failure.has(error_code::ARITH_EXCEPT))
}
