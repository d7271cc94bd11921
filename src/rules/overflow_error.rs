use super::expression_overflow::Blame;
use super::generator_overflow::GeneratorTarget;
use super::subject::{Detail, Subject, Verdict, more_range_for_expression};
use super::{Page, Rule};
use crate::firebird::wire::error_code::{
    ARITH_EXCEPT, DECFLOAT_INVALID_OPERATION, DECFLOAT_OVERFLOW, EXCEPTION_FLOAT_OVERFLOW,
    EXCEPTION_INTEGER_OVERFLOW, NUMERIC_OUT_OF_RANGE, SYSF_FP_OVERFLOW, UDF_FP_OVERFLOW,
};
use crate::fix;
use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::schema::Schema;
use crate::number::{Decimal, Refusal, Rounding, Value, convert};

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

const OVERFLOWS: [u32; 6] = [
    NUMERIC_OUT_OF_RANGE,
    EXCEPTION_INTEGER_OVERFLOW,
    EXCEPTION_FLOAT_OVERFLOW,
    DECFLOAT_OVERFLOW,
    SYSF_FP_OVERFLOW,
    UDF_FP_OVERFLOW,
];

/// Whether an error is an overflow by its codes alone.
pub fn is_overflow(codes: &[u32]) -> bool {
    codes.iter().any(|code| OVERFLOWS.contains(code))
}

/// Whether an error can come from a value that does not fit. Overlong text fails as a string
/// truncation, and a large DECFLOAT as an invalid operation.
pub fn may_be_overflow(codes: &[u32]) -> bool {
    is_overflow(codes)
        || codes.contains(&ARITH_EXCEPT)
        || codes.contains(&DECFLOAT_INVALID_OPERATION)
}

/// For each value of a statement that failed: whether it is one that the server must refuse.
pub fn judge(value: Value<'_>, subject: &Subject, rounding: Rounding) -> Option<Verdict> {
    let verdict = || Verdict::new(Rule::OverflowError, Severity::Critical, value.decimal());
    match convert(value, subject.number, subject.engine.version, rounding).err()? {
        Refusal::Overflow => {
            let verdict = verdict();
            let limit = verdict
                .value
                .as_ref()
                .and_then(|value| subject.number.limit(value.is_negative()));
            Some(Verdict { limit, ..verdict })
        }
        Refusal::TooManyDigits => Some(Verdict {
            detail: Detail::Digits,
            ..verdict()
        }),
        Refusal::NotANumber => None,
    }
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
    if let Some(limit) = &verdict.limit {
        finding.message = finding
            .message
            .words(format!(", which is past the limit, {limit}"));
    }
    finding.fix(subject.more_range())
}
