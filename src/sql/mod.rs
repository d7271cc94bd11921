//! Firebird's SQL: reading it, and telling what it computes.
