//! The generators of one database: their values, and the columns that they are known to fill.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::Services;
use super::snapshot::Snapshot;
use crate::audit::gauge::{self, Peaks};
use crate::log::record::{Origin, Peak};
use crate::log::{Context, Evidence, key_of};
use crate::rules::generator_overflow::{self, GeneratorTarget};

/// The most targets that are learnt from statements.
const MAX_TARGETS: usize = 10_000;

#[derive(Default)]
pub struct Generators {
    by_name: HashMap<String, Generator>,
    learnt: usize,
    /// Some generator is to be read again soon.
    pub in_doubt: bool,
}

#[derive(Default)]
struct Generator {
    value: Option<i64>,
    has_moved: bool,
    /// The last reading is too much for a new target, but the statement may have reset it since.
    in_doubt: bool,
    peaks: Peaks,
    /// What the schema says of it.
    declared: Vec<GeneratorTarget>,
    /// What statements have shown, each with the first that did.
    seen: BTreeMap<GeneratorTarget, Context>,
}

/// Where a generator's findings go.
#[derive(Clone, Copy)]
pub struct GeneratorLog<'a> {
    pub services: &'a Services,
    pub snapshot: &'a Snapshot,
    pub origin: &'a Arc<Origin>,
    pub database: u64,
}

impl Generators {
    /// Follows a new schema.
    pub fn adopt(&mut self, snapshot: &Snapshot) {
        self.by_name
            .retain(|name, _| snapshot.schema.generators.contains_key(name));
        self.by_name
            .values_mut()
            .for_each(|generator| generator.declared.clear());
        for target in GeneratorTarget::all(&snapshot.schema, snapshot.info.dialect) {
            self.by_name
                .entry(target.generator.clone())
                .or_default()
                .declared
                .push(target);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    /// Takes a value from the catalog or from a result. `news` is for when the schema has changed.
    pub fn observe(&mut self, name: &str, value: i64, news: bool, log: GeneratorLog<'_>) {
        let Some(generator) = self.by_name.get_mut(name) else {
            return;
        };
        let last = generator.value.replace(value);
        generator.peaks.include((value.into(), value.into()));
        generator.has_moved |= last.is_some_and(|last| last != value);
        if std::mem::take(&mut generator.in_doubt) || news || last != Some(value) {
            generator
                .targets()
                .for_each(|(target, context)| log.judge(target, context, value));
        }
    }

    /// Takes a target that a statement shows.
    pub fn learn(&mut self, target: &GeneratorTarget, context: &Context, log: GeneratorLog<'_>) {
        if self.learnt >= MAX_TARGETS {
            return;
        }
        let generator = self.by_name.entry(target.generator.clone()).or_default();
        if !generator.seen.contains_key(target) {
            self.learnt += 1;
            generator.seen.insert(target.clone(), context.clone());
            let (schema, engine) = (&log.snapshot.schema, log.snapshot.info.engine());
            let fires = |value| generator_overflow::judge(target, value, schema, engine).is_some();
            generator.in_doubt |= generator.value.is_some_and(fires);
            self.in_doubt |= generator.in_doubt;
        }
    }

    /// A target in one of `tables` that has no value left.
    pub fn spent(&self, tables: &[String], snapshot: &Snapshot) -> Option<&GeneratorTarget> {
        let into_one = |target: &GeneratorTarget| {
            target
                .feeds
                .as_ref()
                .is_some_and(|name| tables.contains(&name.relation))
        };
        let mut targets = self.by_name.values().flat_map(|generator| {
            generator
                .targets()
                .map(|(target, _)| (target, generator.value.map_or(0, i128::from)))
        });
        let spent = targets.find(|&(target, value)| {
            let limit = target.limit(&snapshot.schema, target.descending);
            into_one(target)
                && if target.descending {
                    value <= limit
                } else {
                    value >= limit
                }
        });
        spent.map(|(target, _)| target)
    }

    /// How far each generator is on its way to the limit of each of its targets.
    pub fn shares<'a>(
        &'a self,
        snapshot: &'a Snapshot,
    ) -> impl Iterator<Item = (&'a GeneratorTarget, f64)> {
        self.by_name.values().flat_map(move |generator| {
            generator.targets().filter_map(move |(target, _)| {
                let value = generator.value?;
                let onward = if (value < 0) == target.descending {
                    value.into()
                } else {
                    0
                };
                Some((
                    target,
                    gauge::share((onward, onward), target.limits(&snapshot.schema)),
                ))
            })
        })
    }

    /// A peak for each generator, against the tightest of its limits.
    pub fn take_peaks(&mut self, snapshot: &Snapshot, last_chance: bool) -> Vec<Peak> {
        let peak = |generator: &mut Generator| {
            let extremes = generator.peaks.take(last_chance)?;
            let targets = generator.declared.iter().chain(generator.seen.keys());
            let target = targets.min_by_key(|target| {
                (
                    target.limit(&snapshot.schema, false),
                    target.feeds.is_none(),
                )
            })?;
            let facts = target.facts(&snapshot.schema);
            Some(gauge::peak(
                facts,
                extremes,
                target.limits(&snapshot.schema),
                0,
            ))
        };
        self.by_name.values_mut().filter_map(peak).collect()
    }
}

impl Generator {
    /// The targets to judge. One with no known column counts only if there is no better one, and
    /// only once the generator is known to be in use.
    fn targets(&self) -> impl Iterator<Item = (&GeneratorTarget, Option<&Context>)> {
        let declared = self
            .declared
            .iter()
            .filter(|target| target.feeds.is_some() || (self.has_moved && self.seen.is_empty()));
        let seen = self
            .seen
            .iter()
            .filter(|(target, _)| target.feeds.is_none() || !self.declared.contains(target));
        let all = declared
            .map(|target| (target, None))
            .chain(seen.map(|(target, context)| (target, Some(context))));
        let is_covered = |target: &GeneratorTarget| {
            let mut others = self.declared.iter().chain(self.seen.keys());
            target.feeds.is_none()
                && others.any(|other| other.feeds.is_some() && other.wraps >= target.wraps)
        };
        all.filter(move |(target, _)| !is_covered(target))
    }
}

impl GeneratorLog<'_> {
    fn judge(&self, target: &GeneratorTarget, context: Option<&Context>, value: i64) {
        if let Some(finding) = generator_overflow::judge(
            target,
            value,
            &self.snapshot.schema,
            self.snapshot.info.engine(),
        ) {
            let context = context.cloned().unwrap_or_else(|| Context {
                origin: Arc::clone(self.origin),
                ..Context::default()
            });
            let site = key_of((self.database, &target.generator, &target.feeds));
            self.services
                .report(site, Evidence::Ready(Arc::new(finding)), context);
        }
    }
}
