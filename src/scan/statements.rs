//! The statements that a proxy's log has collected.

use std::collections::BTreeMap;

use crate::log::record::{Body, Origin, Record};
use crate::model::engine::Dialect;

/// A log with more is read no further.
const MAX_STATEMENTS: usize = 100_000;

pub struct Statement {
    pub sql: String,
    pub dialect: Dialect,
    /// As the proxy wrote it, so that its ignores and baselines hold for the scan too.
    pub fingerprint: String,
    database: Option<String>,
    file: Option<String>,
}

/// One for each fingerprint, dialect and database.
#[derive(Default)]
pub struct Statements {
    distinct: BTreeMap<(String, u8, Option<String>), Statement>,
    pub too_many: bool,
}

impl Statements {
    /// A scan's own records have no connection, and the name of an object for their `sql`.
    pub fn add(&mut self, record: Record) {
        let Origin {
            sql: Some(sql),
            fingerprint: Some(fingerprint),
            connection: Some(_),
            client_dialect,
            database,
            database_file: file,
            ..
        } = record.origin
        else {
            return;
        };
        self.too_many |= self.distinct.len() >= MAX_STATEMENTS;
        if !self.too_many && !matches!(record.body, Body::Peak(_)) {
            let dialect = client_dialect.unwrap_or(Dialect::THREE);
            let key = (fingerprint.clone(), dialect.0, database.clone());
            self.distinct.entry(key).or_insert(Statement {
                sql,
                dialect,
                fingerprint,
                database,
                file,
            });
        }
    }

    /// Those of the scanned database. A log of just one database is taken to be of this one, or of
    /// the original that this is a copy of.
    pub fn of(self, scanned: &Origin) -> Vec<Statement> {
        let mut all: Vec<Statement> = self.distinct.into_values().collect();
        let is_own = |it: &Statement| {
            it.database == scanned.database || it.file.is_some() && it.file == scanned.database_file
        };
        let is_one = all.windows(2).all(|it| {
            it[0].database == it[1].database || it[0].file.is_some() && it[0].file == it[1].file
        });
        all.retain(|it| is_one || is_own(it));
        all.dedup_by(|left, right| {
            (&left.fingerprint, left.dialect) == (&right.fingerprint, right.dialect)
        });
        all
    }
}
