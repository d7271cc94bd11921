//! Turns a tally's totals into the report: one name for each database, and the worst first.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;
use jiff::civil::Date;

use super::databases::Databases;
use super::history::History;
use super::model::{Fails, Headroom, Moved, Problem, Report, Rounding, Step};
use super::tally::{Key, Section, Tally};
use super::totals::{Subject, Totals, add, moves_the_column};
use crate::log::record::{FORMAT_VERSION, Outcome};
use crate::model::finding::Severity;
use crate::model::rule::Rule;

/// In the order in which they have to be done.
const STEPS: [(Rule, &str); 4] = [
    (
        Rule::DialectDependentSql,
        "Rewrite the statements that give another number in dialect 3",
    ),
    (
        Rule::DialectMismatch,
        "Bring clients and database to the same dialect",
    ),
    (
        Rule::NumericStoredAsDouble,
        "In dialect 3, convert the columns that are doubles underneath",
    ),
    (
        Rule::DialectFrozenDdl,
        "Recompile the stored code that keeps the other dialect's arithmetic",
    ),
];

type Merged = BTreeMap<(Option<String>, Key), Totals>;

impl Tally {
    pub fn finish(mut self, now: Timestamp) -> Report {
        for pending in std::mem::take(&mut self.open).into_values() {
            self.count(pending, Some(Outcome::Open));
        }
        let databases = self.spellings.resolve(&self.filter.databases);
        let all_totals = self.merged_totals(&databases);
        let mut report = Report {
            v: FORMAT_VERSION,
            now,
            records: self.records,
            out_of_period: self.out_of_period,
            first: self.period.map(|(first, _)| first),
            last: self.period.map(|(_, last)| last),
            not_audited: Vec::new(),
            findings: Vec::new(),
            groups: Vec::new(),
            accepted: Vec::new(),
            roundings: roundings(&all_totals),
            headroom: self.headroom(&databases, now),
            worklist: Vec::new(),
            databases: databases.chosen,
            skipped: self.skipped,
        };
        for (section, problem) in problems(all_totals) {
            match section {
                Section::NotAudited(_) => report.not_audited.push(problem),
                Section::Findings => report.findings.push(problem),
                Section::Accepted => report.accepted.push(problem),
            }
        }
        report.worklist = worklist(&report.findings);
        report.group();
        report
    }

    fn merged_totals(&mut self, databases: &Databases) -> Merged {
        let mut places: Vec<_> = std::mem::take(&mut self.places).into_iter().collect();
        places.sort_by_key(|&(_, place)| place);
        let mut merged = Merged::new();
        for (((database, key), _), totals) in places.into_iter().zip(self.totals.drain(..)) {
            let Some(name) = databases.name(database) else {
                continue;
            };
            let key = (name, key);
            match merged.get_mut(&key) {
                Some(earlier) => earlier.merge(totals),
                None => drop(merged.insert(key, totals)),
            }
        }
        merged
    }

    fn headroom(&mut self, databases: &Databases, now: Timestamp) -> Vec<Headroom> {
        let mut merged: BTreeMap<_, History> = BTreeMap::new();
        for ((database, subject), history) in self.histories.drain() {
            if let Some(name) = databases.name(database) {
                merged.entry((name, subject)).or_default().merge(history);
            }
        }
        let rule = |row: &Headroom| Rule::for_range(row.column.generator.is_some());
        let mut rows: Vec<_> = merged
            .into_iter()
            .filter_map(|((database, _), history)| history.headroom(database, now))
            .filter(|row| self.filter.admits(rule(row).id(), row.severity))
            .collect();
        let urgency = |row: &Headroom| {
            let date = row.forecast.date.unwrap_or(Date::MAX);
            (Reverse(row.severity), row.ignored, date)
        };
        rows.sort_by(|a, b| {
            let fuller = b.used_percent.total_cmp(&a.used_percent);
            let generator_first = b.column.generator.cmp(&a.column.generator);
            urgency(a)
                .cmp(&urgency(b))
                .then(fuller)
                .then(generator_first)
        });
        // A column that follows its generator adds nothing to the generator's row.
        let mut covered = HashSet::new();
        rows.retain(|row| {
            let column = (
                row.database.clone(),
                row.column.relation.clone(),
                row.column.field.clone(),
            );
            if row.column.generator.is_none() {
                return !covered.contains(&column);
            }
            covered.insert(column);
            true
        });
        rows
    }
}

fn problems(all_totals: Merged) -> Vec<(Section, Problem)> {
    let mut members: BTreeMap<_, Vec<Totals>> = BTreeMap::new();
    for ((database, key), mut totals) in all_totals {
        if key.statement.is_none() {
            let message = &mut totals.case.example.message;
            message.insert_str(
                0,
                "Further statements, too many to keep apart. One of them: ",
            );
        }
        // Harmless statements do not swell the count of a warning.
        let harmless = totals.case.example.severity == Severity::Info;
        let problem = (key.section, key.rule, database, (key.subject, harmless));
        members.entry(problem).or_default().push(totals);
    }
    let mut problems = Vec::new();
    for ((section, rule, database, _), mut all_totals) in members {
        all_totals.sort_by_key(|totals| Reverse((totals.case.example.severity, totals.case.count)));
        let mut count = 0;
        all_totals
            .iter()
            .for_each(|one| add(&mut count, one.case.count));
        let problem = Problem {
            rule,
            severity: all_totals[0].case.example.severity,
            database,
            column: all_totals[0].column.clone(),
            count,
            statements: all_totals.into_iter().map(|totals| totals.case).collect(),
            fails: match section {
                Section::NotAudited(fails) => fails,
                Section::Findings => Fails::BySeverity,
                Section::Accepted => Fails::Never,
            },
        };
        problems.push((section, problem));
    }
    problems
        .sort_by_key(|(_, problem)| Reverse::<(Severity, u64)>((problem.severity, problem.count)));
    problems
}

fn roundings(all_totals: &Merged) -> Vec<Rounding> {
    let mut columns: BTreeMap<(&Option<String>, &Subject), Rounding> = BTreeMap::new();
    for ((database, key), totals) in all_totals {
        if key.section != Section::Findings || !moves_the_column(&key.rule) {
            continue;
        }
        let rounding = columns.entry((database, &key.subject)).or_insert(Rounding {
            database: database.clone(),
            column: totals.column.clone(),
            committed: Moved::default(),
            unsettled: 0,
        });
        rounding.committed.add(&totals.committed);
        for outcome in [Outcome::Open, Outcome::Unknown] {
            let count = totals.case.outcomes.get(&outcome);
            add(&mut rounding.unsettled, count.copied().unwrap_or(0));
        }
    }
    let mut rows: Vec<_> = columns.into_values().collect();
    rows.retain(|row| row.committed.count > 0 || row.unsettled > 0);
    rows.sort_by_cached_key(|row| Reverse((row.committed.absolute.clone(), row.committed.count)));
    rows
}

fn worklist(findings: &[Problem]) -> Vec<Step> {
    let steps = STEPS.iter().map(|&(rule, task)| {
        let of_rule = findings.iter().filter(|problem| problem.rule == rule.id());
        Step {
            rule: rule.id(),
            task,
            items: of_rule.map(|problem| problem.statements.len()).sum(),
        }
    });
    steps.filter(|step| step.items > 0).collect()
}
