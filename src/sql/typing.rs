//! The types that Firebird describes for operators and functions, by dialect and version.

use super::graph::{Op, Operator, exact};
use crate::model::engine::{Dialect, Version};
use crate::model::schema::DataType::{self, Date, Number, Other, Text, Time, Timestamp};
use crate::number::NumberType::{DecFloat16, DecFloat34, Double, Exact, Float};
use crate::number::{Declared, Family, NumberType, Storage};

#[derive(Clone, Copy)]
pub struct Typing {
    pub version: Version,
    pub dialect: Dialect,
}

/// A descriptor keeps its scale in one signed byte.
fn scaled(storage: Storage, decimals: i16) -> DataType {
    match -decimals {
        scale @ -128..=127 => Number(Exact { storage, scale }),
        _ => Other,
    }
}

fn is_decfloat(data_type: DataType) -> bool {
    matches!(data_type, Number(DecFloat16 | DecFloat34))
}

fn is_int128(data_type: DataType) -> bool {
    matches!(exact(data_type), Some((Storage::Int128, _)))
}

/// The type of a CASE, COALESCE or UNION over two types.
pub fn common(left: DataType, right: DataType) -> DataType {
    let rank = |number| {
        [Float, Double, DecFloat16, DecFloat34]
            .iter()
            .position(|it| *it == number)
    };
    match (left, right) {
        (Other, _) | (_, Other) => Other,
        (Text, _) | (_, Text) => Text,
        (Number(a), Number(b)) => match (exact(left), exact(right)) {
            (Some(a), Some(b)) => scaled(a.0.max(b.0), a.1.max(b.1)),
            _ if rank(a) > rank(b) => left,
            _ => right,
        },
        _ if left == right => left,
        _ => Other,
    }
}

impl Typing {
    fn dialect_1(self) -> bool {
        self.dialect < Dialect::TWO
    }

    /// Dialect 1 has no BIGINT, and takes `instead` for it.
    fn big(self, instead: DataType) -> DataType {
        if self.dialect_1() {
            instead
        } else {
            scaled(Storage::Int64, 0)
        }
    }

    pub fn counter(self) -> DataType {
        self.big(scaled(Storage::Long, 0))
    }

    pub fn declared(self, declared: Declared) -> DataType {
        let storage = match declared.precision.unwrap_or(15) {
            ..=4 if declared.family == Family::Numeric => Storage::Short,
            ..=9 => Storage::Long,
            10..=18 if self.dialect_1() => return Number(Double),
            10..=18 => Storage::Int64,
            _ => Storage::Int128,
        };
        scaled(storage, declared.decimals.into())
    }

    pub fn float(self, precision: usize) -> NumberType {
        let single = if self.version.has_wide_types() { 24 } else { 7 };
        if precision > single { Double } else { Float }
    }

    pub fn arithmetic(self, operator: Operator, left: DataType, right: DataType) -> DataType {
        let additive = matches!(operator, Operator::Add | Operator::Subtract);
        match (left, right) {
            (Number(_), Number(_)) => self.numeric(operator, left, right),
            (Number(_) | Text, Number(_) | Text) if self.dialect_1() => {
                let read = |it| if it == Text { Number(Double) } else { it };
                match self.numeric(operator, read(left), read(right)) {
                    Number(Double) if !is_int128(left) && !is_int128(right) => Number(Double),
                    _ => Other,
                }
            }
            _ if additive => self.temporal(operator, left, right),
            _ => Other,
        }
    }

    fn numeric(self, operator: Operator, left: DataType, right: DataType) -> DataType {
        let either = |test: fn(DataType) -> bool| test(left) || test(right);
        let (one, additive) = (
            self.dialect_1(),
            matches!(operator, Operator::Add | Operator::Subtract),
        );
        if left == Number(DecFloat16) && right == left {
            return left;
        } else if one && operator == Operator::Divide {
            let decimal = either(is_decfloat) && !either(is_int128);
            return Number(if decimal { DecFloat34 } else { Double });
        } else if either(is_decfloat) {
            let binary = one && !additive && either(DataType::is_binary);
            return Number(if binary { Double } else { DecFloat34 });
        }
        let (Some(a), Some(b)) = (exact(left), exact(right)) else {
            let decimal = one && additive && either(is_int128);
            return Number(if decimal { DecFloat34 } else { Double });
        };
        let storage = match a.0.max(b.0) {
            Storage::Int128 => Storage::Int128,
            Storage::Int64 if one => return Number(Double),
            _ if one => Storage::Long,
            Storage::Int64 if !additive && self.version.has_wide_types() => Storage::Int128,
            _ => Storage::Int64,
        };
        scaled(storage, if additive { a.1.max(b.1) } else { a.1 + b.1 })
    }

    fn temporal(self, operator: Operator, left: DataType, right: DataType) -> DataType {
        match (operator, left, right) {
            (_, Date | Time | Timestamp, Number(_)) => left,
            (Operator::Add, Number(_), Date | Time | Timestamp) => right,
            (Operator::Add, Date, Time) | (Operator::Add, Time, Date) => Timestamp,
            (Operator::Subtract, Date, Date) => scaled(Storage::Long, 0),
            (Operator::Subtract, Time, Time) => scaled(Storage::Long, 4),
            (Operator::Subtract, Date | Timestamp, Date | Timestamp) if self.dialect_1() => {
                Number(Double)
            }
            (Operator::Subtract, Date | Timestamp, Date | Timestamp) => scaled(Storage::Int64, 9),
            _ => Other,
        }
    }

    /// `alone` tells ROUND(x) from ROUND(x, 0), which keeps the scale of x.
    pub fn unary(self, op: &Op, operand: DataType, alone: bool) -> DataType {
        let Number(number) = operand else {
            let kept = matches!(op, Op::Pick | Op::Alias);
            return if kept { operand } else { Other };
        };
        let one = self.dialect_1();
        let Some((storage, decimals)) = exact(operand) else {
            return match (op, number) {
                (Op::Sum | Op::Ceiling | Op::Floor, DecFloat16) => Number(DecFloat34),
                (Op::Sum | Op::Avg, Float) if !one => Number(Double),
                (Op::Trunc(_) | Op::Ceiling | Op::Floor, Float) => Number(Double),
                _ => operand,
            };
        };
        let next = match storage {
            Storage::Short => Storage::Long,
            _ => storage.max(Storage::Int64),
        };
        match (op, storage) {
            (Op::Abs, Storage::Long) | (Op::Sum, Storage::Int64) if one => Number(Double),
            (Op::Abs, _) => scaled(next, decimals),
            (Op::Sum, _) if one => scaled(storage.max(Storage::Long), decimals),
            (Op::Sum, Storage::Int64) if self.version.has_wide_types() => {
                scaled(Storage::Int128, decimals)
            }
            (Op::Sum | Op::Avg, _) if !one => scaled(storage.max(Storage::Int64), decimals),
            (Op::Ceiling | Op::Floor, _) => scaled(next, 0),
            (Op::Round(_) | Op::Trunc(_), _) if alone => scaled(storage, 0),
            _ => operand,
        }
    }

    /// A built-in whose value the rules do not follow; `None` if there is none of that name.
    pub fn function(
        self,
        name: &str,
        keyword: Option<&str>,
        arguments: &[DataType],
    ) -> Option<DataType> {
        let whole = |storage| scaled(storage, 0);
        let first = arguments.first().copied().unwrap_or(Other);
        let storage = |it| exact(it).map(|(storage, _)| storage);
        let known = arguments.iter().all(|it| matches!(it, Number(_)));
        let any = |test: fn(DataType) -> bool| arguments.iter().any(|it| test(*it));
        let wide = any(is_decfloat) || any(is_int128);
        Some(match (name, keyword) {
            ("COUNT", _) if self.version < Version::V3 => whole(Storage::Long),
            ("COUNT", _) => self.counter(),
            ("HASH", Some(_)) | ("POSITION", _) => whole(Storage::Long),
            ("DATEDIFF", Some("MILLISECOND"))
                if !self.dialect_1() && self.version >= Version::V3 =>
            {
                scaled(Storage::Int64, 1)
            }
            ("HASH" | "DATEDIFF" | "ROW_NUMBER" | "RANK" | "DENSE_RANK" | "NTILE", _) => {
                self.big(Number(Double))
            }
            ("EXTRACT", Some("SECOND")) => scaled(Storage::Long, 4),
            ("EXTRACT", Some("MILLISECOND")) => scaled(Storage::Long, 1),
            ("EXTRACT", Some("TIMEZONE_NAME")) => Text,
            ("EXTRACT" | "SIGN" | "ASCII_VAL" | "COMPARE_DECFLOAT" | "TOTALORDER", _) => {
                whole(Storage::Short)
            }
            ("CHAR_LENGTH" | "CHARACTER_LENGTH" | "OCTET_LENGTH" | "BIT_LENGTH", _) => {
                if first == Other {
                    Other
                } else {
                    whole(Storage::Long)
                }
            }
            ("DATEADD" | "FIRST_DAY" | "LAST_DAY", _) => match arguments.last() {
                Some(&moment @ (Date | Time | Timestamp)) => moment,
                _ => Other,
            },
            ("MOD", _) if first == Other => Other,
            ("MOD", _) => whole(storage(first).unwrap_or(Storage::Int64)),
            ("BIN_SHL" | "BIN_SHR", _) => {
                storage(first).map_or(Other, |it| whole(it.max(Storage::Int64)))
            }
            ("BIN_AND" | "BIN_OR" | "BIN_XOR" | "BIN_NOT", _) => {
                let least = if self.version.has_wide_types() {
                    Storage::Long
                } else {
                    Storage::Short
                };
                let widest = (arguments.iter())
                    .try_fold(least, |widest, it| Some(widest.max(storage(*it)?)));
                widest.map_or(Other, whole)
            }
            (
                "EXP" | "LN" | "LOG" | "LOG10" | "POWER" | "SQRT" | "STDDEV_POP" | "STDDEV_SAMP"
                | "VAR_POP" | "VAR_SAMP",
                _,
            ) => match (known, wide && !any(DataType::is_binary)) {
                (false, _) => Other,
                (true, true) => Number(DecFloat34),
                (true, false) => Number(Double),
            },
            (
                "ACOS" | "ACOSH" | "ASIN" | "ASINH" | "ATAN" | "ATANH" | "ATAN2" | "COS" | "COSH"
                | "COT" | "PI" | "RAND" | "SIN" | "SINH" | "TAN" | "TANH" | "PERCENT_RANK"
                | "CUME_DIST",
                _,
            ) => Number(Double),
            (
                "UPPER" | "LOWER" | "TRIM" | "SUBSTRING" | "LEFT" | "RIGHT" | "LPAD" | "RPAD"
                | "REPLACE" | "REVERSE" | "OVERLAY" | "ASCII_CHAR" | "UUID_TO_CHAR"
                | "RDB$GET_CONTEXT",
                _,
            ) => Text,
            _ => return None,
        })
    }
}
