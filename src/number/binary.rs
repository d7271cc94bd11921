//! FLOAT and DOUBLE PRECISION: their digits, and Firebird's arithmetic to and from them.

use std::fmt;
use std::io::{Cursor, Write};

use super::parts::Parts;
use super::text::Numeral;
use super::{Refusal, Storage, Stored};

/// What Firebird adds to a half before it truncates, so that 1.005 rounds up.
pub(super) const EPS_DOUBLE: f64 = 1e-14;
pub(super) const EPS_FLOAT: f64 = 1e-5;

/// The largest power of ten that a double holds exactly.
pub(super) const EXACT_POWERS: u32 = 22;

const TWO_TO_32: f64 = 4_294_967_296.0;

/// Formats on the stack. 64 bytes hold any coefficient with its sign and exponent.
fn with_text<T>(number: fmt::Arguments<'_>, read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
    let mut buffer = Cursor::new([0; 64]);
    buffer.write_fmt(number).ok()?;
    read(&buffer.get_ref()[..buffer.position() as usize])
}

fn printed(number: fmt::Arguments<'_>) -> Option<Parts> {
    with_text(number, |text| Some(Numeral::read(text)?.parts()))
}

/// The fewest digits that read back as this float or double; None unless it is finite.
pub(super) fn shortest(number: impl fmt::LowerExp) -> Option<Parts> {
    printed(format_args!("{number:e}"))
}

/// The digits by which Firebird takes a double to DECFLOAT: 0.1 is 0.10000000000000001.
pub(super) fn seventeen_digits(number: f64) -> Option<Parts> {
    printed(format_args!("{number:.16e}"))
}

/// `CVT_power_of_ten`. From 10^33 up it is a rounded product, not always the nearest double.
pub(super) fn power_of_ten(exponent: u32) -> Option<f64> {
    const UPPER: [f64; 10] = [
        1e0, 1e32, 1e64, 1e96, 1e128, 1e160, 1e192, 1e224, 1e256, 1e288,
    ];
    const LOWER: [f64; 32] = [
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
        1e17, 1e18, 1e19, 1e20, 1e21, 1e22, 1e23, 1e24, 1e25, 1e26, 1e27, 1e28, 1e29, 1e30, 1e31,
    ];
    let at = exponent as usize;
    (exponent <= f64::MAX_10_EXP as u32).then(|| UPPER[at / 32] * LOWER[at % 32])
}

/// `number` × 10^`exponent`, in the one multiplication or division that Firebird makes.
pub(super) fn shifted(number: f64, exponent: i32) -> Result<f64, Refusal> {
    let power = power_of_ten(exponent.unsigned_abs()).ok_or(Refusal::Overflow)?;
    Ok(if exponent < 0 {
        number / power
    } else {
        number * power
    })
}

pub(super) fn from_exact(raw: i128, scale: i16) -> Result<f64, Refusal> {
    // Firebird adds up an INT128 in 32-bit words, rounding at each; for 64 bits that is a cast.
    let top = f64::from((raw >> 96) as i32);
    let whole = [64, 32, 0].into_iter().fold(top, |sum, shift| {
        sum * TWO_TO_32 + f64::from((raw >> shift) as u32)
    });
    shifted(whole, scale.into())
}

/// The nearest double, except that Firebird makes zero of what would be subnormal.
pub(super) fn from_decfloat(parts: Parts) -> Result<f64, Refusal> {
    let Parts {
        coefficient,
        exponent,
        ..
    } = parts;
    let magnitude: f64 = with_text(format_args!("{coefficient}e{exponent}"), |text| {
        str::from_utf8(text).ok()?.parse().ok()
    })
    .ok_or(Refusal::NotANumber)?;
    // The bounds are compared as decimals of 17 digits, which lie a little off the doubles.
    let beyond = |bound: f64| {
        Some(
            parts
                .decimal()
                .abs()
                .cmp(&seventeen_digits(bound)?.decimal()),
        )
    };
    if magnitude >= f64::MAX && beyond(f64::MAX).is_some_and(|order| order.is_gt()) {
        return Err(Refusal::Overflow);
    }
    if coefficient != 0
        && magnitude <= f64::MIN_POSITIVE
        && beyond(f64::MIN_POSITIVE).is_some_and(|order| order.is_lt())
    {
        return Ok(0.0);
    }
    Ok(if parts.negative {
        -magnitude
    } else {
        magnitude
    })
}

pub(super) fn to_exact(
    number: f64,
    epsilon: f64,
    storage: Storage,
    scale: i16,
) -> Result<Stored, Refusal> {
    let scaled = shifted(number, -i32::from(scale))?;
    let half = 0.5 + epsilon;
    let nudged = if scaled > 0.0 {
        scaled + half
    } else {
        scaled - half
    };
    let range = -(storage.min_raw() as f64);
    // NaN and 2^63 pass Firebird's range check, and x86 then casts them to the lowest integer.
    let raw = match storage {
        Storage::Long | Storage::Int64 if nudged.is_nan() => storage.min_raw(),
        Storage::Int64 if nudged == range => storage.min_raw(),
        Storage::Short if nudged.is_nan() => return Err(Refusal::NotANumber),
        Storage::Int128 if nudged.abs() > range => return Err(Refusal::Overflow),
        // Firebird splits the double into words wrongly once it has more than two.
        Storage::Int128 if nudged.is_nan() || nudged.abs() >= TWO_TO_32 * TWO_TO_32 => {
            return Ok(Stored::Unpredictable);
        }
        _ => nudged as i128,
    };
    storage
        .holds(raw)
        .then_some(Stored::Exact(raw))
        .ok_or(Refusal::Overflow)
}
