//! Which rules look at a value that is written, used or read.

use std::ops::RangeInclusive;

use super::subject::{Subject, Verdict};
use super::{
    beyond_declared_precision, inexact_float, near_overflow, rounded_on_write, rounded_operand,
};
use crate::number::{
    NumberType, Refusal, Rounding, Stored, Value, convert, is_binary_noise, is_lossless,
};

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
    pub verdict: Option<Verdict>,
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
                verdict: None,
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
    let verdict = if lossless {
        None
    } else {
        loss(value, &stored, target, used)
    };
    // What NaN becomes is no measure of the column's range.
    Ok(Converted {
        raw: raw.filter(|_| !value.is_nan()),
        verdict,
    })
}

fn loss(value: Value<'_>, stored: &Stored, target: NumberType, used: Use) -> Option<Verdict> {
    let (meant, result) = (value.decimal(), stored.decimal(target));
    let binary_target = matches!(target, NumberType::Float | NumberType::Double);
    let verdict = match used {
        Use::Assigned if binary_target => inexact_float::judge_stored(meant?, result?),
        Use::Assigned if inexact_float::is_too_coarse(value, target) => {
            return Some(inexact_float::too_coarse(meant, result));
        }
        _ if binary_target || (meant == result || result.is_none()) => None,
        Use::Assigned => Some(rounded_on_write::judge(meant, result)),
        Use::Factor | Use::Operand => Some(rounded_operand::judge(meant, result, used)),
    };
    verdict.filter(|verdict| {
        !verdict
            .value
            .as_ref()
            .is_some_and(|meant| is_binary_noise(meant, target))
    })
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

/// The range rules' verdicts on an integer of an exact subject.
pub fn range(raw: i128, subject: &Subject) -> impl Iterator<Item = Verdict> {
    [
        near_overflow::judge(raw, subject),
        beyond_declared_precision::judge(raw, subject),
    ]
    .into_iter()
    .flatten()
}
