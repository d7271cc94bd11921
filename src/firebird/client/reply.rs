//! The server's packets, as our own client needs them.

use std::sync::Arc;

use crate::firebird::wire::format::Format;
use crate::firebird::wire::handshake::Step;
use crate::firebird::wire::{Failure, Handle, Parsed, Reader, Response, Rows, Stop, op};

/// A packet in answer to one of our requests.
pub enum Reply {
    Row(Rows<'static>),
    /// The end of a fetch or of an execute's result.
    NoRow {
        more: bool,
    },
    Response(Result<Success, Failure>),
}

pub struct Success {
    pub object: Handle,
    pub data: Vec<u8>,
}

/// Nothing for a key callback.
pub fn read_reply(
    reader: &mut Reader<'_>,
    format: Option<&Arc<Format>>,
    protocol: u16,
) -> Parsed<Option<Reply>> {
    const END_OF_CURSOR: u32 = 100;
    loop {
        return match (reader.word()?, format) {
            (op::DUMMY, _) => continue,
            (op::RESPONSE, _) => {
                let Response {
                    object,
                    data,
                    failure,
                    ..
                } = Response::read(reader)?;
                Ok(Some(Reply::Response(failure.map_or(
                    Ok(Success {
                        object,
                        data: data.to_vec(),
                    }),
                    Err,
                ))))
            }
            (opcode @ (op::FETCH_RESPONSE | op::SQL_RESPONSE), Some(format)) => {
                let more = opcode == op::FETCH_RESPONSE && reader.word()? != END_OF_CURSOR;
                Ok(Some(if reader.short()? > 0 {
                    Reply::Row(Rows::read(format, reader)?)
                } else {
                    Reply::NoRow { more }
                }))
            }
            (opcode @ op::CRYPT_KEY_CALLBACK, _) => {
                Step::read_body(opcode, reader, protocol).map(|_| None)
            }
            (opcode, _) => Err(Stop::Opcode(opcode)),
        };
    }
}
