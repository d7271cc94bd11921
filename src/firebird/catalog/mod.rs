//! What is not on the wire: declared types, names and generators, read over a connection of our own.
//!
//! That connection lasts only as long as one reading, in one read-only transaction, so it is never
//! the "object in use" of a DBA's ALTER or DROP DATABASE.

pub mod definitions;
mod layout;
mod object_type;
pub mod read;
mod reading;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock, RwLockWriteGuard};
use tokio::time::{Instant, sleep, timeout, timeout_at};

pub use self::layout::byte_at;
pub use self::reading::{Admitted, ReadRequest, Reading};
use crate::firebird::client;
use crate::model::change::Change;
use crate::settings::{Address, Settings};

const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// A reading is followed by a rest this many times as long, however much DDL goes by.
const REST_FACTOR: u32 = 2;

const LONGEST_REST: Duration = Duration::from_secs(3);

/// How often a reading looks whether a [`Claim`] has ended, and how many times.
const CLAIM_POLL: (Duration, u32) = (Duration::from_millis(50), 60);

/// How long a reading that was asked to stop may take to detach.
const GOODBYE: Duration = Duration::from_secs(1);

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
    /// Written by our connection for as long as it lasts, and read by each [`Claim`].
    presence: Arc<RwLock<()>>,
    /// The audited clients that are attached. Our connection exists only while there is one.
    clients: AtomicUsize,
    /// Asks the current reading to detach, and wakes it if it is resting.
    stop: Arc<AtomicBool>,
    wake: Notify,
    /// Ends the current reading at once, with no goodbye to the server.
    interrupt: Notify,
}

/// Keeps our connection out of a database while it lasts. An attach that meets a DROP DATABASE half way can
/// deadlock a Firebird 3 server, so it is not enough to leave when asked.
pub struct Claim {
    _absence: OwnedRwLockReadGuard<()>,
}

#[derive(Default)]
struct Schedule {
    /// When the last reading of each [`Scope`] began, whether it worked or not.
    began: [Option<Instant>; 2],
    /// The same for the last that was not of some changed objects alone.
    began_whole: Option<Instant>,
    /// What has been committed through us and not yet read.
    unread: Option<Change>,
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

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("fbaudit has no login for this database")]
    NoLogin,
    #[error("as {0}: {1}")]
    Client(String, client::Error),
    #[error("the server took over {} seconds", READ_TIMEOUT.as_secs())]
    TimedOut,
    #[error("the server had not answered when the last client left")]
    Stuck,
    #[error("DROP DATABASE has it to itself")]
    Claimed,
    #[error("its last client left first, and fbaudit attaches only while a client does")]
    Vacant,
}

impl Catalog {
    pub fn new(upstream: Address, database: String) -> Self {
        Self {
            upstream,
            database,
            changes: AtomicU64::new(0),
            schedule: Mutex::default(),
            turn: Default::default(),
            presence: Arc::default(),
            clients: AtomicUsize::new(0),
            stop: Arc::default(),
            wake: Notify::new(),
            interrupt: Notify::new(),
        }
    }

    pub fn changes(&self) -> u64 {
        self.changes.load(Ordering::Acquire)
    }

    /// Counts a change, and tells how many there have been.
    pub fn count_change(&self, change: Change) -> u64 {
        let mut schedule = self.schedule.lock();
        schedule.unread = Some(change.join(schedule.unread.take()));
        self.changes.fetch_add(1, Ordering::AcqRel) + 1
    }

    /// When the last reading that included `scope` began.
    pub fn last_read(&self, scope: Scope) -> Option<Instant> {
        self.schedule.lock().began[scope as usize]
    }

    /// Whether it is time to look for DDL that went past us.
    pub fn is_stale(&self, settings: &Settings) -> bool {
        let began = self.schedule.lock().began_whole;
        began.is_none_or(|began| began.elapsed() >= settings.catalog.refresh)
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

    pub fn has_clients(&self) -> bool {
        self.clients.load(Ordering::SeqCst) > 0
    }

    pub fn is_last_client(&self) -> bool {
        self.clients.load(Ordering::SeqCst) == 1
    }

    pub fn add_client(&self) {
        self.clients.fetch_add(1, Ordering::SeqCst);
    }

    /// The last one to go stops the reading.
    pub fn remove_client(&self) {
        if self.clients.fetch_sub(1, Ordering::SeqCst) == 1 {
            self.stop.store(true, Ordering::SeqCst);
            self.wake.notify_waiters();
        }
    }

    /// A client waits for the next reading, which is not to rest first.
    pub fn hurry(&self) {
        self.schedule.lock().rest_until = None;
        self.wake.notify_waiters();
    }

    /// Stops any reading, and returns once our connection has gone.
    pub async fn claim(&self) -> Claim {
        let mut absence = std::pin::pin!(Arc::clone(&self.presence).read_owned());
        self.stop.store(true, Ordering::SeqCst);
        if let Ok(absence) = timeout(GOODBYE, &mut absence).await {
            return Claim { _absence: absence };
        }
        self.interrupt.notify_waiters();
        Claim {
            _absence: absence.await,
        }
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
    pub async fn read(
        &self,
        request: ReadRequest<'_>,
        publish: impl FnOnce(Result<Reading, Error>),
    ) {
        let _turn = self.turn.lock().await;
        if self
            .last_read(request.scope)
            .is_some_and(|began| began >= request.since)
        {
            return;
        }
        let interrupted = self.interrupt.notified();
        let attempt = async {
            loop {
                let (presence, began) = (self.enter().await, Instant::now());
                self.stop.store(false, Ordering::SeqCst);
                if !self.has_clients() {
                    return Some((began, Err(Error::Vacant)));
                }
                if presence.is_none() {
                    return self.is_available().then_some((began, Err(Error::Claimed)));
                }
                match timeout(READ_TIMEOUT, self.try_logins(&request)).await {
                    // Another client may have come since.
                    Ok(Err(Error::Client(_, client::Error::Stopped))) => {}
                    reading => return Some((began, reading.unwrap_or(Err(Error::TimedOut)))),
                }
            }
        };
        let attempted = tokio::select! {
            () = interrupted => self.is_available().then(|| (Instant::now(), Err(Error::Stuck))),
            attempted = attempt => attempted,
        };
        if let Some((began, reading)) = attempted {
            let (worked, tried) = (reading.is_ok(), !matches!(reading, Err(Error::Vacant)));
            let read = reading.as_ref().ok();
            let included = read.and_then(|it| it.schema.as_ref()).map(|it| it.2);
            let is_whole = read.map_or(request.scope == Scope::Everything, |it| it.is_whole);
            publish(reading);
            let mut schedule = self.schedule.lock();
            schedule
                .unread
                .take_if(|_| included == Some(self.changes()));
            if tried {
                schedule.note(request.scope, began, worked);
                schedule.began_whole = is_whole.then_some(began).or(schedule.began_whole);
            }
        }
    }

    /// Waits for the rest to end, and a while for any claim.
    async fn enter(&self) -> Option<RwLockWriteGuard<'_, ()>> {
        let woken = self.wake.notified();
        let rest_until = self.schedule.lock().rest_until;
        if let Some(until) = rest_until.filter(|_| self.is_available() && self.has_clients()) {
            let _ = timeout_at(until, woken).await;
        }
        // Never queued for the lock, since a further claim would then wait behind us.
        for _ in 0..CLAIM_POLL.1 {
            match self.presence.try_write() {
                _ if !self.is_available() || !self.has_clients() => break,
                Ok(presence) => return Some(presence),
                Err(_) => {}
            }
            sleep(CLAIM_POLL.0).await;
        }
        None
    }
}

impl Schedule {
    fn note(&mut self, scope: Scope, began: Instant, worked: bool) {
        let now = Instant::now();
        self.began[scope as usize..].fill(Some(began));
        self.rest_until = Some(now + ((now - began) * REST_FACTOR).min(LONGEST_REST));
        let pause = self
            .back_off
            .map_or(FIRST_BACK_OFF, |(_, last)| (last * 2).min(LONGEST_BACK_OFF));
        self.back_off = (!worked).then_some((now + pause, pause));
    }
}
