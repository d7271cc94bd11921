//! The types that a column can be given.

use std::fmt;

use crate::model::engine::Version;
use crate::model::schema::Column;
use crate::number::{Decimal, Declared, Family, NumberType, Storage};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Target {
    Exact(Exact),
    Floating(NumberType),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Exact {
    /// None for a plain integer.
    pub family: Option<Family>,
    pub storage: Storage,
    pub precision: u8,
    pub decimals: u8,
}

impl Exact {
    /// A type with fewer is no home for an amount.
    pub const USEFUL_WHOLE_DIGITS: u8 = 9;

    /// The widest that every client can read.
    pub fn bigint(family: Option<Family>, decimals: u8) -> Self {
        let storage = Storage::Int64;
        Self {
            family: family.or(Some(Family::Numeric)),
            storage,
            precision: storage.precision(),
            decimals,
        }
    }

    pub fn of(column: &Column) -> Option<Self> {
        let NumberType::Exact { storage, scale } = column.number_type()? else {
            return None;
        };
        let precision = column.declared.and_then(|declared| declared.precision);
        let exact = Self {
            family: column.declared.map(|declared| declared.family),
            storage,
            precision: precision.unwrap_or(storage.precision()),
            decimals: u8::try_from(-i32::from(scale)).ok()?,
        };
        Some(exact.with_family())
    }

    /// Decimals make a NUMERIC of an integer.
    pub fn with_family(self) -> Self {
        let family = self
            .family
            .or((self.decimals > 0).then_some(Family::Numeric));
        Self { family, ..self }
    }

    /// Declared with all the digits that its storage allows.
    pub fn full(self) -> Self {
        let precision = self.storage.precision();
        Self { precision, ..self }
    }

    /// The same decimals in each wider storage, narrowest first.
    pub fn wider(self, version: Version) -> impl Iterator<Item = Self> {
        [Storage::Long, Storage::Int64, Storage::Int128]
            .into_iter()
            .filter(move |&storage| storage > self.storage)
            .filter(move |&storage| storage < Storage::Int128 || version.has_wide_types())
            .map(move |storage| Self { storage, ..self }.full())
    }

    pub fn whole_digits(self) -> i16 {
        i16::from(self.precision) - i16::from(self.decimals)
    }

    pub fn declared_max_raw(self) -> i128 {
        let power = 10_i128.checked_pow(self.precision.into());
        power.map_or(i128::MAX, |power| power - 1)
    }

    pub fn limit(self) -> Decimal {
        Decimal::scaled(self.storage.max_raw(), -i16::from(self.decimals))
    }

    /// Whether it holds all that the other can, declared or not.
    pub fn covers(self, other: Self) -> bool {
        self.decimals >= other.decimals && self.limit() >= other.limit()
    }
}

impl Target {
    /// Dialect 1 has no BIGINT, and makes a double of a NUMERIC that needs one.
    pub fn needs_dialect_3(self) -> bool {
        matches!(self, Self::Exact(exact) if exact.storage >= Storage::Int64)
    }

    /// Whether it gives the column more range and nothing else, as the whole script can.
    pub fn is_range_of(self, column: &Column) -> bool {
        matches!((self, Exact::of(column)), (Self::Exact(new), Some(old)) if new.decimals == old.decimals && new.storage > old.storage)
    }

    pub fn needs_new_clients(self) -> bool {
        match self {
            Self::Exact(exact) => exact.storage == Storage::Int128,
            Self::Floating(floating) => floating != NumberType::Double,
        }
    }
}

impl fmt::Display for Exact {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Target::Exact(*self).fmt(out)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Floating(floating) => floating.fmt(out),
            Self::Exact(exact) => match exact.family {
                None => out.write_str(exact.storage.name()),
                Some(family) => Declared {
                    family,
                    precision: Some(exact.precision),
                    decimals: exact.decimals,
                }
                .fmt(out),
            },
        }
    }
}
