//! Any text, through all that reads SQL. Each statement before a `;;` changes the schema for the next.
#![no_main]

use fbaudit::eval::trial::Seen;
use fbaudit::model::engine::{Dialect, Engine, Version};
use fbaudit::model::schema::Schema;
use fbaudit::number::Decimal;
use fbaudit::rules::formula::version_dependent_sql;
use fbaudit::rules::{expression_overflow, failure, statement};
use fbaudit::sql::{Shape, Source, Stored, analyze, scrub, stored_generator_uses};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, text)) = data.split_first() else {
        return;
    };
    let dialect = |bit: u8| {
        if choice & bit == 0 {
            Dialect::THREE
        } else {
            Dialect::ONE
        }
    };
    let version = [Version::V3, Version::V4, Version::V2_5, Version::V5]
        [usize::from(choice & 1 | choice >> 4 & 2)];
    let engine = Engine {
        version,
        client_dialect: dialect(2),
        database_dialect: Some(dialect(4)),
    };
    let (mut schema, mut shape) = (Schema::default(), Shape::default());
    for sql in String::from_utf8_lossy(text).split(";;") {
        shape.read(sql, engine.client_dialect);
        for literal in &shape.literals {
            drop(
                literal
                    .value(sql, choice & 8 == 0, engine)
                    .map(|value| value.decimal()),
            );
        }
        drop((
            scrub(sql, engine.client_dialect, choice & 16 == 0),
            stored_generator_uses(
                sql,
                Stored::Trigger {
                    name: "X",
                    relation: Some("T"),
                },
                &schema,
            ),
        ));
        let analysis = analyze(sql, &schema, engine);
        let extremes = |_: &_| {
            Some((
                Decimal::scaled(-7, -2),
                Decimal::scaled(9_000_000_000_000, -2),
            ))
        };
        drop((
            statement::judge(&Source::statement(sql, &schema, engine), &[]),
            version_dependent_sql::compare(
                &Source::statement(sql, &schema, engine),
                Version::V5,
                Seen::NOTHING,
            ),
            expression_overflow::judge(&analysis, &extremes),
        ));
        drop(failure::blame(&analysis, &extremes));
        schema = analysis.apply(&schema).unwrap_or(schema);
    }
});
