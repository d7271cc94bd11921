//! A number in the form in which it crosses the wire.

use super::decfloat::{DEC16, DEC34, Floating};
use super::parts::Parts;
use super::text::{self, Numeral};
use super::{Decimal, binary};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// `raw` × 10^`scale`.
    Exact {
        raw: i128,
        scale: i16,
    },
    Float(f32),
    Double(f64),
    /// Densely packed decimal, as sent.
    DecFloat16(u64),
    DecFloat34(u128),
    /// Text, which is a number only if its target is.
    Text(&'a [u8]),
}

impl Value<'_> {
    /// None unless a DECFLOAT(34) holds just these digits at just this exponent.
    pub fn decfloat(number: &Decimal) -> Option<Self> {
        let (digits, decimals) = number.0.as_bigint_and_scale();
        let exponent = i32::try_from(decimals).ok()?.checked_neg()?;
        let parts = Parts::scaled(i128::try_from(digits.as_ref()).ok()?, exponent);
        DEC34.encode(parts).map(Self::DecFloat34)
    }

    /// The number that was meant: of a float or double, the shortest form that reads back as it.
    /// None for NaN, an infinity, and text that is no number or too large to write out.
    pub fn decimal(&self) -> Option<Decimal> {
        match *self {
            Self::Text(text) => text::decimal(text),
            _ => self.parts().map(Parts::decimal),
        }
    }

    pub fn is_nan(&self) -> bool {
        match *self {
            Self::Exact { .. } => false,
            Self::Float(number) => number.is_nan(),
            Self::Double(number) => number.is_nan(),
            Self::DecFloat16(packed) => DEC16.decode(packed.into()) == Floating::NaN,
            Self::DecFloat34(packed) => DEC34.decode(packed) == Floating::NaN,
            Self::Text(text) => text::special(text) == Some(Floating::NaN),
        }
    }

    /// As `decimal`, without the heap and without hexadecimal.
    pub(super) fn parts(&self) -> Option<Parts> {
        match *self {
            Self::Exact { raw, scale } => Some(Parts::scaled(raw, scale.into())),
            Self::Float(number) => binary::shortest(number),
            Self::Double(number) => binary::shortest(number),
            Self::DecFloat16(packed) => DEC16.decode(packed.into()).finite(),
            Self::DecFloat34(packed) => DEC34.decode(packed).finite(),
            Self::Text(text) => Numeral::read(text).map(Numeral::parts),
        }
    }
}
