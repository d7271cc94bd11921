//! From a statement's text and description to its plan.

use std::sync::Arc;

use super::{Attachment, Halt};
use crate::audit::pace::{Pace, Pending, Wait};
use crate::audit::plan::{Conditions, Plan};
use crate::audit::snapshot::PlanKey;
use crate::audit::statement::Statement;
use crate::firebird::wire::{Answer, Handle, Sql, protocol};
use crate::log::record::Outcome;
use crate::model::cause::Cause;
use crate::model::engine::{Dialect, Engine};
use crate::model::schema::Schema;
use crate::rules::wide_type_for_old_client;
use crate::sql::{Analysis, Kind, analyze};

/// A longer statement is analyzed on another thread, so as not to hold up this one's connections.
const LONG_SQL: usize = 8 * 1024;

/// An analysis that another thread is making.
pub(super) struct Analyzing {
    key: PlanKey,
    schema: Arc<Schema>,
    result: Pending<Analysis>,
}

impl Attachment {
    pub(super) fn read(&self, sql: &Sql) -> Result<Statement, Halt> {
        if sql.text.len() > self.settings.limits.sql_bytes {
            return Err(Halt::Limit("limits.sql_bytes"));
        }
        let charset = match sql.text.is_ascii() {
            true => self.charset,
            false => self.charset.in_database(self.database.snapshot().0.charset),
        };
        let text = charset.decode(&sql.text);
        #[cfg(debug_assertions)]
        if let Ok(trigger) = std::env::var("FBAUDIT_TEST_PANIC") {
            assert!(!text.contains(&trigger), "a test asked for this panic");
        }
        Ok(Statement::new(text.trim_end_matches('\0'), sql.dialect))
    }

    pub(super) fn prepare(
        &mut self,
        handle: Handle,
        sql: &Sql,
        answer: &Answer<'_>,
        pace: Pace,
    ) -> Result<(), Halt> {
        let mut statement = Box::new(self.read(sql)?);
        match answer {
            Answer::Done { data, .. } => {
                statement.describe(data);
                self.plan(&mut statement, pace, false)?;
                self.described(handle, statement, true, pace);
            }
            Answer::Failed(failure) => {
                // A name that the server does not know is no reason to read the catalog again.
                self.local_schema.update(&self.database, pace)?;
                self.plan(
                    &mut statement,
                    Pace {
                        waited: true,
                        ..pace
                    },
                    true,
                )?;
                self.statements.take(handle);
                let found = self.run(&statement, 0, |run| {
                    run.add_all(&run.plan.of_connection);
                    run.blame(None, Some(failure));
                });
                self.report(&statement, found, Outcome::Failed);
            }
            _ => {}
        }
        Ok(())
    }

    pub fn describe(&mut self, handle: Handle, data: &[u8], pace: Pace) -> Result<(), Wait> {
        let Some(mut statement) = self.statements.take(handle) else {
            return Ok(());
        };
        let is_new = statement.plan.is_none();
        statement.describe(data);
        let planned = if statement.plan.is_some() {
            Ok(())
        } else {
            self.plan(&mut statement, pace, false)
        };
        self.described(handle, statement, is_new, pace);
        planned
    }

    /// Reports what holds of a statement before it runs. `is_new` if it had no plan before.
    fn described(
        &mut self,
        handle: Handle,
        mut statement: Box<Statement>,
        is_new: bool,
        pace: Pace,
    ) {
        if let Some(plan) = &statement.plan {
            if is_new {
                self.announce(&statement);
                self.undescribed = (plan.lacks_types && !pace.lagging).then_some(handle);
            }
            if !plan.wide_types.is_empty() && !statement.wide_types_reported {
                self.log(
                    self.run(&statement, 0, |run| run.add_all(&run.plan.wide_types)),
                    None,
                );
                statement.wide_types_reported = true;
            }
        }
        self.statements.put(handle, statement);
    }

    /// What is said once for each time that a statement's text is sent.
    pub(super) fn announce(&self, statement: &Statement) {
        let found = self.run(statement, 0, |run| {
            // gbak speaks dialect 3 to every database, and only copies values.
            run.add_all(
                run.plan
                    .of_connection
                    .iter()
                    .filter(|_| !self.attach.maintenance),
            );
            if let Some((message, fix)) = unparsed(&run.plan.analysis) {
                let log = &self.auditor.services.log;
                log.gap(Cause::UnparsedSql, message, fix, run.context());
            }
        });
        self.log(found, None);
    }

    /// Finds or makes the plan. While the description is cut short there is none, unless it is
    /// needed `anyway`.
    pub(super) fn plan(
        &mut self,
        statement: &mut Statement,
        pace: Pace,
        anyway: bool,
    ) -> Result<(), Wait> {
        self.local_schema.update(&self.database, pace)?;
        let conditions = self.conditions(statement.dialect);
        let key = statement.plan_key(conditions);
        if let Some(plan) = self.local_schema.snapshot.plan(key) {
            statement.plan = Some(plan);
        } else if let Some(description) = statement.description(anyway) {
            let analysis = self.analyze(statement, key, conditions.engine, pace)?;
            let snapshot = &self.local_schema.snapshot;
            let plan = Arc::new(Plan::new(
                analysis,
                statement.sql.len(),
                &description,
                conditions,
                snapshot,
                &self.database,
            ));
            if snapshot.note_mismatches(&plan.mismatches)
                && self.local_schema.may_wait(&self.database, pace)
            {
                return Err(Wait::Catalog);
            }
            snapshot.keep(key, Arc::clone(&plan));
            statement.plan = Some(plan);
        }
        Ok(())
    }

    fn analyze(
        &mut self,
        statement: &Statement,
        key: PlanKey,
        engine: Engine,
        pace: Pace,
    ) -> Result<Analysis, Wait> {
        let schema = &self.local_schema.snapshot.schema;
        let earlier = self
            .analyzing
            .take()
            .filter(|earlier| earlier.key == key && Arc::ptr_eq(&earlier.schema, schema));
        if earlier.is_some() || pace.hurried || statement.sql.len() <= LONG_SQL {
            let made = earlier.and_then(|earlier| earlier.result.take());
            return Ok(made.unwrap_or_else(|| analyze(&statement.sql, schema, engine)));
        }
        let (sql, own) = (Arc::clone(&statement.sql), Arc::clone(schema));
        let work = move || analyze(&sql, &own, engine);
        let (result, wait) = Pending::start(&self.auditor.services.runtime, work);
        let schema = Arc::clone(schema);
        self.analyzing = Some(Analyzing {
            key,
            schema,
            result,
        });
        Err(wait)
    }

    fn conditions(&mut self, client_dialect: Dialect) -> Conditions {
        let snapshot = &self.local_schema.snapshot;
        let info = if snapshot.from_catalog {
            &snapshot.info
        } else {
            &self.told
        };
        if (self.origin.database_dialect, self.origin.server_version)
            != (info.dialect, info.version)
        {
            self.origin = Arc::new(self.origin.with_database(info));
        }
        let at_least = protocol::oldest_server(self.link.protocol);
        Conditions {
            engine: Engine {
                version: info.version.unwrap_or(at_least),
                client_dialect,
                database_dialect: info.dialect,
            },
            charset: self.charset.in_database(snapshot.charset),
            rebinds: self.rebinds,
            old_client: wide_type_for_old_client::is_old(self.link.newest_offered),
        }
    }
}

/// The gap's message and its fix, for a statement that could not be analyzed.
fn unparsed(analysis: &Analysis) -> Option<(String, &'static str)> {
    let computes = matches!(analysis.kind, Kind::Select | Kind::Write);
    let (why, fix) = match analysis.limit {
        Some(limit) if computes || analysis.kind == Kind::Ddl => {
            (format!("is {limit}"), "Split it, or make it simpler.")
        }
        None if computes && !analysis.parsed => {
            ("was not understood".to_owned(), "Report the statement.")
        }
        _ => return None,
    };
    let left = "only the rounding of its parameters and its results are checked";
    Some((format!("A statement {why}, so {left}"), fix))
}
