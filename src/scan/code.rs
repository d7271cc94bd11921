//! Stored code, under the rules for statements.

use std::sync::Arc;

use super::Scan;
use crate::eval::calculation::TOO_LONG;
use crate::firebird::client::Error;
use crate::model::cause::Cause;
use crate::model::code::{Code, CodeName};
use crate::model::engine::Dialect;
use crate::rules::code::{self, Facts};
use crate::rules::schema::generator_overflow::GeneratorTarget;
use crate::sql::Analysis;

impl Scan<'_> {
    /// Returns where the code puts the values of generators.
    pub(super) async fn code(&mut self) -> Result<Vec<GeneratorTarget>, Error> {
        let (mut targets, mut sourceless, mut unparsed, mut unprepared) =
            (vec![], vec![], vec![], vec![]);
        let (mut doubtful, mut too_long) = (Vec::new(), Vec::new());
        let schema = Arc::clone(&self.schema);
        let mut all: Vec<_> = schema.code.iter().collect();
        all.sort_by_key(|(name, code)| (name.kind, &code.table));
        for (name, code) in all {
            if schema.unread_code.contains(name) {
                continue;
            }
            let Some(source) = &code.source else {
                let foreign = Some(code.dialect) != self.engine.database_dialect;
                let dialect = foreign.then(|| format!(" (compiled in dialect {})", code.dialect.0));
                sourceless.push(format!("{name}{}", dialect.unwrap_or_default()));
                continue;
            };
            let facts = self.facts(name, code);
            match facts.analysis() {
                Some(analysis) => {
                    targets.extend(self.targets(&analysis, code.dialect));
                    let workings = facts.workings(&analysis);
                    too_long.extend(
                        workings
                            .iter()
                            .filter(|it| it.incomplete)
                            .map(|_| name.to_string()),
                    );
                    match workings {
                        Some(workings) if !workings.trials.is_empty() => {
                            doubtful.push((name, code, workings))
                        }
                        workings => {
                            let findings = code::judge(&facts, &analysis, workings.as_ref());
                            self.notes.findings(findings, Some((name, code)));
                        }
                    }
                    if let Some(target) = self.options.target {
                        let (findings, complete) =
                            code::judge_upgrade(&self.facts(name, code), target);
                        too_long.extend((!complete).then(|| name.to_string()));
                        self.notes.findings(findings, Some((name, code)));
                    }
                }
                None => unparsed.push(match facts.limit() {
                    Some(limit) => format!("{name} ({limit})"),
                    None => name.to_string(),
                }),
            }
            match self.derived(name, code, source).await {
                Err(Error::Refused(_)) => unprepared.push(name.to_string()),
                other => other?,
            }
        }
        self.formulas(doubtful, &mut too_long).await?;
        too_long.dedup();
        let notes = &mut self.notes;
        let what = format!("Code with {TOO_LONG}");
        notes.gaps(
            Cause::Unevaluated,
            &what,
            &too_long,
            "Split it, or make it simpler.",
        );
        let unread: Vec<_> = schema.unread_code.iter().map(ToString::to_string).collect();
        let what = format!(
            "Code beyond the {} MiB of source that a scan reads",
            super::SOURCE_BYTES >> 20
        );
        notes.gaps(
            Cause::Unreadable,
            &what,
            &unread,
            "Scan a copy that holds only this code.",
        );
        let fix = "Scan a copy that was built from the original scripts.";
        notes.gaps(
            Cause::NoSource,
            "Code whose source has been removed",
            &sourceless,
            fix,
        );
        let fix = "Read these for divisions and literals yourself.";
        notes.gaps(
            Cause::UnparsedSql,
            "Code that fbaudit cannot parse",
            &unparsed,
            fix,
        );
        let fix =
            "Scan as the database's owner. If that does not help, the source no longer compiles.";
        let what = "Not checked for outdated types, since the server refuses to prepare them";
        notes.gaps(Cause::Unreadable, what, &unprepared, fix);
        Ok(targets)
    }

    pub(super) fn facts<'a>(&'a self, name: &'a CodeName, code: &'a Code) -> Facts<'a> {
        Facts {
            name,
            code,
            schema: &self.schema,
            engine: self.engine,
            extremes: &self.extremes,
            measurements: &self.measurements,
        }
    }

    fn targets(&self, analysis: &Analysis, dialect: Dialect) -> Vec<GeneratorTarget> {
        let moving = analysis
            .generators
            .iter()
            .filter(|used| used.step != Some(0));
        let known = moving.filter(|used| self.schema.generators.contains_key(&used.name));
        let targets = known.map(|used| {
            let mut target = GeneratorTarget::of_use(used, &self.schema, dialect);
            target
                .feeds
                .take_if(|name| self.schema.column_named(name).is_none());
            target
        });
        targets.collect()
    }
}
