//! The rules that a statement's text and the schema decide alone.

use crate::finding::Finding;
use crate::sql::Analysis;

/// The same for every execution, so it can be kept beside the analysis.
pub fn judge(_analysis: &Analysis) -> Vec<Finding> {
    Vec::new()
}
