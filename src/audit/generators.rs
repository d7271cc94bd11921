//! The generators of one database: their values, and the columns that they are known to fill.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::Services;
use super::view::View;
use crate::gauge::{self, Peaks};
use crate::log::record::{ColumnFacts, Origin, Peak};
use crate::log::{Context, Evidence, key_of};
use crate::rules::generator_overflow::{self, Draw};
use crate::schema::Column;

/// The most draws that are learnt from statements.
const MAX_DRAWS: usize = 10_000;

#[derive(Default)]
pub struct Generators {
    by_name: HashMap<String, Generator>,
    learnt: usize,
}

#[derive(Default)]
struct Generator {
    value: Option<i64>,
    has_moved: bool,
    peaks: Peaks,
    /// What the schema says of it.
    declared: Vec<Draw>,
    /// What statements have shown, each with the first that did.
    seen: BTreeMap<Draw, Context>,
}

/// Where a generator's findings go.
#[derive(Clone, Copy)]
pub struct Audience<'a> {
    pub services: &'a Services,
    pub view: &'a View,
    pub origin: &'a Arc<Origin>,
    pub database: u64,
}

impl Generators {
    /// Follows a new schema.
    pub fn adopt(&mut self, view: &View) {
        self.by_name
            .retain(|name, _| view.schema.generators.contains_key(name));
        self.by_name
            .values_mut()
            .for_each(|generator| generator.declared.clear());
        for draw in Draw::all(&view.schema, view.info.dialect) {
            self.by_name
                .entry(draw.generator.clone())
                .or_default()
                .declared
                .push(draw);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    /// Takes a value from the catalog or from a result. `news` is for when the schema has changed.
    pub fn observe(&mut self, name: &str, value: i64, news: bool, audience: Audience<'_>) {
        let Some(generator) = self.by_name.get_mut(name) else {
            return;
        };
        let last = generator.value.replace(value);
        generator.peaks.include((value.into(), value.into()));
        generator.has_moved |= last.is_some_and(|last| last != value);
        if news || last != Some(value) {
            generator
                .draws()
                .for_each(|(draw, context)| audience.judge(draw, context, value));
        }
    }

    /// Takes a draw that a statement makes.
    pub fn learn(&mut self, draw: &Draw, context: &Context, audience: Audience<'_>) {
        if self.learnt >= MAX_DRAWS {
            return;
        }
        let generator = self.by_name.entry(draw.generator.clone()).or_default();
        if !generator.seen.contains_key(draw) {
            self.learnt += 1;
            generator.seen.insert(draw.clone(), context.clone());
            if let Some(value) = generator.value {
                let judged = generator
                    .draws()
                    .filter(|(known, context)| *known == draw && context.is_some());
                judged.for_each(|(draw, context)| audience.judge(draw, context, value));
            }
        }
    }

    /// A draw into one of `tables` that has no value left.
    pub fn spent(&self, tables: &[String], view: &View) -> Option<&Draw> {
        let into_one = |draw: &Draw| {
            draw.feeds
                .as_ref()
                .is_some_and(|name| tables.contains(&name.relation))
        };
        let mut draws = self.by_name.values().flat_map(|generator| {
            generator
                .draws()
                .map(|(draw, _)| (draw, generator.value.map_or(0, i128::from)))
        });
        let spent = draws.find(|&(draw, value)| {
            let limit = draw.limit(&view.schema, draw.descending);
            into_one(draw)
                && if draw.descending {
                    value <= limit
                } else {
                    value >= limit
                }
        });
        spent.map(|(draw, _)| draw)
    }

    /// How far each generator is on its way to the limit of each of its draws.
    pub fn shares<'a>(&'a self, view: &'a View) -> impl Iterator<Item = (&'a Draw, f64)> {
        self.by_name.values().flat_map(move |generator| {
            generator.draws().filter_map(move |(draw, _)| {
                let value = generator.value?;
                let onward = if (value < 0) == draw.descending {
                    value.into()
                } else {
                    0
                };
                Some((draw, gauge::share((onward, onward), limits(draw, view))))
            })
        })
    }

    /// A peak for each generator, against the tightest of its limits.
    pub fn take_peaks(&mut self, view: &View, last_chance: bool) -> Vec<Peak> {
        let peak = |generator: &mut Generator| {
            let extremes = generator.peaks.take(last_chance)?;
            let draws = generator.declared.iter().chain(generator.seen.keys());
            let draw =
                draws.min_by_key(|draw| (draw.limit(&view.schema, false), draw.feeds.is_none()))?;
            let column = draw.column(&view.schema);
            let facts = ColumnFacts {
                relation: draw.feeds.as_ref().map(|name| name.relation.clone()),
                field: draw.feeds.as_ref().map(|name| name.field.clone()),
                generator: Some(draw.generator.clone()),
                declared: column.and_then(Column::declaration),
                storage: column
                    .and_then(Column::number_type)
                    .map(|number| number.storage_name().into()),
                domain: column.and_then(|column| column.domain.clone()),
            };
            Some(gauge::peak(facts, extremes, limits(draw, view), 0))
        };
        self.by_name.values_mut().filter_map(peak).collect()
    }
}

impl Generator {
    /// The draws to judge. One into no known column counts only if there is no better one, and
    /// only once the generator is known to be in use.
    fn draws(&self) -> impl Iterator<Item = (&Draw, Option<&Context>)> {
        let declared = self
            .declared
            .iter()
            .filter(|draw| draw.feeds.is_some() || (self.has_moved && self.seen.is_empty()));
        let seen = self
            .seen
            .iter()
            .filter(|(draw, _)| draw.feeds.is_none() || !self.declared.contains(draw));
        let all = declared
            .map(|draw| (draw, None))
            .chain(seen.map(|(draw, context)| (draw, Some(context))));
        let is_covered = |draw: &Draw| {
            let mut others = self.declared.iter().chain(self.seen.keys());
            draw.feeds.is_none()
                && others.any(|other| other.feeds.is_some() && other.wraps >= draw.wraps)
        };
        all.filter(move |(draw, _)| !is_covered(draw))
    }
}

impl Audience<'_> {
    fn judge(&self, draw: &Draw, context: Option<&Context>, value: i64) {
        if let Some(finding) =
            generator_overflow::judge(draw, value, &self.view.schema, self.view.own_engine())
        {
            let context = context.cloned().unwrap_or_else(|| Context {
                origin: Arc::clone(self.origin),
                ..Context::default()
            });
            let site = key_of((self.database, &draw.generator, &draw.feeds));
            self.services
                .report(site, Evidence::Ready(Arc::new(finding)), context);
        }
    }
}

fn limits(draw: &Draw, view: &View) -> (i128, i128) {
    (
        draw.limit(&view.schema, true),
        draw.limit(&view.schema, false),
    )
}
