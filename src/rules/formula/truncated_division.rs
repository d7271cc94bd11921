use super::Facts;
use super::wording::{MAX_PLACES, about, cut};
use super::worked::place;
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::rules::Page;
use crate::sql::graph::{Graph, NodeId, Op, Operator, exact};
use crate::sql::multiples::cuts;

pub const PAGE: Page = Page {
    title: "An exact division drops digits that are needed afterwards",
    why: "In dialect 3 the quotient of two exact numbers has as many decimals as both together, \
          and the rest is cut off, not rounded: 1 / 3 is 0 and 2 / 3.0 is 0.6. AVG cuts in the \
          same way.\n\n\
          It is a `warning` when the cut gives a wrong number or flips a comparison, for a real \
          input or for 1 in 1,000 made-up ones. Other divisions are `info`: whole boxes, hours \
          and minutes, halves, and quotients with digits to spare. A division that never leaves a \
          remainder, such as `cents / 100.00`, is not reported, nor is a harmless one under TRUNC \
          or FLOOR.",
    example: "\
CREATE TABLE shifts (mins INTEGER, wage NUMERIC(9,2));
INSERT INTO shifts VALUES (50, 24.00);
SELECT mins / 60.0 * wage FROM shifts;  -- 19.200, since 50 / 60.0 is 0.8
SELECT mins * wage / 60.0 FROM shifts;  -- 20.000",
    fix: "Multiply first and divide last. Where decimals are missing, give them to the dividend, not \
          to the quotient: `i * 1.000 / j`.",
};

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let graph = facts.graph;
    let mut findings = facts.worked(Rule::TruncatedDivision);
    if graph.engine.client_dialect < Dialect::TWO {
        return findings;
    }
    let spelled_out = under_trunc(graph);
    let harmless = graph.nodes.iter().enumerate().filter_map(|(id, node)| {
        let is_cut = match node.op {
            Op::Arithmetic(Operator::Divide) => cuts(node, &graph.nodes),
            _ => matches!(node.op, Op::Avg),
        };
        let (_, has) = exact(node.types.three)?;
        (is_cut && !node.opaque && !spelled_out[id]).then_some((id, has))
    });
    let unworked = (harmless.take(MAX_PLACES)).filter(|&(id, _)| !facts.is_worked(&graph.text(id)));
    findings.extend(unworked.map(|(id, has)| finding(facts, id, has)));
    findings
}

/// For each node, whether its value goes straight into a TRUNC or a FLOOR.
fn under_trunc(graph: &Graph) -> Vec<bool> {
    let mut under = vec![false; graph.nodes.len()];
    for (id, node) in graph.nodes.iter().enumerate().rev() {
        let cut = matches!(node.op, Op::Trunc(_) | Op::Floor);
        if let Some(&operand) = node.operands.first() {
            under[operand] |= cut || under[id] && matches!(node.op, Op::Alias);
        }
    }
    under
}

fn finding(facts: &Facts<'_>, id: NodeId, has: i16) -> Finding {
    let said = format!("{}, not rounded", cut(has));
    let mut finding = about(
        facts.graph,
        id,
        Rule::TruncatedDivision,
        Severity::Info,
        said,
    );
    let span = facts.graph.nodes[id].span;
    if let Some(price) = facts.work.and_then(|work| work.price_at(span)) {
        place::price(&mut finding, price);
    }
    finding.fix("If more decimals are needed, give them to the dividend.")
}
