//! A computation from inputs to one value, with no names and no SQL text.

use super::datum::Datum;
use crate::model::engine::Engine;
use crate::model::schema::DataType;
use crate::sql::graph::Operator;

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
    /// Conditions and branches in turn, then the ELSE. IIF and DECODE are spelt this way too.
    Case,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}
