use super::wording::{MAX_PLACES, about, decimals, with_cast};
use super::{Extremes, Facts, distinct};
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::number::{Decimal, NumberType, Storage};
use crate::rules::Page;
use crate::sql::Analysis;
use crate::sql::graph::{Graph, NodeId, Op, exact};
use crate::sql::reach::{Place, Range, Step, is_limited, near_limits, type_range};

pub const PAGE: Page = Page {
    title: "A step inside an expression is running out of range",
    why: "A product or quotient has as many decimals as its operands together, and a sum brings \
          both sides to the larger scale first. All of that has to fit one integer, so a step can \
          overflow although every column and the final result are small. Firebird 3 has only 64 \
          bits for it; Firebird 4 moves to 128 for the products of a BIGINT.\n\n\
          It is a `warning` when the largest values seen in its columns take a step to 80% of its \
          range, and when a step's scale leaves it fewer than six digits before the point. The \
          largest values may come from different rows.",
    example: "\
CREATE TABLE stock (qty NUMERIC(15,4), price NUMERIC(15,4), fx NUMERIC(15,6));
INSERT INTO stock VALUES (100, 250, 4);
SELECT qty * price * fx FROM stock;  -- Firebird 3: integer overflow, past 92233.72",
    fix: "Drop decimals that are not needed before the next step: \
          `CAST(qty * price AS NUMERIC(18,4)) * fx`. From Firebird 4 on, cast an operand to \
          `NUMERIC(38,4)` instead, which loses nothing.",
};

/// A scale that leaves fewer is reported whatever the data.
const LEAST_WHOLE_DIGITS: u64 = 6;

/// Each edit costs several analyses of the whole text.
const MAX_EDITED: usize = 8;

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let mut steps = judge_scales(facts.graph);
    if let Some(extremes) = facts.extremes {
        steps.extend(judge_extremes(facts.graph, extremes));
    }
    let mut edited = Vec::new();
    for (node, finding) in steps.iter_mut().take(MAX_EDITED) {
        if let Some(work) = facts.work.filter(|_| !edited.contains(node)) {
            work.make_room(facts.graph.nodes[*node].span, finding);
            edited.push(*node);
        }
    }
    steps.into_iter().map(|(_, finding)| finding).collect()
}

pub fn seen(graph: &Graph, id: NodeId, extremes: Extremes<'_>) -> Option<Range> {
    match &graph.nodes[id].op {
        Op::Column(column) => extremes(&column.name),
        _ => None,
    }
}

/// The steps that some values of the right types would overflow.
pub fn fallible(graph: &Graph) -> Vec<Step<'_>> {
    let anything = |id: NodeId| {
        let (least, most) = type_range(graph.data_type(id))?;
        // A quotient or cast whose operands give no bound can be beyond its own type.
        Some(match graph.nodes[id].op {
            Op::Arithmetic(_) | Op::Cast => (least, Decimal(most.0.double())),
            _ => (least, most),
        })
    };
    let mut steps = near_limits(graph, &anything);
    steps.retain(Step::overflows);
    steps
}

/// Leaves out the steps that are only as bad as one inside them.
fn innermost<'a>(graph: &Graph, steps: Vec<Step<'a>>) -> Vec<Step<'a>> {
    let mut steps = steps.into_iter().peekable();
    let mut reported = vec![false; graph.nodes.len()];
    let mut kept = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        reported[id] = node.operands.iter().any(|&operand| reported[operand]);
        while let Some(step) = steps.next_if(|step| step.node == id) {
            if !std::mem::replace(&mut reported[id], true) && kept.len() < MAX_PLACES {
                kept.push(step);
            }
        }
    }
    kept
}

/// The steps whose scale alone leaves them little room.
fn judge_scales(graph: &Graph) -> Vec<(NodeId, Finding)> {
    let cramped = |id: NodeId| {
        let node = &graph.nodes[id];
        let limit = || graph.number(id)?.limit(false);
        matches!(node.op, Op::Arithmetic(_))
            && is_limited(graph, node)
            && limit().is_some_and(|limit| limit.whole_digits() < LEAST_WHOLE_DIGITS)
    };
    if !(0..graph.nodes.len()).any(cramped) {
        return Vec::new();
    }
    let mut steps = fallible(graph);
    steps.retain(|step| !matches!(step.place, Place::Stored(_)) && cramped(step.node));
    let finding = |mut step: Step<'_>| {
        step.limit = step.number.limit(false)?;
        let (storage, has) = exact(graph.data_type(step.node))?;
        let (has, storage, limit) = (decimals(has), storage.name(), &step.limit);
        let said = format!("has {has}, so its {storage} overflows beyond {limit}");
        Some((step.node, finding(graph, &step, said.into())))
    };
    innermost(graph, steps)
        .into_iter()
        .filter_map(finding)
        .collect()
}

/// The steps that the extremes of `analysis.watched` take to 80% of their range.
pub fn judge(analysis: &Analysis, extremes: Extremes<'_>) -> Vec<Finding> {
    let graph = analysis.graph.as_ref().filter(|graph| !graph.system);
    let steps = graph.map(|graph| judge_extremes(graph, extremes));
    distinct(steps.into_iter().flatten().map(|it| it.1).collect())
}

fn judge_extremes(graph: &Graph, extremes: Extremes<'_>) -> Vec<(NodeId, Finding)> {
    // A constant is where it is, and will not grow.
    let mut varies = vec![false; graph.nodes.len()];
    for (id, node) in graph.nodes.iter().enumerate() {
        varies[id] = matches!(node.op, Op::Column(_)) || node.operands.iter().any(|&it| varies[it]);
    }
    let mut steps = near_limits(graph, &|id| seen(graph, id, extremes));
    steps.retain(|step| match step.place {
        Place::Result => varies[step.node],
        Place::Rescaled(operand) => varies[operand],
        Place::Stored(_) => false,
    });
    let finding = |step: Step<'_>| {
        let said = Text::from(format!(
            "is computed as {}, whose limit is {}; ",
            step.number, step.limit
        ));
        let said = match step.place {
            Place::Rescaled(operand) => {
                said.sql(graph.text(operand)).words(" has to fit that, and")
            }
            _ => said.words("it"),
        };
        let said = said
            .words(" reaches ")
            .value(&step.value)
            .words(" with the largest values seen");
        let mut finding = finding(graph, &step, said);
        finding.value = Some(step.value);
        (step.node, finding)
    };
    innermost(graph, steps).into_iter().map(finding).collect()
}

fn finding(graph: &Graph, step: &Step<'_>, said: Text) -> Finding {
    let mut finding = about(
        graph,
        step.node,
        Rule::ExpressionOverflow,
        Severity::Warning,
        said,
    );
    finding.column.storage = Some(step.number.storage_name().to_owned());
    finding.limit = Some(step.limit.clone());
    finding.fix = fix(graph, step);
    finding
}

fn fix(graph: &Graph, step: &Step<'_>) -> Option<Text> {
    let node = &graph.nodes[step.node];
    if matches!(node.op, Op::Cast) {
        return Some("Cast it to a type with more digits before the point.".into());
    }
    let NumberType::Exact { storage, .. } = step.number else {
        return None;
    };
    let scaled = |&id: &NodeId| Some((id, exact(graph.data_type(id))?.1));
    let (operand, has) = node
        .operands
        .iter()
        .rev()
        .filter_map(scaled)
        .max_by_key(|it| it.1)?;
    let engine = graph.engine;
    let one = engine.client_dialect < Dialect::TWO || engine.database_dialect == Some(Dialect::ONE);
    let computed = matches!(graph.nodes[operand].op, Op::Arithmetic(_));
    let fewer = if has > 4 { 4 } else { 2 };
    let (advice, type_name) =
        if engine.version.has_wide_types() && storage < Storage::Int128 && !one {
            ("Compute it in 128 bits: ", format!("NUMERIC(38,{has})"))
        } else if computed && has > fewer && !one {
            let digits = if storage == Storage::Int128 { 38 } else { 18 };
            (
                "Drop the decimals that it does not need: ",
                format!("NUMERIC({digits},{fewer})"),
            )
        } else if engine.version.has_wide_types() && !one {
            ("If 34 digits are enough, write ", "DECFLOAT(34)".to_owned())
        } else {
            (
                "If 15 digits are enough, write ",
                "DOUBLE PRECISION".to_owned(),
            )
        };
    Some(with_cast(advice.into(), graph, step.node, operand, &type_name).words("."))
}
