use super::subject::Subject;
use super::{Page, Rule};
use crate::fix::quoted;
use crate::model::finding::{Finding, Severity};
use crate::number::{
    Decimal, NumberType, Rounding, Storage, Value, convert, is_binary_noise, is_lossless,
};

pub const PAGE: Page = Page {
    title: "A dialect 1 NUMERIC holds more decimals than it shows",
    why: "Dialect 1 stores a NUMERIC of ten digits or more as a double, and does not round what is \
          written to it. Tools show the declared decimals, but sums and comparisons use all of \
          them, so totals do not match their lines. A move to an exact type rounds them for good.\n\n\
          Only `fbaudit scan` reports it, with the sum of that rounding in `net` and `absolute`. It \
          is a `warning`, or `info` where the excess is under a millionth of the last decimal, as \
          adding up doubles leaves it.",
    example: "\
CREATE TABLE t (amount NUMERIC(15,2));  -- in dialect 1
INSERT INTO t VALUES (10.004);
INSERT INTO t VALUES (10.004);
SELECT amount FROM t;       -- 10.00 and 10.00
SELECT SUM(amount) FROM t;  -- 20.01",
    fix: "Decide whether the digits mean anything. If not, `UPDATE t SET amount = ROUND(amount, 2)`; \
          if so, give the column more decimals when it is made exact.",
};

/// Below this many decimals past the declared ones, an excess is the dust of double arithmetic.
const DUST: i16 = 6;

#[derive(Clone, Debug)]
pub struct Excess {
    pub severity: Severity,
    value: Decimal,
    /// What an exact column with the declared decimals would hold.
    result: Decimal,
}

impl Excess {
    pub fn moved(&self) -> Decimal {
        &self.result - &self.value
    }
}

pub fn excess(double: f64, subject: &Subject) -> Option<Excess> {
    let decimals = subject.column.as_ref()?.declared?.decimals;
    let scale = -i16::from(decimals);
    let (stored, exact) = (
        Value::Double(double),
        NumberType::Exact {
            storage: Storage::Int64,
            scale,
        },
    );
    if is_lossless(stored, exact) {
        return None;
    }
    let value = stored
        .decimal()
        .filter(|value| value.decimals() > decimals.into())?;
    let converted = convert(stored, exact, subject.engine.version, Rounding::default());
    let result = converted.ok()?.decimal(exact)?;
    let dust = (&result - &value).abs() < Decimal::scaled(1, scale - DUST);
    let severity = if dust {
        Severity::Info
    } else {
        Severity::Warning
    };
    (!is_binary_noise(&value, exact)).then_some(Excess {
        severity,
        value,
        result,
    })
}

/// `net` is the sum over all such rows, if there are several.
pub fn explain(subject: &Subject, example: &Excess, net: Option<&Decimal>) -> Finding {
    let mut finding = subject.start(Rule::HiddenDigits, example.severity);
    let shown = finding.message.words("it shows ").value(&example.result);
    finding.message = shown.words(" but holds ").value(&example.value);
    let decimals = example.result.0.fractional_digit_count();
    if let Some(net) = net.filter(|_| example.severity > Severity::Info) {
        let net = net.round_to_decimals(decimals + i64::from(DUST)).trimmed();
        finding.message = finding
            .message
            .words("; rounding all such values moves the total by ")
            .value(net);
    }
    if let Some(name) = subject.place.name() {
        let (table, field) = (quoted(&name.relation), quoted(&name.field));
        finding = finding.fix(format!(
            "If the digits matter, keep more decimals when you make the column exact. If not:\n\
             UPDATE {table} SET {field} = ROUND({field}, {decimals}) WHERE {field} <> ROUND({field}, {decimals});"
        ));
    }
    Finding {
        value: Some(example.value.clone()),
        result: Some(example.result.clone()),
        ..finding
    }
}
