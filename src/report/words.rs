//! The phrases that the text and the page have in common. They hold raw database text: whoever
//! shows them escapes them.

use std::collections::BTreeSet;

use bigdecimal::Signed;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::groups::{Group, Price, Shared};
use super::model::{Case, Headroom, Problem, Report, Rounding, Trend};
use crate::log::record::Outcome;
use crate::model::finding::{ColumnFacts, Severity};
use crate::model::rule::Rule;
use crate::model::schema::is_system_name;
use crate::number::Decimal;

/// Room for any INT128 with its separators; only the exact value of a float is longer.
const MAX_NUMBER_CHARACTERS: usize = 54;

pub fn shorten(mut text: String, characters: usize) -> String {
    if text.len() > characters
        && let Some((end, _)) = text.char_indices().nth(characters)
    {
        text = format!("{}…", &text[..end]);
    }
    text
}

pub fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

pub fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", grouped(count))
}

pub fn times(count: u64) -> String {
    match count {
        1 => "once".into(),
        _ => counted(count, "time"),
    }
}

/// Database values have no separators, so that they can be searched for and pasted.
pub fn number(number: &Option<Decimal>) -> String {
    let text = number.as_ref().map_or("?".into(), Decimal::to_string);
    shorten(text, MAX_NUMBER_CHARACTERS)
}

pub fn signed(amount: &Option<Decimal>) -> String {
    let positive = amount.as_ref().is_some_and(|sum| sum.0.is_positive());
    format!("{}{}", if positive { "+" } else { "" }, number(amount))
}

pub fn minute(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M").to_string()
}

pub fn day(time: Timestamp) -> Date {
    TimeZone::UTC.to_datetime(time).date()
}

pub fn subject(column: &ColumnFacts) -> Option<String> {
    let parts = [&column.relation, &column.field].map(Option::as_deref);
    let name = parts.into_iter().flatten().collect::<Vec<_>>().join(".");
    match (&column.generator, name.is_empty()) {
        (Some(generator), true) => Some(generator.clone()),
        (Some(generator), false) if is_system_name(generator) => Some(format!("{name} (identity)")),
        (Some(generator), false) => Some(format!("{name} ({generator})")),
        (None, unnamed) => (!unnamed).then_some(name),
    }
}

/// The column, after its database if there are several.
pub fn place(report: &Report, database: &Option<String>, column: &ColumnFacts) -> String {
    let subject = subject(column);
    let parts = [report.which(database), subject.as_deref()];
    parts.into_iter().flatten().collect::<Vec<_>>().join(": ")
}

pub fn type_name(column: &ColumnFacts) -> &str {
    let name = column.declared.as_ref().or(column.storage.as_ref());
    name.map_or("", String::as_str)
}

pub fn title(problem: &Problem) -> Option<&'static str> {
    let rule = Rule::ALL.iter().find(|rule| rule.id() == problem.rule);
    rule.map(|rule| crate::rules::page(*rule).title)
}

/// Which databases, when, and from how much.
pub fn scope(report: &Report) -> String {
    let names: Vec<_> = report.databases.iter().map(|one| &*one.name).collect();
    let mut parts = match names.len() {
        0 => vec![],
        1..=4 => vec![names.join(", ")],
        many => vec![counted(many as u64, "database")],
    };
    if let (Some(first), Some(last)) = (report.first.map(minute), report.last.map(minute)) {
        parts.push(match first == last {
            true => format!("{first} UTC"),
            false => format!("{first} to {last} UTC"),
        });
    }
    parts.push(counted(report.records - report.out_of_period, "record"));
    if report.out_of_period > 0 {
        parts.push(format!(
            "{} outside the period",
            grouped(report.out_of_period)
        ));
    }
    parts.join(" · ")
}

pub fn skipped(report: &Report) -> Vec<String> {
    let skipped = &report.skipped;
    let examples = skipped.examples.iter();
    let mut lines: Vec<_> = examples
        .map(|one| format!("Skipped {}:{}: {}", one.file, one.line, one.reason))
        .collect();
    if let more @ 1.. = skipped.lines - lines.len() as u64 {
        lines.push(format!("Skipped {}.", counted(more, "more line")));
    }
    if skipped.unknown_kinds > 0 {
        let records = counted(skipped.unknown_kinds, "record");
        lines.push(format!(
            "Skipped {records} that only a later fbaudit can read."
        ));
    }
    lines
}

/// The report in a few labelled sentences.
pub fn in_short(report: &Report) -> Vec<(&'static str, String)> {
    let severities = [Severity::Critical, Severity::Warning, Severity::Info];
    let counts = severities.iter().filter_map(|&severity| {
        let count = report
            .findings
            .iter()
            .filter(|p| p.severity == severity)
            .count();
        (count > 0).then(|| match severity {
            Severity::Warning => counted(count as u64, "warning"),
            _ => format!("{} {}", grouped(count as u64), severity.name()),
        })
    });
    let mut found = counts.collect::<Vec<_>>().join(", ");
    if found.is_empty() {
        found = "No findings".into();
    }
    if !report.accepted.is_empty() {
        found += &format!("; {} accepted by the baseline", report.accepted.len());
    }
    let mut lines = vec![("Found", found)];
    let pressing = report
        .groups
        .iter()
        .filter(|it| it.severity > Severity::Info);
    for (label, group) in ["Fix first", "Second", "Third"].into_iter().zip(pressing) {
        let cost = group.price.as_ref().map(|it| format!("; {}", price(it)));
        let place = Some(group_place(report, group)).filter(|it| !it.is_empty());
        let place = place.map(|it| it + ": ").unwrap_or_default();
        lines.push((
            label,
            format!("{place}{}{}", group.rule, cost.unwrap_or_default()),
        ));
    }
    if let Some(row) = report
        .roundings
        .first()
        .filter(|row| row.committed.count > 0)
    {
        let place = place(report, &row.database, &row.column);
        let writes = counted(row.committed.count, "committed write");
        let (net, absolute) = (signed(&row.committed.net), number(&row.committed.absolute));
        lines.push(match row.committed.net {
            Some(_) => (
                "Most rounded",
                format!("{place}: {absolute} moved, {net} net, in {writes}"),
            ),
            None => ("Most rounded", format!("{place}: {writes}")),
        });
    }
    let dated = report
        .headroom
        .iter()
        .filter(|row| row.forecast.date.is_some() && !row.ignored);
    let soonest = dated.min_by_key(|row| row.forecast.date);
    let pressing = report
        .headroom
        .iter()
        .filter(|row| row.severity > Severity::Info);
    let fullest = pressing.max_by(|a, b| a.used_percent.total_cmp(&b.used_percent));
    let fullest = fullest.filter(|row| soonest.is_none_or(|s| s.used_percent < row.used_percent));
    for (label, row) in [("Overflows first", soonest), ("Fullest", fullest)] {
        if let Some(row) = row {
            let place = place(report, &row.database, &row.column);
            let (used, projection) = (row.used_percent, projection(row, report.now));
            lines.push((label, format!("{place}: {used:.1}% used; {projection}")));
        }
    }
    if let items @ 1.. = report.worklist.iter().map(|step| step.items as u64).sum() {
        let items = counted(items, "item");
        lines.push(("Dialects", format!("{items} on the worklist")));
    }
    lines
}

/// How often, with what end, by whom and when.
pub fn circumstances(case: &Case) -> String {
    let outcomes = case.outcomes.iter().map(|(outcome, &count)| {
        let name = match outcome {
            Outcome::Committed => "committed",
            Outcome::RolledBack => "rolled back",
            Outcome::Failed => "failed",
            Outcome::Unknown => "with an unknown end",
            Outcome::Open => "still open",
        };
        format!("{} {name}", grouped(count))
    });
    let mut parts: Vec<String> = outcomes.collect();
    if case.outcomes.values().map(|&n| u128::from(n)).sum::<u128>() != case.count.into() {
        parts.insert(0, times(case.count));
    }
    let mut parts = vec![parts.join(", "), format!("last {}", minute(case.last))];
    let example = &case.example;
    let program = example.application.as_deref();
    let program = program.and_then(|path| path.rsplit(['/', '\\']).next());
    let who = [
        example.user.as_deref(),
        program.or(example.client.as_deref()),
    ];
    let who: Vec<_> = who.into_iter().flatten().collect();
    parts.extend((!who.is_empty()).then(|| who.join(" from ")));
    parts.extend(
        example
            .fingerprint
            .as_ref()
            .map(|id| format!("statement {id}")),
    );
    parts.join(" · ")
}

/// What the sums of a column leave out.
pub fn caveat(row: &Rounding) -> String {
    let parts = [
        (row.committed.unmeasured, "logged without an amount"),
        (row.unsettled, "more not known to be committed"),
    ];
    let parts = parts.iter().filter(|(count, _)| *count > 0);
    let parts = parts.map(|(count, what)| format!("{} {what}", grouped(*count)));
    parts.collect::<Vec<_>>().join(", ")
}

pub fn extent(row: &Headroom) -> String {
    match row.value {
        Some(_) => format!("{} of {}", number(&row.value), number(&row.limit)),
        None => "values are redacted".into(),
    }
}

pub fn projection(row: &Headroom, now: Timestamp) -> String {
    let forecast = &row.forecast;
    let mut text = match (forecast.trend, forecast.date) {
        (Trend::Growing, Some(date)) => {
            format!("full on {date} ({})", until(date, now))
        }
        (Trend::Growing, None) => "growing, with room for over 100 years".into(),
        (Trend::Static, _) => "static, so no date".into(),
        (Trend::Shrinking, _) => "shrinking, so no date".into(),
        (Trend::TooLittleHistory, _) => "too little history for a date".into(),
        (Trend::RandomKeys, _) => "random keys, which fill the range without growing".into(),
    };
    if let (Some(rate), Some(_)) = (forecast.per_day, forecast.date) {
        let decimals = (2.0 - rate.abs().log10().floor()).clamp(0.0, 18.0) as usize;
        let unit = if row.value.is_some() { "" } else { "%" };
        text += &format!(" at {rate:+.decimals$}{unit} a day");
    }
    if let Some(reset) = forecast.reset {
        text += &format!("; started over on {}", day(reset));
    }
    if row.ignored {
        text += "; ignored in the settings";
    }
    text
}

fn until(date: Date, now: Timestamp) -> String {
    match u64::try_from(date.duration_since(day(now)).as_hours() / 24) {
        Err(_) => "already past".into(),
        Ok(0) => "today".into(),
        Ok(days @ ..90) => format!("in {}", counted(days, "day")),
        Ok(days @ ..730) => format!("in {} months", (days * 12 + 182) / 365),
        Ok(days) => format!("in {} years", days / 365),
    }
}

/// `2 of 3 rows are wrong, by -2.80 in all`.
pub fn price(price: &Price) -> String {
    let tried = counted(price.tried_rows, "row");
    let verb = if price.wrong_rows == 1 { "is" } else { "are" };
    let mut said = match (price.wrong_rows, price.tried_rows) {
        (_, 0) => return "there is no row to try it on".to_owned(),
        (0, _) => return format!("it is right in the {tried} that it was tried on"),
        (wrong, _) => format!("{} of {tried} {verb} wrong", grouped(wrong)),
    };
    if let Some(net) = &price.net {
        said += &format!(", by {} in all", signed(&price.net));
        if Some(net.abs()) != price.absolute {
            said += &format!(" and {} either way", number(&price.absolute));
        }
    }
    said
}

/// The column of a group, or what its columns share.
pub fn group_place(report: &Report, group: &Group) -> String {
    let (first, _) = report.member(group.members[0]);
    let own = place(report, &first.database, &first.column);
    let findings: BTreeSet<usize> = group.members.iter().map(|it| it.finding).collect();
    let places = counted(findings.len() as u64, "place");
    match &group.cause {
        None => own,
        Some(Shared::Domain(name)) => format!("domain {name} in {places}"),
        // That of an identity has no name that anyone knows.
        Some(Shared::Generator(name)) if name.starts_with("RDB$") => own,
        Some(Shared::Generator(name)) => format!("generator {name} in {places}"),
        Some(Shared::Formula(_)) => format!("{own} and its copies, {places} in all"),
    }
}

/// Where a group's other members are.
pub fn others(report: &Report, group: &Group, most: usize) -> String {
    let first = &report.member(group.members[0]).1.example.sql;
    let name = |&member| {
        let (problem, case) = report.member(member);
        let column = place(report, &problem.database, &problem.column);
        let code = case
            .example
            .sql
            .as_ref()
            .filter(|_| matches!(group.cause, Some(Shared::Formula(_))))
            // Within one view or routine, the columns tell the copies apart.
            .filter(|&sql| Some(sql) != first.as_ref() || problem.column.field.is_none());
        code.map_or(column, |sql| {
            shorten(sql.split_whitespace().collect::<Vec<_>>().join(" "), 60)
        })
    };
    let others = &group.members[1..];
    let named: Vec<String> = others.iter().take(most).map(name).collect();
    match others.len() - named.len() {
        0 => named.join(", "),
        more => format!(
            "{} and {} more, which --all shows",
            named.join(", "),
            grouped(more as u64)
        ),
    }
}
