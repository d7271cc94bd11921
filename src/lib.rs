//! The inside of the `fbaudit` program. Nothing here is a public API: the modules are reachable
//! only so that the project's own tests, benchmarks and fuzzers can drive them.

#[doc(hidden)]
pub mod audit;
#[doc(hidden)]
pub mod catalog;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod client;
#[doc(hidden)]
pub mod engine;
#[doc(hidden)]
pub mod finding;
mod gauge;
#[doc(hidden)]
pub mod http;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod login;
#[doc(hidden)]
pub mod metrics;
#[doc(hidden)]
pub mod number;
#[doc(hidden)]
pub mod proxy;
#[doc(hidden)]
pub mod remedy;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod rules;
#[doc(hidden)]
pub mod scan;
#[doc(hidden)]
pub mod schema;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod sql;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod transport;
#[doc(hidden)]
pub mod wire;
