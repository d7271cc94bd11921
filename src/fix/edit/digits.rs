//! Edits that keep the digits which a quotient, a variable, a cast or a built-in loses.

use std::collections::BTreeSet;

use super::patch::Patch;
use super::writer::{Writer, zeros};
use super::{Candidate, Subject};
use crate::eval::calculation::Calculation;
use crate::eval::formula::{Function, Op, StepId};
use crate::eval::lower::seconds_in;
use crate::eval::meant::{decimals, is_bare_numeric, is_parameter_cast};
use crate::eval::program::Kind;
use crate::eval::trial::Trial;
use crate::model::schema::DataType;
use crate::sql::flow::Detail;
use crate::sql::graph::{self, NodeId, Operator};
use crate::sql::multiples::cuts;

/// The decimals that a floating-point value is given room for.
const FLOATING: i16 = 6;

/// One way to go about it.
#[derive(Clone, Copy, Default)]
struct Way {
    /// The decimals that each quotient gains.
    gain: i16,
    /// Leaves factors and divisors in their order.
    in_order: bool,
    /// Divides in 128 bits.
    wide: bool,
    /// Divides in doubles.
    double: bool,
    /// Rounds the outcome to this many decimals more than its destination has, first. A value that
    /// is exactly half way then no longer falls just short.
    guard: Option<i16>,
}

pub(super) fn candidates(subject: Subject<'_>, trials: &[&Trial]) -> Vec<Candidate> {
    let program = &subject.workings.program;
    let writer = Writer::new(program);
    let floating = trials.iter().all(|trial| {
        let calculation = &trial.calculation;
        let kind = &program.destinations[calculation.destination].kind;
        matches!(kind, Kind::Double | Kind::Days)
            || matches!(kind, Kind::Stored(_))
                && calculation.formula.data_type(calculation.root).is_binary()
    });
    let way = |gain, guard, wide, in_order| Way {
        gain,
        guard,
        wide,
        in_order,
        double: false,
    };
    let mut ways = Vec::new();
    ways.extend(floating.then_some(Way {
        double: true,
        ..way(FLOATING, None, false, true)
    }));
    ways.extend([0, 1, 2, 3, 4, 5, 6].map(|gain| way(gain, None, false, false)));
    ways.extend([(8, 3), (10, 4)].map(|(gain, guard)| way(gain, Some(guard), false, false)));
    ways.extend(writer.has_int128().then_some(way(16, Some(8), true, false)));
    ways.extend([8, 10].map(|gain| way(gain, None, false, false)));
    ways.extend([2, 4, 6, 8].map(|gain| way(gain, None, false, true)));
    // Made-up sides seldom differ by as little as a short quotient loses.
    let compares = |it: &&Trial| {
        matches!(
            program.destinations[it.calculation.destination].kind,
            Kind::Comparison
        )
    };
    if trials.iter().any(compares) {
        ways.sort_by_key(|way| way.gain < FLOATING);
    }
    let candidate = |way| {
        let mut candidate = Candidate::default();
        for trial in trials {
            mend(&writer, &trial.calculation, way, &mut candidate);
        }
        candidate
    };
    ways.into_iter().map(candidate).collect()
}

fn mend(writer: &Writer<'_>, calculation: &Calculation, way: Way, candidate: &mut Candidate) {
    let steps = &calculation.formula.steps;
    let node_of = |id: StepId| writer.node(calculation.whole[id]);
    let cut: BTreeSet<NodeId> = (calculation.suspects.iter())
        .filter(|&&id| steps[id].op == Op::Arithmetic(Operator::Divide))
        .filter_map(|&id| node_of(id))
        .collect();
    let mut patches = Vec::new();
    // The decimals that each step has after the edit, beyond those that it has now.
    let mut gained = vec![0; steps.len()];
    for &id in &calculation.valued {
        let step = &steps[id];
        let suspect = calculation.suspects.contains(&id);
        let inherited = step.values().map(|it| gained[it]).max().unwrap_or(0);
        let has =
            |it: StepId| decimals(steps[it].data_type).unwrap_or(FLOATING + way.gain) + gained[it];
        let most = step.values().map(has).max().unwrap_or(0);
        gained[id] = inherited;
        let Some(node) = node_of(id) else {
            continue;
        };
        match step.op {
            Op::Arithmetic(Operator::Divide) | Op::Avg if suspect => {
                patches.extend(divide(writer, node, &cut, way));
                gained[id] = way.gain.max(inherited);
            }
            Op::Function(Function::Mod) if suspect => {
                patches.extend(scaled_mod(writer, node, most));
                candidate.frees_results = true;
                gained[id] = most;
            }
            Op::Assign
                if suspect && writer.program.sites[calculation.whole[id]].target.is_none() =>
            {
                patches.extend(in_smaller_unit(writer, node, way.gain > 0));
            }
            Op::Cast | Op::Assign if !calculation.rounds[id] && id != calculation.root => {
                let kept = decimals(step.data_type).unwrap_or(most);
                let from_text = steps[step.operands[0]].data_type == DataType::Text;
                let wanted = if from_text {
                    calculation.decimals + way.gain
                } else {
                    most
                };
                let type_name = match way.double {
                    true => "DOUBLE PRECISION".to_owned(),
                    false => writer.numeric(wanted),
                };
                let whole = calculation.whole[id];
                patches.extend(
                    (wanted > kept)
                        .then(|| writer.retype(whole, &type_name))
                        .flatten(),
                );
                candidate.frees_results |= is_bare_numeric(writer.program, whole);
                candidate.retypes_parameters |= is_parameter_cast(writer.program, whole);
                gained[id] = (wanted - kept).max(0);
            }
            Op::Cast | Op::Assign | Op::Function(Function::Round) => {
                let value = match step.op {
                    Op::Assign => Some(node),
                    _ => writer.graph.nodes[node].operands.first().copied(),
                };
                let guard = way.guard.filter(|_| inherited > 0).zip(value);
                patches.extend(
                    guard.map(|(more, value)| writer.round(value, calculation.judged + more)),
                );
                gained[id] = 0;
            }
            _ => {}
        }
    }
    for patch in patches {
        let retyped =
            |known: &Patch| *known == patch || known.span == patch.span && known.pieces.len() == 1;
        if !candidate.patches.iter().any(retyped) {
            candidate.patches.push(patch);
        }
    }
}

/// Multiplies first where it can, and gives the quotient more decimals.
fn divide(writer: &Writer<'_>, node: NodeId, cut: &BTreeSet<NodeId>, way: Way) -> Vec<Patch> {
    let graph = writer.graph;
    let operands = &graph.nodes[node].operands;
    let is_kept = |id: NodeId| !cut.contains(&id) && cuts(&graph.nodes[id], &graph.nodes);
    let product = writer
        .product(node, is_kept)
        .filter(|it| it.multiplies_late && !way.in_order);
    let product = product.filter(|_| matches!(graph.nodes[node].op, graph::Op::Arithmetic(_)));
    let reordered = product
        .as_ref()
        .and_then(|it| Some((writer.multiplied_first(it)?, it)));
    let (dividend, divisor) = match &reordered {
        Some((_, product)) if way.wide || way.double => (product.factors.first(), None),
        Some((_, product)) => (product.factors.last(), product.divisors.last()),
        None => (operands.first(), operands.get(1)),
    };
    let Some(&dividend) = dividend else {
        return Vec::new();
    };
    let own = decimals(graph.data_type(dividend)).unwrap_or(0);
    let more = match way {
        Way { double: true, .. } => Some(writer.cast(dividend, "DOUBLE PRECISION")),
        Way { wide: true, .. } => {
            Some(writer.cast(dividend, &format!("NUMERIC(38,{})", own + way.gain)))
        }
        Way { gain: 0, .. } => None,
        Way { gain, .. } => (divisor.and_then(|&it| writer.padded(it, gain)))
            .or_else(|| writer.padded(dividend, gain))
            .or_else(|| Some(writer.times(dividend, &format!("1.{}", zeros(gain))))),
    };
    more.into_iter().chain(reordered.map(|it| it.0)).collect()
}

/// `MOD(a * 100, b * 100) / 100.00`.
fn scaled_mod(writer: &Writer<'_>, node: NodeId, decimals: i16) -> Vec<Patch> {
    let (call, power) = (&writer.graph.nodes[node], format!("1{}", zeros(decimals)));
    let back = Patch::wrap(call.span, "(", format!(" / {power}.{})", zeros(decimals)));
    let arguments = call.operands.iter().map(|&it| writer.times(it, &power));
    arguments.chain([back]).collect()
}

/// A DATEADD in seconds, or in milliseconds.
fn in_smaller_unit(writer: &Writer<'_>, node: NodeId, milliseconds: bool) -> Vec<Patch> {
    let call = &writer.graph.nodes[node];
    let patches = || {
        let Detail::DateAdd(unit) = &call.detail else {
            return None;
        };
        let (seconds, _) = seconds_in(unit).filter(|it| it.1 == 0)?;
        let (name, factor) = match milliseconds {
            true => ("MILLISECOND", seconds * 1000),
            false => ("SECOND", seconds),
        };
        Some(vec![
            writer.times(*call.operands.first()?, &factor.to_string()),
            Patch::replace(writer.graph.keyword(node, unit)?, writer.words(name)),
        ])
    };
    patches().unwrap_or_default()
}
