use super::*;
use crate::model::schema::Routine;
use crate::sql::{Kind, Shape, Stored, Target, analyze_stored, stored_generator_uses};

fn named(target: Option<&Target>) -> String {
    target.map_or("-".to_owned(), |target| target.name.to_string())
}

fn roles(analysis: &Analysis) -> String {
    joined(&analysis.parameters, |it| {
        format!("{:?} {}", it.role, named(it.target.as_ref()))
    })
}

#[test]
fn each_parameter_has_its_role_and_target() {
    #[rustfmt::skip]
    let rows = [
        ("insert into u values (?, ?)", "Assigned U.ID; Assigned U.FEE"),
        ("insert into t values (1, 1, 1, 1, 1, ?, 1, '', null)", "Assigned T.BIG"),
        ("insert into u values (?, ?, ?)", "Assigned -; Assigned -; Assigned -"),
        ("insert into u (fee, id) select ?, id from t where i = ?", "Assigned U.FEE; Compared T.I"),
        ("update t x set x.price = price * ? where ? < id rows ?", "Factor T.PRICE; Compared T.ID; RowLimit -"),
        ("update t set price = ? / -? + ?", "Operand T.PRICE; Divisor T.PRICE; Operand T.PRICE"),
        ("update t set price = coalesce(?, price), i = iif(j = ?, ?, 0)", "Operand T.PRICE; Compared T.J; Assigned T.I"),
        ("update t set share = cast(? as numeric(9,2))", "Cast { narrower: true } T.SHARE"),
        ("update t set price = price * cast(? as numeric(9,4))", "Cast { narrower: false } T.PRICE"),
        ("update or insert into u (fee, id) values (?, ?) matching (id) returning old.fee", "Assigned U.FEE; Assigned U.ID"),
        ("select first ? skip (? * 10) id from t where id between ? and ? or j in (1, ?)", "RowLimit -; RowLimit -; Compared T.ID; Compared T.ID; Compared T.J"),
        ("select 1 from t where s like ? and ? is null offset ? rows fetch next ? rows only", "Unknown -; Unknown -; RowLimit -; RowLimit -"),
        ("with c (k) as (select price from t where i = ?) select * from c where k = ?", "Compared T.I; Compared T.PRICE"),
        ("select case price when ? then 1 end, half(?), round(?) from t", "Compared T.PRICE; Assigned HALF.X; Unknown -"),
        ("execute procedure post (?, ?)", "Assigned POST.AMOUNT; Assigned POST.NOTE"),
        ("execute procedure post ?, 'a'", "Assigned POST.AMOUNT"),
        ("select * from post(?, 'a') where total > ?", "Assigned POST.AMOUNT; Compared POST.TOTAL"),
        ("execute block (a money = ?) as begin end", "Assigned EXECUTE BLOCK.A"),
        ("merge into t using (select cast(? as integer) k, cast(? as numeric(9,1)) v from rdb$database) s on t.id = s.k
          when matched then update set price = s.v when not matched then insert (share) values (?)",
         "Cast { narrower: false } -; Cast { narrower: true } T.PRICE; Assigned T.SHARE"),
    ];
    check(&rows, |sql| roles(&analyzed(sql)));
}

#[test]
fn without_a_schema_targets_are_named_as_far_as_the_sql_does() {
    let rows = [
        ("insert into a (x) values (?)", "Assigned A.X"),
        ("insert into a values (?)", "Assigned -"),
        (
            "update a set x = x * ? where y = ?",
            "Factor A.X; Compared A.Y",
        ),
        (
            "select 1 from a, b where x = ? and b.y = ?",
            "Compared -; Compared B.Y",
        ),
    ];
    check(&rows, |sql| {
        roles(&analyze(sql, &Schema::default(), engine(4, 3, 3)))
    });
}

#[test]
fn literals_are_traced_to_numeric_targets() {
    #[rustfmt::skip]
    let rows = [
        ("insert into t (s, price, i) values ('1.5', /* 9 */ -4.321, '7')", "-4.321 T.PRICE; '7' T.I"),
        ("update t set price = case when i = 1 then 1.001 else -(-(2.002)) end where j = 3", "1.001 T.PRICE; 2.002 T.PRICE"),
        ("update t set price = round(1.001, 2), share = cast(1 as integer), i = i + 1", "1 T.SHARE"),
        ("insert into u select 1, coalesce(price, 0.005) from t union select 2, 3 from t", "1 U.ID; 2 U.ID; 0.005 U.FEE; 3 U.FEE"),
        ("merge into u using (select 1.239 v from t) on 1 = 1 when matched then update set fee = v", "1.239 U.FEE"),
        ("execute procedure post 10.1234, 5", "10.1234 POST.AMOUNT"),
        ("execute block as declare v money = 1.111; begin insert into u (fee) values (2.222); end", "1.111 EXECUTE BLOCK.V; 2.222 U.FEE"),
        ("create table n (a numeric(9,2) default 0.125 not null)", "0.125 N.A"),
    ];
    check(&rows, |sql| {
        let shape = Shape::of(sql, Dialect::THREE);
        joined(analyzed(sql).literal_writes, |it| {
            let sign = if it.negated { "-" } else { "" };
            format!(
                "{sign}{} {}",
                shape.literals[it.literal].span.of(sql),
                it.target.name
            )
        })
    });
}

#[test]
fn outputs_name_their_columns_and_what_range_rules_must_skip() {
    #[rustfmt::skip]
    let rows = [
        ("select * from u", "U.ID; U.FEE"),
        ("select x.f, (select max(i) from t), f + 1 from (select fee f from u) x", "U.FEE; T.I; f + 1"),
        ("select hash(s), mod(hash(s), 9), bin_or(i, 1), 2147483647 from t", "exempt; exempt; exempt; exempt"),
        ("select max(rdb$relation_id), count(*) from rdb$relations", "exempt; exempt"),
        ("select gen_id(g, 1), cast(next value for h as integer) from rdb$database", "G; H"),
        ("delete from u returning *", "U.ID; U.FEE"),
        ("execute procedure post (1, '')", "POST.TOTAL"),
        ("select * from t join u using (id)", ""),
    ];
    check(&rows, |sql| {
        joined(analyzed(sql).outputs, |it| match it.column {
            _ if it.exempt => "exempt".to_owned(),
            Some(column) => column.to_string(),
            None => it.generator.unwrap_or(it.expression),
        })
    });
}

#[test]
fn generators_are_followed_to_their_columns() {
    #[rustfmt::skip]
    let rows = [
        ("insert into u (id) values (next value for g)", "G None U.ID"),
        ("update u set id = coalesce(id, gen_id(g, -2))", "G Some(-2) U.ID"),
        ("update t set i = mod(gen_id(g, 1), 9), s = gen_id(h, i)", "G Some(1) -; H None -"),
    ];
    check(&rows, |sql| {
        joined(analyzed(sql).generators, |it| {
            format!("{} {:?} {}", it.name, it.step, named(it.feeds.as_ref()))
        })
    });
}

#[test]
fn stored_code_gives_away_its_generators() {
    #[rustfmt::skip]
    let rows = [
        ("as begin if (new.id is null) then new.id = gen_id(docs_seq, 1); end", "T.ID DOCS_SEQ"),
        ("AS BEGIN NEW.\"Id\" = COALESCE(NEW.\"Id\", NEXT VALUE FOR \"g\"); END", "T.Id g"),
        ("as declare v some_domain; begin v = gen_id(g, 1); new.i = :v; end", "T.I G"),
        ("as begin select gen_id(g, 1) from rdb$database into :new.i; new.s = \"x\"; end", "T.I G"),
        ("as begin insert into u values (gen_id(g, 1), 0); new.j = gen_id(p, 0); end", "U.ID G"),
        ("as begin /* new.id = gen_id(g, 1); */ end", ""),
    ];
    let what = Stored::Trigger {
        name: "X",
        relation: Some("T"),
    };
    check(&rows, |source| {
        joined(stored_generator_uses(source, what, &shop()), |it| {
            format!("{} {}", it.feeds.unwrap().name, it.name)
        })
    });
}

#[test]
fn kinds_come_from_the_leading_words() {
    #[rustfmt::skip]
    let rows = [
        ("/* c */ WITH !!", "Select"),
        ("execute block ???", "Write"),
        ("commit work retain snapshot", "Commit { retain: true }"),
        ("rollback;", "Rollback { retain: false }"),
        ("rollback work to savepoint \"a b\"", "RollbackTo(\"a b\")"),
        ("rollback to retain", "RollbackTo(\"RETAIN\")"),
        ("savepoint s1", "Savepoint(\"S1\")"),
        ("release savepoint s1 only", "Release { name: \"S1\", only: true }"),
        ("set transaction no wait auto commit", "SetTransaction { auto_commit: true }"),
        ("set bind of decfloat (16) to numeric(18, 2)", "SetBind { from: \"DECFLOAT(16)\", to: \"NUMERIC(18,2)\" }"),
        ("set decfloat round half_even", "SetDecFloatRound(\"HALF_EVEN\")"),
        ("alter session reset", "SessionReset"),
        ("create database 'a'", "CreateDatabase"),
        ("set generator g to 5", "Ddl"),
        ("", "Other"),
    ];
    check(&rows, |sql| {
        format!(
            "{:?}",
            analyze(sql, &Schema::default(), engine(4, 3, 3)).kind
        )
    });
    assert_eq!(analyzed("drop table t").kind, Kind::Ddl);
}

#[test]
fn ddl_is_applied_or_left_to_the_catalog() {
    #[rustfmt::skip]
    let rows = [
        ("alter table u alter fee type numeric(10,3), add n int default 1 not null", "ID SMALLINT; FEE NUMERIC(10,3); N INTEGER"),
        ("alter table u alter column fee position 1, alter id to k", "FEE NUMERIC(9,2); K SMALLINT"),
        ("alter table u drop id, add constraint c check (fee > 0)", "FEE NUMERIC(9,2)"),
        ("alter domain money type decimal(18,4)", "ID SMALLINT; FEE DECIMAL(18,4)"),
        ("recreate table u (a decimal(4,1) references t on delete set default, b computed (a * a), primary key (a))", "A DECIMAL(4,1); B BIGINT with 2 decimals"),
        ("create index x on u (id)", "ID SMALLINT; FEE NUMERIC(9,2)"),
        ("drop table u", "gone"),
        ("alter table u add x unheard_of", "catalog"),
        ("alter table nowhere add x int", "catalog"),
        ("create view v as select * from u", "catalog"),
        ("create trigger x for u before insert as begin new.id = gen_id(g, 1); end", "catalog"),
    ];
    check(&rows, |sql| match analyzed(sql).apply(&shop()) {
        None => "catalog".to_owned(),
        Some(schema) => schema
            .relations
            .get("U")
            .map_or("gone".to_owned(), |table| {
                joined(&table.columns, |it| {
                    format!("{} {}", it.name, it.declaration().unwrap())
                })
            }),
    });
}

#[test]
fn stored_code_shows_the_variables_that_are_narrower_than_their_columns() {
    let schema = shop();
    let routine: &Routine = &schema.procedures["POST"];
    let source = "declare n smallint; declare m bigint; begin select id, i from t into n, m; end";
    let what = Stored::Routine {
        name: "POST",
        routine,
    };
    let narrowings = analyze_stored(source, what, &schema, engine(3, 3, 3)).narrowings;
    assert_eq!(
        joined(narrowings, |it| format!("{} {}", it.from.name, it.to.name)),
        "T.ID POST.N"
    );
}
