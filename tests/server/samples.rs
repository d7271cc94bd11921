//! Seeded values of every wire type, crowded around the places where a conversion can go wrong.

use fastrand::Rng;
use fbaudit::firebird::client::{Client, Statement};
use fbaudit::model::engine::Version;
use fbaudit::number::{Decimal, NumberType, Storage, Value};

/// A value that owns its text.
#[derive(Clone, Debug)]
pub enum Sample {
    Number(Value<'static>),
    Text(String),
}

impl Sample {
    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Number(value) => *value,
            Self::Text(text) => Value::Text(text.as_bytes()),
        }
    }
}

/// Every numeric type of a version as it is declared, with few, some and the most decimals.
pub fn targets(version: Version) -> Vec<(String, NumberType)> {
    let mut exact = vec![
        (Storage::Short, 4, [0, 1, 3, 4]),
        (Storage::Long, 9, [0, 2, 4, 9]),
        (Storage::Int64, 18, [0, 2, 6, 18]),
    ];
    let mut floating = vec![NumberType::Float, NumberType::Double];
    if version.has_wide_types() {
        exact.push((Storage::Int128, 38, [0, 2, 20, 38]));
        floating.extend([NumberType::DecFloat16, NumberType::DecFloat34]);
    }
    let exact = exact.into_iter().flat_map(|(storage, precision, scales)| {
        scales.map(|decimals: i16| {
            let scale = -decimals;
            let declared = format!("numeric({precision},{decimals})");
            (declared, NumberType::Exact { storage, scale })
        })
    });
    let floating = floating.into_iter().map(|one| (one.to_string(), one));
    exact.chain(floating).collect()
}

const ODD_TEXT: &[&str] = &[
    "",
    " ",
    ".",
    "-",
    "+.5",
    "5.",
    "-.5e1",
    "1,5",
    "1 5",
    "1e",
    "1e+",
    "e5",
    "1.2.3",
    "--1",
    "1-",
    "1e 5",
    "1 e5",
    "1\t",
    "1_000",
    "0x",
    "0xg",
    "-0x1",
    "0x1.8",
    "0e3275",
    "0e3276",
    "1e-3275",
    "1e-3276",
    "1e308",
    "1e309",
    "1e-308",
    "1e-309",
    "1e-398",
    "5e-399",
    "1e-6177",
    "0e9999",
    "1e99999999999",
    "1e-99999999999",
    "9.9999999999999995e384",
    "1e6145",
    "nan",
    "-NaN",
    "sNaN",
    "NaN12",
    "inf",
    "-Infinity",
    "infinit",
    "-0",
    "-0.0",
    "-9223372036854775808.0",
    "-92233720368547758080",
    "-2147483648.0",
    "-32768.0",
    "1.7976931348623157e308",
    "1.7976931348623158e308",
    "2.2250738585072014e-308",
    "2.2250738585072013e-308",
    "3.4028234663852886e38",
    "3.4028235e38",
];

const ODD_DOUBLES: &[f64] = &[
    0.0,
    -0.0,
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::MAX,
    f64::MIN_POSITIVE,
    5e-324,
    f32::MAX as f64,
    0.499_999_999_999_99,
    0.499_99,
    1.005,
    2.675,
];

pub struct Sampler {
    random: Rng,
    version: Version,
    /// The server packs our DECFLOAT values, so that no code of ours is on both sides of the test.
    packers: Vec<Statement>,
}

impl Sampler {
    pub async fn new(seed: u64, version: Version, client: &mut Client) -> Self {
        let mut packers = Vec::new();
        for digits in [16, 34].into_iter().filter(|_| version.has_wide_types()) {
            let sql = format!("select cast(? as decfloat({digits})) from rdb$database");
            packers.push(client.prepare(&sql).await.unwrap());
        }
        let random = Rng::with_seed(seed);
        Self {
            random,
            version,
            packers,
        }
    }

    /// The odd values, and `rounds` numbers for this target, each in every wire type that has it.
    pub async fn samples(
        &mut self,
        target: NumberType,
        rounds: usize,
        client: &mut Client,
    ) -> Vec<Sample> {
        let mut texts: Vec<String> = ODD_TEXT.iter().map(|&text| text.into()).collect();
        let mut doubles = ODD_DOUBLES.to_vec();
        let mut numbers = Vec::new();
        for _ in 0..rounds {
            let number = self.number(target);
            numbers.extend(self.exact(&number));
            let double = number.to_double();
            doubles.push(
                [double, double, double.next_up(), double.next_down()][self.random.usize(..4)],
            );
            texts.push(self.spelling(&number));
        }
        for _ in 0..rounds / 8 {
            doubles.push(f64::from_bits(self.random.u64(..)));
            texts.push(self.hexadecimal());
            if self.version.has_wide_types() {
                numbers.push(Value::DecFloat16(self.random.u64(..)));
                numbers.push(Value::DecFloat34(self.random.u128(..)));
            }
        }
        for double in doubles {
            numbers.extend([Value::Double(double), Value::Float(double as f32)]);
        }
        for text in &texts {
            for packer in &self.packers {
                let text = [Some(Value::Text(text.trim().as_bytes()))];
                let keep = |row: &fbaudit::firebird::wire::Rows<'_>| {
                    numbers.push(detached(row.value(0, 0).unwrap()))
                };
                // Much of the text is no DECFLOAT, on purpose.
                let _ = client.execute(packer, &text, keep).await;
            }
        }
        let numbers = numbers.into_iter().map(Sample::Number);
        numbers.chain(texts.into_iter().map(Sample::Text)).collect()
    }

    fn digits(&mut self, count: usize) -> String {
        (0..count).map(|_| self.random.digit(10)).collect()
    }

    /// Digits that the target keeps, then digits that it has to round away.
    fn number(&mut self, target: NumberType) -> Decimal {
        let negative = self.random.bool();
        let (kept, exponent) = match target {
            NumberType::Exact { storage, scale } => {
                let limit = storage.limit(negative).unsigned_abs();
                let kept = match self.random.u8(..5) {
                    0 => limit + 1 - self.random.u128(..3),
                    1 => limit / 10_u128.pow(self.random.u32(1..4)),
                    2 => self.random.u128(..3),
                    _ => self.random.u128(..=limit) >> self.random.u32(..storage.bits()),
                };
                (kept.to_string(), i32::from(scale))
            }
            _ => {
                let count = *self
                    .random
                    .choice(&[1, 3, 6, 7, 9, 15, 16, 17, 34])
                    .unwrap();
                let kept = if self.random.u8(..8) == 0 {
                    "9".repeat(count)
                } else {
                    self.digits(count)
                };
                let reach = *self.random.choice(&[4, 4, 20, 20, 50, 400]).unwrap();
                (kept, self.random.i32(-reach..reach / 2))
            }
        };
        let length = self.random.usize(1..=20);
        let dropped = match self.random.u8(..9) {
            0 | 1 => String::new(),
            2 | 3 => "5".into(),
            4 => format!("4{}", "9".repeat(length)),
            5 => format!("5{}1", "0".repeat(length)),
            6 => "0".repeat(length),
            7 => self.digits(2),
            _ => self.digits(length),
        };
        let (sign, exponent) = (
            if negative { "-" } else { "" },
            exponent - dropped.len() as i32,
        );
        format!("{sign}{kept}{dropped}e{exponent}").parse().unwrap()
    }

    fn exact(&self, number: &Decimal) -> Option<Value<'static>> {
        let (digits, decimals) = number.0.as_bigint_and_exponent();
        let raw = i128::try_from(digits).ok()?;
        let scale = i8::try_from(-decimals).ok()?.into();
        (self.version.has_wide_types() || Storage::Int64.holds(raw))
            .then_some(Value::Exact { raw, scale })
    }

    fn spelling(&mut self, number: &Decimal) -> String {
        let (digits, decimals) = number.0.as_bigint_and_exponent();
        // Around the size of each buffer that Firebird copies text into.
        let width = self.random.choice([22, 52, 130, 512, 1024, 1026]).unwrap()
            + self.random.usize(..3)
            - 1;
        match self.random.u8(..12) {
            0 => format!("{digits}e{}", -decimals),
            1 => format!("{digits:+}E{:+}", -decimals),
            2 => format!("  {number}"),
            3 => format!("{number} "),
            4 => format!("{number:<width$}"),
            5 => format!("{:0>width$}", number.abs()),
            _ => number.to_string(),
        }
    }

    fn hexadecimal(&mut self) -> String {
        let count = self
            .random
            .choice([1, 3, 4, 5, 7, 8, 8, 9, 15, 16, 17, 32, 33])
            .unwrap();
        let digits: String = (0..count).map(|_| self.random.digit(16)).collect();
        let (prefix, padding) = (
            self.random.choice(["0x", " 0X"]).unwrap(),
            self.random.choice(["", "", " "]).unwrap(),
        );
        format!("{prefix}{digits}{padding}")
    }
}

/// A number that no longer borrows its row.
pub fn detached(value: Value<'_>) -> Value<'static> {
    match value {
        Value::Exact { raw, scale } => Value::Exact { raw, scale },
        Value::Float(number) => Value::Float(number),
        Value::Double(number) => Value::Double(number),
        Value::DecFloat16(bits) => Value::DecFloat16(bits),
        Value::DecFloat34(bits) => Value::DecFloat34(bits),
        Value::Text(_) => panic!("text where a number was asked for"),
    }
}
