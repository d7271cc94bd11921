//! The statements that give columns and domains their new types.

use std::collections::BTreeMap;

use super::Database;
use super::job::{Job, needs_copy};
use crate::fix::names::spare;
use crate::fix::quoted;
use crate::fix::statements::{self, Copy, alter_column, alter_domain, first_clause, later_clauses};
use crate::fix::target::Exact;
use crate::model::definition::Grant;
use crate::model::schema::{Column, ColumnName};
use crate::model::text::literal;
use crate::number::NumberType;

/// Counts the rows, the values that are too large, and those that change; then gives one of each.
pub(super) fn survey(database: Database<'_>, name: &ColumnName, new: Exact) -> String {
    let (table, field) = (quoted(&name.relation), quoted(&name.field));
    let noise = match database
        .schema
        .column_named(name)
        .and_then(Column::number_type)
    {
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

pub(super) fn in_place(database: Database<'_>, job: &Job) -> Vec<String> {
    let exact = |column: Option<&Column>| column.is_some_and(|it| !needs_copy(it));
    let domains = (job
        .domains
        .iter()
        .filter(|it| exact(database.schema.domains.get(it.0))))
    .map(|(name, new)| alter_domain(name, new));
    let columns = (job.columns.iter())
        .filter(|it| {
            exact(
                database
                    .schema
                    .column_named(it.0)
                    .filter(|it| it.domain.is_none()),
            )
        })
        .map(|(name, new)| alter_column(name, new));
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
    let version = database.engine.version;
    let field_of = |name: &str| {
        database
            .definitions
            .domains
            .get(name)
            .cloned()
            .unwrap_or_default()
    };
    let create = |(name, spare): (&&str, &String)| {
        let not_null = first_clause(&field_of(name), version);
        format!(
            "CREATE DOMAIN {} AS {}{not_null}",
            quoted(spare),
            job.domains[*name]
        )
    };
    let mut statements: Vec<String> = domains.iter().map(create).collect();
    let copied: Vec<(&ColumnName, &Exact)> = job.copied(database).collect();
    for table in copied.chunk_by(|left, right| left.0.relation == right.0.relation) {
        statements.extend(copy(database, table, &domains));
    }
    for (&name, spare) in &domains {
        let field = field_of(name);
        let own = quoted(name);
        statements.push(format!("DROP DOMAIN {own}"));
        statements.push(format!("ALTER DOMAIN {} TO {own}", quoted(spare)));
        statements
            .extend(later_clauses(&field, version).map(|it| format!("ALTER DOMAIN {own} {it}")));
        statements.extend(
            field
                .comment
                .map(|it| format!("COMMENT ON DOMAIN {own} IS {}", literal(&it))),
        );
    }
    statements
}

/// The columns of one table.
fn copy(
    database: Database<'_>,
    columns: &[(&ColumnName, &Exact)],
    domains: &BTreeMap<&str, String>,
) -> Vec<String> {
    let (relation, definitions) = (&columns[0].0.relation, database.definitions);
    let all = &database.schema.relations[relation].columns;
    let (mut copies, mut grants): (Vec<Copy<'_>>, _) = (Vec::new(), Vec::new());
    for (at, column) in all.iter().enumerate() {
        let Some(&(name, new)) = columns.iter().find(|it| it.0.field == column.name) else {
            continue;
        };
        let taken = |it: &str| {
            all.iter().any(|other| other.name == it) || copies.iter().any(|other| other.spare == it)
        };
        let domain = column.domain.as_deref().and_then(|it| domains.get(it));
        let mut field = definitions.columns.get(name).cloned().unwrap_or_default();
        // A column that leaves its domain takes along what that gave it.
        let left = column.domain.as_ref().filter(|_| domain.is_none());
        if let Some(left) = left.and_then(|it| definitions.domains.get(it)) {
            field.default = field.default.or(left.default.clone());
            field.not_null |= left.not_null;
        }
        copies.push(Copy {
            name: &column.name,
            spare: spare(&column.name, taken),
            new_type: domain.map_or_else(|| new.to_string(), |it| quoted(it)),
            position: Some(at + 1),
            field,
        });
        let granted = definitions.grants.get(name).into_iter().flatten();
        grants.extend(granted.map(|it| grant(it, &quoted(relation), &quoted(&column.name))));
    }
    let firing: Vec<&str> = (definitions.triggers.iter())
        .filter(|(_, it)| it.active && it.code.table.as_ref() == Some(relation))
        .map(|(name, _)| name.as_str())
        .collect();
    [
        statements::copy(relation, &copies, &firing, database.engine.version),
        grants,
    ]
    .concat()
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
