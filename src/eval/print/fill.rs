//! A formula with literals in place of its inputs, and only the steps that one value needs.

use super::literal::{literal, type_name};
use crate::eval::datum::{Datum, Fault, narrowest};
use crate::eval::formula::{Formula, Function, Op, Step, StepId, literal_type};
use crate::eval::server::scientific;
use crate::model::engine::Dialect;
use crate::model::schema::DataType::{self, Number};
use crate::number::NumberType::{Double, Exact};
use crate::number::Storage;
use crate::sql::flow::Comparison;
use crate::sql::graph::Operator;
use crate::sql::typing::common;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// An input is a literal with its decimals, and a cast that changes no type is left out.
    Bare,
    /// Inputs and assignments are casts.
    Casts,
    /// Inputs and assignments are variables, which the filled formula has as `Op::Assign`.
    Variables,
}

/// The filled formula and its step for `root`. `values` are those of `formula`.
pub(super) fn fill(
    formula: &Formula,
    root: StepId,
    values: &[Result<Datum, Fault>],
    style: Style,
) -> Option<(Formula, StepId)> {
    let mut filler = Filler {
        filled: Formula {
            engine: formula.engine,
            steps: Vec::new(),
        },
        style,
    };
    let mut places: Vec<Option<StepId>> = Vec::new();
    for (step, value) in formula.steps.get(..=root)?.iter().zip(values) {
        let place = |id: StepId| places.get(id).copied().flatten();
        let filled = match settled_branch(formula, step, values).filter(|_| style == Style::Bare) {
            Some(branch) => place(branch).map(|id| filler.converted(id, step.data_type)),
            None => (step
                .operands
                .iter()
                .map(|&id| place(id))
                .collect::<Option<_>>())
            .and_then(|operands| filler.step(step, operands, value)),
        };
        places.push(filled);
    }
    Some((filler.filled, places.pop()??))
}

/// The branch that a CASE takes, where only boolean inputs lead to it.
fn settled_branch(
    formula: &Formula,
    step: &Step,
    values: &[Result<Datum, Fault>],
) -> Option<StepId> {
    (step.op == Op::Case).then_some(())?;
    for arm in step.operands.chunks(2) {
        if let [condition, _] = *arm {
            matches!(formula.steps.get(condition)?.op, Op::Input(_)).then_some(())?;
            if *values.get(condition)?.as_ref().ok()? != Datum::Boolean(true) {
                continue;
            }
        }
        return arm.last().copied();
    }
    None
}

struct Filler {
    filled: Formula,
    style: Style,
}

impl Filler {
    fn step(
        &mut self,
        step: &Step,
        operands: Vec<StepId>,
        value: &Result<Datum, Fault>,
    ) -> Option<StepId> {
        Some(match (&step.op, operands.as_slice()) {
            (Op::Input(_), _) => self.input(value.as_ref().ok()?, step.data_type)?,
            (Op::Constant(datum), _) => self.constant(datum)?,
            // A variable is assigned even where only a branch that is not taken reads it.
            (Op::Assign, _)
                if self.style == Style::Variables
                    && value.is_ok()
                    && self.has_name(step.data_type) =>
            {
                self.filled.push_typed(Op::Assign, operands, step.data_type)
            }
            (Op::Assign, &[operand]) => self.converted(operand, step.data_type),
            (Op::Cast, _) => self.filled.push_typed(Op::Cast, operands, step.data_type),
            (Op::Sum | Op::Avg, rows) => {
                let rows = self.united(rows)?;
                self.filled.push(step.op.clone(), rows)
            }
            (op, _) => self.filled.push(op.clone(), operands),
        })
    }

    fn has_name(&self, data_type: DataType) -> bool {
        type_name(data_type, self.filled.engine).is_some()
    }

    fn converted(&mut self, id: StepId, data_type: DataType) -> StepId {
        let same = self.filled.data_type(id) == data_type;
        if (same && self.style == Style::Bare) || !self.has_name(data_type) {
            return id;
        }
        self.filled.push_typed(Op::Cast, vec![id], data_type)
    }

    /// Rows in the one type that a UNION gives them.
    fn united(&mut self, rows: &[StepId]) -> Option<Vec<StepId>> {
        let typed = rows.iter().filter(|&&id| !self.filled.is_null(id));
        let all = typed.map(|&id| self.filled.data_type(id)).reduce(common)?;
        let dialect_1 = self.filled.engine.client_dialect < Dialect::TWO;
        let mut cast = |id| match self.filled.data_type(id) {
            // A UNION goes by the compiled types, which in these cases may not hold every row.
            own if own == all && !dialect_1 && !all.is_wide() => id,
            own if own == all && matches!(self.filled.steps[id].op, Op::Cast | Op::Assign) => id,
            _ => self.filled.push_typed(Op::Cast, vec![id], all),
        };
        Some(rows.iter().map(|&id| cast(id)).collect())
    }

    fn input(&mut self, datum: &Datum, declared: DataType) -> Option<StepId> {
        if (datum, declared) == (&Datum::Null, DataType::Boolean) && !self.has_name(declared) {
            let sides =
                [Datum::exact(1, 0, narrowest(1)), Datum::Null].map(|it| self.constant(&it));
            let equal = Op::Compare(Comparison::Equal);
            return Some(
                self.filled
                    .push(equal, sides.into_iter().collect::<Option<_>>()?),
            );
        }
        let data_type = match datum {
            Datum::Null => declared,
            _ => datum.data_type(),
        };
        let id = match *datum {
            Datum::Exact { raw, scale, .. } => {
                self.constant(&Datum::exact(raw, scale, narrowest(raw)))
            }
            _ => self.constant(datum),
        }?;
        let own = self.filled.data_type(id);
        let alike = match (own, data_type) {
            (Number(Exact { .. }), Number(Exact { .. })) => self.style == Style::Bare,
            (DataType::Text, _) => self.style == Style::Bare,
            _ => own == data_type,
        };
        Some(match self.style {
            _ if !self.has_name(data_type) => id,
            Style::Variables => self.filled.push_typed(Op::Assign, vec![id], data_type),
            _ if alike || (own == data_type && own != DataType::Text) => id,
            _ => self.filled.push_typed(Op::Cast, vec![id], data_type),
        })
    }

    /// A literal, or else what builds the value from literals.
    fn constant(&mut self, datum: &Datum) -> Option<StepId> {
        let engine = self.filled.engine;
        if literal(datum, engine).is_some() {
            let data_type = literal_type(datum, engine.client_dialect);
            return Some(self.filled.push_typed(
                Op::Constant(datum.clone()),
                Vec::new(),
                data_type,
            ));
        }
        let source = match *datum {
            Datum::Double(number) => return self.binary(number),
            Datum::Float(number) => {
                let short = datum.decimal()?.to_double();
                Datum::Double(
                    if short as f32 == number && short.abs() <= f32::MAX.into() {
                        short
                    } else {
                        number.into()
                    },
                )
            }
            Datum::Exact { .. } => Datum::Text(datum.to_string().into()),
            Datum::DecFloat16(ref number) | Datum::DecFloat34(ref number) => {
                Datum::Text(scientific(number).into())
            }
            _ => return None,
        };
        let source = self.constant(&source)?;
        Some(
            self.filled
                .push_typed(Op::Cast, vec![source], datum.data_type()),
        )
    }

    /// A double that no literal gives, as a whole number times a power of two.
    fn binary(&mut self, number: f64) -> Option<StepId> {
        number.is_normal().then_some(())?;
        let bits = number.to_bits();
        let whole = (bits & ((1 << 52) - 1) | 1 << 52) as f64;
        let exponent = i128::from(bits >> 52 & 0x7ff) - 1075;
        let literals = [
            Datum::Double(whole.copysign(number)),
            Datum::Double(2.0),
            Datum::exact(exponent, 0, Storage::Long),
        ];
        let [whole, two, exponent] =
            literals.map(|it| self.filled.push(Op::Constant(it), Vec::new()));
        let power = self
            .filled
            .push(Op::Function(Function::Power), vec![two, exponent]);
        let product = Op::Arithmetic(Operator::Multiply);
        Some(
            self.filled
                .push_typed(product, vec![whole, power], Number(Double)),
        )
    }
}
