//! Made-up inputs: everyday values with few digits, and always the same ones for one formula.

use fastrand::Rng;

use super::binary::is_sharp;
use super::calculation::{Calculation, Values};
use super::datum::Datum;
use super::exact::{self, Ratio, Towards};
use super::formula::{Function, Op, StepId};
use super::meant::decimals;
use super::program::{Input, Origin};
use crate::model::schema::{ColumnName, DataType};
use crate::number::{Decimal, NumberType, Storage};
use crate::sql::graph::Operator;

/// The smallest and the largest value seen in a column, sentinels and random keys left out.
pub type Extremes<'a> = &'a dyn Fn(&ColumnName) -> Option<(Decimal, Decimal)>;

const SEED: u64 = 0x0fba_0d17;

/// The first inputs are round numbers, since they make the clearest example.
const ROUND_INPUTS: usize = 48;

/// Each as often as it is listed.
const WHOLE_DIGITS: [u32; 10] = [0, 1, 1, 1, 2, 2, 2, 3, 3, 4];
const DECIMALS: [i16; 10] = [0, 0, 1, 2, 2, 2, 2, 2, MOST_DECIMALS, MOST_DECIMALS];
const MOST_DECIMALS: i16 = 10;

/// The significant digits that every FLOAT holds.
pub const FLOAT_DIGITS: u32 = 6;

/// What is known of the values of one input.
#[derive(Clone, Debug, Default)]
struct Range {
    data_type: DataType,
    decimals: i16,
    /// It stays below this.
    bound: f64,
    negative: bool,
    /// The formula asks whether it is null.
    nullable: bool,
    /// Literals that it is compared with, or starts as.
    special: Vec<Datum>,
}

pub struct Examples<'a> {
    calculation: &'a Calculation,
    ranges: Vec<Range>,
    /// The formula is a comparison that only goes wrong when its sides are equal.
    ties: bool,
    random: Rng,
    made: usize,
    values: Values,
}

impl<'a> Examples<'a> {
    pub fn new(calculation: &'a Calculation, extremes: Option<Extremes<'_>>) -> Self {
        let range = |input| Range::of(input, calculation, extremes);
        let steps = &calculation.formula.steps;
        let root = &steps[calculation.root];
        let mut examples = Self {
            calculation,
            ranges: calculation.inputs.iter().map(range).collect(),
            ties: matches!(root.op, Op::Compare(how) if is_sharp(steps, root, how)),
            random: Rng::with_seed(SEED),
            made: 0,
            values: Values::default(),
        };
        examples.take_hints();
        examples
    }

    /// Inputs of ever more digits, as far as their types and the ranges seen allow.
    pub fn large(&self) -> Vec<Vec<Datum>> {
        let of_digits = |digits: i32| {
            let input = |range: &Range| {
                let top = (10_f64.powi(digits).min(range.bound) * 0.9).log10().floor();
                let raw = 10_i128.checked_pow(
                    u32::try_from(top as i32 + i32::from(range.decimals.max(0))).ok()?,
                )?;
                let sign = if range.negative { -1 } else { 1 };
                match range.data_type {
                    DataType::Boolean => Some(Datum::Boolean(true)),
                    _ => range
                        .of_raw(raw * 9 * sign)
                        .or_else(|| range.of_raw(raw * sign)),
                }
            };
            self.ranges
                .iter()
                .map(input)
                .collect::<Option<Vec<Datum>>>()
        };
        let mut all: Vec<_> = (1..=19).filter_map(of_digits).collect();
        all.dedup();
        all
    }

    fn take_hints(&mut self) {
        let steps = &self.calculation.formula.steps;
        let input = |mut id: StepId| {
            while let (Op::Assign | Op::Cast, &[inner]) = (&steps[id].op, &steps[id].operands[..]) {
                id = inner;
            }
            match steps[id].op {
                Op::Input(at) => Some(at),
                _ => None,
            }
        };
        for step in steps {
            let constant = step.operands.iter().find_map(|&id| match &steps[id].op {
                Op::Constant(datum) => Some((id, datum)),
                _ => None,
            });
            for at in step.operands.iter().filter_map(|&id| input(id)) {
                let range = &mut self.ranges[at];
                match (&step.op, constant) {
                    (Op::IsNull | Op::Function(Function::Coalesce), _) => range.nullable = true,
                    (Op::Compare(_), Some((_, datum))) => range.special.push(datum.clone()),
                    // `1 - discount`, `100 - percent`.
                    (Op::Arithmetic(Operator::Subtract), Some((id, datum)))
                        if id == step.operands[0] =>
                    {
                        let whole = datum.decimal().map_or(0.0, |it| it.to_double());
                        if whole > 1.0 || whole == 1.0 && range.decimals > 0 {
                            range.bound = range.bound.min(whole);
                        }
                    }
                    _ => {}
                }
            }
        }
    }

    /// Changes one input so that the sides of the comparison are equal, if one can.
    fn tie(&mut self, inputs: &mut [Datum]) -> Option<()> {
        let at = self.random.usize(..inputs.len().max(1));
        let range = self.ranges.get(at)?.clone();
        let mut gap_at = |number: &Ratio, inputs: &mut [Datum]| {
            inputs[at] = range.datum(number)?;
            self.calculation.result(inputs, &mut self.values);
            self.calculation.meant(&mut self.values, |_| false)?;
            let sides = &self.calculation.formula.steps[self.calculation.root].operands;
            let side = |at: usize| self.values.exact[sides[at]].as_ref();
            Some(side(0)? - side(1)?)
        };
        let first = exact::of_datum(&inputs[at])?;
        let gap = gap_at(&first, inputs)?;
        let slope = gap_at(&(&first + Ratio::ONE), inputs)? - &gap;
        let root = exact::quotient(&gap, &slope).map(|step| &first - step);
        let fits = |root: &Ratio| {
            exact::rounded(root, range.decimals, Towards::Zero).as_ref() == Some(root)
        };
        inputs[at] = range.datum(&root.filter(fits).unwrap_or(first))?;
        Some(())
    }
}

impl Iterator for Examples<'_> {
    type Item = Vec<Datum>;

    fn next(&mut self) -> Option<Vec<Datum>> {
        let round = self.made < ROUND_INPUTS;
        self.made += 1;
        let draw = |range: &Range| range.draw(&mut self.random, round);
        let mut inputs: Vec<Datum> = self.ranges.iter().map(draw).collect();
        if self.ties && self.random.bool() {
            self.tie(&mut inputs);
        }
        Some(inputs)
    }
}

impl Range {
    fn of(input: &Input, calculation: &Calculation, extremes: Option<Extremes<'_>>) -> Self {
        let declared = (input.target.as_ref()).and_then(|it| it.column.as_ref()?.declared);
        let kept = decimals(input.data_type).or(declared.map(|it| it.decimals.into()));
        let mut range = Self {
            data_type: input.data_type,
            decimals: kept.unwrap_or(calculation.judged.clamp(2, 4) + 1),
            bound: f64::MAX,
            ..Self::default()
        };
        if input.data_type == DataType::Text {
            let steps = &calculation.formula.steps;
            let rounds_text =
                |&id: &StepId| (steps[id].values()).any(|it| steps[it].data_type == DataType::Text);
            range.decimals = if calculation.suspects.iter().any(rounds_text) {
                2
            } else {
                0
            };
        }
        if let DataType::Number(number) = input.data_type {
            range.bound = number.limit(false).map_or(f64::MAX, |it| it.to_double());
        }
        if let Some(precision) = declared.and_then(|it| it.precision) {
            let digits = i32::from(precision) - i32::from(range.decimals);
            range.bound = range.bound.min(10_f64.powi(digits));
        }
        match &input.origin {
            Origin::Column(name, _) | Origin::OtherRow(name) => {
                let seen = extremes.and_then(|extremes| extremes(name));
                let (least, most) =
                    seen.map_or((0.0, 0.0), |it| (it.0.to_double(), it.1.to_double()));
                let largest = most.max(-least);
                if largest > 0.0 {
                    range.bound = range.bound.min(10_f64.powf(largest.log10().floor() + 1.0));
                    range.negative = most <= 0.0;
                }
            }
            Origin::Carried(first) => range.special.push(first.clone()),
            _ => {}
        }
        range
    }

    fn draw(&self, random: &mut Rng, round: bool) -> Datum {
        if self.data_type == DataType::Boolean {
            return Datum::Boolean(random.bool());
        }
        if self.nullable && !round && random.u8(..8) == 0 {
            return Datum::Null;
        }
        if !self.special.is_empty() && random.u8(..4) == 0 {
            return self.special[random.usize(..self.special.len())].clone();
        }
        let (mut digits, mut places) = match round {
            true => (random.u32(1..=2), random.i16(0..=2).max(1) - 1),
            false => (
                WHOLE_DIGITS[random.usize(..10)],
                DECIMALS[random.usize(..10)],
            ),
        };
        if self.bound <= 1.0 {
            (digits, places) = (0, places.max(2) - self.bound.log10().floor() as i16);
        }
        places = places.clamp(0, self.decimals.max(0));
        if self.data_type == DataType::Number(NumberType::Float) {
            digits = digits.min(FLOAT_DIGITS.saturating_sub(places.unsigned_abs().into()));
        }
        let unit = 10_u64.pow(places.min(MOST_DECIMALS).unsigned_abs().into());
        let top = 10_f64
            .powi(digits.max(u32::from(places == 0)) as i32)
            .min(self.bound);
        let mut raw = random.u64(1..((top * unit as f64) as u64).max(2));
        if round && raw > 10 && random.bool() {
            raw -= raw % 5;
        }
        // A double is only ever rounded the wrong way when it stands for a half.
        if self.data_type.is_binary() && places > 2 && random.bool() {
            raw = raw - raw % 10 + 5;
        }
        let sign = if self.negative { -1 } else { 1 };
        let more = 10_i128.checked_pow(
            (self.decimals.max(0) - places.min(MOST_DECIMALS))
                .unsigned_abs()
                .into(),
        );
        let raw = more.and_then(|more| more.checked_mul(i128::from(raw) * sign));
        raw.and_then(|raw| self.of_raw(raw)).unwrap_or(Datum::Null)
    }

    fn datum(&self, number: &Ratio) -> Option<Datum> {
        let raw = exact::raw(number, self.decimals.max(0), Towards::Nearest)?;
        self.of_raw(raw.try_into().ok()?)
    }

    fn of_raw(&self, raw: i128) -> Option<Datum> {
        let places = self.decimals.max(0);
        let decimal = || Decimal::scaled(raw, -places);
        Some(match self.data_type {
            DataType::Text => Datum::Text(decimal().trimmed().to_string().into()),
            DataType::Number(NumberType::Exact { storage, .. }) => storage
                .holds(raw)
                .then(|| Datum::exact(raw, -places, storage))?,
            DataType::Number(NumberType::Double) => {
                Datum::Double(raw as f64 / 10_f64.powi(places.into()))
            }
            DataType::Number(NumberType::Float) => {
                Datum::Float(decimal().to_string().parse().ok()?)
            }
            _ => Datum::exact(raw, -places, Storage::Int64),
        })
    }
}
