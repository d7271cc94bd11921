//! The audit log.

pub mod file;
pub mod record;
