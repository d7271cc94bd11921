//! What a statement's text says about its numbers.
//!
//! [`Shape`] runs on every prepare and finds the literals. [`analyze`] runs once per shape: it
//! parses, resolves names against the [`Schema`] and types every expression. What it does not
//! understand is unknown, never guessed.

mod analysis;
mod ast;
mod dynamic;
mod edit;
pub mod flow;
pub mod graph;
mod kind;
pub mod lexer;
mod limit;
mod literal;
pub mod multiples;
mod parser;
pub mod reach;
mod resolve;
mod scrub;
mod shape;
mod source;
mod spans;
mod subject;
#[cfg(test)]
pub(crate) mod tests;
pub mod typing;

pub use analysis::*;
pub use dynamic::unquote;
pub use limit::Limit;
pub use literal::Literal;
use parser::Parser;
use resolve::Resolver;
pub use scrub::scrub;
pub use shape::{Shape, fingerprint};
pub use source::Source;
pub use subject::change;

use crate::model::engine::{Dialect, Engine, Version};
use crate::model::schema::Schema;

/// Analyzes a statement. The result holds for every statement with the same [`Shape::key`].
pub fn analyze(sql: &str, schema: &Schema, engine: Engine) -> Analysis {
    let kind = kind::read(sql, engine.client_dialect);
    let analysis = within_limits(sql, engine, |parser| {
        let top = parser.statement(&kind)?;
        Some(Resolver::new(sql, schema, engine, parser.parameters()).resolve(&top))
    });
    Analysis {
        kind,
        fingerprint: fingerprint(sql, engine.client_dialect),
        ..analysis
    }
}

/// Analyzes code as the catalog keeps it. `engine.client_dialect` is the dialect of its BLR.
pub fn analyze_stored(source: &str, what: Stored<'_>, schema: &Schema, engine: Engine) -> Analysis {
    let signature = match what {
        Stored::Routine { name, routine } => Some((name, routine)),
        _ => None,
    };
    let analysis = within_limits(source, engine, |parser| {
        let top = parser.stored(what)?;
        Some((Resolver::new(source, schema, engine, 0).stored(signature)).resolve(&top))
    });
    Analysis {
        kind: Kind::Ddl,
        fingerprint: fingerprint(source, engine.client_dialect),
        edits: None,
        ..analysis
    }
}

/// `read` gives nothing if the text does not parse, and else what the resolver gives.
fn within_limits(
    sql: &str,
    engine: Engine,
    read: impl FnOnce(&mut Parser<'_>) -> Option<Option<Analysis>>,
) -> Analysis {
    let Some(mut parser) = Parser::new(sql, engine.client_dialect) else {
        return Analysis::default();
    };
    let limit = match parser.limit.is_none().then(|| read(&mut parser)).flatten() {
        Some(Some(analysis)) => return analysis,
        Some(None) => Some(Limit::Work),
        None => parser.limit,
    };
    Analysis {
        limit,
        ..Analysis::default()
    }
}

/// Where stored code puts the values of generators: each has a column of a table to feed.
pub fn stored_generator_uses(source: &str, what: Stored<'_>, schema: &Schema) -> Vec<GeneratorUse> {
    // Text in double quotes parses as a name wherever dialect 1 had it for a string.
    let engine = Engine {
        version: Version::V5,
        client_dialect: Dialect::THREE,
        database_dialect: None,
    };
    let mut uses = analyze_stored(source, what, schema, engine).generators;
    let is_table = |target: &Target| schema.relations.contains_key(&target.name.relation);
    // A step of 0 reads the key of some other table's last row.
    uses.retain(|used| {
        used.step != Some(0) && used.line.is_plain() && used.feeds.as_ref().is_some_and(is_table)
    });
    uses.dedup();
    uses
}
