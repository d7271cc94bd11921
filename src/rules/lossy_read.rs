use super::subject::{Detail, Subject, Verdict};
use super::{Page, Rule, inexact_float};
use crate::model::finding::{Finding, Severity};
use crate::number::{NumberType, Value};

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

/// Whether a value, as the client got it, may have lost digits.
pub fn severity(received: Value<'_>, held: NumberType) -> Severity {
    let at_risk = match (received, held) {
        (Value::Float(_) | Value::Double(_), NumberType::Exact { .. }) => {
            inexact_float::is_too_coarse(received, held)
        }
        // A DECFLOAT has no last decimal. One that was short still looks short.
        (Value::Double(_), _) => received
            .decimal()
            .is_none_or(|number| number.significant_digits() > f64::DIGITS.into()),
        _ => true,
    };
    if at_risk {
        Severity::Warning
    } else {
        Severity::Info
    }
}

pub fn judge(received: Value<'_>, read: NumberType, severity: Severity) -> Verdict {
    Verdict {
        result: received.decimal(),
        detail: Detail::ReadAs(read),
        ..Verdict::new(Rule::LossyRead, severity, None)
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
        _ => finding
            .message
            .words(", which is fine enough at the sizes seen"),
    };
    finding.fix(
        "Have the driver read decimals, or select the value as text: CAST(... AS VARCHAR(50)).",
    )
}
