//! Expressions, and the role that each gives to a `?`.

use super::Resolver;
use crate::model::schema::DataType;
use crate::sql::Role;
use crate::sql::ast::{Case, Expr, ExprKind, Predicate, Query, TypeName};
use crate::sql::flow::{Comparison, Detail, Logic};
use crate::sql::graph::{Choice, NodeId, Op, Operator, Types};
use crate::sql::lexer::Span;
use crate::sql::literal::Class;

impl Resolver<'_> {
    pub(super) fn expression(&mut self, expr: &Expr) -> NodeId {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Literal { index, negated } => self.literal(span, *index, *negated),
            ExprKind::Parameter(index) => self.parameter(span, *index),
            ExprKind::Null => self.leaf(span, Op::Null, DataType::Other),
            ExprKind::Name(name) => self.name(span, name),
            ExprKind::Negate(operand) => self.negation(span, operand),
            ExprKind::Chain(first, rest) => self.chain(span, first, rest),
            ExprKind::Cast(operand, type_name) => self.cast(span, operand, type_name),
            ExprKind::Call(call) => self.call(span, call),
            ExprKind::Case(case) => self.case(span, case),
            ExprKind::Compare(predicate, sides) => self.comparison(span, *predicate, sides),
            ExprKind::Logic(logic, parts) => {
                let parts = self.expressions(parts);
                self.condition(span, Detail::Logic(*logic, parts))
            }
            ExprKind::Generator(name, step) => self.generator(span, name, step.as_deref()),
            ExprKind::Subquery(query) => self.subquery(span, query),
            ExprKind::Other(data_type, parts) => {
                self.expressions(parts);
                self.leaf(span, Op::Other, *data_type)
            }
        }
    }

    pub(super) fn expressions(&mut self, exprs: &[Expr]) -> Vec<NodeId> {
        let mut nodes = Vec::with_capacity(exprs.len());
        for expr in exprs {
            nodes.push(self.expression(expr));
        }
        nodes
    }

    fn literal(&mut self, span: Span, index: usize, negated: bool) -> NodeId {
        let Some(&literal) = self.literals.get(index) else {
            return self.leaf(span, Op::Other, DataType::Other);
        };
        let types = Types::by_dialect(|dialect| {
            match literal.number_type(negated, dialect, self.graph.engine.version) {
                Some(number) => DataType::Number(number),
                None if literal.class == Class::Text => DataType::Text,
                None => DataType::Other,
            }
        });
        let value = (literal.exact(self.sql).filter(|_| literal.pinned))
            .map(|(raw, scale)| (if negated { raw.saturating_neg() } else { raw }, scale));
        let op = Op::Literal {
            index,
            negated,
            value,
        };
        self.push(span, op, Vec::new(), types)
    }

    fn parameter(&mut self, span: Span, index: usize) -> NodeId {
        let id = self.leaf(span, Op::Parameter(index), DataType::Other);
        if let Some(slot) = self.slot(id) {
            slot.node = Some(id);
        }
        id
    }

    fn negation(&mut self, span: Span, operand: &Expr) -> NodeId {
        let operand = self.expression(operand);
        let id = self.derive(span, Op::Negate, vec![operand]);
        self.set_role(operand, Role::Operand, Some(id));
        id
    }

    fn chain(&mut self, span: Span, first: &Expr, rest: &[(Operator, Expr)]) -> NodeId {
        let mut left = self.expression(first);
        for (operator, operand) in rest {
            let right = self.expression(operand);
            let so_far = first.span.to(operand.span);
            let id = self.derive(so_far, Op::Arithmetic(*operator), vec![left, right]);
            let roles = match operator {
                Operator::Multiply => (Role::Factor, Role::Factor),
                Operator::Divide => (Role::Operand, Role::Divisor),
                Operator::Add | Operator::Subtract => (Role::Operand, Role::Operand),
            };
            self.set_role(left, roles.0, Some(id));
            self.set_role(right, roles.1, Some(id));
            left = id;
        }
        self.graph.nodes[left].span = span;
        left
    }

    fn cast(&mut self, span: Span, operand: &Expr, type_name: &TypeName) -> NodeId {
        let operand = self.expression(operand);
        let types = self.types_of(type_name);
        let id = self.push(span, Op::Cast, vec![operand], types);
        if let Op::Parameter(_) = self.node(operand).op {
            self.settle(operand, types);
            self.set_role(operand, Role::Cast { narrower: false }, Some(id));
        }
        id
    }

    fn case(&mut self, span: Span, case: &Case) -> NodeId {
        let tests = self.expressions(&case.tests);
        let branches = self.expressions(&case.branches);
        let conditions = match tests.split_first() {
            Some((&subject, others)) if case.simple => (others.iter())
                .map(|&it| self.condition(span, Detail::Compare(Comparison::Equal, subject, it)))
                .collect(),
            _ => tests.clone(),
        };
        let id = self.choice(span, Choice::Case, &branches);
        self.detailed(id, Detail::Case(conditions));
        if let (true, Some(&subject)) = (case.simple, tests.first()) {
            let common = self.infer(&Op::Choice(Choice::List), &tests);
            for &test in &tests {
                self.compare(test, subject, id);
                self.settle(test, common);
            }
        }
        id
    }

    pub(super) fn choice(&mut self, span: Span, choice: Choice, branches: &[NodeId]) -> NodeId {
        let id = self.derive(span, Op::Choice(choice), branches.to_vec());
        for &branch in branches {
            self.settle(branch, self.node(id).types);
            self.set_role(branch, Role::Operand, Some(id));
        }
        self.graph.nodes[id].types = self.infer(&Op::Choice(choice), branches);
        id
    }

    fn condition(&mut self, span: Span, detail: Detail) -> NodeId {
        let id = self.leaf(span, Op::Other, DataType::Boolean);
        self.detailed(id, detail)
    }

    fn comparison(&mut self, span: Span, predicate: Predicate, sides: &[Expr]) -> NodeId {
        /// The values of a longer list are not worth a node each.
        const MAX_LISTED: usize = 32;
        let sides = self.expressions(sides);
        let mut test = |how, left, right| self.condition(span, Detail::Compare(how, left, right));
        let detail = match (predicate, &sides[..]) {
            (Predicate::Is(how), &[left, right]) => Detail::Compare(how, left, right),
            (Predicate::Is(how), [left, listed @ ..]) if listed.len() <= MAX_LISTED => {
                let tests = listed.iter().map(|&right| test(how, *left, right));
                Detail::Logic(Logic::Or, tests.collect())
            }
            (Predicate::Between, &[value, low, high]) => {
                let above = test(Comparison::GreaterOrEqual, value, low);
                let below = test(Comparison::LessOrEqual, value, high);
                Detail::Logic(Logic::And, vec![above, below])
            }
            _ => Detail::None,
        };
        let id = self.condition(span, detail);
        if let [subject, others @ ..] = &sides[..] {
            if let Some(&other) = others.iter().find(|&&it| !self.node(it).open) {
                self.compare(*subject, other, id);
            }
            for &other in others {
                self.compare(other, *subject, id);
            }
        }
        id
    }

    pub(super) fn compare(&mut self, side: NodeId, with: NodeId, within: NodeId) {
        self.settle(side, self.node(with).types);
        let column = match &self.node(self.graph.origin(with)).op {
            Op::Column(target) | Op::Variable(target) => Some(target.clone()),
            _ => None,
        };
        if let Some(slot) = self.slot(side) {
            (slot.role, slot.within) = (Role::Compared, Some(within));
            slot.compared_with = column;
        }
    }

    /// The value of a literal without decimals, if the statement's shape fixes it.
    pub(super) fn whole_constant<T: TryFrom<i128>>(&self, id: NodeId) -> Option<T> {
        let (raw, scale) = self.node(id).constant()?;
        raw.try_into().ok().filter(|_| scale == 0)
    }

    fn generator(&mut self, span: Span, name: &str, step: Option<&Expr>) -> NodeId {
        let step = step.map(|step| self.expression(step));
        let op = Op::Generator(name.into(), step.and_then(|it| self.whole_constant(it)));
        let types = Types::by_dialect(|dialect| self.typing(dialect).counter());
        self.push(span, op, Vec::new(), types)
    }

    fn subquery(&mut self, span: Span, query: &Query) -> NodeId {
        match self.apart(|this| this.query(query)).as_deref() {
            Some(&[(_, column)]) => self.alias(span, column),
            _ => self.leaf(span, Op::Other, DataType::Other),
        }
    }
}
