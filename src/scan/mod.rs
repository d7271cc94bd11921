//! `fbaudit scan`: the rules over what a database holds, with no traffic and no write.

mod code;
mod column;
mod counters;
mod data;
mod derived;
mod notes;
mod objects;
mod source;

use std::collections::HashMap;
use std::sync::Arc;

use indicatif::ProgressBar;

pub use source::Source;

use crate::firebird::catalog::read;
use crate::firebird::client::{Client, Error};
use crate::log::record::{Origin, Record};
use crate::model::cause::Cause;
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::finding::{Finding, Severity};
use crate::model::schema::{ColumnName, Schema};
use crate::number::Decimal;
use crate::rules::subject::Subject;
use crate::rules::{narrower_than_source, numeric_stored_as_double};
use crate::settings::Settings;
use notes::Notes;

pub struct Scan<'a> {
    client: Client,
    schema: Arc<Schema>,
    /// That of a client in the database's own dialect.
    engine: Engine,
    notes: Notes<'a>,
    /// The smallest and largest value in each exact column, without sentinels and random keys.
    extremes: HashMap<ColumnName, (Decimal, Decimal)>,
    progress: ProgressBar,
}

/// What a scan found. If it was cut short, the records so far say so too.
pub struct Outcome {
    pub records: Vec<Record>,
    pub tables: usize,
    pub rows: u64,
    pub objects: usize,
    pub cut_short: Option<Error>,
}

impl<'a> Scan<'a> {
    /// Reads the catalog. `origin` names the database and the user.
    pub async fn open(
        mut client: Client,
        origin: Origin,
        settings: &'a Settings,
        progress: ProgressBar,
    ) -> Result<Self, Error> {
        progress.set_message("the catalog");
        let info = client.info().await?;
        let schema = Arc::new(
            read::schema(&mut client)
                .await?
                .redacted(settings.log.redact),
        );
        let engine = Engine {
            version: info.version.unwrap_or(Version::V3),
            client_dialect: info.dialect.unwrap_or(Dialect::THREE),
            database_dialect: info.dialect,
        };
        let origin = Origin {
            database_file: info.file,
            database_dialect: info.dialect,
            server_version: info.version,
            ..origin
        };
        Ok(Self {
            client,
            schema,
            engine,
            notes: Notes::new(settings, origin),
            extremes: HashMap::new(),
            progress,
        })
    }

    pub async fn run(mut self, with_data: bool) -> Outcome {
        let mut outcome = Outcome {
            records: Vec::new(),
            tables: 0,
            rows: 0,
            objects: 0,
            cut_short: None,
        };
        outcome.cut_short = self.steps(with_data, &mut outcome).await.err();
        match &outcome.cut_short {
            Some(error) => {
                let message = format!("The scan was cut short, so this is incomplete: {error}");
                self.notes.gap(Cause::Unreadable, message, "Run it again.");
            }
            // All has been read, so a failure to say goodbye loses nothing.
            None => drop(self.client.close().await),
        }
        outcome.records = self.notes.finish();
        outcome
    }

    /// The data comes first, since the other steps weigh their findings by its extremes.
    async fn steps(&mut self, with_data: bool, outcome: &mut Outcome) -> Result<(), Error> {
        self.doubles();
        if with_data {
            self.data(outcome).await?;
        }
        self.foreign_keys();
        self.progress.set_message("stored code");
        let objects = objects::read(&mut self.client).await?;
        let targets = self.code(&objects).await?;
        outcome.objects = objects.len();
        self.progress.set_message("generators");
        self.generators(targets).await?;
        self.transactions().await
    }

    /// A view's columns follow their table's. An argument keeps nothing, so it is only `info`.
    fn doubles(&mut self) {
        let tables = self.schema.relations.keys();
        let columns = tables.flat_map(|table| self.stored_columns(table));
        let arguments = self.schema.procedures.iter().flat_map(|(name, routine)| {
            let both = routine.inputs.iter().chain(&routine.outputs);
            both.filter_map(|argument| self.subject(name, &argument.name))
        });
        let judge = |subject: Subject| numeric_stored_as_double::judge(&subject);
        let lowered = |finding: Finding| Finding {
            severity: Severity::Info,
            ..finding
        };
        let mut findings: Vec<Finding> = (columns.filter_map(judge))
            .chain(arguments.filter_map(judge).map(lowered))
            .collect();
        findings.sort_by(|a, b| {
            (&a.column.relation, &a.column.field).cmp(&(&b.column.relation, &b.column.field))
        });
        for finding in findings {
            self.notes.finding(finding, None);
        }
    }

    /// The numeric columns whose values a user's table keeps.
    fn stored_columns(&self, table: &str) -> Vec<Subject> {
        let found = self.schema.relations.get(table).into_iter();
        found
            .filter(|relation| !relation.system && !relation.view)
            .flat_map(|relation| &relation.columns)
            .filter(|column| !column.computed)
            .filter_map(|column| self.subject(table, &column.name))
            .collect()
    }

    fn subject(&self, relation: &str, field: &str) -> Option<Subject> {
        let (relation, field) = (relation.to_owned(), field.to_owned());
        Subject::of_column(&self.schema, &ColumnName { relation, field }, self.engine)
    }

    fn foreign_keys(&mut self) {
        let schema = Arc::clone(&self.schema);
        for key in &schema.keys {
            let parents = key.parent(&schema).into_iter();
            for (from, to) in
                (parents.flat_map(|parent| parent.column_names())).zip(key.column_names())
            {
                let subject = |name| Subject::of_column(&schema, name, self.engine);
                let finding = subject(&from).zip(subject(&to)).and_then(|(source, copy)| {
                    narrower_than_source::judge(
                        &source,
                        &copy,
                        "refers to",
                        self.extremes.get(&from),
                    )
                });
                if let Some(finding) = finding {
                    self.notes.finding(finding, None);
                }
            }
        }
    }
}
