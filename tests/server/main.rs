//! Tests that drive the inside of fbaudit against real Firebird servers.

mod changes;
mod client;
mod conversions;
mod fixes;
mod fixture;
mod logged_values;
mod oracle;
mod samples;
mod sql;
mod stored_code;
