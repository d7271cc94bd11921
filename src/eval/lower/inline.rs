//! Following a value into a view, a computed column or a stored function.

use std::sync::Arc;

use super::{Lowering, Row, Scope};
use crate::eval::datum::Datum;
use crate::eval::formula::{Op, StepId};
use crate::eval::program::Unit;
use crate::model::code::{CodeKind, CodeName};
use crate::model::schema::DataType;
use crate::sql::graph::{NodeId, Receiver};
use crate::sql::{Source, Target};

/// Beyond any of these, the value is an input.
const MAX_DEPTH: usize = 4;
const MAX_UNIT_NODES: usize = 2_000;
const MAX_STEPS: usize = 20_000;

impl Lowering<'_> {
    /// Nothing for a column that holds its own value, or only shows one that does.
    pub(super) fn derived_column(
        &mut self,
        scope: &Scope,
        id: NodeId,
        target: &Arc<Target>,
        row: &Row,
    ) -> Option<StepId> {
        let schema = self.source.schema;
        let column = target.column.as_ref()?;
        column.number_type()?;
        let relation = schema.relations.get(&target.name.relation)?;
        let (name, position) = if relation.view {
            let mut shown = std::iter::successors(Some(column), |it| {
                let base = it.base.as_ref()?;
                schema.column_named(base)
            });
            shown.by_ref().take(MAX_DEPTH).find(|it| it.computed)?;
            let position = (relation.columns.iter()).position(|it| it.name == column.name)?;
            (
                CodeName::new(CodeKind::View, &target.name.relation),
                position,
            )
        } else {
            let name = CodeName::computed(&target.name.relation, &target.name.field);
            column.computed.then_some((name, 0))?
        };
        let unit = self.unit_of(scope, name)?;
        let reading = (unit, row.key.clone());
        if !self.inlined.contains_key(&reading) {
            let mut inner = self.scope(scope, unit, format!("{}/", row.key));
            inner.row = (!relation.view).then(|| row.clone());
            self.unit(&mut inner);
            let results = inner.steps(&inner.graph.flow.results)?;
            self.inlined.insert(reading.clone(), results);
        }
        let value = *self.inlined[&reading].get(position)?;
        let graph = &self.program.units[unit].graph;
        let mut site = scope.site(id);
        (site.unit, site.node) = (unit, *graph.flow.results.get(position)?);
        site.returns = self.data_type(value) != target.data_type();
        self.is_number(value)
            .then(|| self.assign(site, value, target))
    }

    pub(super) fn call(
        &mut self,
        scope: &mut Scope,
        id: NodeId,
        name: &str,
        arguments: &[NodeId],
    ) -> Option<StepId> {
        let routine = self.source.schema.functions.get(name)?;
        let unit = self.unit_of(scope, CodeName::new(CodeKind::Function, name))?;
        self.calls += 1;
        let mut inner = self.scope(scope, unit, format!("call{}/", self.calls));
        let graph = Arc::clone(&scope.graph);
        for (&argument, input) in arguments.iter().zip(&routine.inputs) {
            let at = graph
                .assignments
                .iter()
                .position(|it| it.value == argument && it.receiver == Receiver::FunctionArgument)?;
            let step = self.assignment(scope, at, id);
            inner.arguments.insert(input.name.clone(), step);
        }
        self.unit(&mut inner);
        let returned = self.returned(&mut inner, graph.data_type(id))?;
        scope.followed.extend(arguments);
        Some(returned)
    }

    /// The first RETURN whose conditions hold.
    fn returned(&mut self, scope: &mut Scope, data_type: DataType) -> Option<StepId> {
        let graph = Arc::clone(&scope.graph);
        let mut operands = Vec::new();
        let mut last = None;
        for (at, assignment) in graph.assignments.iter().enumerate() {
            if assignment.receiver != Receiver::FunctionResult {
                continue;
            }
            let site = scope.site(assignment.value);
            let value = self.assignment(scope, at, assignment.value);
            self.program.sites[value].returns = true;
            let mut condition = None;
            for (test, holds) in self.guards(scope, graph.nodes[assignment.value].guard, true) {
                let test = match holds {
                    true => test,
                    false => self.push(site.clone(), Op::Not, vec![test]),
                };
                condition = Some(match condition {
                    Some(inner) => self.push(site.clone(), Op::And, vec![test, inner]),
                    None => test,
                });
            }
            operands.extend(condition);
            operands.push(value);
            last = Some(site);
            if condition.is_none() {
                break;
            }
        }
        let site = last?;
        if let [only] = operands[..] {
            return Some(only);
        }
        if operands.len() % 2 == 0 {
            operands.push(self.constant(site.clone(), Datum::Null));
        }
        Some(self.push_typed(site, Op::Decode, operands, data_type))
    }

    fn scope(&self, outer: &Scope, unit: usize, prefix: String) -> Scope {
        let graph = Arc::clone(&self.program.units[unit].graph);
        Scope {
            depth: outer.depth + 1,
            ..Scope::new(unit, graph, prefix)
        }
    }

    /// Code of another dialect is not followed, since one formula has one arithmetic.
    fn unit_of(&mut self, scope: &Scope, name: CodeName) -> Option<usize> {
        if scope.depth >= MAX_DEPTH || self.program.formula.steps.len() > MAX_STEPS {
            return None;
        }
        if let Some(&known) = self.units.get(&name) {
            return known;
        }
        let engine = self.source.engine;
        let source = Source::code(&name, self.source.schema, engine);
        let unit = source.filter(|it| it.engine == engine).and_then(|source| {
            let graph = source.analyze().graph?;
            (graph.nodes.len() <= MAX_UNIT_NODES && !graph.flow.abandoned).then(|| Unit {
                graph: Arc::new(graph),
                code: Some(name.clone()),
                start: source.start,
            })
        });
        let at = unit.as_ref().map(|_| self.program.units.len());
        self.program.units.extend(unit);
        self.units.insert(name, at);
        at
    }
}
