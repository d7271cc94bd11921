//! Procedures, functions, triggers and blocks.

use super::Parser;
use crate::sql::ast::{Control, Definition, Name, Routine, Rows, Statement};

/// What the statement being read stands in.
#[derive(Clone, Copy, PartialEq)]
enum Within {
    Block,
    Then,
    /// An ELSE, a loop or a handler, which ends with its one statement.
    Single,
}

impl Parser<'_> {
    /// From the arguments on. A declaration, or an external routine, has an empty body.
    pub(super) fn routine(&mut self, name: String, function: bool) -> Option<Routine> {
        let mut routine = Routine {
            name,
            function,
            inputs: self.bracketed(Self::variable)?,
            ..Routine::default()
        };
        if self.word("RETURNS") {
            routine.outputs = if function {
                vec![self.variable_type(String::new())?]
            } else {
                self.bracketed(Self::variable)?
            };
        }
        routine.body = self.implementation()?;
        Some(routine)
    }

    pub(super) fn implementation(&mut self) -> Option<Vec<Statement>> {
        while self.any(&[
            "NOT",
            "DETERMINISTIC",
            "SQL",
            "SECURITY",
            "DEFINER",
            "INVOKER",
            "DROP",
        ]) {}
        if self.word("EXTERNAL") {
            while !self.is_symbol(0, b';') && self.skip().is_some() {}
        } else if self.word("AS") {
            return self.body();
        }
        Some(Vec::new())
    }

    fn variable(&mut self) -> Option<Definition> {
        let name = self.name()?;
        self.variable_type(name)
    }

    fn variable_type(&mut self, name: String) -> Option<Definition> {
        let first = self.at;
        let mut variable = Definition {
            name,
            type_name: Some(self.type_name()?),
            type_span: self.span_from(first),
            ..Definition::default()
        };
        loop {
            if self.word("COLLATE") {
                self.name()?;
            } else if self.symbol(b'=') || self.word("DEFAULT") {
                variable.value = Some(self.expression()?);
            } else if !self.words(&["NOT", "NULL"]) {
                return Some(variable);
            }
        }
    }

    fn subroutine(&mut self) -> Option<Statement> {
        let function = self.identifier()? == "FUNCTION";
        let name = self.name()?;
        let routine = self.nested(|parser| parser.routine(name, function))?;
        self.symbol(b';');
        Some(Statement::Routine(Box::new(routine)))
    }

    /// A package's header or body, from BEGIN on.
    pub(super) fn package(&mut self) -> Option<Vec<Statement>> {
        self.expect("BEGIN")?;
        let mut routines = Vec::new();
        while self.is_any(&["FUNCTION", "PROCEDURE"]) {
            routines.push(self.subroutine()?);
        }
        self.expect("END")?;
        Some(routines)
    }

    /// What follows AS. Control flow is read as a stream of prefixes, so its depth costs no stack.
    pub(super) fn body(&mut self) -> Option<Vec<Statement>> {
        let mut body = Vec::new();
        while self.word("DECLARE") {
            body.push(self.declaration()?);
        }
        self.expect("BEGIN")?;
        let mut open = vec![Within::Block];
        while !open.is_empty() {
            if self.word("BEGIN") {
                open.push(Within::Block);
            } else if self.word("END") {
                (open.pop()? == Within::Block).then_some(())?;
                self.close(&mut open, &mut body);
            } else if let Some(within) = self.step(&mut body)? {
                open.push(within);
            } else {
                self.close(&mut open, &mut body);
            }
        }
        Some(body)
    }

    /// A statement has ended, and with it each IF and loop whose last it was.
    fn close(&mut self, open: &mut Vec<Within>, body: &mut Vec<Statement>) {
        while let Some(within) = open.pop_if(|within| *within != Within::Block) {
            if within == Within::Then && self.word("ELSE") {
                open.push(Within::Single);
                return body.push(Statement::Control(Control::Else));
            }
            body.push(Statement::Control(Control::End));
        }
    }

    fn declaration(&mut self) -> Option<Statement> {
        if self.is_any(&["FUNCTION", "PROCEDURE"]) {
            return self.subroutine();
        }
        self.word("VARIABLE");
        let name = self.name()?;
        self.word("NO");
        self.word("SCROLL");
        let declaration = if self.words(&["CURSOR", "FOR"]) {
            Statement::Rows {
                rows: Rows::Query(self.bracketed_query()?),
                into: Vec::new(),
                cursor: Some(name),
            }
        } else {
            Statement::Declare(Box::new(self.variable_type(name)?))
        };
        self.expect_symbol(b';')?;
        Some(declaration)
    }

    /// One simple statement, or the head of a compound one, which is then returned.
    fn step(&mut self, body: &mut Vec<Statement>) -> Option<Option<Within>> {
        if self.is_symbol(1, b':') && self.is_at(2, &["WHILE", "FOR"]) {
            self.at += 2;
        }
        let start = usize::from(self.is_symbol(0, b':'));
        let length = if self.is_symbol(start + 1, b'.') {
            3
        } else {
            1
        };
        let assigns = self.is_symbol(start + length, b'=');
        if assigns {
            let target = self.reference()?;
            self.at += 1;
            body.push(Statement::Assign(target, self.expression()?));
        } else if self.word("IF") {
            body.push(Statement::Control(Control::If(self.primary()?)));
            return self.expect("THEN").map(|()| Some(Within::Then));
        } else if self.word("WHILE") {
            body.push(Statement::Control(Control::Loop(Some(self.primary()?))));
            return self.expect("DO").map(|()| Some(Within::Single));
        } else if self.is("WHEN") || self.words(&["IN", "AUTONOMOUS"]) {
            body.push(Statement::Control(match self.is("WHEN") {
                true => Control::Handler,
                false => Control::Loop(None),
            }));
            while !self.word("DO") {
                self.skip()?;
            }
            return Some(Some(Within::Single));
        } else if self.word("FOR") {
            body.push(Statement::Control(Control::Loop(None)));
            self.yielding(body)?;
            return self.expect("DO").map(|()| Some(Within::Single));
        } else if !self.is_symbol(0, b';') {
            self.simple(body)?;
        }
        self.expect_symbol(b';').map(|()| None)
    }

    fn simple(&mut self, body: &mut Vec<Statement>) -> Option<()> {
        const INERT: &[&str] = &[
            "LEAVE",
            "BREAK",
            "CONTINUE",
            "OPEN",
            "CLOSE",
            "SAVEPOINT",
            "RELEASE",
            "ROLLBACK",
            "SET",
            "ALTER",
        ];
        const YIELDING: &[&str] = &[
            "SELECT", "WITH", "INSERT", "UPDATE", "DELETE", "MERGE", "EXECUTE", "FETCH",
        ];
        if self.word("SUSPEND") {
            body.push(Statement::Control(Control::Suspend));
        } else if self.word("EXIT") {
            body.push(Statement::Control(Control::Exit));
        } else if self.any(INERT) {
            while !self.is_symbol(0, b';') {
                self.skip()?;
            }
        } else if self.is_any(YIELDING) || self.at_subquery() {
            self.yielding(body)?;
        } else if self.word("RETURN") {
            body.push(Statement::Return(self.expression()?));
            body.push(Statement::Control(Control::Leave));
        } else if self.word("EXCEPTION") {
            self.name();
            if self.word("USING") {
                let arguments = self.bracketed(Self::expression)?;
                body.extend(arguments.into_iter().map(Statement::Evaluate));
            } else if !self.is_symbol(0, b';') {
                body.push(Statement::Evaluate(self.expression()?));
            }
            body.push(Statement::Control(Control::Leave));
        } else {
            self.word("POST_EVENT");
            body.extend(
                self.list(Self::expression)?
                    .into_iter()
                    .map(Statement::Evaluate),
            );
        }
        Some(())
    }

    fn yielding(&mut self, body: &mut Vec<Statement>) -> Option<()> {
        if self.words(&["EXECUTE", "STATEMENT"]) {
            self.execute_statement(body)?;
            body.push(Statement::Dynamic(self.variables_after_into()?));
            return Some(());
        }
        let rows = if self.word("FETCH") {
            self.fetch(body)?
        } else {
            self.rows()?
        };
        let into = self.variables_after_into()?;
        let cursor = if self.words(&["AS", "CURSOR"]) {
            Some(self.name()?)
        } else {
            None
        };
        body.push(Statement::Rows { rows, into, cursor });
        Some(())
    }

    fn fetch(&mut self, body: &mut Vec<Statement>) -> Option<Rows> {
        if self.is_at(1, &["FROM"]) {
            self.at += 2;
        } else if !self.is_symbol(1, b';')
            && !self.is_at(1, &["INTO"])
            && self.any(&["ABSOLUTE", "RELATIVE"])
        {
            body.push(Statement::Evaluate(self.expression()?));
            self.expect("FROM")?;
        }
        Some(Rows::Fetch(self.name()?))
    }

    fn variables_after_into(&mut self) -> Option<Vec<Name>> {
        if !self.any(&["INTO", "RETURNING_VALUES"]) {
            Some(Vec::new())
        } else if self.is_symbol(0, b'(') {
            self.bracketed(Self::reference)
        } else {
            self.list(Self::reference)
        }
    }

    /// The statement in its string is not read here: see `dynamic`.
    fn execute_statement(&mut self, body: &mut Vec<Statement>) -> Option<()> {
        const OPTIONS: &[&str] = &[
            "WITH",
            "AUTONOMOUS",
            "COMMON",
            "TRANSACTION",
            "CALLER",
            "PRIVILEGES",
        ];
        body.push(Statement::Evaluate(self.expression()?));
        let arguments = self.bracketed(|parser| {
            if !parser.is_symbol(1, b':') {
                parser.word("EXCESS");
            }
            if parser.is_symbol(1, b':') && parser.is_symbol(2, b'=') {
                parser.at += 3;
            }
            parser.expression()
        })?;
        body.extend(arguments.into_iter().map(Statement::Evaluate));
        loop {
            if self.words(&["ON", "EXTERNAL"])
                || self.words(&["AS", "USER"])
                || self.any(&["PASSWORD", "ROLE"])
            {
                self.words(&["DATA", "SOURCE"]);
                self.expression()?;
            } else if !self.any(OPTIONS) {
                return Some(());
            }
        }
    }
}
