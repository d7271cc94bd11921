//! Whether some inputs get a wrong number from a calculation.

use super::Calculation;
use crate::eval::datum::{Datum, Fault};
use crate::eval::exact::{self, Exact, Frame, Ratio, Towards};
use crate::eval::formula::{Op, StepId};
use crate::eval::{server, small};

/// The values of each step, kept between evaluations to save allocating them.
#[derive(Clone, Debug, Default)]
pub struct Values {
    pub server: Vec<Result<Datum, Fault>>,
    pub exact: Vec<Exact>,
    pub(in crate::eval) small: Vec<small::Fraction>,
}

/// A number rounded to the destination's decimals, or the outcome of a comparison.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Number(Ratio),
    Truth(bool),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// The code does not run for these inputs, or gives a null or an error.
    Nothing,
    Right,
    Wrong {
        result: Answer,
        value: Answer,
        /// Doubles are to blame, and no suspect.
        binary: bool,
    },
}

impl Calculation {
    pub fn evaluate(&self, inputs: &[Datum], values: &mut Values) -> Outcome {
        if !self.run(inputs, values) {
            return Outcome::Nothing;
        }
        if self.small_error(values) == Some(0) {
            return Outcome::Right;
        }
        let Some(result) = self.answer(values) else {
            return Outcome::Nothing;
        };
        let Some(value) = self.meant(values, |_| false) else {
            return Outcome::Nothing;
        };
        if self.agree(&result, &value) {
            return Outcome::Right;
        }
        let explained = self.meant(&mut values.clone(), |_| true);
        let binary = explained.is_none_or(|it| self.agree(&it, &value));
        if binary && self.binary.is_none() {
            return Outcome::Right;
        }
        Outcome::Wrong {
            result,
            value,
            binary,
        }
    }

    /// What the server gives, if the code runs.
    pub fn result(&self, inputs: &[Datum], values: &mut Values) -> Option<Answer> {
        self.run(inputs, values).then(|| self.answer(values))?
    }

    /// Computes as the server does, and tells whether the code runs for these inputs.
    pub(in crate::eval) fn run(&self, inputs: &[Datum], values: &mut Values) -> bool {
        server::run(&self.formula, inputs, &mut values.server);
        let holds = |&(id, wanted): &(StepId, bool)| {
            (values.server[id] == Ok(Datum::Boolean(true))) == wanted
        };
        self.guards.iter().all(holds)
    }

    /// After `run`: the raw integer of `result - value`, or 0 if that is too small to be wrong.
    /// Nothing if it takes more than machine integers to tell.
    pub(in crate::eval) fn small_error(&self, values: &mut Values) -> Option<i128> {
        let error = small::error(self, values)?;
        let unit = 10_u128.checked_pow((self.decimals - self.judged).try_into().ok()?)?;
        Some(if error.unsigned_abs() < unit.div_ceil(2) {
            0
        } else {
            error
        })
    }

    fn answer(&self, values: &Values) -> Option<Answer> {
        match values.server[self.root].as_ref().ok()? {
            &Datum::Boolean(truth) => Some(Answer::Truth(truth)),
            datum @ &Datum::Exact { scale, .. } if -scale <= self.decimals => {
                exact::of_datum(datum).map(Answer::Number)
            }
            datum => self.rounded(&exact::of_datum(datum)?),
        }
    }

    /// What was meant, after `result`, if the steps that `also_round` lose what the server's do.
    pub fn meant(
        &self,
        values: &mut Values,
        also_round: impl Fn(StepId) -> bool,
    ) -> Option<Answer> {
        let frame = Frame {
            formula: &self.formula,
            server: &values.server,
        };
        values.exact.resize(self.root + 1, None);
        for &id in &self.valued {
            let value = frame.step(id, self.rounds[id] || also_round(id), &values.exact);
            values.exact[id] = value;
        }
        let root = &self.formula.steps[self.root];
        let Op::Compare(how) = root.op else {
            return self.rounded(values.exact[self.root].as_ref()?);
        };
        let side = |at: usize| values.exact[root.operands[at]].as_ref();
        let order = side(0)?.cmp(side(1)?);
        Some(Answer::Truth(how.holds(order)))
    }

    fn rounded(&self, number: &Ratio) -> Option<Answer> {
        exact::rounded(number, self.decimals, Towards::Nearest).map(Answer::Number)
    }

    pub fn agree(&self, left: &Answer, right: &Answer) -> bool {
        match (left, right) {
            _ if left == right => true,
            (Answer::Number(left), Answer::Number(right)) => {
                exact::raw(&(left - right), self.judged, Towards::Nearest)
                    .is_some_and(|it| it.is_zero())
            }
            _ => false,
        }
    }
}
