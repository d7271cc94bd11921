//! A finite decimal that fits in registers: what conversions compute with, so that they need no heap.

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::BigInt;

use super::rounding::Rest;
use super::{Decimal, Rounding, Storage};

const POWERS_OF_TEN: [u128; 39] = {
    let mut powers = [1; 39];
    let mut at = 1;
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

/// ±`coefficient` × 10^`exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Parts {
    pub negative: bool,
    pub coefficient: u128,
    pub exponent: i32,
    /// What long text had beyond the 38 or 39 digits that the coefficient holds.
    pub rest: Rest,
}

impl Parts {
    pub fn new(negative: bool, coefficient: u128, exponent: i32) -> Self {
        Self {
            negative,
            coefficient,
            exponent,
            rest: Rest::Nothing,
        }
    }

    pub fn scaled(raw: i128, exponent: i32) -> Self {
        Self::new(raw < 0, raw.unsigned_abs(), exponent)
    }

    /// Trailing zeros count; zero has none.
    pub fn digits(self) -> i32 {
        self.coefficient
            .checked_ilog10()
            .map_or(0, |log| log as i32 + 1)
    }

    /// The coefficient at another exponent, cut towards zero, and what was cut off.
    /// None if it outgrows 128 bits.
    fn cut_at(self, exponent: i32) -> Option<(u128, Rest)> {
        if exponent == self.exponent || self.coefficient == 0 {
            return Some((self.coefficient, self.rest));
        }
        let unit = POWERS_OF_TEN.get(exponent.abs_diff(self.exponent) as usize);
        if exponent < self.exponent {
            return Some((self.coefficient.checked_mul(*unit?)?, self.rest));
        }
        let Some(&unit) = unit else {
            return Some((0, Rest::BelowHalf));
        };
        let more = self.rest != Rest::Nothing;
        let rest = Rest::of(self.coefficient % unit, unit, more);
        Some((self.coefficient / unit, rest))
    }

    pub fn rounded_at(self, exponent: i32, rounding: Rounding) -> Option<Self> {
        let (kept, rest) = self.cut_at(exponent)?;
        let step = rounding.goes_away_from_zero(self.negative, kept, rest);
        let coefficient = kept.checked_add(step.into())?;
        Some(Self::new(self.negative, coefficient, exponent))
    }

    /// The same number at another exponent, if no digit is lost.
    pub fn exactly_at(self, exponent: i32) -> Option<Self> {
        let (kept, rest) = self.cut_at(exponent)?;
        (rest == Rest::Nothing).then_some(Self::new(self.negative, kept, exponent))
    }

    /// The signed coefficient, if the storage holds it.
    pub fn raw(self, storage: Storage) -> Option<i128> {
        let raw = if self.negative {
            0_i128.checked_sub_unsigned(self.coefficient)?
        } else {
            i128::try_from(self.coefficient).ok()?
        };
        storage.holds(raw).then_some(raw)
    }

    pub fn decimal(self) -> Decimal {
        let magnitude = BigInt::from(self.coefficient);
        let signed = if self.negative { -magnitude } else { magnitude };
        Decimal::new(BigDecimal::new(signed, -i64::from(self.exponent)))
    }
}
