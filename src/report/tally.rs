//! Folds records, in any order, into totals.

use std::collections::hash_map::Entry;
use std::hash::{DefaultHasher, Hash, Hasher};

use bigdecimal::Signed;
use foldhash::HashMap;
use jiff::Timestamp;

use super::databases::{SpellingId, Spellings, UnknownDatabase};
use super::history::History;
use super::model::{Example, Fails, Moved, Skipped, SkippedLine};
use super::totals::{Subject, Totals};
use super::words::shorten;
use super::{Baseline, Filter};
use crate::log::record::{Body, FindingRecord, Gap, Origin, Outcome, Peak, Record};
use crate::model::cause::Cause;
use crate::model::finding::Severity;
use crate::model::rule::Rule;

/// Past this many, a new statement is counted with the other late ones of its rule and column.
const MAX_STATEMENTS: usize = 50_000;
/// Open findings and outcomes that wait for each other. More stay open.
const MAX_WAITING: usize = 500_000;
const MAX_SKIPPED_EXAMPLES: usize = 20;
const MAX_TEXT_CHARACTERS: usize = 4000;

#[derive(Debug, Default)]
pub struct Tally {
    pub(super) filter: Filter,
    baseline: Baseline,
    pub(super) records: u64,
    pub(super) out_of_period: u64,
    pub(super) period: Option<(Timestamp, Timestamp)>,
    pub(super) skipped: Skipped,
    pub(super) spellings: Spellings,
    pub(super) places: HashMap<(Option<SpellingId>, Key), usize>,
    pub(super) totals: Vec<Totals>,
    pub(super) histories: HashMap<(Option<SpellingId>, Subject), History>,
    /// By id: the totals of an open finding, unless it is filtered out, and what it will add.
    pub(super) open: HashMap<String, Option<(usize, Moved)>>,
    /// Outcomes that were read before their findings.
    early: HashMap<String, Outcome>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub section: Section,
    pub rule: String,
    pub subject: Subject,
    /// Nothing for the statements past [`MAX_STATEMENTS`].
    pub statement: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Section {
    NotAudited(Fails),
    Findings,
    Accepted,
}

impl Tally {
    pub fn new(filter: Filter, baseline: Baseline) -> Self {
        Self {
            filter,
            baseline,
            ..Self::default()
        }
    }

    pub fn add(&mut self, record: Record) {
        let (time, mut origin) = (record.time, record.origin);
        self.records += 1;
        let database = self.spellings.of(&mut origin);
        let in_period = self.filter.covers(time);
        if in_period {
            self.cover((time, time));
        } else {
            self.out_of_period += 1;
        }
        match record.body {
            // A transaction's end counts even if it falls after the period.
            Body::Outcome(end) => end.settles.into_iter().for_each(|id| {
                self.settle(id, end.outcome);
            }),
            Body::Finding(mut finding) => {
                let (outcome, id) = (finding.outcome, finding.id.take());
                let moved = Moved::of(&finding);
                let place = in_period.then(|| self.place_finding(time, database, *finding, origin));
                let pending = place.flatten().map(|place| (place, moved));
                match id.filter(|_| outcome == Some(Outcome::Open)) {
                    Some(id) => self.hold(id, pending),
                    None => self.count(pending, outcome),
                }
            }
            Body::Peak(peak) if in_period => {
                let key = (database, Subject::from(&peak.column));
                self.histories.entry(key).or_default().add(time, *peak);
            }
            Body::Gap(gap) if in_period => self.add_gap(time, database, gap, origin),
            Body::Peak(_) | Body::Gap(_) | Body::Value(_) => {}
        }
    }

    /// An empty one for another thread, which may add the records that [`Self::can_take_anywhere`].
    pub(super) fn fork(&self) -> Self {
        Self::new(self.filter.clone(), self.baseline.clone())
    }

    /// An open finding and its outcome have to meet.
    pub(super) fn can_take_anywhere(record: &Record) -> bool {
        match &record.body {
            Body::Finding(finding) => finding.outcome != Some(Outcome::Open),
            body => !matches!(body, Body::Outcome(_)),
        }
    }

    pub(super) fn join(&mut self, fork: Self) {
        self.records += fork.records;
        self.out_of_period += fork.out_of_period;
        fork.period.into_iter().for_each(|it| self.cover(it));
        let ids = self.spellings.merge(fork.spellings);
        let here = |database: Option<SpellingId>| database.map(|it| ids[&it]);
        for ((database, subject), history) in fork.histories {
            let own = self.histories.entry((here(database), subject));
            own.or_default().merge(history);
        }
        let mut places: Vec<_> = fork.places.into_iter().collect();
        places.sort_by_key(|it| it.1);
        for (((database, key), _), totals) in places.into_iter().zip(fork.totals) {
            self.merge((here(database), key), totals);
        }
    }

    fn cover(&mut self, (from, to): (Timestamp, Timestamp)) {
        let (first, last) = self.period.unwrap_or((from, to));
        self.period = Some((first.min(from), last.max(to)));
    }

    /// Whether a record is a finding that the report will list.
    pub fn lists(&self, record: &Record) -> bool {
        let Body::Finding(found) = &record.body else {
            return false;
        };
        let finding = &found.finding;
        let example = Example {
            expression: finding.expression.clone(),
            ..example(
                finding.severity,
                record.time,
                finding.message.to_string(),
                None,
                record.origin.clone(),
            )
        };
        self.filter.admits(&finding.rule, finding.severity)
            && !self
                .baseline
                .accepts(&finding.rule, &finding.column, &example)
    }

    /// Fails if the filter names a database that no record does.
    pub fn check_databases(&self) -> Result<(), UnknownDatabase> {
        self.spellings.check(&self.filter.databases)
    }

    pub(super) fn skip(&mut self, file: &str, line: u64, reason: String) {
        self.skipped.lines += 1;
        if self.skipped.examples.len() < MAX_SKIPPED_EXAMPLES {
            let (file, reason) = (file.into(), shorten(reason, 200));
            let skipped = SkippedLine { file, line, reason };
            self.skipped.examples.push(skipped);
        }
    }

    pub(super) fn count(&mut self, pending: Option<(usize, Moved)>, outcome: Option<Outcome>) {
        if let Some((place, moved)) = pending {
            self.totals[place].count(outcome, &moved);
        }
    }

    fn hold(&mut self, id: String, pending: Option<(usize, Moved)>) {
        match self.early.remove(&id) {
            Some(outcome) => self.count(pending, Some(outcome)),
            None if self.open.len() < MAX_WAITING => {
                let earlier = self.open.insert(id, pending).flatten();
                self.count(earlier, Some(Outcome::Open));
            }
            None => self.count(pending, Some(Outcome::Open)),
        }
    }

    fn settle(&mut self, id: String, outcome: Outcome) {
        match self.open.remove(&id) {
            Some(pending) => self.count(pending, Some(outcome)),
            None if self.early.len() < MAX_WAITING => drop(self.early.insert(id, outcome)),
            None => {}
        }
    }

    /// Returns the finding's totals, unless it is filtered out.
    fn place_finding(
        &mut self,
        time: Timestamp,
        database: Option<SpellingId>,
        finding: FindingRecord,
        origin: Origin,
    ) -> Option<usize> {
        self.note_range(time, database, &finding);
        let priced = finding.finding.worked.tried_rows.is_some();
        let (net, absolute, finding) = (finding.net, finding.absolute, finding.finding);
        let (rule, column) = (finding.rule, finding.column);
        let example = Example {
            value: finding.value,
            result: finding.result,
            limit: finding.limit,
            expression: finding.expression.map(cut),
            worked: finding.worked,
            priced,
            net: net.filter(|_| priced),
            absolute: absolute.filter(|_| priced),
            ..example(
                finding.severity,
                time,
                finding.message.into(),
                finding.fix.map(Into::into),
                origin,
            )
        };
        let admitted = self.filter.admits(&rule, example.severity);
        let section = if admitted && self.baseline.accepts(&rule, &column, &example) {
            Section::Accepted
        } else if rule == Rule::UnauditedConnection.id() {
            // It may hide findings of any rule, so no filter hides it.
            Section::NotAudited(if admitted {
                Fails::BySeverity
            } else {
                Fails::AsGap
            })
        } else {
            admitted.then_some(Section::Findings)?
        };
        Some(self.place(database, section, rule, Totals::new(column, example)))
    }

    fn add_gap(&mut self, time: Timestamp, database: Option<SpellingId>, gap: Gap, origin: Origin) {
        let (severity, mut fails) = match Cause::from_name(&gap.cause) {
            Some(cause) if cause.hides_findings() => (Severity::Warning, Fails::BySeverity),
            _ => (Severity::Info, Fails::AsGap),
        };
        let example = example(severity, time, gap.message, gap.fix, origin);
        let totals = Totals::new(Default::default(), example);
        if (self.baseline).accepts(&gap.cause, &totals.column, &totals.case.example) {
            fails = Fails::Never;
        }
        let place = self.place(database, Section::NotAudited(fails), gap.cause, totals);
        let moved = Moved {
            count: gap.count,
            ..Moved::default()
        };
        self.count(Some((place, moved)), None);
    }

    fn place(
        &mut self,
        database: Option<SpellingId>,
        section: Section,
        rule: String,
        totals: Totals,
    ) -> usize {
        let key = Key {
            section,
            statement: Some(statement(&rule, &totals.case.example)),
            rule,
            subject: Subject::from(&totals.column),
        };
        self.merge((database, key), totals)
    }

    fn merge(&mut self, mut key: (Option<SpellingId>, Key), totals: Totals) -> usize {
        if self.totals.len() >= MAX_STATEMENTS && !self.places.contains_key(&key) {
            key.1.statement = None;
        }
        match self.places.entry(key) {
            Entry::Occupied(place) => {
                self.totals[*place.get()].merge(totals);
                *place.get()
            }
            Entry::Vacant(place) => {
                self.totals.push(totals);
                *place.insert(self.totals.len() - 1)
            }
        }
    }

    /// A proxy that has only just started has written findings, but no peaks yet.
    fn note_range(
        &mut self,
        time: Timestamp,
        database: Option<SpellingId>,
        record: &FindingRecord,
    ) {
        let found = &record.finding;
        let ranged = found.rule == Rule::GeneratorOverflow.id()
            || found.rule == Rule::NearOverflow.id()
                && found.column.field.is_some()
                && found.expression.is_none();
        let (true, Some(value), Some(limit)) = (ranged, &found.value, &found.limit) else {
            return;
        };
        if found.severity == Severity::Info || record.outcome == Some(Outcome::Failed) {
            return;
        }
        let peak = Peak {
            column: found.column.clone(),
            min: Some(value.clone()),
            max: Some(value.clone()),
            min_limit: limit.0.is_negative().then(|| limit.clone()),
            max_limit: limit.0.is_positive().then(|| limit.clone()),
            ..Peak::default()
        };
        let key = (database, Subject::from(&found.column));
        self.histories.entry(key).or_default().hint(time, peak);
    }
}

fn cut(text: String) -> String {
    shorten(text, MAX_TEXT_CHARACTERS)
}

fn example(
    severity: Severity,
    time: Timestamp,
    message: String,
    fix: Option<String>,
    origin: Origin,
) -> Example {
    Example {
        severity,
        time,
        message: cut(message),
        // Half a script is worse than a long one.
        fix,
        value: None,
        result: None,
        limit: None,
        expression: None,
        worked: Default::default(),
        priced: false,
        net: None,
        absolute: None,
        sql: origin.sql.map(cut),
        fingerprint: origin.fingerprint,
        user: origin.user,
        application: origin.application,
        client: origin.client,
    }
}

/// What sets a finding apart from the others of its rule and column.
fn statement(rule: &str, example: &Example) -> u64 {
    let mut hasher = DefaultHasher::new();
    match &example.fingerprint {
        Some(fingerprint) => fingerprint.hash(&mut hasher),
        None => hash_words(
            example.sql.as_ref().unwrap_or(&example.message),
            &mut hasher,
        ),
    }
    hash_words(example.expression.as_deref().unwrap_or(""), &mut hasher);
    if rule == Rule::UnauditedConnection.id() {
        example.user.hash(&mut hasher);
    }
    hasher.finish()
}

/// Leaves out the numbers, which vary between repeats, but not the digits in a name.
fn hash_words(text: &str, hasher: &mut impl Hasher) {
    text.split(|c: char| c.is_whitespace() || "-.,:()".contains(c))
        .filter(|word| !word.is_empty() && !word.starts_with(|c: char| c.is_ascii_digit()))
        .for_each(|word| word.hash(hasher));
}
