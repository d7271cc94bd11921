//! Where the values of generators go, through arithmetic and variables.

use std::collections::HashMap;
use std::sync::Arc;

use super::Resolver;
use crate::model::schema::{ColumnName, DataType};
use crate::number::Value;
use crate::sql::graph::{NodeId, Op, Operator};
use crate::sql::{GeneratorUse, Linear, Shape, Target};

/// A value that may be one of more sums, or a sum of more generators, is not followed.
const MOST: usize = 8;

/// Calls of generators with their factors, and a constant.
#[derive(Clone, Default, PartialEq)]
struct Sum {
    calls: Vec<(NodeId, i64)>,
    constant: i64,
}

impl Sum {
    fn times(mut self, factor: i64) -> Option<Self> {
        for (_, own) in &mut self.calls {
            *own = own.checked_mul(factor)?;
        }
        self.constant = self.constant.checked_mul(factor)?;
        Some(self)
    }

    fn with(mut self, operator: Operator, other: Self) -> Option<Self> {
        match operator {
            Operator::Add => {
                self.calls.extend(other.calls);
                self.constant = self.constant.checked_add(other.constant)?;
                (self.calls.len() <= MOST).then_some(self)
            }
            Operator::Subtract => self.with(Operator::Add, other.times(-1)?),
            Operator::Multiply if other.calls.is_empty() => self.times(other.constant),
            Operator::Multiply if self.calls.is_empty() => other.times(self.constant),
            _ => None,
        }
    }
}

impl Resolver<'_> {
    pub(super) fn generators(&mut self) -> Vec<GeneratorUse> {
        let calls = |id: &NodeId| matches!(self.node(*id).op, Op::Generator(..));
        let calls: Vec<NodeId> = (0..self.graph.nodes.len()).filter(calls).collect();
        if calls.is_empty() {
            return Vec::new();
        }
        let mut fed = self.fed_by_generators();
        let mut uses = Vec::new();
        for call in calls {
            let Op::Generator(name, step) = &self.node(call).op else {
                continue;
            };
            let targets = fed.remove(&call).unwrap_or_default();
            let unfed = targets.is_empty().then_some((None, Linear::default()));
            let targets = targets
                .into_iter()
                .map(|(it, line)| (Some(Target::clone(&it)), line));
            uses.extend(targets.chain(unfed).map(|(feeds, line)| GeneratorUse {
                name: name.to_string(),
                step: *step,
                feeds,
                line,
            }));
        }
        uses
    }

    fn fed_by_generators(&mut self) -> HashMap<NodeId, Vec<(Arc<Target>, Linear)>> {
        let shape = Shape::of(&self.graph.source, self.graph.engine.client_dialect);
        let mut assigned: HashMap<NodeId, Vec<Arc<Target>>> = HashMap::new();
        for assignment in self.numeric_assignments() {
            assigned
                .entry(assignment.value)
                .or_default()
                .push(assignment.target);
        }
        let mut held: HashMap<ColumnName, Vec<Sum>> = HashMap::new();
        let mut fed: HashMap<NodeId, Vec<(Arc<Target>, Linear)>> = HashMap::new();
        // For each node, the sums that it may be.
        let mut sums: Vec<Vec<Sum>> = Vec::new();
        for id in 0..self.graph.nodes.len() {
            let node = self.node(id);
            let of = |at: usize| node.operands.get(at).map_or(&[][..], |&it| &sums[it][..]);
            let mut own: Vec<Sum> = match &node.op {
                Op::Generator(..) => vec![Sum {
                    calls: vec![(id, 1)],
                    constant: 0,
                }],
                &Op::Literal { index, negated, .. } => {
                    let literal = shape.literals.get(index);
                    match literal
                        .and_then(|it| it.value(&self.graph.source, negated, self.graph.engine))
                    {
                        Some(Value::Exact { raw, scale: 0 }) => {
                            let constant = i64::try_from(raw).into_iter();
                            constant
                                .map(|constant| Sum {
                                    calls: Vec::new(),
                                    constant,
                                })
                                .collect()
                        }
                        _ => Vec::new(),
                    }
                }
                Op::Variable(variable) => held.get(&variable.name).cloned().unwrap_or_default(),
                Op::Cast if !matches!(node.types.three, DataType::Number(_)) => Vec::new(),
                Op::Alias | Op::Pick | Op::Choice(_) | Op::Cast => {
                    let all = node.operands.iter().flat_map(|&it| &sums[it]);
                    all.filter(|it| !it.calls.is_empty())
                        .take(MOST)
                        .cloned()
                        .collect()
                }
                Op::Negate => of(0).iter().filter_map(|it| it.clone().times(-1)).collect(),
                &Op::Arithmetic(operator) => (of(0).iter())
                    .flat_map(|left| {
                        of(1)
                            .iter()
                            .filter_map(|right| left.clone().with(operator, right.clone()))
                    })
                    .collect(),
                _ => Vec::new(),
            };
            own.truncate(MOST);
            let moving: Vec<Sum> = own
                .iter()
                .filter(|it| !it.calls.is_empty())
                .cloned()
                .collect();
            for target in assigned.remove(&id).into_iter().flatten() {
                if moving.is_empty() || !self.spend(2 * super::NODE_COST * moving.len()) {
                    continue;
                }
                for sum in &moving {
                    for &(call, _) in &sum.calls {
                        fed.entry(call)
                            .or_default()
                            .push((Arc::clone(&target), self.line(sum, call)));
                    }
                }
                held.insert(target.name.clone(), moving.clone());
            }
            sums.push(own);
        }
        fed
    }

    /// A sum as one of its calls sees it.
    fn line(&self, sum: &Sum, call: NodeId) -> Linear {
        let mut line = Linear {
            factor: 0,
            offset: sum.constant,
            others: Vec::new(),
        };
        for &(other, factor) in &sum.calls {
            match &self.node(other).op {
                Op::Generator(name, _) if other != call => {
                    line.others.push((name.to_string(), factor))
                }
                _ => line.factor = line.factor.saturating_add(factor),
            }
        }
        line
    }
}
