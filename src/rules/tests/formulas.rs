use crate::eval::trial::{Seen, Workings};
use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::model::schema::{ColumnName, Routine};
use crate::number::Decimal;
use crate::rules::{expression_overflow, failure, statement};
use crate::sql::tests::*;
use crate::sql::{Source, Stored};

fn brief(finding: Finding) -> String {
    let place = [finding.column.relation, finding.column.field]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>();
    let words = [
        Some(finding.rule.id().to_owned()),
        (!place.is_empty()).then(|| place.join(".")),
        finding.limit.map(|limit| limit.to_string()),
    ];
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn at(severity: Severity, sql: &str, engine: Engine) -> String {
    let findings = statement::judge(&Source::statement(sql, &shop(), engine), &[]).findings;
    joined(
        (findings.into_iter())
            .filter(|it| it.severity == severity && it.rule != Rule::VersionDependentSql),
        brief,
    )
}

#[test]
fn a_cut_quotient_warns_only_when_its_digits_are_needed() {
    const CUT: &str = "truncated-division";
    #[rustfmt::skip]
    let rows = [
        ("update t set share = i / j", "truncated-division T.SHARE"),
        ("update t set d = 1 + price / 3", "truncated-division T.D"),
        ("update t set price = price * (1 + i / 100)", "truncated-division T.PRICE"),
        ("insert into u (fee) select avg(i) from t", "truncated-division U.FEE"),
        ("execute block returns (r money) as begin select sum(i) / count(*) from t into r; end", "truncated-division EXECUTE BLOCK.R"),
        ("select i / 60.0 * price from t", CUT),
        ("select 100 * (i / j) from t", CUT),
        ("select q * price from (select i / j q, price from t)", CUT),
        ("select round(price / i, 2) from t", CUT),
        ("select ceiling(count(*) / 10) from t", CUT),
        ("select cast(i / j as numeric(9,2)) from t", CUT),
        ("select cast(1 / 3 as double precision) from rdb$database", CUT),
        ("select 1 from t where i / nullif(j, 0) * 100 > 5", CUT),
        ("select at1 + 1 / 24, current_date + i / 2 from t", CUT),
        ("select i / j * price from t group by i / j * price", CUT),
        ("update t set price = price / 3", "truncated-division T.PRICE"),
        ("select round(avg(price), 2) from t", CUT),
        ("select max(i) / 2, count(*) / 10 + 1, avg(price), i / j * j, i / j * 2 from t", ""),
        ("update t set i = i / 2, price = price / 2", ""),
        ("select i / 100.00 * price, i / 2.0 * price, cast(i as numeric(18,4)) / 100 * j from t", ""),
        ("select i * price / 60.0, round(i / 3.000, 2), trunc(i / j) * j, d / 3 * 2 from t", ""),
        ("select i / 10 * 10, i - i / j * j, -1 * (i / j) from t", ""),
        ("select cast(i as numeric(18,9)) / j * price from t", ""),
        ("select 1 from t rows (? / 10) * 10", ""),
        ("select rdb$field_length / 4 * 2, count(*) / 3 * 2 from rdb$fields", ""),
        ("select mystery(i) / 3 * 2, unheard_of / 3 * 2 from t", ""),
    ];
    check(&rows, |sql| at(Severity::Warning, sql, engine(3, 3, 3)));
}

#[test]
fn lesser_losses_are_info() {
    #[rustfmt::skip]
    let rows = [
        ("select i / j from t", "truncated-division"),
        ("select trunc(i / j), i / 100.00 from t", ""),
        ("update t set price = price * 1.075", "rounded-expression T.PRICE"),
        ("update t set price = share, i = d", "rounded-expression T.PRICE; rounded-expression T.I"),
        ("update t set price = round(price * 1.075, 2), i = floor(d), share = price * 1.500", ""),
        ("update t set price = iif(i = 1, 1.234, price), share = round(d, 4)", ""),
    ];
    check(&rows, |sql| at(Severity::Info, sql, engine(3, 3, 3)));
}

#[test]
fn a_scale_change_warns_if_decimals_or_range_are_lost() {
    #[rustfmt::skip]
    let rows = [
        ("alter table t alter share type numeric(10,2)", "scale-change T.SHARE"),
        ("alter table t alter share type money", "scale-change T.SHARE"),
        ("alter table t alter price type numeric(9,4)", "scale-change T.PRICE 214748.3647"),
        ("alter table t alter i type numeric(9,2)", "scale-change T.I 21474836.47"),
        ("alter domain money type integer", "scale-change T.PRICE; scale-change U.FEE"),
        ("update rdb$fields set rdb$field_scale = -3", "scale-change RDB$FIELDS.RDB$FIELD_SCALE"),
        ("alter table t alter price type numeric(18,4), alter i type bigint, alter s type char(30)", ""),
    ];
    check(&rows, |sql| at(Severity::Warning, sql, engine(3, 3, 3)));
}

#[test]
fn dialect_1_warns_where_the_number_can_differ() {
    const DIFFERS: &str = "dialect-dependent-sql";
    #[rustfmt::skip]
    let rows = [
        ("select i / j * 2 from t", DIFFERS),
        ("select avg(i) from t", DIFFERS),
        ("select 0.1 + 0.2 from rdb$database", DIFFERS),
        ("select sum(big) from t", DIFFERS),
        ("select cast(i * j as double precision) from t", DIFFERS),
        ("select cast(share as numeric(15,2)) from t", DIFFERS),
        ("update t set price = price * 1.075", "dialect-dependent-sql T.PRICE"),
        ("create view v as select i / j r from t", "dialect-dependent-sql V.R"),
        ("update t set i = i + 1, price = price + 1.50, share = price * i where price > 1.25", ""),
        ("select sum(price), i * price, d / 3, avg(d), at1 - at1, at1 + 1, abs(i) + 1, \"x\" from t", ""),
        ("select cast(i as double precision) / j from t", ""),
    ];
    check(&rows, |sql| at(Severity::Warning, sql, engine(3, 1, 1)));
}

#[test]
fn stored_code_in_another_dialect_names_its_object() {
    #[rustfmt::skip]
    let rows = [
        ("alter table t add check ((i / j) > 0.5)", "dialect-frozen-ddl T"),
        ("create table n (a int, r computed by (a / 2))", "dialect-frozen-ddl N.R"),
        ("create view v (m) as select avg(i) from t", "dialect-frozen-ddl V.M"),
        ("create procedure x as begin update t set share = i / j; end", "dialect-frozen-ddl X"),
        ("create trigger x before update on t as begin new.d = new.i / 2; end", "dialect-frozen-ddl T.D"),
        ("create domain even as integer check (value / 2 * 2 = value)", "dialect-frozen-ddl"),
        ("execute block as begin update t set d = i / j; end", "dialect-dependent-sql T.D"),
        ("alter table t add check (i + j > 0)", ""),
    ];
    check(&rows, |sql| at(Severity::Warning, sql, engine(3, 1, 3)));
}

#[test]
fn a_cramped_scale_depends_on_the_server() {
    let sql = "select qty * price * fx * 2 + 1 from stock";
    let on = |version| at(Severity::Warning, sql, engine(version, 3, 3));
    assert_eq!(on(3), "expression-overflow 92233.72036854775807");
    assert_eq!(on(4), "");
}

fn extremes(name: &ColumnName) -> Option<(Decimal, Decimal)> {
    let (low, high) = match name.to_string().as_str() {
        "P.NET" => ("1", "9000000000000.00"),
        "P.RATE" => ("0.1", "0.3333"),
        "T.BIG" => ("-4000000000000000000", "5"),
        "T.I" => ("0", "40000"),
        _ => return None,
    };
    Some((low.parse().unwrap(), high.parse().unwrap()))
}

#[test]
fn extremes_show_the_step_that_is_running_out() {
    #[rustfmt::skip]
    let rows = [
        ("update p set after_tax = net - (net * rate)", "expression-overflow P.AFTER_TAX 9223372036854.775807"),
        ("select big * 2 + 1 from t", "expression-overflow -9223372036854775808"),
        ("select coalesce(big, 0.0) from t", "expression-overflow -922337203685477580.8"),
        ("select cast(i as smallint) from t", "expression-overflow 32767"),
        ("select net * rate, net + 1, net / 3 from p", ""),
        ("select big * j, hash(s) * big, big * d, 9000000000000000000 + 1 from t", ""),
    ];
    check(&rows, |sql| {
        let analysis = analyzed(sql);
        let watched =
            |name: &ColumnName| extremes(name).filter(|_| analysis.watched.contains(name));
        joined(expression_overflow::judge(&analysis, &watched), brief)
    });
}

#[test]
fn an_overflow_is_blamed_only_where_that_can_be_told() {
    #[rustfmt::skip]
    let rows = [
        ("update p set after_tax = net - (net * rate)", "net - (net * rate), 9223372036854.775807, P.AFTER_TAX"),
        ("select i * j, big * 3 from t", "big * 3, -9223372036854775808, "),
        ("update u set id = id + 1 where fee > 0", "id + 1, 32767, U.ID"),
        ("insert into u (id) select i from t", "i, 32767, U.ID"),
        ("select qty * price, qty * fx from stock", "unknown"),
        ("insert into u values (99999, ?)", "unknown"),
    ];
    check(&rows, |sql| {
        failure::blame(&analyzed(sql), &extremes).map_or("unknown".to_owned(), |it| {
            let limit = it.limit.map(|limit| limit.to_string()).unwrap_or_default();
            let column = it.column.map(|it| it.name.to_string()).unwrap_or_default();
            format!("{}, {limit}, {column}", it.expression)
        })
    });
}

#[test]
fn stored_code_is_read_as_the_catalog_keeps_it() {
    let schema = shop();
    let routine: &Routine = &schema.procedures["POST"];
    let (relation, field) = ("T", "SHARE");
    #[rustfmt::skip]
    let rows = [
        ("begin total = amount / 3; end", Stored::Routine { name: "POST", routine }, "POST.TOTAL"),
        ("begin function f (a int) returns money as begin return a / 3; end end", Stored::Package { name: "K" }, "K.F.RETURNS"),
        ("as begin new.share = old.i / 3; end", Stored::Trigger { name: "X", relation: Some(relation) }, "T.SHARE"),
        ("select i / j * 2 as r from t", Stored::View { name: "V" }, "V.R"),
        ("(i / j * 2)", Stored::Computed { relation, field }, "T.SHARE"),
        ("check (i / j * 2 > 1)", Stored::Check { relation }, "."),
        ("check (value / 3 * 3 = value)", Stored::DomainCheck { domain: "MONEY" }, "."),
    ];
    for (source, what, expected) in rows {
        let stored = &Source {
            stored: Some(what),
            ..Source::statement(source, &schema, engine(3, 3, 3))
        };
        let analysis = stored.analyze();
        let workings = Workings::of(stored, &analysis, Seen::NOTHING);
        let findings = statement::findings(stored, &analysis, workings.as_ref(), Seen::NOTHING);
        let finding = findings.into_iter().next().expect(source);
        let place = [finding.column.relation, finding.column.field].map(Option::unwrap_or_default);
        assert_eq!(
            (finding.rule.id(), &*place.join(".")),
            ("truncated-division", expected)
        );
    }
}
