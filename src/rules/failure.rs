//! `overflow-error` for an overflow that the server raised, and that no value on the wire explains.

mod step;
mod trace;

pub use self::step::{Blame, blame};
pub use self::trace::Trace;
use super::schema::generator_overflow::GeneratorTarget;
use super::subject::more_range_for_expression;
use crate::fix;
use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::Schema;
use crate::number::Decimal;

const SCAN: &str =
    "Run `fbaudit scan` on the database: it checks stored code, generators and the data at rest.";

/// For an overflow that a step of the statement's arithmetic is to blame for.
pub fn in_step(blame: Blame) -> Finding {
    let limit = blame
        .limit
        .as_ref()
        .map(|limit| format!(", which ends at {limit}"))
        .unwrap_or_default();
    let message = Text::from("The server raised a numeric overflow in ")
        .sql(&blame.expression)
        .words(limit);
    let mut finding = Finding::new(Rule::OverflowError, Severity::Critical, message)
        .fix(more_range_for_expression(blame.limit.as_ref()));
    if let Some(target) = &blame.column {
        finding = finding.on(&target.name, target.column.as_ref());
    }
    Finding {
        limit: blame.limit,
        expression: Some(blame.expression),
        ..finding
    }
}

/// For an overflow somewhere in one statement of a routine.
fn with_extent(statement: String) -> Finding {
    let message = Text::from("The server raised a numeric overflow in ").sql(statement);
    Finding::new(Rule::OverflowError, Severity::Critical, message).fix(SCAN)
}

/// For an overflow in a table whose generator has reached the limit of the column that it fills.
pub fn in_generator(target: &GeneratorTarget, schema: &Schema, engine: Engine) -> Option<Finding> {
    let (name, column) = target.feeds.as_ref().zip(target.column(schema))?;
    let limit = Decimal::scaled(target.limit(schema, target.descending), 0);
    let message = format!(
        "The server raised a numeric overflow: generator {} has passed {limit}, the limit of {name}",
        target.generator
    );
    let finding = Finding::new(Rule::OverflowError, Severity::Critical, message)
        .on(name, Some(column))
        .fix(fix::more_range(name, column, schema, engine));
    Some(Finding {
        limit: Some(limit),
        ..finding.of_generator(&target.generator)
    })
}

/// For an overflow that no value or step can be blamed for.
pub fn unexplained() -> Finding {
    let message = "The server raised a numeric overflow that no parameter or literal explains: it arose in an \
                   expression, a trigger, a procedure, or a stored value";
    Finding::new(Rule::OverflowError, Severity::Critical, message).fix(SCAN)
}
