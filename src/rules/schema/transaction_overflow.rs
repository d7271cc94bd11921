use super::Facts;
use crate::model::engine::Version;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::model::schema::ColumnName;
use crate::number::Decimal;
use crate::rules::Page;
use crate::rules::value::near_overflow;

pub const PAGE: Page = Page {
    title: "The database is running out of transaction numbers",
    why: "Every transaction takes a number, and a database that has used all 48 bits of them takes \
          no more writes. Long before that, at 2147483647, the numbers stop fitting the INTEGER \
          columns of audit triggers, and drivers that were written for Firebird 2.5. That \
          version itself ends there.\n\n\
          Only `fbaudit scan` reports it: a `warning` from 80% of the limit and `critical` from \
          95%, and `info` from 80% of 32 bits until those are passed. Each scan also logs the \
          number as a `peak`, so that `fbaudit report` can forecast it.",
    example: "\
CREATE TABLE trail (made_in INTEGER);
INSERT INTO trail VALUES (CURRENT_TRANSACTION);  -- overflows after 2147483647 transactions",
    fix: "Back the database up with gbak and restore it, which starts the count again. Keep \
          `CURRENT_TRANSACTION` in a BIGINT.",
};

/// The last number that a transaction can have.
pub fn last_number(version: Version) -> i128 {
    (1 << if version < Version::V3 { 31 } else { 48 }) - 1
}

/// Where Firebird itself shows the number.
pub fn counter() -> ColumnName {
    ColumnName {
        relation: "MON$DATABASE".into(),
        field: "MON$NEXT_TRANSACTION".into(),
    }
}

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Transaction(current, version) = *facts else {
        return None;
    };
    let (narrow, last) = (i128::from(i32::MAX), last_number(version));
    let (severity, limit, after) = match near_overflow::closeness(current, last) {
        Some(severity) => (severity, last, "the database takes no more writes"),
        None if (near_overflow::warning_from(narrow)..=narrow).contains(&current) => {
            (Severity::Info, narrow, "they no longer fit an INTEGER")
        }
        None => return None,
    };
    let message = format!("Transaction numbers have reached {current}; after {limit} {after}");
    let finding = Finding::new(Rule::TransactionOverflow, severity, message).on(&counter(), None);
    Some(Finding {
        value: Some(Decimal::scaled(current, 0)),
        limit: Some(Decimal::scaled(limit, 0)),
        ..finding.fix("A backup and restore with gbak starts the count again.")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No test can make a server count this far.
    #[test]
    fn both_limits_are_announced() {
        let severity = |current| {
            check(&Facts::Transaction(current, Version::V3)).map(|finding| finding.severity)
        };
        assert_eq!(severity(1_700_000_000), None);
        assert_eq!(severity(1_800_000_000), Some(Severity::Info));
        assert_eq!(severity(2_147_483_648), None);
        assert_eq!(severity(230_000_000_000_000), Some(Severity::Warning));
        assert_eq!(severity(281_474_976_710_655), Some(Severity::Critical));
        let old = check(&Facts::Transaction(2_100_000_000, Version::V2_5));
        assert_eq!(old.map(|it| it.severity), Some(Severity::Critical));
    }
}
