//! DECFLOAT(34) arithmetic by IEEE 754, with the default rounding (half up) and traps.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Zero};

use crate::eval::datum::Fault;
use crate::number::Decimal;
use crate::sql::graph::Operator;

const DIGITS: u64 = 34;
/// Of the leading digit of the largest number.
const MAX_EXPONENT: i64 = 6144;
/// Of the last digit. Beyond these a number is padded or loses digits, which is not modelled.
const PLAIN_EXPONENTS: std::ops::RangeInclusive<i64> = -6176..=6111;

/// The operands must be numbers that a DECFLOAT(34) holds.
pub(super) fn operate(operator: Operator, a: &Decimal, b: &Decimal) -> Result<Decimal, Fault> {
    let (x, x_decimals) = a.0.as_bigint_and_exponent();
    let (y, y_decimals) = b.0.as_bigint_and_exponent();
    let decimals = x_decimals.max(y_decimals);
    let aligned = |digits: &BigInt, own: i64| digits * ten_to((decimals - own).unsigned_abs());
    match operator {
        Operator::Add => rounded(aligned(&x, x_decimals) + aligned(&y, y_decimals), decimals),
        Operator::Subtract => rounded(aligned(&x, x_decimals) - aligned(&y, y_decimals), decimals),
        Operator::Multiply => rounded(x * y, x_decimals + y_decimals),

        Operator::Divide if y.is_zero() => Err(Fault::DivisionByZero),
        Operator::Divide => {
            let mut extra = DIGITS + 1 + b.0.digits();
            let widened = x * ten_to(extra);
            let mut quotient = &widened / &y;
            // An exact quotient keeps no more zeros than the operands' exponents ask for.
            if (widened % y).is_zero() {
                while extra > 0 && (&quotient % 10_u8).is_zero() {
                    quotient /= 10_u8;
                    extra -= 1;
                }
            }
            rounded(quotient, x_decimals - y_decimals + extra as i64)
        }
    }
}

fn ten_to(power: u64) -> BigInt {
    BigInt::from(10).pow(power as u32)
}

fn rounded(digits: BigInt, decimals: i64) -> Result<Decimal, Fault> {
    let mut number = BigDecimal::new(digits, decimals);
    // A second pass drops the zero that a carry out of all nines adds.
    while let excess @ 1.. = number.digits().saturating_sub(DIGITS) {
        let kept = number.fractional_digit_count() - excess as i64;
        number = number.with_scale_round(kept, RoundingMode::HalfUp);
    }
    let exponent = -number.fractional_digit_count();
    if !number.is_zero() && exponent + number.digits() as i64 - 1 > MAX_EXPONENT {
        return Err(Fault::Overflow);
    }
    (PLAIN_EXPONENTS
        .contains(&exponent)
        .then_some(Decimal(number)))
    .ok_or(Fault::Unknown)
}

pub(super) fn whole(number: &Decimal, mode: RoundingMode) -> Decimal {
    match number.0.fractional_digit_count() {
        ..=0 => number.clone(),
        _ => Decimal(number.0.with_scale_round(0, mode)),
    }
}

/// None unless every digit of the result is kept.
pub(super) fn power(base: &Decimal, exponent: u32) -> Option<Decimal> {
    let (digits, decimals) = base.0.as_bigint_and_scale();
    let raised = i128::try_from(digits.as_ref())
        .ok()?
        .checked_pow(exponent)?;
    (!base.is_zero() && raised.unsigned_abs() < 10_u128.pow(DIGITS as u32)).then_some(())?;
    rounded(raised.into(), decimals * i64::from(exponent)).ok()
}
