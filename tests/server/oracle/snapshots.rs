//! Each `reproduce` and each edit that the rules' own tests show, on real servers.

use std::path::Path;

use fbaudit::firebird::catalog::read;
use fbaudit::firebird::client::Client;
use fbaudit::firebird::wire::Rows;
use fbaudit::model::engine::{Dialect, Engine};
use fbaudit::model::finding::Finding;
use fbaudit::model::schema::Schema;
use fbaudit::number::{Decimal, Value};

use super::ask;
use super::edits::warnings;
use crate::fixture::{Server, commit_each};

/// Statements, and the DDL that they need. That is judged too.
struct Scenario {
    dialect: Dialect,
    setup: Vec<String>,
    texts: Vec<String>,
}

fn files(folder: &str, ending: &str) -> impl Iterator<Item = String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let paths = folder.read_dir().unwrap().map(|it| it.unwrap().path());
    let wanted = paths.filter(move |it| it.extension().is_some_and(|it| it == ending));
    wanted.map(|it| std::fs::read_to_string(it).unwrap())
}

fn from_snapshot(text: String) -> Scenario {
    let marked = |mark| {
        text.lines()
            .filter_map(|it| it.strip_prefix(mark))
            .map(Into::into)
            .collect()
    };
    Scenario {
        dialect: Dialect::THREE,
        setup: marked("< "),
        texts: marked("> "),
    }
}

fn from_fixture(text: String) -> Vec<Scenario> {
    let fixture: toml::Value = toml::from_str(&text).unwrap();
    let ddl = |table: &toml::Value| -> Vec<String> {
        table
            .get("schema")
            .map_or(Vec::new(), |it| it.clone().try_into().unwrap())
    };
    let scenario = |case: &toml::Value| Scenario {
        dialect: Dialect(
            case.get("dialect")
                .map_or(3, |it| it.as_integer().unwrap() as u8),
        ),
        setup: [ddl(&fixture), ddl(case)].concat(),
        texts: Vec::from_iter(case.get("sql").and_then(|it| it.as_str()).map(Into::into)),
    };
    let cases = fixture["cases"].as_array().unwrap().iter();
    cases.map(scenario).collect()
}

/// What a statement or its one assignment gives for a finding's inputs, if that is a number.
async fn outcome(
    client: &mut Client,
    sql: &str,
    finding: &Finding,
    schema: &Schema,
) -> Option<Decimal> {
    let inputs = finding.worked.inputs.as_ref()?;
    let input = |name: &str| inputs.get(name).map_or("1", String::as_str);
    let columns = schema.relations.get("T")?.columns.iter();
    let filled = columns
        .filter(|it| !it.computed && (it.number_type().is_some() || inputs.contains_key(&it.name)));
    let names: Vec<&str> = filled.map(|it| &*it.name).collect();
    client.begin_writing().await.unwrap();
    for row in ["", " in row 2", " in row 3"] {
        if inputs.keys().any(|it| it.ends_with(row)) || row.is_empty() {
            let values: Vec<String> = names
                .iter()
                .map(|it| format!("'{}'", input(&format!("{it}{row}"))))
                .collect();
            let insert = format!(
                "insert into t ({}) values ({})",
                names.join(", "),
                values.join(", ")
            );
            client.query(&insert, |_| {}).await.ok()?;
        }
    }
    let sql = sql.strip_prefix("create view v as ").unwrap_or(sql);
    let returning = finding
        .column
        .field
        .as_ref()
        .filter(|_| sql.starts_with("update"));
    let sql = returning.map_or(sql.to_owned(), |it| format!("{sql} returning {it}"));
    let statement = client.prepare(&sql).await.ok()?;
    let names = if sql.starts_with("execute block") {
        ["M", "K", "W"]
    } else {
        ["parameter 1", "parameter 2", "parameter 3"]
    };
    let parameters = names.map(|it| Some(Value::Text(input(it).as_bytes())));
    let (count, mut number) = (statement.description.inputs.len(), None);
    let keep = |row: &Rows<'_>| {
        number = number
            .take()
            .or(row.value(0, 0).and_then(|it| it.decimal()))
    };
    client
        .execute(&statement, parameters.get(..count)?, keep)
        .await
        .ok()?;
    number
}

#[derive(Debug, Default)]
struct Counts {
    reproduced: usize,
    compiled: usize,
    gave_the_right_number: usize,
}

async fn check(client: &mut Client, sql: &str, engine: Engine, counts: &mut Counts) {
    let schema = read::schema(client).await.unwrap();
    let findings = warnings(sql, &schema, engine);
    for finding in &findings {
        if let Some(reproduce) = &finding.worked.reproduce {
            let given = ask(client, reproduce)
                .await
                .ok()
                .and_then(|it| it.decimal());
            assert_eq!(given, finding.result, "{reproduce}");
            counts.reproduced += 1;
        }
    }
    let edits = findings.iter().flat_map(|it| &it.worked.edits);
    let edited = edits.fold(sql.to_owned(), |sql, edit| {
        sql.replace(&edit.old, &edit.new)
    });
    if edited == sql {
        return;
    }
    client.begin_writing().await.unwrap();
    match edited.starts_with("create") {
        true => client.query(&edited, |_| {}).await.expect(&edited),
        false => drop(client.prepare(&edited).await.expect(&edited)),
    }
    client.rollback().await.unwrap();
    assert_eq!(warnings(&edited, &schema, engine), [], "{edited}");
    counts.compiled += 1;
    let mut numbers = Vec::new();
    for text in [sql, &edited] {
        numbers.push(outcome(client, text, &findings[0], &schema).await);
        client.rollback().await.unwrap();
    }
    // A date, a text, an overflow and most DDL show no number.
    if sql.starts_with("select 1 from") && findings[0].worked.inputs.is_some() {
        assert_ne!(numbers[0], numbers[1], "{edited}");
        counts.gave_the_right_number += 1;
    } else if numbers[0] == findings[0].result
        && numbers[1].is_some()
        && findings[0].value.is_some()
    {
        assert_eq!(numbers[1], findings[0].value, "{edited}");
        counts.gave_the_right_number += 1;
    }
}

#[tokio::test]
async fn what_the_snapshots_show_holds_on_the_servers() {
    let snapshots = files("src/rules/tests/snapshots", "snap").map(from_snapshot);
    let fixtures = files("src/rules/fixtures", "toml")
        .filter(|it| it.contains(['/', '*']) || it.contains("cast("));
    let scenarios: Vec<Scenario> = snapshots.chain(fixtures.flat_map(from_fixture)).collect();
    for server in Server::both() {
        let mut counts = Counts::default();
        for (at, scenario) in scenarios.iter().enumerate() {
            let mut client = server
                .create(&format!("shown{at}"), scenario.dialect, &[])
                .await;
            let engine = Engine {
                version: server.version,
                client_dialect: scenario.dialect,
                database_dialect: Some(scenario.dialect),
            };
            for ddl in &scenario.setup {
                check(&mut client, ddl, engine, &mut counts).await;
                commit_each(&mut client, &[ddl]).await;
            }
            for sql in &scenario.texts {
                check(&mut client, sql, engine, &mut counts).await;
            }
        }
        println!("{}: {counts:?}", server.version);
        assert!(
            counts.reproduced > 40 && counts.gave_the_right_number * 3 > counts.compiled * 2,
            "{counts:?}"
        );
    }
}
