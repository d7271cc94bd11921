use super::{Facts, dialect_dependent_sql};
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Text};
use crate::model::rule::Rule;
use crate::rules::Page;
use crate::sql::graph::{Graph, Owner};

pub const PAGE: Page = Page {
    title: "Stored code keeps the arithmetic of another dialect",
    why: "A CHECK, view, computed column, index, procedure, function or trigger is compiled in the \
          dialect of the client that creates it, and computes that way for every later client. \
          `gfix -sql_dialect` does not change it. A script that is extracted and run again does, \
          and then the same source gives other numbers.\n\n\
          It is a `warning` when such an object holds an expression that `dialect-dependent-sql` \
          would report, and its dialect is not the database's. `fbaudit scan` reads that dialect \
          from the stored BLR.",
    example: "\
-- A dialect 1 client on a dialect 3 database:
ALTER TABLE t ADD CHECK (a / b > 0.5);
-- Any client, from now on:
INSERT INTO t (a, b) VALUES (2, 3);  -- accepted, although dialect 3 has 2 / 3 = 0",
    fix: "Write the expression so that both dialects agree, as in \
          `CAST(a AS DOUBLE PRECISION) / b`, and create the object again from a client in the \
          database's dialect.",
};

/// Whether the statement compiles expressions with other arithmetic than the database's.
pub(super) fn applies(graph: &Graph) -> bool {
    let is_one = |dialect| dialect < Dialect::TWO;
    let engine = graph.engine;
    graph.owner.is_some()
        && (engine.database_dialect).is_some_and(|it| is_one(it) != is_one(engine.client_dialect))
}

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let graph = facts.graph;
    let (true, Some(database)) = (applies(graph), graph.engine.database_dialect) else {
        return Vec::new();
    };
    let (client, database) = (graph.engine.client_dialect.0, database.0);
    let frozen = |mut finding: Finding| {
        let (Some(Owner::Relation(name)) | Some(Owner::Domain(name))) = &graph.owner else {
            return finding;
        };
        // What has to be created again is the object, whichever table its code writes to.
        if finding.column.relation.as_ref() != Some(name) {
            finding = Finding {
                fix: finding.fix,
                expression: finding.expression,
                ..Finding::new(finding.rule, finding.severity, finding.message)
            };
        }
        match graph.owner {
            Some(Owner::Domain(_)) => finding.column.domain = Some(name.clone()),
            _ => finding.column.relation = Some(name.clone()),
        }
        let kept =
            format!("{name} keeps code of dialect {client} in a database of dialect {database}: ");
        finding.message.0.splice(0..0, Text::from(kept).0);
        let again = format!(" Then create it again from a client in dialect {database}.");
        finding.fix = finding.fix.map(|fix| fix.words(again));
        finding
    };
    let findings = dialect_dependent_sql::findings(graph, Rule::DialectFrozenDdl);
    findings.into_iter().map(frozen).collect()
}
