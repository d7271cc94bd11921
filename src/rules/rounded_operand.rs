use super::subject::{Subject, Verdict};
use super::value::Use;
use super::{Page, Rule};
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};

pub const PAGE: Page = Page {
    title: "A parameter is rounded before it is used",
    why: "A `?` takes its type from what stands next to it, and the value is rounded to that type before the \
          arithmetic, comparison or COALESCE happens. The same goes for a CAST with fewer decimals than the column \
          that it feeds. This is a warning, and critical when a factor or divisor is seen rounded, since the error \
          is then multiplied. Many drivers round before the wire, so a bare `?` as a factor or divisor is a warning \
          from the SQL alone; it is only info if Firebird takes it as a whole number.",
    example: "-- price is NUMERIC(9,2) and holds 100.00\n\
              update crate set price = price * ?;  -- with 1.075: stores 108.00, not 107.50",
    fix: "Give the parameter a type of its own: `price * cast(? as numeric(9,6))`.",
};

/// Enough for a rate, and leaves a 64-bit product room.
const FACTOR_DECIMALS: u64 = 6;

/// For an operand that is not the number that Firebird goes on with.
pub(super) fn judge(meant: Option<Decimal>, result: Option<Decimal>, used: Use) -> Verdict {
    let severity = if used == Use::Factor {
        Severity::Critical
    } else {
        Severity::Warning
    };
    Verdict {
        result,
        ..Verdict::new(Rule::RoundedOperand, severity, meant)
    }
}

/// For a bare `?` as a factor or divisor, whatever its value.
pub fn judge_bare_factor(subject: &Subject) -> Option<Finding> {
    let NumberType::Exact { scale, .. } = subject.number else {
        return None;
    };
    let decimals = u64::from(scale.unsigned_abs());
    if decimals >= FACTOR_DECIMALS {
        return None;
    }
    let mut finding = subject.start(
        Rule::RoundedOperand,
        if scale == 0 {
            Severity::Info
        } else {
            Severity::Warning
        },
    );
    finding.message = finding
        .message
        .words("a factor with more decimals is rounded first, often inside the driver");
    Some(finding.fix(cast(FACTOR_DECIMALS)))
}

pub(super) fn explain(_: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    finding.message = verdict.change(finding.message, "was used as");
    finding.fix(cast(
        verdict
            .value
            .as_ref()
            .map_or(0, Decimal::decimals)
            .clamp(FACTOR_DECIMALS, 9),
    ))
}

fn cast(decimals: u64) -> String {
    format!("Give the parameter a type of its own: CAST(? AS NUMERIC(18,{decimals})).")
}
