//! What a name can refer to.

use std::sync::Arc;

use super::Resolver;
use crate::model::schema::{Column, ColumnName, DataType, Relation, Routine, is_system_name};
use crate::number::{Declared, Family};
use crate::sql::Target;
use crate::sql::ast::{Name, TypeName};
use crate::sql::flow::{Detail, Join, Table, TableId};
use crate::sql::graph::{NodeId, Op, Types, exact};
use crate::sql::lexer::Span;

/// The columns of a query, each with its name if it has one.
pub type Row = Vec<(Option<String>, NodeId)>;

/// A source of a query, under the name by which the query knows it.
#[derive(Clone)]
pub struct Range {
    pub name: Option<String>,
    pub columns: Columns,
}

#[derive(Clone)]
pub enum Columns {
    /// A table, view or procedure, with its columns if the schema has them.
    Stored(Arc<str>, Option<Arc<Relation>>, TableId),
    Derived(Arc<Row>),
    Unknown,
}

impl Columns {
    pub fn derived(row: Option<Row>, names: &[String]) -> Self {
        let Some(mut row) = row else {
            return Self::Unknown;
        };
        for (column, name) in row.iter_mut().zip(names) {
            column.0 = Some(name.clone());
        }
        Self::Derived(Arc::new(row))
    }

    pub fn len(&self) -> Option<usize> {
        match self {
            Self::Stored(_, relation, _) => relation.as_ref().map(|it| it.columns.len()),
            Self::Derived(row) => Some(row.len()),
            Self::Unknown => None,
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        match self {
            Self::Stored(_, relation, _) => {
                (relation.as_ref()?.columns.iter()).position(|it| it.name == name)
            }
            Self::Derived(row) => row.iter().position(|it| it.0.as_deref() == Some(name)),
            Self::Unknown => None,
        }
    }
}

pub fn target(relation: &str, field: &str, column: Option<&Column>) -> Arc<Target> {
    Arc::new(Target {
        name: ColumnName::new(relation, field),
        column: column.cloned(),
    })
}

impl Resolver<'_> {
    pub(super) fn relation(&mut self, name: &str) -> Columns {
        let relation = self.schema.relations.get(name);
        // RDB$DATABASE is there to select expressions from.
        if name != "RDB$DATABASE" {
            let system = relation.map_or(is_system_name(name), |it| it.system);
            self.uses_system_tables |= system;
            self.uses_other_tables |= !system;
        }
        self.mention(name, relation.cloned(), Join::Inner)
    }

    pub(super) fn mention(
        &mut self,
        name: &str,
        relation: Option<Arc<Relation>>,
        join: Join,
    ) -> Columns {
        let (name, tables) = (Arc::<str>::from(name), &mut self.graph.flow.tables);
        tables.push(Table {
            name: name.clone(),
            query: self.query,
            join,
        });
        Columns::Stored(name, relation, tables.len() - 1)
    }

    pub(super) fn signature(&self, name: &str, function: bool) -> Option<Arc<Routine>> {
        let stored = if function {
            &self.schema.functions
        } else {
            &self.schema.procedures
        };
        let declared = self.declared.get(&(name.to_owned(), function));
        declared.or_else(|| stored.get(name)).cloned()
    }

    /// A column of a table, view or procedure, named even if the schema lacks it.
    pub(super) fn field(&mut self, columns: &Columns, field: &str) -> Option<Arc<Target>> {
        let Columns::Stored(name, relation, _) = columns else {
            return None;
        };
        self.spend(columns.len().unwrap_or(0)).then_some(())?;
        let column =
            (relation.as_ref().zip(columns.position(field))).map(|(it, at)| &it.columns[at]);
        Some(self.shared(target(name, field, column)))
    }

    pub(super) fn shared(&mut self, target: Arc<Target>) -> Arc<Target> {
        let known = self.targets.entry(target.name.clone());
        let known = known.or_insert_with(|| target.clone());
        if *known == target {
            known.clone()
        } else {
            target
        }
    }

    pub(super) fn read(&mut self, span: Span, target: Arc<Target>, table: TableId) -> NodeId {
        let detail = match self.new_row == Some(table) {
            true => Detail::Reads(self.held(&target, Some(table))),
            false => Detail::Column(table),
        };
        let (system, data_type) = (is_system_name(&target.name.relation), target.data_type());
        let hashed = target.column.as_ref().is_some_and(|column| column.hashed);
        let id = self.leaf(span, Op::Column(target), data_type);
        self.graph.nodes[id].opaque = system || hashed;
        self.detailed(id, detail)
    }

    /// The column at a position, with its name.
    pub(super) fn column_at(
        &mut self,
        span: Span,
        columns: &Columns,
        at: usize,
    ) -> Option<(Option<String>, NodeId)> {
        match columns {
            Columns::Stored(name, relation, table) => {
                let column = relation.as_ref()?.columns.get(at)?;
                let target = self.shared(target(name, &column.name, Some(column)));
                Some((Some(column.name.clone()), self.read(span, target, *table)))
            }
            Columns::Derived(row) => {
                let (name, node) = row.get(at)?;
                Some((name.clone(), self.alias(span, *node)))
            }
            Columns::Unknown => None,
        }
    }

    /// Aliases never point at aliases, so following one costs a step however the CTEs are stacked.
    pub(super) fn alias(&mut self, span: Span, node: NodeId) -> NodeId {
        self.derive(span, Op::Alias, vec![self.graph.origin(node)])
    }

    fn column(&mut self, span: Span, columns: &Columns, name: &str) -> Option<NodeId> {
        if let Columns::Stored(_, _, table) = columns {
            let target = self.field(columns, name)?;
            return Some(self.read(span, target, *table));
        }
        self.spend(columns.len()?).then_some(())?;
        Some(self.column_at(span, columns, columns.position(name)?)?.1)
    }

    /// The source that a qualifier names.
    pub(super) fn range(&mut self, qualifier: &str) -> Option<Columns> {
        self.spend(self.frames.iter().map(Vec::len).sum())
            .then_some(())?;
        let mut ranges = self.frames.iter().rev().flatten();
        let range = ranges.find(|range| range.name.as_deref() == Some(qualifier));
        (range
            .map(|range| &range.columns)
            .or(self.records.get(qualifier)))
        .cloned()
    }

    pub(super) fn name(&mut self, span: Span, name: &Name) -> NodeId {
        let found = match &name.qualifier {
            Some(qualifier) => {
                let columns = self.range(qualifier);
                columns.and_then(|columns| self.column(span, &columns, &name.name))
            }
            None if name.variable => self.variable(span, &name.name),
            None => self.unqualified(span, &name.name),
        };
        found.unwrap_or_else(|| self.leaf(span, Op::Other, DataType::Other))
    }

    fn variable(&mut self, span: Span, name: &str) -> Option<NodeId> {
        let variable = self.variables.get(name)?.clone();
        let (data_type, held) = (variable.data_type(), self.held(&variable, None));
        let id = self.leaf(span, Op::Variable(variable), data_type);
        Some(self.detailed(id, Detail::Reads(held)))
    }

    fn unqualified(&mut self, span: Span, name: &str) -> Option<NodeId> {
        for depth in (0..self.frames.len()).rev() {
            let widths = self.frames[depth]
                .iter()
                .map(|it| it.columns.len().unwrap_or(1));
            self.spend(widths.sum()).then_some(())?;
            let sources = || self.frames[depth].iter().map(|range| &range.columns);
            let holders: Vec<Columns> = (sources().filter(|it| it.position(name).is_some()))
                .cloned()
                .collect();
            if !holders.is_empty() {
                return self.shared_column(span, &holders, name);
            }
            let mut unknown = sources().filter(|columns| columns.len().is_none());
            if let Some(columns) = unknown.next().cloned() {
                // It may be this source's. Only if nothing else could have it do we say so.
                let alone =
                    unknown.next().is_none() && self.frames[..depth].iter().all(Vec::is_empty);
                return alone.then(|| self.column(span, &columns, name))?;
            }
        }
        self.variable(span, name)
    }

    /// A name in several sources is a column of USING, or belongs to an ON that sees only some.
    fn shared_column(&mut self, span: Span, holders: &[Columns], name: &str) -> Option<NodeId> {
        let mut nodes = Vec::new();
        for columns in holders {
            nodes.push(self.column(span, columns, name)?);
        }
        let first = *nodes.first()?;
        let agree = (nodes.iter()).all(|&it| self.node(it).types == self.node(first).types);
        agree.then_some(first)
    }

    /// What PSQL assigns to: a variable, or a column of NEW.
    pub(super) fn destination(&mut self, name: &Name) -> Option<Arc<Target>> {
        match &name.qualifier {
            Some(record) => {
                let columns = self.records.get(record)?.clone();
                self.field(&columns, &name.name)
            }
            None => self.variables.get(&name.name).cloned(),
        }
    }

    /// A column of that type, without a name; `None` if the type is not in the schema.
    pub(super) fn column_of(&self, type_name: &TypeName) -> Option<Column> {
        let typing = self.typing(self.graph.engine.client_dialect);
        let plain = |data_type, declared| Column {
            data_type,
            declared,
            ..Column::default()
        };
        Some(match type_name {
            TypeName::Plain(data_type) => plain(*data_type, None),
            TypeName::Float(precision) => plain(DataType::Number(typing.float(*precision)), None),
            TypeName::Scaled(declared) => {
                let data_type = typing.declared(*declared);
                let mut declared = Some(*declared);
                // Of a NUMERIC that it makes a double, dialect 1 keeps only the scale.
                if exact(data_type).is_none() {
                    declared = (declared.filter(|it| it.decimals > 0)).map(|it| Declared {
                        family: Family::Numeric,
                        precision: None,
                        ..it
                    });
                }
                plain(data_type, declared)
            }
            TypeName::Domain(name) => {
                let domain = self.schema.domains.get(name)?;
                Column {
                    domain: Some(name.clone()),
                    ..plain(domain.data_type, domain.declared)
                }
            }
            TypeName::Column { relation, field } => {
                let column = self.schema.column(relation, field)?;
                plain(column.data_type, column.declared)
            }
        })
    }

    pub(super) fn types_of(&self, type_name: &TypeName) -> Types {
        match type_name {
            TypeName::Scaled(declared) => {
                Types::by_dialect(|it| self.typing(it).declared(*declared))
            }
            _ => Types::both(self.column_of(type_name).unwrap_or_default().data_type),
        }
    }
}
