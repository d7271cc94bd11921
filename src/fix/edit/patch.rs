//! Changes to a text that may lie inside one another, and the edits that they come to.

use std::cmp::Reverse;

use crate::model::finding::Edit;
use crate::sql::graph::{Graph, Span};
use crate::sql::lexer::{Token, TokenKind};

/// An edit quotes the whole expression that it changes, up to this size.
const QUOTED_BYTES: usize = 120;

#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    pub span: Span,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    New(String),
    /// A part of the text, with the patches inside it.
    Kept(Span),
}

impl Patch {
    pub fn replace(span: Span, new: impl Into<String>) -> Self {
        let pieces = vec![Piece::New(new.into())];
        Self { span, pieces }
    }

    pub fn wrap(span: Span, before: impl Into<String>, after: impl Into<String>) -> Self {
        let (before, after) = (Piece::New(before.into()), Piece::New(after.into()));
        let pieces = vec![before, Piece::Kept(span), after];
        Self { span, pieces }
    }
}

/// Of two patches with one span, the later is the outer.
pub fn apply(text: &str, patches: &[Patch]) -> String {
    patched(text, patches, Span::whole(text))
}

fn patched(text: &str, patches: &[Patch], span: Span) -> String {
    let mut out = String::new();
    write(text, patches, span, &mut Vec::new(), &mut out);
    out
}

fn write(text: &str, patches: &[Patch], span: Span, open: &mut Vec<usize>, out: &mut String) {
    let mut rest = span;
    while let Some((at, patch)) = (patches.iter().enumerate())
        .filter(|(at, patch)| rest.contains(patch.span) && !open.contains(at))
        .max_by_key(|(at, patch)| (Reverse(patch.span.start), patch.span.end, *at))
    {
        out.push_str(&text[rest.start..patch.span.start]);
        open.push(at);
        for piece in &patch.pieces {
            match piece {
                Piece::New(new) => out.push_str(new),
                Piece::Kept(kept) => write(text, patches, *kept, open, out),
            }
        }
        open.pop();
        rest.start = patch.span.end;
    }
    out.push_str(rest.of(text));
}

/// Each `old` occurs once in `text`, and still once when the edits before it have been made.
pub fn edits(text: &str, graph: &Graph, patches: &[Patch]) -> Vec<Edit> {
    let tokens: Vec<Token> = graph.tokens(Span::whole(&graph.source)).collect();
    let mut spans: Vec<Span> = (patches.iter())
        .map(|patch| unique(text, &tokens, quoted(graph, &tokens, patch.span)))
        .collect();
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|later, earlier| {
        let overlaps = later.start < earlier.end;
        earlier.end = if overlaps {
            earlier.end.max(later.end)
        } else {
            earlier.end
        };
        overlaps
    });
    let edit = |span: &Span| Edit {
        old: span.of(text).to_owned(),
        new: patched(text, patches, *span),
    };
    let separate: Vec<Edit> = spans.iter().map(edit).collect();
    let in_turn = separate.iter().try_fold(text.to_owned(), |text, it| {
        is_unique(&text, &it.old).then(|| text.replacen(&it.old, &it.new, 1))
    });
    match (in_turn, &spans[..]) {
        (None, [first, .., last]) => vec![edit(&first.to(*last))],
        _ => separate,
    }
}

fn is_unique(text: &str, part: &str) -> bool {
    text.find(part) == text.rfind(part)
}

/// What a reader would look for: the expression with what it is assigned to, or the declaration.
fn quoted(graph: &Graph, tokens: &[Token], changed: Span) -> Span {
    let around = graph
        .nodes
        .iter()
        .map(|node| node.span)
        .filter(|it| it.contains(changed));
    let short = around.filter(|it| it.end - it.start <= QUOTED_BYTES);
    let mut span = short.max_by_key(|it| it.end - it.start).unwrap_or(changed);
    let before = &tokens[..tokens.partition_point(|it| it.span.start < span.start)];
    let is = |token: &Token, symbol| token.kind == TokenKind::Symbol(symbol);
    let first = match before {
        [.., row, dot, _, equals] if is(equals, b'=') && is(dot, b'.') => Some(row),
        [.., name, equals] if is(equals, b'=') => Some(name),
        [.., declare, _, _] | [.., declare, _, _, _] | [.., declare, _]
            if declare.is_word(&graph.source, "DECLARE")
                && graph.flow.declarations.iter().any(|it| it.1 == changed) =>
        {
            Some(declare)
        }
        _ => None,
    };
    span.start = first.map_or(span.start, |token| token.span.start);
    span
}

/// Grown on both sides, by twice as many tokens each time, until it occurs only once.
fn unique(text: &str, tokens: &[Token], span: Span) -> Span {
    let first = tokens.partition_point(|it| it.span.start < span.start);
    let last = tokens.partition_point(|it| it.span.end <= span.end);
    let mut grown = span;
    let mut more = 1;
    while !is_unique(text, grown.of(text)) {
        grown = Span {
            start: first
                .checked_sub(more)
                .map_or(0, |at| tokens[at].span.start),
            end: tokens
                .get(last + more - 1)
                .map_or(text.len(), |it| it.span.end),
        };
        more *= 2;
    }
    grown
}
