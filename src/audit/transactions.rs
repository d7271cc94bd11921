//! Holding the findings about writes until it is known what became of them.

use std::collections::hash_map::Entry;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use crate::log::record::{Body, Origin, Outcome, Settlement};
use crate::log::{Key, Log, Occurrence, key_of};
use crate::model::change::Change;

/// A transaction that holds more findings than this writes them as `open` at once.
const MAX_HELD: usize = 1000;

/// Past this many `open` findings in one transaction, further ones are written as `unknown`.
const MAX_OPEN: usize = 10_000;

/// Past this many savepoints, the oldest are forgotten.
const MAX_SAVEPOINTS: usize = 1000;

pub struct Transaction {
    pub number: u64,
    pub auto_commit: bool,
    /// It is past the first phase of a two-phase commit, and survives its connection.
    pub prepared: bool,
    /// What its DDL has changed.
    pub ddl: Option<Change>,
    /// The work before any savepoint.
    base: Work,
    /// Each savepoint, with the work after it.
    savepoints: Vec<(String, Work)>,
    /// The findings of a write that its first fetch or its count of rows may yet undo; and its SQL.
    aside: Option<(Arc<str>, Vec<Occurrence>)>,
    held_since: Option<Instant>,
    held: usize,
    open: usize,
}

#[derive(Default)]
struct Work {
    held: HashMap<Key, Occurrence>,
    /// The ids of the findings that have been written as `open`.
    open: Vec<String>,
}

/// Where a connection's findings and outcomes go.
#[derive(Clone, Copy)]
pub struct TransactionLog<'a> {
    pub log: &'a Log,
    pub origin: &'a Origin,
}

impl Transaction {
    pub fn new(number: u64, auto_commit: bool) -> Self {
        Self {
            number,
            auto_commit,
            prepared: false,
            ddl: None,
            base: Work::default(),
            savepoints: Vec::new(),
            aside: None,
            held_since: None,
            held: 0,
            open: 0,
        }
    }

    pub fn hold(&mut self, found: Vec<Occurrence>, log: &Log) {
        self.add_to_work(found);
        self.held_since.get_or_insert_with(Instant::now);
        self.bound(log);
    }

    /// Keeps findings apart until [`Self::take_aside`], or until the transaction moves on.
    pub fn set_aside(&mut self, sql: &Arc<str>, found: Vec<Occurrence>, log: &Log) {
        self.move_on();
        self.bound(log);
        self.held_since.get_or_insert_with(Instant::now);
        self.aside = Some((Arc::clone(sql), found));
    }

    pub fn take_aside(&mut self, sql: &Arc<str>) -> Vec<Occurrence> {
        let own = self.aside.take_if(|(own, _)| Arc::ptr_eq(own, sql));
        own.map(|(_, found)| found).unwrap_or_default()
    }

    /// When its findings will have waited for `patience`.
    pub fn due(&self, patience: Duration) -> Option<Instant> {
        self.held_since?.checked_add(patience)
    }

    /// Writes what is held, without waiting any longer for its outcome.
    pub fn write_open(&mut self, log: &Log) {
        self.move_on();
        for work in
            std::iter::once(&mut self.base).chain(self.savepoints.iter_mut().map(|(_, work)| work))
        {
            for (_, occurrence) in work.held.drain() {
                if self.open < MAX_OPEN {
                    self.open += 1;
                    let id = new_id();
                    work.open.push(id.clone());
                    log.open_finding(occurrence, id);
                } else {
                    log.finding(occurrence, Some(Outcome::Unknown));
                }
            }
        }
        (self.held_since, self.held) = (None, 0);
    }

    /// Ends all of its work so far. With retaining, the transaction goes on.
    pub fn settle(&mut self, outcome: Outcome, transaction_log: TransactionLog<'_>) {
        self.move_on();
        self.merge_from(0);
        std::mem::take(&mut self.base).settle(outcome, self.number, transaction_log);
        (self.held_since, self.held, self.open, self.prepared) = (None, 0, 0, false);
    }

    /// A savepoint replaces an earlier one of the same name.
    pub fn savepoint(&mut self, name: &str) {
        self.move_on();
        self.release(name, true);
        if self.savepoints.len() >= MAX_SAVEPOINTS {
            self.merge_one(0);
        }
        self.savepoints.push((name.to_owned(), Work::default()));
    }

    /// Without `only`, the savepoints after it go too.
    pub fn release(&mut self, name: &str, only: bool) {
        match self.find(name) {
            Some(index) if only => self.merge_one(index),
            Some(index) => self.merge_from(index),
            None => {}
        }
    }

    pub fn roll_back_to(&mut self, name: &str, transaction_log: TransactionLog<'_>) {
        self.move_on();
        let Some(index) = self.find(name) else {
            // One that we have forgotten: it lies somewhere inside the base.
            std::mem::take(&mut self.base).settle(Outcome::Unknown, self.number, transaction_log);
            self.settle(Outcome::RolledBack, transaction_log);
            return self.savepoint(name);
        };
        self.merge_from(index + 1);
        std::mem::take(&mut self.savepoints[index].1).settle(
            Outcome::RolledBack,
            self.number,
            transaction_log,
        );
    }

    fn bound(&mut self, log: &Log) {
        if self.held > MAX_HELD {
            self.write_open(log);
        }
    }

    /// What is still set aside by now counts like any other write.
    fn move_on(&mut self) {
        if let Some((_, found)) = self.aside.take() {
            self.add_to_work(found);
        }
    }

    fn add_to_work(&mut self, found: Vec<Occurrence>) {
        let work = self
            .savepoints
            .last_mut()
            .map_or(&mut self.base, |(_, work)| work);
        for occurrence in found {
            self.held += usize::from(work.hold(occurrence));
        }
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.savepoints.iter().rposition(|(own, _)| own == name)
    }

    fn merge_from(&mut self, index: usize) {
        (index..self.savepoints.len())
            .rev()
            .for_each(|index| self.merge_one(index));
    }

    /// Removes a savepoint, and gives its work to the one before.
    fn merge_one(&mut self, index: usize) {
        let (_, work) = self.savepoints.remove(index);
        let before = index
            .checked_sub(1)
            .map_or(&mut self.base, |before| &mut self.savepoints[before].1);
        before.open.extend(work.open);
        for occurrence in work.held.into_values() {
            self.held = self
                .held
                .saturating_sub(usize::from(!before.hold(occurrence)));
        }
    }
}

impl Work {
    /// Tells whether it is the first of its kind.
    fn hold(&mut self, occurrence: Occurrence) -> bool {
        match self.held.entry(occurrence.key) {
            Entry::Occupied(mut first) => first.get_mut().absorb(occurrence),
            Entry::Vacant(place) => return (place.insert(occurrence), true).1,
        }
        false
    }

    fn settle(self, outcome: Outcome, transaction: u64, transaction_log: TransactionLog<'_>) {
        self.held
            .into_values()
            .for_each(|occurrence| transaction_log.log.finding(occurrence, Some(outcome)));
        if !self.open.is_empty() {
            let origin = Origin {
                transaction: Some(transaction),
                ..transaction_log.origin.clone()
            };
            transaction_log.log.record(
                Body::Outcome(Settlement {
                    outcome,
                    settles: self.open,
                }),
                Arc::new(origin),
            );
        }
    }
}

/// Unique across proxies and restarts, since their logs are merged.
fn new_id() -> String {
    static RUN: LazyLock<u64> =
        LazyLock::new(|| getrandom::u64().unwrap_or_else(|_| key_of(std::process::id())));
    static COUNT: AtomicU64 = AtomicU64::new(1);
    format!("{:016x}-{}", *RUN, COUNT.fetch_add(1, Ordering::Relaxed))
}
