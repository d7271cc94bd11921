//! Which system tables a database has.

use crate::firebird::client::{Client, Error};
use crate::firebird::wire::format::blr;
use crate::model::engine::Dialect;

/// The on-disk structures of Firebird 2.5, 3, 4, 5 and 6. A server also opens some older ones.
const OLDEST: (u32, u32) = (11, 2);
const WITH_PACKAGES: (u32, u32) = (12, 0);
const WITH_SQL_SECURITY: (u32, u32) = (13, 0);
const WITH_PARTIAL_INDEXES: (u32, u32) = (13, 1);
const WITH_SCHEMAS: (u32, u32) = (14, 0);

#[derive(Clone, Copy)]
pub struct Layout {
    ods: (u32, u32),
}

impl Layout {
    /// Refuses a database whose catalog we would misread.
    pub async fn of(client: &mut Client) -> Result<Self, Error> {
        let ods = client.info().await?.ods;
        if ods < OLDEST {
            return Err(Error::Unsupported(
                "the database was made by a Firebird older than 2.5",
                "Back it up with gbak, and restore it on Firebird 2.5.",
            ));
        }
        if ods >= WITH_SCHEMAS {
            let mut has_more = false;
            let others = "select first 1 1 from rdb$schemas where rdb$schema_name not in ('SYSTEM', 'PUBLIC')";
            client.query(others, |_| has_more = true).await?;
            if has_more {
                return Err(Error::Unsupported(
                    "the database has schemas besides PUBLIC, whose names fbaudit cannot tell apart",
                    "Upgrade fbaudit.",
                ));
            }
        }
        Ok(Self { ods })
    }

    /// With them came stored functions, identity columns and a generator's own step.
    pub fn has_packages(self) -> bool {
        self.ods >= WITH_PACKAGES
    }

    pub fn has_sql_security(self) -> bool {
        self.ods >= WITH_SQL_SECURITY
    }

    pub fn has_partial_indexes(self) -> bool {
        self.ods >= WITH_PARTIAL_INDEXES
    }

    /// The SQL for the start of a binary blob: a string, or on Firebird 2.5 another blob, since
    /// that version prints a system table's blob where it makes a string of it.
    pub fn first_bytes(self, blob: &str, count: usize) -> String {
        let start = format!("substring({blob} from 1 for {count})");
        match self.has_packages() {
            true => format!("cast({start} as varchar({count}) character set octets)"),
            false => start,
        }
    }

    /// The SQL for a column that came with packages, and is null before.
    pub fn newer(self, column: &str) -> &str {
        match self.has_packages() {
            true => column,
            false => "cast(null as char(1))",
        }
    }
}

/// The SQL for one byte of a blob, counted from 1, as a number. That is also the byte's hash, and
/// HASH is the one function that reads a blob as it is on every version.
pub fn byte_at(blob: &str, position: &str) -> String {
    format!("hash(substring({blob} from {position} for 1))")
}

/// That of the client that compiled a BLR, from its first byte. An external trigger has no BLR.
pub fn dialect_of(blr_version: Option<i64>) -> Dialect {
    match blr_version == Some(blr::VERSION4.into()) {
        true => Dialect::ONE,
        false => Dialect::THREE,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_blr_version_4_is_dialect_1() {
        assert_eq!(
            [Some(4), Some(5), None].map(dialect_of),
            [Dialect::ONE, Dialect::THREE, Dialect::THREE]
        );
    }
}
