//! What we predict that a literal stores is what the servers store.

use fastrand::Rng;
use fbaudit::model::engine::Dialect;
use fbaudit::number::{Rounding, convert};
use fbaudit::sql::Shape;

use super::engine;
use crate::fixture::Server;

const LITERALS: usize = 600;

/// Below a million, often a tie, in each notation. Without INT128, 18 digits are the most.
fn literal(random: &mut Rng, wide: bool) -> String {
    let decimals = random.usize(..if wide { 24 } else { 12 });
    let whole = random.u32(..1_000_000) >> random.u32(..20);
    let digits: String = (0..decimals).map(|_| random.digit(10)).collect();
    let digits = match random.u8(..3) {
        0 => format!("{:0<2.2}5", digits),
        _ => digits,
    };
    match random.u8(..5) {
        0 => format!("{whole}.{digits}e0"),
        1 => format!("{whole}.{digits}E-{}", random.u8(1..4)),
        2 => format!("{whole:#x}"),
        _ => format!("{whole}.{digits}"),
    }
}

#[tokio::test]
async fn literals_are_stored_as_we_read_them() {
    let mut wrong = Vec::new();
    for server in Server::all() {
        for dialect in [Dialect::THREE, Dialect::ONE] {
            let engine = engine(&server, dialect, dialect);
            let table = "create table t (a numeric(9,2), b double precision, c integer)";
            let mut client = server
                .create(&format!("literals-{}", dialect.0), dialect, &[table])
                .await;
            client.begin_writing().await.unwrap();
            let (mut random, mut shape) = (Rng::with_seed(7), Shape::default());
            for _ in 0..LITERALS {
                let negated = random.bool();
                let text = literal(&mut random, server.version.has_wide_types());
                let text = if negated { format!("-{text}") } else { text };
                let sql =
                    format!("insert into t values ({text}, {text}, {text}) returning a, b, c");
                let statement = client.prepare(&sql).await.expect(&sql);
                shape.read(&sql, dialect);
                let value = shape.literals[0].value(&sql, negated, engine).expect(&sql);
                let mut compared = 0;
                let compare = |row: &fbaudit::firebird::wire::Rows<'_>| {
                    for (at, column) in statement.description.outputs.iter().enumerate() {
                        let number = column.number_type().unwrap();
                        let [theirs, ours] = [row.value(0, at).unwrap(), value]
                            .map(|it| convert(it, number, server.version, Rounding::default()));
                        compared += 1;
                        if theirs != ours {
                            wrong.push(format!("{text}: {theirs:?}, not {ours:?}, on {engine:?}"));
                        }
                    }
                };
                client.execute(&statement, &[], compare).await.expect(&sql);
                assert_eq!(compared, 3, "{sql}");
                client.free(statement).await.unwrap();
            }
        }
    }
    assert!(
        wrong.is_empty(),
        "{} differ:\n{}",
        wrong.len(),
        wrong.join("\n")
    );
}
