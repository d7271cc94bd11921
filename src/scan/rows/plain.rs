//! Which tables, views and columns can be read without running anybody's code.

use std::collections::HashMap;

use crate::model::code::{CodeKind, CodeName};
use crate::model::schema::{ColumnName, Schema};
use crate::sql::lexer::{Lexer, TokenKind};

/// Views on views deeper than this are not read.
const MAX_DEPTH: usize = 16;

pub(super) struct Plain<'a> {
    schema: &'a Schema,
    known: HashMap<CodeName, bool>,
}

impl<'a> Plain<'a> {
    pub fn new(schema: &'a Schema) -> Self {
        let known = HashMap::new();
        Self { schema, known }
    }

    /// False for a procedure, and for what the catalog does not have.
    pub fn relation(&mut self, name: &str) -> bool {
        self.schema.relations.get(name).is_some_and(|relation| {
            let view = CodeName::new(CodeKind::View, name);
            !relation.system && (!relation.view || self.code(view, 0))
        })
    }

    pub fn column(&mut self, name: &ColumnName) -> bool {
        let view = (self.schema.relations.get(&name.relation)).is_some_and(|it| it.view);
        let column = self.schema.column_named(name);
        column.is_some_and(|it| {
            view || !it.computed || self.code(CodeName::computed(&name.relation, &name.field), 0)
        })
    }

    fn code(&mut self, name: CodeName, depth: usize) -> bool {
        if let Some(&known) = self.known.get(&name) {
            return known;
        }
        // What refers to itself is not read.
        self.known.insert(name.clone(), false);
        let plain = depth < MAX_DEPTH && self.source_is_plain(&name, depth).unwrap_or(false);
        self.known.insert(name, plain);
        plain
    }

    /// Goes by the names in the source, so it errs on the safe side: a column that has the name of
    /// a function is taken for that function.
    fn source_is_plain(&mut self, name: &CodeName, depth: usize) -> Option<bool> {
        let schema = self.schema;
        let code = schema.code.get(name)?;
        let source = code.source.as_deref()?;
        let tokens = Lexer::new(source, code.dialect).code();
        let star = tokens.clone().any(|it| it.kind == TokenKind::Symbol(b'*'))
            && name.kind == CodeKind::View;
        let names: Vec<String> = tokens.filter_map(|it| it.name(source)).collect();
        let runs = |word: &String| {
            ["GEN_ID", "NEXT", "RDB$SET_CONTEXT", "LOCK"].contains(&word.as_str())
                || schema.procedures.contains_key(word)
                || schema.functions.contains_key(word)
                || schema
                    .code
                    .contains_key(&CodeName::new(CodeKind::Package, word))
        };
        if names.iter().any(runs) {
            return Some(false);
        }
        for table in names.iter().chain(&name.relation) {
            let Some(relation) = schema.relations.get(table) else {
                continue;
            };
            let used = relation
                .columns
                .iter()
                .filter(|it| it.computed && (star || names.contains(&it.name)));
            let inner: Vec<CodeName> = match relation.view {
                true => vec![CodeName::new(CodeKind::View, table)],
                false => used.map(|it| CodeName::computed(table, &it.name)).collect(),
            };
            if !inner
                .into_iter()
                .all(|it| it == *name || self.code(it, depth + 1))
            {
                return Some(false);
            }
        }
        Some(true)
    }
}
