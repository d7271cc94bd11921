use super::Facts;
use crate::fix::quoted;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::number::{NumberType, Storage};
use crate::rules::Page;
use crate::rules::formula::wording::decimals;

pub const PAGE: Page = Page {
    title: "A view or computed column has a narrower type than its expression",
    why: "The type of a computed column, and of an expression in a view, is fixed when it is \
          created. When the columns underneath gain decimals or range, it goes on rounding to the \
          old scale, or overflows at the old limit.\n\n\
          Only `fbaudit scan` reports it, as a `warning`. It is `info` for a computed column whose \
          type was evidently written out by its author.",
    example: "\
CREATE TABLE t (price NUMERIC(9,2), twice COMPUTED BY (price * 2));
ALTER TABLE t ALTER price TYPE NUMERIC(18,4);
INSERT INTO t VALUES (1.2345);
SELECT twice FROM t;  -- 2.47, not 2.4690",
    fix: "Define it again with the same text: `ALTER VIEW`, or \
          `ALTER TABLE t ALTER twice COMPUTED BY (price * 2)`.",
};

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Derived { kept, source, now } = *facts else {
        return None;
    };
    let (name, column) = kept.own_column()?;
    let NumberType::Exact { storage, scale } = kept.number else {
        return None;
    };
    let NumberType::Exact {
        storage: wanted,
        scale: finer,
    } = now
    else {
        return None;
    };
    // Firebird 4 types many products as INT128 that 3 kept in a BIGINT, which is no news.
    let loss = match (finer < scale, storage < wanted.min(Storage::Int64)) {
        (true, _) => format!("it rounds its expression, which has {}", decimals(-finer)),
        (_, true) => format!(
            "it fails beyond {}, though its expression is {now}",
            kept.number.limit(false)?
        ),
        _ => return None,
    };
    let view = kept.schema.relations.get(&name.relation)?.view;
    // Arithmetic in dialect 3 yields all the digits of a BIGINT or more.
    let chosen = !view
        && (storage < Storage::Int64 && wanted >= Storage::Int64
            || (column.declared.and_then(|declared| declared.precision))
                .is_some_and(|precision| precision < storage.precision()));
    let severity = if chosen {
        Severity::Info
    } else {
        Severity::Warning
    };
    let mut finding = kept.start(Rule::StaleType, severity);
    finding.message = finding.message.words(loss);
    let (table, field) = (quoted(&name.relation), quoted(&name.field));
    if view {
        return Some(finding.fix(format!(
            "Run ALTER VIEW {table} with the text that it has, then the same for the views on top of it."
        )));
    }
    let alter = Text::from(format!("ALTER TABLE {table} ALTER {field} COMPUTED BY "));
    Some(finding.fix(alter.sql(source).words(";")))
}
