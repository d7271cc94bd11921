//! DECFLOAT: IEEE 754 decimal floating point, in its densely packed encoding.

use super::parts::Parts;
use super::{Refusal, Rounding};

/// Any number of a floating type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Floating {
    Finite(Parts),
    Infinite { negative: bool },
    NaN,
}

impl Floating {
    pub fn finite(self) -> Option<Parts> {
        match self {
            Self::Finite(parts) => Some(parts),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    bits: u32,
    pub digits: i32,
    /// Of the leading digit of the largest number.
    max_exponent: i32,
    /// The longest text that Firebird will read as this type.
    pub text_bytes: usize,
}

pub(super) const DEC16: Format = Format {
    bits: 64,
    digits: 16,
    max_exponent: 384,
    text_bytes: 512,
};

pub(super) const DEC34: Format = Format {
    bits: 128,
    digits: 34,
    max_exponent: 6144,
    text_bytes: 1024,
};

impl Format {
    /// The exponent of the smallest number, which is also minus the encoding's bias.
    fn tiny_exponent(self) -> i32 {
        2 - self.max_exponent - self.digits
    }

    pub fn decode(self, packed: u128) -> Floating {
        let field = |shift: u32, width: u32| (packed >> shift) as u32 & ((1 << width) - 1);
        let negative = field(self.bits - 1, 1) == 1;
        let combination = field(self.bits - 6, 5);
        let (exponent_top, leading) = match combination {
            0b11111 => return Floating::NaN,
            0b11110 => return Floating::Infinite { negative },
            0b11000.. => (combination >> 1 & 3, 8 + (combination & 1)),
            _ => (combination >> 3, combination & 7),
        };
        let declets = self.digits as u32 / 3;
        let exponent_bits = self.bits - 6 - 10 * declets;
        let biased = exponent_top << exponent_bits | field(10 * declets, exponent_bits);
        let coefficient = (0..declets).rev().fold(leading.into(), |sum: u128, at| {
            sum * 1000 + u128::from(three_digits(field(10 * at, 10)))
        });
        let exponent = biased as i32 + self.tiny_exponent();
        Floating::Finite(Parts::new(negative, coefficient, exponent))
    }

    /// None if the digits or the exponent do not fit as they stand.
    pub fn encode(self, parts: Parts) -> Option<u128> {
        let biased = u128::try_from(parts.exponent.checked_sub(self.tiny_exponent())?).ok()?;
        let declets = self.digits as u32 / 3;
        let exponent_bits = self.bits - 6 - 10 * declets;
        let exponent_top = biased >> exponent_bits;
        if parts.digits() > self.digits || exponent_top > 2 {
            return None;
        }
        let (mut packed, mut leading) = (0, parts.coefficient);
        for at in 0..declets {
            packed |= u128::from(DECLETS[(leading % 1000) as usize]) << (10 * at);
            leading /= 1000;
        }
        let combination = match leading {
            ..8 => exponent_top << 3 | leading,
            _ => 0b11000 | exponent_top << 1 | leading & 1,
        };
        let head = u128::from(parts.negative) << 5 | combination;
        let exponent_rest = biased & ((1 << exponent_bits) - 1);
        Some((head << exponent_bits | exponent_rest) << (10 * declets) | packed)
    }

    /// The last digit that this format keeps of a number.
    pub fn last_exponent(self, parts: Parts) -> i32 {
        let excess = (parts.digits() - self.digits).max(0);
        (parts.exponent + excess).max(self.tiny_exponent())
    }

    /// Underflow rounds towards zero in silence; overflow is an error under the default traps.
    pub fn round(self, parts: Parts, rounding: Rounding) -> Result<Parts, Refusal> {
        let once = |parts: Parts| parts.rounded_at(self.last_exponent(parts), rounding);
        // The second pass drops the zero that a carry out of all nines adds.
        let rounded = once(parts).and_then(once).ok_or(Refusal::Overflow)?;
        if rounded.coefficient != 0 && rounded.exponent + rounded.digits() - 1 > self.max_exponent {
            return Err(Refusal::Overflow);
        }
        Ok(rounded)
    }
}

/// The ten bits for each three digits. Where several spell the same, the lowest is canonical.
const DECLETS: [u16; 1000] = {
    let mut declets = [0; 1000];
    let mut declet = 1024;
    while declet > 0 {
        declet -= 1;
        declets[three_digits(declet) as usize] = declet as u16;
    }
    declets
};

/// Ten bits hold three digits. A digit is small (three bits) or large (8 or 9, one bit), and
/// bits 3 to 1, then 6 and 5, tell which are large and where the others' upper bits have moved.
const fn three_digits(declet: u32) -> u32 {
    let (first, second, third) = (declet >> 7 & 6, declet >> 4 & 6, declet & 6);
    let (hundreds, tens, units) = match (declet >> 1 & 7, second) {
        (0..=3, _) => (first, second, third),
        (4, _) => (first, second, 8),
        (5, _) => (first, 8, second),
        (6, _) => (8, second, first),
        (_, 0) => (8, 8, first),
        (_, 2) => (8, first, 8),
        (_, 4) => (first, 8, 8),
        _ => (8, 8, 8),
    };
    (hundreds | declet >> 7 & 1) * 100 + (tens | declet >> 4 & 1) * 10 + (units | declet & 1)
}
