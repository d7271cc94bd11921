//! The step for what a variable holds.

use std::sync::Arc;

use super::{Lowering, Scope};
use crate::eval::datum::Datum;
use crate::eval::formula::{Op, StepId};
use crate::eval::program::{Input, Origin};
use crate::model::schema::DataType;
use crate::sql::Target;
use crate::sql::flow::{Held, HeldId};
use crate::sql::graph::{self, NodeId};

impl Lowering<'_> {
    /// In order, so that no chain of branches, however long, needs recursion.
    pub(super) fn hold_up_to(&mut self, scope: &mut Scope, last: HeldId, reader: NodeId) {
        let graph = Arc::clone(&scope.graph);
        let waiting = graph.flow.held.iter().take(last + 1).skip(scope.held.len());
        for held in waiting {
            let step = self.held(scope, held, reader);
            scope.held.push(step);
        }
    }

    fn held(&mut self, scope: &mut Scope, held: &Held, reader: NodeId) -> StepId {
        let site = scope.site(reader);
        let earlier = |id: HeldId| scope.held.get(id).copied();
        match *held {
            Held::Given(ref target) => match scope.arguments.get(&target.name.field) {
                Some(&argument) => argument,
                None => self.variable(scope, reader, target, Origin::Argument),
            },
            Held::Row(ref target, table) => self.column(scope, reader, target, table),
            Held::Null => self.constant(site, Datum::Null),
            Held::Assigned(at) => self.assignment(scope, at, reader),
            Held::Either {
                condition,
                then,
                otherwise,
            } => {
                let Some((then, otherwise)) = earlier(then).zip(earlier(otherwise)) else {
                    return self.constant(site, Datum::Null);
                };
                let types = [then, otherwise].map(|step| self.data_type(step));
                let known = types.into_iter().find(|&it| it != DataType::Other);
                let operands = vec![self.condition(scope, condition, reader), then, otherwise];
                self.push_typed(site, Op::Decode, operands, known.unwrap_or_default())
            }
            Held::Carried(ref target, before) => {
                let before = earlier(before);
                match (before, before.and_then(|step| self.fixed(step))) {
                    (Some(before), None) => before,
                    (_, first) => {
                        let origin = Origin::Carried(first.unwrap_or(Datum::Null));
                        self.variable(scope, reader, target, origin)
                    }
                }
            }
        }
    }

    pub(super) fn assignment(&mut self, scope: &mut Scope, at: usize, reader: NodeId) -> StepId {
        if let Some(&step) = scope.assignments.get(&at) {
            return step;
        }
        let graph = Arc::clone(&scope.graph);
        let (value, target) = (graph.assignments[at].value, &graph.assignments[at].target);
        let computed = scope.nodes.get(value).copied().filter(|&step| {
            let to_number = matches!(target.data_type(), DataType::Number(_));
            let from_number = self.is_number(step) || self.program.formula.is_null(step);
            to_number && from_number
        });
        let step = match (&graph.nodes[value].op, computed) {
            (&graph::Op::Parameter(at), _) => {
                self.variable(scope, value, target, Origin::Parameter(at))
            }
            (_, Some(step)) => self.assign(scope.site(value), step, target),
            _ => self.variable(scope, reader, target, Origin::Opaque),
        };
        scope.assignments.insert(at, step);
        step
    }

    fn variable(
        &mut self,
        scope: &Scope,
        at: NodeId,
        target: &Arc<Target>,
        from: Origin,
    ) -> StepId {
        let place = match from {
            Origin::Parameter(at) => format!("?{at}"),
            _ => format!("{}v{}", scope.prefix, scope.held.len()),
        };
        let input = Input {
            name: target.name.field.clone(),
            key: format!("{place}:{}", target.name.field),
            origin: from,
            data_type: target.data_type(),
            target: Some(Arc::clone(target)),
        };
        self.input(scope.site(at), input)
    }

    /// The literal or the null that a variable was set to.
    fn fixed(&self, id: StepId) -> Option<Datum> {
        let steps = &self.program.formula.steps;
        let inner = match steps[id].op {
            Op::Assign => *steps[id].operands.first()?,
            _ => id,
        };
        match &steps[inner].op {
            Op::Constant(datum) => Some(datum.clone()),
            _ => None,
        }
    }
}
