use super::Facts;
use crate::fix;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::NumberType;
use crate::rules::Page;
use crate::rules::subject::Place;

pub const PAGE: Page = Page {
    title: "A NUMERIC or DECIMAL is a double underneath",
    why: "Dialect 1 has no 64-bit integer, so it stores a NUMERIC or DECIMAL of more than 9 digits as DOUBLE \
          PRECISION. Such a column keeps digits beyond its declared decimals, which tools then hide, and its sums \
          drift. It stays a double after `gfix -sql_dialect 3`, and after a backup and restore. This warning is \
          given once per column.",
    example: "-- in a dialect 1 database\n\
              create table t (a numeric(15,2));\n\
              insert into t values (1.23456);  -- stores 1.23456, and isql shows 1.23",
    fix: "In dialect 3, add a new column of the same declared type, copy the values over, and swap the two. The \
          finding has the statements; `fbaudit scan` counts the rows with hidden digits first.",
};

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let (subject, severity) = match *facts {
        Facts::Column(subject) => (subject, Severity::Warning),
        // An argument keeps nothing.
        Facts::Argument(subject) => (subject, Severity::Info),
        _ => return None,
    };
    let Place::Column(name) = &subject.place else {
        return None;
    };
    let column = subject
        .column
        .as_ref()
        .filter(|column| subject.number == NumberType::Double && column.declared.is_some())?;
    let mut finding = subject.start(Rule::NumericStoredAsDouble, severity);
    finding.message = finding
        .message
        .words("it was made in dialect 1 and is stored as DOUBLE PRECISION, so it is not exact");
    Some(finding.fix(fix::make_exact(
        name,
        column,
        &subject.schema,
        subject.engine,
    )))
}
