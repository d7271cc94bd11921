//! The queries that turn Firebird's system tables into a [`Schema`].

mod changed;
mod code;
mod debug_info;
mod generators;
mod selection;
mod ties;

use std::collections::HashMap;
use std::sync::Arc;

pub use self::changed::changed;
use self::selection::Selection;
use super::layout::Layout;
use crate::firebird::client::{Client, Error};
use crate::firebird::wire::format::blr;
use crate::firebird::wire::{Rows, error_code};
use crate::model::schema::{
    Column, ColumnName, DataType, Generator, Relation, Routine, Schema, is_system_name,
};
use crate::model::text::delimited;
use crate::number::{Declared, Family, NumberType, Storage};

/// Every query about columns starts with these, after the name, and has `rdb$fields` as `f`.
/// The last is 1 for a computed column, and 2 if its BLR names the function HASH.
const TYPE_FIELDS: &str = "trim(trailing from f.rdb$field_name), f.rdb$field_type, f.rdb$field_sub_type, \
    f.rdb$field_scale, f.rdb$field_precision, f.rdb$dimensions, \
    iif(f.rdb$computed_blr is null, 0, \
      iif(position(x'0448415348' in cast(f.rdb$computed_blr as blob sub_type binary)) > 0, 2, 1))";

/// Where a query's own fields start.
const OWN: usize = 8;

/// The most generators in one query.
const GENERATORS_AT_ONCE: usize = 200;

/// The most source of stored code that the proxy keeps for one database.
const SOURCE_BYTES: usize = 8 << 20;

pub async fn schema(client: &mut Client) -> Result<Schema, Error> {
    schema_within(client, SOURCE_BYTES).await
}

/// Keeps at most `source_bytes` of the stored code's source.
pub async fn schema_within(client: &mut Client, source_bytes: usize) -> Result<Schema, Error> {
    let selection = Selection::all(Layout::of(client).await?);
    let mut schema = objects(client, &selection, source_bytes).await?;
    let default = "select rdb$character_set_name from rdb$database";
    client
        .query(default, |row| schema.character_set = text(row, 0))
        .await?;
    generators::link(client, &selection, &mut schema).await?;
    Ok(schema)
}

async fn objects(
    client: &mut Client,
    selection: &Selection,
    source_bytes: usize,
) -> Result<Schema, Error> {
    let (code, unread_code) = code::read(client, selection, source_bytes).await?;
    Ok(Schema {
        character_set: None,
        code: Arc::new(code),
        unread_code: Arc::new(unread_code),
        relations: shared(relations(client, selection).await?),
        procedures: shared(procedures(client, selection).await?),
        functions: shared(functions(client, selection).await?),
        domains: domains(client, selection).await?,
        generators: generators(client, selection).await?,
        keys: ties::keys(client, selection).await?,
        ties: ties::ties(client, selection).await?,
    })
}

/// The current value of each generator that the login may use. A step of 0 moves none of them.
/// Also gives how many the login may not read.
pub async fn generator_values(
    client: &mut Client,
    names: &[&str],
) -> Result<(HashMap<String, i64>, usize), Error> {
    let (mut values, mut forbidden) = (HashMap::new(), 0);
    let mut groups: Vec<&[&str]> = names.chunks(GENERATORS_AT_ONCE).collect();
    while let Some(group) = groups.pop() {
        let list: Vec<String> = group
            .iter()
            .map(|name| format!("gen_id({}, 0)", delimited(name)))
            .collect();
        let keep = |row: &Rows<'_>| {
            let found = group
                .iter()
                .enumerate()
                .filter_map(|(field, name)| Some((name.to_string(), integer(row, field)?)));
            values.extend(found);
        };
        match client
            .query(
                &format!("select {} from rdb$database", list.join(", ")),
                keep,
            )
            .await
        {
            // One that is forbidden, or was just dropped, must not hide the others.
            Err(Error::Refused(_)) if group.len() > 1 => groups.extend(group.chunks(1)),
            Err(Error::Refused(failure)) => {
                forbidden += usize::from(failure.has(error_code::NO_PRIV))
            }
            Ok(()) => {}
            Err(error) => return Err(error),
        }
    }
    Ok((values, forbidden))
}

async fn relations(
    client: &mut Client,
    selection: &Selection,
) -> Result<HashMap<String, Relation>, Error> {
    let identity = selection.layout.newer("c.rdb$generator_name");
    let sql = format!(
        "select trim(trailing from c.rdb$field_name), {TYPE_FIELDS}, trim(trailing from r.rdb$relation_name), \
           r.rdb$system_flag, iif(r.rdb$view_blr is null, 0, 1), trim(trailing from {identity}), \
           trim(trailing from v.rdb$relation_name), trim(trailing from c.rdb$base_field), c.rdb$field_position \
         from rdb$relations r \
         join rdb$relation_fields c on c.rdb$relation_name = r.rdb$relation_name \
         join rdb$fields f on f.rdb$field_name = c.rdb$field_source \
         left join rdb$view_relations v \
           on v.rdb$view_name = r.rdb$relation_name and v.rdb$view_context = c.rdb$view_context where {}",
        selection.has("r.rdb$relation_name")
    );
    let mut relations: HashMap<String, Relation> = HashMap::new();
    let mut columns = Vec::new();
    let keep = |row: &Rows<'_>| {
        let name = text(row, OWN).unwrap_or_default();
        let (system, view) = (flag(row, OWN + 1), flag(row, OWN + 2));
        relations.entry(name.clone()).or_insert(Relation {
            system,
            view,
            ..Relation::default()
        });
        let base = text(row, OWN + 4)
            .zip(text(row, OWN + 5))
            .map(|(relation, field)| ColumnName { relation, field });
        columns.push((
            integer(row, OWN + 6),
            name,
            Column {
                generator: text(row, OWN + 3),
                base,
                ..column(row)
            },
        ));
    };
    client.query(&sql, keep).await?;
    // Sorted here, since the server would write these wide rows to its temporary space.
    columns.sort_by_key(|(position, ..)| *position);
    for (_, name, column) in columns {
        relations.entry(name).or_default().columns.push(column);
    }
    Ok(relations)
}

async fn procedures(
    client: &mut Client,
    selection: &Selection,
) -> Result<HashMap<String, Routine>, Error> {
    let (package, own) = (
        selection.layout.newer("r.rdb$package_name"),
        selection.layout.newer("a.rdb$package_name"),
    );
    let sql = format!(
        "select trim(trailing from a.rdb$parameter_name), {TYPE_FIELDS}, trim(trailing from {package}), \
           trim(trailing from r.rdb$procedure_name), a.rdb$parameter_type, a.rdb$parameter_number \
         from rdb$procedures r \
         left join rdb$procedure_parameters a \
           on a.rdb$procedure_name = r.rdb$procedure_name and {own} is not distinct from {package} \
         left join rdb$fields f on f.rdb$field_name = a.rdb$field_source where {}",
        selection.has("r.rdb$procedure_name")
    );
    routines(client, &sql).await
}

async fn functions(
    client: &mut Client,
    selection: &Selection,
) -> Result<HashMap<String, Routine>, Error> {
    // A legacy UDF keeps its types with its arguments.
    let [name, domain, package, own] = [
        "a.rdb$argument_name",
        "a.rdb$field_source",
        "r.rdb$package_name",
        "a.rdb$package_name",
    ]
    .map(|it| selection.layout.newer(it));
    let sql = format!(
        "select trim(trailing from {name}), trim(trailing from f.rdb$field_name), \
           coalesce(f.rdb$field_type, a.rdb$field_type), coalesce(f.rdb$field_sub_type, a.rdb$field_sub_type), \
           coalesce(f.rdb$field_scale, a.rdb$field_scale), coalesce(f.rdb$field_precision, a.rdb$field_precision), \
           f.rdb$dimensions, 0, trim(trailing from {package}), trim(trailing from r.rdb$function_name), \
           iif(a.rdb$argument_position = r.rdb$return_argument, 1, 0), a.rdb$argument_position \
         from rdb$functions r \
         left join rdb$function_arguments a \
           on a.rdb$function_name = r.rdb$function_name and {own} is not distinct from {package} \
         left join rdb$fields f on f.rdb$field_name = {domain} where {}",
        selection.has("r.rdb$function_name")
    );
    routines(client, &sql).await
}

/// `sql` gives, of its own: the package, the routine, whether it is an output, and its position.
async fn routines(client: &mut Client, sql: &str) -> Result<HashMap<String, Routine>, Error> {
    let mut arguments = Vec::new();
    let keep = |row: &Rows<'_>| {
        let name: Vec<String> = [text(row, OWN), text(row, OWN + 1)]
            .into_iter()
            .flatten()
            .collect();
        arguments.push((
            integer(row, OWN + 3),
            name.join("."),
            flag(row, OWN + 2),
            column(row),
        ));
    };
    client.query(sql, keep).await?;
    arguments.sort_by_key(|(position, ..)| *position);
    let mut routines: HashMap<String, Routine> = HashMap::new();
    for (position, name, output, argument) in arguments {
        let routine = routines.entry(name).or_default();
        let side = if output {
            &mut routine.outputs
        } else {
            &mut routine.inputs
        };
        side.extend(position.map(|_| argument));
    }
    Ok(routines)
}

async fn domains(
    client: &mut Client,
    selection: &Selection,
) -> Result<HashMap<String, Column>, Error> {
    let sql = format!(
        "select trim(trailing from f.rdb$field_name), {TYPE_FIELDS} from rdb$fields f \
         where coalesce(f.rdb$system_flag, 0) = 0 and f.rdb$field_name not starting with 'RDB$' and {}",
        selection.has("f.rdb$field_name")
    );
    let mut domains = HashMap::new();
    let keep = |row: &Rows<'_>| {
        let domain = Column {
            domain: None,
            ..column(row)
        };
        domains.insert(domain.name.clone(), domain);
    };
    client.query(&sql, keep).await.map(|()| domains)
}

async fn generators(
    client: &mut Client,
    selection: &Selection,
) -> Result<HashMap<String, Generator>, Error> {
    // The user's own, and those of identity columns.
    let increment = selection.layout.newer("g.rdb$generator_increment");
    let columns = format!("select trim(trailing from g.rdb$generator_name), {increment}");
    let sql = format!(
        "{columns} from rdb$generators g where coalesce(g.rdb$system_flag, 0) = 0 and {} union all \
         {columns} from rdb$relation_fields c join rdb$generators g on g.rdb$generator_name = {} where {}",
        selection.has("g.rdb$generator_name"),
        selection.layout.newer("c.rdb$generator_name"),
        selection.has("c.rdb$relation_name")
    );
    let mut generators = HashMap::new();
    let keep = |row: &Rows<'_>| {
        let increment = integer(row, 1).unwrap_or(1);
        generators.extend(text(row, 0).map(|name| {
            (
                name,
                Generator {
                    increment,
                    declared: increment,
                },
            )
        }));
    };
    client.query(&sql, keep).await.map(|()| generators)
}

/// A column from its name and the [`TYPE_FIELDS`].
fn column(row: &Rows<'_>) -> Column {
    let small = |field: usize| {
        integer(row, field)
            .and_then(|number| i16::try_from(number).ok())
            .unwrap_or(0)
    };
    let (sub_type, scale, computed) = (small(3), small(4), flag(row, 7));
    let data_type = if flag(row, 6) {
        DataType::Other
    } else {
        data_type(small(2), scale)
    };
    let family = if sub_type == 2 {
        Family::Decimal
    } else {
        Family::Numeric
    };
    let declared = |precision: Option<u8>| Declared {
        family,
        precision,
        decimals: scale.unsigned_abs() as u8,
    };
    let scaled = scale < 0 || (scale == 0 && sub_type > 0);
    let precision = u8::try_from(small(5))
        .ok()
        .filter(|&precision| precision > 0);
    Column {
        name: text(row, 0).unwrap_or_default(),
        declared: match data_type {
            // Old databases did not keep the precision, but the storage bounds it.
            DataType::Number(NumberType::Exact { storage, .. }) if scaled => {
                Some(declared(precision.or(Some(storage.precision()))))
            }
            DataType::Number(NumberType::Double) if scaled && !computed => Some(declared(None)),
            _ => None,
        },
        data_type,
        domain: text(row, 1).filter(|source| !is_system_name(source)),
        computed,
        hashed: integer(row, 7) == Some(2),
        ..Column::default()
    }
}

fn data_type(code: i16, scale: i16) -> DataType {
    let exact = |storage: Storage| DataType::Number(NumberType::Exact { storage, scale });
    match u8::try_from(code).unwrap_or(0) {
        blr::SHORT => exact(Storage::Short),
        blr::LONG => exact(Storage::Long),
        blr::INT64 => exact(Storage::Int64),
        blr::INT128 => exact(Storage::Int128),
        blr::FLOAT => DataType::Number(NumberType::Float),
        blr::DOUBLE | blr::D_FLOAT => DataType::Number(NumberType::Double),
        blr::DEC64 => DataType::Number(NumberType::DecFloat16),
        blr::DEC128 => DataType::Number(NumberType::DecFloat34),
        blr::TEXT | blr::VARYING | blr::CSTRING => DataType::Text,
        blr::SQL_DATE => DataType::Date,
        blr::SQL_TIME | blr::SQL_TIME_TZ => DataType::Time,
        blr::TIMESTAMP | blr::TIMESTAMP_TZ => DataType::Timestamp,
        blr::BOOL => DataType::Boolean,
        _ => DataType::Other,
    }
}

fn shared<T>(map: HashMap<String, T>) -> HashMap<String, Arc<T>> {
    map.into_iter()
        .map(|(name, item)| (name, Arc::new(item)))
        .collect()
}

fn text(row: &Rows<'_>, field: usize) -> Option<String> {
    row.cell(0, field).text()
}

fn integer(row: &Rows<'_>, field: usize) -> Option<i64> {
    row.cell(0, field).integer()
}

fn flag(row: &Rows<'_>, field: usize) -> bool {
    integer(row, field).is_some_and(|number| number != 0)
}
