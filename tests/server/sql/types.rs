//! The types that we infer are the ones that the servers describe.

use fastrand::Rng;
use fbaudit::firebird::catalog::read;
use fbaudit::firebird::client::{Client, Error};
use fbaudit::model::engine::{Dialect, Engine, Version};
use fbaudit::model::schema::Schema;
use fbaudit::number::NumberType;
use fbaudit::sql::analyze;

use super::engine;
use crate::fixture::Server;

const EXPRESSIONS: usize = 5000;
const PER_STATEMENT: usize = 20;

const EVERYWHERE: &[&str] = &[
    "smallint",
    "integer",
    "numeric(4,2)",
    "decimal(4,1)",
    "numeric(9,3)",
    "decimal(7)",
    "numeric",
    "numeric(15,2)",
    "decimal(18,6)",
    "numeric(10)",
    "float",
    "float(8)",
    "double precision",
];
const WIDE: &[&str] = &[
    "numeric(38,4)",
    "decimal(19,1)",
    "int128",
    "decfloat(16)",
    "decfloat",
];

const LITERALS: &[&str] = &[
    "0",
    "7",
    "-3",
    "100",
    "2147483647",
    "2147483648",
    "-2147483648",
    "1.5",
    "0.001",
    "60.0",
    "5.",
    ".25",
    "1e3",
    "2.5E-2",
    "0x1F",
    "922337203685477580.7",
];
const WIDE_LITERALS: &[&str] = &[
    "9223372036854775808",
    "-9223372036854775808",
    "12345678901234567890.12",
    "1.00000000000000000001e0",
];

const WHOLE: &[&str] = &[
    "extract(year from ts)",
    "extract(second from ts)",
    "extract(millisecond from ts)",
    "(ts - ts)",
    "datediff(day, ts, ts)",
    "datediff(millisecond from ts to ts)",
    "char_length(s)",
    "pi()",
    "position('a' in s)",
    "hash(s)",
    "gen_id(g, 0)",
    "next value for g",
    "bin_and(c0, c0)",
    "bin_or(c0, c1)",
    "bin_shl(c0, 1)",
    "(select count(*) from t)",
    "(select row_number() over () from t)",
    "cast(s as amount)",
    "cast(s as type of column t.c2)",
    "twice(1)",
];
const DIALECT_3: &[&str] = &[
    "(current_date - current_date)",
    "(current_time - current_time)",
    "0x100000000",
];

/// Each `#` is an expression, `@` a type.
const FORMS: &[&str] = &[
    "# + #",
    "# - #",
    "# * #",
    "# / #",
    "(# + #)",
    "(# - #)",
    "(# * #)",
    "(# / #)",
    "# * #",
    "# / #",
    "-(#)",
    "cast(# as @)",
    "coalesce(#, #)",
    "coalesce(null, #)",
    "iif(c1 > 0, #, #)",
    "case c1 when 1 then # when 2 then # end",
    "case when c1 = 1 then # else # end",
    "decode(c1, 1, #, #)",
    "nullif(#, 0)",
    "maxvalue(#, #)",
    "(# + null)",
    "abs(#)",
    "round(#)",
    "round(#, 1)",
    "trunc(#)",
    "trunc(#, 2)",
    "floor(#)",
    "ceiling(#)",
    "mod(#, 7)",
    "sign(#)",
    "power(#, 2)",
    "sqrt(#)",
    "(select sum(c1 * #) from t)",
    "(select avg(c0 + #) from t)",
    "(select sum($) from t)",
    "(select avg($) from t)",
    "(select max($) from t)",
    "(select sum($) over () from t)",
    "(select lag($) over (order by c1) from t)",
    "(select x from (select $ x from t union all select $ from t))",
];

struct Generator {
    random: Rng,
    types: Vec<&'static str>,
    /// A client cannot cast to a long NUMERIC in a database of the other dialect.
    casts: Vec<&'static str>,
    leaves: Vec<&'static str>,
    forms: Vec<&'static str>,
}

/// Firebird 2.5 has no windows, stored functions or OFFSET.
fn is_known(engine: Engine, sql: &str) -> bool {
    engine.version >= Version::V3
        || !["over (", "twice", "offset"]
            .iter()
            .any(|it| sql.contains(it))
}

impl Generator {
    fn new(engine: Engine) -> Self {
        let (wide, three) = (
            engine.version.has_wide_types(),
            engine.client_dialect == Dialect::THREE,
        );
        let same = engine.database_dialect == Some(engine.client_dialect);
        let when =
            |condition: bool, items: &'static [&'static str]| if condition { items } else { &[] };
        let bigint = when(engine.database_dialect == Some(Dialect::THREE), &["bigint"]);
        let types = [EVERYWHERE, bigint, when(wide && same && three, WIDE)].concat();
        let literals = when(wide && three && same, WIDE_LITERALS);
        // Firebird 5 makes an INTEGER of 2147483648 after a minus sign, which `sql` does not follow.
        let followed = |leaf: &&str| engine.version < Version::V5 || !leaf.ends_with("2147483648");
        Self {
            random: Rng::with_seed(4),
            casts: if same {
                types.clone()
            } else {
                EVERYWHERE[..7].to_vec()
            },
            types,
            leaves: [
                LITERALS,
                LITERALS,
                WHOLE,
                when(three && same, DIALECT_3),
                literals,
            ]
            .concat()
            .into_iter()
            .filter(followed)
            .filter(|it| is_known(engine, it))
            .collect(),
            forms: FORMS
                .iter()
                .copied()
                .filter(|it| is_known(engine, it))
                .collect(),
        }
    }

    fn column(&mut self) -> String {
        format!("c{}", self.random.usize(..self.types.len()))
    }

    /// Firebird 2.5 refuses to give a BIGINT to a client in dialect 1.
    fn returnable(&mut self, depth: usize, schema: &Schema, engine: Engine) -> String {
        let refuses = engine.version < Version::V3 && engine.client_dialect == Dialect::ONE;
        let is_big = |it: &String| {
            let types = inferred(&format!("select {it} from t"), schema, engine);
            types
                .iter()
                .flatten()
                .any(|it| it.storage_name() == "BIGINT")
        };
        let mut all = std::iter::repeat_with(|| self.expression(depth));
        all.find(|it| !refuses || !is_big(it)).unwrap()
    }

    fn expression(&mut self, depth: usize) -> String {
        match depth {
            0 if self.random.bool() => return self.column(),
            0 => return self.random.choice(&self.leaves).unwrap().to_string(),
            _ => {}
        }
        let form = *self.random.choice(&self.forms).unwrap();
        let fill = |hole| match hole {
            '#' => {
                let depth = self.random.usize(..depth).max(self.random.usize(..depth));
                format!(" {}", self.expression(depth))
            }
            '$' => self.column(),
            '@' => self.random.choice(&self.casts).unwrap().to_string(),
            other => other.to_string(),
        };
        form.chars().map(fill).collect()
    }
}

async fn database(server: &Server, engine: Engine, generator: &Generator) -> (Client, Schema) {
    let columns = generator
        .types
        .iter()
        .enumerate()
        .map(|(at, name)| format!("c{at} {name}, "));
    let table = format!(
        "create table t ({}ts timestamp, s varchar(9))",
        columns.collect::<String>()
    );
    let setup = [
        &table,
        "create generator g",
        "create domain amount as numeric(8,4)",
        "create function twice (n numeric(4,1)) returns numeric(9,1) as begin return n; end",
    ];
    let dialect = engine.database_dialect.unwrap();
    let name = format!("types-{}-{}", engine.client_dialect.0, dialect.0);
    let setup: Vec<&str> = setup
        .into_iter()
        .filter(|it| is_known(engine, it))
        .collect();
    let mut client = server.create(&name, dialect, &setup).await;
    client.dialect = Dialect::THREE;
    let schema = read::schema(&mut client).await.unwrap();
    let applied = analyze(
        &table,
        &schema,
        Engine {
            client_dialect: dialect,
            ..engine
        },
    )
    .apply(&schema);
    assert_eq!(applied.unwrap().relations["T"], schema.relations["T"]);
    client.dialect = engine.client_dialect;
    (client, schema)
}

/// The types of the inputs, then of the outputs.
async fn described(client: &mut Client, sql: &str) -> Result<Vec<Option<NumberType>>, Error> {
    let statement = client.prepare(sql).await?;
    let variables = statement
        .description
        .inputs
        .iter()
        .chain(&statement.description.outputs);
    let types = variables.map(|variable| variable.number_type()).collect();
    client.free(statement).await?;
    Ok(types)
}

fn inferred(sql: &str, schema: &Schema, engine: Engine) -> Vec<Option<NumberType>> {
    let analysis = analyze(sql, schema, engine);
    let inputs = analysis.parameters.iter().map(|it| it.number);
    inputs
        .chain(analysis.outputs.iter().map(|it| it.number))
        .collect()
}

#[tokio::test]
async fn generated_expressions_have_the_types_that_the_servers_describe() {
    let mut wrong = Vec::new();
    for server in Server::all() {
        for (client, database_dialect) in [(3, 3), (1, 1), (3, 1)] {
            let engine = engine(&server, Dialect(client), Dialect(database_dialect));
            let mut generator = Generator::new(engine);
            let (mut client, schema) = database(&server, engine, &generator).await;
            for round in 0..EXPRESSIONS / PER_STATEMENT {
                let depth = 1 + round % 3;
                let expressions: Vec<String> = (0..PER_STATEMENT)
                    .map(|_| generator.returnable(depth, &schema, engine))
                    .collect();
                let sql = format!("select {} from t", expressions.join(", "));
                let theirs = described(&mut client, &sql).await.expect(&sql);
                let ours = inferred(&sql, &schema, engine);
                assert_eq!(
                    (theirs.len(), ours.len()),
                    (PER_STATEMENT, PER_STATEMENT),
                    "{sql}"
                );
                for ((expression, theirs), ours) in expressions.iter().zip(theirs).zip(ours) {
                    if ours != theirs || ours.is_none() {
                        wrong.push(format!(
                            "{expression}: {theirs:?}, not {ours:?}, on {engine:?}"
                        ));
                    }
                }
            }
        }
    }
    wrong.sort_by_key(String::len);
    assert!(
        wrong.is_empty(),
        "{} differ:\n{}",
        wrong.len(),
        wrong[..wrong.len().min(40)].join("\n")
    );
}

/// Neighbouring parameters have different types, so this also shows that their order is the text's.
#[tokio::test]
async fn parameters_have_the_order_and_types_that_the_servers_describe() {
    let statements = [
        "select first ? skip ? c2 from t where c4 = ? and c0 in (?, 1) and ? between c2 and c4",
        "with a as (select c2 from t where c4 = ?) select first ? a.c2, (select c0 from t where c0 = ?) from a, a b where b.c2 = ?",
        "select c0 from t where c2 * ? > 100 and c4 + ? < c7 and -? = c3 order by c0 offset ? rows",
        "select coalesce(?, c2, c4), iif(c0 = ?, ?, c3), cast(? as numeric(9,4)), twice(?), nullif(c2, ?) from t",
        "select case c2 when ? then c0 when 1.234 then ? else c3 end from t",
        "update t set c2 = c4 * ?, c4 = ? / c0 + ?, c7 = coalesce(?, c2) where c3 = ? returning c2 * c4",
        "update t set c4 = iif(c0 = ?, ?, c2), c2 = c2 * (1 + ?), c3 = case c0 when 1 then ? else 0 end",
        "insert into t (c4, c2) select ?, c2 + ? from t where c0 = ?",
        "update or insert into t (c2, c0, c4) values (?, ?, ?) matching (c0) returning cast(? as numeric(4,1))",
        "merge into t using (select cast(? as numeric(9,1)) k from rdb$database) x on c0 = ? when not matched then insert (c4) values (?) when matched then update set c2 = ?",
        "execute block (a amount = ?, b smallint = ?) returns (r numeric(9,1)) as begin suspend; end",
    ];
    let mut wrong = Vec::new();
    for server in Server::all() {
        for dialect in [Dialect::THREE, Dialect::ONE] {
            let engine = engine(&server, dialect, dialect);
            let (mut client, schema) = database(&server, engine, &Generator::new(engine)).await;
            for sql in statements.into_iter().filter(|it| is_known(engine, it)) {
                let (theirs, ours) = (
                    described(&mut client, sql).await.expect(sql),
                    inferred(sql, &schema, engine),
                );
                if theirs != ours {
                    wrong.push(format!("{sql} on {engine:?}:\n  {theirs:?}\n  {ours:?}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
