//! Reading again only the objects that DDL has changed, and their neighbours.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Layout, SOURCE_BYTES, Selection, generators, objects, text};
use crate::firebird::client::{Client, Error};
use crate::model::change::MAX_NAMES;
use crate::model::code::{Code, CodeKind, CodeName};
use crate::model::schema::{Schema, is_system_name};

/// `known` as it is after DDL on the objects of these `names`. Nothing if that takes a whole reading.
pub async fn changed(
    client: &mut Client,
    known: &Schema,
    mut names: BTreeSet<String>,
) -> Result<Option<Schema>, Error> {
    if known.relations.is_empty() || !known.unread_code.is_empty() {
        return Ok(None);
    } else if names.is_empty() {
        return Ok(Some(known.clone()));
    }
    let layout = Layout::of(client).await?;
    let mut neighbours = former_neighbours(known, &names);
    let sql = neighbours_query(&Selection::of(layout, &names));
    client
        .query(&sql, |row| neighbours.extend(text(row, 0)))
        .await?;
    names.extend(neighbours);
    add_generators(known, &mut names);
    let is_package = |name: &String| {
        known
            .code
            .contains_key(&CodeName::new(CodeKind::Package, name))
    };
    if names.len() > MAX_NAMES || names.iter().any(is_package) {
        return Ok(None);
    }

    let mut schema = without(known, &names);
    let kept: usize = schema
        .code
        .values()
        .filter_map(|it| it.source.as_deref())
        .map(str::len)
        .sum();
    let selection = Selection::of(layout, &names);
    let read = objects(client, &selection, SOURCE_BYTES.saturating_sub(kept)).await?;
    if !read.unread_code.is_empty() {
        return Ok(None);
    }
    schema.relations.extend(read.relations);
    schema.procedures.extend(read.procedures);
    schema.functions.extend(read.functions);
    schema.domains.extend(read.domains);
    schema.generators.extend(read.generators);
    schema.ties.extend(read.ties);
    schema.keys.extend(read.keys);
    schema
        .keys
        .sort_by(|left, right| left.name.cmp(&right.name));
    Arc::make_mut(&mut schema.code).extend(Arc::unwrap_or_clone(read.code));
    generators::link(client, &selection, &mut schema).await?;
    Ok(Some(schema))
}

fn belongs_to(names: &BTreeSet<String>, name: &CodeName, code: &Code) -> bool {
    let owner = name.relation.as_ref().unwrap_or(&name.name);
    names.contains(owner) || code.table.as_ref().is_some_and(|it| names.contains(it))
}

/// The tables that the objects were on, or used.
fn former_neighbours(known: &Schema, names: &BTreeSet<String>) -> Vec<String> {
    let own = known
        .code
        .iter()
        .filter(|(name, code)| belongs_to(names, name, code));
    let parts: BTreeSet<&String> = own.clone().map(|(name, _)| &name.name).collect();
    // A computed column goes by its table's name and its own.
    let is_own = |dependent: &String| {
        names.contains(dependent)
            || parts.contains(dependent)
            || dependent
                .split_once('.')
                .is_some_and(|it| names.contains(it.0))
    };
    let used = known
        .ties
        .iter()
        .filter(|(_, ties)| ties.dependents.iter().any(|it| is_own(&it.name)));
    let tables = own.filter_map(|(_, code)| code.table.clone());
    tables
        .chain(used.map(|(column, _)| column.relation.clone()))
        .collect()
}

/// What the objects are on, what they and their parts use, and what takes a type from them.
fn neighbours_query(selection: &Selection) -> String {
    let (table, trigger) = (
        selection.has("c.rdb$relation_name"),
        selection.has_any(&["t.rdb$trigger_name", "t.rdb$relation_name"]),
    );
    let used = "select d.rdb$depended_on_name from";
    let is_table = "d.rdb$depended_on_type in (0, 1)";
    let selects = [
        format!("select rdb$relation_name from rdb$triggers t where {trigger}"),
        format!(
            "select rdb$relation_name from rdb$indices where {}",
            selection.has("rdb$index_name")
        ),
        format!(
            "{used} rdb$dependencies d where {is_table} and {}",
            selection.has("d.rdb$dependent_name")
        ),
        format!(
            "{used} rdb$triggers t join rdb$dependencies d on d.rdb$dependent_name = t.rdb$trigger_name where {is_table} and {trigger}"
        ),
        format!(
            "{used} rdb$relation_fields c join rdb$dependencies d on d.rdb$dependent_name = c.rdb$field_source where {is_table} and {table}"
        ),
        format!(
            "select rdb$dependent_name from rdb$dependencies where rdb$dependent_type in (1, 5, 15, 18, 19) and {}",
            selection.has("rdb$depended_on_name")
        ),
        format!(
            "select v.rdb$relation_name from rdb$relation_fields c join rdb$relation_fields v on v.rdb$field_source = c.rdb$field_source \
             where {table} and c.rdb$field_source starting with 'RDB$' and c.rdb$field_source < 'RDB$A'"
        ),
    ];
    selects.join(" union ")
}

/// A generator's step may come from the code that fills a column, so the two are read together.
fn add_generators(known: &Schema, names: &mut BTreeSet<String>) {
    let relations = names.iter().filter_map(|name| known.relations.get(name));
    let fills = relations
        .flat_map(|it| &it.columns)
        .filter_map(|it| it.generator.clone());
    let is_special = |name: &String| {
        is_system_name(name)
            || known
                .generators
                .get(name)
                .is_some_and(|it| (it.increment, it.declared) != (1, 1))
    };
    let special: Vec<String> = fills.filter(is_special).collect();
    names.extend(special);
    let is_filled =
        |generator: &Option<String>| generator.as_ref().is_some_and(|it| names.contains(it));
    let filled = known
        .relations
        .iter()
        .filter(|(_, it)| it.columns.iter().any(|it| is_filled(&it.generator)));
    let filled: Vec<String> = filled.map(|(name, _)| name.clone()).collect();
    names.extend(filled);
}

fn without(known: &Schema, names: &BTreeSet<String>) -> Schema {
    let mut schema = known.clone();
    for name in names {
        schema.relations.remove(name);
        schema.procedures.remove(name);
        schema.functions.remove(name);
        schema.domains.remove(name);
        schema.generators.remove(name);
    }
    schema.keys.retain(|key| !names.contains(&key.relation));
    schema
        .ties
        .retain(|column, _| !names.contains(&column.relation));
    Arc::make_mut(&mut schema.code).retain(|name, code| !belongs_to(names, name, code));
    schema
}
