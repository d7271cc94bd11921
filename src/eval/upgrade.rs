//! What the formulas of one text do differently on a later version of Firebird.

use std::collections::HashMap;
use std::mem::discriminant;

use super::calculation::{Calculation, Values};
use super::datum::{Datum, Fault};
use super::examples::Examples;
use super::formula::{Op, StepId};
use super::print;
use super::program::{Destination, Kind};
use super::trial::{Seen, Workings};
use crate::model::schema::DataType;

/// How many everyday inputs each formula is tried on.
const SAMPLES: usize = 200;

/// Steps times inputs, for one text.
const TEXT_WORK: usize = 4_000_000;

/// The least grave comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    StopsFailing,
    /// A result column is described with another type.
    Type,
    StartsFailing,
    Value,
}

/// What one version makes of a formula.
pub struct Side {
    pub value: Result<Datum, Fault>,
    pub data_type: DataType,
}

pub struct Difference {
    /// By its position in today's program, like `blamed`.
    pub destination: usize,
    /// The first step at which the versions part.
    pub blamed: StepId,
    pub change: Change,
    pub inputs: Vec<(String, String)>,
    pub today: Side,
    pub later: Side,
    /// Gives today's value.
    pub statement: Option<String>,
}

/// The gravest difference at each destination, and whether every formula was tried.
pub fn differences(today: &Workings, later: &Workings, seen: Seen<'_>) -> (Vec<Difference>, bool) {
    let key = |it: &Destination| (it.node, discriminant(&it.kind));
    let mut counterparts: HashMap<_, Vec<usize>> = HashMap::new();
    for (at, destination) in later.program.destinations.iter().enumerate().rev() {
        counterparts.entry(key(destination)).or_default().push(at);
    }
    let (mut found, mut complete, mut work) = (Vec::new(), true, TEXT_WORK);
    for (at, destination) in today.program.destinations.iter().enumerate() {
        let Some(other) = counterparts.get_mut(&key(destination)).and_then(Vec::pop) else {
            continue;
        };
        let both = (work > 0).then(|| {
            today
                .calculation(at, seen)
                .zip(later.calculation(other, seen))
        });
        let Some((today, later)) = both.flatten() else {
            complete = false;
            continue;
        };
        work = work.saturating_sub(SAMPLES * today.formula.steps.len());
        let pair = Pair {
            today,
            later,
            is_result: matches!(destination.kind, Kind::Result),
        };
        found.extend(pair.gravest(seen));
    }
    (found, complete)
}

struct Pair {
    today: Calculation,
    later: Calculation,
    is_result: bool,
}

impl Pair {
    fn gravest(&self, seen: Seen<'_>) -> Option<Difference> {
        (self.today.inputs.len() == self.later.inputs.len()).then_some(())?;
        let examples = Examples::new(&self.today, seen.extremes);
        let large = examples.large();
        let samples = if self.today.inputs.is_empty() {
            1
        } else {
            SAMPLES
        };
        let mut values = [Values::default(), Values::default()];
        let mut gravest: Option<(Change, Vec<Datum>)> = None;
        for inputs in examples.take(samples).chain(large) {
            let change = self.change(&inputs, &mut values);
            if change > gravest.as_ref().map(|it| it.0) {
                gravest = change.map(|change| (change, inputs));
            }
        }
        let (change, inputs) = gravest?;
        self.change(&inputs, &mut values);
        let side = |calculation: &Calculation, values: &Values| Side {
            value: values.server[calculation.root].clone(),
            data_type: calculation.formula.data_type(calculation.root),
        };
        Some(Difference {
            destination: self.today.destination,
            blamed: self.today.whole[self.parting(&values)],
            change,
            inputs: self.named(&values[0]),
            today: side(&self.today, &values[0]),
            later: side(&self.later, &values[1]),
            statement: print::statement(&self.today.formula, self.today.root, &inputs),
        })
    }

    fn change(&self, inputs: &[Datum], [today, later]: &mut [Values; 2]) -> Option<Change> {
        // Conditions on made-up inputs seldom hold, and say nothing of what the versions do.
        self.today.run(inputs, today);
        self.later.run(inputs, later);
        let data_type = |it: &Calculation| it.formula.data_type(it.root);
        match (
            &today.server[self.today.root],
            &later.server[self.later.root],
        ) {
            (Err(Fault::Unknown), _)
            | (_, Err(Fault::Unknown))
            | (Ok(Datum::Null), Ok(Datum::Null)) => None,
            (Ok(today), Ok(later)) if !is_same(today, later) => Some(Change::Value),
            (Ok(_), Ok(_)) => (self.is_result && data_type(&self.today) != data_type(&self.later))
                .then_some(Change::Type),
            (Ok(_), Err(_)) => Some(Change::StartsFailing),
            (Err(_), Ok(_)) => Some(Change::StopsFailing),
            (Err(_), Err(_)) => None,
        }
    }

    /// The first step with another value, or else the first with another type.
    fn parting(&self, [today, later]: &[Values; 2]) -> StepId {
        let steps = || {
            self.today
                .valued
                .iter()
                .copied()
                .zip(self.later.valued.iter().copied())
        };
        let by_value =
            steps().find(
                |&(own, other)| match (&today.server[own], &later.server[other]) {
                    (Ok(own), Ok(other)) => !is_same(own, other),
                    (own, other) => own != other,
                },
            );
        let by_type = || {
            steps()
                .find(|it| self.today.formula.data_type(it.0) != self.later.formula.data_type(it.1))
        };
        by_value.or_else(by_type).map_or(self.today.root, |it| it.0)
    }

    fn named(&self, values: &Values) -> Vec<(String, String)> {
        let mut named: Vec<(String, String)> = Vec::new();
        for &id in &self.today.valued {
            if let (&Op::Input(at), Ok(datum)) =
                (&self.today.formula.steps[id].op, &values.server[id])
            {
                let name = &self.today.inputs[at].name;
                let numbered = (2..).map(|count| format!("{name} ({count})"));
                let free = std::iter::once(name.clone())
                    .chain(numbered)
                    .find(|it| named.iter().all(|old| old.0 != *it));
                named.extend(free.map(|name| (name, datum.to_string())));
            }
        }
        named
    }
}

fn is_same(left: &Datum, right: &Datum) -> bool {
    left == right || left.decimal().is_some_and(|it| Some(it) == right.decimal())
}
