//! The audit log. Connections only leave notes here; one thread puts them into words and writes
//! them, so a slow or full disk never reaches the traffic.

mod console;
pub mod excerpt;
pub mod file;
mod fold;
mod occurrence;
pub mod record;
pub mod render;
mod terminal;
mod writer;

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::{Condvar, Mutex};

use self::fold::Folds;
pub use self::occurrence::{Context, Evidence, Key, Occurrence, Seen, Statement};
use self::record::{Body, Gap, Origin, Outcome};
pub use self::terminal::Terminal;
pub use self::writer::Writer;
use crate::model::cause::Cause;

/// The most notes that wait for the disk. Further ones are counted as lost.
const MAX_QUEUED: usize = 200_000;

/// The most bytes of SQL and messages that they may hold between them.
const MAX_QUEUED_BYTES: usize = 32 << 20;

/// The writer is woken ahead of its time at this many.
const HURRY_AT: usize = 2048;

/// A record that has not been put into words yet.
enum Note {
    Finding {
        occurrence: Occurrence,
        outcome: Option<Outcome>,
        id: Option<String>,
    },
    Gap {
        cause: Cause,
        gap: Gap,
        context: Context,
    },
    Value(Seen),
    Ready(Body, Arc<Origin>),
}

#[derive(Default)]
pub struct Log {
    state: Mutex<State>,
    wake: Condvar,
}

#[derive(Default)]
struct State {
    folds: Folds<FoldKey, (Timestamp, Note)>,
    queue: Vec<(Timestamp, Note)>,
    queued_bytes: usize,
    lost: u64,
    reopen: bool,
    closing: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum FoldKey {
    Finding(Key, Option<Outcome>),
    Gap(u64),
}

/// A hash that stands for a column, a statement or a message in a key. It is the same all through
/// one run, and cannot be foreseen from outside.
pub fn key_of(value: impl std::hash::Hash) -> u64 {
    static STATE: std::sync::LazyLock<foldhash::quality::RandomState> =
        std::sync::LazyLock::new(Default::default);
    STATE.hash_one(value)
}

impl Log {
    /// Counts a finding into its repeats.
    pub fn finding(&self, occurrence: Occurrence, outcome: Option<Outcome>) {
        self.fold(
            FoldKey::Finding(occurrence.key, outcome),
            Note::Finding {
                occurrence,
                outcome,
                id: None,
            },
        );
    }

    /// Writes a finding whose transaction is still open, under the `id` that will settle it.
    pub fn open_finding(&self, occurrence: Occurrence, id: String) {
        self.push(Note::Finding {
            occurrence,
            outcome: Some(Outcome::Open),
            id: Some(id),
        });
    }

    /// Counts something that was not audited into its repeats.
    pub fn gap(&self, cause: Cause, message: String, fix: &str, context: impl Into<Context>) {
        let context = context.into();
        let statement = context
            .statement
            .as_ref()
            .map(|statement| statement.fingerprint);
        // In the other gaps a client that is not logged in chooses the database's name.
        let database = matches!(cause, Cause::NoCatalog | Cause::UnparsedSql)
            .then_some((&context.origin.upstream, &context.origin.database));
        let key = FoldKey::Gap(key_of((&message, statement, database)));
        let gap = Gap {
            cause: cause.name().into(),
            message,
            fix: Some(fix.into()),
            count: 1,
        };
        self.fold(
            key,
            Note::Gap {
                cause,
                gap,
                context,
            },
        );
    }

    pub fn value(&self, seen: Seen) {
        self.push(Note::Value(seen));
    }

    /// Writes a peak or an outcome.
    pub fn record(&self, body: Body, origin: Arc<Origin>) {
        self.push(Note::Ready(body, origin));
    }

    /// Has the file opened anew, for when something else has moved it.
    pub fn reopen(&self) {
        self.state.lock().reopen = true;
        self.wake.notify_one();
    }

    fn fold(&self, key: FoldKey, note: Note) {
        let mut state = self.state.lock();
        let unfolded = match state.folds.waiting(&key) {
            Some((_, kept)) => return kept.absorb(note),
            None => state
                .folds
                .start(key, (Timestamp::now(), note), Instant::now()),
        };
        drop(state);
        if let Err((_, note)) = unfolded {
            self.push(note);
        }
    }

    fn push(&self, note: Note) {
        let mut state = self.state.lock();
        if state.queue.len() >= MAX_QUEUED || state.queued_bytes >= MAX_QUEUED_BYTES {
            state.lost += 1;
            return;
        }
        state.queued_bytes += note.weight();
        state.queue.push((Timestamp::now(), note));
        if state.queue.len() == HURRY_AT {
            self.wake.notify_one();
        }
    }

    /// Waits up to `patience`, and takes all that is due.
    fn take(&self, patience: Duration) -> writer::Batch {
        let mut state = self.state.lock();
        if !state.closing && !state.reopen && state.queue.len() < HURRY_AT {
            self.wake.wait_for(&mut state, patience);
        }
        let closing = state.closing;
        let mut notes = std::mem::take(&mut state.queue);
        state.queued_bytes = 0;
        notes.extend(state.folds.take_due((!closing).then(Instant::now)));
        writer::Batch {
            notes,
            lost: std::mem::take(&mut state.lost),
            reopen: std::mem::take(&mut state.reopen),
            closing,
        }
    }
}

#[cfg(test)]
impl Log {
    /// Closes it, and gives each finding's rule and outcome with their count, in order.
    pub fn drain(&self) -> Vec<String> {
        self.state.lock().closing = true;
        let mut counts = std::collections::BTreeMap::<String, u64>::new();
        for (_, note) in self.take(Duration::ZERO).notes {
            if let Note::Finding {
                occurrence,
                outcome,
                ..
            } = note
            {
                let name = format!("{} {outcome:?}", occurrence.evidence.rule().id());
                *counts.entry(name).or_default() += occurrence.count;
            }
        }
        (counts.iter().map(|(name, count)| format!("{name} {count}"))).collect()
    }
}

impl Note {
    fn absorb(&mut self, repeat: Self) {
        match (self, repeat) {
            (
                Self::Finding { occurrence, .. },
                Self::Finding {
                    occurrence: repeat, ..
                },
            ) => occurrence.absorb(repeat),
            (Self::Gap { gap, .. }, _) => gap.count += 1,
            _ => {}
        }
    }

    /// The bytes of text that this may be the only one to hold.
    fn weight(&self) -> usize {
        match self {
            Self::Finding { occurrence, .. } => occurrence.context.weight(),
            Self::Gap { gap, context, .. } => gap.message.len() + context.weight(),
            Self::Value(seen) => seen.context.weight() / Arc::strong_count(&seen.context),
            Self::Ready(..) => 0,
        }
    }
}
