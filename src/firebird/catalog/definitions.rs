//! Reading the `Definitions` that a fix script is written from.

use super::layout::{Layout, byte_at, dialect_of};
use super::object_type::{self, trigger};
use crate::firebird::client::{Client, Error};
use crate::firebird::wire::{Cell, Rows};
use crate::model::code::{Code, CodeKind, CodeName, Position};
use crate::model::definition::{
    Argument, Definitions, Field, Grant, Index, Trigger, Used, fingerprint_query,
};
use crate::model::schema::ColumnName;

/// The type of the field `f` in SQL. A double with a scale is a NUMERIC that dialect 1 made.
const TYPE: &str = "\
case when f.rdb$dimensions > 0 then null \
  when f.rdb$field_type in (7, 8, 16, 26) and (f.rdb$field_scale < 0 or f.rdb$field_sub_type > 0) \
    or f.rdb$field_type in (11, 27) and f.rdb$field_scale < 0 \
  then trim(iif(f.rdb$field_sub_type = 2, 'DECIMAL', 'NUMERIC')) || '(' \
    || coalesce(nullif(f.rdb$field_precision, 0), decode(f.rdb$field_type, 7, 4, 8, 9, 26, 38, 18)) \
    || ',' || (-f.rdb$field_scale) || ')' \
  when f.rdb$field_type in (14, 37) then trim(iif(f.rdb$field_type = 14, 'CHAR', 'VARCHAR')) || '(' \
    || coalesce(f.rdb$character_length, f.rdb$field_length) || ')' \
  when f.rdb$field_type = 261 then 'BLOB SUB_TYPE ' || coalesce(f.rdb$field_sub_type, 0) \
    || coalesce(' SEGMENT SIZE ' || f.rdb$segment_length, '') \
  else trim(decode(f.rdb$field_type, 7, 'SMALLINT', 8, 'INTEGER', 10, 'FLOAT', 11, 'DOUBLE PRECISION', \
    12, 'DATE', 13, 'TIME', 16, 'BIGINT', 23, 'BOOLEAN', 24, 'DECFLOAT(16)', 25, 'DECFLOAT(34)', \
    26, 'INT128', 27, 'DOUBLE PRECISION', 28, 'TIME WITH TIME ZONE', 29, 'TIMESTAMP WITH TIME ZONE', \
    35, 'TIMESTAMP')) end \
|| coalesce((select ' CHARACTER SET ' || trim(s.rdb$character_set_name) from rdb$character_sets s \
  where s.rdb$character_set_id = f.rdb$character_set_id \
    and (f.rdb$field_type in (14, 37) or f.rdb$field_type = 261 and f.rdb$field_sub_type = 1)), '')";

/// A dependent with its kind, what it uses, and the table or view and the name that it goes by.
const DEPENDENCIES: &str = "\
select distinct d.rdb$dependent_type, d.rdb$dependent_name, d.rdb$depended_on_type, \
  d.rdb$depended_on_name, d.rdb$field_name, coalesce(t.rdb$relation_name, c.rdb$relation_name), \
  coalesce(k.rdb$constraint_name, c.rdb$field_name), t.rdb$system_flag, iif(r.rdb$view_blr is null, 0, 1) \
from rdb$dependencies d \
left join rdb$triggers t on d.rdb$dependent_type = 2 and t.rdb$trigger_name = d.rdb$dependent_name \
left join rdb$check_constraints k on k.rdb$trigger_name = t.rdb$trigger_name and t.rdb$system_flag = 3 \
left join rdb$relation_fields c on d.rdb$dependent_type = 3 and c.rdb$field_source = d.rdb$dependent_name \
left join rdb$relations r on r.rdb$relation_name = c.rdb$relation_name \
where d.rdb$depended_on_type = 9 or d.rdb$depended_on_type in (0, 1) and d.rdb$field_name is not null";

/// Each cell as text, and blobs whole.
struct Row(Vec<Option<String>>);

impl Row {
    fn text(&self, at: usize) -> Option<String> {
        self.0.get(at)?.clone()
    }

    fn name(&self, at: usize) -> String {
        self.text(at).unwrap_or_default()
    }

    fn number(&self, at: usize) -> Option<i64> {
        self.0.get(at)?.as_ref()?.parse().ok()
    }

    fn flag(&self, at: usize) -> bool {
        self.number(at).is_some_and(|it| it != 0)
    }

    fn column(&self, at: usize) -> ColumnName {
        let (relation, field) = (self.name(at), self.name(at + 1));
        ColumnName { relation, field }
    }

    /// From a type, a NOT NULL flag, a default and a comment.
    fn field(&self, at: usize) -> Field {
        Field {
            data_type: self.text(at),
            not_null: self.flag(at + 1),
            default: self.text(at + 2),
            check: None,
            comment: self.text(at + 3),
        }
    }
}

async fn rows(client: &mut Client, sql: &str) -> Result<Vec<Row>, Error> {
    let (mut all, mut blobs) = (Vec::new(), Vec::new());
    let keep = |row: &Rows<'_>| {
        let cell = |at| match row.cell(0, at) {
            Cell::Blob(id) => {
                blobs.push((all.len(), at, id));
                None
            }
            cell => cell.text().or_else(|| Some(cell.integer()?.to_string())),
        };
        let cells = (0..row.width()).map(cell).collect();
        all.push(Row(cells));
    };
    client.query(sql, keep).await?;
    for (row, at, id) in blobs {
        all[row].0[at] = Some(String::from_utf8_lossy(&client.blob(id).await?).into());
    }
    Ok(all)
}

pub async fn read(client: &mut Client) -> Result<Definitions, Error> {
    let layout = Layout::of(client).await?;
    let mut all = Definitions {
        fingerprint_query: fingerprint_query(layout.has_packages()),
        ..Definitions::default()
    };
    for row in rows(client, &all.fingerprint_query).await? {
        all.fingerprint = row.number(0).unwrap_or(0);
    }
    for row in rows(client, DEPENDENCIES).await? {
        let used = match row.number(2) {
            Some(object_type::FIELD) => Used::Domain(row.name(3)),
            _ => Used::Column(row.column(3)),
        };
        all.dependents
            .entry(used)
            .or_default()
            .extend(dependent(&row));
    }
    fields(client, &mut all).await?;
    routines(client, layout, &mut all).await?;
    triggers(client, &mut all).await?;
    indexes(client, layout, &mut all).await?;
    grants(client, &mut all).await?;
    Ok(all)
}

/// Nothing for the trigger behind a foreign key's action, which goes with its key.
fn dependent(row: &Row) -> Option<Result<CodeName, String>> {
    let name = row.name(1);
    let of_table = |kind| CodeName {
        relation: row.text(5),
        ..CodeName::new(kind, &row.name(6))
    };
    Some(Ok(match (row.number(0)?, row.number(7).unwrap_or(0)) {
        (object_type::VIEW, _) => CodeName::new(CodeKind::View, &name),
        (object_type::TRIGGER, trigger::CHECK_CONSTRAINT) => of_table(CodeKind::Check),
        (object_type::TRIGGER, trigger::REFERENTIAL_CONSTRAINT) => return None,
        (object_type::TRIGGER, trigger::VIEW_CHECK) => CodeName::new(CodeKind::View, &row.name(5)),
        (object_type::TRIGGER, _) => CodeName::new(CodeKind::Trigger, &name),
        (object_type::COMPUTED, _) if row.flag(8) => CodeName::new(CodeKind::View, &row.name(5)),
        (object_type::COMPUTED, _) => row.text(5).map(|_| of_table(CodeKind::Computed))?,
        (object_type::PROCEDURE, _) => CodeName::new(CodeKind::Procedure, &name),
        (object_type::INDEX_EXPRESSION | object_type::INDEX_CONDITION, _) => {
            CodeName::new(CodeKind::Index, &name)
        }
        (object_type::UDF, _) => CodeName::new(CodeKind::Function, &name),
        (object_type::PACKAGE_BODY, _) => CodeName::new(CodeKind::Package, &name),
        (object_type::VALIDATION, _) => return Some(Err(format!("the check of domain {name}"))),
        (object_type::PACKAGE_HEADER, _) => {
            return Some(Err(format!("the header of package {name}")));
        }
        _ => return Some(Err(name)),
    }))
}

async fn fields(client: &mut Client, all: &mut Definitions) -> Result<(), Error> {
    let columns = format!(
        "select c.rdb$relation_name, c.rdb$field_name, {TYPE}, c.rdb$null_flag, c.rdb$default_source, \
         c.rdb$description from rdb$relation_fields c \
         join rdb$fields f on f.rdb$field_name = c.rdb$field_source where coalesce(c.rdb$system_flag, 0) = 0"
    );
    for row in rows(client, &columns).await? {
        all.columns.insert(row.column(0), row.field(2));
    }
    let domains = format!(
        "select f.rdb$field_name, {TYPE}, f.rdb$null_flag, f.rdb$default_source, f.rdb$description, \
         f.rdb$validation_source from rdb$fields f \
         where coalesce(f.rdb$system_flag, 0) = 0 and f.rdb$field_name not starting with 'RDB$'"
    );
    for row in rows(client, &domains).await? {
        let check = row.text(5);
        all.domains.insert(
            row.name(0),
            Field {
                check,
                ..row.field(1)
            },
        );
    }
    Ok(())
}

async fn routines(client: &mut Client, layout: Layout, all: &mut Definitions) -> Result<(), Error> {
    let security = match layout.has_sql_security() {
        true => "decode(rdb$sql_security, true, 1, false, 0)",
        false => "cast(null as integer)",
    };
    let package = layout.newer("a.rdb$package_name");
    let kinds = 1 + usize::from(layout.has_packages());
    let headers = [
        format!("select 0, rdb$procedure_name, {security}, 0 from rdb$procedures a where {package} is null"),
        format!(
            "select 1, rdb$function_name, {security}, rdb$deterministic_flag from rdb$functions a \
             where {package} is null"
        ),
    ][..kinds].join(" union all ");
    let routine = |row: &Row| {
        let kind = if row.flag(0) {
            CodeKind::Function
        } else {
            CodeKind::Procedure
        };
        CodeName::new(kind, &row.name(1))
    };
    for row in rows(client, &headers).await? {
        let header = all.routines.entry(routine(&row)).or_default();
        (header.definer, header.deterministic) = (row.number(2).map(|it| it != 0), row.flag(3));
    }
    let rest = format!(
        "{TYPE}, a.rdb$null_flag, \
         iif(f.rdb$field_name starting with 'RDB$' and a.rdb$field_name is null, \
           coalesce(a.rdb$default_source, f.rdb$default_source), a.rdb$default_source), cast(null as integer), \
         a.rdb$field_source, a.rdb$relation_name, a.rdb$field_name, \
         (select l.rdb$collation_name from rdb$collations l \
          where l.rdb$character_set_id = f.rdb$character_set_id and l.rdb$collation_id = \
            iif(f.rdb$field_name starting with 'RDB$' and a.rdb$field_name is null, \
              coalesce(a.rdb$collation_id, nullif(f.rdb$collation_id, 0)), a.rdb$collation_id) \
            and f.rdb$field_type in (14, 37, 261))"
    );
    let from = format!(
        "a join rdb$fields f on f.rdb$field_name = a.rdb$field_source where {package} is null"
    );
    let selects = [
        format!(
            "select 0, a.rdb$procedure_name, a.rdb$parameter_type, a.rdb$parameter_name, \
             a.rdb$parameter_mechanism, {rest} from rdb$procedure_parameters {from} order by a.rdb$parameter_number"
        ),
        format!(
            "select 1, a.rdb$function_name, iif(a.rdb$argument_position = 0, 1, 0), a.rdb$argument_name, \
             a.rdb$argument_mechanism, {rest} from rdb$function_arguments {from} order by a.rdb$argument_position"
        ),
    ];
    for select in &selects[..kinds] {
        for row in rows(client, select).await? {
            let domain = row.text(9).filter(|it| all.domains.contains_key(it));
            let like = match row.text(11) {
                Some(_) => Some(Used::Column(row.column(10))),
                None => domain.map(Used::Domain),
            };
            if let Some(like) = &like {
                all.dependents
                    .entry(like.clone())
                    .or_default()
                    .push(Ok(routine(&row)));
            }
            let header = all.routines.entry(routine(&row)).or_default();
            let list = if row.flag(2) {
                &mut header.outputs
            } else {
                &mut header.inputs
            };
            list.push(Argument {
                name: row.name(3),
                field: row.field(5),
                collation: row.text(12),
                like,
                type_only: row.flag(4),
            });
        }
    }
    Ok(())
}

async fn triggers(client: &mut Client, all: &mut Definitions) -> Result<(), Error> {
    let sql = format!(
        "select rdb$trigger_name, rdb$relation_name, rdb$trigger_inactive, rdb$trigger_source, {} \
         from rdb$triggers where coalesce(rdb$system_flag, 0) = 0",
        byte_at("rdb$trigger_blr", "1")
    );
    for row in rows(client, &sql).await? {
        let code = Code {
            table: row.text(1),
            dialect: dialect_of(row.number(4)),
            source: row.text(3).map(Into::into),
            start: Position::START,
        };
        let active = !row.flag(2);
        all.triggers.insert(row.name(0), Trigger { code, active });
    }
    Ok(())
}

async fn indexes(client: &mut Client, layout: Layout, all: &mut Definitions) -> Result<(), Error> {
    let condition = match layout.has_partial_indexes() {
        true => "i.rdb$condition_source",
        false => "cast(null as integer)",
    };
    let sql = format!(
        "select i.rdb$index_name, i.rdb$relation_name, i.rdb$unique_flag, i.rdb$index_type, \
         i.rdb$index_inactive, i.rdb$description, {condition}, s.rdb$field_name from rdb$indices i \
         left join rdb$index_segments s on s.rdb$index_name = i.rdb$index_name \
         where coalesce(i.rdb$system_flag, 0) = 0 order by s.rdb$field_position"
    );
    for row in rows(client, &sql).await? {
        let index = all.indexes.entry(row.name(0)).or_insert_with(|| Index {
            table: row.name(1),
            columns: Vec::new(),
            unique: row.flag(2),
            descending: row.flag(3),
            active: !row.flag(4),
            condition: row.text(6),
            comment: row.text(5),
        });
        index.columns.extend(row.text(7));
    }
    Ok(())
}

/// The owner's come first, since the others may rest on them.
async fn grants(client: &mut Client, all: &mut Definitions) -> Result<(), Error> {
    let sql = "select p.rdb$relation_name, p.rdb$field_name, p.rdb$privilege, p.rdb$user_type, p.rdb$user, \
               p.rdb$grantor, p.rdb$grant_option from rdb$user_privileges p \
               join rdb$relations r on r.rdb$relation_name = p.rdb$relation_name \
               where p.rdb$field_name is not null and p.rdb$privilege in ('U', 'R') \
               order by iif(p.rdb$grantor = r.rdb$owner_name, 0, 1), p.rdb$grant_option desc, p.rdb$user";
    for row in rows(client, sql).await? {
        all.grants.entry(row.column(0)).or_default().push(Grant {
            privilege: if row.name(2) == "U" {
                "UPDATE"
            } else {
                "REFERENCES"
            },
            kind: match row.number(3) {
                Some(object_type::VIEW) => "VIEW",
                Some(object_type::TRIGGER) => "TRIGGER",
                Some(object_type::PROCEDURE) => "PROCEDURE",
                Some(object_type::USER_GROUP) => "GROUP",
                Some(object_type::SQL_ROLE) => "ROLE",
                Some(object_type::UDF) => "FUNCTION",
                Some(object_type::PACKAGE_HEADER) => "PACKAGE",
                _ => "USER",
            },
            grantee: row.name(4),
            grantor: row.name(5),
            grantable: row.flag(6),
        });
    }
    Ok(())
}
