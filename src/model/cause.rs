//! Why something short of a whole connection was not audited, or not logged.

use super::engine::Version;
use super::rule::{Rule, UnknownRule};
use crate::model::text::as_id;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    LostRecords,
    NoCatalog,
    UnparsedSql,
    StaleLogin,
    FailedLogin,
    Refused,
    Unreadable,
    NoPermission,
    NoSource,
    Unevaluated,
    RowLimit,
    NewerServer,
}

/// In the order of the variants: each one's name in the log, and its meaning.
#[rustfmt::skip]
const CAUSES: [(Cause, &str, &str); 12] = [
    (Cause::LostRecords, "lost-records", "The disk was full or too slow."),
    (Cause::NoCatalog, "no-catalog", "The catalog, or some generators, could not be read, or not in time."),
    (Cause::UnparsedSql, "unparsed-sql", "A statement was not understood, and was judged by its descriptors alone."),
    (Cause::StaleLogin, "stale-login", "The server refuses a password from the settings."),
    (Cause::FailedLogin, "failed-login", "A client failed to prove a password that fbaudit checks."),
    (Cause::Refused, "refused", "A connection was turned away: a limit, a setting, or a server that is down."),
    (Cause::Unreadable, "unreadable", "`scan` could not read a table or a row."),
    (Cause::NoPermission, "no-permission", "`scan` may not read some tables or generators."),
    (Cause::NoSource, "no-source", "`scan` found stored code whose source has been removed."),
    (Cause::Unevaluated, "unevaluated", "A formula was judged by its types alone: it is too long, or there was no time."),
    (Cause::RowLimit, "row-limit", "`scan` priced some formulas on only the first rows of their tables."),
    (Cause::NewerServer, "newer-server", "The server is newer than fbaudit knows, and may compute otherwise."),
];

/// The message and the fix of a gap, for a server that is newer than we know.
pub fn newer_server(version: Version) -> Option<(String, &'static str)> {
    let (Version(own), Version(known)) = (version, Version::NEWEST);
    (own > known).then(|| {
        let message = format!(
            "Firebird {own} is newer than fbaudit knows: its numbers are worked as Firebird {known} \
             computes, and tables of one name in several schemas are not told apart"
        );
        (message, "Upgrade fbaudit. Until then, confirm a finding by running its `reproduce`.")
    })
}

impl Cause {
    pub fn from_name(name: &str) -> Option<Self> {
        CAUSES.iter().find(|row| row.1 == name).map(|row| row.0)
    }

    pub fn name(self) -> &'static str {
        CAUSES[self as usize].1
    }

    pub fn meaning(self) -> &'static str {
        CAUSES[self as usize].2
    }

    /// Whether findings of any rule may lie behind it, so that it fails a gate.
    pub fn hides_findings(self) -> bool {
        matches!(
            self,
            Self::LostRecords | Self::Unreadable | Self::NoPermission
        )
    }
}

/// What a person can name where a report shows a rule.
#[derive(Clone, Copy, Debug)]
pub enum RuleOrCause {
    Rule(Rule),
    Cause(Cause),
}

impl RuleOrCause {
    pub fn id(self) -> &'static str {
        match self {
            Self::Rule(rule) => rule.id(),
            Self::Cause(cause) => cause.name(),
        }
    }
}

impl std::str::FromStr for RuleOrCause {
    type Err = UnknownRule;

    fn from_str(typed: &str) -> Result<Self, UnknownRule> {
        (Cause::from_name(&as_id(typed)).map(Self::Cause))
            .or_else(|| typed.parse().ok().map(Self::Rule))
            .ok_or_else(|| UnknownRule::among(typed, Rule::ids().chain(CAUSES.map(|row| row.1))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cause_has_its_own_row_and_is_in_the_manual() {
        for (cause, name, meaning) in CAUSES {
            assert_eq!(cause.name(), name);
            assert!(include_str!("../../docs/log.md").contains(&format!("| `{name}` | {meaning}")));
        }
    }
}
