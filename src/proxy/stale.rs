//! Noticing that a password in our settings is no longer the server's. Such a login is set aside,
//! so that its user is relayed unaudited and not locked out.
//!
//! Each database can have a security database of its own, so what the server says for one database
//! is never taken for its word on another.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Proxy;
use crate::firebird::client::{Client, Target};
use crate::log::record::Origin;
use crate::model::cause::Cause;
use crate::settings::{Login, Settings};

/// The least time between two tries that wrong passwords set off.
const AFTER_FAILED_PROOF: Duration = Duration::from_secs(2);

/// How long a login stays set aside before a client sets off another try.
const WHILE_STALE: Duration = Duration::from_secs(15);

const TRY_TIMEOUT: Duration = Duration::from_secs(10);

/// Clients that are not logged in choose the databases' names.
const MAX_TRIALS: usize = 1000;

#[derive(Default)]
pub struct StaleLogins(Mutex<Known>);

#[derive(Default)]
struct Known {
    /// The users that the server has refused for any database.
    refused_users: HashSet<String>,
    /// By user and database.
    trials: HashMap<(String, String), Arc<Trial>>,
}

/// What is known of one user's login for one database.
#[derive(Default)]
struct Trial {
    verdict: Mutex<Option<Verdict>>,
    /// Held during a try, so that a pool of clients sets off only one.
    last_try: tokio::sync::Mutex<Option<Instant>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Accepted,
    Refused,
}

impl Trial {
    fn verdict(&self) -> Option<Verdict> {
        *self.verdict.lock()
    }
}

impl StaleLogins {
    pub fn forget(&self) {
        *self.0.lock() = Known::default();
    }

    fn was_refused(&self, user: &str) -> bool {
        self.0.lock().refused_users.contains(user)
    }

    fn trial(&self, user: &str, database: &str) -> Arc<Trial> {
        let (trials, key) = (&mut self.0.lock().trials, (user.into(), database.into()));
        if trials.len() >= MAX_TRIALS && !trials.contains_key(&key) {
            trials.clear();
        }
        Arc::clone(trials.entry(key).or_default())
    }

    /// Tells whether that is news. If so, the user's other databases are tried before their next use.
    fn refuse(&self, user: &str, trial: &Trial) -> bool {
        let mut known = self.0.lock();
        known.refused_users.insert(user.to_owned());
        let is_news = trial.verdict.lock().replace(Verdict::Refused) != Some(Verdict::Refused);
        if is_news {
            known.trials.retain(|(whose, _), other| {
                whose != user || other.verdict() != Some(Verdict::Accepted)
            });
        }
        is_news
    }
}

impl Proxy {
    /// Tries every login, as at the start and after a reload.
    pub(super) async fn try_logins(&self) {
        let settings = self.settings();
        for login in &settings.logins {
            for database in login.databases_to_try() {
                // This starts no pause: the first wrong proof sets off a try at once.
                let trial = self.stale.trial(&login.user, database);
                self.try_login(&settings, login, database, &trial).await;
            }
        }
    }

    /// Whether the server still takes `login` for this database, as far as we know.
    pub(super) async fn is_usable(
        &self,
        settings: &Settings,
        login: &Login,
        database: &str,
    ) -> bool {
        if !self.stale.was_refused(&login.user) {
            return true;
        }
        let trial = self.stale.trial(&login.user, database);
        // Only a client for which there is no verdict yet waits for another's try.
        let turn = match trial.verdict() {
            Some(Verdict::Accepted) => return true,
            Some(Verdict::Refused) => trial.last_try.try_lock().ok().zip(Some(WHILE_STALE)),
            None => Some((trial.last_try.lock().await, AFTER_FAILED_PROOF)),
        };
        if let Some((mut last_try, pause)) = turn
            && is_due(*last_try, pause)
        {
            self.try_login(settings, login, database, &trial).await;
            *last_try = Some(Instant::now());
        }
        trial.verdict() == Some(Verdict::Accepted)
    }

    /// Tries a login again after a client's wrong proof, unless that was just done.
    pub(super) async fn doubt_login(&self, settings: &Settings, login: &Login, database: &str) {
        let trial = self.stale.trial(&login.user, database);
        let mut last_try = trial.last_try.lock().await;
        if trial.verdict() != Some(Verdict::Refused) && is_due(*last_try, AFTER_FAILED_PROOF) {
            self.try_login(settings, login, database, &trial).await;
            *last_try = Some(Instant::now());
        }
    }

    /// For when the server has refused `login` in the course of a client's connection.
    pub(super) fn set_aside(&self, settings: &Settings, login: &Login, database: &str) {
        let trial = self.stale.trial(&login.user, database);
        self.note_refusal(settings, login, database, &trial);
    }

    fn note_refusal(&self, settings: &Settings, login: &Login, database: &str, trial: &Trial) {
        if let Ok(mut last_try) = trial.last_try.try_lock() {
            *last_try = Some(Instant::now());
        }
        if !self.stale.refuse(&login.user, trial) {
            return;
        }
        // A name that only a client has given stays out of the message, by which gaps are folded.
        let (place, fix) = match login.databases.is_empty() {
            true => (
                "wherever it is refused".to_owned(),
                "Correct the password in the settings, and reload them. A database with a security \
                 database of its own may need a [[login]] that names it in `databases`.",
            ),
            false => (
                format!("on {database}"),
                "Correct the password in the settings, and reload them.",
            ),
        };
        let message = format!(
            "The server refuses the password that fbaudit has for {}, so that user's encrypted connections are not audited {place}",
            login.user
        );
        let origin = Origin {
            upstream: Some(settings.upstream.to_string()),
            database: (!database.is_empty()).then(|| database.to_owned()),
            user: Some(login.user.clone()),
            ..Origin::default()
        };
        self.log.gap(Cause::StaleLogin, message, fix, origin);
    }

    async fn try_login(&self, settings: &Settings, login: &Login, database: &str, trial: &Trial) {
        let target = Target {
            address: &settings.upstream,
            database,
            login,
            encryption: &settings.encryption,
        };
        match tokio::time::timeout(TRY_TIMEOUT, Client::try_login(target)).await {
            Ok(Ok(_)) => *trial.verdict.lock() = Some(Verdict::Accepted),
            Ok(Err(error)) if error.is_wrong_login() => {
                self.note_refusal(settings, login, database, trial);
            }
            // A server that is down says nothing about the password.
            Ok(Err(_)) | Err(_) => {}
        }
    }
}

fn is_due(last_try: Option<Instant>, pause: Duration) -> bool {
    last_try.is_none_or(|last| last.elapsed() >= pause)
}
