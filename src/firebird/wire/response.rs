//! The generic answer, and its status vector.

use std::fmt;

use super::{Packet, Parsed, Reader, Stop, clumplet, error_code, op};
use crate::model::text::printable;

const ARG_END: u32 = 0;
const ARG_GDS: u32 = 1;
const ARG_STRING: u32 = 2;
const ARG_INTERPRETED: u32 = 5;
const ARG_WARNING: u32 = 18;
const ARG_SQL_STATE: u32 = 19;

/// Far more than a server sends, even with a stack trace and warnings.
const MAX_STATUS_ITEMS: usize = 4096;

#[derive(Clone, Debug, Default)]
pub struct Response<'a> {
    pub object: u16,
    pub data: &'a [u8],
    pub failure: Option<Failure>,
}

/// The errors of a status vector, without its warnings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Failure {
    pub codes: Vec<u32>,
    /// These can quote a client's SQL and values: only errors of our own requests may be shown.
    pub arguments: Vec<String>,
}

impl<'a> Response<'a> {
    /// Reads what follows the opcode.
    #[inline]
    pub fn read(reader: &mut Reader<'a>) -> Parsed<Self> {
        let object = reader.short()?;
        let _blob_id: [u8; 8] = reader.array()?;
        Ok(Self {
            object,
            data: reader.string()?,
            failure: Failure::read(reader)?,
        })
    }

    pub fn success(object: u16, data: &[u8]) -> Packet {
        Self::head(object, data).words(&[ARG_GDS, 0, ARG_END])
    }

    fn head(object: u16, data: &[u8]) -> Packet {
        Packet::new(op::RESPONSE)
            .word(object)
            .words(&[0, 0])
            .string(data)
    }
}

impl Failure {
    pub fn new(code: u32) -> Self {
        Self {
            codes: vec![code],
            arguments: Vec::new(),
        }
    }

    pub fn read(reader: &mut Reader<'_>) -> Parsed<Option<Self>> {
        let mut failure = Self::default();
        let mut warnings = false;
        for _ in 0..MAX_STATUS_ITEMS {
            match reader.word()? {
                ARG_END => return Ok((!failure.codes.is_empty()).then_some(failure)),
                kind @ (ARG_STRING | ARG_INTERPRETED | ARG_SQL_STATE) => {
                    let text = reader.string()?;
                    if !warnings && kind != ARG_SQL_STATE {
                        failure.arguments.push(clumplet::text(text));
                    }
                }
                kind => {
                    let value = reader.word()?;
                    warnings |= kind == ARG_WARNING;
                    if kind == ARG_GDS && value != 0 && !warnings {
                        failure.codes.push(value);
                    }
                }
            }
        }
        Err(Stop::Malformed("a status vector without an end"))
    }

    pub fn has(&self, code: u32) -> bool {
        self.codes.contains(&code)
    }

    /// A response with Firebird's own error `code`, which must take no argument, and our reason.
    pub fn packet(code: u32, reason: Option<&str>) -> Packet {
        let mut packet = Response::head(0, &[]).words(&[ARG_GDS, code]);
        if let Some(reason) = reason {
            packet = packet
                .words(&[ARG_GDS, error_code::RANDOM, ARG_STRING])
                .string(reason);
        }
        packet.word(ARG_END)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = self
            .codes
            .iter()
            .find_map(|&code| error_code::meaning(code));
        let codes: Vec<String> = self.codes.iter().map(u32::to_string).collect();
        write!(
            out,
            "{} (Firebird error {}",
            meaning.unwrap_or("the server refused"),
            codes.join(", ")
        )?;
        if !self.arguments.is_empty() {
            write!(out, ": {}", printable(&self.arguments.join(" ")))?;
        }
        out.write_str(")")
    }
}

impl std::error::Error for Failure {}
