//! Exact numbers, Firebird's numeric types, and the conversions between them.

mod binary;
mod convert;
mod decfloat;
mod decimal;
mod loss;
mod parts;
mod rounding;
#[cfg(test)]
mod tests;
mod text;
mod types;
mod value;
mod version;

pub use convert::{Refusal, Stored, convert};
pub use decimal::Decimal;
pub use loss::{is_binary_noise, is_lossless};
pub use rounding::Rounding;
pub use types::{Declared, Family, NumberType, Storage};
pub use value::Value;
pub use version::Version;
