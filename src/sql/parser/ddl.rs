//! The DDL that carries a type or an expression. The rest is only sorted by what it can change.

use super::Parser;
use crate::sql::ast::{Alteration, Ddl};

/// Objects that a `Schema` keeps nothing of.
const NEUTRAL: &[&str] = &[
    "INDEX",
    "EXCEPTION",
    "ROLE",
    "USER",
    "CURRENT",
    "MAPPING",
    "COLLATION",
    "CHARACTER",
    "SHADOW",
    "FILTER",
    "DATABASE",
];

impl Parser<'_> {
    pub(super) fn ddl(&mut self) -> Option<Ddl> {
        let verb = self.identifier()?;
        self.words(&["OR", "ALTER"]);
        match verb.as_str() {
            "CREATE" | "RECREATE" => self.definition(true),
            "ALTER" => self.definition(false),
            "DROP" if self.any(&["TABLE", "VIEW"]) => Some(Ddl::DropRelation(self.name()?)),
            "DROP" if self.word("DOMAIN") => Some(Ddl::DropDomain(self.name()?)),
            "DROP" | "DECLARE" => self.rest(self.is_any(NEUTRAL)),
            _ => self.rest(true),
        }
    }

    fn rest(&mut self, neutral: bool) -> Option<Ddl> {
        self.at = self.tokens.len();
        Some(if neutral {
            Ddl::Neutral
        } else {
            Ddl::Unmodelled
        })
    }

    fn definition(&mut self, create: bool) -> Option<Ddl> {
        self.words(&["GLOBAL", "TEMPORARY"]);
        while self.any(&["UNIQUE", "ASC", "ASCENDING", "DESC", "DESCENDING"]) {}
        if self.word("TABLE") {
            self.table(create)
        } else if self.word("DOMAIN") {
            self.domain(create)
        } else if self.word("VIEW") {
            let name = self.name()?;
            let columns = self.bracketed(Self::name)?;
            self.expect("AS")?;
            self.view(name, columns)
        } else if self.is_any(&["PROCEDURE", "FUNCTION"]) {
            let function = self.identifier()? == "FUNCTION";
            let name = self.name()?;
            if !create && self.is_any(&["SQL", "DROP", "NOT", "DETERMINISTIC"]) {
                return self.rest(false);
            }
            Some(Ddl::Routine(self.routine(name, function)?))
        } else if self.word("TRIGGER") {
            self.trigger()
        } else if self.word("PACKAGE") {
            self.word("BODY");
            let name = self.name()?;
            while !self.word("AS") {
                self.skip()?;
            }
            Some(Ddl::Package(name, self.package()?))
        } else if create && self.word("INDEX") {
            self.index()
        } else {
            self.rest(self.is_any(NEUTRAL))
        }
    }

    pub(super) fn view(&mut self, name: String, columns: Vec<String>) -> Option<Ddl> {
        let query = self.query()?;
        self.words(&["WITH", "CHECK", "OPTION"]);
        Some(Ddl::View {
            name,
            columns,
            query,
        })
    }

    fn trigger(&mut self) -> Option<Ddl> {
        const EVENTS: &[&str] = &["CONNECT", "DISCONNECT", "TRANSACTION"];
        let name = self.name()?;
        let mut relation = None;
        while self.peek(0).is_some() && !self.is_any(&["AS", "EXTERNAL"]) {
            if !self.any(&["FOR", "ON"]) {
                self.skip()?;
            } else if !self.is_any(EVENTS) {
                relation = Some(self.name()?);
            }
        }
        Some(Ddl::Trigger {
            name,
            relation,
            body: self.implementation()?,
        })
    }

    fn index(&mut self) -> Option<Ddl> {
        self.name()?;
        self.expect("ON")?;
        let name = self.name()?;
        let mut changes = Vec::new();
        if self.word("COMPUTED") {
            self.word("BY");
            changes.push(Alteration::Check(self.primary()?));
        } else {
            self.skip()?;
        }
        if self.word("WHERE") {
            changes.push(Alteration::Check(self.expression()?));
        }
        Some(Ddl::Table {
            name,
            create: false,
            changes,
        })
    }
}
