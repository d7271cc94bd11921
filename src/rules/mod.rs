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

use crate::text::{as_id, nearest};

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

macro_rules! rules {
    ($($name:ident = $id:literal in $module:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Rule {
            $($name,)*
        }

        impl Rule {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            pub fn id(self) -> &'static str {
                match self {
                    $(Self::$name => $id,)*
                }
            }

            pub fn page(self) -> &'static Page {
                match self {
                    $(Self::$name => &$module::PAGE,)*
                }
            }
        }
    };
}

rules! {
    RoundedOnWrite = "rounded-on-write" in rounded_on_write,
    RoundedOperand = "rounded-operand" in rounded_operand,
    RoundedExpression = "rounded-expression" in rounded_expression,
    InexactFloat = "inexact-float" in inexact_float,
    LossyRead = "lossy-read" in lossy_read,
    TruncatedDivision = "truncated-division" in truncated_division,
    ScaleChange = "scale-change" in scale_change,
    WideTypeForOldClient = "wide-type-for-old-client" in wide_type_for_old_client,
    NarrowerThanSource = "narrower-than-source" in narrower_than_source,
    StaleType = "stale-type" in stale_type,
    DialectMismatch = "dialect-mismatch" in dialect_mismatch,
    DialectDependentSql = "dialect-dependent-sql" in dialect_dependent_sql,
    DialectFrozenDdl = "dialect-frozen-ddl" in dialect_frozen_ddl,
    NumericStoredAsDouble = "numeric-stored-as-double" in numeric_stored_as_double,
    HiddenDigits = "hidden-digits" in hidden_digits,
    NearOverflow = "near-overflow" in near_overflow,
    BeyondDeclaredPrecision = "beyond-declared-precision" in beyond_declared_precision,
    ExpressionOverflow = "expression-overflow" in expression_overflow,
    GeneratorOverflow = "generator-overflow" in generator_overflow,
    GeneratorBehind = "generator-behind" in generator_behind,
    TransactionOverflow = "transaction-overflow" in transaction_overflow,
    OverflowError = "overflow-error" in overflow_error,
    UnauditedConnection = "unaudited-connection" in unaudited_connection,
}

#[derive(Debug, thiserror::Error)]
#[error("there is no rule `{typed}`; the nearest is `{nearest}`")]
pub struct UnknownRule {
    typed: String,
    nearest: &'static str,
}

impl UnknownRule {
    pub fn among(typed: &str, ids: impl Iterator<Item = &'static str>) -> Self {
        Self {
            typed: typed.to_owned(),
            nearest: nearest(&as_id(typed), ids).unwrap_or_default(),
        }
    }
}

impl Rule {
    pub fn ids() -> impl Iterator<Item = &'static str> {
        Self::ALL.iter().map(|rule| rule.id())
    }

    /// The rule that watches the range of a generator, or else of a column.
    pub fn for_range(of_generator: bool) -> Self {
        match of_generator {
            true => Self::GeneratorOverflow,
            false => Self::NearOverflow,
        }
    }
}

impl std::str::FromStr for Rule {
    type Err = UnknownRule;

    fn from_str(typed: &str) -> Result<Self, UnknownRule> {
        let id = as_id(typed);
        let found = Self::ALL.iter().copied().find(|rule| rule.id() == id);
        found.ok_or_else(|| UnknownRule::among(typed, Self::ids()))
    }
}
