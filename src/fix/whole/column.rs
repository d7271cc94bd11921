//! The statements that give columns and domains their new types.

use std::collections::BTreeMap;

use super::Database;
use super::job::{Job, needs_copy};
use super::script::literal;
use crate::fix::names::spare;
use crate::fix::quoted;
use crate::fix::target::Exact;
use crate::model::definition::{Field, Grant};
use crate::model::schema::{Column, ColumnName};
use crate::number::NumberType;

/// Counts the rows, the values that are too large, and those that change; then gives one of each.
pub(super) fn survey(database: Database<'_>, name: &ColumnName, new: Exact) -> String {
    let (table, field) = (quoted(&name.relation), quoted(&name.field));
    let noise = match column(database, name).and_then(Column::number_type) {
        Some(NumberType::Float) => "1.2e-7",
        _ => "1e-15",
    };
    let fits = format!("abs({field}) < 9e{}", new.whole_digits());
    let too_large = format!("iif({fits}, null, {field})");
    let changed = format!(
        "iif({fits}, iif(abs({field} - cast({field} as {new})) > abs({field}) * {noise}, {field}, null), null)"
    );
    format!(
        "select count(*), count({too_large}), count({changed}), max({too_large}), max({changed}) from {table}"
    )
}

fn column<'a>(database: Database<'a>, name: &ColumnName) -> Option<&'a Column> {
    database.schema.column(&name.relation, &name.field)
}

pub(super) fn in_place(database: Database<'_>, job: &Job) -> Vec<String> {
    let exact = |column: Option<&Column>| column.is_some_and(|it| !needs_copy(it));
    let domains = (job
        .domains
        .iter()
        .filter(|it| exact(database.schema.domains.get(it.0))))
    .map(|(name, new)| format!("ALTER DOMAIN {} TYPE {new}", quoted(name)));
    let columns = (job.columns.iter())
        .filter(|it| exact(column(database, it.0).filter(|it| it.domain.is_none())))
        .map(|(name, new)| {
            format!(
                "ALTER TABLE {} ALTER {} TYPE {new}",
                quoted(&name.relation),
                quoted(&name.field)
            )
        });
    domains.chain(columns).collect()
}

/// A domain is made again under a spare name, and takes the old one when nothing uses that.
pub(super) fn by_copy(database: Database<'_>, job: &Job) -> Vec<String> {
    let known = &database.schema.domains;
    let mut domains: BTreeMap<&str, String> = BTreeMap::new();
    for name in job
        .domains
        .keys()
        .filter(|it| known.get(*it).is_some_and(needs_copy))
    {
        let taken = |it: &str| known.contains_key(it) || domains.values().any(|other| other == it);
        domains.insert(name, spare(name, taken));
    }
    let create = |(name, spare): (&&str, &String)| {
        format!("CREATE DOMAIN {} AS {}", quoted(spare), job.domains[*name])
    };
    let mut statements: Vec<String> = domains.iter().map(create).collect();
    let copied: Vec<(&ColumnName, &Exact)> = job.copied(database).collect();
    for table in copied.chunk_by(|left, right| left.0.relation == right.0.relation) {
        statements.extend(copy(database, table, &domains));
    }
    for (&name, spare) in &domains {
        let field = database
            .definitions
            .domains
            .get(name)
            .cloned()
            .unwrap_or_default();
        let own = quoted(name);
        statements.push(format!("DROP DOMAIN {own}"));
        statements.push(format!("ALTER DOMAIN {} TO {own}", quoted(spare)));
        statements.extend(clauses(&field).map(|it| format!("ALTER DOMAIN {own} {it}")));
        statements.extend(
            field
                .comment
                .map(|it| format!("COMMENT ON DOMAIN {own} IS {}", literal(&it))),
        );
    }
    statements
}

fn clauses(field: &Field) -> impl Iterator<Item = String> + use<> {
    let default = field.default.as_ref().map(|it| format!("SET {it}"));
    default
        .into_iter()
        .chain(field.not_null.then(|| "SET NOT NULL".to_owned()))
}

/// The columns of one table. The old ones are dropped only when the new ones have their values.
fn copy(
    database: Database<'_>,
    columns: &[(&ColumnName, &Exact)],
    domains: &BTreeMap<&str, String>,
) -> Vec<String> {
    let relation = &columns[0].0.relation;
    let (table, all) = (
        quoted(relation),
        &database.schema.relations[relation].columns,
    );
    let (mut added, mut set, mut dropped, mut renamed) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let (mut spares, mut after): (Vec<String>, _) = (Vec::new(), Vec::new());
    for (at, column) in all.iter().enumerate() {
        let Some(&(name, new)) = columns.iter().find(|it| it.0.field == column.name) else {
            continue;
        };
        let taken = |it: &str| {
            all.iter().any(|other| other.name == it) || spares.iter().any(|other| other == it)
        };
        spares.push(spare(&column.name, taken));
        let (old, copy) = (quoted(&column.name), quoted(&spares[spares.len() - 1]));
        let domain = column.domain.as_deref().and_then(|it| domains.get(it));
        added.push(format!(
            "ADD {copy} {}",
            domain.map_or_else(|| new.to_string(), |it| quoted(it))
        ));
        set.push(format!("{copy} = {old}"));
        dropped.push(format!("DROP {old}"));
        renamed.push(format!("ALTER {copy} TO {old}"));
        let mut field = database
            .definitions
            .columns
            .get(name)
            .cloned()
            .unwrap_or_default();
        // A column that leaves its domain takes along what that gave it.
        if let Some(left) = column
            .domain
            .as_ref()
            .filter(|_| domain.is_none())
            .and_then(|it| database.definitions.domains.get(it))
        {
            field.default = field.default.or(left.default.clone());
            field.not_null |= left.not_null;
        }
        let clauses = [format!("POSITION {}", at + 1)]
            .into_iter()
            .chain(clauses(&field));
        after.extend(clauses.map(|it| format!("ALTER TABLE {table} ALTER {old} {it}")));
        after.extend(
            field
                .comment
                .map(|it| format!("COMMENT ON COLUMN {table}.{old} IS {}", literal(&it))),
        );
        after.extend(
            database
                .definitions
                .grants
                .get(name)
                .into_iter()
                .flatten()
                .map(|it| grant(it, &table, &old)),
        );
    }
    let firing = (database.definitions.triggers.iter())
        .filter(|(_, it)| it.active && it.code.table.as_ref() == Some(relation))
        .map(|(name, _)| quoted(name));
    let alter = |clauses: Vec<String>| format!("ALTER TABLE {table} {}", clauses.join(", "));
    let mut statements = vec![alter(added)];
    statements.extend(
        firing
            .clone()
            .map(|it| format!("ALTER TRIGGER {it} INACTIVE")),
    );
    statements.extend([
        format!("UPDATE {table} SET {}", set.join(", ")),
        alter(dropped),
        alter(renamed),
    ]);
    statements.extend(firing.map(|it| format!("ALTER TRIGGER {it} ACTIVE")));
    statements.extend(after);
    statements
}

fn grant(grant: &Grant, table: &str, column: &str) -> String {
    let grantee = match (grant.kind, grant.grantee.as_str()) {
        ("USER", "PUBLIC") => "PUBLIC".to_owned(),
        (kind, name) => format!("{kind} {}", quoted(name)),
    };
    let option = if grant.grantable {
        " WITH GRANT OPTION"
    } else {
        ""
    };
    format!(
        "GRANT {} ({column}) ON {table} TO {grantee}{option} GRANTED BY {}",
        grant.privilege,
        quoted(&grant.grantor)
    )
}
