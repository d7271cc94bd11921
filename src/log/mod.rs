//! The audit log.

pub mod record;
