//! A client's statement under the formula rules, with its formulas evaluated.

use super::formula::{self, Facts, Work};
use crate::eval::datum::Datum;
use crate::eval::program::Origin;
use crate::eval::trial::{Seen, Trial, Workings};
use crate::model::finding::Finding;
use crate::sql::{Analysis, Source};

#[derive(Default)]
pub struct Judged {
    pub findings: Vec<Finding>,
    /// Some formula was too long to evaluate.
    pub incomplete: bool,
    /// Other parameters may yet show a real wrong number.
    pub open: bool,
}

/// `parameters` are those of one execution, as far as they are numbers or text.
pub fn judge(source: &Source<'_>, parameters: &[Option<Datum>]) -> Judged {
    let analysis = source.analyze();
    let Some(mut workings) = Workings::of(source, &analysis, Seen::NOTHING) else {
        return Judged {
            findings: findings(source, &analysis, None, Seen::NOTHING),
            ..Judged::default()
        };
    };
    workings.execute(parameters);
    let is_open = |trial: &Trial| {
        let mut inputs = trial.calculation.inputs.iter();
        inputs.all(|it| matches!(it.origin, Origin::Parameter(_))) && !trial.is_seen()
    };
    Judged {
        findings: findings(source, &analysis, Some(&workings), Seen::NOTHING),
        incomplete: workings.incomplete,
        open: workings.trials.iter().any(is_open),
    }
}

pub fn findings(
    source: &Source<'_>,
    analysis: &Analysis,
    workings: Option<&Workings>,
    seen: Seen<'_>,
) -> Vec<Finding> {
    let work = workings.map(|workings| Work {
        source,
        workings,
        seen,
    });
    Facts::of(analysis, source.schema).map_or_else(Vec::new, |text| {
        formula::judge(&Facts {
            extremes: seen.extremes,
            work: work.as_ref(),
            ..text
        })
    })
}
