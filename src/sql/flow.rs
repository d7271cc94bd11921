//! What the graph's operands do not show: conditions, what each variable holds where it is read,
//! and which rows a column comes from. Everything refers only to what was made before it.

use std::cmp::Ordering;
use std::sync::Arc;

use super::Target;
use super::graph::NodeId;
use super::lexer::Span;
use crate::model::schema::ColumnName;

pub type HeldId = usize;
pub type GuardId = usize;
pub type TableId = usize;

#[derive(Clone, Debug, Default)]
pub struct Flow {
    pub held: Vec<Held>,
    /// Outputs at SUSPEND, EXIT or the last END, and columns of NEW at the end of a trigger.
    pub deliveries: Vec<Delivery>,
    pub guards: Vec<Guard>,
    pub tables: Vec<Table>,
    pub filters: Vec<Filter>,
    /// Where the type of each local variable is written.
    pub declarations: Vec<(ColumnName, Span)>,
    /// The columns of the statement's result or view, or a computed column's expression.
    pub results: Vec<NodeId>,
    /// It has an EXECUTE STATEMENT.
    pub dynamic: bool,
    /// There were too many branches and variables to follow.
    pub abandoned: bool,
}

/// What a variable, or a column of NEW, holds at some point.
#[derive(Clone, Debug)]
pub enum Held {
    /// A value from outside: an argument, or what an EXECUTE STATEMENT put there.
    Given(Arc<Target>),
    /// A column of NEW that the trigger has not assigned.
    Row(Arc<Target>, TableId),
    Null,
    /// By its position in the graph's assignments.
    Assigned(usize),
    /// After an IF, or after a WHEN handler, which has no condition.
    Either {
        condition: Option<NodeId>,
        then: HeldId,
        otherwise: HeldId,
    },
    /// At the top of a loop that assigns it.
    Carried(Arc<Target>, HeldId),
}

#[derive(Clone, Debug)]
pub struct Delivery {
    pub target: Arc<Target>,
    pub held: HeldId,
    pub guard: Option<GuardId>,
}

/// A condition that code runs under.
#[derive(Clone, Copy, Debug)]
pub struct Guard {
    pub condition: Option<NodeId>,
    /// False in the ELSE, which also runs when the condition is null.
    pub holds: bool,
    pub outer: Option<GuardId>,
}

/// One mention of a table, view or procedure.
#[derive(Clone, Debug)]
pub struct Table {
    pub name: Arc<str>,
    /// The same for those that one FROM joins, through its derived tables too.
    pub query: usize,
    pub join: Join,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Join {
    #[default]
    Inner,
    Left,
    /// A right or full join, a procedure's output, or OLD: rows that a plain SELECT cannot give.
    Other,
}

/// A WHERE or an ON.
#[derive(Clone, Copy, Debug)]
pub struct Filter {
    pub condition: NodeId,
    pub query: usize,
    /// The table whose LEFT JOIN it belongs to.
    pub left: Option<TableId>,
}

/// What it takes to compute a node, beyond its `Op`.
#[derive(Clone, Debug, Default)]
pub enum Detail {
    #[default]
    None,
    Column(TableId),
    Reads(HeldId),
    /// A built-in, with all its arguments.
    Function(Box<str>, Vec<NodeId>),
    StoredFunction(Box<str>, Vec<NodeId>),
    /// Its unit, in capitals. The node's first operand is the amount.
    DateAdd(Box<str>),
    /// The condition of each branch but the ELSE.
    Case(Vec<NodeId>),
    Compare(Comparison, NodeId, NodeId),
    Logic(Logic, Vec<NodeId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Logic {
    And,
    Or,
    Not,
    IsNull,
}

impl Comparison {
    /// Whether it is true of two sides in this order.
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }

    /// With a space on either side.
    pub fn spelling(self) -> &'static str {
        match self {
            Self::Equal => " = ",
            Self::NotEqual => " <> ",
            Self::Less => " < ",
            Self::LessOrEqual => " <= ",
            Self::Greater => " > ",
            Self::GreaterOrEqual => " >= ",
        }
    }

    /// `!`, `^` and `~` each stand for "not".
    pub(super) fn read(symbol: &str) -> Option<Self> {
        Some(match symbol.as_bytes() {
            b"=" => Self::Equal,
            b"<" => Self::Less,
            b">" => Self::Greater,
            b"<=" | [b'!' | b'^' | b'~', b'>'] => Self::LessOrEqual,
            b">=" | [b'!' | b'^' | b'~', b'<'] => Self::GreaterOrEqual,
            b"<>" | [_, b'='] => Self::NotEqual,
            _ => return None,
        })
    }
}
