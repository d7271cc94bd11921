//! The ways in which code spells out that it wants a cut.

use std::collections::{HashMap, HashSet};

use super::formula::{Function, Op, Step, StepId};
use super::meant::decimals;
use super::program::Program;
use crate::number::Decimal;
use crate::sql::graph::Operator;

/// How far an idiom is looked for around a quotient.
const MAX_IDIOM_STEPS: usize = 24;

pub(super) struct Idioms<'a> {
    program: &'a Program,
    steps: &'a [Step],
    lossy: &'a [bool],
    /// For each step, the first that always has the same value.
    pub classes: Vec<StepId>,
}

impl<'a> Idioms<'a> {
    pub fn new(program: &'a Program, lossy: &'a [bool]) -> Self {
        let steps = &program.formula.steps;
        let mut classes: Vec<StepId> = Vec::with_capacity(steps.len());
        let mut first = HashMap::new();
        for (id, step) in steps.iter().enumerate() {
            let operands: Vec<StepId> = step.operands.iter().map(|&it| classes[it]).collect();
            let name = match &step.op {
                Op::Cast | Op::Assign if !lossy[id] => {
                    classes.push(operands[0]);
                    continue;
                }
                Op::Constant(datum) => format!("{:?}", datum.decimal().map(|it| it.trimmed())),
                op => format!("{op:?}{:?}", decimals(step.data_type)),
            };
            classes.push(*first.entry((name, operands)).or_insert(id));
        }
        Self {
            program,
            steps,
            lossy,
            classes,
        }
    }

    /// The classes of the steps that some idiom covers.
    pub fn meant(&self) -> HashSet<StepId> {
        let mut meant = HashSet::new();
        let remainders: HashSet<(StepId, StepId)> = (0..self.steps.len())
            .filter(|&id| self.steps[id].op == Op::Function(Function::Mod))
            .filter_map(|id| self.pair(id))
            .collect();
        for (id, step) in self.steps.iter().enumerate() {
            let found = match (&step.op, self.pair(id)) {
                (Op::Arithmetic(Operator::Multiply), Some((left, right))) => {
                    (self.multiplied_back(left, right)).or(self.multiplied_back(right, left))
                }
                (Op::Arithmetic(Operator::Subtract), Some((whole, part))) => {
                    self.remainder(whole, part)
                }
                (Op::Arithmetic(Operator::Divide), Some((dividend, divisor))) => {
                    let beside_mod = remainders.contains(&(dividend, divisor));
                    let whole =
                        self.is_whole(id) && (beside_mod || self.is_padded(dividend, divisor));
                    whole.then_some(id).or(self.shifted_back(dividend, divisor))
                }
                (Op::Function(Function::Mod), Some((dividend, _))) => {
                    self.whole_quotient(dividend).map(|_| dividend)
                }
                (Op::Function(Function::Floor | Function::Trunc), _) => {
                    let inner = self.classes[step.operands[0]];
                    let whole = step.operands.len() == 1;
                    self.whole_quotient(inner).filter(|_| whole).map(|_| inner)
                }
                (Op::Cast | Op::Assign, _) => self.is_offset_by_half(id).then_some(id),
                _ => None,
            };
            meant.extend(found.map(|it| self.classes[it]));
        }
        meant
    }

    fn pair(&self, id: StepId) -> Option<(StepId, StepId)> {
        match self.steps[id].operands[..] {
            [left, right] => Some((self.classes[left], self.classes[right])),
            _ => None,
        }
    }

    fn operands_of(&self, id: StepId, operator: Operator) -> Option<(StepId, StepId)> {
        self.pair(id)
            .filter(|_| self.steps[id].op == Op::Arithmetic(operator))
    }

    fn is_whole(&self, id: StepId) -> bool {
        decimals(self.steps[id].data_type) == Some(0)
    }

    fn constant(&self, id: StepId) -> Option<Decimal> {
        self.steps[id].constant()
    }

    /// The dividend and divisor of a quotient, as it is or once it is rounded to a whole number.
    fn whole_quotient(&self, id: StepId) -> Option<(StepId, StepId)> {
        let inner = self.unrounded(id);
        (self.operands_of(inner, Operator::Divide)).filter(|_| self.is_whole(id))
    }

    fn unrounded(&self, id: StepId) -> StepId {
        match self.steps[id].op {
            Op::Cast | Op::Assign => self.classes[self.steps[id].operands[0]],
            _ => id,
        }
    }

    /// `n / d * d`. With two constants, as in `1 / 3 * 3`, nothing is being split.
    fn multiplied_back(&self, quotient: StepId, factor: StepId) -> Option<StepId> {
        let (dividend, divisor) = self.whole_quotient(quotient)?;
        (divisor == factor && self.constant(dividend).is_none()).then_some(quotient)
    }

    /// `total - total / n * (n - 1)`, or `total - half`: what was cut goes to another share.
    fn remainder(&self, whole: StepId, part: StepId) -> Option<StepId> {
        let share_of = |share: StepId| {
            let quotient = self.unrounded(share);
            let (dividend, divisor) = self.operands_of(quotient, Operator::Divide)?;
            (dividend == whole).then_some((quotient, divisor))
        };
        if let Some((left, right)) = self.operands_of(part, Operator::Multiply) {
            return [(left, right), (right, left)]
                .into_iter()
                .find_map(|(share, count)| {
                    let (quotient, divisor) = share_of(share)?;
                    let less_one = (self.constant(count).zip(self.constant(divisor)))
                        .is_some_and(|(count, all)| &all - &count == Decimal::scaled(1, 0));
                    (less_one || self.uses(count, divisor)).then_some(quotient)
                });
        }
        let (quotient, divisor) = share_of(part)?;
        (self.constant(divisor) == Some(Decimal::scaled(2, 0))).then_some(quotient)
    }

    fn uses(&self, id: StepId, class: StepId) -> bool {
        let behind = self.program.steps_behind(&[id], false, MAX_IDIOM_STEPS);
        behind.is_some_and(|behind| behind.iter().any(|&it| self.classes[it] == class))
    }

    /// `(n + d - 1) / d` rounds up, and `(n + d / 2) / d` to the nearest.
    fn is_padded(&self, dividend: StepId, divisor: StepId) -> bool {
        let sum = (self.operands_of(dividend, Operator::Subtract)).map_or(dividend, |it| it.0);
        let Some((left, right)) = self.operands_of(sum, Operator::Add) else {
            return false;
        };
        [left, right]
            .into_iter()
            .any(|term| match (self.constant(term), self.constant(divisor)) {
                (Some(term), Some(size)) => {
                    &size - &term == Decimal::scaled(1, 0) || &term + &term == size
                }
                (None, None) => self.uses(term, divisor),
                _ => false,
            })
    }

    /// `CAST(x * 100 AS INTEGER) / 100.0` rounds to cents.
    fn shifted_back(&self, dividend: StepId, divisor: StepId) -> Option<StepId> {
        let rounds = self.lossy[dividend] && dividend != self.unrounded(dividend);
        let inner = self.unrounded(dividend);
        (rounds && self.constant(divisor).is_some() && self.uses(inner, divisor))
            .then_some(dividend)
    }

    /// `CAST(x - 0.5 AS INTEGER)` cuts, and `CAST(x + 0.499 AS INTEGER)` rounds up.
    fn is_offset_by_half(&self, id: StepId) -> bool {
        let inner = self.unrounded(id);
        let sum = (self.operands_of(inner, Operator::Add))
            .or(self.operands_of(inner, Operator::Subtract));
        let offset = sum.and_then(|(_, term)| self.constant(term));
        self.is_whole(id) && offset.is_some_and(|it| (0.49..=0.5).contains(&it.to_double().abs()))
    }
}
