//! From one type to another. `number::convert` knows the digits.

use super::{Outcome, text};
use crate::eval::datum::{Datum, Fault};
use crate::model::schema::DataType;
use crate::number::{Decimal, NumberType, Refusal, Rounding, Storage, Stored, Version, convert};

pub(super) fn to(datum: &Datum, target: DataType, version: Version) -> Outcome {
    match (datum, target) {
        (Datum::Null, _) => Ok(Datum::Null),
        (Datum::Float(number), _) if !number.is_finite() => Err(Fault::Unknown),
        (Datum::Double(number), _) if !number.is_finite() => Err(Fault::Unknown),
        _ if datum.data_type() == target => Ok(datum.clone()),
        (_, DataType::Text) => Ok(Datum::Text(text::of(datum)?.into())),
        (_, DataType::Number(target)) => Ok(match (stored(datum, target, version)?, target) {
            (Stored::Exact(raw), NumberType::Exact { storage, scale }) => {
                Datum::exact(raw, scale, storage)
            }
            (Stored::Float(number), _) => Datum::Float(number),
            (Stored::Double(number), _) => Datum::Double(number),
            (Stored::DecFloat(number), NumberType::DecFloat16) => Datum::DecFloat16(number),
            (Stored::DecFloat(number), _) => Datum::DecFloat34(number),
            _ => return Err(Fault::Unknown),
        }),
        _ => Err(Fault::Unknown),
    }
}

fn stored(datum: &Datum, target: NumberType, version: Version) -> Result<Stored, Fault> {
    let value = datum.value().ok_or(Fault::Unknown)?;
    convert(value, target, version, Rounding::default()).map_err(|refusal| match refusal {
        Refusal::Overflow | Refusal::TooManyDigits => Fault::Overflow,
        Refusal::NotANumber => Fault::Refused,
    })
}

/// The integer that holds a value at this scale.
pub(super) fn raw(
    datum: &Datum,
    storage: Storage,
    scale: i16,
    version: Version,
) -> Result<i128, Fault> {
    match *datum {
        Datum::Exact {
            raw, scale: own, ..
        } if own == scale => fitted(Some(raw), storage),
        _ => match stored(datum, NumberType::Exact { storage, scale }, version)? {
            Stored::Exact(raw) => Ok(raw),
            _ => Err(Fault::Unknown),
        },
    }
}

pub(super) fn fitted(raw: Option<i128>, storage: Storage) -> Result<i128, Fault> {
    raw.filter(|&raw| storage.holds(raw)).ok_or(Fault::Overflow)
}

pub(super) fn double(datum: &Datum, version: Version) -> Result<f64, Fault> {
    match stored(datum, NumberType::Double, version)? {
        Stored::Double(number) => Ok(number),
        _ => Err(Fault::Unknown),
    }
}

pub(super) fn finite(number: f64) -> Outcome {
    (number.is_finite().then_some(Datum::Double(number))).ok_or(Fault::Overflow)
}

pub(super) fn decfloat(datum: &Datum, version: Version) -> Result<Decimal, Fault> {
    match datum {
        Datum::DecFloat16(number) | Datum::DecFloat34(number) if datum.value().is_some() => {
            Ok(number.clone())
        }
        _ => match stored(datum, NumberType::DecFloat34, version)? {
            Stored::DecFloat(number) => Ok(number),
            _ => Err(Fault::Unknown),
        },
    }
}
