use super::Page;
use crate::finding::Finding;
use crate::number::Decimal;
use crate::schema::ColumnName;
use crate::sql::{Analysis, Target};

pub const PAGE: Page = Page {
    title: "A step of an expression is running out of range",
    why: "",
    example: "",
    fix: "",
};

/// The smallest and the largest value seen in a column, sentinels and random keys left out.
pub type Extremes<'a> = &'a dyn Fn(&ColumnName) -> Option<(Decimal, Decimal)>;

/// The steps that the extremes of `analysis.watched` take to 80% of their range.
pub fn judge(_analysis: &Analysis, _extremes: Extremes<'_>) -> Vec<Finding> {
    Vec::new()
}

/// Where a statement overflowed.
#[derive(Clone, Debug, PartialEq)]
pub struct Blame {
    pub expression: String,
    /// Left out if several steps with different limits could have been the one.
    pub limit: Option<Decimal>,
    /// The column that the expression feeds.
    pub column: Option<Target>,
}

/// The step that made the server raise an overflow, where that can be told.
pub fn blame(_analysis: &Analysis, _extremes: Extremes<'_>) -> Option<Blame> {
    None
}
