use std::collections::BTreeSet;

use super::Facts;
use super::wording::{MAX_PLACES, decimals};
use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::model::schema::{Column, ColumnName, ObjectKind, Schema, is_system_name};
use crate::number::{NumberType, Storage};
use crate::rules::Page;
use crate::sql::graph::{Retyping, exact};

pub const PAGE: Page = Page {
    title: "DDL changes the decimals of a column or domain",
    why: "ALTER ... TYPE converts no rows: each is converted whenever it is read. With fewer \
          decimals, every old value is rounded from then on, and for good at its next update. \
          With more decimals in the same storage the range shrinks, and a row beyond the new \
          limit can no longer be read, changed or backed up. Firebird checks for neither.\n\n\
          Both are a `warning`, once for each column of an altered domain. So is a write to \
          RDB$FIELD_SCALE, which changes a scale behind the engine's back.",
    example: "\
CREATE TABLE items (rate NUMERIC(7,2));
INSERT INTO items VALUES (20000000.00);
COMMIT;
ALTER TABLE items ALTER rate TYPE NUMERIC(9,4);  -- accepted; the limit is now 214748.3647
COMMIT;
SELECT rate FROM items;                          -- numeric value is out of range",
    fix: "Before you lower a scale, look for rows that use the decimals. When you raise one, move \
          to a wider storage as well: `NUMERIC(18,4)` holds all that `NUMERIC(9,2)` does.",
};

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let graph = facts.graph;
    let retyped = graph
        .retypings
        .iter()
        .filter(|it| !is_computed(it, facts.schema))
        .filter_map(|it| retyped(it, facts.schema, graph.engine));
    let written = graph.assignments.iter().find(|assignment| {
        let name = &assignment.target.name;
        name.field == "RDB$FIELD_SCALE" && is_system_name(&name.relation)
    });
    let written = written.map(|assignment| {
        let name = &assignment.target.name;
        let said = format!("{name} is written directly, which changes a scale without any check");
        let fix = "Use ALTER TABLE ... ALTER ... TYPE or ALTER DOMAIN ... TYPE, or copy the values \
                   to a new column.";
        Finding::new(Rule::ScaleChange, Severity::Warning, said)
            .on(name, None)
            .fix(fix)
    });
    let located = |mut finding: Finding| {
        finding.expression = Some(graph.statement_text());
        finding
    };
    // A domain's columns are each worth naming, however many there are.
    retyped
        .take(16 * MAX_PLACES)
        .chain(written)
        .map(located)
        .collect()
}

/// A computed column stores nothing that a new type could round or strand.
fn is_computed(change: &Retyping, schema: &Schema) -> bool {
    let name = change.name.as_ref();
    let listed = name.and_then(|name| schema.column_named(name));
    change.old.computed || listed.is_some_and(|column| column.computed)
}

/// Dialect 1 keeps the scale of a NUMERIC that it stores as a double.
fn decimals_of(column: &Column) -> Option<i16> {
    (exact(column.data_type).map(|it| it.1)).or(column.declared.map(|it| it.decimals.into()))
}

/// Those on a column, its keys' included.
fn indexes<'a>(name: &ColumnName, schema: &'a Schema) -> BTreeSet<&'a str> {
    let users = schema
        .ties
        .get(name)
        .into_iter()
        .flat_map(|it| &it.dependents);
    let keys = schema
        .keys
        .iter()
        .filter(|it| it.relation == name.relation && it.columns.contains(&name.field));
    let own = users
        .filter(|it| it.kind == ObjectKind::Index)
        .map(|it| it.name.as_str());
    own.chain(keys.map(|it| it.index.as_str())).collect()
}

fn retyped(change: &Retyping, schema: &Schema, engine: Engine) -> Option<Finding> {
    let Retyping { old, new, .. } = change;
    let (before, after) = (decimals_of(old)?, decimals_of(new)?);
    let (old_type, new_type) = (old.declaration()?, new.declaration()?);
    let subject = match (&change.name, &change.domain) {
        (Some(name), Some(domain)) => format!("{name}, with its domain {domain},"),
        (Some(name), None) => name.to_string(),
        (None, domain) => format!("Domain {}", domain.as_ref()?),
    };
    let changes = format!("{subject} changes from {old_type} to {new_type}");
    let limit = |column: &Column| column.number_type()?.limit(false);
    let mut finding = if after < before {
        let mut said = format!(
            "{changes}: the values that it holds are rounded to {}",
            decimals(after)
        );
        let mut fix = format!(
            "Nothing is lost until a row is updated: changing it back to {old_type} shows the \
             digits again. To drop them on purpose, first update the rows with ROUND(..., {after})."
        );
        let spoilt = Vec::from_iter(change.name.iter().flat_map(|name| indexes(name, schema)));
        if !spoilt.is_empty() {
            said += &format!(
                ", and searches through {} will miss those rows",
                spoilt.join(", ")
            );
            fix += " Afterwards rebuild each index with ALTER INDEX ... ACTIVE.";
        }
        Finding::new(Rule::ScaleChange, Severity::Warning, said).fix(fix)
    } else {
        let (was, now) = (limit(old)?, limit(new)?);
        (after > before && now < was).then_some(())?;
        let said = format!(
            "{changes}: its limit falls from {was} to {now}, and rows beyond that cannot be read"
        );
        let roomy = [(Storage::Int64, 18), (Storage::Int128, 38)]
            .into_iter()
            .find(|it| {
                let (storage, scale) = (it.0, -after);
                let exists = storage < Storage::Int128 || engine.version.has_wide_types();
                exists && NumberType::Exact { storage, scale }.limit(false).as_ref() >= Some(&was)
            });
        let check =
            format!("Make sure beforehand that no value is beyond {now} on either side of zero");
        let fix = match roomy {
            Some((_, digits)) => {
                format!("{check}, or use NUMERIC({digits},{after}), which holds them all.")
            }
            None => format!("{check}."),
        };
        let mut finding = Finding::new(Rule::ScaleChange, Severity::Warning, said).fix(fix);
        finding.limit = Some(now);
        finding
    };
    finding.column.declared = Some(new_type);
    if let Some(name) = &change.name {
        finding = finding.on(name, Some(new));
    }
    finding.column.domain = change.domain.clone().or(finding.column.domain);
    Some(finding)
}
