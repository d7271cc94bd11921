//! Which state of the schema one connection's statements are judged against.
//!
//! The audit can lag behind the traffic, and the catalog shows only the present. So a connection's
//! own DDL is applied to a private copy of the schema where that is possible, and the copy is given
//! up once the audit has caught up and the catalog has been read.

use std::sync::Arc;

use super::database::Database;
use super::pace::{Pace, Wait};
use super::snapshot::Snapshot;
use crate::sql::Analysis;

pub struct LocalSchema {
    pub snapshot: Arc<Snapshot>,
    /// Whether this connection may have the catalog read.
    uses_catalog: bool,
    /// For a private copy: how many of the database's changes it includes.
    private: Option<u64>,
    /// How many open transactions of this connection have run DDL.
    uncommitted: usize,
    /// Some of that DDL could not be applied to the copy.
    incomplete: bool,
}

impl LocalSchema {
    pub fn new(database: &Database, uses_catalog: bool) -> Self {
        let snapshot = if uses_catalog {
            database.snapshot().0
        } else {
            Arc::default()
        };
        Self {
            snapshot,
            uses_catalog,
            private: None,
            uncommitted: 0,
            incomplete: false,
        }
    }

    pub fn may_wait(&self, database: &Database, pace: Pace) -> bool {
        self.uses_catalog && !pace.waited && !pace.hurried && database.catalog.is_available()
    }

    /// Whether there is a catalog to be had for a plan that was made without one.
    pub fn has_news(&self, database: &Database) -> bool {
        self.snapshot.from_catalog
            || (self.uses_catalog && self.uncommitted == 0 && database.snapshot().0.from_catalog)
    }

    /// Brings the snapshot up to date for the next statement.
    pub fn update(&mut self, database: &Database, pace: Pace) -> Result<(), Wait> {
        if !self.uses_catalog || (self.uncommitted > 0 && self.private.is_some()) {
            return Ok(());
        }
        let (changes, (shared, included)) = (database.catalog.changes(), database.snapshot());
        let is_current = shared.from_catalog && included >= changes;
        let own_is_current = self.private == Some(changes) && !pace.waited;
        if own_is_current && (pace.lagging || !is_current) {
            return Ok(());
        }
        if !is_current && self.may_wait(database, pace) {
            return Err(Wait::Catalog);
        }
        if is_current
            || (shared.from_catalog && (self.private.is_none() || !self.snapshot.from_catalog))
        {
            (self.snapshot, self.private) = (shared, None);
        }
        Ok(())
    }

    /// DDL has run. `first` is whether it is the first in its transaction.
    pub fn alter(&mut self, database: &Database, analysis: &Analysis, first: bool) {
        self.uncommitted += usize::from(first);
        match analysis.apply(&self.snapshot.schema) {
            Some(schema) => {
                self.snapshot = Arc::new(Snapshot::new(
                    schema,
                    self.snapshot.info.clone(),
                    self.snapshot.from_catalog,
                ));
                self.private.get_or_insert(database.catalog.changes());
            }
            None => self.incomplete = true,
        }
    }

    /// Some of the DDL may have been undone.
    pub fn distrust(&mut self) {
        self.incomplete = true;
    }

    /// A transaction with DDL has ended. If it may have been committed, `change` is its number.
    pub fn settle(&mut self, change: Option<u64>) {
        self.uncommitted = self.uncommitted.saturating_sub(1);
        let follows = |included: &u64| !self.incomplete && change == Some(included + 1);
        self.private = self.private.filter(follows).and(change);
        self.incomplete &= self.uncommitted > 0;
        if change.is_none() && !self.snapshot.from_catalog {
            self.snapshot = Arc::default();
        }
    }
}
