//! Wrong numbers, the edits that mend them, and the idioms that are right as they stand.

use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity};
use crate::model::schema::Schema;
use crate::rules::statement;
use crate::sql::tests::engine;
use crate::sql::{Source, analyze};

const TABLE: &str = "create table t (i integer, j integer, n integer, a numeric(15,2), b numeric(15,2), \
                     pay numeric(15,2), rate numeric(9,4), fine numeric(18,8), d double precision, \
                     e double precision, f float, s varchar(20), ts timestamp)";

fn schema(engine: Engine) -> Schema {
    let empty = Schema::default();
    analyze(TABLE, &empty, engine).apply(&empty).unwrap()
}

fn warnings(sql: &str, engine: Engine) -> Vec<Finding> {
    let mut findings =
        statement::judge(&Source::statement(sql, &schema(engine), engine), &[]).findings;
    findings.retain(|it| it.severity > Severity::Info);
    findings
}

fn block(declarations: &str, body: &str) -> String {
    format!(
        "execute block (m integer = ?, k integer = ?, w numeric(9,2) = ?) returns (r numeric(15,2)) as {declarations} begin {body} suspend; end"
    )
}

/// Each text with what is said of it. Its edits, if it has any, must leave no warning.
fn worked(texts: &[String], engine: Engine) -> String {
    // The tests on servers read the table and the texts from the snapshots.
    let mut out = format!("< {TABLE}\n\n");
    for sql in texts {
        let findings = warnings(sql, engine);
        assert!(!findings.is_empty(), "no warning: {sql}");
        out += &format!("> {sql}\n");
        let mut edited = sql.clone();
        for finding in &findings {
            out += &format!("{}: {}\n", finding.rule.id(), finding.message);
            out += &format!("  {}\n", finding.fix.clone().unwrap_or_default());
            out.extend(
                finding
                    .worked
                    .reproduce
                    .iter()
                    .map(|it| format!("  {it}\n")),
            );
            for edit in &finding.worked.edits {
                assert_eq!(edited.matches(&edit.old).count(), 1, "{edit:?} in {edited}");
                edited = edited.replace(&edit.old, &edit.new);
            }
        }
        if edited == *sql {
            out += "  (no edit)\n";
        } else {
            assert_eq!(warnings(&edited, engine), [], "{edited}");
        }
        out += "\n";
    }
    out
}

fn owned(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|it| it.to_string()).collect()
}

#[test]
fn quotients() {
    let texts = owned(&[
        "update t set pay = i / 60.0 * a",
        "update t set pay = a / n",
        "update t set pay = a * (1 + i / 100)",
        "update t set pay = a - a / 100 * i",
        "update t set pay = a * (i / j) + b / 3",
        "update t set rate = (i + 1) / j",
        "update t set d = i / j",
        "update t set n = i / j * 100",
        "update t set pay = coalesce(a / nullif(n, 0), 0)",
        "update t set pay = case when s = 'x' then a / 3 else b end",
        "update t set pay = (select avg(i) from t)",
        "select round(a / n, 2) from t",
        "select ceiling(i / 10) from t",
        "select sum(i / 60 * a) from t",
        "select sum(n * a) / sum(n) from t",
        "select i / sum(i) over () * a from t",
        "select i / j * a from t group by i / j * a",
        "select ts + 1 / 24 from t",
        "select power(1 + a / 1200, n) from t",
        "select 1 from t where i / j > 0.5",
        "select 'due: ' || (i / 60 * a) from t",
    ]);
    insta::assert_snapshot!(worked(&texts, engine(3, 3, 3)));
}

#[test]
fn variables() {
    let texts = [
        block("declare h integer;", "h = m / 60; r = h * w;"),
        block("declare q numeric(9,2);", "q = w / k; r = q * m;"),
        block(
            "declare q numeric(9,2);",
            "select rate from t into q; r = w * q;",
        ),
        block("", "if (k > 0) then r = w / k; else r = 0;"),
        block(
            "declare x integer;",
            "r = 0; for select i from t into x do r = r + x / 60 * w;",
        ),
        block("", "execute statement 'select i / j * a from t' into r;"),
    ];
    insta::assert_snapshot!(worked(&texts, engine(4, 3, 3)));
}

#[test]
fn doubles() {
    let mut texts = owned(&[
        "update t set pay = d * e",
        "update t set pay = d",
        "update t set pay = a * f",
        "update t set pay = a * i / 10e0",
        "update t set pay = cast(? as double precision) * a",
        "select round(514.435e0, 2) from t",
        "select round(d, 2) from t",
        "select floor(d / 0.1) from t",
        "select 1 from t where d + e - a = 0",
        "select 1 from t having sum(d) <> 0",
    ]);
    texts.push(block("declare x double precision;", "x = w; r = x * 1.15;"));
    insta::assert_snapshot!(worked(&texts, engine(3, 3, 3)));
}

#[test]
fn casts_and_built_ins() {
    let texts = owned(&[
        "update t set pay = cast(s as numeric)",
        "update t set pay = cast(rate as integer) * a",
        "update t set fine = cast(? as decimal(18,5))",
        "select 1 from t where fine = cast(? as decimal(18,5))",
        "select cast('48.75' as numeric) from t",
        "select cast(rate as decimal) from t",
        "select mod(a, 3) from t",
        "select dateadd(a hour to ts) from t",
        "select dateadd(minute, rate, ts) from t",
    ]);
    insta::assert_snapshot!(worked(&texts, engine(3, 3, 3)));
}

#[test]
fn products_that_overflow() {
    let texts = owned(&[
        "update t set pay = a * rate * fine",
        "update t set rate = (1 - rate) * (1 - fine) * (1 - rate)",
    ]);
    insta::assert_snapshot!(worked(&texts, engine(3, 3, 3)));
}

#[test]
fn idioms_raise_no_warning() {
    let mut texts = owned(&[
        "select i / 60, i - i / 60 * 60, mod(i, 60) from t",
        "update t set pay = i / 12 * a + mod(i, 12) * b",
        "update t set pay = (i + j - 1) / j * a",
        "update t set pay = trunc(i / j) * a + floor(i / 12) * b",
        "update t set pay = a / 2, n = i / j",
        "update t set pay = a + cast(a * rate as numeric(15,2))",
        "update t set pay = round(a * rate, 2) * n",
        "update t set pay = a * rate / 100",
        "update t set pay = 100.00 * i / j, fine = fine / n",
        "update t set pay = (select avg(1.00 * i) from t)",
        "update t set pay = cast(a * rand() as integer)",
        "select dateadd(a second to ts), dateadd(i / j second to ts), 'size: ' || (a / 1024) from t",
        "update t set pay = a * 1.000 / n",
        "update t set pay = cast(a as numeric(18,9)) / n * i",
        "update t set pay = cast(a * rate * 100 as integer) / 100.00",
        "update t set pay = cast(s as integer) * a",
        "update t set pay = i / j * a where mod(i, j) = 0",
        "update t set pay = ?, d = d * e / 3",
        "select sqrt(d * d + e * e), round(sqrt(d), 2), avg(d), d - e from t where d - 52 > 0.25 and d - e = 0",
        "select avg(a), avg(i), mod(i, 7), dateadd(i hour to ts), dateadd(i / 60 hour to ts) from t",
    ]);
    texts.extend([
        block(
            "declare h integer; declare z integer;",
            "h = m / 60; z = m - h * 60; r = h + z / 100.00;",
        ),
        block(
            "declare tax numeric(9,2);",
            "tax = w * 0.0825; r = w + tax;",
        ),
        block(
            "declare part numeric(9,2);",
            "part = w / k; r = w - part * (k - 1);",
        ),
        block(
            "declare boxes integer;",
            "boxes = m / k; r = boxes * w; update t set n = :boxes;",
        ),
    ]);
    for sql in texts {
        let said: Vec<String> = (warnings(&sql, engine(3, 3, 3)).iter())
            .map(|it| it.message.to_string())
            .collect();
        assert_eq!(said, [""; 0], "{sql}");
    }
}

#[test]
fn a_formula_past_the_limit_is_not_passed_over_in_silence() {
    let judged = |terms: usize| {
        let sql = block(
            "",
            &format!("r = 0; {}", "r = r * 1.01 + w / k;".repeat(terms)),
        );
        statement::judge(
            &Source::statement(&sql, &Schema::default(), engine(3, 3, 3)),
            &[],
        )
    };
    assert!(!judged(20).incomplete);
    assert!(judged(200).incomplete);
}
