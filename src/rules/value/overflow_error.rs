use super::Facts;
use crate::fix;
use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::Schema;
use crate::number::{Decimal, Refusal};
use crate::rules::Page;
use crate::rules::formula::expression_overflow::Blame;
use crate::rules::schema::generator_overflow::GeneratorTarget;
use crate::rules::subject::{Detail, Subject, Verdict, more_range_for_expression};

pub const PAGE: Page = Page {
    title: "The server refused a number as too large",
    why: "Firebird's error says that a numeric value is out of range, but not which value, column or limit. This \
          finding names them where they can be known: for a parameter or a literal, a step of an \
          expression, and a generator that has run out. It is always critical. Firebird gathers all the digits of a number sent as text before it \
          rounds, so it can refuse text whose value would fit; the finding then says so. A string truncation is \
          not an overflow.",
    example: "create table t (b numeric(9,2));\n\
              insert into t values (-21474836.49);           -- the limit is -21474836.48\n\
              insert into t values ('0.30000000000000004');  -- refused for its 17 digits",
    fix: "Widen the column, or CAST a step of the expression to fewer decimals. Round text to the column's \
          decimals before it is sent.",
};

pub(super) fn check(facts: &Facts<'_>, _: &Subject) -> Option<Severity> {
    matches!(
        facts,
        Facts::Stranded
            | Facts::Refused {
                refusal: Refusal::Overflow | Refusal::TooManyDigits,
                ..
            }
    )
    .then_some(Severity::Critical)
}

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
    Finding::new(Rule::OverflowError, Severity::Critical, message)
        .fix("Run `fbaudit scan` on the database: it checks stored code, generators and the data at rest.")
}

pub(super) fn explain(subject: &Subject, verdict: &Verdict, mut finding: Finding) -> Finding {
    if verdict.detail == Detail::Stranded {
        finding.limit = subject.number.limit(false);
        let beyond =
            (finding.limit.as_ref()).map_or(String::new(), |limit| format!(" beyond ±{limit}"));
        finding.message = finding.message.words(format!(
            "its type was changed after it got values{beyond}, and every read of them fails"
        ));
        return finding.fix(subject.more_range());
    }
    let text = finding.message.words("the server refused ");
    finding.message = match &verdict.value {
        Some(value) => text.value(value),
        None => text.words("a number without a finite size"),
    };
    if verdict.detail == Detail::Digits {
        finding.message = finding
            .message
            .words(" for its count of digits as text, though the number would fit");
        return finding.fix(
            "Round the text to the target's decimals before it is sent, or send it as a number.",
        );
    }
    finding.limit =
        (verdict.value.as_ref()).and_then(|value| subject.number.limit(value.is_negative()));
    if let Some(limit) = &finding.limit {
        finding.message = finding
            .message
            .words(format!(", which is past the limit, {limit}"));
    }
    finding.fix(subject.more_range())
}
