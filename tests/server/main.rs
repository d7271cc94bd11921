//! Tests that drive the inside of fbaudit against real Firebird servers.

mod client;
mod conversions;
mod fixture;
mod logged_values;
mod remedies;
mod samples;
mod sql;
