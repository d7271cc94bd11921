//! A recursive-descent parser for Firebird 2.5 to 5.
//!
//! It never backtracks, and accepts more than Firebird does: the server is the judge of validity.
//! Each method returns `None` at the first token that it cannot place.

mod call;
mod change;
mod data_type;
mod ddl;
mod expression;
mod psql;
mod query;
mod table;

use super::ast::{Alteration, Ddl, Definition, Routine, Rows, Top};
use super::lexer::{Lexer, Span, Token, TokenKind};
use super::limit::{Limit, MAX_DEPTH, MAX_PARAMETERS, MAX_TOKENS};
use super::{Kind, Stored};
use crate::model::engine::Dialect;

/// 63 characters of UTF-8, each perhaps a doubled quote, and the quotes around them.
const MAX_NAME_BYTES: usize = 254;

/// Words that end an expression or a source, so they are never a name unless quoted. The other
/// reserved words differ by version, and valid SQL parses the same without knowing them.
const RESERVED: &[&str] = &[
    "AND", "AS", "BEGIN", "BY", "CROSS", "ELSE", "END", "FETCH", "FOR", "FROM", "FULL", "GROUP",
    "HAVING", "IN", "INNER", "INTO", "IS", "JOIN", "LEFT", "NATURAL", "NOT", "ON", "OR", "ORDER",
    "PLAN", "RIGHT", "ROWS", "SELECT", "SET", "THEN", "UNION", "USING", "VALUES", "WHEN", "WHERE",
    "WITH",
];

pub struct Parser<'a> {
    sql: &'a str,
    dialect: Dialect,
    tokens: Vec<Token>,
    /// By token: a literal's or parameter's index, or the position of a bracket's partner.
    links: Vec<usize>,
    parameters: usize,
    at: usize,
    depth: usize,
    /// The limit that it has run into.
    pub limit: Option<Limit>,
}

impl<'a> Parser<'a> {
    /// `None` if a bracket closes that was not opened.
    pub fn new(sql: &'a str, dialect: Dialect) -> Option<Self> {
        let mut lexer = Lexer::new(sql, dialect);
        let tokens: Vec<Token> = (lexer.by_ref().take(MAX_TOKENS))
            .filter(|token| token.kind != TokenKind::Comment)
            .collect();
        let mut links = vec![tokens.len(); tokens.len()];
        let (mut literals, mut parameters, mut open) = (0.., 0.., Vec::new());
        for (at, token) in tokens.iter().enumerate() {
            match token.kind {
                TokenKind::Number | TokenKind::String => links[at] = literals.next()?,
                TokenKind::Symbol(b'?') => links[at] = parameters.next()?,
                TokenKind::Symbol(b'(' | b'[') => open.push(at),
                TokenKind::Symbol(b')' | b']') => links[open.pop()?] = at,
                _ => {}
            }
        }
        let parameters = parameters.start;
        let limit = (lexer.next().map(|_| Limit::Tokens))
            .or((parameters > MAX_PARAMETERS).then_some(Limit::Parameters));
        Some(Self {
            limit,
            sql,
            dialect,
            tokens,
            links,
            parameters,
            at: 0,
            depth: 0,
        })
    }

    pub fn parameters(&self) -> usize {
        self.parameters
    }

    pub fn statement(&mut self, kind: &Kind) -> Option<Top> {
        let top = match kind {
            Kind::Ddl => Top::Ddl(self.ddl()?),
            Kind::Write if self.words(&["EXECUTE", "BLOCK"]) => {
                Top::Block(self.routine(super::BLOCK.to_owned(), false)?)
            }
            Kind::Select | Kind::Write => Top::Rows(self.rows()?),
            Kind::Other if !self.is("SET") => return None,
            _ => return Some(Top::Control),
        };
        self.finish(top)
    }

    /// Reads a piece of source from the catalog as the DDL that it came from.
    pub fn stored(&mut self, what: Stored<'_>) -> Option<Top> {
        let altered = |name: &str, change| Ddl::Table {
            name: name.to_owned(),
            create: false,
            changes: vec![change],
        };
        let column = |name: &str| Definition {
            name: name.to_owned(),
            ..Definition::default()
        };
        let _ = self.word("AS") || self.word("CHECK") || self.word("DEFAULT") || self.symbol(b'=');
        let ddl = match what {
            Stored::Routine { name, .. } => Ddl::Routine(Routine {
                name: name.to_owned(),
                body: self.body()?,
                ..Routine::default()
            }),
            Stored::Package { name } => Ddl::Package(name.to_owned(), self.package()?),
            Stored::Trigger { name, relation } => Ddl::Trigger {
                name: name.to_owned(),
                relation: relation.map(str::to_owned),
                body: self.body()?,
            },
            Stored::View { name } => self.view(name.to_owned(), Vec::new())?,
            Stored::Check { relation } => altered(relation, Alteration::Check(self.expression()?)),
            Stored::DomainCheck { domain } => {
                let check = Alteration::Check(self.expression()?);
                Ddl::AlterDomain(domain.to_owned(), vec![check])
            }
            Stored::Computed { relation, field } => {
                let mut column = column(field);
                column.computed = Some(self.expression()?);
                altered(relation, Alteration::Alter(column))
            }
            Stored::Default { relation, field } => {
                let mut column = column(field);
                column.value = Some(self.expression()?);
                altered(relation, Alteration::Alter(column))
            }
        };
        self.finish(Top::Ddl(ddl))
    }

    fn finish(&mut self, top: Top) -> Option<Top> {
        while self.symbol(b';') {}
        (self.at >= self.tokens.len()).then_some(top)
    }

    fn rows(&mut self) -> Option<Rows> {
        if self.words(&["EXECUTE", "PROCEDURE"]) {
            self.procedure_call()
        } else if self.is_any(&["INSERT", "UPDATE", "DELETE", "MERGE"]) {
            Some(Rows::Change(Box::new(self.change()?)))
        } else {
            Some(Rows::Query(self.query()?))
        }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        if self.depth == MAX_DEPTH {
            self.limit = Some(Limit::Depth);
            return None;
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    fn peek(&self, ahead: usize) -> Option<Token> {
        self.tokens.get(self.at + ahead).copied()
    }

    fn kind(&self, ahead: usize) -> Option<TokenKind> {
        self.peek(ahead).map(|token| token.kind)
    }

    /// From the token at `first` to the last one taken.
    fn span_from(&self, first: usize) -> Span {
        let last = self.at.saturating_sub(1);
        match (self.tokens.get(first), self.tokens.get(last)) {
            (Some(first), Some(last)) => first.span.to(last.span),
            _ => Span::default(),
        }
    }

    fn is_at(&self, ahead: usize, words: &[&str]) -> bool {
        self.peek(ahead)
            .is_some_and(|token| token.is_any(self.sql, words))
    }

    fn is_any(&self, words: &[&str]) -> bool {
        self.is_at(0, words)
    }

    fn is(&self, word: &str) -> bool {
        self.is_at(0, &[word])
    }

    fn is_symbol(&self, ahead: usize, symbol: u8) -> bool {
        self.kind(ahead) == Some(TokenKind::Symbol(symbol))
    }

    fn advance_if(&mut self, found: bool) -> bool {
        self.at += usize::from(found);
        found
    }

    fn word(&mut self, word: &str) -> bool {
        self.advance_if(self.is(word))
    }

    fn any(&mut self, words: &[&str]) -> bool {
        self.advance_if(self.is_any(words))
    }

    /// Takes all of a phrase, or none of it.
    fn words(&mut self, phrase: &[&str]) -> bool {
        let found = (phrase.iter().enumerate()).all(|(ahead, word)| self.is_at(ahead, &[word]));
        self.at += if found { phrase.len() } else { 0 };
        found
    }

    fn symbol(&mut self, symbol: u8) -> bool {
        self.advance_if(self.is_symbol(0, symbol))
    }

    fn expect(&mut self, word: &str) -> Option<()> {
        self.word(word).then_some(())
    }

    fn expect_symbol(&mut self, symbol: u8) -> Option<()> {
        self.symbol(symbol).then_some(())
    }

    /// Steps over one token, or over a bracket with all that it holds.
    fn skip(&mut self) -> Option<()> {
        if matches!(self.kind(0)?, TokenKind::Symbol(b'(' | b'[')) {
            self.at = self.links[self.at];
        }
        self.peek(0)?;
        self.at += 1;
        Some(())
    }

    fn is_name(&self, ahead: usize) -> bool {
        match self.kind(ahead) {
            Some(TokenKind::Word) => !self.is_at(ahead, RESERVED),
            kind => kind == Some(TokenKind::QuotedName),
        }
    }

    /// Any word or quoted name, as the catalog would spell it.
    fn identifier(&mut self) -> Option<String> {
        let token = self.peek(0)?;
        let name = (token.span.of(self.sql).len() <= MAX_NAME_BYTES)
            .then(|| token.name(self.sql))
            .flatten()?;
        self.at += 1;
        Some(name)
    }

    fn name(&mut self) -> Option<String> {
        self.is_name(0).then(|| self.identifier())?
    }

    /// A routine's name, with its package's.
    fn routine_name(&mut self) -> Option<String> {
        let name = self.name()?;
        if self.symbol(b'.') {
            return Some(format!("{name}.{}", self.name()?));
        }
        Some(name)
    }

    fn integer(&mut self) -> Option<usize> {
        let number = self.peek(0)?.span.of(self.sql).parse().ok()?;
        self.at += 1;
        Some(number)
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        loop {
            items.push(item(self)?);
            if !self.symbol(b',') {
                return Some(items);
            }
        }
    }

    /// A list in brackets, which may be empty or left out.
    fn bracketed<T>(&mut self, item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        if !self.symbol(b'(') || self.symbol(b')') {
            return Some(Vec::new());
        }
        let items = self.list(item)?;
        self.expect_symbol(b')')?;
        Some(items)
    }
}
