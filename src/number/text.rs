//! Numbers sent as text. Firebird has one reader each for exact types, doubles and DECFLOAT, and
//! each has limits of its own.

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::{BigInt, Sign};

use super::decfloat::{Floating, Format};
use super::parts::Parts;
use super::rounding::Rest;
use super::{Decimal, Refusal, Rounding, Storage, Version, binary};

/// Twice what Firebird's largest buffer for a number holds. Longer text is not looked at.
const LONGEST: usize = 2048;
/// An exponent from here up is an overflow in all but DECFLOAT, even on a zero.
const SHORT_LIMIT: i32 = 3276;
/// Beyond every type's range, and small enough to add to without care.
const HUGE_EXPONENT: i32 = 1_000_000;
/// Past this a number is of no use in plain notation; DECFLOAT(34) ends at 6176.
const PRINTABLE_EXPONENT: i32 = 8_000;

/// Decimal text, taken apart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Numeral<'a> {
    negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    /// As written after the E.
    power: Option<i32>,
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

fn trim_start(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ').count()..]
}

fn trim_end(text: &[u8]) -> &[u8] {
    &text[..text.len() - text.iter().rev().take_while(|&&byte| byte == b' ').count()]
}

fn trim(text: &[u8]) -> &[u8] {
    trim_start(trim_end(text))
}

/// The text in a buffer of `bytes`, to which Firebird copies it first. Only spaces may be cut off.
fn buffered(text: &[u8], bytes: usize) -> Option<&[u8]> {
    (trim_end(text).len() <= bytes).then(|| &text[..text.len().min(bytes)])
}

impl<'a> Numeral<'a> {
    /// Reads text that may have spaces around it.
    pub fn read(text: &'a [u8]) -> Option<Self> {
        let text = Some(trim(text)).filter(|text| text.len() <= LONGEST)?;
        let (negative, rest) = split_sign(text);
        let (whole, rest) = split_digits(rest);
        let (fraction, rest) = match rest {
            [b'.', rest @ ..] => split_digits(rest),
            _ => (&[][..], rest),
        };
        let power = match rest {
            [] => None,
            [b'e' | b'E', rest @ ..] => Some(read_power(rest)?),
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Self {
            negative,
            whole,
            fraction,
            power,
        })
    }

    fn digits(self) -> impl Iterator<Item = u8> + 'a {
        let characters = self.whole.iter().chain(self.fraction);
        characters.map(|character| character - b'0')
    }

    /// Of the last digit.
    fn exponent(self) -> i32 {
        self.power.unwrap_or(0) - self.fraction.len() as i32
    }

    fn power_is_refused(self) -> bool {
        self.power.is_some_and(|power| power.abs() >= SHORT_LIMIT)
    }

    pub fn parts(self) -> Parts {
        let mut parts = Parts::new(self.negative, 0, self.exponent());
        let mut digits = self.digits();
        while let Some(digit) = digits.next() {
            let shifted = parts.coefficient.checked_mul(10);
            let Some(longer) = shifted.and_then(|sum| sum.checked_add(digit.into())) else {
                let (count, more) = digits.fold((1, false), |(count, more), digit| {
                    (count + 1, more || digit != 0)
                });
                parts.exponent += count;
                parts.rest = Rest::of(digit.into(), 10, more);
                break;
            };
            parts.coefficient = longer;
        }
        parts
    }

    fn decimal(self) -> Option<Decimal> {
        if self.exponent().abs() > PRINTABLE_EXPONENT {
            return self.digits().all(|digit| digit == 0).then(Decimal::default);
        }
        let sign = if self.negative {
            Sign::Minus
        } else {
            Sign::Plus
        };
        let digits = BigInt::from_radix_be(sign, &self.digits().collect::<Vec<_>>(), 10)?;
        Some(Decimal::new(BigDecimal::new(
            digits,
            (-self.exponent()).into(),
        )))
    }

    /// All digits in one integer of the given width, as `cvt_decompose` gathers them.
    fn gathered(self, width: Storage, version: Version, padded: bool) -> Option<Parts> {
        let limit = width.limit(self.negative).unsigned_abs();
        let forgives_zeros = version >= Version::V4 && self.power.is_none() && !padded;
        let mut sum: u128 = 0;
        for (at, digit) in self.digits().enumerate() {
            if sum > limit / 10 {
                let unread = self.fraction.get(at.checked_sub(self.whole.len())?..)?;
                let exponent = self.exponent() + unread.len() as i32;
                return (forgives_zeros && unread.iter().all(|&digit| digit == b'0'))
                    .then_some(Parts::new(self.negative, sum, exponent));
            }
            sum = Some(sum * 10 + u128::from(digit)).filter(|&sum| sum <= limit)?;
        }
        Some(Parts::new(self.negative, sum, self.exponent()))
    }

    /// Before version 4, digits after those of the lowest BIGINT wrap the sum around unchecked.
    fn wraps_around(self) -> bool {
        const LOWEST: &[u8] = b"9223372036854775808";
        let mut digits = self.digits().skip_while(|&digit| digit == 0);
        self.negative
            && LOWEST.iter().all(|low| digits.next() == Some(low - b'0'))
            && digits.next().is_some()
    }
}

fn read_power(text: &[u8]) -> Option<i32> {
    let (negative, rest) = split_sign(text);
    let (digits @ [_, ..], []) = split_digits(rest) else {
        return None;
    };
    let power = digits.iter().fold(0, |sum, digit| {
        (sum * 10 + i32::from(digit - b'0')).min(HUGE_EXPONENT)
    });
    Some(if negative { -power } else { power })
}

/// The bits after a `0x`, and how many digits spelt them.
fn hexadecimal(text: &[u8]) -> Option<(u128, usize)> {
    let [b'0', b'x' | b'X', digits @ ..] = trim(text) else {
        return None;
    };
    if !(1..=32).contains(&digits.len()) {
        return None;
    }
    let bits = digits.iter().try_fold(0, |bits: u128, &digit| {
        Some(bits << 4 | u128::from(char::from(digit).to_digit(16)?))
    })?;
    Some((bits, digits.len()))
}

fn sign_extended(bits: u128, width: Storage) -> i128 {
    let spare = 128 - width.bits();
    (bits << spare) as i128 >> spare
}

/// As in SQL, the count of digits gives the width: 0xFFFFFFFF is -1 and 0x0FFFFFFFF is not.
pub(super) fn hexadecimal_literal(text: &[u8]) -> Option<i128> {
    let (bits, digits) = hexadecimal(text)?;
    let width = match digits {
        ..=8 => Storage::Long,
        9..=16 => Storage::Int64,
        _ => Storage::Int128,
    };
    Some(sign_extended(bits, width))
}

/// The words that only DECFLOAT reads.
pub(super) fn special(text: &[u8]) -> Option<Floating> {
    let (negative, word) = split_sign(trim(text));
    if word.eq_ignore_ascii_case(b"inf") || word.eq_ignore_ascii_case(b"infinity") {
        return Some(Floating::Infinite { negative });
    }
    let quiet = match word {
        [b's' | b'S', rest @ ..] => rest,
        _ => word,
    };
    let (nan, payload) = quiet.split_at_checked(3)?;
    (nan.eq_ignore_ascii_case(b"nan") && payload.iter().all(u8::is_ascii_digit))
        .then_some(Floating::NaN)
}

pub(super) fn decimal(text: &[u8]) -> Option<Decimal> {
    match hexadecimal_literal(text) {
        Some(whole) => Some(Decimal::scaled(whole, 0)),
        None => Numeral::read(text)?.decimal(),
    }
}

/// The raw integer that is stored; None where the server stores garbage.
pub(super) fn to_exact(
    text: &[u8],
    storage: Storage,
    scale: i16,
    version: Version,
) -> Result<Option<i128>, Refusal> {
    let (width, bytes) = match storage {
        Storage::Short if version >= Version::V4 => (storage, 22),
        Storage::Short | Storage::Long => (Storage::Long, 52),
        Storage::Int64 => (storage, 52),
        Storage::Int128 => (storage, 1026),
    };
    let stored = |parts: Parts| {
        let rounded = parts.rounded_at(scale.into(), Rounding::HalfUp);
        rounded.and_then(|rounded| rounded.raw(storage))
    };
    let Some(numeral) = Numeral::read(text) else {
        let whole = buffered(text, bytes).and_then(|text| read_hexadecimal(text, width, version));
        let raw = stored(Parts::scaled(whole.ok_or(Refusal::NotANumber)?, 0));
        return raw.map(Some).ok_or(Refusal::Overflow);
    };
    let text = buffered(text, bytes).filter(|_| !numeral.power_is_refused());
    if text.is_some() && version < Version::V4 && width == Storage::Int64 && numeral.wraps_around()
    {
        return Ok(None);
    }
    match text.and_then(|text| numeral.gathered(width, version, text.ends_with(b" "))) {
        Some(parts) => stored(parts).map(Some).ok_or(Refusal::Overflow),
        None if stored(numeral.parts()).is_some() => Err(Refusal::TooManyDigits),
        None => Err(Refusal::Overflow),
    }
}

fn read_hexadecimal(text: &[u8], width: Storage, version: Version) -> Option<i128> {
    // Trailing spaces count as digits here.
    let length = trim_start(text).len().checked_sub(2)?;
    if version < Version::V4 {
        return hexadecimal_literal(text).filter(|_| length <= 16);
    }
    let (bits, _) = hexadecimal(text)?;
    (length <= width.bits() as usize / 4).then(|| sign_extended(bits, width))
}

/// Firebird sums the digits in a double, so long text can end some ulp off the nearest one.
pub(super) fn to_double(text: &[u8], version: Version) -> Result<f64, Refusal> {
    let numeral = Numeral::read(text).ok_or(Refusal::NotANumber)?;
    let bytes = if version >= Version::V4 { 130 } else { 52 };
    buffered(text, bytes).ok_or(Refusal::TooManyDigits)?;
    let sum = numeral
        .digits()
        .fold(0.0, |sum, digit| sum * 10.0 + f64::from(digit));
    let signed = if numeral.negative { -sum } else { sum };
    Some(binary::shifted(signed, numeral.exponent())?)
        .filter(|number| number.is_finite())
        .ok_or(Refusal::Overflow)
}

/// DECFLOAT takes neither spaces nor hexadecimal.
pub(super) fn to_decfloat(text: &[u8], format: Format) -> Result<Floating, Refusal> {
    if trim(text).len() != text.len() {
        return Err(Refusal::NotANumber);
    }
    let finite = Numeral::read(text).map(|numeral| Floating::Finite(numeral.parts()));
    let number = finite.or_else(|| special(text));
    let number = number.ok_or(Refusal::NotANumber)?;
    buffered(text, format.text_bytes).ok_or(Refusal::TooManyDigits)?;
    Ok(number)
}
