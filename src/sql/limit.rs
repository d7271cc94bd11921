//! The bounds on the time and memory that one text may take.

use std::fmt;

/// A longer statement is not analyzed, and its later literals are not listed.
pub(super) const MAX_TOKENS: usize = 400_000;

/// Bounds the stack of the parser, of the resolver and of dropping the tree.
pub(super) const MAX_DEPTH: usize = 100;

/// The most that a message can carry.
pub(super) const MAX_PARAMETERS: usize = 32_767;

/// Name look-ups and walks can multiply a statement's length; past this much work it is unknown.
pub(super) const MAX_WORK: usize = 10_000_000;

/// Why a text that may well be valid was not analyzed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Tokens,
    Depth,
    Parameters,
    Work,
}

impl fmt::Display for Limit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("past the limit of ")?;
        match self {
            Self::Tokens => write!(out, "{MAX_TOKENS} words and symbols"),
            Self::Depth => write!(out, "{MAX_DEPTH} levels of brackets, CASE and subqueries"),
            Self::Parameters => write!(out, "{MAX_PARAMETERS} parameters"),
            Self::Work => write!(out, "{MAX_WORK} steps to look up its names"),
        }
    }
}
