//! Turns a tally's totals into the report: one name for each database, and the worst first.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;
use jiff::civil::Date;

use super::databases::Databases;
use super::group::{Group, Subject, add, moves_the_column};
use super::history::History;
use super::model::{Headroom, Moved, Problem, Report, Rounding, Step};
use super::tally::{Key, Section, Tally};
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

type Groups = BTreeMap<(Option<String>, Key), Group>;

impl Tally {
    pub fn finish(mut self, now: Timestamp) -> Report {
        for share in std::mem::take(&mut self.open).into_values() {
            self.count(share, Some(Outcome::Open));
        }
        let databases = self.spellings.resolve(&self.filter.databases);
        let groups = self.merged_groups(&databases);
        let mut report = Report {
            v: FORMAT_VERSION,
            now,
            records: self.records,
            out_of_period: self.out_of_period,
            first: self.period.map(|(first, _)| first),
            last: self.period.map(|(_, last)| last),
            not_audited: Vec::new(),
            findings: Vec::new(),
            accepted: Vec::new(),
            roundings: roundings(&groups),
            headroom: self.headroom(&databases, now),
            worklist: Vec::new(),
            databases: databases.chosen,
            skipped: self.skipped,
        };
        for (section, problem) in problems(groups) {
            match section {
                Section::NotAudited { .. } => report.not_audited.push(problem),
                Section::Findings => report.findings.push(problem),
                Section::Accepted => report.accepted.push(problem),
            }
        }
        report.worklist = worklist(&report.findings);
        report
    }

    fn merged_groups(&mut self, databases: &Databases) -> Groups {
        let mut places: Vec<_> = std::mem::take(&mut self.places).into_iter().collect();
        places.sort_by_key(|&(_, place)| place);
        let mut merged = Groups::new();
        for (((database, key), _), group) in places.into_iter().zip(self.groups.drain(..)) {
            let Some(name) = databases.name(database) else {
                continue;
            };
            let key = (name, key);
            match merged.get_mut(&key) {
                Some(namesake) => namesake.merge(group),
                None => drop(merged.insert(key, group)),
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

fn problems(groups: Groups) -> Vec<(Section, Problem)> {
    let mut members: BTreeMap<_, Vec<Group>> = BTreeMap::new();
    for ((database, key), mut group) in groups {
        if key.statement.is_none() {
            let message = &mut group.case.example.message;
            message.insert_str(
                0,
                "Further statements, too many to keep apart. One of them: ",
            );
        }
        // Harmless statements do not swell the count of a warning.
        let harmless = group.case.example.severity == Severity::Info;
        let problem = (key.section, key.rule, database, (key.subject, harmless));
        members.entry(problem).or_default().push(group);
    }
    let mut problems = Vec::new();
    for ((section, rule, database, _), mut groups) in members {
        groups.sort_by_key(|group| Reverse((group.case.example.severity, group.case.count)));
        let mut count = 0;
        groups
            .iter()
            .for_each(|one| add(&mut count, one.case.count));
        let problem = Problem {
            rule,
            severity: groups[0].case.example.severity,
            database,
            column: groups[0].column.clone(),
            count,
            statements: groups.into_iter().map(|group| group.case).collect(),
            gated: matches!(
                section,
                Section::Findings | Section::NotAudited { gated: true }
            ),
        };
        problems.push((section, problem));
    }
    problems
        .sort_by_key(|(_, problem)| Reverse::<(Severity, u64)>((problem.severity, problem.count)));
    problems
}

fn roundings(groups: &Groups) -> Vec<Rounding> {
    let mut columns: BTreeMap<(&Option<String>, &Subject), Rounding> = BTreeMap::new();
    for ((database, key), group) in groups {
        if key.section != Section::Findings || !moves_the_column(&key.rule) {
            continue;
        }
        let rounding = columns.entry((database, &key.subject)).or_insert(Rounding {
            database: database.clone(),
            column: group.column.clone(),
            committed: Moved::default(),
            unsettled: 0,
        });
        rounding.committed.add(&group.committed);
        for outcome in [Outcome::Open, Outcome::Unknown] {
            let count = group.case.outcomes.get(&outcome);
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
