//! Metrics and health, and the HTTP server that shows them.

pub mod http;
pub mod metrics;
