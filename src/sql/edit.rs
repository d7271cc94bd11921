//! What DDL does to a `Schema`, so that the audit need not wait for the catalog.

use std::sync::Arc;

use crate::model::schema::{Column, Relation, Routine, Schema};

/// `None` in place of a definition drops the object.
#[derive(Clone, Debug)]
pub enum Edit {
    Relation {
        name: String,
        relation: Option<Arc<Relation>>,
        /// Nothing of an earlier table of that name stays.
        fresh: bool,
    },
    Domain(String, Option<Column>),
    Procedure(String, Arc<Routine>),
    Function(String, Arc<Routine>),
}

impl Edit {
    pub fn apply(&self, schema: &mut Schema) {
        match self.clone() {
            Self::Relation {
                name,
                relation,
                fresh,
            } => {
                let kept = |field: &String| {
                    let mut columns = relation.iter().flat_map(|it| &it.columns);
                    !fresh && columns.any(|column| column.name == *field)
                };
                (schema.keys).retain(|key| key.relation != name || key.columns.iter().all(kept));
                (schema.ties).retain(|column, _| column.relation != name || kept(&column.field));
                match relation {
                    Some(relation) => schema.relations.insert(name, relation),
                    None => schema.relations.remove(&name),
                };
            }
            Self::Domain(name, Some(domain)) => drop(schema.domains.insert(name, domain)),
            Self::Domain(name, None) => drop(schema.domains.remove(&name)),
            Self::Procedure(name, routine) => drop(schema.procedures.insert(name, routine)),
            Self::Function(name, routine) => drop(schema.functions.insert(name, routine)),
        }
    }
}
