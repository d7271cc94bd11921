//! A statement compiled for the audit: where each number goes, and the limits that it has there.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;

use super::charset::Charset;
use super::database::Database;
use super::view::View;
use crate::engine::{Dialect, Engine};
use crate::finding::Finding;
use crate::gauge::Gauge;
use crate::log::key_of;
use crate::number::{NumberType, Storage};
use crate::rules::generator_overflow::Draw;
use crate::rules::subject::{Place, Subject};
use crate::rules::value::{self, Use};
use crate::rules::{
    dialect_mismatch, numeric_stored_as_double, rounded_operand, statement,
    wide_type_for_old_client,
};
use crate::schema::{Column, ColumnName, is_system_name};
use crate::sql::{self, Analysis, Kind, Role, Target};
use crate::wire::describe::{Description, Variable};

/// The names that Firebird gives to arithmetic results, for SQL that we could not parse.
const ARITHMETIC: [&str; 5] = ["ADD", "SUBTRACT", "MULTIPLY", "DIVIDE", "SUM"];

/// All that a plan depends on besides the statement's shape and description, and the schema.
#[derive(Clone, Copy, Debug, Hash)]
pub struct Conditions {
    pub engine: Engine,
    pub charset: Charset,
    /// The connection has a SET BIND, so that a description need not show the real type.
    pub rebinds: bool,
    pub old_client: bool,
}

pub struct Plan {
    pub analysis: Analysis,
    pub engine: Engine,
    pub from_catalog: bool,
    /// Stands for the database and the statement.
    pub key: u64,
    /// By position; nothing where the type is not a number.
    pub inputs: Vec<Option<Site>>,
    pub outputs: Vec<Option<Site>>,
    /// For each of the analysis's literal writes.
    pub literals: Vec<Option<Site>>,
    pub mismatch: Option<Fixed>,
    /// These hold once the statement is described, whether it ever runs or not.
    pub wide_types: Vec<Fixed>,
    /// These hold each time it runs.
    pub findings: Vec<Fixed>,
    /// These two are looked at when it first runs.
    pub doubles: Vec<(ColumnName, Arc<Finding>)>,
    pub draws: Vec<Draw>,
    pub has_run: AtomicBool,
    /// The columns that its arithmetic depends on, and what followed from them at their last growth.
    pub watched: Vec<(ColumnName, Arc<Gauge>)>,
    pub steps: Mutex<(u32, Vec<Fixed>)>,
    /// Neither the client's description nor the catalog gives some parameter's type.
    pub lacks_types: bool,
    /// Where the description and the schema disagree.
    pub doubts: Vec<u64>,
    /// About how much memory this takes.
    pub weight: usize,
}

/// A finding that is the same for every execution.
#[derive(Clone)]
pub struct Fixed {
    pub site: u64,
    pub finding: Arc<Finding>,
}

/// A place in the statement that numbers pass through.
pub struct Site {
    pub key: u64,
    pub subject: Arc<Subject>,
    /// Nothing for a result, and for a parameter whose rounding is meant or cannot matter.
    pub used: Option<Use>,
    /// The integers that need no second look; nothing if range rules do not apply here.
    pub quiet: Option<RangeInclusive<i128>>,
    pub gauge: Option<Arc<Gauge>>,
    /// The generator whose whole value this result is.
    pub generator: Option<String>,
}

struct Builder<'a> {
    database: &'a Database,
    view: &'a View,
    conditions: Conditions,
    analysis: &'a Analysis,
    key: u64,
    wide_types: Vec<Finding>,
    findings: Vec<Finding>,
    doubles: Vec<(ColumnName, Arc<Finding>)>,
    doubts: Vec<u64>,
    lacks_types: bool,
}

impl Plan {
    pub fn new(
        analysis: Analysis,
        sql_length: usize,
        description: &Description,
        conditions: Conditions,
        view: &View,
        database: &Database,
    ) -> Self {
        let engine = conditions.engine;
        let key = key_of((database.key, analysis.fingerprint));
        let mut builder = Builder {
            database,
            view,
            conditions,
            analysis: &analysis,
            key,
            wide_types: Vec::new(),
            findings: statement::judge(&analysis),
            doubles: Vec::new(),
            doubts: Vec::new(),
            lacks_types: false,
        };
        let inputs: Vec<_> = pair(&description.inputs, &analysis.parameters)
            .map(|(at, variable, parameter)| builder.input(at, variable, parameter))
            .collect();
        let outputs: Vec<_> = pair(&description.outputs, &analysis.outputs)
            .map(|(at, variable, output)| builder.output(at, variable, output))
            .collect();
        let literals: Vec<_> = analysis
            .literal_writes
            .iter()
            .map(|write| builder.literal(&write.target))
            .collect();
        let unknown = analysis
            .written
            .iter()
            .filter(|name| !view.schema.relations.contains_key(*name));
        builder.doubts.extend(unknown.map(key_of));
        let computes = matches!(analysis.kind, Kind::Select | Kind::Write | Kind::Ddl);
        let mismatch = dialect_mismatch::judge(engine).filter(|_| computes);
        // gfix can change the dialect behind our back.
        builder
            .doubts
            .extend(mismatch.as_ref().map(|_| key_of(engine.client_dialect)));
        let gauge = |name: &ColumnName| {
            Some((
                name.clone(),
                database.gauge(&Subject::of_column(&view.schema, name, engine)?)?,
            ))
        };
        let Builder {
            wide_types,
            findings,
            doubles,
            doubts,
            lacks_types,
            ..
        } = builder;
        let sites =
            inputs.len() + outputs.len() + literals.len() + findings.len() + analysis.watched.len();
        Self {
            engine,
            from_catalog: view.from_catalog,
            key,
            inputs,
            outputs,
            literals,
            mismatch: mismatch.map(|finding| Fixed::new(key, finding)),
            wide_types: Fixed::all(key, wide_types),
            findings: Fixed::all(key, findings),
            doubles,
            draws: analysis
                .generators
                .iter()
                .map(|used| draw(used, view, engine))
                .collect(),
            has_run: AtomicBool::new(false),
            watched: analysis.watched.iter().filter_map(gauge).collect(),
            steps: Mutex::default(),
            lacks_types,
            doubts: if view.from_catalog {
                doubts
            } else {
                Vec::new()
            },
            weight: 1024 + 4 * sql_length.min(1 << 20) + 1024 * sites,
            analysis,
        }
    }
}

impl Fixed {
    pub fn new(statement: u64, finding: Finding) -> Self {
        Self {
            site: key_of((statement, &finding.relation, &finding.field)),
            finding: Arc::new(finding),
        }
    }

    /// Findings on different parts of one statement are not repeats of each other.
    pub fn all(statement: u64, findings: Vec<Finding>) -> Vec<Self> {
        let mut seen = foldhash::HashMap::default();
        let fixed = findings.into_iter().map(|finding| {
            let Self { site, finding } = Self::new(statement, finding);
            let earlier: &mut usize = seen.entry((site, finding.rule)).or_default();
            *earlier += 1;
            Self {
                site: key_of((site, *earlier)),
                finding,
            }
        });
        fixed.collect()
    }
}

/// Each position with its description and its analysis. The server's count is the true one.
fn pair<'a, T>(
    described: &'a [Variable],
    analyzed: &'a [T],
) -> impl Iterator<Item = (usize, Option<&'a Variable>, Option<&'a T>)> {
    let count = if described.is_empty() {
        analyzed.len()
    } else {
        described.len()
    };
    (0..count).map(move |at| {
        (
            at + 1,
            described.get(at).filter(|variable| variable.is_described()),
            analyzed.get(at).filter(|_| analyzed.len() == count),
        )
    })
}

fn draw(used: &sql::GeneratorUse, view: &View, engine: Engine) -> Draw {
    let own_step = view
        .schema
        .generators
        .get(&used.name)
        .map(|generator| generator.increment);
    Draw {
        generator: used.name.clone(),
        feeds: used.feeds.as_ref().map(|target| target.name.clone()),
        descending: used
            .step
            .filter(|&step| step != 0)
            .or(own_step)
            .is_some_and(|step| step < 0),
        wraps: engine.client_dialect == Dialect::ONE,
    }
}

fn is_wide(number: NumberType) -> bool {
    matches!(
        number,
        NumberType::Exact {
            storage: Storage::Int128,
            ..
        } | NumberType::DecFloat16
            | NumberType::DecFloat34
    )
}

impl Builder<'_> {
    fn input(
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
        let number = described?;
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
                self.doubts.push(self.key);
                Some(Use::Assigned)
            }
            Role::Factor | Role::Divisor => {
                self.findings
                    .extend(rounded_operand::judge_bare_factor(&subject));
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
        Some(self.site(subject, used, ranged))
    }

    fn literal(&mut self, target: &Target) -> Option<Site> {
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
        self.doubts
            .extend(column.is_none().then(|| key_of(&target.name)));
        let subject = self.column_subject(&target.name, column, None, column?.number_type())?;
        Some(self.site(subject, Some(Use::Assigned), true))
    }

    fn output(
        &mut self,
        position: usize,
        variable: Option<&Variable>,
        output: Option<&sql::Output>,
    ) -> Option<Site> {
        let inferred = output.and_then(|output| output.number);
        let described = variable.map_or(inferred, Variable::number_type);
        let text = |name: &[u8]| self.conditions.charset.decode(name).trim_end().to_owned();
        let named =
            variable.filter(|variable| !variable.relation.is_empty() && !variable.field.is_empty());
        let named = named.map(|variable| ColumnName {
            relation: text(&variable.relation),
            field: text(&variable.field),
        });
        let is_arithmetic =
            variable.is_some_and(|variable| ARITHMETIC.contains(&text(&variable.field).as_str()));
        // The analysis also knows a packaged procedure's package, which the description leaves out.
        let shown = output.and_then(|output| output.column.clone());
        let known = |name: &ColumnName| self.view.schema.column(&name.relation, &name.field);
        if let Some(name) = named
            .clone()
            .filter(|name| known(name).is_some())
            .or(shown)
            .or(named)
        {
            let subject = self.column_subject(&name, known(&name), variable, described)?;
            return Some(self.site(subject, None, true));
        }
        let rebound = inferred.filter(|&real| self.conditions.rebinds && is_wide(real));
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
            self.doubts.push(key_of((name, described)));
        }
        let number = match declared {
            Some(real) if variable.is_none() || is_wide(real) || self.conditions.rebinds => real,
            _ => described?,
        };
        let subject = self.subject(
            Place::Column(name.clone()),
            number,
            column.filter(|_| declared == Some(number)).cloned(),
        );
        self.check_width(&subject, variable);
        if let Some(finding) = numeric_stored_as_double::judge(&subject) {
            self.doubles.push((name.clone(), Arc::new(finding)));
        }
        Some(subject)
    }

    fn check_width(&mut self, subject: &Subject, variable: Option<&Variable>) {
        if self.conditions.old_client
            && variable.and_then(Variable::number_type) == Some(subject.number)
        {
            self.wide_types
                .extend(wide_type_for_old_client::judge(subject));
        }
    }

    fn subject(&self, place: Place, number: NumberType, column: Option<Column>) -> Subject {
        Subject {
            place,
            number,
            column,
            schema: Arc::clone(&self.view.schema),
            engine: self.conditions.engine,
            random: None,
        }
    }

    fn site(&self, mut subject: Subject, used: Option<Use>, ranged: bool) -> Site {
        let name = subject.place.name();
        let relation = name.and_then(|name| self.view.schema.relations.get(&name.relation));
        let is_system = name.is_some_and(|name| {
            relation.map_or_else(
                || is_system_name(&name.relation),
                |relation| relation.system,
            )
        });
        let ranged = ranged && !is_system && matches!(subject.number, NumberType::Exact { .. });
        let is_stored = relation.is_some()
            || (!self.view.from_catalog && name.is_some_and(|name| name.relation != sql::BLOCK));
        let gauge = (ranged && is_stored)
            .then(|| self.database.gauge(&subject))
            .flatten();
        subject.random = gauge.as_ref().map(|gauge| Arc::clone(&gauge.random));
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
        }
    }
}
