//! Views and computed columns keep the types that their expressions had when they were made.

use super::Scan;
use crate::firebird::client::Error;
use crate::model::code::{Code, CodeKind, CodeName};
use crate::model::engine::Dialect;
use crate::model::text::delimited;
use crate::rules::schema::{self, Facts, catalog};

impl Scan<'_> {
    /// Has the server describe the source afresh, without running it.
    pub(super) async fn derived(
        &mut self,
        name: &CodeName,
        code: &Code,
        source: &str,
    ) -> Result<(), Error> {
        let (relation, sql) = match (name.kind, &name.relation) {
            (CodeKind::View, _) => (&name.name, without_check_option(source).to_owned()),
            (CodeKind::Computed, Some(table)) if code.dialect == Dialect::ONE => {
                (table, format!("select {source}\nfrom {table}"))
            }
            (CodeKind::Computed, Some(table)) => {
                (table, format!("select {source}\nfrom {}", delimited(table)))
            }
            _ => return Ok(()),
        };
        let columns = self.schema.relations.get(relation).into_iter();
        let subjects: Vec<_> = columns
            .flat_map(|found| &found.columns)
            .filter(|column| name.kind == CodeKind::View || column.name == name.name)
            .map(|column| catalog::subject(&self.schema, relation, &column.name, self.engine))
            .collect();
        if subjects.iter().all(Option::is_none) {
            return Ok(());
        }
        self.client.dialect = code.dialect;
        let prepared = self.client.prepare(&sql).await;
        self.client.dialect = Dialect::THREE;
        let statement = prepared?;
        let outputs = &statement.description.outputs;
        // A `*` covers more columns once its table has grown, and they no longer pair up.
        if outputs.len() == subjects.len() {
            for (kept, output) in subjects.iter().zip(outputs) {
                if let Some((kept, now)) = kept.as_ref().zip(output.number_type()) {
                    self.notes.findings(
                        schema::judge(&Facts::Derived { kept, source, now }),
                        Some((name, code)),
                    );
                }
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
