use super::Facts;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::{NumberType, Storage};
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "An old client is sent INT128 or DECFLOAT",
    why: "From Firebird 4 on, SUM, multiplication and division of 64-bit values give INT128, even in a database \
          that has no such column. A client library from Firebird 3 or before does not know the type, and fails \
          or misreads it. This warning fires when INT128 or DECFLOAT is described to a client that offered no \
          protocol above 15.",
    example: "-- gross is NUMERIC(15,2)\n\
              select sum(gross) from slip;  -- NUMERIC(18,2) on Firebird 3, NUMERIC(38,2) on 4",
    fix: "Update the client library and the driver. Until then, set `DataTypeCompatibility = 3.0` in \
          databases.conf, or CAST the result to NUMERIC(18,n).",
};

/// Firebird 3's.
const LAST_NARROW_PROTOCOL: u16 = 15;

pub fn is_old(newest_offered: u16) -> bool {
    newest_offered <= LAST_NARROW_PROTOCOL
}

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::SentToOldClient(subject) = *facts else {
        return None;
    };
    let narrow = match subject.number {
        NumberType::Exact {
            storage: Storage::Int128,
            scale,
        } => format!("NUMERIC(18,{})", scale.unsigned_abs().min(18)),
        NumberType::DecFloat16 | NumberType::DecFloat34 => "VARCHAR(50)".into(),
        _ => return None,
    };
    let mut finding = subject.start(Rule::WideTypeForOldClient, Severity::Warning);
    finding.message = finding
        .message
        .words("the client speaks only protocols from before that type");
    Some(finding.fix(format!(
        "Update the client library and driver, set DataTypeCompatibility = 3.0 in databases.conf, or CAST it to {narrow}."
    )))
}
