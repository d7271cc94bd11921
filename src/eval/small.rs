//! The exact value of plain arithmetic in machine integers, for the sake of many rows.
//!
//! Whatever does not fit them, or is not plain, is left to `exact`.

use super::calculation::{Calculation, Values};
use super::datum::Datum;
use super::exact::Frame;
use super::formula::{Function, Op, StepId};
use super::meant::decimals;
use crate::sql::graph::Operator;

/// A numerator, and a denominator above zero.
pub type Fraction = (i128, i128);

const POWERS: [i128; 19] = {
    let mut powers = [1; 19];
    let mut at = 1;
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

fn power(decimals: i16) -> Option<i128> {
    POWERS.get(usize::try_from(decimals).ok()?).copied()
}

/// Cannot overflow, and needs no slow check for that.
fn times(left: i128, right: i128) -> Option<i128> {
    Some(i128::from(i64::try_from(left).ok()?) * i128::from(i64::try_from(right).ok()?))
}

/// Cut towards zero, or else rounded half away from it.
fn raw((above, below): Fraction, decimals: i16, cuts: bool) -> Option<i128> {
    let scaled = times(above, power(decimals)?)?;
    let half = if cuts { 0 } else { below / 2 * scaled.signum() };
    scaled.checked_add(half)?.checked_div(below)
}

/// The raw integer of `result - value` at the calculation's decimals, once `values.server` has
/// the server's values.
pub fn error(calculation: &Calculation, values: &mut Values) -> Option<i128> {
    let Ok(Datum::Exact {
        raw: result, scale, ..
    }) = values.server[calculation.root]
    else {
        return None;
    };
    (-scale == calculation.decimals).then_some(())?;
    values.small.resize(calculation.root + 1, (0, 1));
    for &id in &calculation.valued {
        values.small[id] = step(calculation, id, values)?;
    }
    result.checked_sub(raw(
        values.small[calculation.root],
        calculation.decimals,
        false,
    )?)
}

fn step(calculation: &Calculation, id: StepId, values: &Values) -> Option<Fraction> {
    let step = &calculation.formula.steps[id];
    let Ok(Datum::Exact {
        raw: own, scale, ..
    }) = values.server[id]
    else {
        return None;
    };
    let at = |position: usize| Some(values.small[*step.operands.get(position)?]);
    let keep = |number: Fraction, cuts| match decimals(step.data_type) {
        Some(kept) if calculation.rounds[id] => Some((raw(number, kept, cuts)?, power(kept)?)),
        _ => Some(number),
    };
    match step.op {
        Op::Input(_) | Op::Constant(_) => Some((own, power(-scale)?)),
        Op::Arithmetic(operator) => {
            let ((a, b), (c, d)) = (at(0)?, at(1)?);
            match operator {
                Operator::Add => Some((times(a, d)?.checked_add(times(c, b)?)?, times(b, d)?)),
                Operator::Subtract => Some((times(a, d)?.checked_sub(times(c, b)?)?, times(b, d)?)),
                Operator::Multiply => Some((times(a, c)?, times(b, d)?)),
                Operator::Divide if c == 0 => None,
                Operator::Divide => keep((times(a, d)? * c.signum(), times(b, c)?.abs()), true),
            }
        }
        Op::Negate => at(0).and_then(|(above, below)| Some((above.checked_neg()?, below))),
        Op::Cast | Op::Assign => keep(at(0)?, false),
        Op::Sum if step.operands.len() == 1 => at(0),
        Op::Case | Op::Decode | Op::Function(Function::Coalesce | Function::NullIf) => {
            let frame = Frame {
                formula: &calculation.formula,
                server: &values.server,
            };
            match step.op {
                Op::Function(Function::NullIf) => at(0),
                _ => Some(values.small[frame.taken(step)?]),
            }
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::eval::calculation::Answer;
    use crate::eval::exact;
    use crate::eval::examples::Examples;
    use crate::eval::trial::{Seen, Workings};
    use crate::sql::Source;
    use crate::sql::tests::{engine, shop};

    #[test]
    fn it_agrees_with_fractions_of_any_size() {
        let sql = "select i / 60.0 * price, -(price / (j - 50)) + cast(share / 7 as numeric(9,2)), \
                   coalesce(price / nullif(i, 3), 1), iif(i > 9, i / j, share - i / -3.0) * price from t";
        let schema = shop();
        let source = Source::statement(sql, &schema, engine(3, 3, 3));
        let workings = Workings::of(&source, &source.analyze(), Seen::NOTHING).unwrap();
        assert_eq!(workings.trials.len(), 4);
        for calculation in workings.trials.iter().map(|it| &it.calculation) {
            let (mut values, mut compared) = (Values::default(), 0);
            for inputs in Examples::new(calculation, None).take(500) {
                let result = calculation.result(&inputs, &mut values);
                let Some(small) = error(calculation, &mut values) else {
                    continue;
                };
                let value = calculation.meant(&mut values, |_| false);
                let (Some(Answer::Number(result)), Some(Answer::Number(value))) = (result, value)
                else {
                    panic!("{inputs:?}");
                };
                let large = exact::raw(
                    &(result - value),
                    calculation.decimals,
                    exact::Towards::Zero,
                );
                assert_eq!(large, Some(small.into()), "{inputs:?}");
                compared += 1;
            }
            assert!(compared > 250, "{compared}");
        }
    }
}
