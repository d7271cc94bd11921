//! Firebird's remote protocol, without sockets or clocks: bytes in, packets out.

pub mod attach;
mod blob_stream;
pub mod clumplet;
mod decoder;
pub mod describe;
pub mod error_code;
pub mod event_port;
mod exchange;
pub mod format;
pub mod handshake;
pub mod info;
pub mod legacy;
pub mod op;
pub mod protocol;
mod reader;
mod response;
mod rows;
mod walk;
mod writer;

pub use decoder::{Decoder, EventPort, Listener, Lost};
pub use exchange::{Answer, Completion, Ending, Handle, Request, Source, Sql};
pub use reader::{Parsed, Reader, Stop};
pub use response::{Failure, Response};
pub use rows::{Cell, Rows};
pub use writer::Packet;
