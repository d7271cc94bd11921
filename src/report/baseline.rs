//! Findings that somebody has looked at and accepted.
//!
//! An entry names no database, since a test suite makes its own under a new name on each run.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use clap::ValueEnum;
use serde::Serialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::model::{Example, Report};
use crate::model::cause::RuleOrCause;
use crate::model::finding::{ColumnFacts, Severity};
use crate::model::rule::Rule;
use crate::model::text::{as_id, printable, same_in_any_case};
use crate::settings::read_text;

const HEADING: &str = "\
# Findings that `fbaudit report --baseline` accepts, up to the severity given.
# All the keys of an entry must match: delete one to accept more.
";

/// How many of a file's mistakes are named at once.
const MAX_MISTAKES: usize = 5;

/// These describe a column's state, and blame whichever statement came across it first.
const STATES: [Rule; 3] = [
    Rule::NumericStoredAsDouble,
    Rule::NearOverflow,
    Rule::GeneratorOverflow,
];

/// Entries by their statement, so that a long baseline costs a record two look-ups.
#[derive(Clone, Debug, Default)]
pub struct Baseline(HashMap<Option<String>, Vec<Entry>>);

#[derive(Default, Serialize)]
struct Document {
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    accept: BTreeSet<Entry>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Entry {
    rule: String,
    severity: Option<Severity>,
    table: Option<String>,
    column: Option<String>,
    generator: Option<String>,
    statement: Option<String>,
    user: Option<String>,
}

/// Where in the text it is, and what is wrong.
type Mistake = (usize, String);

impl Entry {
    /// Keys and values are read in any letter case, as in the settings.
    fn read(table: &Spanned<DeValue<'_>>, mistakes: &mut Vec<Mistake>) -> Self {
        let (mut entry, mut seen) = (Self::default(), BTreeSet::new());
        for (key, value) in table.get_ref().as_table().into_iter().flatten() {
            let name = as_id(key.get_ref());
            let set = match value.get_ref().as_str() {
                _ if !seen.insert(name.clone()) => Err(format!("`{name}` is given twice")),
                Some(text) => entry.set(&name, text.trim()),
                None => Err(format!("the value of `{name}` must be text in quotes")),
            };
            mistakes.extend(set.err().map(|cause| (key.span().start, cause)));
        }
        if !seen.contains("rule") {
            mistakes.push((table.span().start, "this entry has no `rule`".into()));
        }
        entry
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        match key {
            "rule" => {
                let named = value.parse::<RuleOrCause>();
                self.rule = named.map_err(|error| error.to_string())?.id().into();
            }
            "severity" => {
                let unknown = |_| format!("`{value}` is not info, warning or critical");
                self.severity = Some(Severity::from_str(value, true).map_err(unknown)?);
            }
            "table" => self.table = Some(value.into()),
            "column" => self.column = Some(value.into()),
            "generator" => self.generator = Some(value.into()),
            "statement" => self.statement = Some(value.to_lowercase()),
            "user" => self.user = Some(value.into()),
            // For the reader only.
            "note" => {}
            _ => {
                return Err(format!(
                    "there is no key `{key}`; the keys are rule, severity, table, column, \
                     generator, statement, user and note"
                ));
            }
        }
        Ok(())
    }
}

fn entries(text: &str) -> Result<Vec<Entry>, String> {
    let document = DeTable::parse(text).map_err(|error| error.to_string())?;
    let (mut entries, mut mistakes) = (Vec::new(), Vec::new());
    for (key, value) in document.get_ref() {
        let list = value.get_ref().as_array();
        match list.filter(|_| as_id(key.get_ref()) == "accept") {
            Some(list) => entries.extend(list.iter().map(|one| Entry::read(one, &mut mistakes))),
            None => mistakes.push((
                key.span().start,
                format!("expected [[accept]], found `{}`", key.get_ref()),
            )),
        }
    }
    if mistakes.is_empty() {
        return Ok(entries);
    }
    mistakes.sort();
    let named = mistakes.iter().take(MAX_MISTAKES).map(|(offset, cause)| {
        let line = 1 + text.bytes().take(*offset).filter(|&b| b == b'\n').count();
        format!("line {line}: {}", printable(cause))
    });
    Err(named.collect::<Vec<_>>().join("\n  "))
}

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} the baseline {path}: {cause}")]
pub struct BaselineError {
    action: &'static str,
    path: String,
    cause: String,
}

fn failed(action: &'static str, path: &Path, cause: impl ToString) -> BaselineError {
    BaselineError {
        action,
        path: path.display().to_string(),
        cause: cause.to_string(),
    }
}

impl Baseline {
    pub fn load(path: &Path) -> Result<Self, BaselineError> {
        let text = read_text(path).map_err(|error| failed("read", path, error))?;
        let entries = entries(&text).map_err(|cause| failed("read", path, cause))?;
        let mut baseline = Self::default();
        for entry in entries {
            let same_statement = baseline.0.entry(entry.statement.clone());
            same_statement.or_default().push(entry);
        }
        Ok(baseline)
    }

    /// Writes a baseline that accepts all of `report`'s findings, and returns its length.
    pub fn save(report: &Report, path: &Path) -> Result<usize, BaselineError> {
        // `--write-baseline *.jsonl` would put the baseline over the first log.
        if path.is_file() && Self::load(path).is_err() {
            return Err(failed(
                "write",
                path,
                "the file exists and is not a baseline",
            ));
        }
        let mut document = Document::default();
        let unaudited = |rule: &str| rule == Rule::UnauditedConnection.id();
        let connections = report.not_audited.iter().filter(|p| unaudited(&p.rule));
        for problem in report
            .findings
            .iter()
            .chain(&report.accepted)
            .chain(connections)
        {
            let column = &problem.column;
            let named = column.field.is_some() || column.generator.is_some();
            let state = named && STATES.iter().any(|rule| rule.id() == problem.rule);
            for example in problem.statements.iter().map(|case| &case.example) {
                document.accept.insert(Entry {
                    rule: problem.rule.clone(),
                    severity: Some(example.severity),
                    table: column.relation.clone(),
                    column: column.field.clone(),
                    generator: column.generator.clone(),
                    statement: example.fingerprint.clone().filter(|_| !state),
                    user: example.user.clone().filter(|_| unaudited(&problem.rule)),
                });
            }
        }
        let text = toml::to_string(&document).map_err(|error| failed("write", path, error))?;
        let written = std::fs::write(path, format!("{HEADING}\n{text}"));
        written.map_err(|error| failed("write", path, error))?;
        Ok(document.accept.len())
    }

    pub(super) fn accepts(&self, rule: &str, column: &ColumnFacts, example: &Example) -> bool {
        let fits = |wanted: &Option<String>, found: &Option<String>| match (wanted, found) {
            (Some(wanted), Some(found)) => same_in_any_case(wanted, found.trim()),
            (wanted, _) => wanted.is_none(),
        };
        let candidates = [&example.fingerprint, &None].map(|statement| self.0.get(statement));
        candidates.into_iter().flatten().flatten().any(|entry| {
            entry.rule == rule
                && entry.severity.is_none_or(|most| example.severity <= most)
                && fits(&entry.table, &column.relation)
                && fits(&entry.column, &column.field)
                && fits(&entry.generator, &column.generator)
                && fits(&entry.user, &example.user)
        })
    }
}
