//! Which steps lose digits, and which of those losses the author meant.

use std::collections::{HashMap, HashSet};

use super::datum::Datum;
use super::formula::{Formula, Function, Op, Step, StepId};
use super::program::{Kind, Origin, Program, is_binary};
use crate::model::schema::DataType;
use crate::number::Decimal;
use crate::sql::grain::cuts;
use crate::sql::graph::{self, Operator, exact};

/// How far an idiom is looked for around a quotient.
const MAX_IDIOM_STEPS: usize = 24;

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

/// The ways in which code spells out that it wants a cut.
struct Idioms<'a> {
    program: &'a Program,
    steps: &'a [Step],
    lossy: &'a [bool],
    /// For each step, the first that always has the same value.
    classes: Vec<StepId>,
}

impl<'a> Idioms<'a> {
    fn new(program: &'a Program, lossy: &'a [bool]) -> Self {
        let steps = &program.formula.steps;
        let mut classes: Vec<StepId> = Vec::with_capacity(steps.len());
        let mut first = HashMap::new();
        for (id, step) in steps.iter().enumerate() {
            let operands: Vec<StepId> = step.operands.iter().map(|&it| classes[it]).collect();
            let name = match &step.op {
                Op::Cast | Op::Assign if !lossy[id] => {
                    classes.push(operands[0]);
                    continue;
                }
                Op::Constant(datum) => format!("{:?}", datum.decimal().map(|it| it.trimmed())),
                op => format!("{op:?}{:?}", decimals(step.data_type)),
            };
            classes.push(*first.entry((name, operands)).or_insert(id));
        }
        Self {
            program,
            steps,
            lossy,
            classes,
        }
    }

    /// The classes of the steps that some idiom covers.
    fn meant(&self) -> HashSet<StepId> {
        let mut meant = HashSet::new();
        let remainders: HashSet<(StepId, StepId)> = (0..self.steps.len())
            .filter(|&id| self.steps[id].op == Op::Function(Function::Mod))
            .filter_map(|id| self.pair(id))
            .collect();
        for (id, step) in self.steps.iter().enumerate() {
            let found = match (&step.op, self.pair(id)) {
                (Op::Arithmetic(Operator::Multiply), Some((left, right))) => {
                    (self.multiplied_back(left, right)).or(self.multiplied_back(right, left))
                }
                (Op::Arithmetic(Operator::Subtract), Some((whole, part))) => {
                    self.remainder(whole, part)
                }
                (Op::Arithmetic(Operator::Divide), Some((dividend, divisor))) => {
                    let beside_mod = remainders.contains(&(dividend, divisor));
                    let whole =
                        self.is_whole(id) && (beside_mod || self.is_padded(dividend, divisor));
                    whole.then_some(id).or(self.shifted_back(dividend, divisor))
                }
                (Op::Function(Function::Mod), Some((dividend, _))) => {
                    self.whole_quotient(dividend).map(|_| dividend)
                }
                (Op::Function(Function::Floor | Function::Trunc), _) => {
                    let inner = self.classes[step.operands[0]];
                    let whole = step.operands.len() == 1;
                    self.whole_quotient(inner).filter(|_| whole).map(|_| inner)
                }
                (Op::Cast | Op::Assign, _) => self.is_offset_by_half(id).then_some(id),
                _ => None,
            };
            meant.extend(found.map(|it| self.classes[it]));
        }
        meant
    }

    fn pair(&self, id: StepId) -> Option<(StepId, StepId)> {
        match self.steps[id].operands[..] {
            [left, right] => Some((self.classes[left], self.classes[right])),
            _ => None,
        }
    }

    fn operands_of(&self, id: StepId, operator: Operator) -> Option<(StepId, StepId)> {
        self.pair(id)
            .filter(|_| self.steps[id].op == Op::Arithmetic(operator))
    }

    fn is_whole(&self, id: StepId) -> bool {
        decimals(self.steps[id].data_type) == Some(0)
    }

    fn constant(&self, id: StepId) -> Option<Decimal> {
        match &self.steps[id].op {
            Op::Constant(datum) => datum.decimal(),
            _ => None,
        }
    }

    /// The dividend and divisor of a quotient, as it is or once it is rounded to a whole number.
    fn whole_quotient(&self, id: StepId) -> Option<(StepId, StepId)> {
        let inner = self.unrounded(id);
        (self.operands_of(inner, Operator::Divide)).filter(|_| self.is_whole(id))
    }

    fn unrounded(&self, id: StepId) -> StepId {
        match self.steps[id].op {
            Op::Cast | Op::Assign => self.classes[self.steps[id].operands[0]],
            _ => id,
        }
    }

    /// `n / d * d`. With two constants, as in `1 / 3 * 3`, nothing is being split.
    fn multiplied_back(&self, quotient: StepId, factor: StepId) -> Option<StepId> {
        let (dividend, divisor) = self.whole_quotient(quotient)?;
        (divisor == factor && self.constant(dividend).is_none()).then_some(quotient)
    }

    /// `total - total / n * (n - 1)`, or `total - half`: what was cut goes to another share.
    fn remainder(&self, whole: StepId, part: StepId) -> Option<StepId> {
        let share_of = |share: StepId| {
            let quotient = self.unrounded(share);
            let (dividend, divisor) = self.operands_of(quotient, Operator::Divide)?;
            (dividend == whole).then_some((quotient, divisor))
        };
        if let Some((left, right)) = self.operands_of(part, Operator::Multiply) {
            return [(left, right), (right, left)]
                .into_iter()
                .find_map(|(share, count)| {
                    let (quotient, divisor) = share_of(share)?;
                    let less_one = (self.constant(count).zip(self.constant(divisor)))
                        .is_some_and(|(count, all)| &all - &count == Decimal::scaled(1, 0));
                    (less_one || self.uses(count, divisor)).then_some(quotient)
                });
        }
        let (quotient, divisor) = share_of(part)?;
        (self.constant(divisor) == Some(Decimal::scaled(2, 0))).then_some(quotient)
    }

    fn uses(&self, id: StepId, class: StepId) -> bool {
        let cone = self.program.cone(&[id], false, MAX_IDIOM_STEPS);
        cone.is_some_and(|cone| cone.iter().any(|&it| self.classes[it] == class))
    }

    /// `(n + d - 1) / d` rounds up, and `(n + d / 2) / d` to the nearest.
    fn is_padded(&self, dividend: StepId, divisor: StepId) -> bool {
        let sum = (self.operands_of(dividend, Operator::Subtract)).map_or(dividend, |it| it.0);
        let Some((left, right)) = self.operands_of(sum, Operator::Add) else {
            return false;
        };
        [left, right]
            .into_iter()
            .any(|term| match (self.constant(term), self.constant(divisor)) {
                (Some(term), Some(size)) => {
                    &size - &term == Decimal::scaled(1, 0) || &term + &term == size
                }
                (None, None) => self.uses(term, divisor),
                _ => false,
            })
    }

    /// `CAST(x * 100 AS INTEGER) / 100.0` rounds to cents.
    fn shifted_back(&self, dividend: StepId, divisor: StepId) -> Option<StepId> {
        let rounds = self.lossy[dividend] && dividend != self.unrounded(dividend);
        let inner = self.unrounded(dividend);
        (rounds && self.constant(divisor).is_some() && self.uses(inner, divisor))
            .then_some(dividend)
    }

    /// `CAST(x - 0.5 AS INTEGER)` cuts, and `CAST(x + 0.499 AS INTEGER)` rounds up.
    fn is_offset_by_half(&self, id: StepId) -> bool {
        let inner = self.unrounded(id);
        let sum = (self.operands_of(inner, Operator::Add))
            .or(self.operands_of(inner, Operator::Subtract));
        let offset = sum.and_then(|(_, term)| self.constant(term));
        self.is_whole(id) && offset.is_some_and(|it| (0.49..=0.5).contains(&it.to_double().abs()))
    }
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
    let divisor = || match &formula.steps[*step.operands.get(1)?].op {
        Op::Constant(datum) => datum.decimal(),
        _ => None,
    };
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
    let constant = |&id: &StepId| match &formula.steps[id].op {
        Op::Constant(datum) => datum.decimal().map(|it| it.abs()),
        _ => None,
    };
    let has_factor = |size| (step.operands.iter().filter_map(constant)).any(|it| it == size);
    let afresh = |next_keeps| Fate {
        next_keeps,
        fraction_asked: fate.fraction_asked,
        ..Fate::default()
    };
    let places = || match step.operands.get(1).map(|id| &formula.steps[*id].op) {
        Some(Op::Constant(Datum::Exact { raw, scale: 0, .. })) => {
            i16::try_from(*raw).unwrap_or(ANY)
        }
        Some(_) => ANY,
        None => 0,
    };
    match step.op {
        Op::Cast | Op::Assign if rounds && !is_binary(step.data_type) => Fate {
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
    let is_hundred = |&id: &StepId| match &formula.steps[id].op {
        Op::Constant(datum) => datum.decimal() == Some(Decimal::scaled(100, 0)),
        _ => false,
    };
    let is_ratio = |&id: &StepId| {
        let step = &formula.steps[id];
        step.op == Op::Arithmetic(Operator::Divide)
            && !matches!(formula.steps[step.operands[1]].op, Op::Constant(_))
    };
    step.op == Op::Arithmetic(Operator::Multiply)
        && step.operands.iter().any(is_hundred)
        && step.operands.iter().any(is_ratio)
}
