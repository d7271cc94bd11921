//! Which columns the triggers, procedures and packages fill from generators.

use std::sync::Arc;

use super::{Selection, text};
use crate::firebird::catalog::object_type;
use crate::firebird::client::{Client, Error};
use crate::firebird::wire::Rows;
use crate::model::code::{CodeKind, CodeName};
use crate::model::schema::{ColumnName, Schema};
use crate::sql::{Stored, stored_generator_uses};

/// The code that uses a generator: its type and name; then its generator and its column, if it has
/// only one of each.
const USERS: &str = "select g.rdb$dependent_type, g.rdb$dependent_name, \
      iif(count(*) = 1, min(g.rdb$depended_on_name), null), \
      (select iif(count(*) = 1, min(d.rdb$field_name), null) from rdb$dependencies d \
       where d.rdb$dependent_name = g.rdb$dependent_name and d.rdb$dependent_type = g.rdb$dependent_type \
         and d.rdb$field_name is not null)";

/// An identity comes before a trigger, and a trigger before a procedure.
pub async fn link(
    client: &mut Client,
    selection: &Selection,
    schema: &mut Schema,
) -> Result<(), Error> {
    let mut users = Vec::new();
    let keep = |row: &Rows<'_>| {
        let kind = match super::integer(row, 0) {
            Some(object_type::TRIGGER) => CodeKind::Trigger,
            Some(object_type::PROCEDURE) => CodeKind::Procedure,
            _ => CodeKind::Package,
        };
        let name = CodeName::new(kind, &text(row, 1).unwrap_or_default());
        users.push((name, text(row, 2).zip(text(row, 3))));
    };
    let from = match selection.is_all() {
        true => String::new(),
        false => format!(
            "(select distinct rdb$dependent_name n from rdb$dependencies where {}) u left join",
            selection.has("rdb$depended_on_name")
        ),
    };
    let on = if selection.is_all() {
        ""
    } else {
        "on g.rdb$dependent_name = u.n"
    };
    let sql = format!(
        "{USERS} from {from} rdb$dependencies g {on} \
         where g.rdb$depended_on_type = 14 and g.rdb$dependent_type in (2, 5, 19) \
         group by g.rdb$dependent_type, g.rdb$dependent_name order by 1, 2"
    );
    client.query(&sql, keep).await?;
    for (name, only) in users {
        link_code(schema, &name, only);
    }
    Ok(())
}

/// `only` is the code's generator and column, if it has one of each.
fn link_code(schema: &mut Schema, user: &CodeName, only: Option<(String, String)>) -> Option<()> {
    let (name, code) = (user.name.as_str(), schema.code.get(user)?);
    let Some(source) = &code.source else {
        // Without its source, a trigger with one generator and one column still tells all.
        let (relation, (generator, field)) = code.table.clone().zip(only)?;
        fill(schema, &ColumnName { relation, field }, &generator, None);
        return Some(());
    };
    let what = match user.kind {
        CodeKind::Trigger => Stored::Trigger {
            name,
            relation: code.table.as_deref(),
        },
        CodeKind::Procedure => Stored::Routine {
            name,
            routine: schema.procedures.get(name)?,
        },
        _ => Stored::Package { name },
    };
    for used in stored_generator_uses(source, what, schema) {
        if let Some(target) = &used.feeds {
            fill(schema, &target.name, &used.name, used.step);
        }
    }
    Some(())
}

fn fill(schema: &mut Schema, name: &ColumnName, generator: &str, step: Option<i64>) {
    let relation = schema.relations.get_mut(&name.relation).map(Arc::make_mut);
    let mut columns = relation
        .into_iter()
        .flat_map(|relation| &mut relation.columns);
    if let Some(column) =
        columns.find(|column| column.name == name.field && column.generator.is_none())
    {
        column.generator = Some(generator.to_owned());
        if let Some((known, step)) = schema.generators.get_mut(generator).zip(step)
            // Where two pieces of code differ, the usual step of 1 says less.
            && (step != 1 || known.increment == known.declared)
        {
            known.increment = step;
        }
    }
}
