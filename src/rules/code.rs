//! A piece of stored code, under the rules of every family.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::subject::{Detail, Place, Subject, Verdict};
use super::value::{self, Use};
use super::{formula, schema};
use crate::eval::trial::{Seen, Workings};
use crate::model::code::{Code, CodeKind, CodeName};
use crate::model::engine::{Engine, Version};
use crate::model::finding::Finding;
use crate::model::schema::{ColumnName, Schema};
use crate::number::{Decimal, NumberType, Rounding, Value};
use crate::sql::{Analysis, Limit, Shape, Source, Target};

pub struct Facts<'a> {
    pub name: &'a CodeName,
    pub code: &'a Code,
    pub schema: &'a Arc<Schema>,
    /// That of a client in the database's own dialect.
    pub engine: Engine,
    /// The smallest and largest value in each column of a table, as far as they are known.
    pub extremes: &'a HashMap<ColumnName, (Decimal, Decimal)>,
    /// The FLOAT and DOUBLE columns whose values are not decimal amounts.
    pub measurements: &'a HashSet<ColumnName>,
}

/// `workings` are those that `Facts::workings` gives, with whatever rows were tried since.
pub fn judge(facts: &Facts<'_>, analysis: &Analysis, workings: Option<&Workings>) -> Vec<Finding> {
    let source = facts.source();
    let mut findings = facts.with_seen(|seen| {
        let work = (source.as_ref().zip(workings)).map(|(source, workings)| formula::Work {
            source,
            workings,
            seen,
        });
        let text = formula::Facts::of(analysis, facts.schema);
        text.map_or_else(Vec::new, |text| {
            formula::judge(&formula::Facts {
                code: Some((facts.name, facts.code)),
                extremes: seen.extremes,
                work: work.as_ref(),
                ..text
            })
        })
    });
    let shown: Vec<_> = (findings.iter().filter(|it| it.worked.basis.is_some()))
        .map(|it| (it.column.relation.clone(), it.column.field.clone()))
        .collect();
    let unshown = analysis.narrowings.iter().filter(|it| {
        let name = it.to.name.clone();
        !shown.contains(&(Some(name.relation), Some(name.field)))
    });
    for narrowing in unshown {
        if let (Some(source), Some(copy)) = (
            &facts.subject(&narrowing.from),
            &facts.subject(&narrowing.to),
        ) {
            let (link, extremes) = (
                "is filled from",
                facts
                    .schema
                    .shown_by(&narrowing.from.name)
                    .find_map(|it| facts.extremes.get(it)),
            );
            findings.extend(schema::judge(&schema::Facts::Copy {
                source,
                copy,
                link,
                extremes,
            }));
        }
    }
    let (source, engine) = (
        facts.code.source.as_deref().unwrap_or_default(),
        facts.compiled_by(),
    );
    let shape = Shape::of(source, engine.client_dialect);
    for write in analysis
        .literal_writes
        .iter()
        .filter(|it| it.cast.is_none())
    {
        let literal = shape.literals.get(write.literal);
        let value = literal.and_then(|literal| literal.value(source, write.negated, engine));
        if let Some((value, subject)) = value.zip(facts.subject(&write.target)) {
            findings.extend(
                constant(value, &subject)
                    .iter()
                    .map(|it| subject.finding(it)),
            );
        }
    }
    let mut distinct = Vec::new();
    for finding in findings {
        if !distinct.contains(&finding) {
            distinct.push(finding);
        }
    }
    distinct.into_iter().map(|it| facts.owned(it)).collect()
}

/// What the code does differently on `target`, and whether every formula was tried.
pub fn judge_upgrade(facts: &Facts<'_>, target: Version) -> (Vec<Finding>, bool) {
    let compare = |source| {
        facts.with_seen(|seen| formula::version_dependent_sql::compare(&source, target, seen))
    };
    let (findings, complete) = facts.source().map_or((Vec::new(), true), compare);
    (
        findings.into_iter().map(|it| facts.owned(it)).collect(),
        complete,
    )
}

/// A view's column has the values of the column that it shows.
pub fn with_seen<T>(
    schema: &Schema,
    extremes: &HashMap<ColumnName, (Decimal, Decimal)>,
    measurements: &HashSet<ColumnName>,
    judge: impl FnOnce(Seen<'_>) -> T,
) -> T {
    judge(Seen {
        extremes: Some(&|name| {
            schema
                .shown_by(name)
                .find_map(|it| extremes.get(it))
                .cloned()
        }),
        measurements: &|name| schema.shown_by(name).any(|it| measurements.contains(it)),
    })
}

/// A constant does not grow, so only its rounding or its refusal matters.
fn constant(sent: Value<'_>, subject: &Subject) -> Vec<Verdict> {
    // The largest BIGINT, in a double, stands for infinity.
    let is_limit = matches!(sent, Value::Exact { raw, .. } if raw.unsigned_abs() >> 1 == (i64::MAX >> 1) as u128);
    if is_limit && subject.number == NumberType::Double {
        return Vec::new();
    }
    match value::conversion(sent, subject, Use::Assigned, Rounding::default()) {
        Ok(mut converted) => {
            for verdict in &mut converted.verdicts {
                verdict.detail = Detail::Constant;
            }
            converted.verdicts
        }
        Err(refusal) => value::judge(&value::Facts::Refused { sent, refusal }, subject),
    }
}

impl Facts<'_> {
    /// Nothing if there is no source, or it is not understood.
    pub fn analysis(&self) -> Option<Analysis> {
        self.attempt().filter(|analysis| analysis.parsed)
    }

    /// The limit that keeps the source from being analyzed.
    pub fn limit(&self) -> Option<Limit> {
        self.attempt()?.limit
    }

    /// Its formulas, tried on made-up inputs.
    pub fn workings(&self, analysis: &Analysis) -> Option<Workings> {
        let source = self.source()?;
        self.with_seen(|seen| Workings::of(&source, analysis, seen))
    }

    fn attempt(&self) -> Option<Analysis> {
        Some(self.source()?.analyze())
    }

    fn source(&self) -> Option<Source<'_>> {
        Source::code(self.name, self.schema, self.engine)
    }

    fn with_seen<T>(&self, judge: impl FnOnce(Seen<'_>) -> T) -> T {
        with_seen(self.schema, self.extremes, self.measurements, judge)
    }

    fn compiled_by(&self) -> Engine {
        Engine {
            client_dialect: self.code.dialect,
            ..self.engine
        }
    }

    fn subject(&self, target: &Target) -> Option<Subject> {
        let listed = self.schema.column_named(&target.name);
        let mut column = target.column.as_ref().or(listed).cloned();
        if self.name.kind == CodeKind::DomainDefault {
            column = self.schema.domains.get(&self.name.name).cloned();
            column.as_mut()?.domain = Some(self.name.name.clone());
        }
        let (place, number) = (
            Place::Column(target.name.clone()),
            column.as_ref()?.number_type()?,
        );
        Some(Subject::new(
            place,
            number,
            column,
            self.schema,
            self.engine,
        ))
    }

    /// A finding that names no column is listed under its code's table, or else under its code.
    fn owned(&self, mut finding: Finding) -> Finding {
        if finding.column.relation.is_none() && finding.column.domain.is_none() {
            let table = self.name.relation.as_ref().or(self.code.table.as_ref());
            finding.column.relation = Some(table.unwrap_or(&self.name.name).clone());
        }
        finding
    }
}
