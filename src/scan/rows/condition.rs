//! A condition of somebody's text, written anew from its parts. None of the text is sent.

use std::collections::BTreeSet;

use super::plain::Plain;
use crate::eval::datum::Datum;
use crate::eval::formula::Op;
use crate::eval::print::literal;
use crate::eval::program::{Origin, Program};
use crate::model::schema::ColumnName;
use crate::sql::flow::{Comparison, Detail, Logic, TableId};
use crate::sql::graph::NodeId;

const MAX_DEPTH: usize = 16;
const MAX_PARTS: usize = 64;

#[derive(Clone, Debug)]
pub(super) enum Piece {
    Words(String),
    Column(TableId, ColumnName),
}

/// It compares columns with each other or with literals, and does nothing else.
#[derive(Clone, Debug, Default)]
pub(super) struct Condition {
    pub pieces: Vec<Piece>,
    pub tables: BTreeSet<TableId>,
    /// It is an equality of the columns of two tables.
    pub joins: bool,
}

impl Condition {
    /// Nothing if it needs a parameter, a function or anything else.
    pub fn of(program: &Program, node: NodeId, plain: &mut Plain<'_>) -> Option<Self> {
        let mut condition = Self::default();
        condition.write(program, node, 0)?;
        let detail = &program.own_graph().nodes[node].detail;
        condition.joins =
            condition.tables.len() == 2 && matches!(detail, Detail::Compare(Comparison::Equal, ..));
        let readable = |piece: &Piece| match piece {
            Piece::Column(_, name) => plain.column(name),
            Piece::Words(_) => true,
        };
        (!condition.tables.is_empty() && condition.pieces.iter().all(readable)).then_some(condition)
    }

    fn words(&mut self, words: &str) {
        self.pieces.push(Piece::Words(words.to_owned()));
    }

    fn write(&mut self, program: &Program, node: NodeId, depth: usize) -> Option<()> {
        (depth < MAX_DEPTH).then_some(())?;
        self.words("(");
        match &program.own_graph().nodes[node].detail {
            &Detail::Compare(how, left, right) => {
                self.value(program, left)?;
                self.words(how.spelling());
                self.value(program, right)?;
            }
            Detail::Logic(Logic::IsNull, parts) => {
                self.value(program, *parts.first()?)?;
                self.words(" is null");
            }
            Detail::Logic(logic, parts) if parts.len() <= MAX_PARTS => {
                for (at, &part) in parts.iter().enumerate() {
                    self.words(match (logic, at) {
                        (Logic::Not, _) => "not ",
                        (_, 0) => "",
                        (Logic::And, _) => " and ",
                        _ => " or ",
                    });
                    self.write(program, part, depth + 1)?;
                }
            }
            _ => return None,
        }
        self.words(")");
        Some(())
    }

    /// A literal, a column, or a variable that was loaded from one.
    fn value(&mut self, program: &Program, node: NodeId) -> Option<()> {
        let steps = &program.formula.steps;
        let mut step = &steps[program.nodes[node]];
        while let (Op::Assign, &[inner]) = (&step.op, &step.operands[..]) {
            step = &steps[inner];
        }
        match &step.op {
            &Op::Input(at) => {
                let Origin::Column(name, Some(table)) = &program.sources[at].origin else {
                    return None;
                };
                self.tables.insert(*table);
                self.pieces.push(Piece::Column(*table, name.clone()));
            }
            Op::Constant(datum) if *datum != Datum::Null => {
                self.words(&literal(datum, program.formula.engine)?);
            }
            _ => return None,
        }
        Some(())
    }
}
