//! Firebird does not alter a column of a key, and wants both ends of a foreign key alike. So one
//! change of type can spread through keys and domains.

use std::collections::{BTreeSet, HashMap};

use super::quoted;
use super::target::{Exact, Target};
use crate::model::schema::{Column, ColumnName, Key, KeyKind, Schema};

/// For each column, the keys that hold its type in place, each with the column at the other end if
/// it is a foreign key.
pub(super) struct Links<'a>(HashMap<ColumnName, Vec<Link<'a>>>);

type Link<'a> = (&'a Key, Option<ColumnName>);

impl<'a> Links<'a> {
    pub fn new(schema: &'a Schema) -> Self {
        let by_name: HashMap<&str, &Key> =
            schema.keys.iter().map(|key| (&*key.name, key)).collect();
        let mut links: HashMap<ColumnName, Vec<Link<'a>>> = HashMap::new();
        for key in &schema.keys {
            let parent = match &key.kind {
                KeyKind::Foreign { parent, .. } => by_name.get(parent.as_str()),
                _ => None,
            };
            let mut others = parent.into_iter().flat_map(|it| it.column_names());
            for own in key.column_names() {
                let other = others.next();
                if let Some(other) = other.clone() {
                    links
                        .entry(other)
                        .or_default()
                        .push((key, Some(own.clone())));
                }
                links.entry(own).or_default().push((key, other));
            }
        }
        Self(links)
    }

    pub fn of(&self, name: &ColumnName) -> &[Link<'a>] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }
}

/// All that has to change together.
#[derive(Default)]
pub(super) struct Spread<'a> {
    pub domains: BTreeSet<&'a str>,
    /// Those that are altered one by one, having no domain.
    pub columns: BTreeSet<ColumnName>,
    /// Every table column whose type changes, either way.
    pub reached: BTreeSet<ColumnName>,
    /// In the order in which to drop them.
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
        let (links, mut spread) = (Links::new(schema), Self::default());
        let mut waiting = spread.add(name, domain, schema);
        while let Some(from) = waiting.pop() {
            for (key, other) in links.of(&from) {
                spread.keys.push(key);
                if let Some(other) = other.as_ref().filter(|it| !spread.reached.contains(it))
                    && let Some(column) = schema.column_named(other)
                    && lags(column, new)
                {
                    waiting.extend(spread.add(other, column.domain.as_deref(), schema));
                }
            }
        }
        sort_for_dropping(&mut spread.keys);
        spread.keys.dedup_by_key(|key| &key.name);
        spread
    }

    /// Gives the columns that this reaches for the first time.
    fn add(
        &mut self,
        name: &ColumnName,
        domain: Option<&'a str>,
        schema: &Schema,
    ) -> Vec<ColumnName> {
        let mut reached = Vec::new();
        match domain {
            None => {
                self.columns.insert(name.clone());
                reached.push(name.clone());
            }
            Some(domain) if self.domains.insert(domain) => {
                reached.extend(columns_of(domain, schema).map(|it| it.0))
            }
            Some(_) => {}
        }
        reached.retain(|it| self.reached.insert(it.clone()));
        reached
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

/// Foreign keys go first.
pub(super) fn sort_for_dropping(keys: &mut [&Key]) {
    keys.sort_by_key(|key| (!matches!(key.kind, KeyKind::Foreign { .. }), &key.name));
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
