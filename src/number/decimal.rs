//! A decimal number of any size, for everything that is printed or summed.

use std::fmt;
use std::ops::{Add, AddAssign, Mul, Neg, Sub};
use std::str::FromStr;

use bigdecimal::{BigDecimal, RoundingMode, Signed, Zero};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// DECFLOAT(34) reaches 1E-6176 and 1E+6144; nothing from Firebird is longer in plain notation.
const MAX_DIGITS: usize = 13_000;

/// An exact decimal that remembers its trailing zeros: 20.00 prints so, and equals 20.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Decimal(pub BigDecimal);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a decimal number of a size that Firebird can hold")]
pub struct NotADecimal;

impl Decimal {
    /// `raw` × 10^`scale`, with Firebird's sign of the scale: 7235 at -3 is 7.235.
    pub fn scaled(raw: i128, scale: i16) -> Self {
        Self::new(BigDecimal::new(raw.into(), -i64::from(scale)))
    }

    /// A zero with a positive exponent would print as 000.
    pub(super) fn new(number: BigDecimal) -> Self {
        if number.is_zero() && number.fractional_digit_count() < 0 {
            return Self::default();
        }
        Self(number)
    }

    /// Every binary digit: 0.1 is 0.1000000000000000055511…. None unless it is finite.
    pub fn from_double_exact(number: f64) -> Option<Self> {
        Some(Self(BigDecimal::try_from(number).ok()?).trimmed())
    }

    /// The nearest double; an infinity beyond their range.
    pub fn to_double(&self) -> f64 {
        let (digits, decimals) = self.0.as_bigint_and_scale();
        format!("{digits}e{}", -decimals)
            .parse()
            .unwrap_or(f64::NAN)
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_zero()
    }

    pub fn is_negative(&self) -> bool {
        self.0.is_negative()
    }

    pub fn abs(&self) -> Self {
        Self(self.0.abs())
    }

    /// Without trailing zeros after the point.
    pub fn trimmed(&self) -> Self {
        Self(self.0.normalized())
    }

    /// From the first digit that is not zero to the last; zero has one.
    pub fn significant_digits(&self) -> u64 {
        self.trimmed().0.digits()
    }

    /// How many decimals it takes to hold this number: none for 20.00.
    pub fn decimals(&self) -> u64 {
        self.trimmed().0.fractional_digit_count().max(0) as u64
    }

    /// The digits before the point: none for 0.5.
    pub fn whole_digits(&self) -> u64 {
        if self.is_zero() {
            return 0;
        }
        (self.0.digits() as i64 - self.0.fractional_digit_count()).max(0) as u64
    }

    /// To at most this many significant digits, half away from zero.
    pub fn round_to_digits(&self, digits: u64) -> Self {
        let excess = self.0.digits().saturating_sub(digits.max(1));
        self.round_to_decimals(self.0.fractional_digit_count() - excess as i64)
    }

    /// To exactly this many decimals, half away from zero.
    pub fn round_to_decimals(&self, decimals: i64) -> Self {
        Self::new(self.0.with_scale_round(decimals, RoundingMode::HalfUp))
    }
}

macro_rules! arithmetic {
    ($($operation:ident $method:ident,)*) => {$(
        impl $operation for &Decimal {
            type Output = Decimal;

            fn $method(self, other: Self) -> Decimal {
                Decimal::new((&self.0).$method(&other.0))
            }
        }

        impl $operation for Decimal {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                (&self).$method(&other)
            }
        }
    )*};
}

arithmetic! {
    Add add,
    Sub sub,
    Mul mul,
}

impl AddAssign<&Self> for Decimal {
    fn add_assign(&mut self, other: &Self) {
        self.0 += &other.0;
        *self = Self::new(std::mem::take(&mut self.0));
    }
}

impl AddAssign for Decimal {
    fn add_assign(&mut self, other: Self) {
        *self += &other;
    }
}

impl Neg for Decimal {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0.to_plain_string())
    }
}

impl FromStr for Decimal {
    type Err = NotADecimal;

    fn from_str(text: &str) -> Result<Self, NotADecimal> {
        if let Some(short) = short_plain(text) {
            return Ok(short);
        }
        let allowed = |byte: u8| byte.is_ascii_digit() || b"+-.eE".contains(&byte);
        if text.len() > MAX_DIGITS || !text.bytes().all(allowed) {
            return Err(NotADecimal);
        }
        let number = BigDecimal::from_str(text).map_err(|_| NotADecimal)?;
        if number.fractional_digit_count().unsigned_abs() > MAX_DIGITS as u64 {
            return Err(NotADecimal);
        }
        Ok(Self::new(number))
    }
}

/// Nearly every number in a log is of this kind: digits that fit 64 bits, and perhaps a point.
fn short_plain(text: &str) -> Option<Decimal> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mut raw, mut point) = (0_u64, None);
    for (at, byte) in unsigned.bytes().enumerate() {
        match byte {
            b'0'..=b'9' => raw = raw.checked_mul(10)?.checked_add((byte - b'0').into())?,
            b'.' if at > 0 && point.is_none() => point = Some(at + 1),
            _ => return None,
        }
    }
    let decimals = unsigned.len() - point.unwrap_or(unsigned.len());
    let sign = if unsigned.len() < text.len() { -1 } else { 1 };
    (1..40)
        .contains(&unsigned.len())
        .then(|| Decimal::scaled(sign * i128::from(raw), -(decimals as i16)))
}

impl Serialize for Decimal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(Digits)
    }
}

/// Reads a [`Decimal`] without a copy of its text.
struct Digits;

impl serde::de::Visitor<'_> for Digits {
    type Value = Decimal;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a string")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Decimal, E> {
        text.parse().map_err(E::custom)
    }
}
