//! A formula as a mathematician would compute it: in fractions, with no rounding but that asked for.

use dashu_int::ops::{Abs, BitTest, UnsignedAbs};
use dashu_int::{IBig, UBig};
use dashu_ratio::Relaxed;

use super::datum::{Datum, Fault};
use super::formula::{Formula, Function, Op, Step, StepId};
use crate::number::Decimal;
use crate::sql::graph::{Operator, exact};

/// A fraction whose terms pass this is given up, which bounds the work of a step.
const MAX_BITS: usize = 2048;
const MAX_EXPONENT: u32 = 400;

pub type Ratio = Relaxed;

/// Nothing for a null, a division by zero, and what is no number.
pub type Exact = Option<Ratio>;

pub fn of_datum(datum: &Datum) -> Exact {
    match datum {
        &Datum::Exact { raw, scale, .. } => scaled(raw, scale.into()),
        Datum::Text(text) => of_decimal(&text.trim().parse().ok()?),
        _ => of_decimal(&datum.decimal()?),
    }
}

pub fn of_decimal(number: &Decimal) -> Exact {
    let (digits, decimals) = number.0.as_bigint_and_scale();
    scaled(i128::try_from(&*digits).ok()?, decimals.checked_neg()?)
}

fn scaled(raw: i128, scale: i64) -> Exact {
    let power = power_of_ten(scale)?;
    Some(match scale {
        ..=0 => Ratio::from_parts(raw.into(), power),
        _ => Ratio::from(IBig::from(raw) * power),
    })
}

/// Ten to the size of `exponent`.
fn power_of_ten(exponent: i64) -> Option<UBig> {
    let size = u32::try_from(exponent.unsigned_abs()).ok()?;
    match 10_u128.checked_pow(size) {
        Some(small) => Some(small.into()),
        None => (size <= MAX_EXPONENT).then(|| UBig::from(10_u8).pow(size as usize)),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Towards {
    /// Half away from zero, as Firebird rounds.
    Nearest,
    Zero,
}

/// The raw integer of a number that keeps `decimals`.
pub fn raw(number: &Ratio, decimals: i16, towards: Towards) -> Option<IBig> {
    let power = power_of_ten(decimals.into())?;
    let (mut above, mut below) = (
        number.numerator().unsigned_abs(),
        number.denominator().clone(),
    );
    if decimals < 0 {
        below *= power;
    } else {
        above *= power;
    }
    let size = match towards {
        Towards::Nearest => ((above << 1) + &below) / (below << 1),
        Towards::Zero => above / below,
    };
    Some(IBig::from_parts(number.sign(), size))
}

pub fn rounded(number: &Ratio, decimals: i16, towards: Towards) -> Exact {
    let raw = i128::try_from(raw(number, decimals, towards)?).ok()?;
    scaled(raw, -i64::from(decimals))
}

/// Rounded half away from zero.
pub fn decimal(number: &Ratio, decimals: i16) -> Option<Decimal> {
    let raw = i128::try_from(raw(number, decimals, Towards::Nearest)?).ok()?;
    Some(Decimal::scaled(raw, -decimals))
}

pub fn distance(left: &Ratio, right: &Ratio) -> Ratio {
    (left - right).abs()
}

/// What exact evaluation takes from the server's: the inputs, the nulls and the branches taken.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub formula: &'a Formula,
    pub server: &'a [Result<Datum, Fault>],
}

impl Frame<'_> {
    /// The value of a step, from the `values` of those before it. If it `rounds`, a quotient, a
    /// cast or an assignment keeps only the decimals of its type, and MOD takes whole numbers.
    pub fn step(self, id: StepId, rounds: bool, values: &[Exact]) -> Exact {
        let step = &self.formula.steps[id];
        let at = |position: usize| values.get(*step.operands.get(position)?)?.as_ref();
        let keep = |number: Ratio, towards| match exact(step.data_type) {
            Some((_, decimals)) if rounds => rounded(&number, decimals, towards),
            _ => Some(number),
        };
        let number = match &step.op {
            Op::Input(_) => of_datum(self.server[id].as_ref().ok()?)?,
            Op::Constant(datum) => of_datum(datum)?,
            Op::Arithmetic(Operator::Add) => at(0)? + at(1)?,
            Op::Arithmetic(Operator::Subtract) => at(0)? - at(1)?,
            Op::Arithmetic(Operator::Multiply) => at(0)? * at(1)?,
            Op::Arithmetic(Operator::Divide) => keep(quotient(at(0)?, at(1)?)?, Towards::Zero)?,
            Op::Negate => -at(0)?,
            Op::Cast | Op::Assign => keep(at(0)?.clone(), Towards::Nearest)?,
            Op::Sum => self.total(step, values)?.0,
            Op::Avg => {
                let (sum, rows) = self.total(step, values)?;
                keep(quotient(&sum, &rows.into())?, Towards::Zero)?
            }
            Op::Case | Op::Decode | Op::Function(Function::Coalesce) => {
                values[self.taken(step)?].clone()?
            }
            Op::Function(Function::NullIf) => at(0).filter(|_| !self.is_null(id))?.clone(),
            Op::Function(function) => call(*function, step, rounds, values)?,
            Op::Compare(_) | Op::IsNull | Op::And | Op::Or | Op::Not => return None,
        };
        bounded(number)
    }

    /// The operand whose value a CASE, DECODE or COALESCE has.
    pub fn taken(self, step: &Step) -> Option<StepId> {
        if step.op == Op::Function(Function::Coalesce) {
            return step.operands.iter().copied().find(|&it| !self.is_null(it));
        }
        step.operands.chunks(2).find_map(|pair| match *pair {
            [condition, branch] => {
                (self.server[condition] == Ok(Datum::Boolean(true))).then_some(branch)
            }
            _ => pair.first().copied(),
        })
    }

    fn is_null(self, id: StepId) -> bool {
        self.server[id] == Ok(Datum::Null)
    }

    fn total(self, step: &Step, values: &[Exact]) -> Option<(Ratio, usize)> {
        let mut rows = step.operands.iter().filter(|&&row| !self.is_null(row));
        let first = values[*rows.next()?].clone()?;
        rows.try_fold((first, 1), |(sum, count), &row| {
            Some((sum + values[row].as_ref()?, count + 1))
        })
    }
}

fn call(function: Function, step: &Step, rounds: bool, values: &[Exact]) -> Exact {
    let at = |position: usize| values.get(*step.operands.get(position)?)?.as_ref();
    let whole = |number: &Ratio| i16::try_from(raw(number, 0, Towards::Nearest)?).ok();
    let kept = || match step.operands.len() {
        1 => Some(0),
        _ => whole(at(1)?),
    };
    let all = || -> Option<Vec<&Ratio>> { (0..step.operands.len()).map(at).collect() };
    Some(match function {
        Function::Abs => at(0)?.clone().abs(),
        Function::Sign => at(0)?.numerator().signum().into(),
        Function::Round => rounded(at(0)?, kept()?, Towards::Nearest)?,
        Function::Trunc => rounded(at(0)?, kept()?, Towards::Zero)?,
        Function::Floor => at(0)?.floor().into(),
        Function::Ceiling => at(0)?.ceil().into(),
        Function::Mod => {
            let argument = |position| match rounds {
                true => rounded(at(position)?, 0, Towards::Nearest),
                false => at(position).cloned(),
            };
            let (dividend, divisor) = (argument(0)?, argument(1)?);
            &dividend - Ratio::from(quotient(&dividend, &divisor)?.trunc()) * divisor
        }
        Function::Power => {
            let (base, exponent) = (at(0)?, whole(at(1)?)?);
            let size = usize::from(exponent.unsigned_abs());
            let fits = Ratio::from(exponent) == *at(1)? && bits(base) * size <= MAX_BITS;
            let power = fits.then(|| {
                Ratio::from_parts(base.numerator().pow(size), base.denominator().pow(size))
            })?;
            match exponent {
                0.. => power,
                _ => quotient(&Ratio::ONE, &power)?,
            }
        }
        Function::MinValue => all()?.into_iter().min()?.clone(),
        Function::MaxValue => all()?.into_iter().max()?.clone(),
        Function::Coalesce | Function::NullIf => return None,
    })
}

pub fn quotient(dividend: &Ratio, divisor: &Ratio) -> Exact {
    (!divisor.is_zero()).then(|| dividend / divisor)
}

fn bits(number: &Ratio) -> usize {
    (number.numerator().bit_len()).max(number.denominator().bit_len())
}

fn bounded(number: Ratio) -> Exact {
    if bits(&number) <= 128 {
        return Some(number);
    }
    Some(number.canonicalize().relax()).filter(|reduced| bits(reduced) <= MAX_BITS)
}
