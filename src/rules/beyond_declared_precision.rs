use super::subject::{Subject, Verdict};
use super::{Page, Rule, near_overflow};
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};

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

pub fn severity(raw: i128, subject: &Subject) -> Option<Severity> {
    let beyond = raw.unsigned_abs() > largest(subject)?.unsigned_abs();
    beyond.then(|| near_overflow::unless_deliberate(Severity::Warning, raw, subject))
}

pub fn judge(raw: i128, subject: &Subject) -> Option<Verdict> {
    let NumberType::Exact { scale, .. } = subject.number else {
        return None;
    };
    let verdict = Verdict::new(
        Rule::BeyondDeclaredPrecision,
        severity(raw, subject)?,
        Some(Decimal::scaled(raw, scale)),
    );
    Some(Verdict {
        limit: Some(Decimal::scaled(largest(subject)? * raw.signum(), scale)),
        ..verdict
    })
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    let (Some(value), Some(limit), Some((name, column))) =
        (&verdict.value, &verdict.limit, subject.own_column())
    else {
        return finding;
    };
    finding.message = finding
        .message
        .value(value)
        .words(format!(" is past {limit}, which Firebird does not enforce"));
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
