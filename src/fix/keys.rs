//! Firebird does not alter a column of a key, and wants both ends of a foreign key alike. So one
//! change of type can spread through keys and domains.

use std::collections::{BTreeSet, HashMap};

use super::quoted;
use super::target::{Exact, Target};
use crate::model::schema::{Column, ColumnName, Key, KeyKind, Schema};

/// All that has to change together.
#[derive(Default)]
pub(super) struct Spread<'a> {
    pub domains: BTreeSet<&'a str>,
    /// Those that are altered one by one, having no domain.
    pub columns: BTreeSet<ColumnName>,
    /// Every table column whose type changes, either way.
    pub reached: BTreeSet<ColumnName>,
    /// In the order in which to drop them: foreign keys first.
    pub keys: Vec<&'a Key>,
}

impl<'a> Spread<'a> {
    /// Starts from `domain` if there is one, else from the column itself.
    pub fn new(
        name: &ColumnName,
        domain: Option<&'a str>,
        schema: &'a Schema,
        new: Target,
    ) -> Self {
        let by_name: HashMap<&str, &Key> =
            schema.keys.iter().map(|key| (&*key.name, key)).collect();
        let parent_of = |key: &Key| match &key.kind {
            KeyKind::Foreign { parent, .. } => by_name.get(parent.as_str()).copied(),
            _ => None,
        };
        let pairs: Vec<(ColumnName, ColumnName)> = (schema.keys.iter())
            .filter_map(|key| Some(key.column_names().zip(parent_of(key)?.column_names())))
            .flatten()
            .flat_map(|(child, parent)| [(child.clone(), parent.clone()), (parent, child)])
            .collect();

        let mut spread = Self::default();
        spread.add(name, domain, schema);
        let mut settled = 0;
        while spread.reached.len() > settled {
            settled = spread.reached.len();
            for (from, to) in &pairs {
                if spread.reached.contains(from)
                    && !spread.reached.contains(to)
                    && let Some(column) = schema.column(&to.relation, &to.field)
                    && lags(column, new)
                {
                    spread.add(to, column.domain.as_deref(), schema);
                }
            }
        }

        let held = |key: &Key| {
            key.column_names()
                .any(|name| spread.reached.contains(&name))
        };
        let mut keys: Vec<&Key> = (schema.keys.iter())
            .filter(|key| held(key) || parent_of(key).is_some_and(held))
            .collect();
        keys.sort_by_key(|key| (!matches!(key.kind, KeyKind::Foreign { .. }), &key.name));
        Self { keys, ..spread }
    }

    fn add(&mut self, name: &ColumnName, domain: Option<&'a str>, schema: &Schema) {
        let Some(domain) = domain else {
            self.columns.insert(name.clone());
            self.reached.insert(name.clone());
            return;
        };
        if self.domains.insert(domain) {
            self.reached
                .extend(columns_of(domain, schema).map(|(name, _)| name));
        }
    }
}

/// The columns of tables that are based on a domain.
pub(super) fn columns_of<'a>(
    domain: &'a str,
    schema: &'a Schema,
) -> impl Iterator<Item = (ColumnName, &'a Column)> {
    let tables = schema.relations.iter().filter(|(_, table)| !table.view);
    tables.flat_map(move |(relation, table)| {
        let based = |column: &&Column| column.domain.as_deref() == Some(domain);
        table.columns.iter().filter(based).map(|column| {
            let (relation, field) = (relation.clone(), column.name.clone());
            (ColumnName { relation, field }, column)
        })
    })
}

/// Whether the other end of a foreign key needs the new type too.
fn lags(column: &Column, new: Target) -> bool {
    match (Exact::of(column), new) {
        (Some(old), Target::Exact(new)) => {
            old.storage <= new.storage && old.decimals <= new.decimals && !old.covers(new)
                || old.storage == new.storage && old.decimals < new.decimals
        }
        (None, Target::Floating(new)) => column.number_type() != Some(new),
        _ => false,
    }
}

pub(super) fn drop_statement(key: &Key) -> String {
    let (table, name) = (quoted(&key.relation), quoted(&key.name));
    format!("ALTER TABLE {table} DROP CONSTRAINT {name}")
}

pub(super) fn add_statement(key: &Key, schema: &Schema) -> String {
    let list = |key: &Key| {
        let names: Vec<String> = key.columns.iter().map(|name| quoted(name)).collect();
        names.join(", ")
    };
    let (table, name, columns) = (quoted(&key.relation), quoted(&key.name), list(key));
    let mut sql = format!("ALTER TABLE {table} ADD CONSTRAINT {name} ");
    match &key.kind {
        KeyKind::Primary => sql += &format!("PRIMARY KEY ({columns})"),
        KeyKind::Unique => sql += &format!("UNIQUE ({columns})"),
        KeyKind::Foreign {
            on_update,
            on_delete,
            ..
        } => {
            sql += &format!("FOREIGN KEY ({columns})");
            if let Some(parent) = key.parent(schema) {
                sql += &format!(
                    " REFERENCES {} ({})",
                    quoted(&parent.relation),
                    list(parent)
                );
            }
            // RESTRICT is how the catalog says that nothing was asked for; it cannot be typed.
            for (event, action) in [("UPDATE", on_update), ("DELETE", on_delete)] {
                if action != "RESTRICT" {
                    sql += &format!(" ON {event} {action}");
                }
            }
        }
    }
    if key.descending || (key.index != key.name && !key.index.starts_with("RDB$")) {
        let order = if key.descending { "DESCENDING " } else { "" };
        sql += &format!(" USING {order}INDEX {}", quoted(&key.index));
    }
    sql
}
