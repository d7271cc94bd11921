use std::cmp::max_by_key;

use super::Facts;
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::{Decimal, NumberType};
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "A foreign key or variable is narrower than the column it copies",
    why: "A column is widened, and a foreign key or a PSQL variable that takes its values is \
          forgotten. With fewer decimals it rounds them without a word. With less range it works \
          until the values outgrow it, and then every call fails.\n\n\
          Only `fbaudit scan` reports it. It is `critical` if the source already holds a value \
          that does not fit; a `warning` if decimals are lost, if the source has reached half of \
          the narrower range, or if a generator fills it; and otherwise `info`.",
    example: "\
CREATE TABLE customers (id INTEGER NOT NULL PRIMARY KEY);
CREATE TABLE orders (customer SMALLINT REFERENCES customers);
INSERT INTO customers VALUES (32768);  -- this customer can never order",
    fix: "Give it the type of its source. In PSQL, declare it as `TYPE OF COLUMN customers.id`, \
          which follows later changes.",
};

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Copy {
        source,
        copy,
        link,
        extremes,
    } = *facts
    else {
        return None;
    };
    let (NumberType::Exact { scale: wide, .. }, NumberType::Exact { scale: narrow, .. }) =
        (source.number, copy.number)
    else {
        return None;
    };
    let ((from, origin), (name, column)) = (source.own_column()?, copy.own_column()?);
    let rounds = narrow > wide;
    let largest = extremes.map(|(min, max)| max_by_key(min, max, |end| end.abs()));
    let limit = copy
        .number
        .limit(largest.is_some_and(Decimal::is_negative))?;
    let cramped = copy.number.limit(false) < source.number.limit(false);
    let pressing = largest.filter(|&value| cramped && (value + value).abs() >= limit.abs());
    let severity = match pressing {
        Some(value) if value.abs() > limit.abs() => Severity::Critical,
        _ if rounds || pressing.is_some() || (cramped && origin.generator.is_some()) => {
            Severity::Warning
        }
        _ if cramped => Severity::Info,
        _ => return None,
    };
    let mut finding = copy.start(Rule::NarrowerThanSource, severity);
    let loss = match (rounds, cramped) {
        (true, true) => format!("it rounds the last decimals away and ends at {limit}"),
        (true, false) => "it rounds the last decimals away".to_owned(),
        _ => format!("it ends at {limit}"),
    };
    let wider = origin.declaration()?;
    finding.message =
        (finding.message).words(format!("{loss}, but {link} {from}, which is {wider}"));
    if let Some(value) = pressing {
        finding.message = finding.message.words(" and has reached ").value(value);
    }
    let (schema, engine) = (&copy.schema, copy.engine);
    let fix = if !schema.relations.contains_key(&name.relation) {
        let (table, field) = (fix::quoted(&from.relation), fix::quoted(&from.field));
        format!("Declare {} as TYPE OF COLUMN {table}.{field}.", name.field)
    } else {
        fix::match_type(name, column, schema, engine, origin)
    };
    Some(Finding {
        value: pressing.cloned(),
        limit: cramped.then_some(limit),
        ..finding.fix(fix)
    })
}
