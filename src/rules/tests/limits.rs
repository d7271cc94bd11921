//! No text makes the analysis or a rule panic, or run out of stack.

use crate::model::engine::Engine;
use crate::model::schema::Schema;
use crate::number::Decimal;
use crate::rules::{expression_overflow, failure, statement};
use crate::sql::tests::{engine, shop};
use crate::sql::{Limit, Shape, Source, Stored, analyze, scrub, stored_generator_uses};

/// Everything that the audit may do with a text. Returns whether it parsed.
fn exercise(sql: &str, schema: &Schema, engine: Engine) -> bool {
    let shape = Shape::of(sql, engine.client_dialect);
    let analysis = analyze(sql, schema, engine);
    for write in &analysis.literal_writes {
        shape.literals[write.literal].value(sql, write.negated, engine);
    }
    let extremes = |_: &_| Some((Decimal::scaled(-3, 0), Decimal::scaled(2_000_000, 0)));
    statement::judge(&Source::statement(sql, schema, engine), &[]);
    expression_overflow::judge(&analysis, &extremes);
    failure::blame(&analysis, &extremes);
    analysis.apply(schema);
    scrub(sql, engine.client_dialect, true);
    stored_generator_uses(
        sql,
        Stored::Trigger {
            name: "X",
            relation: Some("T"),
        },
        schema,
    );
    analysis.parsed
}

fn on_a_small_stack(work: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(1 << 20).spawn(work);
    thread.unwrap().join().unwrap();
}

#[test]
fn nesting_is_followed_to_a_limit_and_is_unknown_beyond() {
    #[rustfmt::skip]
    let nests = [
        ("select ", "(", "1", ")", " from t"),
        ("select ", "1 + 2 * -abs(", "?", ")", " from t"),
        ("select ", "case when i = 1 or j in (", "1", ") then 1 end", " from t"),
        ("select ", "(select ", "i", " from t)", " from t"),
        ("select ", "cast(", "i", " as int)", " from t"),
        ("select ", "sum(i) over (order by ", "i", ")", " from t"),
        ("select ", "-abs(", "s", ") || s * 1 + 1 = 1 is true is true is true or true", " from t"),
        ("select ", "trim(", "s", ")", " from t"),
        ("select 1 from t where ", "exists (select 1 from t where ", "true", ")", ""),
        ("select * from ", "(select * from ", "u", ")", ""),
        ("select * from ", "(u join ", "u", " on true)", ""),
        ("", "with c as (", "select 1 k from t", ") select * from c", ""),
        ("execute block as ", "declare procedure x as ", "", "begin end ", "begin end"),
    ];
    on_a_small_stack(move || {
        let schema = shop();
        for (start, open, core, close, end) in nests {
            let parses = |depth| {
                let sql = [start, &open.repeat(depth), core, &close.repeat(depth), end].concat();
                exercise(&sql, &schema, engine(4, 3, 3))
            };
            assert!(parses(25) && !parses(5000), "{open}");
            // The deepest that parses is the one that needs the most stack.
            assert!(
                (25..).take_while(|&depth| parses(depth)).count() < 100,
                "{open}"
            );
        }
    });
}

#[test]
fn long_runs_cost_no_stack() {
    #[rustfmt::skip]
    let runs = [
        ("update t set price = ?", " + i / 3 * ?", ""),
        ("select big", " * big", " from t"),
        ("select ", "- ", "1 from t"),
        ("select s", " || s", " from t"),
        ("select 1 from t where true", " or not i = 1", ""),
        ("insert into u (id) select 1 from t", " union select 2 from t", ""),
        ("execute block as begin ", "if (true) then exit; else ", "exit; end"),
    ];
    on_a_small_stack(move || {
        for (start, again, end) in runs {
            let sql = [start, &again.repeat(5000), end].concat();
            assert!(exercise(&sql, &shop(), engine(3, 3, 1)), "{again}");
        }
    });
}

#[test]
fn a_statement_that_is_too_much_work_names_the_limit() {
    let huge = format!("select 1{} from t", "+1".repeat(500_000));
    let doubling = (1..60).map(|n| format!(", c{n} as (select * from c{0} a, c{0} b)", n - 1));
    let doubling = format!(
        "with c0 as (select * from t){} select * from c59",
        doubling.collect::<String>()
    );
    let wide = format!(
        "select {} 1 from {} u",
        "x, ".repeat(5000),
        "t, ".repeat(5000)
    );
    let deep = format!("select {}1{} from t", "(".repeat(150), ")".repeat(150));
    let asking = format!("select 1 from t where i in (?{})", ", ?".repeat(33_000));
    let rows = [
        (huge, Some(Limit::Tokens)),
        (doubling, Some(Limit::Work)),
        (wide, Some(Limit::Work)),
        (deep, Some(Limit::Depth)),
        (asking, Some(Limit::Parameters)),
        ("select from".to_owned(), None),
    ];
    for (sql, limit) in rows {
        let analysis = analyze(&sql, &shop(), engine(4, 3, 3));
        assert_eq!((analysis.parsed, analysis.limit), (false, limit));
    }
}

#[test]
fn no_text_panics() {
    #[rustfmt::skip]
    let statements = [
        "select first ? round ( i / j , 2 ) * -1.50 , avg ( price ) over ( ) , cast ( ? as numeric ( 9 , 2 ) ) from t where i in ( 1 , ? )",
        "update t set price = coalesce ( ? , price * 1e3 ) - iif ( i > 0 , 0x1F , null ) , big = gen_id ( g , 1 ) returning *",
        "merge into u using ( select trunc ( big / 7 , -2 ) k from t ) on k = id when not matched then insert values ( k , '1.5' )",
        "with recursive c ( n ) as ( select 1 from t union all select n * 2 from c ) select dateadd ( n day to at1 ) , c . * from c , t",
        "execute block ( a money = ? ) returns ( r int ) as begin for select i from t into r do r = r / a * half ( 2 ) ; end",
        "alter table t add n computed by ( i / 2 ) , alter price type numeric ( 4 , 1 ) , alter i position 3 , drop j",
        "alter domain money type decimal ( 18 , 4 ) add check ( value / 2 > 0 )",
    ];
    #[rustfmt::skip]
    let oddities = [
        "'", "\"", "\"\"", "q'", "q'é", "q'éaé'", "x'", "/*", "--", "é", "\0", ".", ":", "[", "]", "0", "0.0", "1e", "1e999",
        "32767", "-32768", "password", "key", "170141183460469231731687303715884105727", "0x80000000000000000000000000000000",
        "0.0000000000000000000000000000000000000000000000000000000000000000000000001", "9223372036854775808",
    ];
    let words: Vec<&str> = (statements
        .iter()
        .flat_map(|it| it.split(' '))
        .chain(oddities))
    .collect();
    let (schema, mut random, mut parsed) = (shop(), fastrand::Rng::with_seed(1), 0);
    for round in 0..10_000 {
        let mut tokens: Vec<&str> = random.choice(statements).unwrap().split(' ').collect();
        for _ in 0..random.usize(1..[3, 40][usize::from(round % 10 == 0)]) {
            let at = random.usize(..tokens.len());
            match random.u8(..4) {
                0 => tokens.insert(at, words[random.usize(..words.len())]),
                1 => tokens[at] = "",
                2 => tokens[at] = random.choice(oddities).unwrap(),
                _ => tokens[at] = words[random.usize(..words.len())],
            }
        }
        let sql = tokens.join(if round % 7 == 0 { "" } else { " " });
        let engine = engine(
            random.u8(2..6),
            random.u8(1..4),
            random.choice([1, 3]).unwrap(),
        );
        parsed += usize::from(exercise(&sql, &schema, engine));
    }
    assert!(parsed > 250, "only {parsed} mutants got past the parser");
}
