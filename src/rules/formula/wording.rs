//! The words that the formula rules share.

use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::DataType;
use crate::number::NumberType;
use crate::sql::Target;
use crate::sql::graph::{Graph, NodeId, Op};

/// Generated SQL can repeat one flaw without end; no rule reports more places than this.
pub(super) const MAX_PLACES: usize = 64;

/// A message names no more inputs. `inputs` has them all.
pub(super) const MAX_INPUTS: usize = 8;

/// A finding about an expression, on the column that it feeds. The message starts with its text.
pub(super) fn about(
    graph: &Graph,
    node: NodeId,
    rule: Rule,
    severity: Severity,
    predicate: impl Into<Text>,
) -> Finding {
    let expression = graph.text(node);
    let mut message = Text::default().sql(&expression).words(" ");
    message.0.extend(predicate.into().0);
    let mut finding = Finding::new(rule, severity, message);
    finding.expression = Some(expression);
    match &graph.nodes[node].feeds {
        Some(target) => on(finding, target),
        None => finding,
    }
}

pub(super) fn on(finding: Finding, target: &Target) -> Finding {
    finding.on(&target.name, target.column.as_ref())
}

/// `T.A, which is NUMERIC(9,2)`.
pub(super) fn described(target: &Target) -> String {
    match target.column.as_ref().and_then(|it| it.declaration()) {
        Some(declared) => format!("{}, which is {declared}", target.name),
        None => target.name.to_string(),
    }
}

pub fn decimals(count: i16) -> String {
    match count {
        0 => "no decimals".to_owned(),
        1 => "1 decimal".to_owned(),
        _ => format!("{count} decimals"),
    }
}

/// What happens to a quotient that has these decimals.
pub(super) fn cut(has: i16) -> String {
    match has {
        0 => "is cut to a whole number".to_owned(),
        _ => format!("is cut after {}", decimals(has)),
    }
}

pub(super) fn is_floating(data_type: DataType) -> bool {
    matches!(data_type, DataType::Number(number) if !matches!(number, NumberType::Exact { .. }))
}

/// Appends `CAST(operand AS type)`.
pub(super) fn cast(text: Text, graph: &Graph, operand: NodeId, type_name: &str) -> Text {
    text.words("CAST(")
        .sql(graph.text(operand))
        .words(format!(" AS {type_name})"))
}

/// Appends a step of arithmetic with one of its operands cast.
pub(super) fn with_cast(
    text: Text,
    graph: &Graph,
    step: NodeId,
    operand: NodeId,
    type_name: &str,
) -> Text {
    let node = &graph.nodes[step];
    match (&node.op, node.pair()) {
        (Op::Arithmetic(operator), Some((left, right))) if operand == left => {
            let text = cast(text, graph, left, type_name).words(operator.spelling());
            text.sql(graph.operand_text(right))
        }
        (Op::Arithmetic(operator), Some((left, right))) => {
            let text = text
                .sql(graph.operand_text(left))
                .words(operator.spelling());
            cast(text, graph, right, type_name)
        }
        (Op::Avg, _) => cast(text.words("AVG("), graph, operand, type_name).words(")"),
        _ => cast(text, graph, operand, type_name),
    }
}
