//! What the audit asks a server itself, between two requests of the client.

use tokio::time::{Instant, timeout_at};

use super::Session;
use crate::firebird::catalog::Scope;
use crate::firebird::wire::info::{
    DatabaseInfo, changed_rows, changed_rows_request, describe_request,
};
use crate::firebird::wire::{Answer, Handle, Listener, Packet, Request};
use crate::model::change::Change;

/// A read-only request of our own, for what neither the catalog nor the client has asked.
pub struct Question {
    pub packet: Packet,
    about: About,
}

enum About {
    Database,
    Description(Handle),
    /// How many rows an UPDATE has just changed.
    Rows(Handle),
}

impl Session {
    #[inline]
    pub fn has_own_request(&self) -> bool {
        self.arrived.is_some()
            || self.attachment.as_ref().is_some_and(|attachment| {
                attachment.undescribed.is_some() || attachment.uncounted.is_some()
            })
    }

    /// Gives a database's first catalog a head start on the client, whose first statement may be
    /// DDL. Then tells what is left to ask the server.
    pub async fn take_own_request(&mut self) -> Option<Question> {
        let (arrived, attachment) = (self.arrived.take(), self.attachment.as_mut()?);
        let Some(handle) = arrived else {
            if let Some(statement) = attachment
                .uncounted
                .take()
                .filter(|_| self.backlog.is_none())
            {
                return Some(Question {
                    packet: changed_rows_request(statement),
                    about: About::Rows(statement),
                });
            }
            let statement = attachment.undescribed.take()?;
            return Some(Question {
                packet: describe_request(statement, self.link.protocol),
                about: About::Description(statement),
            });
        };
        let (database, attach, settings) = (
            &attachment.database,
            &attachment.attach,
            self.auditor.services.settings(),
        );
        if !attach.maintenance && !attach.creates {
            match (
                database.due(&settings),
                database.catalog.last_read(Scope::Everything),
            ) {
                (Some(scope), None) => {
                    let deadline = *database
                        .first_wait
                        .get_or_init(|| Instant::now() + settings.catalog.wait);
                    let _ = timeout_at(deadline, database.read(scope, database.created)).await;
                }
                // DDL may have bypassed us since then, so the audit is to wait for this reading.
                (Some(Scope::Everything), Some(_))
                    if database.catalog.is_stale(&settings) && !database.catalog.is_busy() =>
                {
                    database.catalog.count_change(Change::Unknown);
                }
                (Some(scope), _) if !database.catalog.is_busy() => {
                    drop(database.read(scope, Instant::now()))
                }
                _ => {}
            }
        }
        let is_known = database.snapshot().0.from_catalog && settings.catalog.enabled;
        (!is_known && !attach.maintenance).then(|| Question {
            packet: DatabaseInfo::request(handle),
            about: About::Database,
        })
    }

    /// Takes the server's answer to a question, unless it was an error.
    pub fn take_answer(&mut self, question: Question, answer: Option<&[u8]>) {
        match (question.about, answer, &mut self.attachment) {
            (About::Rows(statement), data, Some(attachment)) => {
                attachment.counted(statement, data.and_then(changed_rows))
            }
            (About::Description(statement), Some(data), _) => self.exchange(
                &Request::Describe { statement },
                Answer::Done {
                    object: 0,
                    data: data.into(),
                },
            ),
            (About::Database, Some(data), Some(attachment)) => {
                attachment.learn(DatabaseInfo::read(data))
            }
            _ => {}
        }
    }
}
