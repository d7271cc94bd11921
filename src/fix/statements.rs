//! The statements that change a type, for a finding's fix and for the whole script alike.

use std::fmt::Display;

use super::quoted;
use crate::model::definition::Field;
use crate::model::engine::Version;
use crate::model::schema::ColumnName;
use crate::model::text::literal;

/// A column that gets its new type by being copied.
pub(super) struct Copy<'a> {
    pub name: &'a str,
    /// The new column's name while the old one is there.
    pub spare: String,
    /// A type, or a quoted domain.
    pub new_type: String,
    /// From 1, if it is known.
    pub position: Option<usize>,
    pub field: Field,
}

pub(super) fn alter_domain(name: &str, new: impl Display) -> String {
    format!("ALTER DOMAIN {} TYPE {new}", quoted(name))
}

pub(super) fn alter_column(name: &ColumnName, new: impl Display) -> String {
    let (table, field) = (quoted(&name.relation), quoted(&name.field));
    format!("ALTER TABLE {table} ALTER {field} TYPE {new}")
}

pub(super) fn rebuild_index(name: &str) -> String {
    format!("ALTER INDEX {} ACTIVE", quoted(name))
}

/// Firebird 2.5 has no SET NOT NULL, but lets a table with rows gain such a column.
pub(super) fn first_clause(field: &Field, version: Version) -> &'static str {
    match field.not_null && version < Version::V3 {
        true => " NOT NULL",
        false => "",
    }
}

/// What an ALTER of a column or a domain puts back, once it has its values.
pub(super) fn later_clauses(
    field: &Field,
    version: Version,
) -> impl Iterator<Item = String> + use<> {
    let default = field.default.as_ref().map(|it| format!("SET {it}"));
    let not_null = field.not_null && version >= Version::V3;
    default
        .into_iter()
        .chain(not_null.then(|| "SET NOT NULL".to_owned()))
}

/// Each is to be committed. The old columns are dropped only when the new ones have their values,
/// and meanwhile the `triggers` are off.
pub(super) fn copy(
    table: &str,
    columns: &[Copy<'_>],
    triggers: &[&str],
    version: Version,
) -> Vec<String> {
    let table = quoted(table);
    let list = |clause: &dyn Fn(&str, &str, &Copy<'_>) -> String| {
        let clauses = columns
            .iter()
            .map(|it| clause(&quoted(it.name), &quoted(&it.spare), it));
        clauses.collect::<Vec<_>>().join(", ")
    };
    let switch = |state: &'static str| {
        triggers
            .iter()
            .map(move |it| format!("ALTER TRIGGER {} {state}", quoted(it)))
    };
    let added = list(&|_, new, it| {
        format!(
            "ADD {new} {}{}",
            it.new_type,
            first_clause(&it.field, version)
        )
    });
    let mut statements = vec![format!("ALTER TABLE {table} {added}")];
    statements.extend(switch("INACTIVE"));
    statements.extend([
        format!(
            "UPDATE {table} SET {}",
            list(&|old, new, _| format!("{new} = {old}"))
        ),
        format!(
            "ALTER TABLE {table} {}",
            list(&|old, _, _| format!("DROP {old}"))
        ),
        format!(
            "ALTER TABLE {table} {}",
            list(&|old, new, _| format!("ALTER {new} TO {old}"))
        ),
    ]);
    statements.extend(switch("ACTIVE"));
    for column in columns {
        let name = quoted(column.name);
        let position = column.position.map(|at| format!("POSITION {at}"));
        let clauses = position
            .into_iter()
            .chain(later_clauses(&column.field, version));
        statements.extend(clauses.map(|it| format!("ALTER TABLE {table} ALTER {name} {it}")));
        let comment = column.field.comment.iter();
        statements.extend(
            comment.map(|it| format!("COMMENT ON COLUMN {table}.{name} IS {}", literal(it))),
        );
    }
    statements
}
