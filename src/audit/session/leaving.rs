//! A client that leaves its database takes our own connection along, if it is the last.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::Session;
use crate::firebird::catalog::Claim;
use crate::firebird::wire::{Answer, Request};

/// How far a client has got in leaving its database.
#[derive(Default)]
pub(super) enum Leaving {
    #[default]
    Staying,
    /// The request is held back until our own connection has made way.
    Asked { drops: bool },
    /// The request has gone on. A DROP DATABASE keeps us out until it is answered.
    Sent { _claims: Vec<Claim> },
}

/// A client that closes its socket may hold locks, which the server frees only once we close ours.
const LONGEST_ABRUPT_WAIT: Duration = Duration::from_millis(500);

impl Session {
    /// Whether the client's latest bytes must not go on before [`Self::make_way`] has returned.
    #[inline]
    pub fn must_make_way(&self) -> bool {
        matches!(self.leaving, Leaving::Asked { .. })
    }

    /// Before a detach or a DROP DATABASE goes on to the server.
    pub async fn make_way(&mut self) {
        let drops = matches!(self.leaving, Leaving::Asked { drops: true });
        let patience = self.auditor.services.settings().catalog.wait;
        let _claims = self.leave(patience, drops).await;
        self.leaving = Leaving::Sent { _claims };
    }

    /// Before the sockets of a client that has not detached are closed.
    pub async fn hang_up(&mut self, may_wait: bool) {
        let longest = if may_wait {
            LONGEST_ABRUPT_WAIT
        } else {
            Duration::ZERO
        };
        self.leave(
            self.auditor.services.settings().catalog.wait.min(longest),
            false,
        )
        .await;
    }

    /// Takes the last chance to read what this client's audit needs. If the client is the last
    /// one, or `drops` its database, returns only when our own connection has gone.
    async fn leave(&mut self, patience: Duration, drops: bool) -> Vec<Claim> {
        let deadline = Instant::now() + patience;
        let Some(database) = self.attachment.as_ref().map(|it| Arc::clone(&it.database)) else {
            return Vec::new();
        };
        if self.backlog.is_some() {
            database.catalog.hurry();
            let _ = timeout_at(deadline, self.catch_up()).await;
        }
        let Some(attachment) = &mut self.attachment else {
            return Vec::new();
        };
        if std::mem::take(&mut attachment.has_written)
            && !drops
            && database.catalog.is_last_client()
            && let Some(lookup) = database.last_lookup(false)
        {
            let _ = timeout_at(deadline, lookup).await;
        }
        attachment.client.iter_mut().for_each(|it| it.count(false));
        let mut claims = Vec::new();
        if drops {
            for name in self.auditor.names_of(&database) {
                claims.push(name.catalog.claim().await);
            }
        } else if !database.has_clients() {
            drop(database.catalog.claim().await);
        }
        claims
    }

    /// What an answer tells at once, however far behind the audit is.
    #[inline]
    pub(super) fn track_presence(&mut self, request: &Request, answer: &Answer<'_>) {
        let done = matches!(answer, Answer::Done { .. });
        match (request, &mut self.attachment) {
            (&Request::Detach { drops }, Some(attachment)) => {
                if !done {
                    attachment.client.iter_mut().for_each(|it| it.count(true));
                } else if drops {
                    self.auditor.forget(&attachment.database);
                }
                self.leaving = Leaving::Staying;
            }
            (Request::Attach(attach), _) if done && attach.creates => {
                if let Some(replaced) = self.auditor.find(&self.upstream, &attach.database) {
                    self.auditor.forget(&replaced);
                }
            }
            (_, Some(attachment)) if done => attachment.database.note_answer(),
            _ => {}
        }
    }
}
