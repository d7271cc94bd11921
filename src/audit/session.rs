//! The audit of one connection.

mod parting;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::Context;

use tokio::time::{Instant, Sleep, sleep_until, timeout_at};

use super::Auditor;
use super::attachment::{Attachment, Halt, Link};
use super::pace::{Backlog, Pace, Wait};
use crate::firebird::catalog::Scope;
use crate::firebird::wire::attach::Attach;
use crate::firebird::wire::info::{
    DatabaseInfo, changed_rows, changed_rows_request, describe_request,
};
use crate::firebird::wire::{Answer, Handle, Listener, Packet, Request};
use crate::log::record::Origin;
use crate::log::{self, Evidence, key_of};
use crate::model::cause::Cause;
use crate::model::change::Change;
use crate::rules::unaudited_connection::Unaudited;
use crate::settings::{Address, user_name};
use parting::Parting;

pub struct Session {
    auditor: Arc<Auditor>,
    upstream: Address,
    origin: Origin,
    link: Link,
    attachment: Option<Box<Attachment>>,
    blind: bool,
    /// The handle of a database that has just been attached.
    arrived: Option<Handle>,
    backlog: Option<Box<Backlog>>,
    parting: Parting,
    /// Set for when held findings are to be written as `open`.
    timer: Option<Pin<Box<Sleep>>>,
}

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

impl Listener for Session {
    #[inline]
    fn exchange(&mut self, request: &Request, answer: Answer<'_>) {
        self.track_presence(request, &answer);
        if self.backlog.is_none()
            && let Err(wait) = self.audit(request, &answer, Pace::default())
        {
            self.backlog = self
                .attachment
                .as_ref()
                .map(|attachment| Box::new(Backlog::new(wait, &attachment.database)));
        }
        if self.backlog.is_some() {
            self.queue(request, answer);
        }
    }

    fn leaves(&mut self, drops: bool) {
        if self.attachment.is_some() {
            self.parting = Parting::Asked { drops };
        }
    }
}

impl Session {
    pub fn new(auditor: Arc<Auditor>, upstream: Address, origin: Origin, link: Link) -> Self {
        Self {
            auditor,
            upstream,
            origin,
            link,
            attachment: None,
            blind: false,
            arrived: None,
            backlog: None,
            parting: Parting::Staying,
            timer: None,
        }
    }

    /// Ends the audit after what has been seen so far, and says so.
    pub fn go_blind(&mut self, reason: Unaudited) {
        if let Some(backlog) = &mut self.backlog {
            backlog.then.get_or_insert(reason);
        } else if !std::mem::replace(&mut self.blind, true) {
            let origin = self.attachment.as_ref().map_or_else(
                || Arc::new(self.origin.clone()),
                |attachment| Arc::clone(&attachment.origin),
            );
            let (services, finding) = (
                &self.auditor.services,
                reason.finding(origin.user.as_deref()),
            );
            services.metrics.connection_unaudited(reason.label());
            let site = key_of((
                &origin.upstream,
                &origin.database,
                &origin.user,
                reason.to_string(),
            ));
            services.report(
                site,
                Evidence::Ready(Arc::new(finding)),
                log::Context {
                    origin,
                    ..log::Context::default()
                },
            );
            self.detach(false);
        }
    }

    /// Does what has become due: queued exchanges, and findings that have waited long enough.
    #[inline]
    pub fn poll(&mut self, context: &mut Context<'_>) {
        while self
            .backlog
            .as_mut()
            .is_some_and(|backlog| Pin::new(&mut backlog.awaited).poll(context).is_ready())
        {
            self.resume(false);
        }
        let Some(attachment) = self
            .attachment
            .as_mut()
            .filter(|attachment| attachment.holds_findings)
        else {
            return;
        };
        while self
            .timer
            .as_mut()
            .is_none_or(|timer| timer.as_mut().poll(context).is_ready())
        {
            self.timer = attachment
                .write_overdue()
                .map(|due| Box::pin(sleep_until(due)));
            if self.timer.is_none() {
                return;
            }
        }
    }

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
    pub fn hear(&mut self, question: Question, answer: Option<&[u8]>) {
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

    /// The connection has ended.
    pub async fn close(mut self, may_wait: bool) {
        self.parting = Parting::Staying;
        if !may_wait && self.backlog.is_some() {
            self.hurry("Find what slows the catalog's connection down.");
        }
        self.catch_up().await;
        self.detach(true);
    }

    async fn catch_up(&mut self) {
        while let Some(backlog) = &mut self.backlog {
            let _ = (&mut backlog.awaited).await;
            self.resume(false);
        }
    }

    fn audit(&mut self, request: &Request, answer: &Answer<'_>, pace: Pace) -> Result<(), Wait> {
        if self.blind {
            return Ok(());
        }
        match catch_unwind(AssertUnwindSafe(|| self.dispatch(request, answer, pace))) {
            Ok(Ok(())) => {}
            Ok(Err(Halt::Wait(wait))) => return Err(wait),
            Ok(Err(Halt::Limit(setting))) => self.go_blind(Unaudited::Limit(setting)),
            Err(_) => self.go_blind(Unaudited::Panic),
        }
        Ok(())
    }

    fn dispatch(&mut self, request: &Request, answer: &Answer<'_>, pace: Pace) -> Result<(), Halt> {
        match (request, answer, &mut self.attachment) {
            (Request::Attach(attach), Answer::Done { object, .. }, _) if !attach.service => {
                self.attach(attach);
                self.arrived = (!pace.lagging).then_some(*object);
            }
            (Request::Detach { drops }, Answer::Done { .. }, Some(attachment)) => {
                if *drops {
                    attachment.database.write_peaks(true);
                }
                self.detach(true);
            }
            (_, _, Some(attachment)) => attachment.exchange(request, answer, pace)?,
            _ => {}
        }
        Ok(())
    }

    fn attach(&mut self, attach: &Arc<Attach>) {
        self.detach(false);
        let origin = Origin {
            database: Some(attach.database.clone()),
            user: self
                .origin
                .user
                .clone()
                .or_else(|| attach.user.as_deref().map(user_name)),
            application: attach.application.clone(),
            ..self.origin.clone()
        };
        let database = self.auditor.open(&self.upstream, &attach.database);
        // gfix may have changed the dialect.
        if attach.maintenance {
            self.auditor.count_change(&database, Change::Unknown);
        }
        self.attachment = Some(Box::new(Attachment::new(
            Arc::clone(&self.auditor),
            database,
            Arc::clone(attach),
            origin,
            self.link,
        )));
        self.auditor.services.metrics.connection_audited();
    }

    fn detach(&mut self, connection_ended: bool) {
        self.timer = None;
        if let Some(attachment) = self.attachment.take() {
            // After a panic its state may be anything.
            let _ = catch_unwind(AssertUnwindSafe(|| attachment.close(connection_ended)));
        }
    }

    fn queue(&mut self, request: &Request, answer: Answer<'_>) {
        let Some(backlog) = &mut self.backlog else {
            return;
        };
        backlog.push(request, answer);
        if backlog.weight > self.auditor.services.settings.borrow().limits.backlog_bytes {
            self.hurry("Raise limits.backlog_bytes.");
        }
    }

    /// Audits the whole queue without waiting for anything, and says so.
    fn hurry(&mut self, fix: &str) {
        if let Some(attachment) = &self.attachment {
            let message = "The audit could wait no longer, so some statements may have been judged without the catalog's latest state";
            let origin = Origin::clone(&attachment.origin);
            self.auditor
                .services
                .log
                .gap(Cause::NoCatalog, message.into(), fix, origin);
        }
        self.resume(true);
    }

    /// Audits the queue, until an exchange has to wait again.
    fn resume(&mut self, hurried: bool) {
        let Some(mut backlog) = self.backlog.take() else {
            return;
        };
        while let Some((request, answer, pace)) = backlog.first(hurried) {
            if let Err(wait) = self.audit(request, answer, pace)
                && let Some(attachment) = &self.attachment
            {
                backlog.wait_again(wait, &attachment.database);
                self.backlog = Some(backlog);
                return;
            }
            backlog.remove_first();
        }
        if let Some(reason) = backlog.then {
            self.go_blind(reason);
        }
    }
}

#[cfg(test)]
mod tests;
