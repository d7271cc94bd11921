//! A value inside the engine, with the type that it has at run time.

use std::sync::Arc;

use crate::number::{Decimal, Storage};

#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Null,
    Boolean(bool),
    /// `raw` × 10^`scale`.
    Exact {
        raw: i128,
        scale: i16,
        storage: Storage,
    },
    Float(f32),
    Double(f64),
    DecFloat16(Decimal),
    DecFloat34(Decimal),
    Text(Arc<str>),
}

/// Why a step has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Overflow,
    DivisionByZero,
    /// Any other error that the server raises, such as text that is no number.
    Refused,
    /// What the server does here is not modelled.
    Unknown,
}
