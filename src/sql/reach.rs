//! How far each step of an expression can get, given the ranges of what goes into it.

use bigdecimal::{BigDecimal, RoundingMode, Signed, Zero};

use super::Target;
use super::graph::{Graph, Node, NodeId, Op, Operator, exact};
use crate::model::engine::Dialect;
use crate::model::schema::DataType;
use crate::number::{Decimal, NumberType};

/// The lowest and the highest value.
pub type Range = (Decimal, Decimal);

/// A place where a value has to fit a type.
pub struct Step<'a> {
    pub node: NodeId,
    pub place: Place<'a>,
    pub number: NumberType,
    /// The end of the value's range that is nearest to its limit.
    pub value: Decimal,
    pub limit: Decimal,
}

#[derive(Clone, Copy)]
pub enum Place<'a> {
    Result,
    /// An operand, when it is brought to the node's scale.
    Rescaled(NodeId),
    Stored(&'a Target),
}

impl Step<'_> {
    pub fn overflows(&self) -> bool {
        self.value.0.abs() > self.limit.0.abs()
    }
}

pub fn type_range(data_type: DataType) -> Option<Range> {
    match data_type {
        DataType::Number(number) => number.limit(true).zip(number.limit(false)),
        _ => None,
    }
}

/// Whether a node's own type limits it. Inside an expression dialect 1 goes on in a double.
pub fn is_limited(graph: &Graph, node: &Node) -> bool {
    let arithmetic = matches!(node.op, Op::Arithmetic(_));
    !node.opaque && (graph.engine.client_dialect >= Dialect::TWO || node.result || !arithmetic)
}

/// The steps that reach 80% of their range, operands first. `given` has the range of each node
/// that is not computed here: columns, parameters, functions.
pub fn near_limits<'a>(graph: &'a Graph, given: &dyn Fn(NodeId) -> Option<Range>) -> Vec<Step<'a>> {
    let mut ranges: Vec<Option<Range>> = Vec::with_capacity(graph.nodes.len());
    let mut steps = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let data_type = graph.data_type(id);
        let Some((_, decimals)) = exact(data_type) else {
            ranges.push(None);
            continue;
        };
        let mut check = |place, range: &Option<Range>| {
            if let Some(range) = range.as_ref().filter(|_| is_limited(graph, node)) {
                steps.extend(step(id, place, data_type, range));
            }
        };
        if let Op::Arithmetic(Operator::Add | Operator::Subtract) | Op::Choice(_) = node.op {
            for &operand in &node.operands {
                if exact(graph.data_type(operand)).is_some_and(|it| it.1 < decimals) {
                    check(Place::Rescaled(operand), &ranges[operand]);
                }
            }
        }
        let computed = || compute(node, decimals, &ranges);
        let range = match node.op {
            // Its argument's range is that of one row.
            Op::Sum => given(id).or_else(computed),
            _ => computed().or_else(|| given(id)),
        };
        if let Op::Arithmetic(_) | Op::Cast = node.op {
            check(Place::Result, &range);
        }
        // Whatever is beyond has failed here, and cannot grow on.
        let clamp = |((low, high), (least, most)): (Range, Range)| {
            (
                low.clamp(least.clone(), most.clone()),
                high.clamp(least, most),
            )
        };
        ranges.push(range.zip(type_range(data_type)).map(clamp));
    }
    for assignment in &graph.assignments {
        let (id, target) = (assignment.value, &*assignment.target);
        if let Some(range) = &ranges[id] {
            steps.extend(step(id, Place::Stored(target), target.data_type(), range));
        }
    }
    steps
}

fn step<'a>(
    node: NodeId,
    place: Place<'a>,
    data_type: DataType,
    range: &Range,
) -> Option<Step<'a>> {
    let DataType::Number(number) = data_type else {
        return None;
    };
    let (least, most) = type_range(data_type)?;
    let negative = range.1.is_negative() || range.0.abs() > range.1.abs() && range.1 <= most;
    let (value, limit) = if negative {
        (&range.0, least)
    } else {
        (&range.1, most)
    };
    (value.0.abs() * 5 >= limit.0.abs() * 4).then(|| Step {
        node,
        place,
        number,
        value: value.clone(),
        limit,
    })
}

fn hull(values: impl IntoIterator<Item = BigDecimal>) -> Option<Range> {
    let values: Vec<BigDecimal> = values.into_iter().collect();
    let (low, high) = (values.iter().min()?, values.iter().max()?);
    Some((Decimal(low.clone()), Decimal(high.clone())))
}

fn compute(node: &Node, decimals: i16, ranges: &[Option<Range>]) -> Option<Range> {
    let ends = |at: usize| {
        let (low, high) = ranges[*node.operands.get(at)?].as_ref()?;
        Some([&low.0, &high.0])
    };
    let at_scale = |value: &BigDecimal, mode| value.with_scale_round(decimals.into(), mode);
    match node.op {
        Op::Literal { value, .. } => hull([Decimal::scaled(value?.0, value?.1).0]),
        Op::Arithmetic(operator @ (Operator::Add | Operator::Subtract)) => {
            // An unknown term counts as nothing, so the known one is still followed.
            let zero = BigDecimal::zero();
            ends(0).or(ends(1))?;
            let [a, b] = [0, 1].map(|at| ends(at).unwrap_or([&zero, &zero]));
            hull(match operator {
                Operator::Add => [a[0] + b[0], a[1] + b[1]],
                _ => [a[0] - b[1], a[1] - b[0]],
            })
        }
        Op::Arithmetic(Operator::Multiply) => {
            let (a, b) = (ends(0)?, ends(1)?);
            hull(a.into_iter().flat_map(|a| b.map(|b| a * b)))
        }
        Op::Arithmetic(Operator::Divide) => {
            let (a, b) = (ends(0)?, ends(1)?);
            (b[0].is_positive() || b[1].is_negative()).then_some(())?;
            hull(
                a.into_iter()
                    .flat_map(|a| b.map(|b| at_scale(&(a / b), RoundingMode::Down))),
            )
        }
        Op::Negate => hull(ends(0)?.map(|end| -end)),
        Op::Abs => {
            let [low, high] = ends(0)?;
            let spans_zero = low.is_negative() && high.is_positive();
            hull(
                [low.abs(), high.abs()]
                    .into_iter()
                    .chain(spans_zero.then(BigDecimal::zero)),
            )
        }
        Op::Choice(_) => hull((0..node.operands.len()).filter_map(ends).flatten().cloned()),
        Op::Column(_) | Op::Variable(_) | Op::Parameter(_) | Op::Generator(..) => None,
        Op::Null | Op::Other => None,
        // A SUM is at least as large as the largest of its rows, if they have one sign.
        _ => hull(ends(0)?.map(|end| at_scale(end, RoundingMode::HalfUp))),
    }
}
