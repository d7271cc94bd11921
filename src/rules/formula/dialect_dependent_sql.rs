use super::wording::{MAX_PLACES, about, cast, decimals, with_cast};
use super::{Facts, dialect_frozen_ddl};
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::DataType;
use crate::number::{NumberType, Storage};
use crate::rules::Page;
use crate::sql::graph::{Graph, Node, NodeId, Op, Operator, exact};

pub const PAGE: Page = Page {
    title: "A statement gives another number in the other dialect",
    why: "Dialect 1 divides and averages in floating point, where dialect 3 is exact and cuts the \
          result. It also adds and multiplies through a double as soon as a literal has a point \
          or an operand is a BIGINT, and its CAST to a NUMERIC of ten digits or more does not \
          round.\n\n\
          With dialect 1 on either side of a connection, each such expression is a `warning`: \
          together they are the worklist for a move to dialect 3. Arithmetic that comes out the \
          same, such as `n + 1`, or `price + 0.50` stored back in `price`, is not reported.",
    example: "\
SELECT 1 / 3 FROM rdb$database;  -- dialect 1: 0.3333333333333333
                                 -- dialect 3: 0",
    fix: "Say which arithmetic you mean, so that both dialects agree: \
          `CAST(a AS DOUBLE PRECISION) / b` keeps the result of dialect 1, and `TRUNC(a / b)` \
          gives the whole number of dialect 3. Round a sum or product to the decimals it needs.",
};

/// A double holds every whole number up to here.
const WHOLE_IN_A_DOUBLE: f64 = (1_u64 << 53) as f64;

/// Below this many units of the last decimal, a double's error is gone once it is rounded back.
const ROUNDS_BACK: f64 = (1_u64 << 49) as f64;

const DOUBLE: DataType = DataType::Number(NumberType::Double);

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let graph = facts.graph;
    if dialect_frozen_ddl::applies(graph) {
        return Vec::new();
    }
    findings(graph, Rule::DialectDependentSql)
}

/// The innermost expressions on which the dialects disagree.
pub(super) fn findings(graph: &Graph, rule: Rule) -> Vec<Finding> {
    let engine = graph.engine;
    if engine.client_dialect >= Dialect::TWO && engine.database_dialect != Some(Dialect::ONE) {
        return Vec::new();
    }
    let (sizes, homes) = (sizes(graph), homes(graph));
    let mut reported = vec![false; graph.nodes.len()];
    let mut findings = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let within = node.operands.iter().any(|&operand| reported[operand]);
        let differs = !node.opaque && differs(graph, node, sizes[id], homes[id]);
        reported[id] = within || differs;
        if differs && (!within || divides(node)) && findings.len() < MAX_PLACES {
            findings.extend(finding(graph, id, rule, homes[id]));
        }
    }
    findings
}

fn divides(node: &Node) -> bool {
    matches!(node.op, Op::Arithmetic(Operator::Divide) | Op::Avg)
}

/// `home` is the type that the value is converted to in the end, if it is.
fn differs(graph: &Graph, node: &Node, size: f64, home: Option<DataType>) -> bool {
    let Some((_, has)) = exact(node.types.three) else {
        return false;
    };
    let operands = || node.operands.iter().map(|&operand| &graph.nodes[operand]);
    if !operands().all(|it| matches!(it.types.three, DataType::Number(_))) {
        return false;
    }
    let units = size * 10_f64.powi(has.into());
    let narrow = |(storage, _): (Storage, i16)| storage <= Storage::Long;
    match node.op {
        _ if divides(node) => true,
        // Whatever it is described as, a sum is computed in a double, and written with its decimals.
        Op::Arithmetic(Operator::Add | Operator::Subtract) if home == Some(DataType::Text) => true,
        Op::Cast => {
            let rounds = operands().any(|it| it.needed_decimals().is_none_or(|it| it > has));
            node.types.one == DOUBLE && rounds
        }
        Op::Arithmetic(_) | Op::Sum if node.types.one == DOUBLE => {
            let needed = node.needed_decimals().unwrap_or(has);
            let rounds_back = (home.and_then(exact))
                .is_some_and(|home| home.1 >= needed && (narrow(home) || units <= ROUNDS_BACK));
            home == Some(DataType::Text) || !(rounds_back || has == 0 && units <= WHOLE_IN_A_DOUBLE)
        }
        // Described as an INTEGER, it still becomes a double when it outgrows one.
        Op::Arithmetic(Operator::Multiply) if node.types.one != node.types.three => {
            units > WHOLE_IN_A_DOUBLE && home.is_some_and(|home| !exact(home).is_some_and(narrow))
        }
        _ => false,
    }
}

/// About the largest magnitude that each node can have.
fn sizes(graph: &Graph) -> Vec<f64> {
    let mut sizes: Vec<f64> = Vec::with_capacity(graph.nodes.len());
    for node in &graph.nodes {
        let operands = node.operands.iter().map(|&operand| sizes[operand]);
        let scaled = |raw: i128, decimals: i16| (raw as f64).abs() / 10_f64.powi(decimals.into());
        let range = |most: Storage| {
            exact(node.types.three)
                .map_or(f64::INFINITY, |it| scaled(it.0.min(most).max_raw(), it.1))
        };
        sizes.push(match node.op {
            Op::Null => 0.0,
            Op::Literal {
                value: Some((raw, scale)),
                ..
            } => scaled(raw, -scale),
            // Counts, ranks, differences of dates and inlined values are modest, whatever their type.
            Op::Literal { .. } | Op::Other | Op::Generator(..) => range(Storage::Long),
            Op::Column(_) | Op::Variable(_) | Op::Parameter(_) => range(Storage::Int128),
            Op::Arithmetic(Operator::Multiply) => operands.product(),
            Op::Arithmetic(_) => operands.sum::<f64>().min(range(Storage::Int128)),
            _ => operands.fold(0.0, f64::max).min(range(Storage::Int128)),
        });
    }
    sizes
}

fn homes(graph: &Graph) -> Vec<Option<DataType>> {
    let mut homes = vec![None; graph.nodes.len()];
    for assignment in &graph.assignments {
        homes[assignment.value] = Some(assignment.target.data_type());
    }
    for (id, node) in graph.nodes.iter().enumerate().rev() {
        let home = match node.op {
            Op::Cast => Some(node.types.one),
            Op::Round(Some(kept)) => Some(DataType::Number(NumberType::Exact {
                storage: Storage::Int64,
                scale: kept.saturating_neg().max(-i16::MAX),
            })),
            Op::Arithmetic(Operator::Divide) | Op::Trunc(_) | Op::Ceiling | Op::Floor => None,
            Op::Other if concatenates(graph, node) => Some(DataType::Text),
            Op::Other => None,
            _ => homes[id],
        };
        node.operands.iter().for_each(|&it| homes[it] = home);
    }
    homes
}

fn concatenates(graph: &Graph, node: &Node) -> bool {
    node.pair().is_some_and(|(left, right)| {
        let (start, end) = (graph.nodes[left].span.end, graph.nodes[right].span.start);
        graph
            .source
            .get(start..end)
            .is_some_and(|it| it.trim() == "||")
    })
}

fn finding(graph: &Graph, id: NodeId, rule: Rule, home: Option<DataType>) -> Option<Finding> {
    let node = &graph.nodes[id];
    let (_, has) = exact(node.types.three)?;
    let first = *node.operands.first()?;
    let keep = Text::from("For the result of dialect 1 in both, write ");
    let (said, fix) = if divides(node) {
        let cut = match has {
            0 => "to a whole number".to_owned(),
            _ => format!("after {}", decimals(has)),
        };
        let fix = with_cast(keep, graph, id, first, "DOUBLE PRECISION")
            .words("; for that of dialect 3, TRUNC(")
            .sql(graph.text(id))
            .words(format!(", {has})."));
        (
            format!("is computed in floating point in dialect 1, but cut {cut} in dialect 3"),
            fix,
        )
    } else if matches!(node.op, Op::Cast) {
        let fix = cast(keep, graph, first, "DOUBLE PRECISION")
            .words("; for that of dialect 3, ROUND(")
            .sql(graph.text(first))
            .words(format!(", {has})."));
        (
            format!(
                "is a double in dialect 1, but rounded to {} in dialect 3",
                decimals(has)
            ),
            fix,
        )
    } else if home == Some(DataType::Text) {
        let exact = if has == 0 {
            "INTEGER".to_owned()
        } else {
            format!("NUMERIC(9,{has})")
        };
        let fix = cast("Make it exact first: ".into(), graph, id, &exact).words(".");
        let said = "is a double in dialect 1, so as text it gains decimals: 2 is written 2.000000000000000";
        (said.to_owned(), fix)
    } else {
        let fix = Text::from("Round it to the decimals that it needs, as in ROUND(")
            .sql(graph.text(id))
            .words(format!(
                ", {has}), and check that it stays within a double's 15 digits."
            ));
        (
            format!(
                "goes through a double in dialect 1, but is exact with {} in dialect 3",
                decimals(has)
            ),
            fix,
        )
    };
    Some(about(graph, id, rule, Severity::Warning, said).fix(fix))
}
