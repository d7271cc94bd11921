//! A piece of stored code, under the rules of every family.

use std::collections::HashMap;
use std::sync::Arc;

use super::subject::{Detail, Place, Subject, Verdict};
use super::value::{self, Use};
use super::{formula, schema};
use crate::model::code::{Code, CodeKind, CodeName};
use crate::model::engine::Engine;
use crate::model::finding::Finding;
use crate::model::schema::{ColumnName, Schema};
use crate::number::{Decimal, Rounding, Value};
use crate::sql::{Analysis, Shape, Stored, Target, analyze_stored};

/// The `relation` under which a domain's default is judged.
const DOMAIN: &str = "DOMAIN";

pub struct Facts<'a> {
    pub name: &'a CodeName,
    pub code: &'a Code,
    pub schema: &'a Arc<Schema>,
    /// That of a client in the database's own dialect.
    pub engine: Engine,
    /// The smallest and largest value in each column of a table, as far as they are known.
    pub extremes: &'a HashMap<ColumnName, (Decimal, Decimal)>,
}

pub fn judge(facts: &Facts<'_>, analysis: &Analysis) -> Vec<Finding> {
    let extremes = |name: &ColumnName| facts.extremes_of(name).cloned();
    let mut findings = formula::Facts::of(analysis, facts.schema).map_or_else(Vec::new, |text| {
        formula::judge(&formula::Facts {
            code: Some((facts.name, facts.code)),
            extremes: Some(&extremes),
            ..text
        })
    });
    for narrowing in &analysis.narrowings {
        if let (Some(source), Some(copy)) = (
            &facts.subject(&narrowing.from),
            &facts.subject(&narrowing.to),
        ) {
            let (link, extremes) = ("is filled from", facts.extremes_of(&narrowing.from.name));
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
    let mut shape = Shape::default();
    shape.read(source, engine.client_dialect);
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

/// A constant does not grow, so only its rounding or its refusal matters.
fn constant(sent: Value<'_>, subject: &Subject) -> Vec<Verdict> {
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

/// How the source of a piece of code is to be read.
pub fn stored<'a>(
    code: &'a CodeName,
    table: Option<&'a str>,
    schema: &'a Schema,
) -> Option<Stored<'a>> {
    let (name, table) = (code.name.as_str(), code.relation.as_deref().or(table));
    let (relation, field) = (table.unwrap_or(DOMAIN), name);
    Some(match code.kind {
        CodeKind::Procedure => Stored::Routine {
            name,
            routine: schema.procedures.get(name)?,
        },
        CodeKind::Function => Stored::Routine {
            name,
            routine: schema.functions.get(name)?,
        },
        CodeKind::Package => Stored::Package { name },
        CodeKind::Trigger => Stored::Trigger {
            name,
            relation: table,
        },
        CodeKind::View => Stored::View { name },
        CodeKind::Check | CodeKind::Index => Stored::Check { relation },
        CodeKind::DomainCheck => Stored::DomainCheck { domain: name },
        CodeKind::Computed => Stored::Computed { relation, field },
        CodeKind::ColumnDefault | CodeKind::DomainDefault | CodeKind::ArgumentDefault => {
            Stored::Default { relation, field }
        }
    })
}

impl Facts<'_> {
    /// Nothing if there is no source, or it is not understood.
    pub fn analysis(&self) -> Option<Analysis> {
        self.attempt().filter(|analysis| analysis.parsed)
    }

    /// The limit that keeps the source from being analyzed.
    pub fn limit(&self) -> Option<crate::sql::Limit> {
        self.attempt()?.limit
    }

    fn attempt(&self) -> Option<Analysis> {
        let what = stored(self.name, self.code.table.as_deref(), self.schema)?;
        Some(analyze_stored(
            self.code.source.as_ref()?,
            what,
            self.schema,
            self.compiled_by(),
        ))
    }

    fn compiled_by(&self) -> Engine {
        Engine {
            client_dialect: self.code.dialect,
            ..self.engine
        }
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

    fn subject(&self, target: &Target) -> Option<Subject> {
        let listed = self
            .schema
            .column(&target.name.relation, &target.name.field);
        let mut column = target.column.as_ref().or(listed).cloned();
        if self.name.kind == CodeKind::DomainDefault {
            column = self.schema.domains.get(&self.name.name).cloned();
            column.as_mut()?.domain = Some(self.name.name.clone());
        }
        Some(Subject {
            place: Place::Column(target.name.clone()),
            number: column.as_ref()?.number_type()?,
            column,
            schema: Arc::clone(self.schema),
            engine: self.engine,
            random: None,
            newest: None,
        })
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
