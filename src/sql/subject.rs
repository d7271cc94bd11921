//! The object that a DDL statement is about, by its first words.

use super::lexer::Lexer;
use crate::model::change::Change;
use crate::model::engine::Dialect;

/// They may stand before the kind of object.
const QUALIFIERS: [&str; 9] = [
    "OR",
    "ALTER",
    "GLOBAL",
    "TEMPORARY",
    "UNIQUE",
    "ASC",
    "ASCENDING",
    "DESC",
    "DESCENDING",
];

/// A change to any other kind, such as a package, can reach objects that do not name it.
const KINDS: [&str; 9] = [
    "TABLE",
    "VIEW",
    "INDEX",
    "PROCEDURE",
    "FUNCTION",
    "TRIGGER",
    "GENERATOR",
    "SEQUENCE",
    "EXCEPTION",
];

pub fn change(sql: &str, dialect: Dialect) -> Change {
    subject(sql, dialect).map_or(Change::Unknown, |name| {
        Change::Of(name.into_iter().collect())
    })
}

/// No name for a statement that changes nothing that is read of a catalog.
fn subject(sql: &str, dialect: Dialect) -> Option<Option<String>> {
    let mut tokens = Lexer::new(sql, dialect).code();
    let verb = tokens.next()?.name(sql)?;
    if matches!(&*verb, "GRANT" | "REVOKE" | "COMMENT") {
        return Some(None);
    }
    let kind = tokens
        .find(|token| !QUALIFIERS.iter().any(|word| token.is_word(sql, word)))?
        .name(sql)?;
    let is_known = KINDS.contains(&&*kind) || kind == "DOMAIN" && verb != "ALTER";
    // Only ASCII is sure to be the same in the client's character set and in the catalog.
    let name = tokens
        .next()?
        .name(sql)
        .filter(|name| is_known && name.is_ascii())?;
    // Firebird 6 has IF NOT EXISTS before a name, and a schema too.
    let is_qualified = tokens.next().is_some_and(|it| it.span.of(sql) == ".");
    (name != "IF" && !is_qualified).then_some(Some(name))
}
