//! Whether a FLOAT or DOUBLE column holds amounts or measurements, told from its values.

use crate::number::{Decimal, Value};

const MOST_DECIMALS: u8 = 4;

/// Fewer values tell nothing.
const LEAST_VALUES: u64 = 8;

/// What the values of a floating-point column look like.
#[derive(Clone, Debug, Default)]
pub struct Floats {
    /// Those that are not zero.
    pub values: u64,
    /// Those with at most `MOST_DECIMALS`, in fewer digits than their type has.
    short: u64,
    /// Those of them that binary cannot hold, and one of them.
    pub inexact: u64,
    pub example: Option<(Decimal, f64)>,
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

    /// Those of a type that fits the values, and cents at least.
    pub fn decimals(&self) -> u8 {
        self.decimals.max(2)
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

    /// Nearly all are short decimals, and binary cannot hold a tenth of them.
    pub fn are_amounts(&self) -> bool {
        self.values >= LEAST_VALUES
            && self.short * 20 >= self.values * 19
            && self.inexact * 10 >= self.values
    }
}
