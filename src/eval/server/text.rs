//! A value as text, where there is room for all of it.

use super::{Frame, Outcome};
use crate::eval::datum::{Datum, Fault};
use crate::eval::formula::{Function, Op, StepId};
use crate::model::engine::{Dialect, Version};
use crate::number::Decimal;
use crate::sql::graph::Operator;

/// The most characters that a double is written with, not counting its sign.
const DOUBLE_WIDTH: usize = 22;

impl Frame<'_> {
    pub(super) fn double_as_text(self, id: StepId, number: f64) -> Outcome {
        let decimals = usize::try_from(-i32::from(self.scale_of_double(id)?)).unwrap_or(0);
        let digits = format!("{:.*}", decimals.min(DOUBLE_WIDTH), number.abs());
        let text = match decimals {
            1.. if digits.len() <= DOUBLE_WIDTH && number < 0.0 => format!("-{digits}"),
            1.. if digits.len() <= DOUBLE_WIDTH => digits,
            _ => of(&Datum::Double(number))?,
        };
        Ok(Datum::Text(text.into()))
    }

    /// In dialect 1 a double can have a scale, which shows only in its text. A quotient keeps that
    /// of its dividend. NUMERIC(15,2) has one too, but its `DataType` is that of any double.
    fn scale_of_double(self, mut id: StepId) -> Result<i16, Fault> {
        loop {
            let step = self.formula.steps.get(id).ok_or(Fault::Unknown)?;
            match *self.value(id)? {
                Datum::Exact { scale, .. } => return Ok(scale),
                Datum::Double(_) => {}

                _ => return Ok(0),
            }
            let scaled_columns = self.database_dialect() < Dialect::TWO;
            let source = match &step.op {
                Op::Negate | Op::Function(Function::Abs) => step.operands.first().copied(),
                Op::Arithmetic(Operator::Divide) if self.dialect_1() => {
                    step.operands.first().copied()
                }
                Op::Decode => self.branch(&step.operands)?.map(|(_, branch)| branch),
                Op::Function(Function::MinValue | Function::MaxValue)
                    if self.version < Version::V5 =>
                {
                    step.operands
                        .iter()
                        .copied()
                        .find(|&it| self.value(it) == self.value(id))
                }
                Op::Function(Function::MinValue | Function::MaxValue)
                    if scaled_columns || self.dialect_1() =>
                {
                    None
                }
                Op::Input(_) | Op::Assign if scaled_columns => None,
                _ => return Ok(0),
            };
            id = source.filter(|&source| source < id).ok_or(Fault::Unknown)?;
        }
    }
}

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
