//! DDL: the expressions that it compiles, and what it does to the schema.

use std::sync::Arc;

use super::scope::{Range, target};
use super::{NODE_COST, Resolver};
use crate::model::schema::{Column, ColumnName, Relation};
use crate::sql::ast::{Alteration, Ddl, Definition, Query, Routine, Statement};
use crate::sql::edit::Edit;
use crate::sql::flow::Join;
use crate::sql::graph::{Op, Owner, Retyping};

fn retype(column: &mut Column, like: &Column) {
    (column.data_type, column.declared) = (like.data_type, like.declared);
}

impl Resolver<'_> {
    pub(super) fn ddl(&mut self, ddl: &Ddl) {
        match ddl {
            Ddl::Table {
                name,
                create,
                changes,
            } => self.table(name, *create, changes),
            Ddl::DropRelation(name) => self.edit(Edit::Relation {
                name: name.clone(),
                relation: None,
                fresh: true,
            }),
            Ddl::CreateDomain(definition) => {
                let domain = self.defined(definition);
                self.domain_clauses(&domain, definition);
                self.edit(Edit::Domain(domain.name.clone(), Some(domain)));
            }
            Ddl::AlterDomain(name, changes) => self.alter_domain(name, changes),
            Ddl::DropDomain(name) => self.edit(Edit::Domain(name.clone(), None)),
            Ddl::View {
                name,
                columns,
                query,
            } => self.view(name, columns, query),
            Ddl::Routine(routine) => self.stored_routine(routine),
            Ddl::Package(name, routines) => self.package(name, routines),
            Ddl::Trigger {
                name,
                relation,
                body,
            } => self.trigger(name, relation.as_deref(), body),
            Ddl::Neutral => {}
            Ddl::Unmodelled => self.edits = None,
        }
    }

    fn edit(&mut self, edit: Edit) {
        if let Some(edits) = &mut self.edits {
            edits.push(edit);
        }
    }

    fn own(&mut self, name: &str) {
        self.graph.owner = Some(Owner::Relation(name.to_owned()));
    }

    /// As `definition`, but a type that the schema lacks leaves the result to the catalog.
    fn defined(&mut self, definition: &Definition) -> Column {
        if (definition.type_name.as_ref()).is_some_and(|it| self.column_of(it).is_none()) {
            self.edits = None;
        }
        self.definition(definition)
    }

    fn table(&mut self, name: &str, create: bool, changes: &[Alteration]) {
        self.own(name);
        let known = self.schema.relations.get(name).filter(|_| !create);
        if known.is_none() && !create {
            self.edits = None;
        }
        let mut table = known.cloned().unwrap_or_default();
        for change in changes {
            if !self.spend(table.columns.len()) {
                return;
            }
            if self
                .alter(name, Arc::make_mut(&mut table), change)
                .is_none()
            {
                self.edits = None;
            }
        }
        // Only now, since a CHECK may name a column that comes after it.
        for change in changes {
            let columns = self.apart(|this| this.mention(name, Some(table.clone()), Join::Inner));
            let name = Some(name.to_owned());
            self.frames.push(vec![Range { name, columns }]);
            let computed = self.table_clauses(change);
            self.frames.pop();
            if let Some(computed) = computed
                && let Some(at) = table.columns.iter().position(|it| it.name == computed.name)
            {
                retype(&mut Arc::make_mut(&mut table).columns[at], &computed);
            }
        }
        self.edit(Edit::Relation {
            name: name.to_owned(),
            relation: Some(table),
            fresh: create,
        });
    }

    /// `None` if the change is not modelled.
    fn alter(&mut self, name: &str, table: &mut Relation, change: &Alteration) -> Option<()> {
        let columns = &mut table.columns;
        let find = |field: &String| columns.iter().position(|it| it.name == *field);
        match change {
            Alteration::Add(definition) => {
                let exists = find(&definition.name).is_some();
                let mut column = self.defined(definition);
                column.computed = definition.computed.is_some();
                (!exists).then(|| columns.push(column))?;
            }
            Alteration::Alter(definition) if definition.type_name.is_some() => {
                let at = find(&definition.name)?;
                let (old, new) = (columns[at].clone(), self.defined(definition));
                retype(&mut columns[at], &new);
                columns[at].domain.clone_from(&new.domain);
                let column = target(name, &old.name, None).name.clone();
                let shown = self.is_shown(&column);
                self.graph.retypings.push(Retyping {
                    name: Some(column),
                    domain: None,
                    old,
                    new,
                });
                (!shown).then_some(())?;
            }
            Alteration::Drop(field) => drop(columns.remove(find(field)?)),
            Alteration::Rename(field, new) => {
                let at = find(field)?;
                columns[at].name.clone_from(new);
            }
            Alteration::Position(field, position) => {
                let column = columns.remove(find(field)?);
                columns.insert(position.saturating_sub(1).min(columns.len()), column);
            }
            Alteration::Alter(_) | Alteration::Check(_) => {}
            Alteration::Unmodelled => return None,
        }
        Some(())
    }

    /// Whether a view shows a column, and so changes with it.
    fn is_shown(&mut self, name: &ColumnName) -> bool {
        let views = self.schema.relations.values().filter(|it| it.view);
        let mut columns = views.flat_map(|view| &view.columns);
        !self.spend(self.schema.relations.len()) || columns.any(|it| it.base.as_ref() == Some(name))
    }

    /// Returns a computed column that takes its type from its expression.
    fn table_clauses(&mut self, change: &Alteration) -> Option<Column> {
        let definition = match change {
            Alteration::Add(definition) | Alteration::Alter(definition) => definition,
            Alteration::Check(check) => {
                self.expression(check);
                return None;
            }
            _ => return None,
        };
        let table = self.frames.last()?.first()?.columns.clone();
        let column = self.field(&table, &definition.name)?;
        for check in self.expressions(&definition.checks) {
            self.graph.nodes[check].feeds = Some(column.clone());
        }
        let value = self.expression(definition.computed.as_ref().or(definition.value.as_ref())?);
        if definition.computed.is_none() || definition.type_name.is_some() {
            self.assign(value, Some(column));
            return None;
        }
        self.spend(table.len()? * NODE_COST / 8).then_some(())?;
        let data_type = self.graph.data_type(value);
        let node = &mut self.graph.nodes[value];
        (node.feeds, node.result) = (Some(column), true);
        self.graph.flow.results.push(value);
        Some(Column {
            name: definition.name.clone(),
            data_type,
            ..Column::default()
        })
    }

    fn domain_clauses(&mut self, domain: &Column, definition: &Definition) {
        self.graph.owner = Some(Owner::Domain(domain.name.clone()));
        let value = target(&domain.name, "VALUE", Some(domain));
        self.variables.insert("VALUE".to_owned(), value.clone());
        self.expressions(&definition.checks);
        if let Some(default) = &definition.value {
            let default = self.expression(default);
            self.assign(default, Some(value));
        }
    }

    fn alter_domain(&mut self, name: &str, changes: &[Alteration]) {
        let known = self.schema.domains.get(name);
        let mut domain = known.cloned().unwrap_or_default();
        domain.name = name.to_owned();
        for change in changes {
            match change {
                Alteration::Alter(definition) if known.is_some() => {
                    if definition.type_name.is_some() {
                        let old = domain.clone();
                        retype(&mut domain, &self.defined(definition));
                        self.retype_domain(&old, &domain);
                    }
                    self.domain_clauses(&domain, definition);
                }
                Alteration::Check(check) => {
                    self.domain_clauses(&domain, &Definition::default());
                    self.expression(check);
                }
                _ => self.edits = None,
            }
        }
        self.edit(Edit::Domain(name.to_owned(), Some(domain)));
    }

    fn retype_domain(&mut self, old: &Column, new: &Column) {
        let schema = self.schema;
        let based = |column: &Column| column.domain.as_ref() == Some(&old.name);
        let mut names = Vec::new();
        for (name, relation) in &schema.relations {
            if !relation.columns.iter().any(based) {
                continue;
            }
            let mut relation = Relation::clone(relation);
            for column in relation.columns.iter_mut().filter(|it| based(it)) {
                retype(column, new);
                if !relation.view {
                    names.push(Some(target(name, &column.name, None).name.clone()));
                }
            }
            self.edit(Edit::Relation {
                name: name.clone(),
                relation: Some(Arc::new(relation)),
                fresh: false,
            });
        }
        let routines = schema.procedures.values().chain(schema.functions.values());
        if (routines.flat_map(|it| it.inputs.iter().chain(&it.outputs))).any(based) {
            self.edits = None;
        }
        names.sort();
        names.extend(names.is_empty().then_some(None));
        (self.graph.retypings).extend(names.into_iter().map(|name| Retyping {
            name,
            domain: Some(old.name.clone()),
            old: old.clone(),
            new: new.clone(),
        }));
    }

    fn view(&mut self, name: &str, names: &[String], query: &Query) {
        self.own(name);
        self.edits = None;
        // A stored view's source lacks its list of columns.
        let stored = self.schema.relations.get(name).filter(|_| names.is_empty());
        let row = self.query(query).unwrap_or_default();
        for (at, (alias, value)) in row.iter().enumerate() {
            let kept = stored
                .and_then(|view| view.columns.get(at))
                .map(|it| &it.name);
            let field = names.get(at).or(alias.as_ref()).or(kept);
            let node = &mut self.graph.nodes[*value];
            (node.feeds, node.result) = (field.map(|field| target(name, field, None)), true);
            self.graph.flow.results.push(*value);
        }
    }

    fn stored_routine(&mut self, routine: &Routine) {
        let name = routine.name.clone();
        self.own(&name);
        for argument in routine.inputs.iter().chain(&routine.outputs) {
            self.defined(argument);
        }
        let header = self.routine(&name, routine);
        self.edit(if routine.function {
            Edit::Function(name, header)
        } else {
            Edit::Procedure(name, header)
        });
    }

    fn package(&mut self, name: &str, routines: &[Statement]) {
        self.own(name);
        self.edits = None;
        let routines = routines.iter().filter_map(|statement| match statement {
            Statement::Routine(routine) => Some(routine),
            _ => None,
        });
        for routine in routines.clone() {
            let header = Arc::new(self.header(routine));
            (self.declared).insert((routine.name.clone(), routine.function), header);
        }
        for routine in routines {
            self.subroutine(&format!("{name}.{}", routine.name), routine);
        }
    }

    fn trigger(&mut self, name: &str, relation: Option<&str>, body: &[Statement]) {
        self.own(relation.unwrap_or(name));
        self.routine = name.to_owned();
        if let Some(relation) = relation {
            let columns = self.relation(relation);
            self.new_row = self.graph.flow.tables.len().checked_sub(1);
            self.records.insert("NEW".to_owned(), columns);
            let columns = self.schema.relations.get(relation).cloned();
            let old = self.apart(|this| this.mention(relation, columns, Join::Other));
            self.records.insert("OLD".to_owned(), old);
        }
        self.body(body);
        // The schema keeps which generator fills a column, and this may add or replace that.
        let generates = (self.graph.nodes.iter()).any(|node| matches!(node.op, Op::Generator(..)));
        let table = relation.and_then(|relation| self.schema.relations.get(relation));
        if generates || table.is_none_or(|it| it.columns.iter().any(|it| it.generator.is_some())) {
            self.edits = None;
        }
    }
}
