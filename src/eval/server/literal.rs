//! How the engine reads literals.
//!
//! Some reach it as text: those with an exponent, those too long for a BIGINT, and in dialect 1
//! those with a point. Where a whole expression is assigned to an INT128 or a DECFLOAT, it reads
//! each of them as that type, however deep in the expression it stands.

use super::{Frame, Outcome, cast, step};
use crate::eval::datum::{Datum, Fault, narrowest};
use crate::eval::formula::{Formula, Op, Step, StepId};
use crate::model::schema::DataType::{self, Number};
use crate::number::NumberType::Double;
use crate::number::Storage;

/// Whatever is described, an exact literal is kept in the narrowest storage.
pub(super) fn read(datum: &Datum) -> Datum {
    match *datum {
        Datum::Exact {
            raw,
            scale,
            storage,
        } if storage < Storage::Int128 => Datum::exact(raw, scale, narrowest(raw)),
        _ => datum.clone(),
    }
}

pub(in crate::eval) fn is_sent_as_text(step: &Step) -> bool {
    matches!(step.op, Op::Constant(_))
        && (step.data_type == Number(Double) || step.data_type.is_wide())
}

impl Frame<'_> {
    pub(super) fn assign(self, operand: StepId, target: DataType) -> Outcome {
        let known = self.values.get(..=operand).ok_or(Fault::Unknown)?;
        let steps = self.formula.steps.get(..=operand).ok_or(Fault::Unknown)?;
        if !target.is_wide() || !steps.iter().any(is_sent_as_text) {
            return self.cast(operand, target);
        }
        let within = expression(steps);
        let mut reread = Formula {
            engine: self.formula.engine,
            steps: steps.to_vec(),
        };
        let mut values = known.to_vec();
        for id in (0..=operand).filter(|&id| within[id]) {
            values[id] = match &steps[id].op {
                Op::Constant(datum) if is_sent_as_text(&steps[id]) => {
                    let text = match datum {
                        Datum::Double(number) if number.abs() >= 1e17 => format!("{number:e}"),
                        _ => datum.to_string(),
                    };
                    reread.steps[id].data_type = target;
                    Ok(cast::to(&Datum::Text(text.into()), target, self.version)?)
                }
                _ => step(&reread, id, self.inputs, &values),
            };
        }
        let value = values[operand].as_ref().map_err(|&fault| fault)?;
        cast::to(value, target, self.version)
    }
}

/// Which steps are in the expression of the last. An assignment or an aggregate is just a value in it.
fn expression(steps: &[Step]) -> Vec<bool> {
    let mut within = vec![false; steps.len()];
    for (id, step) in steps.iter().enumerate().rev() {
        within[id] = (within[id] || id + 1 == steps.len())
            && !matches!(step.op, Op::Assign | Op::Sum | Op::Avg);
        if within[id] {
            for &operand in step.operands.iter().filter(|&&operand| operand < id) {
                within[operand] = true;
            }
        }
    }
    within
}
