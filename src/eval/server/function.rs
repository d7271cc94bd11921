//! The built-in functions, after SysFunction.cpp. They go by the type that a value carries.

use std::cmp::Ordering;

use bigdecimal::{RoundingMode, ToPrimitive};

use super::cast::{self, fitted};
use super::{Frame, Outcome, decfloat};
use crate::eval::datum::{Datum, Fault};
use crate::eval::formula::{Function, StepId};
use crate::model::schema::DataType;
use crate::number::{Decimal, Storage, Version};
use crate::sql::graph::Operator::{Add, Divide, Multiply, Subtract};
use crate::sql::typing::common;

impl Frame<'_> {
    /// Arguments are read from the left, up to the first NULL.
    pub(super) fn function(self, function: Function, operands: &[StepId]) -> Outcome {
        match function {
            Function::MinValue => return self.extreme(operands, Ordering::Less),
            Function::MaxValue => return self.extreme(operands, Ordering::Greater),
            _ => {}
        }
        for &id in operands {
            if *self.value(id)? == Datum::Null {
                return Ok(Datum::Null);
            }
        }
        let (first, second) = match *operands {
            [first] => (self.value(first)?, None),
            [first, second] => (self.value(first)?, Some(self.value(second)?)),
            _ => return Err(Fault::Unknown),
        };
        match (function, second) {
            (Function::Abs, None) => self.abs(first),
            (Function::Sign, None) => self.sign(first),
            (Function::Floor, None) => self.whole(first, false),
            (Function::Ceiling, None) => self.whole(first, true),
            (Function::Round, _) => self.round(first, self.scale(second)?),
            (Function::Trunc, _) => self.trunc(first, self.scale(second)?),
            (Function::Mod, Some(divisor)) => self.modulo(first, divisor),
            (Function::Power, Some(exponent)) => self.power(first, exponent),
            _ => Err(Fault::Unknown),
        }
    }

    fn extreme(self, operands: &[StepId], wanted: Ordering) -> Outcome {
        let mut best: Option<(&Datum, DataType)> = None;
        for &id in operands {
            best = Some(match (self.value(id)?, best) {
                (Datum::Null, _) => return Ok(Datum::Null),
                (next, None) => (next, next.data_type()),
                (next, Some((best, all))) => {
                    let better = self.order(next, best)? == wanted;
                    (
                        if better { next } else { best },
                        common(all, next.data_type()),
                    )
                }
            });
        }
        let (best, all) = best.ok_or(Fault::Unknown)?;
        if self.version < Version::V5 {
            return Ok(best.clone());
        }
        cast::to(best, all, self.version)
    }

    fn abs(self, datum: &Datum) -> Outcome {
        Ok(match *datum {
            Datum::Exact {
                raw,
                scale,
                storage,
            } => {
                let storage = storage.max(Storage::Int64);
                Datum::exact(fitted(raw.checked_abs(), storage)?, scale, storage)
            }
            Datum::Float(number) => Datum::Float(number.abs()),
            Datum::DecFloat16(ref number) => Datum::DecFloat16(number.abs()),
            Datum::DecFloat34(ref number) => Datum::DecFloat34(number.abs()),
            _ => Datum::Double(cast::double(datum, self.version)?.abs()),
        })
    }

    fn sign(self, datum: &Datum) -> Outcome {
        let order = match datum {
            Datum::DecFloat16(_) | Datum::DecFloat34(_) => {
                Some(cast::decfloat(datum, self.version)?.cmp(&Decimal::default()))
            }
            _ => cast::double(datum, self.version)?.partial_cmp(&0.0),
        };
        Ok(Datum::exact(
            order.ok_or(Fault::Unknown)? as i128,
            0,
            Storage::Short,
        ))
    }

    fn whole(self, datum: &Datum, up: bool) -> Outcome {
        let binary = |number: f64| if up { number.ceil() } else { number.floor() };
        let mode = if up {
            RoundingMode::Ceiling
        } else {
            RoundingMode::Floor
        };
        let decimal = || Ok(decfloat::whole(&cast::decfloat(datum, self.version)?, mode));
        Ok(match *datum {
            Datum::Exact {
                raw,
                scale,
                storage,
            } => {
                // A positive scale is taken for none, so FLOOR(ROUND(150, -1)) is 15.
                let storage = storage.max(Storage::Int64);
                let unit = power_of_ten(scale.min(0), storage)?;
                let nearest = cast::raw(datum, storage, 0, self.version)?.checked_mul(unit);
                let inexact = nearest.ok_or(Fault::Overflow)? != raw;
                let away = inexact && raw != 0 && (raw > 0) == up;
                Datum::exact(raw / unit + if away { raw.signum() } else { 0 }, 0, storage)
            }
            Datum::Float(number) => Datum::Float(binary(number.into()) as f32),
            Datum::DecFloat16(_) => Datum::DecFloat16(decimal()?),
            Datum::DecFloat34(_) => Datum::DecFloat34(decimal()?),
            _ => Datum::Double(binary(cast::double(datum, self.version)?)),
        })
    }

    /// The scale that the second argument of ROUND or TRUNC asks for.
    fn scale(self, decimals: Option<&Datum>) -> Result<i16, Fault> {
        let whole = |datum| cast::raw(datum, Storage::Long, 0, self.version);
        match decimals.map_or(Ok(0), whole)? {
            decimals @ -127..=127 => Ok(-decimals as i16),
            -128 | 128 => Err(Fault::Unknown),
            _ => Err(Fault::Refused),
        }
    }

    /// The result is exact even if the argument is a double.
    fn round(self, datum: &Datum, scale: i16) -> Outcome {
        let (storage, scale) = match *datum {
            Datum::Exact {
                storage,
                scale: own,
                ..
            } if self.version.has_wide_types() => (storage.max(Storage::Int64), scale.max(own)),
            Datum::DecFloat34(_) => (Storage::Int128, scale),
            Datum::Text(_) => return Err(Fault::Refused),
            _ => (Storage::Int64, scale),
        };
        let raw = cast::raw(datum, storage, scale, self.version)?;
        Ok(Datum::exact(raw, scale, storage))
    }

    fn trunc(self, datum: &Datum, scale: i16) -> Outcome {
        if let Datum::Exact {
            raw,
            scale: own,
            storage,
        } = *datum
        {
            let cut = (own..scale).fold(raw, |raw, _| raw / 10);
            return Ok(Datum::exact(
                cut,
                scale.max(own),
                storage.max(Storage::Int64),
            ));
        }
        let unit = power_of_ten(scale, Storage::Int64)?;
        if let Datum::DecFloat16(_) | Datum::DecFloat34(_) = datum {
            let number = cast::decfloat(datum, self.version)?;
            return trunc_decfloat(&number, scale, &Decimal::scaled(unit, 0))
                .map(Datum::DecFloat34);
        }
        let (number, unit) = (cast::double(datum, self.version)?, unit as f64);
        cast::finite(match scale {
            0 => number.trunc(),
            1.. => (number / unit).trunc() * unit,
            _ => number.trunc() + (number.fract() * unit).trunc() / unit,
        })
    }

    /// Both arguments are first rounded to whole numbers.
    fn modulo(self, dividend: &Datum, divisor: &Datum) -> Outcome {
        let storage = match *dividend {
            Datum::Exact { storage, .. } => storage,
            _ => Storage::Int64,
        };
        let width = storage.max(Storage::Int64);
        let divisor = cast::raw(divisor, width, 0, self.version)?;
        if divisor == 0 {
            return Err(Fault::DivisionByZero);
        }
        let dividend = cast::raw(dividend, width, 0, self.version)?;
        // The server leaves this one to the processor, which traps.
        if dividend == width.min_raw() && divisor == -1 {
            return Err(Fault::Unknown);
        }
        let rest = Some(dividend % divisor).filter(|&rest| storage.holds(rest));
        Ok(Datum::exact(rest.ok_or(Fault::Unknown)?, 0, storage))
    }

    fn power(self, base: &Datum, exponent: &Datum) -> Outcome {
        let binary = |it: &Datum| it.data_type().is_binary();
        let wide = |it: &Datum| it.data_type().is_wide();
        if !binary(base) && !binary(exponent) && (wide(base) || wide(exponent)) {
            let base = cast::decfloat(base, self.version)?;
            let exponent = cast::decfloat(exponent, self.version)?;
            let whole =
                (exponent.decimals() == 0 && exponent.whole_digits() < 4).then_some(exponent);
            let raised = whole.and_then(|it| decfloat::power(&base, it.0.to_u32()?));
            return raised.map(Datum::DecFloat34).ok_or(Fault::Unknown);
        }
        let (x, y) = (
            cast::double(base, self.version)?,
            cast::double(exponent, self.version)?,
        );
        let exact = matches!(exponent, Datum::Exact { .. });
        if (x == 0.0 && y < 0.0) || (x < 0.0 && (!exact || y.fract() != 0.0)) {
            return Err(Fault::Refused);
        }
        // The server's test for a whole exponent fails in its own ways on an unusual scale.
        if x < 0.0 && !matches!(exponent, Datum::Exact { scale: -9..=0, .. }) {
            return Err(Fault::Unknown);
        }
        exact_power(x, y).map(Datum::Double).ok_or(Fault::Unknown)
    }
}

/// 10 to the magnitude of `scale`, which the server computes in this storage without a check.
fn power_of_ten(scale: i16, storage: Storage) -> Result<i128, Fault> {
    fitted(10_i128.checked_pow(scale.unsigned_abs().into()), storage).map_err(|_| Fault::Unknown)
}

fn trunc_decfloat(number: &Decimal, scale: i16, unit: &Decimal) -> Result<Decimal, Fault> {
    use decfloat::operate;
    let cut = |number: &Decimal| decfloat::whole(number, RoundingMode::Down);
    match scale {
        0 => Ok(cut(number)),
        1.. => operate(Multiply, &cut(&operate(Divide, number, unit)?), unit),
        _ => {
            let fraction = operate(Subtract, number, &cut(number))?;
            let kept = operate(Divide, &cut(&operate(Multiply, &fraction, unit)?), unit)?;
            operate(Add, &cut(number), &kept)
        }
    }
}

/// Only a power that a double holds exactly: C libraries differ in the last bit of any other.
fn exact_power(base: f64, exponent: f64) -> Option<f64> {
    (exponent.fract() == 0.0 && exponent.abs() <= 600.0).then_some(())?;
    // Far from the ends of the range, a fused multiplication shows what a product has lost.
    let exact = |a: f64, b: f64, product: f64| {
        let moderate = base == 0.0 || (1e-200..1e200).contains(&product.abs());
        (moderate && a.mul_add(b, -product) == 0.0).then_some(product)
    };
    let raised = (0..exponent.abs() as u32).try_fold(1.0, |it, _| exact(it, base, it * base))?;
    if exponent < 0.0 {
        return exact(raised, 1.0 / raised, 1.0).map(|_| 1.0 / raised);
    }
    Some(raised)
}
