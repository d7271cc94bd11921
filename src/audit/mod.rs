//! The audit: it takes each request with its answer, asks the rules, and leaves notes in the log.
//!
//! A [`Session`] follows one connection. Each statement is compiled once into a plan, which all
//! connections to a database share. The [`Auditor`] holds what outlives connections.

mod attachment;
mod charset;
mod database;
mod formulas;
pub mod gauge;
mod generators;
mod local_schema;
mod pace;
mod plan;
mod run;
mod session;
mod snapshot;
mod statement;
mod transactions;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

pub use self::attachment::{Exposure, Link};
use self::database::Database;
pub use self::session::Session;
use crate::log::{Context, Evidence, Log, Occurrence};
use crate::model::change::Change;
use crate::model::rule::Rule;
use crate::settings::{Address, Settings};
use crate::telemetry::metrics::{Metrics, Range};

const REFRESH_INTERVAL: Duration = Duration::from_millis(250);

/// Beyond this many, the databases that have no client are forgotten.
const MAX_IDLE_DATABASES: usize = 256;

pub struct Auditor {
    services: Arc<Services>,
    /// By the name that clients use, since only the server knows what an alias stands for.
    databases: Mutex<HashMap<(Address, String), Arc<Database>>>,
}

/// What every part of the audit needs.
struct Services {
    settings: watch::Receiver<Arc<Settings>>,
    log: Arc<Log>,
    metrics: Arc<Metrics>,
    /// Where catalogs are read, away from the relay threads.
    runtime: Handle,
    allowance: formulas::Allowance,
}

impl Services {
    fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.settings.borrow())
    }

    /// An occurrence, unless the settings switch its rule off or ignore it.
    fn occurrence(&self, site: u64, evidence: Evidence, context: Context) -> Option<Occurrence> {
        let (rule, relation, field) = match &evidence {
            Evidence::Ready(finding) => (
                finding.rule,
                finding.column.relation.as_deref(),
                finding.column.field.as_deref(),
            ),
            Evidence::Value(subject, verdict) => {
                let name = subject.place.name();
                (
                    verdict.rule,
                    name.map(|name| name.relation.as_str()),
                    name.map(|name| name.field.as_str()),
                )
            }
        };
        let fingerprint = context
            .statement
            .as_ref()
            .map(|statement| statement.fingerprint);
        let muted = self.settings.borrow().mutes(
            rule,
            relation,
            field,
            context.origin.user.as_deref(),
            fingerprint,
        );
        (!muted).then(|| Occurrence::new(site, evidence, context))
    }

    /// Logs a finding that belongs to no transaction.
    fn report(&self, site: u64, evidence: Evidence, context: Context) {
        if let Some(occurrence) = self.occurrence(site, evidence, context) {
            self.log.finding(occurrence, None);
        }
    }
}

impl Auditor {
    /// Catalogs are read on the runtime that this is called in.
    pub fn new(
        settings: watch::Receiver<Arc<Settings>>,
        log: Arc<Log>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            services: Arc::new(Services {
                settings,
                log,
                metrics,
                runtime: Handle::current(),
                allowance: Default::default(),
            }),
            databases: Mutex::default(),
        }
    }

    /// Keeps the catalogs of databases in use fresh, and writes peaks. Runs until it is dropped.
    pub async fn refresh(self: Arc<Self>) {
        let mut last_peaks = Instant::now();
        loop {
            sleep(REFRESH_INTERVAL).await;
            let settings = self.services.settings();
            let peaks_are_due = last_peaks.elapsed() >= settings.log.peak;
            if peaks_are_due {
                last_peaks = Instant::now();
            }
            for database in self.all() {
                database.refresh(&settings);
                if peaks_are_due {
                    database.write_peaks(false);
                }
            }
        }
    }

    /// At the end of a drain: reads what has moved since it was last read.
    pub async fn last_lookups(&self) {
        let lookups: Vec<_> = self
            .all()
            .iter()
            .filter_map(|database| database.last_lookup(true))
            .collect();
        for lookup in lookups {
            let _ = lookup.await;
        }
    }

    pub fn write_peaks(&self) {
        self.all()
            .iter()
            .for_each(|database| database.write_peaks(true));
    }

    /// The share of its range that each column and generator uses, unless its rule is muted.
    pub fn shares(&self) -> Vec<(Range, f64)> {
        let settings = self.services.settings();
        let mut shares: Vec<_> = self
            .all()
            .iter()
            .flat_map(|database| database.shares())
            .collect();
        shares.retain(|(range, _)| {
            let rule = Rule::for_range(!range.generator.is_empty());
            !settings.mutes(rule, Some(&range.relation), Some(&range.field), None, None)
        });
        // An exact share of a known limit would give the value away.
        for (_, share) in shares.iter_mut().filter(|_| settings.log.redact) {
            *share = (*share * 100.0).floor() / 100.0;
        }
        shares
    }

    /// After the logins have changed.
    pub fn retry_catalogs(&self) {
        self.all()
            .iter()
            .for_each(|database| database.catalog.retry());
    }

    /// Lets every audit that waits for a catalog go on without it.
    pub fn give_up_catalogs(&self) {
        self.all()
            .iter()
            .for_each(|database| database.catalog.close());
    }

    fn all(&self) -> Vec<Arc<Database>> {
        self.databases.lock().values().cloned().collect()
    }

    fn find(&self, upstream: &Address, name: &str) -> Option<Arc<Database>> {
        self.databases
            .lock()
            .get(&(upstream.clone(), name.to_owned()))
            .cloned()
    }

    /// The database that a client has been let into.
    fn open(&self, upstream: &Address, name: &str) -> Arc<Database> {
        let mut databases = self.databases.lock();
        let key = (upstream.clone(), name.to_owned());
        let idle = || {
            databases
                .iter()
                .filter(|(_, database)| !database.has_clients())
        };
        if databases.len() >= MAX_IDLE_DATABASES
            && !databases.contains_key(&key)
            && idle().count() >= MAX_IDLE_DATABASES
        {
            let oldest = idle()
                .min_by_key(|(_, database)| database.last_used())
                .map(|(key, _)| key.clone());
            oldest
                .and_then(|key| databases.remove(&key))
                .inspect(|database| database.write_peaks(true));
        }
        let new = || {
            Arc::new(Database::new(
                Arc::clone(&self.services),
                upstream.clone(),
                name.to_owned(),
            ))
        };
        Arc::clone(databases.entry(key).or_insert_with(new))
    }

    /// A database has been dropped or made anew, under this name and its others.
    fn forget(&self, database: &Database) {
        let gone = self
            .databases
            .lock()
            .extract_if(|_, other| other.is_same_file(database))
            .collect::<Vec<_>>();
        for (_, database) in gone {
            database.catalog.close();
            database.write_peaks(true);
        }
    }

    /// DDL has been committed. Tells how many changes `database` has had.
    fn count_change(&self, database: &Database, change: Change) -> u64 {
        for other in self
            .names_of(database)
            .iter()
            .filter(|other| other.key != database.key)
        {
            other.catalog.count_change(change.clone());
        }
        database.catalog.count_change(change)
    }

    /// A database under each name that clients have used for it.
    fn names_of(&self, database: &Database) -> Vec<Arc<Database>> {
        let mut all = self.all();
        all.retain(|other| other.is_same_file(database));
        all
    }
}
