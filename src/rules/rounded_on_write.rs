use super::subject::{Subject, Verdict};
use super::{Page, Rule};
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::number::{Decimal, NumberType};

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

/// For a value that is not what is stored. Nothing was `meant` by NaN.
pub(super) fn judge(meant: Option<Decimal>, result: Option<Decimal>) -> Verdict {
    let vanished = meant.is_none() || result.as_ref().is_some_and(Decimal::is_zero);
    let severity = if vanished {
        Severity::Critical
    } else {
        Severity::Warning
    };
    Verdict {
        result,
        ..Verdict::new(Rule::RoundedOnWrite, severity, meant)
    }
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    finding.message = verdict.change(finding.message, "was stored as");
    let Some(value) = &verdict.value else {
        return finding.fix("Check for NaN in the application before it writes.");
    };
    let keep = match (subject.own_column(), subject.number) {
        (Some((name, column)), NumberType::Exact { .. }) => {
            // A repeating fraction has no number of decimals that would do.
            let decimals = value
                .decimals()
                .min(u64::from(column.declared.map_or(0, |declared| declared.decimals)) + 4);
            fix::more_decimals(name, column, &subject.schema, subject.engine, decimals)
        }
        (_, NumberType::DecFloat16) => "Make it DECFLOAT(34).".into(),
        _ => "Give it a type with more digits.".into(),
    };
    finding.fix(format!(
        "Round in the application if the digits are not needed. To keep them:\n{keep}"
    ))
}
