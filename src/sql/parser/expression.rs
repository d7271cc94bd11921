//! Values and conditions, from the loosest operator to the tightest.

use super::Parser;
use crate::model::engine::Dialect;
use crate::model::schema::DataType;
use crate::number::{NumberType, Storage};
use crate::sql::ast::{Case, Expr, ExprKind, Name, Predicate};
use crate::sql::flow::{Comparison, Logic};
use crate::sql::graph::Operator;
use crate::sql::lexer::TokenKind;

impl Parser<'_> {
    pub(super) fn expr(&self, first: usize, kind: ExprKind) -> Expr {
        let span = self.span_from(first);
        Expr { span, kind }
    }

    pub(super) fn condition(&self, first: usize, parts: Vec<Expr>) -> Expr {
        self.expr(first, ExprKind::Other(DataType::Boolean, parts))
    }

    pub(super) fn expression(&mut self) -> Option<Expr> {
        self.nested(Self::logic)
    }

    fn logic(&mut self) -> Option<Expr> {
        let (first, mut alternatives) = (self.at, Vec::new());
        let (mut start, mut terms) = (self.at, Vec::new());
        loop {
            let (at, mut negated) = (self.at, false);
            while self.word("NOT") {
                negated = !negated;
            }
            let term = self.predicate()?;
            terms.push(self.negated(at, term, negated));
            if self.word("AND") {
                continue;
            }
            alternatives.push(self.joined(start, Logic::And, std::mem::take(&mut terms))?);
            if !self.word("OR") {
                return self.joined(first, Logic::Or, alternatives);
            }
            start = self.at;
        }
    }

    fn joined(&self, first: usize, logic: Logic, mut parts: Vec<Expr>) -> Option<Expr> {
        match parts.len() {
            1 => parts.pop(),
            _ => Some(self.expr(first, ExprKind::Logic(logic, parts))),
        }
    }

    fn negated(&self, first: usize, condition: Expr, negated: bool) -> Expr {
        match negated {
            true => self.expr(first, ExprKind::Logic(Logic::Not, vec![condition])),
            false => condition,
        }
    }

    fn predicate(&mut self) -> Option<Expr> {
        let first = self.at;
        let mut value = self.sum()?;
        // `a = b IS TRUE = c` nests without brackets, so its length is limited here.
        for _ in 0..4 {
            if !self.at_predicate() {
                break;
            }
            value = self.predicate_on(first, value)?;
        }
        Some(value)
    }

    fn at_predicate(&self) -> bool {
        const WORDS: &[&str] = &[
            "IN",
            "BETWEEN",
            "LIKE",
            "CONTAINING",
            "STARTING",
            "STARTS",
            "SIMILAR",
        ];
        self.at_comparison() || self.is("IS") || self.is_at(usize::from(self.is("NOT")), WORDS)
    }

    fn at_comparison(&self) -> bool {
        matches!(
            self.kind(0),
            Some(TokenKind::Comparison | TokenKind::Symbol(b'=' | b'<' | b'>'))
        )
    }

    fn predicate_on(&mut self, first: usize, value: Expr) -> Option<Expr> {
        let mut parts = vec![value];
        let is = self.word("IS");
        let negated = self.word("NOT");
        let symbol = Comparison::read(self.peek(0)?.span.of(self.sql));
        let mut predicate = Predicate::Other;
        if is && self.word("NULL") {
            let test = self.expr(first, ExprKind::Logic(Logic::IsNull, parts));
            return Some(self.negated(first, test, negated));
        } else if is && self.any(&["TRUE", "FALSE", "UNKNOWN"]) {
            return Some(self.condition(first, parts));
        } else if self.words(&["DISTINCT", "FROM"]) || self.advance_if(self.at_comparison()) {
            predicate = symbol.map_or(predicate, Predicate::Is);
            while self.any(&["ALL", "ANY", "SOME", "NOT"]) {
                predicate = Predicate::Other;
            }
            parts.push(self.nested(Self::sum)?);
        } else if self.word("BETWEEN") {
            predicate = Predicate::Between;
            parts.push(self.nested(Self::sum)?);
            self.expect("AND")?;
            parts.push(self.nested(Self::sum)?);
        } else if self.word("IN") {
            if self.at_subquery() {
                parts.push(self.primary()?);
            } else {
                predicate = Predicate::Is(Comparison::Equal);
                parts.extend(self.bracketed(Self::expression)?);
            }
        } else {
            self.any(&["LIKE", "CONTAINING", "STARTING", "STARTS", "SIMILAR"])
                .then_some(())?;
            self.any(&["WITH", "TO"]);
            parts.push(self.nested(Self::sum)?);
            if self.word("ESCAPE") {
                parts.push(self.nested(Self::sum)?);
            }
            return Some(self.condition(first, parts));
        }
        let test = self.expr(first, ExprKind::Compare(predicate, parts));
        Some(self.negated(first, test, negated))
    }

    pub(super) fn sum(&mut self) -> Option<Expr> {
        let operators = [(b'+', Operator::Add), (b'-', Operator::Subtract)];
        self.chain(operators, Self::product)
    }

    fn product(&mut self) -> Option<Expr> {
        let operators = [(b'*', Operator::Multiply), (b'/', Operator::Divide)];
        self.chain(operators, Self::signed)
    }

    fn chain(
        &mut self,
        operators: [(u8, Operator); 2],
        operand: fn(&mut Self) -> Option<Expr>,
    ) -> Option<Expr> {
        let first = self.at;
        let left = operand(self)?;
        let mut rest = Vec::new();
        while let Some(&(_, operator)) = operators.iter().find(|it| self.is_symbol(0, it.0)) {
            self.at += 1;
            rest.push((operator, operand(self)?));
        }
        if rest.is_empty() {
            return Some(left);
        }
        Some(self.expr(first, ExprKind::Chain(Box::new(left), rest)))
    }

    fn signed(&mut self) -> Option<Expr> {
        let first = self.at;
        let mut negated = false;
        while self.is_symbol(0, b'-') || self.is_symbol(0, b'+') {
            negated ^= self.is_symbol(0, b'-');
            self.at += 1;
        }
        // Only a sign that touches a number is part of it, which matters for -9223372036854775808.
        let touches = self.kind(0) == Some(TokenKind::Number);
        let value = self.concatenation()?;
        let kind = match value.kind {
            kind if !negated => kind,
            ExprKind::Literal { index, .. } if touches => ExprKind::Literal { index, negated },
            _ => ExprKind::Negate(Box::new(value)),
        };
        Some(self.expr(first, kind))
    }

    /// `||` binds tighter than any arithmetic in Firebird; COLLATE and AT tighter still.
    fn concatenation(&mut self) -> Option<Expr> {
        let first = self.at;
        let mut value = self.primary()?;
        let mut parts = Vec::new();
        let mut data_type = None;
        loop {
            if self.word("COLLATE") {
                self.name()?;
            } else if self.words(&["AT", "LOCAL"]) {
                data_type.get_or_insert(DataType::Other);
            } else if self.words(&["AT", "TIME", "ZONE"]) {
                data_type.get_or_insert(DataType::Other);
                parts.push(std::mem::replace(&mut value, self.primary()?));
            } else if self.advance_if(self.kind(0) == Some(TokenKind::Concatenate)) {
                data_type = Some(DataType::Text);
                self.symbol(b'-');
                parts.push(std::mem::replace(&mut value, self.primary()?));
            } else if let Some(data_type) = data_type {
                parts.push(value);
                return Some(self.expr(first, ExprKind::Other(data_type, parts)));
            } else {
                return Some(value);
            }
        }
    }

    pub(super) fn primary(&mut self) -> Option<Expr> {
        let first = self.at;
        let kind = match self.kind(0)? {
            TokenKind::Number | TokenKind::String => self.literal(),
            TokenKind::Symbol(b'?') => {
                self.at += 1;
                ExprKind::Parameter(self.links[first])
            }
            TokenKind::Symbol(b'(') => self.brackets()?,
            TokenKind::Word => self.keyword_value()?,
            _ => self.named_value()?,
        };
        Some(self.expr(first, kind))
    }

    fn literal(&mut self) -> ExprKind {
        let (index, text) = (self.links[self.at], self.kind(0) == Some(TokenKind::String));
        self.at += 1;
        // Firebird 5 joins strings that follow each other.
        if text && self.kind(0) == Some(TokenKind::String) {
            while self.advance_if(self.kind(0) == Some(TokenKind::String)) {}
            return ExprKind::Other(DataType::Text, Vec::new());
        }
        ExprKind::Literal {
            index,
            negated: false,
        }
    }

    fn brackets(&mut self) -> Option<ExprKind> {
        let subquery = self.at_subquery();
        self.at += 1;
        let kind = if subquery {
            ExprKind::Subquery(Box::new(self.query()?))
        } else {
            self.expression()?.kind
        };
        self.expect_symbol(b')')?;
        Some(kind)
    }

    fn keyword_value(&mut self) -> Option<ExprKind> {
        if self.word("CASE") {
            self.case()
        } else if self.any(&["NULL", "DEFAULT"]) {
            Some(ExprKind::Null)
        } else if self.words(&["NEXT", "VALUE", "FOR"]) {
            Some(ExprKind::Generator(self.name()?.into(), None))
        } else if let Some(data_type) = self.context_value() {
            Some(ExprKind::Other(data_type, Vec::new()))
        } else if self.kind(1) == Some(TokenKind::String)
            && self.peek(0)?.span.of(self.sql).starts_with('_')
        {
            self.at += 1;
            Some(self.literal())
        } else {
            self.named_value()
        }
    }

    /// Values that are a keyword, and date and time literals.
    fn context_value(&mut self) -> Option<DataType> {
        let whole = |storage| DataType::Number(NumberType::Exact { storage, scale: 0 });
        let typed = self.kind(1) == Some(TokenKind::String);
        let data_type = if self.is_any(&["TRUE", "FALSE", "UNKNOWN"]) {
            DataType::Boolean
        } else if typed && self.is("DATE") && self.dialect < Dialect::TWO {
            DataType::Timestamp
        } else if self.is("CURRENT_DATE") || typed && self.is("DATE") {
            DataType::Date
        } else if self.is_any(&["CURRENT_TIME", "LOCALTIME"]) || typed && self.is("TIME") {
            DataType::Time
        } else if self.is_any(&["CURRENT_TIMESTAMP", "LOCALTIMESTAMP"])
            || typed && self.is("TIMESTAMP")
        {
            DataType::Timestamp
        } else if self.is_any(&["CURRENT_USER", "CURRENT_ROLE", "USER", "SQLSTATE"]) {
            DataType::Text
        } else if self.is_any(&["ROW_COUNT", "CURRENT_CONNECTION", "CURRENT_TRANSACTION"]) {
            whole(Storage::Int64)
        } else if self.is_any(&["SQLCODE", "GDSCODE"]) {
            whole(Storage::Long)
        } else {
            return None;
        };
        self.at += 1;
        if typed || self.is_symbol(0, b'(') {
            self.skip()?;
        }
        Some(data_type)
    }

    fn named_value(&mut self) -> Option<ExprKind> {
        let packaged = self.is_symbol(1, b'.') && self.is_symbol(3, b'(');
        if packaged
            || self.is_symbol(1, b'(') && (self.is_name(0) || self.is_any(&["LEFT", "RIGHT"]))
        {
            return self.call();
        }
        let name = self.reference()?;
        if self.symbol(b'[') {
            let subscripts = self.list(Self::expression)?;
            self.expect_symbol(b']')?;
            return Some(ExprKind::Other(DataType::Other, subscripts));
        }
        Some(ExprKind::Name(Box::new(name)))
    }

    /// A column or a variable.
    pub(super) fn reference(&mut self) -> Option<Name> {
        let variable = self.symbol(b':');
        let mut name = self.name()?;
        let mut qualifier = None;
        if self.symbol(b'.') {
            qualifier = Some(std::mem::replace(&mut name, self.name()?));
        }
        Some(Name {
            qualifier,
            name,
            variable,
        })
    }

    fn case(&mut self) -> Option<ExprKind> {
        let mut case = Case {
            simple: !self.is("WHEN"),
            ..Case::default()
        };
        if case.simple {
            case.tests.push(self.expression()?);
        }
        while self.word("WHEN") {
            case.tests.push(self.expression()?);
            self.expect("THEN")?;
            case.branches.push(self.expression()?);
        }
        if self.word("ELSE") {
            case.branches.push(self.expression()?);
        }
        self.expect("END")?;
        Some(ExprKind::Case(Box::new(case)))
    }
}
