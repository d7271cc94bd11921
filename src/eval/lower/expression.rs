//! The step for each kind of node.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Lowering, Scope};
use crate::eval::datum::Datum;
use crate::eval::formula::{Function, Op, StepId};
use crate::eval::program::{Input, Origin};
use crate::model::schema::DataType;
use crate::sql::Target;
use crate::sql::flow::{Detail, Logic, TableId};
use crate::sql::graph::{self, Graph, NodeId, exact};

/// An average, or a sum of doubles, is tried on this many rows.
const ROWS: usize = 3;

/// The largest argument of an aggregate that is copied for further rows.
const MAX_ROW_STEPS: usize = 24;

/// Each `?` in a `CAST(? AS ...)` that has fewer decimals than the column that it is stored in or
/// compared with. Its values are taken to be those of the column.
pub(super) fn widened_parameters(graph: &Graph) -> HashMap<NodeId, Arc<Target>> {
    let column = |node: NodeId| match &graph.nodes[graph.origin(node)].op {
        graph::Op::Column(target) => Some(target),
        _ => None,
    };
    let compared = graph.nodes.iter().flat_map(|node| match node.detail {
        Detail::Compare(_, left, right) => {
            [(left, right), (right, left)].map(|(value, other)| Some((value, column(other)?)))
        }
        _ => [None, None],
    });
    let stored = graph.assignments.iter().map(|it| (it.value, &it.target));
    let narrow = |(value, target): (NodeId, &Arc<Target>)| {
        let cast = &graph.nodes[graph.origin(value)];
        let parameter = *cast.operands.first()?;
        let kinds = (&cast.op, &graph.nodes[parameter].op);
        let fewer = exact(graph.data_type(value))?.1 < exact(target.data_type())?.1;
        (fewer && matches!(kinds, (graph::Op::Cast, graph::Op::Parameter(_))))
            .then(|| (parameter, Arc::clone(target)))
    };
    stored
        .chain(compared.flatten())
        .filter_map(narrow)
        .collect()
}

/// For each node, whether its value goes into a dividend or a divisor.
pub(super) fn in_quotient(graph: &Graph) -> Vec<bool> {
    let mut within = vec![false; graph.nodes.len()];
    for (id, node) in graph.nodes.iter().enumerate().rev() {
        if within[id] || matches!(node.op, graph::Op::Arithmetic(graph::Operator::Divide)) {
            node.operands.iter().for_each(|&it| within[it] = true);
        }
    }
    within
}

impl Lowering<'_> {
    /// Nothing for what cannot be computed.
    pub(super) fn expression(&mut self, scope: &mut Scope, id: NodeId) -> Option<StepId> {
        let graph = Arc::clone(&scope.graph);
        let node = &graph.nodes[id];
        let site = scope.site(id);
        let operands = scope.steps(&node.operands)?;
        let first = operands.first().copied();
        let op = match (&node.op, &node.detail) {
            (_, &Detail::Reads(held)) => return scope.held.get(held).copied(),
            (graph::Op::Column(target), &Detail::Column(table)) => {
                return Some(self.column(scope, id, target, table));
            }
            (&graph::Op::Literal { index, negated, .. }, _) => {
                let literal = scope.shape.literals.get(index)?;
                let value = literal.value(&graph.source, negated, graph.engine)?;
                let datum = Datum::from_value(value, graph.number(id))?;
                return Some(self.constant(site, datum));
            }
            (graph::Op::Null, _) => return Some(self.constant(site, Datum::Null)),
            (graph::Op::Parameter(_), _) => return self.parameter(scope, id, None),
            (_, &Detail::Compare(how, left, right)) => {
                let sides = scope.steps(&[left, right])?;
                let numbers = sides.iter().all(|&side| self.is_number(side));
                return numbers.then(|| self.push(site, Op::Compare(how), sides));
            }
            (_, Detail::Logic(logic, parts)) => return self.logic(scope, id, *logic, parts),
            _ if graph.number(id).is_none() => return None,
            (_, Detail::StoredFunction(name, arguments)) => {
                return self.call(scope, id, name, arguments);
            }
            (graph::Op::Cast, _) => {
                first.filter(|&it| self.is_value(it) || self.data_type(it) == DataType::Text)?;
                return Some(self.push_typed(site, Op::Cast, operands, graph.data_type(id)));
            }
            _ if operands.is_empty() || !operands.iter().all(|&it| self.is_value(it)) => {
                return None;
            }
            (graph::Op::Pick, Detail::Function(name, arguments)) if &**name == "NULLIF" => {
                let both = scope.steps(arguments)?;
                let numbers = both.len() == 2 && both.iter().all(|&it| self.is_number(it));
                let op = Op::Function(Function::NullIf);
                return numbers.then(|| self.push(site, op, both)).or(first);
            }
            (graph::Op::Alias | graph::Op::Pick, _) => return first,
            (graph::Op::Sum | graph::Op::Avg, _) => return self.aggregate(scope, id, first?),
            (graph::Op::Choice(_), Detail::Case(conditions)) => {
                return Some(self.case(scope, id, conditions, &operands));
            }
            (graph::Op::Choice(_), Detail::None) => return Some(self.union(scope, id, &operands)),
            (graph::Op::Arithmetic(operator), _) => Op::Arithmetic(*operator),
            (graph::Op::Negate, _) => Op::Negate,
            (_, Detail::Function(name, _)) => Op::Function(self.function(name, &operands)?),
            _ => return None,
        };
        Some(self.push(site, op, operands))
    }

    fn is_value(&self, step: StepId) -> bool {
        self.is_number(step) || self.program.formula.is_null(step)
    }

    fn function(&self, name: &str, operands: &[StepId]) -> Option<Function> {
        let is_constant = |id: StepId| matches!(self.program.formula.steps[id].op, Op::Constant(_));
        Some(match (name, operands) {
            ("ABS", [_]) => Function::Abs,
            ("SIGN", [_]) => Function::Sign,
            ("ROUND", [_] | [_, _]) => Function::Round,
            ("TRUNC", [_] | [_, _]) => Function::Trunc,
            ("FLOOR", [_]) => Function::Floor,
            ("CEIL" | "CEILING", [_]) => Function::Ceiling,
            ("MOD", [_, _]) => Function::Mod,
            ("POWER", &[base, _]) if is_constant(base) => Function::Power,
            ("MINVALUE", _) => Function::MinValue,
            ("MAXVALUE", _) => Function::MaxValue,
            ("COALESCE", _) => Function::Coalesce,
            _ => return None,
        })
    }

    pub(super) fn parameter(
        &mut self,
        scope: &Scope,
        id: NodeId,
        like: Option<&Arc<Target>>,
    ) -> Option<StepId> {
        let graph::Op::Parameter(at) = scope.graph.nodes[id].op else {
            return None;
        };
        let input = Input {
            name: format!("parameter {}", at + 1),
            key: format!("?{at}"),
            origin: Origin::Parameter(at),
            data_type: like.map_or(scope.graph.data_type(id), |it| it.data_type()),
            target: like.cloned(),
        };
        Some(self.input(scope.site(id), input))
    }

    pub(super) fn column(
        &mut self,
        scope: &Scope,
        id: NodeId,
        target: &Arc<Target>,
        table: TableId,
    ) -> StepId {
        let row = scope.row(table);
        self.derived_column(scope, id, target, &row)
            .unwrap_or_else(|| {
                let input = Input {
                    name: target.name.field.clone(),
                    key: format!("{}.{}", row.key, target.name.field),
                    origin: Origin::Column(target.name.clone(), row.table),
                    data_type: target.data_type(),
                    target: Some(Arc::clone(target)),
                };
                self.input(scope.site(id), input)
            })
    }

    fn logic(&mut self, scope: &Scope, id: NodeId, how: Logic, parts: &[NodeId]) -> Option<StepId> {
        let parts = scope.steps(parts)?;
        let op = match how {
            Logic::And => Op::And,
            Logic::Or => Op::Or,
            Logic::Not => Op::Not,
            Logic::IsNull => Op::IsNull,
        };
        let fits = |&part: &StepId| match how {
            Logic::IsNull => self.is_number(part),
            _ => self.data_type(part) == DataType::Boolean,
        };
        (parts.iter().all(fits)).then(|| self.push(scope.site(id), op, parts))
    }

    fn case(&mut self, scope: &Scope, id: NodeId, tests: &[NodeId], branches: &[StepId]) -> StepId {
        let mut operands = Vec::new();
        for (at, &branch) in branches.iter().enumerate() {
            if let Some(&test) = tests.get(at) {
                operands.push(self.condition(scope, Some(test), id));
            }
            operands.push(branch);
        }
        if branches.len() <= tests.len() {
            operands.push(self.constant(scope.site(id), Datum::Null));
        }
        let graph = &scope.graph;
        let mut words = (graph.tokens(graph.nodes[id].span))
            .skip_while(|token| token.span.of(&graph.source) == "(");
        let mut next_is = |word| (words.next()).is_some_and(|it| it.is_any(&graph.source, word));
        let searched = match graph.keyword(id, "IIF") {
            Some(_) => true,
            None => next_is(&["CASE"]) && next_is(&["WHEN"]),
        };
        let op = if searched { Op::Case } else { Op::Decode };
        self.push(scope.site(id), op, operands)
    }

    /// A row comes from any one branch.
    fn union(&mut self, scope: &Scope, id: NodeId, branches: &[StepId]) -> StepId {
        let mut operands = Vec::new();
        for (at, &branch) in branches.iter().enumerate() {
            if at + 1 < branches.len() {
                let input = Input {
                    name: format!("branch {} of the UNION", at + 1),
                    key: format!("{}union{}/{at}", scope.prefix, branches.len()),
                    origin: Origin::Opaque,
                    data_type: DataType::Boolean,
                    target: None,
                };
                operands.push(self.input(scope.site(id), input));
            }
            operands.push(branch);
        }
        self.push(scope.site(id), Op::Case, operands)
    }

    /// One row shows all that an exact SUM can get wrong, unless it is a part of a quotient.
    fn aggregate(&mut self, scope: &Scope, id: NodeId, argument: StepId) -> Option<StepId> {
        let average = matches!(scope.graph.nodes[id].op, graph::Op::Avg);
        let mut rows = vec![argument];
        if average || scope.in_quotient[id] || self.data_type(argument).is_binary() {
            let behind = self.program.steps_behind(&[argument], true, MAX_ROW_STEPS);
            for row in 2..=ROWS {
                rows.extend(
                    behind
                        .as_deref()
                        .and_then(|behind| self.other_row(behind, row)),
                );
            }
        }
        let op = if average { Op::Avg } else { Op::Sum };
        Some(self.push(scope.site(id), op, rows))
    }

    /// A copy of some steps that reads the columns of another row.
    fn other_row(&mut self, behind: &[StepId], row: usize) -> Option<StepId> {
        let mut copies: HashMap<StepId, StepId> = HashMap::new();
        for &id in behind {
            let (step, site) = (
                self.program.formula.steps[id].clone(),
                self.program.sites[id].clone(),
            );
            let copy = match step.op {
                Op::Input(at) => match self.program.sources[at].clone() {
                    ref input @ Input {
                        origin: Origin::Column(ref name, _),
                        ..
                    } => {
                        let other = Input {
                            name: format!("{} in row {row}", input.name),
                            key: format!("{}#{row}", input.key),
                            origin: Origin::OtherRow(name.clone()),
                            ..input.clone()
                        };
                        self.input(site, other)
                    }
                    _ => id,
                },
                Op::Constant(_) => id,
                op => {
                    let operands = step.operands.iter().map(|it| copies[it]).collect();
                    self.push_typed(site, op, operands, step.data_type)
                }
            };
            copies.insert(id, copy);
        }
        copies.get(behind.last()?).copied()
    }
}
