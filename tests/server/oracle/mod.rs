//! What `eval::server` predicts for random formulas, against what real servers give for the
//! statements of `eval::print`. `TEST_SEED` picks other formulas, and `TEST_FORMULAS` how many.

mod edits;
mod random;
mod snapshots;

use std::collections::BTreeMap;

use fastrand::Rng;
use fbaudit::eval::datum::{Datum, Fault};
use fbaudit::eval::{print, server};
use fbaudit::firebird::client::{Client, Error};
use fbaudit::firebird::wire::{Failure, Rows, error_code};
use fbaudit::model::engine::{Dialect, Engine, Version};

use crate::conversions::seed;
use crate::fixture::Server;

/// To compare on each version: over 20,000 on the three.
const FORMULAS: usize = 6_800;
/// Of the formulas made, the percentage that may be unknown, and the one that may lack a statement.
const MOST_LEFT_OUT: usize = 4;

/// The dialects of the client and the database, and their share of the formulas in percent.
const DIALECTS: [(Dialect, Dialect, usize); 4] = [
    (Dialect::THREE, Dialect::THREE, 50),
    (Dialect::ONE, Dialect::ONE, 40),
    (Dialect::ONE, Dialect::THREE, 5),
    (Dialect::THREE, Dialect::ONE, 5),
];

const INVALID_OPERATIONS: [u32; 2] = [335_544_774, error_code::DECFLOAT_INVALID_OPERATION];
const INTEGER_DIVIDE_BY_ZERO: u32 = 335_544_778;
const FLOAT_DIVIDE_BY_ZERO: u32 = 335_544_772;
const DECFLOAT_DIVIDE_BY_ZERO: u32 = 335_545_139;

const CONVERSION_ERROR: u32 = 335_544_334;

fn fault(failure: &Failure) -> Fault {
    use error_code::*;
    let any = |codes: &[u32]| codes.iter().any(|&code| failure.has(code));
    if any(&[
        INTEGER_DIVIDE_BY_ZERO,
        FLOAT_DIVIDE_BY_ZERO,
        DECFLOAT_DIVIDE_BY_ZERO,
    ]) {
        Fault::DivisionByZero
    } else if any(&[
        ARITH_EXCEPT,
        NUMERIC_OUT_OF_RANGE,
        EXCEPTION_INTEGER_OVERFLOW,
        EXCEPTION_FLOAT_OVERFLOW,
        DECFLOAT_OVERFLOW,
    ]) {
        Fault::Overflow
    } else {
        Fault::Refused
    }
}

async fn ask(client: &mut Client, sql: &str) -> Result<Datum, Failure> {
    let mut answer = None;
    let keep = |row: &Rows<'_>| {
        answer = match row.value(0, 0) {
            Some(value) => Datum::from_value(value, None),
            None => Some(
                row.cell(0, 0)
                    .text()
                    .map_or(Datum::Null, |text| Datum::Text(text.into())),
            ),
        };
    };
    match client.query(sql, keep).await {
        Ok(()) => Ok(answer.unwrap_or_else(|| panic!("{sql}: no finite number"))),
        Err(Error::Refused(failure)) => Err(failure),
        Err(error) => panic!("{sql}: {error}"),
    }
}

#[derive(Default)]
struct Score {
    counts: BTreeMap<&'static str, usize>,
    wrong: Vec<String>,
}

impl Score {
    /// Whether the formula could be compared.
    async fn try_one(&mut self, client: &mut Client, engine: Engine, rng: &mut Rng) -> bool {
        let (formula, inputs) = random::formula(engine, rng);
        let root = formula.steps.len() - 1;
        let mut values = Vec::new();
        server::run(&formula, &inputs, &mut values);
        let block = rng
            .bool()
            .then(|| print::block(&formula, root, &inputs))
            .flatten();
        let sql = block.or_else(|| print::statement(&formula, root, &inputs));
        let kind = match (&values[root], &sql) {
            (Err(Fault::Unknown), _) => "unknown",
            (_, None) => "no statement",
            (Ok(Datum::Null), _) => "null",
            (Ok(_), _) => "value",
            (Err(Fault::Overflow), _) => "overflow",
            (Err(Fault::DivisionByZero), _) => "division by zero",
            (Err(Fault::Refused), _) => "refused",
        };
        *self.counts.entry(kind).or_default() += 1;
        let Some(sql) = sql else { return false };
        let answer = ask(client, &sql).await;
        let agrees = match (&answer, &values[root]) {
            (Ok(shown), Ok(value)) => print::shows(shown, value),
            // To DECFLOAT, zero by zero and a whole number far out of range are invalid operations,
            // and so is text that is no number.
            (Err(failure), Err(predicted))
                if INVALID_OPERATIONS.iter().any(|&code| failure.has(code)) =>
            {
                (*predicted == Fault::Refused) == failure.has(CONVERSION_ERROR)
            }
            (Err(failure), Err(predicted)) => fault(failure) == *predicted,
            _ => false,
        };
        if !agrees {
            let dialects = (
                engine.client_dialect.0,
                engine.database_dialect.map(|it| it.0),
            );
            let predicted = &values[root];
            self.wrong.push(format!(
                "{dialects:?} {sql}\n    {predicted:?}, but {answer:?}"
            ));
        }
        true
    }
}

async fn compare(version: Version) {
    let formulas = std::env::var("TEST_FORMULAS").map_or(FORMULAS, |count| count.parse().unwrap());
    let server = Server::of(version);
    let mut rng = Rng::with_seed(seed() << 8 | u64::from(version.0));
    let mut score = Score::default();
    for (at, (client_dialect, database_dialect, share)) in DIALECTS.into_iter().enumerate() {
        let mut client = server
            .create(&format!("oracle{at}"), database_dialect, &[])
            .await;
        client.dialect = client_dialect;
        let engine = Engine {
            version,
            client_dialect,
            database_dialect: Some(database_dialect),
        };
        let wanted = formulas * share / 100;
        let mut compared = 0;
        for _ in 0..2 * wanted {
            if compared < wanted && score.try_one(&mut client, engine, &mut rng).await {
                compared += 1;
            }
        }
        assert_eq!(compared, wanted, "{engine:?}");
    }
    let Score { counts, mut wrong } = score;
    println!("Firebird {}: {counts:?}", version.0);
    wrong.sort_by_key(String::len);
    let shortest = &wrong[..wrong.len().min(25)];
    assert!(
        wrong.is_empty(),
        "{} wrong:\n{}",
        wrong.len(),
        shortest.join("\n")
    );
    let made: usize = counts.values().sum();
    let percent = |kind| 100.0 * counts.get(kind).map_or(0.0, |&count| count as f64) / made as f64;
    assert!(
        percent("unknown") < MOST_LEFT_OUT as f64 && percent("no statement") < MOST_LEFT_OUT as f64
    );
    assert!(percent("value") > 60.0 && percent("overflow") > 2.0);
}

#[tokio::test]
async fn firebird_3_computes_as_predicted() {
    compare(Version::V3).await;
}

#[tokio::test]
async fn firebird_4_computes_as_predicted() {
    compare(Version::V4).await;
}

#[tokio::test]
async fn firebird_5_computes_as_predicted() {
    compare(Version::V5).await;
}

#[tokio::test]
#[ignore = "FIREBIRD_2_5 must have the address of such a server"]
async fn firebird_2_5_computes_as_predicted() {
    compare(Version::V2_5).await;
}
