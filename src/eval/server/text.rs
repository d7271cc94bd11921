//! A value as text, where there is room for all of it.

use crate::eval::datum::{Datum, Fault};
use crate::number::Decimal;

pub(super) fn of(datum: &Datum) -> Result<String, Fault> {
    match *datum {
        // ROUND(x, -2) carries a positive scale, which is written as zeros even after a zero.
        Datum::Exact {
            raw,
            scale: scale @ 1..=18,
            ..
        } => Ok(format!("{raw}{}", "0".repeat(scale.unsigned_abs().into()))),
        Datum::Exact { scale: -38..=0, .. } | Datum::Boolean(_) => Ok(datum.to_string()),
        Datum::Float(number) => binary(number.into(), 8).ok_or(Fault::Unknown),
        Datum::Double(number) => binary(number, 16).ok_or(Fault::Unknown),
        // A `Decimal` has no negative zero.
        Datum::DecFloat16(ref number) | Datum::DecFloat34(ref number) if !number.is_zero() => {
            Ok(scientific(number))
        }
        _ => Err(Fault::Unknown),
    }
}

/// As C's `%#.*g`, which keeps trailing zeros.
fn binary(number: f64, digits: i32) -> Option<String> {
    let sign = if number < 0.0 { "-" } else { "" };
    let text = format!("{:.*e}", digits as usize - 1, number.abs());
    let (mantissa, exponent) = text.split_once('e')?;
    let exponent: i32 = exponent.parse().ok()?;
    if !(-4..digits).contains(&exponent) {
        return Some(format!("{sign}{mantissa}e{exponent:+03}"));
    }
    let decimals = (digits - 1 - exponent) as usize;
    let point = if decimals == 0 { "." } else { "" };
    Some(format!("{sign}{:.decimals$}{point}", number.abs()))
}

/// IEEE 754's notation for a decimal, which reads back with the same digits and exponent.
pub(in crate::eval) fn scientific(number: &Decimal) -> String {
    let (coefficient, decimals) = number.0.as_bigint_and_scale();
    let digits = coefficient.magnitude().to_string();
    let exponent = (digits.len() as i64 - 1).saturating_sub(decimals);
    if decimals >= 0 && exponent >= -6 {
        return number.to_string();
    }
    let sign = if number.is_negative() { "-" } else { "" };
    let (first, rest) = digits.split_at(1);
    let point = if rest.is_empty() { "" } else { "." };
    format!("{sign}{first}{point}{rest}E{exponent:+}")
}
