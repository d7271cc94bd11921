//! A statement compiled for the audit: where each number goes, and the limits that it has there.

mod builder;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;

use self::builder::Builder;
use super::charset::Charset;
use super::database::Database;
use super::formulas::Formulas;
use super::snapshot::Snapshot;
use crate::audit::gauge::Gauge;
use crate::firebird::wire::describe::{Description, Variable};
use crate::log::key_of;
use crate::model::engine::Engine;
use crate::model::finding::Finding;
use crate::model::schema::ColumnName;
use crate::rules::connection;
use crate::rules::failure::Trace;
use crate::rules::formula::float_arithmetic;
use crate::rules::generator_overflow::GeneratorTarget;
use crate::rules::subject::Subject;
use crate::rules::value::Use;
use crate::sql::{Analysis, Kind};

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
    pub has_cursor: bool,
    /// Stands for the database and the statement.
    pub key: u64,
    /// By position; nothing where the type is not a number.
    pub inputs: Vec<Option<Site>>,
    pub outputs: Vec<Option<Site>>,
    /// For each of the analysis's literal writes.
    pub literals: Vec<Option<Site>>,
    /// About the client that sent it. These hold once for each prepare.
    pub of_connection: Vec<PlanFinding>,
    /// These hold once the statement is described, whether it ever runs or not.
    pub wide_types: Vec<PlanFinding>,
    /// These hold each time it runs.
    pub findings: Vec<PlanFinding>,
    pub formulas: Formulas,
    /// These two are looked at when it first runs.
    pub doubles: Vec<(ColumnName, Arc<Finding>)>,
    pub targets: Vec<GeneratorTarget>,
    pub has_run: AtomicBool,
    /// The columns that its arithmetic depends on, and what followed from them at their last growth.
    pub watched: Vec<(ColumnName, Arc<Gauge>)>,
    pub steps: Mutex<(u32, Vec<PlanFinding>)>,
    /// Where in PSQL it last overflowed, and what was made of that.
    pub traced: Mutex<Option<Box<Traced>>>,
    /// The results that are sums or differences of doubles.
    pub sums: Vec<usize>,
    /// Neither the client's description nor the catalog gives some parameter's type.
    pub lacks_types: bool,
    /// Where the description and the schema disagree.
    pub mismatches: Vec<u64>,
    /// About how much memory this takes.
    pub weight: usize,
}

pub type Traced = (Trace, Option<Finding>);

/// A finding that is the same for every execution.
#[derive(Clone)]
pub struct PlanFinding {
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
    /// The column that the value goes on to, once it has this site's type.
    pub onward: Option<Box<Site>>,
}

impl Plan {
    pub fn new(
        analysis: Analysis,
        sql_length: usize,
        description: &Description,
        conditions: Conditions,
        snapshot: &Snapshot,
        database: &Database,
    ) -> Self {
        let engine = conditions.engine;
        let key = key_of((database.key, analysis.fingerprint));
        let mut builder = Builder {
            database,
            snapshot,
            conditions,
            analysis: &analysis,
            key,
            wide_types: Vec::new(),
            findings: Vec::new(),
            doubles: Vec::new(),
            mismatches: Vec::new(),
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
            .map(|write| builder.literal(write))
            .collect();
        if let Some(graph) = analysis
            .graph
            .as_ref()
            .filter(|_| analysis.kind != Kind::Ddl)
        {
            builder.check_doubles(graph);
        }
        let unknown = analysis
            .written
            .iter()
            .filter(|name| !snapshot.schema.relations.contains_key(*name));
        builder.mismatches.extend(unknown.map(key_of));
        let computes = matches!(analysis.kind, Kind::Select | Kind::Write | Kind::Ddl);
        let mut of_connection = connection::judge(&connection::Facts::Statement(engine));
        of_connection.retain(|_| computes);
        // gfix can change the dialect behind our back.
        builder
            .mismatches
            .extend(of_connection.first().map(|_| key_of(engine.client_dialect)));
        let gauge = |name: &ColumnName| {
            Some((
                name.clone(),
                database.gauge(&Subject::of_column(&snapshot.schema, name, engine)?)?,
            ))
        };
        let Builder {
            wide_types,
            findings,
            doubles,
            mismatches,
            lacks_types,
            ..
        } = builder;
        let formulas = Formulas::new(key, &analysis, &snapshot.schema);
        let said = findings.len() + 2 * formulas.count();
        let sites = inputs.len() + outputs.len() + literals.len() + said + analysis.watched.len();
        Self {
            engine,
            from_catalog: snapshot.from_catalog,
            has_cursor: description.has_cursor(),
            key,
            inputs,
            outputs,
            literals,
            of_connection: PlanFinding::all(key, of_connection),
            wide_types: PlanFinding::all(key, wide_types),
            findings: PlanFinding::all(key, findings),
            formulas,
            doubles,
            targets: analysis
                .generators
                .iter()
                .map(|used| GeneratorTarget::of_use(used, &snapshot.schema, engine.client_dialect))
                .collect(),
            has_run: AtomicBool::new(false),
            watched: analysis.watched.iter().filter_map(gauge).collect(),
            steps: Mutex::default(),
            traced: Mutex::default(),
            sums: float_arithmetic::sums(&analysis),
            lacks_types,
            mismatches: if snapshot.from_catalog {
                mismatches
            } else {
                Vec::new()
            },
            weight: 1024 + 4 * sql_length.min(1 << 20) + 1024 * sites,
            analysis,
        }
    }
}

impl PlanFinding {
    pub fn new(statement: u64, finding: Finding) -> Self {
        Self {
            site: key_of((statement, &finding.column.relation, &finding.column.field)),
            finding: Arc::new(finding),
        }
    }

    /// Findings on different parts of one statement are not repeats of each other.
    pub fn all(statement: u64, findings: Vec<Finding>) -> Vec<Self> {
        let mut seen = foldhash::HashMap::default();
        let planned = findings.into_iter().map(|finding| {
            let Self { site, finding } = Self::new(statement, finding);
            let earlier: &mut usize = seen.entry((site, finding.rule)).or_default();
            *earlier += 1;
            Self {
                site: key_of((site, *earlier)),
                finding,
            }
        });
        planned.collect()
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
