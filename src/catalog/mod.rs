//! What is not on the wire: declared types, names and generators, read over a connection of our own.
//!
//! That connection lasts only as long as one reading, in one read-only transaction, so it is never
//! the "object in use" of a DBA's ALTER or DROP DATABASE.

pub mod read;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until, timeout};

use crate::client::{self, Client, Target};
use crate::schema::Schema;
use crate::settings::{Address, Settings};
use crate::wire::info::DatabaseInfo;

const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// A reading is followed by a rest this many times as long, however much DDL goes by.
const REST_FACTOR: u32 = 2;

/// Firebird waits one second for other attachments to leave.
const STAND_BACK: Duration = Duration::from_millis(1500);

const FIRST_BACK_OFF: Duration = Duration::from_secs(2);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(300);

/// Decides when one database's catalog is read.
pub struct Catalog {
    upstream: Address,
    database: String,
    /// How often DDL has been committed through us.
    changes: AtomicU64,
    schedule: Mutex<Schedule>,
    turn: tokio::sync::Mutex<()>,
    interrupt: Notify,
}

#[derive(Default)]
struct Schedule {
    /// When the last reading of each [`Scope`] began, whether it worked or not.
    began: [Option<Instant>; 2],
    rest_until: Option<Instant>,
    back_off: Option<(Instant, Duration)>,
    /// The database was dropped, or the proxy is leaving.
    closed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Everything,
    Generators,
}

pub struct Reading {
    /// With how many changes it includes at least. Left out if only generators were read.
    pub schema: Option<(Schema, DatabaseInfo, u64)>,
    pub generators: HashMap<String, i64>,
    /// How many generators the login may not read.
    pub hidden_generators: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("fbaudit has no login for this database")]
    NoLogin,
    #[error("as {0}: {1}")]
    Client(String, client::Error),
    #[error("the server took over {} seconds", READ_TIMEOUT.as_secs())]
    TimedOut,
}

/// What to read, and with which login.
pub struct Wish<'a> {
    pub scope: Scope,
    /// A reading that began at this time or later will do.
    pub since: Instant,
    pub settings: &'a Settings,
    /// A user whom the server has let into the database.
    pub user: &'a str,
    /// The schema so far, which names the generators.
    pub known: &'a Schema,
}

impl Catalog {
    pub fn new(upstream: Address, database: String) -> Self {
        Self {
            upstream,
            database,
            changes: AtomicU64::new(0),
            schedule: Mutex::default(),
            turn: Default::default(),
            interrupt: Notify::new(),
        }
    }

    pub fn changes(&self) -> u64 {
        self.changes.load(Ordering::Acquire)
    }

    /// Counts a change, and tells how many there have been.
    pub fn count_change(&self) -> u64 {
        self.changes.fetch_add(1, Ordering::AcqRel) + 1
    }

    /// When the last reading that included `scope` began.
    pub fn last_read(&self, scope: Scope) -> Option<Instant> {
        self.schedule.lock().began[scope as usize]
    }

    /// Whether a reading would be tried, and so is worth waiting for.
    pub fn is_available(&self) -> bool {
        let schedule = self.schedule.lock();
        !schedule.closed
            && schedule
                .back_off
                .is_none_or(|(until, _)| Instant::now() >= until)
    }

    pub fn is_busy(&self) -> bool {
        self.turn.try_lock().is_err()
    }

    /// Leaves the database at once, for a client that needs it to itself.
    pub fn stand_back(&self) {
        self.schedule.lock().rest_until = Some(Instant::now() + STAND_BACK);
        self.interrupt.notify_waiters();
    }

    /// Ends the current reading, and starts no other.
    pub fn close(&self) {
        self.schedule.lock().closed = true;
        self.interrupt.notify_waiters();
    }

    /// Forgets past failures.
    pub fn retry(&self) {
        self.schedule.lock().back_off = None;
    }

    /// Reads, unless another caller's reading will do. Nobody returns before `publish` has.
    pub async fn read(&self, wish: Wish<'_>, publish: impl FnOnce(Result<Reading, Error>)) {
        let _turn = self.turn.lock().await;
        while self.is_available()
            && self
                .last_read(wish.scope)
                .is_none_or(|began| began < wish.since)
        {
            let interrupted = self.interrupt.notified();
            let attempt = async {
                let rest_until = self.schedule.lock().rest_until;
                sleep_until(rest_until.unwrap_or_else(Instant::now)).await;
                let began = Instant::now();
                (
                    began,
                    timeout(READ_TIMEOUT, self.try_logins(&wish))
                        .await
                        .unwrap_or(Err(Error::TimedOut)),
                )
            };
            tokio::select! {
                () = interrupted => {}
                (began, reading) = attempt => {
                    let worked = reading.is_ok();
                    publish(reading);
                    return self.schedule.lock().note(wish.scope, began, worked);
                }
            }
        }
    }

    async fn try_logins(&self, wish: &Wish<'_>) -> Result<Reading, Error> {
        let mut first_error = None;
        for login in wish.settings.catalog_logins(wish.user, &self.database) {
            let target = Target {
                address: &self.upstream,
                database: &self.database,
                login,
                encryption: &wish.settings.encryption,
            };
            match self.read_as(target, wish).await {
                Ok(reading) => return Ok(reading),
                Err(error) => {
                    first_error.get_or_insert(Error::Client(login.user.clone(), error));
                }
            }
        }
        Err(first_error.unwrap_or(Error::NoLogin))
    }

    async fn read_as(&self, target: Target<'_>, wish: &Wish<'_>) -> Result<Reading, client::Error> {
        let changes = self.changes();
        let mut client = Client::connect(target).await?;
        let schema = match wish.scope {
            Scope::Everything => Some((
                read::schema(&mut client).await?,
                client.info().await?,
                changes,
            )),
            Scope::Generators => None,
        };
        let known = schema.as_ref().map_or(wish.known, |(schema, ..)| schema);
        let names: Vec<&str> = known.generators.keys().map(String::as_str).collect();
        let generators = read::generator_values(&mut client, &names).await?;
        let hidden_generators = names.len() - generators.len();
        client.close().await?;
        Ok(Reading {
            schema,
            generators,
            hidden_generators,
        })
    }
}

impl Schedule {
    fn note(&mut self, scope: Scope, began: Instant, worked: bool) {
        let now = Instant::now();
        self.began[scope as usize..].fill(Some(began));
        self.rest_until = Some(now + (now - began).min(STAND_BACK) * REST_FACTOR);
        let pause = self
            .back_off
            .map_or(FIRST_BACK_OFF, |(_, last)| (last * 2).min(LONGEST_BACK_OFF));
        self.back_off = (!worked).then_some((now + pause, pause));
    }
}
