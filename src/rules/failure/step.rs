//! Which step of a text made the server raise an overflow.

use crate::number::Decimal;
use crate::rules::formula::Extremes;
use crate::rules::formula::expression_overflow::{fallible, seen};
use crate::sql::graph::{NodeId, Op, Operator, Span};
use crate::sql::reach::{Place, Step, near_limits};
use crate::sql::{Analysis, Target};

/// Where a statement overflowed.
#[derive(Clone, Debug, PartialEq)]
pub struct Blame {
    pub expression: String,
    pub span: Span,
    /// Left out if several steps with different limits could have been the one.
    pub limit: Option<Decimal>,
    /// The column that the expression feeds.
    pub column: Option<Target>,
}

/// The step that made the server raise an overflow, where that can be told: the first that the
/// extremes overflow, or else the one expression that can overflow at all.
pub fn blame(analysis: &Analysis, extremes: Extremes<'_>) -> Option<Blame> {
    let (start, end) = (0, usize::MAX);
    blame_within(analysis, Span { start, end }, extremes)
}

/// As `blame`, in one statement of a routine.
pub fn blame_within(analysis: &Analysis, span: Span, extremes: Extremes<'_>) -> Option<Blame> {
    let graph = analysis.graph.as_ref()?;
    // The audit knows the values of literals and parameters, and judges those itself.
    let computed = |step: &Step<'_>| {
        let origin = &graph.nodes[graph.origin(step.node)];
        span.contains(graph.nodes[step.node].span)
            && !matches!(origin.op, Op::Literal { .. } | Op::Parameter(_))
    };
    let blamed = |step: &Step<'_>, limit| Blame {
        expression: graph.text(step.node),
        span: graph.bare_span(step.node),
        limit,
        column: match step.place {
            Place::Stored(target) => Some(target.clone()),
            _ => graph.nodes[step.node].feeds.as_deref().cloned(),
        },
    };
    let near = near_limits(graph, &|id| seen(graph, id, extremes));
    if let Some(step) = near.iter().find(|step| step.overflows() && computed(step)) {
        return Some(blamed(step, Some(step.limit.clone())));
    }
    let mut suspects = fallible(graph);
    suspects.retain(computed);
    let outer = suspects.iter().max_by_key(|step| step.node)?;
    let mut within = vec![false; graph.nodes.len()];
    within[outer.node] = true;
    for (id, node) in graph.nodes.iter().enumerate().rev() {
        if within[id] {
            node.operands.iter().for_each(|&it| within[it] = true);
        }
    }
    suspects
        .iter()
        .all(|step| within[step.node])
        .then_some(())?;
    let agree = suspects.iter().all(|step| step.number == outer.number);
    // Nothing is known of the values, so a column is taken to go the way that it is pushed.
    let node = &graph.nodes[outer.node];
    let is_negated = |id: NodeId| matches!(graph.nodes[id].op, Op::Literal { negated: true, .. });
    let falls = match (&node.op, node.pair()) {
        _ if suspects.iter().any(|step| step.node != outer.node) => false,
        (Op::Arithmetic(Operator::Subtract), Some((_, right))) => !is_negated(right),
        (Op::Arithmetic(_), Some((left, right))) => is_negated(left) != is_negated(right),
        _ => false,
    };
    Some(blamed(outer, outer.number.limit(falls).filter(|_| agree)))
}
