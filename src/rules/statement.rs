//! The formula rules, for a caller that has only an analysis.

use super::formula::{self, Facts};
use crate::model::finding::Finding;
use crate::model::schema::Schema;
use crate::sql::Analysis;

pub fn judge(analysis: &Analysis) -> Vec<Finding> {
    let schema = Schema::default();
    Facts::of(analysis, &schema).map_or_else(Vec::new, |facts| formula::judge(&facts))
}
