//! The versions of the protocol, by what each one brought.

use crate::model::engine::Version;

/// Login plugins and wire encryption.
pub const PLUGINS: u16 = 13;
/// A row's nulls are a bitmap, and no longer a flag after each value.
pub const NULL_BITMAP: u16 = 13;
/// Statements, and the buffers for their descriptions, have lengths of 32 bits.
pub const LONG_STATEMENTS: u16 = 13;
/// A key callback says how long its answer may be.
pub const CALLBACK_SIZE: u16 = 14;
/// An execute has a timeout.
pub const TIMEOUTS: u16 = 16;
/// The server can give a cipher its IV, which ChaCha needs.
pub const CIPHER_IV: u16 = 16;
/// An execute has flags for its cursor.
pub const CURSOR_FLAGS: u16 = 18;
/// An execute says how large a blob may come with its row.
pub const INLINE_BLOBS: u16 = 19;
/// A prepare has flags.
pub const PREPARE_FLAGS: u16 = 20;

/// The oldest Firebird that speaks a protocol.
pub fn oldest_server(protocol: u16) -> Version {
    match protocol {
        ..=12 => Version::V2_5,
        13..=15 => Version::V3,
        16..=17 => Version::V4,
        _ => Version::V5,
    }
}
