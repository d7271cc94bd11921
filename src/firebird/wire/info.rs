//! The read-only questions that we put to a server ourselves.

use super::{Handle, Packet, clumplet, describe, op, protocol};
use crate::model::engine::{Dialect, Engine, Version};

const DB_ID: u8 = 4;
const ODS_VERSION: u8 = 32;
const ODS_MINOR_VERSION: u8 = 33;
const DB_SQL_DIALECT: u8 = 62;
const FIREBIRD_VERSION: u8 = 103;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DatabaseInfo {
    pub dialect: Option<Dialect>,
    pub version: Option<Version>,
    /// The version of the file's structure, which says what system tables it has.
    pub ods: (u32, u32),
    /// The file's full name on the server, whatever alias the client used.
    pub file: Option<String>,
}

impl DatabaseInfo {
    /// How a client in the database's own dialect computes.
    pub fn engine(&self) -> Engine {
        Engine {
            version: self.version.unwrap_or(Version::V3),
            client_dialect: self.dialect.unwrap_or(Dialect::THREE),
            database_dialect: self.dialect,
        }
    }

    pub fn request(database: Handle) -> Packet {
        let items = [
            DB_SQL_DIALECT,
            FIREBIRD_VERSION,
            DB_ID,
            ODS_VERSION,
            ODS_MINOR_VERSION,
            describe::item::END,
        ];
        Packet::new(op::INFO_DATABASE)
            .word(database)
            .word(0_u32)
            .string(items)
            .word(4096_u32)
    }

    pub fn read(answer: &[u8]) -> Self {
        let mut info = Self::default();
        for (tag, value) in
            clumplet::items(answer, 2).take_while(|(tag, _)| *tag > describe::item::TRUNCATED)
        {
            // Versions and names come as a count and that many strings; the first is the engine's.
            let first = || {
                clumplet::items(value, 1)
                    .next()
                    .map(|(_, text)| clumplet::text(text))
            };
            match tag {
                DB_SQL_DIALECT => info.dialect = Some(Dialect(clumplet::integer(value) as u8)),
                FIREBIRD_VERSION => info.version = first().as_deref().and_then(major_version),
                ODS_VERSION => info.ods.0 = clumplet::integer(value),
                ODS_MINOR_VERSION => info.ods.1 = clumplet::integer(value),
                DB_ID => info.file = first(),
                _ => {}
            }
        }
        info
    }
}

/// Asks for a prepared statement's whole description.
pub fn describe_request(statement: Handle, protocol: u16) -> Packet {
    Packet::new(op::INFO_SQL)
        .word(statement)
        .word(0_u32)
        .string(describe::ALL_ITEMS)
        .word(describe_buffer(protocol))
}

/// Asks for the description of the result columns from the `first` on, which counts from 1.
pub fn describe_outputs_request(statement: Handle, first: u16, protocol: u16) -> Packet {
    let start = [describe::item::SQLDA_START, 2];
    let outputs = (describe::ALL_ITEMS.iter()).skip_while(|&&item| item != describe::item::SELECT);
    let items: Vec<u8> = start
        .into_iter()
        .chain(first.to_le_bytes())
        .chain(outputs.copied())
        .collect();
    let head = Packet::new(op::INFO_SQL).word(statement).word(0_u32);
    head.string(items).word(describe_buffer(protocol))
}

pub const SQL_RECORDS: u8 = 23;
const UPDATE_COUNT: u8 = 15;

/// Asks how many rows a statement changed when it last ran.
pub fn changed_rows_request(statement: Handle) -> Packet {
    let head = Packet::new(op::INFO_SQL).word(statement).word(0_u32);
    head.string([SQL_RECORDS]).word(64_u32)
}

/// The rows that an UPDATE changed.
pub fn changed_rows(answer: &[u8]) -> Option<u32> {
    let (_, counts) = clumplet::items(answer, 2).find(|it| it.0 == SQL_RECORDS)?;
    let (_, updated) = clumplet::items(counts, 2).find(|it| it.0 == UPDATE_COUNT)?;
    Some(clumplet::integer(updated))
}

/// Room for a description. Before protocol 13 the length is a signed 16-bit number.
pub fn describe_buffer(protocol: u16) -> u32 {
    if protocol >= protocol::LONG_STATEMENTS {
        512 * 1024
    } else {
        32_767
    }
}

/// The 4 of `LI-V4.0.5.3140 Firebird 4.0`.
fn major_version(text: &str) -> Option<Version> {
    text.get(4..)?.split('.').next()?.parse().ok().map(Version)
}
