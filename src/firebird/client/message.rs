//! The BLR and rows that our own client sends.

use crate::firebird::wire::Packet;
use crate::firebird::wire::describe::{Variable, sql_type};
use crate::firebird::wire::format::blr;
use crate::number::{NumberType, Storage, Value};

/// Room for a date, time or boolean that the server turns into text.
const OTHER_AS_TEXT: u16 = 320;

/// Asks for numbers and blobs as they are described, and for all else as text.
pub fn output_blr(outputs: &[Variable]) -> Vec<u8> {
    message(outputs.iter().map(|output| {
        match output.number_type() {
            Some(number) => number_field(number),
            None if matches!(output.sql_type, sql_type::BLOB | sql_type::ARRAY) => {
                vec![blr::QUAD, 0]
            }
            None if output.is_text() => [
                &[blr::VARYING2][..],
                &output.sub_type.to_le_bytes(),
                &output.length.to_le_bytes(),
            ]
            .concat(),
            None => [&[blr::VARYING][..], &OTHER_AS_TEXT.to_le_bytes()].concat(),
        }
    }))
}

/// Appends the BLR, the message number, the count and the row. An exact value goes in the
/// narrowest integer that holds it. Without a `bitmap`, a null flag follows each value.
pub fn with_input(packet: Packet, parameters: &[Option<Value<'_>>], bitmap: bool) -> Packet {
    if parameters.is_empty() {
        return packet.string([]).words(&[0, 0]);
    }
    let encoded: Vec<(Vec<u8>, Vec<u8>)> = parameters
        .iter()
        .map(|parameter| encode(*parameter))
        .collect();
    let mut nulls = vec![0_u8; parameters.len().div_ceil(8)];
    for (index, parameter) in parameters.iter().enumerate() {
        nulls[index / 8] |= u8::from(parameter.is_none()) << (index % 8);
    }
    let head = packet
        .string(message(encoded.iter().map(|(field, _)| field.clone())))
        .words(&[0, 1]);
    if !bitmap {
        let flags = parameters
            .iter()
            .map(|it| u32::MAX * u32::from(it.is_none()));
        let with_flag = |packet: Packet, ((_, bytes), flag): (&(_, Vec<u8>), u32)| {
            packet.padded(bytes).word(flag)
        };
        return encoded.iter().zip(flags).fold(head, with_flag);
    }
    encoded
        .iter()
        .fold(head.padded(&nulls), |packet, (_, bytes)| {
            packet.padded(bytes)
        })
}

/// A value's BLR and its bytes.
fn encode(parameter: Option<Value<'_>>) -> (Vec<u8>, Vec<u8>) {
    let text = |text: &[u8]| {
        (
            [&[blr::TEXT][..], &(text.len() as u16).to_le_bytes()].concat(),
            text.to_vec(),
        )
    };
    let (number, bytes) = match parameter {
        None => return text(&[]),
        Some(Value::Text(bytes)) => return text(bytes.get(..u16::MAX.into()).unwrap_or(bytes)),
        Some(Value::Exact { raw, scale }) => {
            let fits = |storage: &Storage| (storage.min_raw()..=storage.max_raw()).contains(&raw);
            let storage = [Storage::Short, Storage::Long, Storage::Int64]
                .into_iter()
                .find(fits)
                .unwrap_or(Storage::Int128);
            let width = (storage.bits() as usize / 8).max(4);
            (
                NumberType::Exact { storage, scale },
                raw.to_be_bytes()[16 - width..].to_vec(),
            )
        }
        Some(Value::Float(float)) => (NumberType::Float, float.to_be_bytes().to_vec()),
        Some(Value::Double(double)) => (NumberType::Double, double.to_be_bytes().to_vec()),
        Some(Value::DecFloat16(bits)) => (NumberType::DecFloat16, bits.to_be_bytes().to_vec()),
        Some(Value::DecFloat34(bits)) => (NumberType::DecFloat34, bits.to_be_bytes().to_vec()),
    };
    (number_field(number), bytes)
}

fn number_field(number: NumberType) -> Vec<u8> {
    match number {
        NumberType::Exact {
            storage: Storage::Short,
            scale,
        } => vec![blr::SHORT, scale as u8],
        NumberType::Exact {
            storage: Storage::Long,
            scale,
        } => vec![blr::LONG, scale as u8],
        NumberType::Exact {
            storage: Storage::Int64,
            scale,
        } => vec![blr::INT64, scale as u8],
        NumberType::Exact {
            storage: Storage::Int128,
            scale,
        } => vec![blr::INT128, scale as u8],
        NumberType::Float => vec![blr::FLOAT],
        NumberType::Double => vec![blr::DOUBLE],
        NumberType::DecFloat16 => vec![blr::DEC64],
        NumberType::DecFloat34 => vec![blr::DEC128],
    }
}

fn message(fields: impl ExactSizeIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut blr = vec![blr::VERSION5, blr::BEGIN, blr::MESSAGE, 0];
    blr.extend((fields.len() as u16).wrapping_mul(2).to_le_bytes());
    for field in fields {
        blr.extend(field);
        blr.extend([blr::SHORT, 0]);
    }
    blr.extend([blr::END, blr::EOC]);
    blr
}
