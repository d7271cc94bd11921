//! One entry for each cause, the costliest first.

use std::cmp::Reverse;
use std::collections::HashMap;

use jiff::civil::Date;
use serde::Serialize;

use super::model::{Case, Problem, Report};
use crate::model::finding::{ColumnFacts, Severity};
use crate::model::rule::Rule;
use crate::number::Decimal;

/// Their findings are about a piece of text, wherever it is copied to.
const OF_FORMULAS: [Rule; 5] = [
    Rule::TruncatedDivision,
    Rule::RoundedExpression,
    Rule::FloatArithmetic,
    Rule::ExpressionOverflow,
    Rule::RoundedOperand,
];

/// Their findings are about a type, which a domain gives to all its columns.
const OF_TYPES: [Rule; 5] = [
    Rule::NumericStoredAsDouble,
    Rule::NearOverflow,
    Rule::AmountInFloat,
    Rule::NarrowerThanSource,
    Rule::BeyondDeclaredPrecision,
];

#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct Group {
    /// That of its first member.
    pub rule: String,
    pub severity: Severity,
    pub database: Option<String>,
    /// What its members share, if it is not just one column.
    pub cause: Option<Shared>,
    pub count: u64,
    #[serde(flatten)]
    pub price: Option<Price>,
    /// Never empty, and costliest first.
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Shared {
    Domain(String),
    Generator(String),
    Formula(String),
}

/// A position in the report's `findings`, and one in the `statements` there.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Member {
    pub finding: usize,
    pub statement: usize,
}

/// What `scan` found in the rows.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Price {
    pub absolute: Option<Decimal>,
    pub wrong_rows: u64,
    pub tried_rows: u64,
    pub net: Option<Decimal>,
}

impl Case {
    pub fn price(&self) -> Option<Price> {
        let example = &self.example;
        Some(Price {
            absolute: example.absolute.clone(),
            wrong_rows: example.worked.wrong_rows?,
            tried_rows: example.worked.tried_rows?,
            net: example.net.clone(),
        })
    }
}

impl Report {
    pub fn member(&self, member: Member) -> (&Problem, &Case) {
        let problem = &self.findings[member.finding];
        (problem, &problem.statements[member.statement])
    }

    /// The dialect worklist has an order of its own, and is left out.
    pub(super) fn group(&mut self) {
        let listed = |problem: &Problem| self.worklist.iter().any(|step| step.rule == problem.rule);
        let keys = self.generators_of_keys();
        // Within one text, formulas that differ only in their names are copies too.
        let (mut places, mut shapes) = (HashMap::new(), HashMap::new());
        let mut all: Vec<(Option<Shared>, Vec<Member>)> = Vec::new();
        for (finding, problem) in self.findings.iter().enumerate().filter(|it| !listed(it.1)) {
            for (statement, case) in problem.statements.iter().enumerate() {
                let shared = shared(problem, case, &keys);
                let key = match &shared {
                    Some(Shared::Generator(_)) if is_about_range(problem) => {
                        (shared.clone(), "", 0)
                    }
                    Some(Shared::Formula(text)) => {
                        let first = shapes
                            .entry((&case.example.sql, shape(text)))
                            .or_insert_with(|| plain(text));
                        (Some(Shared::Formula(first.clone())), &*problem.rule, 0)
                    }
                    Some(_) => (shared.clone(), &*problem.rule, 0),
                    None => (None, "", finding),
                };
                let at = *places.entry((&problem.database, key)).or_insert(all.len());
                if at == all.len() {
                    all.push((shared, Vec::new()));
                }
                all[at].1.push(Member { finding, statement });
            }
        }
        let mut groups: Vec<Group> = all
            .into_iter()
            .map(|(shared, members)| self.joined(shared, members))
            .collect();
        let ends: HashMap<_, Date> = (self.headroom.iter())
            .filter_map(|row| Some(((&row.database, name(&row.column)), row.forecast.date?)))
            .collect();
        groups.sort_by_cached_key(|group| {
            let end = |&member: &Member| {
                let (problem, _) = self.member(member);
                ends.get(&(&problem.database, name(&problem.column)))
                    .filter(|_| is_about_range(problem))
            };
            let wrong = group.price.clone().filter(|it| it.wrong_rows > 0);
            let cleared = group.price.is_some() && wrong.is_none();
            let end = group.members.iter().filter_map(end).min().copied();
            let pressing = group.severity > Severity::Info;
            (
                Reverse((pressing, wrong, group.severity)),
                cleared,
                end.unwrap_or(Date::MAX),
            )
        });
        self.groups = groups;
    }

    /// The generator that is running out for each column, and for each domain of such a column.
    fn generators_of_keys(&self) -> Keys<'_> {
        let running_out = self
            .findings
            .iter()
            .filter(|it| it.rule == Rule::GeneratorOverflow.id());
        let mut keys = HashMap::new();
        for Problem {
            column, database, ..
        } in running_out
        {
            if let Some(generator) = &column.generator {
                keys.insert(
                    (
                        database,
                        column.relation.as_deref(),
                        column.field.as_deref(),
                    ),
                    generator,
                );
                keys.extend(
                    column
                        .domain
                        .as_deref()
                        .map(|it| ((database, None, Some(it)), generator)),
                );
            }
        }
        keys
    }

    fn joined(&self, shared: Option<Shared>, mut members: Vec<Member>) -> Group {
        members.sort_by_cached_key(|&member| {
            let (problem, case) = self.member(member);
            let wrong = case.price().filter(|it| it.wrong_rows > 0);
            Reverse((
                case.example.severity,
                wrong,
                problem.column.generator.is_some(),
            ))
        });
        let cases = || members.iter().map(|&it| self.member(it).1);
        let (problem, first) = self.member(members[0]);
        let several = members.iter().any(|it| it.finding != members[0].finding);
        Group {
            rule: problem.rule.clone(),
            severity: first.example.severity,
            database: problem.database.clone(),
            cause: shared.filter(|_| several),
            count: cases().map(|it| it.count).fold(0, u64::saturating_add),
            // Copies of a formula run on the same rows, so a sum would count those again.
            price: cases().filter_map(Case::price).max(),
            members,
        }
    }
}

type Keys<'a> = HashMap<(&'a Option<String>, Option<&'a str>, Option<&'a str>), &'a String>;

fn name(column: &ColumnFacts) -> [Option<&str>; 3] {
    [&column.relation, &column.field, &column.generator].map(Option::as_deref)
}

fn is_about_range(problem: &Problem) -> bool {
    [Rule::GeneratorOverflow.id(), Rule::NearOverflow.id()].contains(&&*problem.rule)
}

fn shared(problem: &Problem, case: &Case, keys: &Keys<'_>) -> Option<Shared> {
    let (column, database) = (&problem.column, &problem.database);
    let is_among = |rules: &[Rule]| rules.iter().any(|it| it.id() == problem.rule);
    let filled = || {
        let own = keys.get(&(
            database,
            column.relation.as_deref(),
            column.field.as_deref(),
        ));
        own.or_else(|| keys.get(&(database, None, Some(column.domain.as_deref()?))))
            .copied()
    };
    let generator = column
        .generator
        .as_ref()
        .or_else(|| filled().filter(|_| is_about_range(problem)));
    let formula = case
        .example
        .expression
        .as_ref()
        .filter(|_| is_among(&OF_FORMULAS));
    let domain = column.domain.as_ref().filter(|_| is_among(&OF_TYPES));
    (generator.cloned().map(Shared::Generator))
        .or_else(|| formula.cloned().map(Shared::Formula))
        .or_else(|| domain.cloned().map(Shared::Domain))
}

/// A formula without its letter case, its spaces, and the `NEW.`, `t.` or `:` before its names.
fn plain(formula: &str) -> String {
    let mut plain = String::new();
    let mut word = 0;
    for letter in formula
        .chars()
        .filter(|it| !it.is_whitespace() && *it != ':')
    {
        if letter == '.' && plain[word..].starts_with(char::is_alphabetic) {
            plain.truncate(word);
            continue;
        }
        plain.extend(letter.to_lowercase());
        if !(letter.is_alphanumeric() || "_$.".contains(letter)) {
            word = plain.len();
        }
    }
    plain
}

/// A formula without its columns and variables.
fn shape(formula: &str) -> String {
    let plain = plain(formula);
    let pieces = plain.split_inclusive(|it: char| !(it.is_alphanumeric() || "_$.".contains(it)));
    let unnamed =
        |piece: &'_ str| match piece.starts_with(char::is_alphabetic) && !piece.ends_with('(') {
            true => piece
                .trim_start_matches(|it: char| it.is_alphanumeric() || "_$".contains(it))
                .to_owned(),
            false => piece.to_owned(),
        };
    pieces.map(unnamed).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn copies_of_a_formula_are_told_by_their_names_and_numbers() {
        for copy in ["NEW.Mins / 60.0", ":mins/60.0", "h.mins / 60.0"] {
            assert_eq!(super::plain(copy), "mins/60.0");
        }
        assert_eq!(super::shape("m.reads / nullif(ms, 0)"), "/nullif(,0)");
    }
}
