//! One formula, from its inputs to its destination, and whether some inputs get a wrong number.

use std::collections::HashMap;

use super::datum::{Datum, Fault};
use super::exact::{self, Exact, Frame, Ratio, Towards};
use super::formula::{Formula, Function, Op, StepId};
use super::meant::{self, Demand, Losses, decimals, is_bare_numeric};
use super::program::{Destination, Input, Kind, Origin, Program};
use super::{binary, server, small};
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

/// The values of each step, kept between evaluations to save allocating them.
#[derive(Clone, Debug, Default)]
pub struct Values {
    pub server: Vec<Result<Datum, Fault>>,
    pub exact: Vec<Exact>,
    pub(super) small: Vec<small::Fraction>,
}

/// A number rounded to the destination's decimals, or the outcome of a comparison.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Number(Ratio),
    Truth(bool),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// The code does not run for these inputs, or gives a null or an error.
    Nothing,
    Right,
    Wrong {
        result: Answer,
        value: Answer,
        /// Doubles are to blame, and no suspect.
        binary: bool,
    },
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
        let (mut whole, heeded) = match program.cone(&[root], true, MAX_STEPS_WITH_CONDITIONS) {
            Some(cone) => (cone, true),
            None => (program.cone(&[root], false, MAX_STEPS)?, false),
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

    pub fn evaluate(&self, inputs: &[Datum], values: &mut Values) -> Outcome {
        if !self.run(inputs, values) {
            return Outcome::Nothing;
        }
        if self.small_error(values) == Some(0) {
            return Outcome::Right;
        }
        let Some(result) = self.answer(values) else {
            return Outcome::Nothing;
        };
        let Some(value) = self.meant(values, |_| false) else {
            return Outcome::Nothing;
        };
        if self.agree(&result, &value) {
            return Outcome::Right;
        }
        let explained = self.meant(&mut values.clone(), |_| true);
        let binary = explained.is_none_or(|it| self.agree(&it, &value));
        if binary && self.binary.is_none() {
            return Outcome::Right;
        }
        Outcome::Wrong {
            result,
            value,
            binary,
        }
    }

    /// What the server gives, if the code runs.
    pub fn result(&self, inputs: &[Datum], values: &mut Values) -> Option<Answer> {
        self.run(inputs, values).then(|| self.answer(values))?
    }

    /// Computes as the server does, and tells whether the code runs for these inputs.
    pub(super) fn run(&self, inputs: &[Datum], values: &mut Values) -> bool {
        server::run(&self.formula, inputs, &mut values.server);
        let holds = |&(id, wanted): &(StepId, bool)| {
            (values.server[id] == Ok(Datum::Boolean(true))) == wanted
        };
        self.guards.iter().all(holds)
    }

    /// After `run`: the raw integer of `result - value`, or 0 if that is too small to be wrong.
    /// Nothing if it takes more than machine integers to tell.
    pub(super) fn small_error(&self, values: &mut Values) -> Option<i128> {
        let error = small::error(self, values)?;
        let unit = 10_u128.checked_pow((self.decimals - self.judged).try_into().ok()?)?;
        Some(if error.unsigned_abs() < unit.div_ceil(2) {
            0
        } else {
            error
        })
    }

    fn answer(&self, values: &Values) -> Option<Answer> {
        match values.server[self.root].as_ref().ok()? {
            &Datum::Boolean(truth) => Some(Answer::Truth(truth)),
            datum @ &Datum::Exact { scale, .. } if -scale <= self.decimals => {
                exact::of_datum(datum).map(Answer::Number)
            }
            datum => self.rounded(&exact::of_datum(datum)?),
        }
    }

    /// What was meant, after `result`, if the steps that `also_round` lose what the server's do.
    pub fn meant(
        &self,
        values: &mut Values,
        also_round: impl Fn(StepId) -> bool,
    ) -> Option<Answer> {
        let frame = Frame {
            formula: &self.formula,
            server: &values.server,
        };
        values.exact.resize(self.root + 1, None);
        for &id in &self.valued {
            let value = frame.step(id, self.rounds[id] || also_round(id), &values.exact);
            values.exact[id] = value;
        }
        let root = &self.formula.steps[self.root];
        let Op::Compare(how) = root.op else {
            return self.rounded(values.exact[self.root].as_ref()?);
        };
        let side = |at: usize| values.exact[root.operands[at]].as_ref();
        let order = side(0)?.cmp(side(1)?);
        Some(Answer::Truth(how.holds(order)))
    }

    fn rounded(&self, number: &Ratio) -> Option<Answer> {
        exact::rounded(number, self.decimals, Towards::Nearest).map(Answer::Number)
    }

    pub fn agree(&self, left: &Answer, right: &Answer) -> bool {
        match (left, right) {
            _ if left == right => true,
            (Answer::Number(left), Answer::Number(right)) => {
                exact::raw(&(left - right), self.judged, Towards::Nearest)
                    .is_some_and(|it| it.is_zero())
            }
            _ => false,
        }
    }
}

/// Adds to `cone` the conditions that ask nothing of other inputs, and gives them.
fn add_guards(
    program: &Program,
    destination: &Destination,
    cone: &mut Vec<StepId>,
) -> Vec<(StepId, bool)> {
    let is_input = |id: StepId| matches!(program.formula.steps[id].op, Op::Input(_));
    let filters = program.filters.iter().map(|&filter| (filter, true));
    let mut guards = Vec::new();
    for (guard, holds) in destination.guards.iter().copied().chain(filters) {
        let Some(steps) = program.cone(&[guard], true, MAX_STEPS_WITH_CONDITIONS) else {
            continue;
        };
        let foreign = |&id: &StepId| is_input(id) && cone.binary_search(&id).is_err();
        // A comparison that is itself judged must be free to go either way.
        let own = steps.contains(&destination.root);
        if !own && !steps.iter().any(foreign) && cone.len() + steps.len() <= MAX_STEPS {
            cone.extend(steps);
            cone.sort_unstable();
            cone.dedup();
            guards.push((guard, holds));
        }
    }
    guards
}
