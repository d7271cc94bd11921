//! All the formulas of one text, as steps that they share, with where each comes from and goes to.

use std::sync::Arc;

use super::datum::Datum;
use super::formula::{Formula, Function, Op, Step, StepId};
use crate::model::code::{CodeName, Position};
use crate::model::schema::{ColumnName, DataType};
use crate::number::{Decimal, NumberType};
use crate::sql::Target;
use crate::sql::flow::TableId;
use crate::sql::graph::{Graph, NodeId};

/// The unit of the text itself.
pub const OWN: usize = 0;

#[derive(Clone, Debug)]
pub struct Program {
    pub formula: Formula,
    /// One for each step.
    pub sites: Vec<Site>,
    /// By the position in `Op::Input`.
    pub sources: Vec<Input>,
    pub destinations: Vec<Destination>,
    /// The parts of WHERE and ON clauses that ask something of a table's own columns.
    pub filters: Vec<StepId>,
    pub units: Vec<Unit>,
    /// The step of each node of the text itself.
    pub nodes: Vec<StepId>,
}

/// The text, or a view, computed column or stored function that it uses.
#[derive(Clone, Debug)]
pub struct Unit {
    pub graph: Arc<Graph>,
    /// Nothing for the text itself.
    pub code: Option<CodeName>,
    pub start: Position,
}

#[derive(Clone, Debug)]
pub struct Site {
    pub unit: usize,
    /// For an assignment, its value.
    pub node: NodeId,
    /// What an assignment is to.
    pub target: Option<Arc<Target>>,
    /// It gives a function that the text calls, or a computed column, the type that it declares.
    pub returns: bool,
}

#[derive(Clone, Debug)]
pub struct Input {
    /// As a message calls it.
    pub name: String,
    /// The same in an edited copy of the text.
    pub key: String,
    pub origin: Origin,
    pub data_type: DataType,
    /// The column or argument.
    pub target: Option<Arc<Target>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    /// The table is one that the text itself names, if there is one.
    Column(ColumnName, Option<TableId>),
    /// A column in another row of the same group.
    OtherRow(ColumnName),
    Parameter(usize),
    Argument,
    /// A variable at the top of a loop, with what it holds before the first pass.
    Carried(Datum),
    /// What a function, a generator or a subquery gives that cannot be computed here.
    Opaque,
}

#[derive(Clone, Debug)]
pub struct Destination {
    pub root: StepId,
    pub kind: Kind,
    /// It is handed to a reader, and not kept in a table.
    pub shown: bool,
    /// The node that the value is written as.
    pub node: NodeId,
    /// Conditions that the code runs under, and whether each must be true.
    pub guards: Vec<(StepId, bool)>,
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// A column, an argument, an output or a returned value.
    Stored(Arc<Target>),
    /// A column of the result.
    Result,
    /// Part of a text, or an argument of a function that is not followed.
    Operand,
    /// An argument of a function that computes in doubles.
    Double,
    /// The root compares two numbers.
    Comparison,
    /// The seconds that a DATEADD adds, with its unit.
    Seconds(Box<str>),
    /// The days that are added to a timestamp.
    Days,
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

pub fn is_binary(data_type: DataType) -> bool {
    matches!(
        data_type,
        DataType::Number(NumberType::Float | NumberType::Double)
    )
}

impl Program {
    pub fn graph(&self, site: &Site) -> &Graph {
        &self.units[site.unit].graph
    }

    /// The steps that `roots` are computed from, themselves included, in order. Nothing if there
    /// are more than `limit`. Without `conditions`, only those that make up the values.
    pub fn cone(&self, roots: &[StepId], conditions: bool, limit: usize) -> Option<Vec<StepId>> {
        let mut found = std::collections::BTreeSet::new();
        let mut waiting = roots.to_vec();
        while let Some(id) = waiting.pop() {
            if !found.insert(id) {
                continue;
            }
            if found.len() > limit {
                return None;
            }
            let step = &self.formula.steps[id];
            match step.op {
                Op::Case | Op::Decode if !conditions => waiting.extend(step.values()),
                _ => waiting.extend(&step.operands),
            }
        }
        Some(found.into_iter().collect())
    }
}
