//! Where the parts of an expression stand in the text, for those that have no node of their own.

use super::graph::{Graph, NodeId, Op, Span};
use super::lexer::{Lexer, Token, TokenKind};

impl Graph {
    /// The tokens in a span, without comments, at their places in the whole source.
    pub fn tokens(&self, span: Span) -> impl Iterator<Item = Token> + Clone {
        let text = span.of(&self.source);
        (Lexer::new(text, self.engine.client_dialect).code()).map(move |mut token| {
            token.span.start += span.start;
            token.span.end += span.start;
            token
        })
    }

    /// A node without the brackets around it. Those of a subquery belong to it.
    pub fn bare_span(&self, node: NodeId) -> Span {
        let span = self.nodes[node].span;
        if matches!(self.nodes[node].op, Op::Alias) || !span.of(&self.source).starts_with('(') {
            return span;
        }
        let tokens: Vec<Token> = self.tokens(span).collect();
        let mut rest = &tokens[..];
        while let [first, inner @ .., _] = rest
            && first.kind == TokenKind::Symbol(b'(')
            && !inner.is_empty()
            && closing(inner.iter().copied()).is_none()
        {
            rest = inner;
        }
        match rest {
            [first, .., last] => first.span.to(last.span),
            [only] => only.span,
            [] => span,
        }
    }

    /// The type in a CAST.
    pub fn cast_type(&self, node: NodeId) -> Option<Span> {
        let node = &self.nodes[node];
        let start = self.nodes[*node.operands.first()?].span.end;
        let end = node.span.end.max(start);
        let mut tokens = self.tokens(Span { start, end });
        tokens.next().filter(|it| it.is_word(&self.source, "AS"))?;
        let close = closing(tokens.clone())?;
        let mut inside = tokens.take_while(|it| it.span.start < close.span.start);
        let first = inside.next()?;
        Some(first.span.to(inside.last().unwrap_or(first).span))
    }

    /// A keyword of a call, such as the unit of a DATEADD, outside its operands.
    pub fn keyword(&self, node: NodeId, word: &str) -> Option<Span> {
        let node = &self.nodes[node];
        let is_own = |span| !(node.operands.iter()).any(|&it| self.nodes[it].span.contains(span));
        let mut tokens = self.tokens(node.span);
        let found = tokens.find(|it| it.is_word(&self.source, word) && is_own(it.span));
        found.map(|token| token.span)
    }
}

/// The first `)` that none of the tokens before it opened.
fn closing(mut tokens: impl Iterator<Item = Token>) -> Option<Token> {
    let mut depth = 0;
    tokens.find(|token| {
        match token.kind {
            TokenKind::Symbol(b'(') => depth += 1,
            TokenKind::Symbol(b')') => depth -= 1,
            _ => {}
        }
        depth < 0
    })
}
