//! Takes secrets, and on request all literals, out of SQL that is going to be shown.
//!
//! A secret can be nested in strings at any depth, built by concatenation, or reach its clause
//! through a variable. So no clause is parsed: a text that mentions a password or a key anywhere
//! loses all its strings and comments, and whatever else follows that word.

use super::lexer::{Lexer, Span, Token, TokenKind};
use crate::model::engine::Dialect;

/// After one of these, PASSWORD or KEY was a column's name and the clause is over.
const NOT_SECRET: &[&str] = &[
    "FROM", "AS", "IS", "IN", "WHERE", "AND", "OR", "ON", "INTO", "ORDER", "GROUP", "THEN", "ELSE",
    "END", "DESC", "TYPE", "INTEGER", "INT", "BIGINT", "SMALLINT", "VARCHAR", "CHAR", "NUMERIC",
    "DECIMAL", "DO",
];

/// The only form in which SQL may be logged: without secrets, and with `redact` without literals
/// and comments. Takes fragments and unparsable text too.
pub fn scrub(sql: &str, dialect: Dialect, redact: bool) -> String {
    rewrite(sql, dialect, redact, |clean, kind, _| {
        clean.push_str(match kind {
            TokenKind::Comment => " ",
            _ if redact => "?",
            _ => "'***'",
        });
    })
}

/// The text with its secrets blanked and every offset kept, so that any piece of it is safe alone.
pub(super) fn blank(sql: &str, dialect: Dialect) -> String {
    rewrite(sql, dialect, false, |clean, kind, length| {
        clean.push(if kind == TokenKind::Comment { ' ' } else { '?' });
        clean.extend(std::iter::repeat_n(' ', length - 1));
    })
}

fn rewrite(
    sql: &str,
    dialect: Dialect,
    redact: bool,
    replace: impl Fn(&mut String, TokenKind, usize),
) -> String {
    let secret = mentions_secret(sql);
    if !secret && !redact {
        return sql.to_owned();
    }
    // With a stray quote, what reads as code may be the inside of a string.
    let lost = Lexer::new(sql, dialect).any(|token| token.kind == TokenKind::Unterminated);
    let mut clause = Clause::default();
    let mut clean = String::new();
    let mut copied = 0;
    for token in Lexer::new(sql, dialect) {
        let Span { start, mut end } = token.span;
        let in_clause = secret && clause.covers(token, sql);
        let text = token.span.of(sql);
        let hidden = match token.kind {
            TokenKind::String | TokenKind::Unterminated | TokenKind::Comment => true,
            TokenKind::Number => redact || in_clause,
            TokenKind::QuotedName => in_clause || text.contains('\'') && mentions_secret(text),
            _ => in_clause,
        };
        if hidden {
            if lost && !matches!(token.kind, TokenKind::Comment | TokenKind::Number) {
                end = sql.len();
            }
            clean.push_str(&sql[copied..start]);
            replace(&mut clean, token.kind, end - start);
            copied = end;
            if end == sql.len() {
                break;
            }
        }
    }
    clean + &sql[copied..]
}

/// Looks at the raw text, so it sees into strings and comments.
fn mentions_secret(sql: &str) -> bool {
    let mut previous = "";
    let words = sql.split(|it: char| !it.is_ascii_alphabetic() && it != '_' && it != '$');
    words.filter(|word| !word.is_empty()).any(|word| {
        let before = std::mem::replace(&mut previous, word);
        opens_clause(before, word) || holds(word, "PASSW") || holds(word, "RSA_")
    })
}

fn holds(word: &str, part: &str) -> bool {
    (word.as_bytes().windows(part.len())).any(|window| window.eq_ignore_ascii_case(part.as_bytes()))
}

fn opens_clause(before: &str, word: &str) -> bool {
    let constraint = ["PRIMARY", "FOREIGN"]
        .iter()
        .any(|it| before.eq_ignore_ascii_case(it));
    word.eq_ignore_ascii_case("PASSWORD") || word.eq_ignore_ascii_case("KEY") && !constraint
}

/// Follows the value after PASSWORD or KEY, for the secrets that are not written as strings.
#[derive(Default)]
struct Clause {
    previous: Span,
    /// The brackets opened since the keyword, while its value lasts.
    depth: Option<usize>,
    fresh: bool,
}

impl Clause {
    fn covers(&mut self, token: Token, sql: &str) -> bool {
        if token.kind == TokenKind::Comment {
            return false;
        }
        let before = std::mem::replace(&mut self.previous, token.span).of(sql);
        let fresh = std::mem::take(&mut self.fresh);
        let opens = opens_clause(before, token.span.of(sql));
        let Some(depth) = self.depth else {
            self.depth = opens.then_some(0);
            self.fresh = opens;
            return false;
        };
        self.fresh = opens;
        self.depth = match token.kind {
            TokenKind::Symbol(b'(') => Some(depth + 1),
            TokenKind::Symbol(b')') => depth.checked_sub(1),
            TokenKind::Symbol(b',' | b';') if depth == 0 => None,
            _ if depth == 0 && token.is_any(sql, NOT_SECRET) => None,
            _ => Some(depth),
        };
        match token.kind {
            TokenKind::Number | TokenKind::QuotedName => true,
            TokenKind::Word => fresh && self.depth.is_some(),
            _ => false,
        }
    }
}
