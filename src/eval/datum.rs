//! A value inside the engine, with the type that it has at run time.

use std::fmt;
use std::sync::Arc;

use crate::model::schema::DataType;
use crate::number::{Decimal, NumberType, Rounding, Storage, Stored, Value, Version, convert};

#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Null,
    Boolean(bool),
    /// `raw` × 10^`scale`.
    Exact {
        raw: i128,
        scale: i16,
        storage: Storage,
    },
    Float(f32),
    Double(f64),
    DecFloat16(Decimal),
    DecFloat34(Decimal),
    Text(Arc<str>),
}

/// Why a step has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Overflow,
    DivisionByZero,
    /// Any other error that the server raises, such as text that is no number.
    Refused,
    /// What the server does here is not modelled.
    Unknown,
}

impl Datum {
    /// A value from the wire or a literal. An exact one takes its storage from `number_type`, or
    /// else the narrowest from INTEGER up. None for NaN, an infinity, and text that is not UTF-8.
    pub fn from_value(value: Value<'_>, number_type: Option<NumberType>) -> Option<Self> {
        Some(match (value, number_type) {
            (Value::Exact { raw, scale }, _) => {
                let storage = match number_type {
                    Some(NumberType::Exact { storage, .. }) if storage.holds(raw) => storage,
                    Some(NumberType::DecFloat34) => Storage::Int128,
                    _ => narrowest(raw),
                };
                Self::exact(raw, scale, storage)
            }
            (Value::Float(number), _) => number.is_finite().then_some(Self::Float(number))?,
            (Value::Double(number), _) => number.is_finite().then_some(Self::Double(number))?,
            (Value::DecFloat16(_), _) => Self::DecFloat16(value.decimal()?),
            (Value::DecFloat34(_), _) => Self::DecFloat34(value.decimal()?),
            // A literal too long for any other type comes as its text.
            (Value::Text(_), Some(target @ NumberType::DecFloat34)) => {
                match convert(value, target, Version::V4, Rounding::default()) {
                    Ok(Stored::DecFloat(number)) => Self::DecFloat34(number),
                    _ => return None,
                }
            }
            (Value::Text(text), _) => Self::Text(str::from_utf8(text).ok()?.into()),
        })
    }

    pub fn exact(raw: i128, scale: i16, storage: Storage) -> Self {
        Self::Exact {
            raw,
            scale,
            storage,
        }
    }

    /// An exact number with its trailing zeros; a FLOAT or DOUBLE as the shortest decimal that
    /// reads back as it. None for what is no number, text included.
    pub fn decimal(&self) -> Option<Decimal> {
        match self {
            Self::Text(_) => None,
            _ => self.value()?.decimal(),
        }
    }

    /// As `number::convert` takes it. None for NULL and a boolean.
    pub fn value(&self) -> Option<Value<'_>> {
        match *self {
            Self::Null | Self::Boolean(_) => None,
            Self::Exact { raw, scale, .. } => Some(Value::Exact { raw, scale }),
            Self::Float(number) => Some(Value::Float(number)),
            Self::Double(number) => Some(Value::Double(number)),
            Self::DecFloat16(ref number) | Self::DecFloat34(ref number) => Value::decfloat(number),
            Self::Text(ref text) => Some(Value::Text(text.as_bytes())),
        }
    }

    pub fn data_type(&self) -> DataType {
        DataType::Number(match *self {
            Self::Null => return DataType::Other,
            Self::Boolean(_) => return DataType::Boolean,
            Self::Text(_) => return DataType::Text,
            Self::Exact { scale, storage, .. } => NumberType::Exact { storage, scale },
            Self::Float(_) => NumberType::Float,
            Self::Double(_) => NumberType::Double,
            Self::DecFloat16(_) => NumberType::DecFloat16,
            Self::DecFloat34(_) => NumberType::DecFloat34,
        })
    }
}

/// The storage in which the engine keeps a literal with these digits.
pub(super) fn narrowest(raw: i128) -> Storage {
    let mut candidates = [Storage::Long, Storage::Int64].into_iter();
    (candidates.find(|storage| storage.holds(raw))).unwrap_or(Storage::Int128)
}

/// Numbers in plain notation, and text without quotes.
impl fmt::Display for Datum {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, self.decimal()) {
            (_, Some(number)) => number.fmt(out),
            (Self::Boolean(true), _) => out.pad("TRUE"),
            (Self::Boolean(false), _) => out.pad("FALSE"),
            (Self::Text(text), _) => out.pad(text),
            (Self::Float(number), _) => number.fmt(out),
            (Self::Double(number), _) => number.fmt(out),
            (Self::DecFloat16(number) | Self::DecFloat34(number), _) => number.fmt(out),
            (Self::Null | Self::Exact { .. }, _) => out.pad("NULL"),
        }
    }
}
