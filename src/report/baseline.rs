//! Findings that somebody has looked at and accepted.
//!
//! An entry names no database, since a test suite makes its own under a new name on each run.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::model::{Example, Report};
use crate::model::cause::RuleOrCause;
use crate::model::finding::ColumnFacts;
use crate::model::finding::Severity;
use crate::model::rule::Rule;
use crate::settings::read_text;

const HEADING: &str = "\
# Findings that `fbaudit report --baseline` accepts, up to the severity given.
# All the keys of an entry must match: delete one to accept more.
";

/// These describe a column's state, and blame whichever statement came across it first.
const STATES: [Rule; 3] = [
    Rule::NumericStoredAsDouble,
    Rule::NearOverflow,
    Rule::GeneratorOverflow,
];

/// Entries by their statement, so that a long baseline costs a record two look-ups.
#[derive(Debug, Default)]
pub struct Baseline(HashMap<Option<String>, Vec<Entry>>);

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    accept: BTreeSet<Entry>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    rule: String,
    severity: Option<Severity>,
    table: Option<String>,
    column: Option<String>,
    generator: Option<String>,
    statement: Option<String>,
    user: Option<String>,
    /// For the reader only.
    note: Option<String>,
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
        let document: Document = toml::from_str(&text).map_err(|e| failed("read", path, e))?;
        let mut baseline = Self::default();
        for mut entry in document.accept {
            let named = entry.rule.parse::<RuleOrCause>();
            entry.rule = named.map_err(|e| failed("read", path, e))?.id().into();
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
        let blind = report.not_audited.iter().filter(|p| unaudited(&p.rule));
        for problem in report.findings.iter().chain(&report.accepted).chain(blind) {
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
                    note: None,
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
            (Some(wanted), Some(found)) => wanted.eq_ignore_ascii_case(found),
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
