//! Reads off the finished graph what the audit needs for each execution.

use std::collections::{BTreeSet, HashSet};

use super::scope::Row;
use super::{Resolver, Slot};
use crate::model::schema::ColumnName;
use crate::sql::graph::{Assignment, NodeId, Op, exact};
use crate::sql::{Analysis, LiteralWrite, Output, Parameter, Role, Target, multiples};

/// No server describes more.
const MAX_OUTPUTS: usize = 32_767;

impl Resolver<'_> {
    pub(super) fn summarize(mut self, outputs: &Row) -> Option<Analysis> {
        for &(_, output) in outputs {
            self.graph.nodes[output].result = true;
        }
        self.graph.system = self.uses_system_tables && !self.uses_other_tables;
        self.spread_targets();
        multiples::infer(&mut self.graph.nodes);
        let literal_writes = self.follow_values();
        let generators = self.generators();
        let outputs: Vec<Output> = outputs.iter().map(|it| self.output(it.1)).collect();
        (self.work_left > 0 && outputs.len() <= MAX_OUTPUTS).then(|| Analysis {
            parsed: true,
            parameters: (self.parameters.iter().map(|it| self.parameter_of(it))).collect(),
            literal_writes,
            outputs,
            generators,
            watched: self.watched(),
            narrowings: self.narrowings(),
            written: self.written.into_iter().collect(),
            edits: self.edits,
            graph: Some(self.graph),
            ..Analysis::default()
        })
    }

    fn spread_targets(&mut self) {
        let nodes = &mut self.graph.nodes;
        for id in (0..nodes.len()).rev() {
            let (operands, rest) = nodes.split_at_mut(id);
            let node = &rest[0];
            for &operand in &node.operands {
                let operand = &mut operands[operand];
                operand.feeds = operand.feeds.take().or_else(|| node.feeds.clone());
                operand.result |= node.result && matches!(node.op, Op::Alias);
            }
        }
    }

    /// The nodes whose value can reach `root` unchanged, each with whether its sign is turned.
    fn sources(&mut self, root: NodeId, through_casts: bool) -> Vec<(NodeId, bool)> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![(root, false)];
        while let Some((id, negated)) = pending.pop() {
            if !self.spend(4) || id != root && !seen.insert((id, negated)) {
                continue;
            }
            let node = self.node(id);
            let negated = match node.op {
                Op::Alias | Op::Pick | Op::Choice(_) => negated,
                Op::Cast if through_casts => negated,
                Op::Negate if !through_casts => !negated,
                _ => {
                    found.push((id, negated));
                    continue;
                }
            };
            pending.extend(node.operands.iter().rev().map(|&it| (it, negated)));
        }
        found
    }

    /// Those whose target is a number, or may be one.
    pub(super) fn numeric_assignments(&self) -> Vec<Assignment> {
        let numeric = |it: &&Assignment| {
            (it.target.column.as_ref()).is_none_or(|column| column.number_type().is_some())
        };
        self.graph
            .assignments
            .iter()
            .filter(numeric)
            .cloned()
            .collect()
    }

    /// Finds the literals and parameters that are stored whole, with or without a CAST on the way.
    fn follow_values(&mut self) -> Vec<LiteralWrite> {
        let mut writes = Vec::new();
        for Assignment { value, target, .. } in self.numeric_assignments() {
            for (mut source, turned) in self.sources(value, false) {
                let cast = match (&self.node(source).op, &self.node(source).operands[..]) {
                    (Op::Cast, &[operand]) if !turned => {
                        Some(std::mem::replace(&mut source, operand))
                    }
                    _ => None,
                };
                // A branch of COALESCE, say, can be converted once more on its way.
                let kept = |id: NodeId| {
                    let (own, last) = (self.graph.data_type(id), self.graph.data_type(value));
                    own == last || exact(own).zip(exact(last)).is_some()
                };
                match self.node(source).op {
                    Op::Literal { index, negated, .. } if cast.is_none_or(kept) => {
                        writes.push(LiteralWrite {
                            literal: index,
                            negated: negated != turned,
                            cast: cast.and_then(|cast| self.graph.number(cast)),
                            target: Target::clone(&target),
                        });
                    }
                    Op::Parameter(index) if !turned && kept(source) => {
                        if let Some(slot) = self.parameters.get_mut(index) {
                            slot.lands_in.get_or_insert(target.clone());
                        }
                    }
                    _ => continue,
                }
                if !self.spend(2 * super::NODE_COST) {
                    return writes;
                }
            }
        }
        writes
    }

    fn parameter_of(&self, slot: &Slot) -> Parameter {
        let Some(id) = slot.node else {
            return Parameter::default();
        };
        let target = match slot.role {
            Role::Compared => &slot.compared_with,
            Role::RowLimit | Role::Unknown => &None,
            _ => &self.node(id).feeds,
        };
        let mut role = slot.role;
        if let (Role::Cast { narrower }, Some(target)) = (&mut role, target)
            && let Some((_, decimals)) = exact(self.graph.data_type(id))
        {
            *narrower = exact(target.data_type()).is_some_and(|(_, kept)| decimals < kept);
        }
        Parameter {
            role,
            target: target.as_deref().cloned(),
            lands_in: slot.lands_in.as_deref().cloned(),
            number: self.graph.number(id),
            expression: slot.within.map(|within| self.graph.text(within)),
        }
    }

    fn output(&mut self, id: NodeId) -> Output {
        let mut sources = self.sources(id, false);
        sources.retain(|&(source, _)| !matches!(self.node(source).op, Op::Null));
        let column_of = |&(source, turned): &(NodeId, bool)| match &self.node(source).op {
            Op::Column(target) if !turned && self.node(source).types == self.node(id).types => {
                Some(&target.name)
            }
            _ => None,
        };
        let first = sources.first().and_then(column_of);
        let column = first.filter(|_| sources.iter().all(|source| column_of(source) == first));
        let is_constant =
            |&(source, _): &(NodeId, bool)| matches!(self.node(source).op, Op::Literal { .. });
        let origin = self.node(self.graph.origin(id));
        let mut output = Output {
            number: self.graph.number(id),
            expression: self.graph.text(id),
            column: column.cloned(),
            mixed: column.is_none() && matches!(origin.op, Op::Choice(_)),
            exempt: origin.opaque || self.graph.system || sources.iter().all(is_constant),
            ..Output::default()
        };
        let uncast = match (&origin.op, &origin.operands[..]) {
            (Op::Cast, &[operand]) => self.node(self.graph.origin(operand)),
            _ => origin,
        };
        if let Op::Generator(name, _) = &uncast.op {
            output.generator = Some(name.to_string());
        }
        if let Op::Variable(target) = &origin.op {
            output.expression.clone_from(&target.name.field);
        }
        output
    }

    fn watched(&self) -> Vec<ColumnName> {
        let nodes = &self.graph.nodes;
        let mut matters = vec![false; nodes.len()];
        let mut watched = BTreeSet::new();
        for (id, node) in nodes.iter().enumerate().rev() {
            if node.opaque || exact(self.graph.data_type(id)).is_none() {
                continue;
            }
            let differs = |&it: &NodeId| {
                exact(nodes[it].types.three).is_some() && nodes[it].types != node.types
            };
            let step = match node.op {
                Op::Arithmetic(_) | Op::Cast => true,
                Op::Choice(_) => node.operands.iter().any(differs),
                _ => false,
            };
            if let (Op::Column(target), true) = (&node.op, matters[id]) {
                watched.insert(&target.name);
            } else if step || matters[id] && !matches!(node.op, Op::Other) {
                node.operands.iter().for_each(|&it| matters[it] = true);
            }
        }
        watched.into_iter().cloned().collect()
    }
}
