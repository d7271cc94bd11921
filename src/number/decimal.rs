//! A decimal number of any size, for everything that is printed or summed.

use std::fmt;
use std::str::FromStr;

use bigdecimal::BigDecimal;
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
        Self(BigDecimal::new(raw.into(), -i64::from(scale)))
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
        let allowed = |byte: u8| byte.is_ascii_digit() || b"+-.eE".contains(&byte);
        if text.len() > MAX_DIGITS || !text.bytes().all(allowed) {
            return Err(NotADecimal);
        }
        let number = BigDecimal::from_str(text).map_err(|_| NotADecimal)?;
        if number.fractional_digit_count().unsigned_abs() > MAX_DIGITS as u64 {
            return Err(NotADecimal);
        }
        Ok(Self(number))
    }
}

impl Serialize for Decimal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}
