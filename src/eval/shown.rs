//! One wrong number, taken apart for a reader: the step to blame, the inputs that mattered, and a
//! statement that shows it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::calculation::{Answer, Calculation, Outcome, Values};
use super::datum::Datum;
use super::exact::{self, Frame, Ratio};
use super::formula::{Formula, Op, StepId};
use super::meant::decimals;
use super::program::Origin;
use super::{print, server};
use crate::number::Decimal;

/// The exact side of a comparison is shown with this many decimals more than the server's.
const MORE_DECIMALS: i16 = 6;

pub struct Shown<'a> {
    calculation: &'a Calculation,
    inputs: &'a [Datum],
    values: Values,
    /// The step whose value `result` is: the root, or the side of a comparison that is off.
    step: StepId,
    pub blamed: StepId,
    /// Doubles are to blame.
    pub binary: bool,
    pub result: Decimal,
    pub value: Decimal,
    /// What the server makes of a comparison.
    pub truth: Option<bool>,
}

impl<'a> Shown<'a> {
    /// Nothing if these inputs get the right number.
    pub fn of(calculation: &'a Calculation, inputs: &'a [Datum]) -> Option<Self> {
        let mut values = Values::default();
        let Outcome::Wrong {
            result,
            value,
            binary,
        } = calculation.evaluate(inputs, &mut values)
        else {
            return None;
        };
        let blamed = match binary {
            true => calculation.binary?,
            false => worst_suspect(calculation, &values, &value)?,
        };
        let steps = &calculation.formula.steps;
        let server = |id: StepId| as_returned(values.server[id].as_ref().ok()?);
        let (step, exact) = match &value {
            Answer::Number(value) => (
                calculation.root,
                exact::decimal(value, calculation.decimals)?,
            ),
            Answer::Truth(_) => steps[calculation.root].values().find_map(|side| {
                let kept = decimals(steps[side].data_type).unwrap_or(MORE_DECIMALS) + MORE_DECIMALS;
                let exact = exact::decimal(values.exact[side].as_ref()?, kept)?.trimmed();
                (server(side)? != exact).then_some((side, exact))
            })?,
        };
        Some(Self {
            calculation,
            inputs,
            step,
            blamed,
            binary,
            result: server(step)?,
            value: match decimals(steps[step].data_type) {
                Some(own) if own == calculation.decimals => exact,
                _ => exact.trimmed(),
            },
            truth: match result {
                Answer::Truth(truth) => Some(truth),
                Answer::Number(_) => None,
            },
            values,
        })
    }

    /// What the server has at a step.
    pub fn datum(&self, step: StepId) -> Option<&Datum> {
        self.values.server.get(step)?.as_ref().ok()
    }

    /// The inputs on the way that the value took, in the order of the text.
    pub fn inputs(&self) -> Vec<(String, String)> {
        let live = self.live(self.calculation.root);
        let mut names: BTreeMap<&str, usize> = BTreeMap::new();
        let mut named = Vec::new();
        for (id, step) in self.calculation.formula.steps.iter().enumerate() {
            let (&Op::Input(at), Some(datum), true) = (&step.op, self.datum(id), live[id]) else {
                continue;
            };
            let input = &self.calculation.inputs[at];
            let count = names.entry(&input.name).or_default();
            *count += 1;
            let name = match (&input.origin, *count) {
                (_, 1) => input.name.clone(),
                (Origin::Column(name, _), 2) => name.to_string(),
                (_, count) => format!("{} ({count})", input.name),
            };
            named.push((name, datum.to_string()));
        }
        named
    }

    /// A statement that returns `result`, without the branches that were not taken.
    pub fn statement(&self) -> Option<String> {
        let whole = &self.calculation.formula;
        let mut pruned = Formula {
            engine: whole.engine,
            steps: Vec::new(),
        };
        let live = self.live(self.step);
        let mut copies: HashMap<StepId, StepId> = HashMap::new();
        for (id, step) in whole.steps.iter().enumerate().filter(|it| live[it.0]) {
            let copy = match (&step.op, self.branch(id)) {
                (Op::Case, Some(taken)) if whole.data_type(taken) != step.data_type => {
                    pruned.push_typed(Op::Cast, vec![copies[&taken]], step.data_type)
                }
                (_, Some(taken)) => copies[&taken],
                (op, None) => {
                    let operands = step.operands.iter().map(|it| copies[it]).collect();
                    pruned.push_typed(op.clone(), operands, step.data_type)
                }
            };
            copies.insert(id, copy);
        }
        let (root, mut values) = (copies[&self.step], Vec::new());
        server::run(&pruned, self.inputs, &mut values);
        let same = values[root] == self.values.server[self.step];
        let short = same.then(|| print::statement(&pruned, root, self.inputs));
        (short.flatten()).or_else(|| print::statement(whole, self.step, self.inputs))
    }

    fn branch(&self, id: StepId) -> Option<StepId> {
        let frame = Frame {
            formula: &self.calculation.formula,
            server: &self.values.server,
        };
        let step = &frame.formula.steps[id];
        frame
            .taken(step)
            .filter(|_| matches!(step.op, Op::Case | Op::Decode))
    }

    fn live(&self, from: StepId) -> Vec<bool> {
        let steps = &self.calculation.formula.steps;
        let mut live = vec![false; steps.len()];
        live[from] = true;
        for id in (0..=from).rev() {
            match self.branch(id) {
                _ if !live[id] => {}
                Some(taken) => live[taken] = true,
                None => steps[id].operands.iter().for_each(|&it| live[it] = true),
            }
        }
        live
    }
}

/// As a statement returns it: a FLOAT with the digits of a double.
pub fn as_returned(datum: &Datum) -> Option<Decimal> {
    match *datum {
        Datum::Float(number) => Datum::Double(number.into()).decimal(),
        _ => datum.decimal(),
    }
}

/// The suspect that does most harm on its own; of equals, the first that loses anything.
fn worst_suspect(calculation: &Calculation, values: &Values, value: &Answer) -> Option<StepId> {
    let mut alone = values.clone();
    let harm = |&suspect: &StepId| {
        let answer = calculation.meant(&mut alone, |id| id == suspect);
        let error = match (&answer, value) {
            (Some(Answer::Number(got)), Answer::Number(meant)) => exact::distance(got, meant),
            (Some(got), meant) if got == meant => Ratio::ZERO,
            _ => Ratio::ONE,
        };
        let loses = alone.exact[suspect] != values.exact[suspect];
        // What a quotient never had, an assignment after it cannot lose.
        let step = &calculation.formula.steps[suspect];
        let had = |it: StepId| exact::of_datum(values.server[it].as_ref().ok()?);
        let own = !step.hands_on() || had(suspect) != step.values().next().and_then(had);
        (loses && own, error, Reverse(suspect))
    };
    calculation.suspects.iter().map(harm).max().map(|it| it.2.0)
}
