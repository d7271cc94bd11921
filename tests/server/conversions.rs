//! What `number` predicts, against what real servers store. `TEST_SEED` picks other values.

use fbaudit::firebird::client::{Client, Error, Statement};
use fbaudit::firebird::wire::{Failure, Rows, error_code};
use fbaudit::model::engine::{Dialect, Version};
use fbaudit::number::{
    Decimal, NumberType, Refusal, Rounding, Stored, Value, convert, is_lossless,
};

use crate::fixture::{Server, commit_each};
use crate::samples::{Sample, Sampler, detached, targets};

pub fn seed() -> u64 {
    std::env::var("TEST_SEED").map_or(1, |seed| seed.parse().unwrap())
}

/// The stored number, and the server's own way of writing it.
pub type Answer = Result<(Value<'static>, String), Failure>;

/// Creates the table `T{number}` with one column of the type, and prepares an insert into it.
pub async fn prepare_insert(client: &mut Client, number: usize, declared: &str) -> Statement {
    commit_each(client, &[&format!("create table t{number} (n {declared})")]).await;
    client.begin_writing().await.unwrap();
    let sql = format!("insert into t{number} values (?) returning n, cast(n as varchar(60))");
    client.prepare(&sql).await.unwrap()
}

pub async fn store(client: &mut Client, insert: &Statement, sample: &Sample) -> Answer {
    let mut stored = None;
    let keep = |row: &Rows<'_>| {
        stored = row.value(0, 0).map(detached).zip(row.cell(0, 1).text());
    };
    match client.execute(insert, &[Some(sample.value())], keep).await {
        Ok(()) => Ok(stored.unwrap()),
        Err(Error::Refused(failure)) => Err(failure),
        Err(error) => panic!("{sample:?}: {error}"),
    }
}

fn agrees(
    sent: Value<'_>,
    target: NumberType,
    predicted: &Result<Stored, Refusal>,
    answer: &Answer,
) -> bool {
    let (stored, (got, text)) = match (predicted, answer) {
        (Ok(stored), Ok(answer)) => (stored, answer),
        (Ok(Stored::Unpredictable), Err(_)) => return true,
        (Err(refusal), Err(failure)) => {
            // Text that is both too long and no number fails for whichever the server meets first.
            return *refusal == Refusal::NotANumber || !failure.has(error_code::CONVERT_ERROR);
        }
        _ => return false,
    };
    let printed = text.parse::<Decimal>().ok();
    let same = match (stored, *got) {
        (Stored::Exact(raw), Value::Exact { raw: got, .. }) => *raw == got,
        (Stored::Float(number), Value::Float(got)) => return *number == got,
        (Stored::Double(number), Value::Double(got)) => return *number == got,
        (Stored::DecFloat(number), _) => got.decimal().as_ref() == Some(number),
        (Stored::NonFinite, _) => return got.decimal().is_none() && got.is_nan() == sent.is_nan(),
        (Stored::Unpredictable, _) => return true,
        _ => false,
    };
    // Firebird 4 and later read hexadecimal without a sign where it is narrower than the target.
    let unsigned =
        matches!(sent, Value::Text(text) if text.iter().any(|byte| b"xX".contains(byte)));
    let kept = !is_lossless(sent, target) || unsigned || sent.decimal() == printed;
    same && kept && stored.decimal(target) == printed
}

#[derive(Default)]
struct Score {
    stored: usize,
    refused: usize,
    unpredictable: usize,
    wrong: Vec<String>,
}

async fn compare(server: &Server, modes: &[(&str, Rounding)], rounds: usize) {
    let version = server.version;
    let mut client = server.create("conversions", Dialect::THREE, &[]).await;
    let mut sampler = Sampler::new(seed(), version, &mut client).await;
    let mut score = Score::default();
    for (number, (declared, target)) in targets(version).into_iter().enumerate() {
        let insert = prepare_insert(&mut client, number, &declared).await;
        let samples = sampler.samples(target, rounds, &mut client).await;
        for (name, rounding) in modes {
            if version.has_wide_types() {
                let sql = format!("set decfloat round {name}");
                client.query(&sql, |_| {}).await.unwrap();
            }
            for sample in &samples {
                let predicted = convert(sample.value(), target, version, *rounding);
                let answer = store(&mut client, &insert, sample).await;
                match predicted {
                    Ok(Stored::Unpredictable) => score.unpredictable += 1,
                    Ok(_) => score.stored += 1,
                    Err(_) => score.refused += 1,
                }
                if !agrees(sample.value(), target, &predicted, &answer) {
                    let case = format!("{sample:?} to {declared}, {name}");
                    score
                        .wrong
                        .push(format!("{case}: {predicted:?}, but {answer:?}"));
                }
            }
        }
    }
    let Score {
        stored,
        refused,
        unpredictable,
        wrong,
    } = score;
    println!(
        "Firebird {}: {stored} stored, {refused} refused, {unpredictable} not predicted",
        version.0
    );
    assert!(
        wrong.is_empty(),
        "{} wrong:\n{}",
        wrong.len(),
        wrong.join("\n")
    );
    assert!(stored > 5000 && refused > 1000 && unpredictable < stored / 20);
}

#[tokio::test]
async fn every_wire_type_goes_to_every_type_as_predicted() {
    for server in Server::all() {
        compare(&server, &[("HALF_UP", Rounding::default())], 250).await;
    }
}

#[tokio::test]
async fn every_decfloat_rounding_mode_is_followed() {
    for version in [Version::V4, Version::V5] {
        compare(&Server::start(version, &[]), &Rounding::NAMED, 24).await;
    }
}
