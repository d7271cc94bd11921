//! A statement's expressions with their names resolved and their types inferred.
//!
//! Operands come before the node that uses them, so the rules need no recursion: one pass forward
//! tells what flows into a node, and one pass backward what becomes of it.

use std::sync::Arc;

use super::Target;
use super::flow::{Detail, Flow, GuardId};
use super::lexer::Lexer;
pub use super::lexer::Span;
use crate::model::engine::{Dialect, Engine};
use crate::model::schema::{Column, ColumnName, DataType};
use crate::number::{NumberType, Storage};

/// An excerpt is cut before the token that would pass this.
const EXCERPT_BYTES: usize = 200;

pub type NodeId = usize;

#[derive(Clone, Debug)]
pub struct Graph {
    /// The statement with its secrets blanked.
    pub source: String,
    pub engine: Engine,
    pub nodes: Vec<Node>,
    pub assignments: Vec<Assignment>,
    pub retypings: Vec<Retyping>,
    pub flow: Flow,
    /// The table, view, domain or routine into which DDL compiles these expressions.
    pub owner: Option<Owner>,
    /// It works on Firebird's own tables and on no others.
    pub system: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Owner {
    /// A table, view or routine; for a trigger, its table.
    Relation(String),
    Domain(String),
}

#[derive(Clone, Debug)]
pub struct Node {
    pub span: Span,
    pub op: Op,
    /// The values that it is computed from; the conditions of a CASE are not among them.
    pub operands: Vec<NodeId>,
    pub detail: Detail,
    /// The innermost condition that its PSQL statement runs under.
    pub guard: Option<GuardId>,
    pub types: Types,
    /// The column, argument or variable that its value ends up in.
    pub feeds: Option<Arc<Target>>,
    /// It is a column of the result.
    pub result: bool,
    /// It derives from a hash, a random number, a bit pattern or a system table.
    pub opaque: bool,
    /// In dialect 3 its raw integer is always a multiple of this; 0 if it is always zero or null.
    pub factor: u128,
    /// It holds a `?` that takes its type from the node's surroundings.
    pub(super) open: bool,
}

/// A type as dialects 1 and 3 would have it. `DataType::Other` stands for unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Types {
    pub one: DataType,
    pub three: DataType,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

#[derive(Clone, Debug)]
pub enum Op {
    Column(Arc<Target>),
    Variable(Arc<Target>),
    Literal {
        index: usize,
        negated: bool,
        /// Raw integer and scale, if every statement of this shape has the same.
        value: Option<(i128, i16)>,
    },
    Parameter(usize),
    Null,
    Generator(Box<str>, Option<i64>),
    Arithmetic(Operator),
    Negate,
    Abs,
    Cast,
    /// With the decimals that it keeps, if they are known.
    Round(Option<i16>),
    Trunc(Option<i16>),
    Ceiling,
    Floor,
    Sum,
    Avg,
    /// One of its operands, in a type that holds them all.
    Choice(Choice),
    /// Its operand from some row: MIN, MAX, LAG, NULLIF.
    Pick,
    /// Its operand under another name: a derived table's column, a subquery.
    Alias,
    /// Any other function, and whatever is not understood.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// CASE, IIF or DECODE, which hand the type of their target on to a `?`.
    Case,
    /// COALESCE, MAXVALUE, MINVALUE or UNION.
    List,
}

#[derive(Clone, Debug)]
pub struct Assignment {
    pub value: NodeId,
    pub target: Arc<Target>,
    pub receiver: Receiver,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Receiver {
    /// A column, or an argument of a procedure.
    Column,
    /// A variable, an output or a column of NEW, which later code can read and assign again.
    Variable,
    FunctionArgument,
    FunctionResult,
}

/// DDL that gives a column or a domain another type.
#[derive(Clone, Debug)]
pub struct Retyping {
    /// None for a domain that no column is based on.
    pub name: Option<ColumnName>,
    pub domain: Option<String>,
    pub old: Column,
    pub new: Column,
}

impl Operator {
    /// With a space on either side.
    pub fn spelling(self) -> &'static str {
        match self {
            Self::Add => " + ",
            Self::Subtract => " - ",
            Self::Multiply => " * ",
            Self::Divide => " / ",
        }
    }
}

impl Types {
    pub fn both(data_type: DataType) -> Self {
        Self::by_dialect(|_| data_type)
    }

    pub fn by_dialect(infer: impl Fn(Dialect) -> DataType) -> Self {
        Self {
            one: infer(Dialect::ONE),
            three: infer(Dialect::THREE),
        }
    }

    pub fn get(self, dialect: Dialect) -> DataType {
        if dialect < Dialect::TWO {
            self.one
        } else {
            self.three
        }
    }
}

/// The storage and the number of decimals of an exact type.
pub fn exact(data_type: DataType) -> Option<(Storage, i16)> {
    match data_type {
        DataType::Number(NumberType::Exact { storage, scale }) => Some((storage, -scale)),
        _ => None,
    }
}

impl Node {
    /// The decimals that it can really have in dialect 3: `price * 1.00` needs those of `price`.
    pub fn needed_decimals(&self) -> Option<i16> {
        let (_, mut decimals) = exact(self.types.three)?;
        let mut factor = self.factor;
        while decimals > 0 && factor.is_multiple_of(10) {
            (decimals, factor) = (decimals - 1, factor / 10);
        }
        Some(decimals)
    }

    pub fn pair(&self) -> Option<(NodeId, NodeId)> {
        match self.operands[..] {
            [left, right] => Some((left, right)),
            _ => None,
        }
    }

    /// A literal's raw integer and scale, if the statement's shape fixes them.
    pub fn constant(&self) -> Option<(i128, i16)> {
        match self.op {
            Op::Literal { value, .. } => value,
            _ => None,
        }
    }
}

impl Target {
    pub fn data_type(&self) -> DataType {
        (self.column.as_ref()).map_or(DataType::Other, |column| column.data_type)
    }
}

impl Graph {
    /// The type in the statement's own dialect.
    pub fn data_type(&self, node: NodeId) -> DataType {
        self.nodes[node].types.get(self.engine.client_dialect)
    }

    pub fn number(&self, node: NodeId) -> Option<NumberType> {
        self.data_type(node).number()
    }

    /// The node that an alias stands for.
    pub fn origin(&self, mut node: NodeId) -> NodeId {
        while let (Op::Alias, &[inner]) = (&self.nodes[node].op, &self.nodes[node].operands[..]) {
            node = inner;
        }
        node
    }

    /// A node's text as an operand, with any brackets around it.
    pub fn operand_text(&self, node: NodeId) -> String {
        self.excerpt(self.nodes[node].span)
    }

    /// A node's text on its own.
    pub fn text(&self, node: NodeId) -> String {
        let text = self.operand_text(node);
        let inner = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let enclosed = |inner: &&str| {
            let mut depths = inner.bytes().scan(0, |depth: &mut i32, byte| {
                *depth += i32::from(byte == b'(') - i32::from(byte == b')');
                Some(*depth)
            });
            depths.all(|depth| depth >= 0)
        };
        let bare = matches!(self.nodes[node].op, Op::Arithmetic(_));
        match inner.filter(enclosed) {
            Some(inner) if bare => inner.trim().to_owned(),
            _ => text,
        }
    }

    pub fn statement_text(&self) -> String {
        self.excerpt(Span::whole(&self.source))
    }

    /// On one line, without comments, and cut between tokens if it is long.
    pub fn excerpt(&self, span: Span) -> String {
        let whole = span.of(&self.source);
        let mut cut = whole.len().min(8 * EXCERPT_BYTES);
        while !whole.is_char_boundary(cut) {
            cut -= 1;
        }
        let text = &whole[..cut];
        let mut line = String::new();
        let mut end = 0;
        for token in Lexer::new(text, self.engine.client_dialect).code() {
            let piece = token.span.of(text);
            if line.len() + piece.len() > EXCERPT_BYTES {
                return line + " ...";
            }
            if token.span.start > end && end > 0 {
                line.push(' ');
            }
            line.push_str(piece);
            end = token.span.end;
        }
        if cut < whole.len() {
            line + " ..."
        } else {
            line
        }
    }
}
