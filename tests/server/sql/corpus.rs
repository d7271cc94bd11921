//! Measures how much of a body of SQL parses. docs/testing.md has the command and the figures.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use fbaudit::firebird::client::Error;
use fbaudit::model::engine::{Dialect, Version};
use fbaudit::model::schema::Schema;
use fbaudit::rules::statement;
use fbaudit::sql::{Source, analyze};
use tokio::time::timeout;

use super::{engine, script};
use crate::fixture::Server;

/// isc_dsql_token_unk_err, isc_command_end_err and isc_command_end_err2.
const SYNTAX_ERRORS: [u32; 3] = [335_544_634, 335_544_608, 335_544_851];

const DML: [&str; 7] = [
    "select", "with", "insert", "update", "delete", "merge", "execute",
];
const DDL: [&str; 4] = ["create", "recreate", "alter", "drop"];

/// From .sql files, and from the triple-quoted strings of .py files.
fn collect(path: &Path, found: &mut BTreeSet<String>) {
    if path.is_dir() {
        for entry in path.read_dir().unwrap() {
            collect(&entry.unwrap().path(), found);
        }
        return;
    }
    let text = String::from_utf8_lossy(&std::fs::read(path).unwrap()).into_owned();
    let scripts: Vec<&str> = match path.extension().and_then(|it| it.to_str()) {
        Some("sql") => vec![&text],
        Some("py") => (["\"\"\"", "'''"].into_iter())
            .flat_map(|quotes| text.split(quotes).skip(1).step_by(2))
            .collect(),
        _ => Vec::new(),
    };
    found.extend(
        scripts
            .into_iter()
            .flat_map(script::statements)
            .map(str::to_owned),
    );
}

#[tokio::test]
#[ignore = "a measurement: SQL_CORPUS must name a folder of scripts"]
async fn share_of_valid_statements_that_parse() {
    let mut statements = BTreeSet::new();
    collect(
        Path::new(&std::env::var("SQL_CORPUS").unwrap()),
        &mut statements,
    );
    let mut server = Server::start(Version::V4, &[]);
    let mut client = server.create("corpus", Dialect::THREE, &[]).await;
    let engine = engine(&server, Dialect::THREE, Dialect::THREE);
    let mut counts: BTreeMap<&str, (usize, usize)> = BTreeMap::new();
    for sql in &statements {
        let first = sql
            .split(|it: char| !it.is_ascii_alphabetic())
            .next()
            .unwrap()
            .to_lowercase();
        let group = match first.as_str() {
            first if DML.contains(&first) => "DML",
            first if DDL.contains(&first) => "DDL",
            _ => continue,
        };
        // Only prepared, never run. The database is empty, but names are checked after the grammar.
        match timeout(Duration::from_secs(10), client.prepare(sql)).await {
            Ok(Ok(prepared)) => client.free(prepared).await.unwrap(),
            Ok(Err(Error::Refused(failure))) if SYNTAX_ERRORS.iter().any(|it| failure.has(*it)) => {
                continue;
            }
            Ok(Err(Error::Refused(_))) => {}
            // A regression test can crash or hang a server that lacks its fix. It counts as valid.
            Ok(Err(_)) | Err(_) => {
                let pid = std::fs::read_to_string(Path::new(&server.folder).with_file_name("pid"));
                let kill = format!("kill -KILL {}", pid.unwrap());
                Command::new("sh").args(["-c", &kill]).output().unwrap();
                server = Server::start(Version::V4, &[]);
                client = server.create("corpus", Dialect::THREE, &[]).await;
            }
        }
        let analysis = analyze(sql, &Schema::default(), engine);
        statement::judge(&Source::statement(sql, &Schema::default(), engine), &[]);
        let (parsed, valid) = counts.entry(group).or_default();
        (*parsed, *valid) = (*parsed + usize::from(analysis.parsed), *valid + 1);
        if !analysis.parsed {
            println!(
                "not parsed: {:.2000}",
                sql.split_whitespace().collect::<Vec<_>>().join(" ")
            );
        }
    }
    for (group, (parsed, valid)) in &counts {
        println!(
            "{group}: {parsed} of {valid}, {:.2}%",
            100.0 * *parsed as f64 / *valid as f64
        );
    }
    let (parsed, valid) = counts["DML"];
    assert!(parsed * 100 >= valid * 98);
}
