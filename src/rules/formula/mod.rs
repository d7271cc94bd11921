//! The rules about the expressions of a statement, or of a piece of stored code. Each has
//!
//! ```text
//! pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding>
//! ```

pub(super) mod wording;
pub mod worked;

use std::cmp::Reverse;

pub use worked::Work;

use super::family::{declare, each_rule};
pub use crate::eval::examples::Extremes;
use crate::model::code::{Code, CodeName};
use crate::model::finding::Finding;
use crate::model::rule::Rule;
use crate::model::schema::Schema;
use crate::sql::Analysis;
use crate::sql::graph::Graph;

declare!(formula);

#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub analysis: &'a Analysis,
    /// The analysis's own. It has the source text and the engine.
    pub graph: &'a Graph,
    pub schema: &'a Schema,
    /// The stored code that the text is the source of. Nothing for a client's statement.
    pub code: Option<(&'a CodeName, &'a Code)>,
    /// Nothing if no data has been looked at.
    pub extremes: Option<Extremes<'a>>,
    /// Nothing if the formulas have not been evaluated.
    pub work: Option<&'a Work<'a>>,
    /// What `work` found, for each rule to take its own from.
    pub(super) found: &'a [Finding],
}

impl<'a> Facts<'a> {
    /// What the text and the schema tell alone. Nothing if the text was not understood.
    pub fn of(analysis: &'a Analysis, schema: &'a Schema) -> Option<Self> {
        Some(Self {
            analysis,
            graph: analysis.graph.as_ref()?,
            schema,
            code: None,
            extremes: None,
            work: None,
            found: &[],
        })
    }

    fn worked(&self, rule: Rule) -> Vec<Finding> {
        let own = self.found.iter().filter(|finding| finding.rule == rule);
        own.cloned().collect()
    }

    /// Whether evaluation has found something to say of an expression.
    fn is_worked(&self, expression: &str) -> bool {
        let about = |it: &Finding| {
            it.expression
                .as_deref()
                .map(|it| it.eq_ignore_ascii_case(expression))
        };
        self.found.iter().any(|it| about(it) == Some(true))
    }
}

/// The worst come first.
pub fn judge(facts: &Facts<'_>) -> Vec<Finding> {
    let found = &facts.work.map(Work::findings).unwrap_or_default();
    unworked(&Facts { found, ..*facts })
}

/// Evaluates nothing.
fn unworked(facts: &Facts<'_>) -> Vec<Finding> {
    // The rule is in the family of values, which judges the parameters that are sent.
    let mut findings = facts.worked(Rule::RoundedOperand);
    each_rule!(formula, |rule, file| {
        // Tools compute with the system tables all day. Only a write to a scale there matters.
        if !facts.graph.system || rule == Rule::ScaleChange {
            findings.extend(file::check(facts));
        }
    });
    distinct(findings)
}

/// Drops what GROUP BY and ORDER BY say again.
fn distinct(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.sort_by_key(|finding| (Reverse(finding.severity), finding.column.field.is_none()));
    let mut kept: Vec<Finding> = Vec::new();
    for finding in findings {
        let said = kept.iter().any(|it| {
            let same_column = (&it.column.relation, &it.column.field)
                == (&finding.column.relation, &finding.column.field);
            (it.rule, &it.expression) == (finding.rule, &finding.expression)
                && it.value.is_some() == finding.value.is_some()
                && (same_column || finding.column.field.is_none())
        });
        if !said {
            kept.push(finding);
        }
    }
    kept
}
