//! What a server stores when it assigns a value to a type, after `CVT_move` in its cvt.cpp.

use super::decfloat::{DEC16, DEC34, Floating, Format};
use super::parts::Parts;
use super::{Decimal, NumberType, Rounding, Storage, Value, Version, binary, is_lossless, text};

#[derive(Clone, Debug, PartialEq)]
pub enum Stored {
    /// The raw integer, at the target's scale.
    Exact(i128),
    Float(f32),
    Double(f64),
    DecFloat(Decimal),
    /// NaN or an infinity, in a type that has them.
    NonFinite,
    /// The server takes the value, and a bug of its own decides the digits.
    Unpredictable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Overflow,
    /// Text whose value would fit, but whose digits or length the server cannot take in.
    TooManyDigits,
    NotANumber,
}

impl Stored {
    /// What is stored, as a value to convert further. `sent` is what it was made from.
    pub fn value<'a>(&self, sent: Value<'a>, target: NumberType) -> Option<Value<'a>> {
        match (self, target) {
            (&Self::Exact(raw), NumberType::Exact { scale, .. }) => Some(Value::Exact { raw, scale }),
            (&Self::Float(number), _) => Some(Value::Float(number)),
            (&Self::Double(number), _) => Some(Value::Double(number)),
            (Self::NonFinite, _) => Some(sent),
            (Self::DecFloat(_), _) => {
                matches!(sent, Value::DecFloat16(_) | Value::DecFloat34(_) if is_lossless(sent, target)).then_some(sent)
            }
            _ => None,
        }
    }

    /// The exact value of what is stored, every binary digit of a FLOAT or DOUBLE included.
    pub fn decimal(&self, target: NumberType) -> Option<Decimal> {
        match (self, target) {
            (Self::Exact(raw), NumberType::Exact { scale, .. }) => {
                Some(Decimal::scaled(*raw, scale))
            }
            (Self::Float(number), _) => Decimal::from_double_exact((*number).into()),
            (Self::Double(number), _) => Decimal::from_double_exact(*number),
            (Self::DecFloat(number), _) => Some(number.clone()),
            _ => None,
        }
    }
}

/// Allocates only for a DECFLOAT target. Assumes the default DECFLOAT traps, and text in any
/// character set but ASCII, which alone escapes the server's limits on length.
pub fn convert(
    value: Value<'_>,
    target: NumberType,
    version: Version,
    rounding: Rounding,
) -> Result<Stored, Refusal> {
    match target {
        NumberType::Exact { storage, scale } => to_exact(value, storage, scale, version, rounding),
        NumberType::Float | NumberType::Double => match to_double(value, version)? {
            number
                if number.is_infinite()
                    && version < Version::V3
                    && target == NumberType::Float
                    && !matches!(value, Value::Float(_)) =>
            {
                Err(Refusal::Overflow)
            }
            number if !number.is_finite() => Ok(Stored::NonFinite),
            number if target == NumberType::Double => Ok(Stored::Double(number)),
            number if number.abs() > f32::MAX.into() => Err(Refusal::Overflow),
            number => Ok(Stored::Float(number as f32)),
        },
        NumberType::DecFloat16 => to_decfloat(value, DEC16, rounding),
        NumberType::DecFloat34 => to_decfloat(value, DEC34, rounding),
    }
}

fn to_exact(
    value: Value<'_>,
    storage: Storage,
    scale: i16,
    version: Version,
    rounding: Rounding,
) -> Result<Stored, Refusal> {
    let rounded = match value {
        Value::Exact { raw, scale: from } => {
            Parts::scaled(raw, from.into()).rounded_at(scale.into(), Rounding::HalfUp)
        }
        Value::Float(number) => {
            return binary::to_exact(number.into(), binary::EPS_FLOAT, storage, scale);
        }
        Value::Double(number) => {
            return binary::to_exact(number, binary::EPS_DOUBLE, storage, scale);
        }
        Value::Text(text) => {
            let raw = text::to_exact(text, storage, scale, version)?;
            return Ok(raw.map_or(Stored::Unpredictable, Stored::Exact));
        }
        Value::DecFloat16(_) | Value::DecFloat34(_) if value.is_nan() => {
            return Err(Refusal::NotANumber);
        }
        // The integer is first made as a DECFLOAT(34), which INT128's last five digits outgrow.
        Value::DecFloat16(_) | Value::DecFloat34(_) => value
            .parts()
            .and_then(|parts| parts.rounded_at(scale.into(), rounding))
            .filter(|rounded| rounded.digits() <= DEC34.digits),
    };
    let raw = rounded.and_then(|rounded| rounded.raw(storage));
    raw.map(Stored::Exact).ok_or(Refusal::Overflow)
}

fn to_double(value: Value<'_>, version: Version) -> Result<f64, Refusal> {
    match value {
        Value::Exact { raw, scale } => binary::from_exact(raw, scale),
        Value::Float(number) => Ok(number.into()),
        Value::Double(number) => Ok(number),
        Value::Text(text) => text::to_double(text, version),
        Value::DecFloat16(_) | Value::DecFloat34(_) if value.is_nan() => Err(Refusal::NotANumber),
        Value::DecFloat16(_) | Value::DecFloat34(_) => {
            binary::from_decfloat(value.parts().ok_or(Refusal::Overflow)?)
        }
    }
}

fn to_decfloat(value: Value<'_>, format: Format, rounding: Rounding) -> Result<Stored, Refusal> {
    let finite = match value {
        // An INT128 goes through DECFLOAT(34), so DECFLOAT(16) rounds it twice.
        Value::Exact { raw, scale } => {
            Some(DEC34.round(Parts::scaled(raw, scale.into()), rounding)?)
        }
        Value::Float(number) => binary::seventeen_digits(number.into()),
        Value::Double(number) => binary::seventeen_digits(number),
        Value::Text(text) => text::to_decfloat(text, format).map(Floating::finite)?,
        Value::DecFloat16(_) | Value::DecFloat34(_) => value.parts(),
    };
    match finite {
        Some(parts) => Ok(Stored::DecFloat(format.round(parts, rounding)?.decimal())),
        None => Ok(Stored::NonFinite),
    }
}
