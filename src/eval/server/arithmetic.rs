//! The four operators and the minus sign, after `ArithmeticNode` and `NegateNode`.

use super::cast::{self, fitted};
use super::{Frame, Outcome, decfloat};
use crate::eval::datum::{Datum, Fault};
use crate::eval::formula::StepId;
use crate::model::engine::Dialect;
use crate::model::schema::DataType;
use crate::number::{NumberType, Storage};
use crate::sql::graph::Operator;

impl Frame<'_> {
    pub(super) fn arithmetic(self, operator: Operator, left: StepId, right: StepId) -> Outcome {
        let types = (self.compiled(left), self.compiled(right));
        let compiled = self.operation_type(operator, types.0, types.1);
        // Dialect 3 does not compute with text, nor dialect 1 with INT128 and DECFLOAT.
        let refused = match self.dialect_1() {
            true => compiled.is_wide(),
            false => types.0 == DataType::Text || types.1 == DataType::Text,
        };
        if refused {
            return Err(Fault::Refused);
        }
        if operator == Operator::Divide && self.formula.engine.client_dialect == Dialect::TWO {
            return Err(Fault::Unknown);
        }
        match (self.value(left)?, self.value(right)?, compiled) {
            (Datum::Null, ..) | (_, Datum::Null, _) => Ok(Datum::Null),
            (a, b, DataType::Number(compiled)) => self.operate(operator, a, b, compiled),
            _ => Err(Fault::Unknown),
        }
    }

    /// The right operand is converted first, which decides between two faults.
    pub(super) fn operate(
        self,
        operator: Operator,
        a: &Datum,
        b: &Datum,
        compiled: NumberType,
    ) -> Outcome {
        match compiled {
            NumberType::Exact { storage, scale } => self.exact(operator, a, b, storage, scale),
            NumberType::Float | NumberType::Double => {
                let b = cast::double(b, self.version)?;
                if operator == Operator::Divide && b == 0.0 {
                    return Err(Fault::DivisionByZero);
                }
                let a = cast::double(a, self.version)?;
                cast::finite(match operator {
                    Operator::Add => a + b,
                    Operator::Subtract => a - b,
                    Operator::Multiply => a * b,
                    Operator::Divide => a / b,
                })
            }
            NumberType::DecFloat16 | NumberType::DecFloat34 => {
                let b = cast::decfloat(b, self.version)?;
                let a = cast::decfloat(a, self.version)?;
                decfloat::operate(operator, &a, &b).map(Datum::DecFloat34)
            }
        }
    }

    fn exact(
        self,
        operator: Operator,
        a: &Datum,
        b: &Datum,
        storage: Storage,
        scale: i16,
    ) -> Outcome {
        let at = |datum, scale| cast::raw(datum, storage, scale, self.version);
        let rest = |taken: i16| scale.checked_sub(taken).ok_or(Fault::Unknown);
        let raw = match operator {
            Operator::Add => at(b, scale)?.checked_add(at(a, scale)?),
            Operator::Subtract => {
                let b = at(b, scale)?;
                at(a, scale)?.checked_sub(b)
            }

            Operator::Multiply if storage == Storage::Int128 => {
                at(b, scale_of(b))?.checked_mul(at(a, rest(scale_of(b))?)?)
            }
            Operator::Multiply => {
                let product = at(b, rest(scale_of(a))?)? * at(a, scale_of(a))?;
                if storage == Storage::Long && !storage.holds(product) {
                    let wide = Datum::exact(product, scale, Storage::Int64);
                    return cast::double(&wide, self.version).map(Datum::Double);
                }
                Some(product)
            }
            Operator::Divide => {
                let divisor = at(b, scale_of(b))?;
                if divisor == 0 && storage != Storage::Int128 {
                    return Err(Fault::DivisionByZero);
                }
                let dividend = at(a, rest(scale_of(b))?)?;
                Some(divide(
                    dividend,
                    divisor,
                    -2 * i32::from(scale_of(b)),
                    storage,
                )?)
            }
        };
        Ok(Datum::exact(fitted(raw, storage)?, scale, storage))
    }

    pub(super) fn negate(self, operand: StepId) -> Outcome {
        Ok(match *self.value(operand)? {
            Datum::Null => Datum::Null,
            Datum::Exact {
                raw,
                scale,
                storage,
            } => Datum::exact(fitted(raw.checked_neg(), storage)?, scale, storage),
            Datum::Float(number) => Datum::Float(-number),
            Datum::DecFloat16(ref number) => Datum::DecFloat16(-number.clone()),
            Datum::DecFloat34(ref number) => Datum::DecFloat34(-number.clone()),
            Datum::Text(_) if !self.dialect_1() => return Err(Fault::Refused),
            ref other => Datum::Double(-cast::double(other, self.version)?),
        })
    }
}

pub(super) fn scale_of(datum: &Datum) -> i16 {
    match *datum {
        Datum::Exact { scale, .. } => scale,
        _ => 0,
    }
}

/// `dividend` × 10^`shift` / `divisor`, with no wider integer to do it in. The dividend takes as
/// much of the shift as fits, then the divisor's trailing zeros do, and the quotient is padded
/// with the rest: so a large dividend loses decimals.
fn divide(dividend: i128, divisor: i128, mut shift: i32, storage: Storage) -> Result<i128, Fault> {
    if divisor == 0 {
        return Err(Fault::DivisionByZero);
    }
    let tenfold = |raw: i128| fitted(raw.checked_mul(10), storage);
    let mut widened = dividend;
    while let (1.., Ok(next)) = (shift, tenfold(widened)) {
        (widened, shift) = (next, shift - 1);
    }
    let mut divisor = divisor;
    // One of Firebird's two builds of INT128 looks for the zeros in the dividend instead.
    if shift > 0 && storage == Storage::Int128 && (dividend % 10 == 0 || divisor % 10 == 0) {
        return Err(Fault::Unknown);
    }
    while shift > 0 && divisor % 10 == 0 {
        (divisor, shift) = (divisor / 10, shift - 1);
    }
    let quotient = fitted(widened.checked_div(divisor), storage)?;
    if shift < 0 && storage == Storage::Int128 {
        return Ok((shift..0).fold(quotient, |raw, _| raw / 10));
    }
    (0..shift).try_fold(quotient, |raw, _| tenfold(raw))
}
