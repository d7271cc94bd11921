//! Noticing that a password in our settings is no longer the server's. Such a login is set aside,
//! so that its user is relayed unaudited and not locked out.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Proxy;
use crate::firebird::client::{Client, Target};
use crate::log::record::Origin;
use crate::model::cause::Cause;
use crate::settings::{Login, Settings};

/// The least time between two tries that wrong passwords set off, per user.
const AFTER_FAILED_PROOF: Duration = Duration::from_secs(2);

/// How long a login stays set aside before a client sets off another try.
const WHILE_STALE: Duration = Duration::from_secs(15);

const TRY_TIMEOUT: Duration = Duration::from_secs(10);

const MAX_VERDICTS: usize = 10_000;

#[derive(Default)]
pub struct StaleLogins {
    /// When a login was last refused, by user and database: each can have its own security
    /// database. The empty name stands for all that have no entry; `None` is a good login.
    verdicts: Mutex<HashMap<(String, String), Option<Instant>>>,
    last_tries: Mutex<HashMap<String, Instant>>,
}

impl StaleLogins {
    pub fn forget(&self) {
        self.verdicts.lock().clear();
    }

    fn refused_at(&self, user: &str, database: &str) -> Option<Instant> {
        let verdicts = self.verdicts.lock();
        [database, ""].iter().find_map(|name| {
            verdicts
                .get(&(user.to_owned(), (*name).to_owned()))
                .copied()
        })?
    }

    /// Tells whether that is news.
    fn set(&self, user: &str, database: &str, stale: bool) -> bool {
        let was_stale = self.refused_at(user, database).is_some();
        let mut verdicts = self.verdicts.lock();
        if verdicts.len() >= MAX_VERDICTS {
            verdicts.clear();
        }
        if stale || was_stale {
            verdicts.insert(
                (user.to_owned(), database.to_owned()),
                stale.then(Instant::now),
            );
        }
        stale != was_stale
    }

    fn may_try(&self, user: &str) -> bool {
        let mut tries = self.last_tries.lock();
        let due = tries
            .get(user)
            .is_none_or(|last| last.elapsed() >= AFTER_FAILED_PROOF);
        if due {
            tries.insert(user.to_owned(), Instant::now());
        }
        due
    }
}

impl Proxy {
    /// Tries every login, as at the start and after a reload.
    pub(super) async fn try_logins(&self) {
        let settings = self.settings();
        for login in &settings.logins {
            let everywhere = [String::new()];
            for database in if login.databases.is_empty() {
                &everywhere[..]
            } else {
                &login.databases
            } {
                self.try_login(&settings, login, database).await;
            }
        }
    }

    /// Whether the server still takes `login`, as far as we know.
    pub(super) async fn is_usable(
        &self,
        settings: &Settings,
        login: &Login,
        database: &str,
    ) -> bool {
        let refused_at = || self.stale.refused_at(&login.user, database);
        if refused_at().is_some_and(|time| time.elapsed() >= WHILE_STALE) {
            self.doubt_login(settings, login, database).await;
        }
        refused_at().is_none()
    }

    /// Tries a login again, unless that was just done.
    pub(super) async fn doubt_login(&self, settings: &Settings, login: &Login, database: &str) {
        if self.stale.may_try(&login.user) {
            self.try_login(settings, login, database).await;
        }
    }

    pub(super) fn set_aside(&self, settings: &Settings, login: &Login, database: &str) {
        if self.stale.set(&login.user, database, true) {
            let message = format!(
                "The server refuses the password that fbaudit has for {}, so that user's encrypted connections are not audited",
                login.user
            );
            let origin = Origin {
                upstream: Some(settings.upstream.to_string()),
                user: Some(login.user.clone()),
                ..Origin::default()
            };
            self.log.gap(
                Cause::StaleLogin,
                message,
                "Correct the password in the settings, and send fbaudit SIGHUP.",
                origin,
            );
        }
    }

    async fn try_login(&self, settings: &Settings, login: &Login, database: &str) {
        let target = Target {
            address: &settings.upstream,
            database,
            login,
            encryption: &settings.encryption,
        };
        match tokio::time::timeout(TRY_TIMEOUT, Client::try_login(target)).await {
            Ok(Ok(_)) => drop(self.stale.set(&login.user, database, false)),
            Ok(Err(error)) if error.is_wrong_login() => self.set_aside(settings, login, database),
            // A server that is down says nothing about the password.
            Ok(Err(_)) | Err(_) => {}
        }
    }
}
