//! Turns a syntax tree into a graph: finds what each name means, and where each value goes.

mod call;
mod control;
mod ddl;
mod expression;
mod generators;
mod narrowing;
mod query;
mod scope;
mod statement;
mod summary;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use scope::{Columns, Range};

use super::ast::Top;
use super::edit::Edit;
use super::flow::{Detail, Flow, TableId};
use super::graph::{Assignment, Choice, Graph, Node, NodeId, Op, Receiver, Types};
use super::lexer::Span;
use super::limit::MAX_WORK;
use super::literal::Literal;
use super::typing::{Typing, common};
use super::{Analysis, Role, Shape, Target, scrub};
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::schema::{ColumnName, DataType, Routine, Schema};

/// What a node counts towards [`MAX_WORK`], so that a `*` repeated over wide tables cannot fill the memory.
const NODE_COST: usize = 40;

pub struct Resolver<'a> {
    sql: &'a str,
    schema: &'a Schema,
    literals: Vec<Literal>,
    graph: Graph,
    work_left: usize,
    parameters: Vec<Slot>,
    /// The sources of each enclosing query, innermost last.
    frames: Vec<Vec<Range>>,
    ctes: Vec<(String, Columns)>,
    /// NEW, OLD and cursors, whose columns are reached only through their name.
    records: HashMap<String, Columns>,
    variables: HashMap<String, Arc<Target>>,
    state: control::Variables,
    /// The table of NEW.
    new_row: Option<TableId>,
    /// The query whose tables are being read, and how many there have been.
    query: usize,
    queries: usize,
    /// The routine that the variables belong to.
    routine: String,
    returns: Option<Arc<Target>>,
    /// Routines that the statement itself declares, by name and by whether each is a function.
    declared: HashMap<(String, bool), Arc<Routine>>,
    /// So that many mentions of a column share one description.
    targets: HashMap<ColumnName, Arc<Target>>,
    written: BTreeSet<String>,
    uses_system_tables: bool,
    uses_other_tables: bool,
    /// `None` once the DDL has done something that we do not model.
    edits: Option<Vec<Edit>>,
}

/// What is known about a `?` so far.
#[derive(Clone, Default)]
struct Slot {
    node: Option<NodeId>,
    role: Role,
    /// The node that it is an operand of.
    within: Option<NodeId>,
    compared_with: Option<Arc<Target>>,
    lands_in: Option<Arc<Target>>,
}

impl<'a> Resolver<'a> {
    pub fn new(sql: &'a str, schema: &'a Schema, engine: Engine, parameters: usize) -> Self {
        let shape = Shape::of(sql, engine.client_dialect);
        Self {
            sql,
            schema,
            literals: shape.literals,
            graph: Graph {
                source: scrub::blank(sql, engine.client_dialect),
                engine,
                nodes: Vec::new(),
                assignments: Vec::new(),
                retypings: Vec::new(),
                flow: Flow::default(),
                owner: None,
                system: false,
            },
            work_left: MAX_WORK,
            parameters: vec![Slot::default(); parameters],
            frames: Vec::new(),
            ctes: Vec::new(),
            records: HashMap::new(),
            variables: HashMap::new(),
            state: Default::default(),
            new_row: None,
            query: 0,
            queries: 0,
            routine: String::new(),
            returns: None,
            declared: HashMap::new(),
            targets: HashMap::new(),
            written: BTreeSet::new(),
            uses_system_tables: false,
            uses_other_tables: false,
            edits: Some(Vec::new()),
        }
    }

    /// For stored code, which comes without its header and is never run with other literals.
    pub fn stored(mut self, signature: Option<(&str, &Routine)>) -> Self {
        for literal in &mut self.literals {
            literal.pinned = true;
        }
        if let Some((name, routine)) = signature {
            self.enter(name, routine);
        }
        self
    }

    /// `None` if the statement is too much work.
    pub fn resolve(mut self, top: &Top) -> Option<Analysis> {
        let outputs = match top {
            Top::Rows(rows) => {
                let row = self.rows(rows);
                (self.graph.flow.results).extend(row.iter().flatten().map(|column| column.1));
                row
            }
            Top::Block(block) => Some(self.block(block)),
            Top::Ddl(ddl) => {
                self.ddl(ddl);
                None
            }
            Top::Control => None,
        };
        self.summarize(&outputs.unwrap_or_default())
    }

    fn spend(&mut self, work: usize) -> bool {
        self.work_left = self.work_left.saturating_sub(work);
        self.work_left > 0
    }

    fn typing(&self, dialect: Dialect) -> Typing {
        let version = self.graph.engine.version;
        Typing { version, dialect }
    }

    fn node(&self, id: NodeId) -> &Node {
        &self.graph.nodes[id]
    }

    fn push(&mut self, span: Span, op: Op, operands: Vec<NodeId>, types: Types) -> NodeId {
        self.spend(NODE_COST + operands.len());
        let any = |test: fn(&Node) -> bool| operands.iter().any(|&it| test(self.node(it)));
        let open = match op {
            Op::Parameter(_) => true,
            Op::Arithmetic(_) | Op::Negate => any(|it| it.open),
            Op::Choice(Choice::Case) => self.case_hands_types_on() && any(|it| it.open),
            _ => false,
        };
        let opaque = any(|it| it.opaque);
        self.graph.nodes.push(Node {
            span,
            op,
            operands,
            detail: Detail::None,
            guard: self.state.guard,
            types,
            feeds: None,
            result: false,
            opaque,
            factor: 1,
            open,
        });
        self.graph.nodes.len() - 1
    }

    /// On Firebird 2.5 a `?` in a CASE has the type of the other branches, whatever the target.
    fn case_hands_types_on(&self) -> bool {
        self.graph.engine.version >= Version::V3
    }

    fn leaf(&mut self, span: Span, op: Op, data_type: DataType) -> NodeId {
        self.push(span, op, Vec::new(), Types::both(data_type))
    }

    fn detailed(&mut self, id: NodeId, detail: Detail) -> NodeId {
        self.graph.nodes[id].detail = detail;
        id
    }

    /// Reads a query whose rows are joined with no others.
    fn apart<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        self.queries += 1;
        let outer = std::mem::replace(&mut self.query, self.queries);
        let read = read(self);
        self.query = outer;
        read
    }

    /// A node whose type follows from its operands.
    fn derive(&mut self, span: Span, op: Op, operands: Vec<NodeId>) -> NodeId {
        let types = self.infer(&op, &operands);
        self.push(span, op, operands, types)
    }

    fn infer(&self, op: &Op, operands: &[NodeId]) -> Types {
        Types::by_dialect(|dialect| {
            let typing = self.typing(dialect);
            // NULL takes the type of its neighbours; so does a `?`, in a list.
            let mut types = (operands.iter().map(|&it| self.node(it)))
                .filter(|it| !matches!(it.op, Op::Null))
                .map(|it| (it.types.get(dialect), it.open));
            let inferred = match op {
                Op::Arithmetic(operator) => types.next().map(|(left, _)| {
                    typing.arithmetic(*operator, left, types.next().map_or(left, |it| it.0))
                }),
                Op::Choice(_) => (types.filter(|it| *it != (DataType::Other, true)))
                    .map(|it| it.0)
                    .reduce(common),
                _ if types.clone().count() < operands.len() => None,
                _ => (types.next()).map(|it| typing.unary(op, it.0, operands.len() == 1)),
            };
            inferred.unwrap_or_default()
        })
    }

    /// Hands a type down to each `?` that an expression leaves open, as Firebird does.
    fn settle(&mut self, root: NodeId, types: Types) {
        let mut open = Vec::from_iter(self.node(root).open.then_some(root));
        let mut next = 0;
        while let Some(&id) = open.get(next) {
            let operands = self.node(id).operands.iter();
            open.extend(operands.filter(|&&it| self.node(it).open));
            next += 1;
            if !self.spend(self.node(id).operands.len() + 1) {
                return;
            }
        }
        for id in open.into_iter().rev() {
            let node = self.node(id);
            self.graph.nodes[id].types = match node.op {
                Op::Parameter(_) => types,
                _ => self.infer(&node.op, &node.operands),
            };
        }
    }

    /// The `?` that a node is, perhaps after a minus sign.
    fn slot(&mut self, mut id: NodeId) -> Option<&mut Slot> {
        loop {
            match self.node(id).op {
                Op::Parameter(index) => return self.parameters.get_mut(index),
                Op::Negate => id = *self.node(id).operands.first()?,
                _ => return None,
            }
        }
    }

    fn set_role(&mut self, operand: NodeId, role: Role, within: Option<NodeId>) {
        if let Some(slot) = self.slot(operand) {
            (slot.role, slot.within) = (role, within);
        }
    }

    fn assign(&mut self, value: NodeId, target: Option<Arc<Target>>) {
        self.assign_to(value, target, Receiver::Column);
    }

    fn assign_to(&mut self, value: NodeId, target: Option<Arc<Target>>, receiver: Receiver) {
        let data_type = target.as_ref().map(|target| target.data_type());
        self.settle(value, Types::both(data_type.unwrap_or_default()));
        let mut branches = vec![value];
        while let Some(id) = branches.pop() {
            match self.node(id).op {
                Op::Parameter(_) => self.set_role(id, Role::Assigned, None),
                Op::Choice(Choice::Case) if self.case_hands_types_on() => {
                    branches.extend(&self.node(id).operands)
                }
                _ => {}
            }
        }
        if let Some(target) = target {
            self.graph.nodes[value].feeds = Some(target.clone());
            self.graph.assignments.push(Assignment {
                value,
                target,
                receiver,
            });
        }
    }
}
