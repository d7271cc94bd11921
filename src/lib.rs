//! The inside of the `fbaudit` program. Nothing here is a public API: the modules are reachable
//! only so that the project's own tests, benchmarks and fuzzers can drive them.

#[doc(hidden)]
pub mod audit;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod eval;
#[doc(hidden)]
pub mod firebird;
#[doc(hidden)]
pub mod fix;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod model;
#[doc(hidden)]
pub mod number;
mod platform;
#[doc(hidden)]
pub mod proxy;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod rules;
#[doc(hidden)]
pub mod scan;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod sql;
#[doc(hidden)]
pub mod telemetry;
