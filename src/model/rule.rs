//! The registry of rules. Their ids are a promise to users: add, never rename.

use super::text::{as_id, nearest};

/// Hands the list of rules to another macro: here for their ids, and in `rules` for their code.
/// A row ends in the rule's family and file: `value::lossy_read` is src/rules/value/lossy_read.rs.
macro_rules! registry {
    ($reader:path $(, $argument:tt)*) => {
        $reader! {
            $($argument)*
            RoundedOnWrite = "rounded-on-write" in value::rounded_on_write,
            RoundedOperand = "rounded-operand" in value::rounded_operand,
            RoundedExpression = "rounded-expression" in formula::rounded_expression,
            InexactFloat = "inexact-float" in value::inexact_float,
            LossyRead = "lossy-read" in value::lossy_read,
            TruncatedDivision = "truncated-division" in formula::truncated_division,
            FloatArithmetic = "float-arithmetic" in formula::float_arithmetic,
            ScaleChange = "scale-change" in formula::scale_change,
            WideTypeForOldClient = "wide-type-for-old-client" in connection::wide_type_for_old_client,
            NarrowerThanSource = "narrower-than-source" in schema::narrower_than_source,
            StaleType = "stale-type" in schema::stale_type,
            DialectMismatch = "dialect-mismatch" in connection::dialect_mismatch,
            AmountInFloat = "amount-in-float" in schema::amount_in_float,
            StaleIndex = "stale-index" in schema::stale_index,
            DialectDependentSql = "dialect-dependent-sql" in formula::dialect_dependent_sql,
            DialectFrozenDdl = "dialect-frozen-ddl" in formula::dialect_frozen_ddl,
            VersionDependentSql = "version-dependent-sql" in formula::version_dependent_sql,
            NumericStoredAsDouble = "numeric-stored-as-double" in schema::numeric_stored_as_double,
            HiddenDigits = "hidden-digits" in value::hidden_digits,
            NearOverflow = "near-overflow" in value::near_overflow,
            BeyondDeclaredPrecision = "beyond-declared-precision" in value::beyond_declared_precision,
            ExpressionOverflow = "expression-overflow" in formula::expression_overflow,
            GeneratorOverflow = "generator-overflow" in schema::generator_overflow,
            GeneratorBehind = "generator-behind" in schema::generator_behind,
            TransactionOverflow = "transaction-overflow" in schema::transaction_overflow,
            OverflowError = "overflow-error" in value::overflow_error,
            UnauditedConnection = "unaudited-connection" in connection::unaudited_connection,
        }
    };
}

pub(crate) use registry;

macro_rules! ids {
    ($($name:ident = $id:literal in $family:ident::$module:ident,)*) => {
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
        }
    };
}

registry!(ids);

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
