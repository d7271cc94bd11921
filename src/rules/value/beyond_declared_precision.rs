use super::{Facts, near_overflow};
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};
use crate::rules::Page;
use crate::rules::subject::{Subject, Verdict};

pub const PAGE: Page = Page {
    title: "A value has more digits than its column declares",
    why: "Firebird checks only the integer underneath, so NUMERIC(4,2) takes 320.50. Whatever trusts the \
          declaration does not: drivers that size a buffer by it, reports, replication, and a move to another \
          database. This is a warning, or info for a value that stands for \"no limit\".",
    example: "create table t (n numeric(4,2));\n\
              insert into t values (320.50);  -- stored, though the declaration ends at 99.99",
    fix: "If the value is right, declare the digits that it needs; the finding has the DDL. If it is not, add a \
          CHECK, since nothing else will refuse it.",
};

/// The largest integer that the declaration allows.
pub fn largest(subject: &Subject) -> Option<i128> {
    let (_, column) = subject
        .own_column()
        .filter(|(_, column)| !column.computed)?;
    10_i128
        .checked_pow(column.declared?.precision?.into())
        .map(|power| power - 1)
}

pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity> {
    let Facts::Integer(raw) = *facts else {
        return None;
    };
    let beyond = raw.unsigned_abs() > largest(subject)?.unsigned_abs();
    beyond.then(|| near_overflow::unless_deliberate(Severity::Warning, raw, subject))
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    let (Some(value), Some(largest), Some((name, column)), NumberType::Exact { scale, .. }) = (
        &verdict.value,
        largest(subject),
        subject.own_column(),
        subject.number,
    ) else {
        return finding;
    };
    let limit = Decimal::scaled(
        if value.is_negative() {
            -largest
        } else {
            largest
        },
        scale,
    );
    finding.message = finding
        .message
        .value(value)
        .words(format!(" is past {limit}, which Firebird does not enforce"));
    finding.limit = Some(limit);
    let digits = value.whole_digits()
        + column
            .declared
            .map_or(0, |declared| u64::from(declared.decimals));
    finding.fix(fix::declare_precision(
        name,
        column,
        &subject.schema,
        subject.engine,
        digits,
    ))
}
