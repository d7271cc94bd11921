//! Seeded formulas that a server can prepare, with inputs: everyday values, halves, and the edges
//! of each storage.

use fastrand::Rng;
use fbaudit::eval::datum::Datum;
use fbaudit::eval::formula::{Comparison, Formula, Function, Op, StepId};
use fbaudit::model::engine::{Dialect, Engine};
use fbaudit::model::schema::DataType::{self, Number, Text};
use fbaudit::number::NumberType::{self, DecFloat16, DecFloat34, Double, Exact, Float};
use fbaudit::number::{Decimal, Storage};
use fbaudit::sql::graph::Operator;

/// The last step is the result.
pub fn formula(engine: Engine, rng: &mut Rng) -> (Formula, Vec<Datum>) {
    let mut maker = Maker {
        formula: Formula {
            engine,
            steps: Vec::new(),
        },
        inputs: Vec::new(),
        wide: engine.version.has_wide_types() && rng.u8(..3) == 0,
        rng,
    };
    // Dialect 1 refuses to prepare most arithmetic on them, even in a branch that is not taken.
    let shallow = maker.wide && engine.client_dialect == Dialect::ONE;
    let depth = if shallow { 1 } else { maker.rng.u8(1..=4) };
    let root = maker.operation(depth);
    // Text shows the type that a value carries, which a result column hides.
    let (op, data_type) = match maker.rng.u8(..4) {
        0 => (Op::Cast, Text),
        1 => (Op::Assign, Number(maker.number_type())),
        _ => (Op::Assign, maker.formula.data_type(root)),
    };
    maker.formula.push_typed(op, vec![root], data_type);
    (maker.formula, maker.inputs)
}

struct Maker<'a> {
    formula: Formula,
    inputs: Vec<Datum>,
    /// Whether to declare INT128 and DECFLOAT, which would swamp the other types in every formula.
    wide: bool,
    rng: &'a mut Rng,
}

impl Maker<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn has_bigint(&self) -> bool {
        let engine = self.formula.engine;
        engine.client_dialect == Dialect::THREE && engine.database_dialect == Some(Dialect::THREE)
    }

    fn number_type(&mut self) -> NumberType {
        let (storage, most) = match self.rng.u8(..if self.wide { 18 } else { 12 }) {
            0 => return Float,
            1 | 2 => return Double,
            3 | 4 => (Storage::Short, 4),
            5..=8 if self.has_bigint() => (Storage::Int64, 18),
            5..=11 => (Storage::Long, 9),
            12 => return DecFloat16,
            13 | 14 => return DecFloat34,
            _ => (Storage::Int128, 20),
        };
        let any = self.rng.i16(0..=most);
        let scale = -self.pick(&[0, 0, 0, 1, 2, 2, 2, 3, 4, any]);
        Exact { storage, scale }
    }

    fn raw(&mut self, storage: Storage, scale: i16) -> i128 {
        let unit = 10_i128.pow(scale.unsigned_abs().into());
        let raw = match self.rng.u8(..24) {
            0 => return storage.limit(self.rng.bool()) / self.pick(&[1, 1, 2, 10, 100]),
            1 => storage.max_raw() - self.rng.i128(0..3),
            2 => self.rng.i128(0..=storage.max_raw()) >> self.rng.u32(..storage.bits()),
            3 => self.rng.i128(0..2),
            4..=6 => self.rng.i128(0..100) * unit + unit / 2,
            7..=9 => self.rng.i128(0..1000) * 10 + 5,
            10..=13 => self.rng.i128(1..13) * unit,
            _ => self.rng.i128(1..=200 * unit),
        };
        let raw = if storage.holds(raw) {
            raw
        } else {
            raw % storage.max_raw()
        };
        if self.rng.u8(..5) == 0 { -raw } else { raw }
    }

    fn decimal(&mut self, storage: Storage) -> Decimal {
        let scale = -self.rng.i16(0..=4);
        let shift = match self.rng.u8(..20) {
            0 => self.rng.i16(-25..=25),
            _ => 0,
        };
        Decimal::scaled(self.raw(storage, scale), scale + shift)
    }

    fn datum(&mut self, number_type: NumberType) -> Datum {
        match number_type {
            Exact { storage, scale } => Datum::exact(self.raw(storage, scale), scale, storage),
            Float => Datum::Float(self.decimal(Storage::Long).to_double() as f32),
            Double if self.rng.u8(..10) == 0 => Datum::Double(self.rng.f64() * 1000.0),
            Double => Datum::Double(self.decimal(Storage::Int64).to_double()),
            DecFloat16 => Datum::DecFloat16(self.digits(Storage::Int64, 16)),
            DecFloat34 => Datum::DecFloat34(self.digits(Storage::Int128, 34)),
        }
    }

    fn digits(&mut self, storage: Storage, most: u64) -> Decimal {
        // A carry out of all nines makes one digit more.
        self.decimal(storage)
            .round_to_digits(most)
            .round_to_digits(most)
    }

    fn input(&mut self, datum: Datum, data_type: DataType) -> StepId {
        let null = self.rng.u8(..40) == 0;
        self.inputs.push(if null { Datum::Null } else { datum });
        let op = Op::Input(self.inputs.len() - 1);
        self.formula.push_typed(op, Vec::new(), data_type)
    }

    fn typed_input(&mut self, number_type: NumberType) -> StepId {
        let datum = self.datum(number_type);
        self.input(datum, Number(number_type))
    }

    fn whole(&mut self, range: std::ops::RangeInclusive<i128>) -> StepId {
        let datum = Datum::exact(self.rng.i128(range), 0, Storage::Long);
        self.formula.push(Op::Constant(datum), Vec::new())
    }

    fn leaf(&mut self) -> StepId {
        let literal = match self.rng.u8(..16) {
            0 | 1 => return self.whole(1..=100),
            2..=4 => {
                let scale = -self.rng.i16(1..=4);
                Datum::exact(self.raw(Storage::Int64, scale), scale, Storage::Int64)
            }
            5 => Datum::Double(
                f64::from(self.rng.i32(1..100_000)) / self.pick(&[1.0, 100.0, 1000.0]),
            ),
            _ => {
                let number_type = self.number_type();
                return self.typed_input(number_type);
            }
        };
        self.formula.push(Op::Constant(literal), Vec::new())
    }

    fn number(&mut self, depth: u8) -> StepId {
        match depth {
            1.. if self.rng.u8(..4) > 0 => self.operation(depth),
            _ => self.leaf(),
        }
    }

    fn text(&mut self, depth: u8) -> StepId {
        let text = match self.rng.u8(..12) {
            0 => self
                .pick(&["", "abc", "1,5", " 7 ", "1e3", "2.5E-1", "+.5"])
                .into(),
            1..=6 => self.decimal(Storage::Long).to_string(),
            _ => {
                let operand = self.number(depth);
                return self.formula.push_typed(Op::Cast, vec![operand], Text);
            }
        };
        self.input(Datum::Text(text.into()), Text)
    }

    fn numbers(&mut self, count: usize, depth: u8) -> Vec<StepId> {
        (0..count).map(|_| self.number(depth)).collect()
    }

    fn operation(&mut self, depth: u8) -> StepId {
        use Function::*;
        use Operator::*;
        let depth = depth - 1;
        let (op, operands) = match self.rng.u8(..40) {
            0..=17 => {
                let operator = self.pick(&[Add, Subtract, Multiply, Multiply, Divide, Divide]);
                let mut operands = self.numbers(2, depth);
                if self.formula.engine.client_dialect == Dialect::ONE
                    && !self.wide
                    && self.rng.u8(..20) == 0
                {
                    operands[self.rng.usize(..2)] = self.text(depth);
                }
                (Op::Arithmetic(operator), operands)
            }
            18..=22 => {
                let operand = match self.rng.u8(..4) {
                    0 => self.text(depth),
                    _ => self.number(depth),
                };
                let op = if self.rng.bool() {
                    Op::Cast
                } else {
                    Op::Assign
                };
                let data_type = Number(self.number_type());
                return self.formula.push_typed(op, vec![operand], data_type);
            }
            23 => (Op::Negate, self.numbers(1, depth)),
            24..=26 => (
                Op::Function(self.pick(&[Abs, Sign, Floor, Ceiling])),
                self.numbers(1, depth),
            ),
            27..=30 => {
                let mut operands = self.numbers(1, depth);
                if self.rng.u8(..4) > 0 {
                    operands.push(self.whole(-2..=5));
                }
                (Op::Function(self.pick(&[Round, Round, Trunc])), operands)
            }
            31 => (Op::Function(Mod), self.numbers(2, depth)),
            32 if self.rng.bool() => {
                let base = if self.rng.bool() {
                    self.number(depth)
                } else {
                    self.whole(-12..=12)
                };
                (Op::Function(Power), vec![base, self.whole(-1..=3)])
            }
            32..=34 => {
                let function = self.pick(&[MinValue, MaxValue, Coalesce, NullIf]);
                let count = if function == NullIf {
                    2
                } else {
                    self.rng.usize(2..=3)
                };
                (Op::Function(function), self.numbers(count, depth))
            }
            35 | 36 => (if self.rng.bool() { Op::Sum } else { Op::Avg }, self.rows()),
            37 => {
                let tested = self.number(depth);
                (
                    Op::Decode,
                    self.arms(depth, |maker| {
                        let other = if maker.rng.bool() {
                            tested
                        } else {
                            maker.leaf()
                        };
                        maker
                            .formula
                            .push(Op::Compare(Comparison::Equal), vec![tested, other])
                    }),
                )
            }
            _ => (Op::Case, self.arms(depth, |maker| maker.condition(depth))),
        };
        self.formula.push(op, operands)
    }

    /// The same column, or the same product of two, in each row.
    fn rows(&mut self) -> Vec<StepId> {
        let (first, second) = (self.number_type(), self.number_type());
        let product = self.rng.bool();
        let count = self.rng.u8(1..=4);
        let mut row = || {
            let left = self.typed_input(first);
            if !product {
                return left;
            }
            let right = self.typed_input(second);
            self.formula
                .push(Op::Arithmetic(Operator::Multiply), vec![left, right])
        };
        (0..count).map(|_| row()).collect()
    }

    fn arms(&mut self, depth: u8, condition: impl Fn(&mut Self) -> StepId) -> Vec<StepId> {
        let mut operands = Vec::new();
        for _ in 0..self.rng.u8(1..=2) {
            operands.extend([condition(self), self.number(depth)]);
        }
        if self.rng.u8(..8) > 0 {
            operands.push(self.number(depth));
        }
        operands
    }

    fn condition(&mut self, depth: u8) -> StepId {
        use Comparison::*;
        let comparison = self.pick(&[Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual]);
        let (op, operands) = match (self.rng.u8(..12), depth) {
            (0, _) => {
                let holds = Datum::Boolean(self.rng.bool());
                return self.input(holds, DataType::Boolean);
            }
            (1, _) => (Op::IsNull, self.numbers(1, depth)),
            (2, 1..) => (Op::Not, vec![self.condition(depth - 1)]),
            (3..=5, 1..) => {
                let op = if self.rng.bool() { Op::And } else { Op::Or };
                (
                    op,
                    vec![self.condition(depth - 1), self.condition(depth - 1)],
                )
            }
            (6, _) => (
                Op::Compare(comparison),
                vec![self.number(depth), self.text(0)],
            ),
            // The same number in another type is where a comparison is close.
            (7 | 8, _) => {
                let (left, data_type) = (self.number(depth), Number(self.number_type()));
                let right = self.formula.push_typed(Op::Cast, vec![left], data_type);
                (Op::Compare(comparison), vec![left, right])
            }
            _ => (Op::Compare(comparison), self.numbers(2, depth)),
        };
        self.formula.push(op, operands)
    }
}
