//! The facts that a schema holds by itself, for `scan`.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Facts, judge};
use crate::model::engine::Engine;
use crate::model::finding::Finding;
use crate::model::schema::{ColumnName, Schema};
use crate::number::Decimal;
use crate::rules::subject::Subject;

pub fn subject(
    schema: &Arc<Schema>,
    relation: &str,
    field: &str,
    engine: Engine,
) -> Option<Subject> {
    Subject::of_column(schema, &ColumnName::new(relation, field), engine)
}

/// The numeric columns whose values a user's table keeps.
pub fn stored_columns(schema: &Arc<Schema>, table: &str, engine: Engine) -> Vec<Subject> {
    let found = schema.relations.get(table).into_iter();
    found
        .filter(|relation| !relation.system && !relation.view)
        .flat_map(|relation| &relation.columns)
        .filter(|column| !column.computed)
        .filter_map(|column| subject(schema, table, &column.name, engine))
        .collect()
}

/// Judges the tables' columns and the procedures' arguments. A view's columns follow their table's.
pub fn columns(schema: &Arc<Schema>, engine: Engine) -> Vec<Finding> {
    let tables = schema.relations.keys();
    let columns = tables.flat_map(|table| stored_columns(schema, table, engine));
    let arguments = schema.procedures.iter().flat_map(|(name, routine)| {
        let both = routine.inputs.iter().chain(&routine.outputs);
        both.filter_map(move |argument| subject(schema, name, &argument.name, engine))
    });
    let mut findings: Vec<Finding> = (columns.flat_map(|it| judge(&Facts::Column(&it))))
        .chain(arguments.flat_map(|it| judge(&Facts::Argument(&it))))
        .collect();
    findings.sort_by(|a, b| {
        (&a.column.relation, &a.column.field).cmp(&(&b.column.relation, &b.column.field))
    });
    findings
}

pub fn foreign_keys(
    schema: &Arc<Schema>,
    engine: Engine,
    extremes: &HashMap<ColumnName, (Decimal, Decimal)>,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    for key in &schema.keys {
        let parents = key.parent(schema).into_iter();
        for (from, to) in (parents.flat_map(|parent| parent.column_names())).zip(key.column_names())
        {
            let subject = |name| Subject::of_column(schema, name, engine);
            if let (Some(source), Some(copy)) = (&subject(&from), &subject(&to)) {
                let (link, extremes) = ("refers to", extremes.get(&from));
                findings.extend(judge(&Facts::Copy {
                    source,
                    copy,
                    link,
                    extremes,
                }));
            }
        }
    }
    findings
}
