//! Stored code, under the rules for statements.

use std::sync::Arc;

use super::Scan;
use super::objects::{Kind, Object};
use crate::firebird::client::Error;
use crate::fix;
use crate::model::cause::Cause;
use crate::model::engine::{Dialect, Engine};
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::model::schema::{ColumnName, Schema};
use crate::number::{Decimal, Refusal, Rounding, Value};
use crate::rules::generator_overflow::GeneratorTarget;
use crate::rules::subject::{Detail, Place, Subject, Verdict};
use crate::rules::value::{self, Use};
use crate::rules::{expression_overflow, narrower_than_source, statement};
use crate::sql::{Analysis, Shape, Stored, Target, analyze_stored};

/// The `relation` under which a domain's default is judged.
const DOMAIN: &str = "DOMAIN";

impl Scan<'_> {
    /// Returns where the code draws from generators.
    pub(super) async fn code(&mut self, objects: &[Object]) -> Result<Vec<GeneratorTarget>, Error> {
        let (mut targets, mut sourceless, mut unparsed, mut unprepared) =
            (vec![], vec![], vec![], vec![]);
        for object in objects {
            let Some(id) = object.source else {
                let foreign = Some(object.dialect) != self.engine.database_dialect;
                let dialect =
                    foreign.then(|| format!(" (compiled in dialect {})", object.dialect.0));
                sourceless.push(format!("{object}{}", dialect.unwrap_or_default()));
                continue;
            };
            let source = String::from_utf8_lossy(&self.client.blob(id).await?).into_owned();
            let engine = Engine {
                client_dialect: object.dialect,
                ..self.engine
            };
            let what = stored(object, &self.schema);
            let analysis = what.map(|what| analyze_stored(&source, what, &self.schema, engine));
            match analysis.filter(|analysis| analysis.parsed) {
                Some(analysis) => {
                    for finding in self.findings(object, &source, &analysis, engine) {
                        self.notes.finding(owned(finding, object), Some(object));
                    }
                    targets.extend(self.targets(&analysis, object.dialect));
                }
                None => unparsed.push(object.to_string()),
            }
            match self.derived(object, &source).await {
                Err(Error::Refused(_)) => unprepared.push(object.to_string()),
                other => other?,
            }
        }
        let notes = &mut self.notes;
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

    fn findings(
        &self,
        object: &Object,
        source: &str,
        analysis: &Analysis,
        engine: Engine,
    ) -> Vec<Finding> {
        let mut findings = statement::judge(analysis);
        findings.extend(expression_overflow::judge(analysis, &|name| {
            self.extremes_of(name).cloned()
        }));
        for narrowing in &analysis.narrowings {
            let subject = |target| self.subject_of(target, object);
            let extremes = self.extremes_of(&narrowing.from.name);
            let both = subject(&narrowing.from).zip(subject(&narrowing.to));
            findings.extend(both.and_then(|(from, to)| {
                narrower_than_source::judge(&from, &to, "is filled from", extremes)
            }));
        }
        let mut shape = Shape::default();
        shape.read(source, engine.client_dialect);
        for write in analysis
            .literal_writes
            .iter()
            .filter(|write| write.cast.is_none())
        {
            let literal = shape.literals.get(write.literal);
            let value = literal.and_then(|literal| literal.value(source, write.negated, engine));
            if let Some((value, subject)) = value.zip(self.subject_of(&write.target, object)) {
                findings.extend(written(value, &subject));
            }
        }
        let mut distinct = Vec::new();
        for finding in findings {
            if !distinct.contains(&finding) {
                distinct.push(finding);
            }
        }
        distinct
    }

    /// A view's column has the extremes of the column that it shows.
    fn extremes_of(&self, name: &ColumnName) -> Option<&(Decimal, Decimal)> {
        let base = |name: &&ColumnName| {
            self.schema
                .column(&name.relation, &name.field)?
                .base
                .as_ref()
        };
        let mut names = std::iter::successors(Some(name), base).take(self.schema.relations.len());
        names.find_map(|name| self.extremes.get(name))
    }

    fn subject_of(&self, target: &Target, object: &Object) -> Option<Subject> {
        let listed = || {
            self.schema
                .column(&target.name.relation, &target.name.field)
                .cloned()
        };
        let mut column = target.column.clone().or_else(listed);
        if object.kind == Kind::DomainDefault {
            column = self.schema.domains.get(&object.name).cloned();
            column.as_mut()?.domain = Some(object.name.clone());
        }
        Some(Subject {
            place: Place::Column(target.name.clone()),
            number: column.as_ref()?.number_type()?,
            column,
            schema: Arc::clone(&self.schema),
            engine: self.engine,
            random: None,
            newest: None,
        })
    }

    fn targets(&self, analysis: &Analysis, dialect: Dialect) -> Vec<GeneratorTarget> {
        let moving = analysis
            .generators
            .iter()
            .filter(|used| used.step != Some(0));
        let targets = moving.filter_map(|used| {
            let own = self.schema.generators.get(&used.name)?.increment;
            let feeds = used.feeds.as_ref().map(|target| &target.name);
            let known =
                |name: &&ColumnName| self.schema.column(&name.relation, &name.field).is_some();
            Some(GeneratorTarget {
                generator: used.name.clone(),
                feeds: feeds.filter(known).cloned(),
                descending: used.step.unwrap_or(own) < 0,
                wraps: dialect == Dialect::ONE,
            })
        });
        targets.collect()
    }
}

fn stored<'a>(object: &'a Object, schema: &'a Schema) -> Option<Stored<'a>> {
    let (name, table) = (object.name.as_str(), object.relation.as_deref());
    let (relation, field) = (table.unwrap_or(DOMAIN), name);
    Some(match object.kind {
        Kind::Procedure => Stored::Routine {
            name,
            routine: schema.procedures.get(name)?,
        },
        Kind::Function => Stored::Routine {
            name,
            routine: schema.functions.get(name)?,
        },
        Kind::Package => Stored::Package { name },
        Kind::Trigger => Stored::Trigger {
            name,
            relation: table,
        },
        Kind::View => Stored::View { name },
        Kind::Check | Kind::Index => Stored::Check { relation },
        Kind::DomainCheck => Stored::DomainCheck { domain: name },
        Kind::Computed => Stored::Computed { relation, field },
        Kind::ColumnDefault | Kind::DomainDefault | Kind::ArgumentDefault => {
            Stored::Default { relation, field }
        }
    })
}

/// A finding that names no column is listed under its object.
fn owned(mut finding: Finding, object: &Object) -> Finding {
    if finding.column.relation.is_none() && finding.column.domain.is_none() {
        finding.column.relation = Some(object.relation.as_ref().unwrap_or(&object.name).clone());
    }
    finding
}

/// A constant does not grow, so only its rounding or its refusal matters.
fn written(value: Value<'_>, subject: &Subject) -> Option<Finding> {
    let verdict = match value::conversion(value, subject, Use::Assigned, Rounding::default()) {
        Ok(converted) => converted.verdict?,
        Err(Refusal::NotANumber) => return None,
        Err(refusal) => {
            let meant = value.decimal()?;
            Verdict {
                limit: subject.number.limit(meant.is_negative()),
                detail: if refusal == Refusal::TooManyDigits {
                    Detail::Digits
                } else {
                    Detail::None
                },
                ..Verdict::new(Rule::OverflowError, Severity::Critical, Some(meant))
            }
        }
    };
    let mut finding = subject.finding(&verdict);
    if let (Rule::RoundedOnWrite, Some(value), Some(result)) =
        (verdict.rule, &verdict.value, &verdict.result)
    {
        let start = subject.start(verdict.rule, verdict.severity).message;
        finding.message = start
            .words("the constant ")
            .value(value)
            .words(" is stored as ")
            .value(result);
        let keep = subject.own_column().map(|(name, column)| {
            fix::more_decimals(
                name,
                column,
                &subject.schema,
                subject.engine,
                value.decimals(),
            )
        });
        finding = finding.fix(format!(
            "Write the constant as it is stored. To keep its digits instead:\n{}",
            keep.unwrap_or_default()
        ));
    }
    Some(finding)
}
