use super::Facts;
use crate::fix::quoted;
use crate::model::finding::{Finding, Severity};
use crate::number::{
    Decimal, NumberType, Rounding, Storage, Value, convert, is_binary_noise, is_lossless,
};
use crate::rules::Page;
use crate::rules::subject::{Subject, Verdict};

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

/// Below this many decimals past the declared ones, an excess is the noise of double arithmetic.
const NOISE: i16 = 6;

pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity> {
    let Facts::Double(double) = *facts else {
        return None;
    };
    let (value, result) = excess(double, subject)?;
    let noise = Decimal::scaled(1, -decimals(subject)? - NOISE);
    Some(if (&result - &value).abs() < noise {
        Severity::Info
    } else {
        Severity::Warning
    })
}

fn decimals(subject: &Subject) -> Option<i16> {
    Some(subject.column.as_ref()?.declared?.decimals.into())
}

/// The value, and what an exact column with the declared decimals would hold, if they differ.
pub(super) fn excess(double: f64, subject: &Subject) -> Option<(Decimal, Decimal)> {
    let scale = -decimals(subject)?;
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
        .filter(|value| value.decimals() > scale.unsigned_abs().into())?;
    let converted = convert(stored, exact, subject.engine.version, Rounding::default());
    let result = converted.ok()?.decimal(exact)?;
    (!is_binary_noise(&value, exact)).then_some((value, result))
}

/// Adds `net`, the sum over several such rows.
pub fn with_total(mut finding: Finding, subject: &Subject, net: &Decimal) -> Finding {
    if let Some(decimals) = decimals(subject).filter(|_| finding.severity > Severity::Info) {
        let net = net.round_to_decimals((decimals + NOISE).into()).trimmed();
        let said = "; rounding all such values moves the total by ";
        finding.message = finding.message.words(said).value(net);
    }
    finding
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    let (Some(value), Some(result)) = (&verdict.value, &verdict.result) else {
        return finding;
    };
    let shown = finding.message.words("it shows ").value(result);
    finding.message = shown.words(" but holds ").value(value);
    let decimals = result.0.fractional_digit_count();
    if let Some(name) = subject.place.name() {
        let (table, field) = (quoted(&name.relation), quoted(&name.field));
        finding = finding.fix(format!(
            "If the digits matter, keep more decimals when you make the column exact. If not:\n\
             UPDATE {table} SET {field} = ROUND({field}, {decimals}) WHERE {field} <> ROUND({field}, {decimals});"
        ));
    }
    finding
}
