//! One line of a log, as a record.

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;

use crate::log::record::{
    Body, Direction, FindingRecord, Gap, Origin, Outcome, Peak, Record, Settlement, ValueRecord,
};
use crate::model::engine::{Dialect, Version};
use crate::model::finding::{Basis, ColumnFacts, Edit, Excerpt, Finding, Severity, Worked};
use crate::number::Decimal;

pub const CUT_SHORT: &str = "the record is cut short";

// Nearly every line is a record, so a box would only add an allocation to each.
#[expect(clippy::large_enum_variant)]
pub enum Parsed {
    Record(Record),
    /// From a later release.
    UnknownKind,
    Blank,
    /// With the reason.
    Skipped(Cow<'static, str>),
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Finding,
    Peak,
    Outcome,
    Value,
    Gap,
}

/// The fields of every kind of record side by side. serde fills this in one pass, where the nested
/// shape of [`Record`] would make it copy each line into a tree several times.
#[derive(Deserialize)]
struct Fields {
    v: u32,
    time: Timestamp,
    kind: Kind,

    transaction: Option<u64>,
    upstream: Option<String>,
    sql: Option<String>,
    fingerprint: Option<String>,
    database: Option<String>,
    database_file: Option<String>,
    user: Option<String>,
    client: Option<String>,
    application: Option<String>,
    connection: Option<u64>,
    client_dialect: Option<Dialect>,
    database_dialect: Option<Dialect>,
    server_version: Option<Version>,

    relation: Option<String>,
    field: Option<String>,
    generator: Option<String>,
    declared: Option<String>,
    storage: Option<String>,
    domain: Option<String>,

    rule: Option<String>,
    severity: Option<Severity>,
    message: Option<String>,
    value: Option<Decimal>,
    result: Option<Decimal>,
    limit: Option<Decimal>,
    expression: Option<String>,
    fix: Option<String>,
    outcome: Option<Outcome>,
    id: Option<String>,
    count: Option<u64>,
    net: Option<Decimal>,
    absolute: Option<Decimal>,

    inputs: Option<BTreeMap<String, String>>,
    basis: Option<Basis>,
    reproduce: Option<String>,
    line: Option<u32>,
    column: Option<u32>,
    excerpt: Option<Excerpt>,
    edits: Option<Vec<Edit>>,
    tried_rows: Option<u64>,
    wrong_rows: Option<u64>,

    min: Option<Decimal>,
    max: Option<Decimal>,
    min_limit: Option<Decimal>,
    max_limit: Option<Decimal>,
    used_percent: Option<u32>,
    random: Option<bool>,
    ignored: Option<bool>,

    settles: Option<Vec<String>>,
    direction: Option<Direction>,
    position: Option<u32>,
    raw: Option<String>,
    scale: Option<i16>,
    cause: Option<String>,
}

pub fn parse(line: &[u8]) -> Parsed {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    // A crash, or truncation under a writer, can leave zeros in front of a good record.
    let line = line[line.iter().take_while(|&&byte| byte == 0).count()..].trim_ascii();
    let line = match std::str::from_utf8(line) {
        // DOS tools end a file with Ctrl-Z.
        Ok("" | "\x1a") => return Parsed::Blank,
        Ok(line) => line,
        Err(error) if error.error_len().is_none() => return Parsed::Skipped(CUT_SHORT.into()),
        Err(_) => return Parsed::Skipped("the line is not UTF-8 or UTF-16".into()),
    };
    match serde_json::from_str(line) {
        Ok(fields) => Fields::record(fields),
        Err(_) => parse_loosely(line),
    }
    .unwrap_or_else(Parsed::Skipped)
}

/// Finds out what is wrong with a line, and reads it all the same if a later release wrote it.
fn parse_loosely(line: &str) -> Result<Parsed, Cow<'static, str>> {
    let mut loose: Value = serde_json::from_str(line).map_err(|error| match error.is_eof() {
        true => CUT_SHORT,
        false => "not JSON",
    })?;
    if !loose["kind"].is_string() || !loose["v"].is_u64() {
        return Err("not an fbaudit record".into());
    }
    if is_new::<Kind>(&loose["kind"]) {
        return Ok(Parsed::UnknownKind);
    }
    // A word that a later release adds must not make its finding vanish.
    if is_new::<Severity>(&loose["severity"]) {
        loose["severity"] = "warning".into();
    }
    if is_new::<Outcome>(&loose["outcome"]) {
        loose["outcome"] = "unknown".into();
    }
    if is_new::<Basis>(&loose["basis"]) {
        loose["basis"] = Value::Null;
    }
    Fields::record(serde_json::from_value(loose).map_err(|error| error.to_string())?)
}

fn is_new<'a, Known: Deserialize<'a>>(word: &'a Value) -> bool {
    word.is_string() && Known::deserialize(word).is_err()
}

fn required<T>(field: Option<T>, name: &str) -> Result<T, String> {
    field.ok_or_else(|| format!("missing field `{name}`"))
}

impl Fields {
    fn record(self) -> Result<Parsed, Cow<'static, str>> {
        let column = ColumnFacts {
            relation: self.relation,
            field: self.field,
            generator: self.generator,
            declared: self.declared,
            storage: self.storage,
            domain: self.domain,
        };
        let body = match self.kind {
            Kind::Finding => Body::Finding(Box::new(FindingRecord {
                finding: Finding {
                    rule: required(self.rule, "rule")?,
                    severity: required(self.severity, "severity")?,
                    message: required(self.message, "message")?.into(),
                    column,
                    value: self.value,
                    result: self.result,
                    limit: self.limit,
                    expression: self.expression,
                    fix: self.fix.map(Into::into),
                    worked: Worked {
                        sums: None,
                        inputs: self.inputs,
                        basis: self.basis,
                        reproduce: self.reproduce,
                        line: self.line,
                        column: self.column,
                        excerpt: self.excerpt,
                        edits: self.edits.unwrap_or_default(),
                        tried_rows: self.tried_rows,
                        wrong_rows: self.wrong_rows,
                    },
                },
                outcome: self.outcome,
                id: self.id,
                count: self.count.unwrap_or(1),
                net: self.net,
                absolute: self.absolute,
            })),
            Kind::Peak => Body::Peak(Box::new(Peak {
                column,
                min: self.min,
                max: self.max,
                min_limit: self.min_limit,
                max_limit: self.max_limit,
                used_percent: self.used_percent,
                random: self.random.unwrap_or(false),
                ignored: self.ignored.unwrap_or(false),
            })),
            Kind::Outcome => Body::Outcome(Settlement {
                outcome: required(self.outcome, "outcome")?,
                settles: required(self.settles, "settles")?,
            }),
            Kind::Value => Body::Value(Box::new(ValueRecord {
                direction: required(self.direction, "direction")?,
                position: required(self.position, "position")?,
                column,
                raw: self.raw,
                scale: self.scale,
                value: self.value,
            })),
            Kind::Gap => Body::Gap(Gap {
                cause: required(self.cause, "cause")?,
                message: required(self.message, "message")?,
                fix: self.fix,
                count: self.count.unwrap_or(1),
            }),
        };
        let origin = Origin {
            transaction: self.transaction,
            upstream: self.upstream,
            sql: self.sql,
            fingerprint: self.fingerprint,
            database: self.database,
            database_file: self.database_file,
            user: self.user,
            client: self.client,
            application: self.application,
            connection: self.connection,
            client_dialect: self.client_dialect,
            database_dialect: self.database_dialect,
            server_version: self.server_version,
        };
        Ok(Parsed::Record(Record {
            v: self.v,
            time: self.time,
            body,
            origin,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_that_is_read_and_written_again_has_lost_no_field() {
        let newer = [
            r#"{"v":1,"time":"2026-01-05T09:30:00.120Z","kind":"finding","rule":"r","severity":"info",
                "message":"m","count":1,"inputs":{"A":"1"},"basis":"seen","reproduce":"select 1",
                "line":3,"column":13,"excerpt":{"before":"b","step":"s","after":"a","note":"n"},
                "edits":[{"old":"o","new":"n"}],"tried_rows":3,"wrong_rows":2}"#,
            r#"{"v":1,"time":"2026-01-05T09:30:00.120Z","kind":"peak","random":true,"ignored":true}"#,
        ];
        let released = include_str!("../../tests/released/log.jsonl");
        for line in released.lines().chain(newer) {
            let Parsed::Record(record) = parse(line.as_bytes()) else {
                panic!("not read: {line}");
            };
            let written: Value = serde_json::from_str(line).unwrap();
            assert_eq!(serde_json::to_value(record).unwrap(), written);
        }
    }
}
