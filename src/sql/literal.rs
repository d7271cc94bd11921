//! The type and value that Firebird gives a literal.

use super::lexer::{Span, Token, TokenKind};
use crate::model::engine::{Dialect, Engine, Version};
use crate::number::{NumberType, Rounding, Storage, Stored, Value, convert};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Literal {
    pub span: Span,
    pub(super) class: Class,
    /// Whether the shape's key covers its value, so that an analysis may rely on that.
    pub(super) pinned: bool,
    /// Whether it is a number that may take part in arithmetic.
    pub(super) operand: bool,
}

/// All that decides a literal's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Class {
    Text,
    Hexadecimal(Storage),
    /// Digits without a point.
    Whole(Storage),
    Scaled(Storage, u8),
    /// 2^63 at some scale: a BIGINT only after a minus sign.
    Edge(u8),
    /// Has an exponent and fits a double.
    Double,
    /// Too long or too large for any of these: a DECFLOAT where the server has them.
    Huge,
}

const EDGE: i128 = 1 << 63;

impl Literal {
    pub(super) fn new(token: Token, sql: &str) -> Self {
        let class = match token.kind {
            TokenKind::Number => classify(token.span.of(sql)),
            _ => Class::Text,
        };
        Self {
            span: token.span,
            class,
            pinned: false,
            operand: false,
        }
    }

    /// The value as the server reads it from `sql`, after a minus sign if `negated`.
    ///
    /// Dialect 1 describes 1.25 as a double, yet assigns it as the exact number that it spells.
    pub fn value<'a>(&self, sql: &'a str, negated: bool, engine: Engine) -> Option<Value<'a>> {
        let text = self.span.of(sql);
        match self.class {
            Class::Text if !negated => Some(Value::Text(unquoted(text)?.as_bytes())),
            Class::Huge if engine.version.has_wide_types() => self.huge(sql, negated),
            Class::Text | Class::Huge => None,
            // Firebird's reader of doubles does not always find the nearest one.
            Class::Double => {
                let text = Value::Text(text.as_bytes());
                match convert(
                    text,
                    NumberType::Double,
                    engine.version,
                    Rounding::default(),
                ) {
                    Ok(Stored::Double(value)) => {
                        Some(Value::Double(if negated { -value } else { value }))
                    }
                    _ => None,
                }
            }
            _ => {
                self.number_type(negated, engine.client_dialect, engine.version)?;
                let (raw, scale) = self.exact(sql)?;
                let raw = if negated { raw.checked_neg()? } else { raw };
                Some(Value::Exact { raw, scale })
            }
        }
    }

    /// Described as a DECFLOAT, it is read as an INT128 if it can be. Else it comes as its text.
    fn huge<'a>(&self, sql: &'a str, negated: bool) -> Option<Value<'a>> {
        let text = self.span.of(sql);
        let exact = || {
            let (mantissa, exponent) = text.split_once(['e', 'E'])?;
            let decimals = mantissa.split_once('.').map_or(0, |(_, it)| it.len());
            let scale = exponent
                .parse::<i16>()
                .ok()?
                .checked_sub(decimals.try_into().ok()?)?;
            let (raw, scale) = (digits(mantissa)?, i8::try_from(scale).ok()?.into());
            Some(Value::Exact {
                raw: if negated { -raw } else { raw },
                scale,
            })
        };
        exact().or_else(|| {
            let signed = sql.get(self.span.start.checked_sub(negated.into())?..self.span.end)?;
            (signed.starts_with('-') == negated).then_some(Value::Text(signed.as_bytes()))
        })
    }

    /// The digits and the scale of a number without an exponent.
    pub(super) fn exact(&self, sql: &str) -> Option<(i128, i16)> {
        let text = self.span.of(sql);
        match self.class {
            Class::Hexadecimal(storage) => {
                let bits = u128::from_str_radix(text.get(2..)?, 16).ok()?;
                let unused = 128 - storage.bits();
                Some((((bits << unused) as i128) >> unused, 0))
            }
            Class::Whole(_) => Some((digits(text)?, 0)),
            Class::Scaled(_, decimals) | Class::Edge(decimals) => {
                Some((digits(text)?, -i16::from(decimals)))
            }
            Class::Text | Class::Double | Class::Huge => None,
        }
    }

    /// The type that the server describes; none for a string, or a number that it refuses.
    pub(super) fn number_type(
        &self,
        negated: bool,
        dialect: Dialect,
        version: Version,
    ) -> Option<NumberType> {
        let wide = version.has_wide_types();
        let (storage, decimals) = match self.class {
            Class::Text => return None,
            Class::Huge => return wide.then_some(NumberType::DecFloat34),
            Class::Double => return Some(NumberType::Double),
            Class::Whole(Storage::Int64) | Class::Scaled(Storage::Int64, _)
                if dialect < Dialect::TWO =>
            {
                return Some(NumberType::Double);
            }
            Class::Hexadecimal(storage) | Class::Whole(storage) => (storage, 0),
            Class::Scaled(storage, decimals) => (storage, decimals),
            Class::Edge(decimals) if negated => (Storage::Int64, decimals),
            Class::Edge(decimals) => (Storage::Int128, decimals),
        };
        let scale = -i16::from(decimals);
        (wide || storage < Storage::Int128).then_some(NumberType::Exact { storage, scale })
    }
}

/// What stands between a string's quotes, doubled quotes included; none for a binary string.
pub(super) fn unquoted(text: &str) -> Option<&str> {
    match text.as_bytes().first()? {
        b'q' | b'Q' => text.get(3..text.len().checked_sub(2)?),
        b'x' | b'X' => None,
        _ => text.get(1..text.len().checked_sub(1)?),
    }
}

fn digits(text: &str) -> Option<i128> {
    let mut digits = text.bytes().filter(u8::is_ascii_digit);
    // Nearly all literals are short, and 128-bit checked arithmetic is slow.
    if text.len() <= 18 {
        let sum = digits.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        return Some(sum.into());
    }
    digits.try_fold(0i128, |sum, digit| {
        sum.checked_mul(10)?.checked_add((digit - b'0').into())
    })
}

fn classify(text: &str) -> Class {
    let bytes = text.as_bytes();
    if let [b'0', b'x' | b'X', hexadecimal @ ..] = bytes {
        return match hexadecimal.len() {
            ..=8 => Class::Hexadecimal(Storage::Long),
            9..=16 => Class::Hexadecimal(Storage::Int64),
            17..=32 => Class::Hexadecimal(Storage::Int128),
            _ => Class::Huge,
        };
    }
    if let Some(at) = bytes.iter().position(|byte| byte | 0x20 == b'e') {
        let short = digits(&text[..at]).is_some_and(|raw| raw < EDGE);
        let exponent = text[at + 1..].parse::<i16>();
        let small = exponent.is_ok_and(|exponent| exponent.unsigned_abs() <= 308);
        return if short && small && text.parse().is_ok_and(f64::is_finite) {
            Class::Double
        } else {
            Class::Huge
        };
    }
    let point = bytes.iter().position(|&byte| byte == b'.');
    let decimals = point.map_or(0, |at| bytes.len() - at - 1);
    let (Some(raw), Ok(decimals @ ..=128)) = (digits(text), u8::try_from(decimals)) else {
        return Class::Huge;
    };
    let storage = match raw {
        EDGE => return Class::Edge(decimals),
        ..EDGE => Storage::Int64,
        _ => Storage::Int128,
    };
    match point {
        Some(_) => Class::Scaled(storage, decimals),
        None if raw <= i32::MAX.into() => Class::Whole(Storage::Long),
        None => Class::Whole(storage),
    }
}
