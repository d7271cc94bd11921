//! The seeded values once more, through the running program: its log against the server's answers.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use fbaudit::firebird::client::{Client, Target};
use fbaudit::log::record::{Body, Direction, Outcome, Record};
use fbaudit::model::engine::Dialect;
use fbaudit::model::finding::ColumnFacts;
use fbaudit::number::{Decimal, NumberType, Rounding, Stored, convert, is_binary_noise};
use fbaudit::settings::Address;

use crate::conversions::{prepare_insert, seed, store};
use crate::fixture::Server;
use crate::samples::{Sample, Sampler, targets};

struct Proxy {
    process: Child,
    address: Address,
}

impl Proxy {
    fn start(server: &Server, log: &Path) -> Self {
        let mut process = Command::new(env!("CARGO_BIN_EXE_fbaudit"))
            .args([
                "run",
                "--all-values",
                "--listen",
                "127.0.0.1:0",
                "--upstream",
            ])
            .arg(server.address.to_string())
            .arg("--log")
            .arg(log)
            .env_clear()
            .envs([("ISC_USER", "SYSDBA"), ("ISC_PASSWORD", "masterkey")])
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut console = BufReader::new(process.stderr.take().unwrap())
            .lines()
            .map_while(Result::ok);
        let address = console.find_map(|line| {
            let (_, rest) = line.split_once("listening on ")?;
            rest.split([' ', ',', ';']).next()?.parse().ok()
        });
        std::thread::spawn(move || console.count());
        Self {
            process,
            address: address.unwrap(),
        }
    }

    fn stop(mut self) {
        let signal = format!("kill -TERM {}", self.process.id());
        assert!(
            Command::new("sh")
                .args(["-c", &signal])
                .status()
                .unwrap()
                .success()
        );
        assert!(self.process.wait().unwrap().success());
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = self.process.kill();
    }
}

/// What went into one table, and what the server made of it.
struct Written {
    target: NumberType,
    pairs: Vec<(Decimal, Option<Decimal>)>,
}

/// Whether the design promises a plain value and result for it.
fn is_ordinary(sample: &Sample, target: NumberType, server: &Server) -> bool {
    let stored = convert(sample.value(), target, server.version, Rounding::default());
    let hexadecimal = matches!(sample, Sample::Text(text) if text.contains(['x', 'X']));
    let meant = sample.value().decimal();
    !hexadecimal
        && stored != Ok(Stored::Unpredictable)
        && meant.is_some_and(|meant| !is_binary_noise(&meant, target))
}

async fn write_all(server: &Server, proxy: &Proxy) -> Vec<Written> {
    let mut direct = server.create("logged", Dialect::THREE, &[]).await;
    let mut sampler = Sampler::new(seed(), server.version, &mut direct).await;
    let path = server.path("logged");
    let target = Target {
        address: &proxy.address,
        ..server.target(&path)
    };
    let mut client = Client::connect(target, true).await.unwrap();
    let mut tables = Vec::new();
    for (number, (declared, target)) in targets(server.version).into_iter().enumerate() {
        let insert = prepare_insert(&mut client, number, &declared).await;
        let mut pairs = Vec::new();
        for sample in sampler.samples(target, 24, &mut direct).await {
            if is_ordinary(&sample, target, server) {
                let answer = store(&mut client, &insert, &sample).await;
                let stored = answer.ok().and_then(|(stored, _)| stored.decimal());
                pairs.push((sample.value().decimal().unwrap(), stored));
            }
        }
        client.commit().await.unwrap();
        tables.push(Written { target, pairs });
    }
    client.close().await.unwrap();
    tables
}

fn compare(table: &str, written: &Written, records: &[Record]) {
    let own = |column: &ColumnFacts| column.relation.as_deref() == Some(table);
    let logged = |direction: Direction| -> Vec<&Decimal> {
        let values = records.iter().filter_map(|record| match &record.body {
            Body::Value(seen) if seen.direction == direction && own(&seen.column) => {
                seen.value.as_ref()
            }
            _ => None,
        });
        values.collect()
    };
    let sent: Vec<&Decimal> = written.pairs.iter().map(|(sent, _)| sent).collect();
    let stored: Vec<&Decimal> = written
        .pairs
        .iter()
        .flat_map(|(_, stored)| stored)
        .collect();
    assert_eq!(logged(Direction::In), sent, "{table}");
    assert_eq!(logged(Direction::Out), stored, "{table}");

    let binary = matches!(written.target, NumberType::Float | NumberType::Double);
    let mut net = Decimal::default();
    for record in records {
        let Body::Finding(finding) = &record.body else {
            continue;
        };
        let (Some(value), Some(result)) = (&finding.finding.value, &finding.finding.result) else {
            continue;
        };
        if !own(&finding.finding.column) || finding.outcome == Some(Outcome::Failed) {
            continue;
        }
        let same = |stored: &Decimal| match written.target {
            NumberType::Float => stored.to_double() as f32 == result.to_double() as f32,
            NumberType::Double => stored.to_double() == result.to_double(),
            _ => stored == result,
        };
        let mut pairs = written.pairs.iter();
        assert!(
            pairs.any(|(sent, stored)| sent == value && stored.as_ref().is_some_and(same)),
            "{finding:?}"
        );
        net += finding.net.clone().unwrap_or_default();
    }
    // Findings fold, so the results of all but their examples show only in this sum.
    let moved = written
        .pairs
        .iter()
        .filter_map(|(sent, stored)| Some(stored.as_ref()? - sent));
    let moved = moved.fold(Decimal::default(), |sum, step| sum + step);
    assert!(
        binary || net == moved,
        "{table}: the log has {net}, the server {moved}"
    );
}

#[tokio::test]
async fn the_log_has_each_value_as_sent_and_each_result_as_stored() {
    for server in Server::all() {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("audit.jsonl");
        let proxy = Proxy::start(&server, &log);
        let tables = write_all(&server, &proxy).await;
        proxy.stop();
        let lines = std::fs::read_to_string(log).unwrap();
        let records: Vec<Record> = lines
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        for (number, written) in tables.iter().enumerate() {
            assert!(written.pairs.len() > 50);
            compare(&format!("T{number}"), written, &records);
        }
    }
}
