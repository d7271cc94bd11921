//! Evaluating a formula twice: as the server does, and exactly.

pub mod datum;
pub mod formula;
pub mod print;
pub mod server;
