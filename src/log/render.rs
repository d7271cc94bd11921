//! Putting findings into records. All of a user's SQL and values that reach any output pass here.

use super::record::{FindingRecord, Origin, Peak, Record, ValueRecord};
use super::{Context, Seen};
use crate::model::engine::Dialect;
use crate::model::finding::{ColumnFacts, Excerpt, Finding, Part, Text, Worked};
use crate::model::rule::Rule;
use crate::model::text::printable_json;
use crate::rules::subject::Subject;
use crate::settings::Settings;
use crate::sql::scrub;

/// Stands for a value under redaction.
const REDACTED: &str = "[redacted]";

#[derive(Clone, Copy, Debug)]
pub struct Renderer {
    pub redact: bool,
    /// Of the SQL, since it decides what double quotes mean.
    pub dialect: Dialect,
}

/// Marks a peak whose findings are hidden, and takes its values out under redaction.
pub fn apply_settings(peak: &mut Peak, settings: &Settings) {
    let column = &peak.column;
    let rule = Rule::for_range(column.generator.is_some());
    let (relation, field) = (column.relation.as_deref(), column.field.as_deref());
    peak.ignored = settings.mutes(rule, relation, field, None, None);
    if settings.log.redact {
        (peak.min, peak.max) = (None, None);
    }
}

impl Renderer {
    /// A record that stands for one occurrence.
    pub fn finding(self, finding: Finding) -> FindingRecord {
        let finding = Finding {
            rule: finding.rule.id().to_owned(),
            severity: finding.severity,
            message: self.text(&finding.message).into(),
            column: finding.column,
            value: self.private(finding.value),
            result: self.private(finding.result),
            limit: finding.limit,
            expression: finding.expression.map(|sql| self.sql(&sql)),
            fix: finding.fix.map(|fix| self.text(&fix).into()),
            worked: self.worked(finding.worked),
        };
        FindingRecord {
            finding,
            outcome: None,
            id: None,
            count: 1,
            net: None,
            absolute: None,
        }
    }

    pub(super) fn value(self, seen: Seen) -> ValueRecord {
        ValueRecord {
            direction: seen.direction,
            position: seen.position,
            column: column_facts(&seen.subject),
            raw: self.private(seen.exact.map(|(raw, _)| raw.to_string())),
            scale: seen.exact.map(|(_, scale)| scale),
            value: self.private(seen.value),
        }
    }

    pub(super) fn origin(self, context: &Context) -> Origin {
        let statement = context.statement.as_ref();
        Origin {
            transaction: context.transaction,
            sql: statement
                .map(|statement| scrub(&statement.sql, self.dialect, self.redact || statement.cut)),
            fingerprint: statement.map(|statement| format!("{:08x}", statement.fingerprint)),
            client_dialect: statement.map(|statement| statement.dialect),
            ..Origin::clone(&context.origin)
        }
    }

    /// A secret is blanked in any log. An edit that held one, or a literal in a redacted log, goes
    /// with all the others, since they only work together.
    fn worked(self, mut worked: Worked) -> Worked {
        let is_plain = |sql: &str| self.sql(sql) == sql;
        if !worked.edits.iter().all(|it| is_plain(&it.old)) {
            worked.edits.clear();
        }
        let excerpt = worked.excerpt.take().map(|it| match self.redact {
            // The rest of its line may begin or end within a literal.
            true => Excerpt {
                step: self.sql(&it.step),
                ..Excerpt::default()
            },
            false => it,
        });
        Worked {
            inputs: self.private(worked.inputs),
            reproduce: self.private(worked.reproduce),
            sums: None,
            excerpt,
            ..worked
        }
    }

    /// A value, or a figure that gives one away.
    pub fn private<T>(self, value: Option<T>) -> Option<T> {
        value.filter(|_| !self.redact)
    }

    fn text(self, text: &Text) -> String {
        let part = |part: &Part| match part {
            Part::Words(words) => words.clone(),
            Part::Value(_) if self.redact => REDACTED.into(),
            Part::Value(value) => value.clone(),
            Part::Sql(sql) => self.sql(sql),
        };
        text.0.iter().map(part).collect()
    }

    fn sql(self, sql: &str) -> String {
        scrub(sql, self.dialect, self.redact)
    }
}

/// The column that a subject names or feeds.
pub fn column_facts(subject: &Subject) -> ColumnFacts {
    let (name, column) = (subject.place.name(), subject.column.as_ref());
    ColumnFacts {
        relation: name.map(|name| name.relation.clone()),
        field: name.map(|name| name.field.clone()),
        generator: None,
        declared: column.and_then(|column| column.declaration()),
        storage: Some(subject.number.storage_name().into()),
        domain: column.and_then(|column| column.domain.clone()),
    }
}

/// Appends a record as one line.
pub fn line(record: &Record, out: &mut Vec<u8>) {
    // Nothing in a record can fail to serialize.
    let json = serde_json::to_string(record).unwrap_or_default();
    out.extend(printable_json(json).as_bytes());
    out.push(b'\n');
}
