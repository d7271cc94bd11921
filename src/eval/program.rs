//! All the formulas of one text, as steps that they share, with where each comes from and goes to.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::datum::Datum;
use super::formula::{Formula, Op, StepId};
use crate::model::code::{CodeName, Position};
use crate::model::schema::{ColumnName, DataType};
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

impl Program {
    /// That of the text itself.
    pub fn own_graph(&self) -> &Graph {
        &self.units[OWN].graph
    }

    pub fn graph(&self, site: &Site) -> &Graph {
        &self.units[site.unit].graph
    }

    /// The steps that `roots` are computed from, themselves included, in order. Nothing if there
    /// are more than `limit`. Without `conditions`, only those that make up the values.
    pub fn steps_behind(
        &self,
        roots: &[StepId],
        conditions: bool,
        limit: usize,
    ) -> Option<Vec<StepId>> {
        let mut found = BTreeSet::new();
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
