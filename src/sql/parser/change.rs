//! The statements that write.

use super::Parser;
use crate::sql::ast::{Action, Change, Rows};

impl Parser<'_> {
    pub(super) fn change(&mut self) -> Option<Change> {
        let mut change = Change::default();
        if self.words(&["INSERT", "INTO"]) || self.words(&["UPDATE", "OR", "INSERT", "INTO"]) {
            change.relation = self.name()?;
            self.insertion(&mut change)?;
            if self.word("MATCHING") {
                self.bracketed(Self::reference)?;
            }
        } else if self.words(&["MERGE", "INTO"]) {
            self.relation(&mut change)?;
            self.merge(&mut change)?;
        } else if self.words(&["DELETE", "FROM"]) {
            self.relation(&mut change)?;
        } else {
            self.expect("UPDATE")?;
            self.relation(&mut change)?;
            self.assignments(&mut change)?;
        }
        self.filters(&mut change.from)?;
        self.order_and_limits(&mut change.from)?;
        if self.word("RETURNING") {
            change.returning = self.list(Self::item)?;
        }
        Some(change)
    }

    fn relation(&mut self, change: &mut Change) -> Option<()> {
        change.relation = self.name()?;
        change.alias = self.alias();
        Some(())
    }

    fn overriding(&mut self) {
        if self.word("OVERRIDING") {
            self.any(&["SYSTEM", "USER"]);
            self.word("VALUE");
        }
    }

    fn insertion(&mut self, change: &mut Change) -> Option<()> {
        let mut columns = Vec::new();
        if !self.at_subquery() {
            columns = self.bracketed(|parser| Some(parser.reference()?.name))?;
        }
        self.overriding();
        if self.word("VALUES") {
            let values = self.bracketed(Self::expression)?;
            change.actions.push(Action::Values(columns, values));
        } else if !self.words(&["DEFAULT", "VALUES"]) {
            change.actions.push(Action::Select(columns, self.query()?));
        }
        Some(())
    }

    fn assignments(&mut self, change: &mut Change) -> Option<()> {
        self.expect("SET")?;
        change.actions.extend(self.list(|parser| {
            let column = parser.reference()?;
            parser.expect_symbol(b'=')?;
            Some(Action::Set(column.name, parser.expression()?))
        })?);
        Some(())
    }

    fn merge(&mut self, change: &mut Change) -> Option<()> {
        self.expect("USING")?;
        self.joins(&mut change.from)?;
        self.expect("ON")?;
        change.from.filters.push((change.from.clauses.len(), None));
        change.from.clauses.push(self.expression()?);
        while self.words(&["WHEN", "MATCHED"]) || self.words(&["WHEN", "NOT", "MATCHED"]) {
            if self.word("BY") {
                self.any(&["SOURCE", "TARGET"]);
            }
            if self.word("AND") {
                change.from.clauses.push(self.expression()?);
            }
            self.expect("THEN")?;
            if self.word("UPDATE") {
                self.assignments(change)?;
            } else if self.word("INSERT") {
                self.insertion(change)?;
            } else {
                self.expect("DELETE")?;
            }
        }
        Some(())
    }

    /// What follows EXECUTE PROCEDURE, where the brackets are optional.
    pub(super) fn procedure_call(&mut self) -> Option<Rows> {
        let name = self.routine_name()?;
        let ends = |ahead| {
            self.peek(ahead).is_none()
                || self.is_symbol(ahead, b';')
                || self.is_at(ahead, &["RETURNING_VALUES"])
        };
        let enclosed = self.is_symbol(0, b'(')
            && !self.is_at(1, &["SELECT", "WITH"])
            && ends(self.links[self.at] + 1 - self.at);
        let arguments = if enclosed || ends(0) {
            self.bracketed(Self::expression)?
        } else {
            self.list(Self::expression)?
        };
        Some(Rows::Procedure(name, arguments))
    }
}
