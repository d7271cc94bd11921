//! Talking to Firebird: its packets, the socket underneath, the login, and a client of our own.

pub mod catalog;
pub mod client;
mod error;
pub mod login;
pub mod transport;
pub mod wire;

pub use self::error::Error;
pub use crate::model::address::Address;
pub use crate::model::plugins::{Cipher, Plugin};
