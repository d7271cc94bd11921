//! Firebird's numeric types: what is stored, and what was declared.

use std::fmt;

use super::Decimal;

/// The integer underneath an exact type. It alone limits the range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Storage {
    Short,
    Long,
    Int64,
    Int128,
}

impl Storage {
    pub fn bits(self) -> u32 {
        match self {
            Self::Short => 16,
            Self::Long => 32,
            Self::Int64 => 64,
            Self::Int128 => 128,
        }
    }

    pub fn max_raw(self) -> i128 {
        i128::MAX >> (128 - self.bits())
    }

    /// The most digits that a NUMERIC in this storage can be declared with.
    pub fn precision(self) -> u8 {
        self.max_raw().ilog10() as u8
    }

    pub fn min_raw(self) -> i128 {
        !self.max_raw()
    }

    pub fn holds(self, raw: i128) -> bool {
        (self.min_raw()..=self.max_raw()).contains(&raw)
    }

    /// The end of the range on one side of zero.
    pub fn limit(self, negative: bool) -> i128 {
        if negative {
            self.min_raw()
        } else {
            self.max_raw()
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Short => "SMALLINT",
            Self::Long => "INTEGER",
            Self::Int64 => "BIGINT",
            Self::Int128 => "INT128",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NumberType {
    /// `scale` has Firebird's sign: -2 for two decimals.
    Exact {
        storage: Storage,
        scale: i16,
    },
    Float,
    Double,
    DecFloat16,
    DecFloat34,
}

impl NumberType {
    pub fn storage_name(self) -> &'static str {
        match self {
            Self::Exact { storage, .. } => storage.name(),
            Self::Float => "FLOAT",
            Self::Double => "DOUBLE PRECISION",
            Self::DecFloat16 => "DECFLOAT(16)",
            Self::DecFloat34 => "DECFLOAT(34)",
        }
    }

    pub fn is_binary(self) -> bool {
        matches!(self, Self::Float | Self::Double)
    }

    /// INT128 and DECFLOAT, which came with Firebird 4.
    pub fn is_wide(self) -> bool {
        match self {
            Self::Exact { storage, .. } => storage == Storage::Int128,
            other => !other.is_binary(),
        }
    }

    /// The end of an exact type's range on one side of zero.
    pub fn limit(self, negative: bool) -> Option<Decimal> {
        match self {
            Self::Exact { storage, scale } => Some(Decimal::scaled(storage.limit(negative), scale)),
            _ => None,
        }
    }
}

/// The type as a sentence names it when its declaration is not known.
impl fmt::Display for NumberType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.storage_name())?;
        match *self {
            Self::Exact { scale: -1, .. } => out.write_str(" with 1 decimal"),
            Self::Exact { scale, .. } if scale < 0 => {
                write!(out, " with {} decimals", scale.unsigned_abs())
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    Numeric,
    Decimal,
}

/// A NUMERIC or DECIMAL as its author wrote it. Firebird does not enforce the precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Declared {
    pub family: Family,
    /// Dialect 1 does not keep it for the columns that it stores as doubles.
    pub precision: Option<u8>,
    pub decimals: u8,
}

impl fmt::Display for Declared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = match self.family {
            Family::Numeric => "NUMERIC",
            Family::Decimal => "DECIMAL",
        };
        // Firebird's own tools show 15 where the precision was not kept.
        write!(
            out,
            "{family}({},{})",
            self.precision.unwrap_or(15),
            self.decimals
        )
    }
}
