//! Statement descriptions: what fills a client's XSQLDA.

use super::{Reader, clumplet};
use crate::number::{NumberType, Storage};

/// Info items, under Firebird's names without the `isc_info_` or `isc_info_sql_`.
pub mod item {
    pub const END: u8 = 1;
    pub const TRUNCATED: u8 = 2;
    pub const SELECT: u8 = 4;
    pub const BIND: u8 = 5;
    pub const NUM_VARIABLES: u8 = 6;
    pub const DESCRIBE_VARS: u8 = 7;
    pub const DESCRIBE_END: u8 = 8;
    pub const SQLDA_SEQ: u8 = 9;
    pub const TYPE: u8 = 11;
    pub const SUB_TYPE: u8 = 12;
    pub const SCALE: u8 = 13;
    pub const LENGTH: u8 = 14;
    pub const FIELD: u8 = 16;
    pub const RELATION: u8 = 17;
    pub const ALIAS: u8 = 19;
    pub const SQLDA_START: u8 = 20;
    pub const STMT_TYPE: u8 = 21;
}

/// XSQLDA types, under Firebird's names without the `SQL_`.
pub mod sql_type {
    pub const VARYING: u16 = 448;
    pub const TEXT: u16 = 452;
    pub const DOUBLE: u16 = 480;
    pub const FLOAT: u16 = 482;
    pub const LONG: u16 = 496;
    pub const SHORT: u16 = 500;
    pub const BLOB: u16 = 520;
    pub const D_FLOAT: u16 = 530;
    pub const ARRAY: u16 = 540;
    pub const INT64: u16 = 580;
    pub const INT128: u16 = 32752;
    pub const DEC16: u16 = 32760;
    pub const DEC34: u16 = 32762;
}

/// Asks for all of a [`Description`].
#[rustfmt::skip]
pub const ALL_ITEMS: &[u8] = {
    use item::*;
    &[
        STMT_TYPE,
        BIND, DESCRIBE_VARS, SQLDA_SEQ, TYPE, SUB_TYPE, SCALE, LENGTH, DESCRIBE_END,
        SELECT, DESCRIBE_VARS, SQLDA_SEQ, TYPE, SUB_TYPE, SCALE, LENGTH, FIELD, RELATION, ALIAS, DESCRIBE_END,
    ]
};

/// A message holds 65,535 fields, and each value takes two.
const MAX_VARIABLES: usize = 32_767;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    statement_type: Option<u32>,
    pub inputs: Vec<Variable>,
    pub outputs: Vec<Variable>,
}

/// A parameter or result column. Names are in the connection's character set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Variable {
    /// Without the bit for nullable; 0 if it was not asked for.
    pub sql_type: u16,
    pub sub_type: i16,
    pub scale: i16,
    pub length: u16,
    pub field: Vec<u8>,
    pub relation: Vec<u8>,
    pub alias: Vec<u8>,
}

impl Description {
    /// Adds an answer to `prepare` or `info_sql`, and tells whether it was whole. What a truncated
    /// one lacks comes in later answers, which may repeat a part.
    pub fn merge(&mut self, answer: &[u8]) -> bool {
        let mut reader = Reader::new(answer);
        let mut side = &mut self.outputs;
        let mut position = 0;
        while let Ok(tag) = reader.byte() {
            match tag {
                item::END => return true,
                item::TRUNCATED => return false,
                item::SELECT => (side, position) = (&mut self.outputs, 0),
                item::BIND => (side, position) = (&mut self.inputs, 0),
                item::DESCRIBE_END => position += 1,
                _ => {
                    let Ok(value) = reader
                        .little_u16()
                        .and_then(|length| reader.take(length.into()))
                    else {
                        return false;
                    };
                    let number = clumplet::integer(value);
                    match tag {
                        item::STMT_TYPE => self.statement_type = Some(number),
                        item::NUM_VARIABLES | item::DESCRIBE_VARS => {
                            side.resize_with(
                                (number as usize).min(MAX_VARIABLES),
                                Variable::default,
                            );
                        }
                        item::SQLDA_SEQ => position = (number as usize).saturating_sub(1),
                        _ => side
                            .get_mut(position)
                            .into_iter()
                            .for_each(|variable| variable.set(tag, value)),
                    }
                }
            }
        }
        false
    }

    /// Whether the statement is run as a cursor: a SELECT, with or without FOR UPDATE.
    pub fn has_cursor(&self) -> bool {
        matches!(self.statement_type, Some(1 | 12))
    }
}

impl Variable {
    fn set(&mut self, tag: u8, value: &[u8]) {
        let number = clumplet::integer(value) as u16;
        match tag {
            item::TYPE => self.sql_type = number & !1,
            item::SUB_TYPE => self.sub_type = number as i16,
            item::SCALE => self.scale = number as i16,
            item::LENGTH => self.length = number,
            item::FIELD => self.field = value.to_vec(),
            item::RELATION => self.relation = value.to_vec(),
            item::ALIAS => self.alias = value.to_vec(),
            _ => {}
        }
    }

    pub fn is_described(&self) -> bool {
        self.sql_type != 0
    }

    pub fn is_text(&self) -> bool {
        matches!(self.sql_type, sql_type::TEXT | sql_type::VARYING)
    }

    pub fn number_type(&self) -> Option<NumberType> {
        let exact = |storage: Storage| NumberType::Exact {
            storage,
            scale: self.scale,
        };
        Some(match self.sql_type {
            sql_type::SHORT => exact(Storage::Short),
            sql_type::LONG => exact(Storage::Long),
            sql_type::INT64 => exact(Storage::Int64),
            sql_type::INT128 => exact(Storage::Int128),
            sql_type::FLOAT => NumberType::Float,
            sql_type::DOUBLE | sql_type::D_FLOAT => NumberType::Double,
            sql_type::DEC16 => NumberType::DecFloat16,
            sql_type::DEC34 => NumberType::DecFloat34,
            _ => return None,
        })
    }
}
