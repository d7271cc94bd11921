//! One formula, from its inputs to its destination, and the precision that it is judged by.

mod outcome;

use std::collections::HashMap;

pub use self::outcome::{Answer, Outcome, Values};
use super::binary;
use super::datum::Datum;
use super::formula::{Formula, Function, Op, StepId};
use super::meant::{self, Demand, Losses, decimals, is_bare_numeric};
use super::program::{Destination, Input, Kind, Origin, Program};
use crate::model::schema::{ColumnName, DataType};

/// In a longer formula, each condition is an input that may go either way.
const MAX_STEPS_WITH_CONDITIONS: usize = 100;

/// A longer formula is not evaluated.
pub const MAX_STEPS: usize = 400;

/// The limits on evaluation, for a gap to name.
pub const TOO_LONG: &str =
    "a formula of more than 400 steps, or formulas that take more than 4 million steps to try";

/// What is not stored is judged to the cent.
const CENTS: i16 = 2;

/// The decimals with which an exact value is shown beside a floating-point one.
const FLOATING_DECIMALS: i16 = 6;

#[derive(Clone, Debug)]
pub struct Calculation {
    /// By its position in the program.
    pub destination: usize,
    pub formula: Formula,
    /// The program's step for each of the formula's.
    pub whole: Vec<StepId>,
    pub inputs: Vec<Input>,
    pub root: StepId,
    /// Conditions on the same inputs, and whether each must be true.
    pub guards: Vec<(StepId, bool)>,
    /// The steps that make up the value, in order.
    pub valued: Vec<StepId>,
    /// The steps that lose digits without the author meaning it.
    pub suspects: Vec<StepId>,
    /// For each step, whether the value that was meant is rounded there too.
    pub rounds: Vec<bool>,
    /// The step to blame if doubles get a decimal amount wrong. Nothing where they cannot.
    pub binary: Option<StepId>,
    /// Those that the value is rounded to.
    pub decimals: i16,
    /// A result is wrong if it is off by half a unit of this decimal.
    pub judged: i16,
    /// Where it computes no amount: the decimal in which nobody minds a slight error.
    pub lenient: Option<i16>,
}

/// Whether a FLOAT or DOUBLE column is known to hold measurements rather than amounts.
pub type Measurements<'a> = &'a dyn Fn(&ColumnName) -> bool;

impl Calculation {
    /// Nothing if the formula has more than `MAX_STEPS`.
    pub fn new(
        program: &Program,
        losses: &Losses,
        at: usize,
        measurements: Measurements<'_>,
    ) -> Option<Self> {
        let destination = &program.destinations[at];
        let root = destination.root;
        let (mut whole, heeded) =
            match program.steps_behind(&[root], true, MAX_STEPS_WITH_CONDITIONS) {
                Some(behind) => (behind, true),
                None => (program.steps_behind(&[root], false, MAX_STEPS)?, false),
            };
        let guards = match heeded {
            true => add_guards(program, destination, &mut whole),
            false => Vec::new(),
        };
        let mut calculation = Self {
            destination: at,
            formula: Formula {
                engine: program.formula.engine,
                steps: Vec::new(),
            },
            whole: Vec::new(),
            inputs: Vec::new(),
            root,
            guards: Vec::new(),
            valued: Vec::new(),
            suspects: Vec::new(),
            rounds: Vec::new(),
            binary: None,
            decimals: 0,
            judged: 0,
            lenient: None,
        };
        let mut copies = HashMap::new();
        for id in whole {
            calculation.copy(program, id, &mut copies);
        }
        calculation.root = copies[&root];
        calculation.guards = guards
            .iter()
            .map(|&(id, holds)| (copies[&id], holds))
            .collect();
        calculation.valued = calculation.value_steps();
        (calculation.decimals, calculation.judged) =
            calculation.precision(program, &destination.kind);
        let demand = Demand {
            decimals: match destination.kind {
                Kind::Seconds(_) => 0,
                _ => calculation.judged,
            },
            compares: matches!(destination.kind, Kind::Comparison),
            shown: destination.shown,
        };
        let (formula, whole) = (&calculation.formula, &calculation.whole);
        let reading = meant::read(formula, whole, calculation.root, demand, (program, losses));
        (calculation.suspects, calculation.rounds) = (reading.suspects, reading.rounds);
        if !demand.compares
            && decimals(formula.data_type(calculation.root)) != Some(calculation.decimals)
        {
            calculation.rounds[calculation.root] = false;
        }
        calculation.binary = binary::blame(&calculation, program, measurements);
        calculation.lenient = calculation.lenience(&destination.kind);
        let is_random = |&id: &StepId| {
            let site = &program.sites[calculation.whole[id]];
            program.graph(site).nodes[site.node].opaque
                && calculation.formula.steps[id].operands.is_empty()
        };
        if calculation.valued.iter().any(is_random) {
            (calculation.suspects, calculation.binary) = (Vec::new(), None);
        }
        Some(calculation)
    }

    /// Whether any inputs could get a wrong number.
    pub fn is_doubtful(&self) -> bool {
        !self.suspects.is_empty() || self.binary.is_some()
    }

    /// A condition that was left out of the formula becomes an input.
    fn copy(&mut self, program: &Program, id: StepId, copies: &mut HashMap<StepId, StepId>) {
        let step = &program.formula.steps[id];
        let mut operands = Vec::new();
        for &operand in &step.operands {
            let known = copies.get(&operand).copied();
            let copy = known.unwrap_or_else(|| {
                let site = &program.sites[operand];
                let name = program.graph(site).text(site.node);
                let input = Input {
                    key: name.to_uppercase(),
                    name,
                    origin: Origin::Opaque,
                    data_type: DataType::Boolean,
                    target: None,
                };
                self.add_input(operand, input)
            });
            copies.insert(operand, copy);
            operands.push(copy);
        }
        let copy = match step.op {
            Op::Input(at) => self.add_input(id, program.sources[at].clone()),
            _ => {
                self.whole.push(id);
                (self.formula).push_typed(step.op.clone(), operands, step.data_type)
            }
        };
        copies.insert(id, copy);
    }

    fn add_input(&mut self, whole: StepId, input: Input) -> StepId {
        let (op, data_type) = (Op::Input(self.inputs.len()), input.data_type);
        self.inputs.push(input);
        self.whole.push(whole);
        self.formula.push_typed(op, Vec::new(), data_type)
    }

    fn value_steps(&self) -> Vec<StepId> {
        let mut needed = vec![false; self.root + 1];
        needed[self.root] = true;
        for id in (0..=self.root).rev() {
            let step = &self.formula.steps[id];
            match step.op {
                _ if !needed[id] => {}
                Op::Case | Op::Decode => step.values().for_each(|it| needed[it] = true),
                _ => step.operands.iter().for_each(|&it| needed[it] = true),
            }
        }
        (0..=self.root).filter(|&id| needed[id]).collect()
    }

    /// The decimals that the value is shown with, and those that it is judged by.
    fn precision(&self, program: &Program, kind: &Kind) -> (i16, i16) {
        let steps = &self.formula.steps;
        let root = &steps[self.root];
        let own = decimals(root.data_type);
        let written = self.written_decimals();
        match (kind, own) {
            (Kind::Comparison, _) => {
                let sides = root.values().map(|it| decimals(steps[it].data_type));
                let most = sides.map(|it| it.unwrap_or(CENTS)).max().unwrap_or(0);
                (most, most)
            }
            (Kind::Seconds(unit), _) if unit.ends_with("SECOND") => (3, 3),
            (Kind::Seconds(_), _) => (3, 0),
            // A second is 0.0000116 days.
            (Kind::Days, _) => (9, 5),
            (Kind::Double, _) => (FLOATING_DECIMALS, 4),
            (_, None) => (
                FLOATING_DECIMALS,
                written.unwrap_or(CENTS).min(FLOATING_DECIMALS),
            ),
            (Kind::Stored(_), Some(own)) => (own, own),
            (_, Some(own)) => {
                let is_bare = |id: StepId| is_bare_numeric(program, self.whole[id]);
                let unasked = (self.valued.iter().copied())
                    .filter(|&id| steps[id].op == Op::Function(Function::Mod) || is_bare(id))
                    .flat_map(|id| steps[id].values())
                    .map(|id| decimals(steps[id].data_type).unwrap_or(CENTS));
                let shown = unasked.fold(own, i16::max);
                let written = written.filter(|_| !self.valued.iter().any(|&id| is_bare(id)));
                (shown, written.unwrap_or(CENTS).min(shown))
            }
        }
    }

    /// Statistics of whole numbers, fractions of a second, text and very long fractions.
    fn lenience(&self, kind: &Kind) -> Option<i16> {
        let steps = self.valued.iter().map(|&id| &self.formula.steps[id]);
        let mut inputs = steps
            .filter(|step| matches!(step.op, Op::Input(_)))
            .peekable();
        inputs.peek()?;
        let divides =
            |&id: &StepId| matches!(self.formula.steps[id].op, Op::Arithmetic(_) | Op::Avg);
        let keeps_cents = |&id: &StepId| decimals(self.formula.data_type(id)) >= Some(CENTS);
        match kind {
            Kind::Seconds(_) => Some(0),
            _ if self.judged == 0
                && (self.suspects.is_empty() || !self.suspects.iter().all(keeps_cents)) =>
            {
                None
            }
            _ if !self.suspects.iter().all(divides) => None,
            Kind::Operand => Some(self.judged),
            _ if self.judged > FLOATING_DECIMALS => Some(self.judged),
            _ => (inputs.all(|it| decimals(it.data_type) == Some(0))).then_some(self.judged),
        }
    }

    /// Those of a CAST or a ROUND that the formula ends in.
    fn written_decimals(&self) -> Option<i16> {
        let steps = &self.formula.steps;
        let mut step = &steps[self.root];
        while step.op == Op::Assign {
            step = &steps[*step.operands.first()?];
        }
        match (&step.op, step.operands.get(1).map(|&it| &steps[it].op)) {
            (Op::Cast, _) => decimals(step.data_type),
            (
                Op::Function(Function::Round | Function::Trunc),
                Some(&Op::Constant(Datum::Exact { raw, scale: 0, .. })),
            ) => i16::try_from(raw.max(0)).ok(),
            _ => None,
        }
    }
}

/// Adds to the steps `behind` a value the conditions that ask nothing of other inputs, and gives them.
fn add_guards(
    program: &Program,
    destination: &Destination,
    behind: &mut Vec<StepId>,
) -> Vec<(StepId, bool)> {
    let is_input = |id: StepId| matches!(program.formula.steps[id].op, Op::Input(_));
    let filters = program.filters.iter().map(|&filter| (filter, true));
    let mut guards = Vec::new();
    for (guard, holds) in destination.guards.iter().copied().chain(filters) {
        let Some(steps) = program.steps_behind(&[guard], true, MAX_STEPS_WITH_CONDITIONS) else {
            continue;
        };
        let foreign = |&id: &StepId| is_input(id) && behind.binary_search(&id).is_err();
        // A comparison that is itself judged must be free to go either way.
        let own = steps.contains(&destination.root);
        if !own && !steps.iter().any(foreign) && behind.len() + steps.len() <= MAX_STEPS {
            behind.extend(steps);
            behind.sort_unstable();
            behind.dedup();
            guards.push((guard, holds));
        }
    }
    guards
}
