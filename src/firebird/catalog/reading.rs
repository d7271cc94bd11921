//! One reading of a catalog, from the login to the detach.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::time::Instant;

use super::{Catalog, Error, Scope, read};
use crate::firebird::client::{self, Client, Target};
use crate::firebird::wire::info::DatabaseInfo;
use crate::firebird::wire::legacy::SentPassword;
use crate::model::change::Change;
use crate::model::schema::Schema;
use crate::settings::{Login, Settings};

pub struct Reading {
    /// With how many changes it includes at least. Left out if only generators were read.
    pub schema: Option<(Schema, DatabaseInfo, u64)>,
    pub generators: HashMap<String, i64>,
    /// The schema was read anew, and not pieced together.
    pub(super) is_whole: bool,
    /// How many generators the login may not read.
    pub hidden_generators: usize,
}

/// A client whom the server has let into the database.
#[derive(Clone, Default)]
pub struct Admitted {
    pub user: String,
    /// What it sent unencrypted, if it logged in the old way.
    pub legacy_password: Option<SentPassword>,
}

impl Admitted {
    /// Whether sending `login` the old way shows the network nothing that this client has not.
    /// Less would not do: whoever sits on that network can let in any client with any password.
    fn has_exposed(&self, login: &Login) -> bool {
        let own = || SentPassword::of_password(login.password.as_bytes());
        login.user == self.user && self.legacy_password.is_some_and(|sent| sent == own())
    }
}

/// What to read, and with which login.
pub struct ReadRequest<'a> {
    pub scope: Scope,
    /// A reading that began at this time or later will do.
    pub since: Instant,
    pub settings: &'a Settings,
    pub admitted: &'a Admitted,
    /// The schema that the last reading gave.
    pub known: &'a (dyn Fn() -> Arc<Schema> + Sync),
}

impl Catalog {
    pub(super) async fn try_logins(&self, request: &ReadRequest<'_>) -> Result<Reading, Error> {
        let mut first_error = None;
        for login in request
            .settings
            .catalog_logins(&request.admitted.user, &self.database)
        {
            let mut encryption = request.settings.encryption.clone();
            encryption.legacy_login |= request.admitted.has_exposed(login);
            let target = Target {
                address: &self.upstream,
                database: &self.database,
                login,
                encryption: &encryption,
            };
            match self.read_as(target, request).await {
                Ok(reading) => return Ok(reading),
                Err(stopped @ client::Error::Stopped) => {
                    return Err(Error::Client(login.user.clone(), stopped));
                }
                Err(error) => {
                    first_error.get_or_insert(Error::Client(login.user.clone(), error));
                }
            }
        }
        Err(first_error.unwrap_or(Error::NoLogin))
    }

    async fn read_as(
        &self,
        target: Target<'_>,
        request: &ReadRequest<'_>,
    ) -> Result<Reading, client::Error> {
        if self.stop.load(Ordering::SeqCst) {
            return Err(client::Error::Stopped);
        }
        let settings = request.settings;
        let may_fire =
            settings.may_fire_triggers(target.login, &request.admitted.user, &self.database);
        let mut client = Client::connect(target, may_fire).await?;
        client.stop_at(Arc::clone(&self.stop));
        let reading = self.read_with(&mut client, request).await;
        if !reading.as_ref().is_err_and(client::Error::is_outage) {
            client.close().await?;
        }
        reading
    }

    async fn read_with(
        &self,
        client: &mut Client,
        request: &ReadRequest<'_>,
    ) -> Result<Reading, client::Error> {
        let (known, is_stale) = ((request.known)(), self.is_stale(request.settings));
        let (changes, unread) = {
            let schedule = self.schedule.lock();
            (self.changes(), schedule.unread.clone())
        };
        let (mut schema, mut is_whole) = (None, false);
        if request.scope == Scope::Everything {
            let updated = match unread {
                Some(Change::Of(names)) if !is_stale => {
                    read::changed(client, &known, names).await?
                }
                _ => None,
            };
            is_whole = updated.is_none();
            let read = match updated {
                Some(updated) => updated,
                None => read::schema(client).await?,
            };
            schema = Some((
                read.redacted(request.settings.log.redact),
                client.info().await?,
                changes,
            ));
        }
        let known = schema.as_ref().map_or(&*known, |(schema, ..)| schema);
        let names: Vec<&str> = known.generators.keys().map(String::as_str).collect();
        let (generators, hidden_generators) = read::generator_values(client, &names).await?;
        Ok(Reading {
            schema,
            generators,
            is_whole,
            hidden_generators,
        })
    }
}
