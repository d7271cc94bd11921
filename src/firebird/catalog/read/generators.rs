//! Which columns the triggers, procedures and packages fill from generators.

use std::sync::Arc;

use super::{integer, text};
use crate::firebird::client::{Client, Error};
use crate::firebird::wire::{Cell, Rows};
use crate::model::schema::{ColumnName, Schema};
use crate::sql::{GeneratorUse, Stored, stored_generator_uses};

const TRIGGER: i64 = 2;
const PROCEDURE: i64 = 5;

/// The active code that uses a generator: its kind, name, table and source; then its generator and
/// its column, if it has only one of each.
const CODE: &str = "with code (kind, name, relation, source) as ( \
      select 2, rdb$trigger_name, rdb$relation_name, rdb$trigger_source from rdb$triggers \
      where coalesce(rdb$trigger_inactive, 0) = 0 \
      union all select 5, rdb$procedure_name, null, rdb$procedure_source from rdb$procedures \
      where rdb$package_name is null \
      union all select 19, rdb$package_name, null, rdb$package_body_source from rdb$packages) \
    select kind, trim(trailing from name), trim(trailing from relation), source, \
      (select iif(count(*) = 1, min(trim(trailing from d.rdb$depended_on_name)), null) from rdb$dependencies d \
       where d.rdb$dependent_name = name and d.rdb$dependent_type = kind and d.rdb$depended_on_type = 14), \
      (select iif(count(*) = 1, min(trim(trailing from d.rdb$field_name)), null) from rdb$dependencies d \
       where d.rdb$dependent_name = name and d.rdb$dependent_type = kind and d.rdb$field_name is not null) \
    from code where exists (select 1 from rdb$dependencies d \
      where d.rdb$dependent_name = name and d.rdb$dependent_type = kind and d.rdb$depended_on_type = 14) \
    order by kind, name";

/// An identity comes before a trigger, and a trigger before a procedure.
pub async fn link(client: &mut Client, schema: &mut Schema) -> Result<(), Error> {
    let mut code = Vec::new();
    client
        .query(CODE, |row| code.push(row.clone().into_owned()))
        .await?;
    for row in code {
        let Cell::Blob(id) = row.cell(0, 3) else {
            // Where the source has been removed, a trigger with one generator and one column tells all.
            if let [Some(relation), Some(generator), Some(field)] =
                [2, 4, 5].map(|at| text(&row, at))
            {
                fill(schema, &ColumnName { relation, field }, &generator, None);
            }
            continue;
        };
        let source = client.blob(id).await?;
        for used in uses(&row, &String::from_utf8_lossy(&source), schema).unwrap_or_default() {
            if let Some(target) = &used.feeds {
                fill(schema, &target.name, &used.name, used.step);
            }
        }
    }
    Ok(())
}

fn uses(row: &Rows<'_>, source: &str, schema: &Schema) -> Option<Vec<GeneratorUse>> {
    let (name, relation) = (&text(row, 1)?, text(row, 2));
    let what = match integer(row, 0)? {
        TRIGGER => Stored::Trigger {
            name,
            relation: relation.as_deref(),
        },
        PROCEDURE => Stored::Routine {
            name,
            routine: schema.procedures.get(name)?,
        },
        _ => Stored::Package { name },
    };
    Some(stored_generator_uses(source, what, schema))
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
        if let Some((known, step)) = schema.generators.get_mut(generator).zip(step) {
            known.increment = step;
        }
    }
}
