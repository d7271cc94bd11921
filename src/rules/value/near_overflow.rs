use super::Facts;
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};
use crate::rules::Page;
use crate::rules::subject::{Subject, Verdict};

pub const PAGE: Page = Page {
    title: "A value uses most of its range",
    why: "The range of an exact type is that of the integer underneath, moved by its decimals: NUMERIC(9,2) ends \
          at 21,474,836.47. Firebird gives no warning before the first write fails. This is a warning from 80% of \
          the range and critical from 95%, on either side of zero, for values that are written, read or returned. \
          An expression's result counts at its own scale. A value that stands for \"no limit\" (exactly the limit, \
          or all nines), a column of random keys, and one whose name ends in a word such as HASH, CRC or GUID are \
          only info. System tables, hashes, search bounds and row \
          limits are not looked at.",
    example: "create table t (total numeric(9,2));\n\
              insert into t values (21000000.00);  -- 97% of the range\n\
              insert into t values (22000000.00);  -- numeric value is out of range",
    fix: "Widen the column while there is time; the finding has the DDL, and `fbaudit report` forecasts the date. \
          For an expression, CAST a factor or a partial product to fewer decimals.",
};

/// 80% of a limit, rounded away from zero.
#[inline]
pub fn warning_from(limit: i128) -> i128 {
    limit - limit / 5
}

/// How close an integer is to `limit`, the end of the range on its side of zero.
#[inline]
pub fn closeness(raw: i128, limit: i128) -> Option<Severity> {
    if raw.unsigned_abs() >= (limit - limit / 20).unsigned_abs() {
        Some(Severity::Critical)
    } else {
        (raw.unsigned_abs() >= warning_from(limit).unsigned_abs()).then_some(Severity::Warning)
    }
}

/// The share of the way to `limit`, in whole percent.
pub fn percent(value: &Decimal, limit: &Decimal) -> u32 {
    let (hundredfold, limit) = (
        value.abs().0 * bigdecimal::BigDecimal::from(100),
        limit.abs().0,
    );
    let estimate =
        (Decimal(hundredfold.clone()).to_double() / Decimal(limit.clone()).to_double()) as u32;
    // A double cannot tell a 64-bit value from its limit.
    if limit * estimate > hundredfold {
        estimate.saturating_sub(1)
    } else {
        estimate
    }
}

pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity> {
    let Facts::Integer(raw) = *facts else {
        return None;
    };
    let NumberType::Exact { storage, .. } = subject.number else {
        return None;
    };
    closeness(raw, storage.limit(raw < 0)).map(|severity| unless_deliberate(severity, raw, subject))
}

/// Lowers a severity to info for a value that was picked, and did not grow to its size.
pub(super) fn unless_deliberate(severity: Severity, raw: i128, subject: &Subject) -> Severity {
    if is_deliberate(raw, subject) || is_named_as_random(subject) {
        Severity::Info
    } else {
        severity
    }
}

/// A few rows cannot show that a column's values are random, but its name may.
fn is_named_as_random(subject: &Subject) -> bool {
    const WORDS: [&str; 8] = [
        "HASH", "CRC", "CRC32", "CHECKSUM", "GUID", "UUID", "DBID", "RANDOM",
    ];
    let is_whole = matches!(subject.number, NumberType::Exact { scale: 0, .. });
    subject.own_column().is_some_and(|(name, column)| {
        let last = name.field.rsplit('_').next().unwrap_or_default();
        is_whole && column.generator.is_none() && WORDS.contains(&last)
    })
}

/// Whether a large value is a sentinel, or the start of a generator that counts towards zero.
pub fn is_deliberate(raw: i128, subject: &Subject) -> bool {
    let NumberType::Exact { storage, scale } = subject.number else {
        return false;
    };
    if let Some(name) = subject
        .own_column()
        .and_then(|(_, column)| column.generator.as_ref())
    {
        return subject
            .schema
            .generators
            .get(name)
            .is_some_and(|generator| (generator.increment < 0) != (raw < 0));
    }
    is_sentinel_at(
        raw.unsigned_abs(),
        storage.max_raw().unsigned_abs(),
        scale.unsigned_abs().into(),
    )
}

/// Whether a value is the limit itself or all nines: what applications store for "none" or "for
/// ever". `limit` is the end of the range on the value's side of zero.
pub fn is_sentinel(value: &Decimal, limit: &Decimal) -> bool {
    let decimals = value.decimals().max(limit.decimals());
    let magnitude = |number: &Decimal| {
        let (digits, _) = number
            .abs()
            .0
            .with_scale(decimals.try_into().ok()?)
            .into_bigint_and_scale();
        u128::try_from(digits).ok()
    };
    let all = magnitude(value)
        .zip(magnitude(limit))
        .zip(u32::try_from(decimals).ok());
    all.is_some_and(|((value, limit), decimals)| is_sentinel_at(value, limit, decimals))
}

/// For the integers underneath, so that it needs no heap.
fn is_sentinel_at(magnitude: u128, limit: u128, decimals: u32) -> bool {
    let nines = |number: u128| {
        number > 9
            && 10_u128
                .checked_pow(number.ilog10() + 1)
                .is_some_and(|power| power - 1 == number)
    };
    let unit = 10_u128
        .checked_pow(decimals)
        .filter(|unit| magnitude.is_multiple_of(*unit));
    // The negative limit lies one further out than the positive one.
    (limit..=limit.saturating_add(1)).contains(&magnitude)
        || nines(magnitude)
        || unit.is_some_and(|unit| nines(magnitude / unit))
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    let negative = verdict.value.as_ref().is_some_and(Decimal::is_negative);
    finding.limit = subject.number.limit(negative);
    if let Some((value, limit)) = verdict.value.as_ref().zip(finding.limit.as_ref()) {
        let text = finding
            .message
            .value(value)
            .words(" is at ")
            .value(percent(value, limit));
        finding.message = text.words(format!("% of the limit, {limit}"));
    }
    // Asked as late as this, since the first keys of a random column come before the evidence.
    let excuse = match verdict.severity {
        Severity::Info => ", and looks chosen, not grown",
        _ if subject.is_random() => ", and the column looks like random keys",
        _ => return finding.fix(subject.more_range()),
    };
    Finding {
        severity: Severity::Info,
        message: finding.message.words(excuse),
        ..finding
    }
}
