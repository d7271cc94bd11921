use super::Facts;
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::{Decimal, NumberType};
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "A FLOAT or DOUBLE column holds decimal amounts",
    why: "Nearly all of the column's values are decimals with at most four places, such as 2.37, \
          and many of them binary floating point cannot hold. Each is a little off, so sums drift, \
          equality fails and halves round the wrong way. A FLOAT has only seven digits: above \
          131,072 it cannot tell one cent from the next.\n\n\
          `scan` tells this from the values, given at least eight that are not zero. It is a \
          `warning` for FLOAT and `info` for DOUBLE PRECISION. A column of measurements, whose \
          values use all their digits, is not reported, and neither are formulas over it.",
    example: "\
CREATE TABLE goods (price FLOAT);
INSERT INTO goods VALUES (2.37);
SELECT COUNT(*) FROM goods WHERE price * 100 = 237;  -- 0",
    fix: "Move the values to a NUMERIC column. The finding names the type that fits them.",
};

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Floats { subject, floats } = *facts else {
        return None;
    };
    let (name, column) = subject.own_column().filter(|_| floats.are_amounts())?;
    let (meant, held) = floats.example.clone()?;
    let held = Decimal::from_double_exact(held)?
        .round_to_digits(17)
        .trimmed();
    let severity = match subject.number {
        NumberType::Float => Severity::Warning,
        _ => Severity::Info,
    };
    let mut finding = subject.start(Rule::AmountInFloat, severity);
    let said = format!(
        "its values are decimal amounts, and binary cannot hold {} of {}: ",
        floats.inexact, floats.values
    );
    finding.message = finding
        .message
        .words(said)
        .value(&meant)
        .words(" is held as ")
        .value(&held);
    (finding.value, finding.result) = (Some(meant), Some(held));
    let decimals = floats.decimals();
    Some(finding.fix(fix::to_amounts(
        name,
        column,
        &subject.schema,
        subject.engine,
        decimals,
    )))
}
