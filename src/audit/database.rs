//! What the audit knows about one database, across all connections to it.

mod readings;

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::Services;
use super::generators::{GeneratorLog, Generators};
use super::snapshot::Snapshot;
use crate::audit::gauge::Gauge;
use crate::firebird::catalog::{Admitted, Catalog};
use crate::firebird::wire::info::DatabaseInfo;
use crate::log::key_of;
use crate::log::record::{Body, Origin};
use crate::log::render::column_facts;
use crate::model::cause::{Cause, newer_server};
use crate::model::schema::{Column, ColumnName, Schema};
use crate::number::NumberType;
use crate::rules::subject::{Place, Subject};
use crate::settings::{Address, Settings};
use crate::telemetry::metrics::Range;

/// The most columns that are measured.
const MAX_COLUMNS: usize = 50_000;

pub struct Database {
    /// Stands for it in the keys that repeats are folded by.
    pub key: u64,
    pub catalog: Catalog,
    pub created: Instant,
    /// Until when its first clients wait for the catalog.
    pub first_wait: OnceLock<Instant>,
    pub services: Arc<Services>,
    /// For the log thread, which words a fix long after its value was judged.
    pub newest: Arc<Mutex<Arc<Schema>>>,
    /// The server has answered a client since the last refresh.
    answered: AtomicBool,
    latest: Mutex<Latest>,
    gauges: Mutex<HashMap<ColumnName, Arc<Gauge>>>,
    generators: Mutex<Generators>,
    /// The columns that have been reported as doubles.
    doubles: Mutex<HashSet<ColumnName>>,
}

struct Latest {
    snapshot: Arc<Snapshot>,
    /// How many of the catalog's changes the snapshot includes.
    changes: u64,
    /// For records that come from no connection.
    origin: Arc<Origin>,
    /// Whom the server last let in, and when a client last came or went.
    admitted: Admitted,
    used: Instant,
    last_lookup: Option<Instant>,
}

/// Counts a client that may use the catalog, for as long as it is attached.
pub struct AttachedClient {
    database: Arc<Database>,
    counted: bool,
}

impl AttachedClient {
    /// A client stops counting when it asks to detach, and counts again if that fails.
    pub fn count(&mut self, counted: bool) {
        match (std::mem::replace(&mut self.counted, counted), counted) {
            (false, true) => self.database.catalog.add_client(),
            (true, false) => self.database.catalog.remove_client(),
            _ => {}
        }
        self.database.latest.lock().used = Instant::now();
    }
}

impl Drop for AttachedClient {
    fn drop(&mut self) {
        self.count(false);
    }
}

impl Database {
    pub fn new(services: Arc<Services>, upstream: Address, name: String) -> Self {
        let origin = Origin {
            upstream: Some(upstream.to_string()),
            database: Some(name.clone()),
            ..Origin::default()
        };
        Self {
            key: key_of((&upstream, &name)),
            catalog: Catalog::new(upstream, name),
            created: Instant::now(),
            first_wait: OnceLock::new(),
            services,
            newest: Arc::default(),
            answered: AtomicBool::new(false),
            latest: Mutex::new(Latest {
                snapshot: Arc::default(),
                changes: 0,
                origin: Arc::new(origin),
                admitted: Admitted::default(),
                used: Instant::now(),
                last_lookup: None,
            }),
            gauges: Mutex::default(),
            generators: Mutex::default(),
            doubles: Mutex::default(),
        }
    }

    pub fn add_client(self: &Arc<Self>, admitted: Admitted) -> AttachedClient {
        self.catalog.add_client();
        let mut latest = self.latest.lock();
        (latest.admitted, latest.used) = (admitted, Instant::now());
        AttachedClient {
            database: Arc::clone(self),
            counted: true,
        }
    }

    pub fn has_clients(&self) -> bool {
        self.catalog.has_clients()
    }

    #[inline]
    pub fn note_answer(&self) {
        if !self.answered.load(Ordering::Relaxed) {
            self.answered.store(true, Ordering::Relaxed);
        }
    }

    pub fn last_used(&self) -> Instant {
        self.latest.lock().used
    }

    /// The last snapshot that was read, and how many changes it includes.
    pub fn snapshot(&self) -> (Arc<Snapshot>, u64) {
        let latest = self.latest.lock();
        (Arc::clone(&latest.snapshot), latest.changes)
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        let (own, others) = (self.origin(), other.origin());
        self.key == other.key
            || (own.upstream == others.upstream
                && own.database_file.is_some()
                && own.database_file == others.database_file)
    }

    /// Takes what a client's connection was told, for lack of a catalog.
    pub fn learn(&self, info: &DatabaseInfo) {
        let mut latest = self.latest.lock();
        if !latest.snapshot.from_catalog {
            latest.origin = Arc::new(latest.origin.with_database(info));
        }
        drop(latest);
        self.note_version(info);
    }

    fn note_version(&self, info: &DatabaseInfo) {
        if let Some((message, fix)) = info.version.and_then(newer_server) {
            let origin = Origin::clone(&self.origin());
            self.services
                .log
                .gap(Cause::NewerServer, message, fix, origin);
        }
    }

    pub fn refresh(self: &Arc<Self>, settings: &Settings) {
        // A shutdown ends a client's attachment but not its socket, so only an answer shows that
        // the client is still in. A database in single-user shutdown is left to its DBA.
        if !self.catalog.is_busy()
            && self.answered.swap(false, Ordering::Relaxed)
            && self.has_clients()
            && let Some(scope) = self.due(settings)
        {
            self.read(scope, Instant::now());
        }
    }

    /// Without the columns that have been dropped, or retyped since they were measured.
    pub fn shares(&self) -> Vec<(Range, f64)> {
        let (origin, (snapshot, _)) = (self.origin(), self.snapshot());
        let range = |name: Option<&ColumnName>, generator: &str| Range {
            database: origin.database.clone().unwrap_or_default(),
            relation: name.map(|name| name.relation.clone()).unwrap_or_default(),
            field: name.map(|name| name.field.clone()).unwrap_or_default(),
            generator: generator.to_owned(),
        };
        let mut shares = Vec::new();
        for (name, gauge) in self.gauges.lock().iter() {
            let (storage, scale) = (gauge.storage, gauge.scale);
            let column = snapshot.schema.column_named(name);
            let number = column.and_then(Column::number_type);
            if !snapshot.from_catalog || number == Some(NumberType::Exact { storage, scale }) {
                shares.extend(gauge.share().map(|share| (range(Some(name), ""), share)));
            }
        }
        for (target, share) in self.generators.lock().shares(&snapshot) {
            shares.push((range(target.feeds.as_ref(), &target.generator), share));
        }
        shares
    }

    pub fn write_peaks(&self, last_chance: bool) {
        let gauges: Vec<Arc<Gauge>> = self.gauges.lock().values().cloned().collect();
        let mut peaks = self
            .generators
            .lock()
            .take_peaks(&self.snapshot().0, last_chance);
        peaks.extend(
            gauges
                .iter()
                .filter_map(|gauge| gauge.take_peak(last_chance)),
        );
        for peak in peaks {
            self.services
                .log
                .record(Body::Peak(Box::new(peak)), self.origin());
        }
    }

    /// The gauge of an exact column; of a view's column, that of the column that it shows.
    pub fn gauge(&self, subject: &Subject) -> Option<Arc<Gauge>> {
        let base = subject
            .column
            .as_ref()
            .and_then(|column| column.base.as_ref());
        let base = base.and_then(|base| Subject::of_column(&subject.schema, base, subject.engine));
        let subject = base
            .as_ref()
            .filter(|base| base.number == subject.number)
            .unwrap_or(subject);
        let (Place::Column(name), NumberType::Exact { storage, scale }) =
            (&subject.place, subject.number)
        else {
            return None;
        };
        let facts = column_facts(subject);
        let mut gauges = self.gauges.lock();
        match gauges.get(name) {
            Some(gauge)
                if (gauge.storage, gauge.scale) == (storage, scale)
                    && (facts.declared.is_none() || gauge.facts == facts) =>
            {
                return Some(Arc::clone(gauge));
            }
            // A plan that disagrees with the catalog must not push out the gauge of one that agrees.
            Some(_) if facts.declared.is_none() && subject.schema.column_named(name).is_some() => {
                return None;
            }
            None if gauges.len() >= MAX_COLUMNS => return None,
            _ => {}
        }
        let generated = subject
            .column
            .as_ref()
            .is_some_and(|column| column.generator.is_some());
        let gauge = Arc::new(Gauge::new(facts, storage, scale, generated));
        let last_peak = gauges
            .insert(name.clone(), Arc::clone(&gauge))
            .and_then(|old| old.take_peak(true));
        drop(gauges);
        if let Some(peak) = last_peak {
            self.services
                .log
                .record(Body::Peak(Box::new(peak)), self.origin());
        }
        Some(gauge)
    }

    /// Whether this is the first time that a column is reported as a double.
    pub fn is_new_double(&self, name: &ColumnName) -> bool {
        let mut doubles = self.doubles.lock();
        doubles.len() < MAX_COLUMNS && doubles.insert(name.clone())
    }

    pub fn with_generators(
        &self,
        snapshot: &Snapshot,
        work: impl FnOnce(&mut Generators, GeneratorLog<'_>),
    ) {
        let log = GeneratorLog {
            services: &self.services,
            snapshot,
            origin: &self.origin(),
            database: self.key,
        };
        work(&mut self.generators.lock(), log);
    }

    fn origin(&self) -> Arc<Origin> {
        Arc::clone(&self.latest.lock().origin)
    }
}
