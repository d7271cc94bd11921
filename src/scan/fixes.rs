//! From the findings of a scan to the script that fixes them.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::Scan;
use crate::firebird::catalog::definitions;
use crate::firebird::client::Error;
use crate::firebird::wire::Rows;
use crate::fix::whole::{Copied, Database, Fix, Plan, Script};
use crate::log::record::{Body, FindingRecord, Record};
use crate::model::code::{CodeKind, CodeName};
use crate::model::engine::Dialect;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::model::schema::{ColumnName, Schema};
use crate::rules::code::{self, Facts};

/// Whether the user wants a finding fixed.
pub type Choice<'a> = &'a dyn Fn(&Record) -> bool;

impl Scan<'_> {
    pub(super) async fn fixes(&mut self, chosen: Choice<'_>) -> Result<Script, Error> {
        self.progress.set_message("the fix script");
        let definitions = &definitions::read(&mut self.client).await?;
        let mut schema = Schema::clone(&self.schema);
        for (name, trigger) in definitions.triggers.iter().filter(|it| !it.1.active) {
            Arc::make_mut(&mut schema.code)
                .insert(CodeName::new(CodeKind::Trigger, name), trigger.code.clone());
        }
        let schema = &Arc::new(schema);
        let labels: HashMap<String, &CodeName> =
            schema.code.keys().map(|it| (it.to_string(), it)).collect();
        let (mut fixes, mut wanted) = (Vec::new(), HashSet::new());
        for record in self.notes.records().iter().filter(|it| chosen(it)) {
            let Body::Finding(found) = &record.body else {
                continue;
            };
            let code = record
                .origin
                .sql
                .as_ref()
                .and_then(|it| labels.get(it).copied());
            fixes.extend(self.fix(found, code));
            wanted.extend(
                code.map(|code| (code, found.finding.rule.clone(), found.finding.worked.line)),
            );
        }
        let name = &self.notes.origin.database.clone().unwrap_or_default();
        let database = Database {
            name,
            schema,
            definitions,
            engine: self.engine,
        };
        let plan = Plan::new(database, fixes);
        let mut copied = BTreeMap::new();
        for (column, sql) in plan.surveys() {
            copied.insert(column, self.copied(&sql).await?);
        }
        // What the user has accepted, or left out by --rule, stays as it is.
        let warnings = |name: &CodeName, edited: &Arc<Schema>| {
            let is_wanted =
                |it: &Finding| wanted.contains(&(name, it.rule.id().to_owned(), it.worked.line));
            let accepted: Vec<Finding> = self
                .warnings(name, schema)
                .into_iter()
                .filter(|it| !is_wanted(it))
                .collect();
            let mut found = self.warnings(name, edited);
            // Made-up inputs may not show what the rows did.
            let unchanged = edited.code.get(name).map(|it| &it.source)
                == schema.code.get(name).map(|it| &it.source);
            let priced = self
                .priced
                .get(name)
                .filter(|_| unchanged)
                .into_iter()
                .flatten();
            let unseen = |it: &&Finding| {
                is_wanted(it) && found.iter().all(|other| other.expression != it.expression)
            };
            found.extend(priced.filter(unseen).cloned().collect::<Vec<_>>());
            found.retain(|it| {
                !accepted
                    .iter()
                    .any(|old| (old.rule, &old.expression) == (it.rule, &it.expression))
            });
            found
        };
        Ok(plan.script(&copied, &warnings))
    }

    fn fix(&self, record: &FindingRecord, code: Option<&CodeName>) -> Option<Fix> {
        let found = &record.finding;
        (found.severity > Severity::Info).then_some(())?;
        let is = |rules: &[Rule]| rules.iter().any(|it| it.id() == found.rule);
        if let Some(code) = code {
            let frozen = is(&[Rule::DialectFrozenDdl, Rule::DialectDependentSql])
                && self.engine.client_dialect == Dialect::THREE;
            let edited = !found.worked.edits.is_empty()
                || self.notes.redacts() && found.worked.basis.is_some();
            return (frozen || edited).then(|| Fix::Rewrite(code.clone()));
        }
        if is(&[Rule::StaleIndex]) {
            return found.expression.clone().map(Fix::Rebuild);
        }
        let name = ColumnName {
            relation: found.column.relation.clone()?,
            field: found.column.field.clone()?,
        };
        let table = self.schema.relations.get(&name.relation)?;
        let column = table
            .columns
            .iter()
            .find(|it| it.name == name.field && !it.computed && !table.view)?;
        if is(&[Rule::NumericStoredAsDouble, Rule::AmountInFloat]) {
            let decimals = column
                .declared
                .map(|it| it.decimals)
                .or(self.amounts.get(&name).copied())?;
            return Some(Fix::Exact(name, decimals));
        }
        let range = is(&[
            Rule::NearOverflow,
            Rule::GeneratorOverflow,
            Rule::NarrowerThanSource,
        ]);
        (range && found.expression.is_none()).then_some(Fix::Wider(name))
    }

    fn warnings(&self, name: &CodeName, schema: &Arc<Schema>) -> Vec<Finding> {
        let Some(code) = schema.code.get(name) else {
            return Vec::new();
        };
        let facts = Facts {
            schema,
            ..self.facts(name, code)
        };
        let judged = facts
            .analysis()
            .map(|it| code::judge(&facts, &it, facts.workings(&it).as_ref()));
        let mut findings = judged.unwrap_or_default();
        findings.retain(|it| it.expression.is_some() && it.severity > Severity::Info);
        findings
    }

    async fn copied(&mut self, survey: &str) -> Result<Result<Copied, String>, Error> {
        let mut copied = Copied::default();
        let keep = |row: &Rows<'_>| {
            let count = |at| row.cell(0, at).integer().unwrap_or(0).unsigned_abs();
            (copied.rows, copied.too_large, copied.changed) = (count(0), count(1), count(2));
        };
        let read = self.client.query(survey, keep).await;
        self.client.commit().await?;
        match read {
            Err(Error::Refused(failure)) => Ok(Err(failure.to_string())),
            read => read.map(|()| Ok(copied)),
        }
    }
}
