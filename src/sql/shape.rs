//! What stays the same when an application inlines other literals into a statement.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;

use foldhash::quality::RandomState;

use super::lexer::{Lexer, Token, TokenKind};
use super::limit::MAX_TOKENS;
use super::literal::{Class, Literal};
use crate::model::engine::Dialect;

/// Random, so that no client can work out two statements that share an analysis.
static SEEDS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);

/// Statements whose literals are data. In all others each literal is part of the key.
const DML: &[&str] = &[
    "INSERT", "SELECT", "UPDATE", "DELETE", "EXECUTE", "MERGE", "WITH",
];

/// The numbers in brackets after these words decide a type or a step.
const PINNING: &[&str] = &[
    "NUMERIC", "DECIMAL", "DEC", "DECFLOAT", "FLOAT", "ROUND", "TRUNC", "GEN_ID",
];

/// One pass over a statement. Reading into a used `Shape` allocates nothing.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    /// Statements with one key have one analysis. It differs from run to run.
    pub key: u128,
    /// Numbers and strings in the order of the text, without their signs.
    pub literals: Vec<Literal>,
}

impl Shape {
    pub fn of(sql: &str, dialect: Dialect) -> Self {
        let mut shape = Self::default();
        shape.read(sql, dialect);
        shape
    }

    pub fn read(&mut self, sql: &str, dialect: Dialect) {
        self.literals.clear();
        let mut hashers = [SEEDS[0].build_hasher(), SEEDS[1].build_hasher()];
        let mut feed = |text: &str, class: Option<Class>| {
            for hasher in &mut hashers {
                hasher.write(text.as_bytes());
                (text.len(), class).hash(hasher);
            }
        };
        let mut context = Context::default();
        let mut fed = 0;
        for token in Lexer::new(sql, dialect).take(MAX_TOKENS) {
            let literal = token.is_literal().then(|| Literal::new(token, sql));
            if literal.is_some() || token.kind == TokenKind::Comment {
                feed(&sql[fed..token.span.start], literal.map(|it| it.class));
                fed = token.span.end;
            }
            if token.kind != TokenKind::Comment {
                self.literals.extend(literal);
                context.step(token, sql, &mut self.literals);
            }
        }
        feed(&sql[fed..], None);
        for literal in &mut self.literals {
            literal.pinned |=
                !context.dml || context.dynamic || literal.operand && context.multiplies;
            if literal.pinned {
                feed(literal.span.of(sql), None);
            }
        }
        let [high, low] = hashers.map(|mut hasher| {
            hasher.write_u8(dialect.0);
            u128::from(hasher.finish())
        });
        self.key = high << 64 | low;
    }
}

/// Finds the numbers whose values matter to an analysis, without parsing.
#[derive(Default)]
struct Context {
    previous: Option<Token>,
    dml: bool,
    multiplies: bool,
    /// Its strings may be code.
    dynamic: bool,
    /// One bit for each open bracket, the innermost lowest: set if a word of `PINNING` opened it.
    pinning: u128,
    /// The same for IN.
    listing: u128,
    /// A `*` after a value, which may yet be the one in `SELECT FIRST 1 * FROM`.
    star: bool,
    /// The last token ends what a search bound or a plain new value follows.
    before_bound: bool,
}

impl Context {
    /// `literals` ends with `token` if that is one.
    fn step(&mut self, token: Token, sql: &str, literals: &mut [Literal]) {
        let Some(previous) = self.previous.replace(token) else {
            self.dml = token.is_any(sql, DML) || token.kind == TokenKind::Symbol(b'(');
            return;
        };
        if std::mem::take(&mut self.star) {
            let ends = matches!(token.kind, TokenKind::Symbol(b')' | b','));
            self.multiplies |= !ends && !token.is_word(sql, "FROM");
        }
        let before_bound = std::mem::take(&mut self.before_bound);
        match token.kind {
            TokenKind::Number => {
                if let Some(literal) = literals.last_mut() {
                    literal.pinned = self.pinning & 1 == 1;
                    literal.operand = !before_bound
                        && !previous
                            .is_any(sql, &["BETWEEN", "AND", "FIRST", "SKIP", "ROWS", "TO"]);
                }
            }
            TokenKind::Word => self.dynamic |= token.is_word(sql, "STATEMENT"),
            TokenKind::Symbol(b'(') => {
                self.pinning = self.pinning << 1 | u128::from(previous.is_any(sql, PINNING));
                self.listing = self.listing << 1 | u128::from(previous.is_word(sql, "IN"));
                self.before_bound = self.listing & 1 == 1;
            }
            TokenKind::Symbol(b')') => {
                self.pinning >>= 1;
                self.listing >>= 1;
            }
            TokenKind::Symbol(b',') => self.before_bound = self.listing & 1 == 1,
            TokenKind::Comparison | TokenKind::Symbol(b'=' | b'<' | b'>') => {
                self.before_bound = true;
            }
            TokenKind::Symbol(operator @ (b'+' | b'-' | b'*' | b'/')) => {
                self.before_bound = before_bound;
                self.star = operator == b'*' && previous.kind != TokenKind::Symbol(b'.');
                self.multiplies |= operator == b'/';
                if let (TokenKind::Number, Some(literal)) = (previous.kind, literals.last_mut()) {
                    literal.operand = true;
                }
            }
            _ => {}
        }
    }
}

/// Names a statement across runs and releases, whatever its case, spacing, comments, literals,
/// their signs, and the length of its IN lists. It is FNV-1a over the remaining tokens.
pub fn fingerprint(sql: &str, dialect: Dialect) -> u32 {
    let mut hash: u32 = 0x811c_9dc5;
    let mut feed = |text: &str, fold_case: bool| {
        for byte in text.bytes().chain([b' ']) {
            let byte = if fold_case {
                byte.to_ascii_uppercase()
            } else {
                byte
            };
            hash = (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        }
    };
    let mut tokens = Lexer::new(sql, dialect).code().peekable();
    let (mut after_value, mut after_in, mut in_list) = (false, false, false);
    while let Some(token) = tokens.next() {
        let text = token.span.of(sql);
        let constant = token.is_literal()
            || token.kind == TokenKind::Unterminated
            || token.is_any(sql, &["NULL", "TRUE", "FALSE"]);
        let sign = matches!(text, "-" | "+")
            && !after_value
            && tokens.peek().is_some_and(|next| next.is_literal());
        let listed = in_list && (constant || matches!(text, "," | "?"));
        if sign || listed || text == ";" && tokens.peek().is_none() {
            after_value = false;
            continue;
        }
        feed(
            if constant { "#" } else { text },
            token.kind == TokenKind::Word,
        );
        in_list = after_in && text == "(";
        after_in = token.is_word(sql, "IN");
        after_value = match token.kind {
            TokenKind::Word => !token.is_any(sql, BEFORE_VALUE),
            TokenKind::QuotedName | TokenKind::Symbol(b')' | b']' | b'?') => true,
            _ => constant,
        };
    }
    hash
}

/// After these words a minus is a sign. Fingerprints depend on the list: never change it.
const BEFORE_VALUE: &[&str] = &[
    "SELECT",
    "WHERE",
    "AND",
    "OR",
    "NOT",
    "BETWEEN",
    "CASE",
    "WHEN",
    "THEN",
    "ELSE",
    "ON",
    "HAVING",
    "DEFAULT",
    "RETURN",
    "RETURNING",
    "FROM",
    "TO",
    "BY",
    "WITH",
    "DISTINCT",
    "ALL",
];
