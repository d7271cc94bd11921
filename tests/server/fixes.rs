//! Each kind of suggested DDL is pasted into isql: the trouble has to go and the data to stay.

use std::io::Write;
use std::process::{Command, Stdio};

use fbaudit::firebird::catalog::read;
use fbaudit::firebird::client::Client;
use fbaudit::firebird::wire::Rows;
use fbaudit::fix;
use fbaudit::model::engine::{Dialect, Engine, Version};
use fbaudit::model::schema::{ColumnName, Schema};
use fbaudit::number::Decimal;

use crate::fixture::{Server, TOOL};

#[derive(Clone, Copy)]
enum Ask {
    Range,
    Decimals(u64),
    Exact,
    Precision(u64),
}

struct Database<'a> {
    server: &'a Server,
    path: String,
    dialect: Dialect,
}

impl<'a> Database<'a> {
    async fn new(server: &'a Server, name: &str, dialect: Dialect, setup: &[&str]) -> Self {
        let client = server.create(name, dialect, setup).await;
        client.close().await.unwrap();
        let path = server.path(name);
        Self {
            server,
            path,
            dialect,
        }
    }

    async fn connect(&self) -> Client {
        Client::connect(self.server.target(&self.path), true)
            .await
            .unwrap()
    }

    async fn schema(&self) -> Schema {
        let mut client = self.connect().await;
        let schema = read::schema(&mut client).await.unwrap();
        client.close().await.unwrap();
        schema
    }

    async fn numbers(&self, sql: &str) -> Vec<Option<Decimal>> {
        let (mut client, mut numbers) = (self.connect().await, Vec::new());
        let keep = |row: &Rows<'_>| {
            numbers.extend((0..row.width()).map(|field| row.value(0, field)?.decimal()));
        };
        client.query(sql, keep).await.unwrap();
        client.close().await.unwrap();
        numbers
    }

    async fn advice(&self, place: &str, ask: Ask) -> String {
        let schema = self.schema().await;
        let (relation, field) = place.split_once('.').unwrap();
        let column = schema.column(relation, field).unwrap();
        let name = ColumnName::new(relation, field);
        let engine = Engine {
            version: self.server.version,
            client_dialect: self.dialect,
            database_dialect: Some(self.dialect),
        };
        match ask {
            Ask::Range => fix::more_range(&name, column, &schema, engine),
            Ask::Decimals(count) => fix::more_decimals(&name, column, &schema, engine, count),
            Ask::Exact => fix::make_exact(&name, column, &schema, engine),
            Ask::Precision(count) => fix::declare_precision(&name, column, &schema, engine, count),
        }
    }

    /// Runs one of Firebird's tools on the database, and returns its complaints.
    fn tool(&self, name: &str, options: &[&str], input: &str) -> String {
        let mut tool = Command::new(TOOL)
            .args(["run", &self.server.version.0.max(3).to_string(), name])
            .args(["-user", "SYSDBA", "-password", "masterkey"])
            .args(options)
            .arg(format!(
                "127.0.0.1/{}:{}",
                self.server.address.port, self.path
            ))
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        tool.stdin
            .take()
            .unwrap()
            .write_all(input.as_bytes())
            .unwrap();
        String::from_utf8_lossy(&tool.wait_with_output().unwrap().stderr).into()
    }

    fn isql(&self, script: &str) -> String {
        let options = [
            "-q",
            "-ch",
            "UTF8",
            "-sql_dialect",
            &self.dialect.0.to_string(),
        ];
        self.tool("isql-fb", &options, &format!("{script}\ncommit;\n"))
    }

    fn move_to_dialect_3(&mut self) {
        assert_eq!(self.tool("gfix", &["-sql_dialect", "3"], ""), "");
        self.dialect = Dialect::THREE;
    }

    /// Pastes the advice, after which the column has `new_type` and still its data.
    async fn follow(&self, advice: &str, place: &str, new_type: &str) {
        let (relation, field) = place.split_once('.').unwrap();
        let select = format!("select * from {} order by 1", fix::quoted(relation));
        let before = self.numbers(&select).await;
        assert!(before.iter().any(Option::is_some));
        assert_eq!(self.isql(advice), "", "{advice}");
        assert_eq!(self.numbers(&select).await, before, "{advice}");
        let schema = self.schema().await;
        let column = schema.column(relation, field).unwrap();
        assert_eq!(column.declaration().unwrap(), new_type, "{advice}");
    }

    async fn mend(&self, place: &str, ask: Ask, new_type: &str) -> String {
        let advice = self.advice(place, ask).await;
        self.follow(&advice, place, new_type).await;
        advice
    }

    /// Stores a value in every row, and sees it come back whole.
    async fn assert_holds(&self, table: &str, field: &str, value: &str) {
        assert_eq!(
            self.isql(&format!("update {table} set {field} = '{value}';")),
            ""
        );
        let stored = self
            .numbers(&format!("select distinct {field} from {table}"))
            .await;
        assert_eq!(stored, [value.parse().ok()]);
    }
}

#[tokio::test]
async fn plain_columns_gain_range_decimals_and_digits() {
    let setup = [
        "create table t (a smallint, b numeric(9,2), c numeric(4,3), d decimal(15,2), e numeric(4,2), \
           f decimal(4,2), g float, h integer, i numeric(18,2), j numeric(18,2), k double precision)",
        "create index t_b on t (b)",
        "alter table t add check (c > 0)",
        "insert into t values (32000, 21000000.01, 32.767, 1.25, 320.5, 320.5, 0.5, 2147483647, 1.25, 1.25, 0.25)",
        r#"create table "Größe" ("date" smallint, "ORDER" smallint, "a""b*/" numeric(2,1))"#,
        r#"insert into "Größe" values (1, 2, 30.5)"#,
    ];
    for server in Server::both() {
        let database = Database::new(&server, "plain", Dialect::THREE, &setup).await;
        for (field, ask, new_type, now_fits) in [
            ("A", Ask::Range, "INTEGER", "100000"),
            ("B", Ask::Range, "NUMERIC(18,2)", "99000000.01"),
            ("C", Ask::Decimals(4), "NUMERIC(9,4)", "7.2345"),
            ("D", Ask::Decimals(4), "DECIMAL(18,4)", "7.2345"),
            ("E", Ask::Precision(5), "NUMERIC(9,2)", "999.99"),
            ("F", Ask::Precision(5), "DECIMAL(9,2)", "999.99"),
            ("G", Ask::Exact, "DOUBLE PRECISION", "1234567.4"),
            ("H", Ask::Decimals(2), "NUMERIC(18,2)", "2147483647.25"),
        ] {
            database.mend(&format!("T.{field}"), ask, new_type).await;
            database.assert_holds("t", field, now_fits).await;
        }
        database.mend("Größe.date", Ask::Range, "INTEGER").await;
        database.mend("Größe.ORDER", Ask::Range, "INTEGER").await;
        database
            .mend("Größe.a\"b*/", Ask::Precision(3), "NUMERIC(4,1)")
            .await;
        if server.version == Version::V3 {
            let advice = database
                .mend("T.I", Ask::Decimals(4), "NUMERIC(18,4)")
                .await;
            assert!(advice.contains("922337203685477.5807"), "{advice}");
            let advice = database.advice("T.J", Ask::Range).await;
            assert!(advice.contains("widest exact type") && !advice.contains("ALTER"));
        } else {
            database
                .mend("T.I", Ask::Decimals(4), "NUMERIC(38,4)")
                .await;
            database.mend("T.J", Ask::Range, "NUMERIC(38,2)").await;
            database.mend("T.K", Ask::Exact, "DECFLOAT(34)").await;
            database
                .assert_holds("t", "k", "12345678901234567890.1")
                .await;
        }
        database.assert_holds("t", "i", "7.2345").await;
    }
}

#[tokio::test]
async fn a_key_takes_its_foreign_keys_and_their_domains_along() {
    let setup = [
        "create domain ref as integer not null",
        "create table docs (id integer generated by default as identity primary key, site smallint not null, \
           constraint by_site unique (site, id) using descending index newest)",
        "create table lines (doc ref references docs on delete cascade, n smallint not null, primary key (doc, n))",
        "create table notes (n smallint, doc integer, foreign key (doc, n) references lines on update set null)",
        "create table other (id ref primary key)",
        "insert into docs values (2100000000, 1)",
        "insert into lines values (2100000000, 1)",
        "insert into notes values (1, 2100000000)",
    ];
    for server in Server::both() {
        let database = Database::new(&server, "keys", Dialect::THREE, &setup).await;
        let keys = async || {
            let mut keys = database.schema().await.keys;
            // An index without a name of its own takes a new one.
            keys.iter_mut()
                .filter(|key| !key.descending)
                .for_each(|key| key.index.clear());
            keys
        };
        let before = keys().await;
        database.mend("NOTES.DOC", Ask::Range, "BIGINT").await;
        assert_eq!((before.len(), keys().await), (6, before));
        let script = "insert into docs values (5000000000, 1); insert into lines values (5000000000, 1); \
                      insert into notes values (1, 5000000000); insert into other values (5000000000);";
        assert_eq!(database.isql(script), "");
        let advice = database.advice("DOCS.ID", Ask::Decimals(1)).await;
        assert!(advice.contains("send whole numbers"), "{advice}");
    }
}

#[tokio::test]
async fn views_domains_and_arguments_lead_to_what_holds_the_type() {
    let setup = [
        "create domain rate as numeric(4,2)",
        "create table t (a rate, b rate, c numeric(4,2), twice computed by (c * 2))",
        "create view inside as select c from t",
        "create view outside (shown) as select c from inside",
        "create procedure p (plain numeric(4,2), typed rate) as begin update t set c = :plain; end",
        "insert into t values (1.25, 2.5, 3.75)",
    ];
    for server in Server::both() {
        let database = Database::new(&server, "places", Dialect::THREE, &setup).await;
        let advice = database
            .mend("OUTSIDE.SHOWN", Ask::Decimals(4), "NUMERIC(9,4)")
            .await;
        assert!(advice.contains("ALTER TABLE T ALTER C TYPE"), "{advice}");
        assert!(
            advice.contains("view INSIDE, computed column T.TWICE, procedure P"),
            "{advice}"
        );
        database.assert_holds("outside", "shown", "7.2345").await;

        let advice = database.advice("P.TYPED", Ask::Decimals(3)).await;
        assert!(advice.contains("all 2 columns of RATE"), "{advice}");
        database.follow(&advice, "T.B", "NUMERIC(9,3)").await;
        let advice = database.advice("P.PLAIN", Ask::Range).await;
        assert!(
            advice.starts_with("Declare PLAIN as NUMERIC(9,2) in P"),
            "{advice}"
        );
    }
}

#[tokio::test]
async fn a_dialect_1_double_is_copied_to_an_exact_column() {
    let setup = [
        "create table t (id smallint, total numeric(15,2) default 0 not null, total_new integer, fee numeric(9,2), held numeric(15,2))",
        "create view v as select held from t",
        "create index t_held on t (held)",
        "insert into t values (1, 10.12, 7, 1.5, 3.5)",
    ];
    for server in Server::both() {
        let mut database = Database::new(&server, "old", Dialect::ONE, &setup).await;
        database.mend("T.ID", Ask::Range, "INTEGER").await;
        let total = database.advice("T.TOTAL", Ask::Exact).await;
        let fee = database.advice("T.FEE", Ask::Range).await;
        assert!(total.contains("gfix -sql_dialect 3") && fee.contains("gfix -sql_dialect 3"));
        database.move_to_dialect_3();
        let ties = database.schema().await.ties;
        database.follow(&total, "T.TOTAL", "NUMERIC(18,2)").await;
        database.follow(&fee, "T.FEE", "NUMERIC(18,2)").await;
        assert_eq!(database.schema().await.ties, ties);
        database
            .assert_holds("t", "total", "1234567890123456.78")
            .await;

        let held = database.advice("T.HELD", Ask::Exact).await;
        assert!(held.contains("view V, index T_HELD"), "{held}");
        assert_eq!(database.isql("drop view v; drop index t_held;"), "");
        database.follow(&held, "T.HELD", "NUMERIC(18,2)").await;
    }
}

#[tokio::test]
async fn a_copy_that_fails_leaves_the_old_column_alone() {
    let setup = [
        "create table t (a numeric(15,2))",
        "insert into t values (1e17)",
    ];
    for server in Server::both() {
        let mut database = Database::new(&server, "large", Dialect::ONE, &setup).await;
        database.move_to_dialect_3();
        let advice = database.advice("T.A", Ask::Exact).await;
        assert!(database.isql(&advice).contains("out of range"));
        assert_eq!(
            database.numbers("select a from t").await,
            ["1e17".parse().ok()]
        );
    }
}

#[tokio::test]
async fn a_key_that_cannot_be_widened_is_not_lost() {
    let setup = [
        "create table b (id integer not null, constraint pk_b primary key (id))",
        "create table c (id integer references b)",
        "create procedure p returns (x integer) as begin select id from b where id = 1 plan (b index (pk_b)) into x; end",
    ];
    for server in Server::both() {
        for (name, dialect, setup) in [
            ("planned", Dialect::THREE, &setup[..]),
            ("early", Dialect::ONE, &setup[..2]),
        ] {
            let database = Database::new(&server, name, dialect, setup).await;
            let before = database.schema().await;
            assert_ne!(
                database.isql(&database.advice("B.ID", Ask::Range).await),
                ""
            );
            assert_eq!((before.keys.len(), &before), (2, &database.schema().await));
        }
    }
}
