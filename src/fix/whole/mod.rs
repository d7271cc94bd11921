//! One script that fixes a whole database.
//!
//! Each `Fix` becomes a `Job`: the types that change, and all that is in their way. The jobs are
//! joined, their code is rewritten for the new types, and `steps` puts the statements in order.

mod column;
mod head;
mod job;
mod object;
mod rewrite;
mod script;
mod steps;

use std::collections::BTreeMap;
use std::sync::Arc;

use job::Job;

use crate::fix::keys::Links;
use crate::model::code::CodeName;
use crate::model::definition::Definitions;
use crate::model::engine::{Dialect, Engine};
use crate::model::finding::Finding;
use crate::model::schema::{ColumnName, Schema};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fix {
    /// An index with keys from before a scale was lowered.
    Rebuild(String),
    /// A FLOAT or a double is to become a NUMERIC with these decimals.
    Exact(ColumnName, u8),
    Wider(ColumnName),
    /// Code is to get its edits, and the database's dialect.
    Rewrite(CodeName),
}

/// What the script is written for.
#[derive(Clone, Copy)]
pub struct Database<'a> {
    pub name: &'a str,
    /// With the inactive triggers among its code.
    pub schema: &'a Arc<Schema>,
    pub definitions: &'a Definitions,
    pub engine: Engine,
}

/// What copying a column to its new type will do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Copied {
    pub rows: u64,
    pub too_large: u64,
    /// Those that change by more than the error of their binary form.
    pub changed: u64,
}

/// The warnings about a piece of code in some schema that the script is to do away with.
pub type Warnings<'a> = &'a dyn Fn(&CodeName, &Arc<Schema>) -> Vec<Finding>;

pub struct Script {
    pub text: String,
    pub fixes: usize,
    pub left_out: usize,
}

pub struct Plan<'a> {
    database: Database<'a>,
    jobs: Vec<(Fix, Result<Job, String>)>,
}

impl Script {
    /// Whether these are the first bytes of one.
    pub fn is_start(bytes: &[u8]) -> bool {
        bytes.starts_with(format!("-- {} ", head::TITLE).as_bytes())
    }
}

impl Database<'_> {
    fn dialect(&self) -> Dialect {
        self.engine.client_dialect
    }
}

impl<'a> Plan<'a> {
    pub fn new(database: Database<'a>, mut fixes: Vec<Fix>) -> Self {
        fixes.sort();
        fixes.dedup();
        let links = Links::new(database.schema);
        let mut jobs: Vec<(Fix, Result<Job, String>)> = Vec::new();
        for fix in &fixes {
            // Hundreds of keys may share one domain, and then one job.
            let same = jobs
                .iter()
                .find_map(|(other, job)| match (fix, other, job) {
                    (Fix::Wider(name), Fix::Wider(_), Ok(job))
                        if job.columns.contains_key(name) =>
                    {
                        Some(job.clone())
                    }
                    _ => None,
                });
            jobs.push((
                fix.clone(),
                same.map_or_else(|| Job::new(database, &links, fix, &fixes), Ok),
            ));
        }
        for (_, job) in jobs.iter_mut().filter(|it| matches!(it.0, Fix::Wider(_))) {
            if let Ok(Err(why)) = job.as_ref().map(Job::in_proportion) {
                *job = Err(why);
            }
        }
        Self { database, jobs }
    }

    /// For each column that is copied, a SELECT of the three numbers of a `Copied`.
    pub fn surveys(&self) -> BTreeMap<ColumnName, String> {
        let jobs = self.jobs.iter().filter_map(|it| it.1.as_ref().ok());
        let copied = jobs.flat_map(|job| job.copied(self.database));
        let survey = |(name, &new): (&ColumnName, _)| {
            (name.clone(), column::survey(self.database, name, new))
        };
        copied.map(survey).collect()
    }

    /// `copied` has what the `surveys` gave, or why they gave nothing.
    pub fn script(
        self,
        copied: &BTreeMap<ColumnName, Result<Copied, String>>,
        warnings: Warnings<'_>,
    ) -> Script {
        let database = self.database;
        let (mut whole, mut left_out, mut fixes) = (Job::default(), Vec::new(), 0);
        for (fix, job) in self.jobs {
            let fitting = job.and_then(|job| {
                let problem =
                    job.copied(database)
                        .find_map(|(name, new)| match copied.get(name)? {
                            Ok(Copied { too_large: 0, .. }) => None,
                            Ok(it) => Some(format!(
                                "{} values of {name} do not fit {new}",
                                it.too_large
                            )),
                            Err(error) => Some(format!("{name} cannot be read: {error}")),
                        });
                problem.map_or(Ok(job), Err)
            });
            match fitting.and_then(|job| whole.join(job)) {
                Ok(()) => fixes += 1,
                Err(why) => left_out.push((fix, why)),
            }
        }
        let copied =
            (copied.iter()).filter_map(|(name, it)| Some((name.clone(), *it.as_ref().ok()?)));
        let rewritten = rewrite::all(database, &whole, warnings);
        let parts = script::Parts {
            database,
            job: &whole,
            steps: &steps::all(database, &whole, &rewritten),
            rewritten: &rewritten,
            copied: &copied.collect(),
            left_out: &left_out,
        };
        Script {
            text: parts.text(),
            fixes,
            left_out: left_out.len(),
        }
    }
}
