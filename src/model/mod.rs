//! The plain data that every layer shares. Nothing here does I/O or reads a clock.

pub mod address;
pub mod cause;
pub mod change;
pub mod code;
pub mod definition;
pub mod engine;
pub mod finding;
pub mod plugins;
pub mod rule;
pub mod schema;
pub mod text;
