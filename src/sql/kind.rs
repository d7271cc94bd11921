//! What sort of statement a text is, from its leading keywords.

use super::Kind;
use super::lexer::{Lexer, Token, TokenKind};
use crate::model::engine::Dialect;

/// Enough for the options of SET TRANSACTION, which come before its list of tables.
const LEADING_TOKENS: usize = 48;

pub fn read(sql: &str, dialect: Dialect) -> Kind {
    let tokens: Vec<Token> = (Lexer::new(sql, dialect).code())
        .take_while(|token| token.kind != TokenKind::Symbol(b';'))
        .take(LEADING_TOKENS)
        .collect();
    let capitals: Vec<String> = (tokens.iter())
        .map(|token| token.span.of(sql).chars().take(64).collect::<String>())
        .map(|text| text.to_ascii_uppercase())
        .collect();
    let words: Vec<&str> = capitals.iter().map(String::as_str).collect();
    let name = |at: usize| (tokens.get(at).and_then(|token| token.name(sql))).unwrap_or_default();
    let retain = words.contains(&"RETAIN");
    match words[..] {
        ["SELECT" | "WITH" | "(", ..] => Kind::Select,
        ["INSERT" | "UPDATE" | "DELETE" | "MERGE" | "EXECUTE", ..] => Kind::Write,
        ["COMMIT", ..] => Kind::Commit { retain },
        ["ROLLBACK", "TO", ..] | ["ROLLBACK", "WORK", "TO", ..] => {
            Kind::RollbackTo(name(words.len() - 1))
        }
        ["ROLLBACK", ..] => Kind::Rollback { retain },
        ["SAVEPOINT", ..] => Kind::Savepoint(name(1)),
        ["RELEASE", "SAVEPOINT", _, ref rest @ ..] => Kind::Release {
            name: name(2),
            only: rest == ["ONLY"],
        },
        ["SET", "TRANSACTION", ..] => Kind::SetTransaction {
            auto_commit: words.windows(2).any(|pair| pair == ["AUTO", "COMMIT"]),
        },
        ["SET", "BIND", "OF", ref types @ ..] => {
            let mut sides = types.split(|word| *word == "TO").map(spell);
            Kind::SetBind {
                from: sides.next().unwrap_or_default(),
                to: sides.next().unwrap_or_default(),
            }
        }
        ["SET", "DECFLOAT", "ROUND", mode, ..] => Kind::SetDecFloatRound(mode.to_owned()),
        ["ALTER", "SESSION", "RESET", ..] => Kind::SessionReset,
        ["CREATE", "DATABASE" | "SCHEMA", ..] => Kind::CreateDatabase,
        ["SET", "GENERATOR" | "STATISTICS", ..]
        | ["CREATE" | "RECREATE" | "ALTER" | "DROP", ..]
        | ["DECLARE" | "COMMENT" | "GRANT" | "REVOKE", ..] => Kind::Ddl,
        _ => Kind::Other,
    }
}

/// A type's tokens, with a space only between two words.
fn spell(tokens: &[&str]) -> String {
    let mut text = String::new();
    for token in tokens {
        if !text.is_empty() && token.starts_with(char::is_alphabetic) {
            text.push(' ');
        }
        text.push_str(token);
    }
    text
}
