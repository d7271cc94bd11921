//! Many values of one subject, reduced to one verdict for each rule and severity.

use super::{Facts, Fired, check};
use crate::rules::subject::{Subject, Verdict};

/// Allocates only when a rule fires at a severity for the first time.
#[derive(Default)]
pub struct Tally<'a>(Vec<Class<'a>>);

struct Class<'a> {
    fired: Fired,
    count: u64,
    /// The integer that is furthest from zero, or else the first.
    example: Facts<'a>,
}

impl<'a> Tally<'a> {
    #[inline]
    pub fn add(&mut self, facts: Facts<'a>, subject: &Subject) {
        check(&facts, subject, |fired| {
            let Some(class) = self.0.iter_mut().find(|class| {
                (class.fired.rule, class.fired.severity) == (fired.rule, fired.severity)
            }) else {
                return self.0.push(Class {
                    fired,
                    count: 1,
                    example: facts,
                });
            };
            class.count += 1;
            if let (Facts::Integer(new), Facts::Integer(old)) = (facts, class.example)
                && new.unsigned_abs() > old.unsigned_abs()
            {
                class.example = facts;
            }
        });
    }

    /// Each with the count of the values that it stands for.
    pub fn verdicts(mut self, subject: &Subject) -> impl Iterator<Item = (Verdict, u64)> {
        self.0
            .sort_by_key(|class| (class.fired.rule, class.fired.severity));
        let classes = self.0.into_iter();
        classes.map(move |class| (class.fired.verdict(&class.example, subject), class.count))
    }
}
