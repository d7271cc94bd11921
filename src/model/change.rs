//! What DDL has changed in a database.

use std::collections::BTreeSet;

/// With more objects than this, the whole catalog is read.
pub const MAX_NAMES: usize = 100;

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// These tables, views, routines, triggers, indexes, generators or domains, and what follows from that.
    Of(BTreeSet<String>),
    Unknown,
}

impl Change {
    pub fn join(self, earlier: Option<Self>) -> Self {
        match (self, earlier) {
            (change, None) => change,
            (Self::Of(mut names), Some(Self::Of(more)))
                if names.len() + more.len() <= MAX_NAMES =>
            {
                names.extend(more);
                Self::Of(names)
            }
            _ => Self::Unknown,
        }
    }
}
