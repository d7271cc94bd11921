//! When a database's catalog is read, and what becomes of a reading.

use std::sync::Arc;

use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::Database;
use crate::audit::snapshot::Snapshot;
use crate::firebird::catalog::{self, ReadRequest, Reading, Scope};
use crate::firebird::client;
use crate::log::record::Origin;
use crate::model::cause::Cause;
use crate::settings::Settings;

impl Database {
    /// Starts a reading that sees all that has been committed by now.
    pub fn read(self: &Arc<Self>, scope: Scope, since: Instant) -> JoinHandle<()> {
        self.start_reading(scope, since, false)
    }

    /// As `read`, for a statement that waits to be judged.
    pub fn read_for_audit(self: &Arc<Self>, since: Instant) -> JoinHandle<()> {
        self.start_reading(Scope::Everything, since, true)
    }

    fn start_reading(
        self: &Arc<Self>,
        scope: Scope,
        since: Instant,
        awaited: bool,
    ) -> JoinHandle<()> {
        let database = Arc::clone(self);
        self.services.runtime.spawn(async move {
            let settings = database.services.settings();
            let admitted = database.latest.lock().admitted.clone();
            let request = ReadRequest {
                scope,
                since,
                settings: &settings,
                admitted: &admitted,
                known: &|| Arc::clone(&database.snapshot().0.schema),
            };
            database
                .catalog
                .read(request, |reading| database.publish(reading, awaited))
                .await;
        })
    }

    /// What should be read now, if a client is there.
    pub fn due(&self, settings: &Settings) -> Option<Scope> {
        if !settings.catalog.enabled || !self.catalog.is_available() {
            return None;
        }
        if self.is_behind() || self.catalog.is_stale(settings) {
            return Some(Scope::Everything);
        }
        let last_read = self.catalog.last_read(Scope::Generators);
        let is_old = last_read.is_none_or(|began| began.elapsed() >= settings.catalog.generator);
        let generators = self.generators.lock();
        (generators.in_doubt || is_old && !generators.is_empty()).then_some(Scope::Generators)
    }

    /// Reads what may have moved, while there is still a client to read it beside. That holds up
    /// a detach, so it is done once for each `catalog.generator_seconds`, unless it is `forced`.
    pub fn last_lookup(self: &Arc<Self>, forced: bool) -> Option<JoinHandle<()>> {
        let (settings, now) = (self.services.settings(), Instant::now());
        let scope = match self.is_behind() {
            true => Scope::Everything,
            false => Scope::Generators,
        };
        let (watched, forced) = {
            let generators = self.generators.lock();
            (!generators.is_empty(), forced || generators.in_doubt)
        };
        let mut latest = self.latest.lock();
        let is_due = latest
            .last_lookup
            .is_none_or(|it| now - it >= settings.catalog.generator);
        let wanted = latest.snapshot.from_catalog && (watched || scope == Scope::Everything);
        (wanted && settings.catalog.enabled && self.has_clients() && (is_due || forced))
            .then_some(())?;
        latest.last_lookup = Some(now);
        drop(latest);
        self.catalog.hurry();
        Some(self.read(scope, now))
    }

    pub(super) fn is_behind(&self) -> bool {
        let (snapshot, changes) = self.snapshot();
        !snapshot.from_catalog || changes < self.catalog.changes()
    }

    fn publish(&self, reading: Result<Reading, catalog::Error>, awaited: bool) {
        let gap = |message: String, fix: &str| {
            self.services.log.gap(
                Cause::NoCatalog,
                message,
                fix,
                Origin::clone(&self.origin()),
            )
        };
        let name = self.origin().database.clone().unwrap_or_default();
        let reading = match reading {
            Ok(reading) => reading,
            // No statement goes without it.
            Err(catalog::Error::Vacant) if !awaited => return,
            Err(_) if !self.has_clients() && !self.is_behind() => return,
            Err(error) => {
                let message = format!(
                    "The catalog of {name} cannot be read, so literals, declared precision and generators may go unchecked: {error}"
                );
                let fix = match error {
                    catalog::Error::Claimed => "None is needed, if the database was dropped.",
                    catalog::Error::Vacant => {
                        "Raise catalog.wait_seconds, or keep one connection open."
                    }
                    catalog::Error::Client(_, client::Error::Triggers) => {
                        "Name this database in the `databases` of a [[login]], or give fbaudit its owner's login."
                    }
                    catalog::Error::Client(_, client::Error::OldServer) => {
                        "If the server is Firebird 2.5, set encryption.legacy_login."
                    }
                    catalog::Error::Client(_, client::Error::Unsupported(_, fix)) => fix,
                    catalog::Error::TimedOut | catalog::Error::Stuck => {
                        "Look for an ON CONNECT trigger that waits, or a server that is overloaded."
                    }
                    catalog::Error::Client(_, error) if error.is_outage() => {
                        "See that Firebird runs and the database is online. fbaudit tries again by itself."
                    }
                    _ => {
                        "Give fbaudit a login that can attach to the database, in [[login]] or [catalog]."
                    }
                };
                return gap(message, fix);
            }
        };
        let (mut snapshot, mut news) = (self.snapshot().0, false);
        self.generators.lock().in_doubt = false;
        if let Some((schema, info, changes)) = reading.schema {
            // An unchanged schema keeps its plans.
            news = !snapshot.from_catalog || *snapshot.schema != schema || snapshot.info != info;
            if news {
                snapshot = Arc::new(Snapshot::new(schema, info, true));
                self.generators.lock().adopt(&snapshot);
                *self.newest.lock() = Arc::clone(&snapshot.schema);
            }
            let mut latest = self.latest.lock();
            latest.origin = Arc::new(latest.origin.with_database(&snapshot.info));
            (latest.snapshot, latest.changes) = (Arc::clone(&snapshot), changes);
        }
        if news {
            self.note_version(&snapshot.info);
        }
        if news && reading.hidden_generators > 0 {
            let message = format!(
                "{} of the generators of {name} cannot be read, and are not watched",
                reading.hidden_generators
            );
            gap(message, "GRANT USAGE ON SEQUENCE to the catalog's login.");
        }
        self.with_generators(&snapshot, |generators, log| {
            for (name, &value) in &reading.generators {
                generators.observe(name, value, news, log);
            }
        });
    }
}
