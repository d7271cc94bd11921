//! The warnings about random everyday formulas, on real servers: each `reproduce` gives `result`,
//! and each statement gives `result` for its inputs before its edits and `value` after them.

use fastrand::Rng;
use fbaudit::firebird::catalog::read;
use fbaudit::firebird::client::Client;
use fbaudit::model::engine::{Dialect, Engine, Version};
use fbaudit::model::finding::{Finding, Severity};
use fbaudit::model::schema::Schema;
use fbaudit::number::Decimal;
use fbaudit::rules::statement;
use fbaudit::sql::Source;

use super::ask;
use crate::conversions::seed;
use crate::fixture::{Server, commit_each};

const STATEMENTS: usize = 150;

const TABLE: &str = "create table t (i integer, n smallint, a numeric(9,2), b numeric(15,2), rate numeric(9,4), \
                     d double precision)";

fn formula(rng: &mut Rng, depth: usize) -> String {
    const LEAVES: [&str; 14] = [
        "i", "n", "a", "b", "a", "rate", "i", "d", "100", "60.0", "3", "1.15", "12", "b",
    ];
    if depth == 0 {
        return LEAVES[rng.usize(..LEAVES.len())].to_owned();
    }
    let (deep, right) = (formula(rng, depth - 1), rng.usize(..depth));
    let other = formula(rng, right);
    match rng.u8(..14) {
        0..=3 => format!("{deep} / {other}"),
        4..=6 => format!("{deep} * {other}"),
        7 => format!("({deep} + {other})"),
        8 => format!("{other} * ({deep})"),
        9 => format!("({other} - {deep})"),
        10 => format!("round({deep}, 2)"),
        11 => format!("cast({deep} as numeric(15,{}))", rng.u8(..4)),
        12 => format!("coalesce({deep}, 0)"),
        _ => format!("-({deep})"),
    }
}

/// Each returns one number, with at most three decimals or as a double.
fn statement(rng: &mut Rng) -> String {
    let depth = rng.usize(1..=3);
    let text = formula(rng, depth);
    match rng.u8(..3) {
        0 => format!("select cast({text} as numeric(15,2)) from t"),
        1 => format!(
            "execute block returns (r numeric(15,3)) as begin select {text} from t into r; suspend; end"
        ),
        _ => format!(
            "execute block returns (r numeric(15,2)) as declare v numeric(15,{}); declare k integer; \
             begin select {text}, i from t into v, k; r = v * k; suspend; end",
            rng.u8(..5)
        ),
    }
}

pub fn warnings(sql: &str, schema: &Schema, engine: Engine) -> Vec<Finding> {
    let mut findings = statement::judge(&Source::statement(sql, schema, engine), &[]).findings;
    findings.retain(|it| it.severity > Severity::Info);
    findings
}

async fn number(client: &mut Client, sql: &str) -> Option<Decimal> {
    let datum = ask(client, sql).await;
    datum
        .unwrap_or_else(|failure| panic!("{sql}: {failure}"))
        .decimal()
}

/// Returns how many warnings there were, and how many of them had edits.
async fn check(client: &mut Client, sql: &str, schema: &Schema, engine: Engine) -> (usize, usize) {
    // A step that has too many decimals gets a warning and an edit of its own.
    let [finding] = &warnings(sql, schema, engine)[..] else {
        return (0, 0);
    };
    let Some(inputs) = &finding.worked.inputs else {
        return (0, 0);
    };
    let reproduce = finding.worked.reproduce.as_ref().expect(sql);
    assert_eq!(
        number(client, reproduce).await,
        finding.result,
        "{sql}: {reproduce}"
    );
    let value = |name: &str| {
        inputs
            .get(name)
            .map_or("1".to_owned(), |it| format!("'{it}'"))
    };
    let row = ["I", "N", "A", "B", "RATE", "D"].map(value).join(", ");
    client.commit().await.unwrap();
    commit_each(
        client,
        &["delete from t", &format!("insert into t values ({row})")],
    )
    .await;
    assert_eq!(
        number(client, sql).await,
        finding.result,
        "{sql} for {inputs:?}"
    );
    let edits = finding.worked.edits.iter();
    let edited = edits.fold(sql.to_owned(), |sql, edit| {
        sql.replace(&edit.old, &edit.new)
    });
    if edited != sql {
        assert_eq!(
            number(client, &edited).await,
            finding.value,
            "{edited} for {inputs:?}"
        );
        assert_eq!(warnings(&edited, schema, engine), [], "{edited}");
    }
    (1, usize::from(edited != sql))
}

async fn compare(version: Version) {
    let server = Server::of(version);
    let mut client = server.create("edits", Dialect::THREE, &[TABLE]).await;
    let schema = read::schema(&mut client).await.unwrap();
    let engine = Engine {
        version,
        client_dialect: Dialect::THREE,
        database_dialect: Some(Dialect::THREE),
    };
    let mut rng = Rng::with_seed(seed() << 8 | u64::from(version.0));
    let (mut warned, mut edited) = (0, 0);
    for _ in 0..STATEMENTS {
        let counts = check(&mut client, &statement(&mut rng), &schema, engine).await;
        (warned, edited) = (warned + counts.0, edited + counts.1);
    }
    println!(
        "Firebird {}: {warned} warnings, {edited} with edits",
        version.0
    );
    assert!(
        warned * 4 > STATEMENTS && edited * 4 > warned * 3,
        "{warned} {edited}"
    );
}

#[tokio::test]
async fn edits_hold_on_firebird_3() {
    compare(Version::V3).await;
}

#[tokio::test]
async fn edits_hold_on_firebird_4() {
    compare(Version::V4).await;
}

#[tokio::test]
async fn edits_hold_on_firebird_5() {
    compare(Version::V5).await;
}

#[tokio::test]
#[ignore = "FIREBIRD_2_5 must have the address of such a server"]
async fn edits_hold_on_firebird_2_5() {
    compare(Version::V2_5).await;
}
