//! The server version, on which conversions depend.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The major version of a Firebird server; 2.5 is 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Version(pub u8);

impl Version {
    pub const V2_5: Self = Self(2);
    pub const V3: Self = Self(3);
    pub const V4: Self = Self(4);
    pub const V5: Self = Self(5);

    /// The newest whose arithmetic has been compared with ours.
    pub const NEWEST: Self = Self::V5;

    /// Whether the server has INT128 and DECFLOAT.
    pub fn has_wide_types(self) -> bool {
        self >= Self::V4
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::V2_5 => out.write_str("Firebird 2.5"),
            Self(major) => write!(out, "Firebird {major}"),
        }
    }
}
