//! What holds a column's type in place: keys, defaults, and the objects that use it.

use std::collections::HashMap;

use super::{Selection, flag, integer, text};
use crate::firebird::catalog::object_type::{self, trigger};
use crate::firebird::client::{Client, Error};
use crate::firebird::wire::Rows;
use crate::model::schema::{ColumnName, Dependent, Key, KeyKind, ObjectKind, Ties};

pub async fn keys(client: &mut Client, selection: &Selection) -> Result<Vec<Key>, Error> {
    let sql = format!(
        "select trim(trailing from k.rdb$constraint_name), trim(trailing from k.rdb$relation_name), \
           trim(trailing from s.rdb$field_name), s.rdb$field_position, trim(trailing from i.rdb$index_name), \
           i.rdb$index_type, iif(k.rdb$constraint_type = 'PRIMARY KEY', 1, 0), \
           trim(trailing from f.rdb$const_name_uq), f.rdb$update_rule, f.rdb$delete_rule \
         from rdb$relation_constraints k \
         join rdb$indices i on i.rdb$index_name = k.rdb$index_name \
         join rdb$index_segments s on s.rdb$index_name = i.rdb$index_name \
         left join rdb$ref_constraints f on f.rdb$constraint_name = k.rdb$constraint_name \
         where coalesce(i.rdb$system_flag, 0) = 0 and {}",
        selection.has("k.rdb$relation_name")
    );
    let mut segments = Vec::new();
    let keep = |row: &Rows<'_>| {
        let word = |field: usize| text(row, field).unwrap_or_default();
        let kind = match text(row, 7) {
            Some(parent) => KeyKind::Foreign {
                parent,
                on_update: word(8),
                on_delete: word(9),
            },
            None if flag(row, 6) => KeyKind::Primary,
            None => KeyKind::Unique,
        };
        let key = Key {
            name: word(0),
            relation: word(1),
            columns: vec![word(2)],
            kind,
            index: word(4),
            descending: flag(row, 5),
        };
        segments.push((key, integer(row, 3)));
    };
    client.query(&sql, keep).await?;
    segments.sort_by(|(a, first), (b, second)| (&a.name, first).cmp(&(&b.name, second)));
    let mut keys: Vec<Key> = Vec::new();
    for (segment, _) in segments {
        match keys.last_mut().filter(|key| key.name == segment.name) {
            Some(key) => key.columns.extend(segment.columns),
            None => keys.push(segment),
        }
    }
    Ok(keys)
}

pub async fn ties(
    client: &mut Client,
    selection: &Selection,
) -> Result<HashMap<ColumnName, Ties>, Error> {
    // As octets, since an old database's source need not be the UTF-8 that it claims to be.
    let sql = format!(
        "select trim(trailing from c.rdb$relation_name), trim(trailing from c.rdb$field_name), \
           coalesce(c.rdb$null_flag, f.rdb$null_flag), \
           iif(octet_length(coalesce(c.rdb$default_source, f.rdb$default_source)) <= 255, \
             cast(coalesce(c.rdb$default_source, f.rdb$default_source) as varchar(255) character set octets), null) \
         from rdb$relation_fields c \
         join rdb$fields f on f.rdb$field_name = c.rdb$field_source \
         where coalesce(c.rdb$system_flag, 0) = 0 and f.rdb$field_type in (7, 8, 10, 11, 16, 24, 25, 26, 27) and {}",
        selection.has("c.rdb$relation_name")
    );
    let name = |row: &Rows<'_>| {
        let (relation, field) = text(row, 0).zip(text(row, 1))?;
        Some(ColumnName { relation, field })
    };
    let mut all = HashMap::new();
    let keep = |row: &Rows<'_>| {
        let ties = Ties {
            not_null: flag(row, 2),
            default: text(row, 3),
            dependents: Vec::new(),
        };
        all.extend(name(row).map(|name| (name, ties)));
    };
    client.query(&sql, keep).await?;

    // A CHECK is two triggers with the flag 3, and a computed column is known by its domain.
    let sql = format!(
        "select trim(trailing from d.rdb$depended_on_name), trim(trailing from d.rdb$field_name), \
           iif(r.rdb$view_blr is null, d.rdb$dependent_type, 1), t.rdb$system_flag, \
           trim(trailing from coalesce(k.rdb$constraint_name, c.rdb$relation_name, d.rdb$dependent_name)), \
           trim(trailing from c.rdb$field_name) \
         from rdb$dependencies d \
         left join rdb$triggers t on d.rdb$dependent_type = 2 and t.rdb$trigger_name = d.rdb$dependent_name \
         left join rdb$check_constraints k on k.rdb$trigger_name = t.rdb$trigger_name and t.rdb$system_flag = 3 \
         left join rdb$relation_fields c on d.rdb$dependent_type = 3 and c.rdb$field_source = d.rdb$dependent_name \
         left join rdb$relations r on r.rdb$relation_name = c.rdb$relation_name \
         where d.rdb$field_name is not null and d.rdb$depended_on_type in (0, 1) and {} \
         union all \
         select trim(trailing from i.rdb$relation_name), trim(trailing from s.rdb$field_name), 6, 0, \
           trim(trailing from i.rdb$index_name), null \
         from rdb$indices i \
         join rdb$index_segments s on s.rdb$index_name = i.rdb$index_name \
         where not exists (select 1 from rdb$relation_constraints k where k.rdb$index_name = i.rdb$index_name) and {}",
        selection.has("d.rdb$depended_on_name"),
        selection.has("i.rdb$relation_name")
    );
    let keep = |row: &Rows<'_>| {
        let ties = name(row).and_then(|name| all.get_mut(&name));
        if let Some((ties, dependent)) = ties.zip(dependent(row)) {
            ties.dependents.push(dependent);
        }
    };
    client.query(&sql, keep).await?;
    all.retain(|_, ties| {
        ties.dependents.sort();
        ties.dependents.dedup();
        *ties != Ties::default()
    });
    Ok(all)
}

/// From the third field on: the object's type, a trigger's system flag, a name and a column's name.
fn dependent(row: &Rows<'_>) -> Option<Dependent> {
    let mut name = text(row, 4)?;
    let kind = match (integer(row, 2)?, integer(row, 3).unwrap_or(0)) {
        (object_type::VIEW, _) => ObjectKind::View,
        (object_type::TRIGGER, trigger::USER) => ObjectKind::Trigger,
        (object_type::TRIGGER, trigger::CHECK_CONSTRAINT) => ObjectKind::Check,
        (object_type::COMPUTED, _) => {
            name = format!("{name}.{}", text(row, 5)?);
            ObjectKind::ComputedColumn
        }
        (object_type::PROCEDURE, _) => ObjectKind::Procedure,
        (object_type::INDEX_EXPRESSION, _) => ObjectKind::Index,
        (object_type::UDF, _) => ObjectKind::Function,
        (object_type::PACKAGE_HEADER | object_type::PACKAGE_BODY, _) => ObjectKind::Package,
        _ => return None,
    };
    Some(Dependent { kind, name })
}
