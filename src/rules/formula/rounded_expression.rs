use super::Facts;
use super::wording::{MAX_PLACES, about, decimals, described, is_floating, on};
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::rules::Page;
use crate::sql::graph::{Assignment, Graph, Op, exact};

pub const PAGE: Page = Page {
    title: "A computed value has more decimals than its target",
    why: "An expression is stored in a column, argument or variable with fewer decimals, or is cast \
          to such a type, so Firebird rounds it, half away from zero.\n\n\
          It is a `warning` when the rounded value is computed with further and gives a wrong \
          number: a factor kept in a NUMERIC(9,2) variable, a balance read into an INTEGER, or \
          `CAST(text AS NUMERIC)`, which has no decimals at all.\n\n\
          A rounding on the way into its final column is often what was meant, and is `info`. It \
          matters where rounded lines have to add up to a total. An expression that ends in ROUND, \
          TRUNC or a CAST to the target's decimals is not reported.",
    example: "\
CREATE TABLE lines (net NUMERIC(9,2), rate NUMERIC(5,4), tax NUMERIC(9,2));
INSERT INTO lines (net, rate) VALUES (19.99, 0.0825);
UPDATE lines SET tax = net * rate;  -- 1.649175 is stored as 1.65",
    fix: "If the rounding is meant, write it: `ROUND(net * rate, 2)`. If not, give the target \
          more decimals.",
};

/// Stands for the decimals of a floating-point value.
const ANY: i16 = i16::MAX;

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let graph = facts.graph;
    let needed = needed_decimals(graph);
    let judge = |Assignment { value, target, .. }: &Assignment| {
        let (_, kept) = exact(target.data_type())?;
        let has = match needed[*value] {
            needed if needed <= kept => return None,
            ANY => "is a floating-point number".to_owned(),
            needed => format!("has {}", decimals(needed)),
        };
        let said = format!("{has}, and is rounded to fit {}", described(target));
        let fix = (Text::default().words("If the rounding is meant, write ROUND("))
            .sql(graph.text(*value))
            .words(format!(
                ", {kept}); if not, give {} more decimals.",
                target.name
            ));
        let finding = about(graph, *value, Rule::RoundedExpression, Severity::Info, said);
        Some(on(finding, target).fix(fix))
    };
    let unworked = (graph.assignments.iter())
        .filter_map(judge)
        .take(MAX_PLACES);
    let unworked =
        unworked.filter(|it| !facts.is_worked(it.expression.as_deref().unwrap_or_default()));
    let mut findings = facts.worked(Rule::RoundedExpression);
    findings.extend(unworked);
    findings
}

/// The decimals that each node can bring to a target; 0 if it is unknown, or not for this rule.
fn needed_decimals(graph: &Graph) -> Vec<i16> {
    let mut needed: Vec<i16> = Vec::with_capacity(graph.nodes.len());
    for node in &graph.nodes {
        let operands = node.operands.iter().map(|&operand| needed[operand]);
        let floating = is_floating(node.types.three);
        needed.push(match node.op {
            // `rounded-on-write` judges these by their values.
            Op::Literal { .. } | Op::Parameter(_) | Op::Null => 0,
            Op::Choice(_) | Op::Alias | Op::Pick | Op::Negate => operands.max().unwrap_or(0),
            Op::Round(None) | Op::Trunc(None) | Op::Ceiling | Op::Floor => 0,
            Op::Round(Some(kept)) | Op::Trunc(Some(kept)) if floating => kept,
            _ if floating => ANY,
            _ => node.needed_decimals().unwrap_or(0),
        });
    }
    needed
}
