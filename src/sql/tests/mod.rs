//! Tests that need no server. The types and the parser's reach are checked against real ones in
//! `tests/server`.

mod analysis;
mod text;

use super::{Analysis, analyze};
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::schema::Schema;

const SHOP: &[&str] = &[
    "create domain money as numeric(9,2)",
    "create table t (id integer, i integer, j integer, price money, share numeric(9,4),
        twice computed by (price * 2), big bigint, d double precision, s varchar(20), at1 timestamp)",
    "create table stock (qty numeric(15,4), price numeric(15,4), fx numeric(15,6))",
    "create table p (net numeric(18,2), rate decimal(5,4), after_tax numeric(18,2))",
    "create table u (id smallint, fee money)",
    "create procedure post (amount numeric(12,2), note varchar(9)) returns (total numeric(18,4))
        as begin suspend; end",
    "create function half (x numeric(9,1)) returns numeric(9,2) as begin return x; end",
];

pub(crate) fn engine(version: u8, client: u8, database: u8) -> Engine {
    Engine {
        version: Version(version),
        client_dialect: Dialect(client),
        database_dialect: Some(Dialect(database)),
    }
}

fn schema_of(script: &[&str], engine: Engine) -> Schema {
    script.iter().fold(Schema::default(), |schema, ddl| {
        analyze(ddl, &schema, engine).apply(&schema).expect(ddl)
    })
}

pub(crate) fn shop() -> Schema {
    schema_of(SHOP, engine(3, 3, 3))
}

pub(crate) fn analyzed_on(sql: &str, engine: Engine) -> Analysis {
    let analysis = analyze(sql, &shop(), engine);
    assert!(analysis.parsed, "{sql}");
    analysis
}

pub(crate) fn analyzed(sql: &str) -> Analysis {
    analyzed_on(sql, engine(3, 3, 3))
}

/// Checks every row before it fails, so that one run shows all that differ.
#[track_caller]
pub(crate) fn check(rows: &[(&str, &str)], actual: impl Fn(&str) -> String) {
    let wrong: Vec<String> = (rows
        .iter()
        .map(|(sql, expected)| (sql, expected, actual(sql))))
    .filter(|(_, expected, actual)| *expected != actual)
    .map(|(sql, expected, actual)| format!("{sql}\n  expected {expected}\n  found    {actual}"))
    .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

pub(crate) fn joined<T>(items: impl IntoIterator<Item = T>, show: impl Fn(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join("; ")
}
