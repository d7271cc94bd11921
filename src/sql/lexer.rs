//! Splits SQL into tokens where Firebird does. Any text is accepted: what is not a token is a symbol.

use crate::model::engine::Dialect;

/// A range of bytes in a statement. Its ends lie between characters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn whole(sql: &str) -> Self {
        Self {
            start: 0,
            end: sql.len(),
        }
    }

    pub fn of(self, sql: &str) -> &str {
        sql.get(self.start..self.end).unwrap_or_default()
    }

    pub fn contains(self, inner: Self) -> bool {
        self.start <= inner.start && inner.end <= self.end
    }

    pub fn to(self, last: Self) -> Self {
        Self {
            start: self.start,
            end: last.end,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    /// A keyword or an unquoted name.
    Word,
    QuotedName,
    Number,
    /// `'a'`, `q'{a}'`, `x'61'`, and in dialect 1 `"a"`.
    String,
    /// A string or quoted name that the text ends in.
    Unterminated,
    Comment,
    /// `<>`, `<=` and every other comparison of two characters.
    Comparison,
    Concatenate,
    Symbol(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    pub kind: TokenKind,
    pub span: Span,
}

impl Token {
    pub fn is_literal(self) -> bool {
        matches!(self.kind, TokenKind::Number | TokenKind::String)
    }

    /// A word or quoted name as the catalog spells it.
    pub fn name(self, sql: &str) -> Option<String> {
        let text = self.span.of(sql);
        match self.kind {
            TokenKind::Word => Some(text.to_ascii_uppercase()),
            TokenKind::QuotedName => {
                let inner = text.get(1..text.len() - 1)?;
                Some(inner.trim_end_matches(' ').replace("\"\"", "\""))
            }
            _ => None,
        }
    }

    pub fn is_word(self, sql: &str, word: &str) -> bool {
        self.kind == TokenKind::Word
            && self.span.end - self.span.start == word.len()
            && self.span.of(sql).eq_ignore_ascii_case(word)
    }

    pub fn is_any(self, sql: &str, words: &[&str]) -> bool {
        self.kind == TokenKind::Word && words.iter().any(|word| self.is_word(sql, word))
    }
}

#[derive(Clone)]
pub struct Lexer<'a> {
    bytes: &'a [u8],
    at: usize,
    quotes_are_strings: bool,
}

/// Fills the place of a parameter's name after its `?`, in the text of an EXECUTE STATEMENT.
pub const PARAMETER_NAME: u8 = 0x1f;

/// Bytes above ASCII count as letters, which keeps every token on character boundaries.
const IN_WORD: [bool; 256] = {
    let mut table = [true; 256];
    let mut byte: u8 = 0;
    while byte < 128 {
        table[byte as usize] =
            byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | b'{' | b'}');
        byte += 1;
    }
    table
};

impl<'a> Lexer<'a> {
    pub fn new(sql: &'a str, dialect: Dialect) -> Self {
        Self {
            bytes: sql.as_bytes(),
            at: 0,
            quotes_are_strings: dialect < Dialect::TWO,
        }
    }

    /// The tokens that the parser sees.
    pub fn code(self) -> impl Iterator<Item = Token> + Clone + 'a {
        self.filter(|token| token.kind != TokenKind::Comment)
    }

    fn peek(&self, ahead: usize) -> u8 {
        self.bytes.get(self.at + ahead).copied().unwrap_or(0)
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        while self.bytes.get(self.at).is_some_and(|&byte| wanted(byte)) {
            self.at += 1;
        }
    }

    /// Moves past the next `pair`, or to the end if there is none.
    fn skip_past(&mut self, pair: [u8; 2]) -> bool {
        let rest = self.bytes.get(self.at..).unwrap_or_default();
        let found = rest.windows(2).position(|window| window == pair);
        self.at = found.map_or(self.bytes.len(), |offset| self.at + offset + 2);
        found.is_some()
    }

    fn quoted(&mut self, quote: u8, kind: TokenKind) -> TokenKind {
        loop {
            self.skip_while(|byte| byte != quote);
            if self.at == self.bytes.len() {
                return TokenKind::Unterminated;
            }
            self.at += 1;
            if self.peek(0) != quote {
                return kind;
            }
            self.at += 1;
        }
    }

    fn q_string(&mut self) -> TokenKind {
        let close = match self.peek(1) {
            b'{' => b'}',
            b'(' => b')',
            b'[' => b']',
            b'<' => b'>',
            same => same,
        };
        self.at += 2;
        if self.skip_past([close, b'\'']) {
            TokenKind::String
        } else {
            TokenKind::Unterminated
        }
    }

    fn number(&mut self, first: u8) -> TokenKind {
        if first == b'0' && self.peek(0) | 0x20 == b'x' && self.peek(1).is_ascii_hexdigit() {
            self.at += 1;
            self.skip_while(|byte| byte.is_ascii_hexdigit());
            return TokenKind::Number;
        }
        self.skip_while(|byte| byte.is_ascii_digit());
        if first != b'.' && self.peek(0) == b'.' {
            self.at += 1;
            self.skip_while(|byte| byte.is_ascii_digit());
        }
        let sign = usize::from(matches!(self.peek(1), b'+' | b'-'));
        if self.peek(0) | 0x20 == b'e' && self.peek(1 + sign).is_ascii_digit() {
            self.at += 1 + sign;
            self.skip_while(|byte| byte.is_ascii_digit());
        }
        TokenKind::Number
    }

    fn pair(&mut self, kind: TokenKind) -> TokenKind {
        self.at += 1;
        kind
    }
}

impl Iterator for Lexer<'_> {
    type Item = Token;

    #[inline]
    fn next(&mut self) -> Option<Token> {
        self.skip_while(|byte| byte <= b' ');
        let start = self.at;
        let first = *self.bytes.get(start)?;
        self.at += 1;
        let kind = match (first, self.peek(0)) {
            (b'q' | b'Q', b'\'') => self.q_string(),
            (b'x' | b'X', b'\'') => {
                self.at += 1;
                self.quoted(b'\'', TokenKind::String)
            }
            (b'0'..=b'9', _) | (b'.', b'0'..=b'9') => self.number(first),
            _ if IN_WORD[usize::from(first)] => {
                self.skip_while(|byte| IN_WORD[usize::from(byte)]);
                TokenKind::Word
            }
            (b'"', _) if !self.quotes_are_strings => self.quoted(first, TokenKind::QuotedName),
            (b'\'' | b'"', _) => self.quoted(first, TokenKind::String),
            (b'-', b'-') => {
                self.skip_while(|byte| byte != b'\n');
                TokenKind::Comment
            }
            (b'/', b'*') => {
                self.at += 1;
                self.skip_past(*b"*/");
                TokenKind::Comment
            }
            (b'?', PARAMETER_NAME) => {
                self.skip_while(|byte| byte == PARAMETER_NAME);
                TokenKind::Symbol(first)
            }
            (b'|', b'|') => self.pair(TokenKind::Concatenate),
            (b'<', b'=' | b'>') | (b'>', b'=') | (b'!' | b'^' | b'~', b'=' | b'<' | b'>') => {
                self.pair(TokenKind::Comparison)
            }
            _ => TokenKind::Symbol(first),
        };
        let end = self.at;
        Some(Token {
            kind,
            span: Span { start, end },
        })
    }
}
