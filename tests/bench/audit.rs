//! What decoding, judging and analysis cost, beside the ciphers over the same bytes.

mod cursor;
mod offline;

use std::hint::black_box;
use std::sync::Arc;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fbaudit::eval::trial::Seen;
use fbaudit::firebird::Plugin;
use fbaudit::firebird::login::srp::{Credential, Prover, Verifier};
use fbaudit::firebird::transport::Keystream;
use fbaudit::model::engine::{Dialect, Engine, Version};
use fbaudit::model::schema::{Column, DataType, Relation, Schema};
use fbaudit::number::{NumberType, Storage};
use fbaudit::rules::statement;
use fbaudit::settings::Cipher;
use fbaudit::sql::{Shape, Source};

fn rows(criterion: &mut Criterion) {
    for (name, columns) in [
        ("numeric rows", cursor::numbers()),
        ("rows with text and nulls", cursor::with_text_and_nulls()),
        ("rows of a grid", cursor::grid()),
    ] {
        let (request, answer) = cursor::fetch(&columns, 10_000);
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Bytes(answer.len() as u64));
        let mut offline = cursor::open(&columns);
        group.bench_function("decode and judge", |bencher| {
            bencher.iter(|| offline.exchange(&request, black_box(&answer)).unwrap())
        });
        for cipher in [Cipher::Arc4, Cipher::ChaCha64] {
            let (mut keystream, mut bytes) = (
                Keystream::new(cipher, &[7; 20], &[1; 8]).unwrap(),
                answer.to_vec(),
            );
            group.bench_function(cipher.name(), |bencher| {
                bencher.iter(|| keystream.apply(black_box(&mut bytes)).unwrap())
            });
        }
    }
}

fn sql(criterion: &mut Criterion) {
    let column = |(name, scale): (&str, i16)| Column {
        name: name.into(),
        data_type: DataType::Number(NumberType::Exact {
            storage: Storage::Int64,
            scale,
        }),
        ..Column::default()
    };
    let sales = Relation {
        columns: [("ID", 0), ("AMOUNT", -2), ("RATE", -4)].map(column).into(),
        ..Relation::default()
    };
    let schema = Schema {
        relations: [("SALES".into(), Arc::new(sales))].into(),
        ..Schema::default()
    };
    let engine = Engine {
        version: Version::V4,
        client_dialect: Dialect::THREE,
        database_dialect: Some(Dialect::THREE),
    };
    let statements = [
        (
            "insert",
            "insert into sales (id, amount, rate) values (104729, 1299.95, 0.1925)",
        ),
        (
            "right formula",
            "update sales set amount = amount * rate / 100 + ? where id = ?",
        ),
        (
            "wrong formula",
            "update sales set amount = id / 60.0 * amount where id = ?",
        ),
        (
            "report query",
            "select s.id / 100, sum(s.amount * s.rate), avg(coalesce(r.amount, 0) / 60.0 * ?) from sales s \
             left join sales r on r.id = s.id + 1 where s.amount between ? and ? group by 1 order by 2 desc",
        ),
    ];
    for (name, text) in statements {
        let mut group = criterion.benchmark_group(name);
        let mut shape = Shape::default();
        group.bench_function("shape", |bencher| {
            bencher.iter(|| shape.read(black_box(text), Dialect::THREE))
        });
        group.bench_function("analysis", |bencher| {
            bencher.iter(|| {
                let source = Source::statement(black_box(text), &schema, engine);
                statement::findings(&source, &source.analyze(), None, Seen::NOTHING)
            })
        });
        group.bench_function("evaluation", |bencher| {
            bencher.iter(|| {
                statement::judge(&Source::statement(black_box(text), &schema, engine), &[])
            })
        });
    }
}

/// What the proxy computes for one encrypted login: it is a server to the client, and a client too.
fn login(criterion: &mut Criterion) {
    let credential = Credential::new("SYSDBA", "masterkey");
    criterion.bench_function("both sides of SRP", |bencher| {
        bencher.iter(|| {
            let (prover, verifier) = (Prover::new().unwrap(), Verifier::new(&credential).unwrap());
            let (proof, _) = prover
                .answer(&credential, Plugin::Srp256, &verifier.challenge())
                .unwrap();
            let expected = verifier.expect(&credential, Plugin::Srp256, &prover.public_key());
            expected.unwrap().check(&proof).unwrap()
        })
    });
}

criterion_group!(benches, rows, sql, login);
criterion_main!(benches);
