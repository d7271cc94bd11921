//! Finds the site of each parameter, literal and result, from the description, the analysis and
//! the schema together.

use std::sync::Arc;

use super::{Conditions, Site};
use crate::audit::database::Database;
use crate::audit::snapshot::Snapshot;
use crate::firebird::wire::describe::Variable;
use crate::log::key_of;
use crate::model::engine::Dialect;
use crate::model::finding::Finding;
use crate::model::schema::{Column, ColumnName, DataType, is_system_name};
use crate::number::NumberType;
use crate::rules::subject::{Place, Subject};
use crate::rules::value::{self, Use};
use crate::rules::{connection, schema};
use crate::sql::graph::{Graph, Op};
use crate::sql::{self, Analysis, Kind, LiteralWrite, Role, Target};

/// The names that Firebird gives to arithmetic results, for SQL that we could not parse.
const ARITHMETIC: [&str; 5] = ["ADD", "SUBTRACT", "MULTIPLY", "DIVIDE", "SUM"];

pub struct Builder<'a> {
    pub database: &'a Database,
    pub snapshot: &'a Snapshot,
    pub conditions: Conditions,
    pub analysis: &'a Analysis,
    pub key: u64,
    pub wide_types: Vec<Finding>,
    pub findings: Vec<Finding>,
    pub doubles: Vec<(ColumnName, Arc<Finding>)>,
    pub mismatches: Vec<u64>,
    pub lacks_types: bool,
}

impl Builder<'_> {
    pub fn input(
        &mut self,
        position: usize,
        variable: Option<&Variable>,
        parameter: Option<&sql::Parameter>,
    ) -> Option<Site> {
        let (role, target) = parameter.map_or((Role::Unknown, None), |parameter| {
            (parameter.role, parameter.target.as_ref())
        });
        let inferred = parameter.and_then(|parameter| parameter.number);
        let column = target.and_then(|target| target.column.as_ref());
        self.lacks_types |=
            variable.is_none() && inferred.is_none() && column.is_none() && role != Role::RowLimit;
        let described = variable.map_or(inferred, Variable::number_type);
        if role == Role::Assigned
            && let Some(target) = target
        {
            let subject = self.column_subject(&target.name, column, variable, described)?;
            return Some(self.site(subject, Some(Use::Assigned), true));
        }
        let lands_in = parameter.and_then(|parameter| parameter.lands_in.as_ref());
        let onward = lands_in.and_then(|target| self.stored(target));
        // Text, which only its column makes a number of.
        let Some(number) = described else {
            return onward;
        };
        let place = match (
            parameter.and_then(|parameter| parameter.expression.clone()),
            role,
        ) {
            (
                Some(text),
                Role::Compared | Role::Factor | Role::Divisor | Role::Operand | Role::Cast { .. },
            ) => Place::Operand {
                text,
                feeds: target.map(|target| target.name.clone()),
            },
            _ => Place::Parameter(position),
        };
        let subject = self.subject(place, number, column.cloned());
        self.check_width(&subject, variable);
        let used = match role {
            Role::Assigned => {
                self.mismatches.push(self.key);
                Some(Use::Assigned)
            }
            Role::Factor | Role::Divisor => {
                let verdicts = value::judge(&value::Facts::BareFactor, &subject);
                self.findings
                    .extend(verdicts.iter().map(|verdict| subject.finding(verdict)));
                Some(Use::Factor)
            }
            Role::Unknown if !self.analysis.parsed && self.analysis.kind == Kind::Write => {
                Some(Use::Assigned)
            }
            Role::Compared | Role::Operand | Role::Cast { narrower: true } | Role::Unknown => {
                Some(Use::Operand)
            }
            Role::RowLimit | Role::Cast { narrower: false } => None,
        };
        let ranged = role == Role::Assigned
            && !self
                .analysis
                .written
                .iter()
                .any(|name| is_system_name(name));
        Some(Site {
            onward: onward.map(Box::new),
            ..self.site(subject, used, ranged)
        })
    }

    pub fn literal(&mut self, write: &LiteralWrite) -> Option<Site> {
        let stored = self.stored(&write.target)?;
        let Some(cast) = write.cast else {
            return Some(stored);
        };
        let place = Place::Expression {
            text: "CAST".into(),
            feeds: Some(write.target.name.clone()),
        };
        Some(Site {
            onward: Some(Box::new(stored)),
            ..self.site(self.subject(place, cast, None), None, false)
        })
    }

    /// A column that takes a value which the server does not describe.
    fn stored(&mut self, target: &Target) -> Option<Site> {
        let column = target.column.as_ref();
        if self.analysis.kind == Kind::Ddl {
            // A default or stored code writes nothing yet, but will round each time that it does.
            let subject = self.subject(
                Place::Column(target.name.clone()),
                column?.number_type()?,
                column.cloned(),
            );
            return Some(self.site(subject, Some(Use::Assigned), false));
        }
        self.mismatches
            .extend(column.is_none().then(|| key_of(&target.name)));
        let subject = self.column_subject(&target.name, column, None, column?.number_type())?;
        Some(self.site(subject, Some(Use::Assigned), true))
    }

    pub fn output(
        &mut self,
        position: usize,
        variable: Option<&Variable>,
        output: Option<&sql::Output>,
    ) -> Option<Site> {
        let inferred = output.and_then(|output| output.number);
        let described = variable.map_or(inferred, Variable::number_type);
        let text = |name: &[u8]| self.conditions.charset.decode(name).trim_end().to_owned();
        let named = variable
            .filter(|variable| !variable.relation.is_empty() && !variable.field.is_empty())
            .filter(|_| output.is_none_or(|output| !output.mixed));
        let named = named.map(|variable| ColumnName {
            relation: text(&variable.relation),
            field: text(&variable.field),
        });
        let is_arithmetic =
            variable.is_some_and(|variable| ARITHMETIC.contains(&text(&variable.field).as_str()));
        // The analysis also knows a packaged procedure's package, which the description leaves out.
        let shown = output.and_then(|output| output.column.clone());
        let known = |name: &ColumnName| self.snapshot.schema.column_named(name);
        if let Some(name) = named
            .clone()
            .filter(|name| known(name).is_some())
            .or(shown)
            .or(named)
        {
            let subject = self.column_subject(&name, known(&name), variable, described)?;
            return Some(self.site(subject, None, true));
        }
        let rebound = inferred.filter(|&real| self.conditions.rebinds && real.is_wide());
        let place = match output {
            Some(output) => Place::Expression {
                text: output.expression.clone(),
                feeds: None,
            },
            None => Place::Result(position),
        };
        let subject = self.subject(place, rebound.or(described)?, None);
        self.check_width(&subject, variable);
        let generator = output.and_then(|output| output.generator.clone());
        let ranged = generator.is_none() && output.map_or(is_arithmetic, |output| !output.exempt);
        let is_whole = self.conditions.engine.client_dialect != Dialect::ONE;
        Some(Site {
            generator: generator.filter(|_| is_whole),
            ..self.site(subject, None, ranged)
        })
    }

    /// A column, with the type that it really has. The description is newer than the catalog, so
    /// it wins, unless a SET BIND can have changed it.
    fn column_subject(
        &mut self,
        name: &ColumnName,
        column: Option<&Column>,
        variable: Option<&Variable>,
        described: Option<NumberType>,
    ) -> Option<Subject> {
        let declared = column.and_then(Column::number_type);
        if variable.is_some() && declared != described && !is_system_name(&name.relation) {
            self.mismatches.push(key_of((name, described)));
        }
        let number = match declared {
            Some(real) if variable.is_none() || real.is_wide() || self.conditions.rebinds => real,
            _ => described?,
        };
        let subject = self.subject(
            Place::Column(name.clone()),
            number,
            column.filter(|_| declared == Some(number)).cloned(),
        );
        self.check_width(&subject, variable);
        self.check_double(&subject);
        Some(subject)
    }

    /// For the columns that only expressions read or write.
    pub fn check_doubles(&mut self, graph: &Graph) {
        let read = graph.nodes.iter().filter_map(|node| match &node.op {
            Op::Column(target) => Some(target),
            _ => None,
        });
        for target in read.chain(graph.assignments.iter().map(|it| &it.target)) {
            if target.data_type() == DataType::Number(NumberType::Double)
                && self
                    .snapshot
                    .schema
                    .relations
                    .contains_key(&target.name.relation)
            {
                let place = Place::Column(target.name.clone());
                self.check_double(&self.subject(place, NumberType::Double, target.column.clone()));
            }
        }
    }

    fn check_double(&mut self, subject: &Subject) {
        if let Some(name) = subject.place.name()
            && self.doubles.iter().all(|(known, _)| known != name)
        {
            let findings = schema::judge(&schema::Facts::Column(subject)).into_iter();
            self.doubles
                .extend(findings.map(|finding| (name.clone(), Arc::new(finding))));
        }
    }

    fn check_width(&mut self, subject: &Subject, variable: Option<&Variable>) {
        if self.conditions.old_client
            && variable.and_then(Variable::number_type) == Some(subject.number)
        {
            self.wide_types
                .extend(connection::judge(&connection::Facts::SentToOldClient(
                    subject,
                )));
        }
    }

    fn subject(&self, place: Place, number: NumberType, column: Option<Column>) -> Subject {
        let (schema, engine) = (&self.snapshot.schema, self.conditions.engine);
        Subject::new(place, number, column, schema, engine)
    }

    fn site(&self, mut subject: Subject, used: Option<Use>, ranged: bool) -> Site {
        let name = subject.place.name();
        let relation = name.and_then(|name| self.snapshot.schema.relations.get(&name.relation));
        let is_system = name.is_some_and(|name| {
            relation.map_or_else(
                || is_system_name(&name.relation),
                |relation| relation.system,
            )
        });
        let is_hash = subject.column.as_ref().is_some_and(|column| column.hashed);
        let ranged =
            ranged && !is_system && !is_hash && matches!(subject.number, NumberType::Exact { .. });
        let is_stored = relation.is_some()
            || (!self.snapshot.from_catalog
                && name.is_some_and(|name| name.relation != sql::BLOCK));
        let gauge = (ranged && is_stored)
            .then(|| self.database.gauge(&subject))
            .flatten();
        subject.random = gauge.as_ref().map(|gauge| Arc::clone(&gauge.random));
        subject.newest = Some(Arc::clone(&self.database.newest));
        // Expressions carry the literals of whichever statement the plan was made from.
        let place = match &subject.place {
            Place::Expression { text, .. } | Place::Operand { text, .. } => key_of((
                name,
                sql::fingerprint(text, self.conditions.engine.client_dialect),
            )),
            other => key_of(other),
        };
        Site {
            key: key_of((self.key, place)),
            quiet: ranged.then(|| value::quiet_range(&subject)),
            subject: Arc::new(subject),
            used,
            gauge,
            generator: None,
            onward: None,
        }
    }
}
