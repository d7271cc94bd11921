//! Firebird's sample database, from the script in Debian's examples package.

use std::io::Read;
use std::path::Path;

use fbaudit::firebird::catalog::read;
use fbaudit::model::engine::{Dialect, Engine};
use fbaudit::model::finding::Severity;
use fbaudit::model::schema::{Column, Schema};
use fbaudit::rules::statement;
use fbaudit::sql::{Kind, Source, analyze};

use super::{engine, script};
use crate::fixture::{Server, commit_each};

/// What an application might ask of it.
const WORK: &[&str] = &[
    "select e.full_name, d.department, e.salary / 12.0 from employee e join department d on d.dept_no = e.dept_no order by 3 desc rows ?",
    "select dept_no, count(*), sum(salary), avg(salary), max(salary) - min(salary) from employee group by 1 having sum(salary) > ?",
    "select po_number, total_value * (1 - discount), aged from sales where order_date > current_date - 30",
    "select * from phone_list where last_name starting with ?",
    "select * from org_chart",
    "select tot from dept_budget(?)",
    "update employee set salary = round(salary * 1.03, 2) where emp_no = ? returning old.salary, new.salary",
    "update department set budget = budget + ? where dept_no = ?",
    "insert into proj_dept_budget (fiscal_year, proj_id, dept_no, projected_budget) values (2030, 'VBASE', '100', 250000.00)",
    "select emp_no, new_salary - old_salary, 100 * (new_salary - old_salary) / old_salary from salary_history",
    "select cust_no, total_value, sum(total_value) over (partition by cust_no) from sales",
    "execute procedure sub_tot_budget ?",
];

/// And what it should not.
const MISTAKE: &str = "select total_value / qty_ordered * 12, total_value / 12 from sales";

fn sample(server: &Server) -> String {
    // Debian has no Firebird 5.
    let version = server.version.0.min(4);
    let home = Path::new(&server.folder).ancestors().nth(2).unwrap();
    let packed = format!(
        "root-{version}/usr/share/doc/firebird{version}.0-common-doc/examples/employee.sql.gz"
    );
    let mut script = String::new();
    let packed = std::fs::File::open(home.join(packed)).unwrap();
    flate2::read::GzDecoder::new(packed)
        .read_to_string(&mut script)
        .unwrap();
    script
}

fn warnings(sql: &str, schema: &Schema, engine: Engine) -> Vec<String> {
    let findings = statement::judge(&Source::statement(sql, schema, engine), &[])
        .findings
        .into_iter();
    (findings.filter(|it| it.severity >= Severity::Warning))
        .map(|it| format!("{}: {}", it.rule.id(), it.expression.unwrap()))
        .collect()
}

/// What `apply` has to get right about each of the user's tables and procedures.
fn types(schema: &Schema) -> Vec<String> {
    let tables = schema
        .relations
        .iter()
        .filter(|it| !it.1.system && !it.1.view);
    let tables = tables.map(|(name, it)| (name, it.columns.clone()));
    let procedures = schema
        .procedures
        .iter()
        .filter(|it| !it.0.starts_with("RDB$"));
    let procedures = procedures.map(|(name, it)| (name, [&it.inputs[..], &it.outputs].concat()));
    let show = |it: &Column| match it.number_type() {
        Some(number) if it.computed => format!("{} computed {number}", it.name),
        Some(number) => format!(
            "{} {number} {:?} {:?}",
            it.name,
            it.declaration(),
            it.domain
        ),
        None => it.name.clone(),
    };
    let mut types: Vec<String> = (tables.chain(procedures))
        .map(|(name, columns)| {
            format!("{name}: {:?}", columns.iter().map(show).collect::<Vec<_>>())
        })
        .collect();
    types.sort();
    types
}

#[tokio::test]
async fn all_of_it_parses_and_only_real_mistakes_warn() {
    for server in Server::all() {
        let engine = engine(&server, Dialect::THREE, Dialect::THREE);
        let mut client = server.create("employee", Dialect::THREE, &[]).await;
        let sample = sample(&server);
        let (mut schema, mut statements, mut applied) = (Schema::default(), 0, 0);
        let mut raised = Vec::new();
        for sql in script::statements(&sample) {
            let analysis = analyze(sql, &schema, engine);
            assert!(analysis.parsed, "{sql}");
            raised.extend(warnings(sql, &schema, engine));
            statements += 1;
            if analysis.kind == Kind::Ddl {
                commit_each(&mut client, &[sql]).await;
                match analysis.apply(&schema) {
                    Some(next) => (schema, applied) = (next, applied + 1),
                    None => {
                        let read = read::schema(&mut client).await.unwrap();
                        assert_eq!(types(&schema), types(&read), "before {sql}");
                        schema = read;
                    }
                }
            }
        }
        assert_eq!(raised, [""; 0]);
        assert!(statements > 400 && applied > 50, "{statements} {applied}");
        let read = read::schema(&mut client).await.unwrap();
        assert_eq!(types(&schema), types(&read));
        assert_eq!(
            read.column("EMPLOYEE", "EMP_NO")
                .unwrap()
                .generator
                .as_deref(),
            Some("EMP_NO_GEN")
        );
        for sql in WORK {
            client.prepare(sql).await.unwrap();
            let analysis = analyze(sql, &read, engine);
            assert!(analysis.parsed, "{sql}");
            assert_eq!(warnings(sql, &read, engine), [""; 0], "{sql}");
        }
        let expected = ["total_value / qty_ordered", "total_value / 12"]
            .map(|it| format!("truncated-division: {it}"));
        assert_eq!(warnings(MISTAKE, &read, engine), expected);
    }
}
