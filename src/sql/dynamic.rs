//! Shows the constant text of each EXECUTE STATEMENT as if it stood in the routine.
//!
//! Every byte keeps its offset, so that a place in the result is the same place in the source.

use std::collections::HashSet;

use super::lexer::{Lexer, PARAMETER_NAME, Token, TokenKind};
use super::parser::Parser;
use super::{Kind, kind};
use crate::model::engine::Dialect;

/// Nothing if no statement could be read. Text that is joined in from a variable stands as a `?`.
pub fn unquote(sql: &str, dialect: Dialect) -> Option<String> {
    let tokens: Vec<Token> = Lexer::new(sql, dialect).code().collect();
    let executes = |at: usize| {
        let word = |at: usize, word| tokens.get(at).is_some_and(|it| it.is_word(sql, word));
        word(at, "EXECUTE") && word(at + 1, "STATEMENT")
    };
    let name_at = |at: usize| {
        let mut rest = tokens.get(at..)?.iter();
        rest.find(|it| !matches!(it.kind, TokenKind::Symbol(b'(' | b':')))?
            .name(sql)
    };
    let starts = || (0..tokens.len()).filter(|&at| executes(at));
    let executed: HashSet<String> = starts().filter_map(|at| name_at(at + 2)).collect();
    let mut text = sql.as_bytes().to_vec();
    let (mut found, mut at) = (false, 0);
    while at + 2 < tokens.len() {
        let assigns = tokens[at + 1].kind == TokenKind::Symbol(b'=')
            && at > 0
            && (tokens[at - 1].kind == TokenKind::Symbol(b';')
                || tokens[at - 1].is_any(sql, &["BEGIN", "END", "THEN", "ELSE", "DO"]))
            && (tokens[at].name(sql)).is_some_and(|name| executed.contains(&name));
        if !executes(at) && !assigns {
            at += 1;
            continue;
        }
        let ends =
            |it: &Token| it.kind == TokenKind::Symbol(b';') || it.is_any(sql, &["INTO", "DO"]);
        let length = tokens[at..].iter().position(ends)?;
        let statement = &tokens[at..at + length];
        if let Some(inner) = inner_text(sql, statement).filter(|it| parses(it, dialect)) {
            let start = statement[0].span.start;
            text[start..start + inner.len()].copy_from_slice(inner.as_bytes());
            found = true;
        }
        at += length.max(1);
    }
    String::from_utf8(text).ok().filter(|_| found)
}

fn parses(sql: &str, dialect: Dialect) -> bool {
    let kind = kind::read(sql, dialect);
    let first = Lexer::new(sql, dialect).code().next();
    matches!(kind, Kind::Select | Kind::Write)
        && first.is_some_and(|first| !first.is_word(sql, "EXECUTE"))
        && Parser::new(sql, dialect).is_some_and(|mut parser| parser.statement(&kind).is_some())
}

/// `statement` with all but the inside of its strings blanked.
fn inner_text(sql: &str, statement: &[Token]) -> Option<String> {
    let whole = statement.first()?.span.to(statement.last()?.span);
    // What runs on another database has other tables.
    if statement.iter().any(|it| it.is_word(sql, "EXTERNAL")) {
        return None;
    }
    let mut text = vec![b' '; whole.end - whole.start];
    let bracketed = statement.get(2)?.kind == TokenKind::Symbol(b'(');
    let mut pieces = statement.get(2 + usize::from(bracketed)..)?;
    let (mut depth, mut in_string) = (0_usize, false);
    pieces = &pieces[..pieces
        .iter()
        .position(|it| match it.kind {
            TokenKind::Symbol(b'(') => {
                depth += 1;
                false
            }
            TokenKind::Symbol(b')') => depth.checked_sub(1).map(|less| depth = less).is_none(),
            _ => depth == 0 && it.is_any(sql, &["WITH", "AS", "PASSWORD", "ROLE"]),
        })
        .unwrap_or(pieces.len())];
    for piece in pieces.split(|it| it.kind == TokenKind::Concatenate) {
        let at = piece.first()?.span.start - whole.start;
        match piece {
            [only] if only.kind == TokenKind::String => {
                copy_string(only.span.of(sql), &mut text[at..], &mut in_string);
            }
            _ if in_string => {}
            _ => text[at] = b'?',
        }
    }
    name_parameters(String::from_utf8(text).ok()?)
}

/// A doubled quote becomes one, on the side of the string that it opens or closes.
fn copy_string(literal: &str, text: &mut [u8], in_string: &mut bool) {
    let bytes = literal.as_bytes();
    let (start, end) = match bytes {
        [b'q' | b'Q', ..] => (3, bytes.len().saturating_sub(2)),
        [b'\'', ..] => (1, bytes.len() - 1),
        _ => return,
    };
    let mut at = start;
    while at < end {
        if bytes[at] == b'\'' && start == 1 {
            *in_string = !*in_string;
            text[at + usize::from(*in_string)] = b'\'';
            at += 2;
        } else {
            text[at] = bytes[at];
            at += 1;
        }
    }
}

/// The server makes a `?` of each `:name`, which then takes its type from its surroundings.
fn name_parameters(sql: String) -> Option<String> {
    let tokens: Vec<Token> = Lexer::new(&sql, Dialect::THREE).code().collect();
    let mut text = sql.into_bytes();
    for pair in tokens.windows(2) {
        if let [TokenKind::Symbol(b':'), TokenKind::Word] = [pair[0].kind, pair[1].kind] {
            text[pair[0].span.start..pair[1].span.end].fill(PARAMETER_NAME);
            text[pair[0].span.start] = b'?';
        }
    }
    String::from_utf8(text).ok()
}
