//! The facts about a server and a statement that decide how Firebird computes.

use serde::{Deserialize, Serialize};

pub use crate::number::Version;

/// An SQL dialect: 1, 2 or 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Dialect(pub u8);

impl Dialect {
    pub const ONE: Self = Self(1);
    pub const TWO: Self = Self(2);
    pub const THREE: Self = Self(3);
}

/// Where a statement runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Engine {
    pub version: Version,
    /// The statement's dialect, which is the one Firebird computes in.
    pub client_dialect: Dialect,
    pub database_dialect: Option<Dialect>,
}
