//! Everything in a database that was compiled from SQL.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Selection, debug_info, integer, text};
use crate::firebird::catalog::byte_at;
use crate::firebird::catalog::layout::dialect_of;
use crate::firebird::client::{Client, Error};
use crate::firebird::wire::{Cell, Rows};
use crate::model::code::{Code, CodeKind, CodeName, Position};
use crate::number::Value;

/// A source of up to this many bytes comes with its row. A longer one costs round trips.
const INLINE: usize = 16_000;

/// How much of the debug information is read. The first position follows the arguments' names.
const DEBUG_BYTES: usize = 8_000;

/// Where one kind lies in the system tables. `o` is the table that has the system flag.
struct Place {
    kind: CodeKind,
    name: &'static str,
    relation: &'static str,
    source: &'static str,
    blr: &'static str,
    from: &'static str,
}

const PACKAGE: &str = "o.rdb$package_name";

const NO_RELATION: &str = "cast(null as char(1))";

/// Triggers come first, since they matter most if there is no room for all the sources.
const PLACES: [Place; 12] = [
    Place {
        kind: CodeKind::Trigger,
        name: "o.rdb$trigger_name",
        relation: "o.rdb$relation_name",
        source: "o.rdb$trigger_source",
        blr: "o.rdb$trigger_blr",
        from: "rdb$triggers o where coalesce(o.rdb$trigger_inactive, 0) = 0",
    },
    Place {
        kind: CodeKind::Procedure,
        name: "o.rdb$procedure_name",
        relation: NO_RELATION,
        source: "o.rdb$procedure_source",
        blr: "o.rdb$procedure_blr",
        from: "rdb$procedures o where o.rdb$package_name is null",
    },
    Place {
        kind: CodeKind::Function,
        name: "o.rdb$function_name",
        relation: NO_RELATION,
        source: "o.rdb$function_source",
        blr: "o.rdb$function_blr",
        from: "rdb$functions o where o.rdb$package_name is null",
    },
    Place {
        kind: CodeKind::Package,
        name: "o.rdb$package_name",
        relation: NO_RELATION,
        source: "o.rdb$package_body_source",
        blr: "coalesce( \
            (select first 1 rdb$procedure_blr from rdb$procedures \
             where rdb$package_name = o.rdb$package_name and rdb$procedure_blr is not null), \
            (select first 1 rdb$function_blr from rdb$functions \
             where rdb$package_name = o.rdb$package_name and rdb$function_blr is not null))",
        from: "rdb$packages o where 1 = 1",
    },
    Place {
        kind: CodeKind::View,
        name: "o.rdb$relation_name",
        relation: NO_RELATION,
        source: "o.rdb$view_source",
        blr: "o.rdb$view_blr",
        from: "rdb$relations o where 1 = 1",
    },
    // A CHECK is a pair of triggers with the same source.
    Place {
        kind: CodeKind::Check,
        name: "k.rdb$constraint_name",
        relation: "t.rdb$relation_name",
        source: "t.rdb$trigger_source",
        blr: "t.rdb$trigger_blr",
        from: "rdb$check_constraints k \
            join rdb$triggers t on t.rdb$trigger_name = k.rdb$trigger_name \
            join rdb$relations o on o.rdb$relation_name = t.rdb$relation_name \
            where t.rdb$system_flag = 3 and t.rdb$trigger_type = 1",
    },
    Place {
        kind: CodeKind::Index,
        name: "o.rdb$index_name",
        relation: "o.rdb$relation_name",
        source: "o.rdb$expression_source",
        blr: "o.rdb$expression_blr",
        from: "rdb$indices o where 1 = 1",
    },
    Place {
        kind: CodeKind::Computed,
        name: "o.rdb$field_name",
        relation: "o.rdb$relation_name",
        source: "f.rdb$computed_source",
        blr: "f.rdb$computed_blr",
        from: "rdb$relation_fields o \
            join rdb$fields f on f.rdb$field_name = o.rdb$field_source \
            join rdb$relations r on r.rdb$relation_name = o.rdb$relation_name \
            where r.rdb$view_blr is null",
    },
    Place {
        kind: CodeKind::ColumnDefault,
        name: "o.rdb$field_name",
        relation: "o.rdb$relation_name",
        source: "o.rdb$default_source",
        blr: "o.rdb$default_value",
        from: "rdb$relation_fields o join rdb$fields f on f.rdb$field_name = o.rdb$field_source \
            where f.rdb$field_type in (7, 8, 10, 11, 16, 24, 25, 26, 27)",
    },
    Place {
        kind: CodeKind::DomainCheck,
        name: "o.rdb$field_name",
        relation: NO_RELATION,
        source: "o.rdb$validation_source",
        blr: "o.rdb$validation_blr",
        from: "rdb$fields o where 1 = 1",
    },
    Place {
        kind: CodeKind::DomainDefault,
        name: "o.rdb$field_name",
        relation: NO_RELATION,
        source: "o.rdb$default_source",
        blr: "o.rdb$default_value",
        from: "rdb$fields o where o.rdb$field_name not starting with 'RDB$' \
            and o.rdb$field_type in (7, 8, 10, 11, 16, 24, 25, 26, 27)",
    },
    Place {
        kind: CodeKind::ArgumentDefault,
        name: "o.rdb$parameter_name",
        relation: "coalesce(trim(o.rdb$package_name) || '.', '') || o.rdb$procedure_name",
        source: "iif(f.rdb$field_name starting with 'RDB$', \
            coalesce(o.rdb$default_source, f.rdb$default_source), o.rdb$default_source)",
        blr: "iif(f.rdb$field_name starting with 'RDB$', \
            coalesce(o.rdb$default_value, f.rdb$default_value), o.rdb$default_value)",
        from: "rdb$procedure_parameters o join rdb$fields f on f.rdb$field_name = o.rdb$field_source \
            where f.rdb$field_type in (7, 8, 10, 11, 16, 24, 25, 26, 27)",
    },
];

impl Place {
    fn select(&self, position: usize, selection: &Selection) -> String {
        let Self {
            kind,
            name,
            relation,
            source,
            blr,
            from,
        } = self;
        let debug = match kind {
            CodeKind::Procedure | CodeKind::Function | CodeKind::Trigger => selection
                .layout
                .first_bytes("o.rdb$debug_info", DEBUG_BYTES),
            _ => "null".to_owned(),
        };
        let version = byte_at(blr, "1");
        let selected = match kind {
            CodeKind::Trigger | CodeKind::Index => selection.has_any(&[name, relation]),
            CodeKind::Check | CodeKind::Computed | CodeKind::ColumnDefault => {
                selection.has(relation)
            }
            CodeKind::ArgumentDefault => selection.has("o.rdb$procedure_name"),
            _ => selection.has(name),
        };
        // As octets, since an old database's source need not be the UTF-8 that it claims to be.
        format!(
            "select {position}, trim(trailing from {name}), trim(trailing from {relation}), \
               {version}, {debug}, octet_length({source}), {source}, iif(octet_length({source}) <= {INLINE}, \
                 cast({source} as varchar({INLINE}) character set octets), null) \
             from {from} and {blr} is not null and coalesce(o.rdb$system_flag, 0) = 0 and {selected}"
        )
        .replace(PACKAGE, selection.layout.newer(PACKAGE))
    }
}

/// All the code, and the names of that whose source did not fit in `room` bytes.
pub async fn read(
    client: &mut Client,
    selection: &Selection,
    mut room: usize,
) -> Result<(BTreeMap<CodeName, Code>, BTreeSet<CodeName>), Error> {
    let selects: Vec<String> = PLACES
        .iter()
        .enumerate()
        .filter(|it| {
            selection.layout.has_packages()
                || !matches!(it.1.kind, CodeKind::Function | CodeKind::Package)
        })
        .map(|(at, place)| place.select(at, selection))
        .collect();
    let (mut all, mut unread) = (BTreeMap::new(), BTreeSet::new());
    let (mut blobs, mut debug_blobs, mut firsts) = (Vec::new(), Vec::new(), HashMap::new());
    let keep = |row: &Rows<'_>| {
        let Some((name, mut code)) = without_source(row) else {
            return;
        };
        if let Some(first) = bytes(row, 4).and_then(debug_info::first_position) {
            firsts.insert(name.clone(), first);
        } else if let Cell::Blob(id) = row.cell(0, 4) {
            debug_blobs.push((name.clone(), id));
        }
        let length = integer(row, 5).and_then(|length| usize::try_from(length).ok());
        if let Some(left) = room.checked_sub(length.unwrap_or(0)) {
            room = left;
            match (bytes(row, 7), row.cell(0, 6)) {
                (Some(source), _) => code.source = Some(String::from_utf8_lossy(source).into()),
                (None, Cell::Blob(id)) => blobs.push((name.clone(), id)),
                (None, _) => {}
            }
        } else {
            unread.insert(name.clone());
        }
        all.insert(name, code);
    };
    client.query(&selects.join(" union all "), keep).await?;
    for (name, id) in blobs {
        let source = String::from_utf8_lossy(&client.blob(id).await?).into();
        all.entry(name)
            .and_modify(|code| code.source = Some(source));
    }
    for (name, id) in debug_blobs {
        let first = debug_info::first_position(&client.blob(id).await?);
        firsts.extend(first.map(|first| (name, first)));
    }
    if all.keys().any(|name| name.kind == CodeKind::Package) {
        first_in_packages(client, selection, &mut firsts).await?;
    }
    for (name, code) in &mut all {
        if let Some((source, first)) = code.source.as_ref().zip(firsts.get(name)) {
            code.start = debug_info::start(source, name.kind, *first).unwrap_or(Position::START);
        }
    }
    Ok((all, unread))
}

fn without_source(row: &Rows<'_>) -> Option<(CodeName, Code)> {
    let kind = PLACES.get(usize::try_from(integer(row, 0)?).ok()?)?.kind;
    let (table, relation) = match kind {
        CodeKind::Trigger | CodeKind::Index => (text(row, 2), None),
        _ => (None, text(row, 2)),
    };
    let code = Code {
        table,
        dialect: dialect_of(integer(row, 3)),
        source: None,
        start: Position::START,
    };
    Some((
        CodeName {
            kind,
            relation,
            name: text(row, 1)?,
        },
        code,
    ))
}

/// A package has no debug information of its own, but its routines count from its start.
async fn first_in_packages(
    client: &mut Client,
    selection: &Selection,
    firsts: &mut HashMap<CodeName, Position>,
) -> Result<(), Error> {
    let debug = selection.layout.first_bytes("rdb$debug_info", DEBUG_BYTES);
    let selects = ["rdb$procedures", "rdb$functions"].map(|table| {
        format!("select rdb$package_name, {debug} from {table} where rdb$package_name is not null")
    });
    let keep = |row: &Rows<'_>| {
        if let Some((name, first)) =
            text(row, 0).zip(bytes(row, 1).and_then(debug_info::first_position))
        {
            let known = firsts
                .entry(CodeName::new(CodeKind::Package, &name))
                .or_insert(first);
            *known = first.min(*known);
        }
    };
    client.query(&selects.join(" union all "), keep).await
}

fn bytes<'a>(row: &'a Rows<'_>, field: usize) -> Option<&'a [u8]> {
    match row.cell(0, field) {
        Cell::Value(Value::Text(bytes)) => Some(bytes),
        _ => None,
    }
}
