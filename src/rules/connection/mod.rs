//! The rules about a client and its connection. Each has
//!
//! ```text
//! pub(super) fn check(facts: &Facts<'_>) -> Option<Finding>
//! ```

use unaudited_connection::Unaudited;

use super::family::{declare, each_rule};
use super::subject::Subject;
use crate::model::engine::Engine;
use crate::model::finding::Finding;

declare!(connection);

#[derive(Clone, Copy)]
pub enum Facts<'a> {
    /// A statement that computes, and where it runs.
    Statement(Engine),
    /// A parameter or result that is described to a client from before Firebird 4.
    SentToOldClient(&'a Subject),
    Unaudited {
        why: &'a Unaudited,
        user: Option<&'a str>,
    },
}

pub fn judge(facts: &Facts<'_>) -> Vec<Finding> {
    let mut findings = Vec::new();
    each_rule!(connection, |_rule, file| {
        findings.extend(file::check(facts));
    });
    findings
}
