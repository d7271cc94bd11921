//! The audit never makes the traffic wait. When it has to wait itself, what follows is queued.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::database::Database;
use crate::firebird::wire::{Answer, Request};
use crate::rules::unaudited_connection::Unaudited;

/// How the audit of an exchange stands to the traffic.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pace {
    /// Later exchanges are queued behind this one.
    pub lagging: bool,
    /// It has waited for the catalog already.
    pub waited: bool,
    /// The queue is full, so it may wait for nothing.
    pub hurried: bool,
}

/// What an exchange needs before it is offered again. Its audit has changed nothing so far.
#[derive(Debug)]
pub enum Wait {
    Catalog,
    /// A long statement is being analyzed, or formulas are being evaluated, on another thread.
    Analysis(JoinHandle<()>),
}

/// What another thread is working out.
pub struct Pending<T>(Arc<OnceLock<T>>);

impl<T: Send + Sync + 'static> Pending<T> {
    pub fn start(runtime: &Handle, work: impl FnOnce() -> T + Send + 'static) -> (Self, Wait) {
        let result = Arc::new(OnceLock::new());
        let own = Arc::clone(&result);
        let task = runtime.spawn_blocking(move || {
            own.get_or_init(work);
        });
        (Self(result), Wait::Analysis(task))
    }

    /// Nothing if the work is not done, or has panicked.
    pub fn take(self) -> Option<T> {
        Arc::into_inner(self.0)?.into_inner()
    }
}

pub struct Backlog {
    /// What the first exchange waits for.
    pub awaited: JoinHandle<()>,
    first_has_waited: bool,
    exchanges: VecDeque<(Instant, Request, Answer<'static>)>,
    pub weight: usize,
    /// The audit ends after these.
    pub then: Option<Unaudited>,
}

impl Backlog {
    pub fn new(wait: Wait, database: &Arc<Database>) -> Self {
        let (first_has_waited, awaited) = start(wait, database, Instant::now());
        Self {
            awaited,
            first_has_waited,
            exchanges: VecDeque::new(),
            weight: 0,
            then: None,
        }
    }

    pub fn push(&mut self, request: &Request, answer: Answer<'_>) {
        if self.then.is_none() {
            self.weight += request.weight() + answer.weight();
            self.exchanges
                .push_back((Instant::now(), request.clone(), answer.into_owned()));
        }
    }

    pub fn first(&self, hurried: bool) -> Option<(&Request, &Answer<'static>, Pace)> {
        let (_, request, answer) = self.exchanges.front()?;
        Some((
            request,
            answer,
            Pace {
                lagging: self.exchanges.len() > 1,
                waited: self.first_has_waited,
                hurried,
            },
        ))
    }

    pub fn remove_first(&mut self) {
        if let Some((_, request, answer)) = self.exchanges.pop_front() {
            self.weight -= request.weight() + answer.weight();
        }
        self.first_has_waited = false;
    }

    /// Any reading that began after the first exchange will do, so one serves a whole script.
    pub fn wait_again(&mut self, wait: Wait, database: &Arc<Database>) {
        let since = self
            .exchanges
            .front()
            .map_or_else(Instant::now, |(seen, ..)| *seen);
        let (for_catalog, awaited) = start(wait, database, since);
        self.first_has_waited |= for_catalog;
        self.awaited = awaited;
    }
}

/// Whether it is the catalog that is awaited, and the work.
fn start(wait: Wait, database: &Arc<Database>, since: Instant) -> (bool, JoinHandle<()>) {
    match wait {
        Wait::Catalog => (true, database.read_for_audit(since)),
        Wait::Analysis(work) => (false, work),
    }
}
