//! The rules in memory, with no server.

mod formulas;
mod limits;
mod worked;
