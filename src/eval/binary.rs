//! Whether a formula takes decimal amounts through a FLOAT or DOUBLE to where the error shows.

use std::ops::RangeInclusive;

use super::calculation::{Calculation, Measurements};
use super::datum::Datum;
use super::formula::{Comparison, Function, Op, Step, StepId};
use super::meant::decimals;
use super::program::{Kind, Origin, Program};
use crate::model::engine::Dialect;
use crate::sql::Target;
use crate::sql::graph::Operator;

/// The decimals that amounts are rounded to.
const AMOUNT_DECIMALS: RangeInclusive<i16> = 2..=4;

/// The last step in binary before the error shows, or the function that shows it.
pub(super) fn blame(
    calculation: &Calculation,
    program: &Program,
    measurements: Measurements<'_>,
) -> Option<StepId> {
    let steps = &calculation.formula.steps;
    // A parameter that is only stored is judged by its value, as it is sent.
    let computes = (calculation.valued.iter()).any(|&id| {
        matches!(
            steps[id].op,
            Op::Arithmetic(_) | Op::Function(Function::Round | Function::Trunc)
        )
    });
    if is_a_rate(calculation) {
        return None;
    }
    let mut chosen = false;
    for &id in &calculation.valued {
        let step = &steps[id];
        if !step.data_type.is_binary() {
            continue;
        }
        let site = &program.sites[calculation.whole[id]];
        chosen |= match &step.op {
            &Op::Input(at) => {
                let input = &calculation.inputs[at];
                match &input.origin {
                    Origin::Opaque => return None,
                    Origin::Column(name, _) if measurements(name) => return None,
                    Origin::Parameter(_) if !computes => false,
                    _ => input.target.as_deref().is_some_and(is_declared_binary),
                }
            }
            Op::Constant(datum) => matches!(datum, Datum::Double(_)),
            Op::Assign => site.target.as_deref().is_some_and(is_declared_binary) && !site.returns,
            Op::Cast => {
                let typed = matches!(steps[step.operands[0]].op, Op::Input(at)
                    if matches!(calculation.inputs[at].origin, Origin::Parameter(_)));
                (computes || !typed) && calculation.formula.engine.client_dialect > Dialect::ONE
            }
            _ => false,
        };
    }
    // The doubles that dialect 1 makes of NUMERICs and quotients have rules of their own.
    chosen.then_some(())?;
    let kind = &program.destinations[calculation.destination].kind;
    matches!(
        kind,
        Kind::Stored(_) | Kind::Result | Kind::Operand | Kind::Comparison
    )
    .then_some(())?;
    (calculation.valued.iter().rev()).find_map(|&id| {
        let step = &steps[id];
        let operand = step.values().find(|&it| steps[it].data_type.is_binary())?;
        let computed = || step.values().find_map(|it| last_arithmetic(steps, it));
        let kept = step.places(steps);
        let is_amount = |kept: Option<i16>| kept.is_some_and(|it| AMOUNT_DECIMALS.contains(&it));
        match step.op {
            Op::Cast | Op::Assign if is_amount(decimals(step.data_type)) => {
                let rounded = matches!(steps[operand].op, Op::Function(Function::Round));
                (!rounded)
                    .then(|| computed().unwrap_or(if step.op == Op::Cast { id } else { operand }))
            }
            Op::Function(Function::Round | Function::Trunc) if is_amount(kept) => Some(id),
            Op::Function(Function::Trunc | Function::Floor | Function::Ceiling) => {
                computed().filter(|_| kept == Some(0)).map(|_| id)
            }
            Op::Compare(how) if is_sharp(steps, step, how) => computed(),
            _ => None,
        }
    })
}

/// Declared FLOAT or DOUBLE PRECISION, and not as a NUMERIC that dialect 1 keeps in one.
fn is_declared_binary(target: &Target) -> bool {
    target
        .column
        .as_ref()
        .is_some_and(|it| it.declared.is_none())
}

/// A test for equality, or against zero.
pub(super) fn is_sharp(steps: &[Step], comparison: &Step, how: Comparison) -> bool {
    let is_zero = |id: StepId| steps[id].constant().is_some_and(|it| it.is_zero());
    matches!(how, Comparison::Equal | Comparison::NotEqual) || comparison.values().any(is_zero)
}

/// The arithmetic in binary that a value comes from unchanged.
fn last_arithmetic(steps: &[Step], from: StepId) -> Option<StepId> {
    let mut reached = vec![false; from + 1];
    reached[from] = true;
    (0..=from).rev().find(|&id| {
        let step = &steps[id];
        let live = reached[id] && step.data_type.is_binary();
        if live && step.hands_on() {
            step.values().for_each(|it| reached[it] = true);
        }
        live && matches!(step.op, Op::Arithmetic(_) | Op::Sum | Op::Avg)
    })
}

/// Whether it divides by what cannot be computed here, such as a duration. That makes no amount.
fn is_a_rate(calculation: &Calculation) -> bool {
    let steps = &calculation.formula.steps;
    let mut is_measured = vec![false; steps.len()];
    calculation.valued.iter().any(|&id| {
        let step = &steps[id];
        is_measured[id] = match step.op {
            Op::Input(at) => matches!(calculation.inputs[at].origin, Origin::Opaque),
            _ => step.values().any(|it| is_measured[it]),
        };
        step.op == Op::Arithmetic(Operator::Divide)
            && step.operands.last().is_some_and(|&it| is_measured[it])
    })
}
