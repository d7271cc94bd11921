//! Talking to Firebird: its packets, the socket underneath, the login, and a client of our own.

pub mod address;
pub mod catalog;
pub mod client;
pub mod login;
mod plugins;
pub mod transport;
pub mod wire;

pub use address::Address;
pub use plugins::{Cipher, Plugin};
