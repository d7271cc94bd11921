//! Each doubtful formula of a text, tried on made-up inputs and on any real ones.

use std::collections::HashSet;

use super::calculation::{Answer, Calculation, Measurements, Outcome, Values};
use super::datum::Datum;
use super::exact::{self, Ratio, Towards};
use super::examples::{Examples, Extremes};
use super::formula::{Function, Op};
use super::lower::lower;
use super::meant::{Losses, decimals};
use super::program::{Kind, Origin, Program};
use crate::model::finding::Basis;
use crate::number::Decimal;
use crate::sql::flow::Detail;
use crate::sql::graph::{self, Graph, Operator};
use crate::sql::{Analysis, Source};

pub const SAMPLES: usize = 2_000;

/// A formula is a warning if one in this many made-up inputs is wrong.
const WRONG_ONE_IN: usize = 1_000;

/// Steps times inputs, for one formula and for one text.
const FORMULA_WORK: usize = 100_000;
const TEXT_WORK: usize = 4_000_000;

/// With this many decimals more than its destination, a step spoils only values that are exactly
/// half way. Made-up inputs, having few digits, are half way far more often than real ones.
const SPARE_DECIMALS: i16 = 4;

/// What the data tells of a text's columns.
#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub extremes: Option<Extremes<'a>>,
    pub measurements: Measurements<'a>,
}

impl Seen<'_> {
    pub const NOTHING: Self = Self {
        extremes: None,
        measurements: &|_| false,
    };
}

#[derive(Clone, Debug)]
pub struct Workings {
    pub program: Program,
    /// With its secrets blanked, and its EXECUTE STATEMENTs as they are written.
    pub text: String,
    pub losses: Losses,
    pub trials: Vec<Trial>,
    /// Some formula was too long to try, or there were too many.
    pub incomplete: bool,
}

#[derive(Clone, Debug)]
pub struct Trial {
    pub calculation: Calculation,
    /// Made-up inputs get a wrong number often enough for a warning.
    pub often: bool,
    /// Inputs that get a wrong number: real ones if any did.
    pub example: Option<(Vec<Datum>, Basis)>,
    pub price: Option<Price>,
}

/// What a formula gets wrong in the rows of its tables.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Price {
    pub tried: u64,
    pub wrong: u64,
    /// The raw integers of the sums.
    net: i128,
    absolute: i128,
    decimals: i16,
}

/// A quick test, by which most statements need no evaluation.
pub fn may_lose(graph: &Graph) -> bool {
    let may = |(id, node): (usize, &graph::Node)| match &node.op {
        graph::Op::Arithmetic(Operator::Divide) | graph::Op::Avg | graph::Op::Cast => true,
        graph::Op::Column(it) => it
            .column
            .as_ref()
            .is_some_and(|it| it.computed || it.base.is_some()),
        graph::Op::Variable(_) | graph::Op::Other => graph.number(id).is_some(),
        _ => !node.operands.is_empty() && graph.data_type(id).is_binary(),
    };
    let is_amount = |node: &graph::Node| matches!(node.detail, Detail::DateAdd(_));
    let from_binary = |it: &graph::Assignment| {
        let copied = !matches!(
            graph.nodes[it.value].op,
            graph::Op::Parameter(_) | graph::Op::Literal { .. }
        );
        copied && graph.data_type(it.value).is_binary() && !it.target.data_type().is_binary()
    };
    !graph.system
        && (graph.flow.dynamic
            || graph.nodes.iter().enumerate().any(may)
            || graph.nodes.iter().any(is_amount)
            || graph.assignments.iter().any(from_binary))
}

impl Workings {
    /// `analysis` is that of `source`. Nothing if it was not understood.
    pub fn of(source: &Source<'_>, analysis: &Analysis, seen: Seen<'_>) -> Option<Self> {
        let whole = source.with_dynamic_text(analysis);
        let graph = whole.as_ref().unwrap_or(analysis).graph.as_ref();
        let graph = graph.filter(|graph| !graph.system)?;
        let mut workings = Self::untried(graph, source);
        workings.text.clone_from(&analysis.graph.as_ref()?.source);
        let mut work = TEXT_WORK;
        for at in workings.doubtful() {
            let calculation = (work > 0).then(|| workings.calculation(at, seen)).flatten();
            workings.incomplete |= calculation.is_none();
            if let Some(calculation) = calculation {
                work = work.saturating_sub(10 * calculation.formula.steps.len());
                if calculation.is_doubtful() {
                    (workings.trials).push(Trial::new(calculation, seen, &mut work));
                }
            }
        }
        Some(workings)
    }

    pub fn untried(graph: &Graph, source: &Source<'_>) -> Self {
        let program = lower(graph, source);
        Self {
            losses: Losses::of(&program),
            program,
            text: String::new(),
            trials: Vec::new(),
            incomplete: graph.flow.abandoned,
        }
    }

    pub fn calculation(&self, destination: usize, seen: Seen<'_>) -> Option<Calculation> {
        Calculation::new(&self.program, &self.losses, destination, seen.measurements)
    }

    /// The destinations that a step which can lose digits leads to, those that store it first.
    fn doubtful(&self) -> Vec<usize> {
        let (program, losses) = (&self.program, &self.losses);
        let mut risky: Vec<bool> = Vec::new();
        for (id, step) in program.formula.steps.iter().enumerate() {
            let own = losses.lossy[id] && !losses.meant[id] || step.data_type.is_binary();
            risky.push(own || step.values().any(|it| risky[it]));
        }
        let mut roots = HashSet::new();
        let mut found: Vec<usize> = (0..program.destinations.len()).collect();
        found.retain(|&at| {
            let root = program.destinations[at].root;
            risky[root] && roots.insert(root)
        });
        found.sort_by_key(|&at| match program.destinations[at].kind {
            Kind::Stored(_) => 0,
            Kind::Result => 1,
            _ => 2,
        });
        found
    }

    /// Tries the formulas that the parameters of one execution fill whole.
    pub fn execute(&mut self, parameters: &[Option<Datum>]) {
        for trial in &mut self.trials {
            let given = |origin: &Origin| match *origin {
                Origin::Parameter(at) => parameters.get(at)?.clone(),
                _ => None,
            };
            let inputs = trial.calculation.inputs.iter().map(|it| given(&it.origin));
            if let Some(inputs) = inputs.collect::<Option<Vec<Datum>>>() {
                trial.try_real(&inputs, &mut Values::default());
            }
        }
    }
}

impl Trial {
    pub fn new(mut calculation: Calculation, seen: Seen<'_>, work: &mut usize) -> Self {
        let mut tally = Tally::of(&calculation, seen, work);
        // Made-up inputs never meet a condition such as `a.id = b.id`.
        if tally.tried * 20 < tally.made && !calculation.guards.is_empty() {
            let guards = std::mem::take(&mut calculation.guards);
            tally = Tally::of(&calculation, seen, work);
            if tally.example.is_none() {
                calculation.guards = guards;
            }
        }
        Self {
            calculation,
            often: tally.wrong > 0 && tally.wrong * WRONG_ONE_IN >= tally.tried,
            example: tally
                .example
                .or(tally.slight)
                .map(|it| (it, Basis::Example)),
            price: None,
        }
    }

    pub fn is_warning(&self) -> bool {
        self.often || self.is_seen()
    }

    /// Whether real inputs have got a wrong number.
    pub fn is_seen(&self) -> bool {
        matches!(self.example, Some((_, Basis::Seen)))
    }

    fn try_real(&mut self, inputs: &[Datum], values: &mut Values) -> Outcome {
        let outcome = self.calculation.evaluate(inputs, values);
        if !self.is_seen() && matches!(outcome, Outcome::Wrong { .. }) {
            self.example = Some((inputs.to_vec(), Basis::Seen));
        }
        outcome
    }

    /// Adds one row to the price.
    pub fn try_row(&mut self, inputs: &[Datum], values: &mut Values) {
        let calculation = &self.calculation;
        let small = (self.is_seen() && calculation.run(inputs, values))
            .then(|| calculation.small_error(values));
        let decimals = calculation.decimals;
        let (wrong, error) = match small.flatten() {
            Some(error) => (error != 0, error),
            None => match self.try_real(inputs, values) {
                Outcome::Nothing => return,
                Outcome::Right => (false, 0),
                Outcome::Wrong {
                    result: Answer::Number(result),
                    value: Answer::Number(value),
                    ..
                } => {
                    let raw = exact::raw(&(result - value), decimals, Towards::Nearest);
                    (
                        true,
                        raw.and_then(|it| i128::try_from(it).ok()).unwrap_or(0),
                    )
                }
                Outcome::Wrong { .. } => (true, 0),
            },
        };
        let price = self.price.get_or_insert_default();
        (price.tried, price.wrong) = (price.tried + 1, price.wrong + u64::from(wrong));
        price.net = price.net.saturating_add(error);
        price.absolute = price.absolute.saturating_add(error.saturating_abs());
        price.decimals = decimals;
    }
}

impl Price {
    /// The sums of `result - value` and of its size. Nothing for a comparison, or with no wrong row.
    pub fn sums(&self) -> Option<(Decimal, Decimal)> {
        let sum = |raw| Decimal::scaled(raw, -self.decimals);
        (self.absolute > 0).then(|| (sum(self.net), sum(self.absolute)))
    }
}

#[derive(Default)]
struct Tally {
    made: usize,
    tried: usize,
    wrong: usize,
    example: Option<Vec<Datum>>,
    /// Wrong in a way that does not count towards a warning.
    slight: Option<Vec<Datum>>,
}

impl Tally {
    fn of(calculation: &Calculation, seen: Seen<'_>, work: &mut usize) -> Self {
        let steps = calculation.formula.steps.len();
        let samples = match calculation.inputs.len() {
            0 => 1,
            _ => SAMPLES.min(FORMULA_WORK / steps),
        };
        let (mut tally, mut values) = (Self::default(), Values::default());
        for inputs in Examples::new(calculation, seen.extremes).take(samples) {
            tally.made += 1;
            match calculation.evaluate(&inputs, &mut values) {
                Outcome::Nothing => continue,
                Outcome::Right => {}
                Outcome::Wrong {
                    binary: false,
                    result,
                    value,
                } if is_slight(calculation, &result, &value)
                    || is_half_way(calculation, &values) =>
                {
                    tally.slight.get_or_insert(inputs);
                }
                Outcome::Wrong { .. } => {
                    tally.wrong += 1;
                    tally.example.get_or_insert(inputs);
                }
            }
            tally.tried += 1;
            let is_clean = tally.wrong == 0 && tally.tried >= WRONG_ONE_IN;
            if is_clean || tally.wrong * WRONG_ONE_IN >= samples {
                break;
            }
        }
        *work = work.saturating_sub(tally.made * steps);
        tally
    }
}

/// Off by one in the last digit, or by a hundredth, of what is no amount.
fn is_slight(calculation: &Calculation, result: &Answer, value: &Answer) -> bool {
    let (Some(decimal), Answer::Number(result), Answer::Number(value)) =
        (calculation.lenient, result, value)
    else {
        return false;
    };
    let error = exact::distance(result, value);
    let units = exact::raw(&error, decimal, Towards::Nearest);
    units.is_some_and(|it| it <= 1.into())
        || error * Ratio::from(100) <= exact::distance(value, &Ratio::ZERO)
}

/// Whether every suspect has digits to spare, and the exact value is half way at some rounding.
fn is_half_way(calculation: &Calculation, values: &Values) -> bool {
    let steps = &calculation.formula.steps;
    let spare = |&id: &usize| {
        decimals(steps[id].data_type).is_some_and(|it| it >= calculation.judged + SPARE_DECIMALS)
    };
    let at_half = |&id: &usize| {
        let step = &steps[id];
        let rounds = matches!(
            step.op,
            Op::Cast | Op::Assign | Op::Function(Function::Round)
        );
        let (before, after) = (&values.exact[*step.operands.first()?], &values.exact[id]);
        let twice = exact::distance(before.as_ref()?, after.as_ref()?) * Ratio::from(2);
        let unit = exact::quotient(&Ratio::ONE, &twice).filter(|_| rounds)?;
        let whole = exact::raw(&unit, 0, Towards::Zero)?;
        let digits = u64::try_from(&whole).ok()?;
        (unit == Ratio::from(whole) && 10_u64.pow(digits.checked_ilog10()?) == digits).then_some(())
    };
    calculation.suspects.iter().all(spare)
        && calculation.valued.iter().any(|it| at_half(it).is_some())
}
