use super::{Facts, Use, inexact_float, is_rounded};
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};
use crate::rules::Page;
use crate::rules::subject::{Detail, Subject, Verdict};

pub const PAGE: Page = Page {
    title: "A value has more digits than its column or argument keeps",
    why: "Firebird rounds a parameter or literal to the decimals of its target, half away from zero, and says \
          nothing. The application goes on with one number while the database holds another. This is a warning, \
          and critical if the value became zero or was NaN. Trailing zeros are no loss, and neither is the noise \
          of double arithmetic (0.30000000000000004). `net` and `absolute` sum how far the values moved.",
    example: "create table rates (r numeric(4,3));\n\
              insert into rates values (7.2345);  -- stores 7.235\n\
              insert into rates values (0.0004);  -- stores 0.000",
    fix: "If the digits matter, give the column more decimals; the finding has the DDL. If they do not, round in \
          the application, or write ROUND(?, 3), so that both sides agree on the number.",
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
    if !is_rounded(meant, result, subject.number)
        || inexact_float::is_too_coarse(sent, subject.number)
    {
        return None;
    }
    let vanished = meant.is_none() || result.is_some_and(Decimal::is_zero);
    Some(if vanished {
        Severity::Critical
    } else {
        Severity::Warning
    })
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    let constant = verdict.detail == Detail::Constant;
    finding.message = match constant {
        true => verdict.change(finding.message.words("the constant "), "is stored as"),
        false => verdict.change(finding.message, "was stored as"),
    };
    let Some(value) = &verdict.value else {
        return finding.fix("Check for NaN in the application before it writes.");
    };
    let keep = match (subject.own_column(), subject.number) {
        (Some((name, column)), NumberType::Exact { .. }) => {
            // A repeating fraction has no number of decimals that would do. A constant has.
            let kept = column.declared.map_or(0, |declared| declared.decimals);
            let most = if constant {
                u64::MAX
            } else {
                u64::from(kept) + 4
            };
            let decimals = value.decimals().min(most);
            fix::more_decimals(name, column, &subject.schema, subject.engine, decimals)
        }
        (_, NumberType::DecFloat16) => "Make it DECFLOAT(34).".into(),
        _ => "Give it a type with more digits.".into(),
    };
    let advice = match constant {
        true => "Write the constant as it is stored. To keep its digits instead",
        false => "Round in the application if the digits are not needed. To keep them",
    };
    finding.fix(format!("{advice}:\n{keep}"))
}
