//! Facts in, findings out: `audit` and `scan` gather facts, and only the rules judge them.
//!
//! Each rule is one file in the folder of its family, with the explanation that `fbaudit explain`
//! and the manual print. The rules of a family share the signature of `check`, which the family's
//! `mod.rs` gives. The registry in `model::rule` declares the files and has them called.

pub mod code;
pub mod connection;
pub mod failure;
mod family;
pub mod formula;
pub mod schema;
pub mod statement;
pub mod subject;
#[cfg(test)]
mod tests;
pub mod value;

pub use connection::{unaudited_connection, wide_type_for_old_client};
pub use formula::expression_overflow;
pub use schema::generator_overflow;
pub use value::near_overflow;

use crate::model::rule::{Rule, registry};

/// A rule's explanation, in Markdown that also reads well as plain text.
pub struct Page {
    /// One line, without a full stop.
    pub title: &'static str,
    /// When the rule fires, at which severity, and why that matters.
    pub why: &'static str,
    /// SQL that shows it, with the outcome in comments.
    pub example: &'static str,
    pub fix: &'static str,
}

macro_rules! pages {
    ($($name:ident = $id:literal in $family:ident::$module:ident,)*) => {
        pub fn page(rule: Rule) -> &'static Page {
            match rule {
                $(Rule::$name => &$family::$module::PAGE,)*
            }
        }
    };
}

registry!(pages);
