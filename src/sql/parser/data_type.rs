//! The names of types.

use super::Parser;
use crate::model::engine::Dialect;
use crate::model::schema::DataType;
use crate::number::{Declared, Family, NumberType, Storage};
use crate::sql::ast::TypeName;
use crate::sql::lexer::TokenKind;

const TEXT: &[&str] = &[
    "CHAR",
    "CHARACTER",
    "VARCHAR",
    "NCHAR",
    "NATIONAL",
    "VARYING",
    "BINARY",
    "VARBINARY",
];

impl Parser<'_> {
    pub(super) fn type_name(&mut self) -> Option<TypeName> {
        if self.words(&["TYPE", "OF", "COLUMN"]) {
            let column = self.reference()?;
            return Some(TypeName::Column {
                relation: column.qualifier?,
                field: column.name,
            });
        }
        self.words(&["TYPE", "OF"]);
        let mut type_name = if self.is_any(&["NUMERIC", "DECIMAL", "DEC"]) {
            TypeName::Scaled(self.declared()?)
        } else if self.is_any(TEXT) || self.is("BLOB") {
            TypeName::Plain(self.text_type()?)
        } else if self.kind(0)? == TokenKind::QuotedName {
            TypeName::Domain(self.name()?)
        } else {
            self.simple_type()?
        };
        if self.is_symbol(0, b'[') {
            self.skip()?;
            type_name = TypeName::Plain(DataType::Other);
        }
        if self.words(&["CHARACTER", "SET"]) {
            self.name()?;
        }
        Some(type_name)
    }

    fn sizes(&mut self) -> Option<Vec<usize>> {
        self.bracketed(Self::integer)
    }

    fn declared(&mut self) -> Option<Declared> {
        let family = match self.identifier()?.as_str() {
            "NUMERIC" => Family::Numeric,
            _ => Family::Decimal,
        };
        let (precision, decimals) = match self.sizes()?[..] {
            [] => (9, 0),
            [precision] => (precision, 0),
            [precision, decimals] => (precision, decimals),
            _ => return None,
        };
        (precision <= 38 && decimals <= precision).then_some(Declared {
            family,
            precision: Some(precision as u8),
            decimals: decimals as u8,
        })
    }

    fn text_type(&mut self) -> Option<DataType> {
        let blob = self.word("BLOB");
        while !self.is_at(1, &["SET"]) && self.any(TEXT) {}
        if self.is_symbol(0, b'(') {
            self.skip()?;
        }
        while self.word("SUB_TYPE") || self.words(&["SEGMENT", "SIZE"]) {
            self.symbol(b'-');
            self.skip()?;
        }
        Some(if blob {
            DataType::Other
        } else {
            DataType::Text
        })
    }

    fn simple_type(&mut self) -> Option<TypeName> {
        let whole = |storage| NumberType::Exact { storage, scale: 0 };
        let name = self.name()?;
        let number = match name.as_str() {
            "SMALLINT" => whole(Storage::Short),
            "INTEGER" | "INT" => whole(Storage::Long),
            "BIGINT" => whole(Storage::Int64),
            "INT128" => whole(Storage::Int128),
            "REAL" => NumberType::Float,
            "DOUBLE" | "LONG" => {
                self.any(&["PRECISION", "FLOAT"]);
                self.sizes()?;
                NumberType::Double
            }
            "FLOAT" => {
                return Some(match self.sizes()?.first() {
                    Some(&precision) => TypeName::Float(precision),
                    None => TypeName::Plain(DataType::Number(NumberType::Float)),
                });
            }
            "DECFLOAT" if self.sizes()? == [16] => NumberType::DecFloat16,
            "DECFLOAT" => NumberType::DecFloat34,
            _ => return Some(self.other_type(name)),
        };
        Some(TypeName::Plain(DataType::Number(number)))
    }

    fn other_type(&mut self, name: String) -> TypeName {
        let data_type = match name.as_str() {
            "BOOLEAN" => DataType::Boolean,
            "DATE" if self.dialect >= Dialect::TWO => DataType::Date,
            "DATE" | "TIMESTAMP" => DataType::Timestamp,
            "TIME" => DataType::Time,
            _ => return TypeName::Domain(name),
        };
        let _ = self.words(&["WITH", "TIME", "ZONE"]) || self.words(&["WITHOUT", "TIME", "ZONE"]);
        TypeName::Plain(data_type)
    }
}
