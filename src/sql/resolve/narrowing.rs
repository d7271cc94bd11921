//! Variables and arguments that are narrower than the columns whose values they take.

use std::collections::HashSet;
use std::sync::Arc;

use super::Resolver;
use crate::model::schema::DataType;
use crate::sql::flow::{Detail, Held, HeldId};
use crate::sql::graph::{Assignment, NodeId, Op, exact};
use crate::sql::{Narrowing, Target};

const MAX_COPY_STEPS: usize = 64;

impl Resolver<'_> {
    pub(super) fn narrowings(&self) -> Vec<Narrowing> {
        let mut found = Vec::new();
        for Assignment { value, target, .. } in self.numeric_assignments() {
            if self.schema.relations.contains_key(&target.name.relation) || self.node(value).opaque
            {
                continue;
            }
            let columns = self.copied_columns(value).into_iter();
            found.extend(
                columns
                    .filter(|from| is_narrower(&target, from))
                    .map(|from| Narrowing {
                        from,
                        to: Target::clone(&target),
                    }),
            );
        }
        found
    }

    /// The columns whose values reach `root` whole: directly, by MIN or MAX, or through variables.
    fn copied_columns(&self, root: NodeId) -> Vec<Target> {
        enum Place {
            Node(NodeId),
            Held(HeldId),
        }
        let (mut found, mut seen) = (Vec::new(), HashSet::new());
        let mut pending = vec![(Place::Node(root), Vec::<Arc<Target>>::new())];
        // A narrowing that is not found is no reason to leave the statement unaudited.
        for _ in 0..MAX_COPY_STEPS {
            let Some((place, mut through)) = pending.pop() else {
                break;
            };
            match place {
                Place::Node(id) => {
                    let node = self.node(self.graph.origin(id));
                    match (&node.op, &node.detail, node.operands.first()) {
                        // A variable on the way that is too narrow has a finding of its own.
                        (Op::Column(from), ..)
                            if through.iter().all(|it| !is_narrower(it, from)) =>
                        {
                            found.push(Target::clone(from))
                        }
                        (Op::Variable(_), &Detail::Reads(held), _) => {
                            pending.push((Place::Held(held), through))
                        }
                        (Op::Pick, _, Some(&operand)) => {
                            pending.push((Place::Node(operand), through))
                        }
                        _ => {}
                    }
                }
                Place::Held(id) if seen.insert(id) => match self.graph.flow.held.get(id) {
                    Some(&Held::Assigned(at)) if at < self.graph.assignments.len() => {
                        let assignment = &self.graph.assignments[at];
                        through.push(Arc::clone(&assignment.target));
                        pending.push((Place::Node(assignment.value), through));
                    }
                    Some(&Held::Either {
                        then, otherwise, ..
                    }) => pending
                        .extend([then, otherwise].map(|it| (Place::Held(it), through.clone()))),
                    Some(&Held::Carried(_, before)) => pending.push((Place::Held(before), through)),
                    _ => {}
                },
                Place::Held(_) => {}
            }
        }
        found
    }
}

fn is_narrower(to: &Target, from: &Target) -> bool {
    let (DataType::Number(wide), DataType::Number(narrow)) = (from.data_type(), to.data_type())
    else {
        return false;
    };
    let decimals = exact(to.data_type()).zip(exact(from.data_type()));
    decimals
        .is_some_and(|(kept, given)| kept.1 < given.1 || narrow.limit(false) < wide.limit(false))
}
