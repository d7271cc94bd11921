//! The type that the engine compiles for a step, where it is not the one described.
//!
//! The engine sees 1.25 as an INTEGER with two decimals in both dialects, and in dialect 1 it adds
//! INTEGERs as doubles.

use std::cell::Cell;

use super::Frame;
use crate::eval::datum::Datum;
use crate::eval::formula::{Function, Op, StepId};
use crate::model::schema::DataType::{self, Number, Other, Text};
use crate::number::NumberType::{Double, Exact};
use crate::number::Storage;
use crate::sql::graph::Operator;
use crate::sql::typing::Typing;

/// How many steps are looked at to type one. Past that its type is unknown.
const MOST_VISITS: u32 = 256;

impl Frame<'_> {
    pub(super) fn compiled(self, id: StepId) -> DataType {
        self.visit(id, &Cell::new(MOST_VISITS))
    }

    fn visit(self, id: StepId, visits: &Cell<u32>) -> DataType {
        let (Some(step), left @ 1..) = (self.formula.steps.get(id), visits.get()) else {
            return Other;
        };
        visits.set(left - 1);
        let carried = self.value(id).map_or(Other, Datum::data_type);
        let type_of = |id| self.visit(id, visits);
        match (&step.op, step.operands.as_slice()) {
            (Op::Input(_), _) if step.data_type == Other => carried,
            (Op::Constant(_), _) => carried,
            (Op::Input(_) | Op::Cast | Op::Assign | Op::Case, _) => step.data_type,
            (Op::Function(Function::Coalesce | Function::NullIf), _) => step.data_type,
            // A product of INTEGERs that overflows carries a double, and is compiled as before.
            (&Op::Arithmetic(operator @ Operator::Multiply), &[left, right])
                if self.dialect_1()
                    && carried == Number(Double)
                    && !self.is_double(left)
                    && !self.is_double(right) =>
            {
                self.operation_type(operator, type_of(left), type_of(right))
            }
            (Op::Arithmetic(_) | Op::Sum | Op::Avg, _) if carried != Other => carried,
            (&Op::Arithmetic(operator), &[left, right]) => {
                self.operation_type(operator, type_of(left), type_of(right))
            }
            (op, operands) => {
                // ABS is the one function that asks for the dialect, and it asks the database.
                let typing = Typing {
                    version: self.version,
                    dialect: self.database_dialect(),
                };
                self.formula.infer(typing, op, operands, type_of)
            }
        }
    }

    /// Whether a step is plainly compiled as a double, which saves walking a long product.
    fn is_double(self, id: StepId) -> bool {
        self.formula.steps.get(id).is_some_and(|step| {
            matches!(step.op, Op::Input(_) | Op::Cast | Op::Assign)
                && step.data_type == Number(Double)
        })
    }

    pub(super) fn operation_type(
        self,
        operator: Operator,
        left: DataType,
        right: DataType,
    ) -> DataType {
        let typing = Typing {
            version: self.version,
            dialect: self.formula.engine.client_dialect,
        };
        if !self.dialect_1() || operator == Operator::Multiply {
            return typing.arithmetic(operator, left, right);
        }
        let storage = |it| match it {
            Number(Exact { storage, .. }) => Some(storage),
            _ => None,
        };
        match (left, right, storage(left), storage(right)) {
            (Number(_) | Text, Number(_) | Text, ..) if operator == Operator::Divide => {
                Number(Double)
            }
            // With a SMALLINT, CHAR is read as a double and VARCHAR as a whole number.
            (Text, _, _, Some(Storage::Short)) | (_, Text, Some(Storage::Short), _) => Other,
            (.., Some(Storage::Short), Some(Storage::Short)) => {
                typing.arithmetic(operator, left, right)
            }
            _ => match typing.arithmetic(operator, left, right) {
                Number(Exact {
                    storage: Storage::Long,
                    ..
                }) => Number(Double),
                other => other,
            },
        }
    }
}
