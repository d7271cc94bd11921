//! The running totals of one rule on one column in one statement.

use std::collections::BTreeMap;

use super::model::{Case, Example, Moved};
use crate::log::record::{FindingRecord, Outcome};
use crate::model::finding::ColumnFacts;
use crate::model::rule::Rule;
use crate::number::Decimal;

/// What a column is known by, without its type, which may change.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subject {
    relation: Option<String>,
    field: Option<String>,
    generator: Option<String>,
}

impl From<&ColumnFacts> for Subject {
    fn from(column: &ColumnFacts) -> Self {
        Self {
            relation: column.relation.clone(),
            field: column.field.clone(),
            generator: column.generator.clone(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Totals {
    /// As of `case.example`.
    pub column: ColumnFacts,
    pub case: Case,
    pub committed: Moved,
}

impl Totals {
    /// Nothing is counted until [`Totals::count`], which may have to wait for an outcome.
    pub fn new(column: ColumnFacts, example: Example) -> Self {
        let case = Case {
            count: 0,
            outcomes: BTreeMap::new(),
            first: example.time,
            last: example.time,
            example,
        };
        Self {
            column,
            case,
            committed: Moved::default(),
        }
    }

    pub fn count(&mut self, outcome: Option<Outcome>, moved: &Moved) {
        add(&mut self.case.count, moved.count);
        if let Some(outcome) = outcome {
            add(self.case.outcomes.entry(outcome).or_default(), moved.count);
        }
        if outcome == Some(Outcome::Committed) {
            self.committed.add(moved);
        }
    }

    pub fn merge(&mut self, other: Self) {
        let case = &mut self.case;
        add(&mut case.count, other.case.count);
        for (outcome, count) in other.case.outcomes {
            add(case.outcomes.entry(outcome).or_default(), count);
        }
        case.first = case.first.min(other.case.first);
        case.last = case.last.max(other.case.last);
        if other.case.example > case.example {
            case.example = other.case.example;
            self.column = other.column;
        }
        self.committed.add(&other.committed);
    }
}

impl Moved {
    pub fn of(finding: &FindingRecord) -> Self {
        let (mut net, mut absolute) = (finding.net.clone(), finding.absolute.clone());
        if let (None, 1, Some(value), Some(result)) = (
            &net,
            finding.count,
            &finding.finding.value,
            &finding.finding.result,
        ) {
            let difference = &result.0 - &value.0;
            absolute = Some(Decimal(difference.abs()));
            net = Some(Decimal(difference));
        }
        Self {
            count: finding.count,
            unmeasured: if net.is_some() { 0 } else { finding.count },
            net,
            absolute,
        }
    }

    pub fn add(&mut self, other: &Self) {
        add(&mut self.count, other.count);
        add(&mut self.unmeasured, other.unmeasured);
        let sums = [&mut self.net, &mut self.absolute];
        for (sum, more) in sums.into_iter().zip([&other.net, &other.absolute]) {
            if let Some(more) = more {
                sum.get_or_insert_default().0 += &more.0;
            }
        }
    }
}

/// Whether `result - value` of this rule is a change to the column. That of a rounded operand is
/// in the operand's unit: 0.005 on a factor may be thousands in the product.
pub fn moves_the_column(rule: &str) -> bool {
    rule == Rule::RoundedOnWrite.id() || rule == Rule::InexactFloat.id()
}

/// Counts come from a file, and may be anything.
pub fn add(total: &mut u64, count: u64) {
    *total = total.saturating_add(count);
}
