//! The patches that edits are made of, written in the text's own style.

use super::patch::{Patch, Piece};
use crate::eval::formula::StepId;
use crate::eval::program::{OWN, Program};
use crate::model::engine::Dialect;
use crate::sql::graph::{Graph, NodeId, Op, Operator, Span};
use crate::sql::lexer::TokenKind;

/// A longer product is not reordered.
const MAX_FACTORS: usize = 16;

pub(super) struct Writer<'a> {
    pub program: &'a Program,
    pub graph: &'a Graph,
    lower_case: bool,
}

/// A run of `*` and `/`.
pub(super) struct Product {
    pub top: NodeId,
    pub factors: Vec<NodeId>,
    pub divisors: Vec<NodeId>,
    /// A factor comes after a division.
    pub multiplies_late: bool,
}

impl<'a> Writer<'a> {
    pub fn new(program: &'a Program) -> Self {
        let graph = program.own_graph();
        let words = graph
            .tokens(Span::whole(&graph.source))
            .filter(|it| it.kind == TokenKind::Word);
        let lower = |text: &str| {
            if text.bytes().any(|it| it.is_ascii_lowercase()) {
                1
            } else {
                -1
            }
        };
        Self {
            program,
            graph,
            lower_case: words
                .take(32)
                .map(|it| lower(it.span.of(&graph.source)))
                .sum::<i32>()
                > 0,
        }
    }

    /// Nothing for a step in a view, a computed column or a function that the text only uses.
    pub fn node(&self, step: StepId) -> Option<NodeId> {
        let site = &self.program.sites[step];
        (site.unit == OWN).then_some(site.node)
    }

    pub fn words(&self, capitals: &str) -> String {
        match self.lower_case {
            true => capitals.to_lowercase(),
            false => capitals.to_owned(),
        }
    }

    /// Whether an exact number may have 64 bits.
    pub fn has_bigint(&self) -> bool {
        let engine = self.graph.engine;
        engine.client_dialect > Dialect::ONE && engine.database_dialect != Some(Dialect::ONE)
    }

    pub fn has_int128(&self) -> bool {
        self.has_bigint() && self.graph.engine.version.has_wide_types()
    }

    /// A type with room for these decimals.
    pub fn numeric(&self, decimals: i16) -> String {
        match decimals {
            ..=12 if self.has_bigint() => format!("NUMERIC(18,{decimals})"),
            ..=24 if self.has_int128() => format!("NUMERIC(38,{decimals})"),
            _ => "DOUBLE PRECISION".to_owned(),
        }
    }

    pub fn cast(&self, node: NodeId, type_name: &str) -> Patch {
        self.call(node, "CAST(", &format!(" AS {type_name})"))
    }

    pub fn round(&self, node: NodeId, decimals: i16) -> Patch {
        self.call(node, "ROUND(", &format!(", {decimals})"))
    }

    /// Takes the place of any brackets around the node.
    fn call(&self, node: NodeId, before: &str, after: &str) -> Patch {
        let (span, bare) = (self.graph.nodes[node].span, self.graph.bare_span(node));
        let source = &self.graph.source;
        let joined =
            |byte: Option<u8>| byte.is_some_and(|it| it.is_ascii_alphanumeric() || it == b'_');
        // A computed column and a CHECK need their outermost brackets.
        let needed =
            joined(source[..span.start].bytes().last()) || source[..span.start].trim().is_empty();
        let (before, after) = (self.words(before), self.words(after));
        match needed || span == bare {
            true => Patch::wrap(bare, before, after),
            false => Patch {
                span,
                pieces: vec![Piece::New(before), Piece::Kept(bare), Piece::New(after)],
            },
        }
    }

    pub fn times(&self, node: NodeId, factor: &str) -> Patch {
        let span = self.graph.nodes[node].span;
        let sum = matches!(
            self.graph.nodes[node].op,
            Op::Arithmetic(Operator::Add | Operator::Subtract)
        );
        match sum && span == self.graph.bare_span(node) {
            true => Patch::wrap(span, "(", format!(") * {factor}")),
            false => Patch::wrap(span, "", format!(" * {factor}")),
        }
    }

    /// The same literal with more decimals.
    pub fn padded(&self, node: NodeId, more: i16) -> Option<Patch> {
        let span = self.graph.bare_span(node);
        let text = span.of(&self.graph.source);
        let plain = text
            .bytes()
            .all(|it| it.is_ascii_digit() || b".-".contains(&it));
        let point = if text.contains('.') { "" } else { "." };
        (plain && matches!(self.graph.nodes[node].op, Op::Literal { .. }))
            .then(|| Patch::wrap(span, "", format!("{point}{}", zeros(more))))
    }

    /// Gives a local variable, or the CAST of a step, another type.
    pub fn retype(&self, step: StepId, type_name: &str) -> Option<Patch> {
        let node = self.node(step)?;
        let span = match &self.program.sites[step].target {
            Some(target) => {
                let declared = self
                    .graph
                    .flow
                    .declarations
                    .iter()
                    .filter(|it| it.0 == target.name);
                let before = declared.filter(|it| it.1.start < self.graph.nodes[node].span.start);
                before.max_by_key(|it| it.1.start)?.1
            }
            None => self.graph.cast_type(node)?,
        };
        Some(Patch::replace(span, self.words(type_name)))
    }

    /// The run that a node is part of. A division that `is_kept` stays as it is.
    pub fn product(&self, node: NodeId, is_kept: impl Fn(NodeId) -> bool) -> Option<Product> {
        let nodes = &self.graph.nodes;
        let joins = |id: NodeId| match nodes[id].op {
            Op::Arithmetic(Operator::Multiply) => true,
            Op::Arithmetic(Operator::Divide) => !is_kept(id),
            _ => false,
        };
        let user = |&id: &NodeId| {
            let user = (id + 1..nodes.len()).find(|&it| nodes[it].operands.contains(&id));
            user.filter(|&it| joins(it))
        };
        let top = std::iter::successors(Some(node), user)
            .take(MAX_FACTORS)
            .last()?;
        let mut product = Product {
            top,
            factors: Vec::new(),
            divisors: Vec::new(),
            multiplies_late: false,
        };
        let mut waiting = vec![(top, false)];
        while let Some((id, divides)) = waiting.pop() {
            match (nodes[id].pair().filter(|_| joins(id)), &nodes[id].op) {
                (Some((left, right)), op) => {
                    let turns = matches!(op, Op::Arithmetic(Operator::Divide));
                    product.multiplies_late |= turns && self.is_bracketed(id) && id != top;
                    waiting.extend([(right, divides != turns), (left, divides)]);
                }
                _ if divides => product.divisors.push(id),
                _ => {
                    product.multiplies_late |= !product.divisors.is_empty();
                    product.factors.push(id);
                }
            }
            (waiting.len() + product.factors.len() + product.divisors.len() <= MAX_FACTORS)
                .then_some(())?;
        }
        Some(product)
    }

    fn is_bracketed(&self, node: NodeId) -> bool {
        self.graph.nodes[node].span != self.graph.bare_span(node)
    }

    /// All its factors, then all its divisors. Nothing if that would change the order of the `?`s.
    pub fn multiplied_first(&self, product: &Product) -> Option<Patch> {
        let span = |node: NodeId| self.graph.nodes[node].span;
        let all = || product.factors.iter().chain(&product.divisors).copied();
        let asks = |&node: &NodeId| {
            self.graph
                .tokens(span(node))
                .any(|it| it.kind == TokenKind::Symbol(b'?'))
        };
        all().filter(asks).is_sorted().then_some(())?;
        let mut pieces = Vec::new();
        for (at, node) in all().enumerate() {
            let operator = match at < product.factors.len() {
                true => Operator::Multiply,
                false => Operator::Divide,
            };
            pieces.extend((at > 0).then(|| Piece::New(operator.spelling().to_owned())));
            let loose =
                matches!(self.graph.nodes[node].op, Op::Arithmetic(_)) && !self.is_bracketed(node);
            pieces.extend(loose.then(|| Piece::New("(".to_owned())));
            pieces.push(Piece::Kept(span(node)));
            pieces.extend(loose.then(|| Piece::New(")".to_owned())));
        }
        let span = self.graph.bare_span(product.top);
        Some(Patch { span, pieces })
    }
}

pub(super) fn zeros(count: i16) -> String {
    "0".repeat(count.max(0).unsigned_abs().into())
}
