//! Telling a conversion that loses nothing from one that needs a closer look.

use super::binary::{self, EXACT_POWERS};
use super::decfloat::{DEC16, DEC34, Format};
use super::parts::Parts;
use super::{Decimal, NumberType, Rounding, Storage, Value, text};

/// Whether the target holds the value as it was meant. False only means "look closer".
/// It never allocates.
pub fn is_lossless(value: Value<'_>, target: NumberType) -> bool {
    match target {
        NumberType::Exact { storage, scale } => fits_exact(value, storage, scale),
        NumberType::Float => match value {
            Value::Float(_) => true,
            Value::Double(number) if f64::from(number as f32) == number => true,
            _ => is_short(value, f32::DIGITS),
        },
        NumberType::Double => {
            matches!(value, Value::Float(_) | Value::Double(_)) || is_short(value, f64::DIGITS)
        }
        NumberType::DecFloat16 => fits_decfloat(value, DEC16),
        NumberType::DecFloat34 => fits_decfloat(value, DEC34),
    }
}

fn fits_exact(value: Value<'_>, storage: Storage, scale: i16) -> bool {
    // With fewer digits than the binary type is good for, one decimal alone reads back as it.
    let nearest = |number: f64, digits: u32| {
        let decimals = u32::try_from(-i32::from(scale)).ok()?;
        let power = binary::power_of_ten(decimals).filter(|_| decimals <= EXACT_POWERS)?;
        let raw = (number * power).round();
        let fine = raw.abs() < binary::power_of_ten(digits)? && storage.holds((raw as i64).into());
        fine.then_some(raw / power)
    };
    match value {
        Value::Exact { raw, scale: from } if from == scale => storage.holds(raw),
        Value::Double(number) => nearest(number, f64::DIGITS) == Some(number),
        Value::Float(number) => {
            nearest(number.into(), f32::DIGITS).is_some_and(|near| near as f32 == number)
        }
        // Hexadecimal has no fraction to lose, whichever sign the server gives it.
        Value::Text(text) if text::hexadecimal_literal(text).is_some() => scale <= 0,
        _ => value
            .parts()
            .and_then(|parts| parts.exactly_at(scale.into())?.raw(storage))
            .is_some(),
    }
}

/// Few enough digits to survive a binary type, at a size that Firebird converts in one rounding.
fn is_short(value: Value<'_>, digits: u32) -> bool {
    value.parts().is_some_and(|parts| {
        let kept = parts.exponent + (parts.digits() - digits as i32).max(0);
        parts.digits() <= f64::DIGITS as i32
            && parts.exponent.unsigned_abs() <= EXACT_POWERS
            && parts.exactly_at(kept).is_some()
    })
}

fn fits_decfloat(value: Value<'_>, format: Format) -> bool {
    let Some(meant) = value.parts() else {
        return false;
    };
    let taken = match value {
        Value::Float(number) => binary::seventeen_digits(number.into()),
        Value::Double(number) => binary::seventeen_digits(number),
        _ => Some(meant),
    };
    // The mode is not known here, so the two extremes have to agree.
    let keeps = |parts: Parts, rounding: Rounding| {
        let stored = format.round(parts, rounding);
        stored.is_ok_and(|stored| meant.exactly_at(stored.exponent) == Some(stored))
    };
    taken.is_some_and(|parts| keeps(parts, Rounding::Up) && keeps(parts, Rounding::Down))
}

/// Whether a value is what double arithmetic makes of a short decimal that the target holds:
/// 0.30000000000000004 for 0.3.
pub fn is_binary_noise(value: &Decimal, target: NumberType) -> bool {
    if value.0.digits() < 16 || !matches!(value.significant_digits(), 16 | 17) {
        return false;
    }
    let double = value.to_double();
    let clean = value.round_to_digits(f64::DIGITS.into());
    Value::Double(double).decimal().as_ref() == Some(value)
        && double.to_bits().abs_diff(clean.to_double().to_bits()) <= 2
        && holds(target, &clean)
}

fn holds(target: NumberType, short: &Decimal) -> bool {
    match target {
        NumberType::Exact { storage, scale } => binary::shortest(short.to_double())
            .and_then(|parts| parts.exactly_at(scale.into())?.raw(storage))
            .is_some(),
        NumberType::Float => Decimal::from_double_exact((short.to_double() as f32).into())
            .is_some_and(|stored| stored.round_to_digits(short.significant_digits()) == *short),
        NumberType::Double | NumberType::DecFloat16 | NumberType::DecFloat34 => true,
    }
}
