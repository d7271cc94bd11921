//! Queries and their sources.

use std::sync::Arc;

use super::Resolver;
use super::scope::{Columns, Range, Row};
use crate::model::schema::Relation;
use crate::sql::Role;
use crate::sql::ast::{Expr, ExprKind, From, Item, Query, Select, Source, SourceKind};
use crate::sql::flow::{Filter, Join};
use crate::sql::graph::{Choice, Op, Receiver, Types};
use crate::sql::lexer::Span;

impl Resolver<'_> {
    /// `None` if its columns cannot be counted.
    pub(super) fn query(&mut self, query: &Query) -> Option<Row> {
        self.union(query, None)
    }

    /// A recursive CTE sees its own first member, which is put at its place in `ctes`.
    fn union(&mut self, query: &Query, cte: Option<(usize, &[String])>) -> Option<Row> {
        let outer = self.ctes.len();
        let unknown = (query.ctes.iter()).map(|cte| (cte.name.clone(), Columns::Unknown));
        self.ctes.extend(unknown);
        for (at, cte) in (outer..).zip(&query.ctes) {
            let row = self.union(&cte.query, Some((at, &cte.columns)));
            self.ctes[at].1 = Columns::derived(row, &cte.columns);
        }
        let mut rows = Vec::new();
        for select in &query.selects {
            rows.push(match query.selects.len() {
                1 => self.select(select),
                _ => self.apart(|this| this.select(select)),
            });
            if let (Some((at, names)), [first]) = (cte, &rows[..]) {
                self.ctes[at].1 = Columns::derived(first.clone(), names);
            }
        }
        self.ctes.truncate(outer);
        self.merge_rows(rows.into_iter().collect::<Option<_>>()?)
    }

    fn merge_rows(&mut self, mut rows: Vec<Row>) -> Option<Row> {
        if rows.len() == 1 {
            return rows.pop();
        }
        let mut merged = Row::new();
        for (at, (name, first)) in rows.first()?.iter().enumerate() {
            let members = rows.iter().map(|row| Some(row.get(at)?.1));
            let members = members.collect::<Option<_>>()?;
            let column = self.derive(self.node(*first).span, Op::Choice(Choice::List), members);
            merged.push((name.clone(), column));
        }
        Some(merged)
    }

    fn select(&mut self, select: &Select) -> Option<Row> {
        self.frames.push(Vec::new());
        self.from(&select.from);
        let row = self.items(&select.items, select.from.merges_columns);
        self.frames.pop();
        row
    }

    /// Adds the sources to the innermost frame, and reads the clauses on them.
    pub(super) fn from(&mut self, from: &From) {
        let mut left_joined = Vec::new();
        for source in &from.sources {
            let first = self.graph.flow.tables.len();
            let range = self.source(source);
            let is_left = source.join == Join::Left && matches!(range.columns, Columns::Stored(..));
            let last = self.graph.flow.tables.len().saturating_sub(1);
            left_joined.push(is_left.then_some(last));
            for table in &mut self.graph.flow.tables[first..] {
                if source.join != Join::Inner && table.join == Join::Inner {
                    table.join = if is_left { Join::Left } else { Join::Other };
                }
            }
            if let Some(frame) = self.frames.last_mut() {
                frame.push(range);
            }
        }
        let clauses = self.expressions(&from.clauses);
        for &(clause, source) in &from.filters {
            self.graph.flow.filters.push(Filter {
                condition: clauses[clause],
                query: self.query,
                left: source.and_then(|source| left_joined[source]),
            });
        }
        for limit in &from.limits {
            self.limit(limit);
        }
    }

    fn limit(&mut self, limit: &Expr) {
        let first = self.graph.nodes.len();
        let id = self.expression(limit);
        self.settle(id, Types::by_dialect(|it| self.typing(it).counter()));
        if self.spend(self.graph.nodes.len() - first) {
            for id in first..self.graph.nodes.len() {
                self.graph.nodes[id].opaque = true;
                self.set_role(id, Role::RowLimit, None);
            }
        }
    }

    fn source(&mut self, source: &Source) -> Range {
        let mut name = source.alias.clone();
        let columns = match &source.kind {
            SourceKind::Named(object, arguments) => {
                name = name.or_else(|| object.rsplit('.').next().map(str::to_owned));
                self.named_source(object, arguments)
            }
            SourceKind::Derived {
                query,
                columns,
                lateral,
            } => {
                let siblings = if *lateral { None } else { self.frames.pop() };
                let row = self.query(query);
                self.frames.extend(siblings);
                Columns::derived(row, columns)
            }
        };
        Range { name, columns }
    }

    fn named_source(&mut self, name: &str, arguments: &[Expr]) -> Columns {
        if !self.spend(self.ctes.len()) {
            return Columns::Unknown;
        }
        if let Some((_, columns)) = self.ctes.iter().rev().find(|cte| cte.0 == name) {
            return columns.clone();
        }
        if arguments.is_empty() && self.signature(name, false).is_none() {
            return self.relation(name);
        }
        self.procedure(name, arguments)
    }

    pub(super) fn procedure(&mut self, name: &str, arguments: &[Expr]) -> Columns {
        self.uses_other_tables = true;
        let procedure = self.signature(name, false);
        let values = self.expressions(arguments);
        self.pass(name, procedure.as_deref(), &values, Receiver::Column);
        let procedure = procedure.filter(|it| self.spend(it.outputs.len() * super::NODE_COST));
        let outputs = procedure.map(|procedure| Relation {
            columns: procedure.outputs.clone(),
            ..Relation::default()
        });
        self.mention(name, outputs.map(Arc::new), Join::Other)
    }

    pub(super) fn items(&mut self, items: &[Item], merges_columns: bool) -> Option<Row> {
        let mut row = Row::new();
        let mut counted = true;
        for item in items {
            match item {
                Item::Value(value, alias) => {
                    let name = match &value.kind {
                        ExprKind::Name(name) => Some(&name.name),
                        _ => None,
                    };
                    row.push((alias.as_ref().or(name).cloned(), self.expression(value)));
                }
                Item::Star(None, _) if merges_columns => counted = false,
                Item::Star(qualifier, span) => {
                    counted &= self.star(*span, qualifier.as_deref(), &mut row).is_some();
                }
            }
        }
        counted.then_some(row)
    }

    fn star(&mut self, span: Span, qualifier: Option<&str>, row: &mut Row) -> Option<()> {
        self.spend(self.frames.last()?.len()).then_some(())?;
        let sources = match qualifier {
            Some(qualifier) => vec![self.range(qualifier)?],
            None => (self.frames.last()?.iter().map(|it| it.columns.clone())).collect(),
        };
        for columns in sources {
            row.extend(self.all_columns(span, &columns)?);
        }
        Some(())
    }

    pub(super) fn all_columns(&mut self, span: Span, columns: &Columns) -> Option<Row> {
        self.spend(1).then_some(())?;
        (0..columns.len()?)
            .map(|at| self.column_at(span, columns, at))
            .collect()
    }
}
