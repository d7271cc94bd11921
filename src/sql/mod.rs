//! What a statement's text says about its numbers.
//!
//! [`Shape`] runs on every prepare and finds the literals. [`analyze`] runs once per shape: it
//! parses, resolves names against the [`Schema`](crate::schema::Schema) and types every
//! expression. What it does not understand is unknown, never guessed.

mod analysis;
mod lexer;
mod literal;
mod shape;

pub use analysis::*;
pub use literal::Literal;
pub use shape::{Shape, fingerprint};

use crate::engine::{Dialect, Engine};
use crate::schema::Schema;

/// The only form in which SQL may be logged: without secrets, and with `redact` without literals
/// and comments. Takes fragments and unparsable text too.
pub fn scrub(_sql: &str, _dialect: Dialect, _redact: bool) -> String {
    String::new()
}

/// Analyzes a statement. The result holds for every statement with the same [`Shape::key`].
pub fn analyze(sql: &str, _schema: &Schema, engine: Engine) -> Analysis {
    Analysis {
        fingerprint: fingerprint(sql, engine.client_dialect),
        ..Analysis::default()
    }
}

/// Analyzes code as the catalog keeps it. `engine.client_dialect` is the dialect of its BLR.
pub fn analyze_stored(
    source: &str,
    _what: Stored<'_>,
    schema: &Schema,
    engine: Engine,
) -> Analysis {
    analyze(source, schema, engine)
}

/// The fields of NEW that a trigger's source fills from a generator, each with that generator.
pub fn trigger_generators(_source: &str) -> Vec<(String, String)> {
    Vec::new()
}
