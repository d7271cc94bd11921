//! `fbaudit scan`: the rules over what a database holds, with no traffic and no write.

mod code;
mod column;
mod counters;
mod data;
mod derived;
mod fixes;
mod formulas;
mod indexes;
mod notes;
mod rows;
mod source;
mod statements;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indicatif::ProgressBar;
use notes::Notes;
pub use source::Source;
pub use statements::Statements;

use crate::firebird::catalog::read;
use crate::firebird::client::{Client, Error};
use crate::fix::whole::Script;
use crate::log::record::{Origin, Record};
use crate::model::cause::{Cause, newer_server};
use crate::model::code::CodeName;
use crate::model::engine::{Engine, Version};
use crate::model::finding::Finding;
use crate::model::schema::{ColumnName, Schema};
use crate::number::Decimal;
use crate::rules::schema::catalog;
use crate::settings::Settings;

/// The most source of stored code that a scan holds.
const SOURCE_BYTES: usize = 512 << 20;

pub struct Scan<'a> {
    client: Client,
    schema: Arc<Schema>,
    /// That of a client in the database's own dialect.
    engine: Engine,
    notes: Notes<'a>,
    /// The smallest and largest value in each exact column, without sentinels and random keys.
    extremes: HashMap<ColumnName, (Decimal, Decimal)>,
    /// The FLOAT and DOUBLE columns whose values are not decimal amounts.
    measurements: HashSet<ColumnName>,
    /// The decimals of those whose values are.
    amounts: HashMap<ColumnName, u8>,
    /// The findings in stored code that some row bears out.
    priced: HashMap<CodeName, Vec<Finding>>,
    options: Options,
    progress: ProgressBar,
}

#[derive(Default)]
pub struct Options {
    /// Whether the rows of tables are read.
    pub with_data: bool,
    /// The most that a formula is priced on.
    pub rows: u64,
    pub statements: Statements,
    /// The version that the database is to move to.
    pub target: Option<Version>,
}

/// What a scan found. If it was cut short, the records so far say so too.
pub struct Outcome {
    pub records: Vec<Record>,
    pub tables: usize,
    pub rows: u64,
    pub objects: usize,
    pub cut_short: Option<Error>,
    pub script: Option<Script>,
}

impl<'a> Scan<'a> {
    /// Reads the catalog. `origin` names the database and the user.
    pub async fn open(
        mut client: Client,
        origin: Origin,
        settings: &'a Settings,
        options: Options,
        progress: ProgressBar,
    ) -> Result<Self, Error> {
        progress.set_message("the catalog");
        let info = client.info().await?;
        let schema = Arc::new(
            read::schema_within(&mut client, SOURCE_BYTES)
                .await?
                .redacted(settings.log.redact),
        );
        Ok(Self {
            client,
            schema,
            engine: info.engine(),
            notes: Notes::new(settings, origin.with_database(&info)),
            extremes: HashMap::new(),
            measurements: HashSet::new(),
            amounts: HashMap::new(),
            priced: HashMap::new(),
            options,
            progress,
        })
    }

    pub fn version(&self) -> Version {
        self.engine.version
    }

    /// With `fixes`, also writes the script for the findings that it chooses.
    pub async fn run(mut self, fixes: Option<fixes::Choice<'_>>) -> Outcome {
        let mut outcome = Outcome {
            records: Vec::new(),
            tables: 0,
            rows: 0,
            objects: 0,
            cut_short: None,
            script: None,
        };
        outcome.cut_short = self.steps(&mut outcome).await.err();
        if let Some(chosen) = fixes.filter(|_| outcome.cut_short.is_none()) {
            match self.fixes(chosen).await {
                Ok(script) => outcome.script = Some(script),
                Err(error) => outcome.cut_short = Some(error),
            }
        }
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
    async fn steps(&mut self, outcome: &mut Outcome) -> Result<(), Error> {
        if let Some((message, fix)) = newer_server(self.engine.version) {
            self.notes.gap(Cause::NewerServer, message, fix);
        }
        self.notes
            .findings(catalog::columns(&self.schema, self.engine), None);
        if self.options.with_data {
            self.data(outcome).await?;
            self.indexes().await?;
        }
        let keys = catalog::foreign_keys(&self.schema, self.engine, &self.extremes);
        self.notes.findings(keys, None);
        self.progress.set_message("stored code");
        let targets = self.code().await?;
        outcome.objects = self.schema.code.len();
        self.progress.set_message("generators");
        self.generators(targets).await?;
        self.transactions().await
    }
}
