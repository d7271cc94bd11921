//! Judging the numbers of one execution against its plan.

mod errors;
#[cfg(test)]
mod fixtures;
mod reads;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::database::Database;
use super::plan::{Plan, PlanFinding, Site};
use super::snapshot::Snapshot;
use super::statement::Statement;
use crate::audit::gauge::{Extremes, Gauge};
use crate::firebird::wire::format::Kind;
use crate::firebird::wire::{Failure, Rows};
use crate::log::record::{Direction, Origin};
use crate::log::{Context, Evidence, Occurrence, Seen, key_of};
use crate::model::finding::Finding;
use crate::model::schema::ColumnName;
use crate::number::{Decimal, Rounding, Value, convert};
use crate::rules::failure;
use crate::rules::formula::expression_overflow;
use crate::rules::subject::{Place, Subject, Verdict};
use crate::rules::value::{self, Converted, Facts, Tally, near_overflow};
use crate::sql::Source;

pub struct Run<'a> {
    pub database: &'a Database,
    pub snapshot: &'a Snapshot,
    pub origin: &'a Arc<Origin>,
    pub statement: &'a Statement,
    pub plan: &'a Plan,
    pub transaction: Option<u64>,
    pub rounding: Rounding,
    /// What has been found so far. The caller knows its outcome.
    pub found: Vec<Occurrence>,
}

impl<'a> Run<'a> {
    pub fn context(&self) -> Context {
        Context {
            origin: Arc::clone(self.origin),
            statement: Some(self.statement.shown(self.plan)),
            transaction: self.transaction,
        }
    }

    /// What holds each time that the statement runs.
    pub fn add_planned(&mut self) {
        let formulas = self.plan.formulas.findings();
        self.add_all(formulas.as_deref().unwrap_or_default());
        self.add_all(&self.plan.findings);
    }

    pub fn add_all<'f>(&mut self, findings: impl IntoIterator<Item = &'f PlanFinding>) {
        for planned in findings {
            self.add(
                planned.site,
                Evidence::Ready(Arc::clone(&planned.finding)),
                1,
            );
        }
    }

    /// Judges the parameters and literals. Only what the server `took` is measured. Tells whether
    /// any of them is one that it must refuse.
    pub fn writes(&mut self, input: Option<&Rows<'_>>, took: bool) -> bool {
        let mut refused = false;
        for (site, value) in self.values(input) {
            let Some(used) = site.used else { continue };
            let Ok(Converted { raw, verdicts }) =
                value::conversion(value, &site.subject, used, self.rounding)
            else {
                refused = true;
                continue;
            };
            for verdict in verdicts {
                self.verdict(site, verdict, 1);
            }
            let gauge = site
                .gauge
                .as_deref()
                .filter(|_| took)
                .map(|gauge| (gauge, Direction::In));
            self.range(site, gauge, raw.map(|raw| (raw, raw)), raw.into_iter());
        }
        refused
    }

    /// Names the value or the step that made the server raise an overflow. Without the `failure`,
    /// only a value that it must refuse is named.
    pub fn blame(&mut self, input: Option<&Rows<'_>>, failure: Option<&Failure>) {
        if failure.is_some_and(|failure| !errors::may_be_overflow(&failure.codes)) {
            return;
        }
        let mut explained = false;
        for (site, sent) in self.values(input) {
            let version = self.plan.engine.version;
            let Err(refusal) = convert(sent, site.subject.number, version, self.rounding) else {
                continue;
            };
            for verdict in value::judge(&Facts::Refused { sent, refusal }, &site.subject) {
                self.verdict(site, verdict, 1);
                explained = true;
            }
        }
        if let Some(failure) = failure.filter(|it| !explained && errors::is_overflow(&it.codes)) {
            let trace = failure::Trace::read(&failure.arguments);
            let step = || {
                failure::blame(&self.plan.analysis, &|name| self.extremes(name))
                    .map(failure::in_step)
            };
            let finding = match trace {
                Some(trace) => {
                    (self.spent_generator().or_else(|| self.traced(trace))).or_else(step)
                }
                None => step().or_else(|| self.spent_generator()),
            };
            let finding = finding.unwrap_or_else(failure::unexplained);
            self.add_all([&PlanFinding::new(self.plan.key, finding)]);
        }
    }

    /// Judges the statement's arithmetic by the largest values that its columns have shown.
    pub fn steps(&mut self) {
        if self.plan.watched.is_empty() {
            return;
        }
        let growth = self
            .plan
            .watched
            .iter()
            .fold(0_u32, |sum, (_, gauge)| sum.wrapping_add(gauge.growth()));
        let mut steps = self.plan.steps.lock();
        if steps.0 != growth {
            let findings =
                expression_overflow::judge(&self.plan.analysis, &|name| self.extremes(name));
            *steps = (growth, PlanFinding::all(key_of(self.plan.key), findings));
        }
        self.add_all(&steps.1);
    }

    /// What is looked at only when a plan first runs.
    pub fn first_time(&self) {
        if self.plan.has_run.load(Ordering::Relaxed)
            || self.plan.has_run.swap(true, Ordering::Relaxed)
        {
            return;
        }
        let services = &self.database.services;
        for (name, finding) in &self.plan.doubles {
            let occurrence = services.occurrence(
                key_of((self.database.key, name)),
                Evidence::Ready(Arc::clone(finding)),
                self.context(),
            );
            if let Some(occurrence) = occurrence.filter(|_| self.database.is_new_double(name)) {
                services.log.finding(occurrence, None);
            }
        }
        for target in &self.plan.targets {
            self.database
                .with_generators(self.snapshot, |generators, log| {
                    generators.learn(target, &self.context(), log)
                });
        }
    }

    /// Reads the routine once, however often the statement fails at the same place.
    fn traced(&self, trace: failure::Trace) -> Option<Finding> {
        let mut last = self.plan.traced.lock();
        if last.as_ref().is_none_or(|it| it.0 != trace) {
            let source =
                Source::statement(&self.statement.sql, &self.snapshot.schema, self.plan.engine);
            let finding = trace.finding(&source, &|name| self.extremes(name));
            *last = Some(Box::new((trace, finding)));
        }
        last.as_ref()?.1.clone()
    }

    /// Logs every number of the rows.
    pub fn all_values(&self, direction: Direction, rows: &Rows<'_>) {
        let sites = if direction == Direction::In {
            &self.plan.inputs
        } else {
            &self.plan.outputs
        };
        let context = Arc::new(self.context());
        let subject = |field: usize| match (sites.get(field), rows.kind(field)?) {
            (Some(Some(site)), _) => Some(Arc::clone(&site.subject)),
            (_, Kind::Number(number)) => Some(Arc::new(Subject::new(
                Place::Parameter(field + 1),
                number,
                None,
                &self.snapshot.schema,
                self.plan.engine,
            ))),
            // Text is a value only where its target is a number.
            _ => None,
        };
        let subjects: Vec<Option<Arc<Subject>>> = (0..rows.width()).map(subject).collect();
        for (row, field) in
            (0..rows.count()).flat_map(|row| (0..rows.width()).map(move |field| (row, field)))
        {
            let (Some(subject), Some(value)) = (&subjects[field], rows.value(row, field)) else {
                continue;
            };
            self.database.services.log.value(Seen {
                direction,
                position: field as u32 + 1,
                subject: Arc::clone(subject),
                exact: if let Value::Exact { raw, scale } = value {
                    Some((raw, scale))
                } else {
                    None
                },
                value: value.decimal(),
                context: Arc::clone(&context),
            });
        }
    }

    /// A generator that was last seen at the limit of a column in a table that this writes.
    fn spent_generator(&self) -> Option<Finding> {
        let mut finding = None;
        self.database
            .with_generators(self.snapshot, |generators, _| {
                let spent = generators.spent(&self.plan.analysis.written, self.snapshot);
                finding = spent.and_then(|target| {
                    failure::in_generator(target, &self.snapshot.schema, self.plan.engine)
                });
            });
        finding
    }

    /// The parameters and literals that go to numbers.
    fn values<'r>(
        &self,
        input: Option<&'r Rows<'_>>,
    ) -> impl Iterator<Item = (&'a Site, Value<'r>)> + use<'a, 'r>
    where
        'a: 'r,
    {
        let (plan, statement) = (self.plan, self.statement);
        let input: Option<&'r Rows<'r>> = input;
        let parameters = plan
            .inputs
            .iter()
            .enumerate()
            .filter_map(move |(field, site)| Some((site.as_ref()?, input?.value(0, field)?)));
        let literals = plan
            .literals
            .iter()
            .zip(&plan.analysis.literal_writes)
            .filter_map(move |(site, write)| {
                Some((
                    site.as_ref()?,
                    statement.literals.get(write.literal)?.value(
                        &statement.sql,
                        write.negated,
                        plan.engine,
                    )?,
                ))
            });
        let rounding = self.rounding;
        parameters.chain(literals).flat_map(move |(site, value)| {
            let onward = site.onward.as_deref().and_then(|onward| {
                let number = site.subject.number;
                let taken = convert(value, number, plan.engine.version, rounding).ok()?;
                Some((onward, taken.value(value, number)?))
            });
            std::iter::once((site, value)).chain(onward)
        })
    }

    /// `raws` is looked at only if the extremes call for it.
    #[inline]
    fn range(
        &mut self,
        site: &Site,
        gauge: Option<(&Gauge, Direction)>,
        extremes: Option<(i128, i128)>,
        raws: impl Iterator<Item = i128> + Clone,
    ) {
        let Some(((min, max), quiet)) = extremes.zip(site.quiet.as_ref()) else {
            return;
        };
        if quiet.contains(&min) && quiet.contains(&max) {
            return gauge
                .into_iter()
                .for_each(|(gauge, direction)| gauge.measure((min, max), direction, raws.clone()));
        }
        // A sentinel says nothing about how the column grows.
        let grown = raws.clone().filter(|&raw| {
            quiet.contains(&raw) || !near_overflow::is_deliberate(raw, &site.subject)
        });
        if let Some((gauge, direction)) = gauge
            && let Extremes(Some(extremes)) = grown.clone().collect()
        {
            gauge.measure(extremes, direction, grown);
        }
        self.tally(
            site,
            raws.filter(|raw| !quiet.contains(raw)).map(Facts::Integer),
        );
    }

    fn tally<'v>(&mut self, site: &Site, values: impl Iterator<Item = Facts<'v>>) {
        let mut tally = Tally::default();
        values.for_each(|facts| tally.add(facts, &site.subject));
        for (verdict, count) in tally.verdicts(&site.subject) {
            self.verdict(site, verdict, count);
        }
    }

    fn extremes(&self, name: &ColumnName) -> Option<(Decimal, Decimal)> {
        let (_, gauge) = self
            .plan
            .watched
            .iter()
            .find(|(watched, _)| watched == name)?;
        gauge
            .extremes()
            .filter(|_| !gauge.random.load(Ordering::Relaxed))
    }

    fn verdict(&mut self, site: &Site, verdict: Verdict, count: u64) {
        self.add(
            site.key,
            Evidence::Value(Arc::clone(&site.subject), verdict),
            count,
        );
    }

    fn add(&mut self, site: u64, evidence: Evidence, count: u64) {
        let occurrence = self
            .database
            .services
            .occurrence(site, evidence, self.context());
        self.found.extend(occurrence.map(|occurrence| Occurrence {
            count,
            ..occurrence
        }));
    }
}
