//! A computation from inputs to one value, with no names and no SQL text.

use super::datum::Datum;
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::schema::DataType;
use crate::number::{Decimal, NumberType, Storage};
pub use crate::sql::flow::Comparison;
use crate::sql::graph::{self, Operator};
use crate::sql::typing::{Typing, common};

pub type StepId = usize;

/// Operands come before the step that uses them, and several steps may share one.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula {
    pub engine: Engine,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub op: Op,
    pub operands: Vec<StepId>,
    /// The type that the server describes for it, as `sql::typing` infers it.
    pub data_type: DataType,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    /// The input at this position.
    Input(usize),
    /// A literal, as `sql::Literal::value` reads it, or NULL.
    Constant(Datum),
    Arithmetic(Operator),
    Negate,
    /// To the step's type.
    Cast,
    /// Into a column, variable, argument or output of the step's type.
    Assign,
    Function(Function),
    /// SUM and AVG over rows: each operand is the argument's value in one row.
    Sum,
    Avg,
    /// Conditions and branches in turn, then the ELSE. IIF is spelt this way too.
    Case,
    /// DECODE and `CASE x WHEN`, with operands as for `Case`: each condition compares `x` for
    /// equality. Unlike `Case`, it does not convert the branch taken to the common type.
    Decode,
    Compare(Comparison),
    IsNull,
    And,
    Or,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Abs,
    Sign,
    Round,
    Trunc,
    Floor,
    Ceiling,
    Mod,
    Power,
    MinValue,
    MaxValue,
    Coalesce,
    NullIf,
}

impl Formula {
    /// Adds a step of the type that the server describes for it. An input, a cast and an
    /// assignment have none of their own: they take `push_typed`.
    pub fn push(&mut self, op: Op, operands: Vec<StepId>) -> StepId {
        let typing = Typing {
            version: self.engine.version,
            dialect: self.engine.client_dialect,
        };
        // Firebird 2.5 compiles the two alike.
        let op = match op {
            Op::Decode if self.engine.version < Version::V3 => Op::Case,
            op => op,
        };
        let data_type = self.infer(typing, &op, &operands, |id| self.data_type(id));
        self.push_typed(op, operands, data_type)
    }

    pub fn push_typed(&mut self, op: Op, operands: Vec<StepId>, data_type: DataType) -> StepId {
        self.steps.push(Step {
            op,
            operands,
            data_type,
        });
        self.steps.len() - 1
    }

    pub fn data_type(&self, id: StepId) -> DataType {
        self.steps
            .get(id)
            .map_or(DataType::Other, |it| it.data_type)
    }

    pub(super) fn is_null(&self, id: StepId) -> bool {
        matches!(self.steps.get(id), Some(step) if step.op == Op::Constant(Datum::Null))
    }

    /// The type of a step, given those of its operands.
    pub(super) fn infer(
        &self,
        typing: Typing,
        op: &Op,
        operands: &[StepId],
        type_of: impl Fn(StepId) -> DataType,
    ) -> DataType {
        let at = |position: usize| {
            operands
                .get(position)
                .map_or(DataType::Other, |&id| type_of(id))
        };
        let unary = |op| typing.unary(&op, at(0), operands.len() == 1);
        let binary = |name| (typing.function(name, None, &[at(0), at(1)])).unwrap_or_default();
        let list = |ids: &mut dyn Iterator<Item = &StepId>| {
            let types = ids.filter(|&&id| !self.is_null(id)).map(|&id| type_of(id));
            types.reduce(common).unwrap_or_default()
        };
        let rows = |op| typing.unary(&op, list(&mut operands.iter()), true);
        match op {
            Op::Input(_) | Op::Cast | Op::Assign => DataType::Other,
            Op::Constant(datum) => literal_type(datum, typing.dialect),
            Op::Arithmetic(operator) => typing.arithmetic(*operator, at(0), at(1)),
            Op::Negate => unary(graph::Op::Negate),
            Op::Function(function) => match function {
                Function::Abs => unary(graph::Op::Abs),
                Function::Round => unary(graph::Op::Round(None)),
                Function::Trunc => unary(graph::Op::Trunc(None)),
                Function::Floor => unary(graph::Op::Floor),
                Function::Ceiling => unary(graph::Op::Ceiling),
                Function::Sign => binary("SIGN"),
                Function::Mod => binary("MOD"),
                Function::Power => binary("POWER"),
                Function::NullIf => at(0),
                Function::MinValue | Function::MaxValue | Function::Coalesce => {
                    list(&mut operands.iter())
                }
            },
            Op::Sum => rows(graph::Op::Sum),
            Op::Avg => rows(graph::Op::Avg),
            Op::Case | Op::Decode => list(&mut operands.chunks(2).filter_map(<[_]>::last)),
            Op::Compare(_) | Op::IsNull | Op::And | Op::Or | Op::Not => DataType::Boolean,
        }
    }
}

/// A literal with a point is described as a BIGINT, and in dialect 1 a BIGINT as a double.
pub(super) fn literal_type(datum: &Datum, dialect: Dialect) -> DataType {
    let &Datum::Exact { scale, storage, .. } = datum else {
        return datum.data_type();
    };
    let least = if scale == 0 {
        Storage::Long
    } else {
        Storage::Int64
    };
    DataType::Number(match storage.max(least) {
        Storage::Int64 if dialect < Dialect::TWO => NumberType::Double,
        storage => NumberType::Exact { storage, scale },
    })
}

impl Step {
    /// Its number, if it is a literal.
    pub fn constant(&self) -> Option<Decimal> {
        match &self.op {
            Op::Constant(datum) => datum.decimal(),
            _ => None,
        }
    }

    /// The decimals that a ROUND or a TRUNC keeps, unless they are computed.
    pub fn places(&self, steps: &[Step]) -> Option<i16> {
        match self.operands.get(1).map(|&it| &steps[it].op) {
            Some(&Op::Constant(Datum::Exact { raw, scale: 0, .. })) => i16::try_from(raw).ok(),
            Some(_) => None,
            None => Some(0),
        }
    }

    /// The operands that its value is made of: not conditions, nor a number of decimals.
    pub fn values(&self) -> impl Iterator<Item = StepId> {
        let last = self.operands.len().saturating_sub(1);
        let is_value = move |at: usize| match self.op {
            Op::Case | Op::Decode => at % 2 == 1 || at == last,
            Op::Function(Function::Round | Function::Trunc | Function::NullIf) => at == 0,
            _ => true,
        };
        let operands = self.operands.iter().copied().enumerate();
        operands.filter_map(move |(at, id)| is_value(at).then_some(id))
    }

    /// Its value is that of one of its operands, but for the sign or a rounding to its type.
    pub fn hands_on(&self) -> bool {
        use Function::{Abs, Coalesce, MaxValue, MinValue, NullIf};
        matches!(
            self.op,
            Op::Cast
                | Op::Assign
                | Op::Negate
                | Op::Case
                | Op::Decode
                | Op::Function(Abs | Coalesce | NullIf | MinValue | MaxValue)
        )
    }
}
