//! Views and computed columns keep the types that their expressions had when they were made.

use super::Scan;
use super::objects::{Kind, Object};
use crate::firebird::client::{Error, quoted};
use crate::model::engine::Dialect;
use crate::rules::stale_type;

impl Scan<'_> {
    /// Has the server describe the source afresh, without running it.
    pub(super) async fn derived(&mut self, object: &Object, source: &str) -> Result<(), Error> {
        let (relation, sql) = match (object.kind, &object.relation) {
            (Kind::View, _) => (&object.name, without_check_option(source).to_owned()),
            (Kind::Computed, Some(table)) if object.dialect == Dialect::ONE => {
                (table, format!("select {source}\nfrom {table}"))
            }
            (Kind::Computed, Some(table)) => {
                (table, format!("select {source}\nfrom {}", quoted(table)))
            }
            _ => return Ok(()),
        };
        let columns = self.schema.relations.get(relation).into_iter();
        let subjects: Vec<_> = columns
            .flat_map(|found| &found.columns)
            .filter(|column| object.kind == Kind::View || column.name == object.name)
            .map(|column| self.subject(relation, &column.name))
            .collect();
        if subjects.iter().all(Option::is_none) {
            return Ok(());
        }
        self.client.dialect = object.dialect;
        let prepared = self.client.prepare(&sql).await;
        self.client.dialect = Dialect::THREE;
        let statement = prepared?;
        let outputs = &statement.description.outputs;
        // A `*` covers more columns once its table has grown, and they no longer pair up.
        if outputs.len() == subjects.len() {
            let pairs = subjects.iter().zip(outputs);
            for finding in pairs.filter_map(|(kept, now)| {
                stale_type::judge(kept.as_ref()?, source, now.number_type()?)
            }) {
                self.notes.finding(finding, Some(object));
            }
        }
        self.client.free(statement).await
    }
}

fn without_check_option(source: &str) -> &str {
    let without = |rest: &'_ str, word: &str| {
        let rest = rest.trim_end();
        let at = rest.len().checked_sub(word.len())?;
        rest.get(at..)?.eq_ignore_ascii_case(word).then_some(at)
    };
    let mut words = ["OPTION", "CHECK", "WITH"].into_iter();
    let rest = words.try_fold(source, |rest, word| Some(&rest[..without(rest, word)?]));
    rest.unwrap_or(source)
}
