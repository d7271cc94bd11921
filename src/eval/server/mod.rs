//! A formula as the server computes it, to the last digit.
//!
//! A step has three types, which need not agree. The server *describes* one to the client, which
//! is `Step::data_type`. The engine *compiles* another, which selects the arithmetic. The value
//! *carries* a third: ROUND of a double is an exact number. A result column is therefore an
//! `Op::Assign` to its own described type.

mod aggregate;
mod arithmetic;
mod cast;
mod compare;
mod compiled;
mod decfloat;
mod function;
mod literal;
mod text;

pub(super) use literal::is_sent_as_text;
pub(super) use text::scientific;

use super::datum::{Datum, Fault};
use super::formula::{Comparison, Formula, Function, Op, Step, StepId};
use crate::model::engine::{Dialect, Version};
use crate::model::schema::DataType;
use crate::sql::typing::common;

type Outcome = Result<Datum, Fault>;

/// Clears `values`, and fills it with the value of every step.
pub fn run(formula: &Formula, inputs: &[Datum], values: &mut Vec<Result<Datum, Fault>>) {
    values.clear();
    for id in 0..formula.steps.len() {
        values.push(step(formula, id, inputs, values));
    }
}

/// The value of one step, from the `values` of the steps before it.
pub fn step(
    formula: &Formula,
    id: StepId,
    inputs: &[Datum],
    values: &[Result<Datum, Fault>],
) -> Result<Datum, Fault> {
    let step = formula.steps.get(id).ok_or(Fault::Unknown)?;
    let frame = Frame {
        formula,
        inputs,
        values: values.get(..id).unwrap_or(values),
        version: formula.engine.version,
    };
    frame.evaluate(step)
}

/// What a step can see.
#[derive(Clone, Copy)]
struct Frame<'a> {
    formula: &'a Formula,
    inputs: &'a [Datum],
    values: &'a [Outcome],
    version: Version,
}

impl<'a> Frame<'a> {
    fn value(self, id: StepId) -> Result<&'a Datum, Fault> {
        let value = self.values.get(id).ok_or(Fault::Unknown)?;
        value.as_ref().map_err(|&fault| fault)
    }

    fn is_computed(self, id: StepId) -> bool {
        let step = self.formula.steps.get(id);
        step.is_some_and(|it| !matches!(it.op, Op::Input(_) | Op::Constant(_) | Op::Assign))
    }

    fn dialect_1(self) -> bool {
        self.formula.engine.client_dialect < Dialect::TWO
    }

    fn database_dialect(self) -> Dialect {
        let engine = self.formula.engine;
        engine.database_dialect.unwrap_or(engine.client_dialect)
    }

    fn evaluate(self, step: &Step) -> Outcome {
        let cast = |datum: &Datum| cast::to(datum, step.data_type, self.version);
        match (&step.op, step.operands.as_slice()) {
            (Op::Input(at), _) => {
                let input = self.inputs.get(*at).ok_or(Fault::Unknown)?;
                match step.data_type {
                    DataType::Number(_) | DataType::Text => cast(input),
                    _ => Ok(input.clone()),
                }
            }
            (Op::Constant(datum), _) => Ok(literal::read(datum)),
            (Op::Arithmetic(operator), &[left, right]) => self.arithmetic(*operator, left, right),
            (Op::Negate, &[operand]) => self.negate(operand),
            (Op::Cast, &[operand]) => self.cast(operand, step.data_type),
            (Op::Assign, &[operand]) => self.assign(operand, step.data_type),
            (Op::Function(Function::Coalesce), operands) => {
                let known = |&id: &StepId| !matches!(self.value(id), Ok(Datum::Null));
                let first = operands.iter().copied().find(known);
                match first {
                    // Firebird 2.5 keeps what it tests in a variable of the described type.
                    Some(id)
                        if self.version < Version::V3
                            && Some(&id) != operands.last()
                            && self.is_computed(id) =>
                    {
                        cast(&self.cast(id, self.formula.data_type(id))?)
                    }
                    _ => first.map_or(Ok(Datum::Null), |id| self.cast(id, step.data_type)),
                }
            }
            (Op::Function(Function::NullIf), &[left, right]) => {
                match self.compare(Comparison::Equal, left, right)? {
                    Some(true) => Ok(Datum::Null),
                    _ => self.cast(left, step.data_type),
                }
            }
            (Op::Function(function), operands) => self.function(*function, operands),
            (Op::Sum, rows) => self.sum(rows),
            (Op::Avg, rows) => self.average(rows),
            // Firebird 2.5 converts the branch that is taken once, to the type of the whole.
            (Op::Case, operands) if self.version < Version::V3 => {
                let taken = self.branch(operands)?;
                taken.map_or(Ok(Datum::Null), |(_, id)| self.cast(id, step.data_type))
            }
            (Op::Case, operands) => self.case(operands, step.data_type),
            (Op::Decode, operands) => {
                let taken = self.branch(operands)?;
                taken.map_or(Ok(Datum::Null), |(_, id)| self.value(id).cloned())
            }
            (Op::Compare(comparison), &[left, right]) => {
                self.compare(*comparison, left, right).map(truth)
            }
            (Op::IsNull, &[operand]) => Ok(Datum::Boolean(*self.value(operand)? == Datum::Null)),
            (Op::And, operands) => self.connect(operands, false).map(truth),
            (Op::Or, operands) => self.connect(operands, true).map(truth),
            (Op::Not, &[operand]) => Ok(truth(self.condition(operand)?.map(|it| !it))),
            _ => Err(Fault::Unknown),
        }
    }

    fn cast(self, operand: StepId, target: DataType) -> Outcome {
        match (self.value(operand)?, target) {
            (&Datum::Double(number), DataType::Text) => self.double_as_text(operand, number),
            (datum, _) => cast::to(datum, target, self.version),
        }
    }

    fn condition(self, id: StepId) -> Result<Option<bool>, Fault> {
        match self.value(id)? {
            Datum::Boolean(holds) => Ok(Some(*holds)),
            Datum::Null => Ok(None),
            _ => Err(Fault::Unknown),
        }
    }

    /// Each WHEN after the first is a CASE of its own in the ELSE of the one before, so a value
    /// goes through the common type of each on its way out.
    fn case(self, operands: &[StepId], data_type: DataType) -> Outcome {
        let Some((taken, id)) = self.branch(operands)? else {
            return Ok(Datum::Null);
        };
        let (mut value, mut inner) = (None, None);
        for (at, arm) in operands.chunks(2).enumerate().rev() {
            if let Some(&branch) = arm.last().filter(|&&branch| !self.formula.is_null(branch)) {
                let own = self.formula.data_type(branch);
                inner = Some(inner.map_or(own, |inner| common(own, inner)));
            }
            if at == 0 || (at <= taken && arm.len() == 2) {
                let target = inner.filter(|_| at > 0).unwrap_or(data_type);
                value = Some(match &value {
                    None => self.cast(id, target)?,
                    Some(datum) => cast::to(datum, target, self.version)?,
                });
            }
        }
        value.ok_or(Fault::Unknown)
    }

    /// The arm of a CASE that is taken, and its branch; none if no condition holds and it has no ELSE.
    fn branch(self, operands: &[StepId]) -> Result<Option<(usize, StepId)>, Fault> {
        for (at, arm) in operands.chunks(2).enumerate() {
            match *arm {
                [condition, _] if self.condition(condition)? != Some(true) => {}
                _ => return Ok(arm.last().map(|&id| (at, id))),
            }
        }
        Ok(None)
    }

    /// AND and OR read from the left, and stop at the `deciding` value.
    fn connect(self, operands: &[StepId], deciding: bool) -> Result<Option<bool>, Fault> {
        let mut result = Some(!deciding);
        for &id in operands {
            match self.condition(id)? {
                Some(holds) if holds == deciding => return Ok(Some(deciding)),
                Some(_) => {}
                None => result = None,
            }
        }
        Ok(result)
    }
}

fn truth(holds: Option<bool>) -> Datum {
    holds.map_or(Datum::Null, Datum::Boolean)
}
