use proptest::prelude::*;

use super::*;
use crate::firebird::wire::describe::Description;
use crate::firebird::wire::format::blr;
use crate::firebird::wire::{Cell, Failure, Packet, Response, op};
use crate::number::{Decimal, Value};

const LIBFBCLIENT: [&str; 2] = [
    include_str!("../../../../tests/captures/firebird5-libfbclient5.wire"),
    include_str!("../../../../tests/captures/firebird5-libfbclient5.txt"),
];
const OLD_ISQL: [&str; 2] = [
    include_str!("../../../../tests/captures/firebird25-isql.wire"),
    include_str!("../../../../tests/captures/firebird25-isql.txt"),
];
const NODE: [&str; 2] = [
    include_str!("../../../../tests/captures/firebird5-node.wire"),
    include_str!("../../../../tests/captures/firebird5-node.txt"),
];

const LIMIT: usize = 1 << 20;

/// Keeps every number, and every null of a numeric field, in the order that they crossed.
#[derive(Debug, Default, PartialEq)]
struct Numbers {
    inputs: Vec<Option<Decimal>>,
    outputs: Vec<Option<Decimal>>,
    descriptions: Vec<Description>,
    failures: Vec<Failure>,
    missing: usize,
    /// The last statement is a driver's own look at the catalog.
    in_catalog: bool,
}

fn numbers(rows: &Rows<'_>) -> Vec<Option<Decimal>> {
    let cells = (0..rows.count()).flat_map(|row| (0..rows.width()).map(move |field| (row, field)));
    let number = |(row, field)| match rows.cell(row, field) {
        Cell::Value(value) => value.decimal().map(Some),
        Cell::Null
            if matches!(
                rows.kind(field),
                Some(crate::firebird::wire::format::Kind::Number(_))
            ) =>
        {
            Some(None)
        }
        _ => None,
    };
    cells.filter_map(number).collect()
}

fn check_extremes(rows: &Rows<'_>, field: usize) {
    let raws = rows.column(field).filter_map(|value| match value {
        Value::Exact { raw, .. } => Some(raw),
        _ => None,
    });
    assert_eq!(rows.extremes(field), raws.clone().min().zip(raws.max()));
}

impl Listener for Numbers {
    fn exchange(&mut self, request: &Request, answer: Answer<'_>) {
        match (request, answer) {
            (_, Answer::Rows(_)) if self.in_catalog => {}
            (_, Answer::Rows(rows)) => {
                (0..rows.width()).for_each(|field| check_extremes(&rows, field));
                self.outputs.extend(numbers(&rows));
            }
            (_, Answer::Failed(failure)) => self.failures.push(failure),
            (_, Answer::Missing) => self.missing += 1,
            (
                Request::Execute {
                    input: Some(rows), ..
                },
                _,
            ) => self.inputs.extend(numbers(rows)),
            (Request::Prepare { sql, .. }, Answer::Done { data, .. }) => {
                self.in_catalog =
                    String::from_utf8_lossy(&sql.text).contains("RDB$FIELD_PRECISION");
                let mut description = Description::default();
                description.merge(&data);
                self.descriptions.push(description);
            }
            _ => {}
        }
    }
}

fn reads(capture: &str) -> Vec<(Side, Vec<u8>)> {
    let read = |line: &str| {
        (
            if line.starts_with('C') {
                Side::Client
            } else {
                Side::Server
            },
            hex::decode(&line[2..]).unwrap(),
        )
    };
    capture.lines().map(read).collect()
}

fn decode(reads: &[(Side, Vec<u8>)], mut piece: impl FnMut() -> usize) -> Result<Numbers, Lost> {
    let (mut decoder, mut found) = (Decoder::new(0, LIMIT), Numbers::default());
    for (side, bytes) in reads {
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let (now, later) = rest.split_at(piece().min(rest.len()));
            decoder.feed(*side, now, &mut found)?;
            rest = later;
        }
    }
    decoder.finish(&mut found);
    Ok(found)
}

/// The numbers and NULLs in a part of a recording's text.
fn listed(text: &str) -> Vec<Option<Decimal>> {
    let words = text.split(|character: char| " ,=:\"{}[]".contains(character));
    words
        .filter_map(|word| {
            if word.eq_ignore_ascii_case("null") {
                Some(None)
            } else {
                word.parse().ok().map(Some)
            }
        })
        .collect()
}

/// What the application bound, and what it received.
fn expected(text: &str) -> [Vec<Option<Decimal>>; 2] {
    let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
    for line in text.lines() {
        let line = line.replace("absolute 2", "");
        let (bound, received) = if line.starts_with("parameter") {
            line.split_once("returning").unwrap_or((&line, ""))
        } else {
            ("", &line[..])
        };
        inputs.extend(listed(bound));
        outputs.extend(listed(received));
        // The client library reads ahead in the direction of travel, and drops that row itself.
        if line.starts_with("scroll prior") {
            outputs.extend(
                text.lines()
                    .filter(|line| line.starts_with("scroll first"))
                    .flat_map(listed),
            );
        }
    }
    [inputs, outputs]
}

#[test]
fn the_recordings_decode_to_the_numbers_beside_them() {
    // The text of one leaves out the bound of its last query, `id < ?`.
    for (capture, text) in [
        (LIBFBCLIENT[0], LIBFBCLIENT[1]),
        (NODE[0], &format!("{}parameter 4", NODE[1])),
    ] {
        let found = decode(&reads(capture), || usize::MAX).unwrap();
        assert_eq!([found.inputs, found.outputs], expected(text));
        assert!(
            found
                .descriptions
                .iter()
                .flat_map(|description| &description.outputs)
                .any(|output| output.field == b"WIDE" && output.scale == -6)
        );
    }
}

#[test]
fn rows_with_null_flags_decode_as_firebird_2_5_sent_them() {
    let found = decode(&reads(OLD_ISQL[0]), || usize::MAX).unwrap();
    let [_, received] = expected(OLD_ISQL[1]);
    assert!(found.outputs.ends_with(&received), "{:?}", found.outputs);
    assert_eq!(found.failures.len(), 1);
}

#[test]
fn it_makes_no_difference_how_the_bytes_are_split() {
    let mut random = fastrand::Rng::with_seed(1);
    for reads in [LIBFBCLIENT, NODE, OLD_ISQL].map(|it| reads(it[0])) {
        let whole = decode(&reads, || usize::MAX).unwrap();
        for size in 1..64 {
            assert_eq!(decode(&reads, || size).unwrap(), whole);
            assert_eq!(
                decode(&reads, || random.usize(1..=8 * size)).unwrap(),
                whole
            );
        }
    }
}

fn attached(protocol: u16) -> (Decoder, Numbers) {
    let (mut decoder, mut found) = (Decoder::new(protocol, LIMIT), Numbers::default());
    decoder
        .client(
            &Packet::new(op::ATTACH).word(0_u32).string("db").string([1]),
            &mut found,
        )
        .unwrap();
    decoder
        .server(&Response::success(0, &[]), &mut found)
        .unwrap();
    (decoder, found)
}

#[test]
fn before_protocol_13_a_row_has_a_flag_after_each_value() {
    let (mut decoder, mut found) = attached(12);
    let format = [
        blr::VERSION4,
        blr::BEGIN,
        blr::MESSAGE,
        0,
        4,
        0,
        blr::SHORT,
        0xFD,
        blr::SHORT,
        0,
        blr::LONG,
        0,
        blr::SHORT,
        0,
        blr::END,
        blr::EOC,
    ];
    decoder
        .client(
            &Packet::new(op::FETCH)
                .word(2_u32)
                .string(format)
                .words(&[0, 10]),
            &mut found,
        )
        .unwrap();
    let row = Packet::new(op::FETCH_RESPONSE).words(&[0, 1, -7235_i32 as u32, 0, 99, u32::MAX]);
    decoder
        .server(&row.words(&[op::FETCH_RESPONSE, 100, 0]), &mut found)
        .unwrap();
    assert_eq!(found.outputs, [Some(Decimal::scaled(-7235, -3)), None]);
    assert!(decoder.is_idle());
}

#[test]
fn long_runs_of_rows_give_each_value_with_or_without_nulls_and_text() {
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..60 {
        let (has_text, one_null_in) = (round % 2 == 1, [2, 40, 5000][round % 3]);
        let first = if has_text {
            [blr::VARYING, 9, 0]
        } else {
            [blr::TEXT, 3, 0]
        };
        let rest = [
            blr::SHORT,
            0,
            blr::LONG,
            0xFE,
            blr::SHORT,
            0,
            blr::INT64,
            0,
            blr::SHORT,
            0,
        ];
        let format = [
            &[blr::VERSION5, blr::BEGIN, blr::MESSAGE, 0, 6, 0][..],
            &first,
            &rest,
            &[blr::END],
        ]
        .concat();
        let (mut answer, mut expected) = (Packet::default(), Vec::new());
        for _ in 0..1200 {
            let (long, big, null) = (
                random.i32(..),
                random.i64(..),
                random.usize(..one_null_in) == 0,
            );
            answer = answer
                .words(&[op::FETCH_RESPONSE, 0, 1])
                .padded(&[u8::from(null) << 1]);
            answer = match has_text {
                true => answer.string("z".repeat(random.usize(1..=9))),
                false => answer.padded(b"xyz"),
            };
            answer = answer
                .words(&[long as u32][usize::from(null)..])
                .padded(&big.to_be_bytes());
            expected.extend([
                (!null).then(|| Decimal::scaled(long.into(), -2)),
                Some(Decimal::scaled(big.into(), 0)),
            ]);
        }
        let (mut decoder, mut found) = attached(17);
        let fetch = Packet::new(op::FETCH)
            .word(2_u32)
            .string(format)
            .words(&[0, 1200]);
        decoder.client(&fetch, &mut found).unwrap();
        for read in answer.chunks(1 << random.u32(3..17)) {
            decoder.server(read, &mut found).unwrap();
        }
        assert_eq!(found.outputs, expected);
    }
}

#[test]
fn an_unknown_packet_and_a_huge_length_end_the_decoding_at_once() {
    let (mut decoder, mut found) = attached(17);
    let lost = Lost::Undecodable {
        side: "client",
        stop: Stop::Opcode(200),
    };
    assert_eq!(decoder.client(&Packet::new(200), &mut found), Err(lost));
    let (mut decoder, mut found) = attached(17);
    assert_eq!(
        decoder.client(
            &Packet::new(op::PUT_SEGMENT).words(&[1, 0, 0x7FFF_0000]),
            &mut found
        ),
        Err(Lost::TooLarge)
    );
}

#[test]
fn requests_that_are_never_answered_cannot_pile_up() {
    let (mut decoder, mut found) = attached(17);
    let commit = Packet::new(op::COMMIT).word(1_u32);
    let taken = (0..LIMIT)
        .take_while(|_| decoder.client(&commit, &mut found).is_ok())
        .count();
    assert!(taken < LIMIT / size_of::<Pending>());
    decoder.finish(&mut found);
    assert_eq!(found.missing, taken + 1);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(300) })]

    #[test]
    fn damaged_traffic_ends_the_same_way_however_it_is_split(damage in prop::collection::vec(any::<(usize, usize, u8)>(), 1..6), size in 1_usize..100) {
        let mut reads = reads(LIBFBCLIENT[0]);
        for (read, byte, value) in damage {
            let count = reads.len();
            let bytes = &mut reads[read % count].1;
            let length = bytes.len();
            bytes[byte % length] = value;
        }
        prop_assert_eq!(decode(&reads, || size).ok(), decode(&reads, || usize::MAX).ok());
    }
}
