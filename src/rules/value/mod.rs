//! The rules about a value that is written, used, read or held. Each has
//!
//! ```text
//! pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity>
//! pub(super) fn explain(subject: &Subject, verdict: &Verdict, finding: Finding) -> Finding
//! ```
//!
//! `check` may run for every row. `explain` runs once for a verdict and all its repeats.

pub mod floats;
pub mod survey;
mod tally;

use std::ops::RangeInclusive;

pub use tally::Tally;

use super::family::{declare, each_rule};
use super::subject::{Detail, Explain, Subject, Verdict};
use crate::model::finding::Severity;
use crate::model::rule::Rule;
use crate::number::{
    Decimal, NumberType, Refusal, Rounding, Stored, Value, convert, is_binary_noise, is_lossless,
};

declare!(value);

/// What happens to a value at its subject.
#[derive(Clone, Copy, Debug)]
pub enum Facts<'a> {
    /// The subject's type cannot hold what is sent to it.
    Changed {
        sent: Value<'a>,
        /// Nothing for NaN or an infinity.
        meant: Option<&'a Decimal>,
        /// Nothing if it cannot be told.
        result: Option<&'a Decimal>,
        used: Use,
    },
    /// The server must refuse what is sent.
    Refused { sent: Value<'a>, refusal: Refusal },
    /// The subject is a `?` that is a factor or divisor, whatever its value.
    BareFactor,
    /// The integer underneath a value of an exact type, if it is outside the [`quiet_range`].
    Integer(i128),
    /// The client gets a value in a type that can lose digits.
    Read {
        received: Value<'a>,
        read: NumberType,
    },
    /// A row's value in a NUMERIC that is stored as a double.
    Double(f64),
    /// A row's value that the server cannot convert to its column's present type.
    Stranded,
}

/// A rule that fires, before any number is copied.
#[derive(Clone, Copy, Debug)]
struct Fired {
    rule: Rule,
    severity: Severity,
    explain: Explain,
}

#[inline]
fn check(facts: &Facts<'_>, subject: &Subject, mut fire: impl FnMut(Fired)) {
    each_rule!(value, |rule, file| {
        if let Some(severity) = file::check(facts, subject) {
            fire(Fired {
                rule,
                severity,
                explain: file::explain,
            });
        }
    });
}

pub fn judge(facts: &Facts<'_>, subject: &Subject) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    check(facts, subject, |fired| {
        verdicts.push(fired.verdict(facts, subject))
    });
    verdicts
}

impl Fired {
    fn verdict(self, facts: &Facts<'_>, subject: &Subject) -> Verdict {
        let (value, result, detail) = match *facts {
            Facts::Changed { meant, result, .. } => (meant.cloned(), result.cloned(), Detail::None),
            Facts::Refused {
                sent,
                refusal: Refusal::TooManyDigits,
            } => (sent.decimal(), None, Detail::Digits),
            Facts::Refused { sent, .. } => (sent.decimal(), None, Detail::Range),
            Facts::BareFactor => (None, None, Detail::BareFactor),
            Facts::Integer(raw) => (
                Stored::Exact(raw).decimal(subject.number),
                None,
                Detail::Range,
            ),
            Facts::Read { received, read } => (None, received.decimal(), Detail::ReadAs(read)),
            Facts::Double(double) => {
                let (value, result) = hidden_digits::excess(double, subject).unzip();
                (value, result, Detail::None)
            }
            Facts::Stranded => (None, None, Detail::Stranded),
        };
        let Self {
            rule,
            severity,
            explain,
        } = self;
        Verdict {
            rule,
            severity,
            value,
            result,
            detail,
            explain,
        }
    }
}

/// What a statement does with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Assigned,
    /// A factor or divisor, whose rounding is multiplied.
    Factor,
    /// Compared, added, or any other operand.
    Operand,
}

#[derive(Debug, Default)]
pub struct Converted {
    /// The integer that an exact type holds afterwards.
    pub raw: Option<i128>,
    pub verdicts: Vec<Verdict>,
}

/// Judges the conversion of a value to its subject's type.
#[inline]
pub fn conversion(
    value: Value<'_>,
    subject: &Subject,
    used: Use,
    rounding: Rounding,
) -> Result<Converted, Refusal> {
    let target = subject.number;
    if let (
        Value::Exact { raw, scale },
        NumberType::Exact {
            storage,
            scale: kept,
        },
    ) = (value, target)
        && scale == kept
    {
        return if storage.holds(raw) {
            Ok(Converted {
                raw: Some(raw),
                verdicts: Vec::new(),
            })
        } else {
            Err(Refusal::Overflow)
        };
    }
    let lossless = is_lossless(value, target);
    if lossless && !matches!(target, NumberType::Exact { .. }) {
        return Ok(Converted::default());
    }
    let stored = convert(value, target, subject.engine.version, rounding)?;
    let raw = if let Stored::Exact(raw) = stored {
        Some(raw)
    } else {
        None
    };
    let verdicts = if lossless {
        Vec::new()
    } else {
        loss(value, &stored, subject, used)
    };
    // What NaN becomes is no measure of the column's range.
    Ok(Converted {
        raw: raw.filter(|_| !value.is_nan()),
        verdicts,
    })
}

fn loss(sent: Value<'_>, stored: &Stored, subject: &Subject, used: Use) -> Vec<Verdict> {
    let (meant, result) = (sent.decimal(), stored.decimal(subject.number));
    let (meant, result) = (meant.as_ref(), result.as_ref());
    judge(
        &Facts::Changed {
            sent,
            meant,
            result,
            used,
        },
        subject,
    )
}

/// Whether an exact or decimal type has made another number of what was meant. The noise of
/// double arithmetic is no loss.
fn is_rounded(meant: Option<&Decimal>, result: Option<&Decimal>, target: NumberType) -> bool {
    !target.is_binary() && result.is_some() && meant != result && !is_noise(meant, target)
}

fn is_noise(meant: Option<&Decimal>, target: NumberType) -> bool {
    meant.is_some_and(|meant| is_binary_noise(meant, target))
}

/// The integer that an exact subject held, as near as a value read in another type tells.
pub fn held(received: Value<'_>, subject: &Subject) -> Option<i128> {
    let NumberType::Exact { storage, scale } = subject.number else {
        return None;
    };
    let binary = match received {
        Value::Float(number) => f64::from(number),
        Value::Double(number) => number,
        _ => {
            return match convert(
                received,
                subject.number,
                subject.engine.version,
                Rounding::default(),
            ) {
                Ok(Stored::Exact(raw)) => Some(raw),
                _ => None,
            };
        }
    };
    // Not as the server would store it: the largest BIGINT is read as 2^63, and that it would
    // store as the smallest.
    let raw = (binary * 10_f64.powi(-i32::from(scale))).round() as i128;
    binary
        .is_finite()
        .then(|| raw.clamp(storage.min_raw(), storage.max_raw()))
}

/// The integers about which no range rule has anything to say.
pub fn quiet_range(subject: &Subject) -> RangeInclusive<i128> {
    let NumberType::Exact { storage, .. } = subject.number else {
        return i128::MIN..=i128::MAX;
    };
    let declared = beyond_declared_precision::largest(subject).unwrap_or(i128::MAX);
    let (low, high) = (
        near_overflow::warning_from(storage.min_raw()),
        near_overflow::warning_from(storage.max_raw()),
    );
    (low + 1).max(-declared)..=(high - 1).min(declared)
}
