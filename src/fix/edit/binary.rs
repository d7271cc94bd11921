//! Edits that take a formula out of binary, or round its binary error away before it shows.

use super::patch::Patch;
use super::writer::{Writer, zeros};
use super::{Candidate, Subject};
use crate::eval::calculation::Calculation;
use crate::eval::datum::Datum;
use crate::eval::examples::FLOAT_DIGITS;
use crate::eval::formula::{Function, Op};
use crate::eval::program::{Input, Origin};
use crate::eval::trial::Trial;
use crate::model::schema::DataType;
use crate::number::NumberType;
use crate::sql::flow::Detail;
use crate::sql::graph::{self, NodeId, Operator};

pub(super) fn candidates(subject: Subject<'_>, trials: &[&Trial]) -> Vec<Candidate> {
    let writer = Writer::new(&subject.workings.program);
    let build = |mend: &dyn Fn(&Calculation, &mut Candidate)| {
        let mut candidate = Candidate::default();
        trials
            .iter()
            .for_each(|it| mend(&it.calculation, &mut candidate));
        let mut distinct = Candidate::default();
        for patch in candidate.patches {
            distinct
                .patches
                .extend((!distinct.patches.contains(&patch)).then_some(patch));
        }
        candidate.caveats.sort();
        candidate.caveats.dedup();
        distinct.caveats = candidate.caveats;
        distinct
    };
    let guarded = [6, 5, 4].map(|kept| {
        build(&|calculation, candidate| {
            candidate.patches.extend(guards(&writer, calculation, kept))
        })
    });
    let ways = [
        (4, 0),
        (6, 0),
        (4, 2),
        (4, 4),
        (8, 0),
        (3, 0),
        (2, 0),
        (2, 2),
    ];
    let exact = ways
        .into_iter()
        .filter(|_| writer.has_bigint())
        .map(|(kept, gain)| {
            build(&|calculation, candidate| {
                in_decimals(subject, &writer, calculation, (kept, gain), candidate)
            })
        });
    // Nothing tells how many decimals a DOUBLE PRECISION input has, and a guard need not know.
    let mut inputs = trials.iter().flat_map(|it| &it.calculation.inputs);
    match inputs.any(|it| it.data_type == DataType::Number(NumberType::Double)) {
        true => guarded.into_iter().chain(exact).collect(),
        false => exact.chain(guarded).collect(),
    }
}

/// `ROUND(x, kept)` around each double that is rounded, cut or compared.
fn guards(writer: &Writer<'_>, calculation: &Calculation, kept: i16) -> Vec<Patch> {
    let graph = writer.graph;
    let mut nodes: Vec<NodeId> = Vec::new();
    for &id in &calculation.valued {
        let step = &calculation.formula.steps[id];
        let Some(node) = writer.node(calculation.whole[id]) else {
            continue;
        };
        let first = graph.nodes[node].operands.first();
        match (&step.op, &graph.nodes[node].detail) {
            (Op::Assign, _) if !step.data_type.is_binary() => nodes.push(node),
            (Op::Cast, _) if !step.data_type.is_binary() => nodes.extend(first),
            (
                Op::Function(
                    Function::Round | Function::Trunc | Function::Floor | Function::Ceiling,
                ),
                _,
            ) => {
                nodes.extend(first);
            }
            (Op::Compare(_), &Detail::Compare(_, left, right)) => nodes.extend([left, right]),
            _ => {}
        }
    }
    let is_exact = |node: NodeId| {
        use graph::Op::{Ceiling, Floor, Literal, Parameter, Round, Trunc};
        let rounded = matches!(graph.nodes[node].op, Round(_) | Trunc(_) | Floor | Ceiling);
        rounded
            || matches!(graph.nodes[node].op, Literal { .. } | Parameter(_))
            || !graph.data_type(node).is_binary()
    };
    nodes.retain(|&node| !is_exact(node));
    let kept = kept.max(calculation.judged + 2);
    nodes
        .into_iter()
        .map(|node| writer.round(node, kept))
        .collect()
}

/// Every double becomes a NUMERIC with `kept` decimals, and every quotient has `gain` more.
fn in_decimals(
    subject: Subject<'_>,
    writer: &Writer<'_>,
    calculation: &Calculation,
    (kept, gain): (i16, i16),
    candidate: &mut Candidate,
) {
    let (graph, steps) = (writer.graph, &calculation.formula.steps);
    for &id in &calculation.valued {
        let (step, whole) = (&steps[id], calculation.whole[id]);
        let Some(node) = writer.node(whole) else {
            continue;
        };
        let operands = match graph.nodes[node].detail {
            _ if step.op == Op::Assign => vec![node],
            Detail::Compare(_, left, right) => vec![left, right],
            _ if matches!(step.op, Op::Decode | Op::Input(_)) => Vec::new(),
            _ => graph.nodes[node].operands.clone(),
        };
        let copied = step.op == Op::Assign && step.data_type.is_binary();
        for (operand, written) in step.values().zip(operands).filter(|_| !copied) {
            if let Op::Input(at) = steps[operand].op
                && let input = &calculation.inputs[at]
                && input.data_type.is_binary()
                && !matches!(graph.nodes[written].op, graph::Op::Parameter(_))
            {
                let kept = decimals_of(subject, input).map_or(kept, |it| it.min(kept));
                candidate
                    .patches
                    .push(writer.cast(written, &writer.numeric(kept)));
                (candidate.caveats).push(format!(
                    "It takes {} to have at most {kept} decimals.",
                    input.name
                ));
            }
        }
        let patch = match &step.op {
            _ if !step.data_type.is_binary() => None,
            Op::Constant(datum @ Datum::Double(_)) => (datum.decimal())
                .map(|it| Patch::replace(graph.bare_span(node), it.trimmed().to_string())),
            Op::Cast | Op::Assign => writer.retype(whole, &writer.numeric(kept + gain)),
            Op::Arithmetic(Operator::Divide) if gain > 0 => {
                Some(writer.times(graph.nodes[node].operands[0], &format!("1.{}", zeros(gain))))
            }
            _ => None,
        };
        candidate.patches.extend(patch);
    }
}

/// The decimals that a FLOAT column has room for beside its largest value.
fn decimals_of(subject: Subject<'_>, input: &Input) -> Option<i16> {
    let (Origin::Column(name, _), DataType::Number(NumberType::Float)) =
        (&input.origin, input.data_type)
    else {
        return None;
    };
    let (least, most) = subject.seen.extremes?(name)?;
    let digits = least.whole_digits().max(most.whole_digits());
    i16::try_from(u64::from(FLOAT_DIGITS).saturating_sub(digits).max(2)).ok()
}
