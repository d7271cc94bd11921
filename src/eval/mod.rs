//! Evaluating a formula twice: as the server does, and exactly.
//!
//! `lower` turns a text into a `Program`. Each destination that a lossy step reaches is cut out as
//! a `Calculation`, `meant` tells which of its losses count, and a `Trial` runs it on `examples`
//! and on real inputs.

mod binary;
pub mod calculation;
pub mod datum;
pub mod exact;
pub mod examples;
pub mod formula;
mod idioms;
pub mod lower;
pub mod meant;
pub mod print;
pub mod program;
pub mod server;
pub mod shown;
mod small;
pub mod trial;
pub mod upgrade;
