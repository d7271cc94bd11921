//! The audit of one connection.

mod leaving;
mod questions;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::Context;

use leaving::Leaving;
use tokio::time::{Sleep, sleep_until};

use super::Auditor;
use super::attachment::{Attachment, Halt, Link};
use super::pace::{Backlog, Pace, Wait};
use crate::firebird::wire::attach::Attach;
use crate::firebird::wire::{Answer, Handle, Listener, Request};
use crate::log::record::Origin;
use crate::log::{self, Evidence, key_of};
use crate::model::cause::Cause;
use crate::model::change::Change;
use crate::rules::unaudited_connection::Unaudited;
use crate::settings::{Address, user_name};

pub struct Session {
    auditor: Arc<Auditor>,
    upstream: Address,
    origin: Origin,
    link: Link,
    attachment: Option<Box<Attachment>>,
    has_given_up: bool,
    /// The handle of a database that has just been attached.
    arrived: Option<Handle>,
    backlog: Option<Box<Backlog>>,
    leaving: Leaving,
    /// Set for when held findings are to be written as `open`.
    timer: Option<Pin<Box<Sleep>>>,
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
            self.leaving = Leaving::Asked { drops };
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
            has_given_up: false,
            arrived: None,
            backlog: None,
            leaving: Leaving::Staying,
            timer: None,
        }
    }

    /// Ends the audit after what has been seen so far, and says so.
    pub fn give_up(&mut self, reason: Unaudited) {
        if let Some(backlog) = &mut self.backlog {
            backlog.then.get_or_insert(reason);
        } else if !std::mem::replace(&mut self.has_given_up, true) {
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

    /// The connection has ended.
    pub async fn close(mut self, may_wait: bool) {
        self.leaving = Leaving::Staying;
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
        if self.has_given_up {
            return Ok(());
        }
        match catch_unwind(AssertUnwindSafe(|| self.dispatch(request, answer, pace))) {
            Ok(Ok(())) => {}
            Ok(Err(Halt::Wait(wait))) => return Err(wait),
            Ok(Err(Halt::Limit(setting))) => self.give_up(Unaudited::Limit(setting)),
            Err(_) => self.give_up(Unaudited::Panic),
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
            self.give_up(reason);
        }
    }
}

#[cfg(test)]
mod tests;
