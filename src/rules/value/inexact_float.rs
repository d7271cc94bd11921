use super::{Facts, Use, is_noise};
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::number::{NumberType, Value};
use crate::rules::Page;
use crate::rules::subject::{Subject, Verdict};

pub const PAGE: Page = Page {
    title: "A binary float cannot hold the digits that were meant",
    why: "FLOAT is good for about 7 digits and DOUBLE PRECISION for about 15. This warning fires when what such a \
          column stores, rounded to as many digits as were sent, differs from them; 0.1 is fine. It also fires \
          when a double is written to an exact column at a size where doubles lie further apart than the column's \
          last decimal, so that the last digits are chance.",
    example: "create table t (f float, a numeric(18,2));\n\
              insert into t (f) values (1234567.4321);           -- stores 1234567.375\n\
              insert into t (a) values (1234567890123456.78e0);  -- stores 1234567890123456.96",
    fix: "Keep amounts in NUMERIC columns, and send them as decimals or text. A literal with an exponent is a double.",
};

pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity> {
    let Facts::Changed {
        sent,
        meant,
        result,
        used: Use::Assigned,
    } = *facts
    else {
        return None;
    };
    let inexact = if subject.number.is_binary() {
        let (meant, stored) = (meant?, result?);
        stored.round_to_digits(meant.significant_digits()) != *meant
            && !is_noise(Some(meant), subject.number)
    } else {
        is_too_coarse(sent, subject.number)
    };
    inexact.then_some(Severity::Warning)
}

/// Whether a float or double is so large that its neighbours are further off than the last decimal
/// of an exact type.
pub fn is_too_coarse(value: Value<'_>, exact: NumberType) -> bool {
    let NumberType::Exact { scale, .. } = exact else {
        return false;
    };
    let spacing = match value {
        Value::Double(number) => number.abs().next_up() - number.abs(),
        Value::Float(number) => f64::from(number.abs().next_up() - number.abs()),
        _ => return false,
    };
    spacing > 10_f64.powi(scale.into())
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    if let NumberType::Exact { .. } = subject.number {
        let text = finding
            .message
            .words("a binary float is too coarse for its last digit at this size, and ");
        finding.message = verdict.change(text, "was stored as");
        return finding.fix(
            "Send the value as a decimal or as text, and write literals without an exponent.",
        );
    }
    finding.message = verdict.change(finding.message, "was stored as");
    finding.fix(match subject.own_column() {
        Some((name, column)) => fix::make_exact(name, column, &subject.schema, subject.engine),
        None => "Use a NUMERIC type.".into(),
    })
}
