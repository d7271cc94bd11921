use super::{Facts, inexact_float};
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType, Value};
use crate::rules::Page;
use crate::rules::subject::{Detail, Subject, Verdict};

pub const PAGE: Page = Page {
    title: "An exact value reaches the client as a double or with fewer decimals",
    why: "A client tells the server in which type it wants each column, and the server converts without a word. \
          Some drivers ask for every NUMERIC as a double, and SET BIND can do the same for a whole connection. \
          This is a warning when digits are at risk at the size of the value that was read, and info otherwise. \
          The exact value never crosses the wire, so `result` is what the client got.",
    example: "-- amt is NUMERIC(28,2) and holds 100000000000000000.75\n\
              set bind of int128 to double precision;\n\
              select amt from pot;  -- 1.0e17",
    fix: "Use a driver or a setting that reads decimals. Failing that, select the value as text: \
          `cast(amt as varchar(50))`, or `set bind of int128 to varchar`.",
};

/// Whether values of the type `held` can lose digits by being read as `read`.
pub fn applies(held: NumberType, read: NumberType) -> bool {
    match (held, read) {
        (NumberType::Float | NumberType::Double, _) => false,
        (_, NumberType::Float | NumberType::Double) => true,
        (NumberType::Exact { scale: held, .. }, NumberType::Exact { scale: read, .. }) => {
            read > held
        }
        (_, read) => matches!(read, NumberType::Exact { .. }),
    }
}

pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity> {
    let Facts::Read { received, .. } = *facts else {
        return None;
    };
    Some(if is_at_risk(received, subject.number) {
        Severity::Warning
    } else {
        Severity::Info
    })
}

/// Whether a value, as the client got it, may have lost digits. One that was short still looks
/// short, while one that was cut fills all the digits that a float or double is good for.
fn is_at_risk(received: Value<'_>, held: NumberType) -> bool {
    let (finite, good) = match received {
        Value::Float(number) => (number.is_finite(), u64::from(f32::DIGITS)),
        Value::Double(number) => (number.is_finite(), u64::from(f64::DIGITS)),
        _ => return true,
    };
    let is_long = |digits: fn(Decimal) -> u64| received.decimal().map(digits) > Some(good);
    match held {
        _ if !finite => true,
        NumberType::Exact { .. } => {
            inexact_float::is_too_coarse(received, held)
                && is_long(|number| number.significant_digits().max(number.whole_digits()))
        }
        // A DECFLOAT has no last decimal.
        _ => is_long(|number| number.significant_digits()),
    }
}

pub(super) fn explain(_: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    if let Detail::ReadAs(read) = verdict.detail {
        finding.message = finding
            .message
            .words(format!("the client reads it as {read}"));
    }
    finding.message = match &verdict.result {
        Some(result) if verdict.severity > Severity::Info => finding
            .message
            .words(", so the last digits of ")
            .value(result)
            .words(" are not to be trusted"),
        None => finding
            .message
            .words(", and gets an infinity or NaN in place of a number"),
        Some(_) => finding
            .message
            .words(", which is fine enough at the sizes seen"),
    };
    finding.fix(
        "Have the driver read decimals, or select the value as text: CAST(... AS VARCHAR(50)).",
    )
}
