use super::{Facts, Use, is_rounded};
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};
use crate::rules::Page;
use crate::rules::subject::{Detail, Subject, Verdict};

pub const PAGE: Page = Page {
    title: "A parameter or an argument is rounded before it is used",
    why: "A `?` takes its type from what stands next to it, and the value is rounded to that type before the \
          arithmetic, comparison or COALESCE happens. The same goes for a CAST with fewer decimals than the column \
          that it feeds. This is a warning, and critical when a factor or divisor is seen rounded, since the error \
          is then multiplied. Many drivers round before the wire, so a bare `?` as a factor or divisor is a warning \
          from the SQL alone; it is only info if Firebird takes it as a whole number.\n\n\
          MOD and DATEADD round their arguments to whole numbers too: MOD(10.5, 3) is 2, and \
          DATEADD(1.5 HOUR TO t) adds two hours. That is a warning if it gives a wrong number.",
    example: "-- price is NUMERIC(9,2) and holds 100.00\n\
              update crate set price = price * ?;  -- with 1.075: stores 108.00, not 107.50",
    fix: "Give the parameter a type of its own: `price * cast(? as numeric(9,6))`.",
};

/// Enough for a rate, and leaves a 64-bit product room.
const FACTOR_DECIMALS: u64 = 6;

pub(super) fn check(facts: &Facts<'_>, subject: &Subject) -> Option<Severity> {
    match (*facts, subject.number) {
        (
            Facts::Changed {
                meant,
                result,
                used,
                ..
            },
            number,
        ) if is_rounded(meant, result, number) => match used {
            Use::Assigned => None,
            Use::Factor => Some(Severity::Critical),
            Use::Operand => Some(Severity::Warning),
        },
        (Facts::BareFactor, NumberType::Exact { scale: 0, .. }) => Some(Severity::Info),
        (Facts::BareFactor, NumberType::Exact { scale, .. }) => {
            (u64::from(scale.unsigned_abs()) < FACTOR_DECIMALS).then_some(Severity::Warning)
        }
        _ => None,
    }
}

pub(super) fn explain(_: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    if verdict.detail == Detail::BareFactor {
        let said = "a factor with more decimals is rounded first, often inside the driver";
        finding.message = finding.message.words(said);
        return finding.fix(cast(FACTOR_DECIMALS));
    }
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
