//! Statements that write, and PSQL.

use std::sync::Arc;

use super::Resolver;
use super::scope::{Columns, Range, Row, target};
use crate::model::schema::{self, Column, DataType};
use crate::sql::Target;
use crate::sql::ast::{Action, Change, Definition, Name, Routine, Rows, Statement};
use crate::sql::flow::Held;
use crate::sql::graph::{NodeId, Op, Receiver};
use crate::sql::lexer::Span;

/// The `field` of a function's result, which has no name.
const RESULT: &str = "RETURNS";

impl Resolver<'_> {
    pub(super) fn rows(&mut self, rows: &Rows) -> Option<Row> {
        let columns = match rows {
            Rows::Query(query) => return self.query(query),
            Rows::Change(change) => return self.change(change),
            Rows::Procedure(name, arguments) => self.procedure(name, arguments),
            Rows::Fetch(cursor) => self.records.get(cursor)?.clone(),
        };
        self.all_columns(Span::default(), &columns)
    }

    fn change(&mut self, change: &Change) -> Option<Row> {
        let columns = self.relation(&change.relation);
        self.written.insert(change.relation.clone());
        let range = |name: &str| Range {
            name: Some(name.to_owned()),
            columns: columns.clone(),
        };
        let own = range(change.alias.as_ref().unwrap_or(&change.relation));
        self.frames.push(vec![own.clone()]);
        self.from(&change.from);
        for action in &change.actions {
            self.action(action, &columns);
        }
        self.frames.pop();
        // In RETURNING, a bare name or `*` means the changed table before any source of a MERGE.
        self.frames.push(vec![range("NEW"), range("OLD")]);
        self.frames.push(vec![own]);
        let row = self.items(&change.returning, false);
        self.frames.truncate(self.frames.len() - 2);
        row
    }

    fn action(&mut self, action: &Action, table: &Columns) {
        if let Action::Set(field, value) = action {
            let value = self.expression(value);
            let target = self.field(table, field);
            return self.assign(value, target);
        }
        // The values of a new row cannot see the table that it goes into.
        let hidden = self.hide_first(Columns::Derived(Arc::default()));
        let (fields, values) = match action {
            Action::Set(..) => return,
            Action::Values(fields, values) => (fields, self.expressions(values)),
            Action::Select(fields, query) => {
                let frame = self.frames.pop();
                let row = self.query(query).unwrap_or_default();
                self.frames.extend(frame);
                (fields, row.iter().map(|column| column.1).collect())
            }
        };
        self.hide_first(hidden);
        let targets = self.inserted(table, fields, values.len());
        for (at, value) in values.into_iter().enumerate() {
            self.assign(value, targets.get(at).cloned().flatten());
        }
    }

    /// Swaps the columns of the table being changed.
    fn hide_first(&mut self, columns: Columns) -> Columns {
        match self.frames.last_mut().and_then(|frame| frame.first_mut()) {
            Some(range) => std::mem::replace(&mut range.columns, columns),
            None => columns,
        }
    }

    /// None are named if the count of values shows that the schema is out of date.
    fn inserted(
        &mut self,
        table: &Columns,
        fields: &[String],
        count: usize,
    ) -> Vec<Option<Arc<Target>>> {
        match table {
            Columns::Stored(name, Some(relation), _) if fields.is_empty() => {
                let all = relation.view && relation.columns.len() == count;
                let stored = relation.columns.iter().filter(|it| all || !it.computed);
                if !self.spend(relation.columns.len()) || stored.clone().count() != count {
                    return Vec::new();
                }
                let targets = stored.map(|it| Some(self.shared(target(name, &it.name, Some(it)))));
                targets.collect()
            }
            _ => (fields.iter().map(|field| self.field(table, field))).collect(),
        }
    }

    pub(super) fn definition(&self, definition: &Definition) -> Column {
        let typed = definition
            .type_name
            .as_ref()
            .and_then(|it| self.column_of(it));
        Column {
            name: definition.name.clone(),
            ..typed.unwrap_or_default()
        }
    }

    pub(super) fn header(&self, routine: &Routine) -> schema::Routine {
        let columns = |list: &[Definition]| list.iter().map(|it| self.definition(it)).collect();
        schema::Routine {
            inputs: columns(&routine.inputs),
            outputs: columns(&routine.outputs),
        }
    }

    /// Makes a routine's arguments the variables in scope.
    pub(super) fn enter(&mut self, name: &str, header: &schema::Routine) {
        self.routine = name.to_owned();
        for column in &header.inputs {
            let input = self.declare(column);
            self.introduce(&input, true, false);
        }
        for column in &header.outputs {
            if column.name.is_empty() {
                self.returns = Some(target(name, RESULT, Some(column)));
            } else {
                let output = self.declare(column);
                self.introduce(&output, false, true);
            }
        }
    }

    fn declare(&mut self, column: &Column) -> Arc<Target> {
        let typed = Some(column).filter(|it| it.data_type != DataType::Other);
        let variable = target(&self.routine, &column.name, typed);
        self.variables.insert(column.name.clone(), variable.clone());
        variable
    }

    fn declare_local(&mut self, definition: &Definition) {
        let variable = self.declare(&self.definition(definition));
        self.introduce(&variable, false, false);
        (self.graph.flow.declarations).push((variable.name.clone(), definition.type_span));
        if let Some(value) = &definition.value {
            let name = Name {
                qualifier: None,
                name: definition.name.clone(),
                variable: true,
            };
            let value = self.expression(value);
            self.store(value, &name);
        }
    }

    /// An argument's default, or the `?` of an EXECUTE BLOCK.
    fn initialize(&mut self, argument: &Definition) {
        if let Some(value) = &argument.value {
            let value = self.expression(value);
            let target = self.variables.get(&argument.name).cloned();
            let sent = matches!(self.node(value).op, Op::Parameter(_)) && target.is_some();
            self.assign_to(value, target.clone(), Receiver::Variable);
            if let (true, Some(target)) = (sent, target) {
                let held = self.held(&target, None);
                self.graph.flow.held[held] = Held::Assigned(self.graph.assignments.len() - 1);
            }
        }
    }

    pub(super) fn routine(&mut self, name: &str, routine: &Routine) -> Arc<schema::Routine> {
        let header = Arc::new(self.header(routine));
        let key = (routine.name.clone(), routine.function);
        self.declared.entry(key).or_insert_with(|| header.clone());
        self.enter(name, &header);
        for input in &routine.inputs {
            self.initialize(input);
        }
        self.body(&routine.body);
        header
    }

    pub(super) fn block(&mut self, block: &Routine) -> Row {
        let header = self.routine(&block.name, block);
        let outputs = header.outputs.iter().map(|output| {
            let target = target(&block.name, &output.name, Some(output));
            (
                None,
                self.leaf(Span::default(), Op::Variable(target), output.data_type),
            )
        });
        outputs.collect()
    }

    pub(super) fn body(&mut self, body: &[Statement]) {
        for (at, statement) in body.iter().enumerate() {
            match statement {
                Statement::Rows { rows, into, cursor } => {
                    let row = self.apart(|this| this.rows(rows));
                    self.deliver(row, into, cursor.as_ref());
                }
                Statement::Assign(name, value) => {
                    let value = self.expression(value);
                    self.store(value, name);
                }
                Statement::Return(value) => {
                    let value = self.expression(value);
                    self.assign_to(value, self.returns.clone(), Receiver::FunctionResult);
                }
                Statement::Evaluate(value) => drop(self.expression(value)),
                Statement::Declare(variable) => self.declare_local(variable),
                Statement::Routine(routine) => self.subroutine(&routine.name, routine),
                Statement::Dynamic(into) => {
                    self.graph.flow.dynamic = true;
                    self.deliver(None, into, None);
                }
                Statement::Control(control) => self.control(control, &body[at + 1..]),
            }
        }
        self.deliver_outputs();
    }

    fn store(&mut self, value: NodeId, name: &Name) {
        let (target, next) = (self.destination(name), self.graph.assignments.len());
        self.assign_to(value, target, Receiver::Variable);
        if next < self.graph.assignments.len() {
            self.overwrite(name, |_, _| Held::Assigned(next));
        }
    }

    fn deliver(&mut self, row: Option<Row>, into: &[Name], cursor: Option<&String>) {
        let fitting = row.as_ref().filter(|row| row.len() == into.len());
        for (at, name) in into.iter().enumerate() {
            match fitting {
                Some(row) => self.store(row[at].1, name),
                None => self.overwrite(name, |target, _| Held::Given(target)),
            }
        }
        if let Some(cursor) = cursor {
            self.records
                .insert(cursor.clone(), Columns::derived(row, &[]));
        }
    }

    /// From Firebird 5 on it sees the variables around it; its own end with it.
    pub(super) fn subroutine(&mut self, name: &str, routine: &Routine) {
        if self.spend(self.variables.len() * super::NODE_COST) {
            let outer = (
                self.variables.clone(),
                self.routine.clone(),
                self.returns.take(),
                std::mem::take(&mut self.state),
            );
            self.routine(name, routine);
            (self.variables, self.routine, self.returns, self.state) = outer;
        }
    }
}
