//! SELECT, with its CTEs, joins and row limits.

use super::{MAX_DEPTH, Parser};
use crate::sql::ast::{Cte, Expr, From, Item, Query, Select, Source, SourceKind};
use crate::sql::flow::Join;
use crate::sql::lexer::TokenKind;

impl Parser<'_> {
    /// Whether the bracket ahead holds a query, rather than a value or a join that starts with one.
    pub(super) fn at_subquery(&self) -> bool {
        const GOES_ON: &[&str] = &["UNION", "ORDER", "ROWS", "OFFSET", "FETCH"];
        for ahead in 0..MAX_DEPTH {
            if !self.is_symbol(ahead, b'(') {
                return ahead > 0 && self.is_at(ahead, &["SELECT", "WITH"]);
            }
            let after = self.links[self.at + ahead] + 1 - self.at;
            if ahead > 0 && !self.is_symbol(after, b')') && !self.is_at(after, GOES_ON) {
                return false;
            }
        }
        false
    }

    pub(super) fn query(&mut self) -> Option<Query> {
        self.nested(|parser| {
            let mut query = Query::default();
            if parser.word("WITH") {
                parser.word("RECURSIVE");
                query.ctes = parser.list(Self::cte)?;
            }
            loop {
                query.selects.push(Select::default());
                parser.select(query.selects.last_mut()?)?;
                if !parser.word("UNION") {
                    break;
                }
                parser.any(&["ALL", "DISTINCT"]);
            }
            parser.order_and_limits(&mut query.selects.last_mut()?.from)?;
            parser.locking()?;
            Some(query)
        })
    }

    fn cte(&mut self) -> Option<Cte> {
        let name = self.name()?;
        let columns = self.bracketed(Self::name)?;
        self.expect("AS")?;
        let query = self.bracketed_query()?;
        Some(Cte {
            name,
            columns,
            query,
        })
    }

    pub(super) fn bracketed_query(&mut self) -> Option<Query> {
        self.expect_symbol(b'(')?;
        let query = self.query()?;
        self.expect_symbol(b')')?;
        Some(query)
    }

    fn select(&mut self, select: &mut Select) -> Option<()> {
        let from = &mut select.from;
        if self.is_symbol(0, b'(') {
            // The same as `SELECT * FROM (...)`.
            let first = self.at;
            self.source(from)?;
            select.items.push(Item::Star(None, self.span_from(first)));
            return Some(());
        }
        self.expect("SELECT")?;
        for word in ["FIRST", "SKIP"] {
            let limit = matches!(
                self.kind(1),
                Some(TokenKind::Number | TokenKind::Symbol(b'(' | b'?' | b':'))
            );
            if limit && self.word(word) {
                from.limits.push(self.nested(Self::primary)?);
            }
        }
        self.any(&["ALL", "DISTINCT"]);
        select.items = self.list(Self::item)?;
        self.expect("FROM")?;
        self.list(|parser| parser.joins(from))?;
        self.filters(from)
    }

    pub(super) fn item(&mut self) -> Option<Item> {
        let first = self.at;
        if self.symbol(b'*') {
            return Some(Item::Star(None, self.span_from(first)));
        }
        if self.is_symbol(1, b'.') && self.is_symbol(2, b'*') {
            let qualifier = self.name()?;
            self.at += 2;
            return Some(Item::Star(Some(qualifier), self.span_from(first)));
        }
        Some(Item::Value(self.expression()?, self.alias()))
    }

    pub(super) fn alias(&mut self) -> Option<String> {
        if self.is("AS") && !self.is_at(1, &["CURSOR"]) {
            self.at += 1;
            return self.name();
        }
        // These start a clause, though some version lets each be a name.
        let clause = self.is_any(&["RETURNING", "DO"])
            || self.is("OFFSET") && !self.is_name(1) && !self.is_at(1, &["FROM"])
            || self.is("WINDOW") && self.is_at(2, &["AS"])
            || self.is("SKIP") && self.is_at(1, &["LOCKED"])
            || self.is("OPTIMIZE") && self.is_at(1, &["FOR"]);
        if clause { None } else { self.name() }
    }

    /// Joins nest without brackets (`a JOIN b JOIN c ON x ON y`), and only their parts matter.
    pub(super) fn joins(&mut self, from: &mut From) -> Option<()> {
        self.source(from)?;
        let mut unmatched = 0_usize;
        loop {
            if unmatched > 0 && self.word("ON") {
                (from.filters).push((from.clauses.len(), from.sources.len().checked_sub(1)));
                from.clauses.push(self.expression()?);
                unmatched -= 1;
            } else if unmatched > 0 && self.word("USING") {
                self.bracketed(Self::name)?;
                from.merges_columns = true;
                unmatched -= 1;
            } else if self.is_any(&["JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL"]) {
                from.merges_columns |= self.is("NATURAL");
                unmatched += usize::from(!self.any(&["NATURAL", "CROSS"]));
                let (before, left) = (from.sources.len(), self.is("LEFT"));
                let reversed = self.is_any(&["RIGHT", "FULL"]);
                while self.any(&["INNER", "LEFT", "RIGHT", "FULL", "OUTER"]) {}
                self.expect("JOIN")?;
                self.source(from)?;
                match &mut from.sources[before..] {
                    [only] if left => only.join = Join::Left,
                    joined if left || reversed => {
                        joined.iter_mut().for_each(|it| it.join = Join::Other);
                    }
                    _ => {}
                }
            } else {
                return Some(());
            }
        }
    }

    fn source(&mut self, from: &mut From) -> Option<()> {
        let join = Join::Inner;
        let lateral = self.is_symbol(1, b'(') && self.word("LATERAL");
        if self.at_subquery() {
            let query = self.bracketed_query()?;
            let alias = self.alias();
            let columns = self.bracketed(Self::name)?;
            let kind = SourceKind::Derived {
                query,
                columns,
                lateral,
            };
            from.sources.push(Source { kind, alias, join });
        } else if self.symbol(b'(') {
            self.nested(|parser| parser.joins(from))?;
            self.expect_symbol(b')')?;
        } else {
            let kind = SourceKind::Named(self.routine_name()?, self.bracketed(Self::expression)?);
            let alias = self.alias();
            from.sources.push(Source { kind, alias, join });
        }
        Some(())
    }

    /// From WHERE to PLAN.
    pub(super) fn filters(&mut self, from: &mut From) -> Option<()> {
        if self.words(&["WHERE", "CURRENT", "OF"]) {
            self.name()?;
        } else if self.word("WHERE") {
            from.filters.push((from.clauses.len(), None));
            from.clauses.push(self.expression()?);
        }
        if self.words(&["GROUP", "BY"]) {
            from.clauses.extend(self.list(Self::expression)?);
        }
        if self.word("HAVING") {
            from.clauses.push(self.expression()?);
        }
        if self.word("WINDOW") {
            self.list(|parser| {
                parser.name()?;
                parser.expect("AS")?;
                parser.window(&mut from.clauses)
            })?;
        }
        if self.word("PLAN") {
            while self.any(&["JOIN", "SORT", "MERGE", "HASH"]) {}
            self.is_symbol(0, b'(').then(|| self.skip())??;
        }
        Some(())
    }

    pub(super) fn order_by(&mut self, clauses: &mut Vec<Expr>) -> Option<()> {
        if self.words(&["ORDER", "BY"]) {
            self.list(|parser| {
                clauses.push(parser.expression()?);
                parser.any(&["ASC", "ASCENDING", "DESC", "DESCENDING"]);
                if parser.word("NULLS") {
                    parser.any(&["FIRST", "LAST"]);
                }
                Some(())
            })?;
        }
        Some(())
    }

    pub(super) fn order_and_limits(&mut self, from: &mut From) -> Option<()> {
        const ROWS: &[&str] = &["ROW", "ROWS"];
        self.order_by(&mut from.clauses)?;
        if self.word("ROWS") {
            from.limits.push(self.expression()?);
            if self.word("TO") {
                from.limits.push(self.expression()?);
            }
        }
        if self.word("OFFSET") {
            from.limits.push(self.expression()?);
            self.any(ROWS);
        }
        if self.words(&["FETCH", "FIRST"]) || self.words(&["FETCH", "NEXT"]) {
            if !self.is_any(ROWS) {
                from.limits.push(self.expression()?);
            }
            self.any(ROWS);
            self.expect("ONLY")?;
        }
        self.words(&["SKIP", "LOCKED"]);
        Some(())
    }

    fn locking(&mut self) -> Option<()> {
        if self.words(&["FOR", "UPDATE"]) && self.word("OF") {
            self.list(Self::reference)?;
        }
        self.words(&["WITH", "LOCK"]);
        self.words(&["SKIP", "LOCKED"]);
        if self.words(&["OPTIMIZE", "FOR"]) {
            self.any(&["FIRST", "ALL"]);
            self.expect("ROWS")?;
        }
        Some(())
    }
}
