//! Where the values of a text end up.

use std::sync::Arc;

use super::{Lowering, Scope};
use crate::eval::datum::Datum;
use crate::eval::formula::{Op, StepId};
use crate::eval::program::{Destination, Kind, Origin};
use crate::model::schema::DataType;
use crate::number::{NumberType, Storage};
use crate::sql::flow::{Detail, GuardId, Logic};
use crate::sql::graph::{self, Graph, NodeId, Operator, Receiver};

/// Of the conditions around a statement, the innermost are heeded.
const MAX_GUARDS: usize = 8;
const MAX_FILTER_STEPS: usize = 40;

/// As a raw integer and a scale. Nothing for a month or a year, which have no fixed length.
pub fn seconds_in(unit: &str) -> Option<(i128, i16)> {
    Some(match unit {
        "WEEK" => (604_800, 0),
        "DAY" => (86_400, 0),
        "HOUR" => (3_600, 0),
        "MINUTE" => (60, 0),
        "SECOND" => (1, 0),
        "MILLISECOND" => (1, -3),
        _ => return None,
    })
}

impl Lowering<'_> {
    pub(super) fn destinations(&mut self, scope: &mut Scope) {
        let graph = Arc::clone(&scope.graph);
        let Some(last) = graph.nodes.len().checked_sub(1) else {
            return;
        };
        self.hold_up_to(scope, graph.flow.held.len(), last);
        let mut used = vec![false; graph.nodes.len()];
        for (at, assignment) in graph.assignments.iter().enumerate() {
            let value = assignment.value;
            let to_number = matches!(assignment.target.data_type(), DataType::Number(_));
            used[value] |= to_number;
            let ends = match assignment.receiver {
                Receiver::Variable => false,
                Receiver::FunctionArgument => !scope.followed.contains(&value),
                Receiver::Column | Receiver::FunctionResult => true,
            };
            if ends && to_number {
                let root = self.assignment(scope, at, value);
                let kind = Kind::Stored(Arc::clone(&assignment.target));
                self.end(scope, root, kind, value, graph.nodes[value].guard);
            }
        }
        for delivery in &graph.flow.deliveries {
            let root = scope.held[delivery.held];
            let site = &self.program.sites[root];
            let node = if site.unit == scope.unit {
                site.node
            } else {
                last
            };
            if self.is_number(root) {
                let kind = Kind::Stored(Arc::clone(&delivery.target));
                self.end(scope, root, kind, node, delivery.guard);
            }
        }
        for &node in &graph.flow.results {
            used[node] = true;
            self.end_as_described(scope, node, Kind::Result);
        }
        for id in 0..graph.nodes.len() {
            for operand in self.uses(scope, id) {
                used[operand] = true;
            }
        }
        for id in (0..graph.nodes.len()).filter(|&id| !used[id]) {
            self.end_as_described(scope, id, Kind::Operand);
        }
        self.filters(scope);
    }

    /// The nodes whose values this one accounts for, as steps or as destinations.
    fn uses(&mut self, scope: &Scope, id: NodeId) -> Vec<NodeId> {
        let graph = &scope.graph;
        let node = &graph.nodes[id];
        let step = scope.nodes[id];
        let computed = !matches!(self.program.formula.steps[step].op, Op::Input(_));
        let numbers = || (node.operands.iter().copied()).filter(|&it| graph.number(it).is_some());
        match (&node.op, &node.detail) {
            (_, &Detail::Compare(_, left, right)) => {
                if computed {
                    self.end(scope, step, Kind::Comparison, id, node.guard);
                }
                return vec![left, right];
            }
            (_, Detail::Logic(_, parts)) => return parts.clone(),
            (_, Detail::Function(_, arguments)) if computed => return arguments.clone(),
            (_, Detail::DateAdd(unit)) => self.date_add(scope, id, unit).unwrap_or_default(),
            (graph::Op::Alias | graph::Op::Pick, _) => {}
            (graph::Op::Arithmetic(_), _) if graph.data_type(id) == DataType::Timestamp => {
                numbers().for_each(|days| self.end_as_described(scope, days, Kind::Days));
            }
            _ if computed => {}
            _ if graph.number(id) == Some(NumberType::Double) => {
                numbers().for_each(|it| self.end_as_described(scope, it, Kind::Double));
            }
            _ => return Vec::new(),
        }
        node.operands.clone()
    }

    /// The amount is rounded to a whole number of units. A DATE has no room for anything else.
    fn date_add(&mut self, scope: &Scope, id: NodeId, unit: &str) -> Option<()> {
        let graph = &scope.graph;
        let amount = *graph.nodes[id].operands.first()?;
        let has_time = matches!(graph.data_type(id), DataType::Timestamp | DataType::Time);
        let (raw, scale) =
            seconds_in(unit).filter(|_| has_time && self.is_number(scope.nodes[amount]))?;
        let whole = DataType::Number(NumberType::Exact {
            storage: Storage::Int64,
            scale: 0,
        });
        let site = || scope.site(id);
        let units = self.push_typed(site(), Op::Assign, vec![scope.nodes[amount]], whole);
        let length = self.constant(site(), Datum::exact(raw, scale, Storage::Long));
        let root = self.push(
            site(),
            Op::Arithmetic(Operator::Multiply),
            vec![units, length],
        );
        let kind = Kind::Seconds(unit.into());
        self.end(scope, root, kind, id, graph.nodes[id].guard);
        Some(())
    }

    fn end_as_described(&mut self, scope: &Scope, node: NodeId, kind: Kind) {
        let value = scope.nodes[node];
        if self.is_number(value) && !self.program.formula.steps[value].operands.is_empty() {
            let described = self.data_type(value);
            let root = self.push_typed(scope.site(node), Op::Assign, vec![value], described);
            self.end(scope, root, kind, node, scope.graph.nodes[node].guard);
        }
    }

    fn end(&mut self, scope: &Scope, root: StepId, kind: Kind, node: NodeId, at: Option<GuardId>) {
        if !scope.graph.nodes[node].opaque {
            let guards = self.guards(scope, at, false);
            let shown = match &kind {
                Kind::Stored(target) => !self
                    .source
                    .schema
                    .relations
                    .contains_key(&target.name.relation),
                kind => matches!(kind, Kind::Result | Kind::Operand),
            };
            (self.program.destinations).push(Destination {
                shown,
                root,
                kind,
                node,
                guards,
            });
        }
    }

    /// From the inside out. With `unknown`, one that is not a condition counts as an input.
    pub(super) fn guards(
        &mut self,
        scope: &Scope,
        innermost: Option<GuardId>,
        unknown: bool,
    ) -> Vec<(StepId, bool)> {
        let guards = &scope.graph.flow.guards;
        let chain = std::iter::successors(innermost.map(|it| guards[it]), |guard| {
            guard.outer.map(|it| guards[it])
        });
        (chain.take(MAX_GUARDS))
            .filter(|guard| unknown || guard.condition.is_some())
            .map(|guard| (self.condition(scope, guard.condition, 0), guard.holds))
            .collect()
    }

    fn filters(&mut self, scope: &Scope) {
        let graph = &scope.graph;
        for filter in graph.flow.filters.iter().filter(|it| it.left.is_none()) {
            for part in conjuncts(graph, filter.condition) {
                let (program, step) = (&self.program, scope.nodes[part]);
                let is_own_column = |&id: &StepId| match program.formula.steps[id].op {
                    Op::Input(at) => matches!(program.sources[at].origin,
                        Origin::Column(_, Some(table)) if graph.flow.tables[table].query == filter.query),
                    _ => false,
                };
                let behind = program.steps_behind(&[step], true, MAX_FILTER_STEPS);
                if behind.is_some_and(|behind| behind.iter().any(is_own_column)) {
                    self.program.filters.push(step);
                }
            }
        }
    }
}

/// The conditions that AND joins.
pub fn conjuncts(graph: &Graph, condition: NodeId) -> Vec<NodeId> {
    let (mut parts, mut waiting) = (Vec::new(), vec![condition]);
    while let Some(node) = waiting.pop() {
        match &graph.nodes[node].detail {
            Detail::Logic(Logic::And, inner) => waiting.extend(inner.iter().rev()),
            _ => parts.push(node),
        }
    }
    parts
}
