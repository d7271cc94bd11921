//! The rules, one file each, with the explanation that `fbaudit explain` and the manual print.

pub mod beyond_declared_precision;
pub mod dialect_dependent_sql;
pub mod dialect_frozen_ddl;
pub mod dialect_mismatch;
pub mod expression_overflow;
pub mod generator_behind;
pub mod generator_overflow;
pub mod hidden_digits;
pub mod inexact_float;
pub mod lossy_read;
pub mod narrower_than_source;
pub mod near_overflow;
pub mod numeric_stored_as_double;
pub mod overflow_error;
pub mod rounded_expression;
pub mod rounded_on_write;
pub mod rounded_operand;
pub mod scale_change;
pub mod stale_type;
pub mod statement;
pub mod subject;
pub mod transaction_overflow;
pub mod truncated_division;
pub mod unaudited_connection;
pub mod value;
pub mod wide_type_for_old_client;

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
    ($($name:ident = $id:literal in $module:ident,)*) => {
        pub fn page(rule: Rule) -> &'static Page {
            match rule {
                $(Rule::$name => &$module::PAGE,)*
            }
        }
    };
}

registry!(pages);
