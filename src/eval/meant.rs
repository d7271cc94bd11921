//! Which steps lose digits, and which of those losses the author meant.

use super::formula::{Formula, Function, Op, Step, StepId};
use super::idioms::Idioms;
use super::program::{Kind, Origin, Program};
use crate::model::schema::DataType;
use crate::number::Decimal;
use crate::sql::graph::{self, Operator, exact};
use crate::sql::multiples::cuts;

/// Stands for the decimals of a floating-point number or a text.
const ANY: i16 = i16::MAX;

/// What holds for a step whatever destination it feeds.
#[derive(Clone, Debug)]
pub struct Losses {
    /// It can lose digits.
    pub lossy: Vec<bool>,
    /// The code shows that it is meant to.
    pub meant: Vec<bool>,
}

pub fn decimals(data_type: DataType) -> Option<i16> {
    exact(data_type).map(|(_, decimals)| decimals)
}

impl Losses {
    pub fn of(program: &Program) -> Self {
        let steps = &program.formula.steps;
        let lossy: Vec<bool> = (0..steps.len()).map(|id| loses(program, id)).collect();
        let mut meant = vec![false; steps.len()];
        if lossy.contains(&true) {
            let idioms = Idioms::new(program, &lossy);
            let spelled = idioms.meant();
            for id in 0..steps.len() {
                meant[id] = program.sites[id].returns && steps[id].op == Op::Assign
                    || spelled.contains(&idioms.classes[id]);
            }
            for id in kept_as_they_are(program) {
                meant[id] = true;
            }
        }
        Self { lossy, meant }
    }
}

fn loses(program: &Program, id: StepId) -> bool {
    let (formula, site) = (&program.formula, &program.sites[id]);
    let step = &formula.steps[id];
    let has = |operand: StepId| match &formula.steps[operand].op {
        Op::Constant(datum) => datum
            .decimal()
            .map_or(0, |it| it.trimmed().decimals() as i16),
        _ => decimals(formula.data_type(operand)).unwrap_or(ANY),
    };
    if step.op == Op::Function(Function::Mod) {
        return step.values().any(|it| has(it) > 0);
    }
    let Some(kept) = decimals(step.data_type) else {
        return false;
    };
    let graph = program.graph(site);
    match step.op {
        Op::Arithmetic(Operator::Divide) => cuts(&graph.nodes[site.node], &graph.nodes),
        Op::Avg => true,
        // Text that is cast to INTEGER is taken to hold a whole number.
        Op::Cast if formula.data_type(step.operands[0]) == DataType::Text => {
            let spelt = graph.cast_type(site.node).map(|it| it.of(&graph.source));
            spelt.is_some_and(|it| {
                let name = it.to_uppercase();
                name.starts_with("NUMERIC") || name.starts_with("DEC")
            })
        }
        Op::Cast | Op::Assign => step.values().any(|it| has(it) > kept),
        _ => false,
    }
}

/// The roundings whose result is itself stored or returned with just those decimals.
fn kept_as_they_are(program: &Program) -> Vec<StepId> {
    let steps = &program.formula.steps;
    let mut kept: Vec<Vec<i16>> = vec![Vec::new(); steps.len()];
    for destination in &program.destinations {
        if matches!(destination.kind, Kind::Stored(_) | Kind::Result) {
            kept[destination.root].extend(decimals(steps[destination.root].data_type));
        }
    }
    let mut found = Vec::new();
    for (id, step) in steps.iter().enumerate().rev() {
        let mut wanted = std::mem::take(&mut kept[id]);
        wanted.extend(decimals(step.data_type).filter(|_| program.sites[id].returns));
        let own = decimals(step.data_type).filter(|own| wanted.contains(own));
        let rounds = matches!(step.op, Op::Cast | Op::Assign)
            && !is_parameter_cast(program, id)
            && !is_bare_numeric(program, id);
        if own.is_some_and(|own| rounds || own == 0 && is_quotient(step)) {
            found.push(id);
        }
        // A whole number that is stored after a carry was added to it is still kept.
        let adds = matches!(step.op, Op::Arithmetic(Operator::Add | Operator::Subtract));
        if step.hands_on() || adds && own == Some(0) {
            for operand in step.values() {
                let new: Vec<i16> = (wanted.iter().copied())
                    .filter(|it| !kept[operand].contains(it))
                    .collect();
                kept[operand].extend(new);
            }
        }
    }
    found
}

fn is_quotient(step: &Step) -> bool {
    matches!(step.op, Op::Arithmetic(Operator::Divide) | Op::Avg)
}

/// `CAST(x AS NUMERIC)` keeps no decimals, which nobody who writes it expects.
pub fn is_bare_numeric(program: &Program, id: StepId) -> bool {
    let site = &program.sites[id];
    let graph = program.graph(site);
    let spelt = || Some(graph.cast_type(site.node)?.of(&graph.source).to_uppercase());
    program.formula.steps[id].op == Op::Cast
        && spelt().is_some_and(|it| ["NUMERIC", "DECIMAL"].contains(&&*it))
}

/// A `CAST(? AS ...)` gives the parameter a type, and is not written to round it.
pub fn is_parameter_cast(program: &Program, id: StepId) -> bool {
    let steps = &program.formula.steps;
    let site = &program.sites[id];
    let graph = program.graph(site);
    let is_parameter = |&it: &StepId| match steps[it].op {
        Op::Input(at) => matches!(program.sources[at].origin, Origin::Parameter(_)),
        _ => false,
    };
    steps[id].op == Op::Cast
        && steps[id].operands.iter().all(is_parameter)
        && (graph.nodes[site.node].operands.iter())
            .all(|&it| matches!(graph.nodes[it].op, graph::Op::Parameter(_)))
}

/// What becomes of a step's value on its way to one destination.
#[derive(Clone, Copy, Default)]
struct Fate {
    reached: bool,
    /// Something multiplies or divides it.
    scaled: bool,
    /// Something adds to it.
    added: bool,
    /// ROUND or CEILING looks at its fraction, or it is made a percentage.
    fraction_asked: bool,
    /// The most decimals that the first rounding after it keeps, on any way.
    next_keeps: i16,
}

/// The steps of one formula whose loss counts, and for all steps whether their rounding stands.
pub struct Reading {
    pub suspects: Vec<StepId>,
    pub rounds: Vec<bool>,
}

/// What a destination asks for.
#[derive(Clone, Copy)]
pub struct Demand {
    pub decimals: i16,
    pub compares: bool,
    /// It is shown as it is, so that a plain AVG has the decimals that its reader expects.
    pub shown: bool,
}

/// `whole` gives the step of the program for each of `formula`, which ends in its destination.
pub fn read(
    formula: &Formula,
    whole: &[StepId],
    root: StepId,
    demand: Demand,
    (program, losses): (&Program, &Losses),
) -> Reading {
    let mut fates = vec![Fate::default(); formula.steps.len()];
    fates[root] = Fate {
        reached: true,
        next_keeps: if demand.compares {
            ANY
        } else {
            demand.decimals
        },
        ..Fate::default()
    };
    let mut reading = Reading {
        suspects: Vec::new(),
        rounds: vec![true; fates.len()],
    };
    for (id, step) in formula.steps.iter().enumerate().take(root + 1).rev() {
        let fate = fates[id];
        if !fate.reached {
            continue;
        }
        let parameter = is_parameter_cast(program, whole[id]);
        let meant = losses.meant[whole[id]] || is_meant(formula, step, fate, demand, parameter);
        if losses.lossy[whole[id]] && !meant {
            reading.suspects.push(id);
        }
        // A step that loses nothing by its types would still round a value that was kept exact.
        reading.rounds[id] = match losses.lossy[whole[id]] {
            true => meant,
            false => id == root || program.sites[whole[id]].returns || keeps(step, fate, demand),
        };
        let passed = passed_on(formula, step, fate, reading.rounds[id]);
        for operand in step.values() {
            let known = &mut fates[operand];
            *known = Fate {
                reached: true,
                scaled: known.scaled || passed.scaled,
                added: known.added || passed.added,
                fraction_asked: known.fraction_asked || passed.fraction_asked,
                next_keeps: known.next_keeps.max(passed.next_keeps),
            };
        }
    }
    // An average that is right enough on its own is to be made right along with what it averages.
    if let Some(&first) = reading.suspects.last() {
        let is_cut = |&id: &StepId| {
            formula.steps[id].op == Op::Avg && losses.lossy[whole[id]] && reading.rounds[id]
        };
        let averages: Vec<StepId> = (first..=root)
            .filter(is_cut)
            .filter(|_| demand.decimals > 0)
            .collect();
        averages.iter().for_each(|&id| reading.rounds[id] = false);
        reading.suspects.extend(averages);
    }
    reading.suspects.sort_unstable();
    reading
}

/// Whether a cast or an assignment rounds as its author wants.
fn keeps(step: &Step, fate: Fate, demand: Demand) -> bool {
    let kept = decimals(step.data_type).unwrap_or(ANY);
    let enough = kept >= demand.decimals;
    match step.op {
        Op::Cast => demand.compares || enough || !fate.scaled && fate.added && kept >= 2,
        Op::Assign => demand.compares || !fate.scaled && (enough || fate.added && kept >= 2),
        _ => false,
    }
}

fn is_meant(formula: &Formula, step: &Step, fate: Fate, demand: Demand, parameter: bool) -> bool {
    let kept = decimals(step.data_type).unwrap_or(ANY);
    let divisor = || formula.steps[*step.operands.get(1)?].constant();
    // What is cut beyond the digit that the next rounding looks at cannot change its result.
    let harmless = !fate.scaled && !fate.added && kept > fate.next_keeps;
    let whole = kept == 0 && demand.decimals == 0 && !fate.fraction_asked;
    match step.op {
        Op::Arithmetic(Operator::Divide) => {
            let halves = divisor() == Some(Decimal::scaled(2, 0));
            harmless || whole || halves && !fate.scaled && kept >= demand.decimals
        }
        Op::Avg => {
            let plain = (demand.shown || demand.compares) && !fate.fraction_asked;
            harmless || whole || plain && kept >= demand.decimals
        }
        Op::Cast if parameter => false,
        _ => keeps(step, fate, demand),
    }
}

fn passed_on(formula: &Formula, step: &Step, fate: Fate, rounds: bool) -> Fate {
    let constant = |&id: &StepId| formula.steps[id].constant().map(|it| it.abs());
    let has_factor = |size| (step.operands.iter().filter_map(constant)).any(|it| it == size);
    let afresh = |next_keeps| Fate {
        next_keeps,
        fraction_asked: fate.fraction_asked,
        ..Fate::default()
    };
    let places = || step.places(&formula.steps).unwrap_or(ANY);
    match step.op {
        Op::Cast | Op::Assign if rounds && !step.data_type.is_binary() => Fate {
            next_keeps: decimals(step.data_type).unwrap_or(ANY).min(
                match fate.scaled || fate.added {
                    true => ANY,
                    false => fate.next_keeps,
                },
            ),
            ..fate
        },
        _ if step.hands_on() => fate,
        Op::Arithmetic(Operator::Add | Operator::Subtract) | Op::Sum | Op::Compare(_) => Fate {
            added: true,
            ..fate
        },
        Op::Arithmetic(Operator::Multiply) if has_factor(Decimal::scaled(1, 0)) => fate,
        Op::Function(Function::Round) => Fate {
            fraction_asked: true,
            ..afresh(places())
        },
        Op::Function(Function::Ceiling) => Fate {
            fraction_asked: true,
            ..afresh(ANY)
        },
        Op::Function(Function::Trunc) => afresh(places().saturating_sub(1)),
        _ => Fate {
            scaled: true,
            fraction_asked: fate.fraction_asked || is_percentage(formula, step),
            ..fate
        },
    }
}

/// `done / total * 100`.
fn is_percentage(formula: &Formula, step: &Step) -> bool {
    let is_hundred = |&id: &StepId| formula.steps[id].constant() == Some(Decimal::scaled(100, 0));
    let is_ratio = |&id: &StepId| {
        let step = &formula.steps[id];
        step.op == Op::Arithmetic(Operator::Divide)
            && !matches!(formula.steps[step.operands[1]].op, Op::Constant(_))
    };
    step.op == Op::Arithmetic(Operator::Multiply)
        && step.operands.iter().any(is_hundred)
        && step.operands.iter().any(is_ratio)
}
