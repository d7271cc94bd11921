//! Tables and domains.

use super::Parser;
use crate::sql::ast::{Alteration, Ddl, Definition};

const CONSTRAINTS: &[&str] = &["CONSTRAINT", "PRIMARY", "FOREIGN", "UNIQUE", "CHECK"];

impl Parser<'_> {
    pub(super) fn table(&mut self, create: bool) -> Option<Ddl> {
        let name = self.name()?;
        let changes = if create {
            while !self.is_symbol(0, b'(') {
                self.skip()?;
            }
            let elements = self.bracketed(Self::element)?;
            while self.skip().is_some() {}
            elements
        } else {
            self.list(Self::alteration)?
        };
        Some(Ddl::Table {
            name,
            create,
            changes: changes.into_iter().flatten().collect(),
        })
    }

    fn at_element_end(&self) -> bool {
        self.peek(0).is_none() || b",);".iter().any(|&end| self.is_symbol(0, end))
    }

    fn skip_element(&mut self) -> Option<()> {
        while !self.at_element_end() {
            self.skip()?;
        }
        Some(())
    }

    /// A column or a constraint; the inner `None` is one that holds no number.
    fn element(&mut self) -> Option<Option<Alteration>> {
        if !self.is_any(CONSTRAINTS) {
            return Some(Some(Alteration::Add(self.column()?)));
        }
        if self.word("CONSTRAINT") {
            self.name()?;
        }
        if self.word("CHECK") {
            return Some(Some(Alteration::Check(self.primary()?)));
        }
        self.skip_element().map(|()| None)
    }

    fn column(&mut self) -> Option<Definition> {
        let mut column = Definition {
            name: self.name()?,
            ..Definition::default()
        };
        self.word("AS");
        if !self.is_any(&["COMPUTED", "GENERATED"]) {
            column.type_name = Some(self.type_name()?);
        }
        self.column_clauses(&mut column)?;
        Some(column)
    }

    fn column_clauses(&mut self, column: &mut Definition) -> Option<()> {
        while !self.at_element_end() {
            if self.words(&["BY", "DEFAULT"]) || self.words(&["SET", "DEFAULT"]) {
                // Part of an identity or of a foreign key: no value follows.
            } else if self.word("DEFAULT") {
                column.value = Some(self.sum()?);
            } else if self.word("CHECK") {
                column.checks.push(self.primary()?);
            } else if self.word("COMPUTED") || self.words(&["GENERATED", "ALWAYS", "AS"]) {
                self.word("BY");
                if self.is_symbol(0, b'(') {
                    column.computed = Some(self.primary()?);
                }
            } else {
                self.skip()?;
            }
        }
        Some(())
    }

    fn alteration(&mut self) -> Option<Option<Alteration>> {
        if self.word("ADD") {
            return self.element();
        }
        let whole_table = self.is_at(1, &["CONSTRAINT", "PUBLICATION"])
            || self.is_at(1, &["SQL"]) && self.is_at(2, &["SECURITY"]);
        if whole_table {
            return self.skip_element().map(|()| None);
        }
        if self.word("DROP") {
            return Some(Some(Alteration::Drop(self.name()?)));
        }
        self.expect("ALTER")?;
        self.word("COLUMN");
        let name = self.name()?;
        if self.word("TO") {
            return Some(Some(Alteration::Rename(name, self.name()?)));
        } else if self.word("POSITION") {
            return Some(Some(Alteration::Position(name, self.integer()?)));
        } else if self.is("RESTART") || self.is_at(1, &["IDENTITY", "INCREMENT", "GENERATED"]) {
            return self.skip_element().map(|()| Some(Alteration::Unmodelled));
        }
        let mut column = Definition {
            name,
            ..Definition::default()
        };
        if self.word("TYPE") {
            column.type_name = Some(self.type_name()?);
        }
        let _ = self.word("SET") || self.words(&["DROP", "DEFAULT"]);
        self.column_clauses(&mut column)?;
        Some(Some(Alteration::Alter(column)))
    }

    pub(super) fn domain(&mut self, create: bool) -> Option<Ddl> {
        if create {
            return Some(Ddl::CreateDomain(self.column()?));
        }
        let name = self.name()?;
        let mut domain = Definition {
            name: name.clone(),
            ..Definition::default()
        };
        let mut changes = Vec::new();
        while !self.at_element_end() {
            if self.word("TO") {
                changes.push(Alteration::Rename(name.clone(), self.name()?));
            } else if self.word("TYPE") {
                domain.type_name = Some(self.type_name()?);
            } else if self.words(&["SET", "DEFAULT"]) {
                domain.value = Some(self.sum()?);
            } else if self.word("CHECK") {
                domain.checks.push(self.primary()?);
            } else {
                self.skip()?;
            }
        }
        changes.insert(0, Alteration::Alter(domain));
        Some(Ddl::AlterDomain(name, changes))
    }
}
