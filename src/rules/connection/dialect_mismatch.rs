use super::Facts;
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "The client's dialect is not the database's",
    why: "Each statement carries its own dialect, and Firebird computes in that one without a warning, whatever the \
          database's is. Two applications on one database then get different numbers from the same SQL. Dialect 2, \
          which exists only to find such SQL, counts as a mismatch too.",
    example: "select 1 / 3 from rdb$database;  -- 0 in dialect 3, 0.3333333333333333 in dialect 1",
    fix: "Set the dialect in the connection's settings to the database's. Before you switch an application, work \
          through its `dialect-dependent-sql` findings.",
};

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Statement(engine) = *facts else {
        return None;
    };
    let (Dialect(client), Dialect(database)) = (engine.client_dialect, engine.database_dialect?);
    (client != database).then(|| {
        let message = format!("The client speaks dialect {client} to a dialect {database} database");
        Finding::new(Rule::DialectMismatch, Severity::Warning, message).fix(format!(
            "Set dialect {database} in the connection's settings, after checking the application's dialect-dependent-sql findings."
        ))
    })
}
