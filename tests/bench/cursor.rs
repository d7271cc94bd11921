//! An open cursor, and its rows as a server would send them.

use fbaudit::firebird::wire::describe::{item, sql_type};
use fbaudit::firebird::wire::format::blr;
use fbaudit::firebird::wire::{Packet, Response, op};

use crate::offline::Offline;

const STATEMENT: u32 = 2;

#[derive(Clone, Copy)]
pub struct Column {
    described: u16,
    code: u8,
    scale: Option<i8>,
    /// On the wire; 0 for a VARCHAR.
    words: usize,
    nulls: Nulls,
}

#[derive(Clone, Copy)]
enum Nulls {
    Never,
    InEveryOtherRow,
    InARandomThird,
}

const fn column(described: u16, code: u8, scale: Option<i8>, words: usize) -> Column {
    Column {
        described,
        code,
        scale,
        words,
        nulls: Nulls::Never,
    }
}

const INTEGER: Column = column(sql_type::LONG, blr::LONG, Some(0), 1);
const SMALLINT: Column = column(sql_type::SHORT, blr::SHORT, Some(0), 1);
const PRICE: Column = column(sql_type::LONG, blr::LONG, Some(-2), 1);
const AMOUNT: Column = column(sql_type::INT64, blr::INT64, Some(-4), 2);
const DOUBLE: Column = column(sql_type::DOUBLE, blr::DOUBLE, None, 2);
const DATE: Column = column(570, blr::SQL_DATE, None, 1);
const TIMESTAMP: Column = column(510, blr::TIMESTAMP, None, 2);
const VARCHAR: Column = column(sql_type::VARYING, blr::VARYING, None, 0);

pub fn numbers() -> Vec<Column> {
    vec![INTEGER, PRICE, AMOUNT, SMALLINT, PRICE, AMOUNT]
}

pub fn with_text_and_nulls() -> Vec<Column> {
    let mut columns = [numbers(), vec![VARCHAR]].concat();
    columns[1].nulls = Nulls::InEveryOtherRow;
    columns
}

/// What `select *` gives of a table of 40 columns.
pub fn grid() -> Vec<Column> {
    let sparse = |column| Column {
        nulls: Nulls::InARandomThird,
        ..column
    };
    [
        INTEGER,
        VARCHAR,
        sparse(PRICE),
        DATE,
        AMOUNT,
        DATE,
        sparse(VARCHAR),
        SMALLINT,
        sparse(TIMESTAMP),
        DOUBLE,
    ]
    .repeat(4)
}

pub fn open(columns: &[Column]) -> Offline {
    let mut description = vec![item::SELECT, item::DESCRIBE_VARS, 1, 0, columns.len() as u8];
    for (at, column) in columns.iter().enumerate() {
        let scale = i16::from(column.scale.unwrap_or(0));
        for (tag, value) in [
            (item::TYPE, &column.described.to_le_bytes()[..]),
            (item::SCALE, &scale.to_le_bytes()),
            (item::FIELD, format!("C{at}").as_bytes()),
            (item::RELATION, b"ITEMS"),
        ] {
            description.extend([&[tag, value.len() as u8, 0], value].concat());
        }
        description.push(item::DESCRIBE_END);
    }
    description.push(item::END);
    let prepare = Packet::new(op::PREPARE_STATEMENT)
        .words(&[1, STATEMENT, 3])
        .string("select * from items")
        .words(&[0, 0]);
    let mut offline = Offline::new(17);
    offline
        .exchange(&prepare, &Response::success(0, &description))
        .unwrap();
    offline
}

/// A fetch and its answer.
pub fn fetch(columns: &[Column], rows: u32) -> (Packet, Packet) {
    let mut format = vec![
        blr::VERSION5,
        blr::BEGIN,
        blr::MESSAGE,
        0,
        2 * columns.len() as u8,
        0,
    ];
    for column in columns {
        format.push(column.code);
        format.extend(column.scale.map(i8::cast_unsigned));
        format.extend([80, 0].iter().filter(|_| column.words == 0));
        format.extend([blr::SHORT, 0]);
    }
    format.extend([blr::END, blr::EOC]);
    let (mut answer, mut random) = (Packet::default(), fastrand::Rng::with_seed(1));
    for row in 0..rows {
        let (mut bitmap, mut values) = (vec![0; columns.len().div_ceil(8)], Packet::default());
        for (at, column) in columns.iter().enumerate() {
            let is_null = match column.nulls {
                Nulls::Never => false,
                Nulls::InEveryOtherRow => row % 2 == 1,
                Nulls::InARandomThird => random.u8(..3) == 0,
            };
            bitmap[at / 8] |= u8::from(is_null) << (at % 8);
            values = match column.words {
                _ if is_null => values,
                0 => values.string(&"a short description"[..random.usize(8..19)]),
                words => values.words(&[0, row.wrapping_mul(7919) % 2000][2 - words..]),
            };
        }
        answer = answer
            .words(&[op::FETCH_RESPONSE, 0, 1])
            .padded(&bitmap)
            .padded(&values);
    }
    let request = Packet::new(op::FETCH).word(STATEMENT).string(format);
    (
        request.words(&[0, rows]),
        answer.words(&[op::FETCH_RESPONSE, 0, 0]),
    )
}
