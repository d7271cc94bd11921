//! Everything in a database that was compiled from SQL.

use std::fmt;

use crate::firebird::client::{Client, Error};
use crate::firebird::wire::format::blr;
use crate::firebird::wire::{Cell, Rows};
use crate::model::engine::Dialect;

#[derive(Clone, Debug)]
pub struct Object {
    pub kind: Kind,
    pub name: String,
    /// The table that it belongs to.
    pub relation: Option<String>,
    /// Of the client that created it. The BLR's version records that, and gfix leaves it alone.
    pub dialect: Dialect,
    /// Vendors often remove it.
    pub source: Option<[u8; 8]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Procedure,
    Function,
    Package,
    Trigger,
    View,
    Check,
    Index,
    Computed,
    ColumnDefault,
    DomainCheck,
    DomainDefault,
    ArgumentDefault,
}

/// Where one kind lies in the system tables. `o` is the table that has the system flag.
struct Place {
    kind: Kind,
    name: &'static str,
    relation: &'static str,
    source: &'static str,
    blr: &'static str,
    from: &'static str,
}

const NO_RELATION: &str = "cast(null as char(1))";

const PLACES: [Place; 12] = [
    Place {
        kind: Kind::Procedure,
        name: "o.rdb$procedure_name",
        relation: NO_RELATION,
        source: "o.rdb$procedure_source",
        blr: "o.rdb$procedure_blr",
        from: "rdb$procedures o where o.rdb$package_name is null",
    },
    Place {
        kind: Kind::Function,
        name: "o.rdb$function_name",
        relation: NO_RELATION,
        source: "o.rdb$function_source",
        blr: "o.rdb$function_blr",
        from: "rdb$functions o where o.rdb$package_name is null",
    },
    Place {
        kind: Kind::Package,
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
        kind: Kind::Trigger,
        name: "o.rdb$trigger_name",
        relation: "o.rdb$relation_name",
        source: "o.rdb$trigger_source",
        blr: "o.rdb$trigger_blr",
        from: "rdb$triggers o where coalesce(o.rdb$trigger_inactive, 0) = 0",
    },
    Place {
        kind: Kind::View,
        name: "o.rdb$relation_name",
        relation: NO_RELATION,
        source: "o.rdb$view_source",
        blr: "o.rdb$view_blr",
        from: "rdb$relations o where 1 = 1",
    },
    // A CHECK is a pair of triggers with the same source.
    Place {
        kind: Kind::Check,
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
        kind: Kind::Index,
        name: "o.rdb$index_name",
        relation: "o.rdb$relation_name",
        source: "o.rdb$expression_source",
        blr: "o.rdb$expression_blr",
        from: "rdb$indices o where 1 = 1",
    },
    Place {
        kind: Kind::Computed,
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
        kind: Kind::ColumnDefault,
        name: "o.rdb$field_name",
        relation: "o.rdb$relation_name",
        source: "o.rdb$default_source",
        blr: "o.rdb$default_value",
        from: "rdb$relation_fields o join rdb$fields f on f.rdb$field_name = o.rdb$field_source \
            where f.rdb$field_type in (7, 8, 10, 11, 16, 24, 25, 26, 27)",
    },
    Place {
        kind: Kind::DomainCheck,
        name: "o.rdb$field_name",
        relation: NO_RELATION,
        source: "o.rdb$validation_source",
        blr: "o.rdb$validation_blr",
        from: "rdb$fields o where 1 = 1",
    },
    Place {
        kind: Kind::DomainDefault,
        name: "o.rdb$field_name",
        relation: NO_RELATION,
        source: "o.rdb$default_source",
        blr: "o.rdb$default_value",
        from: "rdb$fields o where o.rdb$field_name not starting with 'RDB$' \
            and o.rdb$field_type in (7, 8, 10, 11, 16, 24, 25, 26, 27)",
    },
    Place {
        kind: Kind::ArgumentDefault,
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

/// The sources can be fetched until the transaction ends.
pub async fn read(client: &mut Client) -> Result<Vec<Object>, Error> {
    let mut objects = Vec::new();
    for Place {
        kind,
        name,
        relation,
        source,
        blr,
        from,
    } in PLACES
    {
        let sql = format!(
            "select {name}, {relation}, {source}, \
               ascii_val(cast(substring({blr} from 1 for 1) as char(1) character set octets)) \
             from {from} and {blr} is not null and coalesce(o.rdb$system_flag, 0) = 0"
        );
        let start = objects.len();
        let keep = |row: &Rows<'_>| {
            let version = row.cell(0, 3).integer();
            objects.push(Object {
                kind,
                name: row.cell(0, 0).text().unwrap_or_default(),
                relation: row.cell(0, 1).text(),
                dialect: if version == Some(blr::VERSION5.into()) {
                    Dialect::THREE
                } else {
                    Dialect::ONE
                },
                source: match row.cell(0, 2) {
                    Cell::Blob(id) => Some(id),
                    _ => None,
                },
            });
        };
        client.query(&sql, keep).await?;
        objects[start..].sort_by(|a, b| (&a.relation, &a.name).cmp(&(&b.relation, &b.name)));
    }
    Ok(objects)
}

impl fmt::Display for Object {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, relation) = (&self.name, self.relation.as_deref().unwrap_or_default());
        match self.kind {
            Kind::Procedure => write!(out, "procedure {name}"),
            Kind::Function => write!(out, "function {name}"),
            Kind::Package => write!(out, "package {name}"),
            Kind::Trigger => write!(out, "trigger {name}"),
            Kind::View => write!(out, "view {name}"),
            Kind::Check => write!(out, "check {name} of {relation}"),
            Kind::Index => write!(out, "index {name}"),
            Kind::Computed => write!(out, "computed column {relation}.{name}"),
            Kind::ColumnDefault | Kind::ArgumentDefault => {
                write!(out, "default of {relation}.{name}")
            }
            Kind::DomainCheck => write!(out, "check of domain {name}"),
            Kind::DomainDefault => write!(out, "default of domain {name}"),
        }
    }
}
