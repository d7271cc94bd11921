//! An open cursor over six numeric columns, as a server would send it.

use fbaudit::firebird::wire::describe::{item, sql_type};
use fbaudit::firebird::wire::format::blr;
use fbaudit::firebird::wire::{Packet, Response, op};

use crate::offline::Offline;

const STATEMENT: u32 = 2;

/// The name, the described type, the BLR type, the scale, and the words on the wire.
const COLUMNS: [(&str, u16, u8, i8, usize); 6] = [
    ("ID", sql_type::LONG, blr::LONG, 0, 1),
    ("PRICE", sql_type::LONG, blr::LONG, -2, 1),
    ("COST", sql_type::INT64, blr::INT64, -4, 2),
    ("STOCK", sql_type::SHORT, blr::SHORT, 0, 1),
    ("WEIGHT", sql_type::LONG, blr::LONG, -3, 1),
    ("TOTAL", sql_type::INT64, blr::INT64, -2, 2),
];

pub fn open() -> Offline {
    let mut description = vec![item::SELECT, item::DESCRIBE_VARS, 1, 0, COLUMNS.len() as u8];
    for (name, described, _, scale, _) in COLUMNS {
        let (described, scale) = (described.to_le_bytes(), i16::from(scale).to_le_bytes());
        for (tag, value) in [
            (item::TYPE, &described[..]),
            (item::SCALE, &scale),
            (item::FIELD, name.as_bytes()),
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

/// A fetch and its answer. With `mixed`, each row also has a VARCHAR, and every other one a null.
pub fn fetch(rows: u32, mixed: bool) -> (Packet, Packet) {
    let mut format = vec![
        blr::VERSION5,
        blr::BEGIN,
        blr::MESSAGE,
        0,
        2 * (COLUMNS.len() as u8 + u8::from(mixed)),
        0,
    ];
    format.extend(
        COLUMNS
            .iter()
            .flat_map(|&(_, _, code, scale, _)| [code, scale as u8, blr::SHORT, 0]),
    );
    format.extend(
        mixed
            .then_some([blr::VARYING, 80, 0, blr::SHORT, 0])
            .into_iter()
            .flatten(),
    );
    format.extend([blr::END, blr::EOC]);
    let mut answer = Packet::default();
    for row in 0..rows {
        let nulls = u8::from(mixed && row % 2 == 1) << 1;
        answer = answer.words(&[op::FETCH_RESPONSE, 0, 1]).padded(&[nulls]);
        for (_, (.., words)) in COLUMNS
            .iter()
            .enumerate()
            .filter(|(field, _)| nulls >> field & 1 == 0)
        {
            answer = answer.words(&[0, row.wrapping_mul(7919) % 2000][2 - words..]);
        }
        if mixed {
            answer = answer.string(&"a short description"[..8 + row as usize % 11]);
        }
    }
    (
        Packet::new(op::FETCH)
            .word(STATEMENT)
            .string(format)
            .words(&[0, rows]),
        answer.words(&[op::FETCH_RESPONSE, 0, 0]),
    )
}
