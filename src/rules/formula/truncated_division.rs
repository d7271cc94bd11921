use super::Facts;
use super::wording::{MAX_PLACES, about, decimals, described, is_floating, on, with_cast};
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::DataType;
use crate::rules::Page;
use crate::sql::Target;
use crate::sql::grain::cuts;
use crate::sql::graph::{Graph, Node, NodeId, Op, Operator, exact};

pub const PAGE: Page = Page {
    title: "An exact division drops digits that are needed afterwards",
    why: "In dialect 3 the quotient of two exact numbers has as many decimals as both together, \
          and the rest is cut off, not rounded: 1 / 3 is 0 and 2 / 3.0 is 0.6.\n\n\
          It is a `warning` when the quotient is then multiplied, which multiplies the error; \
          when it is rounded to no fewer decimals than it has, so that nothing is left to round; \
          and when it is stored or cast with more decimals than it has, or added to a timestamp as \
          in `ts + 1 / 24`. AVG cuts in the same way, and is a `warning` when more decimals are asked of it.\n\n\
          Other divisions are `info`. So are the idioms `n / 10 * 10` and `n - n / d * d`, and a \
          product whose dividend was cast to give the quotient six decimals or more. A division \
          that never leaves a remainder, such as `cents / 100.00`, is not reported.",
    example: "\
CREATE TABLE shifts (mins INTEGER, wage NUMERIC(9,2));
INSERT INTO shifts VALUES (50, 24.00);
SELECT mins / 60.0 * wage FROM shifts;  -- 19.200, since 50 / 60.0 is 0.8
SELECT mins * wage / 60.0 FROM shifts;  -- 20.000",
    fix: "Multiply first and divide last. Where decimals are missing, cast the dividend, not the \
          quotient: `CAST(i AS NUMERIC(18,6)) / j`. If the cut is meant, write `TRUNC(i / j)`.",
};

/// Stands for the decimals of a floating-point target.
const ANY: i16 = i16::MAX;

/// A dividend that was cast to give its quotient this many has been seen to.
const AMPLE_DECIMALS: i16 = 6;

/// A timestamp counts ten-thousandths of a second, which takes this many decimals of a day.
const TIMESTAMP_DECIMALS: i16 = 10;

/// What happens to a value further on.
#[derive(Clone, Copy, Default)]
struct Fate<'a> {
    product: Option<NodeId>,
    /// The most decimals that anything asks of it, and what asks.
    wanted: Option<(i16, Use<'a>)>,
    /// The cut is spelled out, with TRUNC or FLOOR.
    meant: bool,
}

#[derive(Clone, Copy)]
enum Use<'a> {
    Stored(&'a Target),
    Cast(NodeId),
    Rounded(NodeId),
    /// As a number of days to add to a timestamp.
    Days(NodeId),
}

impl<'a> Fate<'a> {
    fn wanting(decimals: Option<i16>, by: Use<'a>) -> Self {
        Self {
            wanted: decimals.map(|decimals| (decimals, by)),
            ..Self::default()
        }
    }

    fn add(&mut self, other: Self) {
        self.product = self.product.or(other.product);
        self.meant |= other.meant;
        if other.wanted.map(|it| it.0) > self.wanted.map(|it| it.0) {
            self.wanted = other.wanted;
        }
    }
}

fn kept_by(data_type: DataType) -> Option<i16> {
    (exact(data_type).map(|it| it.1)).or(is_floating(data_type).then_some(ANY))
}

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let graph = facts.graph;
    if graph.engine.client_dialect < Dialect::TWO {
        return Vec::new();
    }
    let fates = fates(graph);
    let mut quotients: Vec<(NodeId, i16, Fate)> = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let is_cut = match node.op {
            Op::Arithmetic(Operator::Divide) => cuts(node, &graph.nodes),
            _ => matches!(node.op, Op::Avg),
        };
        if let Some((_, has)) = exact(node.types.three).filter(|_| is_cut && !node.opaque) {
            quotients.push((id, has, harm(graph, node, has, fates[id])));
        }
    }
    let harmless = |fate: &Fate| fate.product.is_none() && fate.wanted.is_none();
    quotients.retain(|(_, _, fate)| !(fate.meant && harmless(fate)));
    quotients.sort_by_key(|(_, _, fate)| harmless(fate));
    let first = quotients.into_iter().take(MAX_PLACES);
    first
        .map(|(id, has, fate)| finding(graph, id, has, fate))
        .collect()
}

fn fates(graph: &Graph) -> Vec<Fate<'_>> {
    let mut fates = vec![Fate::default(); graph.nodes.len()];
    for assignment in &graph.assignments {
        let target = &*assignment.target;
        fates[assignment.value].add(Fate::wanting(
            kept_by(target.data_type()),
            Use::Stored(target),
        ));
    }
    let meant = Fate {
        meant: true,
        ..Fate::default()
    };
    // The product in `n - n / d * d`, which is the node just before the subtraction.
    let mut remainder = None;
    for (id, node) in graph.nodes.iter().enumerate().rev() {
        let own = fates[id];
        let passed = match node.op {
            Op::Arithmetic(_) if node.types.three == DataType::Timestamp => {
                Fate::wanting(Some(AMPLE_DECIMALS), Use::Days(id))
            }
            _ if !matches!(node.types.three, DataType::Number(_)) => continue,
            Op::Arithmetic(Operator::Multiply) if turns_sign(graph, node) => own,
            Op::Arithmetic(Operator::Multiply)
                if remainder == Some(id) || is_bucket(graph, node) =>
            {
                Fate::default()
            }
            Op::Arithmetic(Operator::Multiply) => Fate {
                product: Some(id),
                ..Fate::default()
            },
            Op::Arithmetic(Operator::Divide) => {
                // A division that cuts is reported itself.
                if let Some((dividend, _)) = node.pair().filter(|_| !cuts(node, &graph.nodes)) {
                    fates[dividend].add(own);
                }
                continue;
            }
            Op::Cast => Fate::wanting(kept_by(node.types.three), Use::Cast(id)),
            // Rounding looks at the digit after the last one that it keeps.
            Op::Round(kept) => Fate::wanting(kept.map(|it| it.saturating_add(1)), Use::Rounded(id)),
            Op::Ceiling => Fate::wanting(Some(1), Use::Rounded(id)),
            Op::Trunc(kept) => Fate {
                meant: true,
                ..Fate::wanting(kept, Use::Cast(id))
            },
            Op::Floor => meant,
            Op::Other => continue,
            _ => Fate {
                meant: false,
                ..own
            },
        };
        for &operand in &node.operands {
            fates[operand].add(passed);
        }
        if is_remainder(graph, node) {
            remainder = node.pair().map(|(_, product)| product);
        }
    }
    fates
}

fn turns_sign(graph: &Graph, product: &Node) -> bool {
    (product.operands.iter()).any(|&it| matches!(graph.nodes[it].constant(), Some((1 | -1, 0))))
}

/// The dividend and divisor of `n / d * d`.
fn undone(graph: &Graph, product: &Node) -> Option<(NodeId, NodeId)> {
    let (left, right) = product.pair()?;
    matches!(product.op, Op::Arithmetic(Operator::Multiply)).then_some(())?;
    [(left, right), (right, left)]
        .into_iter()
        .find_map(|(quotient, factor)| {
            let quotient = &graph.nodes[quotient];
            let (dividend, divisor) = quotient.pair()?;
            let divides = matches!(quotient.op, Op::Arithmetic(Operator::Divide));
            (divides && same(graph, divisor, factor)).then_some((dividend, divisor))
        })
}

fn same(graph: &Graph, left: NodeId, right: NodeId) -> bool {
    graph.text(left).eq_ignore_ascii_case(&graph.text(right))
}

/// `n - n / d * d`.
fn is_remainder(graph: &Graph, node: &Node) -> bool {
    matches!(node.op, Op::Arithmetic(Operator::Subtract))
        && node.pair().is_some_and(|(whole, product)| {
            undone(graph, &graph.nodes[product]).is_some_and(|it| same(graph, it.0, whole))
        })
}

/// `n / 10 * 10`, which sorts whole numbers into buckets of a round size.
fn is_bucket(graph: &Graph, product: &Node) -> bool {
    undone(graph, product).is_some_and(|(dividend, divisor)| {
        let round = matches!(graph.nodes[divisor].constant(), Some((size, 0)) if size % 5 == 0);
        let dividend = &graph.nodes[dividend];
        round && dividend.constant().is_none() && dividend.needed_decimals() == Some(0)
    })
}

/// Keeps only the parts of a quotient's fate that the cut spoils.
fn harm<'a>(graph: &Graph, quotient: &Node, has: i16, fate: Fate<'a>) -> Fate<'a> {
    let average = matches!(quotient.op, Op::Avg);
    let seen_to = has >= AMPLE_DECIMALS
        && (quotient.operands.first()).is_some_and(|&it| matches!(graph.nodes[it].op, Op::Cast));
    let wanted = fate.wanted.filter(|&(decimals, by)| match by {
        Use::Rounded(_) if average && has > 0 => decimals > has + 1,
        _ => decimals > has && !(seen_to && decimals == ANY),
    });
    Fate {
        product: fate.product.filter(|_| !average && !seen_to),
        wanted,
        meant: fate.meant,
    }
}

fn finding(graph: &Graph, id: NodeId, has: i16, fate: Fate<'_>) -> Finding {
    let cut = Text::from(match has {
        0 => "is cut to a whole number".to_owned(),
        _ => format!("is cut after {}", decimals(has)),
    });
    let (severity, said) = match (fate.product, fate.wanted.map(|it| it.1)) {
        (Some(product), _) => {
            let said = cut.words(" and then multiplied, error and all, in ");
            (Severity::Warning, said.sql(graph.text(product)))
        }
        (_, Some(Use::Stored(target))) => {
            let said = format!(" before it is stored in {}", described(target));
            (Severity::Warning, cut.words(said))
        }
        (_, Some(Use::Cast(by))) => {
            let said = cut.words(" before ").sql(graph.text(by));
            (Severity::Warning, said.words(" asks for more"))
        }
        (_, Some(Use::Rounded(by))) => {
            let said = cut.words(", which leaves ").sql(graph.text(by));
            (Severity::Warning, said.words(" nothing to round"))
        }
        (_, Some(Use::Days(by))) => {
            let said = cut.words(" before ").sql(graph.text(by));
            (Severity::Warning, said.words(" takes it as days"))
        }
        (None, None) => (Severity::Info, cut.words(", not rounded")),
    };
    let finding = about(graph, id, Rule::TruncatedDivision, severity, said);
    match fate.wanted {
        Some((_, Use::Stored(target))) => on(finding, target),
        _ => finding,
    }
    .fix(fix(graph, id, has, fate))
}

fn fix(graph: &Graph, id: NodeId, has: i16, fate: Fate<'_>) -> Text {
    let node = &graph.nodes[id];
    let Some(&dividend) = node.operands.first() else {
        return Text::default();
    };
    let wanted = match (fate.product, fate.wanted) {
        (None, Some((decimals, Use::Rounded(_)))) => decimals,
        (None, Some((_, Use::Days(_)))) => TIMESTAMP_DECIMALS,
        // One more, so that the last one is rounded.
        (None, Some((decimals, _))) => decimals.saturating_add(1),
        _ => (has + 2).max(AMPLE_DECIMALS),
    };
    let own = exact(graph.data_type(dividend)).map_or(0, |it| it.1);
    let wide = graph.engine.version.has_wide_types();
    let type_name = match own.saturating_add(wanted - has) {
        _ if graph.engine.database_dialect == Some(Dialect::ONE) => "DOUBLE PRECISION".to_owned(),
        decimals if wanted <= 12 => format!("NUMERIC(18,{decimals})"),
        decimals if wanted <= 24 && wide => format!("NUMERIC(38,{decimals})"),
        _ => "DOUBLE PRECISION".to_owned(),
    };
    let factors = fate.product.and_then(|product| graph.nodes[product].pair());
    let factor = factors.and_then(|(a, b)| [(a, b), (b, a)].into_iter().find(|it| it.0 == id));
    let start = match (factor, node.pair()) {
        (Some((_, factor)), Some((_, divisor))) => Text::from("Multiply first and divide last: ")
            .sql(graph.operand_text(dividend))
            .words(" * ")
            .sql(graph.operand_text(factor))
            .words(" / ")
            .sql(graph.operand_text(divisor))
            .words(". Or keep more decimals: "),
        _ => Text::from("To keep more decimals, write "),
    };
    with_cast(start, graph, id, dividend, &type_name)
        .words(". If the cut is meant, write TRUNC(")
        .sql(graph.text(id))
        .words(if has == 0 {
            ").".to_owned()
        } else {
            format!(", {has}).")
        })
}
