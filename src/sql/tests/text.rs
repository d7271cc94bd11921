use super::*;
use crate::number::Value;
use crate::sql::{Shape, fingerprint, scrub};

fn shape(sql: &str) -> Shape {
    Shape::of(sql, Dialect::THREE)
}

#[test]
fn the_key_ignores_values_but_not_what_an_analysis_relies_on() {
    #[rustfmt::skip]
    let rows = [
        ("insert into t values (1, 2.50, 'a')", "insert into t values (77, 1234.99, q'{it's}')", true),
        ("select * from t where id = 1 /* a */", "select * from t where id = 2 /* b */", true),
        ("update t set a = a + 1.10 where id = 5", "update t set a = a + 7.25 where id = 6", true),
        ("select a * b, count(*) from t where c in (1, -2) and d > 3", "select a * b, count(*) from t where c in (3, -4) and d > 5", true),
        ("insert into t values (2.5)", "insert into t values (2.50)", false),
        ("insert into t values (2147483647)", "insert into t values (2147483648)", false),
        ("select a / 2.0 from t", "select a / 3.0 from t", false),
        ("select 1 from t where a = 2 * b", "select 1 from t where a = 3 * b", false),
        ("select round(a, 1) from t", "select round(a, 2) from t", false),
        ("select cast(a as numeric(9,1)) from t", "select cast(a as numeric(9,2)) from t", false),
        ("select gen_id(g, 0) from t", "select gen_id(g, 1) from t", false),
        ("alter table t alter a position 1", "alter table t alter a position 2", false),
    ];
    for (one, other, same) in rows {
        assert_eq!(shape(one).key == shape(other).key, same, "{one}");
    }
}

#[test]
fn the_fingerprint_names_a_statement_for_good() {
    let print = |sql| fingerprint(sql, Dialect::THREE);
    let usual = print("select a from t where b = 1 and c in (1) and d = 'x'");
    assert_eq!(
        usual,
        print("SELECT a\nFROM t -- why\nWHERE b=-2.50 AND c IN (4, -5, 6) AND d = '';")
    );
    assert_ne!(
        usual,
        print("select a from t where b = ? and c in (1) and d = 'x'")
    );
    assert_ne!(print("select a - 1 from t"), print("select a + 1 from t"));
    assert_ne!(print("select \"a\" from t"), print("select \"A\" from t"));
    // Users keep fingerprints in their settings. This is FNV-1a of "SELECT # FROM T ".
    assert_eq!(print("select 1 from t"), 0xfe27_7600);
}

#[test]
fn literals_are_read_as_the_server_reads_them() {
    let exact = |raw, scale| Some(Value::Exact { raw, scale });
    #[rustfmt::skip]
    let rows = [
        ("4.320", true, 3, exact(-4320, -3)),
        (".5", false, 3, exact(5, -1)),
        ("0xFFFFFFFF", false, 3, exact(-1, 0)),
        ("0x0FFFFFFFF", false, 3, exact(4_294_967_295, 0)),
        ("1.5e3", true, 3, Some(Value::Double(-1500.0))),
        ("9223372036854775808", true, 3, exact(i64::MIN.into(), 0)),
        ("9223372036854775808", false, 3, None),
        ("92233720368547758.09", false, 4, exact(9_223_372_036_854_775_809, -2)),
        ("1.00000000000000000001e2", true, 4, exact(-100_000_000_000_000_000_001, -18)),
        ("1234567890123456.78e0", false, 3, Some(Value::Double(1_234_567_890_123_457.0))),
        ("1e400", false, 4, Some(Value::Text(b"1e400"))),
        ("q'<1.5>'", false, 3, Some(Value::Text(b"1.5"))),
        ("x'31'", false, 3, None),
    ];
    for (sql, negated, version, expected) in rows {
        assert_eq!(
            shape(sql).literals[0].value(sql, negated, engine(version, 3, 3)),
            expected,
            "{sql}"
        );
    }
}

#[test]
fn no_secret_survives() {
    let statements = [
        "create user u password 'hunter2' firstname 'x'",
        "ALTER CURRENT USER SET PASSWORD/**/_utf8'hunter2'",
        "create database 'a' user u password hunter2",
        "create user u password \"hunter2\"",
        "create user u password q'{hunter2}'",
        "create user u password 'hunter2",
        "create user u password 'it's hunter2'",
        "execute block as begin execute statement 'x' as user 'u' password 'a' || 'hunter2'; end",
        "execute block as declare p char(9) = 'hunter2'; begin execute statement s password :p; end",
        "execute statement 'execute statement ''create user u password ''''hunter2'''''''",
        "execute statement 'create user u password ''' || 'hunter2' || ''''",
        "execute statement \"create user u password 'hunter2'\"",
        "select encrypt(a using aes mode ofb key 'hunter2' iv 'x') from t",
        "select decrypt(a using rc4 key cast(22222 as char(5))) from t",
        "select rsa_public(x'22222A') from t",
        "alter database encrypt with plugin key hunter2",
        "select 1 from t -- password 'hunter2'",
        "select 1 from t /* PASSWORD hunter2",
    ];
    for sql in statements {
        for (dialect, redact) in [(1, false), (3, false), (3, true)] {
            let clean = scrub(sql, Dialect(dialect), redact);
            assert!(
                !clean.contains("hunter2") && !clean.contains("22222"),
                "{clean}"
            );
        }
    }
}

#[test]
fn a_piece_of_a_key_is_not_quoted_without_its_keyword() {
    let analysis = analyzed("select encrypt(s using rc4 key iif(i = 1, 'hunter2', ?)) from t");
    let expression = analysis.parameters[0].expression.as_ref().unwrap();
    assert!(expression.contains("i = ") && !expression.contains("hunter2"));
}

#[test]
fn scrubbing_leaves_the_rest_readable() {
    #[rustfmt::skip]
    let rows = [
        ("create table t (id int primary key, s char(1) default 'x') -- c", "create table t (id int primary key, s char(1) default 'x') -- c"),
        ("create user u password 'x' active", "create user u password '***' active"),
        ("select password from t where a > 1.5", "select password from t where a > 1.5"),
    ];
    check(&rows, |sql| scrub(sql, Dialect::THREE, false));
    let rows = [(
        "update t1 set a = -1.5, s = 'x'/* 7 */where b = 0x1F",
        "update t1 set a = -?, s = ? where b = ?",
    )];
    check(&rows, |sql| scrub(sql, Dialect::THREE, true));
}
