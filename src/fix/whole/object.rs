//! The statements that take an object down and put it back.
//!
//! Code is not dropped where ALTER can empty it, so it keeps its grants, its comment, its place
//! among the triggers, and its own dependents.

use super::Database;
use super::job::columns_made_by;
use super::rewrite::Rewritten;
use crate::fix::quoted;
use crate::model::code::{CodeKind, CodeName};
use crate::model::definition::{Argument, Header, Used};
use crate::model::schema::ColumnName;
use crate::model::text::literal;

pub(super) fn down(database: Database<'_>, code: &CodeName) -> Option<String> {
    let (name, table) = (
        quoted(&code.name),
        code.relation.as_deref().map(quoted).unwrap_or_default(),
    );
    let nulls = || {
        let null = |it: &ColumnName| Some(format!("CAST(NULL AS {})", old_type(database, it)?));
        columns_made_by(database, code)
            .iter()
            .map(null)
            .collect::<Option<Vec<_>>>()
    };
    Some(match code.kind {
        CodeKind::Procedure | CodeKind::Function => {
            let header = database.definitions.routines.get(code)?;
            format!(
                "{} {}",
                head(code, header, &|it| it.field.data_type.clone()),
                empty_body(code, header)
            )
        }
        CodeKind::Trigger => format!("ALTER TRIGGER {name} AS BEGIN END"),
        CodeKind::Package => format!("DROP PACKAGE BODY {name}"),
        CodeKind::View => format!(
            "{} SELECT {} FROM RDB$DATABASE",
            view_head(database, code),
            nulls()?.join(", ")
        ),
        CodeKind::Computed => {
            let old = old_type(database, columns_made_by(database, code).first()?)?;
            format!(
                "ALTER TABLE {table} ALTER {name} TYPE {old} COMPUTED BY ({})",
                nulls()?.join("")
            )
        }
        CodeKind::Check => format!("ALTER TABLE {table} DROP CONSTRAINT {name}"),
        CodeKind::DomainCheck => format!("ALTER DOMAIN {name} DROP CONSTRAINT"),
        _ => return None,
    })
}

/// A routine with its final arguments and no body yet, for the views that select from it.
pub(super) fn header(database: Database<'_>, rewritten: &Rewritten) -> Option<String> {
    let header = database.definitions.routines.get(&rewritten.name)?;
    let statement = format!(
        "{} {}",
        final_head(rewritten, header),
        empty_body(&rewritten.name, header)
    );
    Some(statement).filter(|it| Some(it) != down(database, &rewritten.name).as_ref())
}

pub(super) fn up(database: Database<'_>, rewritten: &Rewritten) -> Option<String> {
    let (code, source) = (&rewritten.name, &rewritten.source);
    let (name, table) = (
        quoted(&code.name),
        code.relation.as_deref().map(quoted).unwrap_or_default(),
    );
    Some(match code.kind {
        CodeKind::Procedure | CodeKind::Function => {
            format!(
                "{}\n{source}",
                final_head(rewritten, database.definitions.routines.get(code)?)
            )
        }
        CodeKind::Trigger => format!("ALTER TRIGGER {name}\n{source}"),
        CodeKind::Package => format!("CREATE PACKAGE BODY {name} AS\n{source}"),
        CodeKind::View => format!("{}\n{source}", view_head(database, code)),
        CodeKind::Computed => {
            let old = old_type(database, columns_made_by(database, code).first()?)?;
            let own = if rewritten.inferred {
                String::new()
            } else {
                format!(" TYPE {old}")
            };
            format!("ALTER TABLE {table} ALTER {name}{own} COMPUTED BY {source}")
        }
        CodeKind::Check => format!("ALTER TABLE {table} ADD CONSTRAINT {name} {source}"),
        CodeKind::DomainCheck => format!("ALTER DOMAIN {name} ADD {source}"),
        _ => return None,
    })
}

/// `expression` is that of an index without columns.
pub(super) fn index(database: Database<'_>, name: &str, expression: Option<&str>) -> Vec<String> {
    let Some(index) = database.definitions.indexes.get(name) else {
        return Vec::new();
    };
    let columns: Vec<String> = index.columns.iter().map(|it| quoted(it)).collect();
    let key = expression.map_or_else(
        || format!("({})", columns.join(", ")),
        |it| format!("COMPUTED BY {it}"),
    );
    let create = format!(
        "CREATE {}{}INDEX {} ON {} {key}{}",
        if index.unique { "UNIQUE " } else { "" },
        if index.descending { "DESCENDING " } else { "" },
        quoted(name),
        quoted(&index.table),
        index
            .condition
            .as_ref()
            .map(|it| format!("\n{it}"))
            .unwrap_or_default(),
    );
    let inactive = (!index.active).then(|| format!("ALTER INDEX {} INACTIVE", quoted(name)));
    [Some(create), inactive, index_comment(database, name)]
        .into_iter()
        .flatten()
        .collect()
}

/// An index that the server names gets another name when its key is added again.
pub(super) fn index_comment(database: Database<'_>, name: &str) -> Option<String> {
    let comment = database
        .definitions
        .indexes
        .get(name)?
        .comment
        .as_ref()
        .filter(|_| !name.starts_with("RDB$"))?;
    Some(format!(
        "COMMENT ON INDEX {} IS {}",
        quoted(name),
        literal(comment)
    ))
}

/// Whether a routine has an argument that is of the type of a view's or a computed column.
pub(super) fn is_like_a_derived_column(database: Database<'_>, code: &CodeName) -> bool {
    let header = database.definitions.routines.get(code).into_iter();
    header.flat_map(|it| it.inputs.iter().chain(&it.outputs)).any(|argument| {
        matches!(&argument.like, Some(Used::Column(name)) if super::job::owner(database, name).is_some())
    })
}

fn old_type(database: Database<'_>, name: &ColumnName) -> Option<String> {
    database.definitions.columns.get(name)?.data_type.clone()
}

fn view_head(database: Database<'_>, code: &CodeName) -> String {
    let columns: Vec<String> = columns_made_by(database, code)
        .iter()
        .map(|it| quoted(&it.field))
        .collect();
    format!(
        "ALTER VIEW {} ({}) AS",
        quoted(&code.name),
        columns.join(", ")
    )
}

/// Only a procedure with SUSPEND can be selected from.
fn empty_body(code: &CodeName, header: &Header) -> &'static str {
    match code.kind {
        CodeKind::Procedure if !header.outputs.is_empty() => "BEGIN SUSPEND; END",
        _ => "BEGIN END",
    }
}

fn final_head(rewritten: &Rewritten, header: &Header) -> String {
    let data_type =
        |argument: &Argument| match (&argument.like, rewritten.retyped.get(&argument.name)) {
            (Some(Used::Column(name)), _) => Some(format!(
                "TYPE OF COLUMN {}.{}",
                quoted(&name.relation),
                quoted(&name.field)
            )),
            (_, Some(new)) => Some(new.to_string()),
            (Some(Used::Domain(name)), _) if argument.type_only => {
                Some(format!("TYPE OF {}", quoted(name)))
            }
            (Some(Used::Domain(name)), _) => Some(quoted(name)),
            (None, None) => argument.field.data_type.clone(),
        };
    head(&rewritten.name, header, &data_type)
}

/// Up to and with the AS.
fn head(
    code: &CodeName,
    header: &Header,
    data_type: &dyn Fn(&Argument) -> Option<String>,
) -> String {
    let declaration = |argument: &Argument, named: bool| {
        let words = [
            named.then(|| quoted(&argument.name)),
            data_type(argument),
            argument.field.not_null.then(|| "NOT NULL".to_owned()),
            argument
                .collation
                .as_ref()
                .map(|it| format!("COLLATE {}", quoted(it))),
            argument.field.default.as_ref().map(|it| format!("{it}\n")),
        ];
        words.into_iter().flatten().collect::<Vec<_>>().join(" ")
    };
    let list = |before: &str, arguments: &[Argument]| {
        let each: Vec<String> = arguments.iter().map(|it| declaration(it, true)).collect();
        (!each.is_empty()).then(|| format!("{before}({})", each.join(", ")))
    };
    let function = code.kind == CodeKind::Function;
    let words = [
        Some(format!(
            "ALTER {} {}",
            if function { "FUNCTION" } else { "PROCEDURE" },
            quoted(&code.name)
        )),
        list("", &header.inputs),
        match function {
            true => header
                .outputs
                .first()
                .map(|it| format!("RETURNS {}", declaration(it, false))),
            false => list("RETURNS ", &header.outputs),
        },
        header.deterministic.then(|| "DETERMINISTIC".to_owned()),
        header
            .definer
            .map(|it| format!("SQL SECURITY {}", if it { "DEFINER" } else { "INVOKER" })),
        Some("AS".to_owned()),
    ];
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
