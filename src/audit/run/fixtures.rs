//! Runs each rule's fixture, src/rules/fixtures/RULE-ID.toml, with no server, and compares what the
//! user would read with the snapshot beside it. docs/contributing.md has the format.

mod at_rest;
mod traffic;

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::Deserialize;

use crate::eval::trial::Seen;
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::finding::Finding;
use crate::model::rule::Rule;
use crate::number::Value;
use crate::rules::formula::version_dependent_sql;
use crate::sql::Source;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/rules/fixtures");

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fixture {
    /// Comes before each case's own.
    #[serde(default)]
    schema: Vec<String>,
    cases: Vec<Case>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Case {
    name: String,
    /// The fixture's rule must not fire. In every other case it must.
    quiet: bool,
    server: Option<u8>,
    /// The statement is scanned for a move to this version.
    target: Option<u8>,
    dialect: Option<Dialect>,
    client_dialect: Option<Dialect>,
    schema: Vec<String>,

    sql: Option<String>,
    parameters: Vec<String>,
    /// The result rows, as the client gets them.
    read: Vec<Vec<String>>,
    /// The server answers with a numeric overflow.
    overflows: bool,
    old_client: bool,
    /// The connection is encrypted, and the user's login is not known.
    no_login: bool,

    /// The values in each `TABLE.COLUMN`.
    rows: BTreeMap<String, Vec<String>>,
    primary_keys: Vec<String>,
    /// For an index on each `TABLE.COLUMN`: a key, the rows that have it, and those that it finds.
    searches: BTreeMap<String, (String, u64, u64)>,
    generators: BTreeMap<String, Generator>,
    transaction: Option<i64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Generator {
    value: i64,
    fills: String,
}

impl Case {
    fn engine(&self) -> Engine {
        let database = self.dialect.unwrap_or(Dialect::THREE);
        Engine {
            version: self.server.map_or(Version::V4, Version),
            client_dialect: self.client_dialect.unwrap_or(database),
            database_dialect: Some(database),
        }
    }

    /// A case with SQL is traffic. Any other is a scan.
    fn findings(&self, shared: &[String]) -> Vec<Finding> {
        let schema = at_rest::schema(self, shared);
        match (&self.sql, self.target) {
            (Some(sql), Some(target)) => {
                let source = Source::statement(sql, &schema, self.engine());
                version_dependent_sql::compare(&source, Version(target), Seen::NOTHING).0
            }
            (Some(sql), None) => traffic::findings(self, sql, schema),
            (None, _) => at_rest::findings(self, &schema.into()),
        }
    }
}

/// `1.50`, `double:1.5`, `float:1.5` or `text:1.5`.
fn value(written: &str) -> Value<'_> {
    match written.split_once(':') {
        Some(("double", number)) => Value::Double(number.parse().expect(written)),
        Some(("float", number)) => Value::Float(number.parse().expect(written)),
        Some(("text", text)) => Value::Text(text.as_bytes()),
        _ => Value::Exact {
            raw: written.replace('.', "").parse().expect(written),
            scale: written.split_once('.').map_or(0, |it| -(it.1.len() as i16)),
        },
    }
}

/// Goes by the log's fields, so that a new one shows without a change here.
fn show(finding: Finding, out: &mut String) -> std::fmt::Result {
    let (rule, severity) = (finding.rule.id(), finding.severity.name());
    writeln!(out, "{severity} {rule}: {}", finding.message)?;
    let Finding {
        column,
        value,
        result,
        limit,
        expression,
        fix,
        worked,
        ..
    } = finding;
    let rest = serde_json::json!({"value": value, "result": result, "limit": limit, "expression": expression});
    for group in [serde_json::json!(column), rest, serde_json::json!(worked)] {
        let set = group
            .as_object()
            .into_iter()
            .flatten()
            .filter(|it| !it.1.is_null());
        let fields: Vec<_> = set.map(|(name, value)| format!("{name}={value}")).collect();
        if !fields.is_empty() {
            writeln!(out, "    {}", fields.join(" "))?;
        }
    }
    fix.map_or(Ok(()), |fix| {
        writeln!(
            out,
            "    fix: {}",
            fix.to_string().replace('\n', "\n         ")
        )
    })
}

#[test]
fn every_rule_says_what_its_snapshot_shows() {
    let mut wrong = Vec::new();
    for &rule in Rule::ALL {
        let path = format!("{FOLDER}/{}.toml", rule.id());
        let text = std::fs::read_to_string(&path)
            .unwrap_or_else(|error| panic!("every rule needs a fixture: {path}: {error}"));
        let fixture: Fixture =
            toml::from_str(&text).unwrap_or_else(|error| panic!("{path}: {error}"));
        let has = |quiet| fixture.cases.iter().any(|case| case.quiet == quiet);
        assert!(
            has(true) && has(false),
            "{path} needs a case that fires and a quiet one"
        );
        let mut shown = String::new();
        for case in &fixture.cases {
            let findings = case.findings(&fixture.schema);
            if findings.iter().any(|finding| finding.rule == rule) == case.quiet {
                wrong.push(format!("{}: {}", rule.id(), case.name));
            }
            shown += &format!("\n# {}\n", case.name);
            shown.extend(case.sql.iter().map(|sql| format!("> {sql}\n")));
            shown.extend(findings.is_empty().then_some("(nothing)\n"));
            findings
                .into_iter()
                .try_for_each(|it| show(it, &mut shown))
                .unwrap();
        }
        insta::with_settings!({snapshot_path => FOLDER, prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(rule.id(), shown.trim());
        });
    }
    assert!(wrong.is_empty(), "not as `quiet` says: {wrong:#?}");
}
