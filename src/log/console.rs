//! The line that a person sees for a record.

use super::record::{Body, Origin, Record};
use crate::model::finding::Severity;
use crate::model::text::printable;

pub fn show(record: &Record) {
    let (name, severity, message, count, outcome) = match &record.body {
        Body::Finding(record) => (
            &record.finding.rule,
            record.finding.severity,
            &record.finding.message as &dyn std::fmt::Display,
            record.count,
            record.outcome,
        ),
        Body::Gap(gap) if gap.cause == super::Cause::UnparsedSql.name() => (
            &gap.cause,
            Severity::Info,
            &gap.message as _,
            gap.count,
            None,
        ),
        Body::Gap(gap) => (
            &gap.cause,
            Severity::Warning,
            &gap.message as _,
            gap.count,
            None,
        ),
        _ => return,
    };
    let Origin {
        database,
        user,
        client,
        ..
    } = &record.origin;
    let outcome =
        outcome.and_then(|outcome| Some(serde_json::to_value(outcome).ok()?.as_str()?.to_owned()));
    let facts = [
        outcome,
        (count > 1).then(|| format!("{count} times")),
        database.clone(),
        user.clone(),
        client.clone(),
    ];
    let facts: Vec<String> = facts
        .into_iter()
        .flatten()
        .filter(|fact| !fact.is_empty())
        .collect();
    let line = if facts.is_empty() {
        format!("{name}: {message}")
    } else {
        format!("{name}: {message} ({})", facts.join(", "))
    };
    let mut line = printable(&line).into_owned();
    if let Body::Finding(record) = &record.body {
        let excerpt = super::excerpt::lines(&record.finding.worked)
            .into_iter()
            .flatten();
        line.extend(excerpt.map(|it| format!("\n    {it}")));
    }
    match severity {
        Severity::Info => tracing::info!("{line}"),
        Severity::Warning => tracing::warn!("{line}"),
        Severity::Critical => tracing::error!("{line}"),
    }
}
