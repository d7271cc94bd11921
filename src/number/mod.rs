//! Exact numbers, Firebird's numeric types, and the conversions between them.

mod decimal;
mod types;
mod value;

pub use decimal::Decimal;
pub use types::{Declared, Family, NumberType, Storage};
pub use value::Value;
