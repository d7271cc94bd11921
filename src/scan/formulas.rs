//! The formulas of stored code and of logged statements: priced on the rows, and then judged.

use std::sync::Arc;

use super::Scan;
use super::statements::Statement;
use crate::eval::trial::{Seen, Workings};
use crate::firebird::client::Error;
use crate::model::cause::Cause;
use crate::model::code::{Code, CodeName};
use crate::model::engine::Engine;
use crate::model::rule::Rule;
use crate::model::schema::Schema;
use crate::rules::formula::version_dependent_sql;
use crate::rules::{code, statement};
use crate::sql::{Kind, Source};

impl Scan<'_> {
    /// `too_long` gains the statements that could not be evaluated whole.
    pub(super) async fn formulas(
        &mut self,
        mut stored: Vec<(&CodeName, &Code, Workings)>,
        too_long: &mut Vec<String>,
    ) -> Result<(), Error> {
        let schema = Arc::clone(&self.schema);
        let mut logged = self.logged(too_long);
        if self.options.with_data {
            let stored = stored.iter_mut().map(|it| &mut it.2);
            let mut all: Vec<_> = stored
                .chain(logged.iter_mut().map(|it| &mut it.1))
                .collect();
            self.price(&mut all).await?;
        }
        self.progress.set_message("edits");
        for (name, code, workings) in stored {
            let facts = self.facts(name, code);
            let findings = facts
                .analysis()
                .map(|it| code::judge(&facts, &it, Some(&workings)));
            let findings = findings.unwrap_or_default();
            let priced = findings.iter().filter(|it| it.worked.wrong_rows > Some(0));
            self.priced.insert(name.clone(), priced.cloned().collect());
            self.notes.findings(findings, Some((name, code)));
        }
        for (logged, workings) in logged {
            let source = self.source(&logged, &schema);
            let mut findings = self.with_seen(|seen| {
                statement::findings(&source, &source.analyze(), Some(&workings), seen)
            });
            // That one only brought the statement here.
            findings.retain(|it| it.rule != Rule::VersionDependentSql);
            self.notes.in_statement(findings, &logged);
        }
        Ok(())
    }

    /// The statements that have a formula to try.
    fn logged(&mut self, too_long: &mut Vec<String>) -> Vec<(Statement, Workings)> {
        let statements = std::mem::take(&mut self.options.statements);
        if statements.too_many {
            let message = "The logs have more statements than a scan reads".to_owned();
            self.notes.gap(
                Cause::Unevaluated,
                message,
                "Scan with fewer logs at a time.",
            );
        }
        let (mut logged, mut unparsed) = (Vec::new(), Vec::new());
        let schema = Arc::clone(&self.schema);
        for statement in statements.of(&self.notes.origin) {
            let source = self.source(&statement, &schema);
            let analysis = source.analyze();
            // What DDL made is in the catalog, or is no more.
            if !matches!(analysis.kind, Kind::Select | Kind::Write) {
                continue;
            }
            let name = format!("statement {}", statement.fingerprint);
            if let Some(target) = self.options.target {
                let (findings, complete) =
                    self.with_seen(|seen| version_dependent_sql::compare(&source, target, seen));
                too_long.extend((!complete).then(|| name.clone()));
                self.notes.in_statement(findings, &statement);
            }
            match self.with_seen(|seen| Workings::of(&source, &analysis, seen)) {
                Some(workings) => {
                    too_long.extend(workings.incomplete.then_some(name));
                    logged.extend((!workings.trials.is_empty()).then_some((statement, workings)));
                }
                None => unparsed.extend((!analysis.parsed).then_some(name)),
            }
        }
        let what = "Logged statements that fbaudit cannot parse, or that the log has cut short";
        (self.notes).gaps(
            Cause::UnparsedSql,
            what,
            &unparsed,
            "Read these for divisions yourself.",
        );
        logged
    }

    fn source<'a>(&self, statement: &'a Statement, schema: &'a Schema) -> Source<'a> {
        let engine = Engine {
            client_dialect: statement.dialect,
            ..self.engine
        };
        Source::statement(&statement.sql, schema, engine)
    }

    fn with_seen<T>(&self, judge: impl FnOnce(Seen<'_>) -> T) -> T {
        code::with_seen(&self.schema, &self.extremes, &self.measurements, judge)
    }
}
