use super::Facts;
use super::wording::about;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::number::{Decimal, NumberType, Value};
use crate::rules::Page;
use crate::sql::Analysis;
use crate::sql::graph::{Graph, NodeId, Op, Operator};

pub const PAGE: Page = Page {
    title: "An amount goes through a FLOAT or DOUBLE and comes out wrong",
    why: "Binary floating point cannot hold most decimal fractions. A product that should be \
          exactly half a cent falls just short and is rounded down, and a balance that should be \
          zero is 0.000000000000007. One `10e0` or one DOUBLE PRECISION variable makes a whole \
          formula of NUMERICs binary.\n\n\
          It fires when such a formula is stored, cast or rounded to 2, 3 or 4 decimals, is cut to \
          a whole number, or is tested for equality or against zero, and some inputs give a wrong \
          number. It is a `warning` if real inputs do, or 1 in 1,000 made-up ones. It also fires \
          when a client reads a sum of doubles as a residue such as 7e-15.\n\n\
          It is quiet for columns that `scan` finds to hold measurements, for the results of SQRT \
          and its kin, and for the doubles that dialect 1 makes of NUMERICs, which have rules of \
          their own.",
    example: "\
CREATE TABLE payroll (hours DOUBLE PRECISION, rate DOUBLE PRECISION, pay NUMERIC(9,2));
INSERT INTO payroll (hours, rate) VALUES (151.50, 12.53);
UPDATE payroll SET pay = hours * rate;  -- 1898.29, though the product is 1898.295",
    fix: "Keep amounts in NUMERIC columns and variables. Until then, round the binary error away \
          before it is rounded to the cent or compared: `ROUND(hours * rate, 6)`.",
};

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    facts.worked(Rule::FloatArithmetic)
}

/// A residue is smaller than this.
const RESIDUE: f64 = 1e-7;

/// What is left when large doubles cancel out has only the last few of their bits. A measurement
/// that happens to be as small has all 53.
const RESIDUE_BITS: u32 = 12;

/// The positions of the results that are sums or differences of doubles.
pub fn sums(analysis: &Analysis) -> Vec<usize> {
    let Some(graph) = analysis.graph.as_ref().filter(|it| !it.system) else {
        return Vec::new();
    };
    let results = graph.flow.results.iter().enumerate();
    (results
        .filter(|&(_, &node)| adds(graph, node))
        .map(|(at, _)| at))
    .collect()
}

fn adds(graph: &Graph, mut node: NodeId) -> bool {
    while let (Op::Alias | Op::Choice(_) | Op::Negate | Op::Abs, Some(&inner)) =
        (&graph.nodes[node].op, graph.nodes[node].operands.first())
    {
        node = inner;
    }
    let is_function = |&it: &NodeId| matches!(graph.nodes[graph.origin(it)].op, Op::Other);
    let node_adds = matches!(
        graph.nodes[node].op,
        Op::Sum | Op::Arithmetic(Operator::Add | Operator::Subtract)
    );
    node_adds
        && graph.number(node) == Some(NumberType::Double)
        && !graph.nodes[node].operands.iter().any(is_function)
}

/// For a value of the result at one of the positions that `sums` gives.
pub fn residue(value: Value<'_>, analysis: &Analysis, position: usize) -> Option<Finding> {
    let Value::Double(number) = value else {
        return None;
    };
    let bits = f64::MANTISSA_DIGITS.saturating_sub(number.to_bits().trailing_zeros());
    (number != 0.0 && number.abs() < RESIDUE && bits <= RESIDUE_BITS).then_some(())?;
    let (graph, result) = (analysis.graph.as_ref()?, value.decimal()?);
    let said = Text::from("was read as ").value(format!("{number:e}"));
    let said =
        said.words(", which is what binary floating point leaves of amounts that cancel out");
    let node = *graph.flow.results.get(position)?;
    let mut finding = about(graph, node, Rule::FloatArithmetic, Severity::Warning, said);
    (finding.value, finding.result) = (Some(Decimal::default()), Some(result));
    Some(
        finding.fix(
            "Keep the amounts in NUMERIC columns. Until then, ROUND the sum to their decimals.",
        ),
    )
}
