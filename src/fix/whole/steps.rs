//! The statements of a job, in an order that works.

use super::job::Job;
use super::rewrite::Rewritten;
use super::{Database, column, object};
use crate::fix::keys::{add_statement, drop_statement, sort_for_dropping};
use crate::fix::quoted;
use crate::fix::statements::rebuild_index;
use crate::model::code::CodeKind;
use crate::model::schema::Key;

/// Each part with its title.
pub(super) fn all(
    database: Database<'_>,
    job: &Job,
    code: &[Rewritten],
) -> Vec<(&'static str, Vec<String>)> {
    let mut keys: Vec<&Key> = database
        .schema
        .keys
        .iter()
        .filter(|it| job.keys.contains(&it.name))
        .collect();
    sort_for_dropping(&mut keys);
    let has_columns = |it: &&Rewritten| matches!(it.name.kind, CodeKind::View | CodeKind::Computed);
    // The check of a domain that is made again goes with the old one.
    let is_made_again = |name: &String| {
        job.domains.contains_key(name)
            && database
                .schema
                .domains
                .get(name)
                .is_some_and(super::job::needs_copy)
    };
    // Code that is only edited is in nobody's way, and a running application keeps it.
    let in_the_way = |it: &&Rewritten| {
        let always = matches!(
            it.name.kind,
            CodeKind::Check | CodeKind::DomainCheck | CodeKind::Package
        );
        always || !job.columns.is_empty()
    };

    let rebuilt = job.rebuilt.iter().filter(|it| !job.indexes.contains(*it));
    let rebuild = rebuilt.map(|it| rebuild_index(it));

    let mut down: Vec<String> = job
        .indexes
        .iter()
        .map(|it| format!("DROP INDEX {}", quoted(it)))
        .collect();
    let taken = code.iter().rev().filter(in_the_way);
    down.extend(taken.filter_map(|it| object::down(database, &it.name)));
    down.extend(keys.iter().map(|key| drop_statement(key)));

    let mut change = column::in_place(database, job);
    change.extend(column::by_copy(database, job));

    let mut up = Vec::new();
    for name in job.domains.keys().filter(|it| is_made_again(it)) {
        let rewritten = code
            .iter()
            .any(|it| it.name.kind == CodeKind::DomainCheck && it.name.name == *name);
        let check = database
            .definitions
            .domains
            .get(name)
            .and_then(|it| it.check.as_ref());
        up.extend(
            check
                .filter(|_| !rewritten)
                .map(|it| format!("ALTER DOMAIN {} ADD {it}", quoted(name))),
        );
    }
    for key in keys.iter().rev() {
        up.push(add_statement(key, database.schema));
        up.extend(object::index_comment(database, &key.index));
    }
    // An argument may be of the type of a view's column, and a view may select from a procedure.
    let like_a_view = |it: &&Rewritten| object::is_like_a_derived_column(database, &it.name);
    let headers = code.iter().filter(in_the_way).filter(|it| !like_a_view(it));
    up.extend(headers.filter_map(|it| object::header(database, it)));
    let ordered =
        (code.iter().filter(has_columns)).chain(code.iter().filter(|it| !has_columns(it)));
    up.extend(ordered.filter_map(|it| object::up(database, it)));
    for name in &job.indexes {
        let expression = code
            .iter()
            .find(|it| it.name.kind == CodeKind::Index && it.name.name == *name);
        up.extend(object::index(
            database,
            name,
            expression.map(|it| it.source.as_str()),
        ));
    }
    vec![
        ("Rebuild the stale indexes", rebuild.collect()),
        ("Take down what is in the way", down),
        ("Change the types", change),
        ("Put back what was taken down", up),
    ]
}
