use super::Facts;
use crate::model::finding::{Finding, Severity};
use crate::number::Refusal;
use crate::rules::Page;
use crate::rules::subject::{Detail, Subject, Verdict};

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
