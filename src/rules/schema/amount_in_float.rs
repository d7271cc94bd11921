use super::Facts;
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::{Decimal, NumberType, Value};
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "A FLOAT or DOUBLE column holds decimal amounts",
    why: "Nearly all of the column's values are decimals with at most four places, such as 2.37, \
          and many of them binary floating point cannot hold. Each is a little off, so sums drift, \
          equality fails and halves round the wrong way. A FLOAT has only seven digits: above \
          131,072 it cannot tell one cent from the next.\n\n\
          `scan` tells this from the values, given at least eight that are not zero. It is a \
          `warning` for FLOAT and `info` for DOUBLE PRECISION. A column of measurements, whose \
          values use all their digits, is not reported, and neither are formulas over it.",
    example: "\
CREATE TABLE goods (price FLOAT);
INSERT INTO goods VALUES (2.37);
SELECT COUNT(*) FROM goods WHERE price * 100 = 237;  -- 0",
    fix: "Move the values to a NUMERIC column. The finding names the type that fits them.",
};

const MOST_DECIMALS: u8 = 4;

/// Fewer values tell nothing.
const LEAST_VALUES: u64 = 8;

/// What the values of a floating-point column look like.
#[derive(Clone, Debug, Default)]
pub struct Floats {
    /// Those that are not zero.
    values: u64,
    /// Those with at most `MOST_DECIMALS`, in fewer digits than their type has.
    short: u64,
    /// Those of them that binary cannot hold, and one of them.
    inexact: u64,
    example: Option<(Decimal, f64)>,
    decimals: u8,
    least: f64,
    most: f64,
}

impl Floats {
    pub fn add(&mut self, value: Value<'_>) {
        let (number, most_digits) = match value {
            Value::Float(number) => (f64::from(number), 1e7),
            Value::Double(number) => (number, 1e15),
            _ => return,
        };
        if number == 0.0 {
            return;
        }
        self.values += 1;
        (self.least, self.most) = (self.least.min(number), self.most.max(number));
        let reads_back = |decimals: &u8| {
            let unit = 10_f64.powi((*decimals).into());
            let digits = (number * unit).round();
            let near = match value {
                Value::Float(float) => (digits / unit) as f32 == float,
                _ => digits / unit == number,
            };
            // A FLOAT that uses all its seven digits is as likely a measurement, but for cents.
            near && digits.abs()
                < if *decimals > 2 {
                    most_digits / 10.0
                } else {
                    most_digits
                }
        };
        let Some(decimals) = (0..=MOST_DECIMALS).find(reads_back) else {
            return;
        };
        self.short += 1;
        self.decimals = self.decimals.max(decimals);
        let digits = (number * 10_f64.powi(decimals.into())).round();
        if digits % 5_f64.powi(decimals.into()) != 0.0 {
            self.inexact += 1;
            if self.example.is_none() {
                self.example = value.decimal().map(|it| (it, number));
            }
        }
    }

    /// With zero between them.
    pub fn extremes(&self) -> Option<(Decimal, Decimal)> {
        let decimal = |number| Value::Double(number).decimal();
        decimal(self.least)
            .zip(decimal(self.most))
            .filter(|_| self.values > 0)
    }

    /// Most of the values use all their digits.
    pub fn are_measurements(&self) -> bool {
        self.values >= LEAST_VALUES && self.short * 2 < self.values
    }

    fn are_amounts(&self) -> bool {
        self.values >= LEAST_VALUES
            && self.short * 20 >= self.values * 19
            && self.inexact * 10 >= self.values
    }
}

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Floats { subject, floats } = *facts else {
        return None;
    };
    let (name, column) = subject.own_column().filter(|_| floats.are_amounts())?;
    let (meant, held) = floats.example.clone()?;
    let held = Decimal::from_double_exact(held)?
        .round_to_digits(17)
        .trimmed();
    let severity = match subject.number {
        NumberType::Float => Severity::Warning,
        _ => Severity::Info,
    };
    let mut finding = subject.start(Rule::AmountInFloat, severity);
    let said = format!(
        "its values are decimal amounts, and binary cannot hold {} of {}: ",
        floats.inexact, floats.values
    );
    finding.message = finding
        .message
        .words(said)
        .value(&meant)
        .words(" is held as ")
        .value(&held);
    (finding.value, finding.result) = (Some(meant), Some(held));
    let decimals = floats.decimals.max(2);
    Some(finding.fix(fix::to_amounts(
        name,
        column,
        &subject.schema,
        subject.engine,
        decimals,
    )))
}
