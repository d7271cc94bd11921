//! SUM and AVG, after AggNodes.cpp: the rows are added in their order, and NULLs are left out.

use super::cast::{self, fitted};
use super::{Frame, Outcome};
use crate::eval::datum::{Datum, Fault};
use crate::eval::formula::StepId;
use crate::model::schema::DataType;
use crate::number::NumberType::{self, DecFloat16, DecFloat34, Double, Exact, Float};
use crate::number::Storage;
use crate::sql::graph::Operator;
use crate::sql::typing::common;

impl Frame<'_> {
    pub(super) fn sum(self, rows: &[StepId]) -> Outcome {
        let Some(argument) = self.argument(rows)? else {
            return Ok(Datum::Null);
        };
        let total = match argument {
            Exact {
                storage: Storage::Short,
                scale,
            } if self.dialect_1() => Exact {
                storage: Storage::Long,
                scale,
            },
            Exact {
                storage: Storage::Int128,
                ..
            } if self.dialect_1() => return Err(Fault::Unknown),
            Exact { .. } if self.dialect_1() => Double,
            Exact { storage, scale }
                if storage >= Storage::Int64 && self.version.has_wide_types() =>
            {
                Exact {
                    storage: Storage::Int128,
                    scale,
                }
            }
            Exact { scale, .. } => Exact {
                storage: Storage::Int64,
                scale,
            },
            other => other,
        };
        Ok(self.add_up(rows, total)?.0)
    }

    /// An exact average is cut to the decimals of its argument.
    pub(super) fn average(self, rows: &[StepId]) -> Outcome {
        let Some(argument) = self.argument(rows)? else {
            return Ok(Datum::Null);
        };
        let total = match argument {
            Exact { .. } if self.dialect_1() => Double,
            Exact { scale, .. } if self.version.has_wide_types() => Exact {
                storage: Storage::Int128,
                scale,
            },
            Exact { scale, .. } => Exact {
                storage: Storage::Int64,
                scale,
            },
            other => other,
        };
        let (sum, count) = self.add_up(rows, total)?;
        let divisor = Datum::exact(count, 0, Storage::Int64);
        match (&sum, argument) {
            (&Datum::Exact { raw, scale, .. }, Exact { storage, .. }) => {
                let storage = storage.max(Storage::Int64);
                Ok(Datum::exact(
                    fitted(raw.checked_div(count), storage)?,
                    scale,
                    storage,
                ))
            }
            (_, DecFloat16 | DecFloat34) => {
                let quotient = self.operate(Operator::Divide, &sum, &divisor, DecFloat34)?;
                cast::to(&quotient, DataType::Number(argument), self.version)
            }
            _ => self.operate(Operator::Divide, &sum, &divisor, Double),
        }
    }

    /// The type that is compiled for the argument; none if every row is NULL.
    fn argument(self, rows: &[StepId]) -> Result<Option<NumberType>, Fault> {
        let mut all = None;
        for &id in rows {
            if *self.value(id)? != Datum::Null {
                let own = self.compiled(id);
                all = Some(all.map_or(own, |all| common(all, own)));
            }
        }
        match all {
            None => Ok(None),
            Some(DataType::Number(Float)) => Ok(Some(Double)),
            Some(DataType::Number(number)) => Ok(Some(number)),
            Some(_) => Err(Fault::Unknown),
        }
    }

    fn add_up(self, rows: &[StepId], total: NumberType) -> Result<(Datum, i128), Fault> {
        let (mut sum, mut count) = (Datum::exact(0, 0, Storage::Long), 0);
        for &id in rows {
            let row = self.value(id)?;
            if *row != Datum::Null {
                sum = self.operate(Operator::Add, &sum, row, total)?;
                count += 1;
            }
        }
        Ok((sum, count))
    }
}
